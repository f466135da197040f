//! A subquery in an expression: as a value, a row or an array, or after `IN`, `ANY` and `ALL`.

use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::logical_expr::{Expr, ExprFunctionExt, Operator};
use lakewire_error::{Error, Result};
use lakewire_functions::cast::{self, Coercion};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::scalar;
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{self, Query};

use super::super::dml::STORED_EXPRESSION;
use super::super::scope::{Bound, Field, Scope, outer_reference};
use super::super::{Binder, plan, subquery};
use super::predicate::{native, negate};

fn one_column_only() -> Error {
    Error::syntax("subquery must return only one column")
}

impl Binder<'_> {
    pub(super) fn subquery(&mut self, scope: &Scope, query: &Query) -> Result<Bound> {
        if scope.clause == STORED_EXPRESSION {
            return Err(Error::unsupported("a subquery in a default, a check, an index or a generated column"));
        }
        self.within(scope.fields, |binder| binder.query(query))
    }

    /// Whether the comparison holds for any row of the query or, if `inverted`, fails for any.
    pub(super) fn any_row(
        &mut self,
        scope: &Scope,
        value: &ast::Expr,
        op: Binary,
        query: &Query,
        inverted: bool,
    ) -> Result<Expr> {
        let (values, candidates) = (self.row(scope, value)?, self.subquery(scope, query)?);
        if values.len() != candidates.fields.len() {
            return Err(Error::syntax(format!(
                "subquery has too {} columns",
                if values.len() < candidates.fields.len() { "many" } else { "few" }
            )));
        }
        if let ([value], [candidate]) = (values.as_slice(), candidates.fields.as_slice()) {
            let mut pair = operator::comparable(vec![value.clone(), candidate.value()], &self.cx)?;
            let candidates = plan::project(candidates.plan, vec![pair.remove(1).alias(self.fresh("candidate"))])?;
            let op = if inverted { native(op).negate().unwrap_or(Operator::NotEq) } else { native(op) };
            return Ok(subquery::any(pair.remove(0), op, candidates));
        }
        let mut carried = Vec::new();
        let mut carry = |value: Typed| {
            if value.ty == Type::Unknown || value.as_constant().is_some() {
                return value;
            }
            let name = self.fresh("member");
            let inside = Typed::new(outer_reference(&name, &value.ty), value.ty);
            carried.push((name, value.expr));
            inside
        };
        let values: Vec<_> = values.into_iter().map(&mut carry).collect();
        let test = negate(
            self.compare_rows(&values, op, &candidates.fields.iter().map(Field::value).collect::<Vec<_>>())?,
            inverted,
        );
        self.note_parameters(&test)?;
        subquery::any_row(carried, test, candidates.plan)
    }

    /// A scalar subquery for each column of the query.
    pub(in crate::bind) fn row_subquery(&mut self, scope: &Scope, query: &Query) -> Result<Vec<Typed>> {
        let mut values = Vec::new();
        loop {
            // It is bound again for each column, since a plan's columns can be joined only once.
            let Bound { plan: rows, fields, order: _ } = self.subquery(scope, query)?;
            let Some(field) = fields.get(values.len()) else { return Ok(values) };
            // With no row it is NULL, whatever the column is.
            let only = plan::nullable(field.expr(), &field.ty).alias(self.fresh(field.name.as_str()));
            let only = subquery::wrap(plan::project(rows, vec![only])?);
            values.push(Typed::new(Expr::ScalarSubquery(only), field.ty.clone()));
            if values.len() == fields.len() {
                return Ok(values);
            }
        }
    }

    pub(super) fn scalar_subquery(&mut self, scope: &Scope, query: &Query) -> Result<Typed> {
        let [value] = <[_; 1]>::try_from(self.row_subquery(scope, query)?).map_err(|_| one_column_only())?;
        Ok(value)
    }

    /// `ARRAY(SELECT ...)`.
    pub(super) fn array_subquery(&mut self, scope: &Scope, query: &Query) -> Result<Typed> {
        let Bound { plan: rows, fields, order } = self.subquery(scope, query)?;
        let [element] = fields.as_slice() else { return Err(one_column_only()) };
        let (ty, name) = (Type::array(element.ty.clone()), self.fresh("array"));
        let gathered = plan::aggregate(
            rows,
            Vec::new(),
            vec![array_agg_udaf().call(vec![element.expr()]).order_by(order).build()?.alias(&name)],
        )?;
        let empty = cast::cast(Typed::unknown("{}"), &ty, Coercion::Explicit, &self.cx)?;
        let array = scalar::call("coalesce", vec![Typed::new(plan::column(&name), ty.clone()), empty], &self.cx)?;
        Ok(Typed::new(
            Expr::ScalarSubquery(subquery::wrap(plan::project(gathered, vec![array.expr.alias(self.fresh("array"))])?)),
            ty,
        ))
    }
}
