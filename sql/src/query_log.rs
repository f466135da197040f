//! The latest statements of this process, and counts of all of them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lakewire_error::{Error, SqlState};
use parking_lot::Mutex;

const ENTRIES_KEPT: usize = 10_000;
const LONGEST_TEXT: usize = 2048;
const SECRET: &str = "password";

/// The numbers of one engine, for monitoring.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Metrics {
    pub statements: u64,
    pub failed_statements: u64,
    pub statement_seconds: f64,
    /// For each of [`Self::BOUNDS`], the statements that took at most that long.
    pub statements_within: [u64; 6],
    pub rows: u64,
    pub sessions: u64,
    pub waiting_queries: u64,
    pub query_memory_bytes: u64,
}

impl Metrics {
    /// In seconds.
    pub const BOUNDS: [f64; 6] = [0.001, 0.01, 0.1, 1.0, 10.0, 100.0];
}

#[derive(Default)]
pub(crate) struct QueryLog(Mutex<(VecDeque<Arc<Entry>>, Metrics)>);

#[derive(Clone)]
pub(crate) struct Entry {
    /// In microseconds since 1970.
    pub began: i64,
    pub process: i32,
    pub user: Arc<str>,
    pub text: Arc<str>,
    pub duration: Duration,
    pub rows: Option<u64>,
    pub error: Option<(SqlState, String)>,
}

/// A statement that has not ended. It is logged when this is dropped.
pub(crate) struct Running {
    log: Arc<QueryLog>,
    started: Instant,
    has_secret: bool,
    pub entry: Entry,
}

fn secret_at(text: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    memchr::memchr2_iter(b'p', b'P', bytes)
        .find(|at| bytes[*at..].get(..SECRET.len()).is_some_and(|word| word.eq_ignore_ascii_case(SECRET.as_bytes())))
}

/// A statement as others may see it. However a password is quoted or nested, it comes after that word.
pub(crate) fn without_secrets(text: &Arc<str>) -> Arc<str> {
    secret_at(text).map_or_else(|| Arc::clone(text), |at| format!("{} [hidden]", &text[..at + SECRET.len()]).into())
}

impl QueryLog {
    pub(crate) fn begin(self: &Arc<Self>, began: i64, process: i32, user: &Arc<str>, written: &Arc<str>) -> Running {
        let shown = without_secrets(written);
        let has_secret = !Arc::ptr_eq(&shown, written);
        let text = if shown.len() > LONGEST_TEXT {
            format!("{}...", &shown[..shown.floor_char_boundary(LONGEST_TEXT)]).into()
        } else {
            shown
        };
        let entry =
            Entry { began, process, user: Arc::clone(user), text, duration: Duration::ZERO, rows: None, error: None };
        Running { log: Arc::clone(self), started: Instant::now(), has_secret, entry }
    }

    pub(crate) fn entries(&self) -> Vec<Arc<Entry>> {
        self.0.lock().0.iter().cloned().collect()
    }

    pub(crate) fn metrics(&self) -> Metrics {
        self.0.lock().1.clone()
    }
}

impl Running {
    pub(crate) fn fail(&mut self, error: &Error) {
        let message = if self.has_secret { "[hidden]" } else { error.message() };
        self.entry.error = Some((error.code(), message[..message.floor_char_boundary(LONGEST_TEXT)].to_owned()));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let entry = Entry { duration: self.started.elapsed(), ..self.entry.clone() };
        let (seconds, sqlstate) =
            (entry.duration.as_secs_f64(), entry.error.as_ref().map(|(code, _)| tracing::field::display(code)));
        // A field is escaped, so the client's text cannot forge a line of the log.
        let (pid, user, rows, query) = (entry.process, &*entry.user, entry.rows, &*entry.text);
        tracing::info!(target: "lakewire::statement", pid, user, seconds, rows, sqlstate, query);
        let (entries, metrics) = &mut *self.log.0.lock();
        metrics.statements += 1;
        metrics.failed_statements += u64::from(entry.error.is_some());
        metrics.statement_seconds += seconds;
        metrics.rows += entry.rows.unwrap_or(0);
        metrics
            .statements_within
            .iter_mut()
            .zip(Metrics::BOUNDS)
            .for_each(|(count, bound)| *count += u64::from(seconds <= bound));
        entries.push_back(Arc::new(entry));
        entries.drain(..entries.len().saturating_sub(ENTRIES_KEPT));
    }
}
