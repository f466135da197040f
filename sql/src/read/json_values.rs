//! JSON values as types and as columns. A value stays the text that the file has until its column's type parses it,
//! so no number passes through a float on the way.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray, MapArray, StructArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{DataType, Field};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::numbers::Mark;
use super::rescue::Rescued;
use super::spelling::Spelling;
use super::survey::Source;
use super::values::{self, Known, Misfit, typed};
use super::{arrow_fields, excerpt, infer};

const DEEPEST_VALUE: usize = 32;

/// The valid JSON text of one value for each row. `None` is NULL.
type Values<'a> = [Option<&'a str>];

/// Widens `ty` to hold `value`.
pub(super) fn observe(ty: &mut Type, value: &str, depth: usize) -> Result<()> {
    if depth > DEEPEST_VALUE {
        let message = format!("JSON is nested more than {DEEPEST_VALUE} deep");
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
            .with_hint("Declare the column as json in the schema option."));
    }
    let found = match value.as_bytes().first() {
        Some(b'n') => return Ok(()),
        Some(b'{') => Type::Struct(Vec::new()),
        Some(b'[') => Type::array(Type::Unknown),
        Some(b'"') => Type::Text,
        _ => infer::type_of(value),
    };
    infer::widen(ty, found);
    match ty {
        Type::Struct(columns) => {
            members(value)?.into_iter().enumerate().try_for_each(|(likely, (Key(key), member))| {
                let position = infer::position_for(columns, &key, likely);
                infer::check_width(columns.len())?;
                observe(&mut columns[position].1, member.get(), depth + 1)
            })
        }
        Type::Array(element) => {
            elements(value)?.into_iter().try_for_each(|item| observe(element, item.get(), depth + 1))
        }
        _ => Ok(()),
    }
}

/// The members of `objects`, for each of `columns`. Those that no column takes go to `rescued`.
pub(super) fn by_column<'a>(
    objects: &Values<'a>,
    columns: &[(String, Type)],
    mut rescued: Option<&mut Rescued>,
) -> Result<Vec<Vec<Option<&'a str>>>, Misfit> {
    let mut values: Vec<Vec<Option<&str>>> = vec![vec![None; objects.len()]; columns.len()];
    let mut positions = HashMap::new();
    for (row, object) in objects.iter().enumerate() {
        let Some(object) = *object else { continue };
        for (Key(key), value) in members(object).map_err(|error| Misfit::new(row, error))? {
            let Some(value) = present(value) else { continue };
            let position = *positions.entry(key.clone()).or_insert_with(|| infer::position_of(columns, &key));
            let is_taken = position.is_some_and(|position| *values[position][row].get_or_insert(value) == value);
            match (&mut rescued, position) {
                _ if is_taken => {}
                (Some(rescued), _) => rescued.add_json(row, &key, value),
                (None, None) => {}
                (None, Some(position)) => {
                    let error = Error::new(SqlState::BAD_COPY_FILE_FORMAT, "object has two values for one key")
                        .with_detail("Keys that differ only in case are the same column.");
                    return Err(Misfit::new(row, error).under(&columns[position].0));
                }
            }
        }
    }
    Ok(values)
}

/// `None` if it takes a survey to read these values.
pub(super) fn column(values: &Values, ty: &Type, known: Known, source: &Source) -> Result<Option<ArrayRef>, Misfit> {
    match ty {
        Type::Struct(columns) => structs(values, columns, source).map(Some),
        Type::Array(element) => list(values, element, source).map(Some),
        Type::Map(key, value) => map(values, key, value, source).map(Some),
        _ => scalars(values, ty, known, source),
    }
}

/// The survey does not follow spellings into objects and arrays, so there each value must speak for itself.
fn nested(values: &Values, ty: &Type, source: &Source) -> Result<ArrayRef, Misfit> {
    let array = column(values, ty, Known::Surveyed(Spelling::default()), source)?;
    array.ok_or_else(|| Misfit::new(0, Error::internal("a nested value waits for a survey")))
}

fn structs(values: &Values, columns: &[(String, Type)], source: &Source) -> Result<ArrayRef, Misfit> {
    let mut arrays = Vec::with_capacity(columns.len());
    for ((name, ty), members) in columns.iter().zip(by_column(values, columns, None)?) {
        arrays.push(nested(&members, ty, source).map_err(|misfit| misfit.under(name))?);
    }
    let array = StructArray::try_new_with_length(arrow_fields(columns).into(), arrays, nulls(values), values.len());
    Ok(Arc::new(array.map_err(|error| Misfit::new(0, error))?))
}

fn list(values: &Values, element: &Type, source: &Source) -> Result<ArrayRef, Misfit> {
    let (items, offsets) = flatten(values, elements)?;
    let items: Vec<_> = items.into_iter().map(present).collect();
    let items = nested(&items, element, source).map_err(|misfit| in_rows(misfit, &offsets))?;
    let field = Arc::new(Field::new_list_field(element.arrow(), true));
    Ok(Arc::new(ListArray::try_new(field, offsets, items, nulls(values)).map_err(|error| Misfit::new(0, error))?))
}

fn map(values: &Values, key: &Type, value: &Type, source: &Source) -> Result<ArrayRef, Misfit> {
    let (pairs, offsets) = flatten(values, members)?;
    let keys: Vec<_> = pairs.iter().map(|(key, _)| Some(&*key.0)).collect();
    let keys = typed(&keys, key, source.zone).map_err(|misfit| in_rows(misfit, &offsets))?;
    let items: Vec<_> = pairs.iter().map(|pair| present(pair.1)).collect();
    let items = nested(&items, value, source).map_err(|misfit| in_rows(misfit, &offsets))?;
    let pair = vec![Field::new("key", key.arrow(), false), Field::new("value", value.arrow(), true)];
    let field = Arc::new(Field::new("entries", DataType::Struct(pair.clone().into()), false));
    let array = StructArray::try_new(pair.into(), vec![keys, items], None)
        .and_then(|entries| MapArray::try_new(field, offsets, entries, nulls(values), false));
    Ok(Arc::new(array.map_err(|error| Misfit::new(0, error))?))
}

fn scalars(values: &Values, ty: &Type, known: Known, source: &Source) -> Result<Option<ArrayRef>, Misfit> {
    let keeps_quotes = matches!(ty, Type::Json | Type::Jsonb);
    // `decimalSeparator` speaks of strings, and must not change the meaning of JSON's own numbers.
    let has_commas = ty.is_number() && source.options.mark == Some(Mark::Comma);
    let mut texts = Vec::with_capacity(values.len());
    for (row, value) in values.iter().enumerate() {
        texts.push(match *value {
            Some(string) if !keeps_quotes && string.starts_with('"') => {
                Some(unquote(string).map_err(|error| Misfit::new(row, error))?)
            }
            Some(number) if has_commas => Some(Cow::Owned(number.replace('.', ","))),
            other => other.map(Cow::Borrowed),
        });
    }
    values::column(&texts.iter().map(Option::as_deref).collect::<Vec<_>>(), ty, known, source)
}

/// Turns the position of an element into that of the row that holds it.
fn in_rows(misfit: Misfit, offsets: &OffsetBuffer<i32>) -> Misfit {
    let row = offsets.partition_point(|start| *start as usize <= misfit.row).saturating_sub(1);
    Misfit { row, ..misfit }
}

/// The parts of all values in one list, and where each value's parts start.
fn flatten<'a, T>(
    values: &Values<'a>,
    split: impl Fn(&'a str) -> Result<Vec<T>>,
) -> Result<(Vec<T>, OffsetBuffer<i32>), Misfit> {
    let (mut parts, mut lengths) = (Vec::new(), Vec::with_capacity(values.len()));
    for (row, value) in values.iter().enumerate() {
        let before = parts.len();
        if let Some(value) = *value {
            parts.extend(split(value).map_err(|error| Misfit::new(row, error))?);
        }
        lengths.push(parts.len() - before);
    }
    Ok((parts, OffsetBuffer::from_lengths(lengths)))
}

fn nulls(values: &Values) -> Option<NullBuffer> {
    Some(values.iter().map(Option::is_some).collect())
}

fn present(value: &RawValue) -> Option<&str> {
    Some(value.get()).filter(|text| *text != "null")
}

fn unquote(string: &str) -> Result<Cow<'_, str>> {
    if !string.contains('\\') {
        return Ok(Cow::Borrowed(&string[1..string.len() - 1]));
    }
    let text = serde_json::from_str::<String>(string).ok().filter(|text| !text.contains('\0'));
    text.map(Cow::Owned).ok_or_else(|| expected("a string with no \\u0000 and no lone surrogate", string))
}

fn elements(array: &str) -> Result<Vec<&RawValue>> {
    serde_json::from_str(array).map_err(|_| expected("a JSON array", array))
}

pub(super) fn members(object: &str) -> Result<Vec<(Key<'_>, &RawValue)>> {
    let mut parser = serde_json::Deserializer::from_str(object);
    parser.deserialize_map(Members).map_err(|_| expected("a JSON object", object))
}

fn expected(what: &str, found: &str) -> Error {
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("expected {what}, but found: {}", excerpt(found)))
}

/// Borrowed from the file's text unless it has escapes.
#[derive(Deserialize)]
pub(super) struct Key<'a>(#[serde(borrow)] pub Cow<'a, str>);

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(Key<'a>, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| object.next_entry::<Key<'a>, &'a RawValue>().transpose()).collect()
    }
}
