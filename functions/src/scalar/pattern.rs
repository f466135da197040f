//! `LIKE`, `SIMILAR TO` and the regular expression operators.

use datafusion::logical_expr::{Expr, Like};
use lakewire_error::{Error, Result, SqlState};
use serde::{Deserialize, Serialize};

use super::java_regex::JavaRegex;
use super::regexp_syntax::{compile, from_similar};
use crate::overload::Param::Text;
use crate::overload::{Call, Overload, function};
use crate::portable::{Step, noting};
use crate::{Context, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[function("like ilike", &[Text, Text, Text], |call| {
    let kind = if call.name == "like" { Pattern::Like } else { Pattern::ILike };
    let varies = || Error::unsupported("an escape character that is not a constant");
    let escape = call.args.get(2).map(|escape| escape.as_text().ok_or_else(varies)).transpose()?;
    matches(kind, call.arg(0), call.arg(1), escape, &call.cx)
})
.optional(1)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pattern {
    Like,
    ILike,
    SimilarTo,
    Regex,
    IRegex,
}

impl Pattern {
    fn operator(self) -> &'static str {
        match self {
            Self::Like => "~~",
            Self::ILike => "~~*",
            Self::SimilarTo => "SIMILAR TO",
            Self::Regex => "~",
            Self::IRegex => "~*",
        }
    }
}

/// `escape` is the text of the `ESCAPE` clause, if there is one.
pub fn matches(kind: Pattern, value: Typed, pattern: Typed, escape: Option<&str>, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::Matches(kind, escape.map(str::to_owned)), [&value, &pattern], cx);
    let signature = format!("{} {} {}", value.ty.base_name(), kind.operator(), pattern.ty.base_name());
    let as_text = |operand| {
        Text.accept(operand, cx)?
            .ok_or_else(|| Error::new(SqlState::UNDEFINED_FUNCTION, format!("operator does not exist: {signature}")))
    };
    let (value, pattern) = (as_text(padded(value, cx)?)?, as_text(pattern)?);
    let escape = escape.unwrap_or("\\");
    if escape.chars().count() > 1 {
        return Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, "invalid escape string")
            .with_hint("Give one character, or none."));
    }
    if matches!(kind, Pattern::Like | Pattern::ILike) {
        let pattern = like_pattern(pattern, escape, cx)?;
        let like = Like::new(false, Box::new(value.expr), Box::new(pattern.expr), None, kind == Pattern::ILike);
        return Ok(Typed::boolean(Expr::Like(like)));
    }
    let call = Call::new(kind.operator(), vec![value, pattern, Typed::text(escape)], cx);
    if cx.is_spark() && kind != Pattern::SimilarTo {
        let flags = if kind == Pattern::IRegex { "(?iu)" } else { "" };
        return call.compiled(
            Type::Bool,
            &[1],
            move |row| JavaRegex::new(&format!("{flags}{}", row.text(1))),
            |regex, row| regex.is_match(row.text(0)),
        );
    }
    call.compiled(
        Type::Bool,
        &[1],
        move |row| match kind {
            Pattern::SimilarTo => compile(&from_similar(row.text(1), row.text(2).chars().next()), ""),
            Pattern::IRegex => compile(row.text(1), "i"),
            _ => compile(row.text(1), ""),
        },
        |expression, row| Ok(expression.regex.is_match(row.text(0))),
    )
}

/// A pattern sees the trailing blanks of a `char(n)`.
fn padded(value: Typed, cx: &Context) -> Result<Typed> {
    match value.ty {
        Type::Char(width) => super::call("rpad", vec![value, Typed::int8(i64::from(width))], cx),
        _ => Ok(value),
    }
}

/// DataFusion's `LIKE` knows only the backslash as an escape.
fn like_pattern(pattern: Typed, escape: &str, cx: &Context) -> Result<Typed> {
    let is_spark = cx.is_spark();
    match pattern.as_text() {
        Some(text) => Ok(Typed::text(with_backslashes(text, escape, is_spark)?)),
        None => Call::new("like_escape", vec![pattern, Typed::text(escape)], cx)
            .rows(Type::Text, move |row| with_backslashes(row.text(0), row.text(1), is_spark)),
    }
}

fn with_backslashes(pattern: &str, escape: &str, is_spark: bool) -> Result<String> {
    let mut out = String::with_capacity(pattern.len());
    let mut rest = pattern.chars();
    while let Some(mut character) = rest.next() {
        let is_escaped = escape.starts_with(character);
        if is_escaped {
            character = rest.next().ok_or_else(|| {
                Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, "LIKE pattern must not end with escape character")
            })?;
            if is_spark && !matches!(character, '%' | '_') && !escape.starts_with(character) {
                let message = format!("LIKE pattern must not have an escape character before \"{character}\"");
                return Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, message));
            }
        }
        if character == '\\' || is_escaped && matches!(character, '%' | '_') {
            out.push('\\');
        }
        out.push(character);
    }
    Ok(out)
}
