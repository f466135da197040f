//! `from_json`. Documents become trees, and the trees of a batch become columns one level at a time.
//!
//! What does not suit its type is NULL. A struct keeps its other fields, but an array or map is NULL as a whole.

use std::borrow::Cow;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray, StructArray, new_null_array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, TimestampMicrosecondType};
use lakewire_error::{Error, Result, SqlState};

use super::document::{NOT_FINITE, Node, Numbers, Syntax, is_integer};
use super::options::{Options, malformed, schema_at};
use super::rows::Output;
use super::selection::Selection;
use super::variant::variants;
use crate::overload::Param::{Map, Text};
use crate::overload::{Call, Overload, function};
use crate::temporal::{MICROS_PER_SECOND, check_timestamp};
use crate::text::map_array;
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[function("from_json", &[Text, Text, Map], from_json).optional(1)];

/// `None` where a row has no such part.
pub(super) type Nodes<'a> = [Option<&'a Node<'a>>];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    None,
    /// In a part, which is NULL.
    Partial,
    Whole,
}

pub(super) struct Reader<'a> {
    pub options: &'a Options,
    /// Reads a type that has no parts.
    pub plain: fn(&Nodes<'_>, &Type, &Options) -> Result<ArrayRef>,
    /// Whether an element that does not suit makes its array or map NULL.
    pub drops_collections: bool,
}

impl Reader<'_> {
    pub fn read(&self, nodes: &Nodes<'_>, ty: &Type) -> Result<(ArrayRef, Vec<Fault>)> {
        let mut faults = vec![Fault::None; nodes.len()];
        let values = match ty {
            Type::Struct(fields) => self.records(nodes, fields, &mut faults)?,
            Type::Array(element) => self.collections(nodes, element, false, &mut faults)?,
            Type::Map(_, value) => self.collections(nodes, value, true, &mut faults)?,
            Type::Jsonb => {
                variants(nodes.iter().map(|node| node.map(|node| node.compact(Numbers::Trimmed))).collect())?
            }
            Type::Unknown => new_null_array(&ty.arrow(), nodes.len()),
            _ => (self.plain)(nodes, ty, self.options)?,
        };
        for (row, node) in nodes.iter().enumerate() {
            if values.is_null(row) && node.is_some_and(|node| !node.is_null()) {
                faults[row] = Fault::Whole;
            }
        }
        Ok((values, faults))
    }

    fn records(&self, nodes: &Nodes<'_>, fields: &[(String, Type)], faults: &mut [Fault]) -> Result<ArrayRef> {
        let mut columns = Vec::with_capacity(fields.len());
        for (name, ty) in fields {
            let members = nodes.iter().map(|node| match node {
                Some(Node::Object(members)) => {
                    members.iter().rfind(|member| *member.0 == **name).map(|member| &member.1)
                }
                _ => None,
            });
            let (column, own) = self.read(&members.collect::<Vec<_>>(), ty)?;
            faults.iter_mut().zip(own).for_each(|(fault, own)| *fault = own.min(Fault::Partial).max(*fault));
            columns.push(column);
        }
        records(fields, columns, nodes.iter().map(|node| matches!(node, Some(Node::Object(_)))).collect())
    }

    fn collections(&self, nodes: &Nodes<'_>, part: &Type, are_maps: bool, faults: &mut [Fault]) -> Result<ArrayRef> {
        let (mut keys, mut parts, mut spans) = (Vec::<&str>::new(), Vec::new(), Vec::with_capacity(nodes.len()));
        for node in nodes {
            let start = parts.len();
            match node {
                Some(Node::Array(elements)) if !are_maps => parts.extend(elements.iter().map(Some)),
                Some(Node::Object(members)) if are_maps => {
                    keys.extend(members.iter().map(|member| &*member.0));
                    parts.extend(members.iter().map(|member| Some(&member.1)));
                }
                _ => {
                    spans.push(None);
                    continue;
                }
            }
            spans.push(Some(start..parts.len()));
        }
        let (values, own) = self.read(&parts, part)?;
        let kept = Selection::new(nodes.len(), |row, picks| {
            let Some(span) = spans[row].clone() else { return Ok(false) };
            let worst = own[span.clone()].iter().copied().max().unwrap_or(Fault::None);
            faults[row] = worst.min(Fault::Partial);
            picks.extend(span.map(|place| (0, place)));
            Ok(worst != Fault::Whole || !self.drops_collections)
        })?;
        if !are_maps {
            return kept.lists(&[&values]);
        }
        let keys: ArrayRef = Arc::new(StringViewArray::from(keys));
        map_array(kept.offsets.clone(), kept.values(&[&keys])?, kept.values(&[&values])?, Some(&kept.nulls))
    }
}

pub(super) fn records(fields: &[(String, Type)], columns: Vec<ArrayRef>, valid: NullBuffer) -> Result<ArrayRef> {
    let DataType::Struct(fields) = Type::Struct(fields.to_vec()).arrow() else {
        return Err(Error::internal("a record is not a struct"));
    };
    let rows = valid.len();
    Ok(Arc::new(StructArray::try_new_with_length(fields, columns, Some(valid), rows)?))
}

fn from_json(call: Call) -> Result<Typed> {
    let (ty, options) = (schema_at(&call, 1)?, Options::of(&call, 2)?);
    if !matches!(ty, Type::Struct(_) | Type::Array(_) | Type::Map(..) | Type::Jsonb) {
        let message = "the schema of from_json must be a struct, an array, a map or a variant";
        return Err(Error::new(SqlState::DATATYPE_MISMATCH, message));
    }
    let (syntax, fails_fast, corrupt) = (options.syntax()?, options.fails_fast()?, options.corrupt_field(&ty)?);
    Ok(options.bind(&call, ty.clone(), move |texts, options| {
        let texts: Vec<_> =
            texts.as_string_view().iter().map(|text| text.filter(|text| !text.trim_ascii().is_empty())).collect();
        let documents: Vec<_> = texts.iter().map(|text| root((*text)?, &ty, syntax)).collect();
        let nodes: Vec<_> = documents.iter().map(Option::as_ref).collect();
        let (values, faults) = Reader { options, plain, drops_collections: true }.read(&nodes, &ty)?;
        let bad = |row: usize| texts[row].filter(|_| faults[row] != Fault::None || values.is_null(row));
        if fails_fast && let Some(record) = (0..texts.len()).find_map(bad) {
            return Err(malformed(record));
        }
        let Type::Struct(fields) = &ty else { return Ok(values) };
        // A malformed document is a struct of NULLs.
        let mut columns = values.as_struct().columns().to_vec();
        if let Some(position) = corrupt {
            columns[position] = Arc::new((0..texts.len()).map(bad).collect::<StringViewArray>());
        }
        records(fields, columns, texts.iter().map(Option::is_some).collect())
    }))
}

/// A lone object also counts as an array of one.
fn root<'a>(text: &'a str, ty: &Type, syntax: Syntax) -> Option<Node<'a>> {
    Some(match (syntax.first(text)?, ty) {
        (object @ Node::Object(_), Type::Array(element)) if matches!(**element, Type::Struct(_)) => {
            Node::Array(vec![object])
        }
        (node, _) => node,
    })
}

fn plain(nodes: &Nodes<'_>, ty: &Type, options: &Options) -> Result<ArrayRef> {
    if *ty == Type::Bytea {
        let bytes = nodes.iter().map(|node| match node {
            Some(Node::Text(text)) => STANDARD.decode(text.as_bytes()).ok(),
            _ => None,
        });
        return <Vec<u8> as Output>::gather(bytes.collect(), ty);
    }
    let values = options.read(nodes.iter().map(|node| candidate((*node)?, ty)).collect(), ty)?;
    if *ty != Type::TimestampTz {
        return Ok(values);
    }
    // An integer counts seconds from 1970.
    let instants = values.as_primitive::<TimestampMicrosecondType>().iter().zip(nodes).map(|(read, node)| match node {
        Some(Node::Number(seconds)) => {
            check_timestamp(seconds.parse::<i64>().ok()?.checked_mul(MICROS_PER_SECOND)?).ok()
        }
        _ => read,
    });
    i64::gather(instants.collect(), ty)
}

/// The text of a value whose kind suits the type. A number in quotes suits only a decimal.
fn candidate<'a>(node: &'a Node<'_>, ty: &Type) -> Option<Cow<'a, str>> {
    match (node, ty) {
        (Node::Null, _) => None,
        (_, Type::Text) | (Node::Bool(_), Type::Bool) => Some(node.unquoted(Numbers::Rounded)),
        // Java reads a byte with or without a sign.
        (Node::Number(number), Type::Int1) if is_integer(number) => {
            Some(number.parse::<u8>().map_or(Cow::Borrowed(*number), |byte| byte.cast_signed().to_string().into()))
        }
        (Node::Number(number), _) if ty.is_number() => Some(Cow::Borrowed(*number)),
        (Node::Text(text), Type::Float4 | Type::Float8) => {
            NOT_FINITE.contains(&&**text).then_some(Cow::Borrowed(&**text))
        }
        (Node::Text(text), Type::Numeric(_) | Type::Date | Type::Timestamp | Type::TimestampTz) => {
            Some(Cow::Borrowed(&**text))
        }
        _ => None,
    }
}
