//! Takes the conditions that tie a subquery to the outer row out of it, so that they can be a join's.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    BinaryExpr, Expr, FetchType, JoinType, LogicalPlan, LogicalPlanBuilder, Operator, SkipType, lit,
};
use lakewire_error::Result;

use super::{Binder, plan, subquery};
pub(super) use crate::optimize::{outer_columns, outer_columns_in};

pub(super) fn refers_to(inner: &LogicalPlan, outer: &LogicalPlan) -> bool {
    outer_columns(inner).iter().any(|column| plan::has_column(outer, column))
}

fn mentions(expr: &Expr, outer: &LogicalPlan) -> bool {
    outer_columns_in(expr).iter().any(|column| plan::has_column(outer, column))
}

/// Turns the columns of `outer` into references from within a subquery.
pub(super) fn as_seen_from_inside(expr: Expr, outer: &LogicalPlan) -> Result<Expr> {
    let moved = expr.transform_up(|expr| {
        match expr
            .try_as_col()
            .and_then(|column| Some((outer.schema().field_with_unqualified_name(&column.name).ok()?, column)))
        {
            Some((field, column)) => Ok(Transformed::yes(Expr::OuterReferenceColumn(
                Arc::new(field.as_ref().clone().with_nullable(true)),
                column.clone(),
            ))),
            None => Ok(Transformed::no(expr)),
        }
    });
    Ok(moved?.data)
}

pub(super) fn as_seen_from_outside(expr: Expr, outer: &LogicalPlan) -> Result<Expr> {
    let moved = expr.transform_up(|expr| match expr {
        Expr::OuterReferenceColumn(_, column) if plan::has_column(outer, &column) => {
            Ok(Transformed::yes(Expr::Column(column)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(moved?.data)
}

/// Leaves out what cannot change whether a plan has rows.
pub(super) fn for_existence(plan: LogicalPlan) -> LogicalPlan {
    let input = match &plan {
        LogicalPlan::Projection(projection) if !matches!(*projection.input, LogicalPlan::TableScan(_)) => {
            &projection.input
        }
        LogicalPlan::Sort(sort) => &sort.input,
        LogicalPlan::Limit(limit)
            if limit.skip.is_none() && matches!(limit.get_fetch_type(), Ok(FetchType::Literal(Some(1..)))) =>
        {
            &limit.input
        }
        _ => return plan,
    };
    for_existence(LogicalPlan::clone(input))
}

/// The first column of `plan` as an expression over what lies below its projections.
pub(super) fn value_and_source(mut plan: &LogicalPlan) -> Result<(Expr, LogicalPlan)> {
    let mut value = plan::columns_of(plan).swap_remove(0);
    while let LogicalPlan::Projection(projection) = plan {
        let inline =
            |expr: Expr| match expr.try_as_col().and_then(|column| projection.schema.maybe_index_of_column(column)) {
                Some(index) => Ok(Transformed::yes(projection.expr[index].clone().unalias())),
                None => Ok(Transformed::no(expr)),
            };
        (value, plan) = (value.transform_up(inline)?.data, &projection.input);
    }
    Ok((value, plan.clone()))
}

/// If `inner` only computes and unnests values from the outer row, does that on `outer` itself.
pub(super) fn graft(inner: &LogicalPlan, outer: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    Ok(match inner {
        LogicalPlan::EmptyRelation(empty) if empty.produce_one_row => Some(outer.clone()),
        LogicalPlan::Projection(projection) if !projection.expr.iter().any(subquery::occurs_in) => {
            let Some(input) = graft(&projection.input, outer)? else { return Ok(None) };
            let own = projection.expr.iter().map(|expr| as_seen_from_outside(expr.clone(), outer));
            Some(plan::project(input, plan::columns_of(outer).into_iter().map(Ok).chain(own).collect::<Result<_>>()?)?)
        }
        LogicalPlan::Unnest(unnest) => {
            let Some(input) = graft(&unnest.input, outer)? else { return Ok(None) };
            Some(
                LogicalPlanBuilder::new(input)
                    .unnest_columns_with_options(unnest.exec_columns.clone(), unnest.options.clone())?
                    .build()?,
            )
        }
        _ => None,
    })
}

/// A plan that does not refer to the outer one, and the conditions over both that were taken out of it.
type Pulled = Option<(LogicalPlan, Vec<Expr>)>;
type PulledWithColumns = Option<(LogicalPlan, Vec<Expr>, Vec<Expr>)>;

impl Binder<'_> {
    pub(super) fn pull_up(&mut self, inner: &LogicalPlan, outer: &LogicalPlan) -> Result<Pulled> {
        if !refers_to(inner, outer) {
            return Ok(Some((inner.clone(), Vec::new())));
        }
        let own_exprs_refer = inner.expressions().iter().any(|expr| mentions(expr, outer));
        match inner {
            LogicalPlan::Filter(filter) => {
                let Some((input, mut conditions)) = self.pull_up(&filter.input, outer)? else { return Ok(None) };
                let Some(own) = take_correlated(Some(filter.predicate.clone()), outer, &mut conditions)? else {
                    return Ok(None);
                };
                Ok(Some((plan::filter(input, own)?, conditions)))
            }
            LogicalPlan::Join(join) if join.on.is_empty() => self.pull_up_join(join, outer, own_exprs_refer),
            _ if own_exprs_refer => Ok(None),
            LogicalPlan::Projection(projection) => {
                let Some((input, conditions)) = self.pull_up(&projection.input, outer)? else { return Ok(None) };
                let mut exprs = projection.expr.clone();
                for column in conditions.iter().flat_map(Expr::column_refs) {
                    let is_kept = plan::has_column(inner, column) || exprs.contains(&Expr::Column(column.clone()));
                    if plan::has_column(&input, column) && !is_kept {
                        exprs.push(Expr::Column(column.clone()));
                    }
                }
                Ok(Some((plan::project(input, exprs)?, conditions)))
            }
            LogicalPlan::Sort(sort) => self.pull_up(&sort.input, outer),
            LogicalPlan::Aggregate(aggregate) if matches!(aggregate.group_expr.first(), Some(Expr::Column(_))) => {
                Ok(self.regroup(aggregate, outer)?)
            }
            LogicalPlan::Limit(limit) => self.pull_up_limit(limit, outer),
            _ => Ok(None),
        }
    }

    fn pull_up_join(
        &mut self,
        join: &datafusion::logical_expr::Join,
        outer: &LogicalPlan,
        condition_refers: bool,
    ) -> Result<Pulled> {
        let keeps_left_rows =
            matches!(join.join_type, JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark);
        if join.join_type != JoinType::Inner && (!keeps_left_rows || condition_refers || refers_to(&join.right, outer))
        {
            return Ok(None);
        }
        let (Some((left, on_left)), Some((right, on_right))) =
            (self.pull_up(&join.left, outer)?, self.pull_up(&join.right, outer)?)
        else {
            return Ok(None);
        };
        let mut conditions = [on_left, on_right].concat();
        let Some(own) = take_correlated(join.filter.clone(), outer, &mut conditions)? else { return Ok(None) };
        Ok(Some((plan::join(left, right, join.join_type, own)?, conditions)))
    }

    /// Like [`Self::pull_up`], where every condition must equate an inner value with an outer one. Also gives the
    /// columns that hold the inner values: rows that agree in those belong to the same outer rows.
    fn pull_up_keys(&mut self, inner: &LogicalPlan, outer: &LogicalPlan) -> Result<PulledWithColumns> {
        let Some((input, conditions)) = self.pull_up(inner, outer)? else { return Ok(None) };
        let reads = |expr: &Expr, plan: &LogicalPlan| {
            expr.column_refs().into_iter().any(|column: &Column| plan::has_column(plan, column))
        };
        let (mut computed, mut keys, mut on_keys) = (Vec::new(), Vec::new(), Vec::new());
        for condition in conditions {
            let (inside, op, outside) = match condition {
                _ if !reads(&condition, &input) => {
                    on_keys.push(condition);
                    continue;
                }
                Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::Eq | Operator::IsNotDistinctFrom), right }) => {
                    if reads(&left, outer) {
                        (*right, op, *left)
                    } else {
                        (*left, op, *right)
                    }
                }
                _ => return Ok(None),
            };
            if reads(&inside, outer) || reads(&outside, &input) {
                return Ok(None);
            }
            let name = self.fresh("key");
            computed.push(inside.alias(&name));
            keys.push(plan::column(&name));
            on_keys.push(datafusion::logical_expr::binary_expr(outside, op, plan::column(&name)));
        }
        Ok(Some((plan::extend(input, computed)?, on_keys, keys)))
    }

    fn regroup(&mut self, aggregate: &datafusion::logical_expr::Aggregate, outer: &LogicalPlan) -> Result<Pulled> {
        let Some((input, conditions, keys)) = self.pull_up_keys(&aggregate.input, outer)? else { return Ok(None) };
        Ok(Some((
            plan::aggregate(input, [aggregate.group_expr.clone(), keys].concat(), aggregate.aggr_expr.clone())?,
            conditions,
        )))
    }

    /// An aggregate over all rows becomes one with a group for each outer value. Also gives the columns that count.
    pub(super) fn group_by_correlation(
        &mut self,
        inner: &LogicalPlan,
        outer: &LogicalPlan,
    ) -> Result<PulledWithColumns> {
        let LogicalPlan::Aggregate(aggregate) = inner else { return Ok(None) };
        if aggregate.aggr_expr.iter().any(|call| mentions(call, outer)) {
            return Ok(None);
        }
        let mut counts = Vec::new();
        for (call, column) in aggregate.aggr_expr.iter().zip(plan::columns_of(inner)) {
            let Expr::AggregateFunction(call) = call.clone().unalias() else { return Ok(None) };
            match call.func.name() {
                "count" => counts.push(column),
                // These are not NULL over no rows either.
                "regr_count" | "approx_distinct" => return Ok(None),
                _ => {}
            }
        }
        Ok(self.regroup(aggregate, outer)?.map(|(grouped, conditions)| (grouped, conditions, counts)))
    }

    /// The first rows for each outer value are found by numbering them.
    fn pull_up_limit(&mut self, limit: &datafusion::logical_expr::Limit, outer: &LogicalPlan) -> Result<Pulled> {
        let (SkipType::Literal(skip), FetchType::Literal(fetch)) = (limit.get_skip_type()?, limit.get_fetch_type()?)
        else {
            return Ok(None);
        };
        let (order, input) = match &*limit.input {
            LogicalPlan::Sort(sort) => (sort.expr.clone(), &*sort.input),
            other => (Vec::new(), other),
        };
        if order.iter().any(|key| mentions(&key.expr, outer)) {
            return Ok(None);
        }
        let Some((input, conditions, keys)) = self.pull_up_keys(input, outer)? else { return Ok(None) };
        let name = self.fresh("number");
        let last = fetch.map(|fetch| plan::column(&name).lt_eq(lit(skip.saturating_add(fetch) as u64)));
        let wanted = last.into_iter().chain([plan::column(&name).gt(lit(skip as u64))]).collect();
        Ok(Some((plan::filter(plan::number_rows(input, keys, order, &name)?, wanted)?, conditions)))
    }
}

/// Moves the parts of `condition` that mention `outer` to `correlated`, and gives the rest.
/// Gives nothing if the mention is inside a further subquery, which a join's condition cannot hold.
fn take_correlated(
    condition: Option<Expr>,
    outer: &LogicalPlan,
    correlated: &mut Vec<Expr>,
) -> Result<Option<Vec<Expr>>> {
    let (moving, staying): (Vec<_>, Vec<_>) =
        condition.into_iter().flat_map(split_conjunction_owned).partition(|part| mentions(part, outer));
    if moving.iter().any(subquery::occurs_in) {
        return Ok(None);
    }
    for part in moving {
        correlated.push(as_seen_from_outside(part, outer)?);
    }
    Ok(Some(staying))
}
