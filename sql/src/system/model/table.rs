//! One Delta table as rows of the catalog: its columns and constraints, and the indexes and sequences beside it.

use std::ops::ControlFlow;

use lakewire_catalog::{Name, Relation};
use lakewire_functions::Type;
use lakewire_functions::keywords::quote_name;
use sqlparser::ast::{Expr, visit_expressions};

use super::oid::Oids;
use super::{Attribute, Class, ClassKind, Constraint, FilledBy, Index, Rule, TableFacts, deparse};
use crate::parse::Declared;
use crate::parse::ast::KeyKind;
use crate::table::{COMMENT, Check, Filler, Key, KeyPart, Reference, StoredExpr, Table};

/// A foreign key, which is finished when all tables are known.
pub(super) struct Link {
    pub constraint: Constraint,
    pub target: Reference,
}

pub(super) struct Describer<'a> {
    pub relation: &'a Relation,
    pub table: &'a Table,
    pub oids: &'a mut Oids,
}

pub(super) fn attribute(name: &str, declared: Declared) -> Attribute {
    let (modifier, ty) = (declared.modifier(), declared.ty);
    Attribute { name: name.to_owned(), ty, modifier, not_null: false, comment: None, filled_by: None }
}

/// The name of an index's column that is computed.
fn expression_name(part: &KeyPart) -> String {
    match if let KeyPart::Expression(stored) = part { stored.parse().ok() } else { None } {
        Some(Expr::Function(function)) => function.name.to_string().to_lowercase(),
        _ => "expr".to_owned(),
    }
}

impl Describer<'_> {
    /// Fills in the table's class. Gives its indexes and sequences, and its foreign keys.
    pub(super) fn describe(&mut self, class: &mut Class) -> (Vec<Class>, Vec<Link>) {
        class.comment.clone_from(&self.table.definition().comment);
        class.attributes = (0..self.table.columns.len()).map(|index| self.column(index)).collect();
        let checks = Check::read_all(self.table.definition());
        let mut constraints: Vec<_> = checks.into_iter().map(|check| self.check(check)).collect();
        let (mut beside, mut links) = (Vec::new(), Vec::new());
        // Keys that cannot be read are reported when the table is used.
        for key in self.table.keys().unwrap_or_default() {
            let rule = match key.kind {
                KeyKind::Primary => Rule::Primary,
                _ => Rule::Unique { nulls_distinct: key.nulls_distinct },
            };
            let mut constraint = self.constraint(&key.name, self.numbers(&key), key.enforced, rule);
            if let Some(target) = key.references {
                links.push(Link { constraint, target });
                continue;
            }
            let index = self.index(class, &key);
            constraint.index = index.oid;
            beside.push(index);
            constraints.extend((!key.is_index()).then_some(constraint));
        }
        let (files, has_index) = (self.table.snapshot.files(), !beside.is_empty());
        let (rows, bytes) = (files.iter().map(|file| file.rows()).sum(), files.iter().map(|file| file.size()).sum());
        class.kind = ClassKind::Table(TableFacts { rows, bytes, constraints, has_index });
        beside.extend(class.numbered().filter_map(|(number, column)| self.sequence(class, number, column)));
        (beside, links)
    }

    fn sql(&self, stored: &StoredExpr) -> String {
        deparse::expression(stored, |name| self.number(name).map(|number| self.name_of(number).to_owned()))
    }

    fn number(&self, name: &str) -> Option<i16> {
        (1..=i16::MAX).zip(&self.table.columns).find(|(_, column)| column.name.is(name)).map(|(number, _)| number)
    }

    fn name_of(&self, number: i16) -> &str {
        self.table.columns[usize::from(number.unsigned_abs()) - 1].name.as_str()
    }

    fn numbers(&self, key: &Key) -> Vec<i16> {
        let number = |part: &KeyPart| if let KeyPart::Column(name) = part { self.number(name.as_str()) } else { None };
        key.parts.iter().map(|part| number(part).unwrap_or(0)).collect()
    }

    fn column(&mut self, index: usize) -> Attribute {
        let (column, stored) = (&self.table.columns[index], &self.table.definition().columns[index]);
        let filled_by = self.table.filler(index).map(|filler| {
            let oid = self.oids.part(self.relation, "default", &column.name.folded());
            match filler {
                Filler::Default(default) => FilledBy::Default(oid, deparse::default(&default, &column.ty)),
                Filler::Generated(expression) => FilledBy::Generated(oid, self.sql(&expression)),
                Filler::Identity { identity, .. } => FilledBy::Identity(identity),
            }
        });
        let comment = stored.text(COMMENT).map(str::to_owned);
        Attribute { not_null: !stored.nullable, comment, filled_by, ..attribute(&stored.name, column.declared()) }
    }

    fn constraint(&mut self, name: &Name, columns: Vec<i16>, is_enforced: bool, rule: Rule) -> Constraint {
        let oid = self.oids.part(self.relation, "constraint", &name.folded());
        Constraint { oid, name: name.clone(), columns, index: 0, is_enforced, rule, comment: self.comment_on(name) }
    }

    fn comment_on(&self, key: &Name) -> Option<String> {
        self.table.definition().properties.get(&crate::table::key_comment(key)).cloned()
    }

    fn check(&mut self, check: Check) -> Constraint {
        let mut columns = Vec::new();
        let _ = visit_expressions(&check.condition.parse().ok(), |expr| {
            let number = if let Expr::Identifier(name) = expr { self.number(&name.value) } else { None };
            columns.extend(number.filter(|number| !columns.contains(number)));
            ControlFlow::<()>::Continue(())
        });
        self.constraint(&check.name, columns, true, Rule::Check(self.sql(&check.condition)))
    }

    fn index(&mut self, table: &Class, key: &Key) -> Class {
        let columns = self.numbers(key);
        let part = |part: &KeyPart| match part {
            KeyPart::Column(name) => quote_name(name.as_str()),
            KeyPart::Expression(expression) => self.sql(expression),
        };
        let parts = key.parts.iter().map(part).collect();
        let own_column = |(number, part): (&i16, &KeyPart)| match table.attribute(*number) {
            Some(column) => Attribute { not_null: false, comment: None, filled_by: None, ..column.clone() },
            None => attribute(&expression_name(part), Type::Text.into()),
        };
        let attributes = columns.iter().zip(&key.parts).map(own_column).collect();
        let index = Index {
            table: table.oid,
            columns,
            parts,
            order: (0..key.parts.len()).map(|at| key.order.get(at).copied().unwrap_or_default()).collect(),
            predicate: key.predicate.as_ref().map(|predicate| self.sql(predicate)),
            is_primary: key.kind == KeyKind::Primary,
            is_unique: key.kind != KeyKind::Index,
            nulls_distinct: key.nulls_distinct,
        };
        let oid = self.oids.part(self.relation, "index", &key.name.folded());
        Class {
            attributes,
            comment: self.comment_on(&key.name),
            ..table.beside(oid, key.name.clone(), ClassKind::Index(index))
        }
    }

    fn sequence(&mut self, table: &Class, column: i16, attribute: &Attribute) -> Option<Class> {
        let Some(FilledBy::Identity(identity)) = attribute.filled_by else { return None };
        let name = Name::new(&Name::new(&format!("{}_{}_seq", table.name, attribute.name)).folded());
        let kind = ClassKind::Sequence { table: table.oid, column, ty: attribute.ty.clone(), identity };
        let state = [("last_value", Type::Int8), ("log_cnt", Type::Int8), ("is_called", Type::Bool)];
        let attributes =
            state.map(|(name, ty)| Attribute { not_null: true, ..self::attribute(name, ty.into()) }).into();
        Some(Class {
            attributes,
            ..table.beside(self.oids.part(self.relation, "sequence", &attribute.name), name, kind)
        })
    }
}

impl Link {
    /// `indexes` are those of `target`. Gives nothing if a column that the key refers to is gone.
    pub(super) fn finish<'a>(self, target: &Class, mut indexes: impl Iterator<Item = &'a Class>) -> Option<Constraint> {
        let number = |name: &Name| target.numbered().find(|(_, column)| name.is(&column.name)).map(|found| found.0);
        let columns: Vec<_> = self.target.columns.iter().map(number).collect::<Option<_>>()?;
        let covers = |index: &Index| {
            index.is_unique
                && index.columns.len() == columns.len()
                && columns.iter().all(|own| index.columns.contains(own))
        };
        let index = indexes.find(|class| class.index().is_some_and(covers)).map_or(0, |class| class.oid);
        Some(Constraint {
            index,
            rule: Rule::Foreign { table: target.oid, columns, rules: self.target.rules },
            ..self.constraint
        })
    }
}
