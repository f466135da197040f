//! What a session tells others of itself, and how long it may stay silent.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use lakewire_error::{Error, SqlState};
use tokio_util::sync::CancellationToken;

use super::block::Block;
use super::interrupt::shorter;
use super::registry::clock;
use super::{Session, Status};
use crate::{Rows, Statement};

const ACTIVE: &str = "active";

impl Session {
    /// No other open session of the engine has it.
    pub fn process_id(&self) -> i32 {
        self.backend.process
    }

    /// `tls` is the protocol and the cipher.
    pub fn set_client(&mut self, address: SocketAddr, tls: Option<(String, String)>) {
        let mut activity = self.backend.activity.lock();
        (activity.client, activity.tls) = (Some(address), tls);
    }

    /// The address at which the client reached the server.
    pub fn set_server_address(&mut self, address: SocketAddr) {
        self.backend.activity.lock().server = Some(address);
    }

    /// `pg_terminate_backend` cancels it. The session's owner should then drop the session.
    pub fn termination(&self) -> CancellationToken {
        self.backend.canceller.terminated.clone()
    }

    /// Marks the session as waiting for its client. Gives how long it may wait, and the error that then ends it.
    pub fn become_idle(&mut self) -> Option<(Duration, Error)> {
        let (status, settings) = (self.status(), &self.settings.current);
        self.publish(match status {
            Status::Idle => "idle",
            Status::InTransaction => "idle in transaction",
            Status::Failed => "idle in transaction (aborted)",
        });
        let (limit, code, kind) = if status == Status::Idle {
            (settings.idle_timeout?, SqlState::IDLE_SESSION_TIMEOUT, "session")
        } else {
            let limit = shorter(settings.idle_in_transaction_timeout, self.engine.options.limits.idle_transaction_time);
            (limit?, SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT, "in-transaction")
        };
        Some((limit, Error::new(code, format!("terminating connection due to idle-{kind} timeout"))))
    }

    /// Takes up a result again. The time and the cancels since it was last read do not count against it.
    pub fn resume(&mut self, rows: &mut Rows) {
        self.statement_began = clock();
        self.publish(ACTIVE);
        rows.stop_on(self.interrupt());
    }

    pub(super) fn begin_statement(&mut self, statement: &Statement) {
        *self.backend.statement.lock() = Arc::clone(&statement.0.text);
        self.statement_began = clock();
        self.backend.activity.lock().statement =
            Some((crate::query_log::without_secrets(&statement.0.text), self.statement_began));
        self.publish(ACTIVE);
    }

    fn publish(&self, state: &'static str) {
        let mut activity = self.backend.activity.lock();
        (activity.state, activity.state_changed) = (state, clock());
        activity.application = self.settings.current.show("application_name").unwrap_or_default().1;
        activity.transaction_began = match &self.block {
            Block::Open(open) => Some(open.began),
            Block::Idle | Block::Failed(_) => (state == ACTIVE).then_some(self.statement_began),
        };
    }
}
