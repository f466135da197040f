//! Stored SQL in the form in which PostgreSQL shows it. Clients compare defaults and conditions as text.

use std::ops::ControlFlow;

use lakewire_catalog::{Binding, Name, View};
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Dialect, Type};
use sqlparser::ast::{
    BinaryOperator, Expr, FunctionArguments, Ident, ObjectName, TableAlias, TableFactor, UnaryOperator, Value,
    VisitMut, VisitorMut, visit_expressions_mut,
};

use super::Class;
use crate::parse::ast::{Ast, table_name_of};
use crate::parse::{parse_expression, parse_statement, quote_literal};
use crate::table::StoredExpr;

fn is_operation(expr: &Expr) -> bool {
    use Expr::{Between, BinaryOp, InList, IsNotNull, IsNull, Like, UnaryOp};
    matches!(expr, BinaryOp { .. } | IsNull(_) | IsNotNull(_) | InList { .. } | Between { .. } | Like { .. })
        || matches!(expr, UnaryOp { op: UnaryOperator::Not, .. })
}

fn is_connective(expr: &Expr) -> bool {
    matches!(expr, Expr::BinaryOp { op: BinaryOperator::And | BinaryOperator::Or, .. })
}

fn unwrap_if(expr: &mut Expr, is_needless: impl Fn(&Expr) -> bool) {
    while let Expr::Nested(inner) = expr
        && is_needless(inner)
    {
        *expr = (**inner).clone();
    }
}

fn quoted(name: &str) -> Ident {
    if quote_name(name) == name { Ident::new(name) } else { Ident::with_quote('"', name) }
}

/// With parentheses around every operation. `column` gives the stored spelling of a column's name.
pub(super) fn expression(stored: &StoredExpr, column: impl Fn(&str) -> Option<String>) -> String {
    let Ok(mut parsed) = stored.parse() else { return stored.sql.clone() };
    let _ = visit_expressions_mut(&mut parsed, |expr| {
        match expr {
            Expr::Nested(inner) if matches!(**inner, Expr::Nested(_)) => *expr = (**inner).clone(),
            Expr::Identifier(ident) => {
                *ident = column(&ident.value).map_or_else(|| ident.clone(), |name| quoted(&name))
            }
            Expr::Function(function) => {
                // `CURRENT_DATE` and its kin are keywords, and shown in upper case.
                let (name, is_keyword) = (function.name.to_string(), function.args == FunctionArguments::None);
                let name = if is_keyword { name.to_uppercase() } else { name.to_lowercase() };
                function.name = ObjectName::from(vec![Ident::new(name)]);
            }
            _ if is_operation(expr) => *expr = Expr::Nested(Box::new(expr.clone())),
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
    parsed.to_string()
}

/// A quoted literal is shown with the type that it took.
pub(super) fn default(stored: &StoredExpr, ty: &Type) -> String {
    let type_name = if matches!(ty, Type::Char(_)) { ty.short_name() } else { ty.base_name() };
    let typed = |text: &str| format!("{}::{type_name}", quote_literal(text, Dialect::Postgres));
    match stored.parse() {
        Ok(Expr::Value(value)) => match value.value {
            Value::SingleQuotedString(text) | Value::DoubleQuotedString(text) | Value::EscapedStringLiteral(text) => {
                if ty.is_integer() && text.parse::<u32>().is_ok() {
                    text
                } else {
                    typed(&text)
                }
            }
            other => other.to_string(),
        },
        Ok(Expr::UnaryOp { op: UnaryOperator::Minus, expr }) if matches!(*expr, Expr::Value(_)) => {
            format!("'-{expr}'::{}", if expr.to_string().parse::<i32>().is_ok() { "integer" } else { "numeric" })
        }
        _ => expression(stored, |_| None),
    }
}

/// The pretty form of what [`expression`] gives.
pub(crate) fn without_needless_parentheses(sql: &str) -> String {
    let Ok(mut parsed) = parse_expression(sql, Dialect::Postgres) else { return sql.to_owned() };
    let _ = visit_expressions_mut(&mut parsed, |expr| {
        if let Expr::BinaryOp { left, op: own @ (BinaryOperator::And | BinaryOperator::Or), right } = expr {
            let is_needless =
                |inner: &Expr| !is_connective(inner) || matches!(inner, Expr::BinaryOp { op, .. } if op == own);
            unwrap_if(left, is_needless);
            unwrap_if(right, is_needless);
        }
        ControlFlow::<()>::Continue(())
    });
    unwrap_if(&mut parsed, |_| true);
    parsed.to_string()
}

/// A view's query as it was written, unless something that it reads has been renamed since.
pub(super) fn view<'a>(view: &View, relation: impl Fn(&Binding) -> Option<&'a Class>) -> String {
    let outdated = view.bindings.iter().filter_map(|binding| {
        let class = relation(binding)?;
        let keeps_name = binding.written.iter().rev().zip([&class.name, &class.schema]).all(|(old, new)| old == new);
        (!keeps_name || binding.columns.iter().any(|column| column.renamed_to.is_some())).then_some((binding, class))
    });
    let mut renamer = Renamer(outdated.collect());
    let renamed = (!renamer.0.is_empty()).then(|| {
        let parsed = parse_statement(&view.sql, Dialect::named(&view.dialect)?).ok()?.0;
        let Ast::Query(query) = &parsed.ast else { return None };
        let mut query = query.clone();
        let _ = query.visit(&mut renamer);
        Some(query.to_string())
    });
    format!(" {};", renamed.flatten().as_ref().unwrap_or(&view.sql))
}

/// Reads each relation by its present names, under aliases that are the old ones.
struct Renamer<'a>(Vec<(&'a Binding, &'a Class)>);

impl VisitorMut for Renamer<'_> {
    type Break = ();

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<()> {
        let written = table_name_of(factor).map(|name| name.parts());
        let found = self.0.iter().find(|(binding, _)| Some(&binding.written) == written.as_ref());
        let (Some((binding, class)), TableFactor::Table { name, alias, .. }) = (found, &mut *factor) else {
            return ControlFlow::Continue(());
        };
        if let Some(old) = binding.written.last() {
            let old = TableAlias { explicit: false, name: quoted(old.as_str()), columns: Vec::new(), at: None };
            alias.get_or_insert(old);
        }
        *name = ObjectName::from(vec![quoted(class.schema.as_str()), quoted(class.name.as_str())]);
        if binding.columns.iter().any(|column| column.renamed_to.is_some()) {
            let quote = |name: &Name| quote_name(name.as_str());
            let read = binding.columns.iter().filter(|column| column.is_read);
            let list: Vec<_> =
                read.map(|column| format!("{} AS {}", quote(column.current_name()), quote(&column.name))).collect();
            let sql = format!("(SELECT {} FROM {name})", list.join(", "));
            if let Ok(Expr::Subquery(subquery)) = parse_expression(&sql, Dialect::Postgres) {
                *factor = TableFactor::Derived { lateral: false, subquery, alias: alias.take(), sample: None };
            }
        }
        ControlFlow::Continue(())
    }
}
