//! Spark's functions that lengthen, shorten, flatten and pair up arrays.

use std::iter::repeat_n;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::{Array, AsArray, StructArray, new_null_array};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::logical_expr::ColumnarValue;
use lakewire_error::{Error, Result};
use rand::seq::SliceRandom;

use super::array_types::{closely_aligned, typed_or_void};
use super::rows::{at_least_zero, element_type};
use super::selection::{Picks, Selection, check_room, items, places};
use crate::overload::Param::{self, Any, Int};
use crate::overload::{Call, Overload, function};
use crate::portable::{Step, noting};
use crate::text::list_array;
use crate::{Context, Kernel, Type, Typed};

const ARRAY: Param = Param::Array;

pub(super) const FUNCTIONS: &[Overload] = &[
    function("array_repeat", &[Any, Any], repeat),
    function("array_insert", &[ARRAY, Int, Any], insert),
    function("array_compact", &[ARRAY], compact),
    function("flatten", &[ARRAY], flatten),
    function("arrays_zip", &[ARRAY], |call| {
        let numbered = call.args.into_iter().enumerate().map(|(position, array)| (position.to_string(), array));
        zip_arrays(numbered.collect(), &call.cx)
    })
    .variadic(),
    function("shuffle", &[ARRAY], |call| Ok(shuffle(call.arg(0)))),
];

fn repeat(mut call: Call) -> Result<Typed> {
    if !call.ty(1).is_integer() && call.args[1].as_text().is_some() {
        return Err(call.undefined());
    }
    call.args[1] = Int.accept(call.arg(1), &call.cx)?.ok_or_else(|| call.undefined())?;
    call.args[0] = typed_or_void(call.arg(0), &call.cx)?;
    let returns = Type::array(call.ty(0));
    call.arrays(returns, |arrays, _| {
        let counts = arrays[1].as_primitive::<Int64Type>();
        let copies = Selection::strict(&arrays[1..], |row, picks| {
            let count = at_least_zero(counts.value(row));
            check_room(picks, count)?;
            picks.extend(repeat_n((0, row), count));
            Ok(())
        });
        copies?.lists(&[&arrays[0]])
    })
}

/// A negative position is the one that the new element has from the end. NULLs fill any gap.
fn insert(mut call: Call) -> Result<Typed> {
    call.args.swap(1, 2);
    let mut call = closely_aligned(call)?;
    call.args.swap(1, 2);
    let returns = call.ty(0);
    call.arrays(returns, |arrays, _| {
        let positions = arrays[1].as_primitive::<Int64Type>();
        let longer = Selection::strict(&arrays[..2], |row, picks| {
            let (position, start) = (positions.value(row), picks.len());
            let before = usize::try_from(position.unsigned_abs()).unwrap_or(usize::MAX).checked_sub(1);
            let before = before.ok_or_else(|| Error::invalid_parameter("array position must not be zero"))?;
            check_room(picks, before)?;
            let turn = |picks: &mut Picks| {
                if position < 0 {
                    picks[start..].reverse();
                }
            };
            picks.extend(places(&arrays[0], row).map(|place| (0, place)));
            turn(picks);
            picks.resize(picks.len().max(start + before), (2, 0));
            picks.insert(start + before, (1, row));
            turn(picks);
            Ok(())
        });
        longer?.lists(&[items(&arrays[0]), &arrays[2], &new_null_array(arrays[2].data_type(), 1)])
    })
}

fn compact(call: Call) -> Result<Typed> {
    let returns = call.ty(0);
    call.arrays(returns, |arrays, _| {
        let elements = items(&arrays[0]);
        let present = Selection::strict(arrays, |row, picks| {
            picks.extend(places(&arrays[0], row).filter(|place| elements.is_valid(*place)).map(|place| (0, place)));
            Ok(())
        });
        present?.lists(&[elements])
    })
}

/// A NULL among the arrays makes the result NULL.
fn flatten(call: Call) -> Result<Typed> {
    let returns = match element_type(&call.ty(0))? {
        inner @ Type::Array(_) => inner.clone(),
        _ => return Err(call.undefined()),
    };
    call.arrays(returns, |arrays, rows| {
        let (outer, inner) = (&arrays[0], items(&arrays[0]));
        let joined = Selection::new(rows, |row, picks| {
            picks.extend(places(outer, row).flat_map(|list| places(inner, list)).map(|place| (0, place)));
            Ok(outer.is_valid(row) && places(outer, row).all(|list| inner.is_valid(list)))
        });
        joined?.lists(&[items(inner)])
    })
}

/// `arrays_zip`, with a field's name for each array. Spark takes a column's name, or else the position from 0.
pub fn zip_arrays(named: Vec<(String, Typed)>, cx: &Context) -> Result<Typed> {
    let names = named.iter().map(|(name, _)| name.clone()).collect();
    let _noting = noting(Step::ZipArrays(names), named.iter().map(|(_, array)| array), cx);
    let fields = named.iter().map(|(name, array)| Ok((name.clone(), element_type(&array.ty)?.clone())));
    let record = Type::Struct(fields.collect::<Result<_>>()?);
    let call = Call::new("arrays_zip", named.into_iter().map(|(_, array)| array).collect(), cx);
    let DataType::Struct(fields) = record.arrow() else { return Err(call.undefined()) };
    call.arrays(Type::array(record), move |arrays, _| {
        let (mut columns, mut shape) = (Vec::with_capacity(arrays.len()), None);
        for array in arrays {
            let padded = Selection::strict(arrays, |row, picks| {
                let longest = arrays.iter().map(|other| places(other, row).len()).max().unwrap_or(0);
                picks.extend(places(array, row).map(|place| (0, place)).chain(std::iter::repeat((1, 0))).take(longest));
                Ok(())
            })?;
            columns.push(padded.values(&[items(array), &new_null_array(items(array).data_type(), 1)])?);
            shape = Some(padded);
        }
        let shape = shape.ok_or_else(|| Error::invalid_parameter("arrays_zip needs an array"))?;
        let records = StructArray::try_new(fields.clone(), columns, None)?;
        list_array(shape.offsets, Arc::new(records), Some(&shape.nulls))
    })
}

fn shuffle(array: Typed) -> Typed {
    /// Each call gets a number of its own, so that no two are taken for the same.
    static CALL_SITES: AtomicU64 = AtomicU64::new(0);
    let kernel = Kernel::new("shuffle", array.ty, |args, rows| {
        let arrays = [args[0].to_array(rows)?];
        let mut random = rand::rng();
        let shuffled = Selection::strict(&arrays, |row, picks| {
            let start = picks.len();
            picks.extend(places(&arrays[0], row).map(|place| (0, place)));
            picks[start..].shuffle(&mut random);
            Ok(())
        })?;
        Ok(ColumnarValue::Array(shuffled.lists(&[items(&arrays[0])])?))
    });
    kernel.keyed(CALL_SITES.fetch_add(1, Ordering::Relaxed)).volatile().call(vec![array.expr])
}
