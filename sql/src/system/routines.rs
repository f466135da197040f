//! `SHOW FUNCTIONS`, `DESCRIBE FUNCTION` and `lakewire.functions`.

use std::collections::BTreeSet;

use lakewire_catalog::{Function, Name, Returns};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::keywords::quote_name;
use lakewire_functions::reference::{Entry, entries};

use super::show::is_like;
use super::{Listing, cell, functions};
use crate::bind::OF_BINDER;
use crate::parse::ast::TableName;
use crate::resolve::{Resolver, TEMPORARY_SCHEMA};

/// Without the functions that ask about the session or the catalog.
fn built_in() -> Vec<Entry> {
    // `MEASURE()` is syntax, and leaves the name free for a function of the user's.
    entries(OF_BINDER.into_iter().chain(["measure"]))
}

/// As in `a integer, b text DEFAULT 'x'`.
pub(crate) fn parameter_list(function: &Function, with_defaults: bool) -> String {
    let listed = function.parameters.iter().map(|own| {
        let name = own.name.as_ref().map(|name| format!("{} ", quote_name(name.as_str()))).unwrap_or_default();
        let default =
            own.default.as_ref().filter(|_| with_defaults).map(|sql| format!(" DEFAULT {sql}")).unwrap_or_default();
        format!("{name}{}{default}", own.ty)
    });
    listed.collect::<Vec<_>>().join(", ")
}

pub(crate) fn result_of(function: &Function) -> String {
    match &function.returns {
        Returns::Value(ty) => ty.clone(),
        Returns::Table(columns) => {
            let listed: Vec<_> =
                columns.iter().map(|column| format!("{} {}", quote_name(column.name.as_str()), column.ty)).collect();
            format!("TABLE({})", listed.join(", "))
        }
    }
}

pub(super) fn reference() -> Listing {
    let rows = built_in().into_iter().flat_map(|Entry { name, kind, dialect, help }| {
        let head = [cell(name), cell(kind), dialect.and_then(|dialect| cell(dialect.name()))];
        let described = help
            .iter()
            .map(|help| [&head[..], &[cell(help.family), cell(help.usage), cell(help.description)]].concat());
        described.chain(help.is_empty().then(|| head.to_vec())).collect::<Vec<_>>()
    });
    Listing::of_text("name kind dialect family usage description", rows)
}

pub(super) async fn show(
    resolver: Resolver<'_>,
    of_system: bool,
    of_users: bool,
    schema: Option<&TableName>,
    like: Option<&str>,
) -> Result<Listing> {
    // Each with the name that a pattern is tried on.
    let mut names = BTreeSet::new();
    if of_system {
        let offered =
            built_in().into_iter().filter(|entry| entry.dialect.is_none_or(|own| own == resolver.env.settings.dialect));
        names.extend(
            offered.map(|entry| entry.name).chain(functions::names()).map(|name| (name.to_owned(), Name::new(name))),
        );
    }
    if of_users {
        let schema = match schema {
            Some(schema) => resolver.schema(schema).await?,
            None => resolver.current_schema().await?,
        };
        for schema in [schema, Name::new(TEMPORARY_SCHEMA)] {
            let prefix = if schema.is(TEMPORARY_SCHEMA) {
                String::new()
            } else {
                format!("{}.{schema}.", resolver.env.database)
            };
            let own =
                resolver.home_of(&schema).functions().await?.into_iter().filter(|function| function.schema == schema);
            names.extend(own.map(|function| (format!("{prefix}{}", function.name), function.name.clone())));
        }
    }
    Ok(Listing::of_text(
        "function",
        names.into_iter().filter(|(_, name)| is_like(name, like)).map(|(shown, _)| vec![cell(shown)]),
    ))
}

pub(super) async fn describe(resolver: Resolver<'_>, name: &TableName) -> Result<Listing> {
    let mut lines = Vec::new();
    let own = name.last().folded();
    if let Some(entry) = built_in().into_iter().find(|entry| name.0.len() == 1 && entry.name == own) {
        lines.extend([format!("Function: {own}"), format!("Type: {}", entry.kind.to_uppercase())]);
        lines.extend(entry.help.iter().map(|help| format!("Usage: {own}{} - {}", help.usage, help.description)));
    } else if name.0.len() == 1 && functions::exists(&own) {
        lines.extend([format!("Function: {own}"), "Type: SYSTEM".to_owned()]);
    }
    for function in resolver.own_functions(name).await? {
        lines.extend([
            format!("Function: {}.{}", function.schema, function.name),
            format!("Type: {}", if matches!(function.returns, Returns::Value(_)) { "SCALAR" } else { "TABLE" }),
            format!("Input: {}", parameter_list(&function, true)),
            format!("Returns: {}", result_of(&function)),
        ]);
        lines.extend(function.comment.iter().map(|comment| format!("Comment: {comment}")));
        lines.extend([format!("Dialect: {}", function.dialect), format!("Body: {}", function.sql)]);
    }
    if lines.is_empty() {
        return Err(
            Error::new(SqlState::UNDEFINED_FUNCTION, format!("function {name} does not exist")).at(name.position())
        );
    }
    Ok(Listing::of_text("function_desc", lines.into_iter().map(|line| vec![Some(line)])))
}
