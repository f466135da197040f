//! How a statement is stopped, and watched, from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::future::OptionFuture;
use lakewire_error::{Error, Result, SqlState};
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// Cancels what its session is running. A commit that has begun still finishes.
#[derive(Clone, Debug, Default)]
pub struct Canceller {
    cancels: watch::Sender<()>,
    /// Once it is cancelled, so is every statement of the session.
    pub(super) terminated: CancellationToken,
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    pub(crate) rows: Arc<AtomicU64>,
    bytes_read: Arc<AtomicU64>,
    bytes_to_read: Arc<AtomicU64>,
}

/// The reasons for which one statement may have to stop.
#[derive(Clone)]
pub(crate) struct Interrupt {
    cancels: watch::Receiver<()>,
    terminated: CancellationToken,
    deadline: Option<Instant>,
}

/// Of a session's own timeout and the server's.
pub(super) fn shorter(own: Option<Duration>, most: Option<Duration>) -> Option<Duration> {
    own.into_iter().chain(most).min()
}

impl Canceller {
    pub fn cancel(&self) {
        self.cancels.send_replace(());
    }

    /// It hears only the cancels that come after it.
    pub(super) fn interrupt(&self, timeout: Option<Duration>) -> Interrupt {
        Interrupt {
            cancels: self.cancels.subscribe(),
            terminated: self.terminated.clone(),
            deadline: timeout.map(|timeout| Instant::now() + timeout),
        }
    }
}

impl Progress {
    /// By the statement that is running.
    pub fn rows_written(&self) -> u64 {
        self.rows.load(Ordering::Relaxed)
    }

    /// Of a load: the bytes that it has read, and the size of its files. It reads them twice if it has to infer types.
    pub fn bytes_read(&self) -> (u64, u64) {
        (self.bytes_read.load(Ordering::Relaxed), self.bytes_to_read.load(Ordering::Relaxed))
    }

    pub(super) fn reset(&self) {
        [&self.rows, &self.bytes_read, &self.bytes_to_read].iter().for_each(|count| count.store(0, Ordering::Relaxed));
    }

    pub(crate) fn watch_reading(&self, files: &mut [crate::read::File]) {
        self.bytes_read.store(0, Ordering::Relaxed);
        self.bytes_to_read.store(files.iter().map(|file| file.meta.size).sum(), Ordering::Relaxed);
        files.iter_mut().for_each(|file| file.meter = Some(Arc::clone(&self.bytes_read)));
    }
}

impl Interrupt {
    /// Runs `work`, which must be safe to drop at any await.
    pub(crate) async fn guard<T>(&mut self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let canceled =
            |why: &str| Err(Error::new(SqlState::QUERY_CANCELED, format!("canceling statement due to {why}")));
        let timeout = OptionFuture::from(self.deadline.map(tokio::time::sleep_until));
        tokio::select! {
            biased;
            () = self.terminated.cancelled() => {
                Err(Error::new(SqlState::ADMIN_SHUTDOWN, "terminating connection due to administrator command"))
            }
            Ok(()) = self.cancels.changed() => canceled("user request"),
            Some(()) = timeout => canceled("statement timeout"),
            result = work => result,
        }
    }
}
