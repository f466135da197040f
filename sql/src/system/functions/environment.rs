//! Where a statement runs: its schemas, its encoding, and how far the catalog has come.

use lakewire_functions::define::Param::{Bool, Int, Oid as AnOid, Text, Xid};
use lakewire_functions::{Type, Typed};

use super::{Function, of_names, of_session};
use crate::system::model::{Catalog, FROZEN, Oid};

/// PostgreSQL's numbers for the two encodings that a client can choose.
const ENCODINGS: [(i64, &str); 2] = [(0, "SQL_ASCII"), (6, "UTF8")];

pub(super) const FUNCTIONS: &[Function] = &[
    of_names("current_schema", &[], "name", |catalog, _, ty| {
        let first = schema_names(&catalog, catalog.search_path.iter().copied()).into_iter().next();
        Ok(first.map_or_else(|| Typed::null(ty.clone()), |name| text_as(name, ty.clone())))
    }),
    of_names("current_schemas", &[Bool], "_name", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let is_listed = |oid: &Oid| row.boolean(0) || catalog.search_path.contains(oid);
            Ok(schema_names(&catalog, catalog.lookup_path().filter(is_listed)))
        })
    }),
    of_names("pg_my_temp_schema", &[], "oid", |catalog, _, ty| {
        Ok(number_as(catalog.temporary_schema.unwrap_or(0), ty))
    }),
    // No session sees another's.
    of_session("pg_is_other_temp_schema", &[AnOid], "bool", |_, call, ty| call.rows(ty, |_| Ok(false))),
    of_session("getdatabaseencoding pg_client_encoding", &[], "name", |_, _, ty| Ok(text_as("UTF8".to_owned(), ty))),
    of_session("pg_encoding_to_char", &[Int], "name", |_, call, ty| {
        call.rows(ty, |row| Ok(ENCODINGS.iter().find(|own| own.0 == row.int(0)).map_or("", |own| own.1).to_owned()))
    }),
    of_session("pg_char_to_encoding", &[Text], "int4", |_, call, ty| {
        call.rows(ty, |row| {
            let name = row.text(0).replace('-', "");
            Ok(ENCODINGS.iter().find(|own| own.1.eq_ignore_ascii_case(&name)).map_or(-1, |own| own.0))
        })
    }),
    // The last binding of a statement comes after its system relations were read, and so after their stamps.
    of_session("txid_current", &[], "int8", |env, _, ty| Ok(number_as(env.catalog.stamp(&env.engine.stamps), ty))),
    of_session("age mxid_age", &[Xid], "int4", |env, call, ty| {
        let now = env.catalog.stamp(&env.engine.stamps);
        call.rows(ty, move |row| Ok(age(now, row.oid(0))))
    }),
];

fn schema_names(catalog: &Catalog, oids: impl Iterator<Item = Oid>) -> Vec<String> {
    oids.filter_map(|oid| catalog.namespace(oid)).map(|schema| schema.name.to_string()).collect()
}

fn text_as(text: String, ty: Type) -> Typed {
    Typed::new(Typed::text(text).expr, ty)
}

fn number_as(number: u32, ty: Type) -> Typed {
    Typed::new(Typed::int8(number.into()).expr, ty)
}

fn age(now: u32, stamp: u32) -> i64 {
    i64::from(if stamp <= FROZEN { i32::MAX } else { now.wrapping_sub(stamp).cast_signed() })
}
