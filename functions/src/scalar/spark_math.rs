//! Spark's functions of numbers and bits that PostgreSQL lacks, or gives another meaning or type.

use std::f64::consts::E;

use datafusion::logical_expr::{Case, Expr, lit};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::conditional::convert;
use super::evaluate::constant;
use super::math::{float, numeric_of, operate, round_decimal, round_float, width_bucket};
use super::rows::out_of_range;
use crate::cast::{Coercion, cast};
use crate::operator::{Binary, Unary, binary, unary};
use crate::overload::Param::{Any, Bool, Float, Int, Integer, Interval};
use crate::overload::{Call, Overload, function};
use crate::{Context, Dialect, Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("round bround", &[Any, Int], round).optional(1).spark_only(),
    function("ceil ceiling floor", &[Any], to_whole).spark_only(),
    function("ceil ceiling floor", &[Any, Int], to_places).spark_only(),
    function("sign signum", &[Float], |call| float(call, |x| if x == 0.0 { x } else { x.signum() })).spark_only(),
    function("sign signum", &[Interval], |call| by_sign(&call, [-1.0, 0.0, 1.0].map(double))).spark_only(),
    function("positive", &[Any], |call| unary(Unary::Plus, call.arg(0), &call.cx)),
    function("negative", &[Any], |call| unary(Unary::Minus, call.arg(0), &call.cx)),
    function("pmod", &[Any, Any], pmod),
    function("power pow", &[Float, Float], |call| of_two(call, power)).spark_only(),
    // Adding zero turns -0 into 0.
    function("atan2", &[Float, Float], |call| of_two(call, |y, x| (y + 0.0).atan2(x + 0.0))).spark_only(),
    function("hypot", &[Float, Float], |call| of_two(call, f64::hypot)),
    function("e", &[], |_| Ok(double(E))),
    function("expm1", &[Float], |call| float(call, f64::exp_m1)),
    function("log1p", &[Float], |call| {
        call.rows(Type::Float8, |row| Ok(Some(row.float(0)).filter(|x| *x > -1.0 || x.is_nan()).map(f64::ln_1p)))
    }),
    function("sec", &[Float], |call| float(call, |x| x.cos().recip())),
    function("csc", &[Float], |call| float(call, |x| x.sin().recip())),
    function("factorial", &[Int], |call| {
        call.rows(Type::Int8, |row| Ok((0..=20).contains(&row.int(0)).then(|| (1..=row.int(0)).product::<i64>())))
    })
    .spark_only(),
    function("width_bucket", &[Float, Float, Float, Int], |call| {
        call.rows(Type::Int8, |row| Ok(width_bucket(row).ok().filter(|_| row.int(3) < i64::MAX)))
    })
    .spark_only(),
    function("shiftleft", &[Any, Int], |call| shift(call, i32::wrapping_shl, i64::wrapping_shl)),
    function("shiftright", &[Any, Int], |call| shift(call, i32::wrapping_shr, i64::wrapping_shr)),
    function("shiftrightunsigned", &[Any, Int], |call| {
        shift(
            call,
            |bits, by| bits.cast_unsigned().wrapping_shr(by).cast_signed(),
            |bits, by| bits.cast_unsigned().wrapping_shr(by).cast_signed(),
        )
    }),
    function("bit_count", &[Integer], bit_count),
    function("bit_count", &[Bool], |call| convert(&call, &Type::Int4)),
    function("bit_get getbit", &[Integer, Int], bit_get),
];

/// For casts inside a function that has Spark's meaning in both dialects.
pub(super) fn in_spark(cx: &Context) -> Context {
    Context { dialect: Dialect::Spark, ..*cx }
}

/// An argument that must be the same for all rows, as a literal.
pub(super) fn folded(call: &Call, position: usize, what: &str) -> Result<Typed> {
    let value = constant(&call.args[position], &format!("the {what} of {}()", call.name))?;
    Ok(Typed::constant(ScalarValue::try_from_array(&value, 0)?, call.ty(position)))
}

/// The first argument as the decimal that Spark takes for its type.
pub(super) fn as_decimal(call: &Call) -> Result<Typed> {
    let (precision, scale) = match call.ty(0) {
        Type::Numeric(_) => return Ok(call.arg(0)),
        Type::Int1 => (3, 0),
        Type::Int2 => (5, 0),
        Type::Int4 => (10, 0),
        Type::Int8 => (20, 0),
        Type::Float4 => (14, 7),
        Type::Float8 => (30, 15),
        ty if ty.or_text().is_text() => (Numeric::MAX_PRECISION, 18),
        _ => return Err(call.undefined()),
    };
    cast(call.arg(0), &Type::numeric(precision, scale), Coercion::Explicit, &in_spark(&call.cx))
}

fn as_double(call: &Call) -> Result<Typed> {
    Float.accept(call.arg(0), &call.cx)?.ok_or_else(|| call.undefined())
}

fn double(value: f64) -> Typed {
    Typed::new(lit(value), Type::Float8)
}

/// One of three values, as an interval is negative, zero or positive.
pub(super) fn by_sign(call: &Call, values: [Typed; 3]) -> Result<Typed> {
    let ty = values[0].ty.clone();
    let zero = Typed::constant(ScalarValue::new_interval_mdn(0, 0, 0), Type::Interval);
    let branches = [Binary::Less, Binary::Equal, Binary::Greater].into_iter().zip(values).map(|(operator, value)| {
        Ok((Box::new(binary(operator, call.arg(0), zero.clone(), &call.cx)?.expr), Box::new(value.expr)))
    });
    Ok(Typed::new(Expr::Case(Case::new(None, branches.collect::<Result<_>>()?, None)), ty))
}

fn of_two(call: Call, body: fn(f64, f64) -> f64) -> Result<Typed> {
    call.rows(Type::Float8, move |row| Ok(body(row.float(0), row.float(1))))
}

/// Unlike C's, Java's has no answer for 1 to a power that is not finite.
fn power(base: f64, exponent: f64) -> f64 {
    if base.abs() == 1.0 && !exponent.is_finite() { f64::NAN } else { base.powf(exponent) }
}

/// An integer or a float keeps its type.
fn round(mut call: Call) -> Result<Typed> {
    let (ty, cx) = (call.ty(0), call.cx);
    if call.args.len() > 1 {
        // A parameter has no value yet when its statement is only described.
        let is_parameter = !call.args[1].expr.any_column_refs();
        call.args[1] = folded(&call, 1, "scale").or_else(|error| is_parameter.then(|| call.arg(1)).ok_or(error))?;
    }
    let is_exact = ty.is_integer() || matches!(ty, Type::Numeric(_));
    call.args[0] = if is_exact { as_decimal(&call)? } else { as_double(&call)? };
    let rounded = if is_exact { round_decimal(call)? } else { round_float(call)? };
    if ty.is_integer() || ty == Type::Float4 { cast(rounded, &ty, Coercion::Explicit, &cx) } else { Ok(rounded) }
}

fn to_whole(mut call: Call) -> Result<Typed> {
    match call.ty(0) {
        Type::Numeric(Numeric { scale: 0, .. }) => return Ok(call.arg(0)),
        Type::Numeric(_) => return round_decimal(call),
        ty if ty.is_integer() => return convert(&call, &Type::Int8),
        _ => call.args[0] = as_double(&call)?,
    }
    let body: fn(f64) -> f64 = if call.name == "floor" { f64::floor } else { f64::ceil };
    call.rows(Type::Int8, move |row| match body(row.float(0)) {
        whole if whole.abs() > i64::MAX as f64 => Err(out_of_range(&Type::Int8)),
        whole => Ok(whole as i64),
    })
}

fn to_places(mut call: Call) -> Result<Typed> {
    call.args[1] = folded(&call, 1, "scale")?;
    if call.args[1].is_null() {
        return Err(Error::invalid_parameter(format!("the scale of {}() must not be null", call.name)));
    }
    call.args[0] = as_decimal(&call)?;
    round_decimal(call)
}

/// The remainder, moved up by a positive divisor if it is negative.
fn pmod(call: Call) -> Result<Typed> {
    let remainder = operate(&call, Binary::Modulo)?;
    let ty = remainder.ty.clone();
    let held = match &ty {
        Type::Numeric(_) => Type::numeric(Numeric::MAX_PRECISION, numeric_of(&ty).scale),
        _ if ty.is_integer() => Type::Int8,
        _ => Type::Float8,
    };
    let args = [remainder, call.arg(1)].into_iter().map(|arg| cast(arg, &held, Coercion::Explicit, &call.cx));
    let call = Call::new(call.name, args.collect::<Result<_>>()?, &call.cx);
    match held {
        Type::Int8 => call.rows(ty, |row| Ok(row.int(0) + if row.int(0) < 0 { row.int(1).max(0) } else { 0 })),
        Type::Float8 => call.rows(ty, |row| {
            let (remainder, divisor) = (row.float(0), row.float(1));
            Ok(if remainder < 0.0 { (remainder + divisor) % divisor } else { remainder })
        }),
        _ => call.rows(ty, |row| Ok(row.decimal(0) + if row.decimal(0) < 0 { row.decimal(1).max(0) } else { 0 })),
    }
}

/// All but a `bigint` is shifted as an `int`. As in Java, only the low bits of the distance count.
fn shift(mut call: Call, narrow: fn(i32, u32) -> i32, wide: fn(i64, u32) -> i64) -> Result<Typed> {
    if call.ty(0) == Type::Int8 {
        return call.rows(Type::Int8, move |row| Ok(wide(row.int(0), row.int(1) as u32)));
    }
    let bits = Int.accept(call.arg(0), &call.cx)?.ok_or_else(|| call.undefined())?;
    call.args[0] = cast(bits, &Type::Int4, Coercion::Explicit, &call.cx)?;
    call.rows(Type::Int4, move |row| Ok(i64::from(narrow(row.int(0) as i32, row.int(1) as u32))))
}

/// Spark counts the bits of the `bigint`, so a negative number of any type has those of its sign.
fn bit_count(mut call: Call) -> Result<Typed> {
    call.args[0] = convert(&call, &Type::Int8)?;
    call.rows(Type::Int4, |row| Ok(i64::from(row.int(0).count_ones())))
}

fn bit_get(mut call: Call) -> Result<Typed> {
    let width = if call.ty(0) == Type::Int1 { 8 } else { i64::from(call.ty(0).size()) * 8 };
    call.args[0] = convert(&call, &Type::Int8)?;
    call.args.push(Typed::int8(width));
    call.rows(Type::Int1, |row| match (row.int(1), row.int(2)) {
        (place, width) if (0..width).contains(&place) => Ok((row.int(0) >> place) & 1),
        (place, width) => Err(Error::invalid_parameter(format!("bit {place} is not between 0 and {}", width - 1))),
    })
}
