//! Runs each file under `tests/slt/` on a lake of its own, once for each protocol.
//! `SLT=joins` picks the files whose path holds that text. `scripts/record_slt.py` records `slt/postgres/`.

use std::path::Path;
use std::{env, future, thread};

use sqllogictest::{DB, DBOutput, DefaultColumnType, Runner};

use crate::support::{Lake, Refusal, Reply, Wire, files_under, has_extension, repository};

type Protocol = fn(&mut Wire, &str) -> Reply;

#[test]
fn simple_protocol() {
    run_all(Wire::query);
}

#[test]
fn extended_protocol() {
    run_all(|wire, sql| wire.statement(sql, &[]).sync());
}

fn run_all(protocol: Protocol) {
    let wanted = env::var("SLT").unwrap_or_default();
    let mut files = files_under(&repository().join("tests/slt"));
    files.retain(|file| has_extension(file, "slt") && file.to_string_lossy().contains(&wanted));
    assert!(!files.is_empty(), "no .slt file matches \"{wanted}\"");
    let mut failures = Vec::new();
    for file in &files {
        // On its own thread, so that a lost connection ends this file only.
        let outcome = thread::scope(|scope| scope.spawn(|| failures_in(file, protocol)).join());
        failures.extend(outcome.unwrap_or_else(|_| vec![format!("{} did not run to its end", file.display())]));
    }
    assert!(failures.is_empty(), "{}\n{} records failed", failures.join("\n"), failures.len());
}

fn failures_in(file: &Path, protocol: Protocol) -> Vec<String> {
    let server = Lake::new().serve(&[]);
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
