//! PostgreSQL's functions that make, truncate and compare dates, timestamps and intervals.

use chrono::{Datelike, NaiveDate};
use lakewire_error::{Error, Result, SqlState};

use super::clock::now;
use super::date_field::Unit;
use super::date_making::marked;
use super::rows::Row;
use crate::cast::{Coercion, IntervalKind, cast};
use crate::overload::Param::{self, Float, Int, Text, Timestamp, TimestampTz};
use crate::overload::{Call, Overload, function};
use crate::temporal::{
    DAYS_PER_MONTH, Interval, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, check_timestamp,
    day_of, from_date, midnight, out_of_range, to_date,
};
use crate::{Type, Typed, Zone};

const DATE_AND_TIME: &[Param] = &[Int, Int, Int, Int, Int, Float];

pub(super) const FUNCTIONS: &[Overload] = &[
    function("date_trunc", &[Text, TimestampTz, Text], date_trunc).optional(1).postgres_only(),
    function("date_trunc", &[Text, Timestamp], date_trunc).postgres_only(),
    function("date_trunc", &[Text, Param::Interval], |call| {
        call.compiled(Type::Interval, &[0], |row| Unit::parse(row.text(0)), truncate_interval)
    })
    .postgres_only(),
    function("date_bin", &[Param::Interval, TimestampTz, TimestampTz], date_bin),
    function("date_bin", &[Param::Interval, Timestamp, Timestamp], date_bin),
    function("age", &[TimestampTz, TimestampTz], age).optional(1),
    function("age", &[Timestamp, Timestamp], age).optional(1),
    function("timezone", &[Text, TimestampTz], |call| {
        call.compiled(Type::Timestamp, &[0], named_zone, |zone, row| check_timestamp(zone.to_local(row.int(1))))
    }),
    function("timezone", &[Text, Timestamp], |call| {
        call.compiled(Type::TimestampTz, &[0], named_zone, |zone, row| check_timestamp(zone.to_instant(row.int(1))))
    }),
    function("timezone", &[Param::Interval, TimestampTz], |call| {
        call.rows(Type::Timestamp, |row| check_timestamp(offset_zone(row)?.to_local(row.int(1))))
    }),
    function("timezone", &[Param::Interval, Timestamp], |call| {
        call.rows(Type::TimestampTz, |row| check_timestamp(offset_zone(row)?.to_instant(row.int(1))))
    }),
    function("isfinite", &[TimestampTz], is_finite),
    function("isfinite", &[Param::Interval], is_finite),
    function("make_date datefromparts", &[Int, Int, Int], |call| {
        call.rows(Type::Date, |row| make_date(row.int(0), row.int(1), row.int(2)).map(i64::from))
    }),
    function("make_time", &[Int, Int, Float], |call| call.rows(Type::Time, |row| make_time(row, 0))),
    function("make_timestamp", DATE_AND_TIME, |call| make_timestamp(call, Type::Timestamp)).postgres_only(),
    function("make_timestamptz", &[Int, Int, Int, Int, Int, Float, Text], |call| {
        make_timestamp(call, Type::TimestampTz)
    })
    .optional(1),
    function("make_interval", &[Int, Int, Int, Int, Int, Int, Float], |call| {
        marked(call, IntervalKind::Calendar, make_interval)
    })
    .optional(7),
    function("to_timestamp timestamp_seconds", &[Float], |call| {
        call.rows(Type::TimestampTz, |row| check_timestamp(seconds_as_micros(row.float(0))?))
    })
    .postgres_only(),
    function("justify_hours", &[Param::Interval], |call| call.rows(Type::Interval, |row| justify(row, true, false))),
    function("justify_days", &[Param::Interval], |call| call.rows(Type::Interval, |row| justify(row, false, true))),
    function("justify_interval", &[Param::Interval], |call| call.rows(Type::Interval, |row| justify(row, true, true))),
];

/// The zone whose wall clock an argument follows. A plain timestamp is its own wall clock.
pub(super) fn zone_of(call: &Call, position: usize) -> Zone {
    if call.args[position].ty == Type::TimestampTz { call.cx.zone } else { Zone::UTC }
}

fn named_zone(row: Row<'_>) -> Result<Zone> {
    Zone::abbreviated(row.text(0)).map_or_else(|| Zone::parse(row.text(0)), Ok)
}

/// The start of the unit in which a wall-clock time lies.
pub(super) fn truncate(unit: Unit, local: i64) -> Result<i64> {
    /// 1970-01-05, a Monday.
    const START_OF_A_WEEK: i64 = 4 * MICROS_PER_DAY;
    if let Some(length) = unit.micros() {
        return Ok(local - local.saturating_sub(START_OF_A_WEEK).rem_euclid(length));
    }
    let length = unit.months().ok_or_else(|| unit.refused("truncation"))?;
    let date = to_date(day_of(local))?;
    // Centuries and millennia begin in a year that ends in 1.
    let origin = if matches!(unit, Unit::Century | Unit::Millennium) { 12 } else { 0 };
    let month = date.year() * 12 + date.month0().cast_signed();
    let month = i64::from(month - (month - origin).rem_euclid(length));
    Ok(midnight(make_date(month / 12, month % 12 + 1, 1)?))
}

fn date_trunc(call: Call) -> Result<Typed> {
    let (ty, own_zone) = (call.ty(1), zone_of(&call, 1));
    call.compiled(
        ty,
        &[0, 2],
        move |row| Ok((Unit::parse(row.text(0))?, row.optional_text(2).map_or(Ok(own_zone), Zone::parse)?)),
        |(unit, zone), row| {
            let local = zone.to_local(row.int(1));
            let start = truncate(*unit, local)?;
            // Within a day the offset is kept, so that both of a repeated hour stay apart.
            let keeps_offset = unit.micros().is_some_and(|length| length < MICROS_PER_DAY);
            Ok(if keeps_offset { row.int(1) - (local - start) } else { zone.to_instant(start) })
        },
    )
}

fn truncate_interval(unit: &Unit, row: Row<'_>) -> Result<Interval> {
    let interval = row.interval(1);
    match (unit.months(), unit.micros()) {
        (Some(length), _) => Ok(Interval { months: interval.months / length * length, days: 0, micros: 0 }),
        (_, Some(MICROS_PER_DAY)) => Ok(Interval { micros: 0, ..interval }),
        (_, Some(length @ ..MICROS_PER_DAY)) => Ok(Interval { micros: interval.micros / length * length, ..interval }),
        _ => Err(unit.refused("type interval")),
    }
}

fn date_bin(call: Call) -> Result<Typed> {
    let ty = call.ty(1);
    call.rows(ty, |row| {
        let stride = row.interval(0);
        if stride.months != 0 {
            return Err(Error::unsupported("a stride with months or years"));
        }
        if stride.total_micros() <= 0 {
            return Err(Error::new(SqlState::DATETIME_FIELD_OVERFLOW, "stride must be greater than zero"));
        }
        let at = i128::from(row.int(1));
        let start = at - (at - i128::from(row.int(2))).rem_euclid(stride.total_micros());
        check_timestamp(i64::try_from(start).unwrap_or(i64::MIN))
    })
}

/// Subtracts field by field. A borrowed month has the length of the earlier date's, as in PostgreSQL.
fn age(mut call: Call) -> Result<Typed> {
    if call.args.len() == 1 {
        let today = cast(now(&Type::Date, &call.cx)?, &call.ty(0), Coercion::Explicit, &call.cx)?;
        call.args.insert(0, today);
    }
    let zone = zone_of(&call, 0);
    call.rows(Type::Interval, move |row| {
        let (late, early) = (zone.to_local(row.int(0).max(row.int(1))), zone.to_local(row.int(0).min(row.int(1))));
        let (to, from) = (to_date(day_of(late))?, to_date(day_of(early))?);
        let mut age = Interval {
            months: (to.year() - from.year()) * 12 + to.month().cast_signed() - from.month().cast_signed(),
            days: to.day().cast_signed() - from.day().cast_signed(),
            micros: late.rem_euclid(MICROS_PER_DAY) - early.rem_euclid(MICROS_PER_DAY),
        };
        if age.micros < 0 {
            (age.days, age.micros) = (age.days - 1, age.micros + MICROS_PER_DAY);
        }
        if age.days < 0 {
            (age.months, age.days) = (age.months - 1, age.days + i32::from(from.num_days_in_month()));
        }
        if row.int(0) < row.int(1) { age.negated() } else { Ok(age) }
    })
}

pub(super) fn make_date(year: i64, month: i64, day: i64) -> Result<i32> {
    let date = || NaiveDate::from_ymd_opt(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?);
    from_date(date().ok_or_else(|| {
        let message = format!("date field value out of range: {year}-{month:02}-{day:02}");
        Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message)
    })?)
}

pub(super) fn seconds_as_micros(seconds: f64) -> Result<i64> {
    let micros = seconds.trunc() * 1e6;
    if micros.is_nan() || micros.abs() > 9e18 {
        return Err(out_of_range("timestamp"));
    }
    Ok(seconds as i64 * MICROS_PER_SECOND + (seconds.fract() * 1e6).round_ties_even() as i64)
}

/// From the hour, minute and second that begin at argument `first`.
fn make_time(row: Row<'_>, first: usize) -> Result<i64> {
    let (hour, minute, second) = (row.int(first), row.int(first + 1), row.float(first + 2));
    if (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second) {
        let micros = hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + seconds_as_micros(second)?;
        if micros <= MICROS_PER_DAY {
            return Ok(micros);
        }
    }
    let message = format!("time field value out of range: {hour}:{minute:02}:{second:02}");
    Err(Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message))
}

fn make_timestamp(call: Call, returns: Type) -> Result<Typed> {
    let own_zone = if returns == Type::TimestampTz { call.cx.zone } else { Zone::UTC };
    // A bare offset lies east here, unlike in AT TIME ZONE.
    let parse = |name: &str| if name.starts_with(['+', '-']) { Zone::parse_iso(name) } else { Zone::parse(name) };
    call.compiled(
        returns,
        &[6],
        move |row| row.optional_text(6).map_or(Ok(own_zone), parse),
        |zone, row| {
            let local = midnight(make_date(row.int(0), row.int(1), row.int(2))?) + make_time(row, 3)?;
            check_timestamp(zone.to_instant(local))
        },
    )
}

pub(super) fn make_interval(row: Row<'_>) -> Result<Interval> {
    let part = |position: usize| i128::from(row.int_or(position, 0));
    let seconds = if row.arity() > 6 { seconds_as_micros(row.float(6))? } else { 0 };
    let micros = (part(4) * 60 + part(5)) * i128::from(MICROS_PER_MINUTE) + i128::from(seconds);
    Interval::new(part(0) * 12 + part(1), part(2) * 7 + part(3), micros)
}

/// Carries 24 hours into days, 30 days into months, or both. The parts involved end up with one sign.
fn justify(row: Row<'_>, carries_hours: bool, carries_days: bool) -> Result<Interval> {
    let interval = row.interval(0);
    let (day, month) = (i128::from(MICROS_PER_DAY), i128::from(DAYS_PER_MONTH * MICROS_PER_DAY));
    let months = if carries_days { 0 } else { interval.months };
    let micros = if carries_hours { 0 } else { interval.micros };
    let total =
        Interval { months: interval.months - months, micros: interval.micros - micros, ..interval }.total_micros();
    let (carried, rest) = if carries_days { (total / month, total % month) } else { (0, total) };
    Interval::new(i128::from(months) + carried, rest / day, i128::from(micros) + rest % day)
}

/// The zone that lies the first argument, an interval, east of Greenwich.
fn offset_zone(row: Row<'_>) -> Result<Zone> {
    let offset = row.interval(0);
    if offset.months != 0 || offset.days != 0 {
        return Err(Error::invalid_parameter("interval time zone must not include months or days"));
    }
    let seconds = i32::try_from(offset.micros / 1_000_000);
    seconds.map(Zone::Fixed).map_err(|_| Error::invalid_parameter("interval time zone is out of range"))
}

/// No type here holds an infinite date or time.
fn is_finite(call: Call) -> Result<Typed> {
    call.rows(Type::Bool, |_| Ok(true))
}
