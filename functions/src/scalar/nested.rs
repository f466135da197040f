//! Reaching into arrays, maps and structs, and making structs.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray, StructArray, UInt64Array};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{is_null, nullif, take};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use lakewire_error::{Error, Result, SqlState};

use super::array::comparator;
use super::array_types::{check_close, typed_or_void, written_type};
use super::evaluate::constant_text;
use super::rows::{at_least_zero, count};
use crate::cast::{Coercion, cast, try_cast};
use crate::column::span;
use crate::overload::Param::{self, Any, Int, Map};
use crate::overload::{Call, Overload, function};
use crate::portable::{Step, noting};
use crate::text::{list_array, map_array};
use crate::{Context, Type, Typed, array_function};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("element_at try_element_at", &[Param::Array, Int], |call| element(call, from_either_end)),
    function("element_at try_element_at", &[Map, Any], value_at),
    function("get", &[Param::Array, Int], |call| element(call, |index, _| Ok(index))),
    function("slice", &[Param::Array, Int, Int], spark_slice),
    function("named_struct", &[Any, Any], named_struct).variadic(),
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
    let _noting = noting(Step::Subscript, [&value, &index], cx);
    match (&value.ty, index.as_text()) {
        (Type::Catalog(_), _) if value.ty.counted_from_zero().is_some() => {
            element(Call::new("vector_subscript", vec![value.plain(), as_index(index, cx)?], cx), |index, _| Ok(index))
        }
        // A name is an array of "char".
        (&Type::NAME, _) => Call::new("name_subscript", vec![value, as_index(index, cx)?], cx)
            .rows(Type::INTERNAL_CHAR, |row| Ok(row.text(0).chars().nth(at_least_zero(row.int(1))).map(String::from))),
        (Type::Array(element), Some(name))
            if cx.is_spark() && matches!(**element, Type::Struct(_)) && name.parse::<i64>().is_err() =>
        {
            field(value, name)
        }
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
    let _noting = noting(Step::Slice { has_from: from.is_some() }, [&value].into_iter().chain(&from).chain(&to), cx);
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

/// `value.name`. Of an array of structs it is an array of that field, and of a map the value for that key.
pub fn field(value: Typed, name: &str) -> Result<Typed> {
    let _noting = noting(Step::Field(name.to_owned()), [&value], &Context::PLAIN);
    let (record, levels) = value.ty.innermost();
    let fields = match record {
        Type::Struct(fields) if levels <= 1 => fields,
        Type::Map(key, part) if levels == 0 && key.is_text() => {
            let key = name.to_owned();
            let kernel = array_function("map_member", part.as_ref().clone(), move |arrays, rows| {
                let keys: ArrayRef = Arc::new(StringViewArray::from(vec![key.as_str(); rows]));
                values_for(&[Arc::clone(&arrays[0]), keys])
            });
            return Ok(void_as_null(kernel.keyed(name).call(vec![value.expr])));
        }
        _ => {
            let message =
                format!("column notation .{name} applied to type {}, which is not a composite type", value.ty);
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
    };
    let alike = || fields.iter().position(|field| field.0.to_lowercase() == name.to_lowercase());
    let Some(position) = fields.iter().position(|field| field.0 == name).or_else(alike) else {
        return Err(Error::new(
            SqlState::UNDEFINED_COLUMN,
            format!("column \"{name}\" not found in data type {record}"),
        ));
    };
    let ty = fields[position].1.clone();
    let kernel = if levels == 0 {
        array_function(format!("field_{position}"), ty, move |arrays, _| column_of(&arrays[0], position))
    } else {
        array_function(format!("fields_{position}"), Type::array(ty), move |arrays, _| {
            let lists = arrays[0].as_list::<i32>();
            list_array(lists.offsets().clone(), column_of(lists.values(), position)?, lists.nulls())
        })
    };
    Ok(void_as_null(kernel.call(vec![value.expr])))
}

fn column_of(records: &ArrayRef, position: usize) -> Result<ArrayRef> {
    // The fields of a NULL struct may hold anything.
    let column = Arc::clone(records.as_struct().column(position));
    Ok(if records.null_count() == 0 { column } else { nullif(column.as_ref(), &is_null(records.as_ref())?)? })
}

/// A part that has no type, such as an element of `array(NULL)`, can only be NULL.
pub(super) fn void_as_null(part: Typed) -> Typed {
    if part.ty == Type::Unknown { Typed::null(Type::Unknown) } else { part }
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
    let picked = call.arrays(*element, move |arrays, _| {
        let (lists, positions) = (arrays[0].as_list::<i32>(), arrays[1].as_primitive::<Int64Type>());
        pick_values(arrays, lists.values(), lists.value_offsets(), |row, mut range| {
            let index = locate(positions.value(row), count(range.len()))?;
            Ok(usize::try_from(index).ok().and_then(|index| range.nth(index)))
        })
    });
    picked.map(void_as_null)
}

/// Unlike a subscript, which is cast to the type of the keys, Spark's `element_at` widens either side.
fn value_at(mut call: Call) -> Result<Typed> {
    let Type::Map(key, value) = call.ty(0) else { return Err(call.undefined()) };
    check_close(&call, &key, written_type(&call.args[1]))?;
    if key.is_integer() && call.ty(1).is_number() && !call.ty(1).is_integer() {
        call.args[0] = cast(call.arg(0), &Type::Map(call.ty(1).into(), value), Coercion::Implicit, &call.cx)?;
    }
    look_up(call)
}

fn look_up(mut call: Call) -> Result<Typed> {
    let Type::Map(key, value) = call.ty(0) else { return Err(call.undefined()) };
    let are_integers = key.is_integer() && call.args[1].ty.is_integer();
    call.args[1] = match (are_integers, call.cx.is_spark()) {
        _ if *key == Type::Unknown => return Ok(Typed::null(*value)),
        // A number that is too large for the keys is not among them.
        (true, true) if *key != call.args[1].ty => try_cast(call.arg(1), &key, &call.cx)?,
        (true, _) | (_, true) => cast(call.arg(1), &key, Coercion::Assignment, &call.cx)?,
        (false, false) => cast(call.arg(1), &key, Coercion::Implicit, &call.cx)?,
    };
    call.arrays(*value, |arrays, _| values_for(arrays)).map(void_as_null)
}

/// The arguments are maps and keys.
fn values_for(arrays: &[ArrayRef]) -> Result<ArrayRef> {
    let maps = arrays[0].as_map();
    let compare = comparator(&arrays[1], maps.keys())?;
    pick_values(arrays, maps.values(), maps.value_offsets(), |row, mut range| {
        Ok(range.find(|entry| compare(row, *entry).is_eq()))
    })
}

/// The first, third, fifth argument and so on, and the others.
pub(super) fn pairs(call: &Call) -> Result<(Vec<Typed>, Vec<Typed>)> {
    if !call.args.len().is_multiple_of(2) {
        return Err(Error::invalid_parameter("argument list must have even number of elements"));
    }
    Ok(call.args.chunks_exact(2).map(|pair| (pair[0].clone(), pair[1].clone())).unzip())
}

fn named_struct(call: Call) -> Result<Typed> {
    let (names, values) = pairs(&call)?;
    let values = values.into_iter().map(|value| typed_or_void(value, &call.cx)).collect::<Result<Vec<_>>>()?;
    let fields =
        names.iter().zip(&values).map(|(name, value)| Ok((constant_text(name, "a field's name")?, value.ty.clone())));
    let returns = Type::Struct(fields.collect::<Result<_>>()?);
    let DataType::Struct(fields) = returns.arrow() else { return Err(call.undefined()) };
    Call { args: values, ..call }.arrays(returns, move |arrays, _| {
        Ok(Arc::new(StructArray::try_new(fields.clone(), arrays.to_vec(), None)?) as ArrayRef)
    })
}

/// Maps whose keys are not NULL and differ within each.
pub(crate) fn checked_map(
    offsets: OffsetBuffer<i32>,
    keys: ArrayRef,
    values: ArrayRef,
    nulls: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    if keys.null_count() > 0 {
        return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "a map's key must not be null"));
    }
    let (compare, mut entries) = (comparator(&keys, &keys)?, Vec::<usize>::new());
    for row in (0..offsets.len() - 1).filter(|row| nulls.is_none_or(|nulls| nulls.is_valid(*row))) {
        entries.clear();
        entries.extend(span(&offsets, row));
        entries.sort_unstable_by(|left, right| compare(*left, *right));
        if entries.windows(2).any(|pair| compare(pair[0], pair[1]).is_eq()) {
            return Err(Error::new(SqlState::UNIQUE_VIOLATION, "a map's keys must differ"));
        }
    }
    map_array(offsets, keys, values, nulls)
}
