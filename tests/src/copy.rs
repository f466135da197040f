//! `COPY`. The data and errors that are expected are those of PostgreSQL 15.

use std::fs::File;
use std::io::Cursor;
use std::pin::{Pin, pin};
use std::process::Command;
use std::time::Duration;

use futures::{SinkExt, TryStreamExt};
use tokio_postgres::binary_copy::BinaryCopyInWriter;
use tokio_postgres::types::Type;
use tokio_postgres::{CopyInSink, Error, NoTls};

use crate::support::{Client, Lake, Server, finish};

const PAIRS: &str = "CREATE TABLE t (n int, s text)";
const SHOWN: &str = "SELECT n, '<' || s || '>' FROM t ORDER BY n";

/// The options, the data, and the rows that it holds.
const GOOD_DATA: &[(&str, &[u8], &[&str])] = &[
    ("", b"", &[]),
    ("", b"1\ta\n2\t\\N\n3\t\n4\t\\\\N", &["1|<a>", "2|NULL", "3|<>", "4|<\\N>"]),
    ("", b"1\t\\101\\x42\\q\\xz\\303\\251\\t\\\t\\\n\n", &["1|<ABqxzé\t\t\n>"]),
    ("", b"1\ta\r\n2\tb\r\n\\.\r\nignored", &["1|<a>", "2|<b>"]),
    ("", b"1\ta\r2\tb\r", &["1|<a>", "2|<b>"]),
    ("", b"1\ta\\.\n2\tb\n", &["1|<a>"]),
    ("USING DELIMITERS ';' WITH NULL AS ''", b"1;\n2;a\\;b\n", &["1|NULL", "2|<a;b>"]),
    ("(HEADER MATCH, FREEZE off)", b"n\ts\n1\ta\n", &["1|<a>"]),
    ("(ENCODING 'Latin-1')", b"1\t\xe9\x80\n", &["1|<é\u{80}>"]),
    ("ENCODING 'win1252'", b"1\t\xe9\x80\n", &["1|<é€>"]),
    ("CSV HEADER", b"x\n1,\n2,\"\"\n3,\"a,\"\"b\r\n\"c\n", &["1|NULL", "2|<>", "3|<a,\"b\r\nc>"]),
    ("CSV", b"1,\\.\n\\.\n2,b\n", &["1|<\\.>"]),
    ("CSV QUOTE '''' ESCAPE '\\'", b"1,'a\\'\\\\\\b\n\\\\'\n", &["1|<a'\\\\b\n\\>"]),
    ("CSV FORCE NOT NULL s", b"1,\n", &["1|<>"]),
    ("(FORMAT csv, NULL 'x', FORCE_NULL (n, s))", b"\"x\",\"x\"\n", &["NULL|NULL"]),
    ("WHERE n > 1", b"1\ta\n2\tb\n", &["2|<b>"]),
    ("WHERE false", b"1\ta\n", &[]),
    (
        "(FORMAT \"binary\")",
        b"PGCOPY\n\xff\r\n\0\0\0\0\x01\0\0\0\x01x\0\x02\0\0\0\x04\0\0\0\x07\xff\xff\xff\xff\xff\xff",
        &["7|NULL"],
    ),
];

/// The options, the data, the SQLSTATE and the context.
const BAD_DATA: &[(&str, &[u8], &str, &str)] = &[
    ("", b"1\ta\nfive\tb\n3\n", "22P02", "COPY t, line 2, column n: \"five\""),
    ("", b"1\ta\n2\n", "22P04", "COPY t, line 2: \"2\""),
    ("", b"1\ta\tb\n", "22P04", "COPY t, line 1: \"1\ta\tb\""),
    ("", b"1\ta\n2\tb\r\n", "22P04", "COPY t, line 2"),
    ("", b"1\ta\r\n2\tb\n", "22P04", "COPY t, line 2"),
    ("", b"1\ta\\.b\n", "22P04", "COPY t, line 1"),
    ("", b"1\ta\n2\t\xff\n", "22021", "COPY t, line 2"),
    ("", b"1\t\\0\n", "22021", "COPY t, line 1: \"1\t\\0\""),
    ("(ENCODING 'WIN1252')", b"1\t\x81\n", "22P05", "COPY t, line 1"),
    ("(HEADER MATCH)", b"s\tn\n", "22P04", "COPY t, line 1: \"s\tn\""),
    ("CSV", b"1,a\n2,\"b\nc\"\nx,d\n", "22P02", "COPY t, line 4, column n: \"x\""),
    ("CSV", b"1,\"a", "22P04", "COPY t, line 1: \"1,\"a\""),
    ("WHERE false", b"x\ta\n", "22P02", "COPY t, line 1, column n: \"x\""),
    ("BINARY", b"1\ta\n", "22P04", ""),
    ("BINARY", b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\0\x03", "22P04", "COPY t, line 1"),
    ("BINARY", b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\xff\xffx", "22P04", "COPY t, line 1"),
    ("BINARY", b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\0\x02\0\0\0\x04\0", "22P04", "COPY t, line 1, column n"),
    ("BINARY", b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\0\x02\0\0\0\x0512345\0\0\0\0", "22P03", "COPY t, line 1, column n"),
];

/// A statement, and each message that it sends.
const SENT: &[(&str, &[&[u8]])] = &[
    ("COPY t TO STDOUT", &[b"1\ta\\\\,\"\\n\\t\n"]),
    ("COPY t (s, n) TO STDOUT (DELIMITER ',', HEADER)", &[b"s,n\n", b"a\\\\\\,\"\\n\\t,1\n"]),
    ("COPY t TO STDOUT CSV", &[b"1,\"a\\,\"\"\n\t\"\n"]),
    ("COPY (TABLE t) TO STDOUT CSV ESCAPE '\\' FORCE QUOTE n", &[b"\"1\",\"a\\\\,\\\"\n\t\"\n"]),
    ("COPY (VALUES (''), (NULL), ('\\.')) TO STDOUT CSV", &[b"\"\"\n", b"\n", b"\"\\.\"\n"]),
    ("COPY (SELECT 1 AS a, NULL AS b) TO STDOUT (FORMAT csv, HEADER, FORCE_QUOTE *)", &[b"a,b\n", b"\"1\",\n"]),
    ("COPY (SELECT 'é') TO STDOUT (ENCODING latin1)", &[b"\xe9\n"]),
    ("COPY BINARY t (n) TO STDOUT", &[b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\0\x01\0\0\0\x04\0\0\0\x01", b"\xff\xff"]),
    ("COPY (SELECT 1 WHERE false) TO STDOUT (FORMAT binary)", &[b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\xff\xff"]),
    ("COPY (DELETE FROM t RETURNING n) TO STDOUT", &[b"1\n"]),
    ("COPY t TO STDOUT", &[]),
];

const REFUSED: &[(&str, &str)] = &[
    ("COPY missing FROM STDIN", "42P01"),
    ("COPY t (x) FROM STDIN", "42703"),
    ("COPY t (n, n) TO STDOUT", "42701"),
    ("COPY v TO STDOUT", "42809"),
    ("COPY t FROM STDIN (FORMAT xml)", "22023"),
    ("COPY t FROM STDIN (FORMAT csv, FORMAT csv)", "42601"),
    ("COPY t FROM STDIN (OIDS)", "42601"),
    ("COPY t FROM STDIN (HEADER maybe)", "42601"),
    ("COPY t FROM STDIN (FORMAT binary, DELIMITER ',')", "42601"),
    ("COPY t FROM STDIN (DELIMITER 'ab')", "0A000"),
    ("COPY t FROM STDIN (DELIMITER 'a')", "22023"),
    ("COPY t FROM STDIN (QUOTE '\"')", "0A000"),
    ("COPY t FROM STDIN (ENCODING 'none')", "22023"),
    ("COPY t FROM STDIN CSV NULL ','", "0A000"),
    ("COPY t FROM STDIN CSV FORCE QUOTE *", "0A000"),
    ("COPY t (n) FROM STDIN CSV FORCE NULL s", "42P10"),
    ("COPY t FROM STDIN WHERE n IN (SELECT 1)", "0A000"),
    ("COPY t FROM STDIN WHERE count(*) > 0", "42803"),
    ("COPY t TO STDOUT WHERE n > 0", "42601"),
    ("COPY t TO STDOUT (HEADER MATCH)", "0A000"),
    ("COPY (SELECT 1) FROM STDIN", "42601"),
    ("COPY (SELECT 1) TO STDOUT CSV FORCE QUOTE x", "42703"),
    ("COPY (DELETE FROM t) TO STDOUT", "0A000"),
    ("COPY (SELECT '€') TO STDOUT (ENCODING latin1)", "22P05"),
];

type Sink = Pin<Box<CopyInSink<Cursor<Vec<u8>>>>>;

async fn begin(client: &Client, sql: &str) -> Sink {
    Box::pin(client.driver.copy_in(sql).await.unwrap_or_else(|error| panic!("{sql}\nfailed: {error:?}")))
}

/// Sends the data in messages of `cut` bytes.
async fn complete(mut sink: Sink, data: &[u8], cut: usize) -> Result<u64, Error> {
    for piece in data.chunks(cut) {
        sink.send(Cursor::new(piece.to_vec())).await?;
    }
    sink.as_mut().finish().await
}

async fn load(client: &Client, sql: &str, data: &[u8]) -> Result<u64, Error> {
    complete(begin(client, sql).await, data, 4099).await
}

async fn sent(client: &Client, sql: &str) -> Result<Vec<Vec<u8>>, Error> {
    client.driver.copy_out(sql).await?.map_ok(|piece| piece.to_vec()).try_collect().await
}

fn code(error: &Error) -> &str {
    error.code().unwrap_or_else(|| panic!("{error:?}")).code()
}

#[tokio::test]
async fn data_is_read_wherever_it_is_cut() {
    let server = Server::with(PAIRS);
    let client = server.connect().await;
    for (options, data, rows) in GOOD_DATA {
        let sink = begin(&client, &format!("COPY t FROM STDIN {options}")).await;
        assert_eq!(complete(sink, data, 1).await.unwrap(), rows.len() as u64, "{}", data.escape_ascii());
        assert_eq!(client.rows(SHOWN).await, *rows, "{}", data.escape_ascii());
        client.ok("TRUNCATE t").await;
    }
}

#[tokio::test]
async fn bad_data_names_its_place_and_stores_nothing() {
    let server = Server::with(PAIRS);
    let client = server.connect().await;
    for (options, data, state, context) in BAD_DATA {
        let error = load(&client, &format!("COPY t FROM STDIN {options}"), data).await.unwrap_err();
        let place = error.as_db_error().and_then(|report| report.where_()).unwrap_or_default();
        assert_eq!((code(&error), place), (*state, *context), "{}", data.escape_ascii());
    }
    assert_eq!(client.value("SELECT count(*) FROM t").await, "0");
}

#[tokio::test]
async fn each_row_is_sent_in_a_message_of_its_own() {
    let server = Server::with(PAIRS);
    let client = server.connect().await;
    client.ok("INSERT INTO t VALUES (1, 'a\\,\"\n\t')").await;
    for (sql, pieces) in SENT {
        assert_eq!(sent(&client, sql).await.unwrap(), *pieces, "{sql}");
    }
}

#[test]
fn statements_are_checked() {
    let server = Server::with("CREATE TABLE t (n int, s text); CREATE VIEW v AS SELECT 1 AS n");
    let mut wire = server.wire();
    for (sql, state) in REFUSED {
        assert_eq!(wire.query(sql).code(), Some(*state), "{sql}");
    }
    for sql in ["COPY t FROM PROGRAM 'true'", "COPY t TO PROGRAM 'true'"] {
        wire.query(sql).fails("0A000");
    }
}

#[tokio::test]
async fn every_format_carries_every_type_across_many_batches() {
    let server = Server::with(
        "CREATE TABLE a AS SELECT n, n % 2 = 0 AS flag, n::float8 / 8 AS ratio,
             ((n - 500) * 1.25)::numeric(12, 2) AS price, date '2000-01-01' + n::int AS born,
             timestamptz '2024-01-01 00:00:00.5+00' AS seen, time '01:02:03' AS hour,
             interval '1 day' AS span, '\\x00ff'::bytea AS raw, CASE WHEN n % 3 > 0 THEN ARRAY[n, NULL] END AS list,
             '{\"a\": 1}'::jsonb AS doc, nullif(repeat('é\"\\\r\n,', (n % 40)::int), '') AS label
         FROM generate_series(1, 20000) g (n);
         CREATE TABLE b AS SELECT * FROM a WHERE false",
    );
    let client = server.connect().await;
    let rows = client.rows("SELECT * FROM a ORDER BY n").await;
    for format in ["text", "csv", "binary"] {
        let data = sent(&client, &format!("COPY a TO STDOUT (FORMAT {format})")).await.unwrap().concat();
        assert_eq!(load(&client, &format!("COPY b FROM STDIN (FORMAT {format})"), &data).await.unwrap(), 20000);
        assert!(client.rows("SELECT * FROM b ORDER BY n").await == rows, "{format}");
        client.ok("TRUNCATE b").await;
    }
}

#[tokio::test]
async fn a_drivers_binary_rows_are_read() {
    let server = Server::with(PAIRS);
    let client = server.connect().await;
    let sink = client.driver.copy_in("COPY t FROM STDIN BINARY").await.unwrap();
    let mut writer = pin!(BinaryCopyInWriter::new(sink, &[Type::INT4, Type::TEXT]));
    writer.as_mut().write(&[&-1_i32, &"é"]).await.unwrap();
    writer.as_mut().write(&[&2_i32, &None::<&str>]).await.unwrap();
    assert_eq!(writer.finish().await.unwrap(), 2);
    assert_eq!(client.rows(SHOWN).await, ["-1|<é>", "2|NULL"]);
}

#[tokio::test]
async fn loaded_rows_follow_the_rules_of_the_table() {
    let server = Server::with(
        "CREATE TABLE t (id bigint GENERATED ALWAYS AS IDENTITY, n int NOT NULL UNIQUE CHECK (n > 0),
                         s text DEFAULT 'x', twice int GENERATED ALWAYS AS (n * 2) STORED)",
    );
    let client = server.connect().await;
    let numbers: String = (1..=30000).map(|n| n.to_string() + "\n").collect();
    load(&client, "COPY t (n) FROM STDIN WHERE s = 'x'", numbers.as_bytes()).await.unwrap();
    assert_eq!(client.value("SELECT count(*) FROM t WHERE id = n AND s = 'x' AND twice = 2 * n").await, "30000");
    for (data, state) in [("\\N\n", "23502"), ("0\n", "23514"), ("1\n", "23505")] {
        assert_eq!(code(&load(&client, "COPY t (n) FROM STDIN", data.as_bytes()).await.unwrap_err()), state);
    }
    client.fails("COPY t (twice) TO STDOUT", "42P10").await;
    client.ok("BEGIN; TRUNCATE t").await;
    load(&client, "COPY t FROM STDIN (FREEZE on)", b"7\t8\ty\n").await.unwrap();
    assert_eq!(sent(&client, "COPY t TO STDOUT").await.unwrap().concat(), b"7\t8\ty\n");
    client.ok("ROLLBACK; CREATE TEMP TABLE mine (n int)").await;
    assert_eq!(client.value("SELECT count(*) FROM t").await, "30000");
    load(&client, "COPY mine FROM STDIN", b"5\n").await.unwrap();
    assert_eq!(client.value("SELECT n FROM mine").await, "5");
}

#[tokio::test]
async fn a_load_that_loses_a_race_is_checked_again() {
    let server = Server::with("CREATE TABLE t (n int PRIMARY KEY)");
    let (slow, fast) = (server.connect().await, server.connect().await);
    let sink = begin(&slow, "COPY t FROM STDIN").await;
    fast.ok("INSERT INTO t VALUES (2)").await;
    assert_eq!(complete(sink, b"1\n3\n", 2).await.unwrap(), 2);
    let sink = begin(&slow, "COPY t FROM STDIN").await;
    fast.ok("INSERT INTO t VALUES (4)").await;
    assert_eq!(code(&complete(sink, b"4\n5\n", 2).await.unwrap_err()), "23505");
    assert_eq!(fast.rows("SELECT n FROM t ORDER BY n").await, ["1", "2", "3", "4"]);
}

#[tokio::test]
async fn a_load_that_is_given_up_stores_nothing() {
    let server = Server::with(PAIRS);
    let client = server.connect().await;
    // The driver sends CopyFail for a sink that is dropped.
    let mut sink = begin(&client, "COPY t FROM STDIN").await;
    sink.send(Cursor::new(b"1\ta\n".to_vec())).await.unwrap();
    drop(sink);
    assert_eq!(client.value("SELECT count(*) FROM t").await, "0");
}

/// Leaves a load open after `data`. Its transaction holds advisory lock 1 until it fails or ends.
async fn begin_locked(client: &Client, data: &[u8]) -> Sink {
    client.ok("BEGIN; SELECT pg_advisory_xact_lock(1)").await;
    let mut sink = begin(client, "COPY t FROM STDIN").await;
    sink.send(Cursor::new(data.to_vec())).await.unwrap();
    sink
}

#[tokio::test]
async fn a_bad_row_fails_the_load_before_the_data_ends() {
    let server = Server::with(PAIRS);
    let (client, other) = (server.connect().await, server.connect().await);
    let sink = begin_locked(&client, b"1\ta\nfive\t\\N\n").await;
    other.ok("SELECT pg_advisory_lock(1)").await;
    assert_eq!(complete(sink, b"", 1).await.unwrap_err().code().unwrap().code(), "22P02");
}

#[tokio::test]
async fn a_load_with_pauses_makes_one_file() {
    let server = Server::with(PAIRS);
    let client = server.connect().await;
    let mut sink = begin(&client, "COPY t FROM STDIN").await;
    for piece in ["1\ta\r", "\n2\t\\", "N\r\n", "3\tc\r\n\\.", "\r\n"] {
        sink.send(Cursor::new(piece.as_bytes().to_vec())).await.unwrap();
        tokio::time::sleep(Duration::from_millis(30)).await;
    }
    assert_eq!(sink.as_mut().finish().await.unwrap(), 3);
    assert_eq!(client.rows(SHOWN).await, ["1|<a>", "2|NULL", "3|<c>"]);
    assert_eq!(server.lake.data_files().len(), 1);
}

#[tokio::test]
async fn a_cancel_request_ends_a_load_that_waits_for_data() {
    let server = Server::with(PAIRS);
    let (client, other) = (server.connect().await, server.connect().await);
    let sink = begin_locked(&client, b"1\ta\n").await;
    client.driver.cancel_token().cancel_query(NoTls).await.unwrap();
    other.ok("SELECT pg_advisory_lock(1)").await;
    assert_eq!(complete(sink, b"", 1).await.unwrap_err().code().unwrap().code(), "57014");
    assert_eq!(client.value("ROLLBACK; SELECT count(*) FROM t").await, "0");
}

#[tokio::test]
async fn a_client_that_vanishes_during_a_load_stores_nothing() {
    let server = Server::with(PAIRS);
    let address = format!("host=127.0.0.1 port={} user=admin dbname=lake", server.port);
    let (driver, connection) = tokio_postgres::connect(&address, NoTls).await.unwrap();
    let (client, connection, other) = (Client { driver }, tokio::spawn(connection), server.connect().await);
    client.ok("SELECT pg_advisory_lock(1)").await;
    let mut sink = begin(&client, "COPY t FROM STDIN").await;
    sink.send(Cursor::new(b"1\ta\n".to_vec())).await.unwrap();
    // The round trip lets the driver write the row.
    assert_eq!(other.value("SELECT pg_try_advisory_lock(1)").await, "f");
    connection.abort();
    other.ok("SELECT pg_advisory_lock(1)").await;
    assert_eq!(other.value("SELECT count(*) FROM t").await, "0");
}

#[test]
fn a_load_that_waits_for_data_times_out() {
    let server = Server::with(PAIRS);
    let mut wire = server.wire();
    wire.query("SET statement_timeout = '500ms'").ok();
    assert_eq!(wire.query("COPY t FROM STDIN").fails("57014").status, 'I');
    wire.query("SELECT 1").ok();
}

#[test]
fn psql_copies_both_ways() {
    let server = Server::with(PAIRS);
    let address = format!("host=127.0.0.1 port={} user=admin dbname=lake", server.port);
    let script = "COPY t FROM STDIN;\n1\ta\n\\.\n\\copy t FROM STDIN CSV\n2,b\n\\.\n\
                  \\copy (TABLE t ORDER BY n) TO STDOUT CSV\n";
    server.lake.write_beside("script.sql", script);
    let script = File::open(server.lake.beside("script.sql")).unwrap();
    assert_eq!(finish(Command::new("psql").args(["-X", &address]).stdin(script)).ok(), "COPY 1\nCOPY 1\n1,a\n2,b\n");
}

#[test]
fn run_loads_files_of_the_lake_and_prints_data() {
    let lake = Lake::new();
    lake.write("Files/in.csv", "n,s\n1,a\n");
    lake.write_beside("outside.csv", "2,b\n");
    let sql = "COPY t FROM 'Files/in.csv' CSV HEADER; COPY t TO STDOUT";
    assert_eq!(lake.run(&["-c", PAIRS, "-c", sql]).ok(), "CREATE TABLE\nCOPY 1\n1\ta\n");
    lake.run(&["-c", "COPY t FROM 'Files/in.csv' CSV"]).fails("COPY t, line 1, column n");
    lake.run(&["-c", "COPY t FROM '../outside.csv' CSV"]).fails("42501");
    lake.run(&["-c", "COPY t FROM 'Files/none.csv'"]).fails("58P01");
    lake.run(&["-c", "COPY t FROM STDIN"]).fails("needs a client");
    lake.run(&["--read-only", "-c", "COPY t FROM 'Files/in.csv' CSV HEADER"]).fails("25006");
}
