//! `MERGE WITH SCHEMA EVOLUTION`: the target gains the columns and fields that the statement takes from its source.

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_delta::{Change, Definition, Operation, Snapshot, fit_by_name};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, array_function};

use super::super::scope::{Field, Reach};
use crate::parse::ast::{MergeAction, MergeClause, name_of};
use crate::statement::definition::add_column;
use crate::table::Table;

/// Whether a clause takes this column from the source.
pub(super) fn is_taken(name: &Name, clauses: &[MergeClause]) -> bool {
    clauses.iter().any(|clause| match &clause.action {
        MergeAction::UpdateAll | MergeAction::InsertAll => true,
        MergeAction::Update(assignments) => {
            assignments.iter().flat_map(|one| &one.columns).any(|column| column.last() == *name)
        }
        MergeAction::Insert { columns, .. } => columns.iter().any(|column| name_of(column) == *name),
        MergeAction::Delete | MergeAction::Nothing => false,
    })
}

/// The table with its new definition, and the change that gives it that. None if nothing is new.
pub(super) fn evolved(
    table: &Table,
    source: &[Field],
    takes: impl Fn(&Name) -> bool,
) -> Result<Option<(Arc<Table>, Arc<Change>)>> {
    let mut definition = table.definition().clone();
    let taken = source.iter().filter(|field| field.reach == Reach::Everywhere);
    for field in taken.filter(|field| takes(&field.name)) {
        let declared = field.ty.storable().into();
        match table.column(&field.name) {
            Err(_) => add_column(&mut definition, field.name.as_str(), &declared, false)?,
            Ok(index) => {
                let mut offered = Definition::new(Vec::new());
                add_column(&mut offered, field.name.as_str(), &declared, false)?;
                let is_plain = table.columns[index].ty == table.columns[index].stored;
                definition.columns[index].absorb(&offered.columns[0], is_plain && table.widens_in_place(index));
            }
        }
    }
    if definition == *table.definition() {
        return Ok(None);
    }
    let change = Arc::new(Change::define(Some(&table.snapshot), definition, Operation::named("MERGE"))?);
    let snapshot = Snapshot::overlay(table.location(), Some(&table.snapshot), std::slice::from_ref(&change));
    Ok(Some((Table::new(table.relation.clone(), snapshot.ok_or_else(|| Error::internal("a table is gone"))?)?, change)))
}

/// A value whose structs have their fields in the order of `target`, for a cast that goes by position.
/// Fields that it lacks are NULL if `may_lack`.
pub(super) fn with_fields_of(value: Typed, target: &Type, may_lack: bool) -> Result<Typed> {
    let mismatch =
        || Error::new(SqlState::DATATYPE_MISMATCH, format!("cannot assign {} to {target} by name", value.ty));
    let ty = aligned(&value.ty, target, may_lack).ok_or_else(mismatch)?;
    if ty == value.ty {
        return Ok(value);
    }
    let shape = ty.arrow();
    Ok(array_function("fields_by_name", ty, move |args, _| fit_by_name(&args[0], &shape)).call(vec![value.expr]))
}

fn aligned(given: &Type, target: &Type, may_lack: bool) -> Option<Type> {
    Some(match (given, target) {
        (Type::Struct(own), Type::Struct(wanted)) => {
            let field = |(name, ty): &(String, Type)| match own.iter().find(|(other, _)| Name::new(name).is(other)) {
                Some((_, own)) => Some((name.clone(), aligned(own, ty, may_lack)?)),
                None => may_lack.then(|| (name.clone(), ty.clone())),
            };
            let is_wanted = |(name, _): &(String, Type)| wanted.iter().any(|(other, _)| Name::new(name).is(other));
            Type::Struct(wanted.iter().map(field).collect::<Option<_>>().filter(|_| own.iter().all(is_wanted))?)
        }
        (Type::Array(own), Type::Array(wanted)) => Type::array(aligned(own, wanted, may_lack)?),
        (Type::Map(key, own), Type::Map(_, wanted)) => {
            Type::Map(key.clone(), Box::new(aligned(own, wanted, may_lack)?))
        }
        _ => given.clone(),
    })
}
