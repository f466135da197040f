//! Exact numbers as integers with a scale. All rounding is half away from zero.

use datafusion::arrow::datatypes::i256;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};

use crate::{Numeric, Type, Typed};

const MAX: u8 = Numeric::MAX_PRECISION;

const POWERS: [i128; MAX as usize + 1] = {
    let mut powers = [1; MAX as usize + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// `exponent` is at most 38.
pub fn power_of_ten(exponent: u8) -> i128 {
    POWERS[usize::from(exponent)]
}

/// `exponent` is at most 76.
pub fn wide_power_of_ten(exponent: u8) -> i256 {
    i256::from_i128(10).wrapping_pow(exponent.into())
}

pub fn digit_count(value: i128) -> u8 {
    value.unsigned_abs().checked_ilog10().map_or(0, |log| log as u8 + 1)
}

/// The numeric that holds every value of an exact type.
pub fn shape_of(ty: &Type) -> Option<Numeric> {
    let precision = match ty {
        Type::Numeric(numeric) => return Some(*numeric),
        Type::Int1 => 3,
        Type::Int2 => 5,
        Type::Int4 => 10,
        Type::Int8 => 19,
        _ => return None,
    };
    Some(Numeric { precision, scale: 0, trimmed: false })
}

/// The numeric nearest to the digits wanted. It gives up fraction digits only to keep `room` whole ones.
pub fn shape_with(whole: u8, scale: u8, room: u8, trimmed: bool) -> Numeric {
    let kept = scale.min(MAX - whole.min(room).min(MAX));
    Numeric { precision: (whole + kept).clamp(1, MAX), scale: kept, trimmed: trimmed || kept < scale }
}

/// Like `shape_of`, in Spark, which gives a `bigint` a digit more than it needs.
pub fn spark_shape_of(ty: &Type) -> Option<Numeric> {
    shape_of(ty).map(|shape| if *ty == Type::Int8 { Numeric { precision: 20, ..shape } } else { shape })
}

/// A literal with only the digits that it needs.
pub fn literal(value: i128, scale: u8, trimmed: bool) -> Typed {
    let precision = digit_count(value).max(scale).max(1);
    let scalar = ScalarValue::Decimal128(Some(value), precision, scale.cast_signed());
    Typed::constant(scalar, Type::Numeric(Numeric { precision, scale, trimmed }))
}

pub fn without_trailing_zeros(mut value: i128, mut scale: u8) -> (i128, u8) {
    for step in [16, 4, 1] {
        while scale >= step && value % power_of_ten(step) == 0 {
            value /= power_of_ten(step);
            scale -= step;
        }
    }
    (value, scale)
}

pub fn overflow(to: Numeric) -> Error {
    let Numeric { precision, scale, .. } = to;
    let limit = if precision == scale { "1".to_owned() } else { format!("10^{}", to.whole_digits()) };
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow").with_detail(format!(
        "A field with precision {precision}, scale {scale} must round to an absolute value less than {limit}."
    ))
}

/// `None` stands for a value that has overflowed already.
#[inline]
pub fn fit(value: Option<i128>, to: Numeric) -> Result<i128> {
    value.filter(|value| value.unsigned_abs() < power_of_ten(to.precision).unsigned_abs()).ok_or_else(|| overflow(to))
}

/// `divisor` is not zero.
pub fn divide(dividend: i128, divisor: i128) -> i128 {
    let quotient = dividend.wrapping_div(divisor);
    let rest = dividend.wrapping_sub(quotient.wrapping_mul(divisor)).unsigned_abs();
    if rest >= divisor.unsigned_abs() - rest { quotient + dividend.signum() * divisor.signum() } else { quotient }
}

/// `divisor` is not zero.
pub fn divide_wide(dividend: i256, divisor: i256) -> i256 {
    let quotient = dividend.wrapping_div(divisor);
    let rest = dividend.wrapping_sub(quotient.wrapping_mul(divisor)).wrapping_abs();
    if rest >= divisor.wrapping_abs().wrapping_sub(rest) {
        quotient.wrapping_add(dividend.signum().wrapping_mul(divisor.signum()))
    } else {
        quotient
    }
}

/// `digits` times ten to the power `exponent`, as a value of `to`.
pub fn rescale(digits: i128, exponent: i64, to: Numeric) -> Result<i128> {
    let shift = exponent.saturating_add(to.scale.into());
    let factor = usize::try_from(shift.unsigned_abs()).ok().and_then(|places| POWERS.get(places));
    let value = match factor {
        _ if shift == 0 || digits == 0 => Some(digits),
        Some(factor) if shift > 0 => digits.checked_mul(*factor),
        Some(factor) => Some(divide(digits, *factor)),
        None => (shift < 0).then_some(0),
    };
    fit(value, to)
}

/// A number read from text, cut to 38 significant digits.
#[derive(Clone, Copy)]
pub struct Scanned {
    digits: i128,
    exponent: i64,
    /// What to add to `digits` to round for those that were cut, if any were.
    carry: Option<i128>,
}

impl Scanned {
    pub fn new(text: &str) -> Option<Self> {
        let (sign, unsigned) = match text.strip_prefix('-') {
            Some(rest) => (-1, rest),
            None => (1, text.strip_prefix('+').unwrap_or(text)),
        };
        let (mut digits, mut exponent, mut carry) = (0_i128, 0_i64, None);
        let (mut in_fraction, mut has_digits) = (false, false);
        for (at, byte) in unsigned.bytes().enumerate() {
            match byte {
                b'0'..=b'9' if digits < power_of_ten(MAX - 1) => {
                    digits = digits * 10 + i128::from(byte - b'0');
                    exponent -= i64::from(in_fraction);
                    has_digits = true;
                }
                b'0'..=b'9' => {
                    carry = carry.or(Some(if byte >= b'5' { sign } else { 0 }));
                    exponent += i64::from(!in_fraction);
                }
                b'.' if !in_fraction => in_fraction = true,
                b'e' | b'E' => {
                    exponent += i64::from(unsigned[at + 1..].parse::<i32>().ok()?);
                    break;
                }
                _ => return None,
            }
        }
        has_digits.then_some(Self { digits: digits * sign, exponent, carry })
    }

    pub fn to_value(self, to: Numeric) -> Result<i128> {
        let keeps_last_digit = self.exponent + i64::from(to.scale) == 0;
        let carry = self.carry.filter(|_| keeps_last_digit).unwrap_or(0);
        rescale(self.digits + carry, self.exponent, to)
    }

    /// The value and the scale that it was written with, or `scale` if that is given.
    pub fn to_parts(self, scale: Option<u16>) -> Result<(i128, u8)> {
        let scale = match scale.map_or(-self.exponent, i64::from).max(0) {
            scale if scale <= MAX.into() => scale as u8,
            _ if self.carry.is_some() && self.exponent > -2 * i64::from(MAX) => MAX,
            _ => return Err(too_many_digits()),
        };
        let value = self.to_value(Numeric { precision: MAX, scale, trimmed: false });
        Ok((value.map_err(|_| too_many_digits())?, scale))
    }

    pub fn to_literal(self, scale: Option<u16>) -> Result<Typed> {
        self.to_parts(scale).map(|(value, scale)| literal(value, scale, false))
    }
}

fn too_many_digits() -> Error {
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "value overflows numeric format")
        .with_detail("A numeric value has at most 38 digits.")
}
