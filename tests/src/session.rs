//! What takes two sessions or the protocol's own messages: locks, signals, timeouts, and the names of prepared
//! statements and cursors.

use std::thread;

use crate::support::{Server, Wire, eventually};

const NUMBERS: &str = "CREATE TABLE t (n int); INSERT INTO t VALUES (1), (2), (3)";

fn value(wire: &mut Wire, sql: &str) -> String {
    wire.query(sql).lines().remove(0)
}

fn await_activity(server: &Server, condition: &str, sessions: usize) {
    let (mut wire, sql) = (server.wire(), format!("SELECT count(*) FROM pg_stat_activity WHERE {condition}"));
    eventually(condition, || value(&mut wire, &sql) == sessions.to_string());
}

#[test]
fn sql_and_the_protocol_share_prepared_statements() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.query("PREPARE above (int) AS SELECT n FROM t WHERE n > $1 ORDER BY n").ok();
    assert_eq!(wire.bind("", "above", &["1"]).execute("", 0).sync().lines(), ["2", "3"]);
    wire.parse("above", "SELECT 1").sync().fails("42P05");
    wire.parse("twice", "SELECT $1::int * 2").sync().ok();
    assert_eq!(value(&mut wire, "EXECUTE twice (21)"), "42");
    wire.query("DISCARD ALL").ok();
    wire.bind("", "twice", &["1"]).sync().fails("26000");
}

#[test]
fn a_declared_cursor_is_a_portal() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.query("BEGIN").ok();
    wire.statement("DECLARE c CURSOR FOR SELECT n FROM t WHERE n >= $1 ORDER BY n", &["1"]).sync().ok();
    assert_eq!(wire.describe(b'P', "c").sync().columns, [("n".to_owned(), 23)]);
    assert_eq!(wire.execute("c", 1).sync().kinds, "Ds");
    assert_eq!(wire.query("MOVE 1 IN c").tags, ["MOVE 1"]);
    let rest = wire.statement("FETCH 5 FROM c", &[]).sync();
    assert_eq!(rest.tags, ["FETCH 1"]);
    assert_eq!(rest.lines(), ["3"]);
}

#[test]
fn a_portal_ends_with_its_savepoint_its_transaction_or_close() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.query("BEGIN").ok();
    wire.parse("all", "SELECT n FROM t ORDER BY n").bind("before", "all", &[]).execute("before", 1).sync().ok();
    wire.query("SAVEPOINT s").ok();
    wire.bind("after", "all", &[]).execute("after", 1).sync().ok();
    wire.query("ROLLBACK TO s").ok();
    wire.execute("after", 1).sync().fails("34000");
    wire.query("ROLLBACK TO s").ok();
    assert_eq!(wire.execute("before", 1).sync().lines(), ["2"]);
    assert_eq!(wire.query("CLOSE before").tags, ["CLOSE CURSOR"]);
    wire.execute("before", 1).sync().fails("34000");
    wire.query("ROLLBACK TO s").ok();
    wire.bind("last", "all", &[]).sync().ok();
    wire.query("COMMIT AND CHAIN").ok();
    wire.execute("last", 1).sync().fails("34000");
}

#[test]
fn a_failed_transaction_binds_only_what_ends_it() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.query("BEGIN").ok();
    wire.parse("all", "SELECT n FROM t").parse("clear", "DELETE FROM t").bind("p", "all", &[]).sync().ok();
    wire.query("SELECT 1 / 0").fails("22012");
    wire.bind("", "all", &[]).sync().fails("25P02");
    wire.bind("", "clear", &[]).sync().fails("25P02");
    assert_eq!(wire.describe(b'S', "all").sync().fails("25P02").kinds, "E");
    wire.describe(b'P', "p").sync().fails("25P02");
    assert_eq!(wire.describe(b'S', "clear").sync().kinds, "tn");
    assert_eq!(wire.statement("ROLLBACK", &[]).sync().ok().status, 'I');
}

#[test]
fn monitoring_tools_find_their_settings() {
    let server = Server::with("");
    let mut wire = server.wire();
    assert_eq!(value(&mut wire, "SHOW max_connections"), "1000");
    assert_eq!(value(&mut wire, "SELECT setting FROM pg_settings WHERE name = 'wal_level'"), "minimal");
    wire.query("SET max_connections = 10").fails("55P02");
}

#[test]
fn going_back_gives_rows_in_reverse() {
    let server = Server::with(NUMBERS);
    let sql = "DECLARE c SCROLL CURSOR FOR SELECT n FROM t ORDER BY n; MOVE ALL IN c; FETCH BACKWARD ALL FROM c";
    assert_eq!(server.wire().query(sql).lines(), ["3", "2", "1"]);
}

#[test]
fn time_between_fetches_does_not_count_against_the_timeout() {
    let server = Server::with("");
    let (mut wire, mut clock) = (server.wire(), server.wire());
    let numbers = "SELECT * FROM generate_series(1, 20000)";
    wire.query(&format!("SET statement_timeout = '3s'; BEGIN; DECLARE c CURSOR FOR {numbers}")).ok();
    wire.parse("", numbers).bind("p", "", &[]).execute("p", 1).sync().ok();
    clock.query("SELECT pg_sleep(3.1)").ok();
    assert_eq!(wire.execute("p", 0).sync().lines().len(), 19_999);
    assert_eq!(wire.query("MOVE ALL IN c").tags, ["MOVE 20000"]);
    wire.query("SET statement_timeout = 10; SELECT pg_sleep(1000)").fails("57014");
}

#[test]
fn advisory_locks_end_with_their_savepoint_transaction_or_session() {
    let server = Server::with("");
    let (mut holder, mut other) = (server.wire(), server.wire());
    let free = "SELECT pg_try_advisory_xact_lock(n) FROM generate_series(1, 3) AS g (n) ORDER BY n";
    holder.query("BEGIN; SELECT pg_advisory_lock(1), pg_advisory_xact_lock(2)").ok();
    holder.query("SAVEPOINT s; SELECT pg_advisory_xact_lock_shared(3)").ok();
    assert_eq!(other.query(free).lines(), ["f", "f", "f"]);
    assert_eq!(value(&mut other, "SELECT pg_try_advisory_xact_lock_shared(3)"), "t");
    holder.query("ROLLBACK TO s").ok();
    assert_eq!(other.query(free).lines(), ["f", "f", "t"]);
    holder.query("ROLLBACK").ok();
    assert_eq!(other.query(free).lines(), ["f", "t", "t"]);
    other.query("SET LOCAL lock_timeout = 10; SELECT pg_advisory_lock(1)").fails("55P03");
    drop(holder);
    other.query("SELECT pg_advisory_lock(1)").ok();
}

#[test]
fn the_session_that_closes_a_cycle_of_waits_fails() {
    let server = Server::with("");
    let (mut first, mut second) = (server.wire(), server.wire());
    first.query("BEGIN; SELECT pg_advisory_xact_lock(1)").ok();
    second.query("BEGIN; SELECT pg_advisory_xact_lock(2)").ok();
    thread::scope(|scope| {
        scope.spawn(|| first.query("SELECT pg_advisory_xact_lock(2)").ok());
        await_activity(&server, "wait_event = 'advisory' AND cardinality(pg_blocking_pids(pid)) = 1", 1);
        second.query("SELECT pg_advisory_xact_lock(1)").fails("40P01");
    });
}

#[test]
fn a_write_waits_for_a_table_lock_and_then_sees_its_commit() {
    let server = Server::with(NUMBERS);
    let (mut holder, mut writer) = (server.wire(), server.wire());
    holder.query("BEGIN; LOCK TABLE t IN EXCLUSIVE MODE; INSERT INTO t VALUES (4)").ok();
    writer.query("LOCK t IN SHARE MODE NOWAIT; SELECT 1").fails("55P03");
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(writer.query("DELETE FROM t").tags, ["DELETE 4"]));
        await_activity(&server, "wait_event = 'relation'", 1);
        holder.query("COMMIT").ok();
    });
}

#[test]
fn one_session_cancels_and_terminates_another() {
    let server = Server::with(NUMBERS);
    let (mut victim, mut admin) = (server.wire(), server.wire());
    let pid = value(&mut victim, "SELECT pg_backend_pid()");
    admin.query("SELECT pg_advisory_lock(1)").ok();
    thread::scope(|scope| {
        scope.spawn(|| victim.query("SELECT pg_advisory_lock(1)").fails("57014"));
        await_activity(&server, "wait_event = 'advisory'", 1);
        assert_eq!(value(&mut admin, &format!("SELECT pg_cancel_backend({pid})")), "t");
    });
    victim.query("BEGIN; DELETE FROM t").ok();
    await_activity(&server, "state = 'idle in transaction' AND xact_start IS NOT NULL", 1);
    assert_eq!(value(&mut admin, &format!("SELECT pg_terminate_backend({pid}, 100000)")), "t");
    await_activity(&server, &format!("pid = {pid}"), 0);
    assert_eq!(value(&mut admin, "SELECT count(*) FROM t"), "3");
}

#[test]
fn idle_sessions_are_ended() {
    let server = Server::with("");
    for sql in ["SET idle_session_timeout = 10", "SET idle_in_transaction_session_timeout = 10; BEGIN"] {
        let mut idle = server.wire();
        let pid = value(&mut idle, "SELECT pg_backend_pid()");
        idle.query(sql).ok();
        await_activity(&server, &format!("pid = {pid}"), 0);
    }
}

#[test]
fn a_plan_comes_in_the_formats_that_tools_parse() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.query("PREPARE clear (int) AS DELETE FROM t WHERE n = $1").ok();
    let plan = value(&mut wire, "EXPLAIN (FORMAT JSON, COSTS, BUFFERS off) EXECUTE clear (1)");
    let fields =
        "SELECT $1::json -> 0 -> 'Plan' ->> 'Node Type', json_array_length($1::json -> 0 -> 'Plan' -> 'Plans')";
    assert_eq!(wire.statement(fields, &[&plan]).sync().rows, [["ModifyTable", "1"]]);
    assert!(value(&mut wire, "EXPLAIN (FORMAT XML) DELETE FROM t").contains("<Node-Type>ModifyTable</Node-Type>"));
    assert!(value(&mut wire, "EXPLAIN (FORMAT YAML) SELECT n FROM t").starts_with("- Plan:"));
    assert_eq!(value(&mut wire, "SELECT count(*) FROM t"), "3");
}
