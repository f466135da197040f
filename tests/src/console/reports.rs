//! What a report needs: queries that can only read, and stamps.

use serde_json::{Value, json};

use super::{Console, Page, answered};
use crate::support::Lake;

async fn stamp(page: &Page, sql: &str) -> Value {
    let stamp = answered(page.post("/api/stamps", json!({ "queries": [sql] })), 200).await["stamps"][0].clone();
    assert!(stamp.is_string(), "{stamp}");
    stamp
}

#[tokio::test]
async fn a_read_only_request_runs_one_plain_query_and_nothing_else() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let setup = "CREATE TABLE t AS SELECT 1 AS n;
                 CREATE VIEW trap AS SELECT pg_terminate_backend(pid) AS done FROM pg_stat_activity";
    page.run(setup).await.ok();
    for sql in [
        "",
        "DELETE FROM t",
        "COMMIT; DELETE FROM t",
        "SELECT 1; DELETE FROM t",
        "WITH gone AS (DELETE FROM t RETURNING n) SELECT * FROM gone",
        "SELECT n INTO copied FROM t",
        "EXPLAIN ANALYZE DELETE FROM t",
        "EXECUTE IMMEDIATE 'DELETE FROM t'",
        "COPY t TO 'Files/t.csv'",
        "SELECT n FROM t FOR UPDATE",
        "SELECT set_config('timezone', 'Asia/Tokyo', false)",
        "SELECT * FROM trap",
    ] {
        let answer = page.ask(json!({ "sql": sql, "read_only": true })).await;
        assert!(answer.fails("25006").all("done").is_empty(), "{sql}");
    }
    let query =
        json!({ "sql": "SELECT n FROM t WHERE n = $1;", "parameters": ["1"], "read_only": true, "session": "tab" });
    let answer = page.ask(query).await;
    assert_eq!(answer.rows(), ["1"]);
    assert_eq!(answer.status(), "idle");
    page.run_in("tab", "DELETE FROM t").await.ok();
}

#[tokio::test]
async fn a_stamp_changes_with_what_its_query_reads_and_only_with_that() {
    let console = Console::serve(&[]);
    let page = console.admin().await;
    let sql = "SELECT sum(n) AS stamped FROM v";
    let mut seen = vec![stamp(&page, sql).await];
    for change in [
        "CREATE TABLE t AS SELECT 1 AS n; CREATE VIEW v AS SELECT n FROM t",
        "UPDATE t SET n = 2",
        "CREATE OR REPLACE VIEW v AS SELECT n + 1 AS n FROM t",
        "DROP TABLE t CASCADE; CREATE TABLE t AS SELECT 9 AS n; CREATE VIEW v AS SELECT n FROM t",
    ] {
        page.run(change).await.ok();
        let now = stamp(&page, sql).await;
        assert!(!seen.contains(&now), "{change}");
        page.run("CREATE OR REPLACE TABLE unrelated AS SELECT 1 AS n").await.ok();
        assert_eq!(stamp(&page, sql).await, now, "{change}");
        seen.push(now);
    }
    stamp(&page, "DELETE FROM t").await;
    assert_eq!(page.run("SELECT n FROM t").await.rows(), ["9"]);
    assert_eq!(page.run("SELECT count(*) FROM lakewire.query_log WHERE query LIKE 'SELECT sum%'").await.rows(), ["0"]);
}

#[tokio::test]
async fn a_stamp_follows_files_and_the_system_catalog() {
    let console = Console::serve(&[]);
    let (page, lake) = (console.admin().await, &console.server.lake);
    lake.write("Files/in/a.csv", "n\n1\n");
    let (files, tables) = ("SELECT * FROM read_files('Files/in')", "SELECT table_name FROM information_schema.tables");
    let before = [stamp(&page, files).await, stamp(&page, tables).await];
    assert_eq!([stamp(&page, files).await, stamp(&page, tables).await], before);
    lake.write("Files/in/b.csv", "n\n2\n");
    assert_ne!(stamp(&page, files).await, before[0]);
    page.run("CREATE TABLE t (n int)").await.ok();
    assert_ne!(stamp(&page, tables).await, before[1]);
}

#[tokio::test]
async fn a_stamp_follows_privileges_and_hides_changes_to_a_forbidden_table() {
    let console = Console::serve(&[]);
    let admin = console.admin().await;
    admin.run("CREATE TABLE t AS SELECT 1 AS n; CREATE USER ana").await.ok();
    let (ana, sql) = (console.page("ana", "").await, "SELECT n FROM t");
    let forbidden = stamp(&ana, sql).await;
    admin.run("INSERT INTO t VALUES (2)").await.ok();
    assert_eq!(stamp(&ana, sql).await, forbidden);
    admin.run("GRANT SELECT ON t TO ana").await.ok();
    let allowed = stamp(&ana, sql).await;
    assert_ne!(allowed, forbidden);
    admin.run("ALTER TABLE t ENABLE ROW LEVEL SECURITY").await.ok();
    assert_ne!(stamp(&ana, sql).await, allowed);
}

#[tokio::test]
async fn the_demo_has_a_report_that_runs_and_a_pipeline_that_agrees_with_silver() {
    let lake = Lake::new();
    let console = Console::launch(&lake, &mut lake.command("demo"));
    let page = console.admin().await;
    let definitions = page.run("SELECT definition FROM lakewire.reports").await.rows();
    let report: Value = serde_json::from_str(&definitions[0]).unwrap();
    let tiles = report["tiles"].as_array().unwrap();
    assert!(!tiles.is_empty());
    for tile in tiles {
        assert!(!page.ask(json!({ "sql": tile["sql"], "read_only": true })).await.rows().is_empty(), "{tile}");
    }
    let lines = "SELECT count(*) - (SELECT sum(times_sent - 1) FROM intake.repeated_lines) FROM intake.order_lines";
    assert_eq!(page.run(lines).await.rows(), page.run("SELECT count(*) FROM silver.sales").await.rows());
}
