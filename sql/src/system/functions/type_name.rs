//! Types by OID: their names, and what a type modifier says.

use lakewire_error::{Result, SqlState};
use lakewire_functions::Type;
use lakewire_functions::define::Param::{Int, Oid as AnOid, Vector};
use lakewire_functions::define::{Call, Row};

use super::lookup::{does_not_exist, qualified};
use super::{Function, of_names, of_session};
use crate::parse::parse_type;
use crate::system::model::{Catalog, Oid};
use crate::system::relations::builtin_types;

/// A modifier counts the four bytes of a value's header.
const HEADER: i64 = 4;

pub(super) const FUNCTIONS: &[Function] = &[
    of_names("format_type", &[AnOid, Int], "text", |catalog, call, ty| {
        call.rows_with_nulls(ty, move |row| {
            Ok((!row.is_null(0)).then(|| catalog.format_type(row.oid(0), (!row.is_null(1)).then(|| row.int(1)))))
        })
    }),
    of_names("oidvectortypes", &[Vector], "text", |catalog, call, ty| {
        let oids = lakewire_functions::scalar::call(
            "array_to_string",
            vec![call.arg(0), lakewire_functions::Typed::text(" ")],
            &call.cx,
        )?;
        Call::new(call.name, vec![oids], &call.cx).rows(ty, move |row| {
            Ok(catalog.format_types(row.text(0).split(' ').filter_map(|oid| oid.parse().ok()), ", "))
        })
    }),
    of_session("_pg_char_max_length", &[AnOid, Int], "int4", |_, call, ty| {
        call.rows(ty, |row| Ok(content(row).filter(|_| matches!(name_of(row), "bpchar" | "varchar"))))
    }),
    of_session("_pg_numeric_precision", &[AnOid, Int], "int4", |_, call, ty| {
        call.rows(ty, |row| {
            let bits = [("int2", 16), ("int4", 32), ("int8", 64), ("float4", 24), ("float8", 53)];
            let digits = content(row).filter(|_| name_of(row) == "numeric").map(|content| content >> 16);
            Ok(digits.or_else(|| bits.into_iter().find(|(name, _)| *name == name_of(row)).map(|(_, bits)| bits)))
        })
    }),
    of_session("_pg_numeric_scale", &[AnOid, Int], "int4", |_, call, ty| {
        call.rows(ty, |row| {
            Ok(match name_of(row) {
                "int2" | "int4" | "int8" => Some(0),
                "numeric" => content(row).map(|content| content & 0xffff),
                _ => None,
            })
        })
    }),
    of_session("_pg_datetime_precision", &[AnOid, Int], "int4", |_, call, ty| {
        call.rows(ty, |row| {
            Ok(match name_of(row) {
                "date" => Some(0),
                "time" | "timestamp" | "timestamptz" | "interval" => Some(if row.int(1) < 0 { 6 } else { row.int(1) }),
                _ => None,
            })
        })
    }),
];

fn name_of(row: Row<'_>) -> &'static str {
    builtin_types().iter().find(|ty| ty.oid == row.oid(0)).map_or("", |ty| ty.name)
}

fn content(row: Row<'_>) -> Option<i64> {
    Some(row.int(1) - HEADER).filter(|content| *content >= 0)
}

impl Catalog {
    pub(super) fn has_type(&self, oid: Oid) -> bool {
        oid != 0 && self.type_name(oid, None).is_some()
    }

    pub(super) fn format_type(&self, oid: Oid, modifier: Option<i64>) -> String {
        if oid == 0 { "-".to_owned() } else { self.type_name(oid, modifier).unwrap_or_else(|| "???".to_owned()) }
    }

    pub(super) fn format_types(&self, oids: impl IntoIterator<Item = Oid>, separator: &str) -> String {
        oids.into_iter().map(|oid| self.format_type(oid, None)).collect::<Vec<_>>().join(separator)
    }

    pub(super) fn type_name(&self, oid: Oid, modifier: Option<i64>) -> Option<String> {
        let Some(ty) = builtin_types().iter().find(|ty| ty.oid == oid || ty.array == oid) else {
            return self.class_of_row_type(oid).map(|class| self.class_name(class));
        };
        let name = match (ty.name, modifier) {
            // A bare `character` would mean a length of one.
            ("bpchar", Some(..0)) => ty.name.to_owned(),
            ("bpchar" | "varchar", Some(modifier @ HEADER..)) => format!("{}({})", ty.sql_name, modifier - HEADER),
            ("numeric", Some(modifier @ HEADER..)) => {
                format!("numeric({},{})", (modifier - HEADER) >> 16, (modifier - HEADER) & 0xffff)
            }
            ("time" | "timetz" | "timestamp" | "timestamptz", Some(digits @ 0..)) => {
                ty.sql_name.replacen(' ', &format!("({digits}) "), 1)
            }
            ("bit" | "varbit", Some(length @ 0..)) => format!("{}({length})", ty.sql_name),
            _ => ty.sql_name.to_owned(),
        };
        Some(if ty.oid == oid { name } else { format!("{name}[]") })
    }

    pub(super) fn type_named(&self, text: &str) -> Result<Oid> {
        let (element, is_array) =
            text.trim().strip_suffix("[]").map_or((text.trim(), false), |element| (element, true));
        let bare =
            qualified(element).ok().filter(|(schema, _)| schema.as_deref().is_none_or(|own| own == "pg_catalog"));
        // Without its quotes, `char` is the SQL standard's.
        let bare = bare.map(|(_, name)| name).filter(|_| !element.eq_ignore_ascii_case("char"));
        let builtin = builtin_types().iter().find_map(|ty| match bare.as_deref() {
            name if name == Some(ty.name) || element.eq_ignore_ascii_case(ty.sql_name) => {
                Some(if is_array { ty.array } else { ty.oid })
            }
            name => (name?.strip_prefix('_')? == ty.name).then_some(ty.array),
        });
        let declared = || parse_type(text).ok().map(|declared| declared.ty).filter(|ty| *ty != Type::Unknown);
        let found = builtin.or_else(|| Some(declared()?.oid())).or_else(|| Some(self.class_named(text).ok()?.row_type));
        found.filter(|oid| *oid != 0).ok_or_else(|| does_not_exist("type", text, SqlState::UNDEFINED_OBJECT))
    }
}
