//! Puts our operators into a stage that a worker has been sent, where rows have been partitioned and sorted already.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};

use super::{KeyFilters, KeyJoinExec, Plan, UseFrames};

/// With `keeps_shape` every operator keeps its place, so that its metrics can be told from the others'.
pub(crate) fn in_stage(plan: Plan, keeps_shape: bool) -> Result<Plan> {
    let joined = plan.transform_up(|node| {
        if node.is::<CooperativeExec>() && node.children()[0].is::<KeyJoinExec>() && !keeps_shape {
            return Ok(Transformed::yes(Arc::clone(node.children()[0])));
        }
        // Our join promises neither an order nor partitions.
        let promises_nothing =
            node.output_ordering().is_none() && !matches!(node.output_partitioning(), Partitioning::Hash(..));
        let join = node
            .downcast_ref::<HashJoinExec>()
            .filter(|join| promises_nothing && join.mode == PartitionMode::CollectLeft);
        Ok(match join.and_then(KeyJoinExec::like) {
            Some(join) => Transformed::yes(Arc::new(join)),
            None => Transformed::no(node),
        })
    });
    let options = ConfigOptions::new();
    UseFrames.optimize(KeyFilters.optimize(joined?.data, &options)?, &options)
}
