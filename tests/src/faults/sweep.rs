//! Every write of one commit, under every fault. `FAULT_SEED` varies the order of the commit's statements, and
//! whether a late request lands before the next process starts or after it has written.

use futures::{StreamExt, stream};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::link::{Fault, Point, Verb};
use super::{Process, TABLE_NAMES, TOTALS, TWO_TABLES, lake_with, run, until_purged};
use crate::support::{Lake, number_from_env};

const FAULTS: [Fault; 6] =
    [Fault::Refused, Fault::ReplyLost, Fault::Late, Fault::CrashBefore, Fault::CrashAfter, Fault::CrashInFlight];
/// Most cases wait a second for recovery to step in.
const CASES_AT_ONCE: usize = 12;
const STATEMENTS: [&str; 4] =
    ["INSERT INTO a VALUES (1)", "UPDATE b SET n = n + 2", "CREATE TABLE made AS SELECT 3 AS n", "DROP TABLE dropped"];
const NOTHING: &str = "10|10 a,b,dropped 42P01 4";
const ALL: &str = "11|12 a,b,made 3 42P01";

#[derive(Debug)]
struct Case {
    commit: String,
    write: usize,
    fault: Fault,
    lands_early: bool,
}

#[test]
fn a_commit_is_all_or_nothing_whichever_write_fails() {
    run(async || {
        let mut random = StdRng::seed_from_u64(number_from_env("FAULT_SEED", 1).into());
        let mut statements = STATEMENTS;
        statements.shuffle(&mut random);
        let commit = format!("BEGIN; {}; COMMIT", statements.join("; "));
        let mut cases = Vec::new();
        for write in 0..count_writes(&commit).await {
            cases.extend(FAULTS.map(|fault| Case {
                commit: commit.clone(),
                write,
                fault,
                lands_early: random.random(),
            }));
        }
        let answers: Vec<_> = stream::iter(cases).map(check).buffer_unordered(CASES_AT_ONCE).collect().await;
        for expected in [Told::Committed, Told::Failed, Told::Unknown] {
            assert!(answers.contains(&expected), "no case ended as {expected:?}");
        }
    });
}

#[derive(Debug, PartialEq)]
enum Told {
    Committed,
    Failed,
    Unknown,
}

async fn new_lake() -> (Lake, Process) {
    lake_with(&format!("{TWO_TABLES}; CREATE TABLE dropped AS SELECT 4 AS n")).await
}

async fn count_writes(commit: &str) -> usize {
    let (lake, author) = new_lake().await;
    author.link.take_requests();
    author.run(commit).await.ok();
    author.shut_down().await;
    assert_eq!(contents(&Process::read_only(&lake).await).await, ALL);
    author.link.take_requests().iter().filter(|request| request.verb != Verb::Read).count()
}

async fn contents(process: &Process) -> String {
    let mut answers = Vec::new();
    for sql in [TOTALS, TABLE_NAMES, "SELECT sum(n) FROM made", "SELECT sum(n) FROM dropped"] {
        answers.push(process.run(sql).await.rows_or_code());
    }
    answers.join(" ")
}

async fn check(case: Case) -> Told {
    let (lake, author) = new_lake().await;
    author.link.fail(Point::write(case.write), case.fault);
    let answer = author.run(&case.commit).await;
    author.shut_down().await;
    assert!(author.link.has_met_every_point(), "{case:?}");
    let (told, allowed) = match answer.result {
        Ok(_) => (Told::Committed, vec![ALL]),
        Err(error) if error.code().as_str() == "08007" => (Told::Unknown, vec![ALL, NOTHING]),
        Err(error) => {
            assert_eq!(error.code().as_str(), "58030", "{case:?}: {error:?}");
            (Told::Failed, vec![NOTHING])
        }
    };
    if case.lands_early {
        author.link.land_late_requests().await;
    }

    let unrecovered = contents(&Process::read_only(&lake).await).await;
    assert!(allowed.contains(&unrecovered.as_str()), "{case:?}: {told:?}, but a reader sees {unrecovered}");
    let successor = Process::open(&lake).await;
    successor.until_no_commit_is_open().await;
    let recovered = contents(&successor).await;
    assert!(allowed.contains(&recovered.as_str()), "{case:?}: {told:?}, but recovery leaves {recovered}");
    assert!(unrecovered == NOTHING || recovered == ALL, "{case:?}: recovery undid a commit");

    // A table is made in each folder that the commit touched, where a late request could do harm.
    let (remaining, totals) = if recovered == ALL { ("made", "111|112") } else { ("dropped", "110|110") };
    successor.run(&format!("DROP TABLE {remaining}")).await.ok();
    until_purged(&lake, "dropped").await;
    let writes = "BEGIN; INSERT INTO a VALUES (100); UPDATE b SET n = n + 100;
        CREATE TABLE made AS SELECT 5 AS n; CREATE TABLE dropped AS SELECT 6 AS n; COMMIT";
    let written = successor.run(writes).await;
    assert!(written.result.is_ok(), "{case:?}: {:?}", written.result);
    author.link.land_late_requests().await;
    successor.shut_down().await;
    assert_eq!(contents(&Process::read_only(&lake).await).await, format!("{totals} a,b,dropped,made 5 6"), "{case:?}");
    told
}
