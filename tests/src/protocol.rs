//! The order and meaning of messages. In `kinds`, the server's are: `1` parsed, `2` bound, `3` closed, `t` parameters,
//! `T` columns, `n` no columns, `D` row, `s` suspended, `C` complete, `I` empty, `E` error.

use std::process::Command;
use std::time::Duration;

use tokio_postgres::NoTls;

use crate::support::{Server, finish};

const NUMBERS: &str = "CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1), (2), (3)";
/// Far more rows than could be collected or counted.
const ENDLESS: &str =
    "FROM generate_series(1, 20000) a (x), generate_series(1, 20000) b (y), generate_series(1, 20000) c (z)";

#[test]
fn command_tags_name_the_statement_and_count_its_rows() {
    let server = Server::with("");
    let mut wire = server.wire();
    for (sql, tag) in [
        ("CREATE SCHEMA s", "CREATE SCHEMA"),
        ("CREATE TABLE t (n int)", "CREATE TABLE"),
        ("INSERT INTO t VALUES (1), (2), (3)", "INSERT 0 3"),
        ("INSERT INTO t VALUES (4) RETURNING n", "INSERT 0 1"),
        ("SELECT * FROM t WHERE n > 1", "SELECT 3"),
        ("CREATE TABLE u AS SELECT * FROM t", "SELECT 4"),
        ("UPDATE t SET n = n WHERE n < 3", "UPDATE 2"),
        ("DELETE FROM t WHERE n = 1", "DELETE 1"),
        ("MERGE INTO t USING u ON t.n = u.n WHEN MATCHED THEN DELETE", "MERGE 3"),
        ("CREATE VIEW v AS SELECT 1 AS n", "CREATE VIEW"),
        ("CREATE INDEX i ON t (n)", "CREATE INDEX"),
        ("ALTER TABLE t ADD COLUMN m int", "ALTER TABLE"),
        ("TRUNCATE u", "TRUNCATE TABLE"),
        ("DROP TABLE u", "DROP TABLE"),
        ("SET application_name = 'tags'", "SET"),
        ("SHOW application_name", "SHOW"),
        ("BEGIN", "BEGIN"),
        ("SAVEPOINT a", "SAVEPOINT"),
        ("ROLLBACK TO a", "ROLLBACK"),
        ("RELEASE a", "RELEASE"),
        ("COMMIT", "COMMIT"),
    ] {
        assert_eq!(wire.query(sql).ok().tags, [tag], "{sql}");
    }
}

#[test]
fn ready_for_query_follows_the_transaction() {
    let server = Server::with("");
    let mut wire = server.wire();
    assert_eq!(wire.query("BEGIN").status, 'T');
    assert_eq!(wire.query("SELECT 1 / 0").fails("22012").status, 'E');
    assert_eq!(wire.statement("SELECT 1", &[]).sync().fails("25P02").status, 'E');
    let end = wire.query("COMMIT");
    assert_eq!((end.tags[0].as_str(), end.status), ("ROLLBACK", 'I'));
}

#[test]
fn empty_queries_get_their_own_answer() {
    let server = Server::with("");
    let mut wire = server.wire();
    assert_eq!(wire.query(" ; -- nothing").kinds, "I");
    assert_eq!(wire.statement("", &[]).sync().kinds, "12nI");
}

#[test]
fn error_positions_count_characters_in_the_whole_query() {
    let server = Server::with("");
    let reply = server.wire().query("SELECT 'é';\nSELECT missing").fails("42703");
    assert_eq!(reply.error.unwrap().position, "20");
}

#[test]
fn notices_and_changed_settings_are_reported() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    for sql in ["DROP TABLE IF EXISTS gone", "CREATE INDEX i ON t (n)", "CREATE TABLE u (n int REFERENCES t (n))"] {
        assert_eq!(wire.query(sql).ok().notices.len(), 1, "{sql}");
    }
    assert_eq!(wire.query("SET TIME ZONE 'Asia/Tokyo'").settings, [("TimeZone".to_owned(), "Asia/Tokyo".to_owned())]);
}

#[test]
fn statements_in_one_query_are_one_transaction() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    let reply = wire.query("DELETE FROM t WHERE n = 1; CREATE TABLE u (n int); INSERT INTO t VALUES (2); SELECT 1");
    assert_eq!(reply.fails("23505").kinds, "CCE");
    wire.query("SELECT * FROM u").fails("42P01");
    wire.query("INSERT INTO t VALUES (4); COMMIT; INSERT INTO t VALUES (5); SELECT 1 / 0").fails("22012");
    wire.query("INSERT INTO t VALUES (6); SELEKT").fails("42601");
    assert_eq!(wire.query("SELECT n FROM t ORDER BY n").lines(), ["1", "2", "3", "4"]);
}

#[test]
fn a_pipeline_is_one_transaction_and_skips_to_sync_after_an_error() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.parse("add", "INSERT INTO t VALUES ($1)").sync().ok();
    let mut add_all = |values: [&str; 3]| {
        for value in values {
            wire.bind("", "add", &[value]).execute("", 0);
        }
        wire.sync()
    };
    assert_eq!(add_all(["4", "1", "5"]).fails("23505").kinds, "2C2E");
    assert_eq!(add_all(["6", "7", "8"]).kinds, "2C2C2C");
    assert_eq!(server.wire().query("SELECT n FROM t WHERE n > 3 ORDER BY n").lines(), ["6", "7", "8"]);
}

#[test]
fn misused_messages_leave_the_connection_usable() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.parse("one", "SELECT n FROM t WHERE n = $1").sync().ok();
    assert_eq!(wire.statement("SELEKT", &[]).statement("SELECT 1", &[]).sync().fails("42601").kinds, "E");
    wire.parse("", "SELECT 1; SELECT 2").sync().fails("42601");
    wire.parse("one", "SELECT 2").sync().fails("42P05");
    wire.bind("", "other", &[]).sync().fails("26000");
    wire.bind("", "one", &[]).sync().fails("08P01");
    wire.bind("", "one", &["two"]).execute("", 0).sync().fails("22P02");
    wire.execute("unbound", 0).sync().fails("34000");
    assert_eq!(wire.bind("", "one", &["2"]).execute("", 0).sync().lines(), ["2"]);
    assert_eq!(wire.close_statement("one").bind("", "one", &["2"]).sync().fails("26000").kinds, "3E");
}

#[test]
fn describing_gives_names_and_types_and_changes_nothing() {
    let server = Server::with("CREATE TABLE t (Id bigint, Word text)");
    let mut wire = server.wire();
    let sql = r#"SELECT id, word AS Said, 1 AS "One", id FROM t WHERE word = $1 AND id > $2"#;
    let reply = wire.parse("", sql).describe(b'S', "").sync().ok();
    assert_eq!(reply.parameter_types, [25, 20]);
    let columns: Vec<_> = reply.columns.iter().map(|(name, oid)| (name.as_str(), *oid)).collect();
    assert_eq!(columns, [("Id", 20), ("said", 25), ("One", 23), ("Id", 20)]);
    assert_eq!(wire.parse("", "INSERT INTO t VALUES (1, 'a')").describe(b'S', "").sync().kinds, "1tn");
    assert_eq!(wire.query("SELECT count(*) FROM t").lines(), ["0"]);
}

#[test]
fn a_prepared_statement_sees_current_rows() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.parse("total", "SELECT sum(n) FROM t");
    assert_eq!(wire.bind("", "total", &[]).execute("", 0).sync().lines(), ["6"]);
    server.wire().query("INSERT INTO t VALUES (10)").ok();
    assert_eq!(wire.bind("", "total", &[]).execute("", 0).sync().lines(), ["16"]);
}

#[test]
fn a_row_limit_suspends_the_portal_until_its_transaction_ends() {
    let server = Server::with(NUMBERS);
    let mut wire = server.wire();
    wire.query("BEGIN").ok();
    wire.parse("", "SELECT n FROM t ORDER BY n").bind("p", "", &[]).bind("q", "", &[]);
    assert_eq!(wire.execute("p", 2).execute("q", 1).sync().kinds, "122DDsDs");
    wire.query("DELETE FROM t").ok();
    let rest = wire.execute("p", 2).sync();
    assert_eq!(rest.kinds, "DC");
    assert_eq!(rest.lines(), ["3"]);
    wire.query("COMMIT").ok();
    wire.execute("q", 1).sync().fails("34000");
}

#[test]
fn results_stream() {
    let server = Server::with("");
    let sql = format!("SELECT x + y + z {ENDLESS}");
    assert_eq!(server.wire().parse("", &sql).bind("", "", &[]).execute("", 2).sync().kinds, "12DDs");
}

#[tokio::test]
async fn cancel_ends_the_statement_and_keeps_the_connection() {
    let server = Server::with("");
    let client = server.connect().await;
    let sql = format!("SELECT count(*) {ENDLESS} WHERE x + y + z < 0");
    let mut cancelled = Box::pin(client.fails(&sql, "57014"));
    // A request that arrives before the statement starts does nothing, so it is repeated.
    while tokio::time::timeout(Duration::from_millis(500), &mut cancelled).await.is_err() {
        client.driver.cancel_token().cancel_query(NoTls).await.unwrap();
    }
    assert_eq!(client.value("SELECT 1").await, "1");
}

#[tokio::test]
async fn a_join_that_gives_no_rows_lets_go_of_its_threads_when_it_is_stopped() {
    let server = Server::with(NUMBERS);
    let client = server.connect().await;
    let join = "SELECT count(*) FROM generate_series(1, 300000) a, generate_series(1, 300000) b WHERE a % b < 0";
    for _ in 0..std::thread::available_parallelism().unwrap().get().min(8) {
        client.fails(&format!("SET statement_timeout = 700; {join}"), "57014").await;
    }
    assert_eq!(client.value("SELECT sum(n) FROM t").await, "6");
}

#[test]
fn sigterm_rolls_back_open_transactions_and_exits_cleanly() {
    let mut server = Server::with(NUMBERS);
    let committed = server.lake.data_files();
    let (mut busy, _idle) = (server.wire(), server.wire());
    busy.query("BEGIN; INSERT INTO t VALUES (4)").ok();
    assert!(server.terminate().success());
    assert_eq!(server.lake.data_files(), committed);
    assert_eq!(server.lake.rows("SELECT count(*) FROM t"), ["3"]);
}

#[test]
fn psql_connects() {
    let server = Server::with(NUMBERS);
    let address = format!("host=127.0.0.1 port={} user=admin dbname=lake", server.port);
    let output = finish(Command::new("psql").args(["-XAt", "-c", "SELECT sum(n) FROM t", &address])).ok();
    assert_eq!(output, "6\n");
}
