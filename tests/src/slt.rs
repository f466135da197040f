//! Runs each file under `tests/slt/` on a lake of its own: once for each protocol, and those with PostgreSQL's answers
//! once more on workers.
//! `SLT=joins` picks the files whose path holds that text. `scripts/record_slt.py` records `slt/postgres/`.

use std::path::Path;
use std::{env, future, thread};

use sqllogictest::{DB, DBOutput, DefaultColumnType, Runner};

use crate::support::{Lake, Refusal, Reply, Wire, Worker, files_under, has_extension, repository};

type Protocol = fn(&mut Wire, &str) -> Reply;

#[test]
fn simple_protocol() {
    run_all("", 0, Wire::query);
}

#[test]
fn extended_protocol() {
    run_all("", 0, |wire, sql| wire.statement(sql, &[]).sync());
}

#[test]
fn on_workers() {
    run_all("postgres", 2, Wire::query);
}

fn run_all(folder: &str, workers: usize, protocol: Protocol) {
    let wanted = env::var("SLT").unwrap_or_default();
    let mut files = files_under(&repository().join("tests/slt"));
    files.retain(|file| has_extension(file, "slt") && file.to_string_lossy().contains(&wanted));
    assert!(!files.is_empty(), "no .slt file matches \"{wanted}\"");
    files.retain(|file| file.starts_with(repository().join("tests/slt").join(folder)));
    let mut failures = Vec::new();
    for file in &files {
        // On its own thread, so that a lost connection ends this file only.
        let outcome = thread::scope(|scope| scope.spawn(|| failures_in(file, workers, protocol)).join());
        failures.extend(outcome.unwrap_or_else(|_| vec![format!("{} did not run to its end", file.display())]));
    }
    assert!(failures.is_empty(), "{}\n{} records failed", failures.join("\n"), failures.len());
}

fn failures_in(file: &Path, workers: usize, protocol: Protocol) -> Vec<String> {
    let lake = Lake::new();
    let workers: Vec<_> = (0..workers).map(|_| Worker::launch(&mut lake.command("worker"))).collect();
    let urls = workers.iter().map(|worker| worker.url.as_str()).collect::<Vec<_>>().join(",");
    let flags = ["--workers", &urls, "--set", "distribution=workers"];
    let server = lake.serve(if workers.is_empty() { &[] } else { &flags });
    let mut runner = Runner::new(|| future::ready(Ok::<_, Refusal>(Connection { wire: server.wire(), protocol })));
    let mut failures = Vec::new();
    for record in sqllogictest::parse_file::<DefaultColumnType>(file).unwrap() {
        if let Err(failure) = runner.run(record) {
            failures.push(failure.display(false).to_string());
        }
    }
    failures
}

struct Connection {
    wire: Wire,
    protocol: Protocol,
}

impl DB for Connection {
    type Error = Refusal;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Refusal> {
        let Reply { error, kinds, columns, mut rows, tags, .. } = (self.protocol)(&mut self.wire, sql);
        if let Some(error) = error {
            return Err(error);
        }
        if !kinds.contains('T') {
            let count = tags.last().and_then(|tag| tag.rsplit(' ').next()?.parse().ok());
            return Ok(DBOutput::StatementComplete(count.unwrap_or(0)));
        }
        for cell in rows.iter_mut().flatten().filter(|cell| cell.is_empty()) {
            cell.push_str("(empty)");
        }
        Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; columns.len()], rows })
    }

    fn error_sql_state(error: &Refusal) -> Option<String> {
        Some(error.code.clone())
    }
}
