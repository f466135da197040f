//! References from a subquery to the queries around it.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, lit};
use datafusion::scalar::ScalarValue;

use super::Apply;

/// The outer columns that a plan refers to, at any depth. Names are unique, so a caller knows its own among them.
pub(crate) fn outer_columns(plan: &LogicalPlan) -> Vec<Column> {
    let mut found = Vec::new();
    let _ = plan.apply(|node| {
        found.extend(Apply::of(node).into_iter().flat_map(|apply| outer_columns(&apply.subplan)));
        node.apply_expressions(|expr| {
            found.extend(outer_columns_in(expr));
            Ok(TreeNodeRecursion::Continue)
        })
    });
    found
}

pub(crate) fn outer_columns_in(expr: &Expr) -> Vec<Column> {
    let mut found = Vec::new();
    let _ = expr.apply(|expr| {
        match expr {
            Expr::OuterReferenceColumn(_, column) => found.push(column.clone()),
            Expr::ScalarSubquery(subquery) => found.extend(outer_columns(&subquery.subquery)),
            Expr::Exists(exists) => found.extend(outer_columns(&exists.subquery.subquery)),
            Expr::SetComparison(comparison) => found.extend(outer_columns(&comparison.subquery.subquery)),
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    });
    found
}

/// Puts values in the place of outer columns. Every computed column has an alias, so no schema changes.
pub(super) fn substitute(plan: LogicalPlan, values: &HashMap<&str, &ScalarValue>) -> Result<LogicalPlan> {
    let replace = |expr: Expr| match &expr {
        Expr::OuterReferenceColumn(_, column) if values.contains_key(column.name()) => {
            Ok(Transformed::yes(lit(values[column.name()].clone())))
        }
        _ => Ok(Transformed::no(expr)),
    };
    let substituted = plan.transform_up_with_subqueries(|node| match Apply::of(&node) {
        Some(apply) => {
            let subplan = Arc::new(substitute(LogicalPlan::clone(&apply.subplan), values)?);
            Ok(Transformed::yes(LogicalPlan::Extension(Extension { node: Arc::new(apply.with_subplan(subplan)) })))
        }
        None => node.map_expressions(|expr| expr.transform_up(replace))?.map_data(LogicalPlan::recompute_schema),
    });
    Ok(substituted?.data)
}
