use lakewire_catalog::access::Privilege::{Delete, Insert, References, Trigger, Truncate, Update};

use super::{has_any, is_column_shown, table_name, yes_or_no};
use crate::system::model::{Attribute, Catalog, Class, Constraint, Rule};
use crate::system::relations::Filling;
use crate::system::relations::constraints::{all, key_behind};
use crate::system::{Cell, cell};

fn constraint_name(class: &Class, name: impl ToString) -> [(&'static str, Cell); 2] {
    [("constraint_schema", cell(&class.schema)), ("constraint_name", cell(name))]
}

/// The standard counts NOT NULL as a check. Each comes with the name that PostgreSQL makes up for it.
fn not_nulls(catalog: &Catalog) -> impl Iterator<Item = (&Class, String, &Attribute)> {
    catalog.user_classes().filter(|class| class.table().is_some()).flat_map(|class| {
        class.numbered().filter(|(_, attribute)| attribute.not_null).map(move |(number, attribute)| {
            (class, format!("{}_{}_{number}_not_null", class.namespace, class.oid), attribute)
        })
    })
}

/// The table and columns that a constraint uses. For a foreign key, those that it refers to. Only that table's owner
/// is told.
fn used<'a>(catalog: &'a Catalog, class: &'a Class, constraint: &'a Constraint) -> Option<(&'a Class, &'a [i16])> {
    let (table, columns) = match &constraint.rule {
        Rule::Foreign { table, columns, .. } => (catalog.class(*table)?, columns.as_slice()),
        _ => (class, constraint.columns.as_slice()),
    };
    catalog.owns(table).then_some((table, columns))
}

/// As in PostgreSQL, `SELECT` is not enough.
fn shows_constraints(catalog: &Catalog, class: &Class) -> bool {
    has_any(catalog, class, &[Insert, Update, Delete, Truncate, References, Trigger])
}

fn keys(catalog: &Catalog) -> impl Iterator<Item = (&Class, &Constraint)> {
    all(catalog).filter(|(_, constraint)| !matches!(constraint.rule, Rule::Check(_)))
}

pub(super) fn table_constraints(catalog: &Catalog, rows: &mut Filling) {
    for (class, constraint) in all(catalog).filter(|(class, _)| shows_constraints(catalog, class)) {
        let (kind, nulls_distinct) = match constraint.rule {
            Rule::Primary => ("PRIMARY KEY", None),
            Rule::Unique { nulls_distinct } => ("UNIQUE", yes_or_no(nulls_distinct)),
            Rule::Foreign { .. } => ("FOREIGN KEY", None),
            Rule::Check(_) => ("CHECK", None),
        };
        rows.row(constraint_name(class, &constraint.name));
        rows.also(table_name(class));
        rows.also([
            ("constraint_type", cell(kind)),
            ("enforced", yes_or_no(constraint.is_enforced)),
            ("nulls_distinct", nulls_distinct),
        ]);
    }
    for (class, name, _) in not_nulls(catalog).filter(|(class, ..)| shows_constraints(catalog, class)) {
        rows.row(constraint_name(class, name));
        rows.also(table_name(class));
        rows.also([("constraint_type", cell("CHECK"))]);
    }
}

pub(super) fn check_constraints(catalog: &Catalog, rows: &mut Filling) {
    for (class, constraint) in all(catalog).filter(|(class, _)| catalog.owns(class)) {
        let Rule::Check(sql) = &constraint.rule else { continue };
        rows.row(constraint_name(class, &constraint.name));
        rows.also([("check_clause", Some(format!("({sql})")))]);
    }
    for (class, name, attribute) in not_nulls(catalog).filter(|(class, ..)| catalog.owns(class)) {
        rows.row(constraint_name(class, name));
        rows.also([("check_clause", Some(format!("{} IS NOT NULL", attribute.name)))]);
    }
}

pub(super) fn referential_constraints(catalog: &Catalog, rows: &mut Filling) {
    for (class, constraint) in all(catalog).filter(|(class, _)| shows_constraints(catalog, class)) {
        let Rule::Foreign { table, rules, .. } = constraint.rule else { continue };
        rows.row(constraint_name(class, &constraint.name));
        rows.also([
            ("match_option", cell(if rules.match_full { "FULL" } else { "NONE" })),
            ("update_rule", cell(rules.on_update.keywords())),
            ("delete_rule", cell(rules.on_delete.keywords())),
        ]);
        if let Some(table) = catalog.class(table)
            && let Some(key) = key_behind(table, constraint.index)
        {
            rows.also([
                ("unique_constraint_catalog", cell(&catalog.database)),
                ("unique_constraint_schema", cell(&table.schema)),
                ("unique_constraint_name", cell(&key.name)),
            ]);
        }
    }
}

pub(super) fn key_column_usage(catalog: &Catalog, rows: &mut Filling) {
    for (class, key) in keys(catalog) {
        for (place, number) in key.columns.iter().enumerate() {
            if !class.attribute(*number).map_or(catalog.owns(class), |column| is_column_shown(catalog, class, column)) {
                continue;
            }
            rows.row(constraint_name(class, &key.name));
            rows.also(table_name(class));
            rows.also([
                ("column_name", class.attribute(*number).map(|attribute| attribute.name.clone())),
                ("ordinal_position", cell(place + 1)),
                ("position_in_unique_constraint", referenced_place(catalog, key, place).and_then(|at| cell(at + 1))),
            ]);
        }
    }
}

/// A foreign key may name the columns of the other key in any order.
fn referenced_place(catalog: &Catalog, key: &Constraint, place: usize) -> Option<usize> {
    let Rule::Foreign { columns, .. } = &key.rule else { return None };
    let Some(index) = catalog.class(key.index).and_then(Class::index) else { return Some(place) };
    index.columns.iter().position(|column| Some(column) == columns.get(place))
}

pub(super) fn column_usage(catalog: &Catalog, rows: &mut Filling) {
    for (class, constraint) in all(catalog) {
        let Some((table, columns)) = used(catalog, class, constraint) else { continue };
        for attribute in columns.iter().filter_map(|number| table.attribute(*number)) {
            rows.row(table_name(table));
            rows.also([("column_name", cell(&attribute.name))]);
            rows.also(constraint_name(class, &constraint.name));
        }
    }
}

pub(super) fn table_usage(catalog: &Catalog, rows: &mut Filling) {
    for (class, key) in keys(catalog) {
        let Some((table, _)) = used(catalog, class, key) else { continue };
        rows.row(table_name(table));
        rows.also(constraint_name(class, &key.name));
    }
}
