//! `CREATE`, `ALTER` and `DROP ROLE`, with PostgreSQL 15's rules for who may.

use lakewire_catalog::Name;
use lakewire_catalog::access::{Access, PUBLIC, Protection, Rights, Role, Securable};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::{Dialect, Type, Typed};

use super::super::Job;
use super::insufficient;
use crate::parse::role::{RoleName, RoleOption};
use crate::settings::{Settings, flatten};

const SCRAM_PREFIX: &str = "SCRAM-SHA-256$";

pub(super) fn manages_roles(access: &Access, rights: &Rights) -> bool {
    rights.is_superuser || access.role(&rights.name).is_some_and(|own| own.creates_roles)
}

fn require_management(access: &Access, rights: &Rights, role: &Role, verb: &str) -> Result<()> {
    if role.is_built_in() {
        let error = Error::new(SqlState::RESERVED_NAME, format!("cannot {verb} the built-in role \"{}\"", role.name));
        let error = if role.is_superuser { error.with_hint("Its password is LAKEWIRE_PASSWORD.") } else { error };
        Err(if rights.is_superuser { error } else { insufficient(error.message()) })
    } else if role.is_superuser && !rights.is_superuser {
        Err(insufficient(format!("must be superuser to {verb} superusers")))
    } else if manages_roles(access, rights) {
        Ok(())
    } else {
        Err(insufficient(format!("permission denied to {verb} role")))
    }
}

fn check_new_name(access: &Access, name: &Name) -> Result<()> {
    if name.is(PUBLIC) || name.is("none") || name.folded().starts_with("pg_") {
        Err(Error::new(SqlState::RESERVED_NAME, format!("role name \"{name}\" is reserved")))
    } else if access.role(name).is_some() {
        Err(Error::new(SqlState::DUPLICATE_OBJECT, format!("role \"{name}\" already exists")))
    } else {
        Ok(())
    }
}

/// A client such as psql may send the verifier in the place of the password.
fn verifier(password: &str) -> Result<String> {
    if password
        .strip_prefix("md5")
        .is_some_and(|hash| hash.len() == 32 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()))
    {
        return Err(
            Error::unsupported("an MD5 password").with_hint("Give the password itself, or a SCRAM-SHA-256 verifier.")
        );
    }
    Ok(if password.starts_with(SCRAM_PREFIX) {
        password.to_owned()
    } else {
        postgres_protocol::password::scram_sha_256(password.as_bytes())
    })
}

impl Job<'_> {
    pub(super) async fn create_role(&mut self, name: &Name, options: &[RoleOption]) -> Result<()> {
        let (access, rights) = self.rights().await?;
        if !manages_roles(&access, &rights) {
            return Err(insufficient("permission denied to create role"));
        }
        check_new_name(&access, name)?;
        self.put_role(Role::named(name.clone()), options, &rights).await
    }

    pub(super) async fn alter_role(&mut self, role: &RoleName, options: &[RoleOption]) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let role = self.role(&access, role)?;
        let is_own_password =
            role.name == rights.name && !role.is_built_in() && matches!(options, [RoleOption::Password(_)]);
        if !is_own_password {
            require_management(&access, &rights, &role, "alter")?;
        }
        self.put_role(Role::clone(&role), options, &rights).await
    }

    async fn put_role(&mut self, mut role: Role, options: &[RoleOption], rights: &Rights) -> Result<()> {
        for option in options {
            match option {
                RoleOption::Attribute(word @ ("SUPERUSER" | "BYPASSRLS" | "REPLICATION"), is_on)
                    if !rights.is_superuser && (*is_on || role.serial > 0) =>
                {
                    return Err(insufficient(format!("must be superuser to change the attribute {word}")));
                }
                RoleOption::Attribute("SUPERUSER", is_on) => role.is_superuser = *is_on,
                RoleOption::Attribute("LOGIN", is_on) => role.can_log_in = *is_on,
                RoleOption::Attribute("CREATEROLE", is_on) => role.creates_roles = *is_on,
                RoleOption::Attribute("INHERIT", is_on) => role.inherits = *is_on,
                RoleOption::Attribute("BYPASSRLS", is_on) => role.bypasses_row_security = *is_on,
                RoleOption::Attribute(word, is_on) => {
                    role.other_attributes.retain(|other| other != word);
                    role.other_attributes.extend(is_on.then(|| (*word).to_owned()));
                }
                RoleOption::ConnectionLimit(-1) => role.connection_limit = None,
                RoleOption::ConnectionLimit(limit) => {
                    let invalid = |_| Error::invalid_parameter(format!("invalid connection limit: {limit}"));
                    role.connection_limit = Some(u32::try_from(*limit).map_err(invalid)?);
                }
                RoleOption::Password(password) => {
                    role.password = password.as_deref().filter(|text| !text.is_empty()).map(verifier).transpose()?
                }
                RoleOption::ValidUntil(text) => role.valid_until = self.instant(text)?,
                RoleOption::InRoles(_) | RoleOption::Members(..) => {}
            }
        }
        let own = [RoleName::Named(role.name.clone())];
        self.transaction.put_role(role);
        for option in options {
            match option {
                RoleOption::InRoles(roles) => self.change_members(roles, &own, false, false).await?,
                RoleOption::Members(members, administers) => {
                    self.change_members(&own, members, false, *administers).await?
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// None for never.
    fn instant(&self, text: &str) -> Result<Option<i64>> {
        if text.eq_ignore_ascii_case("infinity") {
            return Ok(None);
        }
        match cast(Typed::unknown(text), &Type::TimestampTz, Coercion::Explicit, &self.env.context(Dialect::Postgres))?
            .as_constant()
        {
            Some(datafusion::scalar::ScalarValue::TimestampMicrosecond(micros, _)) => Ok(*micros),
            _ => Err(Error::new(SqlState::INVALID_DATETIME_FORMAT, format!("invalid time \"{text}\" in VALID UNTIL"))),
        }
    }

    pub(super) async fn set_for_role(
        &mut self,
        role: &RoleName,
        name: Option<&str>,
        values: Option<&[String]>,
    ) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let mut role = Role::clone(&*self.role(&access, role)?);
        if role.name != rights.name || role.is_built_in() {
            require_management(&access, &rights, &role, "alter")?;
        }
        role.settings.retain(|known, _| name.is_some_and(|name| !known.eq_ignore_ascii_case(name)));
        if let Some((name, values)) = name.zip(values) {
            let value = flatten(name, values)?;
            Settings::new(&self.env.engine.options, role.name.as_str()).set(name, &value)?;
            role.settings.insert(name.to_owned(), value);
        }
        self.transaction.put_role(role);
        Ok(())
    }

    fn refuse_own(&self, role: &Role, verb: &str) -> Result<()> {
        let identity = &self.env.identity;
        if [&identity.login, &identity.session, &identity.current].contains(&&role.name) {
            return Err(Error::new(SqlState::OBJECT_IN_USE, format!("current user cannot be {verb}")));
        }
        Ok(())
    }

    pub(super) async fn rename_role(&mut self, role: &RoleName, name: &Name) -> Result<()> {
        let (access, rights) = self.rights().await?;
        let role = self.role(&access, role)?;
        require_management(&access, &rights, &role, "rename")?;
        self.refuse_own(&role, "renamed")?;
        check_new_name(&access, name)?;
        self.transaction.put_role(Role { name: name.clone(), serial: 0, ..Role::clone(&role) });
        for member in access.roles().filter(|member| member.member_of.iter().any(|of| of.role == role.name)) {
            let mut member = Role::clone(&member);
            member.member_of.iter_mut().filter(|of| of.role == role.name).for_each(|of| of.role = name.clone());
            self.transaction.put_role(member);
        }
        for protection in access.protections().filter(|protection| protection.roles().any(|named| *named == role.name))
        {
            let mut renamed = Protection::clone(protection);
            renamed.rename_role(&role.name, name);
            if let Securable::Defaults { role: of, .. } = &mut renamed.object
                && *of == role.name
            {
                (*of, renamed.serial) = (name.clone(), 0);
                self.transaction.unprotect(protection.object.clone());
            }
            self.transaction.protect(renamed);
        }
        self.transaction.drop_role(role.name.clone());
        Ok(())
    }

    pub(super) async fn drop_role(&mut self, role: &RoleName) -> Result<()> {
        let (access, rights) = self.rights().await?;
        if !manages_roles(&access, &rights) {
            return Err(insufficient("permission denied to drop role"));
        }
        let role = self.role(&access, role)?;
        self.refuse_own(&role, "dropped")?;
        require_management(&access, &rights, &role, "drop")?;
        let named =
            access.protections().filter(|protection| protection.roles().any(|named| *named == role.name)).count();
        if named > 0 {
            let message = format!("role \"{}\" cannot be dropped because some objects depend on it", role.name);
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
                .with_detail(format!("It is an owner, or is named in a grant or a policy, of {named} in all."))
                .with_hint("Use REASSIGN OWNED and DROP OWNED first."));
        }
        for member in access.roles().filter(|member| member.member_of.iter().any(|of| of.role == role.name)) {
            let mut member = Role::clone(&member);
            member.member_of.retain(|of| of.role != role.name);
            self.transaction.put_role(member);
        }
        self.transaction.drop_role(role.name.clone());
        Ok(())
    }
}
