//! Functions that give a changed copy of a JSON document, or lay it out anew.

use datafusion::arrow::array::AsArray;
use lakewire_error::{Error, Result, SqlState};
use serde_json::Value;

use super::json::{elements, is_string, kind, members, typed, with_texts};
use super::rows::{Row, at_least_zero, count};
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Array, Bool, Json};
use crate::overload::{Call, Overload, function};
use crate::text::check_json_depth;
use crate::{Context, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("jsonb_set", &[Json, Array, Json, Bool], |call| {
        rewrite(with_texts(call)?, |row| {
            edit_path(row, Edit::Set { value: row.text(2), creates: row.arity() < 4 || row.boolean(3) })
        })
    })
    .optional(1),
    function("jsonb_delete_path", &[Json, Array], |call| {
        rewrite(with_texts(call)?, |row| edit_path(row, Edit::Delete))
    }),
    function("json_strip_nulls jsonb_strip_nulls", &[Json], |call| rewrite(call, |row| without_nulls(row.text(0), 0))),
    function("jsonb_pretty", &[Json], |call| typed(call)?.rows(Type::Text, |row| pretty(row.text(0), 0))),
];

/// `jsonb - text`, `jsonb - text[]` and `jsonb - integer`. `None` for another type on the right.
pub(crate) fn jsonb_minus(json: Typed, removed: Typed, cx: &Context) -> Result<Option<Typed>> {
    let call = Call::new("jsonb_delete", vec![json, removed], cx).unknown_as_text()?;
    match call.ty(1) {
        Type::Array(element) if element.is_text() => rewrite(call, |row| {
            let keys = row.elements(1);
            without_keys(row.text(0), &keys.as_string_view().iter().flatten().collect::<Vec<_>>())
        }),
        ty if ty.is_text() => rewrite(call, |row| without_keys(row.text(0), &[row.text(1)])),
        Type::Int2 | Type::Int4 => {
            let index = cast(call.arg(1), &Type::Int4, Coercion::Implicit, cx)?;
            rewrite(Call::new(call.name, vec![call.arg(0), index], cx), without_index)
        }
        _ => return Ok(None),
    }
    .map(Some)
}

/// `body` may space and order its JSON freely: the cast to `jsonb` settles both.
fn rewrite(call: Call, body: fn(Row<'_>) -> Result<String>) -> Result<Typed> {
    let call = typed(call)?;
    let (cx, returns) = (call.cx, if call.name.starts_with("jsonb") { Type::Jsonb } else { Type::Json });
    cast(call.rows(Type::Json, body)?, &returns, Coercion::Explicit, &cx)
}

/// A member of an object, or an element of an array, which has no key.
type Entry = (Option<String>, String);

/// An object or an array, taken apart.
struct Container {
    is_object: bool,
    entries: Vec<Entry>,
}

impl Container {
    /// `None` for a scalar.
    fn open(json: &str) -> Result<Option<Self>> {
        let entries = match kind(json) {
            "object" => members(json)?.into_iter().map(|(key, value)| (Some(key), value.to_owned())).collect(),
            "array" => elements(json)?.into_iter().map(|value| (None, value.to_owned())).collect(),
            _ => return Ok(None),
        };
        Ok(Some(Self { is_object: kind(json) == "object", entries }))
    }

    fn required(json: &str, action: &str) -> Result<Self> {
        Self::open(json)?.ok_or_else(|| Error::invalid_parameter(format!("cannot {action} scalar")))
    }

    /// A negative index counts from the end.
    fn position(&self, index: i64) -> Option<usize> {
        let index = if index < 0 { index + count(self.entries.len()) } else { index };
        usize::try_from(index).ok().filter(|index| *index < self.entries.len())
    }

    fn write(self, before_entry: &str, colon: &str, before_end: &str) -> String {
        let (open, close) = if self.is_object { ('{', '}') } else { ('[', ']') };
        let entries = self.entries.into_iter().map(|(key, value)| match key {
            Some(key) => format!("{before_entry}{}{colon}{value}", Value::from(key)),
            None => format!("{before_entry}{value}"),
        });
        format!("{open}{}{before_end}{close}", entries.collect::<Vec<_>>().join(","))
    }

    fn compact(self) -> String {
        self.write("", ":", "")
    }
}

#[derive(Clone, Copy)]
enum Edit<'a> {
    Set { value: &'a str, creates: bool },
    Delete,
}

fn edit_path(row: Row<'_>, edit: Edit<'_>) -> Result<String> {
    let action = if matches!(edit, Edit::Delete) { "delete path in" } else { "set path in" };
    let (container, path) = (Container::required(row.text(0), action)?, row.elements(1));
    if path.is_empty() || container.entries.is_empty() && !matches!(edit, Edit::Set { creates: true, .. }) {
        return Ok(container.compact());
    }
    edit_at(container, &path.as_string_view().iter().collect::<Vec<_>>(), 0, edit)
}

/// Only the last step of a path can be created.
fn edit_at(mut container: Container, path: &[Option<&str>], level: usize, edit: Edit<'_>) -> Result<String> {
    let bad_step = |code, fault: &str| Error::new(code, format!("path element at position {} is {fault}", level + 1));
    let step = path[level].ok_or_else(|| bad_step(SqlState::NULL_VALUE_NOT_ALLOWED, "null"))?;
    let (found, gap) = if container.is_object {
        (container.entries.iter().position(|(key, _)| key.as_deref() == Some(step)), 0)
    } else {
        let index = step.trim_start().parse::<i32>().map(i64::from);
        let index = index
            .map_err(|_| bad_step(SqlState::INVALID_TEXT_REPRESENTATION, &format!("not an integer: \"{step}\"")))?;
        (container.position(index), at_least_zero(index).min(container.entries.len()))
    };
    let is_last = level + 1 == path.len();
    match (found, edit) {
        (Some(at), _) if !is_last => {
            if let Some(inner) = Container::open(&container.entries[at].1)? {
                container.entries[at].1 = edit_at(inner, path, level + 1, edit)?;
            }
        }
        (Some(at), Edit::Set { value, .. }) => value.clone_into(&mut container.entries[at].1),
        (Some(at), Edit::Delete) => {
            container.entries.remove(at);
        }
        (None, Edit::Set { value, creates: true }) if is_last => {
            let key = container.is_object.then(|| step.to_owned());
            container.entries.insert(gap, (key, value.to_owned()));
        }
        (None, _) => {}
    }
    Ok(container.compact())
}

/// An array loses the strings that equal a key.
fn without_keys(json: &str, keys: &[&str]) -> Result<String> {
    let mut container = Container::required(json, "delete from")?;
    container.entries.retain(|(key, value)| match key {
        Some(key) => !keys.contains(&key.as_str()),
        None => !keys.iter().any(|key| is_string(value, key)),
    });
    Ok(container.compact())
}

fn without_index(row: Row<'_>) -> Result<String> {
    let mut container = Container::required(row.text(0), "delete from")?;
    if container.is_object {
        return Err(Error::invalid_parameter("cannot delete from object using integer index"));
    }
    if let Some(at) = container.position(row.int(1)) {
        container.entries.remove(at);
    }
    Ok(container.compact())
}

/// Arrays keep their nulls.
fn without_nulls(json: &str, depth: usize) -> Result<String> {
    check_json_depth(depth)?;
    let Some(mut container) = Container::open(json)? else { return Ok(json.trim().to_owned()) };
    container.entries.retain(|(key, value)| key.is_none() || kind(value) != "null");
    for (_, value) in &mut container.entries {
        *value = without_nulls(value, depth + 1)?;
    }
    Ok(container.compact())
}

fn pretty(json: &str, depth: usize) -> Result<String> {
    let Some(mut container) = Container::open(json)? else { return Ok(json.to_owned()) };
    for (_, value) in &mut container.entries {
        *value = pretty(value, depth + 1)?;
    }
    let line = |depth: usize| format!("\n{}", "    ".repeat(depth));
    Ok(container.write(&line(depth + 1), ": ", &line(depth)))
}
