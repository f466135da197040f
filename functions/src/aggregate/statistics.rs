//! Variance, correlation and regression. All are computed in double precision.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::functions::core::coalesce;
use datafusion::functions_aggregate::regr::{regr_count_udaf, regr_r2_udaf, regr_sxx_udaf, regr_syy_udaf};
use datafusion::logical_expr::{AggregateUDF, Expr, cast, lit, when};
use lakewire_error::Result;

use super::adapted::Adapted;
use super::arguments::Arguments;
use super::moments::{Shape, shape_udaf};
use super::{Apply, sum};
use crate::cast::to_bare_numeric;
use crate::decimal::shape_of;
use crate::{Type, Typed, array_function};

pub(super) fn spread(args: &Arguments, apply: Apply, function: Arc<AggregateUDF>) -> Result<Typed> {
    let [value] = args.exactly()?;
    let is_root = function.name().starts_with("stddev");
    let spread = apply(Adapted::new(function).build(), vec![args.implicit(value, &Type::Float8)?])?;
    let Some(input) = shape_of(&value.ty).filter(|_| !args.cx.is_spark()) else {
        return Ok(Typed::new(spread, Type::Float8));
    };
    // PostgreSQL keeps the decimal places that would give the variance 16 digits, counted in fours.
    let round = array_function("round_spread", Type::Float8, move |args, _| {
        Ok(Arc::new(args[0].as_primitive::<Float64Type>().unary::<_, Float64Type>(|spread| {
            let variance = if is_root { spread * spread } else { spread };
            let places = (16.0 - 4.0 * (variance.log10() / 4.0).floor()).max(2.0 * f64::from(input.scale));
            if places < 12.0 { (spread * 10f64.powf(places)).round() / 10f64.powf(places) } else { spread }
        })))
    });
    to_bare_numeric(round.keyed((is_root, input.scale)).call(vec![spread]), args.cx)
}

pub(super) fn shape(args: &Arguments, apply: Apply, shape: Shape) -> Result<Typed> {
    let [value] = args.exactly()?;
    let function = Adapted::new(shape_udaf(shape)).build();
    Ok(Typed::new(apply(function, vec![args.implicit(value, &Type::Float8)?])?, Type::Float8))
}

/// `regr_avgx` and `regr_avgy`, of the argument at `position`. Spark's average of decimals is a decimal.
pub(super) fn paired_mean(
    args: &Arguments,
    apply: Apply,
    position: usize,
    function: Arc<AggregateUDF>,
) -> Result<Typed> {
    let pair = args.exactly::<2>()?;
    let (value, other) = (&pair[position], &pair[1 - position]);
    if !(args.cx.is_spark() && matches!(value.ty, Type::Numeric(_))) {
        return of_pairs(args, apply, function);
    }
    let paired = when(args.implicit(other, &Type::Float8)?.is_not_null(), value.expr.clone()).end()?;
    sum::average(&Arguments::new(args.name, vec![Typed::new(paired, value.ty.clone())], args.cx), apply)
}

pub(super) fn of_pairs(args: &Arguments, apply: Apply, function: Arc<AggregateUDF>) -> Result<Typed> {
    Ok(Typed::new(over_pairs(args, apply, function)?, Type::Float8))
}

pub(super) fn pair_count(args: &Arguments, apply: Apply) -> Result<Typed> {
    let count = cast(over_pairs(args, apply, regr_count_udaf())?, DataType::Int64);
    Ok(Typed::new(coalesce().call(vec![count, lit(0_i64)]), Type::Int8))
}

/// `regr_r2`. To PostgreSQL a level line is a perfect fit, where DataFusion gives NULL.
pub(super) fn determination(args: &Arguments, apply: Apply) -> Result<Typed> {
    let x_varies = over_pairs(args, apply, regr_sxx_udaf())?.gt(lit(0.0));
    let y_is_level = over_pairs(args, apply, regr_syy_udaf())?.eq(lit(0.0));
    let fit = when(x_varies.and(y_is_level), lit(1.0)).otherwise(over_pairs(args, apply, regr_r2_udaf())?)?;
    Ok(Typed::new(fit, Type::Float8))
}

fn over_pairs(args: &Arguments, apply: Apply, function: Arc<AggregateUDF>) -> Result<Expr> {
    let [y, x] = args.exactly()?;
    // DataFusion's vectorized corr sums raw squares, which cancel when the values lie far from zero.
    let function = Adapted::new(function).group_by_group().build();
    apply(function, vec![args.implicit(y, &Type::Float8)?, args.implicit(x, &Type::Float8)?])
}
