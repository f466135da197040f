//! T-SQL's functions of text and numbers, as a Fabric warehouse has them: text is UTF-8, and case matters.

use datafusion::logical_expr::{Case, Expr, lit};
use lakewire_error::{Error, Result};
use regex::Regex;

use super::digits::Digits;
use super::math::{Rounding, float};
use super::regexp_syntax::invalid;
use super::rows::{Row, at_least_zero, count};
use super::string::{characters, cut, find, repeat};
use crate::cast::unify;
use crate::overload::Param::{Any, Bytea, Float, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("charindex", &[Text, Text, Int], |call| call.rows(Type::Int4, |row| Ok(charindex(row)))).optional(1),
    function("patindex", &[Text, Text], |call| {
        call.compiled(Type::Int4, &[0], wildcards, |regex, row| {
            Ok(regex.find(row.text(1)).map_or(0, |found| characters(&row.text(1)[..found.start()]) + 1))
        })
    }),
    function("stuff", &[Text, Int, Int, Text], |call| call.rows_with_nulls(Type::Text, |row| Ok(stuff(row)))),
    function("replicate", &[Text, Int], |call| {
        call.rows(Type::Text, |row| (row.int(1) >= 0).then(|| repeat(row.text(0), row.int(1))).transpose())
    }),
    function("datalength", &[Any], datalength),
    function("unicode", &[Text], |call| {
        call.rows(Type::Int4, |row| Ok(row.text(0).chars().next().map(|first| i64::from(u32::from(first)))))
    }),
    function("nchar", &[Int], |call| {
        call.rows(Type::Text, |row| Ok(u32::try_from(row.int(0)).ok().and_then(char::from_u32).map(String::from)))
    }),
    function("quotename", &[Text, Text], |call| call.rows(Type::Text, |row| Ok(quotename(row)))).optional(1),
    function("isnumeric", &[Any], isnumeric),
    function("choose", &[Int, Any], choose).variadic(),
    function("str", &[Float, Int, Int], |call| call.rows(Type::Text, right_aligned)).optional(2),
    function("square", &[Float], |call| float(call, |x| x * x)),
    function("atn2", &[Float, Float], |call| super::call("atan2", call.args, &call.cx)),
    function("hashbytes", &[Text, Text], hashbytes),
    function("hashbytes", &[Text, Bytea], hashbytes),
];

/// T-SQL never finds the empty string, and takes any start below 1 as 1.
fn charindex(row: Row<'_>) -> i64 {
    if row.text(0).is_empty() { 0 } else { find(row.text(1), row.text(0), row.int_or(2, 1).max(1)) }
}

/// A pattern of T-SQL's `LIKE`, which also has `[a-z]` and `[^a-z]`. The match starts after any leading `%`.
fn wildcards(row: Row<'_>) -> Result<Regex> {
    const NOTHING: &str = r"[^\s\S]";
    let literal = |character: char| format!("\\x{{{:X}}}", u32::from(character));
    let pattern = row.text(0);
    let mut out = String::from(if pattern.starts_with('%') { "(?s)" } else { "(?s)^" });
    let mut rest = pattern.trim_start_matches('%').chars();
    while let Some(character) = rest.next() {
        match (character, rest.as_str().split_once(']')) {
            ('%', _) => out.push_str(".*"),
            ('_', _) => out.push('.'),
            ('[', None) => out.push_str(NOTHING),
            ('[', Some((set, after))) => {
                let (opening, set) = set.strip_prefix('^').map_or(("[", set), |set| ("[^", set));
                out.extend([opening, NOTHING]);
                let members: Vec<_> = set.chars().collect();
                let mut members = members.as_slice();
                while let [first, others @ ..] = members {
                    let (last, others) =
                        if let ['-', last, others @ ..] = others { (last, others) } else { (first, others) };
                    out.extend((first <= last).then(|| format!("{}-{}", literal(*first), literal(*last))));
                    members = others;
                }
                out.push(']');
                rest = after.chars();
            }
            _ => out.push_str(&literal(character)),
        }
    }
    out.push_str(if !pattern.is_empty() && pattern.bytes().all(|byte| byte == b'%') { "" } else { " *$" });
    Regex::new(&out).map_err(|_| invalid("the pattern is too large"))
}

/// A NULL to put in deletes only.
fn stuff(row: Row<'_>) -> Option<String> {
    let text = row.optional_text(0)?;
    if row.is_null(1) || row.is_null(2) || !(1..=characters(text)).contains(&row.int(1)) || row.int(2) < 0 {
        return None;
    }
    let (before, rest) = cut(text, row.int(1) - 1);
    Some([before, row.optional_text(3).unwrap_or(""), cut(rest, row.int(2)).1].concat())
}

fn datalength(call: Call) -> Result<Typed> {
    let call = call.unknown_as_text()?;
    let size: i64 = match call.ty(0) {
        Type::Bool | Type::Int1 => 1,
        Type::Date => 3,
        Type::Time => 5,
        Type::Interval => return Err(call.undefined()),
        ty if ty.size() > 0 => ty.size().into(),
        ty if ty.is_text() || ty == Type::Bytea => return super::call("octet_length", call.args, &call.cx),
        _ => return Err(call.undefined()),
    };
    call.rows(Type::Int4, move |_| Ok(size))
}

fn quotename(row: Row<'_>) -> Option<String> {
    const LONGEST_NAME: i64 = 128;
    let quote = row.optional_text(1).and_then(|quote| quote.chars().next()).unwrap_or('[');
    let pairs = [['[', ']'], ['(', ')'], ['<', '>'], ['{', '}'], ['\'', '\''], ['"', '"'], ['`', '`']];
    let [open, close] = pairs.into_iter().find(|pair| pair.contains(&quote))?;
    let doubled = row.text(0).replace(close, &format!("{close}{close}"));
    (characters(row.text(0)) <= LONGEST_NAME).then(|| format!("{open}{doubled}{close}"))
}

/// 1 if the value converts to a float or to money. So a lone sign, point or currency symbol counts.
fn isnumeric(call: Call) -> Result<Typed> {
    let call = call.unknown_as_text()?;
    let (is_text, is_number) = (call.ty(0).is_text(), call.ty(0).is_number() || call.ty(0) == Type::Bool);
    call.rows_with_nulls(Type::Int4, move |row| {
        Ok(Some(i64::from(!row.is_null(0) && (is_number || is_text && reads_as_number(row.text(0))))))
    })
}

fn reads_as_number(text: &str) -> bool {
    const SIGNS: [char; 2] = ['+', '-'];
    let is_currency = |symbol: char| matches!(symbol, '$' | '¢'..='¥' | '₠'..='₱');
    let text = text.trim_matches(' ');
    let is_float = text.replace(['d', 'D'], "e").parse::<f64>().is_ok_and(f64::is_finite);
    let amount = match text.strip_prefix(is_currency) {
        Some(rest) => rest.strip_prefix(SIGNS).unwrap_or(rest),
        None => {
            let rest = text.strip_prefix(SIGNS).unwrap_or(text);
            rest.strip_prefix(is_currency).unwrap_or(rest)
        }
    };
    let is_money =
        amount.trim_start_matches(' ').replacen('.', "", 1).bytes().all(|byte| b"0123456789,".contains(&byte));
    !text.is_empty() && (is_float || is_money)
}

fn choose(call: Call) -> Result<Typed> {
    let values = unify(call.args[1..].to_vec(), "CHOOSE", &call.cx)?;
    let ty = values[0].ty.clone();
    let branches = (1_i64..).zip(values).map(|(index, value)| (Box::new(lit(index)), Box::new(value.expr)));
    let otherwise = Some(Box::new(Typed::null(ty.clone()).expr));
    Ok(Typed::new(Expr::Case(Case::new(Some(Box::new(call.arg(0).expr)), branches.collect(), otherwise)), ty))
}

/// `str`: it gives up decimal places to fit the length, and shows stars if that is not enough.
fn right_aligned(row: Row<'_>) -> Result<Option<String>> {
    const LONGEST: i64 = 8000;
    const MOST_PLACES: i64 = 16;
    let (value, length, places) = (row.float(0), row.int_or(1, 10), row.int_or(2, 0));
    if !(1..=LONGEST).contains(&length) || places < 0 || !value.is_finite() {
        return Ok(None);
    }
    let width = at_least_zero(length);
    for places in (0..=at_least_zero(places.min(MOST_PLACES))).rev() {
        // Seventeen significant digits of the float are rounded, half away from zero.
        let text = format!("{value:.16e}");
        let parts = text.split_once('e').and_then(|(digits, exponent)| {
            Some((digits.replace('.', "").parse::<i128>().ok()?, MOST_PLACES - exponent.parse::<i64>().ok()?))
        });
        let (digits, scale) = parts.ok_or_else(|| Error::internal("a float has no digits"))?;
        let Digits { whole, fraction, .. } = Digits::of_decimal(digits, scale, places, Rounding::HalfAway)?;
        let (sign, point) = (if value < 0.0 { "-" } else { "" }, if places > 0 { "." } else { "" });
        let shown = format!("{sign}{whole:0>1}{point}{fraction}");
        if count(shown.len()) <= length {
            return Ok(Some(format!("{shown:>width$}")));
        }
    }
    Ok(Some("*".repeat(width)))
}

fn hashbytes(call: Call) -> Result<Typed> {
    let algorithm = call.args[0].as_text().map(str::to_ascii_uppercase);
    let (name, bits) = match algorithm.as_deref() {
        Some("MD5") => ("md5", None),
        Some("SHA" | "SHA1") => ("sha1", None),
        Some("SHA2_256") => ("sha2", Some(Typed::int4(256))),
        Some("SHA2_512") => ("sha2", Some(Typed::int4(512))),
        Some(other) => return Err(Error::unsupported(format!("the hash algorithm \"{other}\""))),
        None => return Err(Error::unsupported("hashbytes with an algorithm that is not a constant")),
    };
    let digits = super::call(name, std::iter::once(call.arg(1)).chain(bits).collect(), &call.cx)?;
    super::call("unhex", vec![digits], &call.cx)
}
