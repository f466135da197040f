//! Takes fields from dates and intervals, and truncates them, where Spark's way is not PostgreSQL's.

use chrono::Datelike;
use lakewire_error::Result;

use super::date_field::{Unit, extract as postgres_extract, interval_field};
use super::datetime::truncate;
use super::rows::Row;
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Any, Day, Instant, Text};
use crate::overload::{Call, Overload, function};
use crate::temporal::{DAY_NAMES, MICROS_PER_DAY, MONTH_NAMES, day_of, midnight, to_date};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("extract date_part datepart", &[Text, Any], extract).spark_only(),
    function("date_trunc", &[Text, Instant], date_trunc).spark_only(),
    function("trunc", &[Day, Text], trunc).spark_only(),
    function("dayname", &[Day], |call| {
        call.parts(|row| Ok(&DAY_NAMES[to_date(row.date(0))?.weekday().num_days_from_sunday() as usize][..3]))
    }),
    function("monthname", &[Day], |call| {
        call.parts(|row| Ok(&MONTH_NAMES[to_date(row.date(0))?.month0() as usize][..3]))
    }),
];

/// A field that only PostgreSQL has, such as `epoch`, keeps its meaning.
fn extract(mut call: Call) -> Result<Typed> {
    if call.args[0].is_null() {
        return Ok(Typed::null(Type::Float8));
    }
    let (unit, cx) = (call.args[0].as_text().map(Unit::parse).transpose()?, call.cx);
    let is_of_date = unit.is_some_and(|unit| {
        unit.months().is_some()
            || unit.micros().is_some_and(|length| length >= MICROS_PER_DAY)
            || matches!(unit, Unit::DayOfWeek | Unit::IsoDayOfWeek | Unit::DayOfYear | Unit::IsoYear)
    });
    let source = match call.ty(1).or_text() {
        Type::Interval => return of_interval(call, unit),
        ty @ (Type::Time | Type::Timestamp | Type::TimestampTz) => ty,
        ty if ty != Type::Date && !ty.is_text() => return Err(call.undefined()),
        _ if is_of_date => Type::Date,
        _ => Type::TimestampTz,
    };
    call.args[1] = cast(call.arg(1), &source, Coercion::Explicit, &cx)?;
    let field = postgres_extract(call)?;
    if unit == Some(Unit::Second) { cast(field, &Type::numeric(8, 6), Coercion::Explicit, &cx) } else { Ok(field) }
}

fn of_interval(call: Call, unit: Option<Unit>) -> Result<Typed> {
    fn field(unit: Unit, row: Row<'_>) -> Result<Option<i128>> {
        Ok(interval_field(unit, row.interval(1).with_whole_days()?))
    }
    let whole = move |unit: Unit| move |row: Row<'_>| field(unit, row).map(|value| value.map(|value| value as i64));
    match unit {
        Some(unit @ (Unit::Year | Unit::Day)) => call.rows(Type::Int4, whole(unit)),
        Some(unit @ (Unit::Month | Unit::Hour | Unit::Minute)) => call.rows(Type::Int1, whole(unit)),
        Some(Unit::Second) => call.rows(Type::numeric(8, 6), move |row| field(Unit::Second, row)),
        _ => postgres_extract(call),
    }
}

/// Spark gives NULL for any other name.
fn truncation(name: &str) -> Option<Unit> {
    const NAMES: &str = "year yyyy yy quarter month mm mon week day dd hour minute second millisecond microsecond";
    Unit::parse(name).ok().filter(|_| NAMES.split(' ').any(|known| known.eq_ignore_ascii_case(name)))
}

fn date_trunc(call: Call) -> Result<Typed> {
    let zone = call.cx.zone;
    call.compiled(
        Type::TimestampTz,
        &[0],
        |row| Ok(truncation(row.text(0))),
        move |unit, row| {
            let Some(unit) = *unit else { return Ok(None) };
            let start = truncate(unit, zone.to_local(row.int(1)))?;
            Ok(Some(if is_long(unit) { zone.to_first_instant(start) } else { zone.to_instant_like(start, row.int(1)) }))
        },
    )
}

fn trunc(call: Call) -> Result<Typed> {
    call.compiled(
        Type::Date,
        &[1],
        |row| Ok(truncation(row.text(1)).filter(|unit| is_long(*unit))),
        |unit, row| unit.map(|unit| truncate(unit, midnight(row.date(0))).map(|at| i64::from(day_of(at)))).transpose(),
    )
}

fn is_long(unit: Unit) -> bool {
    unit == Unit::Week || unit.months().is_some()
}
