//! The extended protocol: Parse makes a prepared statement, Bind makes a portal of it, and Execute runs that.

use std::sync::Arc;

use bytes::Bytes;
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::{Column, Description, Outcome, Parameter, Script, Statement, Status, Type};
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

/// The OID of the type `oid`, whose values we hold as `bigint`.
const OID_TYPE: u32 = 26;

pub(super) struct Prepared {
    query: Arc<str>,
    /// None for an empty query.
    statement: Option<Statement>,
    parameter_types: Vec<Type>,
    /// What the client is told: the OIDs that it declared, and ours for the rest.
    parameter_oids: Vec<u32>,
    columns: Option<Vec<Column>>,
    /// A write with RETURNING must fail before it commits if its columns have changed since it was prepared.
    describe_before_run: bool,
}

pub(super) struct Portal {
    prepared: Arc<Prepared>,
    formats: Vec<Format>,
    state: PortalState,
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
        if name.is_empty() {
            self.statements.remove("");
        } else if self.statements.contains_key(&name) {
            let message = format!("prepared statement \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_PREPARED_STATEMENT, message).into());
        }
        let statement = self.only_statement(message.query)?;
        let declared = message.type_oids.iter().copied().map(declared_type).collect::<Result<Vec<_>>>()?;
        let (mut parameter_types, columns) = match &statement {
            Some(statement) => {
                let Description { parameters, columns } = self.describe_statement(statement, &declared).await?;
                (parameters, columns)
            }
            None => (Vec::new(), None),
        };
        // A client may declare more parameters than the statement uses.
        let used = parameter_types.len();
        parameter_types.extend(declared.iter().skip(used).map(Type::or_text));
        let mut parameter_oids: Vec<u32> = parameter_types.iter().map(Type::oid).collect();
        for (index, ty) in declared.iter().enumerate() {
            if *ty != Type::Unknown {
                parameter_oids[index] = message.type_oids[index];
            }
        }
        let describe_before_run =
            !name.is_empty() && columns.is_some() && statement.as_ref().is_some_and(Statement::changes_rows);
        let query = Arc::clone(&self.query);
        let prepared = Prepared { query, statement, parameter_types, parameter_oids, columns, describe_before_run };
        self.statements.insert(name, Arc::new(prepared));
        self.wire.send(ParseComplete::new())
    }

    fn only_statement(&self, text: String) -> Result<Option<Statement>> {
        let mut script = Script::new(text);
        let statement = script.next_statement(self.session.dialect()).transpose()?;
        if statement.is_some() && !script.is_finished(self.session.dialect()) {
            return Err(Error::syntax("cannot insert multiple commands into a prepared statement"));
        }
        Ok(statement)
    }

    async fn describe_statement(&mut self, statement: &Statement, declared: &[Type]) -> Step<Description> {
        self.wire.supervise(&self.canceller, self.session.describe(statement, declared)).await
    }

    pub(super) fn bind(&mut self, message: Bind) -> Step {
        let name = message.portal_name.unwrap_or_default();
        let statement_name = message.statement_name.unwrap_or_default();
        let prepared = self.statements.get(&statement_name).ok_or_else(|| no_such_statement(&statement_name))?;
        if !name.is_empty() && self.portals.contains_key(&name) {
            return Err(Error::new(SqlState::DUPLICATE_CURSOR, format!("cursor \"{name}\" already exists")).into());
        }
        let (given, needed) = (message.parameters.len(), prepared.parameter_types.len());
        if given != needed {
            return Err(violation(format!(
                "bind message supplies {given} parameters, but prepared statement \"{statement_name}\" requires {needed}"
            ))
            .into());
        }
        let parameters = prepared.parameters(message.parameters, &message.parameter_format_codes)?;
        let formats = prepared.result_formats(&message.result_column_format_codes)?;
        let portal = Portal { prepared: Arc::clone(prepared), formats, state: PortalState::Bound(parameters) };
        self.portals.insert(name, portal);
        self.wire.send(BindComplete::new())
    }

    pub(super) fn describe(&mut self, message: Describe) -> Step {
        let name = message.name.unwrap_or_default();
        match message.target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                let prepared = self.statements.get(&name).ok_or_else(|| no_such_statement(&name))?;
                self.wire.send(ParameterDescription::new(prepared.parameter_oids.clone()))?;
                prepared.send_columns(self.wire, &prepared.result_formats(&[])?)
            }
            TARGET_TYPE_BYTE_PORTAL => {
                let portal = self.portals.get(&name).ok_or_else(|| no_such_portal(&name))?;
                portal.prepared.send_columns(self.wire, &portal.formats)
            }
            other => Err(violation(format!("invalid DESCRIBE message subtype {other}")).into()),
        }
    }

    pub(super) fn close(&mut self, message: Close) -> Step {
        let name = message.name.unwrap_or_default();
        match message.target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                self.statements.remove(&name);
            }
            TARGET_TYPE_BYTE_PORTAL => {
                self.portals.remove(&name);
            }
            other => return Err(violation(format!("invalid CLOSE message subtype {other}")).into()),
        }
        self.wire.send(CloseComplete::new())
    }

    /// A portal that fails is not put back, which stops its query.
    pub(super) async fn execute(&mut self, message: Execute) -> Step {
        let name = message.name.unwrap_or_default();
        let limit = u64::try_from(message.max_rows).ok().filter(|rows| *rows > 0).unwrap_or(u64::MAX);
        let Portal { prepared, formats, state } = self.portals.remove(&name).ok_or_else(|| no_such_portal(&name))?;
        self.query = Arc::clone(&prepared.query);
        let failed = matches!(self.session.status(), Status::Failed);
        let state = match state {
            PortalState::Bound(parameters) => self.start(&prepared, &parameters, &formats, limit).await?,
            _ if failed => {
                let message = "current transaction is aborted, commands ignored until end of transaction block";
                return Err(Error::new(SqlState::IN_FAILED_SQL_TRANSACTION, message).into());
            }
            PortalState::Suspended(cursor) => self.fetch(cursor, limit).await?,
            PortalState::Drained(tag) => {
                self.wire.send(CommandComplete::new(tag.clone()))?;
                PortalState::Drained(tag)
            }
            PortalState::Done => {
                let message = format!("portal \"{name}\" cannot be run");
                return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).into());
            }
        };
        self.portals.insert(name, Portal { prepared, formats, state });
        Ok(())
    }

    async fn start(
        &mut self,
        prepared: &Prepared,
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
        if prepared.describe_before_run {
            let description = self.describe_statement(statement, &prepared.parameter_types).await?;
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

impl Prepared {
    fn parameters(&self, values: Vec<Option<Bytes>>, codes: &[i16]) -> Result<Vec<Parameter>> {
        let formats = Format::of_each(codes, values.len())?.ok_or_else(|| {
            violation(format!("bind message has {} parameter formats but {} parameters", codes.len(), values.len()))
        })?;
        let types = self.parameter_types.iter().cloned().zip(&self.parameter_oids);
        let values = values.into_iter().zip(formats).zip(types);
        values.map(|((value, format), (ty, oid))| parameter(value, format, ty, *oid)).collect()
    }

    fn result_formats(&self, codes: &[i16]) -> Result<Vec<Format>> {
        let Some(columns) = &self.columns else { return Ok(Vec::new()) };
        Format::of_each(codes, columns.len())?.ok_or_else(|| {
            violation(format!(
                "bind message has {} result formats but query has {} columns",
                codes.len(),
                columns.len()
            ))
        })
    }

    fn send_columns(&self, wire: &mut Wire, formats: &[Format]) -> Step {
        match &self.columns {
            Some(columns) => wire.send(encode::row_description(columns, formats)?),
            None => wire.send(NoData::new()),
        }
    }

    /// Precision and scale are not compared: they may follow a parameter's value, and each value carries its own.
    fn check_columns(&self, current: Option<&[Column]>) -> Result<()> {
        let same = self.columns.as_deref().zip(current).is_some_and(|(described, current)| {
            described.len() == current.len()
                && described.iter().zip(current).all(|(old, new)| old.name == new.name && old.ty.oid() == new.ty.oid())
        });
        if same {
            Ok(())
        } else {
            Err(Error::new(SqlState::FEATURE_NOT_SUPPORTED, "cached plan must not change result type"))
        }
    }
}

fn declared_type(oid: u32) -> Result<Type> {
    Type::from_oid(oid).ok_or_else(|| Error::unsupported(format!("a parameter of the type with OID {oid}")))
}

fn parameter(value: Option<Bytes>, format: Format, ty: Type, oid: u32) -> Result<Parameter> {
    let Some(bytes) = value else { return Ok(Parameter::Null(ty)) };
    Ok(match format {
        Format::Text => Parameter::Text(ty, client_text(&bytes)?.to_owned()),
        // Four unsigned bytes, widened to the eight of a `bigint`.
        Format::Binary if oid == OID_TYPE => Parameter::Binary(ty, Bytes::from([&[0_u8; 4][..], &bytes[..]].concat())),
        Format::Binary => Parameter::Binary(ty, bytes),
    })
}

fn violation(message: String) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, message)
}

pub(super) fn no_such_statement(name: &str) -> Error {
    let message = match name {
        "" => "unnamed prepared statement does not exist".to_owned(),
        _ => format!("prepared statement \"{name}\" does not exist"),
    };
    Error::new(SqlState::INVALID_SQL_STATEMENT_NAME, message)
}

fn no_such_portal(name: &str) -> Error {
    Error::new(SqlState::INVALID_CURSOR_NAME, format!("portal \"{name}\" does not exist"))
}
