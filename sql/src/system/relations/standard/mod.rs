//! The views of `information_schema`. Unlike `pg_catalog`, they show only what the current user has some privilege on.

mod columns;
mod constraints;
mod privileges;
mod routines;
mod tables;

use lakewire_catalog::Name;
use lakewire_catalog::access::Privilege;

use super::types::{Known, known};
use super::{Filling, Source, collations};
use crate::environment::Environment;
use crate::system::model::{Attribute, Catalog, Class, Depth, Oid};
use crate::system::{Cell, cell};
use privileges::Shown::{OfRoles, WithPublic};

pub(super) fn source_of(name: &str) -> Option<Source> {
    use Depth::{Names, Tables};
    use Source::{Model, Session};
    Some(match name {
        "information_schema_catalog_name" | "character_sets" => Session(|_, rows| rows.row([])),
        "collations" | "collation_character_set_applicability" => Session(collation_names),
        "schemata" => Model(Names, tables::schemata),
        "tables" => Model(Names, tables::tables),
        "views" => Model(Names, tables::views),
        "view_table_usage" => Model(Tables, tables::view_table_usage),
        "view_column_usage" => Model(Tables, tables::view_column_usage),
        "columns" => Model(Tables, columns::columns),
        "column_udt_usage" => Model(Tables, columns::type_usage),
        "element_types" => Model(Tables, columns::element_types),
        "table_constraints" => Model(Tables, constraints::table_constraints),
        "check_constraints" => Model(Tables, constraints::check_constraints),
        "referential_constraints" => Model(Tables, constraints::referential_constraints),
        "key_column_usage" => Model(Tables, constraints::key_column_usage),
        "constraint_column_usage" => Model(Tables, constraints::column_usage),
        "constraint_table_usage" => Model(Tables, constraints::table_usage),
        "routines" => Model(Names, routines::listed),
        "parameters" => Model(Names, routines::parameters),
        "enabled_roles" => Model(Names, privileges::enabled_roles),
        "applicable_roles" => Model(Names, |catalog, rows| privileges::memberships(catalog, false, rows)),
        "administrable_role_authorizations" => {
            Model(Names, |catalog, rows| privileges::memberships(catalog, true, rows))
        }
        "table_privileges" => Model(Names, |catalog, rows| privileges::on_tables(catalog, WithPublic, rows)),
        "role_table_grants" => Model(Names, |catalog, rows| privileges::on_tables(catalog, OfRoles, rows)),
        "column_privileges" => Model(Tables, |catalog, rows| privileges::on_columns(catalog, WithPublic, rows)),
        "role_column_grants" => Model(Tables, |catalog, rows| privileges::on_columns(catalog, OfRoles, rows)),
        "routine_privileges" => Model(Names, |catalog, rows| privileges::on_routines(catalog, WithPublic, rows)),
        "role_routine_grants" => Model(Names, |catalog, rows| privileges::on_routines(catalog, OfRoles, rows)),
        // `sequences` is empty: PostgreSQL leaves out those of identity columns, and a lake has no others.
        _ => return None,
    })
}

fn collation_names(_: &Environment, rows: &mut Filling) {
    for (_, name) in collations() {
        rows.row([("collation_name", cell(name))]);
    }
}

fn yes_or_no(yes: bool) -> Cell {
    cell(if yes { "YES" } else { "NO" })
}

fn has_any(catalog: &Catalog, class: &Class, privileges: &[Privilege]) -> bool {
    privileges.iter().any(|privilege| class.allows_on_any_column(&catalog.rights, *privilege))
}

fn shown_relations(catalog: &Catalog) -> impl Iterator<Item = &Class> {
    catalog
        .classes
        .iter()
        .filter(move |class| class.is_table_or_view() && has_any(catalog, class, Privilege::OF_TABLES))
}

fn is_column_shown(catalog: &Catalog, class: &Class, attribute: &Attribute) -> bool {
    let column = Name::new(&attribute.name);
    Privilege::OF_COLUMNS.iter().any(|privilege| class.allows(&catalog.rights, *privilege, Some(&column)))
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
