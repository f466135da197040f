//! Series of numbers and times. Each is built whole, as one array.

use lakewire_error::{Error, Result, SqlState};

use super::datetime::zone_of;
use super::rows::{Row, count};
use crate::cast::{Coercion, IntervalKind, cast, common_type, unify};
use crate::overload::Param::{self, Date, Decimal, Int, Integer, Timestamp, TimestampTz};
use crate::overload::{Call, Overload, function};
use crate::temporal::{Interval, day_of, midnight};
use crate::{Type, Typed, Zone};

const MOST_ELEMENTS: usize = 100_000_000;

pub(super) const FUNCTIONS: &[Overload] = &[
    function("sequence", &[Integer, Integer, Integer], integers).optional(1),
    function("sequence", &[Date, Date, Param::Interval], dates).optional(1),
    function("sequence", &[TimestampTz, TimestampTz, Param::Interval], timestamps).optional(1),
    function("sequence", &[Timestamp, Timestamp, Param::Interval], timestamps).optional(1),
];

pub(super) const SET_RETURNING: &[Overload] = &[
    function("generate_series", &[Integer, Integer, Integer], integers).optional(1),
    function("generate_series", &[Decimal, Decimal, Decimal], decimals).optional(1),
    function("generate_series", &[TimestampTz, TimestampTz, Param::Interval], timestamps),
    function("generate_series", &[Timestamp, Timestamp, Param::Interval], timestamps),
    function("range", &[Int, Int, Int], |call| call.rows(Type::array(Type::Int8), range)).optional(2),
    function("explode", &[Param::Array], |call| Ok(call.arg(0))),
];

/// How many steps fit, the start included. Spark's `sequence` refuses a step that leads away from the end.
fn length(start: i128, end: i128, step: i128, is_sequence: bool) -> Result<usize> {
    if is_sequence && start == end {
        return Ok(1);
    }
    if step == 0 {
        return Err(Error::invalid_parameter("step size cannot equal zero"));
    }
    let distance = end.saturating_sub(start);
    if distance.signum() == -step.signum() {
        return if is_sequence { Err(Error::invalid_parameter("the step leads away from the end")) } else { Ok(0) };
    }
    let steps = usize::try_from(distance.unsigned_abs() / step.unsigned_abs()).ok();
    steps.filter(|steps| *steps < MOST_ELEMENTS).map(|steps| steps + 1).ok_or_else(|| {
        Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("a series cannot have more than {MOST_ELEMENTS} values"))
    })
}

fn stepped(start: i64, end: i128, step: i64, is_sequence: bool) -> Result<Vec<i64>> {
    let length = count(length(start.into(), end, step.into(), is_sequence)?);
    // Every value lies between the ends, even where the product does not fit.
    Ok((0..length).map(|index| start.wrapping_add(index.wrapping_mul(step))).collect())
}

/// The step that `sequence` takes if none is given: towards the end.
fn direction(row: Row<'_>) -> i32 {
    if row.int(0) <= row.int(1) { 1 } else { -1 }
}

fn integers(mut call: Call) -> Result<Typed> {
    let (cx, is_sequence) = (call.cx, call.name == "sequence");
    let widest = common_type(&call.args.iter().map(|arg| &arg.ty).collect::<Vec<_>>(), call.name, &cx)?;
    let element = if widest == Type::Int8 || is_sequence && cx.is_spark() { widest } else { Type::Int4 };
    for arg in &mut call.args {
        *arg = cast(arg.clone(), &Type::Int8, Coercion::Implicit, &cx)?;
    }
    call.rows(Type::array(element), move |row| {
        let step = row.int_or(2, if is_sequence { direction(row).into() } else { 1 });
        stepped(row.int(0), row.int(1).into(), step, is_sequence)
    })
}

/// `range(end)` or `range(start, end, step)`, which stops before the end.
fn range(row: Row<'_>) -> Result<Vec<i64>> {
    let (start, end) = if row.arity() == 1 { (0, row.int(0)) } else { (row.int(0), row.int(1)) };
    let step = row.int_or(2, 1);
    stepped(start, i128::from(end) - i128::from(step.signum()), step, false)
}

fn decimals(mut call: Call) -> Result<Typed> {
    if call.args.len() == 2 {
        call.args.push(Typed::int4(1));
    }
    call.args = unify(call.args.clone(), call.name, &call.cx)?;
    let returns = Type::array(call.ty(0));
    call.rows(returns, |row| {
        let (start, step) = (row.decimal(0), row.decimal(2));
        let values = std::iter::successors(Some(start), |value| value.checked_add(step));
        Ok(values.take(length(start, row.decimal(1), step, false)?).collect::<Vec<_>>())
    })
}

fn time_step(row: Row<'_>) -> Interval {
    if row.arity() > 2 { row.interval(2) } else { Interval { months: 0, days: direction(row), micros: 0 } }
}

/// PostgreSQL adds the step to the value before, and Spark a multiple of it to the start. That matters at month ends.
fn times(start: i64, end: i64, step: Interval, zone: Zone, is_sequence: bool) -> Result<Vec<i64>> {
    let mut values = Vec::with_capacity(length(start.into(), end.into(), step.total_micros(), is_sequence)?);
    let is_rising = step.total_micros() > 0;
    let (mut value, mut travelled) = (start, Interval::default());
    while if is_rising { value <= end } else { value >= end } {
        values.push(value);
        let next = if is_sequence {
            travelled = travelled.plus(step)?;
            travelled.add_as_spark(start, zone)
        } else {
            step.add_to(value, zone)
        };
        // Whatever lies beyond the calendar lies beyond the end.
        let Ok(next) = next else { break };
        if next == value || (next > value) != is_rising {
            return Err(Error::invalid_parameter("the step does not always move in one direction"));
        }
        value = next;
    }
    Ok(values)
}

fn timestamps(call: Call) -> Result<Typed> {
    let (returns, zone, is_sequence) = (Type::array(call.ty(0)), zone_of(&call, 0), call.name == "sequence");
    let carries = is_sequence && call.args.get(2).and_then(IntervalKind::of) != Some(IntervalKind::Calendar);
    call.rows(returns, move |row| {
        let step = if carries { time_step(row).with_whole_days()? } else { time_step(row) };
        times(row.int(0), row.int(1), step, zone, is_sequence)
    })
}

fn dates(call: Call) -> Result<Typed> {
    call.rows(Type::array(Type::Date), |row| {
        let step = time_step(row).with_whole_days()?;
        if step.months == 0 && step.days == 0 {
            return Err(Error::invalid_parameter("a sequence of dates needs a step of days or months"));
        }
        let values = times(midnight(row.date(0)), midnight(row.date(1)), step, Zone::UTC, true)?;
        Ok(values.into_iter().map(|value| i64::from(day_of(value))).collect::<Vec<_>>())
    })
}
