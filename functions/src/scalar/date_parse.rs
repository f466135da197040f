//! Reads dates and timestamps by PostgreSQL's patterns, which are lenient about separators and widths.

use lakewire_error::{Error, Result, SqlState};

use super::conditional::convert;
use super::date_pattern::{Number, Token, Word, postgres};
use super::datetime::make_date;
use crate::overload::Param::{Any, Instant, Text};
use crate::overload::{Call, Overload, function};
use crate::temporal::{DAY_NAMES, MICROS_PER_SECOND, MONTH_NAMES, check_timestamp, midnight};
use crate::{Type, Typed, Zone};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_date", &[Any], |call| convert(&call, &Type::Date)),
    function("to_date", &[Text, Text], |call| parse(call, Type::Date)).postgres_only(),
    function("to_timestamp", &[Instant], |call| convert(&call, &Type::TimestampTz)).postgres_only(),
    function("to_timestamp", &[Text, Text], |call| parse(call, Type::TimestampTz)).postgres_only(),
];

fn parse(call: Call, returns: Type) -> Result<Typed> {
    let (zone, is_date) = (call.cx.zone, returns == Type::Date);
    call.compiled(
        returns,
        &[1],
        |row| readable(postgres(row.text(1))?),
        move |tokens, row| {
            let (text, pattern) = (row.text(0), row.text(1));
            let reader = Reader { rest: text, found: Vec::new(), is_afternoon: None, offset: None };
            let reader = reader.read(tokens).ok_or_else(|| {
                Error::new(
                    SqlState::INVALID_DATETIME_FORMAT,
                    format!("invalid value \"{text}\" for pattern \"{pattern}\""),
                )
            })?;
            reader.value(is_date, zone).ok_or_else(|| {
                Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("date/time field value out of range: \"{text}\""))
            })
        },
    )
}

fn readable(tokens: Vec<Token>) -> Result<Vec<Token>> {
    use Number::{Century, IsoDayOfWeek, IsoWeek, IsoYear, JulianDay, Quarter, SecondOfDay, WeekOfMonth, WeekOfYear};
    for token in &tokens {
        match token {
            Token::Number { number: IsoYear | IsoWeek | IsoDayOfWeek | WeekOfYear | WeekOfMonth, .. }
            | Token::Number { number: Century | Quarter | JulianDay | SecondOfDay, .. }
            | Token::Number { number: Number::ShortYear, width: 3, .. }
            | Token::Word { word: Word::ZoneName, .. } => {
                return Err(Error::unsupported(
                    "reading a week, quarter, century, day count or zone name by a pattern",
                ));
            }
            _ => {}
        }
    }
    Ok(tokens)
}

/// Each step gives `None` if the text does not match.
struct Reader<'a> {
    rest: &'a str,
    found: Vec<(Number, i64)>,
    is_afternoon: Option<bool>,
    offset: Option<Zone>,
}

impl<'a> Reader<'a> {
    fn read(mut self, tokens: &[Token]) -> Option<Self> {
        for (position, token) in tokens.iter().enumerate() {
            if !matches!(token, Token::Literal(_)) {
                self.rest = self.rest.trim_start();
            }
            if self.rest.is_empty() {
                break;
            }
            let next = tokens.get(position + 1);
            match *token {
                Token::Literal(expected) => self.literal(expected, matches!(next, Some(Token::Offset(_))))?,
                Token::Number { number, width, is_padded } => {
                    self.number(number, width, is_padded && matches!(next, Some(Token::Number { .. })))?;
                }
                Token::Word { word, .. } => self.word(word)?,
                Token::Ordinal(_) => self.rest = self.rest.get(2..)?,
                Token::Offset(_) => {
                    let text = self.take(6, |character| character.is_ascii_digit() || "+-:Z".contains(character));
                    self.offset = Some(Zone::parse_iso(text).ok()?);
                }
            }
        }
        Some(self)
    }

    fn take(&mut self, most: usize, accepts: impl Fn(char) -> bool) -> &'a str {
        let length = self.rest.chars().take(most).take_while(|character| accepts(*character)).map(char::len_utf8).sum();
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn literal(&mut self, expected: char, precedes_offset: bool) -> Option<()> {
        // A separator skips any one separator, and a letter any one character.
        self.take(1, |character| {
            expected.is_alphanumeric() || !(character.is_alphanumeric() || precedes_offset && "+-".contains(character))
        });
        Some(())
    }

    fn number(&mut self, number: Number, width: usize, precedes_number: bool) -> Option<()> {
        let (least, most) = if precedes_number { (width, width) } else { (1, 9) };
        let digits = self.take(most, |character| character.is_ascii_digit());
        let value: i64 = digits.parse().ok().filter(|_| digits.len() >= least)?;
        match number {
            Number::Fraction if digits.len() > width => None,
            Number::Fraction => self.set(number, value * MICROS_PER_SECOND / 10_i64.pow(digits.len() as u32)),
            Number::ShortYear => {
                let century = match value {
                    _ if digits.len() > 3 => 0,
                    70.. => 1900,
                    _ => 2000,
                };
                self.set(Number::Year, century + value).filter(|()| digits.len() != 3)
            }
            _ => self.set(number, value),
        }
    }

    fn word(&mut self, word: Word) -> Option<()> {
        let (names, length): (&[&str], usize) = match word {
            Word::Month => (&MONTH_NAMES, usize::MAX),
            Word::ShortMonth => (&MONTH_NAMES, 3),
            Word::Day => (&DAY_NAMES, usize::MAX),
            Word::ShortDay => (&DAY_NAMES, 3),
            Word::Meridiem => (&["AM", "PM"], 2),
            Word::DottedMeridiem => (&["A.M.", "P.M."], 4),
            Word::ZoneName => return None,
        };
        let (index, rest) = (0_i64..).zip(names).find_map(|(index, name)| {
            let name = &name[..length.min(name.len())];
            let (start, rest) = self.rest.split_at_checked(name.len())?;
            start.eq_ignore_ascii_case(name).then_some((index, rest))
        })?;
        self.rest = rest;
        match word {
            Word::Month | Word::ShortMonth => self.set(Number::Month, index + 1)?,
            Word::Meridiem | Word::DottedMeridiem => self.is_afternoon = Some(index == 1),
            _ => {}
        }
        Some(())
    }

    /// A field that occurs twice must have the same value both times.
    fn set(&mut self, number: Number, value: i64) -> Option<()> {
        self.found.push((number, value));
        (self.get(number) == Some(value)).then_some(())
    }

    fn get(&self, number: Number) -> Option<i64> {
        self.found.iter().find(|field| field.0 == number).map(|field| field.1)
    }

    /// Days or microseconds, or `None` if a field is out of range.
    fn value(&self, is_date: bool, zone: Zone) -> Option<i64> {
        let year = self.get(Number::Year)?;
        let mut days =
            make_date(year, self.get(Number::Month).unwrap_or(1), self.get(Number::Day).unwrap_or(1)).ok()?;
        if let (Some(ordinal), None) = (self.get(Number::DayOfYear), self.get(Number::Day)) {
            let (first, last) = (make_date(year, 1, 1).ok()?, make_date(year, 12, 31).ok()?);
            days = (first..=last).nth(usize::try_from(ordinal - 1).ok()?)?;
        }
        let within = |number, limit: i64| Some(self.get(number).unwrap_or(0)).filter(|value| *value < limit);
        let half_day = self.get(Number::HourOfHalfDay).or(self.is_afternoon.and(self.get(Number::Hour)));
        let hour = match half_day {
            Some(hour @ 1..=12) => hour % 12 + if self.is_afternoon == Some(true) { 12 } else { 0 },
            Some(_) => return None,
            None => within(Number::Hour, 24)?,
        };
        let seconds = (hour * 60 + within(Number::Minute, 60)?) * 60 + within(Number::Second, 60)?;
        let local = midnight(days) + seconds * MICROS_PER_SECOND + self.get(Number::Fraction).unwrap_or(0);
        if is_date { Some(days.into()) } else { check_timestamp(self.offset.unwrap_or(zone).to_instant(local)).ok() }
    }
}
