//! DataFusion turns a `CASE` that gives a boolean into `AND` and `OR`, which compute every branch for every row. It
//! leaves `CASE true WHEN ...` alone, so that form is given to those with a branch that can fail. This must run before
//! the optimizer.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Case, Expr, ExprSchemable, LogicalPlan, lit};
use datafusion::optimizer::AnalyzerRule;
use lakewire_functions::Type;

#[derive(Debug)]
pub(super) struct GuardedCase;

fn can_fail(expr: &Expr) -> bool {
    expr.exists(|part| Ok(matches!(part, Expr::ScalarFunction(_) | Expr::Cast(_)))).unwrap_or(true)
}

/// One that gives constants becomes a boolean when it is compared with another.
fn needs_guard(case: &Case, node: &LogicalPlan) -> bool {
    let (conditions, results) = (case.when_then_expr.iter().skip(1), case.when_then_expr.iter());
    let mut results = results.map(|(_, result)| &**result).chain(case.else_expr.as_deref()).peekable();
    let schema = merge_schema(&node.inputs());
    let is_boolean =
        results.peek().is_some_and(|first| first.get_type(&schema).is_ok_and(|ty| ty == Type::Bool.arrow()));
    let is_at_risk = is_boolean || results.clone().all(|result| result.as_literal().is_some());
    case.expr.is_none() && is_at_risk && conditions.map(|(condition, _)| &**condition).chain(results).any(can_fail)
}

impl AnalyzerRule for GuardedCase {
    fn name(&self) -> &str {
        "guarded_case"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let guarded = plan.transform_up_with_subqueries(|node| {
            let mut open = Vec::new();
            node.apply_expressions(|expr| {
                expr.apply(|part| {
                    open.extend(matches!(part, Expr::Case(case) if needs_guard(case, &node)).then(|| part.clone()));
                    Ok(TreeNodeRecursion::Continue)
                })
            })?;
            if open.is_empty() {
                return Ok(Transformed::no(node));
            }
            let guard = |part: Expr| match (open.contains(&part), part) {
                (true, Expr::Case(case)) => {
                    Ok(Transformed::yes(Expr::Case(Case { expr: Some(Box::new(lit(true))), ..case })))
                }
                (_, other) => Ok(Transformed::no(other)),
            };
            let names = NamePreserver::new(&node);
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                Ok(expr.transform_down(guard)?.update_data(|expr| name.restore(expr)))
            })
        });
        Ok(guarded?.data)
    }
}
