//! Random statements run on the server and on a model in memory, and must have the same outcomes.
//! `MODEL_CASES` and `MODEL_SEED` widen the search.

use std::collections::BTreeMap;

use proptest::prelude::{Just, Strategy};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use proptest::{collection, prop_oneof};

use crate::support::{Server, number_from_env};

const LIMIT: i32 = 30;
const READ_ALL: &str = "SELECT 'bin', k, v FROM bin UNION ALL SELECT 'queue', k, v FROM queue ORDER BY 1, 2, 3";

/// A failure's SQLSTATE.
type Code = &'static str;

#[derive(Clone, Debug)]
enum Step {
    Change(Change),
    Begin,
    Savepoint,
    RollbackToSavepoint,
    Commit,
    Rollback,
}

#[derive(Clone, Debug)]
enum Change {
    Insert { key: i32, value: i32 },
    Upsert { key: i32, value: i32 },
    Raise { from_key: i32, by: i32 },
    DeleteQueued,
    Enqueue(Vec<(i32, i32)>),
    Requeue { from: i32, to: i32 },
    Dequeue { below: i32 },
    MergeQueue,
}

/// `bin` has a key and a check; `queue` is partitioned and may hold equal rows.
#[derive(Clone, Default)]
struct Tables {
    bin: BTreeMap<i32, i32>,
    queue: Vec<(i32, i32)>,
}

#[derive(Default)]
struct Model {
    committed: Tables,
    open: Option<Transaction>,
}

struct Transaction {
    tables: Tables,
    savepoint: Option<Tables>,
    failed: bool,
}

impl Step {
    fn sql(&self) -> String {
        match self {
            Self::Change(change) => change.sql(),
            Self::Begin => "BEGIN".into(),
            Self::Savepoint => "SAVEPOINT s".into(),
            Self::RollbackToSavepoint => "ROLLBACK TO s".into(),
            Self::Commit => "COMMIT".into(),
            Self::Rollback => "ROLLBACK".into(),
        }
    }
}

impl Change {
    fn sql(&self) -> String {
        match self {
            Self::Insert { key, value } => format!("INSERT INTO bin VALUES ({key}, {value})"),
            Self::Upsert { key, value } => {
                format!("INSERT INTO bin VALUES ({key}, {value}) ON CONFLICT (k) DO UPDATE SET v = bin.v + excluded.v")
            }
            Self::Raise { from_key, by } => format!("UPDATE bin SET v = v + {by} WHERE k >= {from_key}"),
            Self::DeleteQueued => "DELETE FROM bin WHERE k IN (SELECT k FROM queue)".into(),
            Self::Enqueue(rows) => {
                let rows: Vec<String> = rows.iter().map(|(key, value)| format!("({key}, {value})")).collect();
                format!("INSERT INTO queue VALUES {}", rows.join(", "))
            }
            Self::Requeue { from, to } => format!("UPDATE queue SET k = {to} WHERE k = {from}"),
            Self::Dequeue { below } => format!("DELETE FROM queue WHERE v < {below}"),
            Self::MergeQueue => "MERGE INTO bin USING (SELECT k, max(v) AS v FROM queue GROUP BY k) q ON bin.k = q.k
                WHEN MATCHED AND bin.v > q.v THEN DELETE
                WHEN MATCHED THEN UPDATE SET v = q.v
                WHEN NOT MATCHED THEN INSERT VALUES (q.k, q.v)"
                .into(),
        }
    }
}

impl Tables {
    fn after(&self, change: &Change) -> Result<Self, Code> {
        let Self { mut bin, mut queue } = self.clone();
        match change {
            Change::Insert { key, value } => {
                if bin.insert(*key, *value).is_some() {
                    return Err("23505");
                }
            }
            Change::Upsert { key, value } => *bin.entry(*key).or_default() += value,
            Change::Raise { from_key, by } => bin.range_mut(*from_key..).for_each(|(_, value)| *value += by),
            Change::DeleteQueued => bin.retain(|key, _| queue.iter().all(|(queued, _)| queued != key)),
            Change::Enqueue(rows) => queue.extend(rows),
            Change::Requeue { from, to } => queue.iter_mut().filter(|row| row.0 == *from).for_each(|row| row.0 = *to),
            Change::Dequeue { below } => queue.retain(|(_, value)| value >= below),
            Change::MergeQueue => {
                // The queue is sorted, so each key keeps its largest value.
                for (key, value) in queue.iter().copied().collect::<BTreeMap<_, _>>() {
                    if bin.insert(key, value).is_some_and(|old| old > value) {
                        bin.remove(&key);
                    }
                }
            }
        }
        queue.sort();
        if bin.values().all(|value| *value < LIMIT) { Ok(Self { bin, queue }) } else { Err("23514") }
    }

    fn lines(&self) -> Vec<String> {
        let bin = self.bin.iter().map(|(key, value)| format!("bin|{key}|{value}"));
        bin.chain(self.queue.iter().map(|(key, value)| format!("queue|{key}|{value}"))).collect()
    }
}

impl Model {
    fn apply(&mut self, step: &Step) -> Result<(), Code> {
        let Some(mut transaction) = self.open.take() else {
            return self.apply_outside_transaction(step);
        };
        let outcome = transaction.apply(step);
        transaction.failed = outcome.is_err();
        match step {
            Step::Commit if transaction.failed => return Ok(()),
            Step::Rollback => return Ok(()),
            Step::Commit => self.committed = transaction.tables,
            _ => self.open = Some(transaction),
        }
        outcome
    }

    fn apply_outside_transaction(&mut self, step: &Step) -> Result<(), Code> {
        match step {
            Step::Change(change) => self.committed = self.committed.after(change)?,
            Step::Begin => {
                self.open = Some(Transaction { tables: self.committed.clone(), savepoint: None, failed: false });
            }
            Step::Savepoint | Step::RollbackToSavepoint => return Err("25P01"),
            Step::Commit | Step::Rollback => {}
        }
        Ok(())
    }
}

impl Transaction {
    fn apply(&mut self, step: &Step) -> Result<(), Code> {
        match step {
            Step::RollbackToSavepoint => self.tables = self.savepoint.clone().ok_or("3B001")?,
            _ if self.failed => return Err("25P02"),
            Step::Change(change) => self.tables = self.tables.after(change)?,
            Step::Savepoint => self.savepoint = Some(self.tables.clone()),
            Step::Begin | Step::Commit | Step::Rollback => {}
        }
        Ok(())
    }
}

fn any_change() -> impl Strategy<Value = Step> {
    let row = || (0..8i32, 0..20i32);
    prop_oneof![
        row().prop_map(|(key, value)| Change::Insert { key, value }),
        row().prop_map(|(key, value)| Change::Upsert { key, value }),
        row().prop_map(|(from_key, by)| Change::Raise { from_key, by }),
        Just(Change::DeleteQueued),
        collection::vec(row(), 1..5).prop_map(Change::Enqueue),
        (0..8i32, 0..8i32).prop_map(|(from, to)| Change::Requeue { from, to }),
        (0..12i32).prop_map(|below| Change::Dequeue { below }),
        Just(Change::MergeQueue),
    ]
    .prop_map(Step::Change)
}

/// Mostly whole transactions, since control statements in a random order would seldom commit anything.
fn any_script() -> impl Strategy<Value = Vec<Step>> {
    let changes = || collection::vec(any_change(), 0..3);
    let end = prop_oneof![3 => Just(Step::Commit), 1 => Just(Step::Rollback)];
    let transaction = (changes(), changes(), changes(), end).prop_map(|(before, undone, after, end)| {
        [vec![Step::Begin], before, vec![Step::Savepoint], undone, vec![Step::RollbackToSavepoint], after, vec![end]]
            .concat()
    });
    collection::vec(prop_oneof![changes(), transaction], 1..10).prop_map(|blocks| blocks.concat())
}

fn check(steps: &[Step]) {
    let server = Server::with(&format!(
        "CREATE TABLE bin (k int PRIMARY KEY, v int CHECK (v < {LIMIT}));
         CREATE TABLE queue (k int, v int) PARTITIONED BY (k)"
    ));
    let (mut writer, mut observer) = (server.wire(), server.wire());
    let mut model = Model::default();
    for step in steps {
        let sql = step.sql();
        assert_eq!(writer.query(&sql).code(), model.apply(step).err(), "{sql}");
        assert_eq!(observer.query(READ_ALL).lines(), model.committed.lines(), "others' view after {sql}");
        if let Some(Transaction { tables, failed: false, .. }) = &model.open {
            assert_eq!(writer.query(READ_ALL).lines(), tables.lines(), "own view after {sql}");
        }
    }
    let replayed: Vec<String> = server.lake.rows(READ_ALL).iter().map(|row| row.replace(',', "|")).collect();
    assert_eq!(replayed, model.committed.lines(), "a new process's view");
}

#[test]
fn the_server_agrees_with_the_model() {
    let mut runner = TestRunner::new(Config {
        cases: number_from_env("MODEL_CASES", 8),
        rng_seed: RngSeed::Fixed(u64::from(number_from_env("MODEL_SEED", 1))),
        max_shrink_iters: 30,
        failure_persistence: None,
        ..Config::default()
    });
    let outcome = runner.run(&any_script(), |steps| {
        check(&steps);
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{failure}");
    }
}
