//! `CREATE`, `ALTER`, `DROP` and `TRUNCATE`.

use lakewire_error::{Error, Result};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::ast::{
    Alteration, ColumnChange, Constraint, CreateView, Define, IfExists, KeyKind, Object, PartOrder, Rule, TableName,
};
use super::cursor::Cursor;

/// Kinds of object that PostgreSQL or Spark have, and Lakewire has not.
const OTHER_OBJECTS: [&str; 23] = [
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
    "MATERIALIZED VIEW",
    "OR REFRESH",
    "POLICY",
    "PROCEDURE",
    "ROLE",
    "RULE",
    "SEQUENCE",
    "STREAMING",
    "TRIGGER",
    "TYPE",
    "USER",
];

/// A change to a column, or to a field inside one.
fn changing(mut name: TableName, change: ColumnChange) -> Alteration {
    let last = name.0.pop().unwrap_or_else(|| Ident::new(""));
    if name.0.is_empty() { Alteration::Column(last, change) } else { Alteration::Field(name, last, change) }
}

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
        if self.eat("DROP") {
            let object = self.object("DROP")?;
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::name)?;
            let cascade = !self.eat_any(&["RESTRICT", "PURGE"]) && self.eat("CASCADE");
            return Ok(Define::Drop { object, names, if_exists, cascade });
        }
        self.refuse("the statement", &["REPLACE"])?;
        self.expect("CREATE")?;
        let replace = self.eat_any(&["OR REPLACE", "OR ALTER"]);
        let temporary = self.eat_any(&["LOCAL TEMPORARY", "LOCAL TEMP", "TEMPORARY", "TEMP"]);
        let unique = self.eat("UNIQUE");
        // Every table is durable, which is more than UNLOGGED asks.
        let external = !self.eat("UNLOGGED") && self.eat("EXTERNAL");
        let misplaced = self.unexpected();
        match self.object("CREATE")? {
            Object::Table if !unique => {
                self.create_table(replace, external, temporary).map(Box::new).map(Define::CreateTable)
            }
            Object::View if !unique && !external => self.create_view(replace, temporary).map(Define::CreateView),
            Object::Schema if !temporary && !unique && !external && !replace => self.create_schema(),
            Object::Index if !temporary && !external && !replace => self.create_index(unique),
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

    fn comment(&mut self) -> Result<Define> {
        self.refuse("COMMENT ON", &["INDEX", "CONSTRAINT"])?;
        let of_column = self.eat("COLUMN");
        let object = if of_column { Object::Table } else { self.object("COMMENT ON")? };
        let mut name = self.name()?;
        let column = name.0.pop_if(|_| of_column);
        if name.0.is_empty() {
            return Err(Error::syntax("column name must be qualified"));
        }
        self.expect("IS")?;
        Ok(Define::Comment { object, name, column, text: (!self.eat("NULL")).then(|| self.string()).transpose()? })
    }

    fn column_change(&mut self) -> Result<ColumnChange> {
        Ok(if self.eat_any(&["SET DATA TYPE", "TYPE"]) {
            ColumnChange::Retype { data_type: self.data_type()?, using: self.after("USING", Self::expr)?.map(Box::new) }
        } else if self.eat("SET DEFAULT") {
            ColumnChange::Default(Some(Box::new(self.expr()?)))
        } else if self.eat("DROP DEFAULT") {
            ColumnChange::Default(None)
        } else if self.eat("SET NOT NULL") {
            ColumnChange::NotNull(true)
        } else if self.eat("DROP NOT NULL") {
            ColumnChange::NotNull(false)
        } else if self.eat("COMMENT") {
            ColumnChange::Comment(Some(self.string()?))
        } else if self.eat("SYNC IDENTITY") {
            ColumnChange::SyncIdentity
        } else {
            self.refuse("ALTER COLUMN", &["ADD", "SET", "DROP", "RESTART", "RESET"])?;
            return self.column_place()?.ok_or_else(|| self.unexpected());
        })
    }

    fn column_place(&mut self) -> Result<Option<ColumnChange>> {
        let after = self.after("AFTER", Self::ident)?;
        Ok((after.is_some() || self.eat("FIRST")).then_some(ColumnChange::Move(after)))
    }

    pub(super) fn clustering(&mut self) -> Result<Vec<TableName>> {
        self.refuse("CLUSTER BY", &["AUTO"])?;
        if self.eat("NONE") { Ok(Vec::new()) } else { self.parenthesized_list(Self::name) }
    }

    fn create_schema(&mut self) -> Result<Define> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        self.refuse("CREATE SCHEMA with", &["AUTHORIZATION"])?;
        let (name, comment) = (self.name()?, self.after("COMMENT", Self::string)?);
        self.refuse("CREATE SCHEMA with", &["AUTHORIZATION", "LOCATION", "MANAGED LOCATION", "WITH", "CREATE"])?;
        Ok(Define::CreateSchema { name, if_not_exists, comment })
    }

    fn create_view(&mut self, replace: bool, temporary: bool) -> Result<CreateView> {
        let (if_exists, name, columns) =
            (self.if_exists(replace)?, self.name()?.temporary_if(temporary)?, self.optional_names()?);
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

    fn alter(&mut self) -> Result<Define> {
        self.refuse("ALTER", &["SCHEMA", "DATABASE", "INDEX", "SYSTEM"])?;
        let (object, if_exists) = (self.object("ALTER")?, self.eat("IF EXISTS"));
        self.eat("ONLY");
        let name = self.name()?;
        let actions = if self.eat("RENAME TO") {
            vec![Alteration::Rename(self.name()?)]
        } else if self.eat("SET SCHEMA") {
            vec![Alteration::Rename(TableName(self.name()?.0.into_iter().chain(name.0.last().cloned()).collect()))]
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
        if let Some(columns) = self.after("CLUSTER BY", Self::clustering)? {
            return Ok(vec![Alteration::ClusterBy(columns)]);
        }
        let others = [
            "RENAME CONSTRAINT",
            "DROP PARTITION",
            "DROP FEATURE",
            "REPLACE COLUMNS",
            "SET",
            "OWNER TO",
            "ENABLE",
            "DISABLE",
            "VALIDATE CONSTRAINT",
            "ADD PARTITION",
        ];
        self.refuse("ALTER TABLE", &others)?;
        if self.eat_any(&["RENAME COLUMN", "RENAME"]) {
            let column = self.name()?;
            self.expect("TO")?;
            return Ok(vec![changing(column, ColumnChange::Rename(self.ident()?))]);
        }
        if self.eat_any(&["ALTER COLUMN", "ALTER", "CHANGE COLUMN"]) {
            return Ok(vec![changing(self.name()?, self.column_change()?)]);
        }
        if self.eat_any(&["DROP COLUMNS", "DROP COLUMN", "DROP"]) {
            let if_exists = self.eat("IF EXISTS");
            let columns = if self.sees_list() { self.parenthesized_list(Self::name)? } else { vec![self.name()?] };
            let cascade = !self.eat("RESTRICT") && self.eat("CASCADE");
            return Ok(columns
                .into_iter()
                .map(|column| changing(column, ColumnChange::Drop { if_exists, cascade }))
                .collect());
        }
        self.expect("ADD")?;
        if self.sees_table_constraint() {
            return Ok(vec![Alteration::AddConstraint(self.table_constraint()?)]);
        }
        self.eat_any(&["COLUMNS", "COLUMN"]);
        let if_not_exists = self.eat("IF NOT EXISTS");
        let add_column = |cursor: &mut Self| {
            let (mut path, mut constraints) = (Vec::new(), Vec::new());
            while *cursor.peek_nth(1) == Token::Period {
                path.push(cursor.ident()?);
                cursor.next();
            }
            let column = Box::new(cursor.column(&mut constraints)?);
            let whole = TableName(path.iter().chain([&column.name]).cloned().collect());
            let added = if path.is_empty() {
                Alteration::AddColumn { column, constraints, if_not_exists }
            } else if constraints.is_empty() && column.filled_by.is_none() && !column.not_null && !if_not_exists {
                Alteration::AddField(TableName(path), column)
            } else {
                return Err(cursor.unsupported("a new field with a default, a constraint or IF NOT EXISTS"));
            };
            Ok([added]
                .into_iter()
                .chain(cursor.column_place()?.map(|place| changing(whole, place)))
                .collect::<Vec<_>>())
        };
        if *self.peek() == Token::LParen {
            Ok(self.parenthesized_list(add_column)?.into_iter().flatten().collect())
        } else {
            add_column(self)
        }
    }
}
