//! Operators: picks the meaning from the operands' types, and casts the operands to suit.

mod compare;
mod concat;
mod datetime;
mod exact;
mod forgiving;
mod number;
mod pairwise;
mod power;

use datafusion::logical_expr::{Expr, Operator, binary_expr};
use lakewire_error::{Error, Result, SqlState};
use serde::{Deserialize, Serialize};

pub use compare::{comparable, group_key, is_sort_key, sort_key};
pub(crate) use forgiving::forgiving;

use crate::cast::{Coercion, cast, spark_reading, to_bare_numeric, unconstrained};
use crate::portable::{Step, noting};
use crate::scalar::jsonb_minus;
use crate::{Context, Type, Typed};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// Spark's `DIV`.
    IntegerDivide,
    Modulo,
    Power,
    Concat,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Distinct,
    NotDistinct,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Unary {
    Plus,
    Minus,
    BitNot,
}

impl Binary {
    fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::IntegerDivide => "div",
            Self::Modulo => "%",
            Self::Power => "^",
            Self::Concat => "||",
            Self::Equal | Self::Distinct | Self::NotDistinct => "=",
            Self::NotEqual => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
            Self::BitAnd => "&",
            Self::BitOr => "|",
            Self::BitXor => "#",
            Self::ShiftLeft => "<<",
            Self::ShiftRight => ">>",
        }
    }

    fn comparison(self) -> Option<Operator> {
        Some(match self {
            Self::Equal => Operator::Eq,
            Self::NotEqual => Operator::NotEq,
            Self::Less => Operator::Lt,
            Self::LessOrEqual => Operator::LtEq,
            Self::Greater => Operator::Gt,
            Self::GreaterOrEqual => Operator::GtEq,
            Self::Distinct => Operator::IsDistinctFrom,
            Self::NotDistinct => Operator::IsNotDistinctFrom,
            _ => return None,
        })
    }

    fn undefined(self, left: &Type, right: &Type) -> Error {
        undefined(&format!("{} {} {}", left.base_name(), self.symbol(), right.base_name()))
    }
}

fn undefined(signature: &str) -> Error {
    Error::new(SqlState::UNDEFINED_FUNCTION, format!("operator does not exist: {signature}"))
        .with_hint("No operator takes these types. Add a cast to one that does.")
}

pub fn binary(op: Binary, left: Typed, right: Typed, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::Binary(op), [&left, &right], cx);
    if let Some(native) = op.comparison() {
        let operands = compare::operands(op, vec![left, right], cx)?;
        let [left, right] =
            <[Expr; 2]>::try_from(operands).map_err(|_| Error::internal("a comparison lost an operand"))?;
        return Ok(Typed::boolean(binary_expr(left, native, right)));
    }
    if op == Binary::Concat {
        return concat::concat(left, right, cx);
    }
    let written = (left.ty.clone(), right.ty.clone());
    if op == Binary::Subtract && left.ty == Type::Jsonb {
        return jsonb_minus(left, right, cx)?.ok_or_else(|| op.undefined(&written.0, &written.1));
    }
    if written == (Type::Unknown, Type::Unknown) && !cx.is_spark() && op != Binary::Power {
        let message = format!("operator is not unique: unknown {} unknown", op.symbol());
        return Err(Error::new(SqlState::AMBIGUOUS_FUNCTION, message).with_hint("Add a cast to one of the operands."));
    }
    // Spark needs a number to tell how to read text.
    if is_spark_text(&left, cx) && is_spark_text(&right, cx) {
        return Err(op.undefined(&Type::Text, &Type::Text));
    }
    let has_text = is_spark_text(&left, cx) || is_spark_text(&right, cx);
    let (left, right) = (settle(op, left, &written.1, cx)?, settle(op, right, &written.0, cx)?);
    let result = if left.ty.is_number() && right.ty.is_number() {
        number::binary(op, left, right, cx)?
    } else {
        datetime::binary(op, left, right, cx)?
    };
    let result = result.ok_or_else(|| op.undefined(&written.0, &written.1))?;
    // Spark moves text by an interval and gives text again.
    let moved_text = has_text && result.ty == Type::TimestampTz && [written.0, written.1].contains(&Type::Interval);
    if moved_text { cast(result, &Type::Text, Coercion::Explicit, cx) } else { Ok(result) }
}

pub fn unary(op: Unary, value: Typed, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::Unary(op), [&value], cx);
    let value = settle(Binary::Multiply, value, &Type::Unknown, cx)?;
    match op {
        Unary::Plus if value.ty.is_number() || value.ty == Type::Interval => Ok(value),
        Unary::Minus if value.ty.is_number() => number::negate(value, cx),
        Unary::Minus if value.ty == Type::Interval => datetime::negate(value, cx),
        Unary::BitNot if value.ty.is_integer() => {
            let all_ones = cast(Typed::int4(-1), &value.ty, Coercion::Assignment, cx)?;
            binary(Binary::BitXor, value, all_ones, cx)
        }
        Unary::Plus => Err(undefined(&format!("+ {}", value.ty.base_name()))),
        Unary::Minus => Err(undefined(&format!("- {}", value.ty.base_name()))),
        Unary::BitNot => Err(undefined(&format!("~ {}", value.ty.base_name()))),
    }
}

fn is_spark_text(value: &Typed, cx: &Context) -> bool {
    cx.is_spark() && (value.ty.is_text() || (value.ty == Type::Unknown && value.as_text().is_some()))
}

/// Types an operand of arithmetic that is unknown, or is text in Spark, from the other operand.
fn settle(op: Binary, value: Typed, other: &Type, cx: &Context) -> Result<Typed> {
    let spark_text = is_spark_text(&value, cx);
    if value.ty != Type::Unknown && !spark_text {
        return Ok(value);
    }
    let to = match (op, other) {
        (Binary::Multiply | Binary::Divide, Type::Interval) | (_, Type::Unknown) => Type::Float8,
        (_, Type::Interval) if spark_text => Type::TimestampTz,
        _ if spark_text && other.is_number() => spark_reading(other).unwrap_or(Type::Float8),
        (_, Type::Numeric(_)) if cx.is_spark() && value.is_null() => other.clone(),
        _ if cx.is_spark() && other.is_text() => Type::Float8,
        (_, Type::Numeric(_)) => return to_bare_numeric(value, cx),
        (Binary::Power, _) => Type::Float8,
        (Binary::Add, Type::Date) => Type::Int4,
        (Binary::Add, Type::Time | Type::Timestamp | Type::TimestampTz) => Type::Interval,
        _ => unconstrained(other),
    };
    cast(value, &to, Coercion::Implicit, cx)
}
