//! Casts. A literal converts at once. A cast that cannot fail or round stays DataFusion's own, which its pruning
//! understands. Every other cast is a kernel of ours.

mod common;
mod convert;
mod interval;
mod number;
mod rules;
mod style;

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Cast, Expr};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};

pub use common::{common_type, unify};
pub(crate) use common::{spark_reading, unconstrained};
use convert::Converter;
pub(crate) use interval::IntervalKind;
pub(crate) use number::{float_to_numeric, integer_out_of_range};
pub use rules::{Coercion, can_cast};
pub use style::convert_with_style;
pub(crate) use style::tsql_moment;

use crate::decimal::shape_of;
use crate::portable::{Step, noting};
use crate::scalar::variant_as;
use crate::text::{is_time_alone, scan_numeric};
use crate::{Context, Numeric, Type, Typed, array_function};

pub fn cast(value: Typed, to: &Type, how: Coercion, cx: &Context) -> Result<Typed> {
    if value.ty == *to {
        return Ok(value);
    }
    let _noting = noting(Step::Cast(to.clone(), how), [&value], cx);
    let to = &if how == Coercion::Explicit { without_lengths(to, cx) } else { to.clone() };
    if how == Coercion::Explicit && reads_variant(&value, to, cx) {
        return variant_as(value, to, false, cx);
    }
    check(&value.ty, to, how, cx)?;
    if how == Coercion::Explicit && value.ty.counted_from_zero().is_some() && matches!(to, Type::Array(_)) {
        return cast(value.plain(), to, how, cx).map(Typed::counting_from_zero);
    }
    if let (Expr::Placeholder(placeholder), Type::Unknown) = (&value.expr, &value.ty) {
        return typed_placeholder(placeholder, to);
    }
    if value.is_null() {
        return Ok(Typed::null(to.clone()));
    }
    if cx.is_spark() && interval::needs_kind(&value.ty, to) {
        return cast(interval::by_kind(value, to, cx)?, to, how, cx);
    }
    if let Some(moment) = relative_moment(&value, to, cx) {
        return cast(moment, to, Coercion::Explicit, cx);
    }
    let (Typed { expr, ty: from }, converter) = (value, Converter::new(how, cx));
    if let Some(constant) = expr.as_literal() {
        let converted = converter.convert(&constant.to_array()?, &from, to)?;
        return Ok(Typed::constant(ScalarValue::try_from_array(&converted, 0)?, to.clone()));
    }
    if rules::is_native(&from, to, cx.zone) {
        return Ok(conform(expr, &from.arrow(), to.clone()));
    }
    let (key, target) = ((converter, from.clone()), to.clone());
    let kernel =
        array_function(format!("cast to {to}"), to.clone(), move |args, _| converter.convert(&args[0], &from, &target));
    Ok(kernel.keyed(key).call(vec![expr]))
}

/// An explicit cast that gives NULL for each value that it cannot convert.
pub fn try_cast(value: Typed, to: &Type, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::TryCast(to.clone()), [&value], cx);
    let to = &without_lengths(to, cx);
    if reads_variant(&value, to, cx) {
        return variant_as(value, to, true, cx);
    }
    check(&value.ty, to, Coercion::Explicit, cx)?;
    if cx.is_spark() && !value.is_null() && interval::needs_kind(&value.ty, to) {
        return try_cast(interval::by_kind(value, to, cx)?, to, cx);
    }
    if value.as_constant().is_some() && !matches!(value.ty, Type::Array(_) | Type::Struct(_) | Type::Map(..)) {
        return Ok(cast(value, to, Coercion::Explicit, cx).unwrap_or_else(|_| Typed::null(to.clone())));
    }
    let Typed { expr, ty: from } =
        if value.ty == Type::Unknown { cast(value, &Type::Text, Coercion::Implicit, cx)? } else { value };
    let converter = Converter::new(Coercion::Explicit, cx);
    let (key, target) = ((converter, from.clone()), to.clone());
    let kernel = array_function(format!("try_cast to {to}"), to.clone(), move |args, _| {
        converter.convert_or_null(&args[0], &from, &target)
    });
    Ok(kernel.keyed(key).call(vec![expr]))
}

/// `x::numeric` with no precision, which keeps the digits of `x` wherever they are known.
pub fn to_bare_numeric(value: Typed, cx: &Context) -> Result<Typed> {
    if let Some(text) = value.as_text().filter(|_| value.ty.or_text().is_text()) {
        return scan_numeric(text)?.to_literal(None);
    }
    let to = Type::Numeric(shape_of(&value.ty).unwrap_or(Numeric::BARE));
    cast(value, &to, Coercion::Explicit, cx)
}

/// Gives `expr`, whose Arrow type is `actual`, the Arrow form of `ty`.
pub fn conform(expr: Expr, actual: &DataType, ty: Type) -> Typed {
    let wanted = ty.arrow();
    Typed::new(if *actual == wanted { expr } else { Expr::Cast(Cast::new(Box::new(expr), wanted)) }, ty)
}

/// To Spark a `jsonb` is a variant, whose cast gives the value that it holds.
fn reads_variant(value: &Typed, to: &Type, cx: &Context) -> bool {
    cx.is_spark() && value.ty == Type::Jsonb && !matches!(to, Type::Json | Type::Jsonb)
}

/// Spark's casts take `varchar(n)` and `char(n)` for `string`, and cut nothing.
fn without_lengths(ty: &Type, cx: &Context) -> Type {
    match ty {
        _ if !cx.is_spark() => ty.clone(),
        Type::Varchar(Some(_)) | Type::Char(_) => Type::Text,
        Type::Array(element) => Type::array(without_lengths(element, cx)),
        Type::Map(key, value) => Type::Map(without_lengths(key, cx).into(), without_lengths(value, cx).into()),
        Type::Struct(fields) => {
            Type::Struct(fields.iter().map(|(name, ty)| (name.clone(), without_lengths(ty, cx))).collect())
        }
        other => other.clone(),
    }
}

fn check(from: &Type, to: &Type, how: Coercion, cx: &Context) -> Result<()> {
    if can_cast(from, to, how, cx) {
        return Ok(());
    }
    Err(Error::new(SqlState::CANNOT_COERCE, format!("cannot cast type {} to {}", from.base_name(), to.base_name())))
}

/// The binder reads the field's metadata to learn the parameter's type.
fn typed_placeholder(placeholder: &Placeholder, to: &Type) -> Result<Typed> {
    let metadata = HashMap::from([("type".to_owned(), serde_json::to_string(to).map_err(Error::internal)?)]);
    let field = Field::new("", to.arrow(), true).with_metadata(metadata);
    Ok(Typed::new(
        Expr::Placeholder(Placeholder::new_with_field(placeholder.id.clone(), Some(field.into()))),
        to.clone(),
    ))
}

/// Literals such as `'today'`, which need the transaction's clock.
fn relative_moment(value: &Typed, to: &Type, cx: &Context) -> Option<Typed> {
    if !matches!(to, Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz) {
        return None;
    }
    let days = match value.as_text()?.trim_ascii().to_ascii_lowercase().as_str() {
        "now" => {
            let now = ScalarValue::from(cx.read_instant()).cast_to(&Type::TimestampTz.arrow()).ok()?;
            return Some(Typed::constant(now, Type::TimestampTz));
        }
        "epoch" if cx.is_spark() => {
            return Some(Typed::constant(ScalarValue::Int64(Some(0)).cast_to(&to.arrow()).ok()?, to.clone()));
        }
        "yesterday" => -1,
        "today" => 0,
        "tomorrow" => 1,
        text => {
            // The answer holds for today only, which a cache must know.
            if cx.is_spark() && *to == Type::TimestampTz && is_time_alone(&text.to_ascii_uppercase()) {
                cx.read_day();
            }
            return None;
        }
    };
    Some(Typed::constant(ScalarValue::Date32(Some(cx.read_day() + days)), Type::Date))
}
