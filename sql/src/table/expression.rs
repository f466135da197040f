//! An expression in a table's metadata, spelt once for other engines and once as it was written.

use lakewire_catalog::Name;
use lakewire_delta::Column;
use lakewire_error::Result;
use lakewire_functions::Dialect;
use serde::{Deserialize, Serialize};
use sqlparser::ast::{Expr, Ident, visit_expressions_mut};

use crate::parse::{for_other_engines, parse_expression, quote_name};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredExpr {
    pub sql: String,
    pub dialect: Dialect,
}

/// Our own spelling of an expression. It holds only while Delta's is the one that it was stored with.
#[derive(Serialize, Deserialize)]
struct Original {
    #[serde(flatten)]
    written: StoredExpr,
    stored_as: String,
}

impl StoredExpr {
    pub(crate) fn new(expression: &Expr, dialect: Dialect) -> Self {
        Self { sql: expression.to_string(), dialect }
    }

    pub(crate) fn parse(&self) -> Result<Expr> {
        parse_expression(&self.sql, self.dialect)
    }

    /// The expression with another name for a column.
    pub(crate) fn renamed(&self, old: &Name, new: &Name) -> Result<Expr> {
        let mut expression = self.parse()?;
        let _ = visit_expressions_mut(&mut expression, |expr| {
            let names = match expr {
                Expr::Identifier(name) => std::slice::from_mut(name),
                Expr::CompoundIdentifier(names) => &mut names[..2],
                _ => &mut [],
            };
            if let Some(name) = names.iter_mut().find(|name| old.is(&name.value)) {
                *name = Ident {
                    quote_style: (quote_name(new.as_str()) != new.as_str()).then_some('`'),
                    ..Ident::new(new.as_str())
                };
            }
            std::ops::ControlFlow::<()>::Continue(())
        });
        Ok(expression)
    }

    pub(crate) fn mentions(&self, column: &Name) -> bool {
        self.renamed(column, &Name::new(&format!("not {column}"))).ok() != self.parse().ok()
    }

    /// Also says whether we wrote it.
    pub(super) fn read(stored: &str, original: Option<&str>) -> (Self, bool) {
        match original.and_then(|json| serde_json::from_str::<Original>(json).ok()) {
            Some(original) if original.stored_as == stored => (original.written, true),
            _ => (Self { sql: stored.to_owned(), dialect: Dialect::Spark }, false),
        }
    }

    /// The values for Delta's key and for ours. `wrap` finishes the first.
    pub(crate) fn spellings(
        expression: &Expr,
        dialect: Dialect,
        columns: &[Column],
        wrap: impl Fn(String) -> String,
    ) -> [String; 2] {
        let stored_name = |name: &str| {
            columns.iter().find(|column| Name::new(name).is(&column.name)).map(|column| column.name.clone())
        };
        let stored_as = wrap(for_other_engines(expression, stored_name));
        let original = Original { written: Self::new(expression, dialect), stored_as: stored_as.clone() };
        [stored_as, serde_json::json!(original).to_string()]
    }
}
