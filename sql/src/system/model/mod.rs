//! The lake as PostgreSQL's catalog would describe it: objects with OIDs, as one statement sees them.
//!
//! Nothing here is stored. The system's relations and functions all read this model, so they cannot disagree.

mod access;
mod deparse;
mod load;
mod object;
mod oid;
mod stamps;
mod table;

use std::collections::HashMap;
use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_catalog::access::{Access, Protection, Rights};
use lakewire_functions::keywords::quote_name;

use crate::parse::ast::PartOrder;
pub(crate) use access::{LETTERS, acl, acl_text, grants_with_owner, holds_passwords};
pub(crate) use deparse::without_needless_parentheses;
pub(crate) use load::Loaded;
pub(crate) use object::*;
pub(crate) use oid::{database_oid, derived_oid, relation_oid, role_oid};
pub(crate) use stamps::Stamps;

/// The administrator, who owns what is built in.
pub(crate) const OWNER: Oid = 10;
pub(crate) const PG_CATALOG: Oid = 11;
pub(crate) const PG_TOAST: Oid = 99;
pub(crate) const INFORMATION_SCHEMA: Oid = 13000;
pub(crate) const DEFAULT_TABLESPACE: Oid = 1663;
pub(crate) const HEAP: Oid = 2;
pub(crate) const BTREE: Oid = 403;
/// The `xmin` of what is built in.
pub(crate) const FROZEN: u32 = 1;
/// Clients know a session's temporary schema by a number after `pg_temp_`. No session sees another's.
pub(crate) const OWN_TEMPORARY_SCHEMA: &str = "pg_temp_1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Depth {
    /// No Delta log is read: a table has no columns or facts, and there are no indexes or sequences.
    Names,
    Tables,
}

#[derive(Debug)]
pub(crate) struct Catalog {
    pub database: String,
    pub database_oid: Oid,
    pub roles: Vec<Role>,
    pub access: Arc<Access>,
    /// Those of the current user.
    pub rights: Rights,
    pub namespaces: Vec<Namespace>,
    /// The system's come first.
    pub classes: Vec<Class>,
    /// The schemas of `search_path` that exist, and that the current user may use.
    pub search_path: Vec<Oid>,
    pub temporary_schema: Option<Oid>,
    pub comment: Option<String>,
    pub functions: Vec<UserFunction>,
    first_user_class: usize,
    by_oid: HashMap<Oid, usize>,
    by_row_type: HashMap<Oid, usize>,
    by_name: HashMap<(Oid, Name), usize>,
    /// The table of each constraint.
    by_constraint: HashMap<Oid, usize>,
}

#[derive(Debug)]
pub(crate) struct UserFunction {
    pub oid: Oid,
    pub namespace: Oid,
    pub function: Arc<lakewire_catalog::Function>,
    pub protection: Arc<Protection>,
}

impl Catalog {
    pub(crate) fn user_function(&self, oid: Oid) -> Option<&UserFunction> {
        self.functions.iter().find(|own| own.oid == oid)
    }

    pub(crate) fn class(&self, oid: Oid) -> Option<&Class> {
        self.by_oid.get(&oid).map(|index| &self.classes[*index])
    }

    pub(crate) fn class_of_row_type(&self, oid: Oid) -> Option<&Class> {
        self.by_row_type.get(&oid).map(|index| &self.classes[*index])
    }

    pub(crate) fn class_in(&self, namespace: Oid, name: &Name) -> Option<&Class> {
        self.by_name.get(&(namespace, name.clone())).map(|index| &self.classes[*index])
    }

    pub(crate) fn user_classes(&self) -> impl Iterator<Item = &Class> {
        self.classes[self.first_user_class..].iter()
    }

    pub(crate) fn constraint(&self, oid: Oid) -> Option<(&Class, &Constraint)> {
        let table = &self.classes[*self.by_constraint.get(&oid)?];
        Some((table, table.constraints().iter().find(|constraint| constraint.oid == oid)?))
    }

    pub(crate) fn namespace(&self, oid: Oid) -> Option<&Namespace> {
        self.namespaces.iter().find(|namespace| namespace.oid == oid)
    }

    pub(crate) fn namespace_named(&self, name: &str) -> Option<&Namespace> {
        let name = if name == crate::resolve::TEMPORARY_SCHEMA { OWN_TEMPORARY_SCHEMA } else { name };
        self.namespaces.iter().find(|namespace| namespace.name.is(name))
    }

    /// The schemas in which a name is looked up, with those that `search_path` need not name.
    pub(crate) fn lookup_path(&self) -> impl Iterator<Item = Oid> {
        let implied = self.temporary_schema.into_iter().chain([PG_CATALOG]);
        implied.filter(|oid| !self.search_path.contains(oid)).chain(self.search_path.iter().copied())
    }

    /// What a name without a schema means.
    pub(crate) fn visible_class(&self, name: &Name) -> Option<&Class> {
        self.lookup_path().find_map(|namespace| self.class_in(namespace, name))
    }

    pub(crate) fn is_visible(&self, class: &Class) -> bool {
        self.visible_class(&class.name).is_some_and(|found| found.oid == class.oid)
    }

    /// As `regclass` prints it.
    pub(crate) fn class_name(&self, class: &Class) -> String {
        if self.is_visible(class) { quote_name(class.name.as_str()) } else { class.qualified_name() }
    }

    pub(crate) fn index_definition(&self, class: &Class) -> Option<String> {
        self.index_definition_as(class, false)
    }

    /// The pretty form leaves out the schema of a visible table, and parentheses that are not needed.
    pub(crate) fn index_definition_as(&self, class: &Class, is_pretty: bool) -> Option<String> {
        let index = class.index()?;
        let table = self.class(index.table)?;
        let condition = |sql: &String| if is_pretty { without_needless_parentheses(sql) } else { sql.clone() };
        Some(format!(
            "CREATE {}INDEX {} ON {} USING btree ({}){}{}",
            if index.is_unique { "UNIQUE " } else { "" },
            quote_name(class.name.as_str()),
            if is_pretty { self.class_name(table) } else { table.qualified_name() },
            PartOrder::list(index.parts.iter(), &index.order),
            if index.nulls_distinct { "" } else { " NULLS NOT DISTINCT" },
            index.predicate.as_ref().map(|sql| format!(" WHERE {}", condition(sql))).unwrap_or_default(),
        ))
    }
}
