//! Another engine commits between an intent and its parts.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use super::link::Point;
use super::{Process, TOTALS, TRANSFER, TWO_TABLES, folder, lake_with, run, until, versions};
use crate::delta_log::{self, in_commit_timestamp};
use crate::support::{Lake, files_under};

enum Foreign {
    /// Adds a copy of the table's first data file.
    Append,
    /// Replaces that file with a copy, as a compaction does.
    Rewrite,
}

fn action(entry: &Path, kind: &str) -> Value {
    let text = fs::read_to_string(entry).unwrap();
    text.lines().find_map(|line| serde_json::from_str::<Value>(line).unwrap().get(kind).cloned()).unwrap()
}

fn commit(lake: &Lake, table: &str, foreign: Foreign) {
    let (root, entries) = (folder(lake, table), versions(lake, table));
    let mut add = action(&entries[0], "add");
    let original = add["path"].as_str().unwrap().to_owned();
    fs::copy(root.join(&original), root.join("foreign.parquet")).unwrap();
    add["path"] = json!("foreign.parquet");
    let mut actions = vec![json!({ "add": add })];
    if matches!(foreign, Foreign::Rewrite) {
        actions.push(json!({ "remove": { "path": original, "dataChange": true } }));
    }
    delta_log::commit(&root, entries.len(), &actions);
}

#[test]
fn a_part_follows_a_foreign_append() {
    run(async || {
        let (lake, process) = lake_with(TWO_TABLES).await;
        let transfer = process.run_until(Point::part("b"), TRANSFER).await;
        commit(&lake, "b", Foreign::Append);
        transfer.resume().await.ok();
        assert_eq!(process.run(TOTALS).await.ok(), "9|21");
        assert_eq!(versions(&lake, "b").len(), 3);
    });
}

#[test]
fn a_part_that_follows_a_foreign_append_takes_later_row_ids_and_a_later_timestamp() {
    run(async || {
        let properties = "'delta.enableRowTracking' = true, 'delta.enableInCommitTimestamps' = true";
        let (lake, process) =
            lake_with(&format!("CREATE TABLE t TBLPROPERTIES ({properties}) AS SELECT 10 AS n")).await;
        let insert = process.run_until(Point::part("t"), "INSERT INTO t VALUES (30), (31)").await;

        let (root, in_2100) = (folder(&lake, "t"), 4_102_444_800_000_i64);
        let mut add = action(&versions(&lake, "t")[0], "add");
        fs::copy(root.join(add["path"].as_str().unwrap()), root.join("foreign.parquet")).unwrap();
        add["path"] = json!("foreign.parquet");
        add["baseRowId"] = json!(1);
        add["defaultRowCommitVersion"] = json!(1);
        let mark = |last: i64| json!({ "rowIdHighWaterMark": last }).to_string();
        let domain = json!({ "domain": "delta.rowTracking", "configuration": mark(1), "removed": false });
        let info = json!({ "inCommitTimestamp": in_2100 });
        let append = [json!({ "commitInfo": info }), json!({ "domainMetadata": domain }), json!({ "add": add })];
        delta_log::commit(&root, 1, &append);
        insert.resume().await.ok();

        assert_eq!(lake.peer(&["row_ids", "Tables/public/t", "n"]), ["10|0|0", "10|1|1", "30|2|2", "31|3|2"]);
        assert_eq!(action(&versions(&lake, "t")[2], "domainMetadata")["configuration"], mark(3));
        assert!(in_commit_timestamp(&root, 2) > in_2100);
    });
}

#[test]
fn a_conversion_that_is_undone_loses_its_log_and_keeps_the_files() {
    run(async || {
        let (lake, process) = lake_with(TWO_TABLES).await;
        let rows = fs::read(&lake.data_files()[0]).unwrap();
        lake.write("Files/raw/rows.parquet", &rows);
        let sql = "BEGIN; CONVERT TO DELTA parquet.`Files/raw`; UPDATE b SET n = 0; COMMIT";
        let held = process.run_until(Point::part("b"), sql).await;
        let raw = lake.path().join("Files/raw");
        until("the conversion has landed", async || delta_log::entry(&raw, 0).exists()).await;
        commit(&lake, "b", Foreign::Rewrite);
        held.resume().await.fails("40001");

        until("its log is deleted", async || files_under(&raw.join("_delta_log")).is_empty()).await;
        assert_eq!(fs::read(raw.join("rows.parquet")).unwrap(), rows);
        process.run("SELECT n FROM delta.`Files/raw`").await.fails("42P01");
    });
}

#[test]
fn a_foreign_rewrite_undoes_the_parts_that_landed() {
    run(async || {
        let (lake, process) = lake_with(TWO_TABLES).await;
        let sql = "BEGIN; UPDATE a SET n = 0; UPDATE b SET n = 0; CREATE TABLE c AS SELECT 1 AS n; COMMIT";
        let held = process.run_until(Point::part("b"), sql).await;
        commit(&lake, "b", Foreign::Rewrite);
        held.resume().await.fails("40001");

        let other = Process::open(&lake).await;
        assert_eq!(other.run(TOTALS).await.ok(), "10|10");
        other.run("SELECT n FROM c").await.fails("42P01");
        assert!(versions(&lake, "c").is_empty());
        let infos: Vec<_> = versions(&lake, "a").iter().map(|entry| action(entry, "commitInfo")).collect();
        assert_eq!(infos.len(), 3);
        assert_eq!(infos[2]["operation"], "ROLLBACK");
        assert_eq!(infos[2]["lakewireCommit"].as_str().unwrap(), infos[1]["lakewireCommit"].as_str().unwrap());
        other.run(TRANSFER).await.ok();
        assert_eq!(process.run(TOTALS).await.ok(), "9|11");
    });
}

#[test]
fn a_commit_that_is_hemmed_in_on_both_sides_is_stuck_until_it_is_released() {
    run(async || {
        let (lake, author) = lake_with(TWO_TABLES).await;
        let mut landed = author.link.pause_after(Point::part("a"));
        let transfer = author.run_until(Point::part("b"), TRANSFER).await;
        landed.reached().await;
        commit(&lake, "a", Foreign::Append);
        commit(&lake, "b", Foreign::Rewrite);
        landed.resume();
        transfer.resume().await.fails("08007");

        let other = Process::open(&lake).await;
        let id = other.run("SELECT id FROM lakewire.commits").await.ok();
        for process in [&author, &other] {
            let is_stuck = async || process.run("SELECT state FROM lakewire.commits").await.ok() == "stuck";
            until("the commit is known to be stuck", is_stuck).await;
            let refusal = process.run("INSERT INTO b VALUES (1)").await.fails("55000");
            assert!(refusal.hint().unwrap().contains(&id), "{refusal:?}");
            let reading = process.run(TOTALS).await;
            let warns = reading
                .notices
                .iter()
                .any(|notice| notice.code().as_str() == "01000" && notice.message().contains(&id));
            assert!(warns, "{:?}", reading.notices);
            assert_eq!(reading.ok(), "10|10");
        }
        other.run("CREATE TABLE c AS SELECT 1 AS n").await.ok();

        let release = format!("CALL lakewire.release_commit('{id}')");
        assert_eq!(other.run(&release).await.ok(), "Tables/public/a|t,Tables/public/b|f");
        other.run(&release).await.fails("42704");
        assert_eq!(author.run("SELECT id FROM lakewire.commits").await.ok(), "");
        author.run("INSERT INTO b VALUES (1)").await.ok();
        let reading = author.run(TOTALS).await;
        assert!(reading.notices.is_empty(), "{:?}", reading.notices);
        assert_eq!(reading.ok(), "19|11");
    });
}

#[test]
fn release_finishes_a_commit_that_is_not_stuck() {
    run(async || {
        let (_lake, process) = lake_with(TWO_TABLES).await;
        let transfer = process.run_until(Point::part("b"), TRANSFER).await;
        let id = process.run("SELECT id FROM lakewire.commits").await.ok();
        process.run(&format!("CALL lakewire.release_commit('{id}')")).await.fails("42704");
        transfer.resume().await.ok();
        assert_eq!(process.run(TOTALS).await.ok(), "9|11");
    });
}
