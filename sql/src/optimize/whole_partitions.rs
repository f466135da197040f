//! DataFusion's streaming window takes a `RANGE` frame that ends at `n PRECEDING` to be complete when its row arrives.
//! No offset leads away from NULL, NaN or an infinity, so such a frame holds later peers too, also those of the next
//! batch. These windows are computed once all their rows are there.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::{WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};

#[derive(Debug)]
pub(super) struct WholePartitions;

fn ends_at_a_lesser_key(frame: &WindowFrame) -> bool {
    frame.units == WindowFrameUnits::Range && matches!(frame.end_bound, WindowFrameBound::Preceding(_))
}

impl PhysicalOptimizerRule for WholePartitions {
    fn name(&self) -> &str {
        "whole_partitions"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let whole = plan.transform_up(|node| {
            let Some(window) = node.downcast_ref::<BoundedWindowAggExec>().filter(|window| {
                window.input_order_mode == InputOrderMode::Sorted
                    && window.window_expr().iter().any(|call| ends_at_a_lesser_key(call.get_window_frame()))
            }) else {
                return Ok(Transformed::no(node));
            };
            let is_partitioned = !window.partition_keys().is_empty();
            let whole = WindowAggExec::try_new(window.window_expr().to_vec(), window.input().clone(), is_partitioned)?;
            Ok(Transformed::yes(Arc::new(whole)))
        });
        Ok(whole?.data)
    }
}
