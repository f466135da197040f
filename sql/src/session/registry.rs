//! The sessions of one engine, as they see each other.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::locks::Locks;
use super::{Canceller, Prepared};

/// The range of process ids on Linux.
const PROCESS_IDS: std::ops::Range<i32> = 1..1 << 22;

pub(crate) struct Registry {
    pub started: i64,
    pub locks: Locks,
    backends: Mutex<BTreeMap<i32, Arc<Backend>>>,
}

/// The part of a session that functions and system relations reach.
pub(crate) struct Backend {
    pub process: i32,
    pub user: Arc<str>,
    pub database: Arc<str>,
    pub started: i64,
    pub canceller: Canceller,
    /// The session has ended, and its locks are free.
    pub gone: CancellationToken,
    pub activity: Mutex<Activity>,
    /// The running statement or the last one, with any password in it. Only the session's own user sees it.
    pub statement: Mutex<Arc<str>>,
    /// By name; the protocol's unnamed one has the empty name.
    pub prepared: Mutex<BTreeMap<String, Arc<Prepared>>>,
}

#[derive(Clone, Default)]
pub(crate) struct Activity {
    pub client: Option<SocketAddr>,
    pub server: Option<SocketAddr>,
    /// The protocol and the cipher.
    pub tls: Option<(String, String)>,
    pub application: String,
    /// In the words of `pg_stat_activity`.
    pub state: &'static str,
    pub state_changed: i64,
    pub transaction_began: Option<i64>,
    /// The running statement or the last one, and when it began.
    pub statement: Option<(Arc<str>, i64)>,
}

/// In microseconds since 1970.
pub(super) fn clock() -> i64 {
    chrono::Utc::now().timestamp_micros()
}

impl Registry {
    pub(crate) fn new() -> Self {
        Self { started: clock(), locks: Locks::default(), backends: Mutex::default() }
    }

    pub(super) fn enter(&self, user: &str, database: &str) -> Arc<Backend> {
        let (mut backends, started) = (self.backends.lock(), clock());
        let mut process = rand::random_range(PROCESS_IDS);
        while backends.contains_key(&process) {
            process = rand::random_range(PROCESS_IDS);
        }
        let backend = Arc::new(Backend {
            process,
            user: user.into(),
            database: database.into(),
            started,
            canceller: Canceller::default(),
            gone: CancellationToken::new(),
            activity: Mutex::new(Activity { state: "idle", state_changed: started, ..Activity::default() }),
            prepared: Mutex::default(),
            statement: Mutex::default(),
        });
        backends.insert(process, Arc::clone(&backend));
        backend
    }

    pub(super) fn leave(&self, backend: &Backend) {
        self.locks.release(backend.process, |_| true);
        self.backends.lock().remove(&backend.process);
        backend.prepared.lock().clear();
        backend.gone.cancel();
    }

    pub(super) fn find(&self, process: i32) -> Option<Arc<Backend>> {
        self.backends.lock().get(&process).cloned()
    }

    pub(crate) fn backends(&self) -> Vec<Arc<Backend>> {
        self.backends.lock().values().cloned().collect()
    }
}
