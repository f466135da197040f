//! The database, and the few things that every PostgreSQL cluster has.

use lakewire_catalog::access::{Privilege, Securable};

use super::Filling;
use super::access::owner_oid;
use super::routines::procedure;
use crate::system::cell;
use crate::system::model::{BTREE, Catalog, DEFAULT_TABLESPACE, HEAP, Oid, acl};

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

pub(super) fn databases(catalog: &Catalog, rows: &mut Filling) {
    let database = catalog.access.of(Securable::Database);
    rows.row([
        ("oid", cell(catalog.database_oid)),
        ("datdba", owner_oid(&database)),
        ("datacl", acl(&database, Privilege::OF_DATABASES)),
    ]);
}
