//! Converts among integers, numerics and floats.

use std::str::FromStr;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{Decimal128Type, Float32Type, Float64Type, Int64Type};
use lakewire_error::{Error, Result, SqlState};

use super::convert::map;
use crate::column::strict_cast;
use crate::decimal::{Scanned, divide, power_of_ten, rescale, shape_of};
use crate::{Numeric, Type};

pub(crate) fn integer_out_of_range(ty: &Type) -> Error {
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("{ty} out of range"))
}

/// Spark cuts fractions where PostgreSQL rounds them.
pub(super) fn convert(array: &ArrayRef, from: &Type, to: &Type, spark: bool) -> Result<ArrayRef> {
    match (shape_of(from), to) {
        (Some(shape), Type::Numeric(numeric)) => {
            let exact = strict_cast(array, &Type::Numeric(shape))?;
            map::<Decimal128Type, Decimal128Type>(&exact, to, |value| rescale(value, -i64::from(shape.scale), *numeric))
        }
        _ if from.is_integer() => strict_cast(array, to).map_err(|_| integer_out_of_range(to)),
        (Some(shape), Type::Float8) => {
            map::<Decimal128Type, Float64Type>(array, to, |value| to_double(value, shape.scale))
        }
        (Some(shape), Type::Float4) => {
            map::<Decimal128Type, Float32Type>(array, to, |value| nearest(value, shape.scale))
        }
        (Some(shape), _) => {
            let unit = power_of_ten(shape.scale);
            let whole = map::<Decimal128Type, Int64Type>(array, &Type::Int8, |value| {
                i64::try_from(if spark { value / unit } else { divide(value, unit) })
                    .map_err(|_| integer_out_of_range(to))
            })?;
            convert(&whole, &Type::Int8, to, spark)
        }
        (None, _) => from_float(&strict_cast(array, &Type::Float8)?, from, to, spark),
    }
}

fn from_float(doubles: &ArrayRef, from: &Type, to: &Type, spark: bool) -> Result<ArrayRef> {
    match to {
        Type::Float8 => Ok(doubles.clone()),
        Type::Float4 if spark => map::<Float64Type, Float32Type>(doubles, to, |value| Ok(value as f32)),
        Type::Float4 => map::<Float64Type, Float32Type>(doubles, to, to_real),
        Type::Numeric(numeric) => {
            // PostgreSQL keeps the digits that the type always holds, and Spark all that identify the value.
            let digits = (!spark).then_some(if *from == Type::Float4 { f32::DIGITS } else { f64::DIGITS });
            // Spark has NULL for a value that is no number.
            let finite =
                || doubles.as_primitive::<Float64Type>().unary_opt::<_, Float64Type>(|x| x.is_finite().then_some(x));
            let doubles: ArrayRef = if spark { Arc::new(finite()) } else { doubles.clone() };
            map::<Float64Type, Decimal128Type>(&doubles, to, |value| float_to_numeric(value, digits, *numeric))
        }
        _ => {
            let whole = map::<Float64Type, Int64Type>(doubles, &Type::Int8, |value| {
                let whole = if spark { value.trunc() } else { value.round_ties_even() };
                let limit = -(i64::MIN as f64);
                if (-limit..limit).contains(&whole) { Ok(whole as i64) } else { Err(integer_out_of_range(to)) }
            })?;
            convert(&whole, &Type::Int8, to, spark)
        }
    }
}

pub(crate) fn float_to_numeric(value: f64, digits: Option<u32>, to: Numeric) -> Result<i128> {
    let text = digits.map_or_else(|| format!("{value:e}"), |digits| format!("{value:.*e}", digits as usize - 1));
    let special =
        || Error::unsupported(format!("converting {} to numeric", if value.is_nan() { "NaN" } else { "infinity" }));
    Scanned::new(&text).ok_or_else(special)?.to_value(to)
}

fn to_real(value: f64) -> Result<f32> {
    let real = value as f32;
    let fault = match real {
        _ if real.is_infinite() && value.is_finite() => "overflow",
        _ if real == 0.0 && value != 0.0 => "underflow",
        _ => return Ok(real),
    };
    Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("value out of range: {fault}")))
}

/// One division rounds correctly if both of its operands are exact as doubles.
fn to_double(value: i128, scale: u8) -> Result<f64> {
    if value.unsigned_abs() < 1 << f64::MANTISSA_DIGITS && scale <= 18 {
        return Ok(value as i64 as f64 / power_of_ten(scale) as i64 as f64);
    }
    nearest(value, scale)
}

fn nearest<T: FromStr<Err = std::num::ParseFloatError>>(value: i128, scale: u8) -> Result<T> {
    format!("{value}e-{scale}").parse().map_err(Error::internal)
}
