//! DataFusion lets a `DISTINCT` stop early under a limit, and fails when it runs if the input has turned out to be
//! sorted meanwhile. Such a `DISTINCT` runs to its end. So does a grouping under a large limit, for which DataFusion
//! would set memory aside at once, however few rows there are. This must run last.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

const MOST_GROUPS_SET_ASIDE: usize = 10_000;

#[derive(Debug)]
pub(super) struct DistinctLimit;

fn cannot_stop_early(aggregate: &&AggregateExec) -> bool {
    let Some(options) = aggregate.limit_options() else { return false };
    let keeps_the_top = options.descending.is_some() || aggregate.get_minmax_desc().is_some();
    if keeps_the_top {
        options.limit > MOST_GROUPS_SET_ASIDE
    } else {
        !aggregate.is_unordered_unfiltered_group_by_distinct()
    }
}

impl PhysicalOptimizerRule for DistinctLimit {
    fn name(&self) -> &str {
        "distinct_limit"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let repaired = plan.transform_up(|node| match node.downcast_ref::<AggregateExec>().filter(cannot_stop_early) {
            Some(aggregate) => Ok(Transformed::yes(Arc::new(aggregate.with_new_limit_options(None)))),
            None => Ok(Transformed::no(node)),
        });
        Ok(repaired?.data)
    }
}
