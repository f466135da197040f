//! DataFusion pushes a filter below an aggregate if it reads no aggregate's result. That is wrong where the aggregate
//! gives a row for no input: `HAVING (SELECT false)` would leave a count of 0. No filter passes a limit, so one that
//! changes nothing is put on top of each such aggregate. This must run before the optimizer.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, lit};
use datafusion::optimizer::AnalyzerRule;

#[derive(Debug)]
pub(super) struct AggregateBarrier;

impl AnalyzerRule for AggregateBarrier {
    fn name(&self) -> &str {
        "aggregate_barrier"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let guarded = plan.transform_up_with_subqueries(|node| {
            let most_rows = match &node {
                LogicalPlan::Aggregate(aggregate) => match aggregate.group_expr.as_slice() {
                    [] => 1,
                    [Expr::GroupingSet(_)] => i64::MAX / 2,
                    _ => return Ok(Transformed::no(node)),
                },
                _ => return Ok(Transformed::no(node)),
            };
            Ok(Transformed::yes(LogicalPlan::Limit(Limit {
                skip: None,
                fetch: Some(Box::new(lit(most_rows))),
                input: Arc::new(node),
            })))
        });
        Ok(guarded?.data)
    }
}
