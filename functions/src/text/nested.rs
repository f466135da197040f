//! Reads arrays, structs and maps. Each is cut into the texts of its parts, which are then read as one column.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, ListArray, MapArray, StringViewArray, StringViewBuilder, StructArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{Field, Fields};
use lakewire_error::{Error, Result, SqlState};
use serde_json::value::RawValue;

use super::json::{self, Object};
use super::parse::{Parsed, for_each, parse_array};
use crate::{Type, Zone};

pub(crate) fn list_array(
    offsets: OffsetBuffer<i32>,
    elements: ArrayRef,
    nulls: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    let field = Field::new_list_field(elements.data_type().clone(), true);
    Ok(Arc::new(ListArray::try_new(field.into(), offsets, elements, nulls.cloned())?))
}

/// The result has the length and the nulls of `like`.
pub(crate) fn struct_array(fields: &[(String, Type)], columns: Vec<ArrayRef>, like: &dyn Array) -> Result<ArrayRef> {
    let fields: Fields = fields.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect();
    Ok(Arc::new(StructArray::try_new_with_length(fields, columns, like.nulls().cloned(), like.len())?))
}

pub(crate) fn map_array(
    offsets: OffsetBuffer<i32>,
    keys: ArrayRef,
    values: ArrayRef,
    nulls: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    let pair =
        vec![Field::new("key", keys.data_type().clone(), false), Field::new("value", values.data_type().clone(), true)];
    let entries = StructArray::try_new(pair.into(), vec![keys, values], None)?;
    let field = Field::new("entries", entries.data_type().clone(), false);
    Ok(Arc::new(MapArray::try_new(field.into(), offsets, entries, nulls.cloned(), false)?))
}

pub(super) fn lists(values: &StringViewArray, element: &Type, zone: Zone) -> Parsed {
    let (mut elements, mut lengths) = (StringViewBuilder::new(), Vec::with_capacity(values.len()));
    for_each(values, |text| {
        let parts = match text.map(str::trim_ascii) {
            None => Vec::new(),
            Some(text) if text.starts_with('[') => json::read::<Vec<&RawValue>>(text)?
                .into_iter()
                .map(|part| json_part(part, element))
                .collect::<Result<_>>()?,
            Some(text) => split_braces(text, element)?,
        };
        lengths.push(parts.len());
        elements.extend(parts);
        Ok(())
    })?;
    let offsets = OffsetBuffer::from_lengths(lengths);
    let elements = parse_parts(elements, &offsets, element, zone)?;
    list_array(offsets, elements, values.nulls()).map_err(|error| (0, error))
}

pub(super) fn structs(values: &StringViewArray, fields: &[(String, Type)], zone: Zone) -> Parsed {
    let mut columns: Vec<_> = fields.iter().map(|_| StringViewBuilder::new()).collect();
    for_each(values, |text| {
        let object: Object = text.map(json::read).transpose()?.unwrap_or_default();
        for ((name, ty), column) in fields.iter().zip(&mut columns) {
            let other_case = || object.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, part)| part);
            let part = object.get(name).or_else(other_case);
            column.append_option(part.map(|part| json_part(part, ty)).transpose()?.flatten());
        }
        Ok(())
    })?;
    let columns = fields.iter().zip(&mut columns).map(|((_, ty), column)| parse_array(&column.finish(), ty, zone));
    struct_array(fields, columns.collect::<Parsed<_>>()?, values).map_err(|error| (0, error))
}

pub(super) fn maps(values: &StringViewArray, key: &Type, value: &Type, zone: Zone) -> Parsed {
    let (mut keys, mut items) = (StringViewBuilder::new(), StringViewBuilder::new());
    let mut lengths = Vec::with_capacity(values.len());
    for_each(values, |text| {
        let object: Object = text.map(json::read).transpose()?.unwrap_or_default();
        lengths.push(object.len());
        for (name, part) in object {
            keys.append_value(name);
            items.append_option(json_part(part, value)?);
        }
        Ok(())
    })?;
    let offsets = OffsetBuffer::from_lengths(lengths);
    let (keys, items) = (parse_parts(keys, &offsets, key, zone)?, parse_parts(items, &offsets, value, zone)?);
    map_array(offsets, keys, items, values.nulls()).map_err(|error| (0, error))
}

fn parse_parts(mut parts: StringViewBuilder, offsets: &[i32], ty: &Type, zone: Zone) -> Parsed {
    let row_of = |part: usize| offsets.partition_point(|start| *start as usize <= part).saturating_sub(1);
    parse_array(&parts.finish(), ty, zone).map_err(|(part, error)| (row_of(part), error))
}

fn json_part(part: &RawValue, ty: &Type) -> Result<Option<String>> {
    match part.get() {
        "null" => Ok(None),
        text if text.starts_with('"') && !matches!(ty, Type::Json | Type::Jsonb) => json::read(text).map(Some),
        text => Ok(Some(text.to_owned())),
    }
}

/// Cuts `{a,"b c",NULL}` at its outer commas.
fn split_braces(text: &str, element: &Type) -> Result<Vec<Option<String>>> {
    let malformed =
        || Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("malformed array literal: \"{text}\""));
    let inner = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).ok_or_else(malformed)?;
    if inner.trim_ascii().is_empty() {
        return Ok(Vec::new());
    }
    let (mut depth, mut quoted, mut escaped) = (0_i64, false, false);
    let parts = inner.split(|character: char| {
        match character {
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '"' => quoted = !quoted,
            '{' if !quoted => depth += 1,
            '}' if !quoted => depth -= 1,
            ',' => return !quoted && depth == 0,
            _ => {}
        }
        false
    });
    parts
        .map(|part| match part.trim_ascii() {
            part if part.eq_ignore_ascii_case("null") => Ok(None),
            part if part.starts_with('{') && matches!(element, Type::Array(_)) => Ok(Some(part.to_owned())),
            part if part.starts_with('{') => {
                Err(Error::unsupported(format!("a multidimensional value for type {element}[]")))
            }
            part => unquote(part).map(Some).ok_or_else(malformed),
        })
        .collect()
}

fn unquote(part: &str) -> Option<String> {
    let quoted = part.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let mut characters = quoted.unwrap_or(part).chars();
    let mut value = String::new();
    while let Some(character) = characters.next() {
        match character {
            '\\' => value.push(characters.next()?),
            '"' => return None,
            '{' | '}' if quoted.is_none() => return None,
            other => value.push(other),
        }
    }
    (!part.is_empty()).then_some(value)
}
