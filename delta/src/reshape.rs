//! Gives nested values another shape: from a file's to the table's, and back.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, MapArray, StructArray, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use lakewire_error::{Error, Result, SqlState};

use crate::variant;

/// How the fields of two structs are paired.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pairing {
    Position,
    /// As [`find`] does. A field that is not found is NULL.
    Identity,
}

/// By field id where both sides have one, else by name. As in Spark, case only matters between two candidates.
pub(crate) fn find(fields: &Fields, wanted: &Field) -> Option<usize> {
    let id_of = |field: &Field| field.metadata().get(PARQUET_FIELD_ID_META_KEY).cloned();
    let id = id_of(wanted);
    let first = |is_it: &dyn Fn(&Field) -> bool| fields.iter().position(|field| is_it(field));
    let is_free = |field: &Field| id.is_none() || id_of(field).is_none();
    first(&|field| id.is_some() && id_of(field) == id)
        .or_else(|| first(&|field| is_free(field) && field.name() == wanted.name()))
        .or_else(|| first(&|field| is_free(field) && field.name().to_lowercase() == wanted.name().to_lowercase()))
}

/// Values with the fields of `target`, which are found by name.
pub fn fit_by_name(values: &ArrayRef, target: &DataType) -> Result<ArrayRef> {
    reshape(values, target, Pairing::Identity)
}

pub(crate) fn reshape(values: &ArrayRef, target: &DataType, pairing: Pairing) -> Result<ArrayRef> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    Ok(match (values.data_type(), target) {
        (given, _) if given == target => Arc::clone(values),
        (DataType::Struct(_), _) if pairing == Pairing::Identity && variant::is_variant(target) => {
            variant::from_file(values)?
        }
        (DataType::Struct(given), DataType::Struct(fields)) => {
            let source = |index: usize, field: &Field| match pairing {
                Pairing::Position => Some(index),
                Pairing::Identity => find(given, field),
            };
            let column = |(index, field): (usize, &Arc<Field>)| match source(index, field) {
                Some(found) => reshape(values.as_struct().column(found), field.data_type(), pairing),
                None => Ok(new_null_array(field.data_type(), values.len())),
            };
            let (columns, nulls) =
                (fields.iter().enumerate().map(column).collect::<Result<_>>()?, values.nulls().cloned());
            Arc::new(
                StructArray::try_new_with_length(fields.clone(), columns, nulls, values.len()).map_err(holds_null)?,
            )
        }
        (DataType::List(_), DataType::List(element)) => {
            let (_, offsets, elements, nulls) = values.as_list::<i32>().clone().into_parts();
            let elements = reshape(&elements, element.data_type(), pairing)?;
            Arc::new(ListArray::try_new(Arc::clone(element), offsets, elements, nulls).map_err(holds_null)?)
        }
        (DataType::LargeList(element) | DataType::FixedSizeList(element, _), DataType::List(_)) => {
            reshape(&cast_with_options(values, &DataType::List(Arc::clone(element)), &strict)?, target, pairing)?
        }
        (DataType::Map(..), DataType::Map(entry, sorted)) => {
            let DataType::Struct(pair) = entry.data_type() else { return Err(Error::internal("a map has no pairs")) };
            let (_, offsets, entries, nulls, _) = values.as_map().clone().into_parts();
            let halves =
                entries.columns().iter().zip(pair).map(|(half, field)| reshape(half, field.data_type(), pairing));
            let entries =
                StructArray::try_new(pair.clone(), halves.collect::<Result<_>>()?, None).map_err(holds_null)?;
            Arc::new(MapArray::try_new(Arc::clone(entry), offsets, entries, nulls, *sorted)?)
        }
        _ => cast_with_options(values, target, &strict)?,
    })
}

/// The types and lengths are right by then, so only this can be wrong.
fn holds_null(_: datafusion::arrow::error::ArrowError) -> Error {
    Error::new(SqlState::NOT_NULL_VIOLATION, "null value inside a nested column violates not-null constraint")
}
