//! Whether the side that a hash join holds cannot fit in memory. A plan that spills is many times slower, so a
//! guess is not enough: where there is doubt, the hash join is tried first.

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;

use super::{estimate, join_order};

/// The least, since the log does not tell how long texts and lists are.
const VARIABLE_VALUE_BYTES: usize = 16;
/// For a row's place in the hash table.
const ENTRY_BYTES: usize = 8;

fn bytes(plan: &LogicalPlan) -> f64 {
    let width = |field: &FieldRef| match field.data_type() {
        DataType::Boolean => 0,
        other => other.primitive_width().unwrap_or(VARIABLE_VALUE_BYTES),
    };
    estimate::rows(plan) * (ENTRY_BYTES + plan.schema().fields().iter().map(width).sum::<usize>()) as f64
}

fn any_node(plan: &LogicalPlan, is_meant: impl Fn(&LogicalPlan) -> bool) -> Result<bool> {
    let visit = |node: &_| Ok(if is_meant(node) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue });
    Ok(plan.apply_with_subqueries(visit)? == TreeNodeRecursion::Stop)
}

/// For a plan that has been optimized.
pub(crate) fn joins_outgrow(plan: &LogicalPlan, room: u64) -> Result<bool> {
    let is_large = |plan: &LogicalPlan| bytes(plan) > room as f64;
    // Ordering the joins takes time, which most queries need not spend twice.
    if !any_node(plan, |node| matches!(node, LogicalPlan::Join(_)))?
        || !any_node(plan, |node| matches!(node, LogicalPlan::TableScan(_)) && is_large(node))?
    {
        return Ok(false);
    }
    let holds_too_much = |node: &_| matches!(node, LogicalPlan::Join(join) if !join.on.is_empty() && estimate::is_sure(&join.left) && is_large(&join.left));
    any_node(&join_order::arrange(plan.clone())?.data, holds_too_much)
}
