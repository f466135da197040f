//! `DECLARE`, `FETCH`, `MOVE` and `CLOSE`.

mod reader;
mod spool;

use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};
use tokio::sync::Mutex;

use super::Session;
use crate::parse::ast::{CursorSpec, Direction};
use crate::{Column, Outcome, Rows, Statement, Tag};
pub(crate) use reader::Fetch;
use reader::Reader;

pub(super) struct Cursor {
    pub declaration: Arc<Declaration>,
    /// The session's count of savepoints when it was declared. None once it has outlived its transaction.
    pub savepoints: Option<u64>,
    columns: Vec<Column>,
    reader: Arc<Mutex<Reader>>,
}

/// What `pg_cursors` shows.
pub(crate) struct Declaration {
    pub spec: CursorSpec,
    pub text: Arc<str>,
    pub made: i64,
}

impl Cursor {
    fn fetch(&self, direction: Direction) -> Fetch {
        Fetch { reader: Arc::clone(&self.reader), rest: direction }
    }
}

impl Session {
    fn cursor(&self, name: &str) -> Result<&Cursor> {
        let undefined = || Error::new(SqlState::INVALID_CURSOR_NAME, format!("cursor \"{name}\" does not exist"));
        self.cursors.get(name).ok_or_else(undefined)
    }

    /// None if there is no such cursor.
    pub fn cursor_columns(&self, name: &str) -> Option<&[Column]> {
        self.cursors.get(name).map(|cursor| cursor.columns.as_slice())
    }

    /// The next rows of a cursor, at most `limit`, for a client that reads it as a portal.
    pub fn read_cursor(&mut self, name: &str, limit: u64) -> Result<Rows> {
        let cursor = self.cursor(name)?;
        let mut rows = Rows::fetching("SELECT", cursor.columns.clone(), cursor.fetch(Direction::Forward(limit)));
        self.resume(&mut rows);
        Ok(rows)
    }

    /// Does nothing if there is no such cursor.
    pub fn close_cursor(&mut self, name: &str) {
        self.cursors.remove(name);
    }

    pub(super) fn check_declarable(&self, spec: &CursorSpec, statement: &Statement) -> Result<()> {
        if !spec.holds {
            self.require_block("DECLARE CURSOR")?;
        }
        if statement.0.changes_in_with() {
            return Err(Error::unsupported("a change of data in the WITH clause of a cursor"));
        }
        if self.cursors.contains_key(&spec.name) {
            return Err(Error::new(SqlState::DUPLICATE_CURSOR, format!("cursor \"{}\" already exists", spec.name)));
        }
        Ok(())
    }

    pub(super) fn declare(&mut self, spec: &CursorSpec, statement: &Statement, rows: Rows) -> Outcome {
        let text = Arc::clone(&statement.0.text);
        let cursor = Cursor {
            declaration: Arc::new(Declaration { spec: spec.clone(), text, made: self.statement_began }),
            savepoints: Some(self.savepoints),
            columns: rows.columns().to_vec(),
            reader: Arc::new(Mutex::new(Reader::new(rows, spec.scrolls || spec.holds))),
        };
        self.cursors.insert(spec.name.clone(), cursor);
        Outcome::done("DECLARE CURSOR")
    }

    pub(super) async fn fetch(&mut self, name: &str, direction: Direction, only_moves: bool) -> Result<Outcome> {
        let cursor = self.cursor(name)?;
        let (scrolls, columns) = (cursor.declaration.spec.scrolls, cursor.columns.clone());
        let mut fetch = cursor.fetch(direction);
        let reader = fetch.reader.lock().await;
        if only_moves && matches!(direction, Direction::Relative(0)) {
            return Ok(Outcome::Done(Tag::counted("MOVE", reader.is_on_row().into())));
        }
        if !scrolls {
            reader.check_forward(direction)?;
        }
        drop(reader);
        if !only_moves {
            return Ok(Outcome::Rows(Rows::fetching("FETCH", columns, fetch)));
        }
        let mut passed = 0;
        while let Some(batch) = fetch.next_batch().await? {
            passed += batch.num_rows() as u64;
        }
        Ok(Outcome::Done(Tag::counted("MOVE", passed)))
    }

    pub(super) fn close(&mut self, name: Option<&str>) -> Result<&'static str> {
        let Some(name) = name else {
            self.cursors.clear();
            return Ok("CLOSE CURSOR ALL");
        };
        self.cursor(name)?;
        self.close_cursor(name);
        Ok("CLOSE CURSOR")
    }

    /// Before a commit, after which the files that their queries read may be deleted.
    pub(super) async fn fill_held_cursors(&mut self) -> Result<()> {
        let held = self.cursors.values().filter(|cursor| cursor.declaration.spec.holds && cursor.savepoints.is_some());
        let readers: Vec<_> = held.map(|cursor| Arc::clone(&cursor.reader)).collect();
        for reader in readers {
            let mut interrupt = self.interrupt();
            interrupt.guard(reader.lock().await.read_up_to(u64::MAX)).await?;
        }
        Ok(())
    }

    /// After a commit, these belong to no transaction.
    pub(super) fn keep_held_cursors(&mut self) {
        self.cursors
            .values_mut()
            .filter(|cursor| cursor.declaration.spec.holds)
            .for_each(|cursor| cursor.savepoints = None);
    }
}
