//! DataFusion looks a float up in an `IN` list by its bits, which tell -0 from 0, and it makes such lists of `OR`s
//! too. Both sides are given one spelling for each value. This must run after it simplifies expressions.

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use lakewire_functions::operator::{is_sort_key, sort_key};
use lakewire_functions::{Type, Typed};

#[derive(Debug)]
pub(super) struct FloatLists;

fn canonical(expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let Expr::InList(InList { expr: value, list, negated }) = &expr else { return Transformed::no(expr) };
    let ty = value.get_type(schema).ok().and_then(|ty| Type::from_arrow(&ty).ok());
    let Some(ty) = ty.filter(|ty| ty.is_float() && !is_sort_key(value)) else { return Transformed::no(expr) };
    let key = |member: &Expr| sort_key(Typed::new(member.clone(), ty.clone()));
    Transformed::yes(key(value).in_list(list.iter().map(key).collect(), *negated))
}

impl OptimizerRule for FloatLists {
    fn name(&self) -> &str {
        "float_lists"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let mut has_list = false;
        plan.apply_expressions(|expr| {
            has_list |= expr.exists(|part| Ok(matches!(part, Expr::InList(_))))?;
            Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
        })?;
        if !has_list {
            return Ok(Transformed::no(plan));
        }
        let schema = match &plan {
            LogicalPlan::TableScan(scan) => {
                DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema())?
            }
            other => merge_schema(&other.inputs()),
        };
        let names = NamePreserver::new(&plan);
        plan.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr.transform_up(|part| Ok(canonical(part, &schema)))?.update_data(|expr| name.restore(expr)))
        })
    }
}
