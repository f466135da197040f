//! Dates as people write them: `25.03.2024`, `3/25/24 5:05 PM`, `2024/03/25`, `25 Mar 2024`, `March 25, 2024`.

use chrono::{Month, NaiveDate, NaiveTime, Timelike, Weekday};
use lakewire_functions::{Type, Zone};

const LONGEST: usize = 64;
/// As in PostgreSQL, a two-digit year below this is in the 2000s.
const PIVOT_YEAR: u32 = 70;

/// What some dates say about the order of day and month.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Order {
    #[default]
    Open,
    DayFirst,
    MonthFirst,
    Mixed,
}

impl Order {
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Open, only) | (only, Self::Open) => only,
            _ if self == other => self,
            _ => Self::Mixed,
        }
    }

    pub fn is_settled(self) -> bool {
        matches!(self, Self::DayFirst | Self::MonthFirst)
    }
}

pub(super) struct Date<'a> {
    year: u32,
    /// The month and the day, or if `is_open` these two in either order.
    pair: (u32, u32),
    is_open: bool,
    /// It could as well be a version or a code, like `1.2.24`, and is a date only in a column declared as one.
    is_doubtful: bool,
    pub separator: &'a str,
    time: &'a str,
}

/// Whether the type's own input function reads it, with no doubt about the order.
pub(super) fn is_iso(text: &str) -> bool {
    matches!(text.as_bytes(), [_, b'0'..=b'9', b'0'..=b'9', _, b'-', ..])
}

impl<'a> Date<'a> {
    pub fn read(text: &'a str) -> Option<Self> {
        let mut rest = Some(text.trim_ascii()).filter(|text| text.len() <= LONGEST)?;
        let mut first = field(&mut rest)?;
        if !first.starts_with(is_digit) && first.parse::<Weekday>().is_ok() {
            gap(&mut rest)?;
            first = field(&mut rest)?;
        }
        let (separator, second) = (gap(&mut rest)?, field(&mut rest)?);
        let (again, third) = (gap(&mut rest)?, field(&mut rest)?);
        let time = if rest.is_empty() { rest } else { rest.strip_prefix([' ', 'T', ','])?.trim_ascii_start() };
        let (year, pair, is_open, is_doubtful) = match (month(first), month(second)) {
            (Some(month), _) => (third, (month, small(second)?), false, false),
            (_, Some(month)) if first.len() == 4 => (first, (month, small(third)?), false, false),
            (_, Some(month)) => (third, (month, small(first)?), false, false),
            _ if separator != again || !matches!(separator, "-" | "/" | "." | ". ") => return None,
            _ if first.len() == 4 => {
                (first, (small(second)?, small(third)?), false, separator == "." && second.len() + third.len() < 4)
            }
            _ => (third, (small(first)?, small(second)?), true, third.len() == 2 && separator != "/"),
        };
        let year = match (year.len(), year.parse::<u32>().ok()?) {
            (2, short) => short + if short < PIVOT_YEAR { 2000 } else { 1900 },
            (4, year @ 1..) => year,
            _ => return None,
        };
        let date = Self { year, pair, is_open, is_doubtful, separator, time };
        (date.exists(Order::MonthFirst) || date.exists(Order::DayFirst)).then_some(date)
    }

    /// The only order in which it is a date, if there is just one.
    pub fn order(&self) -> Order {
        match (self.exists(Order::DayFirst), self.exists(Order::MonthFirst)) {
            (true, false) => Order::DayFirst,
            (false, true) => Order::MonthFirst,
            _ => Order::Open,
        }
    }

    pub fn is_ambiguous(&self) -> bool {
        self.is_open && self.pair.0 != self.pair.1 && self.order() == Order::Open
    }

    /// The type to infer from it.
    pub fn ty(&self) -> Type {
        match self.time {
            _ if self.is_doubtful => Type::Text,
            "" => Type::Date,
            time => type_with(time).unwrap_or(Type::Text),
        }
    }

    /// With the year first. Unless `order` is settled, the date's own order counts.
    pub fn in_iso(&self, order: Order) -> String {
        let (month, day) = self.month_and_day(if order.is_settled() { order } else { self.order() });
        format!("{:04}-{month:02}-{day:02}{}{}", self.year, if self.time.is_empty() { "" } else { " " }, self.time)
    }

    fn month_and_day(&self, order: Order) -> (u32, u32) {
        if self.is_open && order == Order::DayFirst { (self.pair.1, self.pair.0) } else { self.pair }
    }

    fn exists(&self, order: Order) -> bool {
        let (month, day) = self.month_and_day(order);
        NaiveDate::from_ymd_opt(self.year.cast_signed(), month, day).is_some()
    }
}

fn type_with(time: &str) -> Option<Type> {
    let mut rest = time;
    let clock = take(&mut rest, |character| is_digit(character) || matches!(character, ':' | '.'))?;
    let clock = ["%H:%M:%S%.f", "%H:%M"].into_iter().find_map(|form| NaiveTime::parse_from_str(clock, form).ok())?;
    match rest.trim_ascii_start() {
        "" => Some(Type::Timestamp),
        "AM" | "PM" | "am" | "pm" => (1..=12).contains(&clock.hour()).then_some(Type::Timestamp),
        "Z" | "UTC" | "GMT" => Some(Type::TimestampTz),
        offset => match Zone::parse_iso(Some(offset).filter(|offset| offset.starts_with(['+', '-']))?) {
            Ok(Zone::Fixed(seconds)) if seconds.abs() < 16 * 3600 => Some(Type::TimestampTz),
            _ => None,
        },
    }
}

fn take<'a>(rest: &mut &'a str, accepts: impl Fn(char) -> bool) -> Option<&'a str> {
    let (taken, after) = rest.split_at(rest.find(|character| !accepts(character)).unwrap_or(rest.len()));
    *rest = after;
    Some(taken).filter(|taken| !taken.is_empty())
}

fn field<'a>(rest: &mut &'a str) -> Option<&'a str> {
    take(rest, is_digit).or_else(|| take(rest, |character| character.is_ascii_alphabetic()))
}

fn gap<'a>(rest: &mut &'a str) -> Option<&'a str> {
    take(rest, |character| matches!(character, '-' | '/' | '.' | ',' | ' ')).filter(|gap| gap.len() <= 2)
}

fn month(word: &str) -> Option<u32> {
    let word = if word.eq_ignore_ascii_case("sept") { "sep" } else { word };
    word.parse::<Month>().ok().map(|month| month.number_from_month())
}

fn small(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| digits.len() <= 2)
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}
