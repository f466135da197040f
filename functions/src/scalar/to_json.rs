//! Spark's `to_json`.

use std::borrow::Cow;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::buffer::OffsetBuffer;
use lakewire_error::Result;

use super::document::{NOT_FINITE, Node, Numbers, Syntax};
use super::options::Options;
use super::variant::variants;
use crate::column::{span, strict_cast};
use crate::overload::Param::{Any, Map};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_json", &[Any], to_json).spark_only(),
    function("to_json", &[Any, Map], to_json),
    function("to_variant_object", &[Any], |call| {
        let ty = nested_type(&call)?;
        Ok(Options::of(&call, 1)?.bind(&call, Type::Jsonb, move |values, options| {
            let column = Written::new(values, &ty, options)?;
            variants(column.documents(true).map(|node| node.map(|node| node.compact(Numbers::Trimmed))).collect())
        }))
    }),
];

fn nested_type(call: &Call) -> Result<Type> {
    match call.ty(0) {
        ty @ (Type::Struct(_) | Type::Array(_) | Type::Map(..) | Type::Json | Type::Jsonb) => Ok(ty),
        _ => Err(call.undefined()),
    }
}

fn to_json(call: Call) -> Result<Typed> {
    if call.args[0].ty == Type::Unknown && call.args[0].is_null() {
        return Ok(Typed::null(Type::Text));
    }
    let (ty, options) = (nested_type(&call)?, Options::of(&call, 1)?);
    let (keeps_nulls, is_pretty) = (!options.flag("ignoreNullFields", true)?, options.flag("pretty", false)?);
    Ok(options.bind(&call, Type::Text, move |values, options| {
        let column = Written::new(values, &ty, options)?;
        let text = |node: Node<'_>| if is_pretty { node.pretty() } else { node.compact(Numbers::AsWritten) };
        let texts: StringViewArray = column.documents(keeps_nulls).map(|node| node.map(text)).collect();
        Ok(Arc::new(texts) as ArrayRef)
    }))
}

/// A column whose plain values are text already.
struct Written {
    values: ArrayRef,
    parts: Parts,
}

enum Parts {
    /// Numbers and booleans.
    Bare(StringViewArray),
    Quoted(StringViewArray),
    Variant(StringViewArray),
    Array(OffsetBuffer<i32>, Box<Written>),
    Struct(Vec<(String, Written)>),
    Map(OffsetBuffer<i32>, StringViewArray, Box<Written>),
}

impl Written {
    fn new(values: &ArrayRef, ty: &Type, options: &Options) -> Result<Self> {
        let parts = match ty {
            Type::Array(element) => {
                let lists = values.as_list::<i32>();
                Parts::Array(lists.offsets().clone(), Self::new(lists.values(), element, options)?.into())
            }
            Type::Struct(fields) => {
                let columns = fields.iter().zip(values.as_struct().columns());
                let columns = columns.map(|((name, ty), column)| Ok((name.clone(), Self::new(column, ty, options)?)));
                Parts::Struct(columns.collect::<Result<_>>()?)
            }
            Type::Map(key, value) => {
                let maps = values.as_map();
                // Spark writes a date or timestamp key as the number that it holds.
                let keys = match **key {
                    Type::Date | Type::Timestamp | Type::TimestampTz => {
                        options.write(&strict_cast(maps.keys(), &Type::Int8)?, &Type::Int8)?
                    }
                    _ => options.write(maps.keys(), key)?,
                };
                Parts::Map(maps.offsets().clone(), keys, Self::new(maps.values(), value, options)?.into())
            }
            Type::Json | Type::Jsonb => Parts::Variant(values.as_string_view().clone()),
            Type::Bytea => {
                Parts::Quoted(values.as_binary::<i32>().iter().map(|bytes| Some(STANDARD.encode(bytes?))).collect())
            }
            _ if ty.is_number() || *ty == Type::Bool => Parts::Bare(options.write(values, ty)?),
            _ => Parts::Quoted(options.write(values, ty)?),
        };
        Ok(Self { values: Arc::clone(values), parts })
    }

    fn documents(&self, keeps_nulls: bool) -> impl Iterator<Item = Option<Node<'_>>> {
        (0..self.values.len()).map(move |row| self.values.is_valid(row).then(|| self.node(row, keeps_nulls)))
    }

    /// `keeps_nulls` is about the fields of structs.
    fn node(&self, row: usize, keeps_nulls: bool) -> Node<'_> {
        match &self.parts {
            _ if self.values.is_null(row) => Node::Null,
            Parts::Bare(texts) => match texts.value(row) {
                truth @ ("true" | "false") => Node::Bool(truth == "true"),
                word if NOT_FINITE.contains(&word) => Node::Text(word.into()),
                number => Node::Number(number),
            },
            Parts::Quoted(texts) => Node::Text(texts.value(row).into()),
            Parts::Variant(texts) => {
                let mut node = Syntax::default().first(texts.value(row)).unwrap_or(Node::Null);
                node.sort();
                node
            }
            Parts::Array(offsets, elements) => {
                Node::Array(span(offsets, row).map(|element| elements.node(element, keeps_nulls)).collect())
            }
            Parts::Struct(fields) => {
                let shown = fields.iter().filter(|(_, field)| keeps_nulls || field.values.is_valid(row));
                Node::Object(
                    shown.map(|(name, field)| (Cow::from(name.as_str()), field.node(row, keeps_nulls))).collect(),
                )
            }
            Parts::Map(offsets, keys, values) => {
                let entries = span(offsets, row);
                Node::Object(
                    entries.map(|entry| (Cow::from(keys.value(entry)), values.node(entry, keeps_nulls))).collect(),
                )
            }
        }
    }
}
