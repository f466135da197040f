//! `a IS NOT DISTINCT FROM b` in a join's condition becomes two plain equalities. This must run before DataFusion
//! extracts join keys.
//!
//! DataFusion would make a join in which NULL equals NULL, and forget that when it reorders inner joins. It also would
//! not use the condition as a key beside ordinary ones.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, lit, when};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::scalar::ScalarValue;

#[derive(Debug)]
pub(super) struct NullSafeKeys;

fn null_safe_operands(condition: &Expr) -> Option<[&Expr; 2]> {
    match condition {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::IsNotDistinctFrom, right }) => Some([left, right]),
        _ => None,
    }
}

fn equalities([left, right]: [&Expr; 2], data_type: &DataType) -> Result<[Expr; 2]> {
    let stand_in = lit(ScalarValue::new_default(data_type)?);
    let or_stand_in = |value: &Expr| when(value.clone().is_null(), stand_in.clone()).otherwise(value.clone());
    Ok([or_stand_in(left)?.eq(or_stand_in(right)?), left.clone().is_null().eq(right.clone().is_null())])
}

impl OptimizerRule for NullSafeKeys {
    fn name(&self) -> &str {
        "null_safe_keys"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let is_concerned =
            |filter: &Expr| split_conjunction(filter).into_iter().any(|part| null_safe_operands(part).is_some());
        let mut join = match plan {
            LogicalPlan::Join(join) if join.filter.as_ref().is_some_and(is_concerned) => join,
            other => return Ok(Transformed::no(other)),
        };
        let (both, mut parts) = (join.left.schema().join(join.right.schema())?, Vec::new());
        for part in join.filter.iter().flat_map(split_conjunction) {
            match null_safe_operands(part) {
                Some(operands) => parts.extend(equalities(operands, &operands[0].get_type(&both)?)?),
                None => parts.push(part.clone()),
            }
        }
        join.filter = conjunction(parts);
        Ok(Transformed::yes(LogicalPlan::Join(join)))
    }
}
