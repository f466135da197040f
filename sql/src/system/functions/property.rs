//! Facts about one object: whether its bare name finds it, how large it is, and what can be done with it.

use std::sync::Arc;

use lakewire_error::Result;
use lakewire_functions::define::Param::{Bool, Int, Object as AnObject, Oid as AnOid, Text};
use lakewire_functions::define::{Call, Row};
use lakewire_functions::{Reg, Type, Typed};

use super::lookup::Object;
use super::{Function, of_names, of_session, of_tables};
use crate::system::model::{BTREE, Catalog, Class, ClassKind, DEFAULT_TABLESPACE, PG_CATALOG};

/// The bits of `UPDATE`, `INSERT` and `DELETE`.
const ALL_CHANGES: i64 = 0b11100;

pub(super) const FUNCTIONS: &[Function] = &[
    of_tables("pg_table_is_visible", &[AnOid], "bool", |catalog, call, ty| {
        call.rows(ty, move |row| Ok(catalog.class(row.oid(0)).map(|class| catalog.is_visible(class))))
    }),
    of_names("pg_type_is_visible", &[AnOid], "bool", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let of_rows = catalog.class_of_row_type(row.oid(0)).map(|class| catalog.is_visible(class));
            Ok(of_rows.or_else(|| catalog.has_type(row.oid(0)).then_some(true)))
        })
    }),
    of_names("pg_function_is_visible", &[AnOid], "bool", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let own = catalog.user_function(row.oid(0)).map(|own| catalog.search_path.contains(&own.namespace));
            Ok(own.or_else(|| catalog.object_name(Reg::Proc, row.oid(0)).map(|_| true)))
        })
    }),
    of_names("pg_operator_is_visible", &[AnOid], "bool", |catalog, call, ty| is_built_in(catalog, call, ty, Reg::Oper)),
    of_names("pg_collation_is_visible", &[AnOid], "bool", |catalog, call, ty| {
        is_built_in(catalog, call, ty, Reg::Collation)
    }),
    // All that there are lie in pg_catalog.
    of_session("pg_opclass_is_visible pg_opfamily_is_visible", &[AnOid], "bool", |_, call, ty| {
        call.rows(ty, |_| Ok(true))
    }),
    // There are none.
    of_session(
        "pg_conversion_is_visible pg_statistics_obj_is_visible pg_ts_config_is_visible \
         pg_ts_dict_is_visible pg_ts_parser_is_visible pg_ts_template_is_visible",
        &[AnOid],
        "bool",
        |_, _, ty| Ok(Typed::null(ty)),
    ),
    of_tables("pg_total_relation_size pg_table_size", &[AnObject], "int8", |catalog, call, ty| {
        about(catalog, call, ty, bytes)
    }),
    of_tables("pg_relation_size", &[AnObject, Text], "int8", |catalog, call, ty| {
        about(catalog, call, ty, |class, row| {
            if row.optional_text(1).is_none_or(|fork| fork == "main") { bytes(class, row) } else { 0 }
        })
    })
    .optional(1),
    // An index is only declared, so it takes no space and is never scanned. Scans of tables are not counted.
    of_tables(
        "pg_indexes_size pg_stat_get_numscans pg_stat_get_dead_tuples",
        &[AnObject],
        "int8",
        |catalog, call, ty| about(catalog, call, ty, |_, _| 0_i64),
    ),
    of_tables("pg_stat_get_live_tuples", &[AnObject], "int8", |catalog, call, ty| {
        about(catalog, call, ty, |class, _| class.table().and_then(|table| table.rows).unwrap_or(0).cast_signed())
    }),
    of_tables("pg_sequence_last_value", &[AnObject], "int8", |catalog, call, ty| {
        about(catalog, call, ty, |class, _| match class.kind {
            ClassKind::Sequence { identity, .. } => identity.high_water_mark,
            _ => None,
        })
    }),
    of_tables("pg_database_size", &[AnObject], "int8", |catalog, call, ty| {
        call.rows(ty, move |row| Ok(catalog.is_database(Object::at(row, 0))?.then(|| all_bytes(&catalog, row))))
    }),
    of_tables("pg_tablespace_size", &[AnObject], "int8", |catalog, call, ty| {
        call.rows(ty, move |row| {
            let is_default = matches!(Object::at(row, 0), Object::Oid(DEFAULT_TABLESPACE) | Object::Name("pg_default"));
            Ok(if is_default { all_bytes(&catalog, row) } else { 0 })
        })
    }),
    // The built-in tablespaces have no location of their own.
    of_session("pg_tablespace_location", &[AnOid], "text", |_, call, ty| call.rows(ty, |_| Ok(String::new()))),
    of_session("pg_relation_filenode", &[AnObject], "oid", |_, _, ty| Ok(Typed::null(ty))),
    of_session("pg_relation_filepath", &[AnObject], "text", |_, _, ty| Ok(Typed::null(ty))),
    of_tables("pg_relation_is_publishable", &[AnObject], "bool", |catalog, call, ty| {
        about(catalog, call, ty, |_, _| false)
    }),
    of_tables("pg_relation_is_updatable", &[AnObject, Bool], "int4", |catalog, call, ty| {
        about(catalog, call, ty, |class, _| if is_updatable(class) { ALL_CHANGES } else { 0 })
    }),
    of_tables("pg_column_is_updatable", &[AnObject, Int, Bool], "bool", |catalog, call, ty| {
        about(catalog, call, ty, |class, row| row.int(1) > 0 && is_updatable(class))
    }),
    of_session("pg_indexam_has_property", &[AnOid, Text], "bool", |_, call, ty| {
        call.rows(ty, |row| {
            let known = has(row.text(1), "can_order can_unique can_multi_col can_exclude can_include", "");
            Ok(known.filter(|_| row.oid(0) == BTREE))
        })
    }),
    of_tables("pg_index_has_property", &[AnObject, Text], "bool", |catalog, call, ty| {
        about(catalog, call, ty, |class, row| {
            class.index().and(has(row.text(1), "clusterable index_scan bitmap_scan backward_scan", ""))
        })
    }),
    of_tables("pg_index_column_has_property", &[AnObject, Int, Text], "bool", |catalog, call, ty| {
        about(catalog, call, ty, |class, row| {
            let order = class.index()?.order.get(usize::try_from(row.int(1)).ok()?.checked_sub(1)?)?;
            match row.text(2).to_lowercase().as_str() {
                "asc" => Some(!order.descending),
                "desc" => Some(order.descending),
                "nulls_first" => Some(order.nulls_first),
                "nulls_last" => Some(!order.nulls_first),
                other => has(other, "orderable returnable search_array search_nulls", "distance_orderable"),
            }
        })
    }),
];

fn is_built_in(catalog: Arc<Catalog>, call: Call, ty: Type, reg: Reg) -> Result<Typed> {
    call.rows(ty, move |row| Ok(catalog.object_name(reg, row.oid(0)).map(|_| true)))
}

/// A fact about the relation that the first argument means.
fn about<T: lakewire_functions::define::Output + 'static>(
    catalog: Arc<Catalog>,
    call: Call,
    ty: Type,
    fact: fn(&Class, Row<'_>) -> T,
) -> Result<Typed> {
    call.rows(ty, move |row| Ok(catalog.find_class(Object::at(row, 0))?.map(|class| fact(class, row))))
}

fn bytes(class: &Class, _: Row<'_>) -> i64 {
    class.table().map_or(0, |table| table.bytes.cast_signed())
}

fn all_bytes(catalog: &Catalog, row: Row<'_>) -> i64 {
    catalog.user_classes().map(|class| bytes(class, row)).sum()
}

fn is_updatable(class: &Class) -> bool {
    class.table().is_some() && class.namespace != PG_CATALOG
}

/// None for a property that is in neither list.
fn has(property: &str, yes: &str, no: &str) -> Option<bool> {
    let is_in = |list: &str| list.split_whitespace().any(|known| known.eq_ignore_ascii_case(property));
    (is_in(yes) || is_in(no)).then(|| is_in(yes))
}
