//! `SHOW` and `DESCRIBE`.

use lakewire_error::Result;
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::ast::{Inspect, TableName};
use super::cursor::Cursor;

impl Cursor<'_> {
    pub(super) fn inspect(&mut self) -> Result<Inspect> {
        if self.eat_any(&["DESCRIBE", "DESC"]) {
            return self.describe();
        }
        self.expect("SHOW")?;
        self.refuse("SHOW", &["GRANTS", "TABLE EXTENDED"])?;
        let (built_in, users) = (!self.sees("USER"), !self.sees("SYSTEM"));
        if self.eat_any(&["FUNCTIONS", "ALL FUNCTIONS", "USER FUNCTIONS", "SYSTEM FUNCTIONS"]) {
            let (schema, like) = (self.container()?, self.pattern()?);
            let like = if like.is_none() && !self.at_end() { Some(self.ident()?.value) } else { like };
            return Ok(Inspect::Functions { built_in, users, schema, like });
        }
        let views_only = self.sees("VIEWS");
        Ok(if self.eat_any(&["SCHEMAS", "DATABASES", "NAMESPACES"]) {
            Inspect::Schemas { like: self.pattern()? }
        } else if self.eat_any(&["TABLES", "VIEWS"]) {
            Inspect::Tables { schema: self.container()?, like: self.pattern()?, views_only }
        } else if self.eat("COLUMNS") {
            let table = self.container()?.ok_or_else(|| self.unexpected())?;
            Inspect::Columns(TableName(
                [self.container()?.map(|schema| schema.0).unwrap_or_default(), table.0].concat(),
            ))
        } else if self.eat_any(&["CREATE TABLE", "CREATE VIEW"]) {
            Inspect::CreateTable(self.name()?)
        } else if self.eat("TBLPROPERTIES") {
            let table = self.name()?;
            Inspect::Properties(table, (!self.at_end()).then(|| self.in_parentheses(Self::property_key)).transpose()?)
        } else if self.eat("CATALOGS") {
            Inspect::Databases
        } else if self.eat("PARTITIONS") {
            Inspect::Partitions(self.name()?)
        } else if self.eat("SHORTCUTS") {
            Inspect::Shortcuts
        } else if self.eat("ALL") {
            Inspect::Setting(None)
        } else {
            Inspect::Setting(Some(self.setting_name()?))
        })
    }

    fn container(&mut self) -> Result<Option<TableName>> {
        self.eat_any(&["IN", "FROM"]).then(|| self.name()).transpose()
    }

    fn pattern(&mut self) -> Result<Option<String>> {
        (self.eat("LIKE") || self.sees_string()).then(|| self.string()).transpose()
    }

    /// A word such as `history` is the table's name if nothing else follows.
    fn eat_before_name(&mut self, word: &str) -> bool {
        !matches!(self.peek_nth(1), Token::EOF | Token::Period) && self.eat(word)
    }

    fn describe(&mut self) -> Result<Inspect> {
        if self.eat_before_name("HISTORY") {
            let table = self.name_or_path()?;
            let limit =
                self.after("LIMIT", |cursor| u64::try_from(cursor.integer()?).map_err(|_| cursor.unexpected()))?;
            return Ok(Inspect::History { table, limit });
        }
        if self.eat_before_name("DETAIL") {
            return self.name_or_path().map(Inspect::Detail);
        }
        if !matches!(self.peek_nth(1), Token::EOF | Token::Period) {
            self.refuse("DESCRIBE", &["QUERY", "SELECT", "CATALOG"])?;
        }
        if self.eat_before_name("FUNCTION") {
            self.eat_before_name("EXTENDED");
            return self.name().map(Inspect::Function);
        }
        if ["SCHEMA", "DATABASE", "NAMESPACE"].iter().any(|word| self.eat_before_name(word)) {
            self.eat_before_name("EXTENDED");
            return self.name().map(Inspect::Schema);
        }
        self.eat_before_name("TABLE");
        let extended = self.eat_before_name("EXTENDED") || self.eat_before_name("FORMATTED");
        Ok(Inspect::Describe { table: self.name_or_path()?, extended })
    }

    pub(super) fn name_or_path(&mut self) -> Result<TableName> {
        if self.sees_string() {
            Ok(TableName(vec![Ident::new("delta"), Ident::with_quote('`', self.string()?)]))
        } else {
            self.name()
        }
    }
}
