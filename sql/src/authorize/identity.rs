//! Whom a statement acts as, and what that role may do.

use std::sync::Arc;

use lakewire_catalog::access::{ADMINISTRATOR, Access, Privilege, Protection, Rights, Securable};
use lakewire_catalog::{Name, Relation};
use lakewire_error::{Error, Result, SqlState};

use crate::environment::Environment;
use crate::resolve::{Resolver, TEMPORARY_SCHEMA};
use crate::settings::Settings;

/// The roles of a session. A user who was let in unchecked, under a name that no role has, is the administrator.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Identity {
    /// The one that logged in.
    pub login: Name,
    /// That of `SET SESSION AUTHORIZATION`.
    pub session: Name,
    /// That of `SET ROLE`, whose privileges count.
    pub current: Name,
}

impl Identity {
    pub(crate) fn of(user: &str, is_guest: bool, settings: &Settings) -> Self {
        let role = |name: &Name| if is_guest && name.is(user) { Name::new(ADMINISTRATOR) } else { name.clone() };
        let session = role(&settings.user);
        Self {
            login: role(&Name::new(user)),
            current: settings.role.clone().unwrap_or_else(|| session.clone()),
            session,
        }
    }

    /// Then no privilege has to be looked up.
    pub(crate) fn is_administrator(&self) -> bool {
        [&self.login, &self.session, &self.current].iter().all(|role| role.is(ADMINISTRATOR))
    }

    /// It is asked at each statement, so that a role cannot be kept after it was revoked.
    pub(crate) fn check(&self, access: &Access) -> Result<()> {
        let Self { login, session, current } = self;
        let is_superuser = |name: &Name| access.role(name).is_some_and(|role| role.is_superuser);
        if access.role(login).is_none() {
            Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("role \"{login}\" was dropped")))
        } else if let Some(missing) = [session, current].into_iter().find(|name| access.role(name).is_none()) {
            Err(Error::invalid_parameter(format!("role \"{missing}\" does not exist")))
        } else if session != login && !is_superuser(login) {
            Err(Error::new(
                SqlState::INSUFFICIENT_PRIVILEGE,
                format!("permission denied to set session authorization \"{session}\""),
            ))
        } else if !is_superuser(session) && !access.is_member(session, current) {
            Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("permission denied to set role \"{current}\"")))
        } else {
            Ok(())
        }
    }
}

impl Environment {
    /// For what runs with an owner's rights.
    pub(crate) fn acting_as(&self, role: &Name) -> Self {
        let identity = Identity { login: role.clone(), session: role.clone(), current: role.clone() };
        // What it does to settings stays away from the session.
        Self { identity, user: role.as_str().into(), effects: Arc::default(), catalog: Arc::default(), ..self.clone() }
    }
}

pub(crate) fn denied(noun: &str, name: &impl std::fmt::Display) -> Error {
    Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("permission denied for {noun} {name}"))
}

pub(crate) fn not_owner(noun: &str, name: &impl std::fmt::Display) -> Error {
    Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("must be owner of {noun} {name}"))
}

impl Resolver<'_> {
    pub(crate) async fn access(&self) -> Result<Arc<Access>> {
        let access = self.transaction.access().await?;
        self.env.identity.check(&access).map(|()| access)
    }

    /// None for a superuser.
    pub(crate) async fn limits(&self) -> Result<Option<(Arc<Access>, Rights)>> {
        if self.env.identity.is_administrator() {
            return Ok(None);
        }
        let access = self.access().await?;
        let rights = access.rights(&self.env.identity.current);
        Ok((!rights.is_superuser).then_some((access, rights)))
    }

    pub(crate) async fn require_superuser(&self, doing: &str) -> Result<()> {
        let refusal = || Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("must be superuser to {doing}"));
        self.limits().await?.map_or(Ok(()), |_| Err(refusal()))
    }

    /// Always, for a superuser and for a session's own temporary relation.
    pub(crate) async fn allows(
        &self,
        relation: &Relation,
        test: impl Fn(&Rights, &Protection) -> bool,
    ) -> Result<bool> {
        Ok(relation.schema.is(TEMPORARY_SCHEMA)
            || self.limits().await?.is_none_or(|(access, rights)| test(&rights, &access.of_relation(relation))))
    }

    pub(crate) async fn require(&self, relation: &Relation, privilege: Privilege) -> Result<()> {
        let may = self.allows(relation, |rights, table| rights.may(table, privilege, None)).await?;
        if may { Ok(()) } else { Err(denied(relation.noun(), &relation.name)) }
    }

    /// For what tells of all of a table's rows and columns, such as its history.
    pub(crate) async fn require_full_sight(&self, relation: &Relation) -> Result<()> {
        let sees = |rights: &Rights, table: &Protection| {
            rights.may(table, Privilege::Select, None) && (rights.owns(table) || !rights.is_bound_by_policies(table))
        };
        if self.allows(relation, sees).await? { Ok(()) } else { Err(denied(relation.noun(), &relation.name)) }
    }

    pub(crate) async fn require_ownership(&self, relation: &Relation) -> Result<()> {
        if self.allows(relation, Rights::owns).await? {
            Ok(())
        } else {
            Err(not_owner(relation.noun(), &relation.name))
        }
    }

    pub(crate) async fn may_on_schema(&self, schema: &Name, privilege: Privilege) -> Result<bool> {
        let Some((access, rights)) = self.limits().await? else { return Ok(true) };
        Ok(if schema.is(TEMPORARY_SCHEMA) {
            privilege == Privilege::Usage || rights.may(&access.of(Securable::Database), Privilege::Temporary, None)
        } else {
            rights.may(&access.of(Securable::Schema(schema.clone())), privilege, None)
        })
    }

    pub(crate) async fn require_on_schema(&self, schema: &Name, privilege: Privilege) -> Result<()> {
        if self.may_on_schema(schema, privilege).await? { Ok(()) } else { Err(denied("schema", schema)) }
    }

    /// As in PostgreSQL, a schema that may not be used is an error where it is written, and is passed over on the
    /// search path.
    pub(crate) async fn may_look_in(&self, schema: &Name, is_written: bool) -> Result<bool> {
        let may = self.may_on_schema(schema, Privilege::Usage).await?;
        if !may && is_written && self.transaction.schema(schema).await?.is_some() {
            Err(denied("schema", schema))
        } else {
            Ok(may)
        }
    }
}
