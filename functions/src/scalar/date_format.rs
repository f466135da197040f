//! Writes dates, timestamps and intervals by PostgreSQL's patterns.

use chrono::{Datelike, NaiveDate};
use lakewire_error::{Error, Result, SqlState};

use super::date_pattern::{Case, Number, Offset, Token, Word, postgres};
use crate::overload::Param::{Interval, Text, Time, Timestamp, TimestampTz};
use crate::overload::{Call, Overload, function};
use crate::temporal::{
    DAY_NAMES, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, day_of, to_date,
    to_datetime,
};
use crate::zone::offset_in;
use crate::{Type, Typed, Zone};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_char", &[TimestampTz, Text], to_char).postgres_only(),
    function("to_char", &[Timestamp, Text], to_char).postgres_only(),
    function("to_char", &[Interval, Text], to_char).postgres_only(),
    function("to_char", &[Time, Text], to_char).postgres_only(),
];

/// The fields of a timestamp, or of an interval, which has no date.
struct Parts {
    year: i64,
    month: i64,
    day: i64,
    micros: i64,
    date: Option<NaiveDate>,
    instant: Option<(i64, Zone)>,
}

impl Parts {
    fn of_timestamp(micros: i64, zone: Option<Zone>) -> Result<Self> {
        let local = zone.map_or(micros, |zone| zone.to_local(micros));
        let date = to_date(day_of(local))?;
        Ok(Self {
            year: date.year().into(),
            month: date.month().into(),
            day: date.day().into(),
            micros: local.rem_euclid(MICROS_PER_DAY),
            date: Some(date),
            instant: zone.map(|zone| (micros, zone)),
        })
    }

    fn of_interval(months: i32, days: i32, micros: i64) -> Self {
        let months = i64::from(months);
        Self { year: months / 12, month: months % 12, day: days.into(), micros, date: None, instant: None }
    }

    fn date(&self) -> Result<NaiveDate> {
        self.date.ok_or_else(|| {
            Error::new(SqlState::INVALID_DATETIME_FORMAT, "invalid format specification for an interval value")
        })
    }

    fn number(&self, number: Number, width: usize) -> Result<i64> {
        /// The Julian day number of 1970-01-01.
        const JULIAN_1970: i64 = 2_440_588;
        let (hour, power) = (self.micros / MICROS_PER_HOUR, 10_i64.pow(width as u32));
        Ok(match number {
            Number::Year => self.year,
            Number::ShortYear => self.year % power,
            Number::IsoYear => self.date()?.iso_week().year().into(),
            Number::Century => ((self.date()?.year() + 99) / 100).into(),
            Number::Quarter => (self.date()?.month0() / 3 + 1).into(),
            Number::Month => self.month,
            Number::IsoWeek => self.date()?.iso_week().week().into(),
            Number::WeekOfYear => (self.date()?.ordinal0() / 7 + 1).into(),
            Number::WeekOfMonth => (self.day - 1) / 7 + 1,
            Number::Day => self.day,
            Number::DayOfYear => self.date()?.ordinal().into(),
            Number::DayOfWeek => self.date()?.weekday().number_from_sunday().into(),
            Number::IsoDayOfWeek => self.date()?.weekday().number_from_monday().into(),
            Number::JulianDay => i64::from(self.date()?.to_epoch_days()) + JULIAN_1970,
            Number::Hour => hour,
            Number::HourOfHalfDay if hour % 12 == 0 => 12,
            Number::HourOfHalfDay => hour % 12,
            Number::Minute => self.micros / MICROS_PER_MINUTE % 60,
            Number::Second => self.micros / MICROS_PER_SECOND % 60,
            Number::SecondOfDay => self.micros / MICROS_PER_SECOND,
            Number::Fraction => self.micros % MICROS_PER_SECOND * power / MICROS_PER_SECOND,
        })
    }

    fn word(&self, word: Word) -> Result<String> {
        let is_morning = self.micros % MICROS_PER_DAY < 12 * MICROS_PER_HOUR;
        let month = || self.date().map(|date| MONTH_NAMES[date.month0() as usize]);
        let day = || self.date().map(|date| DAY_NAMES[date.weekday().num_days_from_sunday() as usize]);
        let text = match word {
            Word::Month => month()?,
            Word::ShortMonth => &month()?[..3],
            Word::Day => day()?,
            Word::ShortDay => &day()?[..3],
            Word::Meridiem if is_morning => "AM",
            Word::Meridiem => "PM",
            Word::DottedMeridiem if is_morning => "A.M.",
            Word::DottedMeridiem => "P.M.",
            Word::ZoneName => return self.zone_name(),
        };
        Ok(text.to_owned())
    }

    fn zone_name(&self) -> Result<String> {
        Ok(match self.instant {
            None => String::new(),
            Some((_, Zone::Fixed(0))) => "UTC".to_owned(),
            Some((_, Zone::Fixed(_))) => self.offset(Offset { omits_zero_minutes: true }),
            Some((at, Zone::Named(zone))) => offset_in(zone, to_datetime(at)?).to_string(),
        })
    }

    fn offset(&self, style: Offset) -> String {
        let minutes = self.instant.map_or(0, |(at, zone)| zone.offset_at(at) / 60);
        let hours = format!("{}{:02}", if minutes < 0 { '-' } else { '+' }, minutes.abs() / 60);
        match minutes.abs() % 60 {
            0 if style.omits_zero_minutes => hours,
            rest => format!("{hours}:{rest:02}"),
        }
    }

    fn write(&self, tokens: &[Token]) -> Result<String> {
        /// Names are padded to the length of September and Wednesday.
        const NAME_WIDTH: usize = 9;
        let mut out = String::new();
        let mut latest = 0;
        for token in tokens {
            match *token {
                Token::Literal(character) => out.push(character),
                Token::Number { number, width, is_padded } => {
                    latest = self.number(number, width)?;
                    let width =
                        if is_padded || number == Number::Fraction { width + usize::from(latest < 0) } else { 0 };
                    out += &format!("{latest:0width$}");
                }
                Token::Word { word, case, is_padded } => {
                    let width = if is_padded && matches!(word, Word::Month | Word::Day) { NAME_WIDTH } else { 0 };
                    out += &format!("{:width$}", recased(&self.word(word)?, case));
                }
                Token::Ordinal(case) => out += &recased(ordinal_suffix(latest), case),
                Token::Offset(style) => out += &self.offset(style),
            }
        }
        Ok(out)
    }
}

fn recased(text: &str, case: Case) -> String {
    match case {
        Case::Upper => text.to_uppercase(),
        Case::Lower => text.to_lowercase(),
        Case::Capitalized => text.to_owned(),
    }
}

fn ordinal_suffix(number: i64) -> &'static str {
    match (number.abs() / 10 % 10, number.abs() % 10) {
        (1, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    }
}

fn to_char(call: Call) -> Result<Typed> {
    let (ty, zone) = (call.ty(0), call.cx.zone);
    call.compiled(
        Type::Text,
        &[1],
        |row| postgres(row.text(1)),
        move |tokens, row| {
            let parts = match ty {
                Type::Interval => {
                    let interval = row.interval(0);
                    Parts::of_interval(interval.months, interval.days, interval.micros)
                }
                Type::Time => Parts::of_interval(0, 0, row.int(0)),
                _ => Parts::of_timestamp(row.int(0), (ty == Type::TimestampTz).then_some(zone))?,
            };
            (!row.text(1).is_empty()).then(|| parts.write(tokens)).transpose()
        },
    )
}
