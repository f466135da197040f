//! Reads text by Java's patterns, as strictly as Spark does. Only letter case is free.

use chrono::{Datelike, NaiveDate};
use chrono_tz::Tz;

use super::java_pattern::{Field, Name, Token};
use crate::Zone;
use crate::temporal::{MICROS_PER_SECOND, MONTH_NAMES, midnight};

/// What a field of one letter may hold, so that it fits an `i64`.
const MOST_DIGITS: usize = 18;
const FIELDS: usize = Field::Afternoon as usize + 1;

/// The names whose zone is beyond doubt. Java takes either of a pair for the zone, whatever the season.
const ZONE_NAMES: [(&str, Tz); 12] = [
    ("PST PDT", Tz::America__Los_Angeles),
    ("MST MDT", Tz::America__Denver),
    ("CST CDT", Tz::America__Chicago),
    ("EST EDT", Tz::America__New_York),
    ("AKST AKDT", Tz::America__Anchorage),
    ("HST", Tz::Pacific__Honolulu),
    ("CET CEST", Tz::Europe__Paris),
    ("EET EEST", Tz::Europe__Bucharest),
    ("JST", Tz::Asia__Tokyo),
    ("KST", Tz::Asia__Seoul),
    ("AEST AEDT", Tz::Australia__Sydney),
    ("NZST NZDT", Tz::Pacific__Auckland),
];

pub(super) enum Fault {
    /// The text does not have the pattern's form.
    Form,
    /// A field is out of range, or contradicts another.
    Range,
    /// Java may know this name of a zone, and we do not.
    ZoneName,
}

/// The wall-clock time in microseconds, and the zone if the text names one.
pub(super) fn read(tokens: &[Token], text: &str) -> Result<(i64, Option<Zone>), Fault> {
    let mut reader = Reader { rest: text, fields: [None; FIELDS], zone: None, has_unknown_zone: false };
    match reader.all(tokens) {
        _ if reader.has_unknown_zone => Err(Fault::ZoneName),
        Some(()) if reader.rest.is_empty() => {
            let local = reader.day().zip(reader.time()).map(|(day, time)| midnight(day) + time);
            Ok((local.ok_or(Fault::Range)?, reader.zone))
        }
        _ => Err(Fault::Form),
    }
}

/// The least and most digits of a field.
fn widths(field: Field, width: usize) -> (usize, usize) {
    match (field, width) {
        (Field::Fraction, _) => (1, width),
        (Field::DayOfYear, 2) => (2, 3),
        (Field::Year, _) | (_, 1) => (width, MOST_DIGITS),
        _ => (width, width),
    }
}

/// The digits that the fields of fixed width at the start of `tokens` need.
fn reserved(tokens: &[Token]) -> usize {
    let fixed = |token: &Token| match *token {
        Token::Number(field, width) => Some(widths(field, width)).filter(|(least, most)| least == most),
        _ => None,
    };
    tokens.iter().map_while(fixed).map(|(least, _)| least).sum()
}

/// Each step gives `None` if the text does not match.
#[derive(Clone, Copy)]
struct Reader<'a> {
    rest: &'a str,
    fields: [Option<i64>; FIELDS],
    zone: Option<Zone>,
    has_unknown_zone: bool,
}

impl Reader<'_> {
    fn all(&mut self, tokens: &[Token]) -> Option<()> {
        for (position, token) in tokens.iter().enumerate() {
            match *token {
                Token::Literal(expected) => self.word(expected.encode_utf8(&mut [0; 4]))?,
                Token::Number(field, width) => self.number(field, width, reserved(&tokens[position + 1..]))?,
                Token::Name { name, is_full } => self.name(name, is_full)?,
                Token::Offset { width, zero } => self.zone = Some(Zone::Fixed(self.offset(width, zero)?)),
                Token::GmtOffset { is_full } => self.zone = Some(Zone::Fixed(self.gmt_offset(is_full)?)),
                Token::ZoneId => self.zone = Some(self.zone_id()?),
                Token::Optional(ref section) => {
                    let mut attempt = *self;
                    if attempt.all(section).is_some() {
                        *self = attempt;
                    }
                    self.has_unknown_zone |= attempt.has_unknown_zone;
                }
            }
        }
        Some(())
    }

    fn word(&mut self, word: &str) -> Option<()> {
        let (start, rest) = self.rest.split_at_checked(word.len())?;
        start.eq_ignore_ascii_case(word).then(|| self.rest = rest)
    }

    fn digits_ahead(&self, most: usize) -> usize {
        self.rest.bytes().take(most).take_while(u8::is_ascii_digit).count()
    }

    fn digits(&mut self, count: usize) -> Option<i64> {
        let (digits, rest) = self.rest.split_at_checked(count).filter(|_| self.digits_ahead(count) == count)?;
        self.rest = rest;
        digits.parse().ok()
    }

    fn number(&mut self, field: Field, width: usize, reserved: usize) -> Option<()> {
        let (least, most) = widths(field, width);
        let reserved = if field == Field::Fraction { 0 } else { reserved };
        let count = self.digits_ahead(most + reserved).saturating_sub(reserved).max(least);
        let value = self.digits(count)?;
        match field {
            // A longer year would need a plus sign, and lies beyond our calendar.
            Field::Year if width >= 4 && count > width => None,
            Field::ShortYear => self.set(Field::Year, 2000 + value),
            Field::Fraction => self.set(field, value * MICROS_PER_SECOND / 10_i64.pow(count as u32)),
            _ => self.set(field, value),
        }
    }

    fn name(&mut self, name: Name, is_full: bool) -> Option<()> {
        match name {
            Name::Era => self.word(if is_full { "Anno Domini" } else { "AD" }),
            Name::Month => {
                let mut names = MONTH_NAMES.into_iter().map(|name| if is_full { name } else { &name[..3] });
                let month = names.position(|name| self.word(name).is_some())?;
                self.set(Field::Month, month as i64 + 1)
            }
            Name::HalfDay => {
                let half = ["AM", "PM"].iter().position(|name| self.word(name).is_some())?;
                self.set(Field::Afternoon, half as i64)
            }
            Name::Zone => self.zone_name(),
            Name::Quarter | Name::Weekday => None,
        }
    }

    fn sign(&mut self) -> Option<i64> {
        self.word("+").map(|()| 1).or_else(|| self.word("-").map(|()| -1))
    }

    /// Minutes or seconds of an offset. Nothing is taken if they are not there.
    fn sixtieths(&mut self, separator: &str) -> Option<i64> {
        let mut attempt = *self;
        attempt.word(separator)?;
        let value = attempt.digits(2).filter(|value| *value < 60)?;
        *self = attempt;
        Some(value)
    }

    fn offset(&mut self, width: usize, zero: &str) -> Option<i32> {
        if self.word(zero).is_some() {
            return Some(0);
        }
        let separator = if matches!(width, 3 | 5) { ":" } else { "" };
        let (sign, hours) = (self.sign()?, self.digits(2)?);
        let minutes = self.sixtieths(separator).or((width == 1).then_some(0))?;
        let seconds = if width > 3 { self.sixtieths(separator).unwrap_or(0) } else { 0 };
        offset_seconds(sign, hours, minutes, seconds)
    }

    fn gmt_offset(&mut self, is_full: bool) -> Option<i32> {
        self.word("GMT")?;
        let Some(sign) = self.sign() else { return Some(0) };
        let hours = self.digits(if is_full { 2 } else { self.digits_ahead(2) })?;
        let minutes = self.sixtieths(":").or((!is_full).then_some(0))?;
        offset_seconds(sign, hours, minutes, self.sixtieths(":").unwrap_or(0))
    }

    fn zone_id(&mut self) -> Option<Zone> {
        let has_prefix = ["UTC", "GMT", "UT"].iter().any(|prefix| self.word(prefix).is_some());
        if self.rest.starts_with(['+', '-']) {
            return self.offset(5, "Z").map(Zone::Fixed);
        }
        if has_prefix {
            return Some(Zone::UTC);
        }
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b"/_+-".contains(byte);
        let (name, rest) = self.rest.split_at(self.rest.bytes().take_while(is_part).count());
        let zone = if name.eq_ignore_ascii_case("Z") { Zone::UTC } else { Zone::Named(name.parse().ok()?) };
        self.rest = rest;
        Some(zone)
    }

    fn zone_name(&mut self) -> Option<()> {
        let (word, rest) = self.rest.split_at(self.rest.bytes().take_while(u8::is_ascii_alphabetic).count());
        match ZONE_NAMES.iter().find(|(names, _)| names.split(' ').any(|name| name.eq_ignore_ascii_case(word))) {
            Some((_, zone)) => (self.rest, self.zone) = (rest, Some(Zone::Named(*zone))),
            None => self.zone = self.zone_id(),
        }
        let is_abbreviation = word.ends_with('T') && word.bytes().all(|byte| byte.is_ascii_uppercase());
        self.has_unknown_zone |= self.zone.is_none() && is_abbreviation;
        self.zone.map(|_| ())
    }

    /// A field that occurs twice must have the same value both times.
    fn set(&mut self, field: Field, value: i64) -> Option<()> {
        (*self.fields[field as usize].get_or_insert(value) == value).then_some(())
    }

    fn get(&self, field: Field) -> Option<i64> {
        self.fields[field as usize]
    }

    fn day(&self) -> Option<i32> {
        let year = self.get(Field::Year).unwrap_or(1970).try_into().ok()?;
        let part = |field| u32::try_from(self.get(field).unwrap_or(1)).ok();
        let date = match self.get(Field::DayOfYear) {
            Some(_) => NaiveDate::from_yo_opt(year, part(Field::DayOfYear)?)?,
            None => NaiveDate::from_ymd_opt(year, part(Field::Month)?, part(Field::Day)?)?,
        };
        let agrees = |field, value: u32| self.get(field).is_none_or(|given| given == i64::from(value));
        (agrees(Field::Month, date.month()) && agrees(Field::Day, date.day())).then(|| date.to_epoch_days())
    }

    fn time(&self) -> Option<i64> {
        let of_day = self.hour(Field::Hour, Field::ClockHour, 24)?;
        let of_half = self.hour(Field::HalfDayHour, Field::HalfDayClockHour, 12)?;
        let half = self.get(Field::Afternoon);
        let hour = of_day.unwrap_or(of_half.unwrap_or(0) + 12 * half.unwrap_or(0));
        let (minute, second) = (self.get(Field::Minute).unwrap_or(0), self.get(Field::Second).unwrap_or(0));
        let agrees = half.is_none_or(|half| half == hour / 12) && of_half.is_none_or(|given| given == hour % 12);
        (agrees && minute < 60 && second < 60)
            .then(|| ((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + self.get(Field::Fraction).unwrap_or(0))
    }

    /// An hour that counts from 0 or from 1. The outer `None` is for one that is out of range.
    fn hour(&self, from_zero: Field, from_one: Field, hours: i64) -> Option<Option<i64>> {
        match (self.get(from_zero), self.get(from_one)) {
            (Some(hour), _) => (hour < hours).then_some(Some(hour)),
            (_, Some(hour)) => (1..=hours).contains(&hour).then_some(Some(hour % hours)),
            _ => Some(None),
        }
    }
}

fn offset_seconds(sign: i64, hours: i64, minutes: i64, seconds: i64) -> Option<i32> {
    let total = (hours * 60 + minutes) * 60 + seconds;
    (total <= 18 * 3600).then_some((sign * total) as i32)
}
