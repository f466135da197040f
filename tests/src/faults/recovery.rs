//! Processes that finish each other's commits and purges.

use super::link::{Fault, Point};
use super::{Process, TABLE_NAMES, TOTALS, TRANSFER, TWO_TABLES, lake_with, run, until_purged, versions};

#[test]
fn two_finishers_apply_a_commit_once() {
    run(async || {
        let (lake, author) = lake_with(TWO_TABLES).await;
        let finishers = [Process::open(&lake).await, Process::open(&lake).await];
        let mut pauses = finishers.each_ref().map(|finisher| finisher.link.pause_before(Point::part("b")));
        author.link.fail(Point::part("b"), Fault::CrashBefore);
        author.run(TRANSFER).await.fails("08007");
        for pause in &mut pauses {
            pause.reached().await;
        }
        for pause in pauses {
            pause.resume();
        }
        for finisher in &finishers {
            finisher.until_no_commit_is_open().await;
            assert_eq!(finisher.run(TOTALS).await.ok(), "9|11");
            finisher.shut_down().await;
        }
        assert_eq!((versions(&lake, "a").len(), versions(&lake, "b").len()), (2, 2));
    });
}

#[test]
fn a_sleeper_does_not_write_into_the_table_that_replaced_its_own() {
    run(async || {
        let (lake, author) = lake_with(TWO_TABLES).await;
        let sleeper = author.run_until(Point::part("b"), TRANSFER).await;
        let other = Process::open(&lake).await;
        other.until_no_commit_is_open().await;
        other.run("DROP TABLE b; CREATE TABLE b AS SELECT 99 AS n").await.ok();
        sleeper.resume().await.ok();
        for process in [author, other, Process::read_only(&lake).await] {
            assert_eq!(process.run(TOTALS).await.ok(), "9|99");
            assert_eq!(process.run(TABLE_NAMES).await.ok(), "a,b");
        }
    });
}

#[test]
fn a_sleeper_does_not_bring_a_dropped_table_back() {
    run(async || {
        let (lake, author) = lake_with(TWO_TABLES).await;
        let sleeper = author.run_until(Point::part("c"), "CREATE TABLE c AS SELECT 1 AS n").await;
        let other = Process::open(&lake).await;
        other.until_no_commit_is_open().await;
        assert_eq!(other.run("SELECT n FROM c; DROP TABLE c").await.ok(), "1");
        sleeper.resume().await.ok();
        assert_eq!(versions(&lake, "c").len(), 1, "the sleeper's entry has landed");
        other.run("SELECT n FROM c").await.fails("42P01");
        assert_eq!(other.run(TABLE_NAMES).await.ok(), "a,b");
        assert_eq!(other.run("CREATE TABLE c AS SELECT 2 AS n; SELECT n FROM c").await.ok(), "2");
    });
}

#[test]
fn a_slow_purge_spares_the_next_table_of_that_name() {
    run(async || {
        for is_taken_over in [false, true] {
            let (lake, dropper) = lake_with(TWO_TABLES).await;
            let other = Process::open(&lake).await;
            let purge = dropper.run_until(Point::purge("a", 0), "DROP TABLE a").await;
            if is_taken_over {
                until_purged(&lake, "a").await;
            }
            other.run("CREATE TABLE a AS SELECT 99 AS n").await.ok();
            purge.resume().await.ok();
            assert_eq!(Process::read_only(&lake).await.run(TOTALS).await.ok(), "99|10");
            assert!(versions(&lake, "a").is_empty(), "the new table has a folder of its own");
        }
    });
}

#[test]
fn a_folder_is_used_again_after_an_undisturbed_purge() {
    run(async || {
        let (lake, process) = lake_with(TWO_TABLES).await;
        process.run(TRANSFER).await.ok();
        process.run("DROP TABLE a; CREATE TABLE a AS SELECT 99 AS n").await.ok();
        assert_eq!(versions(&lake, "a").len(), 1);
        assert_eq!(process.run(TOTALS).await.ok(), "99|11");
    });
}

#[test]
fn a_commit_of_one_table_goes_after_the_open_commit_that_holds_it() {
    run(async || {
        let (lake, author) = lake_with(TWO_TABLES).await;
        let other = Process::open(&lake).await;
        let transfer = author.run_until(Point::part("b"), TRANSFER).await;
        other.run("UPDATE b SET n = n * 100").await.ok();
        assert_eq!(other.run(TOTALS).await.ok(), "9|1100");
        transfer.resume().await.ok();
        assert_eq!(author.run(TOTALS).await.ok(), "9|1100");
    });
}

#[test]
fn other_tables_commit_while_the_store_of_one_is_dead() {
    run(async || {
        let (_lake, process) = lake_with(TWO_TABLES).await;
        process.link.set_outage(Some(Point::part("a")));
        process.run("INSERT INTO a VALUES (1)").await.fails("08007");
        process.run("INSERT INTO a VALUES (100)").await.fails("58030");
        process.run("INSERT INTO b VALUES (2); CREATE TABLE c (n int)").await.ok();
        assert_eq!(process.run(TOTALS).await.ok(), "10|12");
        assert_eq!(process.run("SELECT state FROM lakewire.commits").await.ok(), "open");
        process.link.set_outage(None);
        process.until_no_commit_is_open().await;
        assert_eq!(process.run(TOTALS).await.ok(), "11|12");
    });
}
