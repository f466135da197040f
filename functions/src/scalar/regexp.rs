//! PostgreSQL's functions of regular expressions.

use lakewire_error::{Error, Result};
use regex::{Captures, Match, Regex};

use super::regexp_syntax::{Expression, compile};
use super::rows::{Output, Row, at_least_zero, count};
use super::string::{cut, within_limit};
use crate::overload::Param::{Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("substring", &[Text, Text], |call| postgres(call, Type::Text, 2, substring)).postgres_only(),
    function("regexp_like", &[Text, Text, Text], |call| postgres(call, Type::Bool, 2, is_match))
        .optional(1)
        .postgres_only(),
    function("regexp_match", &[Text, Text, Text], |call| {
        postgres(call, texts(), 2, |regex, row| Ok(regex.captures(row.text(0)).as_ref().map(groups)))
    })
    .optional(1),
    function("regexp_count", &[Text, Text, Int, Text], |call| postgres(call, Type::Int4, 3, count_matches))
        .optional(2)
        .postgres_only(),
    function("regexp_instr", &[Text, Text, Int, Int, Int, Text], |call| postgres(call, Type::Int4, 5, match_position))
        .optional(4)
        .postgres_only(),
    function("regexp_substr", &[Text, Text, Int, Int, Text], |call| postgres(call, Type::Text, 4, nth_match))
        .optional(3)
        .postgres_only(),
    function("regexp_replace", &[Text, Text, Text, Text], |call| with_flags(call, Type::Text, 3, replace))
        .optional(1)
        .postgres_only(),
    function("regexp_split_to_array", &[Text, Text, Text], |call| postgres(call, texts(), 2, split)).optional(1),
];

pub(super) const SET_RETURNING: &[Overload] = &[
    function("regexp_split_to_table", &[Text, Text, Text], |call| postgres(call, texts(), 2, split)).optional(1),
    function("regexp_matches", &[Text, Text, Text], |call| {
        with_flags(call, Type::array(texts()), 2, |expression, row| {
            Ok(expression.all(row.text(0)).map(|found| groups(&found)).collect::<Vec<_>>())
        })
    })
    .optional(1),
];

impl Expression {
    /// The first match, or every match under the `g` flag.
    fn all<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Captures<'a>> {
        self.regex.captures_iter(text).take(if self.is_global { usize::MAX } else { 1 })
    }
}

fn texts() -> Type {
    Type::array(Type::Text)
}

/// The pattern is the second argument, and its flags, if given, are at position `flags`.
fn with_flags<T: Output>(
    call: Call,
    returns: Type,
    flags: usize,
    body: impl Fn(&Expression, Row<'_>) -> Result<T> + Send + Sync + 'static,
) -> Result<Typed> {
    call.compiled(returns, &[1, flags], move |row| compile(row.text(1), row.optional_text(flags).unwrap_or("")), body)
}

/// A PostgreSQL function that has no use for the `g` flag.
fn postgres<T: Output>(
    call: Call,
    returns: Type,
    flags: usize,
    body: impl Fn(&Regex, Row<'_>) -> Result<T> + Send + Sync + 'static,
) -> Result<Typed> {
    let name = call.name;
    with_flags(call, returns, flags, move |expression, row| {
        if expression.is_global {
            return Err(Error::invalid_parameter(format!("{name}() does not support the \"global\" option")));
        }
        body(&expression.regex, row)
    })
}

fn owned(found: Match<'_>) -> String {
    found.as_str().to_owned()
}

/// What the parentheses matched, or the whole match if there are none.
fn groups(found: &Captures<'_>) -> Vec<Option<String>> {
    found.iter().skip(usize::from(found.len() > 1)).map(|group| group.map(owned)).collect()
}

fn is_match(regex: &Regex, row: Row<'_>) -> Result<bool> {
    Ok(regex.is_match(row.text(0)))
}

fn substring(regex: &Regex, row: Row<'_>) -> Result<Option<String>> {
    Ok(regex.captures(row.text(0)).and_then(|found| groups(&found).swap_remove(0)))
}

/// How many to skip before the one that an argument names, counting from 1.
fn skipped(row: Row<'_>, position: usize, name: &str) -> Result<i64> {
    match row.int_or(position, 1) {
        value @ ..1 => Err(Error::invalid_parameter(format!("invalid value for parameter \"{name}\": {value}"))),
        value => Ok(value - 1),
    }
}

/// The matches from the start that the third argument gives. Anchors still see the whole text.
fn matches_from<'a>(regex: &'a Regex, row: Row<'a>) -> Result<impl Iterator<Item = Match<'a>>> {
    let text = row.text(0);
    let first = regex.find_at(text, cut(text, skipped(row, 2, "start")?).0.len());
    Ok(std::iter::successors(first, move |found| {
        let step = if found.is_empty() { text[found.end()..].chars().next()?.len_utf8() } else { 0 };
        regex.find_at(text, found.end() + step)
    }))
}

fn count_matches(regex: &Regex, row: Row<'_>) -> Result<i64> {
    Ok(count(matches_from(regex, row)?.count()))
}

fn nth_match(regex: &Regex, row: Row<'_>) -> Result<Option<String>> {
    Ok(matches_from(regex, row)?.nth(at_least_zero(skipped(row, 3, "n")?)).map(owned))
}

/// Where the match starts, or if the fifth argument is 1 where the text after it does. 0 if there is none.
fn match_position(regex: &Regex, row: Row<'_>) -> Result<i64> {
    let end = row.int_or(4, 0);
    if !matches!(end, 0 | 1) {
        return Err(Error::invalid_parameter(format!("invalid value for parameter \"endoption\": {end}")));
    }
    let found = matches_from(regex, row)?.nth(at_least_zero(skipped(row, 3, "n")?));
    let byte = found.map(|found| if end == 1 { found.end() } else { found.start() });
    Ok(byte.map_or(0, |byte| count(row.text(0)[..byte].chars().count()) + 1))
}

/// Replaces matches by what `expand` writes. Unlike the crate's own, it takes an empty match right after another.
fn substitute(
    regex: &Regex,
    text: &str,
    is_global: bool,
    expand: impl Fn(&Captures<'_>, &mut String),
) -> Result<String> {
    let mut out = String::with_capacity(text.len());
    let (mut copied, mut from) = (0, 0);
    while let Some(found) = regex.captures_at(text, from) {
        let whole = found.get_match();
        out.push_str(&text[copied..whole.start()]);
        expand(&found, &mut out);
        within_limit(out.len())?;
        copied = whole.end();
        match text[copied..].chars().next() {
            _ if !is_global => break,
            _ if !whole.is_empty() => from = copied,
            Some(next) => from = copied + next.len_utf8(),
            None => break,
        }
    }
    Ok(out + &text[copied..])
}

fn group<'a>(found: &Captures<'a>, index: usize) -> &'a str {
    found.get(index).map_or("", |group| group.as_str())
}

fn digit(character: char) -> Option<usize> {
    character.to_digit(10).map(|digit| digit as usize)
}

/// `\1` is a group and `\&` the whole match.
fn replace(expression: &Expression, row: Row<'_>) -> Result<String> {
    substitute(&expression.regex, row.text(0), expression.is_global, |found, out| {
        let mut rest = row.text(2).chars().peekable();
        while let Some(character) = rest.next() {
            match rest.next_if(|next| character == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
                None | Some('\\') => out.push(character),
                Some(reference) => out.push_str(group(found, digit(reference).unwrap_or(0))),
            }
        }
    })
}

/// An empty match does not cut at either end of the text.
fn split(regex: &Regex, row: Row<'_>) -> Result<Vec<String>> {
    let text = row.text(0);
    let mut pieces = Vec::new();
    let mut start = 0;
    for found in regex.find_iter(text).filter(|found| found.end() > 0 && found.start() < text.len()) {
        pieces.push(text[start..found.start()].to_owned());
        start = found.end();
    }
    pieces.push(text[start..].to_owned());
    Ok(pieces)
}
