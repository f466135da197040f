//! Lambdas. A body is compiled by itself, and what it reads of the row becomes further arguments of the call.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field as ArrowField, Schema};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, ExprSchemable};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Typed;
use lakewire_functions::cast::Coercion;
use lakewire_functions::lambda::{self, Lambda, Wanted};
use sqlparser::ast::{self, LambdaFunction};

use super::super::aggregate::has_aggregate;
use super::super::scope::{Field, Reach, Scope};
use super::super::{Binder, decorrelate, plan, subquery};
use crate::parse::ast::name_of;

impl Binder<'_> {
    pub(super) fn higher_order(&mut self, scope: &Scope, name: &str, args: &[&ast::Expr]) -> Result<Typed> {
        let value =
            |arg: &&ast::Expr| (!matches!(arg, ast::Expr::Lambda(_))).then(|| self.expr(scope, arg)).transpose();
        let (values, cx) = (args.iter().map(value).collect::<Result<_>>()?, self.cx);
        let mut bind = |wanted: Wanted| match &args[wanted.position] {
            ast::Expr::Lambda(function) => self.lambda(scope, name, function, &wanted),
            _ => Err(Error::internal("an argument is not a lambda")),
        };
        lambda::call(name, values, &mut bind, &cx)
    }

    fn lambda(&mut self, scope: &Scope, caller: &str, function: &LambdaFunction, wanted: &Wanted) -> Result<Lambda> {
        let LambdaFunction { params, body, syntax: _ } = function;
        let (names, most): (Vec<_>, _) =
            (params.iter().map(|param| name_of(&param.name)).collect(), wanted.parameters.len());
        if !(most - wanted.optional..=most).contains(&names.len())
            || names.iter().collect::<HashSet<_>>().len() < names.len()
        {
            let message = format!("the lambda of {caller} needs {most} parameters with different names");
            return Err(Error::new(SqlState::UNDEFINED_FUNCTION, message));
        }
        let parameters: Vec<_> = names
            .iter()
            .zip(wanted.parameters)
            .map(|(name, ty)| Field::new(name.clone(), ty.clone(), self.fresh(name.as_str())))
            .collect();
        let mut fields = scope.fields.to_vec();
        fields
            .iter_mut()
            .filter(|field| field.is_listed() && names.contains(&field.name))
            .for_each(|hidden| hidden.reach = Reach::Qualified);
        fields.extend(parameters.iter().cloned());
        let value = self.expr(&Scope { fields: &fields, allows_sets: false, defining: None, ..*scope }, body)?;
        let returns = wanted.returns.cloned().unwrap_or_else(|| value.ty.or_text());
        let how = if returns.is_number() && value.ty.is_integer() { Coercion::Assignment } else { Coercion::Implicit };
        let value = self.coerce(value, &returns, how, &format!("the lambda of {caller}"))?;

        let (body, captured) = capture(value.expr, &parameters)?;
        let mut seen = HashSet::new();
        let of_callers = self.origin.calls.iter().flat_map(|call| &call.callers_fields);
        let known = fields.iter().chain(of_callers).filter(|field| seen.insert(&field.column));
        let known = DFSchema::try_from(Schema::new(
            known.map(|field| ArrowField::new(&field.column, field.ty.arrow(), true)).collect::<Vec<_>>(),
        ))?;
        let has_measures = scope.fields.iter().any(|field| field.measure.is_some());
        if has_measures && captured.iter().any(|own| own.get_type(&known).is_err()) {
            return Err(Error::unsupported("a measure inside a lambda"));
        }
        let types = parameters
            .iter()
            .map(|parameter| Ok(parameter.ty.arrow()))
            .chain(captured.iter().map(|own| own.get_type(&known)));
        let inputs = types.enumerate().map(|(at, ty)| Ok(ArrowField::new(at.to_string(), ty?, true)));
        let schema = Arc::new(Schema::new(inputs.collect::<Result<Vec<_>>>()?));
        let (fingerprint, is_volatile) =
            (BuildHasherDefault::<DefaultHasher>::new().hash_one((&body, &schema)), body.is_volatile());
        let body = self.env.engine.state.create_physical_expr(body, &DFSchema::try_from(Arc::clone(&schema))?)?;
        Ok(Lambda { body, schema, captured, returns, fingerprint, is_volatile })
    }
}

/// The body over columns that are named by number: the parameters, and then the values that it takes from outside.
fn capture(body: Expr, parameters: &[Field]) -> Result<(Expr, Vec<Expr>)> {
    let reads_parameter = |expr: &Expr| {
        let inner = decorrelate::outer_columns_in(expr);
        expr.column_refs()
            .into_iter()
            .chain(&inner)
            .any(|column| parameters.iter().any(|own| own.column == column.name))
    };
    let is_over_rows =
        |expr: &Expr| matches!(expr, Expr::AggregateFunction(_) | Expr::WindowFunction(_)) || subquery::is_one(expr);
    let mut inputs: Vec<_> = parameters.iter().map(Field::expr).collect();
    let body = body.transform_down(|expr| {
        let is_leaf = matches!(expr, Expr::Column(_) | Expr::OuterReferenceColumn(..) | Expr::Placeholder(_));
        if is_over_rows(&expr) && reads_parameter(&expr) {
            return Err(
                Error::unsupported("a lambda's parameter in an aggregate, a window function or a subquery").into()
            );
        }
        if !is_leaf
            && (reads_parameter(&expr) || !(has_aggregate(&expr) || expr.exists(|inner| Ok(is_over_rows(inner)))?))
        {
            return Ok(Transformed::no(expr));
        }
        let index = inputs.iter().position(|known| *known == expr).unwrap_or_else(|| {
            inputs.push(expr);
            inputs.len() - 1
        });
        Ok(Transformed::new(plan::column(&index.to_string()), true, TreeNodeRecursion::Jump))
    });
    Ok((body?.data, inputs.split_off(parameters.len())))
}
