//! `ALTER` of a table, view or schema.

use lakewire_error::Result;
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::ast::{Alteration, ColumnChange, Define, IfExists, Object, TableName};
use super::cursor::Cursor;

/// A change to a column, or to a field inside one.
fn changing(mut name: TableName, change: ColumnChange) -> Alteration {
    let last = name.0.pop().unwrap_or_else(|| Ident::new(""));
    if name.0.is_empty() { Alteration::Column(last, change) } else { Alteration::Field(name, last, change) }
}

impl Cursor<'_> {
    pub(super) fn alter(&mut self) -> Result<Define> {
        self.refuse("ALTER", &["INDEX", "SYSTEM", "FUNCTION"])?;
        let (object, if_exists) = (self.object("ALTER")?, self.eat("IF EXISTS"));
        self.eat("ONLY");
        let name = self.name()?;
        if object == Object::Schema {
            if !self.eat_any(&["SET DBPROPERTIES", "SET PROPERTIES"]) {
                return Err(self.unsupported("ALTER SCHEMA other than SET DBPROPERTIES"));
            }
            return Ok(Define::AlterSchema { name, properties: self.properties()? });
        }
        if let Object::Derived(kind) = object
            && let Some(change) = self.schedule_change(&name, kind)?
        {
            return Ok(Define::Pipeline(change));
        }
        if object == Object::View && self.eat("AS") {
            return self.view_query(name, IfExists::ReplaceOnly).map(Define::CreateView);
        }
        let actions = if self.eat("RENAME TO") {
            vec![Alteration::Rename(self.name()?)]
        } else if self.eat("SET SCHEMA") {
            vec![Alteration::Rename(TableName(self.name()?.0.into_iter().chain(name.0.last().cloned()).collect()))]
        } else if object == Object::View && self.sees("SET") && *self.peek_nth(1) == Token::LParen {
            self.next();
            vec![Alteration::SetProperties(self.view_options()?)]
        } else if object == Object::View && !self.sees("SET TBLPROPERTIES") && !self.sees("UNSET") {
            return Err(self.unsupported("this form of ALTER VIEW"));
        } else {
            self.list(Self::alterations)?.into_iter().flatten().collect()
        };
        Ok(Define::Alter { object, name, if_exists, actions })
    }

    fn alterations(&mut self) -> Result<Vec<Alteration>> {
        if self.eat("DROP CONSTRAINT") {
            let (if_exists, name) = (self.eat("IF EXISTS"), self.ident()?);
            let cascade = !self.eat("RESTRICT") && self.eat("CASCADE");
            return Ok(vec![Alteration::DropConstraint { name, if_exists, cascade }]);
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
        if self.eat_any(&["ALTER COLUMN", "ALTER", "CHANGE COLUMN", "CHANGE"]) {
            let column = self.name()?;
            if !self.sees(&column.last().to_string())
                || matches!(self.peek_nth(1), Token::EOF | Token::SingleQuotedString(_))
                || self.sees("TYPE")
            {
                return Ok(vec![changing(column, self.column_change()?)]);
            }
            // Hive's form repeats the name and the type.
            self.next();
            let mut changes = vec![ColumnChange::Retype { data_type: self.data_type()?, using: None }];
            changes.extend(self.after("COMMENT", Self::string)?.map(|text| ColumnChange::Comment(Some(text))));
            changes.extend(self.column_place()?);
            return Ok(changes.into_iter().map(|change| changing(column.clone(), change)).collect());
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
}
