//! Spark's kinds of interval.
//!
//! We have one interval type. What Spark would call a value is known only from the expression that makes it, so such
//! an expression is wrapped in a function that changes nothing and bears the kind's name. A cast whose answer depends
//! on the kind is refused where that mark is missing, as it is on a column.

use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::{Coercion, cast};
use crate::overload::Call;
use crate::temporal::{Interval, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use crate::{Context, Kernel, Type, Typed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IntervalKind {
    YearToMonth,
    Day,
    DayToSecond,
    /// Months, days and time together, as `make_interval` gives.
    Calendar,
}

impl IntervalKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::YearToMonth => "interval year to month",
            Self::Day => "interval day",
            Self::DayToSecond => "interval day to second",
            Self::Calendar => "interval",
        }
    }

    pub(crate) fn mark(self, interval: Typed, cx: &Context) -> Typed {
        if !cx.is_spark() {
            return interval;
        }
        Kernel::new(self.name(), Type::Interval, |args, _| Ok(args[0].clone())).call(vec![interval.expr])
    }

    pub(crate) fn marked_on(interval: &Typed) -> Option<Self> {
        let Expr::ScalarFunction(call) = &interval.expr else { return None };
        [Self::YearToMonth, Self::Day, Self::DayToSecond, Self::Calendar]
            .into_iter()
            .find(|kind| kind.name() == call.name())
    }

    /// For a literal, the kind that behaves in arithmetic as its own does.
    pub(crate) fn of(interval: &Typed) -> Option<Self> {
        let Some(ScalarValue::IntervalMonthDayNano(Some(value))) = interval.as_constant() else {
            return Self::marked_on(interval);
        };
        Some(match (value.months, value.days, value.nanoseconds) {
            (0, _, 0) => Self::Day,
            (0, ..) => Self::DayToSecond,
            (_, 0, 0) => Self::YearToMonth,
            _ => Self::Calendar,
        })
    }
}

/// Whether Spark's answer to this cast depends on the kind of an interval.
pub(super) fn needs_kind(from: &Type, to: &Type) -> bool {
    match (from, to) {
        (Type::Interval, _) => to.is_text() || to.is_number(),
        (Type::Array(from), Type::Array(to)) | (Type::Map(_, from), Type::Map(_, to)) => needs_kind(from, to),
        (Type::Struct(from), Type::Struct(to)) => from.iter().zip(to).any(|(from, to)| needs_kind(&from.1, &to.1)),
        (Type::Array(element), _) => needs_kind(element, to),
        (Type::Map(key, value), _) => needs_kind(key, to) || needs_kind(value, to),
        (Type::Struct(fields), _) => fields.iter().any(|field| needs_kind(&field.1, to)),
        _ => false,
    }
}

/// The interval as Spark's text, or as a count of its smallest unit, in a type that still has to be cast to `to`.
pub(super) fn by_kind(value: Typed, to: &Type, cx: &Context) -> Result<Typed> {
    let kind = IntervalKind::marked_on(&value);
    let Some(kind) = kind.filter(|kind| to.is_text() || *kind != IntervalKind::Calendar) else {
        return Err(Error::unsupported(format!("casting this interval to {} in the Spark dialect", to.base_name()))
            .with_detail("Spark's answer depends on the interval's fields, which are not kept.")
            .with_hint("Cast the subtraction itself, or use extract, datediff or timestampdiff."));
    };
    let call = Call::new(if to.is_text() { "interval_text" } else { "interval_count" }, vec![value], cx);
    match kind {
        _ if to.is_text() => call.rows(Type::Text, move |row| Ok(text(kind, row.interval(0)))),
        IntervalKind::YearToMonth => call.rows(Type::Int4, |row| Ok(i64::from(row.interval(0).months))),
        IntervalKind::Day => call.rows(Type::Int4, |row| Ok(i64::from(row.interval(0).days))),
        _ => {
            let seconds = call.rows(Type::numeric(24, 6), |row| Ok(row.interval(0).total_micros()))?;
            if to.is_integer() { cast(seconds, &Type::Int8, Coercion::Explicit, cx) } else { Ok(seconds) }
        }
    }
}

fn text(kind: IntervalKind, interval: Interval) -> String {
    let sign = if interval.total_micros() < 0 { "-" } else { "" };
    match kind {
        IntervalKind::YearToMonth => {
            let months = interval.months.unsigned_abs();
            format!("INTERVAL '{sign}{}-{}' YEAR TO MONTH", months / 12, months % 12)
        }
        IntervalKind::Day => format!("INTERVAL '{}' DAY", interval.days),
        IntervalKind::DayToSecond => {
            let (total, day) = (interval.total_micros().abs(), i128::from(MICROS_PER_DAY));
            let micros = (total % day) as i64;
            let (hours, minutes) = (micros / MICROS_PER_HOUR, micros / MICROS_PER_MINUTE % 60);
            let seconds = seconds(micros % MICROS_PER_MINUTE, 2);
            format!("INTERVAL '{sign}{} {hours:02}:{minutes:02}:{seconds}' DAY TO SECOND", total / day)
        }
        IntervalKind::Calendar => calendar_text(interval),
    }
}

fn calendar_text(Interval { months, days, micros }: Interval) -> String {
    let counts = [
        (i64::from(months / 12), "years"),
        (i64::from(months % 12), "months"),
        (i64::from(days), "days"),
        (micros / MICROS_PER_HOUR, "hours"),
        (micros / MICROS_PER_MINUTE % 60, "minutes"),
    ];
    let mut parts: Vec<_> =
        counts.iter().filter(|(count, _)| *count != 0).map(|(count, unit)| format!("{count} {unit}")).collect();
    let rest = micros % MICROS_PER_MINUTE;
    if rest != 0 || parts.is_empty() {
        parts.push(format!("{}{} seconds", if rest < 0 { "-" } else { "" }, seconds(rest.abs(), 1)));
    }
    parts.join(" ")
}

fn seconds(micros: i64, width: usize) -> String {
    let text = format!("{:0width$}.{:06}", micros / MICROS_PER_SECOND, micros % MICROS_PER_SECOND);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
