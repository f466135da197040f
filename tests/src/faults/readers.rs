//! What readers see while a commit or a purge is under way.

use super::link::{Fault, Pause, Point, Verb};
use super::process::Running;
use super::{Process, TABLE_NAMES, TOTALS, TRANSFER, TWO_TABLES, lake_with, run, versions};
use crate::support::Lake;

/// How far a writer comes while a reader waits between two of its requests.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Meanwhile {
    FirstHalf,
    SecondHalf,
    Whole,
}

/// A writer's SQL, and the request that divides it in two.
struct Work {
    sql: &'static str,
    middle: fn() -> Point,
}

/// Starts a query, and holds its request number `index`. Gives nothing if it has fewer.
async fn hold_read(reader: &Process, index: usize) -> Option<(Pause, Running)> {
    let mut pause = reader.link.pause_before(Point::read(index));
    let mut running = reader.connect().start(TOTALS);
    let is_held = tokio::select! {
        () = pause.reached() => true,
        _ = &mut running => false,
    };
    is_held.then_some((pause, running))
}

async fn read_around(
    lake: &Lake,
    writer: &Process,
    work: &Work,
    meanwhile: Meanwhile,
    is_warm: bool,
    index: usize,
) -> Option<[String; 2]> {
    let reader = Process::read_only(lake).await;
    if is_warm {
        reader.run(TOTALS).await.ok();
    }
    let mut held = None;
    if meanwhile == Meanwhile::SecondHalf {
        held = Some(writer.run_until((work.middle)(), work.sql).await);
    }
    let reading = hold_read(&reader, index).await;
    match meanwhile {
        Meanwhile::FirstHalf => held = Some(writer.run_until((work.middle)(), work.sql).await),
        Meanwhile::SecondHalf => assert_eq!(held.take().unwrap().resume().await.ok(), ""),
        Meanwhile::Whole => assert_eq!(writer.run(work.sql).await.ok(), ""),
    }
    let mut during = None;
    if let Some((pause, running)) = reading {
        pause.resume();
        during = Some(running.await.rows_or_code());
    }
    if let Some(held) = held {
        held.resume().await.ok();
    }
    Some([during?, reader.run(TOTALS).await.rows_or_code()])
}

/// Holds each request of a reader in turn, with and without a cache. The reader must give one of the `allowed`
/// answers, and `afterwards` when it asks again.
async fn check_every_order(setup: &str, work: Work, allowed: &[&str], afterwards: &str) {
    for meanwhile in [Meanwhile::FirstHalf, Meanwhile::SecondHalf, Meanwhile::Whole] {
        for is_warm in [false, true] {
            for index in 0.. {
                let (lake, writer) = lake_with(setup).await;
                let answers = read_around(&lake, &writer, &work, meanwhile, is_warm, index).await;
                writer.shut_down().await;
                let case = format!("{meanwhile:?} at request {index}, warm: {is_warm}");
                let Some([during, after]) = answers else {
                    assert!(index > 0, "{case}: the reader sent no request");
                    break;
                };
                assert!(allowed.contains(&during.as_str()), "{case}: the reader saw {during}");
                assert_eq!(after, afterwards, "{case}");
            }
        }
    }
}

#[test]
fn a_reader_sees_all_or_none_of_a_commit_in_any_order_of_requests() {
    run(async || {
        let work = Work { sql: TRANSFER, middle: || Point::part("b") };
        check_every_order(TWO_TABLES, work, &["10|10", "9|11"], "9|11").await;
    });
}

#[test]
fn a_reader_never_sees_what_is_left_of_a_purge_in_any_order_of_requests() {
    run(async || {
        let setup = format!("{TWO_TABLES}; INSERT INTO a VALUES (1)");
        let work = Work { sql: "DROP TABLE a; CREATE TABLE a AS SELECT 99 AS n", middle: || Point::purge("a", 1) };
        check_every_order(&setup, work, &["11|10", "99|10", "42P01", "40001", "58P01"], "99|10").await;
    });
}

#[test]
fn a_table_that_is_pinned_late_hides_the_commit_that_was_open_at_the_snapshot() {
    run(async || {
        let (lake, writer) = lake_with(&format!("{TWO_TABLES}; CREATE TABLE dropped (n int)")).await;
        let reader = Process::read_only(&lake).await;
        let transfer = writer.run_until(Point::outcome(), TRANSFER).await;
        let mut old = reader.connect();
        assert_eq!(old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT n FROM a").await.ok(), "10");
        transfer.resume().await.ok();
        writer.run("INSERT INTO b VALUES (100); CREATE TABLE made (n int); DROP TABLE dropped").await.ok();
        // This brings the cache, which the old transaction shares, up to date.
        assert_eq!(reader.run(TOTALS).await.ok(), "9|111");
        assert_eq!(old.run(TOTALS).await.ok(), "10|10");
        old.run("SAVEPOINT s; SELECT n FROM made").await.fails("42P01");
        old.run("ROLLBACK TO s; SELECT n FROM dropped").await.fails("40001");
    });
}

#[test]
fn a_read_only_process_reads_around_an_open_commit_and_leaves_it_open() {
    run(async || {
        let (lake, author) = lake_with(TWO_TABLES).await;
        author.link.fail(Point::outcome(), Fault::CrashBefore);
        author.run(TRANSFER).await.fails("08007");
        let reader = Process::read_only(&lake).await;
        assert_eq!(reader.run(TOTALS).await.ok(), "10|10");
        assert_eq!(reader.run("SELECT state FROM lakewire.commits").await.ok(), "open");
        Process::open(&lake).await.until_no_commit_is_open().await;
        assert_eq!(reader.run(TOTALS).await.ok(), "9|11");
        assert!(reader.link.take_requests().iter().all(|request| request.verb == Verb::Read));
    });
}

#[test]
fn a_folder_is_not_discovered_before_its_table_is_committed() {
    run(async || {
        let (lake, writer) = lake_with(TWO_TABLES).await;
        let creation = writer.run_until(Point::outcome(), "CREATE TABLE c AS SELECT 1 AS n").await;
        assert_eq!(versions(&lake, "c").len(), 1);
        let reader = Process::read_only(&lake).await;
        for process in [&reader, &writer] {
            process.run("SELECT n FROM c").await.fails("42P01");
            assert_eq!(process.run(TABLE_NAMES).await.ok(), "a,b");
        }
        creation.resume().await.ok();
        assert_eq!(reader.run("SELECT n FROM c").await.ok(), "1");
    });
}

#[test]
fn own_writes_lie_over_all_or_none_of_a_commit_that_is_under_way() {
    run(async || {
        let (_lake, process) = lake_with(TWO_TABLES).await;
        let mut own = process.connect();
        own.run("BEGIN; INSERT INTO a VALUES (100)").await.ok();
        let transfer = process.run_until(Point::outcome(), TRANSFER).await;
        assert_eq!(own.run(TOTALS).await.ok(), "110|10");
        transfer.resume().await.ok();
        assert_eq!(own.run(TOTALS).await.ok(), "109|11");
        own.run("COMMIT").await.ok();
        assert_eq!(process.run(TOTALS).await.ok(), "109|11");
    });
}
