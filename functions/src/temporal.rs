//! Calendar arithmetic. A date is days since 1970, a timestamp microseconds since 1970, and years run from 1 to 9999.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime};
use datafusion::arrow::datatypes::IntervalMonthDayNano;
use lakewire_error::{Error, Result, SqlState};

use crate::Zone;

pub const MICROS_PER_SECOND: i64 = 1_000_000;
pub const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
pub const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
pub const MICROS_PER_DAY: i64 = 24 * MICROS_PER_HOUR;
/// The length of a month wherever an interval needs one.
pub const DAYS_PER_MONTH: i64 = 30;

/// 1900-01-01, which T-SQL counts days from, and gives to a time that has no date.
pub const TSQL_FIRST_DAY: i32 = -25_567;

const NANOS_PER_MICRO: i64 = 1000;
/// 0001-01-01 and 9999-12-31.
const DAYS: std::ops::RangeInclusive<i64> = -719_162..=2_932_896;

pub const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const DAY_NAMES: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// 22008 "`what` out of range".
pub fn out_of_range(what: &str) -> Error {
    Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("{what} out of range"))
}

pub fn check_date(days: i64) -> Result<i32> {
    if DAYS.contains(&days) { Ok(days as i32) } else { Err(out_of_range("date")) }
}

pub fn check_timestamp(micros: i64) -> Result<i64> {
    if DAYS.contains(&micros.div_euclid(MICROS_PER_DAY)) { Ok(micros) } else { Err(out_of_range("timestamp")) }
}

pub fn to_date(days: i32) -> Result<NaiveDate> {
    NaiveDate::from_epoch_days(days).ok_or_else(|| out_of_range("date"))
}

pub fn from_date(date: NaiveDate) -> Result<i32> {
    check_date(date.to_epoch_days().into())
}

pub fn to_datetime(micros: i64) -> Result<NaiveDateTime> {
    DateTime::from_timestamp_micros(micros).map(|at| at.naive_utc()).ok_or_else(|| out_of_range("timestamp"))
}

/// The date on which a timestamp falls.
pub fn day_of(micros: i64) -> i32 {
    micros.div_euclid(MICROS_PER_DAY) as i32
}

/// The timestamp at which a date begins.
pub fn midnight(days: i32) -> i64 {
    i64::from(days).saturating_mul(MICROS_PER_DAY)
}

/// A day that the new month lacks becomes its last day.
pub fn add_months(days: i32, months: i32) -> Result<i32> {
    let date = to_date(days)?;
    let month = i64::from(date.year()) * 12 + i64::from(date.month0()) + i64::from(months);
    let (year, month) = (month.div_euclid(12) as i32, month.rem_euclid(12) as u32 + 1);
    let moved = (date.day().min(28)..=date.day()).rev().find_map(|day| NaiveDate::from_ymd_opt(year, month, day));
    from_date(moved.ok_or_else(|| out_of_range("date"))?)
}

/// PostgreSQL's interval, whose three parts never carry into each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

impl Interval {
    /// Fails if a part does not fit.
    pub fn new(months: i128, days: i128, micros: i128) -> Result<Self> {
        match (months.try_into(), days.try_into(), micros.try_into()) {
            (Ok(months), Ok(days), Ok(micros)) => Ok(Self { months, days, micros }),
            _ => Err(out_of_range("interval")),
        }
    }

    /// An exact length of time, as days of 24 hours and a rest of the same sign.
    pub fn from_micros(micros: i64) -> Self {
        Self { months: 0, days: (micros / MICROS_PER_DAY) as i32, micros: micros % MICROS_PER_DAY }
    }

    pub fn from_arrow(value: IntervalMonthDayNano) -> Self {
        Self { months: value.months, days: value.days, micros: value.nanoseconds / NANOS_PER_MICRO }
    }

    /// Fails if the time part exceeds the 292 years that Arrow's nanoseconds hold.
    pub fn to_arrow(self) -> Result<IntervalMonthDayNano> {
        let nanos = self.micros.checked_mul(NANOS_PER_MICRO).ok_or_else(|| out_of_range("interval"))?;
        Ok(IntervalMonthDayNano::new(self.months, self.days, nanos))
    }

    /// The length by which intervals compare: months of 30 days and days of 24 hours.
    pub fn total_micros(self) -> i128 {
        let days = i64::from(self.months) * DAYS_PER_MONTH + i64::from(self.days);
        i128::from(days) * i128::from(MICROS_PER_DAY) + i128::from(self.micros)
    }

    pub fn plus(self, other: Self) -> Result<Self> {
        Self::new(
            i128::from(self.months) + i128::from(other.months),
            i128::from(self.days) + i128::from(other.days),
            i128::from(self.micros) + i128::from(other.micros),
        )
    }

    pub fn negated(self) -> Result<Self> {
        Self::new(-i128::from(self.months), -i128::from(self.days), -i128::from(self.micros))
    }

    /// Applies `scale` to each part. A fraction of a month becomes days, and a fraction of a day becomes time.
    pub fn scaled(self, scale: impl Fn(f64) -> f64) -> Result<Self> {
        let to_micros_precision = |value: f64| (value * 1e6).round_ties_even() / 1e6;
        let (months, days) = (scale(self.months.into()), scale(self.days.into()));
        let spilled_days = to_micros_precision(months.fract() * DAYS_PER_MONTH as f64);
        let spilled_seconds = to_micros_precision((days.fract() + spilled_days.fract()) * 86_400.0);
        let days = days.trunc() + spilled_days.trunc() + (spilled_seconds / 86_400.0).trunc();
        let micros = (scale(self.micros as f64) + spilled_seconds % 86_400.0 * 1e6).round_ties_even();
        if !(months + days + micros).is_finite() {
            return Err(out_of_range("interval"));
        }
        Self::new(months as i128, days as i128, micros as i128)
    }

    /// Moves the wall clock of `zone` by the months and days, then adds the time. A plain timestamp passes UTC.
    pub fn add_to(self, timestamp: i64, zone: Zone) -> Result<i64> {
        let mut moved = timestamp;
        if self.months != 0 {
            let local = zone.to_local(moved);
            let day = add_months(day_of(local), self.months).map_err(|_| out_of_range("timestamp"))?;
            moved = zone.to_instant(midnight(day) + local.rem_euclid(MICROS_PER_DAY));
        }
        if self.days != 0 {
            moved = zone.to_instant(check_timestamp(zone.to_local(moved).saturating_add(midnight(self.days)))?);
        }
        check_timestamp(moved.saturating_add(self.micros))
    }

    /// Like `add_to`, as Java does it: a time that comes twice keeps the offset that it had, if it can.
    pub fn add_as_spark(self, timestamp: i64, zone: Zone) -> Result<i64> {
        let mut moved = timestamp;
        if self.months != 0 || self.days != 0 {
            let local = Self { micros: 0, ..self }.add_to(zone.to_local(timestamp), Zone::UTC)?;
            moved = zone.to_instant_like(local, timestamp);
        }
        check_timestamp(moved.saturating_add(self.micros))
    }

    /// With each 24 hours as a day, as in Spark's intervals of days and time.
    pub fn with_whole_days(self) -> Result<Self> {
        let (total, day) = (Self { months: 0, ..self }.total_micros(), i128::from(MICROS_PER_DAY));
        Self::new(self.months.into(), total / day, total % day)
    }
}
