//! Roles, their members, default privileges and row policies.

use lakewire_catalog::Name;
use lakewire_catalog::access::{PUBLIC, Policy, Privilege, Protection, Securable};

use super::Filling;
use crate::system::model::{Catalog, Class, OWNER, Oid, Role, acl, acl_text, derived_oid, role_oid};
use crate::system::{Cell, cell, instant, text_array};

/// 0 stands for `public`.
fn grantee_oid(role: &Name) -> Oid {
    if role.is(PUBLIC) { 0 } else { role_oid(role.as_str()) }
}

pub(super) fn owner_oid(object: &Protection) -> Cell {
    cell(role_oid(object.owner.as_str()))
}

fn has_attribute(role: &Role, word: &str) -> Cell {
    cell(role.stored.other_attributes.iter().any(|own| own.as_str() == word))
}

fn settings(role: &Role) -> Cell {
    let settings = &role.stored.settings;
    text_array(settings.iter().map(|(name, value)| format!("{name}={value}"))).filter(|_| !settings.is_empty())
}

fn role_row(role: &Role, rows: &mut Filling) {
    let stored = &role.stored;
    rows.row([
        ("oid", cell(role.oid)),
        ("rolname", cell(&role.name)),
        ("rolsuper", cell(stored.is_superuser)),
        ("rolinherit", cell(stored.inherits)),
        ("rolcreaterole", cell(stored.creates_roles)),
        ("rolcreatedb", has_attribute(role, "CREATEDB")),
        ("rolcanlogin", cell(stored.can_log_in)),
        ("rolreplication", has_attribute(role, "REPLICATION")),
        ("rolbypassrls", cell(stored.bypasses_row_security)),
        ("rolconnlimit", cell(stored.connection_limit.map_or(-1, |limit| i32::try_from(limit).unwrap_or(i32::MAX)))),
        ("rolvaliduntil", stored.valid_until.and_then(instant)),
    ]);
}

pub(super) fn roles(catalog: &Catalog, rows: &mut Filling) {
    for role in &catalog.roles {
        role_row(role, rows);
        rows.also([("rolconfig", settings(role))]);
    }
}

pub(super) fn roles_with_passwords(catalog: &Catalog, rows: &mut Filling) {
    for role in &catalog.roles {
        role_row(role, rows);
        rows.also([("rolpassword", role.stored.password.clone())]);
    }
}

pub(super) fn users(catalog: &Catalog, with_passwords: bool, rows: &mut Filling) {
    for role in catalog.roles.iter().filter(|role| role.stored.can_log_in) {
        rows.row([
            ("usename", cell(&role.name)),
            ("usesysid", cell(role.oid)),
            ("usecreatedb", has_attribute(role, "CREATEDB")),
            ("usesuper", cell(role.stored.is_superuser)),
            ("userepl", has_attribute(role, "REPLICATION")),
            ("usebypassrls", cell(role.stored.bypasses_row_security)),
            ("valuntil", role.stored.valid_until.and_then(instant)),
            ("useconfig", settings(role)),
        ]);
        if with_passwords {
            rows.also([("passwd", role.stored.password.clone())]);
        }
    }
}

pub(super) fn groups(catalog: &Catalog, rows: &mut Filling) {
    for group in catalog.roles.iter().filter(|role| !role.stored.can_log_in) {
        let members =
            catalog.roles.iter().filter(|role| role.stored.member_of.iter().any(|of| of.role.is(&group.name)));
        rows.row([
            ("groname", cell(&group.name)),
            ("grosysid", cell(group.oid)),
            ("grolist", text_array(members.map(|member| member.oid.to_string()))),
        ]);
    }
}

/// Who granted a membership is not stored.
pub(super) fn members(catalog: &Catalog, rows: &mut Filling) {
    for member in &catalog.roles {
        for of in &member.stored.member_of {
            rows.row([
                ("roleid", cell(role_oid(of.role.as_str()))),
                ("member", cell(member.oid)),
                ("grantor", cell(OWNER)),
                ("admin_option", cell(of.administers)),
            ]);
        }
    }
}

pub(super) fn role_settings(catalog: &Catalog, rows: &mut Filling) {
    for role in catalog.roles.iter().filter(|role| !role.stored.settings.is_empty()) {
        rows.row([("setdatabase", cell(0)), ("setrole", cell(role.oid)), ("setconfig", settings(role))]);
    }
}

/// The list for a schema holds only what it adds to the list for all schemas.
pub(super) fn default_privileges(catalog: &Catalog, rows: &mut Filling) {
    for defaults in catalog.access.protections() {
        let Securable::Defaults { role, schema } = &defaults.object else { continue };
        let namespace =
            schema.as_ref().and_then(|name| catalog.namespace_named(name.as_str())).map_or(0, |own| own.oid);
        for (letter, kind) in
            [('r', Privilege::OF_TABLES), ('f', Privilege::OF_FUNCTIONS), ('n', Privilege::OF_SCHEMAS)]
        {
            let added = defaults.grants.iter().filter(|grant| kind.contains(&grant.privilege));
            let list = if schema.is_some() { acl_text(added) } else { acl(defaults, kind) };
            if list.is_some() {
                rows.row([
                    ("oid", cell(derived_oid("defaults", namespace, &format!("{letter}{}", role.folded())))),
                    ("defaclrole", cell(role_oid(role.as_str()))),
                    ("defaclnamespace", cell(namespace)),
                    ("defaclobjtype", cell(letter)),
                    ("defaclacl", list),
                ]);
            }
        }
    }
}

fn all_policies(catalog: &Catalog) -> impl Iterator<Item = (&Class, &Policy)> {
    let tables = catalog.user_classes().filter(|class| class.table().is_some());
    tables.flat_map(|class| class.protection.policies.iter().map(move |policy| (class, policy)))
}

pub(super) fn policies(catalog: &Catalog, rows: &mut Filling) {
    for (class, policy) in all_policies(catalog) {
        let command = match policy.command {
            Some(Privilege::Select) => 'r',
            Some(Privilege::Insert) => 'a',
            Some(Privilege::Update) => 'w',
            Some(Privilege::Delete) => 'd',
            _ => '*',
        };
        rows.row([
            ("oid", cell(derived_oid("policy", class.oid, &policy.name.folded()))),
            ("polname", cell(&policy.name)),
            ("polrelid", cell(class.oid)),
            ("polcmd", cell(command)),
            ("polpermissive", cell(!policy.is_restrictive)),
            ("polroles", text_array(policy.roles.iter().map(|role| grantee_oid(role).to_string()))),
            ("polqual", policy.using.as_ref().map(|condition| class.policy_sql(condition))),
            ("polwithcheck", policy.check.as_ref().map(|condition| class.policy_sql(condition))),
            ("xmin", cell(class.xmin)),
        ]);
    }
}

pub(super) fn named_policies(catalog: &Catalog, rows: &mut Filling) {
    for (class, policy) in all_policies(catalog) {
        let mut roles: Vec<&str> = policy.roles.iter().map(Name::as_str).collect();
        roles.sort_unstable();
        rows.row([
            ("schemaname", cell(&class.schema)),
            ("tablename", cell(&class.name)),
            ("policyname", cell(&policy.name)),
            ("permissive", cell(if policy.is_restrictive { "RESTRICTIVE" } else { "PERMISSIVE" })),
            ("roles", text_array(roles)),
            ("cmd", cell(policy.command.map_or("ALL", Privilege::keyword))),
            ("qual", policy.using.as_ref().map(|condition| class.policy_sql(condition))),
            ("with_check", policy.check.as_ref().map(|condition| class.policy_sql(condition))),
        ]);
    }
}
