//! Another engine commits between an intent and its parts.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use super::link::Point;
use super::{Process, TOTALS, TRANSFER, TWO_TABLES, folder, lake_with, run, until, versions};
use crate::support::Lake;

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
    let mut text = format!("{}\n", json!({ "add": add }));
    if matches!(foreign, Foreign::Rewrite) {
        text.push_str(&format!("{}\n", json!({ "remove": { "path": original, "dataChange": true } })));
    }
    // A reader must never meet half an entry, and the version must be free.
    let draft = lake.beside("entry.json");
    fs::write(&draft, text).unwrap();
    fs::hard_link(&draft, root.join(format!("_delta_log/{:020}.json", entries.len()))).unwrap();
    fs::remove_file(draft).unwrap();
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
