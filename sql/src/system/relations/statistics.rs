//! The `pg_stat` views. Only rows and sessions are counted: every other counter stays at 0.

use super::Filling;
use crate::environment::Environment;
use crate::system::cell;
use crate::system::model::{Catalog, Class, ClassKind, database_oid};

#[derive(Clone, Copy)]
pub(super) enum Scope {
    All,
    System,
    User,
}

fn tables_in(catalog: &Catalog, scope: Scope) -> impl Iterator<Item = &Class> {
    catalog.classes.iter().filter(|class| class.table().is_some()).filter(move |class| match scope {
        Scope::All => true,
        Scope::System => class.is_system(),
        Scope::User => !class.is_system(),
    })
}

fn row_about(class: &Class, rows: &mut Filling) {
    rows.row([("relid", cell(class.oid)), ("schemaname", cell(&class.schema)), ("relname", cell(&class.name))]);
}

pub(super) fn tables(catalog: &Catalog, scope: Scope, rows: &mut Filling) {
    for class in tables_in(catalog, scope) {
        row_about(class, rows);
    }
}

pub(super) fn row_counts(catalog: &Catalog, scope: Scope, rows: &mut Filling) {
    for class in tables_in(catalog, scope) {
        let Some(table) = class.table() else { continue };
        row_about(class, rows);
        rows.also([("n_live_tup", cell(catalog.row_count(class).unwrap_or(0)))]);
        if !table.has_index {
            rows.also([("idx_scan", None), ("idx_tup_fetch", None)]);
        }
    }
}

pub(super) fn indexes(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes() {
        let Some(table) = class.index().and_then(|index| catalog.class(index.table)) else { continue };
        row_about(table, rows);
        rows.also([("indexrelid", cell(class.oid)), ("indexrelname", cell(&class.name))]);
    }
}

pub(super) fn sequences(catalog: &Catalog, rows: &mut Filling) {
    for class in catalog.user_classes().filter(|class| matches!(class.kind, ClassKind::Sequence { .. })) {
        row_about(class, rows);
    }
}

pub(super) fn database(env: &Environment, rows: &mut Filling) {
    let sessions = env.engine.registry.backends().len();
    rows.row([("datid", cell(database_oid(&env.database))), ("numbackends", cell(sessions))]);
}

pub(super) fn conflicts(env: &Environment, rows: &mut Filling) {
    rows.row([("datid", cell(database_oid(&env.database)))]);
}
