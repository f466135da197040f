//! Picks a function's overload from typed arguments, and casts them to its parameters.
//!
//! The overload that needs the cheapest casts wins. Among equals, the one listed first does.

use lakewire_error::{Error, Result, SqlState};

use crate::cast::{Coercion, can_cast, cast, to_bare_numeric};
use crate::{CatalogType, Context, Dialect, Numeric, Type, Typed};

/// What a function accepts in one position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Param {
    /// Any value, as it is.
    Any,
    Bool,
    /// Any integer, as a `bigint`.
    Int,
    /// Any integer, in its own type.
    Integer,
    Float,
    /// A numeric with its own precision and scale.
    Decimal,
    Text,
    Bytea,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    /// `json` or `jsonb`, in its own type.
    Json,
    Array,
    /// An array that counts from 0, in its own type.
    Vector,
    Map,
    Oid,
    Xid,
    /// Something in the catalog: text for its name, or else its OID.
    Object,
    /// Spark's date: also a timestamp or text.
    Day,
    /// Spark's timestamp, as the session's clock shows it: also a date or text.
    Clock,
    /// Spark's timestamp, as an instant: also a date or text.
    Instant,
}

/// From the best to the worst, so that the sum over the arguments ranks an overload.
#[derive(Clone, Copy)]
enum Fit {
    Exact = 0,
    /// Spark reads a quoted literal or NULL as a double where any number would do.
    Preferred = 1,
    Literal = 2,
    Implicit = 4,
    Loose = 8,
    /// Spark casts whatever could be stored in a column of the parameter's type, and text.
    Forced = 12,
}

impl Param {
    /// The type that a quoted literal takes.
    fn target(self) -> Type {
        match self {
            Self::Any | Self::Text | Self::Map | Self::Object => Type::Text,
            Self::Vector => Type::Catalog(CatalogType::Int2Vector),
            Self::Oid => Type::OID,
            Self::Xid => Type::XID,
            Self::Bool => Type::Bool,
            Self::Int | Self::Integer => Type::Int4,
            Self::Float => Type::Float8,
            Self::Decimal => Type::Numeric(Numeric::BARE),
            Self::Bytea => Type::Bytea,
            Self::Date | Self::Day => Type::Date,
            Self::Time => Type::Time,
            Self::Timestamp | Self::Clock => Type::Timestamp,
            Self::TimestampTz | Self::Instant => Type::TimestampTz,
            Self::Interval => Type::Interval,
            Self::Json => Type::Json,
            Self::Array => Type::array(Type::Text),
        }
    }

    fn fit(self, value: &Typed, cx: &Context) -> Option<Fit> {
        if cx.is_spark() { self.spark_fit(value, cx) } else { self.plain_fit(&value.ty, cx) }
    }

    fn spark_fit(self, value: &Typed, cx: &Context) -> Option<Fit> {
        let ty = &value.ty;
        match (self, ty) {
            (Self::Float, Type::Unknown) => Some(Fit::Preferred),
            (Self::Map, Type::Unknown) => value.is_null().then_some(Fit::Loose),
            (Self::Float, _) if ty.is_text() => Some(Fit::Loose),
            (Self::Text, Type::Bool | Type::Date | Type::Timestamp | Type::TimestampTz) => Some(Fit::Loose),
            (Self::Text, _) if ty.is_number() => Some(Fit::Loose),
            (Self::Text, Type::Bytea | Type::Time | Type::Uuid)
            | (Self::Int, Type::Numeric(_))
            | (Self::Int | Self::Decimal, Type::Float4 | Type::Float8) => Some(Fit::Forced),
            (Self::Bool | Self::Int | Self::Integer | Self::Decimal | Self::Bytea, _) if ty.is_text() => {
                Some(Fit::Forced)
            }
            _ => self.plain_fit(ty, cx),
        }
    }

    fn plain_fit(self, ty: &Type, cx: &Context) -> Option<Fit> {
        let is_dated = matches!(ty, Type::Date | Type::Timestamp | Type::TimestampTz);
        match (self, ty) {
            (Self::Any, _)
            | (Self::Text, Type::Unknown)
            | (Self::Decimal, Type::Numeric(_))
            | (Self::Json, Type::Json | Type::Jsonb)
            | (Self::Array, Type::Array(_))
            | (Self::Map, Type::Map(..)) => Some(Fit::Exact),
            (Self::Vector, _) => ty.counted_from_zero().map(|_| Fit::Exact),
            (Self::Array, Type::Catalog(_)) => ty.counted_from_zero().map(|_| Fit::Implicit),
            (Self::Object, _) => (ty.or_text().is_text() || ty.is_oid() || ty.is_integer()).then_some(Fit::Exact),
            (Self::Xid, _) => (*ty == Type::XID).then_some(Fit::Exact),
            (Self::Map, _) => None,
            (_, Type::Unknown) => Some(Fit::Literal),
            (Self::Int | Self::Integer, _) => ty.is_integer().then_some(Fit::Exact),
            (Self::Decimal, _) => ty.is_integer().then_some(Fit::Implicit),
            (Self::Json | Self::Array, _) => None,
            (Self::Text, _) if ty.is_text() => Some(Fit::Exact),
            _ if *ty == self.target() => Some(Fit::Exact),
            (Self::Day | Self::Clock | Self::Instant, _) if is_dated => Some(Fit::Implicit),
            (Self::Day | Self::Clock | Self::Instant, _) => ty.is_text().then_some(Fit::Loose),
            _ if self == Self::Text || ty.is_text() => None,
            _ => can_cast(ty, &self.target(), Coercion::Implicit, cx).then_some(Fit::Implicit),
        }
    }

    /// Casts a value that fits.
    fn convert(self, value: Typed, cx: &Context) -> Result<Typed> {
        let to = |value, ty: Type| cast(value, &ty, Coercion::Explicit, cx);
        let is_unknown = value.ty == Type::Unknown;
        match self {
            Self::Any | Self::Vector => Ok(value),
            Self::Array if !is_unknown => Ok(value.vector_as_array()),
            Self::Object if !value.ty.or_text().is_text() => to(value, Type::OID),
            Self::Integer if value.ty.is_integer() => Ok(value),
            Self::Json | Self::Map if !is_unknown => Ok(value),
            Self::Map => to(value, Type::Map(Type::Text.into(), Type::Text.into())),
            Self::Decimal if matches!(value.ty, Type::Numeric(_)) => Ok(value),
            Self::Decimal => to_bare_numeric(value, cx),
            Self::Int if is_unknown && !cx.is_spark() => to(to(value, Type::Int4)?, Type::Int8),
            Self::Int => to(value, Type::Int8),
            // The text may name a zone of its own.
            Self::Clock if is_unknown || value.ty.is_text() => to(to(value, Type::TimestampTz)?, Type::Timestamp),
            _ => to(value, self.target()),
        }
    }

    /// Its type in `pg_proc`.
    pub fn oid(self) -> u32 {
        match self {
            Self::Any | Self::Map => crate::signature::ANY,
            Self::Array => crate::signature::ANY_ARRAY,
            Self::Object => Type::OID.oid(),
            other => other.target().oid(),
        }
    }

    /// A type that fits. `generic` stands in where any would.
    pub(crate) fn sample(self, generic: &Type) -> Type {
        match self {
            Self::Any => generic.clone(),
            Self::Array => Type::array(generic.clone()),
            other => other.target(),
        }
    }

    /// Casts a value, or gives `None` if it does not fit.
    pub fn accept(self, value: Typed, cx: &Context) -> Result<Option<Typed>> {
        self.fit(&value, cx).map(|_| self.convert(value, cx)).transpose()
    }
}

/// A call whose arguments have the types of the overload's parameters.
#[derive(Clone)]
pub struct Call {
    pub name: &'static str,
    pub args: Vec<Typed>,
    pub cx: Context,
}

impl Call {
    pub fn new(name: &'static str, args: Vec<Typed>, cx: &Context) -> Self {
        Self { name, args, cx: *cx }
    }

    pub fn ty(&self, position: usize) -> Type {
        self.args[position].ty.clone()
    }

    pub fn arg(&self, position: usize) -> Typed {
        self.args[position].clone()
    }

    /// For arguments that pass the signature and still do not suit the function.
    pub fn undefined(&self) -> Error {
        undefined(self.name, &self.args)
    }

    /// Types the arguments that nothing else has typed.
    pub fn unknown_as_text(mut self) -> Result<Self> {
        for arg in self.args.iter_mut().filter(|arg| arg.ty == Type::Unknown) {
            *arg = cast(arg.clone(), &Type::Text, Coercion::Implicit, &self.cx)?;
        }
        Ok(self)
    }
}

/// One signature of a function, and how a call of it becomes an expression.
pub struct Overload {
    names: &'static str,
    params: &'static [Param],
    required: usize,
    is_variadic: bool,
    dialect: Option<Dialect>,
    build: fn(Call) -> Result<Typed>,
}

/// `names` are separated by blanks.
pub const fn function(names: &'static str, params: &'static [Param], build: fn(Call) -> Result<Typed>) -> Overload {
    Overload { names, params, required: params.len(), is_variadic: false, dialect: None, build }
}

impl Overload {
    /// The last `count` parameters may be left out.
    pub const fn optional(mut self, count: usize) -> Self {
        self.required -= count;
        self
    }

    /// The last parameter may repeat.
    pub const fn variadic(mut self) -> Self {
        self.is_variadic = true;
        self
    }

    pub const fn postgres_only(mut self) -> Self {
        self.dialect = Some(Dialect::Postgres);
        self
    }

    pub const fn spark_only(mut self) -> Self {
        self.dialect = Some(Dialect::Spark);
        self
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.names.split(' ')
    }

    /// Its parameters, how many of them are optional, and whether the last repeats. None in another dialect.
    pub fn shape(&self, cx: &Context) -> Option<(&'static [Param], usize, bool)> {
        let is_offered = self.dialect.is_none_or(|dialect| dialect == cx.dialect);
        is_offered.then_some((self.params, self.params.len() - self.required, self.is_variadic))
    }

    fn params(&self) -> impl Iterator<Item = Param> {
        self.params.iter().chain(self.params.last().into_iter().cycle()).copied()
    }

    fn cost(&self, args: &[Typed], cx: &Context) -> Option<usize> {
        let has_arity = args.len() >= self.required && (self.is_variadic || args.len() <= self.params.len());
        if !has_arity || self.dialect.is_some_and(|dialect| dialect != cx.dialect) {
            return None;
        }
        self.params().zip(args).map(|(param, arg)| param.fit(arg, cx).map(|fit| fit as usize)).sum()
    }
}

pub fn resolve(name: &'static str, overloads: &[&Overload], args: Vec<Typed>, cx: &Context) -> Result<Typed> {
    let fitting = overloads.iter().filter_map(|overload| Some((overload.cost(&args, cx)?, overload)));
    let Some((_, overload)) = fitting.min_by_key(|(cost, _)| *cost) else {
        return Err(undefined(name, &args));
    };
    let args = overload.params().zip(args).map(|(param, arg)| param.convert(arg, cx)).collect::<Result<_>>()?;
    (overload.build)(Call::new(name, args, cx))
}

/// Like [`resolve`], among signatures that are given as parameters and the number of optional ones.
/// Gives the index of the best, and its call.
pub fn choose(
    name: &'static str,
    signatures: impl Iterator<Item = (&'static [Param], usize)>,
    args: &[Typed],
    cx: &Context,
) -> Result<Option<(usize, Call)>> {
    let overloads =
        signatures.map(|(params, optional)| function(name, params, |call| Err(call.undefined())).optional(optional));
    let fitting =
        overloads.enumerate().filter_map(|(index, overload)| Some((overload.cost(args, cx)?, index, overload)));
    let Some((_, index, overload)) = fitting.min_by_key(|(cost, ..)| *cost) else { return Ok(None) };
    let args = overload.params().zip(args).map(|(param, arg)| param.convert(arg.clone(), cx)).collect::<Result<_>>()?;
    Ok(Some((index, Call::new(name, args, cx))))
}

pub fn undefined(name: &str, args: &[Typed]) -> Error {
    let types: Vec<_> = args.iter().map(|arg| arg.ty.base_name()).collect();
    Error::new(SqlState::UNDEFINED_FUNCTION, format!("function {name}({}) does not exist", types.join(", ")))
        .with_hint("Check the function's name, and cast its arguments if their types differ from what it takes.")
}
