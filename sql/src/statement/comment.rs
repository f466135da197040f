//! `COMMENT ON`.

use std::sync::Arc;

use lakewire_catalog::{Kind, Relation, Schema};
use lakewire_error::{Error, Result, SqlState};
use sqlparser::ast::Ident;

use super::Job;
use crate::Outcome;
use crate::parse::ast::{Object, TableName, name_of, position_of};
use crate::resolve::Source;
use crate::table::{COMMENT, Check, Table, key_comment};

impl Job<'_> {
    /// With a `column`, the object is a table or a view alike.
    pub(super) async fn comment(
        &mut self,
        object: Object,
        name: &TableName,
        column: Option<&Ident>,
        text: Option<&String>,
    ) -> Result<Outcome> {
        let text = text.cloned();
        if object == Object::Schema {
            let schema = self.resolver().schema_record(name).await?;
            self.transaction.alter_schema(Schema { comment: text, ..schema });
            return Ok(Outcome::done("COMMENT"));
        }
        match (self.resolver().source(name).await?, column) {
            (Source::Table(table), Some(column)) => {
                let index = table.column(&name_of(column)).map_err(|error| error.at(position_of(column)))?;
                self.comment_on_column(&table, index, text).await?;
            }
            (Source::Table(table), None)
                if object == Object::Table
                    || table
                        .relation
                        .as_ref()
                        .and_then(|own| own.derivation.as_ref())
                        .is_some_and(|own| object == Object::Derived(own.kind)) =>
            {
                let definition = lakewire_delta::Definition { comment: text, ..table.definition().clone() };
                self.change_definition(&table, definition, "SET TBLPROPERTIES").await?;
            }
            (Source::View(view), _)
                if column.is_some()
                    || object == Object::View
                    || self.parsed.dialect == lakewire_functions::Dialect::Spark =>
            {
                self.comment_on_view(&view, column, text).await?
            }
            _ => {
                return Err(Error::new(
                    SqlState::WRONG_OBJECT_TYPE,
                    format!("\"{name}\" is not a {}", object.keyword().to_lowercase()),
                ));
            }
        }
        Ok(Outcome::done("COMMENT"))
    }

    /// On a constraint of `table`, or else on an index.
    pub(super) async fn comment_on_key(
        &mut self,
        name: &TableName,
        table: Option<&TableName>,
        text: Option<&String>,
    ) -> Result<Outcome> {
        let (own, noun) = (name.last(), if table.is_some() { "constraint" } else { "index" });
        let table = match table {
            Some(table) => Some(self.resolver().table(table).await?),
            None => self.owner_of_index(name).await?,
        };
        let has_it = |table: &Arc<Table>| {
            table.keys().is_ok_and(|keys| keys.iter().any(|key| key.name == own))
                || Check::read_all(table.definition()).iter().any(|check| check.name == own)
        };
        let table = table.filter(has_it).ok_or_else(|| {
            Error::new(SqlState::UNDEFINED_OBJECT, format!("{noun} \"{name}\" does not exist")).at(name.position())
        })?;
        let mut definition = table.definition().clone();
        match text {
            Some(text) => definition.properties.insert(key_comment(&own), text.clone()),
            None => definition.properties.remove(&key_comment(&own)),
        };
        self.change_definition(&table, definition, "SET TBLPROPERTIES").await.map(|_| Outcome::done("COMMENT"))
    }

    pub(super) async fn comment_on_column(
        &mut self,
        table: &Table,
        index: usize,
        text: Option<String>,
    ) -> Result<Arc<Table>> {
        let mut definition = table.definition().clone();
        let metadata = &mut definition.columns[index].metadata;
        metadata.shift_remove(COMMENT);
        metadata.extend(text.map(|text| (COMMENT.to_owned(), text.into())));
        self.change_definition(table, definition, "CHANGE COLUMN").await
    }

    async fn comment_on_view(&mut self, view: &Relation, column: Option<&Ident>, text: Option<String>) -> Result<()> {
        let mut commented = view.clone();
        if let Kind::View(definition) = &mut commented.kind {
            let undefined = |column: &Ident| {
                Error::new(
                    SqlState::UNDEFINED_COLUMN,
                    format!("column \"{}\" of relation \"{}\" does not exist", column.value, view.name),
                )
            };
            *match column {
                Some(column) => {
                    &mut definition
                        .columns
                        .iter_mut()
                        .find(|known| known.name.is(&column.value))
                        .ok_or_else(|| undefined(column))?
                        .comment
                }
                None => &mut definition.comment,
            } = text;
        }
        self.home(Some(view)).put(commented).await.map(drop)
    }
}
