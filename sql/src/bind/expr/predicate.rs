//! Comparisons and the other tests, also over rows.

use datafusion::logical_expr::{Expr, Operator, lit};
use lakewire_error::{Error, Result};
use lakewire_functions::cast::{self, Coercion};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::scalar::{self, Pattern};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{self, BinaryOperator, ValueWithSpan};

use super::super::scope::Scope;
use super::super::{Binder, plan, subquery};
use super::{function_name, positional};

pub(super) fn comparison(op: &BinaryOperator) -> Option<Binary> {
    Some(match op {
        BinaryOperator::Eq => Binary::Equal,
        BinaryOperator::NotEq => Binary::NotEqual,
        BinaryOperator::Lt => Binary::Less,
        BinaryOperator::LtEq => Binary::LessOrEqual,
        BinaryOperator::Gt => Binary::Greater,
        BinaryOperator::GtEq => Binary::GreaterOrEqual,
        BinaryOperator::Spaceship => Binary::NotDistinct,
        _ => return None,
    })
}

pub(super) fn native(op: Binary) -> Operator {
    match op {
        Binary::NotEqual => Operator::NotEq,
        Binary::Less => Operator::Lt,
        Binary::LessOrEqual => Operator::LtEq,
        Binary::Greater => Operator::Gt,
        Binary::GreaterOrEqual => Operator::GtEq,
        _ => Operator::Eq,
    }
}

pub(super) fn negate(expr: Expr, negated: bool) -> Expr {
    match expr {
        _ if !negated => expr,
        Expr::Not(inner) => *inner,
        other => !other,
    }
}

/// The values of `(a, b)` or `ROW(a, b)`, or else the one value.
pub(in crate::bind) fn members(expr: &ast::Expr) -> Result<Vec<&ast::Expr>> {
    Ok(match expr {
        ast::Expr::Tuple(members) => members.iter().collect(),
        ast::Expr::Function(ast::Function { name, args: ast::FunctionArguments::List(list), .. })
            if function_name(name).is_ok_and(|(name, _)| name == "row") =>
        {
            positional(&list.args)?
        }
        single => vec![single],
    })
}

type Connective = fn(Expr, Expr) -> Expr;

/// The patterns after `LIKE`, `LIKE ANY` or `LIKE ALL`, and what joins their tests.
fn patterns(pattern: &ast::Expr, any: bool) -> Result<(Vec<&ast::Expr>, Connective)> {
    let (listed, combine): (_, Connective) = match pattern {
        ast::Expr::Function(ast::Function { name, args: ast::FunctionArguments::List(list), .. })
            if function_name(name).is_ok_and(|(name, _)| name == "all") =>
        {
            (positional(&list.args)?, Expr::and)
        }
        ast::Expr::Function(ast::Function { name, args: ast::FunctionArguments::List(list), .. })
            if function_name(name).is_ok_and(|(name, _)| name == "some") =>
        {
            (positional(&list.args)?, Expr::or)
        }
        ast::Expr::Nested(only) if any => (vec![&**only], Expr::or),
        _ if any => (members(pattern)?, Expr::or),
        _ => return Ok((vec![pattern], Expr::and)),
    };
    match listed.as_slice() {
        [ast::Expr::Array(array)] if !array.elem.is_empty() => Ok((array.elem.iter().collect(), combine)),
        [ast::Expr::Value(only)] if !only.to_string().contains('{') => Ok((listed, combine)),
        [_] => Err(Error::unsupported("LIKE ANY or LIKE ALL over anything but ARRAY[...] or a list")),
        _ => Ok((listed, combine)),
    }
}

fn combined(tests: Vec<Expr>, combine: Connective) -> Expr {
    plan::balanced(tests, combine).unwrap_or_else(|| lit(true))
}

impl Binder<'_> {
    pub(super) fn predicate(&mut self, scope: &Scope, expr: &ast::Expr) -> Result<Expr> {
        use ast::Expr as E;
        let is_like = matches!(expr, E::Like { .. });
        Ok(match expr {
            E::IsNull(value) => {
                combined(self.row(scope, value)?.into_iter().map(|value| value.expr.is_null()).collect(), Expr::and)
            }
            E::IsNotNull(value) => {
                combined(self.row(scope, value)?.into_iter().map(|value| value.expr.is_not_null()).collect(), Expr::and)
            }
            E::IsTrue(value) => self.truth(scope, value, "IS TRUE")?.is_true(),
            E::IsNotTrue(value) => self.truth(scope, value, "IS NOT TRUE")?.is_not_true(),
            E::IsFalse(value) => self.truth(scope, value, "IS FALSE")?.is_false(),
            E::IsNotFalse(value) => self.truth(scope, value, "IS NOT FALSE")?.is_not_false(),
            E::IsUnknown(value) => self.truth(scope, value, "IS UNKNOWN")?.is_null(),
            E::IsNotUnknown(value) => self.truth(scope, value, "IS NOT UNKNOWN")?.is_not_null(),
            E::IsDistinctFrom(left, right) => self.compare(scope, left, Binary::Distinct, right)?,
            E::IsNotDistinctFrom(left, right) => self.compare(scope, left, Binary::NotDistinct, right)?,
            E::Between { expr, negated, low, high } => negate(
                self.compare(scope, expr, Binary::GreaterOrEqual, low)?.and(self.compare(
                    scope,
                    expr,
                    Binary::LessOrEqual,
                    high,
                )?),
                *negated,
            ),
            E::InList { expr, list, negated } => negate(self.in_list(scope, expr, list)?, *negated),
            E::InSubquery { expr, subquery, negated } => {
                negate(self.any_row(scope, expr, Binary::Equal, subquery, false)?, *negated)
            }
            E::AnyOp { left, compare_op, right, is_some: _ } => {
                self.quantified(scope, left, compare_op, right, false)?
            }
            E::AllOp { left, compare_op, right } => self.quantified(scope, left, compare_op, right, true)?,
            E::Exists { subquery, negated } => subquery::exists(self.subquery(scope, subquery)?.plan, *negated),
            E::Like { negated, any, expr, pattern, escape_char }
            | E::ILike { negated, any, expr, pattern, escape_char } => {
                let kind = if is_like { Pattern::Like } else { Pattern::ILike };
                let (patterns, combine) = patterns(pattern, *any)?;
                let test = |pattern| self.matches(scope, kind, *negated, [expr, pattern], escape_char.as_ref());
                combined(patterns.into_iter().map(test).collect::<Result<_>>()?, combine)
            }
            E::SimilarTo { negated, expr, pattern, escape_char } => {
                self.matches(scope, Pattern::SimilarTo, *negated, [expr, pattern], escape_char.as_ref())?
            }
            E::RLike { negated, expr, pattern, regexp: _ } => {
                negate(self.call_with(scope, "rlike", [&**expr, pattern])?.expr, *negated)
            }
            E::Tuple(_) => return Err(Error::unsupported("a row value outside a comparison")),
            other => return Err(Error::unsupported(format!("the expression {other}"))),
        })
    }

    pub(super) fn row(&mut self, scope: &Scope, expr: &ast::Expr) -> Result<Vec<Typed>> {
        self.exprs(scope, members(expr)?)
    }

    pub(super) fn matches(
        &mut self,
        scope: &Scope,
        kind: Pattern,
        negated: bool,
        [value, pattern]: [&ast::Expr; 2],
        escape: Option<&ValueWithSpan>,
    ) -> Result<Expr> {
        let escape = escape.and_then(|escape| escape.value.clone().into_string());
        Ok(negate(
            scalar::matches(kind, self.expr(scope, value)?, self.expr(scope, pattern)?, escape.as_deref(), &self.cx)?
                .expr,
            negated,
        ))
    }

    pub(super) fn compare(&mut self, scope: &Scope, left: &ast::Expr, op: Binary, right: &ast::Expr) -> Result<Expr> {
        let mut left = self.row(scope, left)?;
        let mut right = match right {
            ast::Expr::Subquery(query) if left.len() > 1 => self.row_subquery(scope, query)?,
            other => self.row(scope, other)?,
        };
        self.read_like(&mut right, &left)?;
        self.read_like(&mut left, &right)?;
        self.compare_rows(&left, op, &right)
    }

    pub(super) fn compare_rows(&self, left: &[Typed], op: Binary, right: &[Typed]) -> Result<Expr> {
        if left.len() != right.len() {
            return Err(Error::syntax("unequal number of entries in row expressions"));
        }
        let test = |index: usize, op| {
            Ok::<_, Error>(operator::binary(op, left[index].clone(), right[index].clone(), &self.cx)?.expr)
        };
        let each = || (0..left.len()).map(|index| test(index, op)).collect::<Result<Vec<_>>>();
        let strictly = match op {
            Binary::Equal | Binary::NotDistinct => return Ok(combined(each()?, Expr::and)),
            Binary::NotEqual | Binary::Distinct => return Ok(combined(each()?, Expr::or)),
            Binary::Less | Binary::LessOrEqual => Binary::Less,
            _ => Binary::Greater,
        };
        // The first pair that differs decides.
        let last = left.len().checked_sub(1).ok_or_else(|| Error::unsupported("comparing rows of no values"))?;
        (0..last).rev().try_fold(test(last, op)?, |rest, index| {
            Ok(test(index, strictly)?.or(test(index, Binary::Equal)?.and(rest)))
        })
    }

    fn in_list(&mut self, scope: &Scope, value: &ast::Expr, list: &[ast::Expr]) -> Result<Expr> {
        let value = self.row(scope, value)?;
        let mut list = list.iter().map(|item| self.row(scope, item)).collect::<Result<Vec<_>>>()?;
        list.iter_mut().try_for_each(|item| self.read_like(item, &value))?;
        // PostgreSQL gives two or more constants one type with the value. Only for a real does that show: `= 0.1` is
        // tested in double precision, and `IN (0.1, 0.2)` is not.
        let constants: Vec<_> = list.iter_mut().flatten().filter(|item| !item.expr.any_column_refs()).collect();
        let suits_real = |item: &&mut Typed| item.ty.is_number() && item.ty != Type::Float8;
        if matches!(value.as_slice(), [only] if only.ty == Type::Float4)
            && !self.cx.is_spark()
            && constants.len() > 1
            && constants.iter().all(suits_real)
        {
            for item in constants {
                *item = cast::cast(item.clone(), &Type::Float4, Coercion::Implicit, &self.cx)?;
            }
        }
        if value.len() == 1
            && list
                .iter()
                .all(|item| matches!(item.as_slice(), [only] if only.as_constant().is_some() && !only.is_null()))
        {
            let mut operands =
                operator::comparable(value.into_iter().chain(list.into_iter().flatten()).collect(), &self.cx)?;
            return Ok(operands.remove(0).in_list(operands, false));
        }
        Ok(combined(
            list.iter().map(|item| self.compare_rows(&value, Binary::Equal, item)).collect::<Result<_>>()?,
            Expr::or,
        ))
    }

    fn quantified(
        &mut self,
        scope: &Scope,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
        all: bool,
    ) -> Result<Expr> {
        let op = comparison(op)
            .filter(|op| *op != Binary::NotDistinct)
            .ok_or_else(|| Error::unsupported(format!("{op} with ANY or ALL")))?;
        match right {
            // All pass if none fails.
            ast::Expr::Subquery(query) => Ok(negate(self.any_row(scope, left, op, query, all)?, all)),
            ast::Expr::Array(array) if array.elem.iter().any(|element| !matches!(element, ast::Expr::Value(_))) => {
                let (value, elements) =
                    (self.expr(scope, left)?, cast::unify(self.exprs(scope, &array.elem)?, "ARRAY", &self.cx)?);
                let tests =
                    elements.into_iter().map(|element| self.compare_rows(std::slice::from_ref(&value), op, &[element]));
                Ok(combined(tests.collect::<Result<_>>()?, if all { Expr::and } else { Expr::or }))
            }
            array => {
                Ok(scalar::any_element(op, self.expr(scope, left)?, self.expr(scope, array)?, all, &self.cx)?.expr)
            }
        }
    }
}
