//! Uses of a measure: `MEASURE(m)`, the `sum(m)` of BI tools, and `AT (ALL ...)`.

use datafusion::logical_expr::Expr;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Typed;
use lakewire_functions::keywords::quote_name;
use sqlparser::ast::{
    self, DuplicateTreatment, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, SelectItem,
};

use super::total::at_all;
use super::{Standing, names_read};
use crate::bind::aggregate::has_aggregate;
use crate::bind::expr::{function_name, positional};
use crate::bind::pivot::only_where;
use crate::bind::scope::{Field, Scope};
use crate::bind::{Binder, plan};
use crate::parse::ast::name_of;

const MEASURE: &str = "measure";

pub(in crate::bind) fn not_a_column(name: &Name) -> Error {
    Error::new(SqlState::GROUPING_ERROR, format!("measure \"{name}\" cannot be used as a plain column"))
        .with_detail("A measure has a value for each group of rows, and none for a single row.")
        .with_hint(format!(
            "Write MEASURE({}) in the select list, HAVING or ORDER BY. To aggregate its values, compute them in a \
             subquery.",
            quote_name(name.as_str())
        ))
}

fn not_allowed(scope: &Scope) -> Error {
    Error::new(SqlState::GROUPING_ERROR, format!("measures are not allowed in {}", scope.clause))
}

/// BI tools put casts around a column.
fn without_casts(mut expr: &ast::Expr) -> &ast::Expr {
    while let ast::Expr::Nested(inner) | ast::Expr::Cast { expr: inner, .. } = expr {
        expr = inner;
    }
    expr
}

fn name_in(expr: &ast::Expr) -> Option<&[Ident]> {
    match without_casts(expr) {
        ast::Expr::Identifier(name) => Some(std::slice::from_ref(name)),
        ast::Expr::CompoundIdentifier(parts) => Some(parts.as_slice()),
        _ => None,
    }
}

/// The name and the argument of a call that has exactly one.
fn unary_call(function: &Function) -> Option<(String, &ast::Expr)> {
    let FunctionArguments::List(list) = &function.args else { return None };
    let [FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))] = list.args.as_slice() else { return None };
    Some((function_name(&function.name).ok()?.0, argument))
}

/// Whether it has no clause but `FILTER`.
fn is_plain(function: &Function) -> bool {
    let Function { name: _, uses_odbc_syntax: _, filter: _, parameters, args, null_treatment, over, within_group } =
        function;
    let FunctionArguments::List(list) = args else { return false };
    list.duplicate_treatment != Some(DuplicateTreatment::Distinct)
        && list.clauses.is_empty()
        && *parameters == FunctionArguments::None
        && null_treatment.is_none()
        && over.is_none()
        && within_group.is_empty()
}

/// As in `GROUP BY`, a name that no column has may be the alias of one item of the select list.
fn unaliased<'e>(written: &'e ast::Expr, fields: &[Field], items: &'e [SelectItem]) -> &'e ast::Expr {
    let ast::Expr::Identifier(name) = written else { return written };
    if fields.iter().any(|field| field.name.is(&name.value)) {
        return written;
    }
    let mut aliased = items.iter().filter_map(|item| match item {
        SelectItem::ExprWithAlias { expr, alias } if name_of(alias).is(&name.value) => Some(expr),
        _ => None,
    });
    match (aliased.next(), aliased.next()) {
        (Some(only), None) => only,
        _ => written,
    }
}

impl Binder<'_> {
    /// The measure that an expression names, maybe under casts.
    pub(super) fn measure_named(&self, fields: &[Field], expr: &ast::Expr) -> Option<Field> {
        let parts = name_in(expr)?;
        let (field, _, used) = self.lookup(fields, parts).ok()??;
        (field.measure.is_some() && used == parts.len()).then_some(field)
    }

    /// `MEASURE(m)` gives its column the measure's name.
    pub(in crate::bind) fn measure_label(&self, scope: &Scope, expr: &ast::Expr) -> Option<(Name, bool)> {
        let ast::Expr::Function(function) = without_casts(expr) else { return None };
        let (_, argument) = unary_call(function).filter(|(called, _)| called == MEASURE)?;
        self.measure_named(scope.fields, argument).map(|field| (field.name, field.is_folded))
    }

    /// What a name that means `field` stands for. `column` is that, unless the field is a measure.
    pub(in crate::bind) fn value_of(&mut self, scope: &Scope, field: &Field, column: Typed) -> Result<Typed> {
        let Some(measure) = &field.measure else { return Ok(column) };
        let name = &field.name;
        if !scope.allows_measures {
            return Err(not_a_column(name));
        }
        if column.expr.contains_outer() {
            return Err(Error::unsupported(format!("the outer query's measure \"{name}\" inside a subquery")));
        }
        if !scope.allows_aggregates {
            return Err(not_allowed(scope));
        }
        self.count_nodes(&measure.value)?;
        let value = match measure.standing {
            Standing::Once => measure.value.clone(),
            Standing::Padded => only_where(measure.value.clone(), &plan::column(&measure.marker).is_not_null())?,
            Standing::MayRepeat => {
                return Err(Error::unsupported(format!("measure \"{name}\" over rows that may be repeated"))
                    .with_detail("A join or a set-returning function could make it count a row more than once.")
                    .with_hint(
                        "Join on an enforced key of the other table or on the groups of a subquery, filter with IN or \
                         EXISTS, or compute the measure before the join.",
                    ));
            }
        };
        Ok(Typed::new(value, field.ty.clone()))
    }

    /// None if the call does not ask for the value of a measure.
    pub(in crate::bind) fn measure_call(&mut self, scope: &Scope, function: &Function) -> Result<Option<Typed>> {
        let call = unary_call(function).filter(|(called, _)| [MEASURE, "sum", "min", "max"].contains(&called.as_str()));
        let Some((called, argument)) = call else { return Ok(None) };
        let is_explicit = called == MEASURE;
        // In `sum(revenue) AS MEASURE revenue` the argument is a column of the input.
        let inner = Scope {
            fields: scope.unhidden.unwrap_or(scope.fields),
            allows_measures: true,
            defining: scope.defining.filter(|_| is_explicit),
            ..*scope
        };
        let is_sibling = inner.defining.zip(name_in(argument)).is_some_and(|(all, parts)| all.has(parts));
        if !is_sibling && self.measure_named(inner.fields, argument).is_none() {
            if !is_explicit || !self.functions_named(&function.name)?.is_empty() {
                return Ok(None);
            }
            self.expr(&inner, argument)?;
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{argument}\" is not a measure"))
                .with_hint("MEASURE() takes the name of one. lakewire.measures lists them."));
        }
        if !is_plain(function) {
            let refusal = Error::unsupported("DISTINCT, ORDER BY or OVER in MEASURE()")
                .with_hint("Put it inside a window function, as in sum(MEASURE(m)) OVER ().");
            return if is_explicit { Err(refusal) } else { Ok(None) };
        }
        let mut value = self.expr(&inner, argument)?;
        // The greatest of maxima is the maximum, however the rows are divided. Of other measures it is not defined.
        let is_same = matches!(&value.expr, Expr::AggregateFunction(own) if own.func.name() == called);
        if matches!(called.as_str(), "min" | "max") && !is_same {
            return Ok(None);
        }
        if let Some(filter) = &function.filter {
            let condition = self.condition(&Scope::plain(inner.fields, "FILTER"), filter)?;
            value.expr = only_where(value.expr, &condition)?;
        }
        Ok(Some(value))
    }

    /// `value AT (ALL keys)`.
    pub(in crate::bind) fn at_all(&mut self, scope: &Scope, value: &ast::Expr, keys: &[FunctionArg]) -> Result<Typed> {
        if !scope.allows_aggregates {
            return Err(not_allowed(scope));
        }
        let inner = Scope {
            fields: scope.unhidden.unwrap_or(scope.fields),
            clause: "AT",
            allows_measures: true,
            allows_sets: false,
            windows: None,
            ..*scope
        };
        let value = self.expr(&inner, value)?;
        if !has_aggregate(&value.expr) {
            return Err(Error::new(SqlState::GROUPING_ERROR, "AT must follow a measure or an aggregate"));
        }
        let mut named = Vec::new();
        for written in positional(keys)? {
            let key = match scope.defining.and_then(|all| all.column(written)) {
                Some(own) => own,
                None => {
                    let meant = unaliased(written, scope.fields, scope.items);
                    self.typed_expr(&Scope::plain(scope.fields, "AT"), meant)?.expr
                }
            };
            // A definition cannot know the expressions that queries will group by.
            let is_column = key.try_as_col().is_some();
            if !is_column && (scope.defining.is_some() || key.contains_outer() || names_read(&key).is_empty()) {
                let message = format!("{written} in AT (ALL ...) is not a column of this query");
                return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
            }
            named.push(key);
        }
        Ok(at_all(value, named))
    }
}
