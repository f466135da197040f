//! Reaching into arrays, maps and structs, and making the last two.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, MapArray, StructArray, UInt64Array};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{is_null, nullif, take};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::functions_nested::{map_keys::map_keys_udf, map_values::map_values_udf};
use lakewire_error::{Error, Result, SqlState};

use super::array::{by_row, comparator};
use super::rows::{at_least_zero, count};
use crate::cast::{Coercion, cast, unify};
use crate::overload::Param::{self, Any, Int, Map};
use crate::overload::{Call, Overload, function};
use crate::{Context, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("element_at try_element_at", &[Param::Array, Int], |call| element(call, from_either_end)),
    function("element_at try_element_at", &[Map, Any], look_up),
    function("get", &[Param::Array, Int], |call| element(call, |index, _| Ok(index))),
    function("slice", &[Param::Array, Int, Int], spark_slice),
    function("named_struct", &[Any, Any], named_struct).variadic(),
    function("map", &[Any, Any], map).variadic(),
    function("map_keys map_values", &[Map], keys_or_values),
    function("size cardinality", &[Map], |call| {
        let keys = super::call("map_keys", call.args, &call.cx)?;
        super::call("size", vec![keys], &call.cx)
    }),
];

fn not_subscriptable(ty: &Type) -> Error {
    let message = format!("cannot subscript type {} because it does not support subscripting", ty.base_name());
    Error::new(SqlState::DATATYPE_MISMATCH, message)
}

fn as_index(index: Typed, cx: &Context) -> Result<Typed> {
    let index = Int.accept(index, cx)?;
    index.ok_or_else(|| Error::new(SqlState::DATATYPE_MISMATCH, "array subscript must have type integer"))
}

/// `value[index]`.
pub fn subscript(value: Typed, index: Typed, cx: &Context) -> Result<Typed> {
    match (&value.ty, index.as_text()) {
        (Type::Catalog(_), _) if value.ty.counted_from_zero().is_some() => {
            element(Call::new("vector_subscript", vec![value.plain(), as_index(index, cx)?], cx), |index, _| Ok(index))
        }
        // A name is an array of "char".
        (&Type::NAME, _) => Call::new("name_subscript", vec![value, as_index(index, cx)?], cx)
            .rows(Type::INTERNAL_CHAR, |row| Ok(row.text(0).chars().nth(at_least_zero(row.int(1))).map(String::from))),
        (Type::Array(_), _) => {
            let first = i64::from(!cx.is_spark());
            let call = Call::new("subscript", vec![value, as_index(index, cx)?], cx);
            element(call, move |index, _| Ok(index.saturating_sub(first)))
        }
        (Type::Map(..), _) => look_up(Call::new("subscript", vec![value, index], cx)),
        (Type::Jsonb, _) => super::call("json_get", vec![value, index], cx),
        (Type::Struct(_), Some(name)) => field(value, name),
        (other, _) => Err(not_subscriptable(other)),
    }
}

/// `value[from:to]`, with both ends included.
pub fn slice(value: Typed, from: Option<Typed>, to: Option<Typed>, cx: &Context) -> Result<Typed> {
    let (name, shift) =
        if value.ty.counted_from_zero().is_some() { ("vector_range", 1) } else { ("subscript_range", 0) };
    let value = value.vector_as_array();
    let ty = value.ty.clone();
    if !matches!(ty, Type::Array(_)) {
        return Err(not_subscriptable(&ty));
    }
    if cx.is_spark() {
        return Err(
            Error::unsupported("an array slice in the Spark dialect").with_hint("Use slice(array, start, length).")
        );
    }
    let bound = |given: Option<Typed>, open: i64| given.map_or(Ok(Typed::int8(open)), |index| as_index(index, cx));
    Call::new(name, vec![value, bound(from, 0)?, bound(to, i64::MAX)?], cx).rows(ty, move |row| {
        Ok(part(&row.elements(0), row.int(1).saturating_add(shift - 1), row.int(2).saturating_add(shift)))
    })
}

/// `value.name`.
pub fn field(value: Typed, name: &str) -> Result<Typed> {
    let Type::Struct(fields) = &value.ty else {
        let message = format!("column notation .{name} applied to type {}, which is not a composite type", value.ty);
        return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
    };
    let Some(position) = fields.iter().position(|field| field.0.to_lowercase() == name.to_lowercase()) else {
        return Err(Error::new(
            SqlState::UNDEFINED_COLUMN,
            format!("column \"{name}\" not found in data type {}", value.ty),
        ));
    };
    let kernel = crate::array_function(format!("field_{position}"), fields[position].1.clone(), move |arrays, _| {
        // The fields of a NULL struct may hold anything.
        let column = Arc::clone(arrays[0].as_struct().column(position));
        Ok(if arrays[0].null_count() == 0 { column } else { nullif(column.as_ref(), &is_null(arrays[0].as_ref())?)? })
    });
    Ok(kernel.call(vec![value.expr]))
}

/// The elements from `start` up to `end`, counted from 0.
fn part(elements: &ArrayRef, start: i64, end: i64) -> ArrayRef {
    let end = at_least_zero(end).min(elements.len());
    let start = at_least_zero(start).min(end);
    elements.slice(start, end - start)
}

/// Spark's positions, which count from 1 or back from -1, as an index from 0.
fn from_either_end(position: i64, length: i64) -> Result<i64> {
    match position {
        0 => Err(Error::invalid_parameter("array position must not be zero")),
        1.. => Ok(position - 1),
        _ => Ok(length + position),
    }
}

fn spark_slice(call: Call) -> Result<Typed> {
    let ty = call.ty(0);
    call.rows(ty, |row| {
        let elements = row.elements(0);
        let start = from_either_end(row.int(1), count(elements.len()))?;
        if row.int(2) < 0 {
            return Err(Error::invalid_parameter("slice length must not be negative"));
        }
        Ok(part(&elements, start, if start < 0 { 0 } else { start.saturating_add(row.int(2)) }))
    })
}

/// For each row with no NULL argument, the one of `values` that `pick` chooses from that row's range.
fn pick_values(
    arrays: &[ArrayRef],
    values: &ArrayRef,
    offsets: &[i32],
    pick: impl Fn(usize, Range<usize>) -> Result<Option<usize>>,
) -> Result<ArrayRef> {
    let mut picks = Vec::with_capacity(offsets.len());
    for (row, ends) in offsets.windows(2).enumerate() {
        let has_null = arrays.iter().any(|array| array.is_null(row));
        let picked = if has_null { None } else { pick(row, ends[0] as usize..ends[1] as usize)? };
        picks.push(picked.map(|index| index as u64));
    }
    Ok(take(values.as_ref(), &UInt64Array::from(picks), None)?)
}

/// `locate` turns the second argument and the array's length into an index from 0. Past either end is NULL.
fn element(call: Call, locate: impl Fn(i64, i64) -> Result<i64> + Send + Sync + 'static) -> Result<Typed> {
    let Type::Array(element) = call.ty(0) else { return Err(call.undefined()) };
    call.arrays(*element, move |arrays, _| {
        let (lists, positions) = (arrays[0].as_list::<i32>(), arrays[1].as_primitive::<Int64Type>());
        pick_values(arrays, lists.values(), lists.value_offsets(), |row, mut range| {
            let index = locate(positions.value(row), count(range.len()))?;
            Ok(usize::try_from(index).ok().and_then(|index| range.nth(index)))
        })
    })
}

fn look_up(mut call: Call) -> Result<Typed> {
    let Type::Map(key, value) = call.ty(0) else { return Err(call.undefined()) };
    let how = if key.is_integer() && call.args[1].ty.is_integer() { Coercion::Assignment } else { Coercion::Implicit };
    call.args[1] = cast(call.arg(1), &key, how, &call.cx)?;
    call.arrays(*value, |arrays, _| {
        let maps = arrays[0].as_map();
        let compare = comparator(&arrays[1], maps.keys())?;
        pick_values(arrays, maps.values(), maps.value_offsets(), |row, mut range| {
            Ok(range.find(|entry| compare(row, *entry).is_eq()))
        })
    })
}

fn keys_or_values(call: Call) -> Result<Typed> {
    match (call.ty(0), call.name) {
        (Type::Map(key, _), "map_keys") => call.library(map_keys_udf(), Type::Array(key)),
        (Type::Map(_, value), _) => call.library(map_values_udf(), Type::Array(value)),
        _ => Err(call.undefined()),
    }
}

/// The first, third, fifth argument and so on, and the others.
pub(super) fn pairs(call: &Call) -> Result<(Vec<Typed>, Vec<Typed>)> {
    if !call.args.len().is_multiple_of(2) {
        return Err(Error::invalid_parameter("argument list must have even number of elements"));
    }
    Ok(call.args.chunks_exact(2).map(|pair| (pair[0].clone(), pair[1].clone())).unzip())
}

fn named_struct(call: Call) -> Result<Typed> {
    let call = call.unknown_as_text()?;
    let (names, values) = pairs(&call)?;
    let fields = names.iter().zip(&values).map(|(name, value)| Some((name.as_text()?.to_owned(), value.ty.clone())));
    let fields = fields.collect::<Option<_>>();
    let returns = Type::Struct(fields.ok_or_else(|| Error::invalid_parameter("field names must be text constants"))?);
    let DataType::Struct(fields) = returns.arrow() else { return Err(call.undefined()) };
    Call { args: values, ..call }.arrays(returns, move |arrays, _| {
        Ok(Arc::new(StructArray::try_new(fields.clone(), arrays.to_vec(), None)?) as ArrayRef)
    })
}

fn map(call: Call) -> Result<Typed> {
    let (keys, values) = pairs(&call)?;
    let (keys, values) = (unify(keys, "map key", &call.cx)?, unify(values, "map value", &call.cx)?);
    let returns = Type::Map(Box::new(keys[0].ty.clone()), Box::new(values[0].ty.clone()));
    let DataType::Map(entry, _) = returns.arrow() else { return Err(call.undefined()) };
    let DataType::Struct(pair) = entry.data_type().clone() else { return Err(call.undefined()) };
    Call { args: [keys, values].concat(), ..call }.arrays(returns, move |arrays, rows| {
        let size = arrays.len() / 2;
        let (keys, values) = (by_row(&arrays[..size], rows)?, by_row(&arrays[size..], rows)?);
        if keys.null_count() > 0 {
            return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "a map's key must not be null"));
        }
        let compare = comparator(&keys, &keys)?;
        if (0..keys.len()).any(|key| (key - key % size..key).any(|earlier| compare(key, earlier).is_eq())) {
            return Err(Error::new(SqlState::UNIQUE_VIOLATION, "a map's keys must differ"));
        }
        let entries = StructArray::try_new(pair.clone(), vec![keys, values], None)?;
        let offsets = OffsetBuffer::from_lengths(std::iter::repeat_n(size, rows));
        Ok(Arc::new(MapArray::try_new(Arc::clone(&entry), offsets, entries, None, false)?) as ArrayRef)
    })
}
