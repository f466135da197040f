//! A query stops, and lets others run, only where it yields, and DataFusion yields only while it reads its input.
//! A join can work for hours on one batch. So a hash or cross join yields as it gives rows, and a nested-loop join,
//! which may give none, gets its input in slices that each take a moment. This must run last.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{TryStreamExt, stream};

const MOMENT: Duration = Duration::from_millis(20);
const FIRST_SLICE: usize = 16;

#[derive(Debug)]
pub(super) struct YieldInJoins;

impl PhysicalOptimizerRule for YieldInJoins {
    fn name(&self) -> &str {
        "yield_in_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let yielding = plan.transform_up(|node| {
            if node.is::<HashJoinExec>() || node.is::<CrossJoinExec>() {
                return Ok(Transformed::yes(Arc::new(CooperativeExec::new(node))));
            }
            let mut is_probed = [false, node.is::<NestedLoopJoinExec>()].into_iter();
            node.map_children(|child| match is_probed.next() {
                Some(true) => Ok(Transformed::yes(Arc::new(PaceExec(child)))),
                _ => Ok(Transformed::no(child)),
            })
        });
        Ok(yielding?.data)
    }
}

struct Pace {
    input: SendableRecordBatchStream,
    rest: Option<RecordBatch>,
    slice_rows: usize,
    given_at: Option<Instant>,
}

impl Pace {
    async fn next(mut self) -> Result<Option<(RecordBatch, Self)>> {
        match self.given_at.map(|at| at.elapsed()) {
            Some(taken) if taken > MOMENT => self.slice_rows = self.slice_rows.div_ceil(2),
            Some(_) => self.slice_rows = self.slice_rows.saturating_mul(2),
            None => {}
        }
        tokio::task::yield_now().await;
        let batch = match self.rest.take() {
            Some(rest) => rest,
            None => match self.input.try_next().await? {
                Some(batch) => batch,
                None => return Ok(None),
            },
        };
        let rows = self.slice_rows.min(batch.num_rows());
        self.slice_rows = self.slice_rows.min(rows.max(FIRST_SLICE) * 2);
        self.rest = (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        self.given_at = Some(Instant::now());
        Ok(Some((batch.slice(0, rows), self)))
    }
}

#[derive(Debug)]
struct PaceExec(Arc<dyn ExecutionPlan>);

impl DisplayAs for PaceExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("PaceExec")
    }
}

impl ExecutionPlan for PaceExec {
    fn name(&self) -> &str {
        "PaceExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.0]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self(children.swap_remove(0))))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let pace =
            Pace { input: self.0.execute(partition, context)?, rest: None, slice_rows: FIRST_SLICE, given_at: None };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::try_unfold(pace, Pace::next))))
    }
}
