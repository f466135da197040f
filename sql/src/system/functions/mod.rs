//! The functions that need the session or the catalog, and so cannot be in the crate of the others.

mod definition;
mod environment;
mod identify;
mod lookup;
mod privilege;
mod property;
pub(crate) mod reg;
mod type_name;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use lakewire_catalog::access::Access;
use lakewire_error::{Error, Result};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::define::{Call, Param, choose};
use lakewire_functions::{Context, Signature, Type, Typed};

use super::model::{Catalog, Depth};
use crate::environment::Environment;

const RECORD: &str = "record";
const RECORD_OID: u32 = 2249;

/// Makes the expression of a call. It is given the type that the function returns.
#[derive(Clone, Copy)]
pub(crate) enum Build {
    Session(fn(&Environment, Call, Type) -> Result<Typed>),
    /// It checks privileges. The administrator's call reads nothing, and so gets only the built-in roles.
    Guarded(fn(&Environment, Arc<Access>, Call, Type) -> Result<Typed>),
    Catalog(Depth, fn(Arc<Catalog>, Call, Type) -> Result<Typed>),
}

pub(crate) struct Function {
    names: &'static str,
    params: &'static [Param],
    optional: usize,
    /// The name in `pg_type`.
    returns: &'static str,
    /// It gives an array, which stands for its elements.
    returns_set: bool,
    pub has_effects: bool,
    pub build: Build,
}

/// `names` are separated by blanks.
pub(crate) const fn of_session(
    names: &'static str,
    params: &'static [Param],
    returns: &'static str,
    build: fn(&Environment, Call, Type) -> Result<Typed>,
) -> Function {
    Function::new(names, params, returns, Build::Session(build))
}

pub(crate) const fn guarded(
    names: &'static str,
    params: &'static [Param],
    returns: &'static str,
    build: fn(&Environment, Arc<Access>, Call, Type) -> Result<Typed>,
) -> Function {
    Function::new(names, params, returns, Build::Guarded(build))
}

const fn of_names(
    names: &'static str,
    params: &'static [Param],
    returns: &'static str,
    build: fn(Arc<Catalog>, Call, Type) -> Result<Typed>,
) -> Function {
    Function::new(names, params, returns, Build::Catalog(Depth::Names, build))
}

const fn of_tables(
    names: &'static str,
    params: &'static [Param],
    returns: &'static str,
    build: fn(Arc<Catalog>, Call, Type) -> Result<Typed>,
) -> Function {
    Function::new(names, params, returns, Build::Catalog(Depth::Tables, build))
}

impl Function {
    const fn new(names: &'static str, params: &'static [Param], returns: &'static str, build: Build) -> Self {
        Self { names, params, optional: 0, returns, returns_set: false, has_effects: false, build }
    }

    /// The last `count` parameters may be left out.
    pub(crate) const fn optional(mut self, count: usize) -> Self {
        self.optional = count;
        self
    }

    pub(crate) const fn with_effects(mut self) -> Self {
        self.has_effects = true;
        self
    }

    const fn set(mut self) -> Self {
        self.returns_set = true;
        self
    }

    /// A function of records knows their columns itself.
    pub(crate) fn returns(&self) -> Result<Type> {
        let ty = if self.returns == RECORD { Some(Type::Unknown) } else { Type::named(self.returns) };
        ty.ok_or_else(|| Error::internal(format!("there is no type {}", self.returns)))
    }
}

fn record<const N: usize>(fields: [(&str, Type); N]) -> Type {
    Type::Struct(fields.map(|(name, ty)| (name.to_owned(), ty)).into())
}

/// A function gives its records as JSON, which spares it building their columns.
fn from_json(text: Typed, ty: &Type, cx: &Context) -> Result<Typed> {
    cast(text, ty, Coercion::Explicit, cx)
}

/// Whether its result is spread over columns in a FROM clause.
pub(crate) fn returns_records(name: &str) -> bool {
    BY_NAME.get(name).is_some_and(|functions| functions[0].returns == RECORD)
}

static BY_NAME: LazyLock<BTreeMap<&str, Vec<&Function>>> = LazyLock::new(|| {
    let families = [
        crate::session::functions::FUNCTIONS,
        definition::FUNCTIONS,
        environment::FUNCTIONS,
        identify::FUNCTIONS,
        privilege::FUNCTIONS,
        property::FUNCTIONS,
        reg::FUNCTIONS,
        type_name::FUNCTIONS,
    ];
    let mut table = BTreeMap::<_, Vec<_>>::new();
    for function in families.into_iter().flatten() {
        function.names.split(' ').for_each(|name| table.entry(name).or_default().push(function));
    }
    table
});

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    BY_NAME.keys().copied()
}

pub(crate) fn exists(name: &str) -> bool {
    BY_NAME.contains_key(name)
}

pub(crate) fn is_set_returning(name: &str) -> bool {
    BY_NAME.get(name).is_some_and(|functions| functions[0].returns_set)
}

/// The function of this name that takes these arguments, and its call.
pub(crate) fn resolve(name: &str, args: &[Typed], cx: &Context) -> Result<Option<(&'static Function, Call)>> {
    let Some((name, functions)) = BY_NAME.get_key_value(name) else { return Ok(None) };
    let chosen = choose(name, functions.iter().map(|function| (function.params, function.optional)), args, cx)?;
    Ok(chosen.map(|(index, call)| (functions[index], call)))
}

/// Of all functions, the built-in ones too.
pub(crate) fn signatures() -> Vec<Signature> {
    let own = BY_NAME.iter().flat_map(|(name, functions)| {
        functions.iter().map(|function| Signature {
            name,
            kind: 'f',
            arguments: function.params.iter().map(|param| param.oid()).collect(),
            optional: function.optional,
            is_variadic: false,
            returns: Type::named(function.returns).map_or(RECORD_OID, |ty| ty.oid()),
            returns_set: function.returns_set,
        })
    });
    lakewire_functions::signatures().into_iter().chain(own).collect()
}
