//! Keeps the partitions of a sort with a limit apart when their rows cannot be compared.
//!
//! DataFusion leaves out a sort key that is constant within each partition, as a literal in each arm of `UNION ALL`
//! is. Its partitions still share one cut-off value, so one of them discards rows that the missing key puts first.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::AcrossPartitions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

#[derive(Debug)]
pub(super) struct PartitionTop;

impl PhysicalOptimizerRule for PartitionTop {
    fn name(&self) -> &str {
        "partition_top"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let separated = plan.transform_up(|node| {
            let Some(sort) = node.downcast_ref::<SortExec>() else { return Ok(Transformed::no(node)) };
            let Some(limit) = sort.fetch().filter(|_| sort.preserve_partitioning()) else {
                return Ok(Transformed::no(node));
            };
            let constants = sort.input().equivalence_properties().constants();
            if !constants.iter().any(|constant| constant.across_partitions == AcrossPartitions::Heterogeneous) {
                return Ok(Transformed::no(node));
            }
            let whole = SortExec::new(sort.expr().clone(), sort.input().clone()).with_preserve_partitioning(true);
            Ok(Transformed::yes(Arc::new(LocalLimitExec::new(Arc::new(whole), limit))))
        });
        Ok(separated?.data)
    }
}
