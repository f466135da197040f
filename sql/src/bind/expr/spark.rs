//! Expressions that only Spark or T-SQL has: structs, JSON paths, variables and `CONVERT`.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use lakewire_functions::scalar::{self, JsonStep};
use lakewire_functions::{Type, Typed, cast};
use sqlparser::ast::{self, DataType, Ident, JsonPath, JsonPathElem, WildcardAdditionalOptions};

use super::super::Binder;
use super::super::dml::STORED_EXPRESSION;
use super::super::scope::Scope;
use crate::parse::ast::{TableName, name_of};
use crate::parse::type_of;
use crate::resolve::TEMPORARY_SCHEMA;

pub(in crate::bind) fn struct_of(members: Vec<(Name, Typed)>, cx: &lakewire_functions::Context) -> Result<Typed> {
    let pairs = members.into_iter().flat_map(|(name, value)| [Typed::text(name.as_str()), value]);
    scalar::call("named_struct", pairs.collect(), cx)
}

fn star_in(value: &ast::Expr) -> Option<(Option<&ast::ObjectName>, WildcardAdditionalOptions)> {
    match value {
        ast::Expr::Wildcard(_) => Some((None, WildcardAdditionalOptions::default())),
        ast::Expr::QualifiedWildcard(table, _) => Some((Some(table), WildcardAdditionalOptions::default())),
        ast::Expr::Function(ast::Function { name, args: ast::FunctionArguments::List(list), .. })
            if name.0.first()?.as_ident()?.quote_style == Some(crate::parse::EMBEDDED_QUOTE) =>
        {
            match list.args.first()? {
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::WildcardWithOptions(options)) => {
                    Some((None, options.clone()))
                }
                _ => None,
            }
        }
        _ => None,
    }
}

impl Binder<'_> {
    /// A field is named by its alias, by the column that it is, or else by its place.
    pub(super) fn structure(&mut self, scope: &Scope, values: &[ast::Expr]) -> Result<Typed> {
        let mut members = Vec::new();
        for value in values {
            if let Some((qualifier, options)) = star_in(value) {
                let columns = self.star(scope, qualifier, &options)?;
                members.extend(columns.into_iter().map(|column| (column.field.name, column.value)));
                continue;
            }
            let (name, value) = match value {
                ast::Expr::Named { expr, name } => (Some(name), &**expr),
                ast::Expr::Identifier(name) => (Some(name), value),
                ast::Expr::CompoundIdentifier(parts) => (parts.last(), value),
                ast::Expr::CompoundFieldAccess { access_chain, .. } => match access_chain.last() {
                    Some(ast::AccessExpr::Dot(ast::Expr::Identifier(name))) => (Some(name), value),
                    _ => (None, value),
                },
                _ => (None, value),
            };
            let name = name.map_or_else(|| Name::new(&format!("col{}", members.len() + 1)), name_of);
            members.push((name, self.expr(scope, value)?));
        }
        struct_of(members, &self.cx)
    }

    pub(super) fn json_access(&mut self, scope: &Scope, value: &ast::Expr, path: &JsonPath) -> Result<Typed> {
        let mut steps = Vec::new();
        for element in &path.path {
            steps.push(match element {
                JsonPathElem::Dot { key, quoted: _ } => JsonStep::Name { name: key.clone(), is_exact: false },
                JsonPathElem::Bracket { key } | JsonPathElem::ColonBracket { key } => match key {
                    ast::Expr::Wildcard(_) => JsonStep::Every,
                    _ => {
                        let key = self.constant(key, None, "a JSON path")?;
                        let name = key
                            .as_ref()
                            .and_then(Typed::as_text)
                            .map(|name| JsonStep::Name { name: name.to_owned(), is_exact: true });
                        let step = name.or(key.as_ref().and_then(Typed::as_integer).map(JsonStep::Index));
                        step.ok_or_else(|| Error::syntax("a step of a JSON path must be a name, a number or *"))?
                    }
                },
            });
        }
        scalar::json_path(self.typed_expr(scope, value)?, steps, &self.cx)
    }

    pub(super) fn convert_call(
        &mut self,
        scope: &Scope,
        value: &ast::Expr,
        to: &DataType,
        styles: &[ast::Expr],
        is_try: bool,
    ) -> Result<Typed> {
        let style = match styles {
            [] => None,
            [style] => self.constant(style, Some(&Type::Int8), "CONVERT")?.as_ref().and_then(Typed::as_integer),
            _ => return Err(Error::syntax("CONVERT takes a type, a value and one style")),
        };
        cast::convert_with_style(self.expr(scope, value)?, &type_of(to, self.cx.dialect)?, style, is_try, &self.cx)
    }

    /// Whether the SQL that is being bound belongs to this session alone.
    pub(in crate::bind) fn is_of_session(&self) -> bool {
        let schemas = self.origin.views.iter().map(|view| &view.schema);
        schemas
            .chain(self.origin.calls.iter().map(|call| &call.function.schema))
            .all(|schema| schema.is(TEMPORARY_SCHEMA))
    }

    /// The session's variable that a name starts with, and how many parts name it.
    pub(super) fn variable(&mut self, scope: &Scope, parts: &[Ident]) -> Option<(Typed, usize)> {
        if self.env.settings.variables.is_empty() || scope.clause == STORED_EXPRESSION || !self.is_of_session() {
            return None;
        }
        let (name, used) = TableName(parts.to_vec()).variable()?;
        let variable = self.env.settings.variables.get(&name)?;
        self.found.of_session = Some(format!("variable \"{name}\""));
        Some((Typed::constant(variable.value.clone(), variable.ty.clone()), used))
    }

    /// With Spark's ANSI mode off, what cannot be converted or divided is NULL.
    pub(in crate::bind) fn is_lenient(&self) -> bool {
        self.cx.is_spark() && self.env.settings.is_lenient
    }
}
