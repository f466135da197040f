//! Whose session it is: logging in, and `SET ROLE`.

use std::sync::Arc;

use lakewire_catalog::access::{ADMINISTRATOR, Access, Privilege, Securable};
use lakewire_catalog::{Isolation, Name, Transaction};
use lakewire_error::{Error, Result, SqlState};

use super::Session;
use super::block::{Block, Layers};
use crate::authorize::{Identity, denied};
use crate::settings::Settings;

/// So that a superuser can get in and end others.
const RESERVED_CONNECTIONS: usize = 3;

fn too_many(message: String) -> Error {
    Error::new(SqlState::TOO_MANY_CONNECTIONS, message)
}

/// A policy may compare `current_user` with data, so it is spelt as the role is, however it was typed.
fn take_roles(settings: &mut Settings, identity: &Identity, access: &Access) {
    settings.is_superuser = access.rights(&identity.current).is_superuser;
    for name in [&mut settings.user].into_iter().chain(&mut settings.role) {
        if let Some(role) = access.role(name) {
            name.clone_from(&role.name);
        }
    }
}

impl Session {
    /// From now on the session has just the privileges of its user's role. Until then it may do everything, and so it
    /// stays if `is_trusted` and no role has the user's name. `settings` are the client's, which win over the role's.
    pub async fn log_in(&mut self, is_trusted: bool, settings: &[(String, String)]) -> Result<()> {
        let (user, transaction) =
            (Name::new(&self.backend.user), Transaction::begin(&self.engine.lake, Isolation::ReadCommitted));
        // The administrator gets in while storage is down, too.
        let access = if user.is(ADMINISTRATOR) { Arc::default() } else { transaction.access().await? };
        let refused =
            |why: &str| Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, format!("role \"{user}\" {why}"));
        self.is_guest = access.role(&user).is_none();
        let role = access.role(&user).or_else(|| access.role(&Name::new(ADMINISTRATOR)).filter(|_| is_trusted));
        let role = role.ok_or_else(|| refused("does not exist"))?;
        let backends = self.engine.registry.backends();
        let own = backends.iter().filter(|backend| user.is(&backend.user)).count();
        if !role.can_log_in {
            return Err(refused("is not permitted to log in"));
        } else if !access.rights(&role.name).may(&access.of(Securable::Database), Privilege::Connect, None) {
            return Err(denied("database", &self.backend.database).with_detail("User does not have CONNECT privilege."));
        } else if backends.len()
            > self.engine.options.limits.connections + if role.is_superuser { RESERVED_CONNECTIONS } else { 0 }
        {
            return Err(too_many("sorry, too many clients already".to_owned()));
        } else if role.connection_limit.is_some_and(|limit| own > limit as usize) && !role.is_superuser {
            return Err(too_many(format!("too many connections for role \"{user}\"")));
        }
        for (name, value) in role.settings.iter().chain(settings.iter().map(|(name, value)| (name, value))) {
            self.set_at_login(name, value)?;
        }
        let identity = self.identity(&self.defaults);
        if !identity.is_administrator() {
            let access = transaction.access().await?;
            identity.check(&access)?;
            take_roles(Arc::make_mut(&mut self.defaults), &identity, &access);
            self.settings = Layers::of(&self.defaults);
        }
        Ok(())
    }

    pub(super) fn identity(&self, settings: &Settings) -> Identity {
        Identity::of(&self.backend.user, self.is_guest, settings)
    }

    /// Fails, so that the change is rolled back, if a statement has set a role that the user may not take.
    pub(super) async fn check_role_change(&mut self, before: &Identity) -> Result<()> {
        let identity = self.identity(&self.settings.current);
        let Block::Open(open) = &mut self.block else { return Ok(()) };
        if identity == *before {
            return Ok(());
        }
        open.transaction.begin_statement();
        let access = open.transaction.access().await?;
        identity.check(&access)?;
        let lasting = self.identity(&self.settings.lasting);
        take_roles(Arc::make_mut(&mut self.settings.current), &identity, &access);
        take_roles(Arc::make_mut(&mut self.settings.lasting), &lasting, &access);
        Ok(())
    }
}
