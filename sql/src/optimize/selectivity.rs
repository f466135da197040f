//! Where DataFusion cannot judge a filter by column bounds, it expects a fifth of the rows to pass, however many
//! conditions there are, and may then build a join's hash table from the larger side. This must run before it chooses.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::FilterExec;

#[derive(Debug)]
pub(super) struct Selectivity;

impl PhysicalOptimizerRule for Selectivity {
    fn name(&self) -> &str {
        "selectivity"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let estimated = plan.transform_up(|node| {
            let Some(filter) = node.downcast_ref::<FilterExec>() else { return Ok(Transformed::no(node)) };
            // Each further condition halves the rows.
            let further = split_conjunction(filter.predicate()).len().min(5) - 1;
            let percent = (filter.default_selectivity() >> further).max(1);
            Ok(Transformed::yes(Arc::new(filter.clone().with_default_selectivity(percent)?)))
        });
        Ok(estimated?.data)
    }
}
