//! The text forms of values: PostgreSQL's input and output functions.

mod catalog;
mod datetime;
mod format;
mod interval;
mod json;
mod nested;
mod parse;
mod print;
mod spark_parse;
mod spark_print;

use datafusion::arrow::array::StringViewArray;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};

pub(crate) use format::spark_float;
pub(crate) use json::{check_json_depth, concat_jsonb};
pub(crate) use nested::{list_array, map_array, struct_array};
pub use parse::{parse_array, parse_fixed};
pub(crate) use parse::{scan_numeric, unescaped_bytes};
pub use print::Printer;
pub(crate) use print::write_text;
pub(crate) use spark_parse::{is_time_alone, spark_values};
pub(crate) use spark_print::spark_texts;

use crate::{Context, Type, Typed, Zone};

/// An unquoted number in SQL text, maybe with a leading minus.
pub fn number_literal(digits: &str, cx: &Context) -> Result<Typed> {
    if let Ok(value) = digits.parse::<i64>() {
        return Ok(i32::try_from(value).map_or_else(|_| Typed::int8(value), Typed::int4));
    }
    let exact = scan_numeric(digits)?.to_literal(None);
    // A number such as 1e300 is beyond numeric's 38 digits, and is nearly always meant as a float.
    if digits.contains(['e', 'E']) && (cx.is_spark() || exact.is_err()) {
        return Ok(Typed::constant(parse_value(digits, &Type::Float8, cx.zone)?, Type::Float8));
    }
    exact
}

pub fn parse_value(text: &str, to: &Type, zone: Zone) -> Result<ScalarValue> {
    let parsed = parse_array(&StringViewArray::from(vec![text]), to, zone).map_err(|(_, error)| error)?;
    Ok(ScalarValue::try_from_array(&parsed, 0)?)
}

fn invalid_syntax(text: &str, ty: &Type) -> Error {
    let (code, name) = match ty {
        Type::Time => (SqlState::INVALID_DATETIME_FORMAT, "time".to_owned()),
        Type::Timestamp => (SqlState::INVALID_DATETIME_FORMAT, "timestamp".to_owned()),
        Type::Date | Type::TimestampTz | Type::Interval => (SqlState::INVALID_DATETIME_FORMAT, ty.base_name()),
        _ => (SqlState::INVALID_TEXT_REPRESENTATION, ty.base_name()),
    };
    Error::new(code, format!("invalid input syntax for type {name}: \"{text}\""))
}
