//! Gives arrays, and the values that meet their elements, one element type.

use lakewire_error::Result;

use crate::cast::{Coercion, cast, common_type, unify};
use crate::decimal::shape_of;
use crate::overload::Call;
use crate::{Context, Numeric, Type, Typed};

/// Like `unify`, except that in the Spark dialect values that are all a bare NULL stay without a type.
pub(super) fn unify_or_void(values: Vec<Typed>, what: &str, cx: &Context) -> Result<Vec<Typed>> {
    let are_void = cx.is_spark() && values.iter().all(|value| value.ty == Type::Unknown && value.is_null());
    if are_void { Ok(values) } else { unify(values, what, cx) }
}

pub(super) fn typed_or_void(value: Typed, cx: &Context) -> Result<Typed> {
    Ok(unify_or_void(vec![value], "value", cx)?.swap_remove(0))
}

/// The type without a length or scale that would cut a value short.
fn unbounded(ty: &Type) -> Type {
    match ty {
        Type::Numeric(_) => Type::Numeric(Numeric::BARE),
        &Type::INTERNAL_CHAR => Type::INTERNAL_CHAR,
        _ if ty.is_text() => Type::Text,
        _ if ty.is_oid() => Type::OID,
        _ => ty.or_text(),
    }
}

/// Reads a quoted literal as an array whose elements are like `element`.
pub(super) fn typed_array(array: Typed, element: &Type, cx: &Context) -> Result<Typed> {
    if array.ty != Type::Unknown {
        return Ok(array.vector_as_array());
    }
    cast(array, &Type::array(unbounded(element)), Coercion::Implicit, cx)
}

/// Gives the first argument, an array, and the second, an element, one element type.
pub(super) fn aligned(mut call: Call) -> Result<Call> {
    let cx = call.cx;
    let array = typed_array(call.arg(0), &call.ty(1), &cx)?;
    let Type::Array(element) = &array.ty else { return Err(call.undefined()) };
    let value = if call.ty(1) == Type::Unknown { unbounded(element) } else { call.ty(1) };
    let common = common_type(&[element.as_ref(), &value], "array element", &cx).map_err(|_| call.undefined())?;
    call.args[1] = cast(call.arg(1), &common, Coercion::Explicit, &cx)?;
    call.args[0] = cast(array, &Type::array(common), Coercion::Explicit, &cx)?;
    Ok(call)
}

/// Where Spark mixes the elements of an array with others, it neither reads text nor widens a decimal.
pub(super) fn check_close(call: &Call, left: &Type, right: &Type) -> Result<()> {
    let is_open = |ty: &Type| matches!(ty, Type::Unknown | Type::Numeric(Numeric { trimmed: true, .. }));
    let is_close = match (left, right) {
        _ if !call.cx.is_spark() || left == right || is_open(left) || is_open(right) => true,
        (Type::Numeric(decimal), other) | (other, Type::Numeric(decimal)) => {
            other.is_integer() && shape_of(other).is_some_and(|shape| shape.precision <= decimal.whole_digits())
        }
        _ => left.is_text() == right.is_text(),
    };
    if is_close { Ok(()) } else { Err(call.undefined()) }
}

/// To Spark a quoted literal is text.
pub(super) fn written_type(value: &Typed) -> &Type {
    if value.as_text().is_some() { &Type::Text } else { &value.ty }
}

/// Like `aligned`, within the limits of `check_close`.
pub(super) fn closely_aligned(call: Call) -> Result<Call> {
    match &call.args[0].ty {
        Type::Array(element) => check_close(&call, element, written_type(&call.args[1]))?,
        _ if call.cx.is_spark() && call.args[0].as_constant().is_some() => return Err(call.undefined()),
        _ => {}
    }
    aligned(call)
}

/// Gives all arguments, which must be arrays, one type.
pub(super) fn unified(mut call: Call) -> Result<Call> {
    let args = unify(call.args.iter().cloned().map(Typed::vector_as_array).collect(), "array", &call.cx)?;
    if !matches!(args[0].ty, Type::Array(_)) {
        return Err(call.undefined());
    }
    call.args = args;
    Ok(call)
}
