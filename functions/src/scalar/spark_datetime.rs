//! Spark's date arithmetic, and the `dateadd` that it shares with T-SQL.

use chrono::Datelike;
use lakewire_error::{Error, Result};

use super::date_field::{Unit, tsql_unit};
use super::datetime::{truncate, zone_of};
use super::rows::Row;
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Any, Bool, Clock, Date, Day, Instant, Int, Text, Timestamp};
use crate::overload::{Call, Overload, function};
use crate::temporal::{
    DAY_NAMES, Interval, MICROS_PER_DAY, MICROS_PER_SECOND, add_months, check_date, check_timestamp, day_of, midnight,
    out_of_range, to_date,
};
use crate::{Type, Typed, Zone};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("date_add dateadd", &[Day, Int], |call| {
        dates(call, |row| check_date(row.int(0).saturating_add(row.int(1))))
    }),
    function("date_sub", &[Day, Int], |call| dates(call, |row| check_date(row.int(0).saturating_sub(row.int(1))))),
    function("add_months", &[Day, Int], |call| dates(call, months_later)),
    function("last_day", &[Day], |call| dates(call, end_of_month)),
    function("eomonth", &[Day, Int], |call| dates(call, end_of_month)).optional(1),
    function("next_day", &[Day, Text], |call| dates(call, next_day)),
    function("trunc", &[Day, Text], |call| call.compiled(Type::Date, &[1], |row| Unit::parse(row.text(1)), trunc))
        .postgres_only(),
    function("datediff date_diff", &[Day, Day], |call| call.rows(Type::Int4, |row| Ok(row.int(0) - row.int(1)))),
    function("months_between", &[Clock, Clock, Bool], |call| call.rows(Type::Float8, months_between)).optional(1),
    function("dateadd date_add timestampadd", &[Text, Int, Instant], add_units),
    function("dateadd date_add timestampadd", &[Text, Int, Timestamp], add_units),
    function("dateadd", &[Text, Int, Date], add_units_to_date).postgres_only(),
    function("timestampdiff timediff date_diff", &[Text, Clock, Clock], whole_units),
    function("datediff", &[Text, Clock, Clock], whole_units).spark_only(),
    function("from_utc_timestamp", &[Instant, Text], |call| shift(call, Zone::to_local)),
    function("to_utc_timestamp", &[Instant, Text], |call| shift(call, Zone::to_first_instant)),
    function("convert_timezone", &[Text, Any], convert_timezone),
    function("convert_timezone", &[Text, Text, Any], convert_timezone),
    function("current_timezone", &[], |call| Ok(Typed::text(call.cx.zone.java_name()))),
    function("unix_timestamp to_unix_timestamp", &[Instant], |call| since_1970(call, MICROS_PER_SECOND))
        .postgres_only(),
    function("unix_seconds", &[Instant], |call| since_1970(call, MICROS_PER_SECOND)),
    function("unix_millis", &[Instant], |call| since_1970(call, 1000)),
    function("unix_micros", &[Instant], |call| since_1970(call, 1)),
    function("unix_date", &[Day], |call| call.rows(Type::Int4, |row| Ok(row.int(0)))),
    function("date_from_unix_date", &[Int], |call| dates(call, |row| check_date(row.int(0)))),
    function("timestamp_millis", &[Int], |call| {
        call.rows(Type::TimestampTz, |row| check_timestamp(row.int(0).saturating_mul(1000)))
    }),
    function("timestamp_micros", &[Int], |call| call.rows(Type::TimestampTz, |row| check_timestamp(row.int(0)))),
];

fn dates(call: Call, body: impl Fn(Row<'_>) -> Result<i32> + Send + Sync + 'static) -> Result<Typed> {
    call.rows(Type::Date, move |row| body(row).map(i64::from))
}

fn months_later(row: Row<'_>) -> Result<i32> {
    add_months(row.date(0), row.int_or(1, 0).try_into().map_err(|_| out_of_range("date"))?)
}

fn end_of_month(row: Row<'_>) -> Result<i32> {
    let days = months_later(row)?;
    let date = to_date(days)?;
    Ok(days - date.day().cast_signed() + i32::from(date.num_days_in_month()))
}

fn next_day(row: Row<'_>) -> Result<i32> {
    let name = row.text(1).trim();
    let wanted = (0..).zip(DAY_NAMES).find_map(|(number, day): (i64, &str)| {
        [&day[..2], &day[..3], day].iter().any(|form| form.eq_ignore_ascii_case(name)).then_some(number)
    });
    let wanted =
        wanted.ok_or_else(|| Error::invalid_parameter(format!("day of the week \"{name}\" not recognized")))?;
    let current = i64::from(to_date(row.date(0))?.weekday().num_days_from_sunday());
    check_date(row.int(0) + (wanted - current - 1).rem_euclid(7) + 1)
}

fn trunc(unit: &Unit, row: Row<'_>) -> Result<i64> {
    match unit {
        Unit::Week | Unit::Month | Unit::Quarter | Unit::Year => {
            Ok(day_of(truncate(*unit, midnight(row.date(0)))?).into())
        }
        _ => Err(unit.refused("trunc")),
    }
}

/// A wall-clock time as months since the year 0, and microseconds into its month.
pub(super) fn in_months(local: i64) -> Result<(i64, i64)> {
    let date = to_date(day_of(local))?;
    let into_month = i64::from(date.day0()) * MICROS_PER_DAY + local.rem_euclid(MICROS_PER_DAY);
    Ok((i64::from(date.year()) * 12 + i64::from(date.month0()), into_month))
}

/// Whole if both are the same or the last day of their months. Otherwise a month counts as 31 days.
fn months_between(row: Row<'_>) -> Result<f64> {
    let ((end_month, into_end), (start_month, into_start)) = (in_months(row.int(0))?, in_months(row.int(1))?);
    let is_last = |at: i64| to_date(day_of(at)).map(|date| date.day() == u32::from(date.num_days_in_month()));
    let months = (end_month - start_month) as f64;
    if day_of(into_end) == day_of(into_start) || is_last(row.int(0))? && is_last(row.int(1))? {
        return Ok(months);
    }
    let seconds = (into_end / MICROS_PER_SECOND - into_start / MICROS_PER_SECOND) as f64;
    let months = months + seconds / (31.0 * 86_400.0);
    Ok(if row.arity() == 2 || row.boolean(2) { (months * 1e8).round() / 1e8 } else { months })
}

/// In arithmetic, every unit that names a day is a day.
pub(super) fn plain(unit: Unit) -> Unit {
    if matches!(unit, Unit::DayOfYear | Unit::DayOfWeek) { Unit::Day } else { unit }
}

pub(super) fn span(unit: Unit, times: i64) -> Result<Interval> {
    let times = i128::from(times);
    match (unit.months(), plain(unit).micros()) {
        (Some(months), _) => Interval::new(times * i128::from(months), 0, 0),
        (_, Some(length @ MICROS_PER_DAY..)) => Interval::new(0, times * i128::from(length / MICROS_PER_DAY), 0),
        (_, Some(length)) => Interval::new(0, 0, times * i128::from(length)),
        _ if unit == Unit::Nanosecond && times % 1000 == 0 => Interval::new(0, 0, times / 1000),
        _ => Err(unit.refused("date arithmetic")),
    }
}

fn add_units(call: Call) -> Result<Typed> {
    let (ty, zone) = (call.ty(2), zone_of(&call, 2));
    let add = if call.cx.is_spark() { Interval::add_as_spark } else { Interval::add_to };
    call.compiled(ty, &[0], tsql_unit, move |unit, row| add(span(*unit, row.int(1))?, row.int(2), zone))
}

/// In T-SQL a date stays a date, unless the unit is shorter than a day.
fn add_units_to_date(mut call: Call) -> Result<Typed> {
    let unit = call.args[0].as_text().and_then(|name| Unit::parse(name).ok());
    let is_month = call.args[0].as_text().is_some_and(|name| name.eq_ignore_ascii_case("m"));
    let is_short = !is_month && unit.is_none_or(|unit| unit.micros().is_some_and(|length| length < MICROS_PER_DAY));
    let cx = call.cx;
    call.args[2] = cast(call.arg(2), &Type::Timestamp, Coercion::Explicit, &cx)?;
    let moved = add_units(call)?;
    if is_short { Ok(moved) } else { cast(moved, &Type::Date, Coercion::Explicit, &cx) }
}

/// Spark's difference: how many whole units have passed.
fn whole_units(call: Call) -> Result<Typed> {
    call.compiled(Type::Int8, &[0], tsql_unit, |unit, row| match (unit.months(), plain(*unit).micros()) {
        (Some(length), _) => {
            let ((start, into_start), (end, into_end)) = (in_months(row.int(1))?, in_months(row.int(2))?);
            let direction = (end - start).signum();
            let falls_short = (into_end - into_start).signum() == -direction;
            Ok((end - start - if falls_short { direction } else { 0 }) / i64::from(length))
        }
        (_, Some(length)) => Ok(row.int(2).saturating_sub(row.int(1)) / length),
        _ => Err(unit.refused("date arithmetic")),
    })
}

/// The PostgreSQL dialect also takes a name in another letter case.
fn zone_named(name: &str, is_spark: bool) -> Result<Zone> {
    if is_spark { Zone::parse_java(name) } else { Zone::parse_iso(name).or_else(|_| Zone::parse_java(name)) }
}

fn shift(call: Call, moved: fn(Zone, i64) -> i64) -> Result<Typed> {
    let is_spark = call.cx.is_spark();
    call.compiled(
        Type::TimestampTz,
        &[1],
        move |row| zone_named(row.text(1), is_spark),
        move |zone, row| check_timestamp(moved(*zone, row.int(0))),
    )
}

/// `convert_timezone([from,] to, time)`. An offset in the time's text is ignored.
fn convert_timezone(mut call: Call) -> Result<Typed> {
    let (cx, last) = (call.cx, call.args.len() - 1);
    call.args[last] = cast(call.arg(last), &Type::Timestamp, Coercion::Explicit, &cx.as_spark())?;
    let zones = move |row: Row<'_>| {
        let from = if last == 2 { Zone::parse_java(row.text(0))? } else { cx.zone };
        Ok((from, Zone::parse_java(row.text(last - 1))?))
    };
    call.compiled(Type::Timestamp, &[0, last - 1], zones, move |(from, to), row| {
        check_timestamp(to.to_local(from.to_first_instant(row.int(last))))
    })
}

fn since_1970(call: Call, length: i64) -> Result<Typed> {
    call.rows(Type::Int8, move |row| Ok(row.int(0).div_euclid(length)))
}
