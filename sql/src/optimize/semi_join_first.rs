//! A semi or anti join is a filter, and DataFusion leaves it where it was written: above all the inner joins. If its
//! other side is grouped, and so likely small, it moves down to the one input that it tests.
//! This must run after the inner joins have their keys.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

#[derive(Debug)]
pub(super) struct SemiJoinFirst;

fn is_grouped(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(_) => true,
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) => plan.inputs().into_iter().all(is_grouped),
        _ => false,
    }
}

fn with_inputs(join: &Join, left: Arc<LogicalPlan>, right: Arc<LogicalPlan>) -> Result<Arc<LogicalPlan>> {
    let Join { on, filter, join_type, join_constraint, null_equality, null_aware, .. } = join.clone();
    Ok(Arc::new(LogicalPlan::Join(Join::try_new(
        left,
        right,
        on,
        filter,
        join_type,
        join_constraint,
        null_equality,
        null_aware,
    )?)))
}

/// `input` with the semi join applied as far down in it as it can go.
fn sink(semi: &Join, input: &Arc<LogicalPlan>) -> Result<Arc<LogicalPlan>> {
    let tests_only = |side: &LogicalPlan| {
        semi.on.iter().flat_map(|(key, _)| Expr::column_refs(key)).all(|column| side.schema().has_column(column))
    };
    match &**input {
        LogicalPlan::Join(inner) if inner.join_type == JoinType::Inner && tests_only(&inner.left) => {
            with_inputs(inner, sink(semi, &inner.left)?, Arc::clone(&inner.right))
        }
        LogicalPlan::Join(inner) if inner.join_type == JoinType::Inner && tests_only(&inner.right) => {
            with_inputs(inner, Arc::clone(&inner.left), sink(semi, &inner.right)?)
        }
        _ => with_inputs(semi, Arc::clone(input), Arc::clone(&semi.right)),
    }
}

impl OptimizerRule for SemiJoinFirst {
    fn name(&self) -> &str {
        "semi_join_first"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let can_move = |semi: &Join| {
            matches!(semi.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
                && semi.filter.is_none()
                && !semi.on.is_empty()
                && matches!(*semi.left, LogicalPlan::Join(_))
                && is_grouped(&semi.right)
        };
        match &plan {
            LogicalPlan::Join(semi) if can_move(semi) => {
                Ok(Transformed::yes(Arc::unwrap_or_clone(sink(semi, &semi.left)?)))
            }
            _ => Ok(Transformed::no(plan)),
        }
    }
}
