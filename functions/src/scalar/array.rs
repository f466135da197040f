//! Functions that make, measure, search and rearrange arrays. Every array starts at 1.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, DynComparator, make_comparator, new_empty_array,
};
use datafusion::arrow::compute::{SortOptions, concat, filter, interleave};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::functions_nested as library;
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};

use super::array_types::{aligned, closely_aligned, typed_array, unified, unify_or_void};
use super::rows::{Row, count, element_type, list_of};
use crate::operator::{Binary, binary, comparable};
use crate::overload::Param::{self, Any, Bool, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::portable::{Step, noting};
use crate::{Context, Type, Typed};

const ARRAY: Param = Param::Array;
const CONSTRUCTOR: &str = "array";

pub(super) const FUNCTIONS: &[Overload] = &[
    function(CONSTRUCTOR, &[Any], |call| make_array(call.args, &call.cx)).optional(1).variadic(),
    function("size array_size", &[ARRAY], size),
    function("cardinality", &[ARRAY], size).spark_only(),
    function("cardinality", &[ARRAY], |call| size(flat(call)?)).postgres_only(),
    function("array_length array_upper", &[ARRAY, Int], |call| flat(call)?.rows(Type::Int4, |row| Ok(length(row)))),
    function("array_lower", &[ARRAY, Int], |call| flat(call)?.rows(Type::Int4, |row| Ok(length(row).and(Some(1_i64))))),
    function("array_to_string array_join", &[ARRAY, Text, Text], join).optional(1),
    function("array_append", &[Any, Any], |call| append(call, false)),
    function("array_prepend", &[Any, Any], prepend),
    function("array_cat", &[Any, Any], |call| concatenate(call, false)),
    function("array_contains", &[ARRAY, Any], contains),
    function("array_position", &[ARRAY, Any], position),
    function("array_positions", &[ARRAY, Any], positions),
    function("array_replace", &[ARRAY, Any, Any], replace),
    function("array_ndims", &[ARRAY], |call| {
        flat(call)?.rows(Type::Int4, |row| Ok((!row.elements(0).is_empty()).then_some(1_i64)))
    }),
    function("array_dims", &[ARRAY], |call| {
        let bounds = |length: usize| (length > 0).then(|| format!("[1:{length}]"));
        flat(call)?.rows(Type::Text, move |row| Ok(bounds(row.elements(0).len())))
    }),
    function("array_remove", &[ARRAY, Any], remove),
    function("contains_all", &[Any, Any], |call| overlap(call, true)),
    function("overlaps_any", &[Any, Any], |call| overlap(call, false)),
    function("array_reverse reverse", &[ARRAY], |call| {
        let ty = call.ty(0);
        call.library(library::reverse::array_reverse_udf(), ty)
    }),
];

pub(super) const SET_RETURNING: &[Overload] = &[
    function("unnest", &[ARRAY], unnest),
    function("generate_subscripts", &[ARRAY, Int, Bool], |call| flat(call)?.rows(Type::array(Type::Int4), subscripts))
        .optional(1),
];

/// PostgreSQL's `unnest` goes through every dimension.
fn unnest(call: Call) -> Result<Typed> {
    let (element, name, cx) = (element_type(&call.ty(0))?.clone(), call.name, call.cx);
    if cx.is_spark() || !matches!(element, Type::Array(_)) {
        return Ok(call.arg(0));
    }
    let flattened = call.rows(element, |row| {
        let outer = row.elements(0);
        let outer = outer.as_list::<i32>();
        let parts: Vec<_> = std::iter::once(outer.values().slice(0, 0)).chain(outer.iter().flatten()).collect();
        Ok(concat(&parts.iter().map(Arc::as_ref).collect::<Vec<_>>())?)
    })?;
    unnest(Call::new(name, vec![flattened], &cx))
}

fn subscripts(row: Row<'_>) -> Result<Vec<i64>> {
    let rising = 1..=length(row).unwrap_or(0);
    Ok(if row.arity() > 2 && row.boolean(2) { rising.rev().collect() } else { rising.collect() })
}

/// `ARRAY[...]`. With no elements it is a `text[]`. In the Spark dialect its elements then have no type, as Spark's
/// `void`, so that it suits any other array.
pub fn make_array(elements: Vec<Typed>, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::MakeArray, &elements, cx);
    if elements.is_empty() {
        let element = if cx.is_spark() { Type::Unknown } else { Type::Text };
        let empty = list_of(new_empty_array(&element.arrow()), &[Some(0)])?;
        return Ok(Typed::constant(ScalarValue::try_from_array(empty.as_ref(), 0)?, Type::array(element)));
    }
    let call = Call::new(CONSTRUCTOR, unify_or_void(elements, "ARRAY", cx)?, cx);
    let returns = Type::array(call.ty(0));
    call.arrays(returns, |arrays, rows| list_of(by_row(arrays, rows)?, &vec![Some(arrays.len()); rows]))
}

/// The first row of every array, then the second of every array, and so on.
pub(super) fn by_row(arrays: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
    let picks: Vec<_> = (0..rows).flat_map(|row| (0..arrays.len()).map(move |position| (position, row))).collect();
    Ok(interleave(&arrays.iter().map(Arc::as_ref).collect::<Vec<_>>(), &picks)?)
}

/// `value op ANY (array)`, or `ALL`.
pub fn any_element(op: Binary, value: Typed, array: Typed, all: bool, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::AnyElement { op, all }, [&value, &array], cx);
    let holds: fn(Ordering) -> bool = match op {
        Binary::Equal => Ordering::is_eq,
        Binary::NotEqual => Ordering::is_ne,
        Binary::Less => Ordering::is_lt,
        Binary::LessOrEqual => Ordering::is_le,
        Binary::Greater => Ordering::is_gt,
        Binary::GreaterOrEqual => Ordering::is_ge,
        _ => return Err(Error::unsupported("ANY or ALL with this operator")),
    };
    let array = typed_array(array, &value.ty, cx)?;
    let Type::Array(element) = &array.ty else {
        return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, "op ANY/ALL (array) requires array on right side"));
    };
    // As an IN list the test is hashed, and lets a scan skip files.
    let is_membership = op == if all { Binary::NotEqual } else { Binary::Equal };
    if is_membership && let Some(elements) = known_elements(&array.expr)?.filter(|elements| !elements.is_empty()) {
        let elements = elements.into_iter().map(|expr| Typed::new(expr, element.as_ref().clone()));
        let mut operands = comparable(std::iter::once(value).chain(elements).collect(), cx)?;
        return Ok(Typed::boolean(operands.remove(0).in_list(operands, all)));
    }
    if value.ty != Type::Unknown {
        binary(op, value.clone(), Typed::null(element.as_ref().clone()), cx)?;
    }
    // The operator is an argument so that calls with different ones are not taken for the same.
    let call = Call::new(if all { "all" } else { "any" }, vec![array, value, Typed::int4(op as i32)], cx);
    comparing(aligned(call)?)?.rows_with_nulls(Type::Bool, move |row| quantify(row, holds, all))
}

/// The elements of a constant array or of `ARRAY[...]`.
fn known_elements(array: &Expr) -> Result<Option<Vec<Expr>>> {
    Ok(match array {
        Expr::ScalarFunction(call) if call.name() == CONSTRUCTOR => Some(call.args.clone()),
        Expr::Literal(ScalarValue::List(list), _) if list.is_valid(0) => {
            let elements = list.value(0);
            let constants = (0..elements.len()).map(|index| ScalarValue::try_from_array(elements.as_ref(), index));
            Some(constants.map(|constant| Ok(Expr::Literal(constant?, None))).collect::<Result<_>>()?)
        }
        _ => None,
    })
}

/// Compares the second argument with the elements of the first. Only a deciding element outweighs a NULL.
fn quantify(row: Row<'_>, holds: fn(Ordering) -> bool, all: bool) -> Result<Option<bool>> {
    if row.is_null(0) {
        return Ok(None);
    }
    let elements = row.elements(0);
    if row.is_null(1) {
        return Ok(elements.is_empty().then_some(all));
    }
    let compare = comparator(&row.single(1), &elements)?;
    let is_decided = (0..elements.len()).any(|index| elements.is_valid(index) && holds(compare(0, index)) != all);
    Ok(if is_decided { Some(!all) } else { (elements.null_count() == 0).then_some(all) })
}

/// Takes NULL as equal to NULL.
pub(super) fn comparator(left: &ArrayRef, right: &ArrayRef) -> Result<DynComparator> {
    Ok(make_comparator(canonical(left).as_ref(), canonical(right).as_ref(), SortOptions::default())?)
}

/// Floats with one zero and one NaN, since Arrow compares their bits.
pub(super) fn canonical(values: &ArrayRef) -> ArrayRef {
    match values.data_type() {
        DataType::Float32 => {
            let reals = values.as_primitive::<Float32Type>();
            Arc::new(reals.unary::<_, Float32Type>(|x| if x.is_nan() { f32::NAN } else { x + 0.0 }))
        }
        DataType::Float64 => {
            let doubles = values.as_primitive::<Float64Type>();
            Arc::new(doubles.unary::<_, Float64Type>(|x| if x.is_nan() { f64::NAN } else { x + 0.0 }))
        }
        _ => Arc::clone(values),
    }
}

/// Arrow orders intervals part by part, which is not SQL's order.
pub(super) fn comparing(call: Call) -> Result<Call> {
    if call.ty(0) == Type::array(Type::Interval) {
        return Err(Error::unsupported("comparing the elements of an interval array"));
    }
    Ok(call)
}

/// Arrays of arrays are not PostgreSQL's arrays of several dimensions.
fn flat(call: Call) -> Result<Call> {
    match element_type(&call.ty(0))? {
        Type::Array(_) => Err(Error::unsupported(format!("{} of an array of arrays", call.name))),
        _ => Ok(call),
    }
}

fn size(call: Call) -> Result<Typed> {
    call.rows(Type::Int4, |row| Ok(count(row.elements(0).len())))
}

/// An empty array has no dimensions.
fn length(row: Row<'_>) -> Option<i64> {
    Some(count(row.elements(0).len())).filter(|length| *length > 0 && row.int(1) == 1)
}

fn join(call: Call) -> Result<Typed> {
    let mut call = flat(call)?;
    call.args[0] = super::format::printed_elements(call.arg(0), &call.cx)?;
    let is_strict = call.cx.is_spark() && call.name == "array_join";
    call.rows_with_nulls(Type::Text, move |row| {
        let is_null = row.is_null(0) || is_strict && row.is_null(row.arity() - 1);
        let Some(delimiter) = row.optional_text(1).filter(|_| !is_null) else { return Ok(None) };
        let elements = row.elements(0);
        let texts = elements.as_string_view().iter().filter_map(|element| element.or(row.optional_text(2)));
        Ok(Some(texts.collect::<Vec<_>>().join(delimiter)))
    })
}

/// PostgreSQL names the element first, and Spark the array. Where only Spark's order fits, it holds in both dialects.
fn prepend(mut call: Call) -> Result<Typed> {
    let levels = |position: usize| call.args[position].ty.innermost().1;
    if !call.cx.is_spark() && (levels(0) <= levels(1) || call.ty(1) == Type::Unknown) {
        call.args.swap(0, 1);
    }
    append(call, true)
}

fn append(call: Call, at_front: bool) -> Result<Typed> {
    let call = closely_aligned(call)?;
    let (ty, is_spark) = (call.ty(0), call.cx.is_spark());
    call.rows_with_nulls(ty, move |row| {
        if row.is_null(0) {
            return Ok((!is_spark).then(|| row.single(1)));
        }
        let mut parts = [row.elements(0), row.single(1)];
        parts.swap(0, usize::from(at_front));
        Ok(Some(concat(&[parts[0].as_ref(), parts[1].as_ref()])?))
    })
}

/// A NULL array makes the result NULL if `is_strict`, and is otherwise left out.
pub(super) fn concatenate(call: Call, is_strict: bool) -> Result<Typed> {
    let call = unified(call)?;
    let ty = call.ty(0);
    call.rows_with_nulls(ty, move |row| {
        let parts: Vec<_> = (0..row.arity()).filter(|at| !row.is_null(*at)).map(|at| row.elements(at)).collect();
        if parts.is_empty() || is_strict && parts.len() < row.arity() {
            return Ok(None);
        }
        Ok(Some(concat(&parts.iter().map(Arc::as_ref).collect::<Vec<_>>())?))
    })
}

fn contains(call: Call) -> Result<Typed> {
    // Only numbers may differ in type more than `check_close` allows.
    let call = if call.ty(1).is_number() && call.ty(0).innermost().0.is_number() {
        aligned(call)
    } else {
        closely_aligned(call)
    };
    comparing(call?)?.rows(Type::Bool, |row| quantify(row, Ordering::is_eq, false))
}

/// Whether each element of the first argument equals the second. `None` if the dialect makes the result NULL.
fn equalities(row: Row<'_>, is_spark: bool) -> Result<Option<Vec<bool>>> {
    if row.is_null(0) || is_spark && row.is_null(1) {
        return Ok(None);
    }
    let elements = row.elements(0);
    let compare = comparator(&row.single(1), &elements)?;
    Ok(Some((0..elements.len()).map(|index| compare(0, index).is_eq()).collect()))
}

fn position(call: Call) -> Result<Typed> {
    let is_spark = call.cx.is_spark();
    comparing(closely_aligned(call)?)?.rows_with_nulls(if is_spark { Type::Int8 } else { Type::Int4 }, move |row| {
        let Some(equal) = equalities(row, is_spark)? else { return Ok(None) };
        Ok(equal.iter().position(|is_equal| *is_equal).map(|index| count(index) + 1).or(is_spark.then_some(0)))
    })
}

fn positions(call: Call) -> Result<Typed> {
    comparing(flat(aligned(call)?)?)?.rows_with_nulls(Type::array(Type::Int4), |row| {
        let Some(equal) = equalities(row, false)? else { return Ok(None) };
        Ok(Some((1_i64..).zip(equal).filter_map(|(at, is_equal)| is_equal.then_some(at)).collect::<Vec<_>>()))
    })
}

fn replace(call: Call) -> Result<Typed> {
    // The array widens to suit one value and then the other, and the first follows it.
    let mut call = aligned(call)?;
    for _ in 0..2 {
        call.args.swap(1, 2);
        call = aligned(call)?;
    }
    let ty = call.ty(0);
    comparing(flat(call)?)?.rows_with_nulls(ty, |row| {
        let Some(equal) = equalities(row, false)? else { return Ok(None) };
        let picks = equal.into_iter().enumerate().map(|(at, is_equal)| if is_equal { (1, 0) } else { (0, at) });
        let (elements, replacement) = (row.elements(0), row.single(2));
        Ok(Some(interleave(&[elements.as_ref(), replacement.as_ref()], &picks.collect::<Vec<_>>())?))
    })
}

fn remove(call: Call) -> Result<Typed> {
    let call = comparing(closely_aligned(call)?)?;
    let (ty, is_spark) = (call.ty(0), call.cx.is_spark());
    call.rows_with_nulls(ty, move |row| {
        equalities(row, is_spark)?.map(|equal| without(&row.elements(0), equal.into_iter())).transpose()
    })
}

fn without(elements: &ArrayRef, dropped: impl Iterator<Item = bool>) -> Result<ArrayRef> {
    let kept: Vec<_> = dropped.map(|is_dropped| !is_dropped).collect();
    Ok(filter(elements.as_ref(), &BooleanArray::from(kept))?)
}

/// Whether all elements of the second argument, or any, are in the first. NULL is in no array.
fn overlap(call: Call, all: bool) -> Result<Typed> {
    if all && call.args.iter().any(|arg| arg.ty == Type::Jsonb) {
        return super::json::contains(call);
    }
    comparing(unified(call)?)?.rows(Type::Bool, move |row| {
        let (held, wanted) = (row.elements(0), row.elements(1));
        let compare = comparator(&wanted, &held)?;
        let is_held =
            |index: usize| wanted.is_valid(index) && (0..held.len()).any(|other| compare(index, other).is_eq());
        Ok(if all { (0..wanted.len()).all(is_held) } else { (0..wanted.len()).any(is_held) })
    })
}
