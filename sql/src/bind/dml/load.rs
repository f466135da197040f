//! The write of a load or a refresh: a query's rows go to the table's columns of the same names.

use std::sync::Arc;

use lakewire_catalog::access::Privilege;
use lakewire_delta::Operation;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use sqlparser::ast::Ident;

use super::super::Binder;
use super::super::scope::Bound;
use super::evolve::{evolved, with_fields_of};
use super::insert::appending;
use super::{Effects, WritePlan};
use crate::table::Table;

pub(crate) struct Loading {
    pub operation: &'static str,
    pub overwrites: bool,
    /// The table gains the columns and fields that it lacks.
    pub evolves: bool,
    /// The user has chosen the table's types. Otherwise no value may lose anything to fit them.
    pub is_declared: bool,
}

impl Binder<'_> {
    pub(crate) fn load_rows(&mut self, table: &Arc<Table>, rows: Bound, loading: &Loading) -> Result<WritePlan> {
        table.snapshot.check_writable()?;
        let evolution = if loading.evolves { evolved(table, &rows.fields, |_| true)? } else { None };
        let table = evolution.as_ref().map_or(table, |(table, _)| table);
        let names: Vec<_> = rows.fields.iter().map(|field| Ident::new(field.name.as_str())).collect();
        if let Some(guard) = self.guard(table.relation.as_ref())? {
            guard.require(Privilege::Insert, rows.fields.iter().map(|field| &field.name))?;
            // That also forgets which files were loaded.
            loading.overwrites.then(|| guard.require(Privilege::Truncate, [])).transpose()?;
        }
        let columns = self.insert_columns(table, &names, names.len())?;
        let mut values = Vec::new();
        for (field, column) in rows.fields.iter().zip(columns.iter().map(|index| &table.columns[*index])) {
            let value = with_fields_of(field.loose_value(), &column.ty, true)?;
            if !loading.is_declared
                && value.ty.storable() != column.ty
                && cast(value.clone(), &column.ty, Coercion::Implicit, &self.cx).is_err()
            {
                let message =
                    format!("column \"{}\" is of type {} but the query now gives {}", column.name, column.ty, value.ty);
                return Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
                    .with_hint("Cast it, or load everything again with CREATE OR REPLACE or a full refresh."));
            }
            values.push(value);
        }
        let values = self.row_from(table, &columns, values, true)?;
        let operation =
            Operation::named(loading.operation).with("mode", if loading.overwrites { "Overwrite" } else { "Append" });
        let effects =
            Effects { overwrites: loading.overwrites, obeys_policies: true, ..Effects::new("SELECT", operation) };
        let write = self.unnamed(table, appending(rows.plan, values, effects))?;
        Ok(WritePlan { evolution: evolution.map(|(_, change)| change), ..write })
    }
}
