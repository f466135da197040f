//! Spark's functions of text that PostgreSQL lacks, or gives another meaning.

use std::sync::LazyLock;

use lakewire_error::{Error, Result};
use regex::RegexSet;

use super::rows::{Row, at_least_zero, count};
use super::spark_math::in_spark;
use super::string::{characters, cut, find, spark_range};
use crate::overload::Param::{Any, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("initcap", &[Text], |call| call.rows(Type::Text, |row| Ok(initcap(row.text(0))))).spark_only(),
    function("overlay", &[Text, Text, Int, Int], |call| call.rows(Type::Text, |row| Ok(overlay(row))))
        .optional(1)
        .spark_only(),
    function("locate position", &[Text, Text, Int], |call| call.rows_with_nulls(Type::Int4, |row| Ok(locate(row))))
        .optional(1)
        .spark_only(),
    function("instr", &[Text, Text, Int, Int], |call| call.rows(Type::Int4, instr)).optional(1),
    function("substring_index", &[Text, Text, Int], |call| call.parts(|row| Ok(substring_index(row)))),
    function("find_in_set", &[Text, Text], |call| {
        call.rows(Type::Int4, |row| {
            Ok(row.text(1).split(',').position(|member| member == row.text(0)).map_or(0, |index| count(index) + 1))
        })
    }),
    function("elt", &[Int, Any], elt).variadic(),
    function("mask", &[Any, Text, Text, Text, Text], mask).optional(4),
    function("quote", &[Text], |call| {
        call.rows(Type::Text, |row| Ok(format!("'{}'", row.text(0).replace('\'', "\\'"))))
    }),
    function("luhn_check", &[Text], |call| call.rows(Type::Bool, |row| Ok(passes_luhn(row.bytes(0))))),
    function("levenshtein", &[Text, Text, Int], |call| {
        call.rows(Type::Int4, |row| {
            let distance = count(strsim::levenshtein(row.text(0), row.text(1)));
            Ok(if distance <= row.int(2) { distance } else { -1 })
        })
    }),
    function("jaro_winkler_similarity", &[Text, Text], |call| {
        call.rows(Type::Float8, |row| Ok(jaro_winkler(row.text(0), row.text(1))))
    }),
];

/// Only a blank ends a word.
fn initcap(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for word in text.split_inclusive(' ') {
        let Some(first) = word.chars().next() else { continue };
        match first {
            // These digraphs come in threes: upper, title and lower case.
            'Ǆ'..='ǌ' => out.push(['ǅ', 'ǈ', 'ǋ'][(first as usize - 'Ǆ' as usize) / 3]),
            'Ǳ'..='ǳ' => out.push('ǲ'),
            // Georgian has capitals, and starts no word with one.
            '\u{10D0}'..='\u{10FF}' => out.push(first),
            _ => {
                let mut capitals = first.to_uppercase();
                out.extend(capitals.next());
                out.extend(capitals.flat_map(char::to_lowercase));
            }
        }
        // The small form of a Greek sigma depends on the letters before it.
        out.extend(word.to_lowercase().chars().skip(first.to_lowercase().len()));
    }
    out
}

/// How much of a value of `length` stays before the new part, and where what follows it starts.
pub(super) fn overlay_bounds(row: Row<'_>, length: i64, new_length: i64) -> (i64, i64) {
    let replaced = Some(row.int_or(3, -1)).filter(|given| *given >= 0).unwrap_or(new_length);
    (row.int(2).saturating_sub(1), spark_range(row.int(2).saturating_add(replaced), 0, || length).0)
}

fn overlay(row: Row<'_>) -> String {
    let (text, new) = (row.text(0), row.text(1));
    let (kept, resumed) = overlay_bounds(row, characters(text), characters(new));
    [cut(text, kept).0, new, cut(text, resumed).1].concat()
}

/// A NULL start finds nothing, and the empty text is always found at 1.
fn locate(row: Row<'_>) -> Option<i64> {
    if row.arity() > 2 && row.is_null(2) {
        return Some(0);
    }
    let (wanted, text, start) = (row.optional_text(0)?, row.optional_text(1)?, row.int_or(2, 1));
    Some(find(text, wanted, if wanted.is_empty() { start.min(1) } else { start }))
}

/// The byte offsets of `wanted`, which is not empty. They may overlap.
fn occurrences<'a>(text: &'a str, wanted: &'a str) -> impl DoubleEndedIterator<Item = usize> + 'a {
    let windows = text.as_bytes().windows(wanted.len()).enumerate();
    windows.filter(move |(_, window)| *window == wanted.as_bytes()).map(|(offset, _)| offset)
}

/// A negative start counts from the end, and searches backwards.
fn instr(row: Row<'_>) -> Result<i64> {
    let (text, wanted, start, occurrence) = (row.text(0), row.text(1), row.int(2), row.int_or(3, 1));
    if occurrence < 1 {
        return Err(Error::invalid_parameter(format!("invalid value for parameter \"occurrence\": {occurrence}")));
    }
    let skipped = at_least_zero(occurrence - 1);
    let found = match start {
        _ if wanted.is_empty() => Some(0),
        1.. => {
            let first = cut(text, start - 1).0.len();
            occurrences(text, wanted).filter(|offset| *offset >= first).nth(skipped)
        }
        0 => None,
        _ => {
            let end = cut(text, characters(text) + start + 1).0.len();
            occurrences(text, wanted).rev().filter(|offset| *offset < end).nth(skipped)
        }
    };
    Ok(found.map_or(0, |offset| characters(&text[..offset]) + 1))
}

fn substring_index(row: Row<'_>) -> &str {
    let (text, delimiter, wanted) = (row.text(0), row.text(1), row.int(2));
    if delimiter.is_empty() || wanted == 0 {
        return "";
    }
    let (mut found, skipped) = (occurrences(text, delimiter), at_least_zero(wanted.saturating_abs() - 1));
    if wanted > 0 {
        found.nth(skipped).map_or(text, |offset| &text[..offset])
    } else {
        found.nth_back(skipped).map_or(text, |offset| &text[offset + delimiter.len()..])
    }
}

fn elt(mut call: Call) -> Result<Typed> {
    if call.args[1..].iter().all(|arg| arg.ty == Type::Bytea) {
        return call.rows_with_nulls(Type::Bytea, |row| Ok(picked(row)?.map(|at| row.bytes(at).to_vec())));
    }
    for position in 1..call.args.len() {
        call.args[position] = Text.accept(call.arg(position), &in_spark(&call.cx))?.ok_or_else(|| call.undefined())?;
    }
    call.rows_with_nulls(Type::Text, |row| Ok(picked(row)?.map(|at| row.text(at).to_owned())))
}

/// The position that the first argument names, unless either is NULL.
fn picked(row: Row<'_>) -> Result<Option<usize>> {
    if row.is_null(0) {
        return Ok(None);
    }
    let (position, last) = (at_least_zero(row.int(0)), row.arity() - 1);
    if !(1..=last).contains(&position) {
        return Err(Error::invalid_parameter(format!("index {} is not between 1 and {last}", row.int(0))));
    }
    Ok((!row.is_null(position)).then_some(position))
}

/// The arguments stand for capitals, small letters, digits and the rest. NULL keeps that kind as it is.
fn mask(call: Call) -> Result<Typed> {
    const DEFAULTS: [Option<char>; 4] = [Some('X'), Some('x'), Some('n'), None];
    static KINDS: LazyLock<RegexSet> =
        LazyLock::new(|| RegexSet::new([r"\p{Lu}", r"\p{Ll}", r"\p{Nd}"]).expect("these are valid patterns"));
    if !call.ty(0).or_text().is_text() {
        return Err(call.undefined());
    }
    call.unknown_as_text()?.rows_with_nulls(Type::Text, |row| {
        let mut masks = DEFAULTS;
        for (position, mask) in (1..row.arity()).zip(&mut masks) {
            let given = row.optional_text(position).map(str::parse::<char>).transpose();
            *mask = given.map_err(|_| Error::invalid_parameter("a mask must be one character"))?;
        }
        let kind = |character: char| match character {
            'A'..='Z' => 0,
            'a'..='z' => 1,
            '0'..='9' => 2,
            _ if character.is_ascii() => 3,
            _ => KINDS.matches(character.encode_utf8(&mut [0; 4])).iter().next().unwrap_or(3),
        };
        let masked = |character: char| masks[kind(character)].unwrap_or(character);
        Ok(row.optional_text(0).map(|text| text.chars().map(masked).collect::<String>()))
    })
}

fn passes_luhn(digits: &[u8]) -> bool {
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return false;
    }
    let weighted = digits.iter().rev().enumerate().map(|(place, digit)| usize::from(digit - b'0') << (place % 2));
    weighted.map(|value| value / 10 + value % 10).sum::<usize>().is_multiple_of(10)
}

/// Unlike strsim's, it compares UTF-16 units, counts half transpositions, and always rewards a common prefix.
fn jaro_winkler(left: &str, right: &str) -> f64 {
    if left == right {
        return 1.0;
    }
    let (left, right): (Vec<_>, Vec<_>) = (left.encode_utf16().collect(), right.encode_utf16().collect());
    let (short, long) = if left.len() > right.len() { (&right, &left) } else { (&left, &right) };
    let reach = (long.len() / 2).saturating_sub(1);
    let (mut is_taken, mut matched) = (vec![false; long.len()], Vec::new());
    for (place, letter) in short.iter().enumerate() {
        let mut near = place.saturating_sub(reach)..long.len().min(place + reach + 1);
        if let Some(other) = near.find(|other| !is_taken[*other] && long[*other] == *letter) {
            is_taken[other] = true;
            matched.push(letter);
        }
    }
    if matched.is_empty() {
        return 0.0;
    }
    let taken = long.iter().zip(&is_taken).filter_map(|(letter, is_taken)| is_taken.then_some(letter));
    let swaps = taken.zip(&matched).filter(|(theirs, ours)| theirs != *ours).count() as f64 / 2.0;
    let common = matched.len() as f64;
    let jaro = (common / left.len() as f64 + common / right.len() as f64 + (common - swaps) / common) / 3.0;
    let prefix = left.iter().zip(&right).take(4).take_while(|(ours, theirs)| ours == theirs).count();
    jaro + 0.1 * prefix as f64 * (1.0 - jaro)
}
