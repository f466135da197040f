//! Arithmetic on dates, times, timestamps and intervals.

use datafusion::arrow::datatypes::{
    Date32Type, Float64Type, Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType as IntervalType,
    Time64MicrosecondType as TimeType, TimestampMicrosecondType as TimestampType,
};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::Binary::{self, Add, Divide, Multiply, Subtract};
use super::pairwise::Operation;
use crate::cast::{Coercion, cast, common_type};
use crate::temporal::{Interval, MICROS_PER_DAY, add_months, check_date, check_timestamp, midnight};
use crate::{Context, Type, Typed, Zone};

/// `None` if the operator does not exist for these types.
pub(super) fn binary(op: Binary, left: Typed, right: Typed, cx: &Context) -> Result<Option<Typed>> {
    let (left, right) =
        if matches!(op, Add | Multiply) && order(&left.ty) > order(&right.ty) { (right, left) } else { (left, right) };
    let (left_type, right_type) = (left.ty.clone(), right.ty.clone());
    let stays_date = cx.is_spark()
        && matches!(right.as_constant(), Some(ScalarValue::IntervalMonthDayNano(Some(value))) if value.nanoseconds == 0);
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
                zone,
                move |at, by| signed(op, by)?.add_to(at, zone),
            )
        }
        (Subtract, later, earlier) if is_moment(later) && is_moment(earlier) => {
            let ty = common_type(&[later, earlier], op.symbol(), cx)?;
            operands(&ty, &ty)?.pairwise::<TimestampType, TimestampType, IntervalType>(Type::Interval, (), |a, b| {
                Interval::from_micros(a.saturating_sub(b)).to_arrow()
            })
        }
        (Add | Subtract, Type::Time, Type::Interval) => operands(&Type::Time, &Type::Interval)?
            .pairwise::<TimeType, IntervalType, TimeType>(Type::Time, (), move |time, by| {
                Ok(time.wrapping_add(signed(op, by)?.micros).rem_euclid(MICROS_PER_DAY))
            }),
        (Add, Type::Interval, Type::Interval)
        | (Subtract, Type::Time | Type::Interval, Type::Time | Type::Interval) => {
            interval_sum(operands(&Type::Interval, &Type::Interval)?)
        }
        (Multiply | Divide, Type::Time | Type::Interval, factor) if factor.is_number() => {
            scale_interval(operands(&Type::Interval, &Type::Float8)?)
        }
        _ => return Ok(None),
    }))
}

pub(super) fn negate(interval: Typed) -> Result<Typed> {
    let zero =
        Typed::constant(ScalarValue::IntervalMonthDayNano(Some(Interval::default().to_arrow()?)), Type::Interval);
    Ok(interval_sum(Operation { op: Subtract, left: zero, right: interval }))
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
        return operation.pairwise::<Date32Type, Date32Type, IntervalType>(Type::Interval, (), |a, b| {
            Ok(IntervalMonthDayNano::new(0, a.saturating_sub(b), 0))
        });
    }
    operation.pairwise::<Date32Type, Date32Type, Int32Type>(Type::Int4, (), |a, b| Ok(a.saturating_sub(b)))
}

fn shift_date(operation: Operation) -> Typed {
    let op = operation.op;
    operation.pairwise::<Date32Type, IntervalType, Date32Type>(Type::Date, (), move |date, by| {
        let by = signed(op, by)?;
        check_date(i64::from(add_months(date, by.months)?) + i64::from(by.days))
    })
}

fn interval_sum(operation: Operation) -> Typed {
    let op = operation.op;
    operation.pairwise::<IntervalType, IntervalType, IntervalType>(Type::Interval, (), move |a, b| {
        Interval::from_arrow(a).plus(signed(op, b)?)?.to_arrow()
    })
}

fn scale_interval(operation: Operation) -> Typed {
    let divides = operation.op == Divide;
    operation.pairwise::<IntervalType, Float64Type, IntervalType>(Type::Interval, (), move |interval, factor| {
        if divides && factor == 0.0 {
            return Err(Error::division_by_zero());
        }
        Interval::from_arrow(interval).scaled(|part| if divides { part / factor } else { part * factor })?.to_arrow()
    })
}
