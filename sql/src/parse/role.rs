//! Making, changing and dropping roles, and their memberships.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use sqlparser::tokenizer::Token;

use super::ast::{Ast, name_of};
use super::cursor::Cursor;
use super::tokens::is_word;

/// Each is also written with `NO` before it.
const ATTRIBUTES: [&str; 7] = ["SUPERUSER", "LOGIN", "CREATEROLE", "INHERIT", "BYPASSRLS", "CREATEDB", "REPLICATION"];

#[derive(Clone, Debug)]
pub(crate) enum RoleName {
    Named(Name),
    Current,
    Session,
}

#[derive(Debug)]
pub(crate) enum RoleStatement {
    Create {
        name: Name,
        options: Vec<RoleOption>,
    },
    Alter {
        role: RoleName,
        options: Vec<RoleOption>,
    },
    Rename {
        role: RoleName,
        new_name: Name,
    },
    /// No name is all of them, and no value is a reset.
    Set {
        role: RoleName,
        name: Option<String>,
        values: Option<Vec<String>>,
    },
    Drop {
        roles: Vec<RoleName>,
        if_exists: bool,
    },
    /// With `admin_option` that is given along, or it alone is revoked.
    Membership {
        roles: Vec<RoleName>,
        members: Vec<RoleName>,
        revokes: bool,
        admin_option: bool,
    },
    ReassignOwned {
        roles: Vec<RoleName>,
        to: RoleName,
    },
    DropOwned {
        roles: Vec<RoleName>,
        cascades: bool,
    },
}

pub(crate) enum RoleOption {
    Attribute(&'static str, bool),
    ConnectionLimit(i64),
    Password(Option<String>),
    ValidUntil(String),
    InRoles(Vec<RoleName>),
    /// With the admin option or without.
    Members(Vec<RoleName>, bool),
}

impl std::fmt::Debug for RoleOption {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.keyword())
    }
}

impl RoleOption {
    fn keyword(&self) -> &'static str {
        match self {
            Self::Attribute(word, _) => word,
            Self::ConnectionLimit(_) => "CONNECTION LIMIT",
            Self::Password(_) => "PASSWORD",
            Self::ValidUntil(_) => "VALID UNTIL",
            Self::InRoles(_) => "IN ROLE",
            Self::Members(_, false) => "ROLE",
            Self::Members(_, true) => "ADMIN",
        }
    }
}

impl Cursor<'_> {
    pub(super) fn role_statement(&mut self) -> Result<Option<RoleStatement>> {
        self.refuse(
            "a user mapping:",
            &["CREATE USER MAPPING FOR", "ALTER USER MAPPING FOR", "DROP USER MAPPING FOR"],
        )?;
        let logs_in = self.sees("CREATE USER");
        Ok(Some(if self.eat_any(&["CREATE ROLE", "CREATE USER", "CREATE GROUP"]) {
            let (name, options) = (name_of(&self.ident()?), self.role_options()?);
            RoleStatement::Create {
                name,
                options: [RoleOption::Attribute("LOGIN", logs_in)].into_iter().chain(options).collect(),
            }
        } else if self.eat_any(&["ALTER ROLE", "ALTER USER", "ALTER GROUP"]) {
            self.alter_role()?
        } else if self.eat_any(&["DROP ROLE", "DROP USER", "DROP GROUP"]) {
            RoleStatement::Drop { if_exists: self.eat("IF EXISTS"), roles: self.list(Self::role_name)? }
        } else if self.eat("REASSIGN OWNED BY") {
            let roles = self.list(Self::role_name)?;
            self.expect("TO")?;
            RoleStatement::ReassignOwned { roles, to: self.role_name()? }
        } else if self.eat("DROP OWNED BY") {
            RoleStatement::DropOwned {
                roles: self.list(Self::role_name)?,
                cascades: !self.eat("RESTRICT") && self.eat("CASCADE"),
            }
        } else if (self.sees("GRANT") || self.sees("REVOKE"))
            && !self.significant_tokens().any(|token| is_word(token, "ON"))
        {
            let revokes = !self.eat("GRANT") && self.eat("REVOKE");
            let (only_option, roles) = (revokes && self.eat("ADMIN OPTION FOR"), self.list(Self::role_name)?);
            self.expect(if revokes { "FROM" } else { "TO" })?;
            let members = self.list(Self::role_name)?;
            let admin_option = only_option || (!revokes && self.eat("WITH ADMIN OPTION"));
            self.eat_any(&["CASCADE", "RESTRICT"]);
            RoleStatement::Membership { roles, members, revokes, admin_option }
        } else {
            return Ok(None);
        }))
    }

    pub(super) fn role_name(&mut self) -> Result<RoleName> {
        if self.eat_any(&["CURRENT_USER", "CURRENT_ROLE"]) {
            return Ok(RoleName::Current);
        }
        if self.eat("SESSION_USER") {
            return Ok(RoleName::Session);
        }
        self.eat("GROUP");
        Ok(RoleName::Named(name_of(&self.ident()?)))
    }

    fn alter_role(&mut self) -> Result<RoleStatement> {
        self.refuse("ALTER ROLE", &["ALL"])?;
        let role = self.role_name()?;
        // A lake is one database.
        self.after("IN DATABASE", Self::ident)?;
        let revokes = self.sees("DROP USER");
        Ok(if self.eat("RENAME TO") {
            RoleStatement::Rename { role, new_name: name_of(&self.ident()?) }
        } else if self.eat_any(&["ADD USER", "DROP USER"]) {
            RoleStatement::Membership {
                roles: vec![role],
                members: self.list(Self::role_name)?,
                revokes,
                admin_option: false,
            }
        } else if self.sees("SET") || self.sees("RESET") {
            let misplaced = self.unexpected();
            match self.statement()? {
                Ast::Set { name, values, .. } => RoleStatement::Set { role, name: Some(name), values },
                Ast::ResetAll => RoleStatement::Set { role, name: None, values: None },
                _ => return Err(misplaced),
            }
        } else {
            RoleStatement::Alter { role, options: self.role_options()? }
        })
    }

    fn role_options(&mut self) -> Result<Vec<RoleOption>> {
        self.eat("WITH");
        let mut options: Vec<RoleOption> = Vec::new();
        while !self.at_end() {
            let option = self.role_option()?;
            if options.iter().any(|known| known.keyword() == option.keyword()) {
                return Err(Error::syntax("conflicting or redundant options"));
            }
            options.push(option);
        }
        Ok(options)
    }

    fn role_option(&mut self) -> Result<RoleOption> {
        for word in ATTRIBUTES {
            let is_on = self.eat(word);
            if is_on || self.eat(&format!("NO{word}")) {
                return Ok(RoleOption::Attribute(word, is_on));
            }
        }
        Ok(if self.eat("CONNECTION LIMIT") {
            RoleOption::ConnectionLimit(self.integer()?)
        } else if self.eat_any(&["PASSWORD", "ENCRYPTED PASSWORD"]) {
            // No error may quote what stands here.
            let password = (!self.eat("NULL")).then(|| self.string()).transpose();
            RoleOption::Password(password.map_err(|_| Error::syntax("a password is written in single quotes"))?)
        } else if self.eat("VALID UNTIL") {
            RoleOption::ValidUntil(self.string()?)
        } else if self.eat_any(&["IN ROLE", "IN GROUP"]) {
            RoleOption::InRoles(self.list(Self::role_name)?)
        } else if self.eat_any(&["ROLE", "USER"]) {
            RoleOption::Members(self.list(Self::role_name)?, false)
        } else if self.eat("ADMIN") {
            RoleOption::Members(self.list(Self::role_name)?, true)
        } else if matches!(self.peek(), Token::Word(_)) {
            return Err(self.unexpected());
        } else {
            return Err(Error::syntax("syntax error in the options of a role"));
        })
    }
}
