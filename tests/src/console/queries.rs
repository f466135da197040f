//! Results, kept sessions, and the ways in which a query ends early.

use std::net::TcpStream;

use reqwest::Method;
use serde_json::json;

use super::{Answer, Console, answered, refused};
use crate::operations::{rest_of, socket};

const SLEEPERS: &str = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'SELECT pg_sleep%'";

#[tokio::test]
async fn values_come_in_postgresqls_text_forms() {
    let console = Console::serve(&[]);
    let sql = "SELECT 1 AS n, 2.5::numeric(10,2) AS price, true AS yes, DATE '2024-02-29' AS born, ARRAY[1, 2] AS list,
               '2024-01-02 03:04:05.678'::timestamp AS seen, $1::text AS given, $2::int + 1 AS missing";
    let text = "a \"b\"\n\\ <é>";
    let answer = console.admin().await.ask(json!({ "sql": sql, "parameters": [text, null] })).await;
    let columns = json!([
        { "name": "n", "type": "integer" },
        { "name": "price", "type": "numeric(10,2)" },
        { "name": "yes", "type": "boolean" },
        { "name": "born", "type": "date" },
        { "name": "list", "type": "integer[]" },
        { "name": "seen", "type": "timestamp without time zone" },
        { "name": "given", "type": "text" },
        { "name": "missing", "type": "integer" },
    ]);
    assert_eq!(answer.ok().all("columns"), [columns]);
    let row = json!(["1", "2.50", "t", "2024-02-29", "{1,2}", "2024-01-02 03:04:05.678", text, null]);
    assert_eq!(answer.all("rows"), [json!([row])]);
    assert_eq!(answer.all("done"), [json!({ "tag": "SELECT 1", "truncated": false })]);
}

#[tokio::test]
async fn statements_commit_one_by_one_until_an_error() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let before = "DROP TABLE IF EXISTS t; CREATE TABLE t (s text);\nINSERT INTO t VALUES ('😀'); SELECT ";
    let answer = page.run(&format!("{before}nothing_here FROM t; INSERT INTO t VALUES ('late')")).await;
    let kinds: Vec<&str> =
        answer.0.iter().map(|event| event.as_object().unwrap().keys().next().unwrap().as_str()).collect();
    assert_eq!(kinds, ["notice", "done", "done", "done", "error", "end"]);
    assert_eq!(answer.fails("42703").all("error")[0]["position"], before.chars().count() + 1);
    assert_eq!(page.run("SELECT s FROM t").await.rows(), ["😀"]);
    page.run("COPY t FROM STDIN").await.fails("0A000");
    assert!(page.run(" -- nothing").await.ok().all("done").is_empty());
}

#[tokio::test]
async fn a_long_result_comes_whole_or_is_cut_where_asked() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let sql = "SELECT n FROM generate_series(1, 20000) AS t (n) ORDER BY n";
    for (limit, count, is_cut) in
        [(0, 0, true), (19_999, 19_999, true), (20_000, 20_000, false), (30_000, 20_000, false)]
    {
        let answer = page.ask(json!({ "sql": sql, "max_rows": limit })).await;
        assert_eq!(answer.rows(), (1..=count).map(|n: u32| n.to_string()).collect::<Vec<String>>());
        assert_eq!(answer.all("done"), [json!({ "tag": format!("SELECT {count}"), "truncated": is_cut })]);
    }
}

#[tokio::test]
async fn a_named_session_keeps_its_state_for_its_own_login() {
    let console = Console::serve(&[]);
    let (page, other) = (console.admin().await, console.admin().await);
    for (make, read, expected) in [
        ("SET timezone = 'Asia/Tokyo'", "SHOW timezone", "Asia/Tokyo"),
        ("CREATE TEMP TABLE scratch AS SELECT 5 AS n", "SELECT n FROM scratch", "5"),
        ("PREPARE six AS SELECT 6", "EXECUTE six", "6"),
        ("SELECT pg_advisory_lock(1)", "SELECT pg_advisory_unlock(1)", "t"),
    ] {
        page.run_in(make, make).await.ok();
        assert_eq!(page.run_in(make, read).await.rows(), [expected]);
    }
    assert_eq!(page.run_in("tab", "BEGIN; CREATE TABLE t (n int)").await.status(), "transaction");
    other.run_in("tab", "SELECT * FROM t").await.fails("42P01");
    assert_eq!(page.run_in("tab", "SELECT 1 / 0").await.fails("22012").status(), "failed");
    page.run_in("tab", "SELECT 1").await.fails("25P02");
    assert_eq!(page.run_in("tab", "ROLLBACK").await.status(), "idle");
}

#[tokio::test]
async fn the_request_after_a_lost_transaction_runs_nothing() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    page.run("CREATE TABLE t (n int)").await.ok();
    page.run_in("tab", "SET idle_in_transaction_session_timeout = 1; BEGIN; INSERT INTO t VALUES (1)").await.ok();
    page.wait_for("SELECT count(*) FROM pg_stat_activity", "1").await;
    assert_eq!(page.run_in("tab", "INSERT INTO t VALUES (2); COMMIT").await.fails("25P03").status(), "idle");

    let process = page.run_in("tab", "BEGIN; SELECT pg_backend_pid()").await.rows().remove(0);
    assert_eq!(page.run(&format!("SELECT pg_terminate_backend({process})")).await.rows(), ["t"]);
    page.run_in("tab", "INSERT INTO t VALUES (3); COMMIT").await.fails("57P01");
    assert_eq!(page.run_in("tab", "SELECT count(*) FROM t").await.rows(), ["0"]);
}

#[tokio::test]
async fn a_cancel_ends_the_request_and_what_was_to_follow() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let running = page.start(json!({ "sql": "SELECT pg_sleep(600); CREATE TABLE t (n int)", "session": "tab" })).await;
    refused(page.post("/api/query", json!({ "sql": "SELECT 1", "session": "tab" })), 409, "55006").await;
    answered(page.post("/api/cancel", json!({ "session": "tab" })), 204).await;
    Answer::read(running).await.fails("57014");
    page.run_in("tab", "SELECT * FROM t").await.fails("42P01");
    page.run("SET statement_timeout = 10; SELECT pg_sleep(600)").await.fails("57014");
}

#[tokio::test]
async fn a_request_that_is_dropped_is_cancelled() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let running = page.start(json!({ "sql": "SELECT pg_sleep(600)" })).await;
    page.wait_for(SLEEPERS, "1").await;
    drop(running);
    page.wait_for(SLEEPERS, "0").await;
}

#[tokio::test]
async fn a_client_that_stops_reading_can_be_terminated() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let mut endless = page.start(json!({ "sql": "SELECT 'endless', * FROM generate_series(1, 1000000000000)" })).await;
    assert!(endless.chunk().await.unwrap().is_some());
    let reader = "FROM pg_stat_activity WHERE query LIKE 'SELECT ''endless%'";
    assert_eq!(page.run(&format!("SELECT pg_terminate_backend(pid) {reader}")).await.rows(), ["t"]);
    page.wait_for(&format!("SELECT count(*) {reader}"), "0").await;
}

#[tokio::test]
async fn a_client_that_never_reads_again_loses_its_session() {
    let console = Console::serve(&["--max-statement-time", "5s"]);
    let page = console.admin().await;
    let sql = "SELECT 'endless', repeat('x', 1000) FROM generate_series(1, 1000000000000)";
    let _unread = page.start(json!({ "sql": sql })).await;
    let readers = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'SELECT ''endless%'";
    page.wait_for(readers, "0").await;
}

#[tokio::test]
async fn idle_strangers_do_not_push_a_running_query_out() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let running = page.start(json!({ "sql": "SELECT pg_sleep(600)", "session": "tab" })).await;
    let mut idle: Vec<TcpStream> = (0..100).map(|_| socket(console.port())).collect();
    assert_eq!(rest_of(&mut idle[0]), "");
    answered(page.post("/api/cancel", json!({ "session": "tab" })), 204).await;
    Answer::read(running).await.fails("57014");
}

#[tokio::test]
async fn requests_that_are_too_long_or_malformed_are_refused() {
    let console = Console::serve(&["--max-message-size", "2kB", "--max-sql-length", "1kB"]);
    let page = console.admin().await;
    page.run(&format!("SELECT '{}'", "x".repeat(1500))).await.fails("54000");
    refused(page.post("/api/query", json!({ "sql": " ".repeat(3000) })), 413, "54000").await;
    refused(page.post("/api/query", json!({ "sql": "SELECT '\0'" })), 400, "22021").await;
    refused(page.post("/api/query", json!({ "sql": "SELECT 1", "readonly": true })), 400, "08P01").await;
    refused(page.request(Method::POST, "/api/query").body("SELECT 1"), 400, "08P01").await;
}

#[tokio::test]
async fn the_server_stops_in_spite_of_open_sessions() {
    let mut console = Console::serve(&[]);
    let page = console.admin().await;
    page.run_in("tab", "BEGIN; CREATE TABLE t (n int)").await.ok();
    let _running = page.start(json!({ "sql": "SELECT pg_sleep(600)" })).await;
    assert!(console.server.terminate().success());
    console.server.lake.run(&["-c", "SELECT * FROM t"]).fails("42P01");
}
