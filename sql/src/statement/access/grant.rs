//! `GRANT`, `REVOKE` and `ALTER DEFAULT PRIVILEGES`.

use std::sync::Arc;

use lakewire_catalog::access::{Access, Grant, PUBLIC, Privilege, Protection, Rights, Securable};
use lakewire_catalog::{Name, Relation};
use lakewire_error::{Error, Result, SqlState};

use super::super::Job;
use super::insufficient;
use crate::authorize::denied;
use crate::parse::access::{GrantChange, Objects};
use crate::parse::ast::{TableName, name_of};
use crate::parse::role::RoleName;
use crate::resolve::TEMPORARY_SCHEMA;
use crate::system::columns_of;
use crate::{Notice, Severity};

/// An object that a statement names.
pub(super) struct Named {
    pub noun: &'static str,
    pub name: String,
    pub protection: Arc<Protection>,
    /// The privileges that objects of its kind have.
    kind: &'static [Privilege],
    pub relation: Option<Arc<Relation>>,
    pub schema: Option<Name>,
}

impl Named {
    fn new(
        access: &Access,
        noun: &'static str,
        name: &impl ToString,
        object: Securable,
        kind: &'static [Privilege],
    ) -> Self {
        Self { noun, name: name.to_string(), protection: access.of(object), kind, relation: None, schema: None }
    }
}

fn invalid_grant(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_GRANT_OPERATION, message)
}

impl Job<'_> {
    /// Temporary objects are left out: only their session sees them.
    pub(super) async fn named_objects(&self, access: &Access, objects: &Objects) -> Result<Vec<Named>> {
        let (resolver, mut named, mut relations, mut functions) = (self.resolver(), Vec::new(), Vec::new(), Vec::new());
        match objects {
            Objects::Database(name) => {
                self.env.engine.check_database(&name.value)?;
                named.push(Named::new(access, "database", &name.value, Securable::Database, Privilege::OF_DATABASES));
            }
            Objects::Schemas(names) => {
                // Everyone may use what is the system's.
                for name in names.iter().filter(|name| !crate::system::is_reserved(&name.last(), None)) {
                    let name = resolver.schema(name).await?;
                    named.push(Named::new(
                        access,
                        "schema",
                        &name,
                        Securable::Schema(name.clone()),
                        Privilege::OF_SCHEMAS,
                    ));
                }
            }
            Objects::Locations(paths) => {
                for path in paths {
                    let key = resolver.storage().key(&self.transaction.places().await?.resolve(path)?);
                    named.push(Named::new(access, "location", path, Securable::Location(key), Privilege::OF_LOCATIONS));
                }
            }
            Objects::Relations(names) => {
                for name in names.iter().filter(|name| !crate::system::may_be_system(name)) {
                    let Some(relation) = resolver.find(name).await? else {
                        return Err(resolver.undefined(name, "relation").await);
                    };
                    relations.push(relation);
                }
            }
            Objects::Functions(names) => {
                for name in names {
                    functions.push(self.one_function(name).await?);
                }
            }
            Objects::RelationsIn(schemas) | Objects::FunctionsIn(schemas) => {
                for schema in schemas.iter().filter(|name| !crate::system::is_reserved(&name.last(), None)) {
                    let schema = resolver.schema(schema).await?;
                    resolver.require_on_schema(&schema, Privilege::Usage).await?;
                    if matches!(objects, Objects::RelationsIn(_)) {
                        relations.extend(self.transaction.relations(Some(&schema)).await?);
                    } else {
                        functions.extend(
                            self.transaction
                                .functions()
                                .await?
                                .into_iter()
                                .filter(|function| function.schema == schema),
                        );
                    }
                }
            }
            Objects::Sequences => {}
        }
        named.extend(functions.into_iter().map(|function| Named {
            schema: Some(function.schema.clone()),
            ..Named::new(
                access,
                "function",
                &function.name,
                Securable::Function(function.id.clone()),
                Privilege::OF_FUNCTIONS,
            )
        }));
        named.extend(relations.into_iter().map(|relation| Named {
            noun: relation.noun(),
            name: relation.name.to_string(),
            protection: access.of_relation(&relation),
            kind: Privilege::OF_TABLES,
            schema: Some(relation.schema.clone()),
            relation: Some(relation),
        }));
        let mut seen = std::collections::HashSet::new();
        named.retain(|object| {
            !object.schema.as_ref().is_some_and(|schema| schema.is(TEMPORARY_SCHEMA))
                && seen.insert(format!("{:?}", object.protection.object))
        });
        Ok(named)
    }

    pub(super) async fn grant(&mut self, objects: &Objects, change: &GrantChange) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let grantees = self.grantees(&access, &change.grantees)?;
        for object in self.named_objects(&access, objects).await? {
            self.change_grants(&object, &rights, &grantees, change).await?;
        }
        Ok(())
    }

    /// Each with its column, if it is for one.
    async fn privileges_on(&self, object: &Named, change: &GrantChange) -> Result<Vec<(Privilege, Option<Name>)>> {
        let mut privileges = Vec::new();
        for (privilege, columns) in &change.privileges {
            let (noun, kind) =
                if columns.is_empty() { (object.noun, object.kind) } else { ("column", Privilege::OF_COLUMNS) };
            if let Some(privilege) = privilege.filter(|privilege| !kind.contains(privilege)) {
                return Err(invalid_grant(format!("invalid privilege type {} for {noun}", privilege.keyword())));
            }
            let meant = privilege.as_ref().map_or(kind, std::slice::from_ref);
            if columns.is_empty() {
                privileges.extend(meant.iter().map(|privilege| (*privilege, None)));
                continue;
            }
            let relation = object
                .relation
                .clone()
                .ok_or_else(|| invalid_grant("column privileges are only valid for relations"))?;
            let known = columns_of(&self.resolver().open(relation).await?)?;
            for column in columns.iter().map(name_of) {
                let missing = || {
                    Error::new(
                        SqlState::UNDEFINED_COLUMN,
                        format!("column \"{column}\" of relation \"{}\" does not exist", object.name),
                    )
                };
                let (name, ..) = known.iter().find(|(name, ..)| column.is(name)).ok_or_else(missing)?;
                privileges.extend(meant.iter().map(|privilege| (*privilege, Some(Name::new(name)))));
            }
        }
        Ok(privileges)
    }

    async fn change_grants(
        &mut self,
        object: &Named,
        rights: &Rights,
        grantees: &[Name],
        change: &GrantChange,
    ) -> Result<()> {
        let (before, mut after, mut is_whole) = (&object.protection, Protection::clone(&object.protection), true);
        if change.grant_option && !change.revokes && grantees.iter().any(|grantee| grantee.is(PUBLIC)) {
            return Err(invalid_grant("grant options can only be granted to roles"));
        } else if !object.kind.iter().any(|privilege| rights.may_on_any_column(before, *privilege)) {
            return Err(denied(object.noun, &object.name));
        }
        for (privilege, column) in self.privileges_on(object, change).await? {
            let Some(grantor) = rights.grantor(before, privilege, column.as_ref()) else {
                is_whole = false;
                continue;
            };
            // What is revoked on a table is revoked on each of its columns too.
            let is_meant = |grant: &Grant| {
                grantees.contains(&grant.grantee)
                    && (grant.privilege, &grant.grantor) == (privilege, &grantor)
                    && (column.is_none() || grant.column == column)
            };
            match (change.revokes, change.grant_option) {
                (true, true) => {
                    after.grants.iter_mut().filter(|grant| is_meant(grant)).for_each(|grant| grant.is_grantable = false)
                }
                (true, false) => after.grants.retain(|grant| !is_meant(grant)),
                (false, is_grantable) => {
                    for grantee in grantees {
                        after.add(Grant {
                            grantee: grantee.clone(),
                            privilege,
                            column: column.clone(),
                            grantor: grantor.clone(),
                            is_grantable,
                        });
                    }
                }
            }
        }
        if change.revokes && after.remove_orphans() && !change.cascades {
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, "dependent privileges exist")
                .with_hint("Use CASCADE to revoke them too."));
        }
        if change.revokes && grantees.contains(&before.owner) && !matches!(before.object, Securable::Defaults { .. }) {
            let message = format!("role \"{}\" owns \"{}\", and keeps all privileges on it", before.owner, object.name);
            self.notices.push(Notice {
                severity: Severity::Warning,
                report: Error::new(SqlState::PRIVILEGE_NOT_REVOKED, message),
            });
        }
        if !is_whole {
            let (code, done) = if change.revokes {
                (SqlState::PRIVILEGE_NOT_REVOKED, "could be revoked")
            } else {
                (SqlState::PRIVILEGE_NOT_GRANTED, "were granted")
            };
            let message = format!(
                "{} privileges {done} for \"{}\"",
                if after == **before { "no" } else { "not all" },
                object.name
            );
            self.notices.push(Notice { severity: Severity::Warning, report: Error::new(code, message) });
        }
        if after.serial > 0
            && matches!(after.object, Securable::Defaults { .. })
            && after.grants == Protection::initial(after.object.clone()).grants
        {
            self.transaction.unprotect(after.object);
        } else if after != **before {
            self.transaction.protect(after);
        }
        Ok(())
    }

    pub(super) async fn alter_defaults(
        &mut self,
        roles: &[RoleName],
        schemas: &[TableName],
        kind: &'static [Privilege],
        change: &GrantChange,
    ) -> Result<()> {
        let mut places = Vec::new();
        for schema in schemas {
            places.push(Some(self.resolver().schema(schema).await?));
        }
        places.extend(schemas.is_empty().then_some(None));
        if change.privileges.iter().any(|(_, columns)| !columns.is_empty()) {
            return Err(invalid_grant("default privileges cannot be set for columns"));
        }
        for role in if roles.is_empty() { &[RoleName::Current] } else { roles } {
            for schema in &places {
                let (access, rights) = self.rights().await?;
                let (role, grantees) =
                    (self.role(&access, role)?.name.clone(), self.grantees(&access, &change.grantees)?);
                if !rights.is_superuser && !access.is_member(&rights.name, &role) {
                    return Err(insufficient(format!("must be member of role \"{role}\"")));
                }
                if kind.is_empty() {
                    continue;
                }
                self.fix_protections(schema.as_ref()).await?;
                let defaults = Named::new(
                    &access,
                    "these objects",
                    &role,
                    Securable::Defaults { role: role.clone(), schema: schema.clone() },
                    kind,
                );
                self.change_grants(&defaults, &access.rights(&role), &grantees, change).await?;
            }
        }
        Ok(())
    }
}
