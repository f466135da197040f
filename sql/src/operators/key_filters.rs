//! Lets the scans below a join's second side drop the rows whose key the first side lacks. The filter goes down through
//! other joins and through groups, so a subquery is computed only for the keys that are asked for.

use std::sync::Arc;

use datafusion::common::JoinSide;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::joins::utils::build_join_schema;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::union::UnionExec;
use lakewire_columns::KeyFilter;
use lakewire_delta::ScanExec;

use super::join::side_of;
use super::{KeyJoinExec, Plan};

#[derive(Debug)]
pub(crate) struct KeyFilters;

impl PhysicalOptimizerRule for KeyFilters {
    fn name(&self) -> &str {
        "key_filters"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let wired = plan.transform_up(|node| {
            let Some(join) = node.downcast_ref::<KeyJoinExec>().filter(|join| !join.shape.keeps_lone_second()) else {
                return Ok(Transformed::no(node));
            };
            let mut wired = join.clone();
            for (key, column) in
                join.shape.keys.iter().enumerate().filter_map(|(key, own)| Some((key, index_of(&own[1])?)))
            {
                let filter = KeyFilter::default();
                let second = push(Arc::clone(&wired.sides[1]), column, &filter)?;
                if second.transformed {
                    wired = wired.over([Arc::clone(&wired.sides[0]), second.data]).publishing(key, filter);
                }
            }
            Ok(Transformed::yes(Arc::new(wired)))
        });
        Ok(wired?.data)
    }
}

fn index_of(expr: &Arc<dyn PhysicalExpr>) -> Option<usize> {
    expr.downcast_ref::<Column>().map(Column::index)
}

fn push(plan: Plan, column: usize, filter: &KeyFilter) -> Result<Transformed<Plan>> {
    if let Some(scan) = plan.downcast_ref::<ScanExec>() {
        return Ok(Transformed::yes(Arc::new(scan.with_key_filter(column, filter.clone()))));
    }
    let mut columns = below(&plan, column).into_iter();
    plan.map_children(|child| match columns.next().flatten() {
        Some(column) => push(child, column, filter),
        None => Ok(Transformed::no(child)),
    })
}

/// For each child, the column by which its rows may be dropped instead. Dropping a row below an outer join can only
/// add rows in which the column is NULL, and those find no partner either.
fn below(plan: &Plan, column: usize) -> Vec<Option<usize>> {
    if plan.fetch().is_some() {
        return Vec::new();
    }
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        return vec![index_of(&projection.expr()[column].expr)];
    }
    if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
        let keys = aggregate.group_expr();
        let key = keys.expr().get(column).filter(|_| keys.is_single() && aggregate.limit_options().is_none());
        return vec![key.and_then(|(key, _)| index_of(key))];
    }
    if let Some(join) = plan.downcast_ref::<KeyJoinExec>() {
        let (output, mut columns) = (&join.shape.outputs[column], vec![None; 2]);
        let side = side_of(output);
        let key = join.shape.keys.iter().find(|key| index_of(&key[side]) == Some(output.index));
        (columns[side], columns[1 - side]) = (Some(output.index), key.and_then(|key| index_of(&key[1 - side])));
        return columns;
    }
    if plan.is::<UnionExec>()
        || plan.is::<RepartitionExec>()
        || plan.is::<CoalescePartitionsExec>()
        || plan.is::<CooperativeExec>()
    {
        return vec![Some(column); plan.children().len()];
    }
    if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        return vec![Some(filter.projection().as_ref().map_or(column, |columns| columns[column]))];
    }
    if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        let all = build_join_schema(&join.left().schema(), &join.right().schema(), join.join_type()).1;
        let output = &all[join.projection.as_ref().map_or(column, |columns| columns[column])];
        return [JoinSide::Left, JoinSide::Right].map(|side| (output.side == side).then_some(output.index)).into();
    }
    Vec::new()
}
