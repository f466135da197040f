//! What is acknowledged stays, what is not leaves nothing, and the lake is the only state.

use std::process::Command;

use crate::support::{Lake, Server, eventually, finish};

const SETUP: &str = "CREATE TABLE t (n int CHECK (n < 50000)); INSERT INTO t VALUES (1), (2)";

#[test]
fn sigkill_loses_only_the_open_transaction() {
    let mut server = Server::with(SETUP);
    for (sql, expected) in [
        ("CREATE SCHEMA s; CREATE VIEW s.v AS SELECT sum(n) AS total FROM t", "3"),
        ("INSERT INTO t VALUES (10)", "13"),
        ("UPDATE t SET n = n * 2", "26"),
        ("ALTER TABLE t RENAME TO u; DELETE FROM u WHERE n = 2", "24"),
    ] {
        let mut wire = server.wire();
        wire.query(sql).ok();
        wire.query("BEGIN; DROP VIEW s.v; CREATE TABLE lost AS SELECT 1 AS n").ok();
        server.crash_and_restart();
        assert_eq!(server.wire().query("SELECT total FROM s.v").lines(), [expected], "{sql}");
        server.wire().query("SELECT * FROM lost").fails("42P01");
    }
}

#[test]
fn failed_and_rolled_back_writes_leave_no_files() {
    let server = Server::with(SETUP);
    let committed = server.lake.data_files();
    let mut wire = server.wire();
    // The bad row comes late, after writing has begun.
    wire.query("INSERT INTO t SELECT n FROM generate_series(1, 50000) g (n)").fails("23514");
    wire.query("CREATE TABLE u AS SELECT 1 / (50000 - n) AS n FROM generate_series(1, 50000) g (n)").fails("22012");
    wire.query("BEGIN; UPDATE t SET n = 0; CREATE TABLE u AS SELECT 1 AS n; ROLLBACK").ok();
    wire.query("BEGIN; SAVEPOINT a; INSERT INTO t VALUES (3); ROLLBACK TO a; COMMIT").ok();
    eventually("the files are removed", || server.lake.data_files() == committed);
    assert_eq!(wire.query("SELECT count(*), sum(n) FROM t").lines(), ["2|3"]);
}

#[test]
fn a_dropped_connection_removes_the_files_that_it_staged() {
    let server = Server::with(SETUP);
    let committed = server.lake.data_files();
    let mut wire = server.wire();
    wire.query("BEGIN; INSERT INTO t VALUES (3)").ok();
    assert_ne!(server.lake.data_files(), committed);
    drop(wire);
    eventually("the files are removed", || server.lake.data_files() == committed);
    assert_eq!(server.wire().query("SELECT count(*) FROM t").lines(), ["2"]);
}

#[test]
fn drop_deletes_the_files_of_managed_tables_only() {
    let server = Server::with("CREATE TABLE kept LOCATION 'Files/kept' AS SELECT 1 AS n");
    let external = server.lake.data_files();
    let mut wire = server.wire();
    wire.query(SETUP).ok();
    wire.query("DROP TABLE kept, t").ok();
    eventually("the files are removed", || server.lake.data_files() == external);
    assert_eq!(wire.query("SELECT n FROM delta.`Files/kept`").lines(), ["1"]);
}

#[test]
fn two_processes_see_each_others_changes_at_once() {
    let one = Server::with(SETUP);
    let two = one.lake.serve(&[]);
    let (mut writer, mut reader) = (one.wire(), two.wire());
    for (sql, expected) in [
        ("INSERT INTO t VALUES (4)", "7"),
        ("DELETE FROM t WHERE n = 1", "6"),
        ("DROP TABLE t", "42P01"),
        ("CREATE TABLE t AS SELECT 20 AS n", "20"),
        ("ALTER TABLE t RENAME TO u; CREATE VIEW t AS SELECT n + 1 AS n FROM u", "21"),
    ] {
        writer.query(sql).ok();
        let reply = reader.query("SELECT sum(n) FROM t");
        assert_eq!(reply.code().unwrap_or_else(|| &reply.rows[0][0]), expected, "{sql}");
        (writer, reader) = (reader, writer);
    }
}

#[test]
fn a_long_history_is_read_by_a_new_process() {
    let server = Server::with(SETUP);
    let mut wire = server.wire();
    // Enough commits for the table's log and the catalog's to have checkpoints.
    for _ in 0..110 {
        wire.query("INSERT INTO t VALUES (1)").ok();
    }
    assert_eq!(server.lake.rows("SELECT sum(n), (SELECT sum(n) FROM t VERSION AS OF 5) FROM t"), ["113,8"]);
    assert_eq!(server.lake.peer(&["query", "Tables/public/t", "SELECT sum(n) FROM t"]), ["113"]);
}

#[test]
fn a_copied_lake_is_a_database_of_its_own() {
    let (original, copy) = (Lake::new(), Lake::new());
    original.run(&["-c", SETUP]).ok();
    finish(Command::new("cp").arg("-R").arg(original.path().join(".")).arg(copy.path())).ok();
    copy.run(&["-c", "DELETE FROM t WHERE n = 1"]).ok();
    assert_eq!(original.rows("SELECT sum(n) FROM t"), ["3"]);
    drop(original);
    assert_eq!(copy.rows("SELECT sum(n) FROM t"), ["2"]);
}

#[test]
fn each_time_in_the_history_leads_to_its_version() {
    let server = Server::with("CREATE TABLE t AS SELECT 0 AS n");
    let mut wire = server.wire();
    for _ in 0..2 {
        wire.query("UPDATE t SET n = n + 1").ok();
    }
    let times = wire.query(r#"SELECT "timestamp" FROM (DESCRIBE HISTORY t) ORDER BY version"#).lines();
    let value_at = |time: &String| wire.query(&format!("SELECT n FROM t TIMESTAMP AS OF '{time}'")).lines();
    assert_eq!(times.iter().flat_map(value_at).collect::<Vec<_>>(), ["0", "1", "2"]);
}
