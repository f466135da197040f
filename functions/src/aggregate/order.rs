//! Keys on which Arrow's order is PostgreSQL's: NaN is above every number, and a month is 30 days.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Float32Type, Float64Type, Int64Type, IntervalMonthDayNanoType,
};
use datafusion::logical_expr::Expr;

use crate::{Type, Typed, array_function};

pub(super) const DAYS_PER_MONTH: i32 = 30;
pub(super) const NANOS_PER_DAY: i64 = 86_400_000_000_000;

pub(super) fn keys(values: &ArrayRef) -> ArrayRef {
    match values.data_type() {
        DataType::Float32 => {
            Arc::new(values.as_primitive::<Float32Type>().unary::<_, Int64Type>(|value| float_key(value.into())))
        }
        DataType::Float64 => Arc::new(values.as_primitive::<Float64Type>().unary::<_, Int64Type>(float_key)),
        DataType::Interval(_) => {
            Arc::new(values.as_primitive::<IntervalMonthDayNanoType>().unary::<_, Decimal128Type>(|interval| {
                let days = i128::from(interval.months) * i128::from(DAYS_PER_MONTH) + i128::from(interval.days);
                days * i128::from(NANOS_PER_DAY) + i128::from(interval.nanoseconds)
            }))
        }
        _ => Arc::clone(values),
    }
}

pub(super) fn float_to_key(value: Expr) -> Expr {
    array_function("float_to_key", Type::Int8, |args, _| Ok(keys(&args[0]))).call(vec![value]).expr
}

pub(super) fn key_to_float(key: Expr) -> Typed {
    let kernel = array_function("key_to_float", Type::Float8, |args, _| {
        let to_float = |key: i64| f64::from_bits(reverse_negatives(key).cast_unsigned());
        Ok(Arc::new(args[0].as_primitive::<Int64Type>().unary::<_, Float64Type>(to_float)))
    });
    kernel.call(vec![key])
}

fn float_key(value: f64) -> i64 {
    // Arithmetic can give a NaN with the sign bit set.
    let value = if value.is_nan() { f64::NAN.abs() } else { value };
    reverse_negatives(value.to_bits().cast_signed())
}

/// Floats hold a sign and a magnitude, so as integers the negative ones run backwards. This is its own inverse.
fn reverse_negatives(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}
