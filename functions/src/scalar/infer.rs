//! `schema_of_json` and `schema_of_csv`. Both give a constant, so that it can be the schema of `from_json` or `from_csv`.

use std::collections::BTreeMap;

use datafusion::arrow::array::{Array, StringViewArray};
use lakewire_error::{Error, Result, SqlState};

use super::csv::Layout;
use super::document::{Node, is_integer};
use super::evaluate::constant_text;
use super::options::{Options, double, truth};
use crate::decimal::{Scanned, digit_count};
use crate::overload::Param::{Map, Text};
use crate::overload::{Call, Overload, function};
use crate::{Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("schema_of_json", &[Text, Map], of_json).optional(1),
    function("schema_of_csv", &[Text, Map], of_csv).optional(1),
];

fn sample(call: &Call) -> Result<(String, Options)> {
    Ok((constant_text(&call.args[0], &format!("the argument of {}", call.name))?, Options::of(call, 1)?))
}

fn of_json(call: Call) -> Result<Typed> {
    let (text, options) = sample(&call)?;
    let node = if text.trim_ascii().is_empty() { Some(Node::Null) } else { options.syntax()?.first(&text) };
    let node =
        node.ok_or_else(|| Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json"))?;
    let rules = Rules {
        all_text: options.flag("primitivesAsString", false)?,
        is_exact: options.flag("prefersDecimal", false)?,
    };
    let ty = rules.infer(&node);
    let empty = if matches!(ty, Type::Array(_)) { "ARRAY<STRUCT<>>" } else { "STRUCT<>" };
    Ok(Typed::text(ddl(&ty).unwrap_or_else(|| empty.to_owned())))
}

#[derive(Clone, Copy)]
struct Rules {
    all_text: bool,
    is_exact: bool,
}

impl Rules {
    fn infer(self, node: &Node<'_>) -> Type {
        match node {
            Node::Null => Type::Unknown,
            Node::Text(text) if text.is_empty() => Type::Unknown,
            Node::Array(elements) => {
                Type::array(elements.iter().map(|node| self.infer(node)).fold(Type::Unknown, widest))
            }
            Node::Object(members) => record(members.iter().map(|(key, node)| (key.to_string(), self.infer(node)))),
            _ if self.all_text => Type::Text,
            Node::Text(text) => decimal(text).filter(|_| self.is_exact).unwrap_or(Type::Text),
            Node::Bool(_) => Type::Bool,
            Node::Number(number) if number.parse::<i64>().is_ok() => Type::Int8,
            Node::Number(number) => {
                decimal(number).filter(|_| self.is_exact || is_integer(number)).unwrap_or(Type::Float8)
            }
        }
    }
}

fn decimal(number: &str) -> Option<Type> {
    let (digits, scale) = Scanned::new(number)?.to_parts(None).ok()?;
    Some(Type::numeric(digit_count(digits).max(scale).max(1), scale))
}

/// The fields in the order of their names, each once.
fn record(fields: impl Iterator<Item = (String, Type)>) -> Type {
    let mut merged = BTreeMap::new();
    for (name, ty) in fields {
        let known = merged.remove(&name).unwrap_or(Type::Unknown);
        merged.insert(name, widest(known, ty));
    }
    Type::Struct(merged.into_iter().collect())
}

fn widest(left: Type, right: Type) -> Type {
    let shape = |ty: &Type| match ty {
        Type::Numeric(numeric) => Some((numeric.whole_digits(), numeric.scale)),
        _ => (*ty == Type::Int8).then_some((20, 0)),
    };
    match (left, right) {
        (Type::Unknown, other) | (other, Type::Unknown) => other,
        (left, right) if left == right => left,
        (Type::Array(left), Type::Array(right)) => Type::array(widest(*left, *right)),
        (Type::Struct(left), Type::Struct(right)) => record(left.into_iter().chain(right)),
        (left, right) if left.is_number() && right.is_number() => {
            let digits =
                shape(&left).zip(shape(&right)).map(|(left, right)| (left.0.max(right.0), left.1.max(right.1)));
            let digits = digits.filter(|(whole, scale)| whole + scale <= Numeric::MAX_PRECISION);
            digits.map_or(Type::Float8, |(whole, scale)| Type::numeric(whole + scale, scale))
        }
        _ => Type::Text,
    }
}

/// `None` for a struct without fields, which Spark leaves out together with the arrays around it.
fn ddl(ty: &Type) -> Option<String> {
    Some(match ty {
        Type::Array(element) => format!("ARRAY<{}>", ddl(element)?),
        Type::Struct(fields) => {
            let named = fields.iter().filter(|field| !field.0.is_empty());
            let fields: Vec<_> =
                named.filter_map(|(name, ty)| Some(format!("{}: {}", quoted(name), ddl(ty)?))).collect();
            format!("STRUCT<{}>", Some(fields.join(", ")).filter(|fields| !fields.is_empty())?)
        }
        Type::Numeric(numeric) => format!("DECIMAL({},{})", numeric.precision, numeric.scale),
        Type::Bool | Type::Int8 | Type::Date => ty.to_string().to_uppercase(),
        Type::Int4 => "INT".to_owned(),
        Type::Float8 => "DOUBLE".to_owned(),
        Type::TimestampTz => "TIMESTAMP".to_owned(),
        _ => "STRING".to_owned(),
    })
}

fn quoted(name: &str) -> String {
    let is_word = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_word && !name.starts_with(|first: char| first.is_ascii_digit()) {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('`', "``"))
    }
}

fn of_csv(call: Call) -> Result<Typed> {
    let (text, options) = sample(&call)?;
    if text.is_empty() {
        return Err(Error::invalid_parameter("an empty line has no schema"));
    }
    let mut fields = Vec::new();
    for (position, field) in Layout::new(&options, false)?.split(&text).into_iter().enumerate() {
        fields.push((format!("_c{position}"), field.map_or(Ok(Type::Text), |field| of_field(&field, &options))?));
    }
    Ok(Typed::text(ddl(&Type::Struct(fields)).unwrap_or_default()))
}

fn of_field(text: &str, options: &Options) -> Result<Type> {
    let suits = |ty: &Type| options.read(StringViewArray::from(vec![text]), ty).map(|values| values.is_valid(0));
    let is_day = options.get("dateFormat").is_some() || text.len() == "yyyy-mm-dd".len();
    Ok(match decimal(text) {
        _ if text.parse::<i32>().is_ok() => Type::Int4,
        _ if text.parse::<i64>().is_ok() => Type::Int8,
        Some(whole) if is_integer(text.trim_end_matches('.')) => whole,
        _ if double(text).is_some() => Type::Float8,
        _ if is_day && suits(&Type::Date)? => Type::Date,
        _ if suits(&Type::TimestampTz)? => Type::TimestampTz,
        _ if truth(text).is_some() => Type::Bool,
        _ => Type::Text,
    })
}
