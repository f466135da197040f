//! Spark's functions that make timestamps and intervals from numbers.

use lakewire_error::{Error, Result, SqlState};

use super::datetime::{make_date, make_interval, seconds_as_micros};
use super::rows::Row;
use crate::cast::{Coercion, IntervalKind, cast};
use crate::operator::forgiving;
use crate::overload::Param::{self, Day, Decimal, Float, Int, Text, Time};
use crate::overload::{Call, Overload, function};
use crate::temporal::{Interval, MICROS_PER_HOUR, MICROS_PER_MINUTE, check_timestamp, midnight};
use crate::{Type, Typed, Zone};

const FIELDS: &[Param] = &[Int, Int, Int, Int, Int, Float];
const FIELDS_AND_ZONE: &[Param] = &[Int, Int, Int, Int, Int, Float, Text];
const INSTANTS: &str = "make_timestamp_ltz try_make_timestamp try_make_timestamp_ltz";

pub(super) const FUNCTIONS: &[Overload] = &[
    function("make_timestamp", FIELDS_AND_ZONE, from_fields).optional(1).spark_only(),
    function("make_timestamp", &[Day, Time, Text], from_date).optional(2).spark_only(),
    function(INSTANTS, FIELDS_AND_ZONE, from_fields).optional(1),
    function(INSTANTS, &[Day, Time, Text], from_date).optional(2),
    function("make_timestamp_ntz try_make_timestamp_ntz", FIELDS, from_fields),
    function("make_timestamp_ntz try_make_timestamp_ntz", &[Day, Time], from_date),
    function("try_make_interval", &[Int, Int, Int, Int, Int, Int, Float], |call| {
        let cx = call.cx;
        Ok(forgiving(marked(call, IntervalKind::Calendar, make_interval)?, &cx))
    })
    .optional(6),
    function("make_dt_interval", &[Int, Int, Int, Float], |call| {
        marked(call, IntervalKind::DayToSecond, days_and_time)
    })
    .optional(4),
    function("make_ym_interval", &[Int, Int], |call| {
        marked(call, IntervalKind::YearToMonth, |row| {
            Interval::new(i128::from(row.int_or(0, 0)) * 12 + i128::from(row.int_or(1, 0)), 0, 0)
        })
    })
    .optional(2),
    function("timestamp_seconds", &[Float], |call| {
        call.rows(Type::TimestampTz, |row| {
            row.float(0).is_finite().then(|| check_timestamp((row.float(0) * 1e6) as i64)).transpose()
        })
    })
    .spark_only(),
    function("timestamp_seconds", &[Int], exact_seconds).spark_only(),
    function("timestamp_seconds", &[Decimal], exact_seconds).spark_only(),
];

pub(super) fn marked(call: Call, kind: IntervalKind, body: fn(Row<'_>) -> Result<Interval>) -> Result<Typed> {
    let cx = call.cx;
    Ok(kind.mark(call.rows(Type::Interval, body)?, &cx))
}

fn exact_seconds(call: Call) -> Result<Typed> {
    cast(call.arg(0), &Type::TimestampTz, Coercion::Explicit, &call.cx)
}

fn days_and_time(row: Row<'_>) -> Result<Interval> {
    let part = |position: usize| i128::from(row.int_or(position, 0));
    let seconds = if row.arity() > 3 { seconds_as_micros(row.float(3))? } else { 0 };
    let micros = (part(1) * 60 + part(2)) * i128::from(MICROS_PER_MINUTE) + i128::from(seconds);
    Interval::new(0, part(0), micros)?.with_whole_days()
}

/// The sixtieth second is the start of the next minute.
fn from_fields(call: Call) -> Result<Typed> {
    in_zone(call, 6, |row| {
        let (hour, minute, micros) = (row.int(3), row.int(4), seconds_as_micros(row.float(5))?);
        if !(0..24).contains(&hour) || !(0..60).contains(&minute) || !(0..=MICROS_PER_MINUTE).contains(&micros) {
            let message = format!("time field value out of range: {hour}:{minute:02}:{:02}", row.float(5));
            return Err(Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message));
        }
        let day = make_date(row.int(0), row.int(1), row.int(2))?;
        Ok(midnight(day) + hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + micros)
    })
}

fn from_date(call: Call) -> Result<Typed> {
    in_zone(call, 2, |row| Ok(midnight(row.date(0)).saturating_add(row.int_or(1, 0))))
}

/// A zone that does not exist is an error even for a `try_` function.
fn in_zone(call: Call, position: usize, local: fn(Row<'_>) -> Result<i64>) -> Result<Typed> {
    let (returns, own_zone) =
        if call.name.ends_with("_ntz") { (Type::Timestamp, Zone::UTC) } else { (Type::TimestampTz, call.cx.zone) };
    let forgives = call.name.starts_with("try_");
    call.compiled(
        returns,
        &[position],
        move |row| row.optional_text(position).map_or(Ok(own_zone), Zone::parse_java),
        move |zone, row| {
            let made = local(row).and_then(|local| check_timestamp(zone.to_first_instant(local)));
            if forgives { Ok(made.ok()) } else { made.map(Some) }
        },
    )
}
