//! Money moves between two tables, with a ledger in a third, while the servers are killed at random.
//! `TRANSFER_KILLS` sets how often.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tokio::sync::{Notify, RwLock};
use tokio::time::{sleep, timeout};
use tokio_postgres::Error;

use crate::support::{Client, PATIENCE, Server, number_from_env};

const WRITERS: usize = 8;
const ACCOUNTS: u32 = 4;
const OPENING_BALANCE: u32 = 1000;

struct Bank {
    /// Locked during a restart, so that nobody dials a port that the server has given up.
    servers: [RwLock<Server>; 2],
    committed: Notify,
    closing: AtomicBool,
}

impl Bank {
    /// `None` once the test is over.
    async fn connect(&self, client: usize) -> Option<Client> {
        if self.closing.load(Ordering::Relaxed) {
            return None;
        }
        let server = self.servers[client % 2].read().await;
        Some(server.connect().await)
    }

    async fn next_commit(&self) {
        timeout(PATIENCE, self.committed.notified()).await.expect("transfers should keep committing");
    }
}

/// The transfers whose end a writer was told. One that a kill cut off may have gone either way.
#[derive(Default)]
struct Answers {
    acknowledged: Vec<String>,
    refused: Vec<String>,
}

#[tokio::test(flavor = "multi_thread")]
async fn no_money_is_lost_or_made() {
    let accounts = format!("SELECT id, {OPENING_BALANCE} AS balance FROM generate_series(1, {ACCOUNTS}) g (id)");
    let first = Server::with(&format!(
        "CREATE TABLE payer PARTITIONED BY (id) AS {accounts}; CREATE TABLE payee PARTITIONED BY (id) AS {accounts};
         CREATE TABLE ledger (transfer text, payer int, payee int, amount int)"
    ));
    let lake = first.lake.clone();
    let servers = [RwLock::new(first), RwLock::new(lake.serve(&[]))];
    let bank = Arc::new(Bank { servers, committed: Notify::new(), closing: AtomicBool::new(false) });
    let writers: Vec<_> = (0..WRITERS).map(|writer| tokio::spawn(write(bank.clone(), writer))).collect();
    let readers = [0, 1].map(|reader| tokio::spawn(audit(bank.clone(), reader)));

    let kills = number_from_env("TRANSFER_KILLS", 4);
    let mut random = StdRng::seed_from_u64(u64::from(kills));
    for _ in 0..kills {
        bank.next_commit().await;
        sleep(Duration::from_millis(random.random_range(0..1000))).await;
        bank.servers[random.random_range(0..2usize)].write().await.crash_and_restart();
    }
    bank.next_commit().await;
    bank.closing.store(true, Ordering::Relaxed);

    let mut answers = Vec::new();
    for writer in writers {
        answers.push(writer.await.unwrap());
    }
    for reader in readers {
        assert!(reader.await.unwrap() > 0, "a reader never got an answer");
    }
    let ledger = lake.rows("SELECT transfer FROM ledger");
    let recorded: BTreeSet<&String> = ledger.iter().collect();
    assert_eq!(recorded.len(), ledger.len(), "a transfer was applied twice");
    for Answers { acknowledged, refused } in &answers {
        assert_eq!(acknowledged.iter().find(|id| !recorded.contains(id)), None, "an acknowledged transfer is lost");
        assert_eq!(refused.iter().find(|id| recorded.contains(id)), None, "a refused transfer was applied");
    }
    for (table, undo) in [("payer", '+'), ("payee", '-')] {
        let moved = format!("SELECT coalesce(sum(amount), 0) FROM ledger WHERE ledger.{table} = a.id");
        let opening = lake.rows(&format!("SELECT balance {undo} ({moved}) FROM {table} a"));
        assert_eq!(opening, vec![OPENING_BALANCE.to_string(); ACCOUNTS as usize], "{table} differs from the ledger");
    }
    println!("{} transfers committed across {kills} kills", ledger.len());
}

async fn write(bank: Arc<Bank>, writer: usize) -> Answers {
    let mut random = StdRng::seed_from_u64(writer as u64);
    let mut answers = Answers::default();
    let mut attempt = 0;
    while let Some(client) = bank.connect(writer).await {
        attempt += 1;
        let id = format!("{writer}-{attempt}");
        let [from, to, amount] = [ACCOUNTS, ACCOUNTS, 9].map(|most| random.random_range(1..=most));
        let sql = format!(
            "BEGIN; UPDATE payer SET balance = balance - {amount} WHERE id = {from};
             UPDATE payee SET balance = balance + {amount} WHERE id = {to};
             INSERT INTO ledger VALUES ('{id}', {from}, {to}, {amount}); COMMIT"
        );
        match client.attempt(&sql).await {
            Ok(_) => {
                answers.acknowledged.push(id);
                bank.committed.notify_waiters();
            }
            Err(error) if is_cut_off(&error) => {}
            Err(error) => {
                assert_eq!(error.code().unwrap().code(), "40001", "{error:?}");
                answers.refused.push(id);
            }
        }
    }
    answers
}

/// Checks that every snapshot adds up, and says how many it saw.
async fn audit(bank: Arc<Bank>, reader: usize) -> u32 {
    let sql = "SELECT (SELECT sum(balance) FROM payer) + (SELECT sum(balance) FROM payee),
                      (SELECT sum(balance) FROM payee) - (SELECT coalesce(sum(amount), 0) FROM ledger)";
    let each_side = ACCOUNTS * OPENING_BALANCE;
    let mut snapshots = 0;
    while let Some(client) = bank.connect(reader).await {
        match client.attempt(sql).await {
            Ok(rows) => {
                assert_eq!(rows, [format!("{}|{each_side}", 2 * each_side)], "a reader saw part of a transfer");
                snapshots += 1;
            }
            Err(error) => assert!(is_cut_off(&error), "{error:?}"),
        }
    }
    snapshots
}

fn is_cut_off(error: &Error) -> bool {
    error.code().is_none()
}
