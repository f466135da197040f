//! Reads intervals in PostgreSQL's own form, the SQL standard's and that of ISO 8601.

use lakewire_error::{Error, Result, SqlState};

use super::invalid_syntax;
use crate::Type;
use crate::temporal::{
    DAYS_PER_MONTH, Interval, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Months(i64),
    Days(i64),
    Micros(i64),
}

const YEAR: Unit = Unit::Months(12);
const MONTH: Unit = Unit::Months(1);
const WEEK: Unit = Unit::Days(7);
const DAY: Unit = Unit::Days(1);
const HOUR: Unit = Unit::Micros(MICROS_PER_HOUR);
const MINUTE: Unit = Unit::Micros(MICROS_PER_MINUTE);
const SECOND: Unit = Unit::Micros(MICROS_PER_SECOND);

pub(super) fn parse(text: &str) -> Result<Interval> {
    let lower = text.trim_ascii().to_ascii_lowercase();
    let mut total = Total::default();
    let read = match lower.strip_prefix('p') {
        Some(designated) => total.read_iso(designated),
        None => total.read_words(lower.strip_prefix('@').unwrap_or(&lower)),
    };
    if read.is_none() || total.seen.is_empty() {
        return Err(invalid_syntax(text, &Type::Interval));
    }
    Interval::new(total.months, total.days, total.micros).map_err(|_| {
        Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("interval field value out of range: \"{text}\""))
    })
}

fn unit(word: &str) -> Option<Unit> {
    Some(match word {
        "millennium" | "millennia" | "millenniums" | "mil" | "mils" => Unit::Months(12_000),
        "century" | "centuries" | "cent" | "c" => Unit::Months(1200),
        "decade" | "decades" | "dec" | "decs" => Unit::Months(120),
        "year" | "years" | "yr" | "yrs" | "y" => YEAR,
        "quarter" | "quarters" => Unit::Months(3),
        "month" | "months" | "mon" | "mons" => MONTH,
        "week" | "weeks" | "w" => WEEK,
        "day" | "days" | "d" => DAY,
        "hour" | "hours" | "hr" | "hrs" | "h" => HOUR,
        "minute" | "minutes" | "min" | "mins" | "m" => MINUTE,
        "second" | "seconds" | "sec" | "secs" | "s" => SECOND,
        "millisecond" | "milliseconds" | "msec" | "msecs" | "ms" => Unit::Micros(1000),
        "microsecond" | "microseconds" | "usec" | "usecs" | "us" => Unit::Micros(1),
        _ => return None,
    })
}

/// Cuts text into runs of letters and runs of anything else but blanks.
fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches([' ', '\t', '\n', ',']);
        let letters = rest.chars().next()?.is_ascii_alphabetic();
        let end =
            rest.find(|next: char| next.is_ascii_alphabetic() != letters || matches!(next, ' ' | '\t' | '\n' | ','));
        let (token, after) = rest.split_at(end.unwrap_or(rest.len()));
        rest = after;
        Some(token)
    })
}

fn split_sign(text: &str) -> (i8, &str) {
    text.strip_prefix('-').map_or_else(|| (1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest))
}

#[derive(Default)]
struct Total {
    months: i128,
    days: i128,
    micros: i128,
    seen: Vec<Unit>,
}

impl Total {
    fn read_words(&mut self, text: &str) -> Option<()> {
        let mut tokens = tokens(text).peekable();
        while let Some(token) = tokens.next() {
            let (mut sign, mut amount) = split_sign(token);
            if amount.is_empty() {
                let (inner, digits) = split_sign(tokens.next()?);
                (sign, amount) = (sign * inner, digits);
            }
            if token == "ago" && tokens.peek().is_none() {
                (self.months, self.days, self.micros) = (-self.months, -self.days, -self.micros);
            } else if amount.contains(':') {
                self.add_clock(sign, amount)?;
            } else if let Some((years, months)) = amount.split_once('-') {
                months.parse::<u8>().ok().filter(|months| *months < 12)?;
                self.add(sign, years, YEAR)?;
                self.add(sign, months, MONTH)?;
            } else {
                let unit = match tokens.next_if(|next| unit(next).is_some()) {
                    Some(word) => unit(word)?,
                    None if tokens.peek().is_some_and(|next| next.contains(':')) => DAY,
                    None => SECOND,
                };
                self.add(sign, amount, unit)?;
            }
        }
        Some(())
    }

    fn read_iso(&mut self, text: &str) -> Option<()> {
        let (date, time) = text.split_once('t').unwrap_or((text, ""));
        for (part, m) in [(date, MONTH), (time, MINUTE)] {
            let mut tokens = tokens(part);
            while let Some(token) = tokens.next() {
                let (sign, amount) = split_sign(token);
                let designator = tokens.next().filter(|word| word.len() == 1)?;
                self.add(sign, amount, if designator == "m" { m } else { unit(designator)? })?;
            }
        }
        Some(())
    }

    fn add_clock(&mut self, sign: i8, clock: &str) -> Option<()> {
        let fields: Vec<_> = clock.split(':').collect();
        let units: &[Unit] = match fields.len() {
            2 if clock.contains('.') => &[MINUTE, SECOND],
            2 => &[HOUR, MINUTE],
            3 => &[HOUR, MINUTE, SECOND],
            _ => return None,
        };
        for (index, (field, unit)) in fields.iter().zip(units).enumerate() {
            let limit = if *unit == SECOND { 61.0 } else { 60.0 };
            field.parse::<f64>().ok().filter(|value| index == 0 || *value < limit)?;
            self.add(sign, field, *unit)?;
        }
        Some(())
    }

    /// Fractions spill into smaller parts, except that those of years round to whole months.
    fn add(&mut self, sign: i8, amount: &str, unit: Unit) -> Option<()> {
        let (digits, point) = amount.split_at(amount.find('.').unwrap_or(amount.len()));
        if self.seen.contains(&unit) || !amount.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        self.seen.push(unit);
        let whole = i128::from(sign) * i128::from(if digits.is_empty() { 0 } else { digits.parse::<u64>().ok()? });
        let fraction = f64::from(sign) * if point.len() < 2 { 0.0 } else { point.parse::<f64>().ok()? };
        let rounded = |size: i64| whole * i128::from(size) + (fraction * size as f64).round_ties_even() as i128;
        match unit {
            Unit::Months(1) => {
                self.months += whole;
                self.add_days(fraction * DAYS_PER_MONTH as f64);
            }
            Unit::Months(size) => self.months += rounded(size),
            Unit::Days(size) => {
                self.days += whole * i128::from(size);
                self.add_days(fraction * size as f64);
            }
            Unit::Micros(size) => self.micros += rounded(size),
        }
        Some(())
    }

    fn add_days(&mut self, days: f64) {
        self.days += days as i128;
        self.micros += (days.fract() * MICROS_PER_DAY as f64).round_ties_even() as i128;
    }
}
