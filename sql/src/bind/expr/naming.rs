//! The name of a result column that has no alias, as PostgreSQL's `FigureColname` chooses it.

use lakewire_catalog::Name;
use lakewire_functions::Type;
use sqlparser::ast::{AccessExpr, Expr, Ident, SelectItem, SetExpr, TrimWhereField};

use super::super::Binder;
use super::super::scope::Scope;

/// A name, and whether a client gets it in lower case.
type Label = (Name, bool);

fn fixed(name: &str) -> Option<Label> {
    Some((Name::new(name), false))
}

fn spark_name(expr: &Expr) -> String {
    match expr {
        Expr::Value(value) => value.value.clone().into_string().unwrap_or_else(|| value.to_string()),
        Expr::BinaryOp { .. } => format!("({expr})"),
        Expr::Function(function) => {
            let (written, name) = (expr.to_string(), function.name.to_string());
            written.replacen(&name, &name.to_lowercase(), 1).replace("count(*)", "count(1)")
        }
        other => other.to_string(),
    }
}

impl Binder<'_> {
    pub(in crate::bind) fn default_name(&self, scope: &Scope, expr: &Expr, ty: &Type) -> Label {
        if let Some(label) = self.measure_label(scope, expr) {
            return label;
        }
        let mut bare = expr;
        while let Expr::Nested(inner) = bare {
            bare = inner;
        }
        // Spark names a column by its expression, so that those of a view or a new table differ.
        let is_named = matches!(
            bare,
            Expr::Identifier(_)
                | Expr::CompoundIdentifier(_)
                | Expr::CompoundFieldAccess { .. }
                | Expr::JsonAccess { .. }
                | Expr::Cast { .. }
        );
        if self.cx.is_spark() && !is_named {
            return (Name::new(&spark_name(bare)), false);
        }
        // It also spells a column as the query does.
        let written = match bare {
            Expr::Identifier(name) => Some(name),
            Expr::CompoundIdentifier(parts) => parts.last(),
            _ => None,
        };
        if let Some(written) = written.filter(|_| self.cx.is_spark()) {
            return (Name::new(&written.value), false);
        }
        let weak = match bare {
            Expr::Cast { .. } | Expr::TypedString(_) | Expr::Interval(_) => {
                ty.short_name().trim_start_matches('_').to_owned()
            }
            Expr::Case { .. } => "case".to_owned(),
            _ => "?column?".to_owned(),
        };
        self.strong_name(scope, expr).unwrap_or_else(|| (Name::new(&weak), false))
    }

    fn written(&self, ident: &Ident) -> Label {
        (Name::new(&ident.value), ident.quote_style.is_none() && !self.cx.is_spark())
    }

    fn column_name(&self, scope: &Scope, parts: &[Ident]) -> Option<Label> {
        match self.lookup(scope.fields, parts) {
            Ok(Some((field, _, used))) if used == parts.len() && field.name.is(&parts[used - 1].value) => {
                Some((field.name, field.is_folded))
            }
            _ => parts.last().map(|last| self.written(last)),
        }
    }

    /// A name that also holds under a cast.
    fn strong_name(&self, scope: &Scope, expr: &Expr) -> Option<Label> {
        match expr {
            Expr::Identifier(ident) => self.column_name(scope, std::slice::from_ref(ident)),
            Expr::CompoundIdentifier(parts) => self.column_name(scope, parts),
            Expr::CompoundFieldAccess { root, access_chain } => {
                let member = access_chain.iter().rev().find_map(|access| match access {
                    AccessExpr::Dot(Expr::Identifier(member)) => Some(self.written(member)),
                    _ => None,
                });
                member.or_else(|| self.strong_name(scope, root))
            }
            Expr::Nested(inner) | Expr::Cast { expr: inner, .. } | Expr::Collate { expr: inner, .. } => {
                self.strong_name(scope, inner)
            }
            Expr::Case { else_result, .. } => self.strong_name(scope, else_result.as_ref()?),
            Expr::Function(function) => fixed(&function.name.0.last()?.as_ident()?.value.to_lowercase()),
            Expr::Subquery(query) => match &*query.body {
                SetExpr::Select(select) => match select.projection.first()? {
                    SelectItem::ExprWithAlias { alias, .. } => Some(self.written(alias)),
                    SelectItem::UnnamedExpr(
                        inner @ (Expr::Value(_) | Expr::BinaryOp { .. } | Expr::UnaryOp { .. }),
                    ) => Some(self.default_name(scope, inner, &Type::Unknown)),
                    SelectItem::UnnamedExpr(inner) => self.strong_name(&Scope::plain(&[], "SELECT"), inner),
                    _ => None,
                },
                _ => None,
            },
            Expr::Trim { trim_where: Some(TrimWhereField::Leading), .. } => fixed("ltrim"),
            Expr::Trim { trim_where: Some(TrimWhereField::Trailing), .. } => fixed("rtrim"),
            Expr::Trim { .. } => fixed("btrim"),
            Expr::Substring { shorthand, .. } => fixed(if *shorthand { "substr" } else { "substring" }),
            Expr::Exists { negated: false, .. } => fixed("exists"),
            Expr::Extract { .. } => fixed("extract"),
            Expr::Position { .. } => fixed("position"),
            Expr::Overlay { .. } => fixed("overlay"),
            Expr::JsonAccess { path, .. } => path.path.iter().rev().find_map(|step| match step {
                sqlparser::ast::JsonPathElem::Dot { key, .. } => fixed(key),
                _ => None,
            }),
            Expr::AtTimeZone { .. } => fixed("timezone"),
            Expr::Array(_) => fixed("array"),
            _ => None,
        }
    }
}
