//! Statements that need more memory than queries may have.

use std::thread;

use crate::operations::Watched;
use crate::support::{Lake, eventually};

#[test]
fn a_grouping_that_does_not_fit_spills() {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE t AS SELECT lpad(n::text, 32, '0') AS s FROM generate_series(1, 300000) n"]).ok();
    let server = lake.serve(&["--memory-limit", "64MB"]);
    let singles = "SELECT count(*) FROM (SELECT s FROM t GROUP BY s HAVING count(*) = 1) once";
    assert_eq!(server.wire().query(singles).lines(), ["300000"]);
}

#[test]
fn joins_merges_and_distinct_counts_that_do_not_fit_spill() {
    let lake = Lake::new();
    // 32 MB of text, and queries get 19 MB.
    let rows =
        "SELECT n AS id, 40001 - n AS other, repeat(lpad(n::text, 8, '0'), 100) AS s FROM generate_series(1, 40000) n";
    lake.run(&["-c", &format!("CREATE TABLE t AS {rows}")]).ok();
    let server = lake.serve(&["--memory-limit", "64MB"]);
    let mut wire = server.wire();
    assert_eq!(wire.query("SELECT count(*) FROM t a JOIN t b ON a.id = b.other WHERE a.s < b.s").lines(), ["20000"]);
    assert_eq!(wire.query("SELECT count(DISTINCT s) FROM t").lines(), ["40000"]);
    let lists = "SELECT array_agg(s) AS list FROM t GROUP BY id % 10000";
    assert_eq!(wire.query(&format!("SELECT sum(length(list[4])) FROM ({lists}) l")).lines(), ["8000000"]);
    wire.query("SELECT cardinality(array_agg(s)) FROM t").fails("53200");
    assert_eq!(wire.query("SELECT id FROM t ORDER BY s OFFSET 39999").lines(), ["40000"]);
    wire.query("MERGE INTO t USING t u ON t.id = u.other WHEN MATCHED THEN UPDATE SET s = u.s").lines();
    assert_eq!(wire.query("SELECT count(*) FROM t WHERE left(s, 8)::int = other").lines(), ["40000"]);
}

#[test]
fn a_join_that_is_expected_not_to_fit_spills_from_the_start() {
    let lake = Lake::new();
    let columns = "n AS id, n::text AS s, 'p' || n AS p, 'q' || n AS q, 'r' || n AS r";
    lake.run(&["-c", &format!("CREATE TABLE t AS SELECT {columns} FROM generate_series(1, 300000) n")]).ok();
    let server = lake.serve(&["--memory-limit", "64MB"]);
    let mut wire = server.wire();
    let pairs = "FROM t a JOIN t b ON a.id = b.id + 1 WHERE a.s <> b.s AND a.p <> b.p AND a.q <> b.q AND a.r <> b.r";
    let mut merges = |sql: &str| wire.query(&format!("EXPLAIN {sql}")).lines().concat().contains("SortMergeJoin");
    assert!(merges(&format!("SELECT count(*) {pairs}")));
    assert!(!merges(&format!("SELECT count(*) {pairs} AND a.id < 100")));
    // Neither could be started again: one is volatile, and the other has sent a row by then.
    assert_eq!(wire.query(&format!("SELECT count(random()) {pairs}")).lines(), ["299999"]);
    assert_eq!(wire.query(&format!("SELECT 1 UNION ALL SELECT count(*) {pairs}")).lines(), ["1", "299999"]);

    // A write that waits for a lock does not keep the lock's holder from its turn.
    wire.query("SELECT pg_advisory_lock(1)").ok();
    let (mut other, counted) = (server.wire(), format!("SELECT count(*) AS n {pairs}"));
    let write = format!("CREATE TABLE u AS SELECT n, pg_advisory_xact_lock(1)::text AS held FROM ({counted}) c");
    thread::scope(|scope| {
        scope.spawn(|| drop(other.query(&write).ok()));
        eventually("the write waits", || {
            wire.query("SELECT count(*) FROM pg_locks WHERE NOT granted").lines() == ["1"]
        });
        assert_eq!(wire.query(&counted).lines(), ["299999"]);
        wire.query("SELECT pg_advisory_unlock(1)").ok();
    });
    assert_eq!(wire.query("SELECT n FROM u").lines(), ["299999"]);
}

#[test]
fn a_window_does_not_keep_the_text_that_it_has_passed() {
    let watched = Watched::serve(&["--memory-limit", "256MB"]);
    let mut wire = watched.server.wire();
    // 1 GB of text. The cursor keeps the window open while it is measured.
    let rows = "SELECT n, repeat('x', 1000) || n AS s FROM generate_series(1, 1000000) n";
    let paired = format!("SELECT s, lead(n) OVER () AS next FROM ({rows}) r");
    wire.query(&format!("BEGIN; DECLARE c CURSOR FOR SELECT left(s, 3), next > 0 FROM ({paired}) p")).ok();
    assert_eq!(wire.query("MOVE 899999 IN c; FETCH c").lines(), ["xxx|t"]);
    assert!(watched.metric("process_resident_memory_bytes") < 600e6);

    let filtered = "SELECT count(*) FILTER (WHERE s = 'b') OVER (PARTITION BY k ORDER BY n), s \
        FROM (VALUES (1, 'k', 'a'), (2, 'k', 'b'), (3, 'k', NULL)) v (n, k, s) ORDER BY n";
    assert_eq!(wire.query(filtered).lines(), ["0|a", "1|b", "1|NULL"]);
}
