//! Date patterns in Java's notation (`yyyy-MM-dd HH:mm`), with the letters that Spark allows.

use lakewire_error::{Error, Result, SqlState};

/// What `from_unixtime` and `unix_timestamp` use if they are given no pattern.
pub(super) const DEFAULT_PATTERN: &str = "yyyy-MM-dd HH:mm:ss";
/// Reading recurses into optional sections.
const DEEPEST_SECTION: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Year,
    /// Two digits, read as a year from 2000.
    ShortYear,
    Quarter,
    Month,
    Day,
    DayOfYear,
    /// The place of the day in its week, where weeks begin on the first of the month.
    AlignedDay,
    /// 0 to 23.
    Hour,
    /// 1 to 24.
    ClockHour,
    /// 0 to 11.
    HalfDayHour,
    /// 1 to 12.
    HalfDayClockHour,
    Minute,
    Second,
    Fraction,
    /// 0 or 1. No token holds it as a number.
    Afternoon,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Name {
    Era,
    Quarter,
    Month,
    Weekday,
    HalfDay,
    Zone,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Literal(char),
    /// With the number of letters that asked for it.
    Number(Field, usize),
    Name {
        name: Name,
        is_full: bool,
    },
    /// `width` is that of the same form written with `X`, and `zero` is the text for UTC.
    Offset {
        width: usize,
        zero: &'static str,
    },
    /// `GMT+2`, or in full `GMT+02:00`.
    GmtOffset {
        is_full: bool,
    },
    ZoneId,
    Optional(Vec<Token>),
}

pub(super) fn for_writing(pattern: &str) -> Result<Vec<Token>> {
    tokens(pattern, false)
}

pub(super) fn for_reading(pattern: &str) -> Result<Vec<Token>> {
    tokens(pattern, true)
}

fn tokens(pattern: &str, is_read: bool) -> Result<Vec<Token>> {
    let invalid =
        |fault: &str| Error::new(SqlState::INVALID_DATETIME_FORMAT, format!("{fault} in date pattern \"{pattern}\""));
    let (mut tokens, mut enclosing, mut is_quoted) = (Vec::new(), Vec::new(), false);
    let mut rest = pattern.chars().peekable();
    while let Some(character) = rest.next() {
        match character {
            '\'' if rest.next_if_eq(&'\'').is_some() => tokens.push(Token::Literal('\'')),
            '\'' => is_quoted = !is_quoted,
            _ if is_quoted => tokens.push(Token::Literal(character)),
            '[' if enclosing.len() == DEEPEST_SECTION => return Err(invalid("too many optional sections")),
            '[' => enclosing.push(std::mem::take(&mut tokens)),
            ']' => tokens = closed(tokens, enclosing.pop().ok_or_else(|| invalid("unmatched \"]\""))?),
            '#' | '{' | '}' => return Err(invalid(&format!("reserved character \"{character}\""))),
            'E' | 'F' | 'Q' | 'q' if is_read => {
                return Err(invalid(&format!("unreadable field \"{character}\""))
                    .with_hint("Weekdays and quarters can only be written. Cut them from the text first."));
            }
            'a'..='z' | 'A'..='Z' => {
                let width = 1 + std::iter::from_fn(|| rest.next_if_eq(&character)).count();
                tokens.push(field(character, width).ok_or_else(|| {
                    invalid(&format!("invalid field \"{}\"", character.to_string().repeat(width)))
                        .with_hint("Letter case matters, as in yyyy-MM-dd HH:mm:ss. Put other text in single quotes.")
                })?);
            }
            other => tokens.push(Token::Literal(other)),
        }
    }
    if is_quoted {
        return Err(invalid("unclosed quote"));
    }
    Ok(enclosing.into_iter().rev().fold(tokens, closed))
}

fn closed(section: Vec<Token>, mut enclosing: Vec<Token>) -> Vec<Token> {
    enclosing.push(Token::Optional(section));
    enclosing
}

fn field(letter: char, width: usize) -> Option<Token> {
    let number = |field| Token::Number(field, width);
    let name = |name| Token::Name { name, is_full: width == 4 };
    Some(match (letter, width) {
        ('G', 1..=4) => name(Name::Era),
        ('y', 2) => number(Field::ShortYear),
        ('y', 1..=6) => number(Field::Year),
        ('Q' | 'q', 1 | 2) => number(Field::Quarter),
        ('Q' | 'q', 3 | 4) => name(Name::Quarter),
        ('M' | 'L', 1 | 2) => number(Field::Month),
        ('M' | 'L', 3 | 4) => name(Name::Month),
        ('d', 1 | 2) => number(Field::Day),
        ('D', 1..=3) => number(Field::DayOfYear),
        ('F', 1) => number(Field::AlignedDay),
        ('E', 1..=4) => name(Name::Weekday),
        ('a', 1) => name(Name::HalfDay),
        ('H', 1 | 2) => number(Field::Hour),
        ('k', 1 | 2) => number(Field::ClockHour),
        ('K', 1 | 2) => number(Field::HalfDayHour),
        ('h', 1 | 2) => number(Field::HalfDayClockHour),
        ('m', 1 | 2) => number(Field::Minute),
        ('s', 1 | 2) => number(Field::Second),
        ('S', 1..=9) => number(Field::Fraction),
        ('V', 2) => Token::ZoneId,
        ('z', 1..=4) => name(Name::Zone),
        ('O', 1 | 4) | ('Z', 4) => Token::GmtOffset { is_full: width == 4 },
        ('X', 1..=5) | ('Z', 5) => Token::Offset { width, zero: "Z" },
        ('x', 1) => Token::Offset { width, zero: "+00" },
        ('x', 2 | 4) => Token::Offset { width, zero: "+0000" },
        ('x', 3 | 5) => Token::Offset { width, zero: "+00:00" },
        ('Z', 1..=3) => Token::Offset { width: 2, zero: "+0000" },
        _ => return None,
    })
}
