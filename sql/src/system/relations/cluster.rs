//! The database, its roles, and the few things that every PostgreSQL cluster has.

use super::Filling;
use super::routines::procedure;
use crate::environment::Environment;
use crate::system::cell;
use crate::system::model::{BTREE, Catalog, DEFAULT_TABLESPACE, HEAP, Oid, database_oid};

pub(super) const DEFAULT_COLLATION: Oid = 100;
const UCS_BASIC: Oid = 12340;
const GLOBAL_TABLESPACE: Oid = 1664;
const UTF8: i32 = 6;
const ANY_ENCODING: i32 = -1;

/// All of them compare by code point.
pub(crate) fn collations() -> &'static [(Oid, &'static str)] {
    &[(DEFAULT_COLLATION, "default"), (950, "C"), (951, "POSIX"), (UCS_BASIC, "ucs_basic")]
}

pub(super) fn listed_collations(rows: &mut Filling) {
    for &(oid, name) in collations() {
        let (provider, encoding, locale) = match oid {
            DEFAULT_COLLATION => ('d', ANY_ENCODING, None),
            UCS_BASIC => ('c', UTF8, cell("C")),
            _ => ('c', ANY_ENCODING, cell(name)),
        };
        rows.row([
            ("oid", cell(oid)),
            ("collname", cell(name)),
            ("collprovider", cell(provider)),
            ("collencoding", cell(encoding)),
            ("collcollate", locale.clone()),
            ("collctype", locale),
        ]);
    }
}

pub(super) fn access_methods(rows: &mut Filling) {
    for (oid, name, handler, kind) in [(HEAP, "heap", "heap_tableam_handler", 't'), (BTREE, "btree", "bthandler", 'i')]
    {
        rows.row([
            ("oid", cell(oid)),
            ("amname", cell(name)),
            ("amhandler", procedure(handler)),
            ("amtype", cell(kind)),
        ]);
    }
}

pub(super) fn languages(rows: &mut Filling) {
    for (oid, name, is_trusted) in [(12, "internal", false), (13, "c", false), (14, "sql", true)] {
        rows.row([("oid", cell(oid)), ("lanname", cell(name)), ("lanpltrusted", cell(is_trusted))]);
    }
}

pub(super) fn tablespaces(rows: &mut Filling) {
    for (oid, name) in [(DEFAULT_TABLESPACE, "pg_default"), (GLOBAL_TABLESPACE, "pg_global")] {
        rows.row([("oid", cell(oid)), ("spcname", cell(name))]);
    }
}

pub(super) fn databases(env: &Environment, rows: &mut Filling) {
    rows.row([("oid", cell(database_oid(&env.database)))]);
}

pub(super) fn roles(catalog: &Catalog, rows: &mut Filling) {
    for role in &catalog.roles {
        rows.row([("oid", cell(role.oid)), ("rolname", cell(&role.name))]);
    }
}

pub(super) fn users(catalog: &Catalog, rows: &mut Filling) {
    for role in &catalog.roles {
        rows.row([("usename", cell(&role.name)), ("usesysid", cell(role.oid))]);
    }
}
