//! Spark's functions that turn text into dates and timestamps.

use lakewire_error::{Error, Result, SqlState};

use super::conditional::{as_spark, convert};
use super::java_parse::{Fault, read};
use super::java_pattern::{DEFAULT_PATTERN, for_reading};
use crate::cast::try_cast;
use crate::overload::Param::{Any, Instant, Text, Timestamp};
use crate::overload::{Call, Overload, function};
use crate::temporal::{MICROS_PER_SECOND, check_timestamp, day_of};
use crate::{Type, Typed};

// Spark ignores the pattern if the value is a date or timestamp already.
pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_date", &[Text, Text], |call| parse(call, Type::Date)).spark_only(),
    function("to_date", &[Instant, Text], |call| convert(&call, &Type::Date)).spark_only(),
    function("try_to_date", &[Any], |call| {
        let value = if call.args[0].ty.is_number() { convert(&call, &Type::Text)? } else { call.arg(0) };
        try_cast(value, &Type::Date, &call.cx)
    }),
    function("try_to_date", &[Text, Text], |call| parse(call, Type::Date)),
    function("try_to_date", &[Instant, Text], |call| convert(&call, &Type::Date)),
    function("to_timestamp", &[Any], |call| convert(&call, &Type::TimestampTz)).spark_only(),
    function("to_timestamp", &[Text, Text], |call| parse(call, Type::TimestampTz)).spark_only(),
    function("to_timestamp", &[Instant, Text], |call| Ok(call.arg(0))).spark_only(),
    function("to_timestamp_ltz", &[Any], |call| as_spark(&call, &Type::TimestampTz)),
    function("try_to_timestamp", &[Any], |call| try_cast(call.arg(0), &Type::TimestampTz, &call.cx)),
    function("try_to_timestamp to_timestamp_ltz", &[Text, Text], |call| parse(call, Type::TimestampTz)),
    function("try_to_timestamp to_timestamp_ltz", &[Instant, Text], |call| Ok(call.arg(0))),
    function("to_timestamp_ntz", &[Any], |call| as_spark(&call, &Type::Timestamp)),
    function("to_timestamp_ntz", &[Text, Text], |call| parse(call, Type::Timestamp)),
    function("to_timestamp_ntz", &[Timestamp, Text], |call| Ok(call.arg(0))),
    function("to_timestamp_ntz", &[Instant, Text], |call| convert(&call, &Type::Timestamp)),
    function("unix_timestamp to_unix_timestamp", &[Text], parse_seconds).spark_only(),
    function("unix_timestamp to_unix_timestamp", &[Text, Text], parse_seconds),
    function("unix_timestamp to_unix_timestamp", &[Instant, Text], seconds).optional(1).spark_only(),
    function("unix_timestamp to_unix_timestamp", &[Timestamp, Text], seconds).optional(1).spark_only(),
    function("unix_timestamp to_unix_timestamp", &[Instant, Text], seconds).postgres_only(),
];

fn parse(call: Call, returns: Type) -> Result<Typed> {
    let (ty, zone, forgives) = (returns.clone(), call.cx.zone, call.name.starts_with("try_"));
    call.compiled(
        returns,
        &[1],
        |row| for_reading(row.optional_text(1).unwrap_or(DEFAULT_PATTERN)),
        move |tokens, row| {
            let (text, pattern) = (row.text(0), row.optional_text(1).unwrap_or(DEFAULT_PATTERN));
            let value = read(tokens, text).and_then(|(local, named)| {
                let at = if ty == Type::Timestamp { local } else { named.unwrap_or(zone).to_first_instant(local) };
                let at = check_timestamp(at).map_err(|_| Fault::Range)?;
                Ok(if ty == Type::Date { i64::from(day_of(zone.to_local(at))) } else { at })
            });
            match value {
                Ok(value) => Ok(Some(value)),
                Err(Fault::ZoneName) => Err(Error::unsupported(format!("the name of the time zone in \"{text}\""))),
                Err(_) if forgives => Ok(None),
                Err(Fault::Range) => Err(Error::new(
                    SqlState::DATETIME_FIELD_OVERFLOW,
                    format!("date/time field value out of range: \"{text}\""),
                )),
                Err(Fault::Form) => Err(Error::new(
                    SqlState::INVALID_DATETIME_FORMAT,
                    format!("invalid value \"{text}\" for pattern \"{pattern}\""),
                )),
            }
        },
    )
}

fn parse_seconds(call: Call) -> Result<Typed> {
    let cx = call.cx;
    seconds(Call::new("seconds", vec![parse(call, Type::TimestampTz)?], &cx))
}

/// Unlike `unix_seconds`, it cuts towards 1970. A timestamp without a zone counts as UTC.
fn seconds(mut call: Call) -> Result<Typed> {
    call.args.truncate(1);
    call.rows(Type::Int8, |row| Ok(row.int(0) / MICROS_PER_SECOND))
}
