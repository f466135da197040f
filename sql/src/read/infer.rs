//! Infers types from values. A column's type only ever widens, so the order of rows and files does not matter.
//!
//! While inferring, `Unknown` stands for a column that has had only NULLs. [`settle`] gives the final type.

use chrono::NaiveDate;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use super::Columns;

/// Stands for a bigint that double precision would round.
pub(super) const LONG_INTEGER: Type = Type::numeric(19, 0);
const LARGEST_EXACT_DOUBLE: u64 = 1 << 53;
const MOST_COLUMNS: usize = 10_000;

/// The narrowest type that holds `value` without loss.
pub(super) fn type_of(value: &str) -> Type {
    if value.eq_ignore_ascii_case("true") || value.eq_ignore_ascii_case("false") {
        return Type::Bool;
    }
    number(value).or_else(|| moment(value.as_bytes())).unwrap_or(Type::Text)
}

fn number(value: &str) -> Option<Type> {
    let unsigned = value.strip_prefix('-').unwrap_or(value);
    match unsigned.as_bytes() {
        b"NaN" if unsigned.len() == value.len() => return Some(Type::Float8),
        b"Infinity" | b"inf" => return Some(Type::Float8),
        // A leading zero marks a code, and a leading plus a telephone number.
        [b'0', b'0'..=b'9', ..] => return None,
        [b'0'..=b'9' | b'.', ..] => {}
        _ => return None,
    }
    if unsigned.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(match value.parse::<i64>().ok()? {
            small if i32::try_from(small).is_ok() => Type::Int4,
            exact if exact.unsigned_abs() <= LARGEST_EXACT_DOUBLE => Type::Int8,
            _ => LONG_INTEGER,
        });
    }
    let in_range = value.parse::<f64>().ok()?.is_normal();
    let mut mantissa = unsigned.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
    (in_range || mantissa.all(|byte| matches!(byte, b'0' | b'.'))).then_some(Type::Float8)
}

/// ISO 8601 only. Other spellings depend on the rest of their column.
fn moment(mut rest: &[u8]) -> Option<Type> {
    let year = digits(&mut rest, b"", 4).filter(|year| *year > 0)?;
    NaiveDate::from_ymd_opt(year.cast_signed(), digits(&mut rest, b"-", 2)?, digits(&mut rest, b"-", 2)?)?;
    if rest.is_empty() {
        return Some(Type::Date);
    }
    digits(&mut rest, b"T ", 2).filter(|hour| *hour < 24)?;
    digits(&mut rest, b":", 2).filter(|minute| *minute < 60)?;
    if rest.starts_with(b":") {
        digits(&mut rest, b":", 2).filter(|second| *second < 60)?;
        if let [b'.', fraction @ ..] = rest {
            let length = fraction.iter().take_while(|byte| byte.is_ascii_digit()).count();
            rest = (1..=9).contains(&length).then(|| &fraction[length..])?;
        }
    }
    match rest {
        [] => return Some(Type::Timestamp),
        b"Z" => return Some(Type::TimestampTz),
        _ => {}
    }
    digits(&mut rest, b"+-", 2).filter(|hours| *hours < 16)?;
    if !rest.is_empty() {
        rest = rest.strip_prefix(b":").unwrap_or(rest);
        digits(&mut rest, b"", 2).filter(|minutes| *minutes < 60)?;
    }
    rest.is_empty().then_some(Type::TimestampTz)
}

/// Takes one of the `leads`, if there are any, and then `count` digits.
fn digits(rest: &mut &[u8], leads: &[u8], count: usize) -> Option<u32> {
    let mut input = *rest;
    if !leads.is_empty() {
        input = input.split_first().filter(|(lead, _)| leads.contains(lead))?.1;
    }
    let (number, after) = input.split_at_checked(count)?;
    *rest = after;
    number.iter().try_fold(0, |sum, digit| Some(sum * 10 + char::from(*digit).to_digit(10)?))
}

/// Widens `ty` to hold the values of `other` too. Types that conflict become text.
pub(super) fn widen(ty: &mut Type, other: Type) {
    const CHAINS: [[Type; 3]; 3] = [
        [Type::Int4, Type::Int8, Type::Float8],
        [Type::Int4, Type::Int8, LONG_INTEGER],
        [Type::Date, Type::Timestamp, Type::TimestampTz],
    ];
    if *ty == other {
        return;
    }
    match (&mut *ty, other) {
        (_, Type::Unknown) => {}
        (Type::Unknown, other) => *ty = other,
        (Type::Array(element), Type::Array(other)) => widen(element, *other),
        (Type::Struct(fields), Type::Struct(others)) => add_columns(fields, others),
        (_, other) => {
            let wider = |chain: &[Type; 3]| {
                let place = |ty: &Type| chain.iter().position(|link| link == ty);
                Some(chain[place(ty)?.max(place(&other)?)].clone())
            };
            let chains: &[[Type; 3]] = &CHAINS;
            *ty = chains.iter().find_map(wider).unwrap_or(Type::Text);
        }
    }
}

fn add_columns(columns: &mut Columns, others: Columns) {
    for (likely, (name, other)) in others.into_iter().enumerate() {
        let position = position_for(columns, &name, likely);
        widen(&mut columns[position].1, other);
    }
}

/// The position of the column with that name, which is added if it is new. It is most likely at `likely`.
pub(super) fn position_for(columns: &mut Columns, name: &str, likely: usize) -> usize {
    if columns.get(likely).is_some_and(|(known, _)| known == name) {
        return likely;
    }
    position_of(columns, name).unwrap_or_else(|| {
        columns.push((name.to_owned(), Type::Unknown));
        columns.len() - 1
    })
}

pub(super) fn position_of(columns: &[(String, Type)], name: &str) -> Option<usize> {
    // The exact spelling is the usual case, and needs no folding.
    columns.iter().position(|(known, _)| known == name).or_else(|| {
        let name = Name::new(name);
        columns.iter().position(|(known, _)| name.is(known))
    })
}

pub(super) fn check_width(columns: usize) -> Result<()> {
    if columns <= MOST_COLUMNS {
        return Ok(());
    }
    Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("data has more than {MOST_COLUMNS} columns or keys"))
        .with_hint("If the keys of a JSON object are data, declare it as a map or as json in the schema option."))
}

pub(super) fn settle(ty: Type) -> Type {
    match ty {
        Type::Unknown => Type::Text,
        Type::Numeric(_) => Type::Int8,
        Type::Array(element) => Type::array(settle(*element)),
        // Parquet cannot store a struct with no fields.
        Type::Struct(fields) if fields.is_empty() => Type::Text,
        Type::Struct(fields) => Type::Struct(fields.into_iter().map(|(name, ty)| (name, settle(ty))).collect()),
        other => other,
    }
}
