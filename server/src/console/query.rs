//! Running SQL, and cancelling it.

use std::time::Instant;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::Response;
use futures::FutureExt;
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::{Outcome, Parameter, Script, Session, Status, Type};
use serde::Deserialize;
use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::events::{Events, canceled};
use super::kept::Lease;
use super::login::Caller;
use super::refusal::{Refusal, report};
use super::{body, supervise};
use crate::pg::client_text;

/// A field that is misspelt must not pass, since it may be `read_only`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    sql: String,
    parameters: Option<Vec<Option<String>>>,
    session: Option<String>,
    max_rows: Option<u64>,
    read_only: Option<bool>,
}

#[derive(Deserialize)]
struct Cancel {
    session: String,
}

/// A request that is being answered.
struct Run {
    sql: String,
    parameters: Vec<Parameter>,
    max_rows: u64,
    is_plain_query: bool,
    events: Events,
    cancelled: CancellationToken,
    began: Instant,
}

pub(super) async fn query(caller: Caller, body: Body) -> Result<Response, Refusal> {
    let Request { sql, parameters, session: id, max_rows, read_only } =
        body::json::<Request>(body, caller.console.service.limits.message_size).await?;
    client_text(sql.as_bytes())?;
    let parameters = parameters.into_iter().flatten().map(parameter).collect::<Result<Vec<Parameter>>>()?;
    let (began, cancelled) = (Instant::now(), CancellationToken::new());
    let (lease, found) = match id {
        Some(id) => caller.login.sessions.lease(id, cancelled.clone()).map(|(lease, found)| (Some(lease), found))?,
        None => (None, None),
    };
    let session = match found {
        Some(found) => found,
        None => Ok(caller.open_session().await?),
    };
    let terminated = session.as_ref().map(Session::termination).unwrap_or_default();
    let (events, response) =
        Events::new(caller.login.ended.clone(), terminated, caller.console.service.limits.stall_time);
    let (max_rows, is_plain_query) = (max_rows.unwrap_or(u64::MAX), read_only.unwrap_or(false));
    let run = Run { sql, parameters, max_rows, is_plain_query, events, cancelled, began };
    let tasks = caller.console.tasks.clone();
    tasks.spawn(run.answer(session, lease, caller));
    Ok(response)
}

fn parameter(value: Option<String>) -> Result<Parameter> {
    let Some(text) = value else { return Ok(Parameter::Null(Type::Unknown)) };
    client_text(text.as_bytes())?;
    Ok(Parameter::Text(Type::Unknown, text))
}

/// As on the wire, the caller does not learn whether there was anything to cancel.
pub(super) async fn cancel(caller: Caller, body: Body) -> Result<StatusCode, Refusal> {
    let Cancel { session } = body::json::<Cancel>(body, caller.console.service.limits.message_size).await?;
    caller.login.sessions.cancel(&session);
    Ok(StatusCode::NO_CONTENT)
}

impl Run {
    /// `session` is an error if the one that the request names was lost.
    async fn answer(self, session: Result<Session>, lease: Option<Lease>, caller: Caller) {
        let survivor = match session {
            Ok(session) => self.run_in(session).await,
            Err(reason) => {
                self.send_error(&reason).await;
                None
            }
        };
        let status = match survivor.as_ref().map_or(Status::Idle, Session::status) {
            Status::Idle => "idle",
            Status::InTransaction => "transaction",
            Status::Failed => "failed",
        };
        // Both are let go first, so that a client which has read the end can send its next request.
        if let Some((lease, session)) = lease.zip(survivor) {
            lease.keep(session, &caller);
        }
        let milliseconds = self.began.elapsed().as_micros() as f64 / 1000.0;
        let _ = self.events.send(json!({ "end": { "status": status, "milliseconds": milliseconds } })).await;
    }

    /// Gives the session back, unless it was terminated.
    async fn run_in(&self, mut session: Session) -> Option<Session> {
        let stop = async {
            self.cancelled.run_until_cancelled(self.events.unwanted()).await;
        };
        let canceller = session.canceller();
        let ran = supervise(canceller, stop, self.run_statements(&mut session).boxed()).await;
        let Err(error) = ran else { return Some(session) };
        session.fail();
        let _ = self.send_notices(&mut session).await;
        self.send_error(&error).await;
        (error.code() != SqlState::ADMIN_SHUTDOWN).then_some(session)
    }

    /// Outside a transaction block each statement commits by itself, as when psql runs a file.
    async fn run_statements(&self, session: &mut Session) -> Result<()> {
        if self.is_plain_query {
            self.check_wanted()?;
            let outcome = Box::pin(session.execute_plain_query(&self.sql, &self.parameters)).await?;
            return self.send_outcome(session, outcome).await;
        }
        let mut script = Script::new(self.sql.as_str());
        while let Some(statement) = session.next_statement(&mut script) {
            self.check_wanted()?;
            let statement = statement?;
            let outcome = Box::pin(session.execute(&statement, &self.parameters)).await?;
            self.send_outcome(session, outcome).await?;
        }
        Ok(())
    }

    fn check_wanted(&self) -> Result<()> {
        self.events.check_wanted()?;
        if self.cancelled.is_cancelled() { Err(canceled()) } else { Ok(()) }
    }

    async fn send_outcome(&self, session: &mut Session, outcome: Outcome) -> Result<()> {
        self.send_notices(session).await?;
        let zone = session.zone();
        let (tag, is_truncated) = match outcome {
            Outcome::Rows(rows) => self.events.send_rows(rows, zone, self.max_rows).await?,
            Outcome::Done(tag) => (tag, false),
        };
        session.end_implicit().await?;
        self.events.send(json!({ "done": { "tag": tag.to_string(), "truncated": is_truncated } })).await
    }

    async fn send_notices(&self, session: &mut Session) -> Result<()> {
        for notice in session.take_notices() {
            self.events.send(json!({ "notice": report(&notice.report, &self.sql) })).await?;
        }
        Ok(())
    }

    /// If it cannot be sent, there is nobody left to tell.
    async fn send_error(&self, error: &Error) {
        let _ = self.events.send(json!({ "error": report(error, &self.sql) })).await;
    }
}
