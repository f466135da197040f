//! The `^` operator.

use datafusion::arrow::datatypes::{Decimal128Type, Float64Type, i256};
use lakewire_error::{Error, Result, SqlState};

use super::number::check_float;
use super::pairwise::Operation;
use super::{Binary, exact};
use crate::cast::{Coercion, cast, float_to_numeric};
use crate::decimal::{divide_wide, power_of_ten, rescale, wide_power_of_ten};
use crate::{Context, Numeric, Type, Typed};

/// One digit short of a numeric, so that rounding up still fits.
const WORKING_DIGITS: u8 = Numeric::MAX_PRECISION - 1;

pub(super) fn float(base: f64, exponent: f64) -> Result<f64> {
    check_domain(base, exponent)?;
    check_float(Binary::Power, base, exponent, base.powf(exponent))
}

/// A whole exponent is worked out in 37 digits, and any other in the 15 of a double.
pub(super) fn exact(base: Typed, exponent: Typed, cx: &Context) -> Result<Typed> {
    let (left, Numeric { scale, .. }) = exact::operand(base, cx)?;
    let operation =
        Operation { op: Binary::Power, left, right: cast(exponent, &Type::Float8, Coercion::Implicit, cx)? };
    let to = Numeric::BARE;
    Ok(operation.pairwise::<Decimal128Type, Float64Type, Decimal128Type>(
        Type::Numeric(to),
        scale,
        move |digits, exponent| {
            let approximate = digits as f64 / power_of_ten(scale) as f64;
            check_domain(approximate, exponent)?;
            if exponent.fract() != 0.0 || exponent.abs() > f64::from(i32::MAX) {
                return float_to_numeric(float(approximate, exponent)?, Some(f64::DIGITS), to);
            }
            let power = Floating { digits, exponent: -i64::from(scale) }.power(exponent as i32);
            rescale(power.digits, power.exponent, to)
        },
    ))
}

fn check_domain(base: f64, exponent: f64) -> Result<()> {
    let message = if base == 0.0 && exponent < 0.0 {
        "zero raised to a negative power is undefined"
    } else if base < 0.0 && exponent.is_finite() && exponent.fract() != 0.0 {
        "a negative number raised to a non-integer power yields a complex result"
    } else {
        return Ok(());
    };
    Err(Error::new(SqlState::INVALID_ARGUMENT_FOR_POWER_FUNCTION, message))
}

/// `digits` times ten to the power `exponent`.
#[derive(Clone, Copy)]
struct Floating {
    digits: i128,
    exponent: i64,
}

impl Floating {
    fn rounded(digits: i256, exponent: i64) -> Self {
        let count = digits.wrapping_abs().checked_ilog10().map_or(0, |log| log as u8 + 1);
        let excess = count.saturating_sub(WORKING_DIGITS);
        Self {
            digits: divide_wide(digits, wide_power_of_ten(excess)).as_i128(),
            exponent: exponent + i64::from(excess),
        }
    }

    fn times(self, other: Self) -> Self {
        Self::rounded(
            i256::from_i128(self.digits).wrapping_mul(i256::from_i128(other.digits)),
            self.exponent + other.exponent,
        )
    }

    /// A negative `count` needs a base that is not zero.
    fn power(self, count: i32) -> Self {
        let (mut result, mut square, mut rest) = (Self { digits: 1, exponent: 0 }, self, count.unsigned_abs());
        while rest > 0 {
            if rest & 1 == 1 {
                result = result.times(square);
            }
            square = square.times(square);
            rest >>= 1;
        }
        if count >= 0 {
            return result;
        }
        let places = 2 * WORKING_DIGITS;
        Self::rounded(
            divide_wide(wide_power_of_ten(places), i256::from_i128(result.digits)),
            -i64::from(places) - result.exponent,
        )
    }
}
