//! Lost workers and cancels. A gate in front of one worker's storage keeps it in the middle of its scan.

use std::thread;

use super::{Cluster, EXPECTED_TOTAL, NUMBERS, TOTAL, assert_route, lake_with, start_workers};
use crate::support::{Relay, Reply, S3Lake, Wire, Worker, eventually};

/// The last of its workers is behind the gate, which is shut.
fn gated_cluster(lake: &S3Lake, workers: usize) -> (Cluster, Relay) {
    let (mut command, gate) = lake.gated_command("worker");
    let mut workers = start_workers(lake, workers - 1);
    workers.push(Worker::launch(&mut command));
    let cluster = Cluster::of(lake, workers, &[]);
    gate.hold();
    (cluster, gate)
}

fn await_held_scan(cluster: &Cluster, gate: &Relay) {
    let worker = cluster.workers.last().unwrap();
    eventually("the worker's scan waits for storage", || gate.is_holding() && worker.running_scans() > 0);
}

/// Kills the gated worker in the middle of the statement.
fn losing_a_worker(cluster: &mut Cluster, gate: &Relay, wire: &mut Wire, sql: &str) -> Reply {
    thread::scope(|scope| {
        let statement = scope.spawn(|| wire.query(sql));
        await_held_scan(cluster, gate);
        drop(cluster.workers.pop());
        statement.join().unwrap()
    })
}

#[test]
fn a_worker_lost_before_the_first_row_means_a_retry_without_it() {
    let (mut cluster, gate) = gated_cluster(&lake_with("retry", NUMBERS), 3);
    let mut wire = cluster.session("workers");
    assert_eq!(losing_a_worker(&mut cluster, &gate, &mut wire, TOTAL).lines(), EXPECTED_TOTAL);
    assert_route(&mut wire, TOTAL, "Distributed: 2 workers");
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), EXPECTED_TOTAL);
}

#[test]
fn losing_the_last_worker_is_an_error_only_where_workers_are_demanded() {
    let lake = lake_with("last", NUMBERS);
    let (mut cluster, gate) = gated_cluster(&lake, 1);
    let mut wire = cluster.session("workers");
    assert!(losing_a_worker(&mut cluster, &gate, &mut wire, TOTAL).fails("58000").rows.is_empty());
    wire.query(TOTAL).fails("58000");

    let (mut cluster, gate) = gated_cluster(&lake, 1);
    let mut wire = cluster.session("auto");
    wire.query("SET distribution_threshold = '1kB'").ok();
    assert_eq!(losing_a_worker(&mut cluster, &gate, &mut wire, TOTAL).lines(), EXPECTED_TOTAL);
    assert_route(&mut wire, TOTAL, "Local: ");
}

#[test]
fn a_worker_lost_after_the_first_row_is_an_error() {
    // Each file fills a batch, so the other worker's rows are not kept back to be sent with later ones.
    let lake = lake_with("midway", &NUMBERS.replace("1200", "120000"));
    let (mut cluster, gate) = gated_cluster(&lake, 2);
    let mut wire = cluster.session("workers");
    wire.query("BEGIN; DECLARE ids CURSOR FOR SELECT id FROM numbers").ok();
    assert_eq!(wire.query("FETCH 1 FROM ids").lines().len(), 1);
    losing_a_worker(&mut cluster, &gate, &mut wire, "FETCH ALL FROM ids").fails("58000");
    wire.query("ROLLBACK").ok();
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), ["7200060000"]);
}

#[test]
fn a_write_that_loses_a_worker_adds_all_its_rows_once_or_none() {
    let lake = lake_with("half-write", &format!("{}; CREATE TABLE copied (id int)", NUMBERS.replace("1200", "120000")));
    let (mut cluster, gate) = gated_cluster(&lake, 2);
    let mut wire = cluster.session("workers");
    let reply = losing_a_worker(&mut cluster, &gate, &mut wire, "INSERT INTO copied SELECT id FROM numbers");
    let expected = match reply.code() {
        None => "120000,120000",
        Some("58000") => "0,0",
        Some(_) => panic!("{reply:?}"),
    };
    assert_eq!(lake.rows("SELECT count(*), count(DISTINCT id) FROM copied"), [expected]);
}

#[test]
fn cancel_reaches_the_workers() {
    let (cluster, gate) = gated_cluster(&lake_with("cancel", NUMBERS), 2);
    let (mut wire, mut admin) = (cluster.session("workers"), cluster.server.wire());
    let pid = wire.query("SELECT pg_backend_pid()").lines().remove(0);
    thread::scope(|scope| {
        scope.spawn(|| wire.query(TOTAL).fails("57014"));
        await_held_scan(&cluster, &gate);
        admin.query(&format!("SELECT pg_cancel_backend({pid})")).ok();
    });
    eventually("the scans end", || cluster.workers.iter().all(|worker| worker.running_scans() == 0));
    gate.release();
    // Had the scan ended by giving up on its storage, the worker would now refuse to read from there for a while.
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), EXPECTED_TOTAL);
}
