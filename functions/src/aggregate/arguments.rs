//! The arguments of one call, and the errors that describe it.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Float64Type;
use datafusion::logical_expr::Expr;
use lakewire_error::{Error, Result, SqlState};

use crate::cast::{Coercion, can_cast, cast};
use crate::scalar::evaluate::constant;
use crate::{Context, Type, Typed};

pub(super) struct Arguments<'a> {
    pub name: &'a str,
    pub cx: &'a Context,
    values: Vec<Typed>,
}

impl<'a> Arguments<'a> {
    pub fn new(name: &'a str, values: Vec<Typed>, cx: &'a Context) -> Self {
        Self { name, cx, values }
    }

    pub fn all(&self) -> &[Typed] {
        &self.values
    }

    pub fn exactly<const N: usize>(&self) -> Result<&[Typed; N]> {
        <&[Typed; N]>::try_from(self.all()).map_err(|_| self.undefined())
    }

    /// The value as `to`. If that takes more than an implicit cast, there is no such function.
    pub fn implicit(&self, value: &Typed, to: &Type) -> Result<Expr> {
        if !can_cast(&value.ty, to, Coercion::Implicit, self.cx) {
            return Err(self.undefined());
        }
        Ok(cast(value.clone(), to, Coercion::Implicit, self.cx)?.expr)
    }

    /// The value as it is, or as text if it has no type yet.
    pub fn known(&self, value: &Typed) -> Result<Typed> {
        match value.ty {
            Type::Unknown => self.convert(value.clone(), &Type::Text),
            _ => Ok(value.clone()),
        }
    }

    /// The value, which must be of a type that has an order.
    pub fn sortable(&self, value: &Typed) -> Result<Typed> {
        match value.ty {
            Type::Json | Type::Jsonb | Type::Map(..) => Err(self.undefined()),
            _ => self.known(value),
        }
    }

    pub fn convert(&self, value: Typed, to: &Type) -> Result<Typed> {
        cast(value, to, Coercion::Explicit, self.cx)
    }

    pub fn flag(&self, value: &Typed) -> Result<bool> {
        let what = format!("the last argument of {}", self.name);
        let flags = constant(&Typed::boolean(self.implicit(value, &Type::Bool)?), &what)?;
        let flag = flags.as_boolean().iter().flatten().next();
        flag.ok_or_else(|| Error::invalid_parameter(format!("{what} must be true or false")))
    }

    /// A constant, which the error calls `role`.
    pub fn number(&self, value: &Typed, role: &str) -> Result<f64> {
        let what = format!("the {role} of {}", self.name);
        let numbers = constant(&Typed::new(self.implicit(value, &Type::Float8)?, Type::Float8), &what)?;
        let number = numbers.as_primitive::<Float64Type>().iter().flatten().next();
        number.ok_or_else(|| Error::invalid_parameter(format!("{what} must not be null")))
    }

    pub fn undefined(&self) -> Error {
        let types: Vec<_> = self.values.iter().map(|value| value.ty.base_name()).collect();
        Error::new(SqlState::UNDEFINED_FUNCTION, format!("function {}({}) does not exist", self.name, types.join(", ")))
            .with_hint("Check the number of arguments, or cast them to the types that the function takes.")
    }

    pub fn needs_within_group(&self) -> Error {
        let message = format!("WITHIN GROUP is required for ordered-set aggregate {}", self.name);
        Error::new(SqlState::WRONG_OBJECT_TYPE, message)
    }
}
