//! Calls of SQL functions. The body is bound in the caller's plan, with the arguments in the place of its parameters.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;
use lakewire_catalog::{Function, Name, Returns};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, can_cast, cast, to_bare_numeric};
use lakewire_functions::{Dialect, Numeric, Type, Typed};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, Ident, ObjectName, Query, SelectItem, SetExpr};

use super::aggregate::has_aggregate;
use super::dml::STORED_EXPRESSION;
use super::overload::Given;
use super::scope::{Bound, Field, Scope, outer_reference};
use super::{Binder, Origin, plan, subquery};
use crate::parse::ast::{Ast, TableName, name_of};
use crate::parse::{parse_expression, parse_statement, parse_type};
use crate::resolve::{Request, Source, TEMPORARY_SCHEMA};

const CLAUSE: &str = "the body of a function";

/// A call whose body is being bound.
#[derive(Clone)]
pub(super) struct Invocation {
    pub function: Arc<Function>,
    arguments: Vec<Argument>,
    /// The columns that the arguments may read.
    pub callers_fields: Vec<Field>,
}

#[derive(Clone)]
struct Argument {
    value: Typed,
    /// The same as a subquery sees it. An aggregate cannot be carried into one.
    from_inside: Option<Typed>,
    is_used: bool,
}

pub(super) fn type_named(sql: &str) -> Result<Type> {
    Ok(parse_type(sql)?.ty)
}

/// The expression of a query that is nothing else.
fn sole_expression(query: &Query) -> Option<&ast::Expr> {
    let SetExpr::Select(select) = &*query.body else { return None };
    let [SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. }] = select.projection.as_slice() else {
        return None;
    };
    let has_clauses = !select.from.is_empty()
        || select.selection.is_some()
        || select.having.is_some()
        || select.qualify.is_some()
        || select.top.is_some();
    (!has_clauses && query.with.is_none() && query.limit_clause.is_none() && query.fetch.is_none()).then_some(expr)
}

impl Binder<'_> {
    /// The overloads that a name means.
    pub(super) fn functions_named(&mut self, name: &ObjectName) -> Result<Arc<[Arc<Function>]>> {
        let name = TableName(name.0.iter().filter_map(|part| part.as_ident().cloned()).collect());
        let temporary = self.is_of_session().then(|| Name::new(TEMPORARY_SCHEMA));
        let search_path = temporary.into_iter().chain(self.origin.search_path.iter().cloned()).collect();
        match self.source(Request::Functions { name, search_path })? {
            Source::Functions(functions) => Ok(functions),
            _ => Err(Error::internal("not a function")),
        }
    }

    pub(super) fn call_scalar(
        &mut self,
        scope: &Scope,
        overloads: &[Arc<Function>],
        args: &[FunctionArg],
    ) -> Result<Typed> {
        if scope.clause == STORED_EXPRESSION {
            return Err(Error::unsupported("a SQL function in a default, a check, an index or a generated column")
                .with_detail("Other engines could not evaluate it."));
        }
        let call = self.invocation(scope, overloads, args)?;
        let Returns::Value(ty) = &call.function.returns else {
            return Err(Error::unsupported(format!("the table function {} outside FROM", call.function.name)));
        };
        let ty = type_named(ty)?;
        self.in_body(call, |binder, query| binder.scalar_body(query, Some(&ty)))
    }

    /// The arguments must already be as a subquery sees them.
    pub(super) fn call_table(&mut self, overloads: &[Arc<Function>], args: &[FunctionArg]) -> Result<Bound> {
        let call = self.invocation(&Scope::plain(&[], "functions in FROM"), overloads, args)?;
        let function = Arc::clone(&call.function);
        self.in_body(call, |binder, query| match &function.returns {
            Returns::Table(_) => binder.table_body(query, &function),
            Returns::Value(ty) => {
                let value = binder.scalar_body(query, Some(&type_named(ty)?))?;
                binder.rows_of(vec![(function.name.clone(), vec![value])])
            }
        })
    }

    /// The columns that a new function gives. This also finds what is wrong in its body and its defaults.
    pub(crate) fn result_of(&mut self, function: &Arc<Function>, is_typed: bool) -> Result<Vec<Field>> {
        let mut arguments = Vec::new();
        for (at, parameter) in function.parameters.iter().enumerate() {
            parameter.default.is_some().then(|| self.default_argument(function, at)).transpose()?;
            // A constant would be folded, and hide errors or cause some.
            let (ty, column) = (type_named(&parameter.ty)?, self.fresh("parameter"));
            let value = Typed::new(outer_reference(&column, &ty), ty);
            arguments.push(Argument { from_inside: Some(value.clone()), value, is_used: false });
        }
        self.in_body(
            Invocation { function: Arc::clone(function), arguments, callers_fields: Vec::new() },
            |binder, query| match &function.returns {
                Returns::Table(columns) if columns.is_empty() => Ok(binder.query(query)?.fields),
                Returns::Table(_) => Ok(binder.table_body(query, function)?.fields),
                Returns::Value(ty) => {
                    let value = binder.scalar_body(query, is_typed.then(|| type_named(ty)).transpose()?.as_ref())?;
                    Ok(vec![Field::new(function.name.clone(), value.ty.or_text(), String::new())])
                }
            },
        )
    }

    fn invocation(&mut self, scope: &Scope, overloads: &[Arc<Function>], args: &[FunctionArg]) -> Result<Invocation> {
        let mut given = Given::new();
        for arg in args {
            given.push(match arg {
                FunctionArg::Unnamed(_) if given.iter().any(|(name, _)| name.is_some()) => {
                    return Err(Error::syntax("positional argument cannot follow named argument"));
                }
                FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => (None, self.expr(scope, value)?),
                FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), operator: _ } => {
                    (Some(name_of(name)), self.expr(scope, value)?)
                }
                _ => return Err(Error::unsupported("* as an argument of a SQL function")),
            });
        }
        let (function, values) = self.best_overload(overloads, &given)?;
        self.require_execution(&function)?;
        let mut arguments = Vec::new();
        for (at, value) in values.into_iter().enumerate() {
            let value = match value {
                Some(value) => {
                    self.as_declared(value, &type_named(&function.parameters[at].ty)?, Coercion::Explicit)?
                }
                None => self.default_argument(&function, at)?,
            };
            self.note_parameters(&value.expr)?;
            arguments.push(Argument { from_inside: seen_from_inside(&value, scope.fields)?, value, is_used: false });
        }
        if function.schema.is(TEMPORARY_SCHEMA) {
            self.found.of_session = Some(format!("temporary function \"{}\"", function.name));
        } else if self.origin.views.is_empty() && self.origin.calls.is_empty() {
            self.found.functions_called.insert(function.id.clone());
        }
        Ok(Invocation { function, arguments, callers_fields: scope.fields.to_vec() })
    }

    /// A bare `numeric` keeps the digits that the value has.
    fn as_declared(&self, value: Typed, ty: &Type, how: Coercion) -> Result<Typed> {
        if *ty == Type::Numeric(Numeric::BARE) && can_cast(&value.ty, ty, how, &self.cx) {
            to_bare_numeric(value, &self.cx)
        } else {
            cast(value, ty, how, &self.cx)
        }
    }

    fn default_argument(&mut self, function: &Arc<Function>, at: usize) -> Result<Typed> {
        let parameter = &function.parameters[at];
        self.in_body(
            Invocation { function: Arc::clone(function), arguments: Vec::new(), callers_fields: Vec::new() },
            |binder, _| {
                let default = parse_expression(parameter.default.as_deref().unwrap_or("NULL"), binder.cx.dialect)?;
                let value = binder.expr(&Scope::plain(&[], "the default of a parameter"), &default)?;
                binder.as_declared(value, &type_named(&parameter.ty)?, Coercion::Assignment)
            },
        )
    }

    /// Binds in the function's own dialect and search path, where nothing of the caller is seen.
    fn in_body<T>(&mut self, call: Invocation, bind: impl FnOnce(&mut Self, &Query) -> Result<T>) -> Result<T> {
        let function = Arc::clone(&call.function);
        let invalid = |why: &str| {
            Error::new(SqlState::INVALID_FUNCTION_DEFINITION, format!("function \"{}\" {why}", function.name))
        };
        if self.origin.calls.iter().any(|open| open.function.id == function.id) {
            return Err(invalid("calls itself").with_hint("A function is inlined. For recursion, use WITH RECURSIVE."));
        }
        let dialect = Dialect::named(&function.dialect).ok_or_else(|| invalid("has an unknown dialect"))?;
        let parsed = parse_statement(&function.sql, dialect)?.0;
        let Ast::Query(query) = &parsed.ast else { return Err(invalid("is not a query")) };
        let origin = Origin {
            parsed: Some(Arc::clone(&parsed)),
            search_path: function.search_path.clone(),
            views: self.origin.views.clone(),
            calls: self.origin.calls.iter().cloned().chain([call]).collect(),
            is_function: true,
            role: None,
            finder: self.origin.finder.as_ref().map(|_| self.env.identity.current.clone()),
            policed: self.origin.policed.clone(),
            policy_reads: Vec::new(),
        };
        // Each call counts against the limit on a statement's size, since calls inside calls multiply.
        self.columns_made += 10;
        self.elsewhere(origin, dialect, |binder| binder.nested(|binder| bind(binder, query))).map_err(|error| {
            let detail = error
                .detail()
                .map_or_else(|| format!("The error is in function \"{}\".", function.name), str::to_owned);
            error.without_position().with_detail(detail)
        })
    }

    /// For a strict function, that no argument is NULL.
    fn arguments_are_present(&mut self, is_inside: bool) -> Result<Option<Expr>> {
        let count =
            self.origin.calls.last().filter(|call| call.function.is_strict).map_or(0, |call| call.arguments.len());
        let tests = (0..count).map(|at| Ok(self.argument(at, is_inside)?.expr.is_not_null()));
        Ok(plan::all_of(tests.collect::<Result<_>>()?))
    }

    fn result(&self, value: Typed, ty: &Type) -> Result<Typed> {
        let (from, how) =
            (value.ty.base_name(), if self.cx.is_spark() { Coercion::Explicit } else { Coercion::Assignment });
        self.as_declared(value, ty, how).map_err(|error| match error.code() {
            SqlState::CANNOT_COERCE => Error::new(
                SqlState::INVALID_FUNCTION_DEFINITION,
                format!("return type mismatch in function declared to return {}", ty.base_name()),
            )
            .with_detail(format!("Actual return type is {from}.")),
            _ => error,
        })
    }

    fn scalar_body(&mut self, query: &Query, ty: Option<&Type>) -> Result<Typed> {
        let value = match sole_expression(query) {
            Some(expr) => self.expr(&Scope::plain(&[], CLAUSE), expr)?,
            None => {
                let Bound { plan: rows, fields, order: _ } = self.within(&[], |binder| binder.query(query))?;
                let [only] = fields.as_slice() else {
                    return Err(Error::new(
                        SqlState::INVALID_FUNCTION_DEFINITION,
                        "the query of a scalar function must return one column",
                    ));
                };
                // PostgreSQL takes the first row, and Spark refuses a second one.
                let rows = plan::limit(rows, 0, (!self.cx.is_spark()).then_some(1));
                let value = plan::nullable(only.expr(), &only.ty).alias(self.fresh("result"));
                Typed::new(Expr::ScalarSubquery(subquery::wrap(plan::project(rows, vec![value])?)), only.ty.clone())
            }
        };
        let Typed { expr, ty } = match ty {
            Some(ty) => self.result(value, ty)?,
            None => value,
        };
        let guarded = match self.arguments_are_present(false)? {
            Some(present) => plan::case(vec![(present, expr)], Typed::null(ty.clone()).expr),
            None => expr,
        };
        Ok(Typed::new(guarded, ty))
    }

    fn table_body(&mut self, query: &Query, function: &Function) -> Result<Bound> {
        let Returns::Table(columns) = &function.returns else { return Err(Error::internal("not a table function")) };
        let rows = self.within(&[], |binder| binder.query(query))?;
        if rows.fields.len() != columns.len() {
            let message = format!("the query of function \"{}\" must return {} columns", function.name, columns.len());
            return Err(Error::new(SqlState::INVALID_FUNCTION_DEFINITION, message));
        }
        let mut values = Vec::new();
        for (field, column) in rows.fields.iter().zip(columns) {
            values.push((column.name.clone(), self.result(field.loose_value(), &type_named(&column.ty)?)?));
        }
        let (fields, exprs) = self.fields_for(values);
        let present = self.arguments_are_present(true)?;
        Ok(Bound::new(plan::project(self.filter(rows.plan, present)?, exprs)?, fields))
    }

    /// The parameter of the enclosing function that a name starts with, and how many parts name it.
    pub(super) fn function_parameter(&mut self, parts: &[Ident]) -> Result<Option<(Typed, usize)>> {
        let Some(call) = self.origin.calls.last().filter(|_| self.origin.is_function) else { return Ok(None) };
        let named = |part: usize| {
            let name = Some(name_of(parts.get(part)?));
            call.function.parameters[..call.arguments.len()]
                .iter()
                .position(|own| own.name == name)
                .map(|at| (at, part + 1))
        };
        let found = named(1).filter(|_| call.function.name.is(&parts[0].value)).or_else(|| named(0));
        found.map(|(at, used)| Ok((self.argument(at, !self.outer.is_empty())?, used))).transpose()
    }

    pub(super) fn argument(&mut self, at: usize, is_inside: bool) -> Result<Typed> {
        let argument = self.origin.calls.last_mut().and_then(|call| call.arguments.get_mut(at));
        let argument = argument
            .ok_or_else(|| Error::new(SqlState::UNDEFINED_PARAMETER, format!("there is no parameter ${}", at + 1)))?;
        let advice = "Compute the argument in a subquery, and pass its column.";
        if (std::mem::replace(&mut argument.is_used, true) || is_inside) && argument.value.expr.is_volatile() {
            return Err(Error::unsupported("a random argument that a function reads more than once").with_hint(advice));
        }
        let value = if is_inside { argument.from_inside.clone() } else { Some(argument.value.clone()) };
        value.ok_or_else(|| {
            Error::unsupported("an aggregate, window function or subquery as the argument of a function with a query")
                .with_hint(advice)
        })
    }
}

fn seen_from_inside(value: &Typed, fields: &[Field]) -> Result<Option<Typed>> {
    let is_over_rows = |expr: &Expr| Ok(matches!(expr, Expr::WindowFunction(_) | Expr::Unnest(_)));
    let is_correlated =
        subquery::occurs_in(&value.expr) && !super::decorrelate::outer_columns_in(&value.expr).is_empty();
    if has_aggregate(&value.expr) || is_correlated || value.expr.exists(is_over_rows)? {
        return Ok(None);
    }
    let expr = value.expr.clone().transform_up(|expr| {
        let field = expr.try_as_col().and_then(|column| fields.iter().find(|field| field.column == column.name));
        Ok(field.map_or(Transformed::no(expr), |field| Transformed::yes(outer_reference(&field.column, &field.ty))))
    });
    Ok(Some(Typed::new(expr?.data, value.ty.clone())))
}
