//! `GRANT role TO role`, and its `REVOKE`.

use lakewire_catalog::access::{Membership, Role};
use lakewire_error::{Error, Result, SqlState};

use super::super::Job;
use super::insufficient;
use super::role::manages_roles;
use crate::parse::role::RoleName;
use crate::{Notice, Severity};

impl Job<'_> {
    pub(super) async fn change_members(
        &mut self,
        roles: &[RoleName],
        members: &[RoleName],
        revokes: bool,
        admin_option: bool,
    ) -> Result<()> {
        for role in roles {
            for member in members {
                self.change_member(role, member, revokes, admin_option).await?;
            }
        }
        Ok(())
    }

    async fn change_member(
        &mut self,
        role: &RoleName,
        member: &RoleName,
        revokes: bool,
        admin_option: bool,
    ) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let (role, mut member) = (self.role(&access, role)?, Role::clone(&*self.role(&access, member)?));
        let leads_to_superuser =
            access.roles().any(|other| other.is_superuser && access.is_member(&role.name, &other.name));
        if leads_to_superuser && !rights.is_superuser {
            return Err(insufficient("must be superuser to alter superusers"));
        } else if !manages_roles(&access, &rights) && !access.administers(&rights.name, &role.name) {
            return Err(insufficient(format!("must have admin option on role \"{}\"", role.name)));
        } else if !revokes && access.is_member(&role.name, &member.name) {
            return Err(Error::new(
                SqlState::INVALID_GRANT_OPERATION,
                format!("role \"{}\" is a member of role \"{}\"", role.name, member.name),
            ));
        } else if member.is_superuser && member.is_built_in() {
            // The administrator has every role's privileges already.
            return Ok(());
        } else if member.is_built_in() {
            return Err(Error::new(
                SqlState::RESERVED_NAME,
                format!("cannot alter the built-in role \"{}\"", member.name),
            ));
        }
        let words = |is: &str| format!("role \"{}\" is {is} a member of role \"{}\"", member.name, role.name);
        match (member.member_of.iter().position(|of| of.role == role.name), revokes) {
            (None, true) => self
                .notices
                .push(Notice { severity: Severity::Warning, report: Error::new(SqlState::WARNING, words("not")) }),
            (None, false) => member.member_of.push(Membership { role: role.name.clone(), administers: admin_option }),
            (Some(at), _) if admin_option => member.member_of[at].administers = !revokes,
            (Some(at), true) => drop(member.member_of.remove(at)),
            (Some(_), false) => self.notice(SqlState::SUCCESSFUL_COMPLETION, words("already")),
        }
        self.transaction.put_role(member);
        Ok(())
    }
}
