//! Parquet files. Their footers give the columns, and the scan of Delta tables reads the rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::TableProvider;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use futures::{StreamExt, stream};
use lakewire_delta::{Location, ScanTable};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::common_type;
use lakewire_functions::{Context, Dialect, Type};

use super::columns::{admits, type_in, unmerged};
use super::infer::position_of;
use super::survey::Source;
use super::{Columns, File, arrow_fields, located};

const FOOTERS_AT_ONCE: usize = 16;
/// The magic number at both ends, and the footer's length.
const SMALLEST_FILE: u64 = 12;

pub(super) async fn open(
    folder: &Location,
    source: &Source,
    expected: &[(String, Type)],
) -> Result<(Columns, Arc<dyn TableProvider>)> {
    let cx = Context { dialect: Dialect::Postgres, zone: source.zone, now: 0 };
    let footers: Vec<_> = source.files.iter().cloned().map(footer).collect();
    let mut footers = stream::iter(footers).buffered(FOOTERS_AT_ONCE);
    let mut stored = Columns::new();
    while let Some((location, columns)) = footers.next().await {
        let (known, at_file) = (stored.len(), |error: Error| located(&error, &format!("file \"{location}\"")));
        columns.and_then(|columns| merge(&mut stored, columns, &cx)).map_err(at_file)?;
        if !source.options.merges && source.declared.is_none() && (1..stored.len()).contains(&known) {
            return Err(at_file(unmerged(&stored[known].0)));
        }
    }
    let columns = match &source.declared {
        Some(declared) => declared.clone(),
        None => undeclared(&stored, expected, source, &cx)?,
    };
    let scanned = columns.iter().map(|(name, ty)| as_stored(name, ty, &stored, &cx)).collect::<Result<Columns>>()?;
    let schema = Arc::new(Schema::new(arrow_fields(&scanned)));
    let table = ScanTable::of_parquet(folder, schema, source.files.iter().map(|file| file.meta.clone()).collect());
    Ok((columns, Arc::new(table)))
}

/// A column has its expected type where the scan can widen it to that. Otherwise whoever expects it must cast it.
fn undeclared(
    stored: &[(String, Type)],
    expected: &[(String, Type)],
    source: &Source,
    cx: &Context,
) -> Result<Columns> {
    let mut columns = Columns::new();
    for (name, ty) in stored {
        let ty = match (type_in(&source.options.hints, name), type_in(expected, name)) {
            (Some(hinted), _) => hinted.clone(),
            (None, Some(fixed)) if wider(ty, fixed, cx).as_ref() == Some(fixed) => fixed.clone(),
            (None, None) if !admits(name, expected, &source.options)? => continue,
            _ => ty.or_text(),
        };
        columns.push((name.clone(), ty));
    }
    Ok(columns)
}

async fn footer(file: File) -> (Location, Result<Columns>) {
    let columns = stored_columns(&file).await;
    (file.location, columns)
}

async fn stored_columns(file: &File) -> Result<Columns> {
    if file.meta.size < SMALLEST_FILE {
        return Err(Error::new(SqlState::DATA_CORRUPTED, "file is too short to be Parquet"));
    }
    let schema = DFParquetMetadata::new(file.location.store().as_ref(), &file.meta).fetch_schema().await?;
    let columns = schema.fields().iter().map(|field| {
        // Writers give a column that holds only NULLs no type, and another file may know better.
        let ty = if field.data_type().is_null() { Type::Unknown } else { Type::from_arrow(field.data_type())? };
        Ok((field.name().clone(), ty))
    });
    columns.collect()
}

fn merge(stored: &mut Columns, columns: Columns, cx: &Context) -> Result<()> {
    for (name, ty) in columns {
        let Some(position) = position_of(stored, &name) else {
            stored.push((name, ty));
            continue;
        };
        let (known_name, known) = &mut stored[position];
        if *known_name != name {
            return Err(Error::unsupported(format!("reading Parquet columns \"{known_name}\" and \"{name}\" as one"))
                .with_hint("Read the files separately, and join them with UNION ALL."));
        }
        *known = wider(known, &ty, cx).ok_or_else(|| {
            Error::new(
                SqlState::DATATYPE_MISMATCH,
                format!("column \"{name}\" is {ty} here, but {known} in another file"),
            )
        })?;
    }
    Ok(())
}

/// The type to which Arrow's cast, which the scan uses, takes both without changing a value's meaning.
fn wider(left: &Type, right: &Type, cx: &Context) -> Option<Type> {
    match (left, right) {
        _ if left == right => Some(left.clone()),
        (Type::Unknown, known) | (known, Type::Unknown) => Some(known.clone()),
        _ if !left.is_number() || !right.is_number() => None,
        _ if left.is_float() || right.is_float() => Some(Type::Float8),
        _ => common_type(&[left, right], "Parquet", cx).ok(),
    }
}

/// A declared column under the spelling that the files have, which is what the scan matches.
fn as_stored(name: &str, ty: &Type, stored: &[(String, Type)], cx: &Context) -> Result<(String, Type)> {
    let Some(position) = position_of(stored, name) else { return Ok((name.to_owned(), ty.clone())) };
    let (stored_name, stored_type) = &stored[position];
    if wider(stored_type, ty, cx).is_none_or(|wider| wider != *ty) {
        return Err(Error::unsupported(format!("reading Parquet column \"{name}\" of type {stored_type} as {ty}"))
            .with_hint("Declare the type that the files have, and cast the column in the query."));
    }
    Ok((stored_name.clone(), ty.clone()))
}
