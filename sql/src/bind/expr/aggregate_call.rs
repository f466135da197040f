//! Calls of aggregate and window functions.

use std::sync::Arc;

use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{AggregateUDF, Expr, WindowFunctionDefinition, lit};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, aggregate, operator};
use sqlparser::ast::WindowType;

use super::super::query::refuse;
use super::super::scope::Scope;
use super::super::{Binder, plan};
use super::call::{Call, wrong_kind};

impl Binder<'_> {
    pub(super) fn aggregate_call(&mut self, scope: &Scope, call: &Call) -> Result<Typed> {
        const INSIDE: &str = "the arguments of an aggregate function";
        if !scope.allows_aggregates {
            let message = if scope.clause == INSIDE {
                "aggregate function calls cannot be nested".to_owned()
            } else {
                format!("aggregate functions are not allowed in {}", scope.clause)
            };
            return Err(Error::new(SqlState::GROUPING_ERROR, message));
        }
        let inner = Scope::plain(scope.unhidden.unwrap_or(scope.fields), INSIDE);
        let mut args = self.arguments(&inner, &call.name, &call.args)?;
        for arg in args.iter_mut().filter(|_| call.distinct) {
            match arg.ty {
                Type::Float4 | Type::Float8 => arg.expr = operator::sort_key(arg.clone()),
                Type::Interval if call.name == "count" => {
                    *arg = Typed::new(operator::sort_key(arg.clone()), Type::numeric(38, 0))
                }
                _ => {}
            }
        }
        if args.iter().any(|arg| arg.expr.contains_outer()) && !args.iter().any(|arg| arg.expr.any_column_refs()) {
            return Err(Error::unsupported("an aggregate of an outer query's columns inside a subquery"));
        }
        let filter = call
            .filter
            .map(|filter| self.condition(&Scope::plain(inner.fields, "FILTER"), filter).map(Box::new))
            .transpose()?;
        let is_ordered_within = matches!(call.name.as_str(), "listagg" | "string_agg") && !call.within_group.is_empty();
        let mut order_by: Vec<_> = self
            .sort_keys(&inner, if is_ordered_within { call.within_group } else { call.order_by })?
            .into_iter()
            .map(|(key, _)| key)
            .filter(|_| call.name != "count")
            .collect();
        // PostgreSQL finds distinct values by sorting, and users count on that order.
        if call.distinct && order_by.is_empty() && call.name.ends_with("_agg") {
            order_by.extend(args.first().map(|first| first.expr.clone().sort(true, false)));
        }
        let nulls = call.ignore_nulls.then_some(NullTreatment::IgnoreNulls);
        let apply = |function: Arc<AggregateUDF>, args| {
            Ok(Expr::AggregateFunction(AggregateFunction::new_udf(
                function,
                args,
                call.distinct,
                filter.clone(),
                order_by.clone(),
                nulls,
            )))
        };
        match call.within_group {
            keys if keys.is_empty() || is_ordered_within => aggregate::call(&call.name, args, &apply, &self.cx),
            [key] => aggregate::ordered_set(
                &call.name,
                args,
                self.typed_expr(&inner, &key.expr)?,
                key.options.asc == Some(false),
                &apply,
                &self.cx,
            ),
            _ => Err(Error::unsupported("WITHIN GROUP with several keys")),
        }
    }

    pub(super) fn window_call(&mut self, scope: &Scope, call: &Call, window: &WindowType) -> Result<Typed> {
        let not_here =
            || Error::new(SqlState::WINDOWING_ERROR, format!("window functions are not allowed in {}", scope.clause));
        let named = scope.windows.ok_or_else(not_here)?;
        let is_aggregate = !aggregate::is_window(&call.name);
        if is_aggregate && !aggregate::exists(&call.name) {
            return Err(wrong_kind(format!(
                "OVER specified, but {} is not a window function nor an aggregate function",
                call.name
            )));
        }
        refuse([
            (call.distinct, "DISTINCT in a window function"),
            (
                !call.order_by.is_empty() || !call.within_group.is_empty(),
                "an aggregate's own order in a window function",
            ),
            (call.filter.is_some() && !is_aggregate, "FILTER in a window function that is not an aggregate"),
        ])?;
        let inner = Scope { clause: "the arguments of a window function", allows_sets: false, windows: None, ..*scope };
        let args = self.exprs(&inner, call.args.iter().copied())?;
        refuse([(
            call.ignore_nulls && args.get(2).is_some_and(|default| default.as_constant().is_none()),
            "IGNORE NULLS with a default that is not a constant",
        )])?;
        let filter = call.filter.map(|filter| self.condition(&inner, filter).map(Box::new)).transpose()?;
        let over = self.over(&inner, named, window)?;
        let filter = plan::all_of(
            filter.map(|filter| *filter).into_iter().chain(over.only_where.clone().filter(|_| is_aggregate)).collect(),
        )
        .map(Box::new);
        let apply = |fun: WindowFunctionDefinition, args: Vec<Expr>| {
            let (fun, args, filter) = match over.exclusion.filter(|_| is_aggregate || call.name.ends_with("_value")) {
                Some(exclusion) => {
                    let not_null = args.first().filter(|_| call.ignore_nulls).map(|value| value.clone().is_not_null());
                    let condition = plan::all_of(filter.as_deref().cloned().into_iter().chain(not_null).collect());
                    let keys = over.order_by.iter().map(|key| key.expr.clone()).collect();
                    let (function, args) =
                        exclusion.around(fun, args, condition.map_or_else(|| lit(true), Expr::is_true), keys);
                    (Arc::new(function).into(), args, None)
                }
                None => (fun, args, filter.clone()),
            };
            let params = WindowFunctionParams {
                args,
                partition_by: over.partition_by.clone(),
                order_by: over.order_by.clone(),
                window_frame: over.frame.clone(),
                filter,
                null_treatment: call.ignore_nulls.then_some(NullTreatment::IgnoreNulls),
                distinct: false,
            };
            Ok(Expr::from(WindowFunction { fun, params }))
        };
        if is_aggregate {
            aggregate::call(&call.name, args, &|function, args| apply(function.into(), args), &self.cx)
        } else {
            let value = aggregate::window(&call.name, args, &|function, args| apply(function.into(), args), &self.cx)?;
            Ok(match over.only_where.clone().filter(|_| call.name.ends_with("_value")) {
                Some(has_frame) => {
                    Typed::new(plan::case(vec![(has_frame, value.expr)], Typed::null(value.ty.clone()).expr), value.ty)
                }
                None => value,
            })
        }
    }
}
