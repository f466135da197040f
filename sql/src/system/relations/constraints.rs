//! `pg_constraint`, `pg_index` and `pg_indexes`.

use lakewire_functions::Type;

use super::Filling;
use super::filling::{array, vector};
use super::operators::{class_of, equality};
use super::types::known;
use crate::parse::ast::ForeignAction;
use crate::system::model::{Catalog, Class, Constraint, Oid, Rule};
use crate::system::{Cell, cell};

/// Each constraint with its table.
pub(super) fn all(catalog: &Catalog) -> impl Iterator<Item = (&Class, &Constraint)> {
    catalog.user_classes().flat_map(|class| class.constraints().iter().map(move |constraint| (class, constraint)))
}

/// The primary or unique key that an index stands behind.
pub(super) fn key_behind(table: &Class, index: Oid) -> Option<&Constraint> {
    table.constraints().iter().find(|key| key.index == index && matches!(key.rule, Rule::Primary | Rule::Unique { .. }))
}

pub(super) fn constraints(catalog: &Catalog, rows: &mut Filling) {
    for (class, constraint) in all(catalog) {
        rows.row([
            ("oid", cell(constraint.oid)),
            ("conname", cell(&constraint.name)),
            ("connamespace", cell(class.namespace)),
            ("conrelid", cell(class.oid)),
            ("conindid", cell(constraint.index)),
            ("conkey", array(&constraint.columns)),
            ("xmin", cell(class.xmin)),
        ]);
        match &constraint.rule {
            Rule::Primary => rows.also([("contype", cell('p'))]),
            Rule::Unique { .. } => rows.also([("contype", cell('u'))]),
            Rule::Check(sql) => {
                rows.also([("contype", cell('c')), ("connoinherit", cell(false)), ("conbin", cell(sql))])
            }
            Rule::Foreign { table, columns, rules } => {
                let own = types_of(class, &constraint.columns);
                let referenced = catalog.class(*table).map(|table| types_of(table, columns)).unwrap_or_default();
                rows.also([
                    ("contype", cell('f')),
                    ("confrelid", cell(table)),
                    ("confupdtype", cell(letter(rules.on_update))),
                    ("confdeltype", cell(letter(rules.on_delete))),
                    ("confmatchtype", cell(if rules.match_full { 'f' } else { 's' })),
                    ("confkey", array(columns)),
                    ("conpfeqop", equalities(&referenced, &own)),
                    ("conppeqop", equalities(&referenced, &referenced)),
                    ("conffeqop", equalities(&own, &own)),
                ]);
            }
        }
    }
}

fn letter(action: ForeignAction) -> char {
    match action {
        ForeignAction::NoAction => 'a',
        ForeignAction::Restrict => 'r',
        ForeignAction::Cascade => 'c',
        ForeignAction::SetNull => 'n',
        ForeignAction::SetDefault => 'd',
    }
}

fn types_of<'a>(class: &'a Class, columns: &[i16]) -> Vec<&'a Type> {
    columns.iter().filter_map(|number| Some(&class.attribute(*number)?.ty)).collect()
}

fn equalities(left: &[&Type], right: &[&Type]) -> Cell {
    array(left.iter().zip(right).map(|(left, right)| equality(left, right)).collect::<Option<Vec<_>>>()?)
}

pub(super) fn indexes(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        let Some(index) = class.index() else { continue };
        let types = || class.attributes.iter().map(|attribute| &attribute.ty);
        let computed = index.columns.iter().zip(&index.parts).filter(|(column, _)| **column == 0);
        let expressions: Vec<_> = computed.map(|(_, sql)| sql.as_str()).collect();
        rows.row([
            ("indexrelid", cell(class.oid)),
            ("indrelid", cell(index.table)),
            ("indnatts", cell(index.columns.len())),
            ("indnkeyatts", cell(index.columns.len())),
            ("indisunique", cell(index.is_unique)),
            ("indnullsnotdistinct", cell(index.is_unique && !index.nulls_distinct)),
            ("indisprimary", cell(index.is_primary)),
            ("indkey", vector(&index.columns)),
            ("indcollation", vector(types().map(|ty| known(ty.oid()).map_or(0, |ty| ty.layout().collation)))),
            ("indclass", vector(types().map(class_of))),
            (
                "indoption",
                vector(index.order.iter().map(|own| u8::from(own.descending) + 2 * u8::from(own.nulls_first))),
            ),
            ("indexprs", (!expressions.is_empty()).then(|| expressions.join(", "))),
            ("indpred", index.predicate.clone()),
            ("xmin", cell(class.xmin)),
        ]);
    }
}

pub(super) fn named_indexes(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        let Some(table) = class.index().and_then(|index| catalog.class(index.table)) else { continue };
        rows.row([
            ("schemaname", cell(&class.schema)),
            ("tablename", cell(&table.name)),
            ("indexname", cell(&class.name)),
            ("indexdef", catalog.index_definition(class)),
        ]);
    }
}
