//! Arithmetic on dates, times, timestamps and intervals.

use datafusion::arrow::datatypes::{
    Date32Type, Float64Type, Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType as IntervalType,
    Time64MicrosecondType as TimeType, TimestampMicrosecondType as TimestampType,
};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::Binary::{self, Add, Divide, Multiply, Subtract};
use super::pairwise::Operation;
use crate::cast::{Coercion, IntervalKind, cast, common_type};
use crate::temporal::{Interval, MICROS_PER_DAY, add_months, check_date, check_timestamp, midnight, out_of_range};
use crate::{Context, Type, Typed, Zone};

/// `None` if the operator does not exist for these types.
pub(super) fn binary(op: Binary, left: Typed, right: Typed, cx: &Context) -> Result<Option<Typed>> {
    let (left, right) =
        if matches!(op, Add | Multiply) && order(&left.ty) > order(&right.ty) { (right, left) } else { (left, right) };
    let (left_type, right_type) = (left.ty.clone(), right.ty.clone());
    let kinds = (IntervalKind::of(&left), IntervalKind::of(&right));
    let sum_kind = kind_of_sum(&left, &right);
    let (spark, is_calendar) = (cx.is_spark(), kinds.1 == Some(IntervalKind::Calendar));
    let stays_date = spark && kinds.1.is_some_and(|kind| kind != IntervalKind::DayToSecond);
    let marked = |kind: Option<IntervalKind>, interval: Typed| match kind {
        Some(kind) => kind.mark(interval, cx),
        None => interval,
    };
    let operands = |left_as: &Type, right_as: &Type| -> Result<Operation> {
        Ok(Operation {
            op,
            left: cast(left, left_as, Coercion::Implicit, cx)?,
            right: cast(right, right_as, Coercion::Implicit, cx)?,
        })
    };
    let sign: i64 = if op == Subtract { -1 } else { 1 };
    Ok(Some(match (op, &left_type, &right_type) {
        (Add | Subtract, Type::Date, days) if days.is_integer() => operands(&Type::Date, &Type::Int8)?
            .pairwise::<Date32Type, Int64Type, Date32Type>(Type::Date, (), move |date, days| {
                check_date(days.saturating_mul(sign).saturating_add(date.into()))
            }),
        (Subtract, Type::Date, Type::Date) => days_between(operands(&Type::Date, &Type::Date)?, cx),
        (Add, Type::Date, Type::Time) => operands(&Type::Date, &Type::Time)?
            .pairwise::<Date32Type, TimeType, TimestampType>(Type::Timestamp, (), |date, time| {
                check_timestamp(midnight(date).saturating_add(time))
            }),
        (Add | Subtract, Type::Date, Type::Interval) if stays_date => {
            shift_date(operands(&Type::Date, &Type::Interval)?)
        }
        (Add | Subtract, moment, Type::Interval | Type::Time) if is_moment(moment) => {
            let instant = *moment == Type::TimestampTz || (*moment == Type::Date && cx.is_spark());
            let (ty, zone) = if instant { (Type::TimestampTz, cx.zone) } else { (Type::Timestamp, Zone::UTC) };
            operands(&ty, &Type::Interval)?.pairwise::<TimestampType, IntervalType, TimestampType>(
                ty,
                (zone, spark, is_calendar),
                move |at, by| match signed(op, by)? {
                    by if !spark => by.add_to(at, zone),
                    by if is_calendar => by.add_as_spark(at, zone),
                    by => by.with_whole_days()?.add_as_spark(at, zone),
                },
            )
        }
        (Subtract, later, earlier) if is_moment(later) && is_moment(earlier) => {
            let ty = common_type(&[later, earlier], op.symbol(), cx)?;
            // Spark subtracts what the clocks show.
            let zone = if spark && ty == Type::TimestampTz { cx.zone } else { Zone::UTC };
            let between = operands(&ty, &ty)?.pairwise::<TimestampType, TimestampType, IntervalType>(
                Type::Interval,
                zone,
                move |a, b| Interval::from_micros(zone.to_local(a).saturating_sub(zone.to_local(b))).to_arrow(),
            );
            IntervalKind::DayToSecond.mark(between, cx)
        }
        (Add | Subtract, Type::Time, Type::Interval) => operands(&Type::Time, &Type::Interval)?
            .pairwise::<TimeType, IntervalType, TimeType>(Type::Time, (), move |time, by| {
                Ok(time.wrapping_add(signed(op, by)?.micros).rem_euclid(MICROS_PER_DAY))
            }),
        (Add, Type::Interval, Type::Interval)
        | (Subtract, Type::Time | Type::Interval, Type::Time | Type::Interval) => {
            marked(sum_kind, interval_sum(operands(&Type::Interval, &Type::Interval)?))
        }
        (Multiply | Divide, Type::Time | Type::Interval, factor) if factor.is_number() => {
            let kind = kinds.0.map(|kind| if kind == IntervalKind::Day { IntervalKind::DayToSecond } else { kind });
            marked(kind, scale_interval(operands(&Type::Interval, &Type::Float8)?, spark))
        }
        _ => return Ok(None),
    }))
}

pub(super) fn negate(interval: Typed, cx: &Context) -> Result<Typed> {
    let kind = IntervalKind::marked_on(&interval);
    let zero =
        Typed::constant(ScalarValue::IntervalMonthDayNano(Some(Interval::default().to_arrow()?)), Type::Interval);
    let negated = interval_sum(Operation { op: Subtract, left: zero, right: interval });
    Ok(match kind {
        Some(kind) => kind.mark(negated, cx),
        None => negated,
    })
}

/// `None` unless the fields of the sum are known. Those of a literal are not, but the other operand's may cover them.
fn kind_of_sum(left: &Typed, right: &Typed) -> Option<IntervalKind> {
    let covering = |one: &Typed, other: &Typed| {
        let (kind, other) = (IntervalKind::marked_on(one)?, IntervalKind::of(other)?);
        (kind == other || (kind, other) == (IntervalKind::DayToSecond, IntervalKind::Day)).then_some(kind)
    };
    covering(left, right).or_else(|| covering(right, left))
}

fn is_moment(ty: &Type) -> bool {
    matches!(ty, Type::Date | Type::Timestamp | Type::TimestampTz)
}

/// The order in which the operands of a commutative operator are put.
fn order(ty: &Type) -> u8 {
    match ty {
        _ if is_moment(ty) => 0,
        Type::Time => 1,
        Type::Interval => 2,
        _ => 3,
    }
}

fn signed(op: Binary, value: IntervalMonthDayNano) -> Result<Interval> {
    let interval = Interval::from_arrow(value);
    if op == Subtract { interval.negated() } else { Ok(interval) }
}

fn days_between(operation: Operation, cx: &Context) -> Typed {
    if cx.is_spark() {
        let days = operation.pairwise::<Date32Type, Date32Type, IntervalType>(Type::Interval, (), |a, b| {
            Ok(IntervalMonthDayNano::new(0, a.saturating_sub(b), 0))
        });
        return IntervalKind::Day.mark(days, cx);
    }
    operation.pairwise::<Date32Type, Date32Type, Int32Type>(Type::Int4, (), |a, b| Ok(a.saturating_sub(b)))
}

fn shift_date(operation: Operation) -> Typed {
    let op = operation.op;
    operation.pairwise::<Date32Type, IntervalType, Date32Type>(Type::Date, (), move |date, by| {
        let by = signed(op, by)?;
        if by.micros != 0 {
            return Err(Error::invalid_parameter("cannot add an interval with hours, minutes or seconds to a date"));
        }
        check_date(i64::from(add_months(date, by.months)?) + i64::from(by.days))
    })
}

fn interval_sum(operation: Operation) -> Typed {
    let op = operation.op;
    operation.pairwise::<IntervalType, IntervalType, IntervalType>(Type::Interval, (), move |a, b| {
        Interval::from_arrow(a).plus(signed(op, b)?)?.to_arrow()
    })
}

fn scale_interval(operation: Operation, spark: bool) -> Typed {
    let divides = operation.op == Divide;
    operation.pairwise::<IntervalType, Float64Type, IntervalType>(Type::Interval, spark, move |interval, factor| {
        if divides && factor == 0.0 {
            return Err(Error::division_by_zero());
        }
        let (interval, scale) =
            (Interval::from_arrow(interval), |part: f64| if divides { part / factor } else { part * factor });
        if !spark {
            return interval.scaled(scale)?.to_arrow();
        }
        // Spark rounds to whole months and microseconds, and no part of a month becomes days.
        let months = scale(interval.months.into()).round();
        let micros = scale(Interval { months: 0, ..interval }.total_micros() as f64).round();
        if !(months + micros).is_finite() {
            return Err(out_of_range("interval"));
        }
        Interval::new(months as i128, 0, micros as i128)?.with_whole_days()?.to_arrow()
    })
}
