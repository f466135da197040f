//! `CREATE`, `ALTER`, `DROP` and `TRUNCATE`.

use lakewire_error::{Error, Result};
use sqlparser::tokenizer::Token;

use super::ast::{Alteration, Constraint, CreateView, Define, IfExists, KeyKind, Object, Rule};
use super::cursor::Cursor;

/// Kinds of object that PostgreSQL or Spark have, and Lakewire has not.
const OTHER_OBJECTS: [&str; 27] = [
    "AGGREGATE",
    "CAST",
    "CATALOG",
    "COLLATION",
    "DEFAULT PRIVILEGES",
    "DOMAIN",
    "EXTENSION",
    "FOREIGN",
    "FUNCTION",
    "GLOBAL",
    "GROUP",
    "LIVE",
    "LOCAL",
    "MATERIALIZED VIEW",
    "OR REFRESH",
    "POLICY",
    "PROCEDURE",
    "ROLE",
    "RULE",
    "SEQUENCE",
    "SHORTCUT",
    "STREAMING",
    "TEMP",
    "TEMPORARY",
    "TRIGGER",
    "TYPE",
    "USER",
];

impl Cursor<'_> {
    pub(super) fn define(&mut self) -> Result<Define> {
        if self.eat("TRUNCATE") {
            self.eat("TABLE");
            self.eat("ONLY");
            let tables = self.list(Self::mentioned_name)?;
            self.refuse("TRUNCATE with", &["RESTART IDENTITY", "CASCADE", "PARTITION"])?;
            self.eat("CONTINUE IDENTITY");
            self.eat("RESTRICT");
            return Ok(Define::Truncate(tables));
        }
        if self.eat("ALTER") {
            return self.alter();
        }
        if self.eat("DROP") {
            let object = self.object("DROP")?;
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::name)?;
            let cascade = !self.eat_any(&["RESTRICT", "PURGE"]) && self.eat("CASCADE");
            return Ok(Define::Drop { object, names, if_exists, cascade });
        }
        self.refuse("the statement", &["REPLACE"])?;
        self.expect("CREATE")?;
        let replace = self.eat("OR REPLACE");
        let unique = self.eat("UNIQUE");
        // Every table is durable, which is more than UNLOGGED asks.
        let external = !self.eat("UNLOGGED") && self.eat("EXTERNAL");
        let misplaced = self.unexpected();
        match self.object("CREATE")? {
            Object::Table if !unique => self.create_table(replace, external).map(Box::new).map(Define::CreateTable),
            Object::View if !unique && !external => self.create_view(replace).map(Define::CreateView),
            Object::Schema if !unique && !external && !replace => self.create_schema(),
            Object::Index if !external && !replace => self.create_index(unique),
            _ => Err(misplaced),
        }
    }

    fn object(&mut self, verb: &str) -> Result<Object> {
        self.refuse(verb, &OTHER_OBJECTS)?;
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

    fn create_schema(&mut self) -> Result<Define> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        self.refuse("CREATE SCHEMA with", &["AUTHORIZATION"])?;
        let (name, comment) = (self.name()?, self.after("COMMENT", Self::string)?);
        self.refuse("CREATE SCHEMA with", &["AUTHORIZATION", "LOCATION", "MANAGED LOCATION", "WITH", "CREATE"])?;
        Ok(Define::CreateSchema { name, if_not_exists, comment })
    }

    fn create_view(&mut self, replace: bool) -> Result<CreateView> {
        let (if_exists, name, columns) = (self.if_exists(replace)?, self.name()?, self.optional_names()?);
        let comment = self.after("COMMENT", Self::string)?;
        self.refuse("CREATE VIEW with", &["WITH", "TBLPROPERTIES"])?;
        self.expect("AS")?;
        let start = self.here();
        let query = self.query()?;
        self.refuse("CREATE VIEW", &["WITH CHECK OPTION", "WITH LOCAL CHECK OPTION", "WITH CASCADED CHECK OPTION"])?;
        Ok(CreateView {
            name,
            if_exists,
            columns,
            comment,
            query,
            sql: self.text.between(start, self.end()).to_owned(),
        })
    }

    fn create_index(&mut self, unique: bool) -> Result<Define> {
        // Building an index never blocks a writer here.
        self.eat("CONCURRENTLY");
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = (!self.sees("ON")).then(|| self.ident()).transpose()?;
        self.expect("ON")?;
        self.eat("ONLY");
        let table = self.mentioned_name()?;
        // No index is built, so its method, order and extra columns mean nothing.
        self.after("USING", Self::ident)?;
        let parts = self.parenthesized_list(|cursor| {
            let part = cursor.expr()?;
            cursor.eat_any(&["ASC", "DESC"]);
            cursor.eat_any(&["NULLS FIRST", "NULLS LAST"]);
            Ok(part)
        })?;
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
            key: Constraint { name, rule: Rule::Key { kind, parts, predicate, enforced: unique, nulls_distinct } },
        })
    }

    fn alter(&mut self) -> Result<Define> {
        self.refuse("ALTER", &["SCHEMA", "DATABASE", "INDEX", "SYSTEM"])?;
        let (object, if_exists) = (self.object("ALTER")?, self.eat("IF EXISTS"));
        self.eat("ONLY");
        let name = self.name()?;
        let actions = if self.eat("RENAME TO") {
            vec![Alteration::Rename(self.name()?)]
        } else if object == Object::View {
            return Err(self.unsupported("ALTER VIEW other than RENAME TO"));
        } else {
            self.list(Self::alterations)?.into_iter().flatten().collect()
        };
        Ok(Define::Alter { object, name, if_exists, actions })
    }

    fn alterations(&mut self) -> Result<Vec<Alteration>> {
        if self.eat("DROP CONSTRAINT") {
            let (if_exists, name) = (self.eat("IF EXISTS"), self.ident()?);
            self.eat_any(&["RESTRICT", "CASCADE"]);
            return Ok(vec![Alteration::DropConstraint { name, if_exists }]);
        }
        if self.eat("SET TBLPROPERTIES") {
            return Ok(vec![Alteration::SetProperties(self.properties()?)]);
        }
        if self.eat_any(&["UNSET TBLPROPERTIES IF EXISTS", "UNSET TBLPROPERTIES"]) {
            return Ok(vec![Alteration::UnsetProperties(self.parenthesized_list(Self::property_key)?)]);
        }
        let others = [
            "DROP COLUMN",
            "DROP",
            "RENAME COLUMN",
            "RENAME",
            "ALTER COLUMN",
            "ALTER",
            "CHANGE",
            "REPLACE COLUMNS",
            "SET SCHEMA",
            "SET",
            "OWNER TO",
            "CLUSTER BY",
            "ENABLE",
            "DISABLE",
            "VALIDATE CONSTRAINT",
            "ADD PARTITION",
        ];
        self.refuse("ALTER TABLE", &others)?;
        self.expect("ADD")?;
        if self.sees_table_constraint() {
            return Ok(vec![Alteration::AddConstraint(self.table_constraint()?)]);
        }
        self.eat_any(&["COLUMNS", "COLUMN"]);
        let if_not_exists = self.eat("IF NOT EXISTS");
        let add_column = |cursor: &mut Self| {
            let mut constraints = Vec::new();
            let column = Box::new(cursor.column(&mut constraints)?);
            cursor.refuse("ADD COLUMN with", &["FIRST", "AFTER"])?;
            Ok(Alteration::AddColumn { column, constraints, if_not_exists })
        };
        if *self.peek() == Token::LParen { self.parenthesized_list(add_column) } else { Ok(vec![add_column(self)?]) }
    }
}
