//! Prefix and infix operators. Comparisons and patterns are handed on to `predicate`.

use datafusion::logical_expr::Expr;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::operator::{self, Binary, Unary};
use lakewire_functions::scalar::{self, Pattern};
use lakewire_functions::{Dialect, Typed};
use sqlparser::ast::{self, BinaryOperator, DataType, UnaryOperator};

use super::super::scope::Scope;
use super::super::{Binder, plan};
use super::predicate;
use crate::parse::{declared_type, parse_expression};

/// The operator in `OPERATOR(pg_catalog.~)`.
fn qualified_operator(parts: &[String]) -> Result<BinaryOperator> {
    let symbol = match parts {
        [symbol] => Some(symbol),
        [schema, symbol] if schema.trim_matches('"').eq_ignore_ascii_case("pg_catalog") => Some(symbol),
        _ => None,
    };
    match symbol.map(|symbol| parse_expression(&format!("x {symbol} y"), Dialect::Postgres)) {
        Some(Ok(ast::Expr::BinaryOp { op, .. })) => Ok(op),
        _ => Err(Error::new(SqlState::UNDEFINED_FUNCTION, format!("operator does not exist: {}", parts.join(".")))),
    }
}

impl Binder<'_> {
    pub(super) fn unary(&mut self, scope: &Scope, op: UnaryOperator, operand: &ast::Expr) -> Result<Typed> {
        let op = match (op, operand) {
            (
                UnaryOperator::Minus,
                ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, long), .. }),
            ) => {
                return self.literal(&ast::Value::Number(format!("-{digits}"), *long));
            }
            // `-128Y` is one literal.
            (
                UnaryOperator::Minus,
                ast::Expr::Cast { expr, data_type: ty @ (DataType::TinyInt(_) | DataType::SmallInt(_)), .. },
            ) if self.cx.is_spark()
                && matches!(&**expr, ast::Expr::Value(value) if matches!(value.value, ast::Value::Number(..))) =>
            {
                let negated = self.unary(scope, op, expr)?;
                return self.cast_explicitly(negated, &declared_type(ty, self.cx.dialect)?.ty);
            }
            (UnaryOperator::Not | UnaryOperator::BangNot, _) => {
                return Ok(Typed::boolean(!self.truth(scope, operand, "NOT")?));
            }
            (UnaryOperator::PGAbs, _) => return self.call_with(scope, "abs", [operand]),
            (UnaryOperator::PGSquareRoot, _) => return self.call_with(scope, "sqrt", [operand]),
            (UnaryOperator::PGCubeRoot, _) => return self.call_with(scope, "cbrt", [operand]),
            (UnaryOperator::Minus, _) => Unary::Minus,
            (UnaryOperator::Plus, _) => Unary::Plus,
            (UnaryOperator::BitwiseNot, _) => Unary::BitNot,
            (other, _) => return Err(Error::unsupported(format!("the operator {other}"))),
        };
        operator::unary(op, self.expr(scope, operand)?, &self.cx)
    }

    /// A chain of `AND` or of `OR`. Tools generate long ones, so it is walked with a loop.
    pub(super) fn connective(
        &mut self,
        scope: &Scope,
        mut chain: &ast::Expr,
        connective: &BinaryOperator,
    ) -> Result<Typed> {
        let mut operands = Vec::new();
        while let ast::Expr::BinaryOp { left, op, right } = chain
            && op == connective
        {
            operands.push(&**right);
            chain = left;
        }
        let name = connective.to_string();
        let operands =
            [chain].into_iter().chain(operands.into_iter().rev()).map(|operand| self.truth(scope, operand, &name));
        let combined = plan::balanced(
            operands.collect::<Result<_>>()?,
            if *connective == BinaryOperator::And { Expr::and } else { Expr::or },
        );
        combined.map(Typed::boolean).ok_or_else(|| Error::internal("a connective has no operands"))
    }

    pub(super) fn binary(
        &mut self,
        scope: &Scope,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Typed> {
        use BinaryOperator as B;
        if let B::PGCustomBinaryOperator(parts) = op {
            return self.binary(scope, left, &qualified_operator(parts)?, right);
        }
        if let Some(op) = predicate::comparison(op) {
            return self.compare(scope, left, op, right).map(Typed::boolean);
        }
        let mut call = |name: &str| self.call_with(scope, name, [left, right]);
        let op = match op {
            B::Plus => Binary::Add,
            B::Minus => Binary::Subtract,
            B::Multiply => Binary::Multiply,
            B::Divide => Binary::Divide,
            B::MyIntegerDivide => Binary::IntegerDivide,
            B::Modulo => Binary::Modulo,
            B::StringConcat => Binary::Concat,
            B::BitwiseAnd => Binary::BitAnd,
            B::BitwiseOr => Binary::BitOr,
            B::PGBitwiseXor => Binary::BitXor,
            B::PGBitwiseShiftLeft => Binary::ShiftLeft,
            B::PGBitwiseShiftRight => Binary::ShiftRight,
            B::Custom(symbol) if symbol == ">>>" => return call("shiftrightunsigned"),
            B::PGStartsWith => return call("starts_with"),
            B::Arrow => return call("json_get"),
            B::LongArrow => return call("json_get_text"),
            B::HashArrow => return call("json_get_path"),
            B::HashLongArrow => return call("json_get_path_text"),
            B::AtArrow => return call("contains_all"),
            B::PGOverlap => return call("overlaps_any"),
            B::Question => return call("jsonb_exists"),
            B::Overlaps => return self.overlaps(scope, left, right).map(Typed::boolean),
            B::QuestionPipe => return call("jsonb_exists_any"),
            B::QuestionAnd => return call("jsonb_exists_all"),
            B::HashMinus => return call("jsonb_delete_path"),
            B::ArrowAt => return self.call_with(scope, "contains_all", [right, left]),
            B::PGExp if self.cx.is_spark() => Binary::BitXor,
            B::PGExp => Binary::Power,
            other => {
                let (kind, negated) = match other {
                    B::PGRegexMatch | B::PGRegexNotMatch => (Pattern::Regex, *other == B::PGRegexNotMatch),
                    B::PGRegexIMatch | B::PGRegexNotIMatch => (Pattern::IRegex, *other == B::PGRegexNotIMatch),
                    B::PGLikeMatch | B::PGNotLikeMatch => (Pattern::Like, *other == B::PGNotLikeMatch),
                    B::PGILikeMatch | B::PGNotILikeMatch => (Pattern::ILike, *other == B::PGNotILikeMatch),
                    _ => return Err(Error::unsupported(format!("the operator {other}"))),
                };
                return self.matches(scope, kind, negated, [left, right], None).map(Typed::boolean);
            }
        };
        let (left, mut right) = (self.expr(scope, left)?, self.expr(scope, right)?);
        if self.is_lenient()
            && matches!(op, Binary::Divide | Binary::IntegerDivide | Binary::Modulo)
            && right.ty.is_number()
        {
            right = scalar::call("nullif", vec![right, Typed::int4(0)], &self.cx)?;
        }
        // T-SQL joins text with `+`.
        let is_text =
            left.ty.or_text().is_text() && right.ty.or_text().is_text() && (left.ty.is_text() || right.ty.is_text());
        operator::binary(
            if op == Binary::Add && is_text && !self.cx.is_spark() { Binary::Concat } else { op },
            left,
            right,
            &self.cx,
        )
    }
}
