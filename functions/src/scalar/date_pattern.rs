//! Date patterns in PostgreSQL's notation (`YYYY-MM-DD HH24:MI`), as tokens.

use lakewire_error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    Year,
    /// As many of the year's last digits as the token is wide.
    ShortYear,
    IsoYear,
    Century,
    Quarter,
    Month,
    IsoWeek,
    WeekOfYear,
    WeekOfMonth,
    Day,
    DayOfYear,
    DayOfWeek,
    IsoDayOfWeek,
    JulianDay,
    Hour,
    HourOfHalfDay,
    Minute,
    Second,
    SecondOfDay,
    Fraction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Word {
    Month,
    ShortMonth,
    Day,
    ShortDay,
    Meridiem,
    DottedMeridiem,
    ZoneName,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Case {
    Upper,
    Lower,
    Capitalized,
}

/// How an offset from UTC is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Offset {
    pub omits_zero_minutes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Literal(char),
    Number {
        number: Number,
        width: usize,
        is_padded: bool,
    },
    Word {
        word: Word,
        case: Case,
        is_padded: bool,
    },
    /// The `st`, `nd`, `rd` or `th` of the number before.
    Ordinal(Case),
    Offset(Offset),
}

const POSTGRES_NUMBERS: [(&str, Number, usize); 30] = [
    ("SSSSS", Number::SecondOfDay, 1),
    ("SSSS", Number::SecondOfDay, 1),
    ("YYYY", Number::Year, 4),
    ("IYYY", Number::IsoYear, 4),
    ("HH24", Number::Hour, 2),
    ("HH12", Number::HourOfHalfDay, 2),
    ("YYY", Number::ShortYear, 3),
    ("DDD", Number::DayOfYear, 3),
    ("FF1", Number::Fraction, 1),
    ("FF2", Number::Fraction, 2),
    ("FF3", Number::Fraction, 3),
    ("FF4", Number::Fraction, 4),
    ("FF5", Number::Fraction, 5),
    ("FF6", Number::Fraction, 6),
    ("YY", Number::ShortYear, 2),
    ("CC", Number::Century, 2),
    ("MM", Number::Month, 2),
    ("IW", Number::IsoWeek, 2),
    ("WW", Number::WeekOfYear, 2),
    ("DD", Number::Day, 2),
    ("ID", Number::IsoDayOfWeek, 1),
    ("HH", Number::HourOfHalfDay, 2),
    ("MI", Number::Minute, 2),
    ("SS", Number::Second, 2),
    ("MS", Number::Fraction, 3),
    ("US", Number::Fraction, 6),
    ("Q", Number::Quarter, 1),
    ("W", Number::WeekOfMonth, 1),
    ("D", Number::DayOfWeek, 1),
    ("J", Number::JulianDay, 1),
];

const POSTGRES_WORDS: [(&str, Word); 9] = [
    ("Month", Word::Month),
    ("Mon", Word::ShortMonth),
    ("Day", Word::Day),
    ("Dy", Word::ShortDay),
    ("AM", Word::Meridiem),
    ("PM", Word::Meridiem),
    ("A.M.", Word::DottedMeridiem),
    ("P.M.", Word::DottedMeridiem),
    ("TZ", Word::ZoneName),
];

/// Keys that PostgreSQL knows and we do not, tried before and after ours. They must not pass as plain text.
const MISSING_LONG_KEYS: [&str; 4] = ["IDDD", "TZH", "TZM", "Y,YYY"];
const MISSING_SHORT_KEYS: [&str; 9] = ["RM", "BC", "AD", "B.C.", "A.D.", "FX", "TM", "I", "Y"];

/// Takes `key` off the front if it is there as given, in upper case or in lower case.
fn take(rest: &mut &str, key: &str) -> Option<Case> {
    let forms = [(key.to_uppercase(), Case::Upper), (key.to_lowercase(), Case::Lower), (key.into(), Case::Capitalized)];
    let case = forms.iter().find(|(form, _)| rest.starts_with(form.as_str()))?.1;
    *rest = &rest[key.len()..];
    Some(case)
}

fn refuse(keys: &[&str], mut rest: &str) -> Result<()> {
    match keys.iter().find(|key| take(&mut rest, key).is_some()) {
        Some(key) => Err(Error::unsupported(format!("\"{key}\" in a date pattern"))
            .with_hint("Put text that is not a field in double quotes.")),
        None => Ok(()),
    }
}

fn postgres_field(rest: &mut &str, is_padded: bool) -> Option<Token> {
    if take(rest, "TZH:TZM").is_some() {
        return Some(Token::Offset(Offset { omits_zero_minutes: false }));
    }
    if MISSING_LONG_KEYS.iter().any(|key| take(&mut &**rest, key).is_some()) {
        return None;
    }
    if take(rest, "OF").is_some() {
        return Some(Token::Offset(Offset { omits_zero_minutes: true }));
    }
    let word =
        POSTGRES_WORDS.iter().find_map(|&(key, word)| Some(Token::Word { word, case: take(rest, key)?, is_padded }));
    word.or_else(|| {
        let mut numbers = POSTGRES_NUMBERS.iter();
        numbers.find_map(|&(key, number, width)| take(rest, key).map(|_| Token::Number { number, width, is_padded }))
    })
}

pub(super) fn postgres(pattern: &str) -> Result<Vec<Token>> {
    let mut tokens = Vec::new();
    let mut rest = pattern;
    while !rest.is_empty() {
        let is_padded = take(&mut rest, "FM").is_none();
        if let Some(token) = postgres_field(&mut rest, is_padded) {
            tokens.push(token);
            if let Some(case) = take(&mut rest, "TH")
                && matches!(token, Token::Number { .. })
            {
                tokens.push(Token::Ordinal(case));
            }
            continue;
        }
        refuse(&MISSING_LONG_KEYS, rest)?;
        refuse(&MISSING_SHORT_KEYS, rest)?;
        let mut characters = rest.chars();
        match characters.next() {
            Some('"') => {
                while let Some(quoted) = characters.next().filter(|character| *character != '"') {
                    tokens.push(Token::Literal(if quoted == '\\' {
                        characters.next().unwrap_or(quoted)
                    } else {
                        quoted
                    }));
                }
            }
            Some('\\') if characters.as_str().starts_with('"') => tokens.extend(characters.next().map(Token::Literal)),
            other => tokens.extend(other.map(Token::Literal)),
        }
        rest = characters.as_str();
    }
    Ok(tokens)
}
