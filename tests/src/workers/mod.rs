//! Queries on worker processes, over a lake on the S3 server.

mod answers;
mod choice;
mod loss;
mod tpch;
mod trust;

use crate::support::{S3Lake, Server, Wire, Worker};

/// The ids 1 to 1200 in 12 files. They add up to 1200 * 1201 / 2.
const NUMBERS: &str = "CREATE TABLE numbers PARTITIONED BY (part) AS
                       SELECT id, id % 12 AS part FROM generate_series(1, 1200) AS g (id)";
const TOTAL: &str = "SELECT sum(id) FROM numbers";
const EXPECTED_TOTAL: [&str; 1] = ["720600"];

fn lake_with(name: &str, setup: &str) -> S3Lake {
    let lake = S3Lake::new(&format!("workers-{name}"));
    lake.rows(setup);
    lake
}

fn start_workers(lake: &S3Lake, count: usize) -> Vec<Worker> {
    (0..count).map(|_| Worker::launch(&mut lake.command("worker"))).collect()
}

fn urls(workers: &[Worker]) -> String {
    workers.iter().map(|worker| worker.url.as_str()).collect::<Vec<_>>().join(",")
}

/// The first line of a statement's plan.
fn route(wire: &mut Wire, sql: &str) -> String {
    wire.query(&format!("EXPLAIN {sql}")).lines().remove(0)
}

#[track_caller]
fn assert_route(wire: &mut Wire, sql: &str, start: &str) {
    let route = route(wire, sql);
    assert!(route.starts_with(start), "{sql}\nshould begin with \"{start}\", but is planned as: {route}");
}

/// A server and its workers.
struct Cluster {
    server: Server,
    workers: Vec<Worker>,
}

impl Cluster {
    fn start(lake: &S3Lake, workers: usize) -> Self {
        Self::of(lake, start_workers(lake, workers), &[])
    }

    fn of(lake: &S3Lake, workers: Vec<Worker>, flags: &[&str]) -> Self {
        let urls = urls(&workers);
        Self { server: lake.serve(&[&["--workers", urls.as_str()][..], flags].concat()), workers }
    }

    /// No cache answers for it, so each of its queries scans.
    fn session(&self, distribution: &str) -> Wire {
        let mut wire = self.server.wire();
        wire.query(&format!("SET result_cache = off; SET column_cache = off; SET distribution = {distribution}")).ok();
        wire
    }

    fn scanned_bytes(&self) -> u64 {
        self.workers.iter().map(Worker::scanned_bytes).sum()
    }

    /// The rows of a statement that workers must have scanned for.
    #[track_caller]
    fn on_workers(&self, wire: &mut Wire, sql: &str) -> Vec<String> {
        let before = self.scanned_bytes();
        let reply = wire.query(sql);
        assert!(reply.error.is_none(), "{sql}\nfailed: {:?}", reply.error);
        assert!(self.scanned_bytes() > before, "no worker scanned for: {sql}");
        reply.lines()
    }
}
