//! The sessions that a login keeps between requests, under ids that the page picks.
//!
//! Only one with state is kept, so a tab that merely reads takes no place among the server's connections.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::{Session, Status};
use parking_lot::Mutex;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::login::Caller;
use super::refusal::{Refusal, terminating};

const MOST_SESSIONS: usize = 64;
const LONGEST_ID: usize = 200;
/// A tab that is closed does not say so, unlike a socket.
const LONGEST_IDLE: Duration = Duration::from_secs(30 * 60);

#[derive(Default)]
pub(super) struct Kept(Mutex<HashMap<String, Slot>>);

enum Slot {
    /// With what cancels its request.
    Busy(CancellationToken),
    Idle {
        session: Box<Session>,
        _watcher: AbortOnDropHandle<()>,
    },
    /// The next request must hear of it, or statements that were meant for a transaction would commit one by one.
    Lost(Error),
}

/// One request's use of an id. Dropping it frees the id.
pub(super) struct Lease {
    kept: Arc<Kept>,
    id: String,
    /// What stays under the id.
    successor: Option<Slot>,
}

impl Kept {
    /// Also gives the session that has the id, if there is one, or the reason why it was lost.
    pub fn lease(
        self: &Arc<Self>,
        id: String,
        cancelled: CancellationToken,
    ) -> Result<(Lease, Option<Result<Session>>), Refusal> {
        if id.len() > LONGEST_ID {
            return Err(Error::invalid_parameter(format!("a session's id has at most {LONGEST_ID} bytes")).into());
        }
        let mut slots = self.0.lock();
        if matches!(slots.get(&id), Some(Slot::Busy(_))) {
            return Err(Error::new(SqlState::OBJECT_IN_USE, "the session is running another request").into());
        }
        if slots.len() >= MOST_SESSIONS && !slots.contains_key(&id) {
            let message = format!("a login cannot have more than {MOST_SESSIONS} sessions");
            let error = Error::new(SqlState::TOO_MANY_CONNECTIONS, message).with_hint("Log out, and log in again.");
            return Err(Refusal(StatusCode::TOO_MANY_REQUESTS, error));
        }
        let found = match slots.insert(id.clone(), Slot::Busy(cancelled)) {
            Some(Slot::Idle { session, .. }) => Some(Ok(*session)),
            Some(Slot::Lost(error)) => Some(Err(error)),
            Some(Slot::Busy(_)) | None => None,
        };
        Ok((Lease { kept: Arc::clone(self), id, successor: None }, found))
    }

    pub fn cancel(&self, id: &str) {
        if let Some(Slot::Busy(cancelled)) = self.0.lock().get(id) {
            cancelled.cancel();
        }
    }

    fn lose(&self, id: &str, reason: Error) {
        let reason = reason.with_detail("The session's transaction, settings and temporary tables are gone.");
        let mut slots = self.0.lock();
        if let Some(slot) = slots.get_mut(id).filter(|slot| matches!(slot, Slot::Idle { .. })) {
            *slot = Slot::Lost(reason);
        }
    }
}

impl Lease {
    /// Leaves the session for the next request.
    pub fn keep(mut self, mut session: Session, caller: &Caller) {
        if !session.has_state() {
            return;
        }
        let own_limit = session.become_idle().filter(|(limit, _)| *limit < LONGEST_IDLE);
        let (limit, expired) = own_limit.unwrap_or_else(|| (LONGEST_IDLE, idle_too_long(session.status())));
        let (terminated, ended) = (session.termination(), caller.login.ended.clone());
        let (kept, id, stopping) = (Arc::clone(&self.kept), self.id.clone(), caller.console.shutdown.begun.clone());
        // It begins when the lease has been dropped, since only then is there a session to lose.
        let parked = CancellationToken::new();
        let _parking = parked.clone().drop_guard();
        let watcher = caller.console.tasks.spawn(async move {
            parked.cancelled().await;
            let reason = tokio::select! {
                () = sleep(limit) => expired,
                () = terminated.cancelled() => terminating(),
                () = ended.cancelled() => terminating(),
                () = stopping.cancelled() => terminating(),
            };
            kept.lose(&id, reason);
        });
        self.successor = Some(Slot::Idle { session: Box::new(session), _watcher: AbortOnDropHandle::new(watcher) });
        drop(self);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut slots = self.kept.0.lock();
        match self.successor.take() {
            Some(slot) => slots.insert(std::mem::take(&mut self.id), slot),
            None => slots.remove(&self.id),
        };
    }
}

fn idle_too_long(status: Status) -> Error {
    let code = match status {
        Status::Idle => SqlState::IDLE_SESSION_TIMEOUT,
        Status::InTransaction | Status::Failed => SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
    };
    Error::new(code, format!("the session ended after {} idle minutes", LONGEST_IDLE.as_secs() / 60))
}
