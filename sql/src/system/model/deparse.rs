//! Stored SQL in the form in which PostgreSQL shows it. Clients compare defaults and conditions as text.

use std::ops::ControlFlow;

use lakewire_catalog::{Binding, Name, View};
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Dialect, Numeric, Type};
use sqlparser::ast::{
    BinaryOperator, CastKind, DataType, Expr, FunctionArguments, Ident, ObjectName, Query, SelectItem, SetExpr,
    TableAlias, TableFactor, UnaryOperator, Value, VisitMut, VisitorMut, visit_expressions_mut,
};

use super::Class;
use crate::parse::ast::{Ast, table_name_of};
use crate::parse::measure::as_definition;
use crate::parse::{declared_type, parse_expression, parse_statement, quote_literal};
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
            Expr::Cast { kind, expr: operand, data_type, .. } => {
                if let Ok(declared) = declared_type(data_type, stored.dialect) {
                    let is_bare = declared.ty == Type::Numeric(Numeric::BARE);
                    let name = if is_bare { "numeric".to_owned() } else { declared.to_string() };
                    *data_type = DataType::Custom(ObjectName::from(vec![Ident::new(name)]), Vec::new());
                }
                if *kind == CastKind::Cast && matches!(**operand, Expr::Value(_)) {
                    *kind = CastKind::DoubleColon;
                }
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
                } else if *ty == Type::Bool {
                    // Of the spellings of a boolean, only the true ones start like this.
                    let word = text.trim().to_lowercase();
                    (word.starts_with(['t', 'y', '1']) || word == "on").to_string()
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

/// A view's query as it was written, unless its names would now mean something else, or its columns have others.
pub(super) fn view<'a>(
    view: &View,
    relation: impl Fn(&Binding) -> Option<&'a Class>,
    is_visible: impl Fn(&Class) -> bool,
) -> String {
    let outdated = view.bindings.iter().filter_map(|binding| {
        let class = relation(binding)?;
        let keeps_name = binding.written.iter().rev().zip([&class.name, &class.schema]).all(|(old, new)| old == new);
        let is_hidden = binding.written.len() == 1 && !is_visible(class);
        (!keeps_name || is_hidden || binding.columns.iter().any(|column| column.renamed_to.is_some()))
            .then_some((binding, class))
    });
    let mut renamer = Renamer(outdated.collect());
    let parsed = Dialect::named(&view.dialect).and_then(|dialect| parse_statement(&view.sql, dialect).ok());
    let Some(Ast::Query(query)) = parsed.as_ref().map(|parsed| &parsed.0.ast) else { return format!(" {};", view.sql) };
    let mut query = Query::clone(query);
    let _ = VisitMut::visit(&mut query, &mut renamer);
    let sql = with_column_names(&mut query, view).or_else(|| (!renamer.0.is_empty()).then(|| query.to_string()));
    format!(" {};", sql.as_ref().unwrap_or(&view.sql))
}

/// The select list that names a query's columns.
fn select_list(body: &mut SetExpr) -> Option<&mut Vec<SelectItem>> {
    match body {
        SetExpr::Select(select) => Some(&mut select.projection),
        SetExpr::Query(query) => select_list(&mut query.body),
        SetExpr::SetOperation { left, .. } => select_list(left),
        _ => None,
    }
}

fn implied_name(expr: &Expr) -> Name {
    match expr {
        Expr::Identifier(name) => Name::new(&name.value),
        Expr::CompoundIdentifier(names) => Name::new(names.last().map_or("", |name| name.value.as_str())),
        Expr::Function(function) => Name::new(&function.name.to_string()),
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => implied_name(inner),
        _ => Name::new(as_definition(expr).map_or("?column?", |(_, name)| name.value.as_str())),
    }
}

/// The query with the names of the view's columns, unless it gives them already.
fn with_column_names(query: &mut Query, view: &View) -> Option<String> {
    // ORDER BY may use the names that the select list has now.
    let is_sorted = query.order_by.is_some();
    let mut none = Vec::new();
    let items = select_list(&mut query.body).unwrap_or(&mut none);
    let bound = view.bindings.iter().flat_map(|binding| &binding.columns);
    let names = |item: &SelectItem| match item {
        SelectItem::UnnamedExpr(expr) => vec![implied_name(expr)],
        SelectItem::ExprWithAlias { alias, .. } => vec![Name::new(&alias.value)],
        _ => bound.clone().map(|column| column.name.clone()).collect(),
    };
    let mut given = items.iter().flat_map(names).collect::<Vec<_>>().into_iter();
    if view.columns.iter().all(|column| given.any(|name| name == column.name)) {
        return None;
    }
    let aliased = items.iter().zip(&view.columns).map(|(item, column)| match item {
        SelectItem::UnnamedExpr(expr) if implied_name(expr) == column.name => Some(item.clone()),
        // Measures may use each other by the names that they have here.
        SelectItem::UnnamedExpr(expr) if view.measures.is_empty() => {
            Some(SelectItem::ExprWithAlias { expr: expr.clone(), alias: quoted(column.name.as_str()) })
        }
        SelectItem::ExprWithAlias { alias, .. } if column.name.is(&alias.value) => Some(item.clone()),
        _ => None,
    });
    if let Some(aliased) =
        aliased.collect::<Option<Vec<_>>>().filter(|list| !is_sorted && list.len() == view.columns.len())
    {
        *items = aliased;
        return Some(query.to_string());
    }
    let columns: Vec<_> = view.columns.iter().map(|column| quote_name(column.name.as_str())).collect();
    let columns = columns.join(", ");
    // `*` would leave out the measures.
    let list = if view.measures.is_empty() { "*" } else { columns.as_str() };
    Some(format!("SELECT {list} FROM ({query}) AS query ({columns})"))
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
        let renames_columns = binding.columns.iter().any(|column| column.renamed_to.is_some());
        if let Some(old) = binding.written.last().filter(|old| renames_columns || **old != class.name) {
            let old = TableAlias { explicit: false, name: quoted(old.as_str()), columns: Vec::new(), at: None };
            alias.get_or_insert(old);
        }
        *name = ObjectName::from(vec![quoted(class.schema.as_str()), quoted(class.name.as_str())]);
        if renames_columns {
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
