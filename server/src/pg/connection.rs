//! The message loop of a client that has logged in, after PostgreSQL's `PostgresMain`.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use lakewire_error::{Error, SqlState};
use lakewire_sql::{Canceller, Outcome, Parameter, Session, Statement, Status};
use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::response::{ErrorResponse, NoticeResponse, ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::ParameterStatus;

use super::extended::Portal;
use super::wire::{Request, Wire};
use super::{Step, Stop, encode};
use crate::report::severity_name;

pub(super) struct Connection<'a> {
    pub wire: &'a mut Wire,
    /// By name; the unnamed one has the empty name. Declared before the session, so that their queries stop first.
    pub portals: HashMap<String, Portal>,
    pub most_portals: usize,
    pub session: Session,
    pub canceller: Canceller,
    /// The SQL that an error's position refers to.
    pub query: Arc<str>,
}

impl<'a> Connection<'a> {
    pub fn new(wire: &'a mut Wire, session: Session, most_portals: usize) -> Self {
        let canceller = session.canceller();
        wire.end_on(session.termination());
        Self { wire, portals: HashMap::new(), most_portals, session, canceller, query: Arc::from("") }
    }

    pub async fn serve(&mut self) -> Step {
        let mut idle_limit = self.send_ready().await?;
        let mut skipping_to_sync = false;
        loop {
            let Request { message, encoding } = self.receive(idle_limit.take()).await?;
            match message {
                Frontend::Terminate(_) => return Ok(()),
                Frontend::Sync(_) => skipping_to_sync = false,
                _ if skipping_to_sync => continue,
                _ => {}
            }
            let ends_exchange = matches!(message, Frontend::Query(_) | Frontend::Sync(_));
            let handled = match encoding {
                Ok(()) => self.dispatch(message).await,
                Err(error) => Err(error.into()),
            };
            let failed = handled.is_err();
            self.report(handled)?;
            if ends_exchange {
                let ended = self.end_implicit().await;
                self.report(ended)?;
                idle_limit = self.send_ready().await?;
            } else if failed || self.wire.is_full() {
                // An error goes out at once, since the Flush that the client may be waiting on will be skipped.
                skipping_to_sync = failed;
                self.wire.flush().await?;
            }
        }
    }

    async fn receive(&mut self, idle_limit: Option<(Duration, Error)>) -> Step<Request> {
        let Some((limit, expired)) = idle_limit else { return self.wire.receive().await };
        self.wire.receive_within(Some(limit)).await?.ok_or(Stop::Fatal(expired))
    }

    async fn dispatch(&mut self, message: Frontend) -> Step {
        match message {
            Frontend::Query(query) => self.simple_query(query.query).await,
            Frontend::Parse(parse) => Box::pin(self.parse(parse)).await,
            Frontend::Bind(bind) => self.bind(bind),
            Frontend::Describe(describe) => self.describe(describe),
            Frontend::Execute(execute) => self.execute(execute).await,
            Frontend::Close(close) => self.close(close),
            Frontend::Flush(_) => self.wire.flush().await,
            // The loop ends the exchange.
            Frontend::Sync(_) => Ok(()),
            // The protocol has these ignored outside COPY: a client sends them on after a COPY that failed.
            Frontend::CopyData(_) | Frontend::CopyDone(_) | Frontend::CopyFail(_) => Ok(()),
            _ => Err(Stop::Fatal(Error::new(SqlState::PROTOCOL_VIOLATION, "unexpected message after login"))),
        }
    }

    /// Sends the notices that a step left, then its error, if the connection can go on after that.
    fn report(&mut self, step: Step) -> Step {
        self.send_notices()?;
        match step {
            Err(Stop::Error(error)) if error.code() == SqlState::ADMIN_SHUTDOWN => Err(Stop::Fatal(error)),
            Err(Stop::Error(error)) => {
                // The message may quote a password.
                tracing::debug!("sending ERROR {}", error.code());
                self.session.fail();
                self.wire.send(ErrorResponse::new(encode::report_fields("ERROR", &error, &self.query)))
            }
            other => other,
        }
    }

    fn send_notices(&mut self) -> Step {
        for notice in self.session.take_notices() {
            let fields = encode::report_fields(severity_name(&notice), &notice.report, &self.query);
            self.wire.send(NoticeResponse::new(fields))?;
        }
        Ok(())
    }

    /// Gives how long the client may now be silent, and the error that then ends the connection.
    async fn send_ready(&mut self) -> Step<Option<(Duration, Error)>> {
        for (name, value) in self.session.take_reported_settings() {
            self.wire.send(ParameterStatus::new(name.to_owned(), value))?;
        }
        self.query = Arc::default();
        if self.session.status() == Status::Idle {
            self.portals.clear();
        }
        let status = match self.session.status() {
            Status::Idle => TransactionStatus::Idle,
            Status::InTransaction => TransactionStatus::Transaction,
            Status::Failed => TransactionStatus::Error,
        };
        self.wire.send(ReadyForQuery::new(status))?;
        let idle_limit = self.session.become_idle();
        self.wire.flush().await.map(|()| idle_limit)
    }

    pub async fn end_implicit(&mut self) -> Step {
        self.wire.supervise(&self.canceller, pin!(self.session.end_implicit())).await
    }

    /// Runs a statement for either protocol, with its effects on portals.
    pub async fn run(&mut self, statement: &Statement, parameters: &[Parameter]) -> Step<Outcome> {
        if let Some(closed) = self.session.close_portal(statement, |name| self.portals.remove(name).is_some()) {
            return Ok(closed);
        }
        let outcome = self.wire.supervise(&self.canceller, pin!(self.session.execute(statement, parameters))).await?;
        self.send_notices()?;
        if let Some(since) = self.session.portals_ended_by(statement) {
            self.portals.retain(|_, portal| portal.savepoints < since);
        }
        Ok(outcome)
    }
}
