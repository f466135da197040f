//! Where a query reads a stream.

use sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, Ident, ObjectName, TableFactor};

use super::ast::TableName;

pub(crate) const STREAM: &str = "stream";

fn is_stream(name: &ObjectName) -> bool {
    let is_word = |word: &Ident| word.quote_style.is_none() && word.value.eq_ignore_ascii_case(STREAM);
    matches!(name.0.as_slice(), [only] if only.as_ident().is_some_and(is_word))
}

/// The `x` of `STREAM(x)`.
pub(crate) fn streamed(factor: &TableFactor) -> Option<&Expr> {
    let TableFactor::Table { name, args: Some(args), .. } = factor else { return None };
    match args.args.as_slice() {
        [FunctionArg::Unnamed(FunctionArgExpr::Expr(source))] if is_stream(name) => Some(source),
        _ => None,
    }
}

/// The table in `STREAM(t)`, or in `STREAM t`. That may also be a table named "stream" with an alias.
pub(crate) fn streamed_table(factor: &TableFactor) -> Option<TableName> {
    match (streamed(factor), factor) {
        (Some(Expr::Identifier(name)), _) => Some(TableName(vec![name.clone()])),
        (Some(Expr::CompoundIdentifier(parts)), _) => Some(TableName(parts.clone())),
        (None, TableFactor::Table { name, args: None, alias: Some(alias), .. })
            if is_stream(name) && !alias.explicit =>
        {
            Some(TableName(vec![alias.name.clone()]))
        }
        _ => None,
    }
}
