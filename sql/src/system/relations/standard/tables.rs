use lakewire_catalog::access::Privilege;

use super::{shown_relations, table_name, yes_or_no};
use crate::system::cell;
use crate::system::model::{Catalog, Class};
use crate::system::relations::Filling;
use crate::system::relations::classes::view_definition;

pub(super) fn schemata(catalog: &Catalog, rows: &mut Filling) {
    for namespace in &catalog.namespaces {
        if Privilege::OF_SCHEMAS.iter().any(|privilege| catalog.rights.may(&namespace.protection, *privilege, None)) {
            rows.row([("schema_name", cell(&namespace.name)), ("schema_owner", cell(&namespace.protection.owner))]);
        }
    }
}

pub(super) fn tables(catalog: &Catalog, rows: &mut Filling) {
    for class in shown_relations(catalog) {
        let is_table = class.table().is_some();
        let lasting_kind = if is_table { "BASE TABLE" } else { "VIEW" };
        rows.row(table_name(class));
        rows.also([
            ("table_type", cell(if class.is_temporary { "LOCAL TEMPORARY" } else { lasting_kind })),
            ("is_insertable_into", yes_or_no(is_table && !class.is_system())),
        ]);
    }
}

pub(super) fn views(catalog: &Catalog, rows: &mut Filling) {
    for class in shown_relations(catalog) {
        let Some(view) = class.view() else { continue };
        rows.row(table_name(class));
        rows.also([("view_definition", view_definition(view).filter(|_| catalog.owns(class)))]);
    }
}

/// Each view with a relation of the current user's that it reads, and the columns that it reads there.
fn reads(catalog: &Catalog) -> impl Iterator<Item = (&Class, &Class, &[i16])> {
    catalog.user_classes().flat_map(move |class| {
        let reads = class.view().into_iter().flat_map(|view| &view.reads);
        reads.filter_map(move |(oid, columns)| {
            Some((class, catalog.class(*oid).filter(|table| catalog.owns(table))?, columns.as_slice()))
        })
    })
}

fn usage_row(view: &Class, table: &Class, rows: &mut Filling) {
    rows.row([("view_schema", cell(&view.schema)), ("view_name", cell(&view.name))]);
    rows.also(table_name(table));
}

pub(super) fn view_table_usage(catalog: &Catalog, rows: &mut Filling) {
    for (view, table, _) in reads(catalog) {
        usage_row(view, table, rows);
    }
}

pub(super) fn view_column_usage(catalog: &Catalog, rows: &mut Filling) {
    for (view, table, columns) in reads(catalog) {
        for attribute in columns.iter().filter_map(|number| table.attribute(*number)) {
            usage_row(view, table, rows);
            rows.also([("column_name", cell(&attribute.name))]);
        }
    }
}
