//! The extended protocol: Parse makes a prepared statement, Bind makes a portal of it, and Execute runs that.

use std::sync::Arc;

use bytes::Bytes;
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::{Column, Outcome, Parameter, Prepared, Type};
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete, PortalSuspended,
    TARGET_TYPE_BYTE_PORTAL, TARGET_TYPE_BYTE_STATEMENT,
};
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::Step;
use super::connection::Connection;
use super::cursor::Cursor;
use super::encode::{self, Format};
use super::wire::{Wire, client_text};

pub(super) struct Portal {
    prepared: Arc<Prepared>,
    /// The statement has a name, so its tables may have changed since it was prepared.
    may_be_stale: bool,
    formats: Vec<Format>,
    state: PortalState,
    /// The session's count of savepoints at Bind.
    pub savepoints: u64,
}

enum PortalState {
    Bound(Vec<Parameter>),
    Suspended(Box<Cursor>),
    /// A portal that gave rows can be run again, giving none and this tag.
    Drained(String),
    Done,
}

impl Connection<'_> {
    pub(super) async fn parse(&mut self, message: Parse) -> Step {
        let name = message.name.unwrap_or_default();
        self.query = Arc::from(message.query.as_str());
        let prepare = self.session.prepare(&name, Arc::clone(&self.query), &message.type_oids);
        self.wire.supervise(&self.canceller, prepare).await?;
        self.wire.send(ParseComplete::new())
    }

    pub(super) fn bind(&mut self, message: Bind) -> Step {
        let name = message.portal_name.unwrap_or_default();
        let statement_name = message.statement_name.unwrap_or_default();
        let prepared = self.session.prepared(&statement_name)?;
        if !name.is_empty() && (self.portals.contains_key(&name) || self.session.cursor_columns(&name).is_some()) {
            return Err(Error::new(SqlState::DUPLICATE_CURSOR, format!("cursor \"{name}\" already exists")).into());
        }
        if !name.is_empty() && self.portals.len() - usize::from(self.portals.contains_key("")) >= self.most_portals {
            let message = format!("a session cannot have more than {} portals", self.most_portals);
            let error = Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message);
            return Err(error.with_hint("Close some, or raise max_prepared_statements.").into());
        }
        let (given, needed) = (message.parameters.len(), prepared.parameter_oids.len());
        if given != needed {
            return Err(violation(format!(
                "bind message supplies {given} parameters, but prepared statement \"{statement_name}\" requires {needed}"
            ))
            .into());
        }
        self.session.check_not_failed(prepared.statement.as_ref())?;
        let parameters = parameters(&prepared, message.parameters, &message.parameter_format_codes)?;
        let formats = result_formats(prepared.description.columns.as_deref(), &message.result_column_format_codes)?;
        let portal = Portal {
            prepared,
            may_be_stale: !statement_name.is_empty(),
            formats,
            state: PortalState::Bound(parameters),
            savepoints: self.session.savepoint_count(),
        };
        self.portals.insert(name, portal);
        self.wire.send(BindComplete::new())
    }

    pub(super) fn describe(&mut self, message: Describe) -> Step {
        let name = message.name.unwrap_or_default();
        match message.target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                let prepared = self.session.prepared(&name)?;
                let columns = prepared.description.columns.as_deref();
                self.check_describable(columns)?;
                self.wire.send(ParameterDescription::new(prepared.parameter_oids.clone()))?;
                send_columns(self.wire, columns, &result_formats(columns, &[])?)
            }
            TARGET_TYPE_BYTE_PORTAL => match self.portals.get(&name) {
                Some(portal) => {
                    let columns = portal.prepared.description.columns.as_deref();
                    self.check_describable(columns)?;
                    send_columns(self.wire, columns, &portal.formats)
                }
                None => {
                    let columns = Some(self.session.cursor_columns(&name).ok_or_else(|| no_such_portal(&name))?);
                    self.check_describable(columns)?;
                    send_columns(self.wire, columns, &result_formats(columns, &[])?)
                }
            },
            other => Err(violation(format!("invalid DESCRIBE message subtype {other}")).into()),
        }
    }

    /// As in PostgreSQL, a failed transaction still describes what gives no rows.
    fn check_describable(&self, columns: Option<&[Column]>) -> Result<()> {
        if columns.is_some() { self.session.check_not_failed(None) } else { Ok(()) }
    }

    pub(super) fn close(&mut self, message: Close) -> Step {
        let name = message.name.unwrap_or_default();
        match message.target_type {
            TARGET_TYPE_BYTE_STATEMENT => self.session.close_prepared(&name),
            TARGET_TYPE_BYTE_PORTAL => {
                self.portals.remove(&name);
                self.session.close_cursor(&name);
            }
            other => return Err(violation(format!("invalid CLOSE message subtype {other}")).into()),
        }
        self.wire.send(CloseComplete::new())
    }

    /// A portal that fails is not put back, which stops its query.
    pub(super) async fn execute(&mut self, message: Execute) -> Step {
        let name = message.name.unwrap_or_default();
        let limit = u64::try_from(message.max_rows).ok().filter(|rows| *rows > 0).unwrap_or(u64::MAX);
        let Some(Portal { prepared, may_be_stale, formats, state, savepoints }) = self.portals.remove(&name) else {
            return self.execute_declared(&name, limit).await;
        };
        self.query = Arc::clone(&prepared.text);
        if !matches!(state, PortalState::Bound(_)) {
            self.session.check_not_failed(None)?;
        }
        let state = match state {
            PortalState::Bound(parameters) => self.start(&prepared, may_be_stale, &parameters, &formats, limit).await?,
            PortalState::Suspended(mut cursor) => {
                cursor.resume(&mut self.session);
                self.fetch(cursor, limit).await?
            }
            PortalState::Drained(tag) => {
                self.wire.send(CommandComplete::new(tag.clone()))?;
                PortalState::Drained(tag)
            }
            PortalState::Done => {
                let message = format!("portal \"{name}\" cannot be run");
                return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).into());
            }
        };
        self.portals.insert(name, Portal { prepared, may_be_stale, formats, state, savepoints });
        Ok(())
    }

    /// A cursor that `DECLARE` made is a portal too.
    async fn execute_declared(&mut self, name: &str, limit: u64) -> Step {
        let columns = self.session.cursor_columns(name).ok_or_else(|| no_such_portal(name))?;
        let formats = result_formats(Some(columns), &[])?;
        self.session.check_not_failed(None)?;
        let cursor = Cursor::new(self.session.read_cursor(name, limit)?, formats, self.session.zone());
        self.fetch(Box::new(cursor), limit).await.map(drop)
    }

    async fn start(
        &mut self,
        prepared: &Prepared,
        may_be_stale: bool,
        parameters: &[Parameter],
        formats: &[Format],
        limit: u64,
    ) -> Step<PortalState> {
        let Some(statement) = &prepared.statement else {
            self.wire.send(EmptyQueryResponse::new())?;
            return Ok(PortalState::Bound(Vec::new()));
        };
        // A pipeline is one transaction up to its Sync. A statement on its own commits, and retries, by itself.
        if !self.wire.next_is_sync().await? {
            self.session.begin_implicit();
        }
        if statement.copies() {
            let tag = Box::pin(self.copy(statement)).await?;
            self.wire.send(CommandComplete::new(tag))?;
            return Ok(PortalState::Done);
        }
        // A write with RETURNING must fail before it commits if its columns have changed.
        if may_be_stale && prepared.description.columns.is_some() && statement.changes_rows() {
            let describe = self.session.describe(statement, &prepared.description.parameters);
            let description = self.wire.supervise(&self.canceller, describe).await?;
            prepared.check_columns(description.columns.as_deref())?;
        }
        let rows = match self.run(statement, parameters).await? {
            Outcome::Rows(rows) => rows,
            Outcome::Done(tag) => {
                self.wire.send(CommandComplete::new(tag.to_string()))?;
                return Ok(PortalState::Done);
            }
        };
        prepared.check_columns(Some(rows.columns()))?;
        let cursor = Cursor::new(rows, formats.to_vec(), self.session.zone());
        self.fetch(Box::new(cursor), limit).await
    }

    async fn fetch(&mut self, mut cursor: Box<Cursor>, limit: u64) -> Step<PortalState> {
        let sent = cursor.send(self.wire, &self.canceller, limit).await?;
        if sent == limit {
            self.wire.send(PortalSuspended::new())?;
            return Ok(PortalState::Suspended(cursor));
        }
        self.wire.send(CommandComplete::new(cursor.tag(sent)))?;
        Ok(PortalState::Drained(cursor.tag(0)))
    }
}

fn parameters(prepared: &Prepared, values: Vec<Option<Bytes>>, codes: &[i16]) -> Result<Vec<Parameter>> {
    let formats = Format::of_each(codes, values.len())?.ok_or_else(|| {
        violation(format!("bind message has {} parameter formats but {} parameters", codes.len(), values.len()))
    })?;
    let values = values.into_iter().zip(formats).zip(&prepared.description.parameters);
    values.map(|((value, format), ty)| parameter(value, format, ty.clone())).collect()
}

fn parameter(value: Option<Bytes>, format: Format, ty: Type) -> Result<Parameter> {
    let Some(bytes) = value else { return Ok(Parameter::Null(ty)) };
    Ok(match format {
        Format::Text => Parameter::Text(ty, client_text(&bytes)?.to_owned()),
        Format::Binary => Parameter::Binary(ty, bytes),
    })
}

fn result_formats(columns: Option<&[Column]>, codes: &[i16]) -> Result<Vec<Format>> {
    let Some(columns) = columns else { return Ok(Vec::new()) };
    Format::of_each(codes, columns.len())?.ok_or_else(|| {
        violation(format!("bind message has {} result formats but query has {} columns", codes.len(), columns.len()))
    })
}

fn send_columns(wire: &mut Wire, columns: Option<&[Column]>, formats: &[Format]) -> Step {
    match columns {
        Some(columns) => wire.send(encode::row_description(columns, formats)?),
        None => wire.send(NoData::new()),
    }
}

fn violation(message: String) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, message)
}

fn no_such_portal(name: &str) -> Error {
    Error::new(SqlState::INVALID_CURSOR_NAME, format!("portal \"{name}\" does not exist"))
}
