//! A node below which no expression from above is moved, so that none is run on a row that a policy hides.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::common::DFSchemaRef;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    BinaryExpr, Expr, Extension, Filter, LogicalPlan, Operator, UserDefinedLogicalNodeCore,
};
use datafusion::optimizer::optimizer::ApplyOrder;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::ExecutionPlan;

use super::relay::Relay;

pub(super) const NAME: &str = "SecurityBarrierExec";

pub(super) fn operator(input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    Relay::over(input, NAME, |rows| rows)
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Barrier(LogicalPlan);

impl Barrier {
    pub(crate) fn plan(input: LogicalPlan) -> LogicalPlan {
        LogicalPlan::Extension(Extension { node: Arc::new(Self(input)) })
    }
}

impl PartialOrd for Barrier {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.0.partial_cmp(&other.0)
    }
}

impl UserDefinedLogicalNodeCore for Barrier {
    fn name(&self) -> &str {
        "SecurityBarrier"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.0]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.0.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("SecurityBarrier")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self(inputs.swap_remove(0)))
    }

    fn necessary_children_exprs(&self, output: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![output.to_vec()])
    }
}

/// Comparing a column with constants cannot fail, so it may pass the barrier, and lets the scan skip files.
#[derive(Debug)]
pub(super) struct PassComparisons;

fn is_harmless(condition: &Expr) -> bool {
    let is_plain = |expr: &Expr| matches!(expr, Expr::Column(_) | Expr::Literal(..));
    match condition {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            matches!(op, Operator::Eq | Operator::NotEq | Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq)
                && is_plain(left)
                && is_plain(right)
        }
        Expr::InList(list) => is_plain(&list.expr) && list.list.iter().all(is_plain),
        Expr::IsNull(value) | Expr::IsNotNull(value) => is_plain(value),
        _ => false,
    }
}

impl OptimizerRule for PassComparisons {
    fn name(&self) -> &str {
        "pass_comparisons"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Filter(Filter { predicate, input, .. }) = &plan else { return Ok(Transformed::no(plan)) };
        let LogicalPlan::Extension(extension) = &**input else { return Ok(Transformed::no(plan)) };
        let Some(Barrier(below)) = extension.node.as_any().downcast_ref() else { return Ok(Transformed::no(plan)) };
        let (harmless, others): (Vec<_>, Vec<_>) =
            split_conjunction(predicate).into_iter().cloned().partition(is_harmless);
        let Some(harmless) = conjunction(harmless) else { return Ok(Transformed::no(plan)) };
        let barrier = Barrier::plan(LogicalPlan::Filter(Filter::try_new(harmless, Arc::new(below.clone()))?));
        Ok(Transformed::yes(match conjunction(others) {
            Some(others) => LogicalPlan::Filter(Filter::try_new(others, Arc::new(barrier))?),
            None => barrier,
        }))
    }
}
