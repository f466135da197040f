//! Partition values, as the log spells them.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::FormatOptions;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

pub(crate) fn parse(text: &str, data_type: &DataType) -> Option<ScalarValue> {
    if *data_type == DataType::Binary {
        return Some(ScalarValue::Binary(Some(unescaped(text).unwrap_or_else(|| text.into()))));
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let value = cast_with_options(&StringArray::from(vec![text]), data_type, &strict).ok()?;
    ScalarValue::try_from_array(&value, 0).ok()
}

/// Spark writes bytes as UTF-8 text. deltalake writes each as the six characters `\u00XX`.
fn unescaped(text: &str) -> Option<Vec<u8>> {
    let byte = |digits: &str| u8::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 2);
    text.strip_prefix("\\u00")?.split("\\u00").map(byte).collect()
}

/// An instant has its zone, or Spark would read it in its session's.
pub(crate) fn spell(values: &ArrayRef) -> Result<StringArray> {
    let format_options = FormatOptions::new()
        .with_timestamp_format(Some("%Y-%m-%d %H:%M:%S%.6f"))
        .with_timestamp_tz_format(Some("%Y-%m-%dT%H:%M:%S%.6fZ"));
    let is_binary = *values.data_type() == DataType::Binary;
    let unfit = || Error::invalid_parameter("a binary partition value must be UTF-8 text that is not empty");
    let text = cast_with_options(values, &DataType::Utf8, &CastOptions { safe: false, format_options })
        .map_err(|error| if is_binary { unfit() } else { error.into() })?;
    let text = text.as_string::<i32>();
    if is_binary && text.iter().flatten().any(|value| value.is_empty() || unescaped(value).is_some()) {
        return Err(unfit());
    }
    if !values.data_type().is_floating() {
        return Ok(text.clone());
    }
    Ok(text.iter().map(|value| value.map(|value| value.replace("inf", "Infinity"))).collect())
}
