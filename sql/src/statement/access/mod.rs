//! The statements about roles and privileges, and the owners of new objects.

mod grant;
mod member;
mod owner;
mod permit;
mod policy;
mod role;

use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_catalog::access::{Access, PUBLIC, Rights, Role};
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::Outcome;
use crate::parse::access::AccessStatement;
use crate::parse::role::{RoleName, RoleStatement};

fn insufficient(message: impl Into<String>) -> Error {
    Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message)
}

impl Job<'_> {
    pub(super) async fn access_statement(&mut self, statement: &AccessStatement) -> Result<Outcome> {
        let tag = match statement {
            AccessStatement::Role(statement) => self.role_statement(statement).await?,
            AccessStatement::Grant { objects, change } => {
                self.grant(objects, change).await.map(|()| if change.revokes { "REVOKE" } else { "GRANT" })?
            }
            AccessStatement::Defaults { roles, schemas, kind, change } => {
                self.alter_defaults(roles, schemas, kind, change).await.map(|()| "ALTER DEFAULT PRIVILEGES")?
            }
            AccessStatement::Owner { object, if_exists, owner, tag } => {
                let changed = self.change_owner(object, owner).await;
                self.unless_missing(changed, *if_exists).map(|()| tag.as_str())?
            }
            AccessStatement::RowSecurity { table, if_exists, switches } => {
                let changed = self.switch_row_security(table, switches).await;
                self.unless_missing(changed, *if_exists).map(|()| "ALTER TABLE")?
            }
            AccessStatement::CreatePolicy(spec) => self.put_policy(spec, true).await.map(|()| "CREATE POLICY")?,
            AccessStatement::AlterPolicy(spec) => self.put_policy(spec, false).await.map(|()| "ALTER POLICY")?,
            AccessStatement::DropPolicy { name, table, if_exists } => {
                let dropped = self.drop_policy(name, table).await;
                self.unless_missing(dropped, *if_exists).map(|()| "DROP POLICY")?
            }
        };
        Ok(Outcome::done(tag))
    }

    async fn role_statement(&mut self, statement: &RoleStatement) -> Result<&'static str> {
        match statement {
            RoleStatement::Create { name, options } => self.create_role(name, options).await.map(|()| "CREATE ROLE"),
            RoleStatement::Alter { role, options } => self.alter_role(role, options).await.map(|()| "ALTER ROLE"),
            RoleStatement::Rename { role, new_name } => self.rename_role(role, new_name).await.map(|()| "ALTER ROLE"),
            RoleStatement::Set { role, name, values } => {
                self.set_for_role(role, name.as_deref(), values.as_deref()).await.map(|()| "ALTER ROLE")
            }
            RoleStatement::Drop { roles, if_exists } => {
                for role in roles {
                    let dropped = self.drop_role(role).await;
                    self.unless_missing(dropped, *if_exists)?;
                }
                Ok("DROP ROLE")
            }
            RoleStatement::Membership { roles, members, revokes, admin_option } => self
                .change_members(roles, members, *revokes, *admin_option)
                .await
                .map(|()| if *revokes { "REVOKE ROLE" } else { "GRANT ROLE" }),
            RoleStatement::ReassignOwned { roles, to } => {
                self.reassign_owned(roles, to).await.map(|()| "REASSIGN OWNED")
            }
            RoleStatement::DropOwned { roles, cascades } => {
                self.drop_owned(roles, *cascades).await.map(|()| "DROP OWNED")
            }
        }
    }

    fn unless_missing(&mut self, result: Result<()>, if_exists: bool) -> Result<()> {
        result.or_else(|error| {
            self.skip_or_fail(
                if_exists && [SqlState::UNDEFINED_TABLE, SqlState::UNDEFINED_OBJECT].contains(&error.code()),
                error,
            )
        })
    }

    async fn rights(&self) -> Result<(Arc<Access>, Rights)> {
        let access = self.resolver().access().await?;
        let rights = access.rights(&self.env.identity.current);
        Ok((access, rights))
    }

    fn role(&self, access: &Access, written: &RoleName) -> Result<Arc<Role>> {
        let name = match written {
            RoleName::Named(name) => name,
            RoleName::Current => &self.env.identity.current,
            RoleName::Session => &self.env.identity.session,
        };
        access
            .role(name)
            .ok_or_else(|| Error::new(SqlState::UNDEFINED_OBJECT, format!("role \"{name}\" does not exist")))
    }

    /// Each is a role or `public`.
    fn grantees(&self, access: &Access, written: &[RoleName]) -> Result<Vec<Name>> {
        let grantee = |written: &RoleName| match written {
            RoleName::Named(name) if name.is(PUBLIC) => Ok(Name::new(PUBLIC)),
            role => Ok(self.role(access, role)?.name.clone()),
        };
        written.iter().map(grantee).collect()
    }
}
