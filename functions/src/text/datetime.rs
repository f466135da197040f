//! Reads dates and times: ISO 8601 directly, and other orders word by word, month first as under `DateStyle` MDY.

use chrono::NaiveDate;
use lakewire_error::{Error, Result, SqlState};

use super::invalid_syntax;
use crate::temporal::{
    DAY_NAMES, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_SECOND, MONTH_NAMES, check_timestamp, midnight,
};
use crate::{Type, Zone};

pub(super) fn date(text: &str) -> Result<i32> {
    read(text, &Type::Date)?.day.ok_or_else(|| invalid_syntax(text, &Type::Date))
}

pub(super) fn time(text: &str) -> Result<i64> {
    read(text, &Type::Time)?.time.ok_or_else(|| invalid_syntax(text, &Type::Time))
}

/// A zone in the text is ignored, as in PostgreSQL.
pub(super) fn timestamp(text: &str) -> Result<i64> {
    let local = read(text, &Type::Timestamp)?.local();
    check_timestamp(local.ok_or_else(|| invalid_syntax(text, &Type::Timestamp))?)
}

pub(super) fn instant(text: &str, zone: Zone) -> Result<i64> {
    let moment = read(text, &Type::TimestampTz)?;
    let local = moment.local().ok_or_else(|| invalid_syntax(text, &Type::TimestampTz))?;
    check_timestamp(moment.zone.unwrap_or(zone).to_instant(local))
}

#[derive(Default)]
struct Moment {
    day: Option<i32>,
    time: Option<i64>,
    zone: Option<Zone>,
}

impl Moment {
    fn local(&self) -> Option<i64> {
        Some(midnight(self.day?) + self.time.unwrap_or(0))
    }
}

enum Fault {
    Syntax,
    Range,
    Unsupported(&'static str),
}

fn read(text: &str, ty: &Type) -> Result<Moment> {
    let trimmed = text.trim_ascii();
    iso(trimmed).map_or_else(|| Words::read(trimmed), Ok).map_err(|fault| match fault {
        Fault::Syntax => invalid_syntax(text, ty),
        Fault::Range => {
            Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("date/time field value out of range: \"{text}\""))
        }
        Fault::Unsupported(what) => Error::unsupported(what),
    })
}

fn iso(text: &str) -> Option<Moment> {
    let (date, rest) = text.split_at_checked(10)?;
    if date.as_bytes()[4] != b'-' || date.as_bytes()[7] != b'-' {
        return None;
    }
    let day = Some(day(number(&date[..4])?, number(&date[5..7])?, number(&date[8..])?).ok()?);
    if rest.is_empty() {
        return Some(Moment { day, ..Moment::default() });
    }
    let (time, rest) = match rest.strip_prefix([' ', 'T']) {
        Some(rest) => clock(rest).map(|(time, rest)| (Some(time), rest)).ok()?,
        // A minus right after a date would be one more field of it.
        None if rest.starts_with('-') => return None,
        None => (None, rest),
    };
    let zone = match rest {
        "" => None,
        "Z" => Some(Zone::UTC),
        _ => Some(offset(rest)?),
    };
    Some(Moment { day, time, zone })
}

fn number(digits: &str) -> Option<u32> {
    if digits.is_empty() {
        return None;
    }
    digits.bytes().try_fold(0_u32, |value, byte| value.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?))
}

fn day(year: u32, month: u32, day: u32) -> Result<i32, Fault> {
    if !(1..=9999).contains(&year) {
        return Err(Fault::Range);
    }
    NaiveDate::from_ymd_opt(year.cast_signed(), month, day).map(|date| date.to_epoch_days()).ok_or(Fault::Range)
}

/// Reads `h:m[:s[.f]]` from the start of `text`, and returns what follows too.
fn clock(text: &str) -> Result<(i64, &str), Fault> {
    let end = text.bytes().position(|byte| !matches!(byte, b'0'..=b'9' | b':' | b'.')).unwrap_or(text.len());
    let (whole, fraction) = text[..end].split_once('.').unwrap_or((&text[..end], ""));
    let mut fields = whole.split(':').map(number);
    let (hour, minute, second) = match (fields.next(), fields.next(), fields.next(), fields.next()) {
        (Some(Some(hour)), Some(Some(minute)), Some(Some(second)), None) => (hour, minute, second),
        (Some(Some(hour)), Some(Some(minute)), None, None) if fraction.is_empty() => (hour, minute, 0),
        _ => return Err(Fault::Syntax),
    };
    let fraction = match fraction {
        "" => 0.0,
        _ => text[whole.len()..end].parse::<f64>().map_err(|_| Fault::Syntax)?,
    };
    if hour > 24 || minute > 59 || second > 60 {
        return Err(Fault::Range);
    }
    let seconds = i64::from(hour * 3600 + minute * 60 + second);
    let micros = seconds * MICROS_PER_SECOND + (fraction * 1e6).round_ties_even() as i64;
    if micros > MICROS_PER_DAY { Err(Fault::Range) } else { Ok((micros, &text[end..])) }
}

/// Reads `+h`, `+hhmm` or `+h:m[:s]`, east of Greenwich.
fn offset(text: &str) -> Option<Zone> {
    let digits = text.strip_prefix(['+', '-'])?;
    let mut fields = digits.split(':').map(number);
    let (hours, minutes) = match (fields.next()??, fields.next()) {
        (both, None) if digits.len() > 2 => (both / 100, both % 100),
        (hours, minutes) => (hours, minutes.unwrap_or(Some(0))?),
    };
    let seconds = fields.next().unwrap_or(Some(0))?;
    if hours > 15 || minutes > 59 || seconds > 59 || fields.next().is_some() {
        return None;
    }
    let total = (hours * 3600 + minutes * 60 + seconds).cast_signed();
    Some(Zone::Fixed(if text.starts_with('-') { -total } else { total }))
}

/// The place of a name in a list, given at least its first three letters.
fn named(names: &[&str], word: &str) -> Option<u32> {
    let begins = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    names.iter().position(begins).filter(|_| word.len() >= 3).map(|index| index as u32 + 1)
}

fn set_once<T>(slot: &mut Option<T>, value: T) -> Result<(), Fault> {
    if slot.replace(value).is_some() { Err(Fault::Syntax) } else { Ok(()) }
}

/// What the words seen so far have said.
#[derive(Default)]
struct Words<'a> {
    numbers: Vec<&'a str>,
    month: Option<u32>,
    afternoon: Option<bool>,
    moment: Moment,
}

impl<'a> Words<'a> {
    fn read(text: &'a str) -> Result<Moment, Fault> {
        if !text.is_ascii() {
            return Err(Fault::Syntax);
        }
        let mut words = Self::default();
        for word in text.split([' ', '\t', ',']) {
            match word.split_once(['T', 't']) {
                Some((date, time)) if date.ends_with(is_digit) && time.starts_with(is_digit) => {
                    words.add(date)?;
                    words.add(time)?;
                }
                _ => words.add(word)?,
            }
        }
        words.finish()
    }

    fn add(&mut self, word: &'a str) -> Result<(), Fault> {
        let digits = word.bytes().take_while(u8::is_ascii_digit).count();
        let has_date = self.numbers.len() + usize::from(self.month.is_some()) == 3;
        if digits == 0 {
            self.add_name(word)
        } else if word[digits..].starts_with(':') {
            let (time, rest) = clock(word)?;
            set_once(&mut self.moment.time, time)?;
            self.add_name(rest)
        } else if has_date && matches!(digits, 4 | 6) {
            let seconds = if digits == 6 { &word[4..] } else { "00" };
            let spaced = format!("{}:{}:{seconds}", &word[..2], &word[2..4]);
            let (time, rest) = clock(&spaced)?;
            set_once(&mut self.moment.time, time)?;
            self.add_name(if digits == 6 { &word[word.len() - rest.len()..] } else { &word[4..] })
        } else if digits == word.len() && matches!(digits, 6 | 8) && self.numbers.is_empty() {
            let (year, rest) = word.split_at(digits - 4);
            let (month, day) = rest.split_at(2);
            self.numbers.extend(if digits == 8 { [year, month, day] } else { [month, day, year] });
            Ok(())
        } else {
            self.add_date_fields(word)
        }
    }

    fn add_date_fields(&mut self, word: &'a str) -> Result<(), Fault> {
        for field in word.split(['-', '/', '.']) {
            match named(&MONTH_NAMES, field) {
                Some(month) => set_once(&mut self.month, month)?,
                None if field.is_empty() && self.month.is_some() => {}
                None if number(field).is_some() => self.numbers.push(field),
                None => return Err(Fault::Syntax),
            }
        }
        Ok(())
    }

    fn add_name(&mut self, word: &'a str) -> Result<(), Fault> {
        let lower = word.to_ascii_lowercase();
        match lower.as_str() {
            "" | "at" | "on" | "ad" => Ok(()),
            "am" | "pm" => set_once(&mut self.afternoon, lower == "pm"),
            "epoch" => set_once(&mut self.moment.day, 0).and(set_once(&mut self.moment.zone, Zone::UTC)),
            "bc" => Err(Fault::Unsupported("a date before the year 1")),
            "infinity" | "+infinity" | "-infinity" => Err(Fault::Unsupported("an infinite date or time")),
            _ if named(&DAY_NAMES, word).is_some() => Ok(()),
            _ if word.split(['-', '/', '.']).next().is_some_and(|first| named(&MONTH_NAMES, first).is_some()) => {
                self.add_date_fields(word)
            }
            _ => {
                let zone = match Zone::abbreviated(word) {
                    Some(zone) => Some(zone),
                    None if word.starts_with(['+', '-']) => offset(word),
                    None => Zone::parse(word).ok(),
                };
                set_once(&mut self.moment.zone, zone.ok_or(Fault::Syntax)?)
            }
        }
    }

    fn finish(mut self) -> Result<Moment, Fault> {
        let value = |digits: &str| number(digits).ok_or(Fault::Syntax);
        let date = match (self.month, self.numbers.as_slice()) {
            (None, []) => None,
            (None, &[year, month, day]) if year.len() > 2 => Some((year, value(month)?, day)),
            (None, &[month, day, year]) => Some((year, value(month)?, day)),
            (Some(month), &[year, day]) if year.len() > 2 => Some((year, month, day)),
            (Some(month), &[day, year]) => Some((year, month, day)),
            _ => return Err(Fault::Syntax),
        };
        if let Some((digits, month, day_of_month)) = date {
            let year = match value(digits)? {
                year if digits.len() > 2 => year,
                year @ ..70 => year + 2000,
                year => year + 1900,
            };
            set_once(&mut self.moment.day, day(year, month, value(day_of_month)?)?)?;
        }
        if let Some(afternoon) = self.afternoon {
            let (time, half_day) = (self.moment.time.ok_or(Fault::Syntax)?, MICROS_PER_DAY / 2);
            if time >= half_day + MICROS_PER_HOUR {
                return Err(Fault::Range);
            }
            self.moment.time = Some(time % half_day + i64::from(afternoon) * half_day);
        }
        Ok(self.moment)
    }
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}
