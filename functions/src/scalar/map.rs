//! Makes maps, and takes them apart. A map keeps its entries in the order in which they were given.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StructArray, UInt64Array, new_empty_array};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::array::by_row;
use super::array_types::unify_or_void;
use super::checked_map;
use super::evaluate::applied;
use super::nested::{pairs, subscript};
use super::rows::element_type;
use super::selection::{Selection, items, places};
use crate::cast::unify;
use crate::column::span;
use crate::overload::Param::{self, Any, Map, Text};
use crate::overload::{Call, Overload, function};
use crate::text::{list_array, map_array};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("map", &[Any], map).optional(1).variadic(),
    function("map_from_arrays", &[Param::Array, Param::Array], from_arrays),
    function("map_from_entries", &[Param::Array], from_entries),
    function("map_concat", &[Any], concatenate).optional(1).variadic(),
    function("str_to_map", &[Text, Text, Text], from_text).optional(2),
    function("map_keys map_values map_entries", &[Map], listed),
    function("map_contains_key", &[Map, Any], |call| {
        let keys = super::call("map_keys", vec![call.arg(0)], &call.cx)?;
        super::call("array_contains", vec![keys, call.arg(1)], &call.cx)
    }),
    function("size cardinality", &[Map], |call| {
        let keys = super::call("map_keys", call.args, &call.cx)?;
        super::call("size", vec![keys], &call.cx)
    }),
];

fn map_of(key: &Type, value: &Type) -> Type {
    Type::Map(Box::new(key.clone()), Box::new(value.clone()))
}

fn empty(part: &Type) -> Result<Typed> {
    let none = || new_empty_array(&part.arrow());
    let map = map_array(OffsetBuffer::from_lengths([0]), none(), none(), None)?;
    Ok(Typed::constant(ScalarValue::try_from_array(map.as_ref(), 0)?, map_of(part, part)))
}

fn map(call: Call) -> Result<Typed> {
    let (keys, values) = pairs(&call)?;
    if keys.is_empty() {
        return empty(&Type::Unknown);
    }
    let (keys, values) = (unify(keys, "map key", &call.cx)?, unify_or_void(values, "map value", &call.cx)?);
    if matches!(keys[0].ty, Type::Map(..)) {
        return Err(call.undefined());
    }
    let returns = map_of(&keys[0].ty, &values[0].ty);
    Call { args: [keys, values].concat(), ..call }.arrays(returns, |arrays, rows| {
        let size = arrays.len() / 2;
        let offsets = OffsetBuffer::from_lengths(std::iter::repeat_n(size, rows));
        checked_map(offsets, by_row(&arrays[..size], rows)?, by_row(&arrays[size..], rows)?, None)
    })
}

fn from_arrays(call: Call) -> Result<Typed> {
    let returns = map_of(element_type(&call.ty(0))?, element_type(&call.ty(1))?);
    call.arrays(returns, |arrays, _| {
        let used = |array: &ArrayRef| {
            Selection::strict(arrays, |row, picks| {
                if places(&arrays[0], row).len() != places(&arrays[1], row).len() {
                    return Err(Error::invalid_parameter("a map's keys and values must be arrays of one length"));
                }
                picks.extend(places(array, row).map(|place| (0, place)));
                Ok(())
            })
        };
        let (keys, values) = (used(&arrays[0])?, used(&arrays[1])?.values(&[items(&arrays[1])])?);
        checked_map(keys.offsets.clone(), keys.values(&[items(&arrays[0])])?, values, Some(&keys.nulls))
    })
}

/// A NULL entry makes the map NULL.
fn from_entries(call: Call) -> Result<Typed> {
    let returns = match element_type(&call.ty(0))? {
        Type::Struct(pair) if pair.len() == 2 => map_of(&pair[0].1, &pair[1].1),
        _ => return Err(call.undefined()),
    };
    call.arrays(returns, |arrays, rows| {
        let entries = items(&arrays[0]).as_struct();
        let used = Selection::new(rows, |row, picks| {
            picks.extend(places(&arrays[0], row).map(|place| (0, place)));
            Ok(arrays[0].is_valid(row) && places(&arrays[0], row).all(|place| entries.is_valid(place)))
        })?;
        let (keys, values) = (used.values(&[entries.column(0)])?, used.values(&[entries.column(1)])?);
        checked_map(used.offsets, keys, values, Some(&used.nulls))
    })
}

fn concatenate(call: Call) -> Result<Typed> {
    if call.args.is_empty() {
        return empty(&Type::Text);
    }
    if !call.args.iter().all(|arg| matches!(arg.ty, Type::Map(..))) {
        return Err(call.undefined());
    }
    let call = Call { args: unify(call.args.clone(), "map", &call.cx)?, ..call };
    let returns = call.ty(0);
    call.arrays(returns, |arrays, _| {
        let maps: Vec<_> = arrays.iter().map(|array| array.as_map()).collect();
        let all = Selection::strict(arrays, |row, picks| {
            for (source, map) in maps.iter().enumerate() {
                picks.extend(span(map.offsets(), row).map(|place| (source, place)));
            }
            Ok(())
        })?;
        let keys = all.values(&maps.iter().map(|map| map.keys()).collect::<Vec<_>>())?;
        let values = all.values(&maps.iter().map(|map| map.values()).collect::<Vec<_>>())?;
        checked_map(all.offsets, keys, values, Some(&all.nulls))
    })
}

/// Both delimiters are Java's patterns. A pair without the second has a NULL value.
fn from_text(call: Call) -> Result<Typed> {
    let cx = call.cx.as_spark();
    let delimiter = |position: usize, default: &str| call.args.get(position).cloned().unwrap_or(Typed::text(default));
    let texts = super::call("split", vec![call.arg(0), delimiter(1, ",")], &cx)?;
    let call = Call::new(call.name, vec![texts, delimiter(2, ":")], &cx);
    call.arrays(map_of(&Type::Text, &Type::Text), move |arrays, _| {
        let mut rows = Vec::new();
        let used = Selection::strict(arrays, |row, picks| {
            picks.extend(places(&arrays[0], row).map(|place| (0, place)));
            rows.resize(picks.len(), row as u64);
            Ok(())
        })?;
        let texts = used.values(&[items(&arrays[0])])?;
        let delimiters = take(arrays[1].as_ref(), &UInt64Array::from(rows), None)?;
        let halves = applied([(&texts, &Type::Text), (&delimiters, &Type::Text)], |[text, delimiter]| {
            super::call("split", vec![text, delimiter, Typed::int4(2)], &cx)
        })?;
        let half = |index: i32| {
            applied([(&halves, &Type::array(Type::Text))], |[halves]| subscript(halves, Typed::int4(index), &cx))
        };
        checked_map(used.offsets, half(0)?, half(1)?, Some(&used.nulls))
    })
}

fn listed(call: Call) -> Result<Typed> {
    let (Type::Map(key, value), name) = (call.ty(0), call.name) else { return Err(call.undefined()) };
    let element = match name {
        "map_keys" => *key,
        "map_values" => *value,
        _ => Type::Struct(vec![("key".to_owned(), *key), ("value".to_owned(), *value)]),
    };
    let arrow = element.arrow();
    call.arrays(Type::array(element), move |arrays, _| {
        let maps = arrays[0].as_map();
        let elements: ArrayRef = match (name, &arrow) {
            ("map_entries", DataType::Struct(pair)) => {
                Arc::new(StructArray::try_new(pair.clone(), maps.entries().columns().to_vec(), None)?)
            }
            ("map_keys", _) => Arc::clone(maps.keys()),
            _ => Arc::clone(maps.values()),
        };
        list_array(maps.offsets().clone(), elements, maps.nulls())
    })
}
