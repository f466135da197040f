use lakewire_catalog::access::{Grant, PUBLIC, Privilege, Protection};

use super::{table_name, yes_or_no};
use crate::system::model::{Catalog, Class, grants_with_owner};
use crate::system::relations::Filling;
use crate::system::{Cell, cell};

/// Which grants a view lists: those by or to the current user's roles, and perhaps those to `public`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shown {
    OfRoles,
    WithPublic,
}

pub(super) fn enabled_roles(catalog: &Catalog, rows: &mut Filling) {
    for role in catalog.roles.iter().filter(|role| catalog.rights.has_role(&role.stored.name)) {
        rows.row([("role_name", cell(&role.name))]);
    }
}

pub(super) fn memberships(catalog: &Catalog, only_administered: bool, rows: &mut Filling) {
    for member in catalog.roles.iter().filter(|role| catalog.rights.has_role(&role.stored.name)) {
        for of in member.stored.member_of.iter().filter(|of| of.administers || !only_administered) {
            rows.row([
                ("grantee", cell(&member.name)),
                ("role_name", cell(&of.role)),
                ("is_grantable", yes_or_no(of.administers)),
            ]);
        }
    }
}

/// None if the view does not list the grant.
fn grant_cells(
    catalog: &Catalog,
    object: &Protection,
    grant: &Grant,
    shown: Shown,
) -> Option<[(&'static str, Cell); 4]> {
    let is_public = grant.grantee.is(PUBLIC);
    let is_received = if is_public { shown == Shown::WithPublic } else { catalog.rights.has_role(&grant.grantee) };
    (is_received || catalog.rights.has_role(&grant.grantor)).then(|| {
        let is_owner = grant.grantee == object.owner || catalog.access.rights(&grant.grantee).owns(object);
        [
            ("grantor", cell(&grant.grantor)),
            ("grantee", cell(if is_public { "PUBLIC" } else { grant.grantee.as_str() })),
            ("privilege_type", cell(grant.privilege.keyword())),
            ("is_grantable", yes_or_no(grant.is_grantable || is_owner)),
        ]
    })
}

/// A system relation can only be read.
fn on_whole(class: &Class, kind: &[Privilege]) -> Vec<Grant> {
    grants_with_owner(&class.protection, if class.is_system() { &[Privilege::Select] } else { kind })
}

pub(super) fn on_tables(catalog: &Catalog, shown: Shown, rows: &mut Filling) {
    for class in catalog.classes.iter().filter(|class| class.is_table_or_view()) {
        for grant in on_whole(class, Privilege::OF_TABLES) {
            let Some(cells) = grant_cells(catalog, &class.protection, &grant, shown) else { continue };
            rows.row(cells);
            rows.also(table_name(class));
            rows.also([("with_hierarchy", yes_or_no(grant.privilege == Privilege::Select))]);
        }
    }
}

pub(super) fn on_columns(catalog: &Catalog, shown: Shown, rows: &mut Filling) {
    for class in catalog.classes.iter().filter(|class| class.is_table_or_view()) {
        let whole = on_whole(class, Privilege::OF_COLUMNS);
        let repeats = |grant: &Grant| whole.contains(&Grant { column: None, ..grant.clone() });
        let on_one = class.protection.grants.iter().filter(|grant| grant.column.is_some() && !repeats(grant));
        for grant in whole.iter().chain(on_one) {
            let Some(cells) = grant_cells(catalog, &class.protection, grant, shown) else { continue };
            for attribute in
                class.attributes.iter().filter(|own| grant.column.as_ref().is_none_or(|column| column.is(&own.name)))
            {
                rows.row(cells.clone());
                rows.also(table_name(class));
                rows.also([("column_name", cell(&attribute.name))]);
            }
        }
    }
}

pub(super) fn on_routines(catalog: &Catalog, shown: Shown, rows: &mut Filling) {
    for own in &catalog.functions {
        for grant in grants_with_owner(&own.protection, Privilege::OF_FUNCTIONS) {
            let Some(cells) = grant_cells(catalog, &own.protection, &grant, shown) else { continue };
            rows.row(cells);
            rows.also([
                ("specific_catalog", cell(&catalog.database)),
                ("specific_schema", cell(&own.function.schema)),
                ("specific_name", Some(format!("{}_{}", own.function.name, own.oid))),
                ("routine_catalog", cell(&catalog.database)),
                ("routine_schema", cell(&own.function.schema)),
                ("routine_name", cell(&own.function.name)),
            ]);
        }
    }
}
