//! The simple protocol: a string of statements, with results in text.

use std::sync::Arc;

use lakewire_sql::{Outcome, Script, Statement};
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::Step;
use super::connection::Connection;
use super::cursor::Cursor;
use super::encode::{self, Format};

impl Connection<'_> {
    pub(super) async fn simple_query(&mut self, text: String) -> Step {
        self.session.close_prepared("");
        self.portals.remove("");
        self.query = Arc::from(text.as_str());
        let mut script = Script::new(text);
        // A tag is held back until more follows, so that the last one is sent only once the whole has committed.
        let mut held_tag = None;
        while let Some(statement) = self.session.next_statement(&mut script) {
            if let Some(tag) = held_tag.take() {
                self.wire.send(CommandComplete::new(tag))?;
            }
            if self.wire.is_full() {
                self.wire.flush().await?;
            }
            let statement = statement?;
            // A statement on its own commits by itself, which lets it retry after a conflict.
            if !script.is_finished(self.session.dialect()) {
                self.session.begin_implicit();
            }
            held_tag = Some(self.send_result(&statement).await?);
        }
        self.end_implicit().await?;
        match held_tag {
            Some(tag) => self.wire.send(CommandComplete::new(tag)),
            None => self.wire.send(EmptyQueryResponse::new()),
        }
    }

    /// Runs a statement and sends its rows, if it has any. Gives its command tag.
    async fn send_result(&mut self, statement: &Statement) -> Step<String> {
        if statement.copies() {
            return Box::pin(self.copy(statement)).await;
        }
        let rows = match self.run(statement, &[]).await? {
            Outcome::Rows(rows) => rows,
            Outcome::Done(tag) => return Ok(tag.to_string()),
        };
        let formats = vec![Format::Text; rows.columns().len()];
        self.wire.send(encode::row_description(rows.columns(), &formats)?)?;
        let mut cursor = Cursor::new(rows, formats, self.session.zone());
        let sent = cursor.send(self.wire, &self.canceller, u64::MAX).await?;
        Ok(cursor.tag(sent))
    }
}
