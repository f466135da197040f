//! The arguments of a built-in function: by position, by name, as whole rows, or as `*`.

use std::sync::LazyLock;

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Typed, scalar};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr};

use super::super::scope::Scope;
use super::super::{Binder, plan};
use super::members;
use crate::parse::ast::name_of;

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
pub(super) static NAMED: LazyLock<[(&str, Parameters); 2]> = LazyLock::new(|| {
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

pub(super) fn by_name<'f>(args: &'f [FunctionArg], names: &'f Parameters) -> Result<Vec<&'f ast::Expr>> {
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

pub(super) fn is_star(arg: &FunctionArg) -> bool {
    matches!(arg, FunctionArg::Unnamed(inner) if !matches!(inner, FunctionArgExpr::Expr(_)))
}

impl Binder<'_> {
    /// Where a function counts rows or makes JSON of them, a table's name or `(a, b)` is a row.
    pub(super) fn arguments(&mut self, scope: &Scope, function: &str, args: &[&ast::Expr]) -> Result<Vec<Typed>> {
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
            let is_absent = plan::all_of(members.iter().map(|(_, value)| value.expr.clone().is_null()).collect());
            let Typed { expr, ty } = scalar::call(
                "named_struct",
                members.into_iter().flat_map(|(name, value)| [Typed::text(name), value]).collect(),
                &self.cx,
            )?;
            let absent = is_absent
                .filter(|_| matches!(arg, ast::Expr::Identifier(_)))
                .map(|is_absent| (is_absent, Typed::null(ty.clone()).expr));
            values.push(Typed::new(plan::case(absent.into_iter().collect(), expr), ty));
        }
        Ok(values)
    }

    /// `*` and `t.*` stand for their columns, as in `hash(*)`.
    pub(super) fn with_stars(&mut self, scope: &Scope, args: &[FunctionArg]) -> Result<Vec<Typed>> {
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
}
