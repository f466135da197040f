//! An operator that gives its input's rows as they are, though perhaps in other batches. No rule moves an expression
//! through it.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};

type Rebatch = fn(SendableRecordBatchStream) -> SendableRecordBatchStream;

#[derive(Debug)]
pub(crate) struct Relay {
    name: &'static str,
    input: Arc<dyn ExecutionPlan>,
    rebatch: Rebatch,
    /// If they are not its input's.
    properties: Option<Arc<PlanProperties>>,
}

impl Relay {
    pub(super) fn over(input: Arc<dyn ExecutionPlan>, name: &'static str, rebatch: Rebatch) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self { name, input, rebatch, properties: None })
    }

    /// For an input that gives the same rows as `original`, though DataFusion can no longer tell all about them.
    pub(crate) fn standing_for(
        original: &dyn ExecutionPlan,
        input: Arc<dyn ExecutionPlan>,
        name: &'static str,
    ) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self { name, input, rebatch: |rows| rows, properties: Some(Arc::clone(original.properties())) })
    }
}

impl DisplayAs for Relay {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl ExecutionPlan for Relay {
    fn name(&self) -> &str {
        self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.properties.as_ref().unwrap_or_else(|| self.input.properties())
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: children.swap_remove(0), properties: self.properties.clone(), ..*self }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context).map(self.rebatch)
    }
}
