//! Reads text as Spark's casts do. A date always begins with its year.

use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;

use chrono::{NaiveDate, Utc};
use datafusion::arrow::array::{ArrayRef, BinaryArray, BooleanArray, StringViewArray};
use datafusion::arrow::datatypes::{Date32Type, Float32Type, Float64Type, TimestampMicrosecondType};
use lakewire_error::{Error, Result, SqlState};

use super::invalid_syntax;
use super::parse::{parse_array, parse_fixed, primitives};
use crate::temporal::{MICROS_PER_SECOND, check_timestamp, day_of, from_date, midnight};
use crate::{Type, Zone};

/// A type that Spark lacks is read as in PostgreSQL.
pub(crate) fn spark_values(values: &StringViewArray, to: &Type, zone: Zone) -> Result<ArrayRef> {
    let texts = || values.iter().map(|text| text.map(trimmed)).collect::<Vec<_>>();
    let parsed = match to {
        Type::Bytea => return Ok(Arc::new(values.iter().collect::<BinaryArray>())),
        Type::Bool => {
            let truths = texts().into_iter().map(|text| text.map(boolean).transpose());
            return Ok(Arc::new(truths.collect::<Result<BooleanArray>>()?));
        }
        Type::Float4 => primitives::<Float32Type>(&texts(), to, |text| float(text, to)),
        Type::Float8 => primitives::<Float64Type>(&texts(), to, |text| float(text, to)),
        Type::Date => primitives::<Date32Type>(&texts(), to, date),
        Type::Timestamp | Type::TimestampTz => {
            primitives::<TimestampMicrosecondType>(&texts(), to, |text| timestamp(text, to, zone))
        }
        _ if to.is_number() => {
            parse_fixed(&texts(), to, zone).ok_or_else(|| Error::internal("a number has no width"))?
        }
        _ => parse_array(values, to, zone),
    };
    parsed.map_err(|(_, error)| error)
}

/// Whether the text is a time of day, which Spark puts on today's date.
pub(crate) fn is_time_alone(text: &str) -> bool {
    let text = trimmed(text);
    text.starts_with('T') || text.trim_start_matches(|digit: char| digit.is_ascii_digit()).starts_with(':')
}

fn trimmed(text: &str) -> &str {
    text.trim_matches(|character: char| character == ' ' || character.is_ascii_control())
}

fn boolean(text: &str) -> Result<bool> {
    let is_among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    match (is_among(["t", "true", "y", "yes", "1"]), is_among(["f", "false", "n", "no", "0"])) {
        (false, false) => Err(invalid_syntax(text, &Type::Bool)),
        (truth, _) => Ok(truth),
    }
}

/// Java allows a letter for the type after the digits, and lets a number that is too large become infinite.
fn float<T: FromStr>(text: &str, to: &Type) -> Result<T> {
    let digits = text.strip_suffix(['d', 'D', 'f', 'F']);
    let digits = digits.filter(|digits| digits.ends_with(|last: char| last.is_ascii_digit() || last == '.'));
    digits.unwrap_or(text).parse().map_err(|_| invalid_syntax(text, to))
}

fn malformed(text: &str, to: &Type) -> Error {
    invalid_syntax(text, to)
        .with_hint("Spark's casts read yyyy-MM-dd HH:mm:ss. Give to_date or to_timestamp a pattern.")
}

fn beyond_range(text: &str) -> Error {
    Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("date/time field value out of range: \"{text}\""))
}

/// Whatever follows the day and a blank or `T` is ignored.
fn date(text: &str) -> Result<i32> {
    let mut rest = Rest(text);
    let (year, month, day) = rest.date().ok_or_else(|| malformed(text, &Type::Date))?;
    from_date(NaiveDate::from_ymd_opt(year, month, day).ok_or_else(|| beyond_range(text))?)
}

fn timestamp(text: &str, to: &Type, zone: Zone) -> Result<i64> {
    let (mut rest, is_instant) = (Rest(text), *to == Type::TimestampTz);
    let date =
        if is_instant && is_time_alone(text) { None } else { Some(rest.date().ok_or_else(|| malformed(text, to))?) };
    let (hour, minute, second, micros) = rest.time().ok_or_else(|| malformed(text, to))?;
    let zone = match rest.0.trim_ascii() {
        "" => zone,
        name => Zone::parse_java(name).map_err(|_| malformed(text, to))?,
    };
    let day = match date {
        Some((year, month, day)) => NaiveDate::from_ymd_opt(year, month, day).map(|date| date.to_epoch_days()),
        None => Some(day_of(zone.to_local(Utc::now().timestamp_micros()))),
    };
    let day = day.filter(|_| hour < 24 && minute < 60 && second < 60).ok_or_else(|| beyond_range(text))?;
    let local = midnight(day) + i64::from(hour * 3600 + minute * 60 + second) * MICROS_PER_SECOND + micros;
    check_timestamp(if is_instant { zone.to_first_instant(local) } else { local })
}

/// The text that is not read yet. Each step gives `None` if it does not match.
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn skip(&mut self, expected: char) -> bool {
        self.0.strip_prefix(expected).map(|rest| self.0 = rest).is_some()
    }

    fn digits(&mut self) -> &'a str {
        let (digits, rest) = self.0.split_at(self.0.bytes().take_while(u8::is_ascii_digit).count());
        self.0 = rest;
        digits
    }

    fn number(&mut self, widths: RangeInclusive<usize>) -> Option<u32> {
        Some(self.digits()).filter(|digits| widths.contains(&digits.len()))?.parse().ok()
    }

    /// A field of one or two digits after `separator`. The text may end instead.
    fn field(&mut self, separator: char, default: u32) -> Option<u32> {
        if self.0.is_empty() { Some(default) } else { self.skip(separator).then(|| self.number(1..=2))? }
    }

    fn date(&mut self) -> Option<(i32, u32, u32)> {
        let sign = if !self.skip('+') && self.skip('-') { -1 } else { 1 };
        let date = (sign * self.number(4..=7)?.cast_signed(), self.field('-', 1)?, self.field('-', 1)?);
        (self.0.is_empty() || self.0.starts_with([' ', 'T'])).then_some(date)
    }

    /// A zone may follow the seconds. Digits past the microseconds are cut.
    fn time(&mut self) -> Option<(u32, u32, u32, i64)> {
        if self.0.is_empty() {
            return Some((0, 0, 0, 0));
        }
        self.0 = self.0.strip_prefix([' ', 'T']).unwrap_or(self.0);
        let (hour, minute, second) = (self.number(1..=2)?, self.field(':', 0)?, self.field(':', 0)?);
        let fraction = if self.skip('.') { self.digits() } else { "" };
        let digits = fraction.bytes().chain(std::iter::repeat(b'0')).take(6);
        Some((hour, minute, second, digits.fold(0, |micros, digit| micros * 10 + i64::from(digit - b'0'))))
    }
}
