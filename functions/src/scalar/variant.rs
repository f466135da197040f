//! Spark's variant, which is held as `jsonb`.

use std::borrow::Cow;
use std::sync::Arc;

use chrono::DateTime;
use datafusion::arrow::array::{ArrayRef, AsArray, StringViewArray};
use lakewire_error::{Error, Result, SqlState};

use super::document::{Node, Numbers, Syntax};
use super::evaluate::applied;
use super::from_json::{Fault, Nodes, Reader};
use super::json::kind;
use super::json_path::{JsonStep, Notation, descend, invalid_path, steps};
use super::options::{Options, schema_at};
use crate::cast::{Coercion, cast, try_cast};
use crate::overload::Param::{Json, Text};
use crate::overload::{Call, Overload, function};
use crate::text::parse_array;
use crate::{Context, Type, Typed, Zone};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("parse_json", &[Text], |call| parse(call, false)),
    function("try_parse_json", &[Text], |call| parse(call, true)),
    function("variant_get", &[Json, Text, Text], |call| get(call, false)).optional(1),
    function("try_variant_get", &[Json, Text, Text], |call| get(call, true)).optional(1),
    function("is_variant_null", &[Json], |call| {
        call.rows_with_nulls(Type::Bool, |row| Ok(Some(row.optional_text(0).map(kind) == Some("null"))))
    }),
];

/// Documents in the form of `jsonb`.
pub(super) fn variants(documents: StringViewArray) -> Result<ArrayRef> {
    parse_array(&documents, &Type::Jsonb, Zone::UTC).map_err(|(_, error)| error)
}

/// The members must be sorted.
fn repeats_key(node: &Node<'_>) -> bool {
    match node {
        Node::Array(elements) => elements.iter().any(repeats_key),
        Node::Object(members) => {
            members.windows(2).any(|pair| pair[0].0 == pair[1].0) || members.iter().any(|member| repeats_key(&member.1))
        }
        _ => false,
    }
}

fn sorted(text: &str) -> Option<Node<'_>> {
    let mut node = Syntax::default().first(text)?;
    node.sort();
    Some(node)
}

fn parse(call: Call, forgives: bool) -> Result<Typed> {
    let cx = call.cx;
    let documents = call.rows(Type::Text, move |row| match sorted(row.text(0)) {
        Some(node) if !repeats_key(&node) => Ok(Some(node.compact(Numbers::Trimmed))),
        _ if forgives => Ok(None),
        Some(_) => Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "the keys of a variant's object must differ")),
        None => Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json")
            .with_hint("try_parse_json gives NULL for such text.")),
    })?;
    if forgives {
        try_cast(documents, &Type::Jsonb, &cx)
    } else {
        cast(documents, &Type::Jsonb, Coercion::Explicit, &cx)
    }
}

fn get(mut call: Call, forgives: bool) -> Result<Typed> {
    let ty = if call.args.len() > 2 { schema_at(&call, 2)? } else { Type::Jsonb };
    call.args.truncate(2);
    picked(call, ty, forgives)
}

/// Spark's cast of a variant, or its `try_cast` if `forgives`.
pub fn variant_as(variant: Typed, to: &Type, forgives: bool, cx: &Context) -> Result<Typed> {
    let name = if forgives { "try_variant_get" } else { "variant_get" };
    picked(Call::new(name, vec![variant, Typed::text("$")], cx), to.clone(), forgives)
}

/// The arguments are a variant and a path.
fn picked(call: Call, ty: Type, forgives: bool) -> Result<Typed> {
    let options = Options::of(&call, 2)?;
    call.arrays(ty.clone(), move |arrays, rows| {
        let (documents, paths) = (arrays[0].as_string_view(), arrays[1].as_string_view());
        let (mut found, mut latest) = (Vec::with_capacity(rows), ("$", Vec::<JsonStep>::new()));
        for (document, path) in documents.iter().zip(paths.iter()) {
            if let Some(path) = path.filter(|path| *path != latest.0) {
                latest = (path, steps(path, Notation::Variant).ok_or_else(|| invalid_path(path))?);
            }
            found.push(path.and(document).and_then(sorted).and_then(|node| descend(node, &latest.1)));
        }
        let nodes: Vec<_> = found.iter().map(Option::as_ref).collect();
        let (values, faults) = Reader { options: &options, plain, drops_collections: false }.read(&nodes, &ty)?;
        match nodes.iter().zip(faults).find(|(_, fault)| !forgives && *fault != Fault::None) {
            Some((Some(node), _)) => {
                let start: String = node.compact(Numbers::AsWritten).chars().take(200).collect();
                let message = format!("cannot cast the variant {start} to {}", ty.base_name());
                Err(Error::invalid_parameter(message).with_hint("try_variant_get gives NULL for such a value."))
            }
            _ => Ok(values),
        }
    })
}

fn plain(nodes: &Nodes<'_>, ty: &Type, options: &Options) -> Result<ArrayRef> {
    let texts: ArrayRef = Arc::new(nodes.iter().map(|node| spelling((*node)?, ty)).collect::<StringViewArray>());
    applied([(&texts, &Type::Text)], |[text]| try_cast(text, ty, &options.context(ty)))
}

/// A text whose cast to the type gives what the value's own cast would.
fn spelling<'a>(node: &'a Node<'_>, ty: &Type) -> Option<Cow<'a, str>> {
    let double = |number: &str| number.parse::<f64>().ok();
    Some(match (node, ty) {
        (Node::Null, _) => return None,
        (Node::Text(_), _) | (_, Type::Text) | (Node::Bool(_), Type::Bool) => node.unquoted(Numbers::AsWritten),
        (Node::Bool(truth), _) if ty.is_number() => Cow::Borrowed(if *truth { "1" } else { "0" }),
        (Node::Number(number), _) if ty.is_integer() && !number.contains(['e', 'E']) => {
            number.split('.').next()?.into()
        }
        (Node::Number(number), _) if ty.is_integer() => double(number)?.trunc().to_string().into(),
        (Node::Number(number), _) if ty.is_number() => Cow::Borrowed(*number),
        (Node::Number(number), Type::Bool) => (double(number)? != 0.0).to_string().into(),
        (Node::Number(seconds), Type::TimestampTz) => {
            DateTime::from_timestamp_micros((double(seconds)? * 1e6).round() as i64)?.to_rfc3339().into()
        }
        _ => return None,
    })
}
