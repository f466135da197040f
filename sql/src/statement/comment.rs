//! `COMMENT ON`.

use std::sync::Arc;

use lakewire_catalog::{Kind, Relation, Schema};
use lakewire_error::{Error, Result, SqlState};
use sqlparser::ast::Ident;

use super::Job;
use crate::Outcome;
use crate::parse::ast::{Object, TableName, name_of, position_of};
use crate::resolve::Source;
use crate::table::{COMMENT, Table};

impl Job<'_> {
    /// With a `column`, the object is a table or a view alike.
    pub(super) async fn comment(
        &mut self,
        object: Object,
        name: &TableName,
        column: Option<&Ident>,
        text: Option<&String>,
    ) -> Result<Outcome> {
        let text = text.filter(|text| !text.is_empty()).cloned();
        if object == Object::Schema {
            let name = self.resolver().schema(name).await?;
            self.transaction.alter_schema(Schema { name, comment: text });
            return Ok(Outcome::done("COMMENT"));
        }
        match (self.resolver().source(name).await?, column) {
            (Source::Table(table), Some(column)) => {
                let index = table.column(&name_of(column)).map_err(|error| error.at(position_of(column)))?;
                self.comment_on_column(&table, index, text).await?;
            }
            (Source::Table(table), None) if object == Object::Table => {
                let definition = lakewire_delta::Definition { comment: text, ..table.definition().clone() };
                self.change_definition(&table, definition, "SET TBLPROPERTIES").await?;
            }
            (Source::View(view), _) if column.is_some() || object == Object::View => {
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
