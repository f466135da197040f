use super::{Access, Grant, PUBLIC, Policy, Privilege, Protection, READS_ALL_DATA, Securable, WRITES_ALL_DATA};
use crate::Name;

/// What one role may do. One that does not exist may do nothing.
#[derive(Clone, Debug)]
pub struct Rights {
    pub name: Name,
    pub is_superuser: bool,
    bypasses_row_security: bool,
    /// Those whose privileges it has: itself, `public`, and what it inherits.
    roles: Vec<Name>,
}

impl Access {
    pub fn rights(&self, name: &Name) -> Rights {
        let role = self.role(name);
        let roles =
            role.iter().flat_map(|_| self.reached_from(name, true).into_iter().chain([Name::new(PUBLIC)])).collect();
        let (is_superuser, bypasses) =
            role.map_or((false, false), |role| (role.is_superuser, role.bypasses_row_security));
        Rights { name: name.clone(), is_superuser, bypasses_row_security: bypasses, roles }
    }

    /// Those that every role has.
    pub fn public_rights(&self) -> Rights {
        Rights {
            name: Name::new(PUBLIC),
            is_superuser: false,
            bypasses_row_security: false,
            roles: vec![Name::new(PUBLIC)],
        }
    }

    /// Directly or not. Every role is a member of itself, and being a superuser does not count.
    pub fn is_member(&self, member: &Name, of: &Name) -> bool {
        self.reached_from(member, false).contains(of)
    }

    /// Whether it may add and remove members.
    pub fn administers(&self, member: &Name, of: &Name) -> bool {
        let roles = self.reached_from(member, false).into_iter().filter_map(|name| self.role(&name));
        roles.into_iter().any(|role| role.member_of.iter().any(|own| own.role == *of && own.administers))
    }

    fn reached_from(&self, name: &Name, only_inherited: bool) -> Vec<Name> {
        let (mut reached, mut next) = (vec![name.clone()], 0);
        while let Some(name) = reached.get(next) {
            for of in
                self.role(name).iter().filter(|role| role.inherits || !only_inherited).flat_map(|role| &role.member_of)
            {
                if !reached.contains(&of.role) {
                    reached.push(of.role.clone());
                }
            }
            next += 1;
        }
        reached
    }
}

impl Rights {
    /// Whether it has the privileges of that role.
    pub fn has_role(&self, role: &Name) -> bool {
        self.is_superuser || self.roles.contains(role)
    }

    pub fn owns(&self, object: &Protection) -> bool {
        self.has_role(&object.owner)
    }

    /// The grants to it, or to a role whose privileges it has.
    pub fn grants<'a>(&self, object: &'a Protection) -> impl Iterator<Item = &'a Grant> {
        object.grants.iter().filter(|grant| self.roles.contains(&grant.grantee))
    }

    /// On the whole object, or else on `column`.
    pub fn may(&self, object: &Protection, privilege: Privilege, column: Option<&Name>) -> bool {
        let through: &[&str] = match (&object.object, privilege) {
            (Securable::Relation(_), Privilege::Select) => &[READS_ALL_DATA],
            (Securable::Relation(_), Privilege::Insert | Privilege::Update | Privilege::Delete) => &[WRITES_ALL_DATA],
            (Securable::Schema(_), Privilege::Usage) => &[READS_ALL_DATA, WRITES_ALL_DATA],
            _ => &[],
        };
        self.owns(object)
            || self.roles.iter().any(|role| through.iter().any(|built_in| role.is(built_in)))
            || self.grants(object).any(|grant| {
                grant.privilege == privilege && (grant.column.is_none() || grant.column.as_ref() == column)
            })
    }

    pub fn may_on_any_column(&self, object: &Protection, privilege: Privilege) -> bool {
        self.may(object, privilege, None) || self.grants(object).any(|grant| grant.privilege == privilege)
    }

    /// The role in whose name it may pass a privilege on.
    pub fn grantor(&self, object: &Protection, privilege: Privilege, column: Option<&Name>) -> Option<Name> {
        let fits = |grant: &&Grant| {
            grant.is_grantable
                && grant.privilege == privilege
                && (grant.column.is_none() || grant.column.as_ref() == column)
        };
        if self.owns(object) {
            Some(object.owner.clone())
        } else {
            self.grants(object).find(fits).map(|grant| grant.grantee.clone())
        }
    }

    pub fn is_bound_by_policies(&self, table: &Protection) -> bool {
        table.has_row_security
            && !self.is_superuser
            && !self.bypasses_row_security
            && (table.forces_row_security || !self.owns(table))
    }

    pub fn policies<'a>(&self, table: &'a Protection, command: Privilege) -> impl Iterator<Item = &'a Policy> {
        table.policies.iter().filter(move |policy| {
            policy.command.is_none_or(|own| own == command) && policy.roles.iter().any(|role| self.roles.contains(role))
        })
    }
}
