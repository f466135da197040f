use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::MemTable;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::{ExecutionPlan, collect};
use tokio::sync::OnceCell;

/// A query that runs once however often it is read, because a second run could give other rows.
#[derive(Debug)]
pub(crate) struct SharedRows {
    pub(super) plan: LogicalPlan,
    rows: OnceCell<MemTable>,
}

impl SharedRows {
    pub(crate) fn new(plan: LogicalPlan) -> Self {
        Self { plan, rows: OnceCell::new() }
    }
}

#[async_trait]
impl TableProvider for SharedRows {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.plan.schema().inner())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let run = || async {
            let plan = session.create_physical_plan(&self.plan).await?;
            MemTable::try_new(plan.schema(), vec![collect(plan, session.task_ctx()).await?])
        };
        self.rows.get_or_try_init(run).await?.scan(session, projection, &[], None).await
    }
}
