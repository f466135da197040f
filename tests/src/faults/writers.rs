//! Writers that meet in the middle of a commit.

use std::fs;

use super::link::Point;
use super::{Process, TABLE_NAMES, TOTALS, TWO_TABLES, folder, lake_with, run, versions};
use crate::support::files_under;

/// `fast` commits after `slow` has passed its checks and before its intent is logged. Gives what `slow` is told
/// (nothing, or a SQLSTATE) and then the rows of `query`.
async fn overtake(setup: &str, slow: &str, fast: &str, query: &str) -> [String; 2] {
    let (lake, process) = lake_with(setup).await;
    let other = Process::open(&lake).await;
    let held = process.run_until(Point::intent(), slow).await;
    other.run(fast).await.ok();
    [held.resume().await.rows_or_code(), other.run(query).await.ok()]
}

#[test]
fn a_key_that_is_taken_after_the_check_is_not_written_twice() {
    run(async || {
        let setup = "CREATE TABLE t (k int PRIMARY KEY, who text)";
        let (fast, query) = ("INSERT INTO t VALUES (1, 'fast')", "SELECT who FROM t ORDER BY k");
        assert_eq!(
            overtake(setup, "BEGIN; INSERT INTO t VALUES (1, 'slow'); COMMIT", fast, query).await,
            ["40001", "fast"]
        );
        assert_eq!(overtake(setup, "INSERT INTO t VALUES (1, 'slow')", fast, query).await, ["23505", "fast"]);
        assert_eq!(
            overtake(setup, "BEGIN; INSERT INTO t VALUES (2, 'slow'); COMMIT", fast, query).await,
            ["", "fast,slow"]
        );
    });
}

#[test]
fn write_skew_after_the_check_is_refused() {
    run(async || {
        let slow = "BEGIN ISOLATION LEVEL SERIALIZABLE; UPDATE a SET n = 0 WHERE (SELECT n FROM b) > 0; COMMIT";
        let fast = "BEGIN ISOLATION LEVEL SERIALIZABLE; UPDATE b SET n = 0 WHERE (SELECT n FROM a) > 0; COMMIT";
        assert_eq!(overtake(TWO_TABLES, slow, fast, TOTALS).await, ["40001", "10|0"]);
    });
}

#[test]
fn a_write_loses_to_a_change_of_its_table_after_the_check() {
    run(async || {
        let slow = "BEGIN; INSERT INTO a VALUES (10); DELETE FROM b; COMMIT";
        for fast in ["DROP TABLE a", "ALTER TABLE a RENAME TO c", "ALTER TABLE a ADD PRIMARY KEY (n)"] {
            assert_eq!(overtake(TWO_TABLES, slow, fast, "SELECT n FROM b").await, ["40001", "10"], "{fast}");
        }
    });
}

#[test]
fn a_new_key_loses_to_a_duplicate_after_the_check() {
    run(async || {
        let slow = "BEGIN; ALTER TABLE a ADD PRIMARY KEY (n); COMMIT";
        assert_eq!(overtake(TWO_TABLES, slow, "INSERT INTO a VALUES (10)", TOTALS).await, ["40001", "20|10"]);
    });
}

#[test]
fn a_vacuum_spares_a_file_that_is_committed_after_its_check() {
    run(async || {
        let setup = "CREATE TABLE t TBLPROPERTIES ('delta.deletedFileRetentionDuration' = 'interval 0 hours')
            AS SELECT 1 AS n; UPDATE t SET n = 2";
        let (lake, sweeper) = lake_with(setup).await;
        let other = Process::open(&lake).await;
        let mut writer = other.connect();
        writer.run("BEGIN; INSERT INTO t VALUES (4)").await.ok();
        let vacuum = sweeper.run_until(Point::intent(), "VACUUM t").await;
        writer.run("COMMIT").await.ok();
        vacuum.resume().await.ok();
        assert_eq!(lake.data_files().len(), 2);
        assert_eq!(other.run("SELECT n FROM t ORDER BY n").await.ok(), "2,4");
    });
}

#[test]
fn a_write_loses_to_a_drop_whose_purge_is_under_way() {
    run(async || {
        let (_lake, process) = lake_with(TWO_TABLES).await;
        let mut writer = process.connect();
        writer.run("BEGIN; INSERT INTO a VALUES (1)").await.ok();
        let purge = process.run_until(Point::purge("a", 0), "DROP TABLE a").await;
        writer.run("SELECT n FROM b").await.ok();
        // The commit may wait for the purge, which is in the same process.
        let (committed, dropped) = tokio::join!(biased; writer.run("COMMIT"), purge.resume());
        dropped.ok();
        committed.fails("40001");
    });
}

#[test]
fn a_rename_does_not_bring_back_a_discovered_table_that_is_being_purged() {
    run(async || {
        let (lake, dropper) = lake_with(TWO_TABLES).await;
        for file in files_under(&folder(&lake, "a")) {
            let copy = folder(&lake, "found").join(file.strip_prefix(folder(&lake, "a")).unwrap());
            fs::create_dir_all(copy.parent().unwrap()).unwrap();
            fs::copy(&file, copy).unwrap();
        }
        let other = Process::open(&lake).await;
        let mut renamer = other.connect();
        renamer.run("BEGIN; ALTER TABLE found RENAME TO kept").await.ok();
        let purge = dropper.run_until(Point::purge("found", 0), "DROP TABLE found").await;
        renamer.run("COMMIT").await.fails("40001");
        purge.resume().await.ok();
        assert_eq!(other.run(TABLE_NAMES).await.ok(), "a,b");
    });
}

#[test]
fn commits_that_wait_share_a_version() {
    run(async || {
        let (lake, process) = lake_with("CREATE TABLE t (n int PRIMARY KEY)").await;
        let mut writers = Vec::new();
        // Two of them bring the same key.
        for n in [1, 2, 3, 4, 5, 6, 7, 7] {
            let mut writer = process.connect();
            writer.run(&format!("BEGIN; INSERT INTO t VALUES ({n})")).await.ok();
            writers.push(writer);
        }
        let first = process.run_until(Point::outcome(), "INSERT INTO t VALUES (0)").await;
        let commits: Vec<_> = writers.into_iter().map(|writer| writer.start("COMMIT")).collect();
        assert_eq!(process.run("SELECT count(*) FROM t").await.ok(), "0");
        first.resume().await.ok();
        let mut refusals = Vec::new();
        for commit in commits {
            refusals.extend(commit.await.result.err().map(|error| error.code().as_str()));
        }
        assert_eq!(refusals, ["40001"]);
        assert_eq!(process.run("SELECT n FROM t ORDER BY n").await.ok(), "0,1,2,3,4,5,6,7");
        let written = versions(&lake, "t").len() - 1;
        assert!(written < 8, "eight inserts made {written} versions");
    });
}
