//! Joins, also lateral ones.

use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, lit};
use datafusion::scalar::ScalarValue;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::{cast, scalar};
use sqlparser::ast::{Join, JoinConstraint, JoinOperator, TableWithJoins};

use super::measure::MergedColumn;
use super::scope::{Bound, Field, Reach, Scope};
use super::{Binder, decorrelate, plan, subquery};
use crate::optimize::Apply;
use crate::parse::ast::name_of;

pub(super) fn check_distinct_tables(left: &[Field], right: &[Field]) -> Result<()> {
    let tables = |fields: &'_ [Field]| {
        let mut tables: Vec<_> = fields.iter().filter_map(|field| field.table.clone()).collect();
        tables.dedup_by(|a, b| std::sync::Arc::ptr_eq(a, b));
        tables
    };
    let left = tables(left);
    for table in tables(right) {
        // Tables of one name in two schemas can still be told apart.
        if left.iter().any(|other| {
            other.name == table.name
                && (other.schema == table.schema || other.schema.is_none() || table.schema.is_none())
        }) {
            return Err(Error::new(
                SqlState::DUPLICATE_ALIAS,
                format!("table name \"{}\" specified more than once", table.name),
            ));
        }
    }
    Ok(())
}

impl Binder<'_> {
    pub(super) fn from(&mut self, items: &[TableWithJoins]) -> Result<Bound> {
        let Some((first, others)) = items.split_first() else { return Ok(Bound::new(plan::single_row(), Vec::new())) };
        let first = self.joined(first, &[])?;
        self.cross_joined(first, others)
    }

    pub(super) fn cross_joined(&mut self, mut all: Bound, items: &[TableWithJoins]) -> Result<Bound> {
        for item in items {
            let next = self.joined(item, &all.fields)?;
            check_distinct_tables(&all.fields, &next.fields)?;
            all =
                Bound::new(self.join(all.plan, next.plan, JoinType::Inner, None)?, [all.fields, next.fields].concat());
        }
        Ok(all)
    }

    /// `before` is the earlier items of the FROM list, which lateral items may refer to.
    pub(super) fn joined(&mut self, item: &TableWithJoins, before: &[Field]) -> Result<Bound> {
        let mut left = self.table_factor(&item.relation, before)?;
        for Join { relation, global: _, join_operator } in &item.joins {
            let (kind, constraint) = kind_of(join_operator)?;
            let right = self.table_factor(relation, &[before, &left.fields].concat())?;
            check_distinct_tables(&left.fields, &right.fields)?;
            left = self.nested(|binder| binder.constrained_join(left, right, kind, constraint))?;
        }
        Ok(left)
    }

    fn constrained_join(
        &mut self,
        mut left: Bound,
        mut right: Bound,
        kind: JoinType,
        constraint: Option<&JoinConstraint>,
    ) -> Result<Bound> {
        let visible = |fields: &[Field]| {
            fields
                .iter()
                .filter(|field| field.reach == Reach::Everywhere)
                .map(|field| field.name.clone())
                .collect::<Vec<_>>()
        };
        let (mut condition, mut shared) = (None, Vec::new());
        match constraint {
            None => {}
            Some(JoinConstraint::None) if self.cx.is_spark() => {}
            Some(JoinConstraint::None) => {
                return Err(
                    Error::syntax("JOIN needs an ON or USING clause").with_hint("Write CROSS JOIN to pair all rows.")
                );
            }
            Some(JoinConstraint::On(on)) => {
                let both = [left.fields.as_slice(), &right.fields].concat();
                condition = Some(self.condition(&Scope::plain(&both, "JOIN conditions"), on)?);
            }
            Some(JoinConstraint::Using(names)) => {
                shared.extend(names.iter().filter_map(|name| name.0.last()?.as_ident()).map(name_of))
            }
            Some(JoinConstraint::Natural) => {
                shared.extend(visible(&left.fields).into_iter().filter(|name| visible(&right.fields).contains(name)))
            }
        }
        let mut pairs = Vec::new();
        for name in &shared {
            let pair = [shared_column(&left.fields, name, "left")?, shared_column(&right.fields, name, "right")?];
            let equal =
                operator::binary(Binary::Equal, left.fields[pair[0]].value(), right.fields[pair[1]].value(), &self.cx)?
                    .expr;
            condition = plan::all_of(condition.into_iter().chain([equal]).collect());
            self.found.columns_read.extend([left.fields[pair[0]].column.clone(), right.fields[pair[1]].column.clone()]);
            pairs.push(pair);
        }
        let rows = self.join(left.plan, right.plan, kind, condition)?;
        match kind {
            JoinType::LeftSemi | JoinType::LeftAnti => {
                // As in every join, the columns of USING come first.
                left.fields
                    .sort_by_key(|field| shared.iter().position(|name| *name == field.name).unwrap_or(usize::MAX));
                return Ok(Bound::new(rows, left.fields));
            }
            JoinType::RightSemi | JoinType::RightAnti => return Ok(Bound::new(rows, right.fields)),
            _ => {}
        }
        let (mut merged, mut computed) = (Vec::new(), Vec::new());
        for [on_left, on_right] in pairs {
            let (on_left, on_right) = (&mut left.fields[on_left], &mut right.fields[on_right]);
            (on_left.reach, on_right.reach) = (Reach::Qualified, Reach::Qualified);
            let mut sides = cast::unify(vec![on_left.value(), on_right.value()], "JOIN/USING", &self.cx)?;
            let value = match kind {
                JoinType::Full => scalar::call("coalesce", sides, &self.cx)?,
                JoinType::Right => sides.swap_remove(1),
                _ => sides.swap_remove(0),
            };
            let column = value.expr.try_as_col().map(|column| column.name.clone()).unwrap_or_else(|| {
                let column = self.fresh(on_left.name.as_str());
                computed.push(value.expr.alias(&column));
                column
            });
            self.merged_columns
                .push(MergedColumn { column: plan::column(&column), sides: [on_left.expr(), on_right.expr()] });
            merged.push(Field { is_folded: on_left.is_folded, ..Field::new(on_left.name.clone(), value.ty, column) });
        }
        Ok(Bound::new(plan::extend(rows, computed)?, [merged, left.fields, right.fields].concat()))
    }

    /// `right` may refer to `left`, and the condition may hold subqueries.
    pub(super) fn join(
        &mut self,
        mut left: LogicalPlan,
        mut right: LogicalPlan,
        kind: JoinType,
        condition: Option<Expr>,
    ) -> Result<LogicalPlan> {
        if decorrelate::refers_to(&right, &left) {
            return self.lateral_join(left, right, kind, condition);
        }
        let (nested, mut conditions): (Vec<_>, Vec<_>) =
            condition.into_iter().flat_map(split_conjunction_owned).partition(subquery::occurs_in);
        conditions.iter().try_for_each(|condition| self.note_parameters(condition))?;
        if kind == JoinType::Inner {
            return self.filter(plan::join(left, right, kind, conditions)?, plan::all_of(nested));
        }
        let reads = |expr: &Expr, side: &LogicalPlan| {
            expr.column_refs()
                .into_iter()
                .chain(&decorrelate::outer_columns_in(expr))
                .any(|column| plan::has_column(side, column))
        };
        let needs_both = |condition: &Expr| {
            subquery::parts_of(condition).iter().any(|part| reads(part, &left) && reads(part, &right))
        };
        if nested.iter().any(needs_both) {
            return self.row_by_row_join(left, right, kind, plan::all_of([conditions, nested].concat()));
        }
        // Each subquery is computed on the side that it reads.
        for mut condition in nested {
            for (name, part) in self.extract(std::slice::from_mut(&mut condition), "subquery", subquery::is_one)? {
                let side = if reads(&part, &right) { &mut right } else { &mut left };
                let (rows, part) = self.lower(std::mem::take(side), vec![part.alias(name)])?;
                *side = plan::extend(rows, part)?;
            }
            conditions.push(condition);
        }
        plan::join(left, right, kind, conditions)
    }

    /// For a condition with a subquery that reads both sides, which only a lateral join can evaluate.
    fn row_by_row_join(
        &mut self,
        left: LogicalPlan,
        right: LogicalPlan,
        kind: JoinType,
        condition: Option<Expr>,
    ) -> Result<LogicalPlan> {
        match kind {
            JoinType::Right | JoinType::RightSemi | JoinType::RightAnti => {
                self.lateral_join(right, left, kind.swap(), condition)
            }
            JoinType::Full => {
                let nulls = left
                    .schema()
                    .fields()
                    .iter()
                    .map(|field| Ok(lit(ScalarValue::try_new_null(field.data_type())?).alias(field.name())));
                let (nulls, kept) = (nulls.collect::<Result<Vec<_>>>()?, plan::columns_of(&right));
                let all = [plan::columns_of(&left), kept.clone()].concat();
                let matched = plan::project(
                    self.lateral_join(left.clone(), right.clone(), JoinType::Left, condition.clone())?,
                    all,
                )?;
                let unmatched = plan::project(
                    self.lateral_join(right, left, JoinType::LeftAnti, condition)?,
                    [nulls, kept].concat(),
                )?;
                plan::union(vec![matched, unmatched])
            }
            _ => self.lateral_join(left, right, kind, condition),
        }
    }

    fn lateral_join(
        &mut self,
        left: LogicalPlan,
        right: LogicalPlan,
        kind: JoinType,
        condition: Option<Expr>,
    ) -> Result<LogicalPlan> {
        if !matches!(kind, JoinType::Inner | JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti) {
            return Err(Error::new(
                SqlState::FEATURE_NOT_SUPPORTED,
                "the right side of a RIGHT or FULL join cannot refer to its left side",
            ));
        }
        if kind == JoinType::Inner
            && let Some(grafted) = decorrelate::graft(&right, &left)?
        {
            return self.filter(grafted, condition);
        }
        let condition = condition.map(|condition| decorrelate::as_seen_from_inside(condition, &left)).transpose()?;
        let right = self.filter(right, condition)?;
        if let Some((rows, conditions)) = self.pull_up(&right, &left)? {
            return plan::join(left, rows, kind, conditions);
        }
        match kind {
            JoinType::Inner => Apply::plan(left, right, None),
            JoinType::Left => Apply::plan(left, plan::join(plan::single_row(), right, kind, Vec::new())?, None),
            _ => self.filter(left, Some(subquery::exists(right, kind == JoinType::LeftAnti))),
        }
    }
}

/// The constraint is None for a join that takes none.
fn kind_of(operator: &JoinOperator) -> Result<(JoinType, Option<&JoinConstraint>)> {
    Ok(match operator {
        JoinOperator::Join(on) | JoinOperator::Inner(on) => (JoinType::Inner, Some(on)),
        JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (JoinType::Left, Some(on)),
        JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (JoinType::Right, Some(on)),
        JoinOperator::FullOuter(on) => (JoinType::Full, Some(on)),
        JoinOperator::Semi(on) | JoinOperator::LeftSemi(on) => (JoinType::LeftSemi, Some(on)),
        JoinOperator::Anti(on) | JoinOperator::LeftAnti(on) => (JoinType::LeftAnti, Some(on)),
        JoinOperator::RightSemi(on) => (JoinType::RightSemi, Some(on)),
        JoinOperator::RightAnti(on) => (JoinType::RightAnti, Some(on)),
        JoinOperator::CrossJoin(JoinConstraint::None) | JoinOperator::CrossApply => (JoinType::Inner, None),
        JoinOperator::OuterApply => (JoinType::Left, None),
        JoinOperator::CrossJoin(on) => (JoinType::Inner, Some(on)),
        _ => return Err(Error::unsupported("this kind of join")),
    })
}

fn shared_column(fields: &[Field], name: &Name, side: &str) -> Result<usize> {
    let mut found =
        (0..fields.len()).filter(|index| fields[*index].reach == Reach::Everywhere && fields[*index].name == *name);
    match (found.next(), found.next()) {
        (Some(index), None) => Ok(index),
        (None, _) => Err(Error::new(
            SqlState::UNDEFINED_COLUMN,
            format!("column \"{name}\" specified in USING clause does not exist in {side} table"),
        )),
        _ => Err(Error::new(
            SqlState::AMBIGUOUS_COLUMN,
            format!("common column name \"{name}\" appears more than once in {side} table"),
        )),
    }
}
