//! Functions that exist only with OVER.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_window::cume_dist::cume_dist_udwf;
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::functions_window::nth_value::{first_value_udwf, last_value_udwf, nth_value_udwf};
use datafusion::functions_window::ntile::ntile_udwf;
use datafusion::functions_window::rank::{dense_rank_udwf, percent_rank_udwf, rank_udwf};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::{Expr, WindowUDF, lit, when};
use lakewire_error::{Error, Result, SqlState};

use super::ApplyWindow;
use super::arguments::Arguments;
use crate::cast::{Coercion, cast, conform, unify};
use crate::portable::{Step, noting};
use crate::{Context, Type, Typed};

type Binding = fn(&Arguments, ApplyWindow) -> Result<Typed>;

/// Names are separated by blanks.
const BINDINGS: &[(&str, Binding)] = &[
    ("row_number", |args, apply| position(args, apply, row_number_udwf())),
    ("rank", |args, apply| position(args, apply, rank_udwf())),
    ("dense_rank", |args, apply| position(args, apply, dense_rank_udwf())),
    ("percent_rank", |args, apply| share(args, apply, percent_rank_udwf())),
    ("cume_dist", |args, apply| share(args, apply, cume_dist_udwf())),
    ("ntile", bucket),
    ("lag", |args, apply| shift(args, apply, lag_udwf())),
    ("lead", |args, apply| shift(args, apply, lead_udwf())),
    ("first_value", |args, apply| frame_end(args, apply, first_value_udwf())),
    ("last_value", |args, apply| frame_end(args, apply, last_value_udwf())),
    ("nth_value", nth_value),
];

fn binding(name: &str) -> Option<Binding> {
    BINDINGS.iter().find(|(names, _)| names.split(' ').any(|known| known == name)).map(|(_, binding)| *binding)
}

pub(crate) fn window_names() -> impl Iterator<Item = &'static str> {
    BINDINGS.iter().flat_map(|(names, _)| names.split(' '))
}

/// Whether the lower-case `name` is a window function that is not an aggregate.
pub fn is_window(name: &str) -> bool {
    binding(name).is_some()
}

pub fn window(name: &str, args: Vec<Typed>, apply: ApplyWindow, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::Window(name.to_owned()), &args, cx);
    let args = Arguments::new(name, args, cx);
    binding(name).ok_or_else(|| args.undefined())?(&args, apply)
}

fn position(args: &Arguments, apply: ApplyWindow, function: Arc<WindowUDF>) -> Result<Typed> {
    args.exactly::<0>()?;
    Ok(conform(
        apply(function, Vec::new())?,
        &DataType::UInt64,
        if args.cx.is_spark() { Type::Int4 } else { Type::Int8 },
    ))
}

fn share(args: &Arguments, apply: ApplyWindow, function: Arc<WindowUDF>) -> Result<Typed> {
    args.exactly::<0>()?;
    Ok(Typed::new(apply(function, Vec::new())?, Type::Float8))
}

fn bucket(args: &Arguments, apply: ApplyWindow) -> Result<Typed> {
    let [buckets] = args.exactly()?;
    let Some(buckets) = positive_count(args, buckets, SqlState::INVALID_ARGUMENT_FOR_NTILE)? else {
        return Ok(Typed::null(Type::Int4));
    };
    Ok(conform(apply(ntile_udwf(), vec![buckets])?, &DataType::UInt64, Type::Int4))
}

/// Spark's second argument says whether to skip NULLs.
fn frame_end(args: &Arguments, apply: ApplyWindow, function: Arc<WindowUDF>) -> Result<Typed> {
    let (value, skips_nulls) = match args.all() {
        [value] => (args.known(value)?, false),
        [value, flag] => (args.known(value)?, args.flag(flag)?),
        _ => return Err(args.undefined()),
    };
    let mut picked = apply(function, vec![value.expr])?;
    match &mut picked {
        _ if !skips_nulls => {}
        Expr::WindowFunction(call) if call.fun.name() == args.name => {
            call.params.null_treatment = Some(NullTreatment::IgnoreNulls);
        }
        _ => {
            return Err(Error::unsupported(format!("a second argument of {} in this frame", args.name))
                .with_hint("Write IGNORE NULLS."));
        }
    }
    Ok(Typed::new(picked, value.ty))
}

fn nth_value(args: &Arguments, apply: ApplyWindow) -> Result<Typed> {
    let [value, nth] = args.exactly()?;
    let value = args.known(value)?;
    let Some(nth) = positive_count(args, nth, SqlState::INVALID_PARAMETER_VALUE)? else {
        return Ok(Typed::null(value.ty));
    };
    Ok(Typed::new(apply(nth_value_udwf(), vec![value.expr, nth])?, value.ty))
}

fn shift(args: &Arguments, apply: ApplyWindow, function: Arc<WindowUDF>) -> Result<Typed> {
    let (mut values, offset) = match args.all() {
        [value] => (vec![args.known(value)?], Typed::int8(1)),
        [value, offset] => (vec![args.known(value)?], row_count(args, offset)?),
        // Spark's default takes the type of the value.
        [value, offset, default] if args.cx.is_spark() => {
            let value = args.known(value)?;
            let default = cast(default.clone(), &value.ty, Coercion::Assignment, args.cx)?;
            (vec![value, default], row_count(args, offset)?)
        }
        [value, offset, default] => {
            (unify(vec![value.clone(), default.clone()], args.name, args.cx)?, row_count(args, offset)?)
        }
        _ => return Err(args.undefined()),
    };
    let Typed { expr: value, ty } = values.remove(0);
    if offset.is_null() {
        return Ok(Typed::null(ty));
    }
    let shifted = match values.pop() {
        None => apply(function, vec![value, offset.expr])?,
        Some(default) if default.as_constant().is_some() => apply(function, vec![value, offset.expr, default.expr])?,
        // DataFusion takes only a constant default. A shifted constant is NULL just where there is no such row.
        Some(default) => {
            let no_row = apply(Arc::clone(&function), vec![lit(true), offset.expr.clone()])?.is_null();
            when(no_row, default.expr).otherwise(apply(function, vec![value, offset.expr])?)?
        }
    };
    Ok(Typed::new(shifted, ty))
}

/// A number of rows: a bigint constant, or a parameter that is yet to be given.
fn row_count(args: &Arguments, count: &Typed) -> Result<Typed> {
    let ty = if count.ty == Type::Unknown { Type::Int4 } else { Type::Int8 };
    let count = args.convert(Typed::new(args.implicit(count, &ty)?, ty), &Type::Int8)?;
    if count.expr.any_column_refs() {
        return Err(Error::unsupported(format!("a count of rows for {} that differs from row to row", args.name)));
    }
    if count.as_integer().is_some_and(|rows| i32::try_from(rows).is_err()) {
        return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "integer out of range"));
    }
    Ok(count)
}

/// `None` if the count is NULL, which makes the function's result NULL.
fn positive_count(args: &Arguments, count: &Typed, code: SqlState) -> Result<Option<Expr>> {
    let count = row_count(args, count)?;
    if count.as_integer().is_some_and(|rows| rows <= 0) {
        return Err(Error::new(code, format!("argument of {} must be greater than zero", args.name)));
    }
    Ok(if count.is_null() { None } else { Some(count.expr) })
}
