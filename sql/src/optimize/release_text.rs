//! DataFusion's streaming window appends each batch to the rows that it still needs. Text in views brings all its
//! buffers along, so those of every row that has passed would stay in memory. The text that a window only carries
//! therefore passes through it in plain arrays. This must run last.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::{Column, cast};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::windows::BoundedWindowAggExec;

use super::relay::Relay;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct ReleaseText;

fn with_type(input: Plan, columns: &[usize], ty: &DataType) -> Result<Plan> {
    let schema = input.schema();
    let value = |(index, field): (usize, &FieldRef)| {
        let ty = if columns.contains(&index) { ty } else { field.data_type() };
        Ok((cast(Arc::new(Column::new(field.name(), index)), &schema, ty.clone())?, field.name().clone()))
    };
    let values = schema.fields().iter().enumerate().map(value).collect::<Result<Vec<_>>>()?;
    Ok(Arc::new(ProjectionExec::try_new(values, input)?))
}

fn carried_text(window: &BoundedWindowAggExec) -> Vec<usize> {
    let operands = window.window_expr().iter().flat_map(|call| {
        let all = call.all_expressions();
        [all.args, all.partition_by_exprs, all.order_by_exprs].concat()
    });
    let read: HashSet<_> = operands.flat_map(|value| collect_columns(&value)).map(|column| column.index()).collect();
    let schema = window.input().schema();
    let is_carried = |index: &usize| *schema.field(*index).data_type() == DataType::Utf8View && !read.contains(index);
    (0..schema.fields().len()).filter(is_carried).collect()
}

fn releasing(window: &BoundedWindowAggExec) -> Result<Option<Plan>> {
    let carried = carried_text(window);
    if carried.is_empty() {
        return Ok(None);
    }
    let input = with_type(Arc::clone(window.input()), &carried, &DataType::LargeUtf8)?;
    let (calls, is_partitioned) = (window.window_expr().to_vec(), !window.partition_keys().is_empty());
    let plain = BoundedWindowAggExec::try_new(calls, input, window.input_order_mode.clone(), is_partitioned)?;
    // The input's order may have been known only by way of that text.
    if plain.partition_by_sort_keys().is_err() {
        return Ok(None);
    }
    Ok(Some(Relay::standing_for(window, with_type(Arc::new(plain), &carried, &DataType::Utf8View)?, "CarriedTextExec")))
}

impl PhysicalOptimizerRule for ReleaseText {
    fn name(&self) -> &str {
        "release_text"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let release = |node: Plan| {
            let replaced = node.downcast_ref::<BoundedWindowAggExec>().map_or(Ok(None), releasing)?;
            Ok(replaced.map_or_else(|| Transformed::no(node), Transformed::yes))
        };
        Ok(plan.transform_up(release)?.data)
    }
}
