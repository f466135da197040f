//! JSON functions. A part of a document is cut from its text, so `json` keeps its spacing and numbers their digits.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StructArray};
use datafusion::arrow::datatypes::DataType;
use lakewire_error::{Error, Result, SqlState};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use super::format::{print, printed};
use super::nested::pairs;
use super::rows::{Output, Row, count};
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Any, Array, Int, Json, Text};
use crate::overload::{Call, Overload, function};
use crate::text::Printer;
use crate::{Context, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("json_get json_get_text", &[Json, Text], |call| get(call, |row| member(row.text(0), row.text(1)))),
    function("json_get json_get_text", &[Json, Int], |call| get(call, |row| element(row.text(0), row.int(1)))),
    function("json_get_path json_get_path_text", &[Json, Array], get_path),
    function(
        "json_extract_path jsonb_extract_path json_extract_path_text jsonb_extract_path_text",
        &[Json, Text],
        |call| get(call, |row| descend(row.text(0), (1..row.arity()).map(|position| Some(row.text(position))))),
    )
    .variadic(),
    function("json_typeof jsonb_typeof", &[Json], |call| typed(call)?.parts(|row| Ok(kind(row.text(0))))),
    function("json_array_length jsonb_array_length", &[Json], |call| {
        typed(call)?.rows(Type::Int4, |row| Ok(count(required_elements(row.text(0))?.len())))
    }),
    function("jsonb_exists", &[Json, Text], |call| {
        typed(call)?.rows(Type::Bool, |row| exists(row.text(0), row.text(1)))
    }),
    function("jsonb_exists_any jsonb_exists_all", &[Json, Array], exists_among),
    function("to_json to_jsonb row_to_json array_to_json", &[Any], |call| {
        as_named(to_json(call.arg(0), &call.cx)?, &call)
    })
    .postgres_only(),
    function("json_build_array jsonb_build_array", &[Any], build_array).optional(1).variadic(),
    function("json_build_object jsonb_build_object", &[Any], build_object).optional(1).variadic(),
];

pub(super) const SET_RETURNING: &[Overload] = &[
    function(
        "json_array_elements jsonb_array_elements json_array_elements_text jsonb_array_elements_text",
        &[Json],
        |call| {
            let call = typed(call)?;
            let (returns, unquotes) = result_of(&call);
            call.rows(Type::array(returns), move |row| {
                required_elements(row.text(0))?
                    .into_iter()
                    .map(|found| shown(found, unquotes))
                    .collect::<Result<Vec<_>>>()
            })
        },
    ),
    function("json_each jsonb_each json_each_text jsonb_each_text", &[Json], each),
    function("json_object_keys jsonb_object_keys", &[Json], |call| {
        let name = call.name;
        typed(call)?.rows(Type::array(Type::Text), move |row| match kind(row.text(0)) {
            "object" => Ok(members(row.text(0))?.into_iter().map(|(key, _)| key).collect::<Vec<_>>()),
            "array" => Err(Error::invalid_parameter(format!("cannot call {name} on an array"))),
            _ => Err(Error::invalid_parameter(format!("cannot call {name} on a scalar"))),
        })
    }),
];

/// The members of an object in their order, repeated keys included.
struct Members<'a>(Vec<(String, &'a str)>);

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = map.next_entry::<String, &'de RawValue>()? {
            self.0.push((key, value.get()));
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

fn parse<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T> {
    serde_json::from_str(json)
        .map_err(|_| Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json"))
}

pub(super) fn kind(json: &str) -> &'static str {
    match json.trim_start().bytes().next() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

/// Empty unless the value is an object.
pub(super) fn members(json: &str) -> Result<Vec<(String, &str)>> {
    Ok(if kind(json) == "object" { parse::<Members<'_>>(json)?.0 } else { Vec::new() })
}

/// Empty unless the value is an array.
pub(super) fn elements(json: &str) -> Result<Vec<&str>> {
    let elements: Vec<&RawValue> = if kind(json) == "array" { parse(json)? } else { Vec::new() };
    Ok(elements.into_iter().map(RawValue::get).collect())
}

fn required_elements(json: &str) -> Result<Vec<&str>> {
    match kind(json) {
        "array" => elements(json),
        "object" => Err(Error::invalid_parameter("cannot extract elements from an object")),
        _ => Err(Error::invalid_parameter("cannot extract elements from a scalar")),
    }
}

/// The last of a repeated key counts.
fn member<'a>(json: &'a str, key: &str) -> Result<Option<&'a str>> {
    Ok(members(json)?.into_iter().rfind(|(name, _)| name == key).map(|(_, value)| value))
}

/// A negative index counts from the end.
fn element(json: &str, index: i64) -> Result<Option<&str>> {
    let elements = elements(json)?;
    let index = if index < 0 { index + count(elements.len()) } else { index };
    Ok(usize::try_from(index).ok().and_then(|index| elements.get(index).copied()))
}

fn descend<'a, 'b>(mut json: &'a str, path: impl Iterator<Item = Option<&'b str>>) -> Result<Option<&'a str>> {
    for step in path {
        let Some(step) = step else { return Ok(None) };
        let found = match step.parse::<i64>() {
            Ok(index) if kind(json) == "array" => element(json, index)?,
            _ => member(json, step)?,
        };
        let Some(found) = found else { return Ok(None) };
        json = found;
    }
    Ok(Some(json))
}

/// As JSON, or if `unquotes` as text, where a string loses its quotes and `null` is NULL.
pub(super) fn shown(json: &str, unquotes: bool) -> Result<Option<String>> {
    match kind(json) {
        "string" | "null" if unquotes => parse(json),
        _ => Ok(Some(json.to_owned())),
    }
}

/// A function whose name says `jsonb` works on that type.
fn as_named(value: Typed, call: &Call) -> Result<Typed> {
    if call.name.contains("jsonb") { cast(value, &Type::Jsonb, Coercion::Explicit, &call.cx) } else { Ok(value) }
}

pub(super) fn typed(mut call: Call) -> Result<Call> {
    call.args[0] = as_named(call.arg(0), &call)?;
    Ok(call)
}

/// The type of the parts that a function gives, and whether that is text.
fn result_of(call: &Call) -> (Type, bool) {
    if call.name.ends_with("_text") { (Type::Text, true) } else { (call.ty(0), false) }
}

fn get(call: Call, find: for<'a> fn(Row<'a>) -> Result<Option<&'a str>>) -> Result<Typed> {
    let call = typed(call)?;
    let (returns, unquotes) = result_of(&call);
    call.rows(returns, move |row| find(row)?.map_or(Ok(None), |found| shown(found, unquotes)))
}

/// A row of `json_each`.
struct Member(String, Option<String>);

impl Output for Member {
    fn gather(members: Vec<Option<Self>>, ty: &Type) -> Result<ArrayRef> {
        let DataType::Struct(fields) = ty.arrow() else { return Err(Error::internal("a member is not a struct")) };
        let (keys, values): (Vec<_>, Vec<_>) =
            members.into_iter().flatten().map(|Self(key, value)| (Some(key), value)).unzip();
        let columns = vec![String::gather(keys, &Type::Text)?, String::gather(values, &Type::Text)?];
        Ok(Arc::new(StructArray::try_new(fields, columns, None)?))
    }
}

fn each(call: Call) -> Result<Typed> {
    let call = typed(call)?;
    let (name, (value, unquotes)) = (call.name, result_of(&call));
    let returns = Type::Struct(vec![("key".to_owned(), Type::Text), ("value".to_owned(), value)]);
    call.rows(Type::array(returns), move |row| {
        if kind(row.text(0)) != "object" {
            return Err(Error::invalid_parameter(format!("cannot call {name} on a non-object")));
        }
        let members = members(row.text(0))?.into_iter();
        members.map(|(key, value)| Ok(Member(key, shown(value, unquotes)?))).collect::<Result<Vec<_>>>()
    })
}

/// Makes the second argument, a path or a list of keys, a `text[]`.
pub(super) fn with_texts(mut call: Call) -> Result<Call> {
    call.args[1] = cast(call.arg(1), &Type::array(Type::Text), Coercion::Implicit, &call.cx)?;
    Ok(call)
}

fn get_path(call: Call) -> Result<Typed> {
    get(with_texts(call)?, |row| {
        let path = row.elements(1);
        descend(row.text(0), path.as_string_view().iter())
    })
}

/// Whether the text is a key of the object, a string in the array, or the string itself.
fn exists(json: &str, key: &str) -> Result<bool> {
    let is_key = |value: &str| is_string(value, key);
    Ok(is_key(json) || elements(json)?.into_iter().any(is_key) || member(json, key)?.is_some())
}

pub(super) fn is_string(json: &str, text: &str) -> bool {
    parse::<String>(json).is_ok_and(|found| found == text)
}

/// `?|` and `?&`, which skip NULL keys.
fn exists_among(call: Call) -> Result<Typed> {
    let all = call.name.ends_with("_all");
    typed(with_texts(call)?)?.rows(Type::Bool, move |row| {
        let keys = row.elements(1);
        for key in keys.as_string_view().iter().flatten() {
            if exists(row.text(0), key)? != all {
                return Ok(!all);
            }
        }
        Ok(all)
    })
}

/// `@>` of `jsonb`.
pub(super) fn contains(mut call: Call) -> Result<Typed> {
    let cx = call.cx;
    for arg in &mut call.args {
        *arg = cast(arg.clone(), &Type::Jsonb, Coercion::Implicit, &cx)?;
    }
    call.rows(Type::Bool, |row| {
        let (whole, part): (Value, Value) = (parse(row.text(0))?, parse(row.text(1))?);
        // Only at the top may an array contain a bare value.
        let is_bare = whole.is_array() && !part.is_array() && !part.is_object();
        Ok(includes(&whole, &if is_bare { Value::Array(vec![part]) } else { part }))
    })
}

fn includes(whole: &Value, part: &Value) -> bool {
    match (whole, part) {
        (Value::Object(whole), Value::Object(part)) => {
            part.iter().all(|(key, part)| whole.get(key).is_some_and(|whole| includes(whole, part)))
        }
        (Value::Array(whole), Value::Array(part)) => {
            part.iter().all(|part| whole.iter().any(|whole| includes(whole, part)))
        }
        (Value::Number(whole), Value::Number(part)) if whole.is_f64() || part.is_f64() => {
            whole.as_f64() == part.as_f64()
        }
        _ => whole == part,
    }
}

fn to_json(value: Typed, cx: &Context) -> Result<Typed> {
    let call = Call::new("json_output", vec![value], cx).unknown_as_text()?;
    let (ty, zone) = (call.ty(0), cx.zone);
    call.arrays(Type::Json, move |arrays, _| print(&arrays[0], &ty, zone, Printer::write_json))
}

fn json_at(row: Row<'_>, position: usize) -> &str {
    row.optional_text(position).unwrap_or("null")
}

fn build_array(call: Call) -> Result<Typed> {
    let args = call.args.iter().map(|arg| to_json(arg.clone(), &call.cx)).collect::<Result<_>>()?;
    let built = Call::new(call.name, args, &call.cx).rows_with_nulls(Type::Json, |row| {
        let elements: Vec<_> = (0..row.arity()).map(|position| json_at(row, position)).collect();
        Ok(Some(format!("[{}]", elements.join(", "))))
    })?;
    as_named(built, &call)
}

fn build_object(call: Call) -> Result<Typed> {
    let (keys, values) = pairs(&call)?;
    let mut args = Vec::new();
    for (key, value) in keys.into_iter().zip(values) {
        args.extend([printed(key, &call.cx)?, to_json(value, &call.cx)?]);
    }
    let built = Call::new(call.name, args, &call.cx).rows_with_nulls(Type::Json, |row| {
        let members = (0..row.arity()).step_by(2).map(|position| {
            let key = row.optional_text(position)?;
            Some(format!("{} : {}", Value::from(key), json_at(row, position + 1)))
        });
        let members = members.collect::<Option<Vec<_>>>();
        let members =
            members.ok_or_else(|| Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "object key must not be null"))?;
        Ok(Some(format!("{{{}}}", members.join(", "))))
    })?;
    as_named(built, &call)
}
