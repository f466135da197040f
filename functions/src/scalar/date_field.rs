//! The units of time, and functions that take one field out of a date, time, timestamp or interval.

use chrono::Datelike;
use lakewire_error::{Error, Result};

use super::rows::Row;
use crate::overload::Param::{self, Clock, Date, Day, Text, Time, Timestamp, TimestampTz};
use crate::overload::{Call, Overload, function};
use crate::temporal::{
    DAYS_PER_MONTH, Interval, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, day_of, midnight,
    to_date,
};
use crate::{Numeric, Type, Typed, Zone};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("extract date_part", &[Text, Timestamp], extract).postgres_only(),
    function("extract date_part", &[Text, TimestampTz], extract).postgres_only(),
    function("extract", &[Text, Date], extract).postgres_only(),
    function("extract date_part", &[Text, Time], extract).postgres_only(),
    function("extract date_part", &[Text, Param::Interval], extract).postgres_only(),
    function("year", &[Day], |call| of_date(call, Unit::Year, 0)),
    function("quarter", &[Day], |call| of_date(call, Unit::Quarter, 0)),
    function("month", &[Day], |call| of_date(call, Unit::Month, 0)),
    function("day dayofmonth", &[Day], |call| of_date(call, Unit::Day, 0)),
    function("dayofweek", &[Day], |call| of_date(call, Unit::DayOfWeek, 1)),
    function("weekday", &[Day], |call| of_date(call, Unit::IsoDayOfWeek, -1)),
    function("dayofyear", &[Day], |call| of_date(call, Unit::DayOfYear, 0)),
    function("weekofyear", &[Day], |call| of_date(call, Unit::Week, 0)),
    function("hour", &[Clock], |call| of_clock(call, MICROS_PER_HOUR, 24)),
    function("minute", &[Clock], |call| of_clock(call, MICROS_PER_MINUTE, 60)),
    function("second", &[Clock], |call| of_clock(call, MICROS_PER_SECOND, 60)),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Epoch,
    Offset,
    OffsetHour,
    OffsetMinute,
    Nanosecond,
    IsoWeek,
    OffsetInMinutes,
}

const UNIT_NAMES: [(Unit, &str); 21] = [
    (Unit::Microsecond, "microsecond microseconds us usec usecs mcs"),
    (Unit::Millisecond, "millisecond milliseconds ms msec msecs"),
    (Unit::Second, "second seconds s sec secs ss"),
    (Unit::Minute, "minute minutes m min mins mi n"),
    (Unit::Hour, "hour hours h hr hrs hh"),
    (Unit::Day, "day days d dd"),
    (Unit::Week, "week weeks w wk ww"),
    (Unit::Month, "month months mon mons mm"),
    (Unit::Quarter, "quarter qtr q qq"),
    (Unit::Year, "year years y yr yrs yy yyyy"),
    (Unit::Decade, "decade decades dec decs"),
    (Unit::Century, "century centuries c cent"),
    (Unit::Millennium, "millennium millennia mil mils"),
    (Unit::DayOfWeek, "dow dayofweek weekday dw"),
    (Unit::IsoDayOfWeek, "isodow dayofweek_iso dow_iso"),
    (Unit::DayOfYear, "doy dayofyear dy"),
    (Unit::IsoYear, "isoyear yearofweek"),
    (Unit::Epoch, "epoch"),
    (Unit::Offset, "timezone"),
    (Unit::OffsetHour, "timezone_hour"),
    (Unit::OffsetMinute, "timezone_minute"),
];

const TSQL_UNIT_NAMES: [(Unit, &str); 6] = [
    (Unit::Month, "m"),
    (Unit::DayOfYear, "y"),
    (Unit::DayOfWeek, "w"),
    (Unit::Nanosecond, "nanosecond ns"),
    (Unit::IsoWeek, "iso_week isowk isoww"),
    (Unit::OffsetInMinutes, "tzoffset tz"),
];

impl Unit {
    fn among(table: &[(Self, &str)], name: &str) -> Option<Self> {
        let entry = table.iter().find(|(_, names)| names.split(' ').any(|known| known.eq_ignore_ascii_case(name)));
        entry.map(|entry| entry.0)
    }

    pub fn parse(name: &str) -> Result<Self> {
        Self::among(&UNIT_NAMES, name)
            .ok_or_else(|| Error::invalid_parameter(format!("unit \"{name}\" not recognized")))
    }

    /// For a unit that makes no sense with that type or function.
    pub fn refused(self, subject: &str) -> Error {
        let entry = UNIT_NAMES.iter().chain(&TSQL_UNIT_NAMES).find(|entry| entry.0 == self);
        let name = entry.and_then(|entry| entry.1.split(' ').next());
        Error::unsupported(format!("unit \"{}\" for {subject}", name.unwrap_or_default()))
    }

    /// The length of a unit whose length is fixed on a wall clock.
    pub fn micros(self) -> Option<i64> {
        match self {
            Self::Microsecond => Some(1),
            Self::Millisecond => Some(1000),
            Self::Second => Some(MICROS_PER_SECOND),
            Self::Minute => Some(MICROS_PER_MINUTE),
            Self::Hour => Some(MICROS_PER_HOUR),
            Self::Day => Some(MICROS_PER_DAY),
            Self::Week => Some(7 * MICROS_PER_DAY),
            _ => None,
        }
    }

    pub fn months(self) -> Option<i32> {
        match self {
            Self::Month => Some(1),
            Self::Quarter => Some(3),
            Self::Year => Some(12),
            Self::Decade => Some(120),
            Self::Century => Some(1200),
            Self::Millennium => Some(12_000),
            _ => None,
        }
    }

    /// How many of a field's digits lie after the point.
    fn scale(self, ty: &Type) -> u8 {
        match self {
            Self::Epoch if *ty == Type::Date => 0,
            Self::Second | Self::Epoch => 6,
            Self::Millisecond => 3,
            _ => 0,
        }
    }
}

/// Reads the first argument as T-SQL does, where three letters have another meaning.
pub(super) fn tsql_unit(row: Row<'_>) -> Result<Unit> {
    Unit::among(&TSQL_UNIT_NAMES, row.text(0)).map_or_else(|| Unit::parse(row.text(0)), Ok)
}

/// `None` if dates have no such field.
fn date_field(unit: Unit, days: i32) -> Result<Option<i64>> {
    let date = to_date(days)?;
    let year = i64::from(date.year());
    Ok(Some(match unit {
        Unit::Year => year,
        Unit::Month => date.month().into(),
        Unit::Day => date.day().into(),
        Unit::Quarter => (date.month0() / 3 + 1).into(),
        Unit::Week => date.iso_week().week().into(),
        Unit::IsoYear => date.iso_week().year().into(),
        Unit::DayOfWeek => date.weekday().num_days_from_sunday().into(),
        Unit::IsoDayOfWeek => date.weekday().number_from_monday().into(),
        Unit::DayOfYear => date.ordinal().into(),
        Unit::Decade => year / 10,
        Unit::Century => (year + 99) / 100,
        Unit::Millennium => (year + 999) / 1000,
        Unit::Epoch => midnight(days) / MICROS_PER_SECOND,
        _ => return Ok(None),
    }))
}

fn time_field(unit: Unit, micros: i64) -> Option<i64> {
    match unit {
        Unit::Hour => Some(micros / MICROS_PER_HOUR),
        Unit::Minute => Some(micros / MICROS_PER_MINUTE % 60),
        Unit::Second | Unit::Millisecond | Unit::Microsecond => Some(micros % MICROS_PER_MINUTE),
        Unit::Epoch => Some(micros),
        _ => None,
    }
}

pub(super) fn timestamp_field(unit: Unit, micros: i64, zone: Option<Zone>) -> Result<Option<i64>> {
    let local = zone.map_or(micros, |zone| zone.to_local(micros));
    let offset = zone.map(|_| (local - micros) / MICROS_PER_SECOND);
    Ok(match unit {
        Unit::Epoch => Some(micros),
        Unit::Offset => offset,
        Unit::OffsetHour => offset.map(|seconds| seconds / 3600),
        Unit::OffsetMinute => offset.map(|seconds| seconds / 60 % 60),
        _ => match time_field(unit, local.rem_euclid(MICROS_PER_DAY)) {
            None => date_field(unit, day_of(local))?,
            found => found,
        },
    })
}

pub(super) fn interval_field(unit: Unit, interval: Interval) -> Option<i128> {
    let months = i128::from(interval.months);
    match unit {
        Unit::Day => Some(interval.days.into()),
        Unit::Month => Some(months % 12),
        Unit::Quarter => Some(months % 12 / 3 + 1),
        // A whole year counts as 365.25 days.
        Unit::Epoch => {
            let days = months % 12 * i128::from(DAYS_PER_MONTH) + i128::from(interval.days);
            Some((months / 12 * 1461 + days * 4) * i128::from(MICROS_PER_DAY / 4) + i128::from(interval.micros))
        }
        _ => match unit.months() {
            Some(length) => Some(months / i128::from(length)),
            None => time_field(unit, interval.micros).map(i128::from),
        },
    }
}

/// The digits of a field of the second argument, at the unit's scale.
fn field(unit: Unit, ty: &Type, zone: Zone, row: Row<'_>) -> Result<i128> {
    let value = match ty {
        Type::Date => date_field(unit, row.date(1))?.map(i128::from),
        Type::Time => time_field(unit, row.int(1)).map(i128::from),
        Type::Interval => interval_field(unit, row.interval(1)),
        _ => timestamp_field(unit, row.int(1), (*ty == Type::TimestampTz).then_some(zone))?.map(i128::from),
    };
    value.ok_or_else(|| unit.refused(&format!("type {ty}")))
}

pub(super) fn extract(call: Call) -> Result<Typed> {
    let known = call.args[0].as_text().map(Unit::parse).transpose()?;
    let (zone, is_spark) = (call.cx.zone, call.cx.is_spark());
    let ty = call.ty(1);
    let scale = known.map_or(6, |unit| unit.scale(&ty));
    let unit_of = |row: Row<'_>| Unit::parse(row.text(0));
    // Spark counts Sunday as 1.
    let shift = move |unit: Unit| i128::from(is_spark && unit == Unit::DayOfWeek);
    if is_spark && scale == 0 && known != Some(Unit::Epoch) {
        return call.compiled(Type::Int4, &[0], unit_of, move |unit, row| {
            Ok((field(*unit, &ty, zone, row)? + shift(*unit)) as i64)
        });
    }
    if call.name == "date_part" && !is_spark {
        return call.compiled(Type::Float8, &[0], unit_of, move |unit, row| {
            Ok(field(*unit, &ty, zone, row)? as f64 / 10_f64.powi(unit.scale(&ty).into()))
        });
    }
    let whole_digits = if matches!(known, None | Some(Unit::Epoch)) { 17 } else { 10 };
    let returns = Type::Numeric(Numeric { precision: whole_digits + scale, scale, trimmed: known.is_none() });
    call.compiled(returns, &[0], unit_of, move |unit, row| {
        let digits = field(*unit, &ty, zone, row)? + shift(*unit);
        Ok(if known.is_some() { digits } else { digits * 10_i128.pow((scale - unit.scale(&ty)).into()) })
    })
}

fn of_date(call: Call, unit: Unit, shift: i64) -> Result<Typed> {
    call.rows(Type::Int4, move |row| Ok(date_field(unit, row.date(0))?.map(|value| value + shift)))
}

fn of_clock(call: Call, length: i64, cycle: i64) -> Result<Typed> {
    call.rows(Type::Int4, move |row| Ok(row.int(0).div_euclid(length).rem_euclid(cycle)))
}
