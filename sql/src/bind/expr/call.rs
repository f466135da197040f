//! Calls of scalar, aggregate, window and set-returning functions.

use std::sync::{Arc, LazyLock};

use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment, Unnest, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{AggregateUDF, Expr, WindowFunctionDefinition, lit};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, aggregate, operator, scalar};
use sqlparser::ast::{
    self, DuplicateTreatment, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, Ident,
    ObjectName, OrderByExpr, WindowType,
};

use super::super::Binder;
use super::super::aggregate::grouping_call;
use super::super::generator::is_generator;
use super::super::query::refuse;
use super::super::scope::{Reach, Scope};
use super::super::system::{is_built_in, is_set_returning};
use super::members;
use crate::parse::ast::name_of;

/// Functions whose first argument may be a bare word such as `day`, with their number of arguments then.
const TAKE_A_UNIT: [(&str, usize); 11] = [
    ("dateadd", 3),
    ("date_add", 3),
    ("timestampadd", 3),
    ("datediff", 3),
    ("datediff_big", 3),
    ("datetrunc", 2),
    ("timediff", 3),
    ("date_diff", 3),
    ("timestampdiff", 3),
    ("datepart", 2),
    ("datename", 2),
];

/// A call, with the clauses of its several spellings brought together.
struct Call<'f> {
    name: String,
    args: Vec<&'f ast::Expr>,
    /// The arguments of a call that has `*` among them, in the place of `args`.
    starred: &'f [FunctionArg],
    distinct: bool,
    order_by: &'f [OrderByExpr],
    within_group: &'f [OrderByExpr],
    filter: Option<&'f ast::Expr>,
    ignore_nulls: bool,
}

/// The name in lower case. Every function is in `pg_catalog`, but for the helpers of `information_schema`.
pub(in crate::bind) fn function_name(name: &ObjectName) -> Result<(String, Ident)> {
    match name.0.iter().filter_map(|part| part.as_ident()).collect::<Vec<_>>().as_slice() {
        [ident] => Ok((ident.value.to_lowercase(), (*ident).clone())),
        [schema, ident]
            if name_of(schema).is(if ident.value.starts_with('_') { "information_schema" } else { "pg_catalog" }) =>
        {
            Ok((ident.value.to_lowercase(), (*ident).clone()))
        }
        _ => Err(Error::new(SqlState::UNDEFINED_FUNCTION, format!("function {name} does not exist"))),
    }
}

pub(in crate::bind) fn positional(args: &[FunctionArg]) -> Result<Vec<&ast::Expr>> {
    let expr = |arg| match arg {
        &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref expr)) => Ok(expr),
        FunctionArg::Unnamed(_) => Err(Error::unsupported("* as an argument of this function")),
        _ => Err(Error::unsupported("a named argument of this function")),
    };
    args.iter().map(expr).collect()
}

type Parameters = Vec<(&'static str, ast::Expr)>;

/// The functions that take arguments by name, with the default of each parameter.
static NAMED: LazyLock<[(&str, Parameters); 2]> = LazyLock::new(|| {
    let (zero, null) =
        (ast::Expr::value(ast::Value::Number("0".to_owned(), false)), ast::Expr::value(ast::Value::Null));
    let text = |value: &str| ast::Expr::value(ast::Value::SingleQuotedString(value.to_owned()));
    [
        (
            "make_interval",
            ["years", "months", "weeks", "days", "hours", "mins", "secs"].map(|name| (name, zero.clone())).into(),
        ),
        (
            "mask",
            vec![
                ("str", null.clone()),
                ("upperChar", text("X")),
                ("lowerChar", text("x")),
                ("digitChar", text("n")),
                ("otherChar", null),
            ],
        ),
    ]
});

fn by_name<'f>(args: &'f [FunctionArg], names: &'f Parameters) -> Result<Vec<&'f ast::Expr>> {
    let (unnamed, named) = args.split_at(args.iter().take_while(|arg| matches!(arg, FunctionArg::Unnamed(_))).count());
    let mut placed: Vec<_> = positional(unnamed)?.into_iter().map(Some).collect();
    placed.resize(placed.len().max(names.len()), None);
    for arg in named {
        let FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), operator: _ } = arg else {
            return Err(Error::syntax("positional argument cannot follow named argument"));
        };
        let index = names.iter().position(|(known, _)| name.value.eq_ignore_ascii_case(known));
        if index.is_none_or(|index| placed[index].replace(value).is_some()) {
            return Err(Error::new(
                SqlState::UNDEFINED_FUNCTION,
                format!("argument \"{name}\" does not exist or is given twice"),
            ));
        }
    }
    Ok(placed.into_iter().enumerate().map(|(at, arg)| arg.unwrap_or_else(|| &names[at].1)).collect())
}

/// Stands for each element of an array, until the rows are made.
pub(in crate::bind) fn element_of(array: Typed) -> Result<Typed> {
    let Type::Array(element) = array.ty else { return Err(Error::internal("a set is not an array")) };
    Ok(Typed::new(Expr::Unnest(Unnest::new(array.expr)), *element))
}

fn is_star(arg: &FunctionArg) -> bool {
    matches!(arg, FunctionArg::Unnamed(inner) if !matches!(inner, FunctionArgExpr::Expr(_)))
}

fn wrong_kind(message: String) -> Error {
    Error::new(SqlState::WRONG_OBJECT_TYPE, message)
}

impl Binder<'_> {
    /// A built-in function comes first, so that a statement needs the catalog only if it calls another.
    pub(super) fn function(&mut self, scope: &Scope, function: &Function) -> Result<Typed> {
        if let Some(value) = self.measure_call(scope, function)? {
            return Ok(value);
        }
        let Function { name, args: FunctionArguments::List(list), .. } = function else {
            return self.built_in(scope, function);
        };
        let refusal =
            match function_name(name).is_ok_and(|(name, _)| is_built_in(&name)).then(|| self.built_in(scope, function))
            {
                Some(Err(error))
                    if error.code() == SqlState::UNDEFINED_FUNCTION
                        && error.position().is_none()
                        && self.found.missing.is_none() =>
                {
                    Some(error)
                }
                Some(bound) => return bound,
                None => None,
            };
        let overloads = self.functions_named(name)?;
        if overloads.is_empty() {
            return refusal.map_or_else(|| self.built_in(scope, function), Err);
        }
        let Function { filter, over, within_group, null_treatment, .. } = function;
        if filter.is_some()
            || over.is_some()
            || !within_group.is_empty()
            || null_treatment.is_some()
            || list.duplicate_treatment.is_some()
            || !list.clauses.is_empty()
        {
            return Err(wrong_kind(format!("{name} is not an aggregate function")));
        }
        let value = self.call_scalar(&Scope { allows_sets: false, ..*scope }, &overloads, &list.args)?;
        self.count_nodes(&value.expr).map(|()| value)
    }

    fn built_in(&mut self, scope: &Scope, function: &Function) -> Result<Typed> {
        let Function { name, uses_odbc_syntax: _, parameters, args, filter, null_treatment, over, within_group } =
            function;
        refuse([(*parameters != FunctionArguments::None, "a second list of arguments")])?;
        let (name, ident) = function_name(name)?;
        let name = if name == "count_big" { "count".to_owned() } else { name };
        let ignore_nulls = *null_treatment == Some(ast::NullTreatment::IgnoreNulls);
        refuse([(
            null_treatment.is_some() && !ignore_nulls && (name.starts_with("collect_") || name == "array_agg"),
            "RESPECT NULLS in this aggregate",
        )])?;
        let mut call = Call {
            name,
            args: Vec::new(),
            starred: &[],
            distinct: false,
            order_by: &[],
            within_group,
            filter: filter.as_deref(),
            ignore_nulls,
        };
        match args {
            FunctionArguments::Subquery(query) if call.name == "array" => return self.array_subquery(scope, query),
            FunctionArguments::Subquery(_) => {
                return Err(Error::syntax("a subquery as an argument needs parentheses of its own"));
            }
            // `user` is a function without parentheses in PostgreSQL, and a common name for a column in Spark.
            FunctionArguments::None if call.name == "user" => return self.column(scope, &[ident]),
            FunctionArguments::None => {}
            FunctionArguments::List(list) if call.name.starts_with("_pg_truetyp") => {
                return self.true_type(scope, &call.name, &list.args);
            }
            FunctionArguments::List(list) => {
                let counts_rows = call.name == "count"
                    && matches!(list.args.as_slice(), [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
                if call.name == "count" && list.args.is_empty() {
                    return Err(wrong_kind(
                        "count(*) must be used to call a parameterless aggregate function".to_owned(),
                    ));
                }
                call.args = match call.name.as_str() {
                    _ if counts_rows => Vec::new(),
                    name if let Some((_, parameters)) = NAMED.iter().find(|(known, _)| *known == name) => {
                        by_name(&list.args, parameters)?
                    }
                    _ if over.is_none() && !aggregate::exists(&call.name) && list.args.iter().any(is_star) => {
                        call.starred = &list.args;
                        Vec::new()
                    }
                    _ => positional(&list.args)?,
                };
                call.distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
                for clause in &list.clauses {
                    match clause {
                        FunctionArgumentClause::OrderBy(keys) => call.order_by = keys,
                        FunctionArgumentClause::IgnoreOrRespectNulls(treatment) => {
                            call.ignore_nulls = *treatment == ast::NullTreatment::IgnoreNulls;
                            refuse([(
                                !call.ignore_nulls && call.name.starts_with("collect_"),
                                "RESPECT NULLS in this aggregate",
                            )])?;
                        }
                        other => return Err(Error::unsupported(format!("{other} in a function call"))),
                    }
                }
            }
        }
        match over {
            Some(window) => self.window_call(scope, &call, window),
            None if aggregate::exists(&call.name) => self.aggregate_call(scope, &call),
            None if aggregate::is_window(&call.name) => {
                Err(wrong_kind(format!("window function {} requires an OVER clause", call.name)))
            }
            None => self.scalar_call(scope, &call),
        }
    }

    /// `_pg_truetypid` and `_pg_truetypmod` take rows of `pg_attribute` and `pg_type`, to look through domains.
    /// There are none, so the answer is the first row's.
    fn true_type(&mut self, scope: &Scope, function: &str, args: &[FunctionArg]) -> Result<Typed> {
        let undefined = || Error::new(SqlState::UNDEFINED_FUNCTION, format!("function {function} does not exist"));
        let table = match args {
            [FunctionArg::Unnamed(FunctionArgExpr::Expr(ast::Expr::Identifier(table))), _] => Some(table),
            [FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(name)), _] => {
                name.0.last().and_then(|part| part.as_ident())
            }
            _ => None,
        };
        self.column(scope, &[table.ok_or_else(undefined)?.clone(), Ident::new(function.replace("_pg_true", "att"))])
    }

    /// Where a function counts rows or makes JSON of them, a table's name or `(a, b)` is a row.
    fn arguments(&mut self, scope: &Scope, function: &str, args: &[&ast::Expr]) -> Result<Vec<Typed>> {
        let takes_rows = function == "count" || (function.contains("json") && !self.cx.is_spark());
        let mut values = Vec::new();
        for arg in args {
            let members: Vec<_> = match arg {
                ast::Expr::Identifier(name)
                    if takes_rows && self.lookup(scope.fields, std::slice::from_ref(name))?.is_none() =>
                {
                    let own = scope.fields.iter().filter(|field| field.belongs_to(&[name_of(name)]));
                    self.found.columns_read.extend(own.clone().map(|field| field.column.clone()));
                    own.map(|field| (field.for_client().name, field.value())).collect()
                }
                _ if takes_rows && members(arg)? != [*arg] => {
                    (1..).map(|number| format!("f{number}")).zip(self.exprs(scope, members(arg)?)?).collect()
                }
                _ => Vec::new(),
            };
            if members.is_empty() {
                values.push(self.expr(scope, arg)?);
                continue;
            }
            // The row that an outer join leaves empty is NULL. That shows only in its columns.
            let is_absent =
                super::plan::all_of(members.iter().map(|(_, value)| value.expr.clone().is_null()).collect());
            let Typed { expr, ty } = scalar::call(
                "named_struct",
                members.into_iter().flat_map(|(name, value)| [Typed::text(name), value]).collect(),
                &self.cx,
            )?;
            let absent = is_absent
                .filter(|_| matches!(arg, ast::Expr::Identifier(_)))
                .map(|is_absent| (is_absent, Typed::null(ty.clone()).expr));
            values.push(Typed::new(super::plan::case(absent.into_iter().collect(), expr), ty));
        }
        Ok(values)
    }

    /// `*` and `t.*` stand for their columns, as in `hash(*)`.
    fn with_stars(&mut self, scope: &Scope, args: &[FunctionArg]) -> Result<Vec<Typed>> {
        let (mut values, plain) = (Vec::new(), ast::WildcardAdditionalOptions::default());
        for arg in args {
            let columns = match arg {
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => self.star(scope, None, &plain)?,
                FunctionArg::Unnamed(FunctionArgExpr::WildcardWithOptions(options)) => {
                    self.star(scope, None, options)?
                }
                FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) => {
                    self.star(scope, Some(table), &plain)?
                }
                other => {
                    values.extend(self.exprs(scope, positional(std::slice::from_ref(other))?)?);
                    continue;
                }
            };
            values.extend(columns.into_iter().map(|column| column.value));
        }
        Ok(values)
    }

    fn scalar_call(&mut self, scope: &Scope, call: &Call) -> Result<Typed> {
        let name = call.name.as_str();
        if call.distinct
            || call.ignore_nulls
            || call.filter.is_some()
            || !call.order_by.is_empty()
            || !call.within_group.is_empty()
        {
            return Err(wrong_kind(format!("{name} is not an aggregate function")));
        }
        if name == "input_file_name" && call.args.is_empty() {
            return input_file_name(scope);
        }
        if call.args.iter().any(|arg| matches!(arg, ast::Expr::Lambda(_))) {
            return self.higher_order(scope, name, &call.args);
        }
        let is_set = is_generator(name) || (is_set_returning(name) && !(self.cx.is_spark() && scalar::exists(name)));
        if is_set && !scope.allows_sets {
            return Err(Error::new(
                SqlState::FEATURE_NOT_SUPPORTED,
                format!("set-returning functions are not allowed in this part of {}", scope.clause),
            ));
        }
        let unit = match call.args.first() {
            Some(ast::Expr::Identifier(word)) if TAKE_A_UNIT.contains(&(name, call.args.len())) => {
                Some(Typed::text(word.value.to_lowercase()))
            }
            _ => None,
        };
        let inner = Scope { allows_sets: scope.allows_sets && !is_set, ..*scope };
        let rest = self.arguments(&inner, name, &call.args[usize::from(unit.is_some())..])?;
        let args: Vec<_> = unit.into_iter().chain(rest).chain(self.with_stars(&inner, call.starred)?).collect();

        match name {
            "grouping" | "grouping_id" if scope.allows_aggregates => {
                let ty = match (name, self.cx.is_spark()) {
                    ("grouping", false) => Type::Int4,
                    ("grouping", true) => Type::Int1,
                    _ => Type::Int8,
                };
                self.cast_explicitly(grouping_call(args.into_iter().map(|arg| arg.expr).collect()), &ty)
            }
            _ if is_generator(name) => match <[_; 1]>::try_from(self.generated(name, args, false)?) {
                Ok([(_, only)]) => Ok(only),
                Err(_) => Err(Error::unsupported(format!("{name} with several columns inside an expression"))),
            },
            "arrays_zip" if call.starred.is_empty() => {
                let name_of = |(at, arg): (usize, &&ast::Expr)| match arg {
                    ast::Expr::Identifier(column) => column.value.clone(),
                    ast::Expr::CompoundIdentifier(parts) => parts[parts.len() - 1].value.clone(),
                    _ => at.to_string(),
                };
                scalar::zip_arrays(call.args.iter().enumerate().map(name_of).zip(args).collect(), &self.cx)
            }
            "grouping" | "grouping_id" => Err(Error::new(
                SqlState::GROUPING_ERROR,
                format!("grouping operations are not allowed in {}", scope.clause),
            )),
            _ if is_set => element_of(self.call(name, args)?),
            _ => self.call(name, args),
        }
    }

    fn aggregate_call(&mut self, scope: &Scope, call: &Call) -> Result<Typed> {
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

    fn window_call(&mut self, scope: &Scope, call: &Call, window: &WindowType) -> Result<Typed> {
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
        let filter = super::plan::all_of(
            filter.map(|filter| *filter).into_iter().chain(over.only_where.clone().filter(|_| is_aggregate)).collect(),
        )
        .map(Box::new);
        let apply = |fun: WindowFunctionDefinition, args: Vec<Expr>| {
            let (fun, args, filter) = match over.exclusion.filter(|_| is_aggregate || call.name.ends_with("_value")) {
                Some(exclusion) => {
                    let not_null = args.first().filter(|_| call.ignore_nulls).map(|value| value.clone().is_not_null());
                    let condition =
                        super::plan::all_of(filter.as_deref().cloned().into_iter().chain(not_null).collect());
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
                Some(has_frame) => Typed::new(
                    super::plan::case(vec![(has_frame, value.expr)], Typed::null(value.ty.clone()).expr),
                    value.ty,
                ),
                None => value,
            })
        }
    }
}

fn input_file_name(scope: &Scope) -> Result<Typed> {
    match scope.fields.iter().filter(|field| field.reach == Reach::FileName).collect::<Vec<_>>().as_slice() {
        [only] => Ok(only.value()),
        others => Err(Error::unsupported(format!("input_file_name() over {} tables or file readers", others.len()))
            .with_hint("Call it in a subquery whose FROM clause has exactly one.")),
    }
}
