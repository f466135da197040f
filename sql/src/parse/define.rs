//! `CREATE`, `DROP`, `COMMENT ON` and `TRUNCATE`, and the way in to `ALTER`.

use lakewire_error::{Error, Result};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::ast::{Constraint, Define, IfExists, KeyKind, Object, PartOrder, Rule, TableName};
use super::cursor::Cursor;
use super::routine::procedural;

/// Kinds of object that PostgreSQL or Spark have, and Lakewire has not.
const OTHER_OBJECTS: [&str; 14] = [
    "AGGREGATE",
    "CAST",
    "CATALOG",
    "COLLATION",
    "DOMAIN",
    "EXTENSION",
    "FOREIGN",
    "OR REFRESH",
    "POLICY",
    "ROLE",
    "RULE",
    "SEQUENCE",
    "TRIGGER",
    "TYPE",
];

impl Cursor<'_> {
    pub(super) fn define(&mut self) -> Result<Define> {
        if self.eat("TRUNCATE") {
            self.eat("TABLE");
            self.eat("ONLY");
            let tables = self.list(Self::mentioned_name)?;
            self.refuse("TRUNCATE with", &["PARTITION"])?;
            let restart_identity = !self.eat("CONTINUE IDENTITY") && self.eat("RESTART IDENTITY");
            self.refuse("TRUNCATE with", &["CASCADE"])?;
            self.eat("RESTRICT");
            return Ok(Define::Truncate { tables, restart_identity });
        }
        if self.eat("COMMENT ON") {
            return self.comment();
        }
        if self.eat("ALTER") {
            return self.alter();
        }
        if self.eat("DROP SHORTCUT") {
            return Ok(Define::DropShortcut { if_exists: self.eat("IF EXISTS"), path: self.string()? });
        }
        if self.eat("DROP REPORT") {
            return Ok(Define::DropReport { if_exists: self.eat("IF EXISTS"), names: self.list(Self::name)? });
        }
        if self.eat("CREATE SHORTCUT") {
            let (if_not_exists, path) = (self.eat("IF NOT EXISTS"), self.string()?);
            self.expect("TO")?;
            return Ok(Define::CreateShortcut {
                if_not_exists,
                path,
                target: self.string()?,
                read_only: self.eat("READ ONLY"),
            });
        }
        if self.sees("DROP FUNCTION") || self.sees("DROP TEMPORARY FUNCTION") {
            let temporary = !self.eat("DROP FUNCTION") && self.eat("DROP TEMPORARY FUNCTION");
            let if_exists = self.eat("IF EXISTS");
            let functions = self.list(|cursor| {
                let function = cursor.function_name()?;
                Ok(super::ast::FunctionName { name: function.name.temporary_if(temporary)?, ..function })
            })?;
            return Ok(Define::DropFunction {
                functions,
                if_exists,
                cascade: !self.eat("RESTRICT") && self.eat("CASCADE"),
            });
        }
        if self.eat("CREATE CATALOG") {
            let (if_not_exists, name) = (self.eat("IF NOT EXISTS"), self.ident()?);
            self.refuse("CREATE CATALOG with", &["MANAGED LOCATION", "USING SHARE"])?;
            return Ok(Define::CreateDatabase { name, if_not_exists, comment: self.after("COMMENT", Self::string)? });
        }
        if self.eat("REPLACE TABLE") {
            let table = self.create_table(true, false, false)?;
            return Ok(Define::CreateTable(Box::new(super::ast::CreateTable {
                if_exists: IfExists::ReplaceOnly,
                ..table
            })));
        }
        if self.eat("DROP") {
            let object = self.object("DROP")?;
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::name)?;
            let cascade = !self.eat_any(&["RESTRICT", "PURGE"]) && self.eat("CASCADE");
            return Ok(Define::Drop { object, names, if_exists, cascade });
        }

        self.expect("CREATE")?;
        let replace = self.eat_any(&["OR REPLACE", "OR ALTER"]);
        if self.eat("REPORT") {
            let (if_exists, name) = (self.if_exists(replace)?, self.name()?);
            self.expect("AS")?;
            return Ok(Define::CreateReport { name, if_exists, definition: self.string()? });
        }
        if self.eat_any(&["GLOBAL TEMPORARY VIEW", "GLOBAL TEMP VIEW"]) {
            let if_exists = self.if_exists(replace)?;
            let name = self.ident()?;
            let name = TableName(vec![Ident {
                value: format!("{}.{}", crate::resolve::GLOBAL_TEMPORARY, name.value),
                ..name
            }]);
            return self.view(name.temporary_if(true)?, if_exists).map(Define::CreateView);
        }
        self.refuse("CREATE", &["GLOBAL"])?;
        let temporary = self.eat_any(&["LOCAL TEMPORARY", "LOCAL TEMP", "TEMPORARY", "TEMP"]);
        if self.eat("FUNCTION") {
            return self.create_function(replace, temporary).map(Box::new).map(Define::CreateFunction);
        }
        let unique = self.eat("UNIQUE");
        // Every table is durable, which is more than UNLOGGED asks.
        let external = !self.eat("UNLOGGED") && self.eat("EXTERNAL");
        let misplaced = self.unexpected();
        match self.object("CREATE")? {
            Object::Table if !unique => {
                self.create_table(replace, external, temporary).map(Box::new).map(Define::CreateTable)
            }
            Object::View if !unique && !external => {
                let if_exists = self.if_exists(replace)?;
                let name = self.name()?.temporary_if(temporary)?;
                self.view(name, if_exists).map(Define::CreateView)
            }
            Object::Schema if !temporary && !unique && !external && !replace => self.create_schema(),
            Object::Index if !temporary && !external && !replace => self.create_index(unique),
            _ => Err(misplaced),
        }
    }

    pub(super) fn object(&mut self, verb: &str) -> Result<Object> {
        self.refuse(verb, &OTHER_OBJECTS)?;
        self.refuse(verb, &["PROCEDURE", "PROC"]).map_err(procedural)?;
        if self.eat_any(&["LIVE VIEW", "STREAMING LIVE VIEW"]) {
            return Ok(Object::View);
        }
        if let Some(kind) = self.derived_kind() {
            return Ok(Object::Derived(kind));
        }
        if self.eat_any(&["DATABASE", "NAMESPACE"]) {
            return Ok(Object::Schema);
        }
        let found = [Object::Schema, Object::Table, Object::View, Object::Index]
            .into_iter()
            .find(|object| self.eat(object.keyword()));
        found.ok_or_else(|| self.unexpected())
    }

    pub(super) fn if_exists(&mut self, replace: bool) -> Result<IfExists> {
        match (replace, self.eat("IF NOT EXISTS")) {
            (true, true) => Err(Error::syntax("OR REPLACE and IF NOT EXISTS cannot be used together")),
            (true, false) => Ok(IfExists::Replace),
            (false, true) => Ok(IfExists::Skip),
            (false, false) => Ok(IfExists::Fail),
        }
    }

    fn comment(&mut self) -> Result<Define> {
        if self.eat("CATALOG") {
            return Ok(Define::CommentOnDatabase { name: self.ident()?, text: self.comment_text()? });
        }
        if self.eat("FUNCTION") {
            return Ok(Define::CommentOnFunction { function: self.function_name()?, text: self.comment_text()? });
        }
        if self.eat_any(&["INDEX", "CONSTRAINT"]) {
            return Ok(Define::CommentOnKey {
                name: self.name()?,
                table: self.after("ON", Self::name)?,
                text: self.comment_text()?,
            });
        }
        let of_column = self.eat("COLUMN");
        let object = if of_column { Object::Table } else { self.object("COMMENT ON")? };
        let mut name = self.name()?;
        let column = name.0.pop_if(|_| of_column);
        if name.0.is_empty() {
            return Err(Error::syntax("column name must be qualified"));
        }
        Ok(Define::Comment { object, name, column, text: self.comment_text()? })
    }

    /// An empty comment is none.
    fn comment_text(&mut self) -> Result<Option<String>> {
        self.expect("IS")?;
        Ok((!self.eat("NULL")).then(|| self.string()).transpose()?.filter(|text| !text.is_empty()))
    }

    pub(super) fn clustering(&mut self) -> Result<Vec<TableName>> {
        // AUTO leaves the choice to the engine, which chooses no columns.
        if self.eat_any(&["NONE", "AUTO"]) {
            Ok(Vec::new())
        } else if *self.peek() == Token::LParen {
            self.parenthesized_list(Self::name)
        } else {
            self.list(Self::name)
        }
    }

    fn create_schema(&mut self) -> Result<Define> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        // With only an owner, the schema has the owner's name.
        let written = (!self.sees("AUTHORIZATION")).then(|| self.name()).transpose()?;
        let owner = self.after("AUTHORIZATION", Self::role_name)?;
        let name = match (written, &owner) {
            (Some(name), _) => name,
            (None, Some(super::role::RoleName::Named(owner))) => TableName(vec![Ident::new(owner.as_str())]),
            (None, _) => return Err(self.unsupported("a schema that is named after the current user")),
        };
        let comment = self.after("COMMENT", Self::string)?;
        self.refuse("CREATE SCHEMA with", &["LOCATION", "MANAGED LOCATION"]).map_err(|error| {
            error.with_hint(
                "Leave it out, and put the schema's folder there with --mount Tables/name=URL or CREATE SHORTCUT.",
            )
        })?;
        let has_properties = self.eat_any(&["WITH DBPROPERTIES", "WITH PROPERTIES"]);
        let properties = if has_properties { self.properties()? } else { Vec::new() };
        self.refuse("CREATE SCHEMA with", &["AUTHORIZATION", "WITH", "CREATE"])?;
        Ok(Define::CreateSchema { name, if_not_exists, comment, properties, owner })
    }

    fn create_index(&mut self, unique: bool) -> Result<Define> {
        // Building an index never blocks a writer here.
        self.eat("CONCURRENTLY");
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = (!self.sees("ON")).then(|| self.ident()).transpose()?;
        self.expect("ON")?;
        self.eat("ONLY");
        let table = self.mentioned_name()?;
        // No index is built, so its method and extra columns mean nothing.
        self.after("USING", Self::ident)?;
        let parts = self.parenthesized_list(|cursor| {
            let part = cursor.expr()?;
            let descending = !cursor.eat("ASC") && cursor.eat("DESC");
            let nulls_first = cursor.eat("NULLS FIRST") || (!cursor.eat("NULLS LAST") && descending);
            Ok((part, PartOrder { descending, nulls_first }))
        })?;
        let (parts, mut order): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        if order.iter().all(|own| *own == PartOrder::default()) {
            order.clear();
        }
        self.after("INCLUDE", |cursor| cursor.parenthesized_list(Self::ident))?;
        let nulls_distinct = self.nulls_distinct();
        self.refuse("CREATE INDEX with", &["WITH", "TABLESPACE"])?;
        let (kind, predicate) = (
            if unique { KeyKind::UniqueIndex } else { KeyKind::Index },
            self.after("WHERE", Self::expr)?.map(Box::new),
        );
        Ok(Define::CreateIndex {
            table,
            if_not_exists,
            key: Constraint {
                name,
                rule: Rule::Key { kind, parts, predicate, enforced: unique, nulls_distinct, order },
            },
        })
    }
}
