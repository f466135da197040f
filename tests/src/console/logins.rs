//! Passwords, roles, tokens and the limits on connections.

use reqwest::Method;
use serde_json::json;

use super::{Console, PASSWORD, Page, answered, refused};

#[tokio::test]
async fn a_login_takes_what_it_takes_on_the_wire() {
    let console = Console::with_password();
    assert_eq!(answered(console.request(Method::GET, "/api/server"), 200).await["needs_password"], true);
    let login = answered(console.login("admin", PASSWORD), 200).await;
    assert_eq!(json!([login["user"], login["database"], login["read_only"]]), json!(["admin", "lake", false]));
    let roles = "CREATE USER ana PASSWORD 'hers'; CREATE ROLE closed PASSWORD 'x';
                 CREATE USER late PASSWORD 'x' VALID UNTIL '2001-01-01'";
    console.admin().await.run(roles).await.ok();
    assert_eq!(console.page("ana", "hers").await.run("SELECT current_user").await.rows(), ["ana"]);
    for (user, password, code) in [
        ("admin", "", "28P01"),
        ("ana", PASSWORD, "28P01"),
        ("nobody", "x", "28P01"),
        ("late", "x", "28P01"),
        ("closed", "x", "28000"),
        ("", "x", "28000"),
    ] {
        refused(console.login(user, password), 401, code).await;
    }
    refused(console.login("admin", &"x".repeat(10_000)), 413, "54000").await;
}

#[tokio::test]
async fn failures_on_the_wire_and_in_the_console_count_together() {
    let console = Console::with_password();
    let mut wire = tokio_postgres::Config::new();
    wire.host("127.0.0.1").port(console.server.port).user("admin").password("wrong");
    for _ in 0..4 {
        assert!(wire.connect(tokio_postgres::NoTls).await.is_err());
    }
    assert!(!console.log().contains("keep failing"));
    refused(console.login("admin", "wrong"), 401, "28P01").await;
    assert!(console.log().contains("keep failing, so the next waits 250 ms"), "{}", console.log());
}

#[tokio::test]
async fn every_route_needs_a_token_that_is_in_force() {
    let console = Console::serve(&[]);
    let (page, other) = (console.admin().await, console.admin().await);
    page.run_in("tab", "BEGIN; CREATE TABLE t (n int)").await.ok();
    answered(page.request(Method::POST, "/api/logout"), 204).await;
    let forged = Page { url: console.url.clone(), token: "0".repeat(page.token.len()) };
    for path in ["/api/query", "/api/cancel", "/api/stamps", "/api/logout", "/api/files?path=Files/a"] {
        let method = if path.contains("files") { Method::PUT } else { Method::POST };
        refused(console.request(method.clone(), path), 401, "28000").await;
        refused(page.request(method.clone(), path), 401, "28000").await;
        refused(forged.request(method, path), 401, "28000").await;
    }
    other.wait_for("SELECT count(*) FROM pg_stat_activity", "1").await;
    other.run("SELECT * FROM t").await.fails("42P01");
}

#[tokio::test]
async fn changes_to_a_role_reach_its_login() {
    let console = Console::with_password();
    let admin = console.admin().await;
    admin.run("CREATE TABLE t AS SELECT 7 AS n; CREATE USER ana PASSWORD 'old'; GRANT SELECT ON t TO ana").await.ok();
    let (ana, query) = (console.page("ana", "old").await, json!({ "sql": "SELECT 1" }));
    assert_eq!(ana.run_in("tab", "SET timezone = 'Asia/Tokyo'; SELECT n FROM t").await.rows(), ["7"]);
    admin.run("REVOKE SELECT ON t FROM ana").await.ok();
    ana.run_in("tab", "SELECT n FROM t").await.fails("42501");
    admin.run("ALTER ROLE ana NOLOGIN").await.ok();
    refused(ana.post("/api/query", query.clone()), 401, "28000").await;
    admin.run("DROP ROLE ana; CREATE USER ana PASSWORD 'another person'").await.ok();
    refused(ana.post("/api/query", query), 401, "28000").await;
}

#[tokio::test]
async fn without_a_password_a_dropped_role_does_not_become_the_administrator() {
    let console = Console::serve(&[]);
    assert_eq!(answered(console.request(Method::GET, "/api/server"), 200).await["needs_password"], false);
    let guest = console.page("anyone", "").await;
    guest.run("CREATE USER ana").await.ok();
    let ana = console.page("ana", "").await;
    ana.run("CREATE USER bo").await.fails("42501");
    guest.run("DROP ROLE ana").await.ok();
    refused(ana.post("/api/query", json!({ "sql": "CREATE USER bo" })), 401, "28000").await;
}

#[tokio::test]
async fn only_a_session_with_state_holds_a_connection() {
    let console = Console::serve(&[]);
    console.admin().await.run("CREATE USER ana CONNECTION LIMIT 1").await.ok();
    let ana = console.page("ana", "").await;
    ana.run_in("first", "SELECT 1").await.ok();
    ana.run_in("second", "BEGIN").await.ok();
    refused(ana.post("/api/query", json!({ "sql": "SELECT 1" })), 503, "53300").await;
    refused(console.login("ana", ""), 503, "53300").await;
    ana.run_in("second", "COMMIT").await.ok();
    ana.run("SELECT 1").await.ok();
}

#[tokio::test]
async fn a_login_keeps_a_bounded_number_of_sessions() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    for number in 0..64 {
        page.run_in(&number.to_string(), "BEGIN").await.ok();
    }
    refused(page.post("/api/query", json!({ "sql": "BEGIN", "session": "one more" })), 429, "53300").await;
    page.run_in("0", "ROLLBACK").await.ok();
    page.run_in("one more", "BEGIN").await.ok();
}
