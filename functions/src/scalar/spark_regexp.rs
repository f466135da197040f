//! Spark's functions of regular expressions. Those that PostgreSQL lacks read Java's syntax in both dialects.

use lakewire_error::{Error, Result};

use super::java_regex::{Groups, JavaRegex};
use super::rows::{Output, Row, at_least_zero};
use super::string::{characters, cut, within_limit};
use crate::overload::Param::{Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("rlike regexp", &[Text, Text], is_match),
    function("regexp_like", &[Text, Text], is_match).spark_only(),
    function("regexp_count", &[Text, Text], |call| java(call, Type::Int4, count_matches)).spark_only(),
    // Spark takes a group's number, and does not use it.
    function("regexp_instr", &[Text, Text, Int], |call| java(call, Type::Int4, position)).optional(1).spark_only(),
    function("regexp_substr", &[Text, Text], |call| java(call, Type::Text, substring)).spark_only(),
    function("regexp_replace", &[Text, Text, Text, Int], |call| java(call, Type::Text, replace))
        .optional(1)
        .spark_only(),
    function("regexp_extract", &[Text, Text, Int], |call| {
        java(call, Type::Text, |regex, row| Ok(extracted(regex, row, 1)?.pop().unwrap_or_default()))
    })
    .optional(1),
    function("regexp_extract_all", &[Text, Text, Int], |call| {
        java(call, Type::array(Type::Text), |regex, row| extracted(regex, row, usize::MAX))
    })
    .optional(1),
    function("split", &[Text, Text, Int], |call| java(call, Type::array(Type::Text), split)).optional(1),
];

fn java<T: Output>(
    call: Call,
    returns: Type,
    body: impl Fn(&JavaRegex, Row<'_>) -> Result<T> + Send + Sync + 'static,
) -> Result<Typed> {
    call.compiled(returns, &[1], |row| JavaRegex::new(row.text(1)), body)
}

fn is_match(call: Call) -> Result<Typed> {
    java(call, Type::Bool, |regex, row| regex.is_match(row.text(0)))
}

fn count_matches(regex: &JavaRegex, row: Row<'_>) -> Result<i64> {
    let mut matches = 0;
    regex.each_match(row.text(0), usize::MAX, false, |_, _| {
        matches += 1;
        Ok(())
    })?;
    Ok(matches)
}

fn position(regex: &JavaRegex, row: Row<'_>) -> Result<i64> {
    Ok(regex.first_match(row.text(0))?.map_or(0, |found| characters(&row.text(0)[..found.start]) + 1))
}

fn substring(regex: &JavaRegex, row: Row<'_>) -> Result<Option<String>> {
    let found = regex.first_match(row.text(0))?.filter(|found| !found.is_empty());
    Ok(found.map(|found| row.text(0)[found].to_owned()))
}

/// Empty for a group that took no part in the match, and `None` for one that the pattern lacks.
fn group<'a>(text: &'a str, groups: &Groups, index: usize) -> Option<&'a str> {
    Some(groups.get(index)?.clone().map_or("", |range| &text[range]))
}

fn extracted(regex: &JavaRegex, row: Row<'_>, most: usize) -> Result<Vec<String>> {
    let (text, wanted) = (row.text(0), row.int_or(2, 1));
    let missing = || {
        Error::invalid_parameter(format!("the regular expression has no group {wanted}"))
            .with_hint("Group 0 is the whole match.")
    };
    let mut parts = Vec::new();
    regex.each_match(text, most, wanted != 0, |_, groups| {
        let part = usize::try_from(wanted).ok().and_then(|index| group(text, groups, index));
        parts.push(part.ok_or_else(missing)?.to_owned());
        Ok(())
    })?;
    Ok(parts)
}

/// The pattern does not see the text before the position that the fourth argument gives.
fn replace(regex: &JavaRegex, row: Row<'_>) -> Result<String> {
    let (replacement, start) = (row.text(2), row.int_or(3, 1));
    if start < 1 {
        return Err(Error::invalid_parameter(format!("invalid value for parameter \"position\": {start}")));
    }
    let (skipped, text) = cut(row.text(0), start - 1);
    let most = if text.is_empty() && start > 1 { 0 } else { usize::MAX };
    let (mut out, mut copied) = (skipped.to_owned(), 0);
    regex.each_match(text, most, replacement.contains('$'), |whole, groups| {
        out.push_str(&text[copied..whole.start]);
        copied = whole.end;
        expand(replacement, regex, text, groups, &mut out).ok_or_else(|| {
            Error::invalid_parameter(format!("invalid replacement text \"{replacement}\""))
                .with_hint("A dollar sign names a group, unless a backslash comes before it.")
        })?;
        within_limit(out.len()).map(drop)
    })?;
    Ok(out + &text[copied..])
}

/// `$1` and `${name}` are groups, and a backslash quotes the next character.
fn expand(replacement: &str, regex: &JavaRegex, text: &str, groups: &Groups, out: &mut String) -> Option<()> {
    let digit = |character: char| character.to_digit(10).map(|digit| digit as usize);
    let mut rest = replacement.chars().peekable();
    while let Some(character) = rest.next() {
        match character {
            '\\' => out.push(rest.next()?),
            '$' if rest.next_if_eq(&'{').is_some() => {
                let name: String = std::iter::from_fn(|| rest.next_if(char::is_ascii_alphanumeric)).collect();
                rest.next_if_eq(&'}')?;
                out.push_str(group(text, groups, regex.group_named(&name)?)?);
            }
            '$' => {
                let mut index = digit(rest.next()?)?;
                while let Some(next) = rest.peek().copied().and_then(digit)
                    && index * 10 + next < groups.len()
                {
                    index = index * 10 + next;
                    rest.next();
                }
                out.push_str(group(text, groups, index)?);
            }
            _ => out.push(character),
        }
    }
    Some(())
}

/// An empty match does not cut at the start of the text. The empty pattern does not cut at its end either.
fn split(regex: &JavaRegex, row: Row<'_>) -> Result<Vec<String>> {
    let text = row.text(0);
    let limit = Some(at_least_zero(row.int_or(2, 0))).filter(|limit| *limit > 0).unwrap_or(usize::MAX);
    let (mut pieces, mut start) = (Vec::new(), 0);
    regex.each_match(text, limit, false, |found, _| {
        let is_at_edge = found.end == 0 || row.text(1).is_empty() && found.start == text.len();
        if !is_at_edge && pieces.len() + 1 < limit {
            pieces.push(text[start..found.start].to_owned());
            start = found.end;
        }
        Ok(())
    })?;
    pieces.push(text[start..].to_owned());
    Ok(pieces)
}
