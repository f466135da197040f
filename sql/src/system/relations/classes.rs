//! Schemas, tables, views and sequences, with their columns and comments.

use std::collections::HashSet;

use lakewire_catalog::access::{Grant, Privilege};
use lakewire_delta::Identity;
use lakewire_functions::{Reg, Type};

use super::Filling;
use super::access::owner_oid;
use super::dependencies::{PG_CLASS, PG_NAMESPACE};
use super::types::{Known, known};
use crate::system::model::{BTREE, Catalog, ClassKind, FilledBy, HEAP, Oid, Rule, ViewRule, acl, acl_text};
use crate::system::{Cell, cell, is_reserved, text_array};

/// A system view is not made of SQL.
pub(super) fn view_definition(view: &ViewRule) -> Cell {
    (view.oid != 0).then(|| view.sql.clone())
}

/// The least and the greatest value of an identity column.
pub(super) fn bounds(ty: &Type, identity: &Identity) -> (i64, i64) {
    let greatest = match ty {
        Type::Int1 => i8::MAX.into(),
        Type::Int2 => i16::MAX.into(),
        Type::Int4 => i32::MAX.into(),
        _ => i64::MAX,
    };
    if identity.step > 0 { (identity.start.min(1), greatest) } else { (-greatest - 1, identity.start.max(-1)) }
}

/// Both ends of each foreign key. PostgreSQL gives them triggers, and psql shows foreign keys only if there are any.
fn with_triggers(catalog: &Catalog) -> HashSet<Oid> {
    let mut tables = HashSet::new();
    for class in catalog.user_classes() {
        for constraint in class.constraints() {
            if let Rule::Foreign { table, .. } = constraint.rule {
                tables.extend([class.oid, table]);
            }
        }
    }
    tables
}

pub(super) fn namespaces(catalog: &Catalog, rows: &mut Filling) {
    for namespace in &catalog.namespaces {
        // With a list on one of the system's, `pg_dump` would grant it anew.
        let list = acl(&namespace.protection, Privilege::OF_SCHEMAS).filter(|_| !is_reserved(&namespace.name, None));
        rows.row([
            ("oid", cell(namespace.oid)),
            ("nspname", cell(&namespace.name)),
            ("nspowner", owner_oid(&namespace.protection)),
            ("nspacl", list),
            ("xmin", cell(namespace.xmin)),
        ]);
    }
}

pub(super) fn classes(catalog: &Catalog, rows: &mut Filling) {
    let with_triggers = with_triggers(catalog);
    for class in &catalog.classes {
        let (method, count) = match &class.kind {
            ClassKind::Table(_) => (HEAP, catalog.row_count(class)),
            ClassKind::View(_) => (0, None),
            ClassKind::Index(index) => (BTREE, catalog.class(index.table).and_then(|table| catalog.row_count(table))),
            ClassKind::Sequence { .. } => (0, Some(1)),
        };
        let checks = class.constraints().iter().filter(|constraint| matches!(constraint.rule, Rule::Check(_)));
        rows.row([
            ("oid", cell(class.oid)),
            ("relname", cell(&class.name)),
            ("relnamespace", cell(class.namespace)),
            ("reltype", cell(class.row_type)),
            ("relam", cell(method)),
            ("relfilenode", cell(if class.view().is_some() { 0 } else { class.oid })),
            ("reltuples", count.map_or_else(|| cell(-1), cell)),
            ("relhasindex", cell(class.table().is_some_and(|table| table.has_index))),
            ("relpersistence", cell(if class.is_temporary { 't' } else { 'p' })),
            ("relkind", cell(class.letter())),
            ("relnatts", cell(class.attributes.len())),
            ("relchecks", cell(checks.count())),
            ("relhasrules", cell(class.view().is_some())),
            ("relhastriggers", cell(with_triggers.contains(&class.oid))),
            ("relreplident", cell(if class.table().is_some() && !class.is_system() { 'd' } else { 'n' })),
            ("xmin", cell(class.xmin)),
        ]);
        if !class.is_system() {
            rows.also([("relowner", owner_oid(&class.protection))]);
        }
        if !class.is_system() && class.is_table_or_view() {
            let options = class.view().map(|view| &view.options).filter(|options| !options.is_empty());
            rows.also([
                ("relrowsecurity", cell(class.protection.has_row_security)),
                ("relforcerowsecurity", cell(class.protection.forces_row_security)),
                ("relacl", acl(&class.protection, Privilege::OF_TABLES)),
                ("reloptions", options.and_then(text_array)),
            ]);
        }
    }
}

/// Without rows for `ctid` and its kin, which a client could not select.
pub(super) fn attributes(catalog: &Catalog, rows: &mut Filling) {
    for class in &catalog.classes {
        for (number, attribute) in class.numbered() {
            let oid = attribute.ty.oid();
            let ty = known(oid);
            let layout = ty.map(Known::layout);
            let is_array = class.table().is_some() && ty.is_some_and(|ty| ty.element().is_some());
            let is_on_it = |grant: &&Grant| {
                class.is_table_or_view() && grant.column.as_ref().is_some_and(|column| column.is(&attribute.name))
            };
            let (has_default, identity, generated) = match &attribute.filled_by {
                None => (false, "", ""),
                Some(FilledBy::Default(..)) => (true, "", ""),
                Some(FilledBy::Generated(..)) => (true, "", "s"),
                Some(FilledBy::Identity(identity)) => (false, if identity.allows_explicit { "d" } else { "a" }, ""),
            };
            rows.row([
                ("attrelid", cell(class.oid)),
                ("attname", cell(&attribute.name)),
                ("atttypid", cell(oid)),
                ("attlen", layout.and_then(|layout| cell(layout.length))),
                ("attnum", cell(number)),
                ("attndims", cell(u8::from(is_array))),
                ("atttypmod", cell(attribute.modifier)),
                ("attbyval", layout.and_then(|layout| cell(layout.by_value))),
                ("attalign", layout.and_then(|layout| cell(layout.alignment))),
                ("attstorage", layout.and_then(|layout| cell(layout.storage))),
                ("attnotnull", cell(attribute.not_null)),
                ("atthasdef", cell(has_default)),
                ("attidentity", cell(identity)),
                ("attgenerated", cell(generated)),
                ("attcollation", layout.and_then(|layout| cell(layout.collation))),
                ("attacl", acl_text(class.protection.grants.iter().filter(is_on_it))),
                ("xmin", cell(class.xmin)),
            ]);
        }
    }
}

pub(super) fn defaults(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        for (number, attribute) in class.numbered() {
            if let Some(FilledBy::Default(oid, sql) | FilledBy::Generated(oid, sql)) = &attribute.filled_by {
                rows.row([
                    ("oid", cell(oid)),
                    ("adrelid", cell(class.oid)),
                    ("adnum", cell(number)),
                    ("adbin", cell(sql)),
                    ("xmin", cell(class.xmin)),
                ]);
            }
        }
    }
}

pub(super) fn descriptions(catalog: &Catalog, rows: &mut Filling) {
    let mut describe = |listed_in: Oid, oid: Oid, column: i16, comment: &Cell, xmin: u32| {
        if comment.is_some() {
            rows.row([
                ("objoid", cell(oid)),
                ("classoid", cell(listed_in)),
                ("objsubid", cell(column)),
                ("description", comment.clone()),
                ("xmin", cell(xmin)),
            ]);
        }
    };
    for own in &catalog.functions {
        describe(super::dependencies::PG_PROC, own.oid, 0, &own.function.comment, crate::system::model::FROZEN);
    }
    for namespace in &catalog.namespaces {
        describe(PG_NAMESPACE, namespace.oid, 0, &namespace.comment, namespace.xmin);
    }
    for class in catalog.user_classes() {
        describe(PG_CLASS, class.oid, 0, &class.comment, class.xmin);
        for constraint in class.constraints() {
            describe(super::dependencies::PG_CONSTRAINT, constraint.oid, 0, &constraint.comment, class.xmin);
        }
        for (number, attribute) in class.numbered() {
            describe(PG_CLASS, class.oid, number, &attribute.comment, class.xmin);
        }
    }
}

pub(super) fn rules(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        let Some(view) = class.view() else { continue };
        rows.row([
            ("oid", cell(view.oid)),
            ("ev_class", cell(class.oid)),
            ("ev_action", cell(&view.sql)),
            ("xmin", cell(class.xmin)),
        ]);
    }
}

pub(super) fn sequences(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        let ClassKind::Sequence { ty, identity, .. } = &class.kind else { continue };
        let (least, greatest) = bounds(ty, identity);
        rows.row([
            ("seqrelid", cell(class.oid)),
            ("seqtypid", cell(ty.oid())),
            ("seqstart", cell(identity.start)),
            ("seqincrement", cell(identity.step)),
            ("seqmax", cell(greatest)),
            ("seqmin", cell(least)),
            ("xmin", cell(class.xmin)),
        ]);
    }
}

pub(super) fn named_sequences(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        let ClassKind::Sequence { ty, identity, .. } = &class.kind else { continue };
        let (least, greatest) = bounds(ty, identity);
        rows.row([
            ("schemaname", cell(&class.schema)),
            ("sequencename", cell(&class.name)),
            ("sequenceowner", cell(&class.protection.owner)),
            ("data_type", known(ty.oid()).map(|ty| Reg::value(ty.base.oid, ty.base.sql_name))),
            ("start_value", cell(identity.start)),
            ("min_value", cell(least)),
            ("max_value", cell(greatest)),
            ("increment_by", cell(identity.step)),
            ("last_value", identity.high_water_mark.filter(|_| catalog.owns(class)).and_then(cell)),
        ]);
    }
}

pub(super) fn tables(catalog: &Catalog, rows: &mut Filling) {
    let with_triggers = with_triggers(catalog);
    for class in &catalog.classes {
        let Some(table) = class.table() else { continue };
        rows.row([
            ("schemaname", cell(&class.schema)),
            ("tablename", cell(&class.name)),
            ("tableowner", cell(&class.protection.owner)),
            ("hasindexes", cell(table.has_index)),
            ("hastriggers", cell(with_triggers.contains(&class.oid))),
            ("rowsecurity", cell(class.protection.has_row_security)),
        ]);
    }
}

pub(super) fn views(catalog: &Catalog, rows: &mut Filling) {
    for class in &catalog.classes {
        let Some(view) = class.view() else { continue };
        rows.row([
            ("schemaname", cell(&class.schema)),
            ("viewname", cell(&class.name)),
            ("viewowner", cell(&class.protection.owner)),
            ("definition", view_definition(view)),
        ]);
    }
}
