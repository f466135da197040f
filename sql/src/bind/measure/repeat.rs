//! Whether a plan can repeat the rows of a measure's relation. A join cannot if its conditions fix a key of its other
//! side. What is not understood here counts as repeating.

use std::sync::Arc;

use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, FetchType, JoinType, LogicalPlan, Operator};

use super::{Standing, has_column};
use crate::bind::scope::Field;
use crate::bind::{Binder, plan, subquery};
use crate::optimize::Barrier;

/// The plan's columns of an enforced key of a table that is read.
pub(in crate::bind) struct UniqueKey {
    pub columns: Vec<String>,
    /// Several rows may have NULL there.
    pub repeats_nulls: bool,
}

/// A column that must have one certain value.
#[derive(Clone)]
struct Fixed {
    column: String,
    may_be_null: bool,
}

/// The column of `rows` whose different values all stay different in `expr`.
fn column_in(expr: &Expr, rows: &LogicalPlan) -> Option<String> {
    let is_integer = |expr: &Expr| expr.get_type(rows.schema()).is_ok_and(|ty| ty.is_integer());
    match expr {
        Expr::Column(column) => plan::has_column(rows, column).then(|| column.name.clone()),
        Expr::Alias(alias) => column_in(&alias.expr, rows),
        Expr::Cast(cast) if is_integer(expr) && is_integer(&cast.expr) => column_in(&cast.expr, rows),
        _ => None,
    }
}

fn operands(expr: &Expr, operator: Operator) -> Option<[&Expr; 2]> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if *op == operator => Some([&**left, &**right]),
        _ => None,
    }
}

/// Whether `condition` holds only where `value` is NULL.
fn needs_null(condition: &Expr, value: &Expr) -> bool {
    split_conjunction(condition).into_iter().any(|test| {
        let Expr::IsNull(tested) = test else { return false };
        **tested == *value || matches!(value, Expr::Cast(cast) if cast.expr == *tested)
    })
}

/// The sides of `a IS NOT DISTINCT FROM b`, which BI tools write as `a = b OR (a IS NULL AND b IS NULL)`.
fn not_distinct(condition: &Expr) -> Option<[&Expr; 2]> {
    let Some([first, second]) = operands(condition, Operator::Or) else {
        return operands(condition, Operator::IsNotDistinctFrom);
    };
    [(first, second), (second, first)].into_iter().find_map(|(equality, nulls)| {
        operands(equality, Operator::Eq).filter(|[left, right]| needs_null(nulls, left) && needs_null(nulls, right))
    })
}

/// The columns of `rows` that `conditions` fix for each row of `given`.
fn fixed_by(conditions: &[&Expr], rows: &LogicalPlan, given: &LogicalPlan) -> Vec<Fixed> {
    let is_given = |value: &Expr| {
        !value.is_volatile()
            && !subquery::occurs_in(value)
            && value.column_refs().into_iter().all(|column| plan::has_column(given, column))
    };
    let mut fixed = Vec::new();
    for condition in conditions {
        let equal = operands(condition, Operator::Eq);
        let Some([left, right]) = equal.or_else(|| not_distinct(condition)) else { continue };
        for (own, other) in [(left, right), (right, left)] {
            let column = column_in(own, rows).filter(|_| is_given(other));
            fixed.extend(column.map(|column| Fixed { column, may_be_null: equal.is_none() }));
        }
    }
    fixed
}

fn is_barrier(node: &LogicalPlan) -> bool {
    matches!(node, LogicalPlan::Extension(extension) if extension.node.as_any().is::<Barrier>())
}

impl Binder<'_> {
    /// Notes in each measure among `fields` what has become of its relation's rows in `rows`.
    pub(in crate::bind) fn follow_measures(&self, rows: &LogicalPlan, fields: &mut [Field]) {
        for measure in fields.iter_mut().filter_map(|field| field.measure.as_mut()) {
            let standing = self.standing(rows, &measure.marker);
            if standing != measure.standing {
                Arc::make_mut(measure).standing = standing;
            }
        }
    }

    /// Goes down to the node that makes `marker`.
    fn standing(&self, rows: &LogicalPlan, marker: &str) -> Standing {
        let (mut node, mut standing) = (rows, Standing::Once);
        let mut conditions: Vec<&Expr> = Vec::new();
        while let Some(input) = node.inputs().into_iter().find(|input| has_column(input, marker)) {
            match node {
                LogicalPlan::Projection(_) | LogicalPlan::Sort(_) | LogicalPlan::Window(_) | LogicalPlan::Limit(_) => {}
                LogicalPlan::Filter(filter) => conditions.extend(split_conjunction(&filter.predicate)),
                LogicalPlan::Join(join) if join.join_type == JoinType::Inner || join.join_type.is_outer() => {
                    let (other, keeps_other) = if has_column(&join.left, marker) {
                        (&join.right, JoinType::Right)
                    } else {
                        (&join.left, JoinType::Left)
                    };
                    let mut all = conditions.clone();
                    all.extend(join.filter.iter().flat_map(split_conjunction));
                    if !self.has_one_row(other, fixed_by(&all, other, input)) {
                        return Standing::MayRepeat;
                    }
                    if join.join_type == keeps_other || join.join_type == JoinType::Full {
                        standing = Standing::Padded;
                    }
                }
                // A semi, anti or mark join.
                LogicalPlan::Join(_) => {}
                _ if is_barrier(node) => {}
                LogicalPlan::Extension(_)
                    if self.applied.iter().any(|value| has_column(node, value) && !has_column(input, value)) => {}
                _ => return Standing::MayRepeat,
            }
            node = input;
        }
        let makes_marker = matches!(node, LogicalPlan::Projection(_)) && has_column(node, marker);
        if makes_marker { standing } else { Standing::MayRepeat }
    }

    /// Whether at most one row has the values that are fixed.
    #[recursive::recursive]
    fn has_one_row(&self, rows: &LogicalPlan, mut fixed: Vec<Fixed>) -> bool {
        match rows {
            LogicalPlan::EmptyRelation(_) => true,
            LogicalPlan::Projection(projection) if matches!(*projection.input, LogicalPlan::TableScan(_)) => {
                self.unique_keys.iter().any(|key| {
                    key.columns.iter().all(|column| {
                        has_column(rows, column)
                            && fixed.iter().any(|own| own.column == *column && !(own.may_be_null && key.repeats_nulls))
                    })
                })
            }
            LogicalPlan::Projection(projection) => {
                let below = |own: Fixed| {
                    let index = projection.schema.fields().iter().position(|field| *field.name() == own.column)?;
                    Some(Fixed { column: column_in(&projection.expr[index], &projection.input)?, ..own })
                };
                self.has_one_row(&projection.input, fixed.into_iter().filter_map(below).collect())
            }
            LogicalPlan::Aggregate(aggregate) => aggregate
                .group_expr
                .iter()
                .all(|key| key.try_as_col().is_some_and(|key| fixed.iter().any(|own| own.column == key.name))),
            LogicalPlan::Filter(filter) => {
                fixed.extend(fixed_by(&split_conjunction(&filter.predicate), &filter.input, &plan::single_row()));
                self.has_one_row(&filter.input, fixed)
            }
            LogicalPlan::Limit(limit) => {
                matches!(limit.get_fetch_type(), Ok(FetchType::Literal(Some(0 | 1))))
                    || self.has_one_row(&limit.input, fixed)
            }
            LogicalPlan::Join(join) => match join.join_type {
                JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => self.has_one_row(&join.left, fixed),
                JoinType::Inner | JoinType::Left => {
                    let conditions: Vec<_> = join.filter.iter().flat_map(split_conjunction).collect();
                    let on_right = [fixed.clone(), fixed_by(&conditions, &join.right, &join.left)].concat();
                    self.has_one_row(&join.left, fixed) && self.has_one_row(&join.right, on_right)
                }
                _ => false,
            },
            _ => {
                (matches!(rows, LogicalPlan::Sort(_) | LogicalPlan::Window(_)) || is_barrier(rows))
                    && rows.inputs().into_iter().all(|input| self.has_one_row(input, fixed.clone()))
            }
        }
    }
}
