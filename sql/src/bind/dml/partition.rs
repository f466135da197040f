//! `INSERT ... PARTITION (...)`, and overwriting only some partitions.

use datafusion::logical_expr::{Expr, JoinType, LogicalPlan};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Typed;
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::operator::{self, Binary};
use sqlparser::ast::{self, Ident, Query};

use super::super::query::refuse;
use super::super::scope::{Field, Scope};
use super::super::stored::Scanned;
use super::super::{Binder, plan};
use super::{Edit, Target};
use crate::parse::ast::{Insert, name_of, position_of};
use crate::table::Table;

/// Columns by index, with their values.
type Fixed = [(usize, Typed)];

impl Binder<'_> {
    pub(super) fn fixed_partitions(
        &mut self,
        table: &Table,
        partition: &[(Ident, Option<ast::Expr>)],
    ) -> Result<Vec<(usize, Typed)>> {
        let mut fixed = Vec::new();
        for (name, value) in partition {
            let index = table.column(&name_of(name)).map_err(|error| error.at(position_of(name)))?;
            if !table.definition().is_partition(&table.definition().columns[index]) {
                let message = format!("table \"{}\" is not partitioned by column \"{}\"", table.name, name.value);
                return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message).at(position_of(name)));
            }
            if let Some(value) = value {
                let value = self.expr(&Scope::plain(&[], "PARTITION"), value)?;
                fixed.push((index, cast(value, &table.columns[index].ty, Coercion::Explicit, &self.cx)?));
            }
        }
        Ok(fixed)
    }

    /// The new rows, where the query gives the columns that are not fixed.
    pub(super) fn beside_partitions(
        &mut self,
        table: &Table,
        query: &Query,
        insert: &Insert,
        fixed: &Fixed,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let rows = self.query(query)?;
        let name_at = |index: usize| Ident::new(table.columns[index].name.as_str());
        let mut names: Vec<_> = if insert.by_name {
            rows.fields.iter().map(|field| Ident::new(field.name.as_str())).collect()
        } else if insert.columns.is_empty() {
            (0..table.columns.len()).filter(|index| fixed.iter().all(|(own, _)| own != index)).map(name_at).collect()
        } else {
            insert.columns.clone()
        };
        names.extend(fixed.iter().map(|(index, _)| name_at(*index)));
        let values: Vec<_> =
            rows.fields.iter().map(Field::loose_value).chain(fixed.iter().map(|(_, value)| value.clone())).collect();
        let columns = self.insert_columns(table, &names, values.len())?;
        Ok((rows.plan, self.row_from(table, &columns, values, insert.overriding)?))
    }

    /// Deletes the partitions with the fixed values or, if `is_dynamic`, just those that get a new row.
    pub(super) fn replacing_partitions(
        &mut self,
        target: Target,
        new: Edit,
        fixed: &Fixed,
        is_dynamic: bool,
    ) -> Result<Edit> {
        let Scanned { bound: old, row } = self.scan_target(target, None)?;
        let is_same = |(index, value): &(usize, Typed)| {
            let op = if value.is_null() { Binary::NotDistinct } else { Binary::Equal };
            Ok(operator::binary(op, old.fields[*index].value(), value.clone(), &self.cx)?.expr)
        };
        let mut doomed = plan::filter(old.plan.clone(), fixed.iter().map(is_same).collect::<Result<_>>()?)?;
        if is_dynamic {
            // The query runs twice: for its partitions, and for its rows.
            refuse([(
                crate::optimize::is_volatile(&new.input)?,
                "a dynamic overwrite from a query with random values",
            )])?;
            let added = self.new_row(target.table, new.input.clone(), new.values.clone())?;
            let added = self.generate(target.table, added)?;
            let mut keys = Vec::new();
            for name in &target.table.definition().partition_columns {
                let index = target.table.column(&Name::new(name))?;
                keys.push((old.fields[index].expr(), added.fields[index].expr()));
            }
            doomed = plan::join_on_keys(doomed, added.plan, JoinType::LeftSemi, keys, true)?;
        }
        self.replacing(target, new, doomed, row)
    }
}
