//! Settles a table's columns from what is declared, hinted, expected and found, which count in that order.

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use super::format::Format;
use super::infer::{self, position_of};
use super::options::{NewColumns, Options};
use super::survey::{Depth, Findings, Source};
use super::{Columns, FolderColumn, raw};

/// The declared columns that the files themselves hold. Folders take their types from the rest.
pub(super) fn declared(
    schema: Option<&[(String, Type)]>,
    folders: &mut [FolderColumn],
    expected: &[(String, Type)],
    options: &Options,
) -> Option<Columns> {
    for column in folders.iter_mut() {
        let fixed = [schema.unwrap_or_default(), options.hints.as_slice(), expected];
        if let Some(ty) = fixed.into_iter().find_map(|columns| type_in(columns, &column.name)) {
            column.ty = ty.clone();
        }
    }
    schema.map(|schema| in_files(schema, folders, options))
}

/// The columns of anything but Parquet, and the survey if every value went into it.
pub(super) async fn of(
    source: &Arc<Source>,
    expected: &[(String, Type)],
    folders: &[FolderColumn],
) -> Result<(Columns, Option<Findings>)> {
    let options = &source.options;
    if matches!(source.format, Format::Text | Format::Binary) {
        return Ok((raw::columns(source)?, None));
    }
    if let Some(declared) = &source.declared {
        return Ok((declared.clone(), None));
    }
    let depth = if options.infer_types || source.format == Format::Json { Depth::Values } else { Depth::Names };
    let findings = Findings::of(Arc::clone(source), depth).await?;
    let mut columns = Columns::new();
    for (name, found) in &findings.columns {
        let ty = match (type_in(&options.hints, name), type_in(expected, name)) {
            (Some(hinted), _) => hinted.clone(),
            (None, Some(fixed)) => widened(fixed, found),
            (None, None) if !admits(name, expected, options)? => continue,
            (None, None) if options.infer_types => infer::settle(found.clone()),
            (None, None) => Type::Text,
        };
        columns.push((name.clone(), ty));
    }
    if columns.is_empty() {
        columns = in_files(expected, folders, options);
    }
    for (name, ty) in in_files(&options.hints, folders, options) {
        if position_of(&columns, &name).is_none() {
            columns.push((name, ty));
        }
    }
    Ok((columns, (depth == Depth::Values).then_some(findings)))
}

pub(super) fn type_in<'a>(columns: &'a [(String, Type)], name: &str) -> Option<&'a Type> {
    position_of(columns, name).map(|position| &columns[position].1)
}

/// Whether the table takes a column that was not expected.
pub(super) fn admits(name: &str, expected: &[(String, Type)], options: &Options) -> Result<bool> {
    match options.new_columns {
        _ if expected.is_empty() => Ok(true),
        NewColumns::Add => Ok(true),
        NewColumns::Omit => Ok(false),
        NewColumns::Fail => {
            Err(Error::new(SqlState::UNDEFINED_COLUMN, format!("the files have a new column \"{name}\""))
                .with_hint("Name it in schemaHints, or give schemaEvolutionMode => 'addNewColumns'."))
        }
    }
}

pub(super) fn unmerged(name: &str) -> Error {
    Error::new(SqlState::BAD_COPY_FILE_FORMAT, format!("column \"{name}\" is not in the first file"))
        .with_hint("Give mergeSchema => true to read the columns of all files.")
}

/// Leaves out the columns that the reader adds.
fn in_files(columns: &[(String, Type)], folders: &[FolderColumn], options: &Options) -> Columns {
    let added: Vec<_> =
        folders.iter().map(|column| &column.name).chain(&options.rescued).map(|name| Name::new(name)).collect();
    columns.iter().filter(|(name, _)| added.iter().all(|added| !added.is(name))).cloned().collect()
}

/// The `fixed` type, with the fields that its structs have gained.
fn widened(fixed: &Type, found: &Type) -> Type {
    match (fixed, found) {
        (Type::Array(element), Type::Array(found)) => Type::array(widened(element, found)),
        (Type::Struct(fields), Type::Struct(found)) => {
            let mut fields = fields.clone();
            for (name, ty) in found {
                match position_of(&fields, name) {
                    Some(position) => fields[position].1 = widened(&fields[position].1, ty),
                    None => fields.push((name.clone(), infer::settle(ty.clone()))),
                }
            }
            Type::Struct(fields)
        }
        _ => fixed.clone(),
    }
}
