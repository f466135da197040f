//! Finds which kind of function a call means, and binds the scalar and set-returning ones.

use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::Unnest;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, aggregate, scalar};
use sqlparser::ast::{
    self, DuplicateTreatment, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, Ident,
    ObjectName, OrderByExpr,
};

use super::super::Binder;
use super::super::aggregate::grouping_call;
use super::super::generator::is_generator;
use super::super::query::refuse;
use super::super::scope::{Reach, Scope};
use super::super::system::{is_built_in, is_set_returning};
use super::arguments::{NAMED, by_name, is_star, positional};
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
pub(super) struct Call<'f> {
    pub name: String,
    pub args: Vec<&'f ast::Expr>,
    /// The arguments of a call that has `*` among them, in the place of `args`.
    starred: &'f [FunctionArg],
    pub distinct: bool,
    pub order_by: &'f [OrderByExpr],
    pub within_group: &'f [OrderByExpr],
    pub filter: Option<&'f ast::Expr>,
    pub ignore_nulls: bool,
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

/// Stands for each element of an array, until the rows are made.
pub(in crate::bind) fn element_of(array: Typed) -> Result<Typed> {
    let Type::Array(element) = array.ty else { return Err(Error::internal("a set is not an array")) };
    Ok(Typed::new(Expr::Unnest(Unnest::new(array.expr)), *element))
}

pub(super) fn wrong_kind(message: String) -> Error {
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
}

fn input_file_name(scope: &Scope) -> Result<Typed> {
    match scope.fields.iter().filter(|field| field.reach == Reach::FileName).collect::<Vec<_>>().as_slice() {
        [only] => Ok(only.value()),
        others => Err(Error::unsupported(format!("input_file_name() over {} tables or file readers", others.len()))
            .with_hint("Call it in a subquery whose FROM clause has exactly one.")),
    }
}
