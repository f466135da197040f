//! Arithmetic on numerics.
//!
//! A result has PostgreSQL's scale unless that would leave too few of the 38 digits for its whole part. It is then
//! rounded to a smaller scale and marked `trimmed`. A value that still does not fit is an error.
//! In Spark the type follows from the operands' types alone, and keeps at least six fraction digits.

use datafusion::arrow::datatypes::{Decimal128Type, i256};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::Binary;
use super::pairwise::Operation;
use crate::cast::{Coercion, cast, to_bare_numeric};
use crate::decimal::{
    divide, divide_wide, fit, literal, power_of_ten, shape_of, shape_with, spark_shape_of, wide_power_of_ten,
    without_trailing_zeros,
};
use crate::{Context, Numeric, Type, Typed};

const MAX: u8 = Numeric::MAX_PRECISION;
const QUOTIENT_SCALE: u8 = 20;
const SPARK_LEAST_SCALE: u8 = 6;

struct Exact {
    operation: Operation,
    left: Numeric,
    right: Numeric,
    /// The whole digits that are worth more than further fraction digits.
    room: u8,
    spark: bool,
}

pub(super) fn binary(op: Binary, left: Typed, right: Typed, cx: &Context) -> Result<Typed> {
    // A numeric with no declared precision is not one of Spark's types.
    let spark =
        cx.is_spark() && [&left, &right].iter().all(|value| shape_of(&value.ty).is_some_and(|shape| !shape.trimmed));
    let prepare = if spark { spark_operand } else { operand };
    let ((left, left_shape), (right, right_shape)) = (prepare(left, cx)?, prepare(right, cx)?);
    let known_digits = |value: &Typed, shape: Numeric| value.as_constant().map_or(0, |_| shape.whole_digits());
    let room = Numeric::BARE
        .whole_digits()
        .max(known_digits(&left, left_shape) + 1)
        .max(known_digits(&right, right_shape) + 1);
    let exact = Exact { operation: Operation { op, left, right }, left: left_shape, right: right_shape, room, spark };
    Ok(match op {
        Binary::Add | Binary::Subtract => exact.sum(),
        Binary::Multiply => exact.product(),
        Binary::Divide => exact.quotient(),
        Binary::Modulo => exact.remainder(),
        _ => cast(exact.whole_quotient(), &Type::Int8, Coercion::Explicit, cx)?,
    })
}

/// An exact number as a numeric. A constant counts with only the digits that it has.
pub(super) fn operand(value: Typed, cx: &Context) -> Result<(Typed, Numeric)> {
    let shape = |value: &Typed| shape_of(&value.ty).ok_or_else(|| Error::internal("an operand is not an exact number"));
    let value = to_bare_numeric(value, cx)?;
    let Numeric { scale, trimmed, .. } = shape(&value)?;
    let value = match value.as_constant() {
        Some(&ScalarValue::Decimal128(Some(digits), ..)) => {
            let (digits, scale) = if trimmed { without_trailing_zeros(digits, scale) } else { (digits, scale) };
            literal(digits, scale, trimmed)
        }
        _ => value,
    };
    let shape = shape(&value)?;
    Ok((value, shape))
}

/// Only an integer constant counts with the digits that it has.
fn spark_operand(value: Typed, cx: &Context) -> Result<(Typed, Numeric)> {
    let value = match value.as_integer() {
        Some(integer) if value.ty != Type::Int1 => literal(integer.into(), 0, false),
        _ => value,
    };
    let shape = spark_shape_of(&value.ty).ok_or_else(|| Error::internal("an operand is not an exact number"))?;
    Ok((cast(value, &Type::Numeric(shape), Coercion::Implicit, cx)?, shape))
}

fn wide(value: i128) -> i256 {
    i256::from_i128(value)
}

impl Exact {
    fn result(&self, whole: u8, scale: u8, room: u8) -> Numeric {
        if self.spark {
            return Numeric { trimmed: false, ..shape_with(whole, scale, MAX - SPARK_LEAST_SCALE, false) };
        }
        shape_with(whole, scale, room, self.left.trimmed || self.right.trimmed)
    }

    fn apply(self, to: Numeric, compute: impl Fn(i128, i128) -> Result<i128> + Send + Sync + 'static) -> Typed {
        let shapes = (self.left, self.right);
        self.operation.pairwise::<Decimal128Type, Decimal128Type, Decimal128Type>(Type::Numeric(to), shapes, compute)
    }

    /// The larger scale, and the factors that bring each operand to it.
    fn alignment(&self) -> (u8, i128, i128) {
        let scale = self.left.scale.max(self.right.scale);
        (scale, power_of_ten(scale - self.left.scale), power_of_ten(scale - self.right.scale))
    }

    fn sum(self) -> Typed {
        let (scale, left_factor, right_factor) = self.alignment();
        let right_factor = if self.operation.op == Binary::Subtract { -right_factor } else { right_factor };
        let whole = self.left.whole_digits().max(self.right.whole_digits());
        // A possible carry is not worth a fraction digit.
        let to = self.result(whole + 1, scale, self.room.min(whole));
        if whole + scale < MAX {
            return match (left_factor, right_factor) {
                (1, 1) => self.apply(to, |a, b| Ok(a.wrapping_add(b))),
                (1, -1) => self.apply(to, |a, b| Ok(a.wrapping_sub(b))),
                _ => self
                    .apply(to, move |a, b| Ok(a.wrapping_mul(left_factor).wrapping_add(b.wrapping_mul(right_factor)))),
            };
        }
        let excess = power_of_ten(scale - to.scale);
        self.apply(to, move |a, b| {
            let narrow = || a.checked_mul(left_factor)?.checked_add(b.checked_mul(right_factor)?);
            let rounded = || {
                let sum =
                    wide(a).wrapping_mul(wide(left_factor)).wrapping_add(wide(b).wrapping_mul(wide(right_factor)));
                divide_wide(sum, wide(excess)).to_i128()
            };
            fit(narrow().filter(|_| excess == 1).or_else(rounded), to)
        })
    }

    fn product(self) -> Typed {
        let (whole, scale) = (self.left.whole_digits() + self.right.whole_digits(), self.left.scale + self.right.scale);
        let to = self.result(whole + u8::from(self.spark), scale, self.room);
        if whole + scale <= MAX && to.scale == scale {
            return self.apply(to, |a, b| Ok(a.wrapping_mul(b)));
        }
        if to.scale == scale {
            // Two 64-bit factors never reach 38 digits, and most values are that small.
            return self.apply(to, move |a, b| match (i64::try_from(a), i64::try_from(b)) {
                (Ok(a), Ok(b)) => Ok(i128::from(a) * i128::from(b)),
                _ => fit(a.checked_mul(b), to),
            });
        }
        let excess = wide_power_of_ten(scale - to.scale);
        self.apply(to, move |a, b| fit(divide_wide(wide(a).wrapping_mul(wide(b)), excess).to_i128(), to))
    }

    fn quotient(self) -> Typed {
        let (left, right) = (self.left, self.right);
        let whole = left.whole_digits() + right.scale;
        let to = if self.spark {
            self.result(whole, SPARK_LEAST_SCALE.max(left.scale + right.precision + 1), self.room)
        } else {
            shape_with(whole, QUOTIENT_SCALE.max(left.scale).max(right.scale), self.room, true)
        };
        let raised = to.scale + right.scale;
        let left_factor = wide_power_of_ten(raised.saturating_sub(left.scale));
        let right_factor = wide_power_of_ten(left.scale.saturating_sub(raised));
        let narrow_factor = left_factor.to_i128().filter(|_| raised >= left.scale);
        self.apply(to, move |a, b| {
            if b == 0 {
                return Err(Error::division_by_zero());
            }
            let narrow = narrow_factor.and_then(|factor| a.checked_mul(factor)).map(|a| divide(a, b));
            let widened =
                || divide_wide(wide(a).checked_mul(left_factor)?, wide(b).wrapping_mul(right_factor)).to_i128();
            fit(narrow.or_else(widened), to)
        })
    }

    fn remainder(self) -> Typed {
        let whole = self.left.whole_digits().min(self.right.whole_digits());
        let to = self.result(whole, self.alignment().0, whole);
        self.aligned_division(to, i256::checked_rem)
    }

    fn whole_quotient(self) -> Typed {
        self.aligned_division(Numeric { precision: MAX, scale: 0, trimmed: false }, i256::checked_div)
    }

    fn aligned_division(self, to: Numeric, compute: fn(i256, i256) -> Option<i256>) -> Typed {
        let (_, left_factor, right_factor) = self.alignment();
        self.apply(to, move |a, b| {
            let result = compute(wide(a).wrapping_mul(wide(left_factor)), wide(b).wrapping_mul(wide(right_factor)));
            fit(result.ok_or_else(Error::division_by_zero)?.to_i128(), to)
        })
    }
}
