//! Who may touch what: roles, owners, grants and row policies. Their JSON form is part of the stored format.

mod protection;
mod rights;
mod role;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::change::Change;
use crate::{Name, Relation};
pub use protection::{Condition, Grant, PUBLIC, Policy, Privilege, Protection, Securable};
pub use rights::Rights;
pub use role::{ADMINISTRATOR, Membership, READS_ALL_DATA, READS_ALL_STATS, Role, SIGNALS_BACKENDS, WRITES_ALL_DATA};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Access {
    /// By folded name.
    roles: BTreeMap<String, Arc<Role>>,
    protections: BTreeMap<String, Arc<Protection>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AccessChange {
    PutRole(Arc<Role>),
    RemoveRole(Name),
    Protect(Arc<Protection>),
    Forget(Securable),
}

impl Access {
    pub fn role(&self, name: &Name) -> Option<Arc<Role>> {
        self.roles
            .get(&name.folded())
            .cloned()
            .or_else(|| role::BUILT_IN.into_iter().find(|own| name.is(own)).map(Role::built_in))
    }

    /// The built-in ones come first.
    pub fn roles(&self) -> impl Iterator<Item = Arc<Role>> {
        role::BUILT_IN.into_iter().map(Role::built_in).chain(self.roles.values().cloned())
    }

    /// Those that are stored.
    pub fn protections(&self) -> impl Iterator<Item = &Arc<Protection>> {
        self.protections.values()
    }

    /// For a relation, use [`Self::of_relation`].
    pub fn of(&self, object: Securable) -> Arc<Protection> {
        self.protections.get(&object.key()).cloned().unwrap_or_else(|| Arc::new(Protection::initial(object)))
    }

    /// A table that another engine has made is the administrator's, with the default privileges of its schema. It is
    /// known by its folder, so what is stored for it holds also when that engine makes it again.
    pub fn of_relation(&self, relation: &Relation) -> Arc<Protection> {
        let own = self.of(Securable::Relation(relation.id.clone()));
        if own.serial > 0 || Relation::discovered_folder(&relation.id).is_none() {
            return own;
        }
        let mut new = self.for_new(own.object.clone(), own.owner.clone(), Some(&relation.schema));
        let schemas_owner = self.of(Securable::Schema(relation.schema.clone())).owner.clone();
        // Any other role could give itself what the next table holds.
        for role in self.roles.values().filter(|role| role.is_superuser || role.name == schemas_owner) {
            for grant in self.for_new(own.object.clone(), role.name.clone(), Some(&relation.schema)).grants {
                new.add(Grant { grantor: own.owner.clone(), ..grant });
            }
        }
        Arc::new(new)
    }

    /// With the owner's default privileges.
    pub fn for_new(&self, object: Securable, owner: Name, schema: Option<&Name>) -> Protection {
        let privileges: &[Privilege] = match object {
            Securable::Function(_) => Privilege::OF_FUNCTIONS,
            Securable::Schema(_) => Privilege::OF_SCHEMAS,
            Securable::Report(_) => &[],
            _ => Privilege::OF_TABLES,
        };
        let mut new = Protection { owner: owner.clone(), ..Protection::initial(object) };
        new.grants.retain(|grant| grant.privilege == Privilege::Usage);
        new.grants.iter_mut().for_each(|grant| grant.grantor = owner.clone());
        for schema in [None, schema.cloned()] {
            let defaults = self.of(Securable::Defaults { role: owner.clone(), schema });
            defaults
                .grants
                .iter()
                .filter(|grant| privileges.contains(&grant.privilege))
                .for_each(|grant| new.add(grant.clone()));
        }
        new
    }

    pub(crate) fn admits(&self, change: &AccessChange) -> bool {
        let exists = |name: &Name| name.is(PUBLIC) || self.role(name).is_some();
        match change {
            AccessChange::PutRole(new) => {
                self.role(&new.name).map_or(0, |old| old.serial) + 1 == new.serial
                    && new.member_of.iter().all(|of| exists(&of.role))
            }
            AccessChange::RemoveRole(name) => {
                self.protections().all(|protection| protection.roles().all(|named| named != name))
                    && self.roles.values().all(|role| role.member_of.iter().all(|of| of.role != *name))
            }
            AccessChange::Protect(new) => {
                self.of(new.object.clone()).serial + 1 == new.serial && new.roles().all(exists)
            }
            AccessChange::Forget(_) => true,
        }
    }

    pub(crate) fn apply(&mut self, change: &AccessChange) {
        match change {
            AccessChange::PutRole(new) => drop(self.roles.insert(new.name.folded(), Arc::clone(new))),
            AccessChange::RemoveRole(name) => drop(self.roles.remove(&name.folded())),
            AccessChange::Protect(new) => drop(self.protections.insert(new.object.key(), Arc::clone(new))),
            AccessChange::Forget(object) => drop(self.protections.remove(&object.key())),
        }
    }

    /// An object that is dropped takes its protection along.
    pub(crate) fn changes_by(&self, change: &Change) -> Vec<AccessChange> {
        let dropped = match change {
            Change::Access(change) => return vec![change.clone()],
            Change::DropSchema(name) => {
                let in_it = |other: &&Securable| match other {
                    Securable::Defaults { schema: Some(schema), .. } | Securable::Schema(schema) => schema == name,
                    _ => false,
                };
                return self
                    .protections()
                    .map(|other| &other.object)
                    .filter(in_it)
                    .cloned()
                    .map(AccessChange::Forget)
                    .collect();
            }
            Change::Remove { id } => Securable::Relation(id.clone()),
            Change::RemoveFunction(id) => Securable::Function(id.clone()),
            Change::RemoveReport(id) => Securable::Report(id.clone()),
            _ => return Vec::new(),
        };
        self.protections.contains_key(&dropped.key()).then_some(AccessChange::Forget(dropped)).into_iter().collect()
    }
}
