use datafusion::logical_expr::{Expr, lit};
use datafusion::scalar::ScalarValue;

use crate::Type;

/// An expression and its SQL type.
///
/// An expression of type `Unknown` is always a text literal (maybe NULL) or a placeholder.
#[derive(Clone, Debug, PartialEq)]
pub struct Typed {
    pub expr: Expr,
    pub ty: Type,
}

impl Typed {
    pub fn new(expr: Expr, ty: Type) -> Self {
        Self { expr, ty }
    }

    /// `value` must have the Arrow type of `ty`.
    pub fn constant(value: ScalarValue, ty: Type) -> Self {
        Self::new(lit(value), ty)
    }

    pub fn null(ty: Type) -> Self {
        Self::constant(ScalarValue::try_new_null(&ty.arrow()).unwrap_or(ScalarValue::Null), ty)
    }

    /// A quoted literal.
    pub fn unknown(text: impl Into<String>) -> Self {
        Self::constant(ScalarValue::Utf8View(Some(text.into())), Type::Unknown)
    }

    pub fn text(text: impl Into<String>) -> Self {
        Self::new(Self::unknown(text).expr, Type::Text)
    }

    pub fn boolean(expr: Expr) -> Self {
        Self::new(expr, Type::Bool)
    }

    pub fn int4(value: i32) -> Self {
        Self::new(lit(value), Type::Int4)
    }

    pub fn int8(value: i64) -> Self {
        Self::new(lit(value), Type::Int8)
    }

    pub fn as_constant(&self) -> Option<&ScalarValue> {
        self.expr.as_literal()
    }

    pub fn as_text(&self) -> Option<&str> {
        self.as_constant()?.try_as_str()?
    }

    pub fn as_integer(&self) -> Option<i64> {
        match *self.as_constant()? {
            ScalarValue::Int8(value) => value.map(i64::from),
            ScalarValue::Int16(value) => value.map(i64::from),
            ScalarValue::Int32(value) => value.map(i64::from),
            ScalarValue::Int64(value) => value,
            _ => None,
        }
    }

    pub fn is_null(&self) -> bool {
        self.as_constant().is_some_and(ScalarValue::is_null)
    }
}
