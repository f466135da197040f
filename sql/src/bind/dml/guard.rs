//! Privileges and row policies for the table that a statement changes.

use std::ops::ControlFlow;

use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use lakewire_catalog::Name;
use lakewire_catalog::access::Privilege;
use lakewire_delta::{RowAction, ScanTable};
use lakewire_error::{Error, Result};
use sqlparser::ast::{self, Ident, visit_expressions};

use super::super::scope::{Field, Reach};
use super::super::stored::Scanned;
use super::super::{Binder, plan};
use super::{Target, action};
use crate::parse::ast::{Assignment, Dml, DmlAction, MergeAction, name_of};
use crate::table::Table;

/// Whether the statement may learn something of the rows that it changes, and must be able to select them.
pub(super) fn reads_target(dml: &Dml) -> bool {
    let names_a_column = |expr: &ast::Expr| {
        let is_column = |expr: &ast::Expr| matches!(expr, ast::Expr::Identifier(_) | ast::Expr::CompoundIdentifier(_));
        visit_expressions(expr, |expr| if is_column(expr) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            .is_break()
    };
    dml.returning.is_some()
        || match &dml.action {
            DmlAction::Insert(insert) => insert.on_conflict.as_ref().is_some_and(|conflict| conflict.update.is_some()),
            DmlAction::Update { assignments, from, filter } => {
                !from.is_empty() || assignments.iter().map(|one| &one.value).chain(filter).any(names_a_column)
            }
            DmlAction::Delete { using, filter } => !using.is_empty() || filter.iter().any(names_a_column),
            DmlAction::Merge { .. } => true,
        }
}

impl Binder<'_> {
    pub(super) fn permit_dml(&mut self, table: &Table, dml: &Dml) -> Result<()> {
        let Some(guard) = self.guard(table.relation.as_ref())? else { return Ok(()) };
        let all: Vec<_> = table.columns.iter().map(|column| column.name.clone()).collect();
        let inserts = |columns: &[Ident]| {
            let named: Vec<_> = columns.iter().map(name_of).collect();
            guard.require(Privilege::Insert, if named.is_empty() { &all } else { &named })
        };
        let updates = |assignments: &[Assignment]| {
            let named: Vec<Name> =
                assignments.iter().flat_map(|one| &one.columns).map(|column| column.last()).collect();
            guard.require(Privilege::Update, &named)
        };
        match &dml.action {
            DmlAction::Insert(insert) => {
                match insert.source.as_deref().map(|query| &*query.body) {
                    None => all
                        .iter()
                        .find_map(|column| guard.require(Privilege::Insert, [column]).ok())
                        .map_or_else(|| inserts(&[]), Ok),
                    _ if !insert.partition.is_empty() => inserts(&[]),
                    // Its columns are known once the query is bound.
                    _ if insert.by_name => Ok(()),
                    Some(ast::SetExpr::Values(values)) if insert.columns.is_empty() => {
                        guard.require(Privilege::Insert, all.iter().take(super::super::values::width_of(values)?))
                    }
                    _ => inserts(&insert.columns),
                }?;
                if insert.overwrite || insert.replace_where.is_some() {
                    guard.require(Privilege::Delete, [])?;
                    if guard.has_policies() && !self.env.is_refreshing {
                        return Err(Error::new(
                            lakewire_error::SqlState::INSUFFICIENT_PRIVILEGE,
                            format!("cannot overwrite table \"{}\", whose policies hide rows", table.name),
                        )
                        .with_hint("Use DELETE and INSERT in one transaction."));
                    }
                }
                insert
                    .on_conflict
                    .iter()
                    .flat_map(|conflict| &conflict.update)
                    .try_for_each(|(assignments, _)| updates(assignments))
            }
            DmlAction::Update { assignments, .. } => updates(assignments),
            DmlAction::Delete { .. } => guard.require(Privilege::Delete, []),
            DmlAction::Merge { clauses, evolves, .. } => {
                evolves.then(|| guard.require_ownership()).transpose()?;
                clauses.iter().try_for_each(|clause| match &clause.action {
                    MergeAction::Nothing => Ok(()),
                    MergeAction::Delete => guard.require(Privilege::Delete, []),
                    MergeAction::Update(assignments) => updates(assignments),
                    MergeAction::UpdateAll => guard.require(Privilege::Update, &all),
                    MergeAction::Insert { columns, .. } => inserts(columns),
                    MergeAction::InsertAll => inserts(&[]),
                })
            }
        }
    }

    /// A refresh writes all the rows of its own table.
    fn policy_guard(&mut self, target: Target) -> Result<Option<super::super::guard::Guard>> {
        Ok(self.guard(target.table.relation.as_ref())?.filter(|guard| guard.has_policies() && !self.env.is_refreshing))
    }

    /// The stored rows that the policies of `command` let through. With none, all of them.
    pub(super) fn scan_target(&mut self, target: Target, command: Option<Privilege>) -> Result<Scanned> {
        let mut scanned = self.scan(target.table, ScanTable::new(&target.table.snapshot)?)?;
        if let Some((guard, command)) = self.policy_guard(target)?.zip(command) {
            let selects = Some(Privilege::Select).filter(|select| target.is_read && command != *select);
            scanned.bound =
                self.policed(&guard, scanned.bound, &[command].into_iter().chain(selects).collect::<Vec<_>>())?;
        }
        if self.hide_columns(target, &scanned.bound.fields)? {
            // A file's path has the values of the partition columns.
            for field in scanned.bound.fields.iter_mut().filter(|field| field.reach == Reach::FileName) {
                field.reach = Reach::Qualified;
                self.found
                    .forbidden
                    .push((field.column.clone(), crate::authorize::denied("table", &target.table.name)));
            }
        }
        target.qualify(&mut scanned.bound);
        Ok(scanned)
    }

    /// Says whether any must not be read. What has been read of them so far was read by the table's own rules.
    pub(super) fn hide_columns(&mut self, target: Target, fields: &[Field]) -> Result<bool> {
        let Some(guard) = self.guard(target.table.relation.as_ref())? else { return Ok(false) };
        self.found.columns_read.retain(|column| fields.iter().all(|field| field.column != *column));
        Ok(!self.forbid_reading(&guard, fields).is_empty())
    }

    /// Fails for a row that `action` inserts or updates, unless the policies allow it.
    pub(super) fn check_new_rows(
        &mut self,
        target: Target,
        rows: LogicalPlan,
        new: &[Field],
        action: &Expr,
    ) -> Result<LogicalPlan> {
        self.check_rows(target, rows, new, action, true)
    }

    /// Fails for a stored row that `action` updates or deletes, unless the policies allow it.
    pub(super) fn check_old_rows(
        &mut self,
        target: Target,
        rows: LogicalPlan,
        old: &[Field],
        action: &Expr,
    ) -> Result<LogicalPlan> {
        self.check_rows(target, rows, old, action, false)
    }

    fn check_rows(
        &mut self,
        target: Target,
        rows: LogicalPlan,
        fields: &[Field],
        taken: &Expr,
        is_new: bool,
    ) -> Result<LogicalPlan> {
        let Some(guard) = self.policy_guard(target)? else { return Ok(rows) };
        let other =
            if is_new { (RowAction::Insert, Privilege::Insert) } else { (RowAction::Delete, Privilege::Delete) };
        let mut branches = Vec::new();
        for (kind, command) in [(RowAction::Update, Privilege::Update), other] {
            if taken.as_literal().is_none() || *taken == action(kind) {
                let commands: Vec<_> =
                    [command].into_iter().chain(target.is_read.then_some(Privilege::Select)).collect();
                branches
                    .push((taken.clone().eq(action(kind)), self.policy_condition(&guard, fields, &commands, is_new)?));
            }
        }
        let which = if is_new {
            "new row violates row-level security policy"
        } else {
            "target row violates row-level security policy (USING expression)"
        };
        self.all_passing(&guard, rows, plan::case(branches, lit(true)), which)
    }
}
