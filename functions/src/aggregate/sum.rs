//! `sum` and `avg`, and `try_sum` and `try_avg`, which give NULL where those overflow.

use datafusion::arrow::datatypes::{DataType, i256};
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
use crate::cast::{conform, to_bare_numeric, try_cast};
use crate::decimal::{divide_wide, fit, wide_power_of_ten};
use crate::operator::{Binary, binary};
use crate::overload::Call;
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
        Type::Int8 if forgives(args) => try_cast(total, &Type::Int8, args.cx),
        Type::Int8 if args.cx.is_spark() => args.convert(total, &Type::Int8),
        Type::Numeric(numeric) if is_spark(args) && numeric.precision + SUM_DIGITS < Numeric::MAX_PRECISION => {
            args.convert(total, &Type::Numeric(Numeric { precision: numeric.precision + SUM_DIGITS, ..numeric }))
        }
        Type::Float4 if !is_spark(args) => args.convert(total, &Type::Float4),
        _ => Ok(total),
    }
}

fn forgives(args: &Arguments) -> bool {
    args.name.starts_with("try_")
}

fn is_spark(args: &Arguments) -> bool {
    args.cx.is_spark() || forgives(args)
}

pub(super) fn average(args: &Arguments, apply: Apply) -> Result<Typed> {
    let [value] = args.exactly()?;
    let spark = is_spark(args);
    let total = match value.ty {
        Type::Interval | Type::Numeric(_) => total(args, value, apply)?,
        _ if value.ty.is_integer() && !spark => to_bare_numeric(total(args, value, apply)?, args.cx)?,
        // Spark averages the seconds since 1970.
        Type::TimestampTz if args.cx.is_spark() => {
            return average(
                &Arguments::new(args.name, vec![args.convert(value.clone(), &Type::Float8)?], args.cx),
                apply,
            );
        }
        _ => {
            let mean = apply(Adapted::new(avg_udaf()).build(), vec![args.implicit(value, &Type::Float8)?])?;
            return Ok(Typed::new(mean, Type::Float8));
        }
    };
    let count = nullif().call(vec![apply(count_udaf(), vec![value.expr.clone()])?, lit(0_i64)]);
    let count = Typed::new(count, Type::Int8);
    match value.ty {
        Type::Numeric(numeric) if spark => decimal_mean(total, count, numeric, args),
        _ => binary(Binary::Divide, total, count, args.cx),
    }
}

/// Divides straight to Spark's scale, since a quotient of another would be rounded twice.
fn decimal_mean(total: Typed, count: Typed, input: Numeric, args: &Arguments) -> Result<Typed> {
    let wider = |digits: u8| (digits + SPARK_AVERAGE_DIGITS).min(Numeric::MAX_PRECISION);
    let to = Numeric { precision: wider(input.precision), scale: wider(input.scale), trimmed: false };
    let (factor, forgives) = (wide_power_of_ten(to.scale - input.scale), forgives(args));
    let call = Call::new(if forgives { "try_mean_of" } else { "mean_of" }, vec![total, count], args.cx);
    call.rows(Type::Numeric(to), move |row| {
        let scaled = i256::from_i128(row.decimal(0)).wrapping_mul(factor);
        let mean = fit(divide_wide(scaled, i256::from_i128(row.int(1).into())).to_i128(), to);
        if forgives { Ok(mean.ok()) } else { mean.map(Some) }
    })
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
                (wide_sum(forgives(args)), Numeric::MAX_PRECISION)
            };
            Ok(Typed::new(apply(function, vec![expr])?, Type::Numeric(Numeric { precision, ..numeric })))
        }
        Type::Interval => Ok(Typed::new(apply(wide_sum(forgives(args)), vec![expr])?, Type::Interval)),
        _ => {
            let total = apply(Adapted::new(sum_udaf()).build(), vec![args.implicit(value, &Type::Float8)?])?;
            Ok(Typed::new(total, Type::Float8))
        }
    }
}
