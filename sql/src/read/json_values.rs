//! JSON values as types and as columns. A value stays the text that the file has until its column's type parses it,
//! so no number passes through a float on the way.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray, MapArray, StringViewArray, StringViewBuilder, StructArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{DataType, Field};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Zone};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::scan::typed;
use super::{Columns, arrow_fields, excerpt, infer};

const DEEPEST_VALUE: usize = 32;

/// The valid JSON text of one value for each row. `None` is NULL.
type Values<'a> = [Option<&'a str>];

/// A value that its column cannot hold.
pub(super) struct Misfit {
    pub row: usize,
    pub column: Option<String>,
    pub error: Error,
}

impl Misfit {
    fn new(row: usize, error: impl Into<Error>) -> Self {
        Self { row, column: None, error: error.into() }
    }

    fn under(self, name: &str) -> Self {
        let column = self.column.map_or_else(|| name.to_owned(), |inner| format!("{name}.{inner}"));
        Self { row: self.row, column: Some(column), error: self.error }
    }

    /// Turns the position of an element into that of the row that holds it.
    fn in_rows(self, offsets: &OffsetBuffer<i32>) -> Self {
        let row = offsets.partition_point(|start| *start as usize <= self.row).saturating_sub(1);
        Self { row, ..self }
    }
}

/// Widens `columns` to hold `object`.
pub(super) fn observe_object(columns: &mut Columns, object: &str, depth: usize) -> Result<()> {
    for (position, (key, value)) in members(object)?.into_iter().enumerate() {
        observe(infer::column_named(columns, &key.0, position), value.get(), depth + 1)?;
        infer::check_width(columns.len())?;
    }
    Ok(())
}

fn observe(ty: &mut Type, value: &str, depth: usize) -> Result<()> {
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
        Type::Struct(columns) => observe_object(columns, value, depth),
        Type::Array(element) => {
            elements(value)?.into_iter().try_for_each(|item| observe(element, item.get(), depth + 1))
        }
        _ => Ok(()),
    }
}

/// One array for each of `columns`, from the members of `objects`.
pub(super) fn fields(objects: &Values, columns: &[(String, Type)], zone: Zone) -> Result<Vec<ArrayRef>, Misfit> {
    let mut values: Vec<Vec<Option<&str>>> = vec![vec![None; objects.len()]; columns.len()];
    let mut positions = HashMap::new();
    for (row, object) in objects.iter().enumerate() {
        let Some(object) = *object else { continue };
        for (Key(key), value) in members(object).map_err(|error| Misfit::new(row, error))? {
            let position = positions.entry(key).or_insert_with_key(|key| infer::position_of(columns, key));
            let (Some(position), Some(value)) = (*position, present(value)) else { continue };
            if values[position][row].replace(value).is_some_and(|earlier| earlier != value) {
                let error = Error::new(SqlState::BAD_COPY_FILE_FORMAT, "object has two values for one key")
                    .with_detail("Keys that differ only in case are the same column.");
                return Err(Misfit::new(row, error).under(&columns[position].0));
            }
        }
    }
    let arrays = columns.iter().zip(&values);
    arrays.map(|((name, ty), values)| column(values, ty, zone).map_err(|misfit| misfit.under(name))).collect()
}

fn column(values: &Values, ty: &Type, zone: Zone) -> Result<ArrayRef, Misfit> {
    match ty {
        Type::Struct(columns) => {
            let arrays = fields(values, columns, zone)?;
            let array =
                StructArray::try_new_with_length(arrow_fields(columns).into(), arrays, nulls(values), values.len());
            Ok(Arc::new(array.map_err(|error| Misfit::new(0, error))?))
        }
        Type::Array(element) => list(values, element, zone),
        Type::Map(key, value) => map(values, key, value, zone),
        _ => scalars(values, ty, zone),
    }
}

fn list(values: &Values, element: &Type, zone: Zone) -> Result<ArrayRef, Misfit> {
    let (items, offsets) = flatten(values, elements)?;
    let items: Vec<_> = items.into_iter().map(present).collect();
    let items = column(&items, element, zone).map_err(|misfit| misfit.in_rows(&offsets))?;
    let field = Arc::new(Field::new_list_field(element.arrow(), true));
    Ok(Arc::new(ListArray::try_new(field, offsets, items, nulls(values)).map_err(|error| Misfit::new(0, error))?))
}

fn map(values: &Values, key: &Type, value: &Type, zone: Zone) -> Result<ArrayRef, Misfit> {
    let (pairs, offsets) = flatten(values, members)?;
    let keys = typed(StringViewArray::from_iter_values(pairs.iter().map(|(key, _)| &*key.0)), key, zone)
        .map_err(|(row, error)| Misfit::new(row, error).in_rows(&offsets))?;
    let items: Vec<_> = pairs.iter().map(|pair| present(pair.1)).collect();
    let items = column(&items, value, zone).map_err(|misfit| misfit.in_rows(&offsets))?;
    let pair = vec![Field::new("key", key.arrow(), false), Field::new("value", value.arrow(), true)];
    let field = Arc::new(Field::new("entries", DataType::Struct(pair.clone().into()), false));
    let array = StructArray::try_new(pair.into(), vec![keys, items], None)
        .and_then(|entries| MapArray::try_new(field, offsets, entries, nulls(values), false));
    Ok(Arc::new(array.map_err(|error| Misfit::new(0, error))?))
}

fn scalars(values: &Values, ty: &Type, zone: Zone) -> Result<ArrayRef, Misfit> {
    let keeps_quotes = matches!(ty, Type::Json | Type::Jsonb);
    let mut texts = StringViewBuilder::with_capacity(values.len());
    for (row, value) in values.iter().enumerate() {
        match *value {
            Some(string) if !keeps_quotes && string.starts_with('"') => {
                texts.append_value(unquote(string).map_err(|error| Misfit::new(row, error))?);
            }
            other => texts.append_option(other),
        }
    }
    typed(texts.finish(), ty, zone).map_err(|(row, error)| Misfit::new(row, error))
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

fn members(object: &str) -> Result<Vec<(Key<'_>, &RawValue)>> {
    let mut parser = serde_json::Deserializer::from_str(object);
    parser.deserialize_map(Members).map_err(|_| expected("a JSON object", object))
}

fn expected(what: &str, found: &str) -> Error {
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("expected {what}, but found: {}", excerpt(found)))
}

/// Borrowed from the file's text unless it has escapes.
#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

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
