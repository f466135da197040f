//! Parquet files. Their footers give the columns, and the scan of Delta tables reads the rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use futures::{StreamExt, stream};
use lakewire_delta::{Location, ScanTable};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::common_type;
use lakewire_functions::{Context, Dialect, Type, Zone};

use super::infer::position_of;
use super::listing::File;
use super::{Columns, FileTable, arrow_fields, located};

const FOOTERS_AT_ONCE: usize = 16;
/// The magic number at both ends, and the footer's length.
const SMALLEST_FILE: u64 = 12;

pub(super) async fn open(
    folder: &Location,
    files: Vec<File>,
    declared: Option<&[(String, Type)]>,
    zone: Zone,
) -> Result<FileTable> {
    let cx = Context { dialect: Dialect::Postgres, zone, now: 0 };
    let footers: Vec<_> = files.iter().cloned().map(footer).collect();
    let mut footers = stream::iter(footers).buffered(FOOTERS_AT_ONCE);
    let mut stored = Columns::new();
    while let Some((location, columns)) = footers.next().await {
        columns
            .and_then(|columns| merge(&mut stored, columns, &cx))
            .map_err(|error| located(&error, &format!("file \"{location}\"")))?;
    }
    let (columns, scanned) = match declared {
        Some(declared) => {
            let scanned = declared.iter().map(|(name, ty)| as_stored(name, ty, &stored, &cx));
            (declared.to_vec(), scanned.collect::<Result<Columns>>()?)
        }
        None => {
            let columns: Columns = stored.into_iter().map(|(name, ty)| (name, ty.or_text())).collect();
            (columns.clone(), columns)
        }
    };
    let schema = Arc::new(Schema::new(arrow_fields(&scanned)));
    let table = ScanTable::of_parquet(folder, schema, files.into_iter().map(|file| file.meta).collect());
    Ok(FileTable { folders: Vec::new(), files: Arc::default(), columns, provider: Arc::new(table) })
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
