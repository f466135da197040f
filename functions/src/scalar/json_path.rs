//! Picks parts of JSON text by a path: Spark's functions, Databricks' `text:path` and T-SQL's functions.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringViewArray};
use lakewire_error::{Error, Result, SqlState};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::document::{Node, Numbers, Syntax};
use super::json::{elements, kind, members, shown};
use super::rows::{Row, at_least_zero, count};
use crate::overload::Param::{Any, Text};
use crate::overload::{Call, Overload, function};
use crate::portable::{Step, noting};
use crate::{Context, Type, Typed, array_function};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("get_json_object", &[Any, Text], |call| {
        let compile = |row: Row<'_>| Ok(steps(row.text(1), Notation::Spark));
        documents(call)?.compiled(Type::Text, &[1], compile, |steps, row| {
            Ok(steps.as_ref().and_then(|steps| get_json_object(row.text(0), steps)))
        })
    }),
    function("json_array_length", &[Text], |call| {
        call.rows(Type::Int4, |row| match Syntax::for_paths().first(row.text(0)) {
            Some(Node::Array(elements)) => Ok(Some(count(elements.len()))),
            _ => Ok(None),
        })
    })
    .spark_only(),
    function("json_object_keys", &[Any], |call| {
        documents(call)?.rows(Type::array(Type::Text), |row| match Syntax::for_paths().first(row.text(0)) {
            Some(Node::Object(members)) => {
                Ok(Some(members.into_iter().map(|(key, _)| key.into_owned()).collect::<Vec<_>>()))
            }
            _ => Ok(None),
        })
    })
    .spark_only(),
    function("json_value", &[Any, Text], |call| tsql(call, true)),
    function("json_query", &[Any, Text], |call| tsql(call, false)).optional(1),
    function("isjson", &[Any], |call| {
        documents(call)?.rows(Type::Int4, |row| {
            Ok(i64::from(matches!(Syntax::default().whole(row.text(0)), Some(Node::Array(_) | Node::Object(_)))))
        })
    }),
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum JsonStep {
    /// A name that is not exact matches without regard to case.
    Name {
        name: String,
        is_exact: bool,
    },
    /// Counted from 0.
    Index(i64),
    Every,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Notation {
    /// `$.a['b'][0][*]`
    Spark,
    /// `$.a['b']["c"][0]`
    Variant,
    /// `$.a."b"[0]`
    Tsql,
}

/// `None` if the text is no path.
pub(super) fn steps(path: &str, notation: Notation) -> Option<Vec<JsonStep>> {
    let quotes: &[(&str, &str)] = match notation {
        Notation::Spark => &[("['", "']")],
        Notation::Variant => &[("['", "']"), ("[\"", "\"]")],
        Notation::Tsql => &[(".\"", "\"")],
    };
    let (mut rest, mut steps) = (path.strip_prefix('$')?, Vec::new());
    let named = |name: &str| JsonStep::Name { name: name.to_owned(), is_exact: true };
    while !rest.is_empty() {
        let (step, after) = if let Some((open, close)) = quotes.iter().find(|quote| rest.starts_with(quote.0)) {
            let (name, after) = rest[open.len()..].split_once(*close)?;
            (named(name), after)
        } else if let Some(after) = rest.strip_prefix('.') {
            let (name, after) = after.split_at(after.find(['.', '[']).unwrap_or(after.len()));
            let name = name.trim_start();
            (named(Some(name).filter(|name| !name.is_empty() && *name != "*")?), after)
        } else {
            match rest.strip_prefix('[')?.split_once(']')? {
                ("*", after) if notation == Notation::Spark => (JsonStep::Every, after),
                (index, after) => (JsonStep::Index(index.parse::<u32>().ok()?.into()), after),
            }
        };
        steps.push(step);
        rest = after;
    }
    Some(steps)
}

pub(super) fn invalid_path(path: &str) -> Error {
    Error::invalid_parameter(format!("invalid JSON path \"{path}\"")).with_hint("A path looks like $.a.b[0].")
}

/// The first argument must be text, `json` or `jsonb`.
fn documents(call: Call) -> Result<Call> {
    let call = call.unknown_as_text()?;
    if call.ty(0).is_text() || matches!(call.ty(0), Type::Json | Type::Jsonb) {
        Ok(call)
    } else {
        Err(call.undefined())
    }
}

/// `Every` gives an array of what the rest of the path finds in each element, with `null` where it finds nothing.
pub(super) fn descend<'a>(node: Node<'a>, steps: &[JsonStep]) -> Option<Node<'a>> {
    let Some((step, rest)) = steps.split_first() else { return Some(node) };
    match (node, step) {
        (Node::Object(mut members), JsonStep::Name { name, is_exact }) => {
            let folded = |text: &str| text.to_lowercase();
            let alike = || members.iter().position(|member| !is_exact && folded(&member.0) == folded(name));
            let position = members.iter().position(|member| *member.0 == **name).or_else(alike)?;
            descend(members.swap_remove(position).1, rest)
        }
        (Node::Array(elements), JsonStep::Index(index)) => {
            descend(elements.into_iter().nth(usize::try_from(*index).ok()?)?, rest)
        }
        (Node::Array(elements), JsonStep::Every) => Some(Node::Array(
            elements.into_iter().map(|element| descend(element, rest).unwrap_or(Node::Null)).collect(),
        )),
        _ => None,
    }
}

/// Databricks' `value:path`, as text. A JSON `null`, a missing member or a malformed document gives NULL.
pub fn json_path(value: Typed, steps: Vec<JsonStep>, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::JsonPath(steps.clone()), [&value], cx);
    let value = documents(Call::new("json_path", vec![value], cx))?.arg(0);
    let key = steps.clone();
    let kernel = array_function("json_path", Type::Text, move |arrays, _| {
        let found = arrays[0].as_string_view().iter().map(|text| {
            let node = descend(Syntax::for_paths().first(text?)?, &steps)?;
            (!node.is_null()).then(|| node.unquoted(Numbers::AsWritten).into_owned())
        });
        Ok(Arc::new(found.collect::<StringViewArray>()) as ArrayRef)
    });
    Ok(kernel.keyed(key).call(vec![value.expr]))
}

/// One column of `json_tuple`.
pub fn json_member(value: Typed, name: Typed, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::JsonMember, [&value, &name], cx);
    let call = documents(Call::new("json_tuple", vec![value, name], cx))?;
    if !call.ty(1).is_text() {
        return Err(call.undefined());
    }
    call.rows(Type::Text, |row| {
        let Some(Node::Object(members)) = Syntax::for_paths().first(row.text(0)) else { return Ok(None) };
        let found = members.iter().rfind(|(key, value)| **key == *row.text(1) && !value.is_null());
        Ok(found.map(|(_, value)| value.unquoted(Numbers::Rounded).into_owned()))
    })
}

/// How `get_json_object` writes what it finds, which depends on the wildcards before.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Unquoted,
    Quoted,
    Flattened,
}

fn get_json_object(text: &str, steps: &[JsonStep]) -> Option<String> {
    let mut found = Vec::new();
    gather(&Syntax::for_paths().first(text)?, steps, Style::Unquoted, &mut found).then(|| found.concat())
}

/// Adds what the path finds to `out`, and says whether there was anything.
fn gather(node: &Node<'_>, steps: &[JsonStep], style: Style, out: &mut Vec<String>) -> bool {
    let matches_among = |elements: &[Node<'_>], rest: &[JsonStep], style: Style, out: &mut Vec<String>| {
        elements.iter().filter(|element| gather(element, rest, style, out)).count()
    };
    match (node, steps) {
        (Node::Array(elements), []) if style == Style::Flattened => matches_among(elements, steps, style, out) > 0,
        (_, []) => {
            let is_bare = style == Style::Unquoted;
            out.push(if is_bare {
                node.unquoted(Numbers::Rounded).into_owned()
            } else {
                node.compact(Numbers::Rounded)
            });
            true
        }
        (Node::Object(members), [JsonStep::Name { name, .. }, rest @ ..]) => {
            members.iter().any(|(key, value)| **key == **name && !value.is_null() && gather(value, rest, style, out))
        }
        (Node::Array(elements), [JsonStep::Index(index), rest @ ..]) => {
            let style = if rest.first() == Some(&JsonStep::Every) { Style::Quoted } else { style };
            let element = usize::try_from(*index).ok().and_then(|index| elements.get(index));
            element.is_some_and(|element| gather(element, rest, style, out))
        }
        (Node::Array(elements), [JsonStep::Every, rest @ ..]) => {
            let (rest, inner, is_array) = match rest {
                [JsonStep::Every, rest @ ..] => (rest, Style::Flattened, true),
                _ if style == Style::Unquoted => (rest, Style::Quoted, false),
                _ => (rest, style, style == Style::Quoted),
            };
            let mut found = Vec::new();
            let matches = matches_among(elements, rest, inner, &mut found);
            // The outermost wildcard gives a lone match without brackets.
            if is_array || matches > 1 {
                out.push(format!("[{}]", found.join(",")));
            } else if matches == 1 {
                out.push(found.join(","));
            }
            matches > 0
        }
        _ => false,
    }
}

/// `json_value` gives a scalar, and `json_query` an object or array as it is written. Any other find is NULL, or an
/// error if the path begins with `strict`.
fn tsql(call: Call, wants_scalar: bool) -> Result<Typed> {
    let compile = |row: Row<'_>| {
        let written = row.optional_text(1).unwrap_or("$").trim();
        let (mode, path) = written.split_at(written.find('$').unwrap_or(0));
        let mode = ["", "lax", "strict"].iter().position(|known| mode.trim().eq_ignore_ascii_case(known));
        steps(path, Notation::Tsql).zip(mode.map(|mode| mode == 2)).ok_or_else(|| invalid_path(written))
    };
    documents(call)?.compiled(Type::Text, &[1], compile, move |(steps, is_strict), row| {
        let whole: &RawValue = serde_json::from_str(row.text(0)).map_err(|_| {
            Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json")
                .with_hint("Test the text with isjson first.")
        })?;
        let mut found = Some(whole.get());
        for step in steps {
            let Some(json) = found else { break };
            found = match step {
                JsonStep::Name { name, .. } => {
                    members(json)?.into_iter().find(|member| member.0 == *name).map(|member| member.1)
                }
                JsonStep::Index(index) => elements(json)?.get(at_least_zero(*index)).copied(),
                JsonStep::Every => None,
            };
        }
        match found.filter(|json| matches!(kind(json), "object" | "array") != wants_scalar) {
            Some(json) => shown(json, true),
            None if *is_strict => {
                let wanted = if wants_scalar { "scalar value" } else { "object or array" };
                Err(Error::invalid_parameter(format!("there is no {wanted} at the JSON path \"{}\"", row.text(1))))
            }
            None => Ok(None),
        }
    })
}
