//! T-SQL's date functions, with weeks that begin on Sunday and dates that begin with the month.

use lakewire_error::{Error, Result, SqlState};

use super::date_field::{Unit, timestamp_field, tsql_unit};
use super::datetime::{make_date, truncate, zone_of};
use super::rows::Row;
use super::spark_datetime::{in_months, plain, span};
use crate::cast::{Coercion, cast, tsql_moment};
use crate::overload::Param::{Any, Clock, Date, Float, Instant, Int, Text, Time, Timestamp, TimestampTz};
use crate::overload::{Call, Overload, function};
use crate::temporal::{
    DAY_NAMES, MICROS_PER_DAY, MICROS_PER_SECOND, MONTH_NAMES, TSQL_FIRST_DAY, check_timestamp, day_of, midnight,
    out_of_range,
};
use crate::{Type, Typed, Zone};

/// 1970-01-04.
const A_SUNDAY: i64 = 3 * MICROS_PER_DAY;
/// 1753-01-01, the first day of the type `datetime`.
const FIRST_DATETIME: i32 = -79_257;

// A quoted literal takes the first overload that is listed, here or in `spark_datetime`.
pub(super) const FUNCTIONS: &[Overload] = &[
    function("datepart", &[Text, Clock], datepart).postgres_only(),
    function("datepart", &[Text, TimestampTz], datepart).postgres_only(),
    function("datepart", &[Text, Time], datepart).postgres_only(),
    function("datename", &[Text, Clock], datename),
    function("datename", &[Text, TimestampTz], datename),
    function("datename", &[Text, Time], datename),
    function("datediff", &[Text, Clock, Clock], datediff).postgres_only(),
    function("datediff", &[Text, Time, Time], datediff).postgres_only(),
    function("datediff", &[Text, Int, Clock], datediff).postgres_only(),
    function("datediff", &[Text, Clock, Int], datediff).postgres_only(),
    function("datediff_big", &[Text, Clock, Clock], datediff),
    function("datediff_big", &[Text, Time, Time], datediff),
    function("datediff_big", &[Text, Int, Clock], datediff),
    function("datediff_big", &[Text, Clock, Int], datediff),
    function("dateadd", &[Text, Int, Int], |call| super::call("dateadd", counted_days(&call)?, &call.cx))
        .postgres_only(),
    function("dateadd", &[Text, Int, Time], add_to_time).postgres_only(),
    function("dateadd", &[Text, Float, Instant], add_whole_part).postgres_only(),
    function("dateadd", &[Text, Float, Timestamp], add_whole_part).postgres_only(),
    function("dateadd", &[Text, Float, Date], add_whole_part).postgres_only(),
    function("datetrunc", &[Text, Clock], datetrunc),
    function("datetrunc", &[Text, TimestampTz], datetrunc),
    function("datetrunc", &[Text, Date], datetrunc),
    function("datetrunc", &[Text, Time], datetrunc),
    function("smalldatetimefromparts", &[Int; 5], |call| {
        call.rows(Type::Timestamp, |row| Ok(date_of(row)? + time_of([row.int(3), row.int(4), 0, 0], 0)?))
    }),
    function("datetimefromparts", &[Int; 7], |call| {
        call.rows(Type::Timestamp, |row| Ok(date_of(row)? + time_of([3, 4, 5, 6].map(|at| row.int(at)), 3)?))
    }),
    function("datetime2fromparts", &[Int; 8], |call| {
        call.rows(Type::Timestamp, |row| Ok(date_of(row)? + time_of([3, 4, 5, 6].map(|at| row.int(at)), row.int(7))?))
    }),
    function("timefromparts", &[Int; 5], |call| {
        call.rows(Type::Time, |row| time_of([0, 1, 2, 3].map(|at| row.int(at)), row.int(4)))
    }),
    function("isdate", &[Any], isdate),
];

/// A time is read as a timestamp of 1970, so a unit of days or more means nothing for it.
fn unit_for(is_time: bool) -> impl Fn(Row<'_>) -> Result<Unit> + Send + Sync + 'static {
    move |row| {
        let unit = tsql_unit(row)?;
        if is_time && !is_short(unit) { Err(unit.refused("type time")) } else { Ok(unit) }
    }
}

fn is_short(unit: Unit) -> bool {
    unit == Unit::Nanosecond || unit.micros().is_some_and(|length| length < MICROS_PER_DAY)
}

fn datepart(call: Call) -> Result<Typed> {
    let (zone, unit) = (zone_of(&call, 1), unit_for(call.ty(1) == Type::Time));
    call.compiled(Type::Int4, &[0], unit, move |unit, row| part(*unit, row.int(1), zone))
}

/// The first week of a year is the one with 1 January in it.
fn part(unit: Unit, at: i64, zone: Zone) -> Result<i64> {
    let of = |part: Unit| timestamp_field(part, at, Some(zone))?.ok_or_else(|| unit.refused("datepart"));
    Ok(match unit {
        Unit::Second => of(unit)? / MICROS_PER_SECOND,
        Unit::Millisecond => of(unit)? % MICROS_PER_SECOND / 1000,
        Unit::Microsecond => of(unit)? % MICROS_PER_SECOND,
        Unit::Nanosecond => of(Unit::Microsecond)? % MICROS_PER_SECOND * 1000,
        Unit::DayOfWeek => of(unit)? + 1,
        Unit::Week => (of(Unit::DayOfYear)? + 12 - of(Unit::DayOfWeek)?) / 7,
        Unit::IsoWeek => of(Unit::Week)?,
        Unit::OffsetInMinutes => of(Unit::Offset)? / 60,
        Unit::Epoch | Unit::Offset | Unit::OffsetHour | Unit::OffsetMinute => return Err(unit.refused("datepart")),
        _ => of(unit)?,
    })
}

fn datename(call: Call) -> Result<Typed> {
    let (zone, unit) = (zone_of(&call, 1), unit_for(call.ty(1) == Type::Time));
    call.compiled(Type::Text, &[0], unit, move |unit, row| {
        let number = part(*unit, row.int(1), zone)?;
        Ok(match unit {
            Unit::Month => MONTH_NAMES[number as usize - 1].to_owned(),
            Unit::DayOfWeek => DAY_NAMES[number as usize - 1].to_owned(),
            Unit::OffsetInMinutes => {
                format!("{}{:02}:{:02}", if number < 0 { '-' } else { '+' }, number.abs() / 60, number.abs() % 60)
            }
            _ => number.to_string(),
        })
    })
}

/// The arguments, where an integer in the place of a date counts the days from 1900.
fn counted_days(call: &Call) -> Result<Vec<Typed>> {
    let mut args = call.args.clone();
    let first_date = if call.name == "dateadd" { 2 } else { 1 };
    for arg in args.iter_mut().skip(first_date).filter(|arg| arg.ty == Type::Int8) {
        *arg = Call::new("days_from_1900", vec![arg.clone()], &call.cx).rows(Type::Timestamp, |row| {
            check_timestamp(row.int(0).saturating_add(TSQL_FIRST_DAY.into()).saturating_mul(MICROS_PER_DAY))
        })?;
    }
    Ok(args)
}

/// How many times a new unit has begun.
fn datediff(mut call: Call) -> Result<Typed> {
    call.args = counted_days(&call)?;
    let returns = if call.name == "datediff_big" { Type::Int8 } else { Type::Int4 };
    call.compiled(returns, &[0], tsql_unit, |unit, row| {
        if *unit == Unit::Nanosecond {
            return row.int(2).saturating_sub(row.int(1)).checked_mul(1000).ok_or_else(|| out_of_range("difference"));
        }
        let number = |at: i64| match (unit.months(), plain(*unit).micros()) {
            (Some(length), _) => in_months(at).map(|(months, _)| months / i64::from(length)),
            (_, Some(length)) => Ok(at.saturating_sub(A_SUNDAY).div_euclid(length)),
            _ => Err(unit.refused("date arithmetic")),
        };
        Ok(number(row.int(2))?.saturating_sub(number(row.int(1))?))
    })
}

fn add_to_time(call: Call) -> Result<Typed> {
    call.compiled(Type::Time, &[0], unit_for(true), |unit, row| {
        Ok((row.int(2) + span(*unit, row.int(1))?.micros % MICROS_PER_DAY).rem_euclid(MICROS_PER_DAY))
    })
}

fn add_whole_part(mut call: Call) -> Result<Typed> {
    call.args[1] = cast(call.arg(1), &Type::Int8, Coercion::Explicit, &call.cx.as_spark())?;
    super::call("dateadd", call.args, &call.cx)
}

fn datetrunc(call: Call) -> Result<Typed> {
    let (ty, zone) = (call.ty(1), zone_of(&call, 1));
    let (is_date, unit) = (ty == Type::Date, unit_for(ty == Type::Time));
    call.compiled(ty, &[0], unit, move |unit, row| {
        let at = if is_date { midnight(row.date(1)) } else { row.int(1) };
        let local = zone.to_local(at);
        let start = match *unit {
            _ if is_date && is_short(*unit) => return Err(unit.refused("type date")),
            Unit::Week => local - local.saturating_sub(A_SUNDAY).rem_euclid(7 * MICROS_PER_DAY),
            Unit::IsoWeek => truncate(Unit::Week, local)?,
            Unit::DayOfYear => truncate(Unit::Day, local)?,
            unit => truncate(unit, local)?,
        };
        let start = check_timestamp(zone.to_instant_like(start, at))?;
        Ok(if is_date { i64::from(day_of(start)) } else { start })
    })
}

fn date_of(row: Row<'_>) -> Result<i64> {
    make_date(row.int(0), row.int(1), row.int(2)).map(midnight)
}

/// The fraction has `digits` digits. A seventh is cut.
fn time_of([hour, minute, second, fraction]: [i64; 4], digits: i64) -> Result<i64> {
    let unit = u32::try_from(digits).ok().filter(|digits| *digits <= 7).map(|digits| 10_i64.pow(digits));
    let unit = unit.ok_or_else(|| Error::invalid_parameter("precision must be between 0 and 7"))?;
    if [(hour, 24), (minute, 60), (second, 60), (fraction, unit)]
        .iter()
        .any(|(value, limit)| !(0..*limit).contains(value))
    {
        let message = format!("time field value out of range: {hour}:{minute:02}:{second:02} and fraction {fraction}");
        return Err(Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message));
    }
    Ok(((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + fraction * MICROS_PER_SECOND / unit)
}

/// 1 if the text can be read as a `datetime`, which has milliseconds and no offset. Otherwise 0, for NULL too.
fn isdate(mut call: Call) -> Result<Typed> {
    call.args[0] = cast(call.arg(0), &Type::Text, Coercion::Explicit, &call.cx)?;
    call.rows_with_nulls(Type::Int4, |row| {
        let text = row.optional_text(0).unwrap_or_default().trim_ascii();
        let time = text.split_once(':').map_or("", |(_, time)| time);
        let digits = time.split_once('.').map_or(0, |(_, rest)| rest.bytes().take_while(u8::is_ascii_digit).count());
        let has_form = !text.is_empty() && digits <= 3 && !time.contains(['+', '-']);
        let is_date = has_form
            && tsql_moment(text, 0, &Type::Timestamp, Zone::UTC).is_ok_and(|at| at >= midnight(FIRST_DATETIME));
        Ok(Some(i64::from(is_date)))
    })
}
