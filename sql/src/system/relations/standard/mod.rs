//! The views of `information_schema`.

mod columns;
mod constraints;
mod routines;
mod tables;

use super::types::{Known, known};
use super::{Filling, Source, collations};
use crate::environment::Environment;
use crate::system::model::{Catalog, Class, Depth, Oid};
use crate::system::{Cell, cell};

pub(super) fn source_of(name: &str) -> Option<Source> {
    use Depth::{Names, Tables};
    use Source::{Model, Session};
    Some(match name {
        "information_schema_catalog_name" | "character_sets" => Session(|_, rows| rows.row([])),
        "collations" | "collation_character_set_applicability" => Session(collation_names),
        "enabled_roles" => Model(Names, roles),
        "schemata" => Model(Names, tables::schemata),
        "tables" => Model(Names, tables::tables),
        "views" => Model(Names, tables::views),
        "view_table_usage" => Model(Tables, tables::view_table_usage),
        "view_column_usage" => Model(Tables, tables::view_column_usage),
        "table_privileges" | "role_table_grants" => Model(Names, tables::privileges),
        "columns" => Model(Tables, columns::columns),
        "column_udt_usage" => Model(Tables, columns::type_usage),
        "element_types" => Model(Tables, columns::element_types),
        "column_privileges" | "role_column_grants" => Model(Tables, columns::privileges),
        "table_constraints" => Model(Tables, constraints::table_constraints),
        "check_constraints" => Model(Tables, constraints::check_constraints),
        "referential_constraints" => Model(Tables, constraints::referential_constraints),
        "key_column_usage" => Model(Tables, constraints::key_column_usage),
        "constraint_column_usage" => Model(Tables, constraints::column_usage),
        "constraint_table_usage" => Model(Tables, constraints::table_usage),
        "routines" => Model(Names, routines::listed),
        "parameters" => Model(Names, routines::parameters),
        // `sequences` is empty: PostgreSQL leaves out those of identity columns, and a lake has no others.
        _ => return None,
    })
}

fn collation_names(_: &Environment, rows: &mut Filling) {
    for (_, name) in collations() {
        rows.row([("collation_name", cell(name))]);
    }
}

fn roles(catalog: &Catalog, rows: &mut Filling) {
    for role in &catalog.roles {
        rows.row([("role_name", cell(&role.name))]);
    }
}

fn yes_or_no(yes: bool) -> Cell {
    cell(if yes { "YES" } else { "NO" })
}

fn is_table_or_view(class: &Class) -> bool {
    class.table().is_some() || class.view().is_some()
}

fn table_name(class: &Class) -> [(&'static str, Cell); 2] {
    [("table_schema", cell(&class.schema)), ("table_name", cell(&class.name))]
}

fn data_type(ty: Known) -> Cell {
    cell(if ty.element().is_some() { "ARRAY" } else { ty.base.sql_name })
}

fn type_name(oid: Oid) -> [(&'static str, Cell); 2] {
    let ty = known(oid);
    [("data_type", ty.and_then(data_type)), ("udt_name", ty.map(Known::name))]
}
