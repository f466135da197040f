//! PostgreSQL's manual offers `array_agg(x) FROM (SELECT ... ORDER BY y)` as a way to order an aggregate. DataFusion
//! drops that sort, so its keys are carried up and become the aggregate's own `ORDER BY`.

use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr};
use lakewire_error::Result;

use super::{Binder, plan};

const ORDER_SENSITIVE: [&str; 4] = ["array_agg", "string_agg", "first_value", "last_value"];

impl Binder<'_> {
    pub(super) fn inherit_order(
        &mut self,
        rows: LogicalPlan,
        aggregates: &mut [(String, Expr)],
    ) -> Result<LogicalPlan> {
        let calls = aggregates.iter_mut().filter_map(|(_, expr)| match expr {
            Expr::AggregateFunction(call) => Some(call),
            _ => None,
        });
        let mut calls: Vec<_> =
            calls.filter(|call| ORDER_SENSITIVE.iter().any(|name| call.func.name().starts_with(name))).collect();
        if calls.is_empty() || calls.iter().any(|call| call.params.distinct || !call.params.order_by.is_empty()) {
            return Ok(rows);
        }
        let Some((rows, keys)) = self.with_sort_keys(&rows)? else { return Ok(rows) };
        calls.iter_mut().for_each(|call| call.params.order_by.clone_from(&keys));
        Ok(rows)
    }

    /// The same rows with a further column for each key that they are sorted by, if they are.
    #[recursive::recursive]
    fn with_sort_keys(&mut self, rows: &LogicalPlan) -> Result<Option<(LogicalPlan, Vec<SortExpr>)>> {
        let input = match rows {
            LogicalPlan::Sort(sort) => {
                let names: Vec<_> = sort.expr.iter().map(|_| self.fresh("key")).collect();
                let values = sort.expr.iter().zip(&names).map(|(key, name)| key.expr.clone().alias(name)).collect();
                let keys = sort.expr.iter().zip(&names).map(|(key, name)| key.with_expr(plan::column(name))).collect();
                return Ok(Some((plan::extend(rows.clone(), values)?, keys)));
            }
            LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::Limit(_) => rows.inputs()[0],
            _ => return Ok(None),
        };
        let Some((input, keys)) = self.with_sort_keys(input)? else { return Ok(None) };
        let rebuilt = match rows {
            LogicalPlan::Projection(projection) => {
                plan::project(input, projection.expr.iter().chain(keys.iter().map(|key| &key.expr)).cloned().collect())?
            }
            _ => rows.with_new_exprs(rows.expressions(), vec![input])?,
        };
        Ok(Some((rebuilt, keys)))
    }
}
