//! Gives every scan several partitions, so that the plan above it is right however many workers share the scan.
//! This must run before rows are repartitioned.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use lakewire_delta::ScanExec;

#[derive(Debug)]
pub(super) struct SpreadScans;

impl PhysicalOptimizerRule for SpreadScans {
    fn name(&self) -> &str {
        "spread_scans"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let spread = plan.transform_up(|node| match node.downcast_ref::<ScanExec>() {
            Some(scan) => Ok(Transformed::yes(Arc::new(scan.in_partitions(config.execution.target_partitions)?))),
            None => Ok(Transformed::no(node)),
        });
        Ok(spread?.data)
    }
}
