//! Aggregates and window functions.
//!
//! A function here casts its arguments, chooses the accumulator, and brings the result to its SQL type. The binder
//! makes each call through `apply`, so one SQL function may be several aggregates, and works in windows too.

mod adapted;
mod arguments;
mod collect;
mod extreme;
mod moments;
mod order;
mod percentile;
mod replay;
mod statistics;
mod sum;
mod weighed;
mod wide_sum;
mod window;

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::core::nullif;
use datafusion::functions_aggregate::approx_distinct::approx_distinct_udaf;
use datafusion::functions_aggregate::bit_and_or_xor::{bit_and_udaf, bit_or_udaf, bit_xor_udaf};
use datafusion::functions_aggregate::bool_and_or::{bool_and_udaf, bool_or_udaf};
use datafusion::functions_aggregate::correlation::corr_udaf;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::covariance::{covar_pop_udaf, covar_samp_udaf};
use datafusion::functions_aggregate::first_last::{first_value_udaf, last_value_udaf};
use datafusion::functions_aggregate::regr;
use datafusion::functions_aggregate::stddev::{stddev_pop_udaf, stddev_udaf};
use datafusion::functions_aggregate::variance::{var_pop_udaf, var_samp_udaf};
use datafusion::logical_expr::{AggregateUDF, Expr, WindowUDF, lit};
use lakewire_error::{Error, Result, SqlState};

pub(crate) use self::adapted::{Adaptation, Adapted};
use self::arguments::Arguments;
use self::extreme::End;
use self::moments::Shape;
use self::percentile::Percentile;
pub(crate) use self::window::window_names;
pub use self::window::{is_window, window};
use crate::cast::conform;
use crate::portable::{Step, noting};
use crate::{Context, Type, Typed, operator};

/// Makes the call, adding DISTINCT, FILTER, ORDER BY or OVER.
pub type Apply<'a> = &'a dyn Fn(Arc<AggregateUDF>, Vec<Expr>) -> Result<Expr>;
/// Makes the call, adding OVER.
pub type ApplyWindow<'a> = &'a dyn Fn(Arc<WindowUDF>, Vec<Expr>) -> Result<Expr>;

type Binding = fn(&Arguments, Apply) -> Result<Typed>;

/// Names are separated by blanks.
const BINDINGS: &[(&str, Binding)] = &[
    ("count", count),
    ("count_if", count_if),
    ("approx_count_distinct", approximate_count),
    ("sum try_sum", sum::sum),
    ("avg mean try_avg", sum::average),
    ("min", |args, apply| extreme::of_values(args, apply, End::Least)),
    ("max", |args, apply| extreme::of_values(args, apply, End::Greatest)),
    ("min_by", |args, apply| extreme::by_key(args, apply, End::Least)),
    ("max_by", |args, apply| extreme::by_key(args, apply, End::Greatest)),
    ("first first_value any_value", |args, apply| by_arrival(args, apply, first_value_udaf())),
    ("last last_value", |args, apply| by_arrival(args, apply, last_value_udaf())),
    ("bool_and every", |args, apply| logical(args, apply, bool_and_udaf())),
    ("bool_or any some", |args, apply| logical(args, apply, bool_or_udaf())),
    ("bit_and", |args, apply| bitwise(args, apply, bit_and_udaf())),
    ("bit_or", |args, apply| bitwise(args, apply, bit_or_udaf())),
    ("bit_xor", |args, apply| bitwise(args, apply, bit_xor_udaf())),
    ("string_agg listagg", collect::string),
    ("array_agg", collect::array),
    ("collect_list", collect::spark_list),
    ("collect_set", collect::spark_set),
    ("json_agg", |args, apply| collect::json_array(args, apply, &Type::Json)),
    ("jsonb_agg", |args, apply| collect::json_array(args, apply, &Type::Jsonb)),
    ("json_object_agg", |args, apply| collect::json_object(args, apply, &Type::Json)),
    ("jsonb_object_agg", |args, apply| collect::json_object(args, apply, &Type::Jsonb)),
    ("std stddev stddev_samp", |args, apply| statistics::spread(args, apply, stddev_udaf())),
    ("stddev_pop", |args, apply| statistics::spread(args, apply, stddev_pop_udaf())),
    ("variance var_samp", |args, apply| statistics::spread(args, apply, var_samp_udaf())),
    ("var_pop", |args, apply| statistics::spread(args, apply, var_pop_udaf())),
    ("skewness", |args, apply| statistics::shape(args, apply, Shape::Skewness)),
    ("kurtosis", |args, apply| statistics::shape(args, apply, Shape::Kurtosis)),
    ("corr", |args, apply| statistics::of_pairs(args, apply, corr_udaf())),
    ("covar_pop", |args, apply| statistics::of_pairs(args, apply, covar_pop_udaf())),
    ("covar_samp", |args, apply| statistics::of_pairs(args, apply, covar_samp_udaf())),
    ("regr_avgx", |args, apply| statistics::paired_mean(args, apply, 1, regr::regr_avgx_udaf())),
    ("regr_avgy", |args, apply| statistics::paired_mean(args, apply, 0, regr::regr_avgy_udaf())),
    ("regr_intercept", |args, apply| statistics::of_pairs(args, apply, regr::regr_intercept_udaf())),
    ("regr_slope", |args, apply| statistics::of_pairs(args, apply, regr::regr_slope_udaf())),
    ("regr_sxx", |args, apply| statistics::of_pairs(args, apply, regr::regr_sxx_udaf())),
    ("regr_sxy", |args, apply| statistics::of_pairs(args, apply, regr::regr_sxy_udaf())),
    ("regr_syy", |args, apply| statistics::of_pairs(args, apply, regr::regr_syy_udaf())),
    ("regr_count", statistics::pair_count),
    ("regr_r2", statistics::determination),
    ("median", percentile::median),
    ("percentile", percentile::exact),
    ("percentile_approx approx_percentile", percentile::approximate),
    ("mode", percentile::spark_mode),
    ("percentile_cont percentile_disc", |args, _| Err(args.needs_within_group())),
];

fn binding(name: &str) -> Option<Binding> {
    BINDINGS.iter().find(|(names, _)| names.split(' ').any(|known| known == name)).map(|(_, binding)| *binding)
}

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    BINDINGS.iter().flat_map(|(names, _)| names.split(' '))
}

/// Our own accumulators, as they are before they are adapted.
pub(crate) fn unadapted() -> impl Iterator<Item = Arc<AggregateUDF>> {
    let picks = [End::Least, End::Greatest]
        .into_iter()
        .flat_map(|end| [false, true].map(|is_spark| extreme::pick_udaf(end, is_spark)));
    picks
        .chain([false, true].map(wide_sum::wide_sum_udaf))
        .chain([Shape::Skewness, Shape::Kurtosis].map(moments::shape_udaf))
}

/// Whether the lower-case `name` is an aggregate.
pub fn exists(name: &str) -> bool {
    binding(name).is_some()
}

/// Binds an aggregate. `count(*)` has no arguments.
pub fn call(name: &str, args: Vec<Typed>, apply: Apply, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::Aggregate(name.to_owned()), &args, cx);
    let args = Arguments::new(name, args, cx);
    binding(name).ok_or_else(|| args.undefined())?(&args, apply)
}

/// Binds `name(args) WITHIN GROUP (ORDER BY ordered)`.
pub fn ordered_set(
    name: &str,
    mut args: Vec<Typed>,
    ordered: Typed,
    descending: bool,
    apply: Apply,
    cx: &Context,
) -> Result<Typed> {
    let _noting =
        noting(Step::OrderedSet { name: name.to_owned(), descending }, [&ordered].into_iter().chain(&args), cx);
    args.push(ordered);
    let args = Arguments::new(name, args, cx);
    match name {
        "percentile_cont" => percentile::within_group(&args, apply, Percentile::Continuous, descending),
        "percentile_disc" => percentile::within_group(&args, apply, Percentile::Discrete, descending),
        "mode" => percentile::mode(&args, apply, descending),
        "rank" | "dense_rank" | "percent_rank" | "cume_dist" => Err(Error::unsupported(format!("{name} WITHIN GROUP"))),
        _ if exists(name) => Err(Error::new(
            SqlState::WRONG_OBJECT_TYPE,
            format!("{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP"),
        )),
        _ => Err(args.undefined()),
    }
}

fn count(args: &Arguments, apply: Apply) -> Result<Typed> {
    let counted = match args.all() {
        [] => vec![lit(1_i64)],
        // Intervals that are written differently may be one value to DISTINCT.
        values => values.iter().map(|value| Ok(operator::sort_key(args.known(value)?))).collect::<Result<_>>()?,
    };
    // DataFusion counts the distinct values of one column only.
    let function = if counted.len() > 1 { Adapted::new(count_udaf()).build() } else { count_udaf() };
    Ok(Typed::new(apply(function, counted)?, Type::Int8))
}

fn count_if(args: &Arguments, apply: Apply) -> Result<Typed> {
    let [condition] = args.exactly()?;
    let only_true = nullif().call(vec![args.implicit(condition, &Type::Bool)?, lit(false)]);
    Ok(Typed::new(apply(count_udaf(), vec![only_true])?, Type::Int8))
}

fn approximate_count(args: &Arguments, apply: Apply) -> Result<Typed> {
    /// The standard error of DataFusion's estimate, and the largest that Spark lets one ask for.
    const ERRORS: (f64, f64) = (0.0082, 0.39);
    let (value, error) = match args.all() {
        [value] => (value, ERRORS.0),
        [value, error] => (value, args.number(error, "error")?),
        _ => return Err(args.undefined()),
    };
    if !(error > 0.0 && error <= ERRORS.1) {
        return Err(Error::invalid_parameter(format!("the error of {} must be between 0 and {}", args.name, ERRORS.1)));
    }
    let value = args.known(value)?;
    let key = if value.ty.is_float() { order::float_to_key(value.expr) } else { operator::sort_key(value) };
    if error < ERRORS.0 {
        return Ok(Typed::new(apply(Adapted::new(count_udaf()).always_distinct().build(), vec![key])?, Type::Int8));
    }
    let estimate = apply(Adapted::new(approx_distinct_udaf()).build(), vec![key])?;
    Ok(conform(estimate, &DataType::UInt64, Type::Int8))
}

/// Spark's `first`, `last` and `any_value`, whose second argument says whether to skip NULLs.
fn by_arrival(args: &Arguments, apply: Apply, function: Arc<AggregateUDF>) -> Result<Typed> {
    if matches!(args.name, "first_value" | "last_value") && !args.cx.is_spark() {
        let message = format!("window function {} requires an OVER clause", args.name);
        return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
    }
    let (value, skip_nulls) = match args.all() {
        // From version 16 PostgreSQL has an any_value of its own, which skips NULLs.
        [value] => (value, args.name == "any_value" && !args.cx.is_spark()),
        [value, flag] => (value, args.flag(flag)?),
        _ => return Err(args.undefined()),
    };
    let value = args.known(value)?;
    let function = Adapted::new(function).ordered();
    let function = if skip_nulls { function.skipping_nulls() } else { function };
    Ok(Typed::new(apply(function.build(), vec![value.expr])?, value.ty))
}

fn logical(args: &Arguments, apply: Apply, function: Arc<AggregateUDF>) -> Result<Typed> {
    let [value] = args.exactly()?;
    Ok(Typed::boolean(apply(Adapted::new(function).build(), vec![args.implicit(value, &Type::Bool)?])?))
}

fn bitwise(args: &Arguments, apply: Apply, function: Arc<AggregateUDF>) -> Result<Typed> {
    let [value] = args.exactly()?;
    if !value.ty.is_integer() {
        return Err(args.undefined());
    }
    Ok(Typed::new(apply(Adapted::new(function).build(), vec![value.expr.clone()])?, value.ty.clone()))
}
