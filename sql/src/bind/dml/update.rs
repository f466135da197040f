//! `UPDATE` and `DELETE`.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::logical_expr::Expr;
use lakewire_catalog::access::Privilege;
use lakewire_delta::{Operation, RowAction};
use lakewire_error::{Error, Result};
use sqlparser::ast::{self, TableWithJoins};

use super::super::Binder;
use super::super::expr::members;
use super::super::scope::{Field, Scope};
use super::super::stored::Scanned;
use super::{Edit, Effects, Target, action};
use crate::parse::ast::{Assignment, TableName};

/// The old row with some columns replaced.
pub(super) fn updated(old: &[Field], width: usize, assigned: &BTreeMap<usize, Expr>) -> Vec<Expr> {
    (0..width).map(|index| assigned.get(&index).cloned().unwrap_or_else(|| old[index].expr())).collect()
}

impl Binder<'_> {
    pub(super) fn update(
        &mut self,
        target: Target,
        assignments: &[Assignment],
        from: &[TableWithJoins],
        filter: Option<&ast::Expr>,
    ) -> Result<Edit> {
        let (mut edit, fields) = self.chosen_rows(target, from, filter, "UPDATE")?;
        let assigned = self.assignments(target, &Scope::plain(&fields, "UPDATE"), assignments)?;
        edit.effects.assigned = Some(assigned.keys().copied().collect());
        Ok(Edit { values: updated(&fields, edit.values.len(), &assigned), action: action(RowAction::Update), ..edit })
    }

    pub(super) fn delete(
        &mut self,
        target: Target,
        using: &[TableWithJoins],
        filter: Option<&ast::Expr>,
    ) -> Result<Edit> {
        Ok(self.chosen_rows(target, using, filter, "DELETE")?.0)
    }

    /// An edit that deletes the rows that pass `filter`, and all the columns in scope. If the join gives a stored row
    /// several times, the sink takes the first.
    fn chosen_rows(
        &mut self,
        target: Target,
        others: &[TableWithJoins],
        filter: Option<&ast::Expr>,
        verb: &'static str,
    ) -> Result<(Edit, Vec<Field>)> {
        let Scanned { bound, row } =
            self.scan_target(target, Some(if verb == "UPDATE" { Privilege::Update } else { Privilege::Delete }))?;
        let (own, width) = (bound.fields.len(), target.table.columns.len());
        let all = self.cross_joined(bound, others)?;
        let input = self.filter_by(all.plan, &all.fields, filter, "WHERE")?;
        let operation = filter
            .into_iter()
            .fold(Operation::named(verb), |operation, filter| operation.with("predicate", filter.to_string()));
        let edit = Edit {
            input,
            values: updated(&all.fields, width, &BTreeMap::new()),
            action: action(RowAction::Delete),
            stored: row,
            others: all.fields[own..].to_vec(),
            effects: Effects { assigned: Some(BTreeSet::new()), ..Effects::new(verb, operation) },
        };
        Ok((edit, all.fields))
    }

    /// The new values, by column.
    pub(super) fn assignments(
        &mut self,
        target: Target,
        scope: &Scope,
        assignments: &[Assignment],
    ) -> Result<BTreeMap<usize, Expr>> {
        let (table, mut assigned) = (target.table, BTreeMap::new());
        for Assignment { columns, value } in assignments {
            let indexes = columns
                .iter()
                .map(|name| assigned_column(target, name).map_err(|error| error.at(name.position())))
                .collect::<Result<Vec<_>>>()?;
            let mismatch = || Error::syntax("number of columns does not match number of values");
            let values = match value {
                ast::Expr::Subquery(query) if indexes.len() > 1 => {
                    let values = Some(self.row_subquery(scope, query)?)
                        .filter(|values| values.len() == indexes.len())
                        .ok_or_else(mismatch)?;
                    indexes
                        .iter()
                        .zip(values)
                        .map(|(index, value)| self.given_value(table, *index, value, false))
                        .collect::<Result<Vec<_>>>()?
                }
                row => {
                    let values =
                        Some(members(row)?).filter(|values| values.len() == indexes.len()).ok_or_else(mismatch)?;
                    indexes
                        .iter()
                        .zip(values)
                        .map(|(index, value)| self.written_value(table, *index, scope, value, false))
                        .collect::<Result<_>>()?
                }
            };
            for (index, value) in indexes.into_iter().zip(values) {
                if assigned.insert(index, value).is_some() {
                    return Err(Error::syntax(format!(
                        "multiple assignments to same column \"{}\"",
                        table.columns[index].name
                    )));
                }
            }
        }
        Ok(assigned)
    }
}

/// Spark lets the table's name or alias stand before the column.
fn assigned_column(target: Target, name: &TableName) -> Result<usize> {
    match name.parts().as_slice() {
        [column] => target.table.column(column),
        [.., table, column] if target.is_called(table) => target.table.column(column),
        parts => {
            target.table.column(&parts[usize::from(target.is_called(&parts[0]))])?;
            Err(Error::unsupported("assigning to a field inside a column"))
        }
    }
}
