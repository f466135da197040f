//! The keys with which a second connection cancels a session's statement.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use lakewire_sql::Canceller;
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
    pub fn issue(&self, canceller: Canceller) -> CancelKey<'_> {
        let secret: i32 = rand::random();
        let mut sessions = self.0.lock();
        loop {
            let process = rand::random_range(1..i32::MAX);
            if let Entry::Vacant(free) = sessions.entry(process) {
                free.insert((secret, canceller));
                return CancelKey { keys: self, process, secret };
            }
        }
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
        self.keys.0.lock().remove(&self.process);
    }
}
