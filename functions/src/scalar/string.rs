//! Functions that measure, search, cut and pad text. Positions count characters from 1.

use datafusion::functions::{string as text_library, unicode};
use datafusion_spark::function::string as spark;
use lakewire_error::{Error, Result, SqlState};

use super::rows::{Row, at_least_zero, count};
use crate::overload::Param::{Any, Bytea, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

/// The most bytes that one value may grow to.
const LONGEST: usize = 1 << 28;

pub(super) const FUNCTIONS: &[Overload] = &[
    function("length char_length character_length", &[Text], length),
    function("len", &[Text], length).spark_only(),
    function("len", &[Text], |call| call.rows(Type::Int4, |row| Ok(characters(row.text(0).trim_end_matches(' ')))))
        .postgres_only(),
    function("octet_length", &[Any], octet_length),
    function("length", &[Bytea], octet_length),
    function("bit_length", &[Text], |call| call.rows(Type::Int4, |row| Ok(count(row.bytes(0).len()) * 8))),
    function("lower lcase", &[Text], |call| recase(call, |_| false)).postgres_only(),
    function("upper ucase", &[Text], |call| recase(call, |_| true)).postgres_only(),
    function("initcap", &[Text], |call| recase(call, |previous| !previous.is_alphanumeric())).postgres_only(),
    function("lower lcase", &[Text], |call| call.library(text_library::lower(), Type::Text)).spark_only(),
    function("upper ucase", &[Text], |call| call.library(text_library::upper(), Type::Text)).spark_only(),
    function("substring substr", &[Text, Int, Int], |call| call.parts(substring)).optional(1).postgres_only(),
    function("substring substr", &[Text, Int, Int], |call| call.parts(spark_substring)).optional(1).spark_only(),
    function("left", &[Text, Int], |call| end_of(call, true)),
    function("right", &[Text, Int], |call| end_of(call, false)),
    function("trim", &[Text], |call| call.parts(|row| Ok(row.text(0).trim_matches(' ')))),
    function("btrim", &[Text, Text], |call| call.parts(|row| Ok(row.text(0).trim_matches(trimmed(row))))).optional(1),
    function("ltrim", &[Text, Text], |call| {
        text_first(call).parts(|row| Ok(row.text(0).trim_start_matches(trimmed(row))))
    })
    .optional(1),
    function("rtrim", &[Text, Text], |call| {
        text_first(call).parts(|row| Ok(row.text(0).trim_end_matches(trimmed(row))))
    })
    .optional(1),
    function("lpad", &[Text, Int, Text], |call| pad(call, true)).optional(1).postgres_only(),
    function("rpad", &[Text, Int, Text], |call| pad(call, false)).optional(1).postgres_only(),
    function("repeat", &[Text, Int], |call| call.rows(Type::Text, |row| repeat(row.text(0), row.int(1)))),
    function("space", &[Int], |call| call.rows(Type::Text, |row| repeat(" ", row.int(0)))),
    function("reverse", &[Text], |call| call.library(unicode::reverse(), Type::Text)),
    function("translate", &[Text, Text, Text], |call| call.library(unicode::translate(), Type::Text)),
    function("replace", &[Text, Text, Text], |call| call.rows(Type::Text, replace)).optional(1),
    function("overlay", &[Text, Text, Int, Int], |call| call.rows(Type::Text, overlay)).optional(1).postgres_only(),
    function("strpos instr", &[Text, Text], |call| call.rows(Type::Int4, |row| Ok(find(row.text(0), row.text(1), 1)))),
    function("locate position", &[Text, Text, Int], |call| {
        call.rows(Type::Int4, |row| Ok(find(row.text(1), row.text(0), row.int_or(2, 1))))
    })
    .optional(1)
    .postgres_only(),
    function("starts_with startswith", &[Text, Text], |call| call.library(text_library::starts_with(), Type::Bool)),
    function("ends_with endswith", &[Text, Text], |call| call.library(text_library::ends_with(), Type::Bool)),
    function("contains", &[Text, Text], |call| call.library(text_library::contains(), Type::Bool)),
    function("split_part", &[Text, Text, Int], |call| call.parts(split_part)),
    function("string_to_array", &[Text, Text, Text], string_to_array).optional(1),
    function("ascii", &[Text], |call| {
        call.rows(Type::Int4, |row| Ok(row.text(0).chars().next().map_or(0, |first| i64::from(u32::from(first)))))
    }),
    function("chr", &[Int], |call| call.rows(Type::Text, |row| chr(row.int(0)))).postgres_only(),
    function("chr", &[Int], latin1_character).spark_only(),
    function("char", &[Int], latin1_character),
    function("levenshtein", &[Text, Text], |call| call.library(text_library::levenshtein(), Type::Int4)),
    function("soundex", &[Text], |call| call.library(spark::soundex(), Type::Text)),
];

pub(super) const SET_RETURNING: &[Overload] =
    &[function("string_to_table", &[Text, Text, Text], string_to_array).optional(1)];

pub(super) fn characters(text: &str) -> i64 {
    count(text.chars().count())
}

/// Cuts after that many characters, or at the nearer end.
pub(super) fn cut(text: &str, after: i64) -> (&str, &str) {
    let after = at_least_zero(after).min(text.len());
    if text.as_bytes()[..after].is_ascii() {
        return text.split_at(after);
    }
    text.split_at(text.char_indices().nth(after).map_or(text.len(), |(offset, _)| offset))
}

/// The characters from `start` up to `end`, counted from 0.
fn between(text: &str, start: i64, end: i64) -> &str {
    cut(cut(text, start).1, end.saturating_sub(start.max(0))).0
}

fn length(call: Call) -> Result<Typed> {
    call.library(unicode::character_length(), Type::Int4)
}

fn octet_length(call: Call) -> Result<Typed> {
    let call = call.unknown_as_text()?;
    match call.ty(0) {
        Type::Char(width) => {
            call.rows(Type::Int4, move |row| Ok(count(row.bytes(0).len()) + i64::from(width) - characters(row.text(0))))
        }
        Type::Text | Type::Varchar(_) | Type::Bytea => call.rows(Type::Int4, |row| Ok(count(row.bytes(0).len()))),
        _ if call.cx.is_spark() => {
            let text = Text.accept(call.arg(0), &call.cx)?.ok_or_else(|| call.undefined())?;
            octet_length(Call::new(call.name, vec![text], &call.cx))
        }
        _ => Err(call.undefined()),
    }
}

/// Maps one character to one, as PostgreSQL does: `ß` stays. `is_upper` is asked about the character before.
fn recase(call: Call, is_upper: impl Fn(char) -> bool + Send + Sync + 'static) -> Result<Typed> {
    call.rows(Type::Text, move |row| {
        let mut recased = String::with_capacity(row.text(0).len());
        let mut previous = ' ';
        for letter in row.text(0).chars() {
            let mapped = match is_upper(previous) {
                true if letter.to_uppercase().len() == 1 => letter.to_uppercase().next(),
                true => None,
                false => letter.to_lowercase().next(),
            };
            recased.push(mapped.unwrap_or(letter));
            previous = letter;
        }
        Ok(recased)
    })
}

fn negative_length() -> Error {
    Error::new(SqlState::SUBSTRING_ERROR, "negative substring length not allowed")
}

fn substring(row: Row<'_>) -> Result<&str> {
    let start = row.int(1).saturating_sub(1);
    match row.arity() {
        2 => Ok(cut(row.text(0), start).1),
        _ if row.int(2) < 0 => Err(negative_length()),
        _ => Ok(between(row.text(0), start, start.saturating_add(row.int(2)))),
    }
}

/// Where a part starts and ends, counted from 0. A negative start counts from the end, and 0 is the same as 1.
pub(super) fn spark_range(start: i64, wanted: i64, length: impl FnOnce() -> i64) -> (i64, i64) {
    let start = if start < 0 { length() + start } else { (start - 1).max(0) };
    (start, start.saturating_add(wanted))
}

fn spark_substring(row: Row<'_>) -> Result<&str> {
    let (start, end) = spark_range(row.int(1), row.int_or(2, i64::MAX), || characters(row.text(0)));
    Ok(between(row.text(0), start, end))
}

/// In PostgreSQL, a negative count leaves out that many characters at the other end.
fn end_of(call: Call, is_left: bool) -> Result<Typed> {
    let is_spark = call.cx.is_spark();
    call.parts(move |row| {
        let (text, wanted) = (row.text(0), row.int(1));
        let kept = if wanted < 0 && !is_spark { characters(text) + wanted } else { wanted };
        Ok(if is_left { cut(text, kept).0 } else { cut(text, characters(text).saturating_sub(kept)).1 })
    })
}

/// Spark's `ltrim` and `rtrim` take the characters before the text.
fn text_first(mut call: Call) -> Call {
    if call.cx.is_spark() {
        call.args.reverse();
    }
    call
}

fn trimmed(row: Row<'_>) -> impl Fn(char) -> bool {
    let unwanted = row.optional_text(1).unwrap_or(" ");
    move |character| unwanted.contains(character)
}

pub(super) fn within_limit(bytes: usize) -> Result<usize> {
    if bytes > LONGEST {
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "requested length too large"));
    }
    Ok(bytes)
}

pub(super) fn pad(call: Call, is_left: bool) -> Result<Typed> {
    call.rows(Type::Text, move |row| {
        let text = cut(row.text(0), row.int(1)).0;
        let missing = within_limit(at_least_zero(row.int(1).saturating_sub(characters(text))))?;
        let fill: String = row.optional_text(2).unwrap_or(" ").chars().cycle().take(missing).collect();
        Ok(if is_left { fill + text } else { text.to_owned() + &fill })
    })
}

pub(super) fn repeat(text: &str, times: i64) -> Result<String> {
    within_limit(text.len().saturating_mul(at_least_zero(times)))?;
    Ok(text.repeat(at_least_zero(times)))
}

fn replace(row: Row<'_>) -> Result<String> {
    let (text, from, to) = (row.text(0), row.text(1), row.optional_text(2).unwrap_or(""));
    if from.is_empty() {
        return Ok(text.to_owned());
    }
    if to.len() > from.len() {
        within_limit(text.matches(from).count().saturating_mul(to.len()))?;
    }
    Ok(text.replace(from, to))
}

fn overlay(row: Row<'_>) -> Result<String> {
    let (text, new) = (row.text(0), row.text(1));
    if row.int(2) < 1 {
        return Err(negative_length());
    }
    let start = row.int(2) - 1;
    let end = start.saturating_add(row.int_or(3, characters(new)));
    Ok([cut(text, start).0, new, cut(text, end).1].concat())
}

/// The position of `wanted` at or after `start`, or 0.
pub(super) fn find(text: &str, wanted: &str, start: i64) -> i64 {
    if start < 1 {
        return 0;
    }
    let (skipped, rest) = cut(text, start - 1);
    rest.find(wanted).map_or(0, |offset| characters(skipped) + characters(&rest[..offset]) + 1)
}

fn split_part(row: Row<'_>) -> Result<&str> {
    let (text, delimiter, position) = (row.text(0), row.text(1), row.int(2));
    let part = match position {
        0 => return Err(Error::invalid_parameter("field position must not be zero")),
        _ if delimiter.is_empty() => (position.unsigned_abs() == 1).then_some(text),
        1.. => text.split(delimiter).nth(at_least_zero(position - 1)),
        _ => {
            let index = count(text.split(delimiter).count()) + position;
            usize::try_from(index).ok().and_then(|index| text.split(delimiter).nth(index))
        }
    };
    Ok(part.unwrap_or(""))
}

/// A NULL delimiter cuts between all characters. The third argument is the text that stands for NULL.
fn string_to_array(call: Call) -> Result<Typed> {
    call.rows_with_nulls(Type::array(Type::Text), |row| {
        let Some(text) = row.optional_text(0) else { return Ok(None) };
        let parts: Vec<&str> = match row.optional_text(1) {
            _ if text.is_empty() => Vec::new(),
            None => text.split_inclusive(|_: char| true).collect(),
            Some("") => vec![text],
            Some(delimiter) => text.split(delimiter).collect(),
        };
        let null = row.optional_text(2);
        Ok(Some(parts.into_iter().map(|part| (Some(part) != null).then(|| part.to_owned())).collect::<Vec<_>>()))
    })
}

/// Spark takes the lowest byte of the code, and gives the empty text for a negative one.
fn latin1_character(call: Call) -> Result<Typed> {
    call.rows(Type::Text, |row| Ok(if row.int(0) < 0 { String::new() } else { char::from(row.int(0) as u8).into() }))
}

fn chr(code: i64) -> Result<String> {
    let refused = |message: String| Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message);
    match code {
        ..0 => Err(Error::invalid_parameter("character number must be positive")),
        0 => Err(refused("null character not permitted".to_owned())),
        _ => (u32::try_from(code).ok().and_then(char::from_u32).map(String::from))
            .ok_or_else(|| refused(format!("requested character not valid for encoding: {code}"))),
    }
}
