//! Arrays as sets. Elements keep the order in which they first occur, and NULL is an element like any other.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use lakewire_error::Result;

use super::array::canonical;
use super::array_order::ordered;
use super::array_types::{check_close, unified};
use super::rows::element_type;
use super::selection::{Selection, items, places};
use crate::overload::Param::{self, Any};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("array_distinct", &[Param::Array], |call| union(ordered(call)?)),
    function("array_union", &[Any, Any], |call| union(paired(call)?)),
    function("array_intersect", &[Any, Any], |call| sift(paired(call)?, true)),
    function("array_except", &[Any, Any], |call| sift(paired(call)?, false)),
    function("arrays_overlap", &[Any, Any], |call| overlap(paired(call)?)),
];

fn paired(call: Call) -> Result<Call> {
    if let (Ok(left), Ok(right)) = (element_type(&call.args[0].ty), element_type(&call.args[1].ty)) {
        check_close(&call, left, right)?;
    }
    ordered(unified(call)?)
}

/// For each array its elements as bytes, which are equal where the elements are.
fn encoded(arrays: &[ArrayRef]) -> Result<Vec<Rows>> {
    let converter = RowConverter::new(vec![SortField::new(items(&arrays[0]).data_type().clone())])?;
    arrays.iter().map(|array| Ok(converter.convert_columns(&[canonical(items(array))])?)).collect()
}

fn union(call: Call) -> Result<Typed> {
    let returns = call.ty(0);
    call.arrays(returns, |arrays, _| {
        let (keys, mut seen) = (encoded(arrays)?, HashSet::new());
        let distinct = Selection::strict(arrays, |row, picks| {
            seen.clear();
            for (side, array) in arrays.iter().enumerate() {
                let fresh = places(array, row).filter(|place| seen.insert(keys[side].row(*place)));
                picks.extend(fresh.map(|place| (side, place)));
            }
            Ok(())
        })?;
        distinct.lists(&arrays.iter().map(items).collect::<Vec<_>>())
    })
}

/// The distinct elements of the first array that the second has too, or that it lacks.
fn sift(call: Call, keeps_shared: bool) -> Result<Typed> {
    let returns = call.ty(0);
    call.arrays(returns, move |arrays, _| {
        let (keys, mut others) = (encoded(arrays)?, HashSet::new());
        let kept = Selection::strict(arrays, |row, picks| {
            others.clear();
            others.extend(places(&arrays[1], row).map(|place| keys[1].row(place)));
            for place in places(&arrays[0], row) {
                let key = keys[0].row(place);
                if if keeps_shared { others.remove(&key) } else { others.insert(key) } {
                    picks.push((0, place));
                }
            }
            Ok(())
        })?;
        kept.lists(&[items(&arrays[0])])
    })
}

/// NULL if nothing is shared, unless a NULL element might be.
fn overlap(call: Call) -> Result<Typed> {
    call.arrays(Type::Bool, |arrays, rows| {
        let keys = encoded(arrays)?;
        let answers = (0..rows).map(|row| {
            if arrays.iter().any(|array| array.is_null(row)) {
                return None;
            }
            let (left, right) = (places(&arrays[0], row), places(&arrays[1], row));
            let present = left.clone().filter(|place| items(&arrays[0]).is_valid(*place));
            let held: HashSet<_> = present.map(|place| keys[0].row(place)).collect();
            if right.clone().any(|place| held.contains(&keys[1].row(place))) {
                return Some(true);
            }
            let has_null = arrays.iter().any(|array| places(array, row).any(|place| items(array).is_null(place)));
            (!has_null || left.is_empty() || right.is_empty()).then_some(false)
        });
        Ok(Arc::new(answers.collect::<BooleanArray>()) as ArrayRef)
    })
}
