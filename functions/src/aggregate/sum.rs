//! `sum` and `avg`.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::core::nullif;
use datafusion::functions_aggregate::average::avg_udaf;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{cast, lit};
use lakewire_error::Result;

use super::Apply;
use super::adapted::Adapted;
use super::arguments::Arguments;
use super::wide_sum::wide_sum;
use crate::cast::{conform, to_bare_numeric};
use crate::operator::{Binary, binary};
use crate::{Numeric, Type, Typed};

/// DataFusion's sum wraps around. At this precision that takes more than ten trillion rows.
const SAFE_PRECISION: u8 = 25;
/// The digits that DataFusion and Spark add for a sum.
const SUM_DIGITS: u8 = 10;
/// The digits that Spark adds after the point for an average.
const SPARK_AVERAGE_DIGITS: u8 = 4;
const BIGINT_DIGITS: Numeric = Numeric { precision: 19, scale: 0, trimmed: false };

pub(super) fn sum(args: &Arguments, apply: Apply) -> Result<Typed> {
    let [value] = args.exactly()?;
    let total = total(args, value, apply)?;
    match value.ty {
        Type::Int8 if args.cx.is_spark() => args.convert(total, &Type::Int8),
        Type::Float4 if !args.cx.is_spark() => args.convert(total, &Type::Float4),
        _ => Ok(total),
    }
}

pub(super) fn average(args: &Arguments, apply: Apply) -> Result<Typed> {
    let [value] = args.exactly()?;
    let spark = args.cx.is_spark();
    let total = match value.ty {
        Type::Interval | Type::Numeric(_) => total(args, value, apply)?,
        _ if value.ty.is_integer() && !spark => to_bare_numeric(total(args, value, apply)?, args.cx)?,
        _ => {
            let mean = apply(Adapted::new(avg_udaf()).build(), vec![args.implicit(value, &Type::Float8)?])?;
            return Ok(Typed::new(mean, Type::Float8));
        }
    };
    let count = nullif().call(vec![apply(count_udaf(), vec![value.expr.clone()])?, lit(0_i64)]);
    let mean = binary(Binary::Divide, total, Typed::new(count, Type::Int8), args.cx)?;
    match value.ty {
        Type::Numeric(numeric) if spark => {
            let wider = |digits: u8| (digits + SPARK_AVERAGE_DIGITS).min(Numeric::MAX_PRECISION);
            args.convert(mean, &Type::numeric(wider(numeric.precision), wider(numeric.scale)))
        }
        _ => Ok(mean),
    }
}

fn total(args: &Arguments, value: &Typed, apply: Apply) -> Result<Typed> {
    let expr = value.expr.clone();
    match value.ty {
        Type::Int1 | Type::Int2 | Type::Int4 => {
            Ok(Typed::new(apply(sum_udaf(), vec![cast(expr, DataType::Int64)])?, Type::Int8))
        }
        Type::Int8 => {
            let digits = conform(expr, &DataType::Int64, Type::Numeric(BIGINT_DIGITS));
            total(args, &digits, apply)
        }
        Type::Numeric(numeric) => {
            let (function, precision) = if numeric.precision <= SAFE_PRECISION {
                (sum_udaf(), numeric.precision + SUM_DIGITS)
            } else {
                (wide_sum(), Numeric::MAX_PRECISION)
            };
            Ok(Typed::new(apply(function, vec![expr])?, Type::Numeric(Numeric { precision, ..numeric })))
        }
        Type::Interval => Ok(Typed::new(apply(wide_sum(), vec![expr])?, Type::Interval)),
        _ => {
            let total = apply(Adapted::new(sum_udaf()).build(), vec![args.implicit(value, &Type::Float8)?])?;
            Ok(Typed::new(total, Type::Float8))
        }
    }
}
