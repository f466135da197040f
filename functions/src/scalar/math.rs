//! Rounding, which keeps numerics exact, and the functions of floating-point numbers.

use std::f64::consts::{LN_2, PI};
use std::sync::Arc;

use datafusion::functions::math as library;
use datafusion::logical_expr::{ScalarUDF, lit};
use lakewire_error::{Error, Result, SqlState};

use super::conditional::convert;
use super::digits::shortest;
use super::rows::{Row, out_of_range};
use super::spark_math::by_sign;
use crate::cast::{Coercion, cast, unify};
use crate::operator::{Binary, Unary, binary, unary};
use crate::overload::Param::{Any, Decimal, Float, Int, Integer};
use crate::overload::{Call, Overload, function};
use crate::{Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("abs", &[Float], |call| float(call, f64::abs)),
    function("abs", &[Any], abs),
    function("sign signum", &[Float], |call| float(call, |x| if x == 0.0 || x.is_nan() { 0.0 } else { x.signum() }))
        .postgres_only(),
    function("sign", &[Decimal], |call| call.rows(Type::numeric(1, 0), |row| Ok(row.decimal(0).signum())))
        .postgres_only(),
    function("round", &[Float], |call| float(call, f64::round_ties_even)).postgres_only(),
    function("round bround", &[Decimal, Int], round_decimal).optional(1).postgres_only(),
    function("round bround", &[Float, Int], round_float).postgres_only(),
    function("bround", &[Float], round_float).postgres_only(),
    function("rint", &[Float], |call| float(call, f64::round_ties_even)),
    function("trunc", &[Float], |call| float(call, f64::trunc)),
    function("trunc", &[Decimal, Int], round_decimal).optional(1),
    function("ceil ceiling", &[Float], |call| float(call, f64::ceil)).postgres_only(),
    function("floor", &[Float], |call| float(call, f64::floor)).postgres_only(),
    function("ceil ceiling floor", &[Decimal, Int], round_decimal).optional(1).postgres_only(),
    function("mod", &[Any, Any], |call| operate(&call, Binary::Modulo)),
    function("power pow", &[Any, Any], |call| operate(&call, Binary::Power)).postgres_only(),
    function("div", &[Decimal, Decimal], div),
    function("gcd", &[Integer, Integer], |call| of_integers(call, library::gcd())),
    function("lcm", &[Integer, Integer], |call| of_integers(call, library::lcm())),
    function("sqrt exp ln log log10", &[Float], transcendental),
    function("sqrt exp ln log log10", &[Decimal], |call| through_floats(call, transcendental)).postgres_only(),
    function("log2", &[Float], transcendental),
    function("log", &[Decimal, Decimal], |call| through_floats(call, log_to_base)).postgres_only(),
    function("log", &[Float, Float], log_to_base),
    function("cbrt", &[Float], |call| float(call, f64::cbrt)),
    function("pi", &[], |_| Ok(Typed::new(lit(PI), Type::Float8))),
    function("degrees", &[Float], |call| float(call, f64::to_degrees)),
    function("radians", &[Float], |call| float(call, f64::to_radians)),
    function("sin", &[Float], |call| angular(call, f64::sin)),
    function("cos", &[Float], |call| angular(call, f64::cos)),
    function("tan", &[Float], |call| angular(call, f64::tan)),
    function("cot", &[Float], |call| angular(call, |x| x.tan().recip())),
    function("asin", &[Float], |call| angular(call, f64::asin)),
    function("acos", &[Float], |call| angular(call, f64::acos)),
    function("atan", &[Float], |call| float(call, f64::atan)),
    function("atan2", &[Float, Float], |call| call.rows(Type::Float8, |row| Ok(row.float(0).atan2(row.float(1)))))
        .postgres_only(),
    function("sinh", &[Float], |call| float(call, f64::sinh)),
    function("cosh", &[Float], |call| float(call, f64::cosh)),
    function("tanh", &[Float], |call| float(call, f64::tanh)),
    function("asinh", &[Float], |call| float(call, f64::asinh)),
    function("acosh", &[Float], |call| angular(call, f64::acosh)),
    function("atanh", &[Float], |call| angular(call, f64::atanh)),
    function("isnan", &[Float], |call| {
        call.rows_with_nulls(Type::Bool, |row| Ok(Some(!row.is_null(0) && row.float(0).is_nan())))
    }),
    function("width_bucket", &[Float, Float, Float, Int], |call| call.rows(Type::Int4, width_bucket)).postgres_only(),
];

#[derive(Clone, Copy)]
pub(super) enum Rounding {
    HalfAway,
    HalfEven,
    TowardZero,
    Up,
    Down,
}

impl Rounding {
    fn of(function: &str) -> Self {
        match function {
            "round" => Self::HalfAway,
            "bround" => Self::HalfEven,
            "trunc" => Self::TowardZero,
            "floor" => Self::Down,
            _ => Self::Up,
        }
    }

    /// Takes off the last `dropped` digits.
    pub fn shorten(self, digits: i128, dropped: i64) -> i128 {
        let divisor = u32::try_from(dropped.max(0)).ok().and_then(|dropped| 10_i128.checked_pow(dropped));
        let (kept, rest) = divisor.map_or((0, digits), |divisor| (digits / divisor, digits % divisor));
        let against_half = divisor.map_or(-1, |divisor| (rest.abs() - (divisor - rest.abs())).signum());
        let moves_away = match self {
            Self::HalfAway => against_half >= 0,
            Self::HalfEven => against_half > 0 || against_half == 0 && kept % 2 != 0,
            Self::TowardZero => false,
            Self::Up => rest > 0,
            Self::Down => rest < 0,
        };
        if moves_away { kept + rest.signum() } else { kept }
    }
}

pub(super) fn numeric_of(ty: &Type) -> Numeric {
    if let Type::Numeric(numeric) = ty { *numeric } else { Numeric::BARE }
}

pub(super) fn float(call: Call, body: fn(f64) -> f64) -> Result<Typed> {
    call.rows(Type::Float8, move |row| Ok(body(row.float(0))))
}

pub(super) fn operate(call: &Call, operator: Binary) -> Result<Typed> {
    let result = binary(operator, call.arg(0), call.arg(1), &call.cx);
    result.map_err(|error| if error.code() == SqlState::UNDEFINED_FUNCTION { call.undefined() } else { error })
}

fn abs(call: Call) -> Result<Typed> {
    let ty = call.ty(0);
    match ty {
        _ if ty == Type::Unknown || ty.is_text() && call.cx.is_spark() => {
            float(Call::new("abs", vec![convert(&call, &Type::Float8)?], &call.cx), f64::abs)
        }
        Type::Interval if call.cx.is_spark() => {
            by_sign(&call, [unary(Unary::Minus, call.arg(0), &call.cx)?, call.arg(0), call.arg(0)])
        }
        Type::Numeric(_) | Type::Float4 => call.library(library::abs(), ty),
        _ if ty.is_integer() => Call::new("abs", vec![convert(&call, &Type::Int8)?], &call.cx)
            .rows(ty, |row| row.int(0).checked_abs().ok_or_else(|| out_of_range(&Type::Int8))),
        _ => Err(call.undefined()),
    }
}

pub(super) fn round_decimal(call: Call) -> Result<Typed> {
    let (from, rounding) = (numeric_of(&call.ty(0)), Rounding::of(call.name));
    let given = call.args.get(1).filter(|places| !(call.cx.is_spark() && places.is_null()));
    let places = given.map_or(Some(0), Typed::as_integer);
    // PostgreSQL adds zeros up to the places asked for, and Spark does not.
    let most = if call.cx.is_spark() { from.scale } else { Numeric::MAX_PRECISION };
    let scale = places.map_or(from.scale, |places| places.clamp(0, most.into()) as u8);
    let whole_digits = i64::from(from.whole_digits()).max(places.unwrap_or(0).saturating_neg());
    let precision = whole_digits.saturating_add(1 + i64::from(scale)).min(Numeric::MAX_PRECISION.into()) as u8;
    let returns = Type::Numeric(Numeric { precision, scale, trimmed: places.is_none() });
    call.rows(returns.clone(), move |row| {
        let places = row.int_or(1, 0).clamp(-100, from.scale.into());
        let kept = rounding.shorten(row.decimal(0), i64::from(from.scale) - places);
        let padding = 10_i128.checked_pow((i64::from(scale) - places) as u32);
        let digits = if kept == 0 { Some(0) } else { padding.and_then(|padding| kept.checked_mul(padding)) };
        digits.ok_or_else(|| out_of_range(&returns))
    })
}

/// Rounds the shortest decimal form of the number, as Spark does: 2.675 becomes 2.68.
pub(super) fn round_float(call: Call) -> Result<Typed> {
    let rounding = Rounding::of(call.name);
    call.rows(Type::Float8, move |row| {
        let (value, places) = (row.float(0), row.int_or(1, 0).clamp(-400, 400));
        let rounded = shortest(value).and_then(|(digits, scale)| {
            format!("{}e{}", rounding.shorten(digits, scale - places), -places.min(scale)).parse::<f64>().ok()
        });
        // Only NaN and the infinities have no digits.
        Ok(rounded.unwrap_or(value))
    })
}

/// Works in `bigint`, and gives the wider of the arguments' types.
fn of_integers(call: Call, body: Arc<ScalarUDF>) -> Result<Typed> {
    let args = unify(call.args, call.name, &call.cx)?;
    let ty = args[0].ty.clone();
    let args = args.into_iter().map(|arg| cast(arg, &Type::Int8, Coercion::Explicit, &call.cx));
    let wide = Call::new(call.name, args.collect::<Result<_>>()?, &call.cx);
    cast(wide.library(body, Type::Int8)?, &ty, Coercion::Explicit, &call.cx)
}

fn div(call: Call) -> Result<Typed> {
    let returns = Type::numeric(Numeric::MAX_PRECISION, 0);
    let (left, right) = (numeric_of(&call.ty(0)).scale, numeric_of(&call.ty(1)).scale);
    call.rows(returns.clone(), move |row| {
        let aligned = |position: usize, scale: u8| {
            let factor = 10_i128.pow((left.max(right) - scale).into());
            row.decimal(position).checked_mul(factor).ok_or_else(|| out_of_range(&returns))
        };
        aligned(0, left)?.checked_div(aligned(1, right)?).ok_or_else(Error::division_by_zero)
    })
}

/// Computes a function of numerics with floats, so that the result is good to 15 digits.
fn through_floats(mut call: Call, body: fn(Call) -> Result<Typed>) -> Result<Typed> {
    let cx = call.cx;
    for arg in &mut call.args {
        *arg = cast(arg.clone(), &Type::Float8, Coercion::Explicit, &cx)?;
    }
    cast(body(call)?, &Type::Numeric(Numeric::BARE), Coercion::Explicit, &cx)
}

/// Outside its domain a logarithm is an error, or NULL in Spark.
fn logarithm(value: f64, log: fn(f64) -> f64, is_spark: bool) -> Result<Option<f64>> {
    if value > 0.0 || value.is_nan() {
        return Ok(Some(log(value)));
    }
    let what = if value == 0.0 { "zero" } else { "a negative number" };
    let error = Error::new(SqlState::INVALID_ARGUMENT_FOR_LOG, format!("cannot take logarithm of {what}"));
    if is_spark { Ok(None) } else { Err(error) }
}

fn transcendental(call: Call) -> Result<Typed> {
    let (name, is_spark) = (call.name, call.cx.is_spark());
    call.rows(Type::Float8, move |row| {
        let value = row.float(0);
        match name {
            "sqrt" if value < 0.0 && !is_spark => Err(Error::new(
                SqlState::INVALID_ARGUMENT_FOR_POWER_FUNCTION,
                "cannot take square root of a negative number",
            )),
            "sqrt" => Ok(Some(value.sqrt())),
            "exp" if !is_spark && value.is_finite() && (value.exp().is_infinite() || value.exp() == 0.0) => {
                let what = if value > 0.0 { "overflow" } else { "underflow" };
                Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("value out of range: {what}")))
            }
            "exp" => Ok(Some(value.exp())),
            "log2" if is_spark => logarithm(value, |x| x.ln() / LN_2, is_spark),
            "log2" => logarithm(value, f64::log2, is_spark),
            "log10" => logarithm(value, f64::log10, is_spark),
            "log" if !is_spark => logarithm(value, f64::log10, is_spark),
            _ => logarithm(value, f64::ln, is_spark),
        }
    })
}

fn log_to_base(call: Call) -> Result<Typed> {
    let is_spark = call.cx.is_spark();
    call.rows(Type::Float8, move |row| {
        let base = logarithm(row.float(0), f64::ln, is_spark)?;
        if base == Some(0.0) && !is_spark {
            return Err(Error::division_by_zero());
        }
        Ok(logarithm(row.float(1), f64::ln, is_spark)?.zip(base).map(|(value, base)| value / base))
    })
}

/// Outside its domain such a function is an error, or NaN in Spark.
fn angular(call: Call, body: fn(f64) -> f64) -> Result<Typed> {
    let is_spark = call.cx.is_spark();
    call.rows(Type::Float8, move |row| {
        let result = body(row.float(0));
        if result.is_nan() && !row.float(0).is_nan() && !is_spark {
            return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "input is out of range"));
        }
        Ok(result)
    })
}

pub(super) fn width_bucket(row: Row<'_>) -> Result<i64> {
    let (value, low, high, buckets) = (row.float(0), row.float(1), row.float(2), row.int(3));
    let invalid = |message: &str| Err(Error::new(SqlState::INVALID_ARGUMENT_FOR_WIDTH_BUCKET_FUNCTION, message));
    if buckets <= 0 {
        return invalid("count must be greater than zero");
    }
    if value.is_nan() || !low.is_finite() || !high.is_finite() {
        return invalid("operand must be a number, and lower and upper bounds must be finite");
    }
    if low == high {
        return invalid("lower bound cannot equal upper bound");
    }
    let bucket = (buckets as f64 * (value - low) / (high - low)).floor() as i64;
    Ok(bucket.clamp(-1, buckets).saturating_add(1))
}
