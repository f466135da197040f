//! The keys with which a second connection cancels a session's statement.

use std::collections::HashMap;

use lakewire_sql::{Canceller, Session};
use parking_lot::Mutex;
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::startup::{BackendKeyData, SecretKey};

/// Each session's secret and canceller, by the process id that its client was given.
#[derive(Default)]
pub(super) struct CancelKeys(Mutex<HashMap<i32, (i32, Canceller)>>);

/// A key that works until this is dropped.
pub(super) struct CancelKey<'a> {
    keys: &'a CancelKeys,
    process: i32,
    secret: i32,
}

impl CancelKeys {
    pub fn issue(&self, session: &Session) -> CancelKey<'_> {
        let (process, secret) = (session.process_id(), rand::random::<i32>());
        self.0.lock().insert(process, (secret, session.canceller()));
        CancelKey { keys: self, process, secret }
    }

    /// As in PostgreSQL, the sender does not learn whether its key was right.
    pub fn cancel(&self, request: &CancelRequest) {
        let session = self.0.lock().get(&request.pid).cloned();
        if let Some((secret, canceller)) = session
            && request.secret_key.as_i32() == Some(secret)
        {
            canceller.cancel();
        }
    }
}

impl CancelKey<'_> {
    pub fn message(&self) -> BackendKeyData {
        BackendKeyData::new(self.process, SecretKey::I32(self.secret))
    }
}

impl Drop for CancelKey<'_> {
    fn drop(&mut self) {
        let mut sessions = self.keys.0.lock();
        // The session has ended first, so a new one may have its id by now.
        if sessions.get(&self.process).is_some_and(|(secret, _)| *secret == self.secret) {
            sessions.remove(&self.process);
        }
    }
}
