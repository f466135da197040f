//! Who owns an object: at first, and after `OWNER TO`, `REASSIGN OWNED` and `DROP OWNED`.

use std::sync::Arc;

use lakewire_catalog::access::{Access, Privilege, Protection, Rights, Securable};
use lakewire_catalog::{Name, Relation};
use lakewire_error::Result;
use sqlparser::ast::Ident;

use super::super::Job;
use super::insufficient;
use crate::authorize::{denied, not_owner};
use crate::parse::access::Objects;
use crate::parse::ast::TableName;
use crate::parse::role::RoleName;
use crate::pipeline::changes::log_name;
use crate::resolve::TEMPORARY_SCHEMA;
use crate::system::OWN_SCHEMA;

impl Job<'_> {
    /// Adds or replaces a relation. A new one is the current user's.
    pub(in crate::statement) async fn put_owned(&mut self, relation: Relation) -> Result<Arc<Relation>> {
        let is_new =
            !relation.schema.is(TEMPORARY_SCHEMA) && self.transaction.relation_by_id(&relation.id).await?.is_none();
        let relation = self.home(Some(&relation)).put(relation).await?;
        if is_new {
            self.own_new(Securable::Relation(relation.id.clone()), Some(&relation.schema), None).await?;
        }
        // A change log has the rows that policies and grants keep from others.
        if is_new && relation.derivation.is_some() && relation.schema.is(OWN_SCHEMA) {
            let protection = self.resolver().access().await?.of_relation(&relation);
            self.transaction.protect(Protection {
                grants: Vec::new(),
                has_row_security: true,
                ..Protection::clone(&protection)
            });
        }
        Ok(relation)
    }

    pub(in crate::statement) async fn own_new(
        &mut self,
        object: Securable,
        schema: Option<&Name>,
        owner: Option<&RoleName>,
    ) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let owner = self.new_owner(&access, &rights, owner.unwrap_or(&RoleName::Current))?;
        let (there, new) = (access.of(object.clone()), access.for_new(object, owner, schema));
        if new != *there {
            self.transaction.protect(Protection { serial: there.serial, ..new });
            self.sources.remove(&crate::resolve::Request::Access);
        }
        Ok(())
    }

    /// Stores the privileges that a found table has from its schema, before they would change with it.
    pub(in crate::statement) async fn fix_protection(&mut self, relation: &Relation) -> Result<()> {
        let protection = self.resolver().access().await?.of_relation(relation);
        if protection.serial == 0 && relation.is_found() && !relation.schema.is(TEMPORARY_SCHEMA) {
            self.transaction.protect(Protection::clone(&protection));
        }
        Ok(())
    }

    pub(super) async fn fix_protections(&mut self, schema: Option<&Name>) -> Result<()> {
        for relation in self.transaction.relations(schema).await?.iter().filter(|relation| relation.is_found()) {
            self.fix_protection(relation).await?;
        }
        Ok(())
    }

    fn new_owner(&self, access: &Access, rights: &Rights, owner: &RoleName) -> Result<Name> {
        let owner = self.role(access, owner)?.name.clone();
        if rights.is_superuser || access.is_member(&rights.name, &owner) {
            Ok(owner)
        } else {
            Err(insufficient(format!("must be member of role \"{owner}\"")))
        }
    }

    pub(super) async fn change_owner(&mut self, object: &Objects, owner: &RoleName) -> Result<()> {
        let (access, rights) = self.rights().await?;
        for object in self.named_objects(&access, object).await? {
            if !rights.owns(&object.protection) {
                return Err(not_owner(object.noun, &object.name));
            }
            let owner = self.new_owner(&access, &rights, owner)?;
            let may_create = |schema: &&Name| {
                access.rights(&owner).may(&access.of(Securable::Schema((*schema).clone())), Privilege::Create, None)
            };
            if let Some(schema) = object.schema.as_ref().filter(|schema| !rights.is_superuser && !may_create(schema)) {
                return Err(denied("schema", schema));
            }
            let log = match &object.relation {
                Some(table) => self.transaction.relation(&Name::new(OWN_SCHEMA), &log_name(table)).await?,
                None => None,
            };
            for protection in [object.protection].into_iter().chain(log.map(|log| access.of_relation(&log))) {
                self.hand_over(&protection, &owner);
            }
        }
        Ok(())
    }

    fn hand_over(&mut self, protection: &Protection, owner: &Name) {
        let mut changed = protection.clone();
        changed.hand_over(owner.clone());
        self.transaction.protect(changed);
    }

    fn owners(&self, access: &Access, rights: &Rights, roles: &[RoleName]) -> Result<Vec<Name>> {
        let owner = |written| match self.role(access, written)? {
            role if role.is_built_in() || !rights.has_role(&role.name) => {
                Err(insufficient(format!("permission denied for the objects of role \"{}\"", role.name)))
            }
            role => Ok(role.name.clone()),
        };
        roles.iter().map(owner).collect()
    }

    pub(super) async fn reassign_owned(&mut self, roles: &[RoleName], to: &RoleName) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let (owners, new) = (self.owners(&access, &rights, roles)?, self.new_owner(&access, &rights, to)?);
        for protection in access.protections().filter(|protection| owners.contains(&protection.owner)) {
            if !matches!(protection.object, Securable::Defaults { .. }) {
                self.hand_over(protection, &new);
            }
        }
        Ok(())
    }

    pub(super) async fn drop_owned(&mut self, roles: &[RoleName], cascades: bool) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let owners = self.owners(&access, &rights, roles)?;
        let is_owned = |object: Securable| owners.contains(&access.of(object).owner);
        let mut relations = self.transaction.relations(None).await?;
        relations.retain(|relation| {
            is_owned(Securable::Relation(relation.id.clone()))
                && !(relation.derivation.is_some() && relation.schema.is(OWN_SCHEMA))
        });
        self.drop_relations(relations, cascades).await?;
        for function in self
            .transaction
            .functions()
            .await?
            .iter()
            .filter(|function| is_owned(Securable::Function(function.id.clone())))
        {
            self.drop_function(function, cascades).await?;
        }
        let reports = self.transaction.reports().await?;
        for report in reports {
            if is_owned(Securable::Report(report.id.clone())) {
                self.transaction.drop_report(&report);
            }
        }
        for schema in
            self.transaction.schemas().await?.iter().filter(|schema| is_owned(Securable::Schema(schema.name.clone())))
        {
            self.drop_schema(&TableName(vec![Ident::new(schema.name.as_str())]), false, cascades).await?;
        }
        for protection in self
            .transaction
            .access()
            .await?
            .protections()
            .filter(|protection| protection.roles().any(|role| owners.contains(role)))
        {
            let mut rest = Protection::clone(protection);
            rest.grants.retain(|grant| !owners.contains(&grant.grantee));
            rest.remove_orphans();
            rest.policies.iter_mut().for_each(|policy| policy.roles.retain(|role| !owners.contains(role)));
            rest.policies.retain(|policy| !policy.roles.is_empty());
            if owners.contains(&rest.owner) && rest.object != Securable::Database {
                self.transaction.unprotect(rest.object);
            } else {
                self.transaction.protect(rest);
            }
        }
        Ok(())
    }
}
