//! Reading and changing roles and privileges.

use std::sync::Arc;

use lakewire_error::Result;

use super::{Isolation, Transaction};
use crate::access::{Access, AccessChange, Protection, Role, Securable};
use crate::change::Change;
use crate::commit::conflict;
use crate::{Name, Origin, Relation};

impl Transaction {
    /// As of the present statement at every isolation level, so that a revoke holds at once.
    pub async fn access(&self) -> Result<Arc<Access>> {
        if self.isolation == Isolation::ReadCommitted {
            return Ok(Arc::clone(&self.view().await?.access));
        }
        let mut access = Arc::clone(&self.newest.get_or_try_init(|| self.lake.log.refresh()).await?.access);
        for change in self.catalog_changes() {
            for change in access.changes_by(change) {
                if !access.admits(&change) {
                    return Err(conflict("Another transaction changed the same roles or privileges."));
                }
                Arc::make_mut(&mut access).apply(&change);
            }
        }
        Ok(access)
    }

    /// Those whose files lie outside `Tables/`.
    pub async fn external_tables(&self) -> Result<Vec<Arc<Relation>>> {
        Ok(self.view().await?.relations().filter(|table| table.origin() == Some(Origin::External)).cloned().collect())
    }

    /// Its serial must be that of the role which it replaces, or 0.
    pub fn put_role(&mut self, role: Role) {
        self.stage_catalog(Change::Access(AccessChange::PutRole(Arc::new(Role { serial: role.serial + 1, ..role }))));
    }

    /// Nothing may name it.
    pub fn drop_role(&mut self, name: Name) {
        self.stage_catalog(Change::Access(AccessChange::RemoveRole(name)));
    }

    /// Its serial is as in [`Self::put_role`].
    pub fn protect(&mut self, protection: Protection) {
        self.stage_catalog(Change::Access(AccessChange::Protect(Arc::new(Protection {
            serial: protection.serial + 1,
            ..protection
        }))));
    }

    /// Puts an object back to how it starts.
    pub fn unprotect(&mut self, object: Securable) {
        self.stage_catalog(Change::Access(AccessChange::Forget(object)));
    }
}
