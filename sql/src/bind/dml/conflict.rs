//! `INSERT ... ON CONFLICT`.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, lit};
use lakewire_catalog::Name;
use lakewire_delta::{Repeats, RowAction};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, array_function};
use sqlparser::ast;

use super::super::scope::{Bound, Field, Scope};
use super::super::stored::Scanned;
use super::super::{Binder, plan};
use super::update::updated;
use super::{Edit, Effects, Target, action, affects_twice};
use crate::parse::ast::{Arbiter, Assignment, OnConflict, position_of};
use crate::table::Key;

const COMMAND: &str = "ON CONFLICT DO UPDATE";

impl Binder<'_> {
    pub(super) fn on_conflict(&mut self, target: Target, edit: Edit, on_conflict: &OnConflict) -> Result<Edit> {
        let Edit { input, values, effects, .. } = edit;
        let proposed = self.new_row(target.table, input, values)?;
        let mut proposed = self.generate(target.table, proposed)?;
        // As in PostgreSQL, a proposed row must pass the checks even if it then meets a conflict.
        let checked = self.checked(target.table, &proposed.fields, action(RowAction::Insert))?;
        let order = self.fresh("order");
        proposed.plan = plan::number_rows(
            plan::filter(proposed.plan, vec![checked.eq(action(RowAction::Insert))])?,
            Vec::new(),
            Vec::new(),
            &order,
        )?;
        target.qualify(&mut proposed);
        let keys = self.arbiters(target, &on_conflict.arbiter, &proposed.fields)?;
        proposed.qualify(None, Name::new("excluded"), Vec::new());
        match (&on_conflict.update, keys.first()) {
            (Some((assignments, filter)), Some(key)) => {
                self.upsert(target, proposed, key, assignments, filter.as_ref(), effects)
            }
            _ => {
                let values = proposed.fields.iter().map(Field::expr).collect();
                Ok(super::insert::appending(self.without_conflicts(target, proposed, &keys, &order)?, values, effects))
            }
        }
    }

    fn arbiters(&mut self, target: Target, arbiter: &Arbiter, row: &[Field]) -> Result<Vec<Key>> {
        let keys = target.table.enforced_keys()?;
        let (parts, predicate) = match arbiter {
            Arbiter::AnyKey => return Ok(keys),
            Arbiter::Constraint(name) => {
                let message =
                    format!("constraint \"{}\" for table \"{}\" does not exist", name.value, target.table.name);
                let key = keys.into_iter().find(|key| !key.is_index() && key.name.is(&name.value));
                return key
                    .map(|key| vec![key])
                    .ok_or_else(|| Error::new(SqlState::UNDEFINED_OBJECT, message).at(position_of(name)));
            }
            Arbiter::Key { parts, predicate } => (parts, predicate),
        };
        let scope = Scope::plain(row, "ON CONFLICT");
        let parts = parts.iter().map(|part| Ok(self.typed_expr(&scope, part)?.expr)).collect::<Result<Vec<_>>>()?;
        let predicate = predicate.as_ref().map(|predicate| self.condition(&scope, predicate)).transpose()?;
        let stated: Vec<_> = predicate.iter().flat_map(split_conjunction).collect();
        let mut matching = Vec::new();
        for key in keys {
            let found = self.key_values(&key, row)?;
            let same_parts = found.parts.iter().all(|part| parts.contains(&part.expr))
                && parts.iter().all(|part| found.parts.iter().any(|own| own.expr == *part));
            if same_parts && found.predicate.iter().flat_map(split_conjunction).all(|needed| stated.contains(&needed)) {
                matching.push(key);
            }
        }
        if matching.is_empty() {
            return Err(Error::new(
                SqlState::INVALID_COLUMN_REFERENCE,
                "there is no unique constraint matching the ON CONFLICT specification",
            ));
        }
        Ok(matching)
    }

    /// Joins the proposed rows with the stored rows that have the same key.
    fn meet(&mut self, proposed: &Bound, old: &Bound, key: &Key, kind: JoinType) -> Result<LogicalPlan> {
        let (ours, theirs) = (self.key_values(key, &proposed.fields)?, self.key_values(key, &old.fields)?);
        let stored = plan::filter(old.plan.clone(), theirs.predicate.clone().into_iter().collect())?;
        plan::join(proposed.plan.clone(), stored, kind, ours.equals(&theirs).chain(ours.predicate.clone()).collect())
    }

    /// Adds a column that says whether a proposed row has the key of an earlier one.
    fn mark_repeats(
        &mut self,
        rows: LogicalPlan,
        row: &[Field],
        key: &Key,
        order: Option<&str>,
    ) -> Result<(LogicalPlan, Expr)> {
        let (values, number) = (self.key_values(key, row)?, self.fresh("number"));
        let applies = values.applies().is_true();
        let partition = values.parts.into_iter().map(|part| part.expr).chain([applies.clone()]).collect();
        let rows = plan::number_rows(
            rows,
            partition,
            order.iter().map(|order| plan::column(order).sort(true, false)).collect(),
            &number,
        )?;
        Ok((rows, applies.and(plan::column(&number).gt(lit(1_u64)))))
    }

    fn without_conflicts(
        &mut self,
        target: Target,
        mut proposed: Bound,
        keys: &[Key],
        order: &str,
    ) -> Result<LogicalPlan> {
        for key in keys {
            let old = self.scan_target(target, None)?.bound;
            proposed.plan = self.meet(&proposed, &old, key, JoinType::LeftAnti)?;
        }
        keys.iter().try_fold(proposed.plan, |rows, key| {
            let (rows, is_repeat) = self.mark_repeats(rows, &proposed.fields, key, Some(order))?;
            plan::filter(rows, vec![!is_repeat])
        })
    }

    fn upsert(
        &mut self,
        target: Target,
        mut proposed: Bound,
        key: &Key,
        assignments: &[Assignment],
        filter: Option<&ast::Expr>,
        effects: Effects,
    ) -> Result<Edit> {
        let Scanned { bound: old, row } = self.scan_target(target, None)?;
        let is_repeat;
        (proposed.plan, is_repeat) = self.mark_repeats(proposed.plan, &proposed.fields, key, None)?;
        let joined = self.meet(&proposed, &old, key, JoinType::Left)?;
        let both = [old.fields.as_slice(), &proposed.fields].concat();
        let scope = Scope::plain(&both, COMMAND);
        let is_new = row.position.clone().is_null();
        let meant = plan::case(vec![(is_new.clone(), action(RowAction::Insert))], action(RowAction::Update));
        let joined = self.check_old_rows(target, joined, &old.fields, &meant)?;
        let filter = filter.map(|filter| self.condition(&scope, filter)).transpose()?;
        let input = self.filter(joined, filter.map(|filter| plan::case(vec![(is_new.clone(), lit(true))], filter)))?;

        let changed = updated(&old.fields, proposed.fields.len(), &self.assignments(target, &scope, assignments)?);
        let values = proposed
            .fields
            .iter()
            .zip(changed)
            .map(|(new, changed)| plan::case(vec![(is_new.clone(), new.expr())], changed))
            .collect();
        let error = affects_twice(COMMAND).with_hint(
            "Ensure that no rows proposed for insertion within the same command have duplicate constrained values.",
        );
        let repeats = Repeats::Fail(error.clone());
        let guard = array_function("check_repeats", Type::Int1, move |args, _| {
            if args[1].as_boolean().true_count() > 0 { Err(error.clone()) } else { Ok(Arc::clone(&args[0])) }
        });
        let action = guard.call(vec![meant, is_new.and(is_repeat)]).expr;
        Ok(Edit { input, values, action, stored: row, others: Vec::new(), effects: Effects { repeats, ..effects } })
    }
}
