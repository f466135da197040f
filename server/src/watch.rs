//! Waiting for SQL at the command line: a spinner while it runs, and cancelling on Ctrl-C.

use std::pin::pin;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::{Canceller, Progress, Session};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

const TICK: Duration = Duration::from_millis(100);

/// Watches one statement, or one migration.
pub(crate) struct Watch<'a> {
    place: &'a str,
    stop: &'a CancellationToken,
    canceller: Canceller,
    progress: Progress,
    started: Instant,
}

impl<'a> Watch<'a> {
    pub fn start(session: &Session, place: &'a str, stop: &'a CancellationToken) -> Self {
        Self { place, stop, canceller: session.canceller(), progress: session.progress(), started: Instant::now() }
    }

    /// Runs `work` to its end, unless a stop came first. The spinner is gone by the time that this returns.
    pub async fn wait_for<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        if self.stop.is_cancelled() {
            return Err(Error::new(SqlState::QUERY_CANCELED, "canceling statement due to user request"));
        }
        let mut work = pin!(work);
        let mut spinner: Option<ProgressBar> = None;
        loop {
            if let Ok(done) = timeout(TICK, &mut work).await {
                if let Some(spinner) = spinner {
                    spinner.finish_and_clear();
                }
                return Ok(done);
            }
            // Repeated at each tick, because a cancel between two statements of a migration does nothing.
            if self.stop.is_cancelled() {
                self.canceller.cancel();
            }
            // indicatif draws on stderr, and only if that is a terminal.
            let spinner = spinner.get_or_insert_with(ProgressBar::new_spinner);
            self.show_files(spinner);
            spinner.set_message(self.status());
            spinner.tick();
        }
    }

    /// A load reads its files once for their types, and once more to write the rows.
    fn show_files(&self, bar: &ProgressBar) {
        let (read, size) = self.progress.bytes_read();
        if let Some(position) = read.checked_rem(size).filter(|_| read > 0)
            && let Ok(style) = ProgressStyle::with_template("{bar:30} {bytes}/{total_bytes}  {msg}")
        {
            bar.set_style(style);
            bar.set_length(size);
            bar.set_position(if position == 0 { size } else { position });
        }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    fn status(&self) -> String {
        let written = match self.progress.rows_written() {
            0 => String::new(),
            rows => format!("  {} rows written", HumanCount(rows)),
        };
        format!("{}  {:.1} s{written}", self.place, self.seconds())
    }
}
