//! Numbers as decimal digits, for the functions that lay them out.

use lakewire_error::{Error, Result};

use super::math::Rounding;
use super::rows::{at_least_zero, count};

/// The most digits after the point that a pattern may ask for.
const MOST_PLACES: usize = 340;

/// A number that has been rounded. `whole` has no leading zeros, so it is empty below 1.
pub(super) struct Digits {
    pub is_negative: bool,
    pub whole: String,
    pub fraction: String,
}

impl Digits {
    /// Of `digits` divided by ten to the power `scale`. A number that rounds to zero loses its sign.
    pub fn of_decimal(digits: i128, scale: i64, places: usize, rounding: Rounding) -> Result<Self> {
        let dropped = scale - count(checked_places(places)?);
        let kept = rounding.shorten(digits, dropped);
        Ok(Self::split(kept < 0, &format!("{}{}", kept.unsigned_abs(), "0".repeat(at_least_zero(-dropped))), places))
    }

    /// Rounds the exact value of a finite float, half to even.
    pub fn of_float(value: f64, places: usize) -> Result<Self> {
        let places = checked_places(places)?;
        Ok(Self::split(value < 0.0, &format!("{:.places$}", value.abs()).replace('.', ""), places))
    }

    fn split(is_negative: bool, digits: &str, places: usize) -> Self {
        let digits = format!("{digits:0>places$}");
        let (whole, fraction) = digits.split_at(digits.len() - places);
        Self { is_negative, whole: whole.trim_start_matches('0').to_owned(), fraction: fraction.to_owned() }
    }
}

pub(super) fn checked_places(places: usize) -> Result<usize> {
    if places > MOST_PLACES {
        return Err(Error::invalid_parameter(format!("cannot show more than {MOST_PLACES} decimal places")));
    }
    Ok(places)
}

/// The fewest digits that identify a float, and their scale. NaN and the infinities have none.
pub(super) fn shortest(value: f64) -> Option<(i128, i64)> {
    let text = format!("{value:e}");
    let (mantissa, exponent) = text.split_once('e')?;
    let fraction_digits = mantissa.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    Some((mantissa.replace('.', "").parse().ok()?, count(fraction_digits) - exponent.parse::<i64>().ok()?))
}

/// Puts a comma before every `size` digits, counted from the right. `size` is not zero.
pub(super) fn grouped(digits: &str, size: usize) -> String {
    digits.as_bytes().rchunks(size).rev().map(String::from_utf8_lossy).collect::<Vec<_>>().join(",")
}
