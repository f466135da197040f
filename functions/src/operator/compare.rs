//! Brings the operands of a comparison to one Arrow type.
//!
//! Where it is exact, constants take the type of the column, because a cast on the column would stop file and
//! row-group skipping.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{
    DECIMAL256_MAX_PRECISION, DataType, Decimal128Type, Float32Type, Float64Type, IntervalMonthDayNanoType,
};
use datafusion::logical_expr::{Cast, Expr};
use lakewire_error::{Error, Result};

use super::Binary;
use crate::cast::{Coercion, cast, common_type, spark_reading, to_bare_numeric, unconstrained};
use crate::decimal::shape_of;
use crate::portable::{Step, noting};
use crate::temporal::Interval;
use crate::{Context, Numeric, Type, Typed, Zone, array_function};

const CANONICAL: &str = "canonical";

/// The operands in a form on which DataFusion's own comparisons give PostgreSQL's answer.
pub fn comparable(values: Vec<Typed>, cx: &Context) -> Result<Vec<Expr>> {
    let _noting = noting(Step::Comparable, &values, cx);
    operands(Binary::Equal, values, cx)
}

/// What to sort or group on, where Arrow would tell apart values that are equal: -0 and 0, two NaNs, or intervals of
/// the same length.
pub fn sort_key(value: Typed) -> Expr {
    let _noting = noting(Step::SortKey, [&value], &Context::PLAIN);
    if value.ty.is_float() {
        return with_one_nan(CANONICAL, value, 0.0);
    }
    if value.ty != Type::Interval {
        return value.expr;
    }
    let micros = Type::numeric(Numeric::MAX_PRECISION, 0);
    let arrow = micros.arrow();
    let kernel = array_function("interval_length", micros, move |args, _| {
        let intervals = args[0].as_primitive::<IntervalMonthDayNanoType>();
        let lengths = intervals.unary::<_, Decimal128Type>(|value| Interval::from_arrow(value).total_micros());
        Ok(Arc::new(lengths.with_data_type(arrow.clone())))
    });
    kernel.fold(vec![value.expr]).expr
}

/// What to group a float on. Arithmetic gives NaNs of either sign, which are one value. A lone -0 stays as it is.
pub fn group_key(float: Typed) -> Expr {
    let _noting = noting(Step::GroupKey, [&float], &Context::PLAIN);
    with_one_nan("one_nan", float, -0.0)
}

/// Adding 0 turns -0 into 0, and adding -0 changes nothing.
fn with_one_nan(name: &str, float: Typed, zero: f32) -> Expr {
    let kernel = array_function(name, float.ty, move |args, _| {
        Ok(match args[0].as_primitive_opt::<Float32Type>() {
            Some(reals) => Arc::new(reals.unary::<_, Float32Type>(|x| if x.is_nan() { f32::NAN } else { x + zero })),
            None => {
                let doubles = args[0].as_primitive::<Float64Type>();
                Arc::new(doubles.unary::<_, Float64Type>(|x| if x.is_nan() { f64::NAN } else { x + f64::from(zero) }))
            }
        })
    });
    kernel.fold(vec![float.expr]).expr
}

/// Whether a float already has one spelling for each value.
pub fn is_sort_key(float: &Expr) -> bool {
    matches!(float, Expr::Literal(..)) || matches!(float, Expr::ScalarFunction(call) if call.name() == CANONICAL)
}

pub(super) fn operands(op: Binary, values: Vec<Typed>, cx: &Context) -> Result<Vec<Expr>> {
    let values =
        if values.iter().any(|value| matches!(value.ty, Type::Catalog(_))) { plain(values, cx)? } else { values };
    // Spark reads text as whatever it is compared with.
    let is_open = |value: &Typed| value.ty == Type::Unknown || (cx.is_spark() && value.ty.is_text());
    let anchor = shared_type(op, values.iter().filter(|value| !is_open(value)), cx)?;
    let values = values.into_iter().map(|value| if is_open(&value) { settle(value, &anchor, cx) } else { Ok(value) });
    let values = values.collect::<Result<Vec<_>>>()?;
    let wide = shared_type(op, values.iter(), cx)?;
    match (&wide, op) {
        (Type::Json | Type::Map(..), _) => return Err(op.undefined(&wide, &wide)),
        (Type::Jsonb, Binary::Less | Binary::LessOrEqual | Binary::Greater | Binary::GreaterOrEqual) => {
            return Err(Error::unsupported("ordering jsonb values"));
        }
        _ => {}
    }
    if let Some(narrowed) = in_column_type(op, &values, &wide, cx) {
        return Ok(narrowed);
    }
    if let Some(scale) = scale_if_too_wide(&values) {
        let widest = DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale.cast_signed());
        return Ok(values
            .into_iter()
            .map(|value| Expr::Cast(Cast::new(Box::new(value.expr), widest.clone())))
            .collect());
    }
    values.into_iter().map(|value| cast(value, &wide, Coercion::Implicit, cx).map(sort_key)).collect()
}

/// A quoted literal or a parameter takes the catalog's type, and then all are compared as they are held.
fn plain(values: Vec<Typed>, cx: &Context) -> Result<Vec<Typed>> {
    let own = &values.iter().map(|value| value.ty.clone()).find(|ty| *ty != Type::Unknown).unwrap_or(Type::Text);
    let anchor = unconstrained(own);
    let typed = |value: Typed| match value.ty {
        Type::Unknown if matches!(value.expr, Expr::Placeholder(_)) && *own == Type::INTERNAL_CHAR => {
            cast(value, own, Coercion::Implicit, cx)
        }
        Type::Unknown => cast(value, &anchor, Coercion::Implicit, cx),
        _ => Ok(value),
    };
    values.into_iter().map(|value| typed(value).map(Typed::plain)).collect()
}

/// Unlike a union, a comparison of a real with another number is done in double precision.
fn shared_type<'a>(op: Binary, mut values: impl Iterator<Item = &'a Typed>, cx: &Context) -> Result<Type> {
    let first = values.next().map_or(Type::Text, |value| value.ty.clone());
    values.try_fold(first, |shared, value| match common_type(&[&shared, &value.ty], op.symbol(), cx) {
        Ok(Type::Float4) if shared != value.ty => Ok(Type::Float8),
        Ok(common) => Ok(common),
        Err(_) => Err(op.undefined(&shared, &value.ty)),
    })
}

fn settle(value: Typed, anchor: &Type, cx: &Context) -> Result<Typed> {
    match (anchor, value.as_text()) {
        _ if value.is_null() => Ok(Typed::null(anchor.clone())),
        (Type::Char(_), Some(text)) => Ok(Typed::text(text.trim_end_matches(' '))),
        _ if cx.is_spark() && anchor.is_number() && !matches!(value.expr, Expr::Placeholder(_)) => {
            cast(value, &spark_reading(anchor).unwrap_or(Type::Float8), Coercion::Implicit, cx)
        }
        (Type::Numeric(_), _) => to_bare_numeric(value, cx),
        _ => cast(value, &unconstrained(anchor), Coercion::Implicit, cx),
    }
}

/// All operands in the type of those that are not constant, if that changes no answer.
fn in_column_type(op: Binary, values: &[Typed], wide: &Type, cx: &Context) -> Option<Vec<Expr>> {
    let columns = || values.iter().filter(|value| value.as_constant().is_none());
    columns().next()?;
    let narrow = shared_type(op, columns(), cx).ok()?;
    let keeps_order = match (&narrow, wide) {
        (Type::Float4, Type::Float8) | (Type::Date, Type::Timestamp | Type::TimestampTz) => true,
        (Type::Timestamp, Type::TimestampTz) => matches!(cx.zone, Zone::Fixed(_)),
        _ => shape_of(wide).is_some() && scale_if_too_wide(columns()).is_none(),
    };
    if !keeps_order {
        return None;
    }
    let convert = |value: &Typed, to: &Type| cast(value.clone(), to, Coercion::Explicit, cx).ok();
    let narrowed = values.iter().map(|value| {
        if value.as_constant().is_none() {
            return Some(sort_key(convert(value, &narrow)?));
        }
        let original = if shape_of(wide).is_some() { value.clone() } else { convert(value, wide)? };
        let narrowed = convert(&original, &narrow)?;
        (convert(&narrowed, &original.ty)? == original).then(|| sort_key(narrowed))
    });
    narrowed.collect()
}

/// The largest scale, if all values are exact numbers and no numeric holds them all.
fn scale_if_too_wide<'a>(values: impl IntoIterator<Item = &'a Typed>) -> Option<u8> {
    let (whole, scale) = values.into_iter().try_fold((0_u8, 0_u8), |(whole, scale), value| {
        shape_of(&value.ty).map(|shape| (shape.whole_digits().max(whole), shape.scale.max(scale)))
    })?;
    (whole + scale > Numeric::MAX_PRECISION).then_some(scale)
}
