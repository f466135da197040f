//! Owners, grants and policies in PostgreSQL's terms.

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_catalog::access::{
    ADMINISTRATOR, Access, Condition, Grant, PUBLIC, Privilege, Protection, Rights, Securable,
};
use lakewire_functions::Dialect;
use lakewire_functions::keywords::quote_name;

use super::{Catalog, Class, Role, deparse, role_oid};
use crate::environment::Environment;
use crate::system::{Cell, text_array};
use crate::table::StoredExpr;

/// The letter of each privilege in an access control list, in PostgreSQL's order.
pub(crate) const LETTERS: [(char, Privilege); 12] = [
    ('a', Privilege::Insert),
    ('r', Privilege::Select),
    ('w', Privilege::Update),
    ('d', Privilege::Delete),
    ('D', Privilege::Truncate),
    ('x', Privilege::References),
    ('t', Privilege::Trigger),
    ('X', Privilege::Execute),
    ('U', Privilege::Usage),
    ('C', Privilege::Create),
    ('T', Privilege::Temporary),
    ('c', Privilege::Connect),
];

/// What every role may do with a new object.
const PUBLIC_AT_FIRST: [Privilege; 3] = [Privilege::Execute, Privilege::Temporary, Privilege::Connect];

/// Only a superuser may read such a system relation.
pub(crate) fn holds_passwords(relation: &str) -> bool {
    matches!(relation, "pg_authid" | "pg_shadow")
}

pub(super) fn roles(access: &Access, env: &Environment) -> Vec<Role> {
    let user = Name::new(&env.backend.user);
    let unchecked = access.role(&Name::new(ADMINISTRATOR)).filter(|_| access.role(&user).is_none());
    let all =
        access.roles().map(|role| (role.name.to_string(), role)).chain(unchecked.map(|role| (user.to_string(), role)));
    all.map(|(name, stored)| Role { oid: role_oid(&name), name, stored }).collect()
}

fn grant(grantee: &Name, privilege: Privilege, grantor: &Name) -> Grant {
    Grant { grantee: grantee.clone(), privilege, column: None, grantor: grantor.clone(), is_grantable: false }
}

/// For an object of the system or of the session, for which nothing is stored.
pub(super) fn unstored(object: Securable, owner: &Name, for_all: &[Privilege]) -> Arc<Protection> {
    let grants = for_all.iter().map(|privilege| grant(&Name::new(PUBLIC), *privilege, owner)).collect();
    Arc::new(Protection { owner: owner.clone(), grants, ..Protection::initial(object) })
}

fn on_whole<'a>(object: &'a Protection, kind: &[Privilege]) -> Vec<&'a Grant> {
    object.grants.iter().filter(|grant| grant.column.is_none() && kind.contains(&grant.privilege)).collect()
}

fn is_initial(object: &Protection, grant: &Grant) -> bool {
    grant.grantee.is(PUBLIC) && grant.grantor == object.owner && PUBLIC_AT_FIRST.contains(&grant.privilege)
}

/// The grants of the privileges in `kind` on the whole object. The owner's, which are not stored, are among them.
pub(crate) fn grants_with_owner(object: &Protection, kind: &[Privilege]) -> Vec<Grant> {
    let (initial, later): (Vec<&Grant>, Vec<&Grant>) =
        on_whole(object, kind).into_iter().partition(|grant| is_initial(object, grant));
    let own = kind.iter().map(|privilege| grant(&object.owner, *privilege, &object.owner));
    let mut all = Protection { grants: Vec::new(), ..Protection::initial(object.object.clone()) };
    for next in initial.into_iter().cloned().chain(own).chain(later.into_iter().cloned()) {
        all.add(next);
    }
    all.grants
}

/// An object's access control list. It is NULL while the grants are those of a new object.
pub(crate) fn acl(object: &Protection, kind: &[Privilege]) -> Cell {
    let (stored, initial) =
        (on_whole(object, kind), PUBLIC_AT_FIRST.iter().filter(|privilege| kind.contains(*privilege)));
    if stored.len() == initial.count() && stored.iter().all(|grant| is_initial(object, grant)) {
        return None;
    }
    acl_text(grants_with_owner(object, kind).iter())
}

/// An array with an item `grantee=letters/grantor` for each pair of roles, or NULL for no grants.
pub(crate) fn acl_text<'a>(grants: impl Iterator<Item = &'a Grant>) -> Cell {
    let mut pairs: Vec<Vec<&Grant>> = Vec::new();
    for grant in grants {
        match pairs.iter().position(|pair| pair[0].grantee == grant.grantee && pair[0].grantor == grant.grantor) {
            Some(at) => pairs[at].push(grant),
            None => pairs.push(vec![grant]),
        }
    }
    if pairs.is_empty() { None } else { text_array(pairs.iter().map(|pair| acl_item(pair))) }
}

fn acl_item(grants: &[&Grant]) -> String {
    let mut letters = String::new();
    for (letter, privilege) in LETTERS {
        if let Some(grant) = grants.iter().find(|grant| grant.privilege == privilege) {
            letters.push(letter);
            letters.extend(grant.is_grantable.then_some('*'));
        }
    }
    let written = |role: &Name| if role.is(PUBLIC) { String::new() } else { quote_name(role.as_str()) };
    format!("{}={letters}/{}", written(&grants[0].grantee), written(&grants[0].grantor))
}

impl Class {
    /// On the whole relation, or else on `column`.
    pub(crate) fn allows(&self, rights: &Rights, privilege: Privilege, column: Option<&Name>) -> bool {
        if self.is_system() {
            rights.is_superuser || self.protection.grants.iter().any(|grant| grant.privilege == privilege)
        } else if self.is_table_or_view() {
            rights.may(&self.protection, privilege, column)
        } else {
            rights.owns(&self.protection)
        }
    }

    pub(crate) fn allows_on_any_column(&self, rights: &Rights, privilege: Privilege) -> bool {
        self.allows(rights, privilege, None)
            || (self.is_table_or_view() && rights.grants(&self.protection).any(|grant| grant.privilege == privilege))
    }

    /// The condition of a policy, as `pg_get_expr` gives it.
    pub(crate) fn policy_sql(&self, condition: &Condition) -> String {
        let Some(dialect) = Dialect::named(&condition.dialect) else { return condition.sql.clone() };
        deparse::expression(&StoredExpr { sql: condition.sql.clone(), dialect }, |name| {
            self.attributes.iter().find(|column| Name::new(name).is(&column.name)).map(|column| column.name.clone())
        })
    }
}

impl Catalog {
    /// Whether the current user has the privileges of its owner.
    pub(crate) fn owns(&self, class: &Class) -> bool {
        self.rights.owns(&class.protection)
    }

    /// The number of a table's rows, for a user who could count them. It is exact, where PostgreSQL's is an estimate.
    pub(crate) fn row_count(&self, class: &Class) -> Option<u64> {
        let sees_all =
            class.allows(&self.rights, Privilege::Select, None) && !self.rights.is_bound_by_policies(&class.protection);
        class.table()?.rows.filter(|_| sees_all || self.owns(class))
    }
}
