//! The server's numbers, in Prometheus's text format.

use std::sync::atomic::Ordering::Relaxed;

use lakewire_sql::cluster::WorkerMetrics;
use lakewire_sql::{Metrics, resident_bytes};

use crate::pg::Service;

pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
const DURATIONS: &str = "lakewire_statement_duration_seconds";

/// A name, its help and its value.
type Figure = (&'static str, &'static str, u64);

pub(super) fn page(service: &Service) -> String {
    let engine = service.engine.metrics();
    let counters = [
        ("lakewire_statements_total", "Statements that have ended.", engine.statements),
        ("lakewire_failed_statements_total", "Statements that ended with an error.", engine.failed_statements),
        ("lakewire_rows_total", "Rows that statements returned or changed.", engine.rows),
        ("lakewire_logins_total", "Logins that succeeded.", service.logins.load(Relaxed)),
        ("lakewire_refused_logins_total", "Logins that got an error.", service.refused_logins.load(Relaxed)),
    ];
    let gauges = vec![
        ("lakewire_connections", "Sessions that are open.", engine.sessions),
        ("lakewire_pending_logins", "Sockets that have not logged in yet.", service.lobby.occupancy() as u64),
        ("lakewire_waiting_queries", "Queries that wait for their turn.", engine.waiting_queries),
        ("lakewire_query_memory_bytes", "Memory held by sorts, groups and joins.", engine.query_memory_bytes),
    ];
    plain(&counters, gauges) + &durations(&engine)
}

pub(super) fn worker_page(worker: WorkerMetrics) -> String {
    let counters = [
        ("lakewire_worker_tasks_total", "Parts of queries that were received.", worker.tasks),
        ("lakewire_worker_scanned_bytes_total", "Bytes of columns that were read from storage.", worker.scanned_bytes),
    ];
    plain(
        &counters,
        vec![("lakewire_worker_running_scans", "Partitions of scans that are open.", worker.running_scans)],
    )
}

fn plain(counters: &[Figure], mut gauges: Vec<Figure>) -> String {
    gauges.extend(resident_bytes().map(|bytes| ("process_resident_memory_bytes", "Memory of the process.", bytes)));

    let mut page = String::new();
    for (kind, family) in [("counter", counters), ("gauge", gauges.as_slice())] {
        for (name, help, value) in family {
            page += &format!("{}{name} {value}\n", heading(name, kind, help));
        }
    }
    page
}

fn heading(name: &str, kind: &str, help: &str) -> String {
    format!("# HELP {name} {help}\n# TYPE {name} {kind}\n")
}

fn durations(engine: &Metrics) -> String {
    let mut text = heading(DURATIONS, "histogram", "How long statements took.");
    for (bound, count) in Metrics::BOUNDS.iter().zip(engine.statements_within) {
        text += &format!("{DURATIONS}_bucket{{le=\"{bound}\"}} {count}\n");
    }
    let (count, sum) = (engine.statements, engine.statement_seconds);
    text + &format!("{DURATIONS}_bucket{{le=\"+Inf\"}} {count}\n{DURATIONS}_sum {sum}\n{DURATIONS}_count {count}\n")
}
