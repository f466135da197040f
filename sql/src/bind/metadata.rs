//! `_metadata`: the hidden column that describes the file of each row.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{
    ArrayRef, AsArray, Int64Array, StringViewArray, StructArray, TimestampMicrosecondArray,
};
use datafusion::arrow::datatypes::DataType;
use lakewire_catalog::Name;
use lakewire_delta::Snapshot;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, array_function};
use sqlparser::ast::Ident;

use super::scope::{Field, Reach};
use crate::parse::ast::name_of;
use crate::read::File;

const COLUMN: &str = "_metadata";

/// The files that a relation reads.
#[derive(Clone)]
pub(crate) enum Files {
    Raw(Arc<[File]>),
    Table(Arc<Snapshot>),
}

impl std::fmt::Debug for Files {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("files")
    }
}

impl Files {
    /// By path: the size, and the time of the last change in microseconds.
    fn facts(&self) -> Result<HashMap<String, (u64, Option<i64>)>> {
        match self {
            Self::Raw(files) => Ok(files
                .iter()
                .map(|file| {
                    (file.location.to_string(), (file.meta.size, Some(file.meta.last_modified.timestamp_micros())))
                })
                .collect()),
            Self::Table(snapshot) => snapshot
                .files()
                .iter()
                .map(|file| Ok((file.location(snapshot.location())?.to_string(), (file.size(), file.modified()))))
                .collect(),
        }
    }
}

/// The value of `_metadata` or `t._metadata` at the start of a name, and how many parts name it.
pub(super) fn metadata(fields: &[Field], parts: &[Ident]) -> Result<Option<(Typed, usize)>> {
    let names: Vec<Name> = parts.iter().map(name_of).collect();
    let Some(at) = names.iter().position(|name| name.is(COLUMN)) else { return Ok(None) };
    let mut found = fields.iter().filter_map(|field| match &field.reach {
        Reach::FileName if at == 0 || field.has_qualifier(&names[..at]) => Some((field, field.files.clone()?)),
        _ => None,
    });
    let Some((path, files)) = found.next() else { return Ok(None) };
    if found.next().is_some() {
        return Err(Error::new(SqlState::AMBIGUOUS_COLUMN, format!("column reference \"{COLUMN}\" is ambiguous")));
    }
    let members = [
        ("file_path", Type::Text),
        ("file_name", Type::Text),
        ("file_size", Type::Int8),
        ("file_modification_time", Type::TimestampTz),
    ];
    let ty = Type::Struct(members.map(|(name, ty)| (name.to_owned(), ty)).into());
    let DataType::Struct(members) = ty.arrow() else { return Ok(None) };
    let known = OnceLock::new();
    let kernel = array_function(COLUMN, ty, move |arrays, _| {
        let (paths, known) =
            (arrays[0].as_string_view(), known.get_or_init(|| files.facts()).as_ref().map_err(Error::clone)?);
        let facts: Vec<_> = paths.iter().map(|path| known.get(path?)).collect();
        let times: TimestampMicrosecondArray = facts.iter().map(|facts| (*facts)?.1).collect();
        let columns: Vec<ArrayRef> = vec![
            Arc::clone(&arrays[0]),
            Arc::new(paths.iter().map(|path| path?.rsplit('/').next()).collect::<StringViewArray>()),
            Arc::new(facts.iter().map(|facts| Some((*facts)?.0.cast_signed())).collect::<Int64Array>()),
            Arc::new(times.with_data_type(Type::TimestampTz.arrow())),
        ];
        Ok(Arc::new(StructArray::try_new(members.clone(), columns, arrays[0].nulls().cloned())?))
    });
    Ok(Some((kernel.keyed(&path.column).call(vec![path.expr()]), at + 1)))
}
