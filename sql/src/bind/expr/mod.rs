//! Expressions.

mod aggregate_call;
mod arguments;
mod call;
mod inner_query;
mod lambda;
mod literal;
mod naming;
mod operators;
mod period;
mod predicate;
mod spark;

use datafusion::logical_expr::Expr;
use lakewire_error::{Error, Position, Result};
use lakewire_functions::cast::{self, Coercion};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::scalar;
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{
    self, AccessExpr, BinaryOperator, CaseWhen, CastKind, DataType, Ident, Subscript, TrimWhereField,
};

use super::scope::Scope;
use super::{Binder, measure, plan};
use crate::parse::ast::{name_of, position_at, position_of};
use crate::parse::measure::{as_at_all, as_definition};
use crate::parse::{Declared, check_collation, declared_type, is_bare_numeric};
pub(super) use arguments::positional;
pub(super) use call::{element_of, function_name};
pub(crate) use literal::is_default;
pub(super) use period::round_seconds;
pub(super) use predicate::members;
pub(super) use spark::struct_of;

/// Where an expression starts. sqlparser's own spans would walk the whole tree at every level.
pub(super) fn start_of(expr: &ast::Expr) -> Option<Position> {
    match expr {
        ast::Expr::Identifier(ident) => position_of(ident),
        ast::Expr::CompoundIdentifier(parts) => position_of(parts.first()?),
        ast::Expr::Value(value) => position_at(value.span.start),
        ast::Expr::TypedString(typed) => position_at(typed.value.span.start),
        ast::Expr::Function(function) => position_of(function.name.0.first()?.as_ident()?),
        ast::Expr::Case { case_token, .. } => position_at(case_token.0.span.start),
        ast::Expr::BinaryOp { left: first, .. }
        | ast::Expr::UnaryOp { expr: first, .. }
        | ast::Expr::Cast { expr: first, .. }
        | ast::Expr::InList { expr: first, .. }
        | ast::Expr::InSubquery { expr: first, .. }
        | ast::Expr::Between { expr: first, .. }
        | ast::Expr::Like { expr: first, .. }
        | ast::Expr::Nested(first) => start_of(first),
        _ => None,
    }
}

impl Binder<'_> {
    #[recursive::recursive]
    pub(super) fn expr(&mut self, scope: &Scope, expr: &ast::Expr) -> Result<Typed> {
        self.nested(|binder| binder.dispatch(scope, expr))
            .map_err(|error| if error.position().is_some() { error } else { error.at(start_of(expr)) })
    }

    /// An expression that stands alone, where a quoted literal is text.
    pub(super) fn typed_expr(&mut self, scope: &Scope, expr: &ast::Expr) -> Result<Typed> {
        let value = self.expr(scope, expr)?;
        if value.ty == Type::Unknown { cast::cast(value, &Type::Text, Coercion::Implicit, &self.cx) } else { Ok(value) }
    }

    pub(super) fn condition(&mut self, scope: &Scope, expr: &ast::Expr) -> Result<Expr> {
        self.truth(scope, expr, scope.clause)
    }

    fn truth(&mut self, scope: &Scope, expr: &ast::Expr, clause: &str) -> Result<Expr> {
        let value = self.expr(scope, expr)?;
        Ok(self.coerce(value, &Type::Bool, Coercion::Implicit, clause).map_err(|error| error.at(start_of(expr)))?.expr)
    }

    pub(super) fn exprs<'e>(
        &mut self,
        scope: &Scope,
        exprs: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Vec<Typed>> {
        exprs.into_iter().map(|expr| self.expr(scope, expr)).collect()
    }

    /// Special syntax for a call of an ordinary function.
    fn call_with<'e>(
        &mut self,
        scope: &Scope,
        name: &str,
        args: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Typed> {
        scalar::call(name, self.exprs(scope, args)?, &self.cx)
    }

    fn dispatch(&mut self, scope: &Scope, expr: &ast::Expr) -> Result<Typed> {
        use ast::Expr as E;
        if let Some((value, keys)) = as_at_all(expr) {
            return self.at_all(scope, value, keys);
        }
        if let Some((_, name)) = as_definition(expr) {
            return Err(measure::misplaced(name));
        }
        match expr {
            E::Identifier(ident) => self.column(scope, std::slice::from_ref(ident)),
            E::CompoundIdentifier(parts) => self.column(scope, parts),
            E::CompoundFieldAccess { root, access_chain } => self.access(scope, root, access_chain),
            E::Value(value) => self.literal(&value.value),
            E::TypedString(typed) => self.cast_to(
                Typed::unknown(typed.value.value.clone().into_string().unwrap_or_default()),
                &typed.data_type,
                false,
            ),
            E::Interval(interval) => self.interval(scope, interval),
            E::Nested(inner) => self.expr(scope, inner),
            E::Cast { kind, expr, data_type, array: false, format: None } => {
                self.cast(scope, expr, data_type, matches!(kind, CastKind::TryCast | CastKind::SafeCast))
            }
            E::UnaryOp { op, expr } => self.unary(scope, *op, expr),
            E::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => self.connective(scope, expr, op),
            E::BinaryOp { left, op, right } => self.binary(scope, left, op, right),
            E::Function(function) => self.function(scope, function),
            E::Case { case_token: _, end_token: _, operand, conditions, else_result } => {
                self.case(scope, operand.as_deref(), conditions, else_result.as_deref())
            }
            E::Struct { values, fields } if fields.is_empty() => self.structure(scope, values),
            E::Tuple(values) if self.cx.is_spark() => self.structure(scope, values),
            E::JsonAccess { value, path } => self.json_access(scope, value, path),
            E::Convert { is_try, expr, data_type: Some(to), charset: None, target_before_value: _, styles } => {
                self.convert_call(scope, expr, to, styles, *is_try)
            }
            E::Subquery(query) => self.scalar_subquery(scope, query),
            E::Array(array) => {
                let elements = self.exprs(scope, &array.elem)?;
                scalar::make_array(self.share_reg(elements)?, &self.cx)
            }
            E::AtTimeZone { timestamp, time_zone } => self.call_with(scope, "timezone", [&**time_zone, timestamp]),
            E::Extract { field, syntax: _, expr } => {
                let unit = Typed::text(field.to_string().trim_matches('\'').to_lowercase());
                scalar::call("extract", vec![unit, self.expr(scope, expr)?], &self.cx)
            }

            E::Position { expr, r#in } => self.call_with(scope, "strpos", [&**r#in, expr]),
            E::Substring { expr, substring_from, substring_for, special: _, shorthand: _ } => {
                let mut args = self
                    .exprs(scope, [expr].into_iter().chain(substring_from).chain(substring_for).map(AsRef::as_ref))?;
                args.splice(1..1, substring_from.is_none().then(|| Typed::int4(1)));
                scalar::call("substring", args, &self.cx)
            }
            E::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "btrim",
                };
                let mut args: Vec<_> =
                    [&**expr].into_iter().chain(trim_what.as_deref()).chain(trim_characters.iter().flatten()).collect();
                // Spark names the characters before the text, except in `btrim`.
                if self.cx.is_spark() && (trim_characters.is_some() || name != "btrim") {
                    args.reverse();
                }
                self.call_with(scope, name, args)
            }
            E::Overlay { expr, overlay_what, overlay_from, overlay_for } => self.call_with(
                scope,
                "overlay",
                [expr, overlay_what, overlay_from].into_iter().chain(overlay_for).map(AsRef::as_ref),
            ),
            E::Collate { expr, collation } => {
                collation
                    .0
                    .last()
                    .and_then(|part| part.as_ident())
                    .map_or(Ok(()), |name| check_collation(&name_of(name)))?;
                self.expr(scope, expr)
            }
            _ => self.predicate(scope, expr).map(Typed::boolean),
        }
    }

    pub(super) fn column(&mut self, scope: &Scope, parts: &[Ident]) -> Result<Typed> {
        if let Some(value) = self.sibling_measure(scope, parts)? {
            return Ok(value);
        }
        let found = match self.lookup(scope.fields, parts)? {
            Some((field, value, used)) => {
                let value = self.value_of(scope, &field, value)?;
                self.found.columns_read.insert(field.column);
                Some((value, used))
            }
            None => super::metadata::metadata(scope.fields, parts)?
                .or(self.function_parameter(parts)?)
                .or_else(|| self.variable(scope, parts)),
        };
        let Some((value, used)) = found else {
            return match parts {
                [word @ Ident { quote_style: None, .. }] => self.bare_word(word),
                _ => None,
            }
            .ok_or_else(|| self.unknown_column(scope.fields, parts))?;
        };
        parts[used..].iter().try_fold(value, |value, member| self.member(value, member))
    }

    /// `value.name`, of a struct or of a map.
    fn member(&self, value: Typed, name: &Ident) -> Result<Typed> {
        match value.ty {
            Type::Map(..) => scalar::subscript(value, Typed::unknown(&name.value), &self.cx),
            _ => scalar::field(value, &name.value),
        }
    }

    fn access(&mut self, scope: &Scope, root: &ast::Expr, chain: &[AccessExpr]) -> Result<Typed> {
        let member = |access: &'_ AccessExpr| match access {
            AccessExpr::Dot(ast::Expr::Identifier(ident)) => Some(ident.clone()),
            _ => None,
        };
        // In `t.a[1]` the dots before the first subscript may still be part of the column's name.
        let (mut value, rest) = match root {
            ast::Expr::Identifier(first) => {
                let parts: Vec<_> = [first.clone()].into_iter().chain(chain.iter().map_while(member)).collect();
                (self.column(scope, &parts).map_err(|error| error.at(position_of(first)))?, &chain[parts.len() - 1..])
            }
            other => (self.expr(scope, other)?, chain),
        };
        for access in rest {
            value = match access {
                AccessExpr::Dot(ast::Expr::Identifier(member)) => self.member(value, member)?,
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    scalar::subscript(value, self.expr(scope, index)?, &self.cx)?
                }
                AccessExpr::Subscript(Subscript::Slice { lower_bound, upper_bound, stride: None }) => {
                    let mut bound =
                        |bound: &Option<ast::Expr>| bound.as_ref().map(|bound| self.expr(scope, bound)).transpose();
                    scalar::slice(value, bound(lower_bound)?, bound(upper_bound)?, &self.cx)?
                }
                other => return Err(Error::unsupported(format!("the access {other}"))),
            };
        }
        Ok(value)
    }

    fn cast(&mut self, scope: &Scope, expr: &ast::Expr, data_type: &DataType, is_try: bool) -> Result<Typed> {
        // The elements of ARRAY[...] take their type from a cast around it, so that an empty one has a type too.
        if let (ast::Expr::Array(array), Type::Array(element)) = (expr, declared_type(data_type, self.cx.dialect)?.ty)
            && !is_try
        {
            let elements = self.exprs(scope, &array.elem)?;
            if elements.is_empty() {
                return self.cast_to(Typed::unknown("{}"), data_type, false);
            }
            let elements = elements.into_iter().map(|value| self.cast_explicitly(value, &element));
            return scalar::make_array(elements.collect::<Result<_>>()?, &self.cx);
        }
        let value = self.expr(scope, expr)?;
        self.cast_to(value, data_type, is_try)
    }

    fn cast_to(&mut self, value: Typed, data_type: &DataType, is_try: bool) -> Result<Typed> {
        let Declared { ty, fraction_digits } = declared_type(data_type, self.cx.dialect)?;
        let value = if is_try || (self.is_lenient() && value.ty.or_text().is_text()) {
            cast::try_cast(value, &ty, &self.cx)
        } else if is_bare_numeric(data_type, self.cx.dialect) {
            cast::to_bare_numeric(value, &self.cx)
        } else {
            self.cast_explicitly(value, &ty)
        };
        Ok(round_seconds(value?, fraction_digits))
    }

    fn case(
        &mut self,
        scope: &Scope,
        operand: Option<&ast::Expr>,
        branches: &[CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Typed> {
        let scope = &Scope { allows_sets: false, ..*scope };
        let operand = operand.map(|operand| self.typed_expr(scope, operand)).transpose()?;
        let (mut conditions, mut results) = (Vec::new(), Vec::new());
        for CaseWhen { condition, result } in branches {
            conditions.push(match &operand {
                Some(operand) => {
                    operator::binary(Binary::Equal, operand.clone(), self.expr(scope, condition)?, &self.cx)?.expr
                }
                None => self.truth(scope, condition, "CASE/WHEN")?,
            });
            results.push(self.expr(scope, result)?);
        }
        // ELSE has the first say in the type, as in PostgreSQL.
        results.insert(
            0,
            otherwise.map_or_else(|| Ok(Typed::null(Type::Unknown)), |otherwise| self.expr(scope, otherwise))?,
        );
        let mut results = cast::unify(self.share_reg(results)?, "CASE", &self.cx)?;
        let Typed { expr: otherwise, ty } = results.remove(0);
        Ok(Typed::new(
            plan::case(conditions.into_iter().zip(results.into_iter().map(|result| result.expr)).collect(), otherwise),
            ty,
        ))
    }
}
