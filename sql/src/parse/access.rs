//! `GRANT`, `REVOKE`, default privileges, owners and row policies.

use lakewire_catalog::Name;
use lakewire_catalog::access::Privilege;
use lakewire_error::{Error, Result, SqlState};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::ast::{FunctionName, TableName, name_of};
use super::cursor::Cursor;
use super::role::{RoleName, RoleStatement};
use super::tokens::is_word;

#[derive(Debug)]
pub(crate) enum AccessStatement {
    Role(RoleStatement),
    Grant {
        objects: Objects,
        change: GrantChange,
    },
    Defaults {
        roles: Vec<RoleName>,
        schemas: Vec<TableName>,
        kind: &'static [Privilege],
        change: GrantChange,
    },
    Owner {
        object: Objects,
        if_exists: bool,
        owner: RoleName,
        tag: String,
    },
    /// Each switch is whether it turns something on, and whether that is `FORCE`.
    RowSecurity {
        table: TableName,
        if_exists: bool,
        switches: Vec<(bool, bool)>,
    },
    CreatePolicy(Box<PolicySpec>),
    AlterPolicy(Box<PolicySpec>),
    DropPolicy {
        name: Name,
        table: TableName,
        if_exists: bool,
    },
}

#[derive(Debug)]
pub(crate) enum Objects {
    Database(Ident),
    Schemas(Vec<TableName>),
    Relations(Vec<TableName>),
    RelationsIn(Vec<TableName>),
    Functions(Vec<FunctionName>),
    FunctionsIn(Vec<TableName>),
    Locations(Vec<String>),
    /// An identity column needs no privilege on its sequence.
    Sequences,
}

#[derive(Debug)]
pub(crate) struct GrantChange {
    pub revokes: bool,
    /// None for `ALL`. Each has its columns, if it is not for the whole object.
    pub privileges: Vec<(Option<Privilege>, Vec<Ident>)>,
    pub grantees: Vec<RoleName>,
    /// It is given along, or it alone is revoked.
    pub grant_option: bool,
    pub cascades: bool,
}

#[derive(Debug)]
pub(crate) struct PolicySpec {
    pub name: Name,
    pub table: TableName,
    pub new_name: Option<Name>,
    pub command: Option<Privilege>,
    pub is_restrictive: bool,
    pub roles: Option<Vec<RoleName>>,
    pub using: Option<String>,
    pub check: Option<String>,
}

const RELATION_WORDS: [&str; 4] = ["TABLE", "VIEW", "MATERIALIZED VIEW", "STREAMING TABLE"];

impl Cursor<'_> {
    /// None, with nothing read, if another statement comes.
    pub(super) fn access_statement(&mut self) -> Result<Option<AccessStatement>> {
        if let Some(statement) = self.role_statement()? {
            return Ok(Some(AccessStatement::Role(statement)));
        }
        Ok(Some(if self.sees("GRANT") || self.sees("REVOKE") {
            let (objects, change) = self.grant(Self::granted_objects)?;
            AccessStatement::Grant { objects, change }
        } else if self.eat("ALTER DEFAULT PRIVILEGES") {
            self.default_privileges()?
        } else if self.eat("CREATE POLICY") {
            AccessStatement::CreatePolicy(Box::new(self.policy(true)?))
        } else if self.eat("ALTER POLICY") {
            AccessStatement::AlterPolicy(Box::new(self.policy(false)?))
        } else if self.eat("DROP POLICY") {
            let (if_exists, name) = (self.eat("IF EXISTS"), name_of(&self.ident()?));
            self.expect("ON")?;
            let table = self.name()?;
            self.eat_any(&["CASCADE", "RESTRICT"]);
            AccessStatement::DropPolicy { name, table, if_exists }
        } else if self.sees("ALTER")
            && (self.has_words("OWNER", "TO") || self.has_words("LEVEL", "SECURITY"))
            && !self.has_words("RENAME", "OWNER")
            && !self.has_words("COLUMN", "OWNER")
        {
            self.alter_protection()?
        } else {
            return Ok(None);
        }))
    }

    fn has_words(&self, first: &str, second: &str) -> bool {
        self.significant_tokens()
            .zip(self.significant_tokens().skip(1))
            .any(|(one, other)| is_word(one, first) && is_word(other, second))
    }

    fn grant<T>(&mut self, objects: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, GrantChange)> {
        let revokes = !self.eat("GRANT") && self.expect("REVOKE").map(|()| true)?;
        let only_option = revokes && self.eat("GRANT OPTION FOR");
        let privileges = self.list(|cursor| Ok((cursor.privilege()?, cursor.optional_names()?)))?;
        self.expect("ON")?;
        let objects = objects(self)?;
        self.expect(if revokes { "FROM" } else { "TO" })?;
        let grantees = self.list(Self::role_name)?;
        let grant_option = only_option || (!revokes && self.eat("WITH GRANT OPTION"));
        self.refuse("GRANT with", &["GRANTED BY"])?;
        Ok((
            objects,
            GrantChange {
                revokes,
                privileges,
                grantees,
                grant_option,
                cascades: revokes && !self.eat("RESTRICT") && self.eat("CASCADE"),
            },
        ))
    }

    fn privilege(&mut self) -> Result<Option<Privilege>> {
        if self.eat_any(&["ALL PRIVILEGES", "ALL"]) {
            return Ok(None);
        }
        let kinds = [
            Privilege::OF_TABLES,
            Privilege::OF_FUNCTIONS,
            Privilege::OF_SCHEMAS,
            Privilege::OF_DATABASES,
            Privilege::OF_LOCATIONS,
        ];
        let spellings = kinds.concat().into_iter().map(|privilege| (privilege.keyword(), privilege));
        let mut spellings = spellings.chain([
            ("TEMP", Privilege::Temporary),
            ("USE SCHEMA", Privilege::Usage),
            ("USE CATALOG", Privilege::Connect),
        ]);
        let unknown = Error::syntax(format!("unrecognized privilege type \"{}\"", self.peek()));
        spellings.find(|(words, _)| self.eat(words)).map(|(_, privilege)| Some(privilege)).ok_or(unknown)
    }

    fn granted_objects(&mut self) -> Result<Objects> {
        self.refuse(
            "GRANT ON",
            &["DOMAIN", "FOREIGN", "LANGUAGE", "LARGE OBJECT", "PARAMETER", "PROCEDURE", "TABLESPACE"],
        )?;
        // A table may have one of these words as its name.
        let is_bare = ["TO", "FROM"].iter().any(|word| is_word(self.peek_nth(1), word))
            || !matches!(
                self.peek_nth(1),
                Token::Word(_) | Token::SingleQuotedString(_) | Token::DoubleQuotedString(_)
            );
        Ok(if is_bare {
            Objects::Relations(self.list(Self::name)?)
        } else if self.eat("ALL TABLES IN SCHEMA") {
            Objects::RelationsIn(self.list(Self::name)?)
        } else if self.eat_any(&["ALL FUNCTIONS IN SCHEMA", "ALL ROUTINES IN SCHEMA"]) {
            Objects::FunctionsIn(self.list(Self::name)?)
        } else if self.eat_any(&["ALL SEQUENCES IN SCHEMA", "SEQUENCE"]) {
            self.list(Self::name).map(|_| Objects::Sequences)?
        } else if self.eat_any(&["DATABASE", "CATALOG"]) {
            Objects::Database(self.ident()?)
        } else if self.eat("SCHEMA") {
            Objects::Schemas(self.list(Self::name)?)
        } else if self.eat_any(&["FUNCTION", "ROUTINE"]) {
            Objects::Functions(self.list(Self::function_name)?)
        } else if self.eat_any(&["LOCATION", "EXTERNAL LOCATION"]) {
            Objects::Locations(self.list(Self::string)?)
        } else {
            self.eat_any(&RELATION_WORDS);
            Objects::Relations(self.list(Self::name)?)
        })
    }

    fn default_privileges(&mut self) -> Result<AccessStatement> {
        let (mut roles, mut schemas) = (Vec::new(), Vec::new());
        loop {
            if self.eat_any(&["FOR ROLE", "FOR USER"]) {
                roles = self.list(Self::role_name)?;
            } else if self.eat("IN SCHEMA") {
                schemas = self.list(Self::name)?;
            } else {
                break;
            }
        }
        let kinds: [(&str, &[Privilege]); 6] = [
            ("TABLES", Privilege::OF_TABLES),
            ("FUNCTIONS", Privilege::OF_FUNCTIONS),
            ("ROUTINES", Privilege::OF_FUNCTIONS),
            ("SCHEMAS", Privilege::OF_SCHEMAS),
            ("SEQUENCES", &[]),
            ("TYPES", &[]),
        ];
        let (kind, change) = self.grant(|cursor| {
            kinds
                .into_iter()
                .find(|(word, _)| cursor.eat(word))
                .map(|(_, kind)| kind)
                .ok_or_else(|| cursor.unexpected())
        })?;
        if kind == Privilege::OF_SCHEMAS && !schemas.is_empty() {
            return Err(Error::new(
                SqlState::INVALID_GRANT_OPERATION,
                "cannot use IN SCHEMA clause when using GRANT/REVOKE ON SCHEMAS",
            ));
        }
        Ok(AccessStatement::Defaults { roles, schemas, kind, change })
    }

    fn alter_protection(&mut self) -> Result<AccessStatement> {
        self.expect("ALTER")?;
        let word = RELATION_WORDS
            .into_iter()
            .chain(["SCHEMA", "DATABASE", "FUNCTION", "SEQUENCE"])
            .find(|words| self.eat(words));
        let (word, if_exists) =
            (word.ok_or_else(|| self.unsupported("ALTER of this kind of object"))?, self.eat("IF EXISTS"));
        self.eat("ONLY");
        let object = match word {
            "SCHEMA" => Objects::Schemas(vec![self.name()?]),
            "DATABASE" => Objects::Database(self.ident()?),
            "FUNCTION" => Objects::Functions(vec![self.function_name()?]),
            "SEQUENCE" => self.name().map(|_| Objects::Sequences)?,
            _ => {
                let table = self.name()?;
                let switches = [
                    ("ENABLE", true, false),
                    ("DISABLE", false, false),
                    ("FORCE", true, true),
                    ("NO FORCE", false, true),
                ];
                if !self.has_words("OWNER", "TO") {
                    let switch = |cursor: &mut Self| {
                        let found =
                            switches.into_iter().find(|(verb, ..)| cursor.eat(&format!("{verb} ROW LEVEL SECURITY")));
                        found
                            .map(|(_, is_on, is_forcing)| (is_on, is_forcing))
                            .ok_or_else(|| cursor.unsupported("a change of row security beside other changes"))
                    };
                    return Ok(AccessStatement::RowSecurity { table, if_exists, switches: self.list(switch)? });
                }
                Objects::Relations(vec![table])
            }
        };
        let owner = self.eat_any(&["OWNER TO", "SET OWNER TO"]).then(|| self.role_name()).transpose()?;
        let owner = owner
            .filter(|_| *self.peek() != Token::Comma)
            .ok_or_else(|| self.unsupported("a change of owner beside other changes"))?;
        Ok(AccessStatement::Owner { object, if_exists, owner, tag: format!("ALTER {word}") })
    }

    fn policy(&mut self, is_new: bool) -> Result<PolicySpec> {
        let name = name_of(&self.ident()?);
        self.expect("ON")?;
        let table = self.name()?;
        let new_name = (!is_new && self.eat("RENAME TO")).then(|| self.ident()).transpose()?.as_ref().map(name_of);
        let is_restrictive = is_new && !self.eat("AS PERMISSIVE") && self.eat("AS RESTRICTIVE");
        let mut command = None;
        if is_new && !self.eat("FOR ALL") && self.eat("FOR") {
            let commands = [Privilege::Select, Privilege::Insert, Privilege::Update, Privilege::Delete];
            command = Some(
                commands.into_iter().find(|command| self.eat(command.keyword())).ok_or_else(|| self.unexpected())?,
            );
        }
        let roles = self.after("TO", |cursor| cursor.list(Self::role_name))?;
        let condition =
            |cursor: &mut Self| cursor.in_parentheses(|cursor| cursor.written(Self::expr)).map(|(_, sql)| sql);
        let (using, check) = (self.after("USING", condition)?, self.after("WITH CHECK", condition)?);
        Ok(PolicySpec { name, table, new_name, command, is_restrictive, roles, using, check })
    }
}
