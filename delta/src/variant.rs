//! Delta's `variant`. Scans give it in its binary form, so that a rewrite keeps the types that JSON lacks.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, MapArray, StringViewArray, StructArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::arrow::error::ArrowError;
use lakewire_error::{Error, Result, SqlState};
use parquet_variant::{ObjectFieldBuilder, Variant, VariantBuilderExt, VariantDecimal16};
use parquet_variant_compute::{VariantArray, VariantArrayBuilder, unshred_variant};
use parquet_variant_json::VariantToJson;
use serde_json::value::RawValue;

/// No struct of a user's can have these fields.
pub const FIELDS: [&str; 2] = ["__lakewire_metadata", "__lakewire_value"];
const FIELDS_IN_FILES: [&str; 2] = ["metadata", "value"];
const DEEPEST_NESTING: usize = 100;

fn fields(written: bool) -> Fields {
    let names = if written { FIELDS_IN_FILES } else { FIELDS };
    names.into_iter().map(|name| Field::new(name, DataType::Binary, !written)).collect()
}

pub(crate) fn data_type(written: bool) -> DataType {
    DataType::Struct(fields(written))
}

pub(crate) fn is_variant(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Struct(fields) if fields.first().is_some_and(|first| first.name() == FIELDS[0]))
}

fn damaged(_: impl std::fmt::Display) -> Error {
    Error::new(SqlState::DATA_CORRUPTED, "a variant value in a data file is not valid")
}

fn binary_form(whole: &VariantArray) -> Result<ArrayRef> {
    let part = |name| Ok(cast(whole.inner().column_by_name(name).ok_or_else(|| damaged(name))?, &DataType::Binary)?);
    let parts = FIELDS_IN_FILES.into_iter().map(part).collect::<Result<_>>()?;
    Ok(Arc::new(StructArray::try_new(fields(false), parts, whole.inner().nulls().cloned())?))
}

/// From a file's column, shredded or not.
pub(crate) fn from_file(values: &ArrayRef) -> Result<ArrayRef> {
    binary_form(&VariantArray::try_new(values).and_then(|stored| unshred_variant(&stored)).map_err(damaged)?)
}

/// Converts the values wherever `stored`, the type of the binary form, has a variant.
fn convert(values: &ArrayRef, stored: &DataType, leaf: fn(&ArrayRef) -> Result<ArrayRef>) -> Result<ArrayRef> {
    let retyped =
        |field: &Field, values: &dyn Array| Arc::new(field.clone().with_data_type(values.data_type().clone()));
    let members = |values: &StructArray, stored: &Fields| {
        let columns =
            values.columns().iter().zip(stored).map(|(column, field)| convert(column, field.data_type(), leaf));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let fields = stored.iter().zip(&columns).map(|(field, column)| retyped(field, column)).collect();
        Ok::<_, Error>(StructArray::try_new_with_length(fields, columns, values.nulls().cloned(), values.len())?)
    };
    Ok(match stored {
        _ if is_variant(stored) => leaf(values)?,
        DataType::Struct(fields) => Arc::new(members(values.as_struct(), fields)?),
        DataType::List(element) => {
            let (_, offsets, elements, nulls) = values.as_list::<i32>().clone().into_parts();
            let elements = convert(&elements, element.data_type(), leaf)?;
            Arc::new(ListArray::try_new(retyped(element, &elements), offsets, elements, nulls)?)
        }
        DataType::Map(entry, sorted) => {
            let DataType::Struct(pair) = entry.data_type() else { return Err(Error::internal("a map has no pairs")) };
            let (_, offsets, entries, nulls, _) = values.as_map().clone().into_parts();
            let entries = members(&entries, pair)?;
            Arc::new(MapArray::try_new(retyped(entry, &entries), offsets, entries, nulls, *sorted)?)
        }
        _ => Arc::clone(values),
    })
}

/// JSON has no NaN and no infinities, so they become strings, as in Spark.
fn print(value: &Variant) -> Result<String, ArrowError> {
    let not_finite = |number: f64| format!("\"{}\"", number.to_string().replace("inf", "Infinity"));
    Ok(match value {
        Variant::Object(object) => {
            let member = |(key, value)| Ok(format!("{}:{}", serde_json::Value::from(key), print(&value)?));
            format!("{{{}}}", object.iter().map(member).collect::<Result<Vec<_>, ArrowError>>()?.join(","))
        }
        Variant::List(list) => {
            format!("[{}]", list.iter().map(|value| print(&value)).collect::<Result<Vec<_>, _>>()?.join(","))
        }
        Variant::Double(number) if !number.is_finite() => not_finite(*number),
        Variant::Float(number) if !number.is_finite() => not_finite((*number).into()),
        other => other.to_json_string()?,
    })
}

pub fn to_json(values: &ArrayRef) -> Result<ArrayRef> {
    convert(values, values.data_type(), |variants| {
        let [metadata, bytes] = [0, 1].map(|part| variants.as_struct().column(part).as_binary::<i32>());
        let print = |row| print(&Variant::try_new(metadata.value(row), bytes.value(row))?);
        let rows = (0..variants.len()).map(|row| (variants.is_valid(row) && bytes.is_valid(row)).then(|| print(row)));
        Ok(Arc::new(rows.map(Option::transpose).collect::<Result<StringViewArray, _>>().map_err(damaged)?))
    })
}

pub fn from_json(values: &ArrayRef, stored: &DataType) -> Result<ArrayRef> {
    convert(values, stored, |texts| {
        let mut builder = VariantArrayBuilder::new(texts.len());
        for text in texts.as_string_view() {
            match text {
                Some(text) => append(&mut builder, text.trim(), 0)?,
                None => builder.append_null(),
            }
        }
        binary_form(&builder.build())
    })
}

/// The library's own parser makes every fraction a double, which loses digits.
fn append(builder: &mut impl VariantBuilderExt, json: &str, depth: usize) -> Result<()> {
    let invalid = |_| Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json");
    if depth > DEEPEST_NESTING {
        let message = format!("a variant cannot be nested more than {DEEPEST_NESTING} deep");
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
    }
    match json.as_bytes().first() {
        Some(b'{') => {
            let mut object = builder.try_new_object()?;
            for (key, value) in serde_json::from_str::<BTreeMap<String, &RawValue>>(json).map_err(invalid)? {
                append(&mut ObjectFieldBuilder::new(&key, &mut object), value.get(), depth + 1)?;
            }
            object.finish();
        }
        Some(b'[') => {
            let mut list = builder.try_new_list()?;
            for element in serde_json::from_str::<Vec<&RawValue>>(json).map_err(invalid)? {
                append(&mut list, element.get(), depth + 1)?;
            }
            list.finish();
        }
        Some(b'"') => builder.append_value(serde_json::from_str::<String>(json).map_err(invalid)?.as_str()),
        Some(b't' | b'f') => builder.append_value(json == "true"),
        Some(b'n') => builder.append_value(Variant::Null),
        _ => match exact_number(json) {
            Some(number) => builder.append_value(number),
            None => builder.append_value(serde_json::from_str::<f64>(json).map_err(invalid)?),
        },
    }
    Ok(())
}

/// None beyond 38 digits, where Spark takes a double too.
fn exact_number(text: &str) -> Option<Variant<'static, 'static>> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    text.parse::<i64>().map(Variant::from).ok().or_else(|| {
        let units = format!("{whole}{fraction}").parse().ok()?;
        VariantDecimal16::try_new(units, fraction.len().try_into().ok()?).ok().map(Variant::from)
    })
}
