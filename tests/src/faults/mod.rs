//! The commit protocol under storage faults and races.
//!
//! Each "process" is an engine inside the test, whose requests to storage pass through a link that the test controls.

mod catalog;
mod foreign;
mod link;
mod machine;
mod process;
mod readers;
mod recovery;
mod rounds;
mod sweep;
mod writers;

use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{panic, thread};

use lakewire_sql::STACK_SIZE;

use crate::support::{Lake, PATIENCE, files_under, has_extension};
use process::Process;

const TWO_TABLES: &str = "CREATE TABLE a AS SELECT 10 AS n; CREATE TABLE b AS SELECT 10 AS n";
const TRANSFER: &str = "BEGIN; UPDATE a SET n = n - 1; UPDATE b SET n = n + 1; COMMIT";
const TOTALS: &str = "SELECT (SELECT sum(n) FROM a), (SELECT sum(n) FROM b)";
const TABLE_NAMES: &str = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1";

/// Runs a test on threads with the stack that sessions need.
fn run(test: impl AsyncFnOnce() + Send) {
    let body = move || {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(2).thread_stack_size(STACK_SIZE).enable_all().build().unwrap().block_on(test());
    };
    thread::scope(|scope| {
        let thread = thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, body).unwrap();
        if let Err(failure) = thread.join() {
            panic::resume_unwind(failure);
        }
    });
}

/// A new lake, and the process that has run `setup` on it.
async fn lake_with(setup: &str) -> (Lake, Process) {
    let lake = Lake::new();
    let process = Process::open(&lake).await;
    process.run(setup).await.ok();
    (lake, process)
}

/// Waits for something that recovery does in the background.
async fn until(what: &str, holds: impl AsyncFn() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

fn folder(lake: &Lake, table: &str) -> PathBuf {
    lake.path().join("Tables/public").join(table)
}

/// A table's log entries, oldest first.
fn versions(lake: &Lake, table: &str) -> Vec<PathBuf> {
    entries_in(folder(lake, table).join("_delta_log"))
}

fn entries_in(log: PathBuf) -> Vec<PathBuf> {
    files_under(&log).into_iter().filter(|file| has_extension(file, "json")).collect()
}

async fn until_purged(lake: &Lake, table: &str) {
    until("the table's files are deleted", async || files_under(&folder(lake, table)).is_empty()).await;
}
