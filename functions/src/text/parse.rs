//! Input functions, a column at a time.

use std::borrow::Cow;
use std::num::{IntErrorKind, ParseIntError};
use std::str::FromStr;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BinaryBuilder, BooleanBuilder, PrimitiveArray, StringViewArray, StringViewBuilder,
};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use lakewire_error::{Error, Result, SqlState};
use uuid::Uuid;

use super::{catalog, datetime, interval, invalid_syntax, json, nested};
use crate::decimal::Scanned;
use crate::{Numeric, Type, Zone};

/// An error comes with the row that caused it.
pub(super) type Parsed<T = ArrayRef> = Result<T, (usize, Error)>;

/// Reads every value as PostgreSQL's input function for `to` does. An error comes with its row.
pub fn parse_array(values: &StringViewArray, to: &Type, zone: Zone) -> Result<ArrayRef, (usize, Error)> {
    match to {
        Type::Unknown | Type::Text | Type::Varchar(None) => Ok(Arc::new(values.clone())),
        Type::Varchar(Some(length)) => strings(values, |text| limited(text, *length, to).map(Cow::from)),
        Type::Char(length) => strings(values, |text| limited(text.trim_end_matches(' '), *length, to).map(Cow::from)),
        Type::Json => strings(values, |text| json::validate(text).map(|_| text.into())),
        Type::Jsonb => strings(values, |text| json::normalize(text).map(Cow::from)),
        Type::Uuid => uuids(values),
        Type::Bool => booleans(values),
        Type::Bytea => byte_strings(values),
        Type::Catalog(own) => catalog::parse(values, *own),
        Type::Array(element) => nested::lists(values, element, zone),
        Type::Struct(fields) => nested::structs(values, fields, zone),
        Type::Map(key, value) => nested::maps(values, key, value, zone),
        _ => parse_fixed(&values.iter().collect::<Vec<_>>(), to, zone).expect("every other type has a fixed width"),
    }
}

/// The same for numbers, dates and times, from texts that need not be copied into an array. Nothing for other types.
pub fn parse_fixed(values: &[Option<&str>], to: &Type, zone: Zone) -> Option<Result<ArrayRef, (usize, Error)>> {
    Some(match to {
        Type::Int1 => primitives::<Int8Type>(values, to, |text| integer(text, to)),
        Type::Int2 => primitives::<Int16Type>(values, to, |text| integer(text, to)),
        Type::Int4 => primitives::<Int32Type>(values, to, |text| integer(text, to)),
        Type::Int8 => primitives::<Int64Type>(values, to, |text| integer(text, to)),
        Type::Float4 => primitives::<Float32Type>(values, to, |text| float(text, to)),
        Type::Float8 => primitives::<Float64Type>(values, to, |text| float(text, to)),
        Type::Numeric(numeric) => {
            primitives::<Decimal128Type>(values, to, |text| scan_numeric(text)?.to_value(*numeric))
        }
        Type::Date => primitives::<Date32Type>(values, to, datetime::date),
        Type::Time => primitives::<Time64MicrosecondType>(values, to, datetime::time),
        Type::Timestamp => primitives::<TimestampMicrosecondType>(values, to, datetime::timestamp),
        Type::TimestampTz => primitives::<TimestampMicrosecondType>(values, to, |text| datetime::instant(text, zone)),
        Type::Interval => primitives::<IntervalMonthDayNanoType>(values, to, |text| interval::parse(text)?.to_arrow()),
        _ => return None,
    })
}

pub(super) fn for_each<'a>(
    values: &'a StringViewArray,
    mut read: impl FnMut(Option<&'a str>) -> Result<()>,
) -> Parsed<()> {
    values.iter().enumerate().try_for_each(|(row, text)| read(text).map_err(|error| (row, error)))
}

pub(super) fn primitives<T: ArrowPrimitiveType>(
    values: &[Option<&str>],
    to: &Type,
    parse: impl Fn(&str) -> Result<T::Native>,
) -> Parsed {
    let mut parsed: Vec<T::Native> = Vec::with_capacity(values.len());
    for (row, text) in values.iter().enumerate() {
        parsed.push(text.map(&parse).transpose().map_err(|error| (row, error))?.unwrap_or_default());
    }
    let nulls = values.contains(&None).then(|| values.iter().map(Option::is_some).collect());
    Ok(Arc::new(PrimitiveArray::<T>::new(parsed.into(), nulls).with_data_type(to.arrow())))
}

pub(super) fn strings<'a>(values: &'a StringViewArray, parse: impl Fn(&'a str) -> Result<Cow<'a, str>>) -> Parsed {
    let mut parsed = StringViewBuilder::with_capacity(values.len());
    for_each(values, |text| {
        parsed.append_option(text.map(&parse).transpose()?);
        Ok(())
    })?;
    Ok(Arc::new(parsed.finish()))
}

fn booleans(values: &StringViewArray) -> Parsed {
    let mut parsed = BooleanBuilder::with_capacity(values.len());
    for_each(values, |text| {
        parsed.append_option(text.map(boolean).transpose()?);
        Ok(())
    })?;
    Ok(Arc::new(parsed.finish()))
}

fn byte_strings(values: &StringViewArray) -> Parsed {
    let mut parsed = BinaryBuilder::new();
    for_each(values, |text| {
        parsed.append_option(text.map(bytea).transpose()?);
        Ok(())
    })?;
    Ok(Arc::new(parsed.finish()))
}

fn uuids(values: &StringViewArray) -> Parsed {
    let mut parsed = StringViewBuilder::with_capacity(values.len());
    let mut buffer = Uuid::encode_buffer();
    for_each(values, |text| {
        match text {
            Some(text) => parsed.append_value(&*uuid(text)?.hyphenated().encode_lower(&mut buffer)),
            None => parsed.append_null(),
        }
        Ok(())
    })?;
    Ok(Arc::new(parsed.finish()))
}

fn uuid(text: &str) -> Result<Uuid> {
    let digits = || text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text).replace('-', "");
    Uuid::try_parse(text).or_else(|_| Uuid::try_parse(&digits())).map_err(|_| invalid_syntax(text, &Type::Uuid))
}

/// Any prefix of a word counts, if it is not ambiguous.
fn boolean(text: &str) -> Result<bool> {
    let word = text.trim_ascii();
    let begins = |full: &&str| full.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    match (["true", "yes", "on", "1"].iter().any(begins), ["false", "no", "off", "0"].iter().any(begins)) {
        (true, false) => Ok(true),
        (false, true) => Ok(false),
        _ => Err(invalid_syntax(text, &Type::Bool)),
    }
}

fn integer<T: FromStr<Err = ParseIntError>>(text: &str, to: &Type) -> Result<T> {
    text.trim_ascii().parse().map_err(|error: ParseIntError| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => {
            Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("value \"{text}\" is out of range for type {to}"))
        }
        _ => invalid_syntax(text, to),
    })
}

fn float<T: FromStr + Into<f64> + Copy>(text: &str, to: &Type) -> Result<T> {
    let value: T = text.trim_ascii().parse().map_err(|_| invalid_syntax(text, to))?;
    let wide: f64 = value.into();
    let written_nonzero =
        || text.bytes().take_while(|byte| !matches!(byte, b'e' | b'E')).any(|byte| matches!(byte, b'1'..=b'9'));
    if (wide.is_infinite() || wide == 0.0) && written_nonzero() {
        return Err(Error::new(
            SqlState::NUMERIC_VALUE_OUT_OF_RANGE,
            format!("\"{text}\" is out of range for type {to}"),
        ));
    }
    Ok(value)
}

pub(crate) fn scan_numeric(text: &str) -> Result<Scanned> {
    let number = text.trim_ascii();
    Scanned::new(number).ok_or_else(|| match number.parse::<f64>() {
        Ok(special) if !special.is_finite() => Error::unsupported(format!("the numeric value \"{number}\"")),
        _ => invalid_syntax(text, &Type::Numeric(Numeric::BARE)),
    })
}

/// Blanks past the limit are cut silently, as the SQL standard asks.
fn limited<'a>(text: &'a str, length: u32, to: &Type) -> Result<&'a str> {
    if text.len() <= length as usize {
        return Ok(text);
    }
    match text.char_indices().nth(length as usize) {
        None => Ok(text),
        Some((end, _)) if text[end..].bytes().all(|byte| byte == b' ') => Ok(&text[..end]),
        Some(_) => Err(Error::new(SqlState::STRING_DATA_RIGHT_TRUNCATION, format!("value too long for type {to}"))),
    }
}

fn bytea(text: &str) -> Result<Vec<u8>> {
    text.strip_prefix("\\x").map_or_else(|| unescaped_bytes(text), hexadecimal)
}

pub(crate) fn unescaped_bytes(text: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    loop {
        let (byte, width) = match *rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', ..] => {
                ((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'), 4)
            }
            [b'\\', ..] => {
                return Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type bytea"));
            }
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[width..];
    }
}

fn hexadecimal(digits: &str) -> Result<Vec<u8>> {
    let mut nibbles = digits.chars().filter(|digit| !digit.is_ascii_whitespace()).map(|digit| {
        digit.to_digit(16).ok_or_else(|| Error::invalid_parameter(format!("invalid hexadecimal digit: \"{digit}\"")))
    });
    let mut bytes = Vec::with_capacity(digits.len() / 2);
    while let Some(high) = nibbles.next().transpose()? {
        let low = nibbles
            .next()
            .ok_or_else(|| Error::invalid_parameter("invalid hexadecimal data: odd number of digits"))??;
        bytes.push((high * 16 + low) as u8);
    }
    Ok(bytes)
}
