//! What `pg_proc` says of the built-in functions. A result's type is found by binding a call of the function.

use datafusion::logical_expr::lit;
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;

use crate::overload::{Overload, Param};
use crate::{Context, Numeric, Type, Typed, aggregate, scalar};

pub(crate) const ANY: u32 = 2276;
pub(crate) const ANY_ARRAY: u32 = 2277;
const ANY_ELEMENT: u32 = 2283;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    pub name: &'static str,
    /// `prokind`: `f` for a function, `a` for an aggregate, `w` for a window function.
    pub kind: char,
    /// The OIDs of their types.
    pub arguments: Vec<u32>,
    /// How many of the last arguments may be left out.
    pub optional: usize,
    pub is_variadic: bool,
    pub returns: u32,
    pub returns_set: bool,
}

pub fn signatures() -> Vec<Signature> {
    let mut all = Vec::new();
    for (name, overload, returns_set) in scalar::overloads() {
        all.extend(of_overload(name, overload, returns_set));
    }
    let nothing = || Ok(lit(ScalarValue::Null));
    for name in aggregate::names() {
        all.extend(by_trial(name, 'a', |args| aggregate::call(name, args, &|_, _| nothing(), &Context::PLAIN)));
    }
    for name in aggregate::window_names() {
        all.extend(by_trial(name, 'w', |args| aggregate::window(name, args, &|_, _| nothing(), &Context::PLAIN)));
    }
    let mut seen = std::collections::HashSet::new();
    all.retain(|signature| seen.insert((signature.name, signature.arguments.clone())));
    all
}

fn of_overload(name: &'static str, overload: &Overload, returns_set: bool) -> Option<Signature> {
    let (params, optional, is_variadic) = overload.shape(&Context::PLAIN)?;
    let result_with = |generic: Type| {
        let args = params.iter().map(|param| Typed::null(param.sample(&generic))).collect();
        match crate::overload::resolve(name, &[overload], args, &Context::PLAIN).ok()?.ty {
            Type::Array(element) if returns_set => Some(*element),
            other => Some(other),
        }
    };
    let returns = match (result_with(Type::Text), result_with(Type::Int4)) {
        (Some(first), Some(second)) if first != second => {
            if matches!(first, Type::Array(_)) {
                ANY_ARRAY
            } else {
                ANY_ELEMENT
            }
        }
        (first, second) => first.or(second).map_or(ANY_ELEMENT, |ty| ty.oid()),
    };
    let arguments = params.iter().map(|param| Param::oid(*param)).collect();
    Some(Signature { name, kind: 'f', arguments, optional, is_variadic, returns, returns_set })
}

/// Aggregates check their own arguments, so each is offered none, one and two of the common types.
fn by_trial(name: &'static str, kind: char, bind: impl Fn(Vec<Typed>) -> Result<Typed>) -> Vec<Signature> {
    let types = [
        Type::Int4,
        Type::Int8,
        Type::Numeric(Numeric::BARE),
        Type::Float8,
        Type::Text,
        Type::Bool,
        Type::Date,
        Type::Timestamp,
        Type::TimestampTz,
        Type::Interval,
    ];
    let lists = types.iter().flat_map(|ty| [vec![ty], vec![ty, ty]]).chain([Vec::new()]);
    let accepted = lists.filter_map(|list| {
        let returns = bind(list.iter().map(|ty| Typed::null((*ty).clone())).collect()).ok()?.ty.oid();
        let arguments = list.into_iter().map(Type::oid).collect();
        Some(Signature { name, kind, arguments, optional: 0, is_variadic: false, returns, returns_set: false })
    });
    accepted.collect()
}
