//! Sorts arrays, and finds their least and greatest elements. NaN is above every number.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, DynComparator, UInt64Array, make_comparator};
use datafusion::arrow::compute::{SortOptions, take};
use lakewire_error::Result;

use super::array::{canonical, comparing};
use super::nested::void_as_null;
use super::rows::element_type;
use super::selection::{Selection, items, places};
use crate::overload::Param::{self, Bool};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("sort_array", &[Param::Array, Bool], |call| sort(ordered(call)?, false)).optional(1),
    function("array_sort", &[Param::Array], |call| sort(ordered(call)?, true)),
    function("array_min", &[Param::Array], |call| extreme(call, false)),
    function("array_max", &[Param::Array], |call| extreme(call, true)),
];

fn has_order(ty: &Type) -> bool {
    match ty {
        Type::Map(..) => false,
        Type::Array(element) => has_order(element),
        Type::Struct(fields) => fields.iter().all(|field| has_order(&field.1)),
        _ => true,
    }
}

pub(super) fn ordered(call: Call) -> Result<Call> {
    if has_order(&call.ty(0)) { comparing(call) } else { Err(call.undefined()) }
}

fn order(elements: &ArrayRef, nulls_first: bool) -> Result<DynComparator> {
    let keys = canonical(elements);
    Ok(make_comparator(keys.as_ref(), keys.as_ref(), SortOptions { descending: false, nulls_first })?)
}

/// Inside an element Spark always takes NULL as least, and PostgreSQL as greatest.
fn sort(call: Call, nulls_last: bool) -> Result<Typed> {
    let (returns, inner_nulls_first) = (call.ty(0), !nulls_last || call.cx.is_spark());
    call.arrays(returns, move |arrays, _| {
        let elements = items(&arrays[0]);
        let compare = order(elements, inner_nulls_first)?;
        let is_last = |place: usize| nulls_last && elements.is_null(place);
        let sorted = Selection::strict(arrays, |row, picks| {
            let start = picks.len();
            picks.extend(places(&arrays[0], row).map(|place| (0, place)));
            picks[start..].sort_by(|a, b| is_last(a.1).cmp(&is_last(b.1)).then_with(|| compare(a.1, b.1)));
            if arrays.get(1).is_some_and(|rising| !rising.as_boolean().value(row)) {
                picks[start..].reverse();
            }
            Ok(())
        })?;
        sorted.lists(&[elements])
    })
}

fn extreme(call: Call, is_greatest: bool) -> Result<Typed> {
    let returns = element_type(&call.ty(0))?.clone();
    let found = ordered(call)?.arrays(returns, move |arrays, rows| {
        let elements = items(&arrays[0]);
        let compare = order(elements, true)?;
        let picks = (0..rows).map(|row| {
            let present = places(&arrays[0], row).filter(|place| arrays[0].is_valid(row) && elements.is_valid(*place));
            let by_value = |a: &usize, b: &usize| compare(*a, *b);
            (if is_greatest { present.max_by(by_value) } else { present.min_by(by_value) }).map(|place| place as u64)
        });
        Ok(take(elements.as_ref(), &picks.collect::<UInt64Array>(), None)?)
    });
    found.map(void_as_null)
}
