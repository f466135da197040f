//! Subqueries in expressions become joins here, when the expression is put on a plan.
//!
//! DataFusion's own rules refuse many shapes and get `NOT IN` wrong in some, so it only ever sees a scalar subquery
//! that does not depend on the row. What cannot become a join runs once for each distinct outer value, in `Apply`.

use std::sync::Arc;

use datafusion::common::Spans;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::logical_expr::expr::{Exists, SetComparison, SetQuantifier};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Case, Expr, ExprSchemable, JoinType, LogicalPlan, Operator, Subquery, binary_expr, lit,
};
use lakewire_error::{Error, Result};
use lakewire_functions::{Kernel, Type, Typed, plumbing};

use super::decorrelate::{self, as_seen_from_inside, refers_to};
use super::{Binder, plan};
use crate::optimize::Apply;

const ROW: &str = "compared row";

/// A subquery that has become a join.
pub(super) struct Lowered {
    subquery: Expr,
    value: Expr,
    /// The value is right only where these hold.
    guards: Vec<Expr>,
}

pub(super) fn wrap(plan: LogicalPlan) -> Subquery {
    Subquery { subquery: Arc::new(plan), outer_ref_columns: Vec::new(), spans: Spans::new() }
}

pub(super) fn exists(plan: LogicalPlan, negated: bool) -> Expr {
    Expr::Exists(Exists { subquery: wrap(plan), negated })
}

/// `value op ANY (plan)`. The plan has one column, of the value's Arrow type.
pub(super) fn any(value: Expr, op: Operator, plan: LogicalPlan) -> Expr {
    Expr::SetComparison(SetComparison {
        expr: Box::new(value),
        subquery: wrap(plan),
        op,
        quantifier: SetQuantifier::Any,
    })
}

/// Whether any of `candidates` passes `test`, in which each of `values` is an outer column of the name that it is
/// paired with. The values stay outside the subquery until it is lowered, since they may hold aggregates.
pub(super) fn any_row(values: Vec<(String, Expr)>, test: Expr, candidates: LogicalPlan) -> Result<Expr> {
    let carrier = Kernel::new(ROW, Type::Bool, |_, _| Err(Error::internal("a row was left in a plan")));
    let pairs = values.into_iter().flat_map(|(name, value)| [lit(name), value]).collect();
    Ok(any(carrier.call(pairs).expr, Operator::Eq, plan::filter(candidates, vec![test])?))
}

pub(super) fn is_one(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarSubquery(_) | Expr::Exists(_) | Expr::SetComparison(_))
}

pub(super) fn occurs_in(expr: &Expr) -> bool {
    expr.exists(|expr| Ok(is_one(expr))).unwrap_or(true)
}

pub(super) fn parts_of(expr: &Expr) -> Vec<Expr> {
    let mut parts = Vec::new();
    let _ = expr.apply(|expr| {
        parts.extend(is_one(expr).then(|| expr.clone()));
        Ok(TreeNodeRecursion::Continue)
    });
    parts
}

/// The comparison as two tests for rows: one makes it true, and failing that the other makes it unknown.
fn unfold(comparison: SetComparison, rows: &mut LogicalPlan) -> Result<(LogicalPlan, Expr)> {
    let SetComparison { expr: value, subquery, op, quantifier: _ } = comparison;
    let candidates = Arc::unwrap_or_clone(subquery.subquery);
    if let (Expr::ScalarFunction(row), LogicalPlan::Filter(test)) = (&*value, &candidates)
        && row.name() == ROW
    {
        let named = row
            .args
            .chunks_exact(2)
            .filter_map(|pair| Some(pair[1].clone().alias(pair[0].as_literal()?.try_as_str()??)));
        *rows = plan::extend(std::mem::take(rows), named.collect())?;
        let undecided = plan::filter(LogicalPlan::clone(&test.input), vec![test.predicate.clone().is_null()])?;
        return Ok((candidates, exists(undecided, false)));
    }
    let candidate = plan::columns_of(&candidates).swap_remove(0);
    let test = binary_expr(as_seen_from_inside((*value).clone(), rows)?, op, candidate.clone());
    let some_are_null = exists(plan::filter(candidates.clone(), vec![candidate.is_null()])?, false);
    let is_unknown = value.is_null().and(exists(candidates.clone(), false)).or(some_are_null);
    Ok((plan::filter(candidates, vec![test])?, is_unknown))
}

impl Binder<'_> {
    /// Rewrites `exprs` to need no subquery that depends on `rows`, by joining what they need to `rows`.
    /// Every expression passes through here on its way into a plan.
    pub(super) fn lower(&mut self, mut rows: LogicalPlan, exprs: Vec<Expr>) -> Result<(LogicalPlan, Vec<Expr>)> {
        let mut lowered = Vec::with_capacity(exprs.len());
        for expr in exprs {
            self.note_parameters(&expr)?;
            lowered.push(self.lower_one(&mut rows, expr)?);
        }
        Ok((rows, lowered))
    }

    #[recursive::recursive]
    fn lower_one(&mut self, rows: &mut LogicalPlan, expr: Expr) -> Result<Expr> {
        if !occurs_in(&expr) {
            return Ok(expr);
        }
        let expr = match expr {
            Expr::Case(case) if case.expr.is_none() => return self.lower_case(rows, case),
            other => other.map_children(|child| Ok(Transformed::yes(self.lower_one(rows, child)?)))?.data,
        };
        if is_one(&expr) { self.lower_subquery(rows, expr) } else { Ok(expr) }
    }

    /// A subquery that has to run for each row does not run for the rows that take another branch.
    fn lower_case(&mut self, rows: &mut LogicalPlan, case: Case) -> Result<Expr> {
        let (enclosing, mut branches) = (self.guards.len(), Vec::new());
        for (condition, value) in case.when_then_expr {
            let condition = self.lower_one(rows, *condition)?;
            self.guards.push(condition.clone().is_true());
            let value = self.lower_one(rows, *value)?;
            self.guards.pop();
            self.guards.push(condition.clone().is_not_true());
            branches.push((Box::new(condition), Box::new(value)));
        }
        let otherwise = case.else_expr.map(|value| self.lower_one(rows, *value)).transpose()?;
        self.guards.truncate(enclosing);
        Ok(Expr::Case(Case::new(None, branches, otherwise.map(Box::new))))
    }

    fn lower_subquery(&mut self, rows: &mut LogicalPlan, expr: Expr) -> Result<Expr> {
        // A function such as nullif repeats its argument, and the columns of one subquery can be joined only once.
        let is_at_hand = |value: &Expr| {
            value.any_column_refs() && value.column_refs().into_iter().all(|column| plan::has_column(rows, column))
        };
        if let Some(known) = self.lowered.iter().find(|known| is_at_hand(&known.value) && known.subquery == expr) {
            let is_right_here = known.guards.iter().all(|guard| self.guards.contains(guard));
            return is_right_here
                .then(|| known.value.clone())
                .ok_or_else(|| Error::unsupported("this use of a subquery"));
        }
        let value = match expr.clone() {
            Expr::ScalarSubquery(subquery) if refers_to(&subquery.subquery, rows) => {
                self.scalar(rows, Arc::unwrap_or_clone(subquery.subquery))?
            }
            Expr::ScalarSubquery(subquery) if !self.guards.is_empty() && !has_at_most_one_row(&subquery.subquery) => {
                return self.checked_when_used(Arc::unwrap_or_clone(subquery.subquery));
            }
            Expr::Exists(Exists { subquery, negated }) => {
                let found = self.has_rows(rows, Arc::unwrap_or_clone(subquery.subquery))?;
                if negated { !found } else { found }
            }
            Expr::SetComparison(comparison) => {
                let (matching, is_unknown) = unfold(comparison, rows)?;
                self.has_rows(rows, matching)?.or(self.lower_one(rows, is_unknown)?.and(Typed::null(Type::Bool).expr))
            }
            other => return Ok(other),
        };
        self.lowered.push(Lowered { subquery: expr, value: value.clone(), guards: self.guards.clone() });
        Ok(value)
    }

    /// DataFusion runs a subquery before anything else, and would fail on a second row in a branch that is not taken.
    fn checked_when_used(&mut self, subquery: LogicalPlan) -> Result<Expr> {
        let ty = Type::from_arrow(subquery.schema().field(0).data_type())?;
        let count = vec![plan::count_rows().alias(self.fresh("count"))];
        let count = plan::aggregate(plan::limit(subquery.clone(), 0, Some(2)), Vec::new(), count)?;
        let [count, first] = [count, plan::limit(subquery, 0, Some(1))].map(|plan| Expr::ScalarSubquery(wrap(plan)));
        Ok(only_row(ty, count, first))
    }

    /// `subplan` gives exactly one row.
    fn apply(&mut self, rows: &mut LogicalPlan, subplan: LogicalPlan) -> Result<()> {
        self.applied.extend(subplan.schema().fields().first().map(|field| field.name().clone()));
        // Evaluated a second time, a volatile condition could choose another branch.
        let guards = self.guards.iter().take_while(|guard| !guard.is_volatile()).cloned().collect::<Vec<_>>();
        let all = guards.into_iter().rev().reduce(|inner, outer| plan::case(vec![(outer, inner)], lit(false)));
        let guard = all.map(|all| (all, self.fresh("guard")));
        let input =
            plan::extend(std::mem::take(rows), guard.iter().map(|(all, name)| all.clone().alias(name)).collect())?;
        *rows = Apply::plan(input, subplan, guard.map(|(_, name)| plan::column(&name)))?;
        Ok(())
    }

    /// Keeps the rows for which `condition` is true. There, `EXISTS` and `IN` are semi and anti joins.
    pub(super) fn filter(&mut self, rows: LogicalPlan, condition: Option<Expr>) -> Result<LogicalPlan> {
        condition.iter().try_for_each(|condition| self.note_parameters(condition))?;
        let (nested, plain): (Vec<_>, Vec<_>) =
            condition.into_iter().flat_map(split_conjunction_owned).partition(occurs_in);
        let mut rows = plan::filter(rows, plain)?;
        for condition in nested {
            let (condition, negated) = match condition {
                Expr::Not(inner) if is_one(&inner) => (*inner, true),
                other => (other, false),
            };
            let remaining = match condition {
                Expr::Exists(exists) => self.semi_join(
                    &mut rows,
                    Arc::unwrap_or_clone(exists.subquery.subquery),
                    exists.negated != negated,
                )?,
                Expr::SetComparison(mut comparison) => {
                    *comparison.expr = self.lower_one(&mut rows, std::mem::take(&mut comparison.expr))?;
                    let (matching, is_unknown) = unfold(comparison, &mut rows)?;
                    let remaining = self.semi_join(&mut rows, matching, negated)?;
                    plan::all_of(remaining.into_iter().chain(negated.then(|| !is_unknown)).collect())
                }
                other => Some(if negated { !other } else { other }),
            };
            let (joined, remaining) = self.lower(rows, remaining.into_iter().collect())?;
            rows = plan::filter(joined, remaining)?;
        }
        Ok(rows)
    }

    /// Gives the condition back if it cannot be a join.
    fn semi_join(&mut self, rows: &mut LogicalPlan, others: LogicalPlan, negated: bool) -> Result<Option<Expr>> {
        let others = decorrelate::for_existence(others);
        match self.pull_up(&others, rows)?.filter(|(_, conditions)| !conditions.is_empty()) {
            Some((others, conditions)) => {
                *rows = plan::join(
                    std::mem::take(rows),
                    others,
                    if negated { JoinType::LeftAnti } else { JoinType::LeftSemi },
                    conditions,
                )?;
                Ok(None)
            }
            None => Ok(Some(exists(others, negated))),
        }
    }

    fn has_rows(&mut self, rows: &mut LogicalPlan, others: LogicalPlan) -> Result<Expr> {
        let (others, name) = (decorrelate::for_existence(others), self.fresh("exists"));
        let is_correlated = refers_to(&others, rows);
        if is_correlated && let Some((others, conditions)) = self.pull_up(&others, rows)? {
            let marked = plan::join(std::mem::take(rows), others, JoinType::LeftMark, conditions)?;
            let mut columns = plan::columns_of(&marked);
            let mark = columns.pop().map(|mark| mark.alias(&name));
            *rows = plan::project(marked, columns.into_iter().chain(mark).collect())?;
            return Ok(plan::column(&name));
        }
        let counted =
            plan::aggregate(plan::limit(others, 0, Some(1)), Vec::new(), vec![plan::count_rows().alias(&name)])?;
        if !is_correlated {
            return Ok(Expr::ScalarSubquery(wrap(counted)).gt(lit(0_i64)));
        }
        self.apply(rows, counted)?;
        Ok(plan::column(&name).gt(lit(0_i64)))
    }

    /// The value of a correlated subquery with one column.
    fn scalar(&mut self, rows: &mut LogicalPlan, subquery: LogicalPlan) -> Result<Expr> {
        let (mut value, mut source) = decorrelate::value_and_source(&subquery)?;
        if !matches!(&source, LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty()) {
            let (column, count, first) =
                (plan::columns_of(&subquery).swap_remove(0), self.fresh("count"), self.fresh("first"));
            let ty = Type::from_arrow(&column.get_type(subquery.schema())?)?;
            source = plan::aggregate(
                subquery,
                Vec::new(),
                vec![plan::count_rows().alias(&count), first_value_udaf().call(vec![column]).alias(&first)],
            )?;
            value = only_row(ty, plan::column(&count), plan::column(&first));
        }
        match self.group_by_correlation(&source, rows)? {
            Some((grouped, conditions, counts)) => {
                *rows = plan::join(std::mem::take(rows), grouped, JoinType::Left, conditions)?;
                // A row without a group has counted nothing, and the join makes that NULL.
                let zero_if_null = |expr: Expr| {
                    Ok(if counts.contains(&expr) {
                        Transformed::yes(plan::case(vec![(expr.clone().is_null(), lit(0_i64))], expr))
                    } else {
                        Transformed::no(expr)
                    })
                };
                value = value.transform_up(zero_if_null)?.data;
            }
            None => self.apply(rows, source)?,
        }
        let value = decorrelate::as_seen_from_outside(value, rows)?;
        self.lower_one(rows, value)
    }
}

fn has_at_most_one_row(plan: &LogicalPlan) -> bool {
    plan.max_rows().is_some_and(|rows| rows <= 1)
}

fn only_row(ty: Type, count: Expr, first: Expr) -> Expr {
    plumbing::only_row(Typed::new(count, Type::Int8), Typed::new(first, ty)).expr
}
