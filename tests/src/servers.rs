//! Three servers on one S3 lake, behind a plain TCP balancer, act as one database.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use tokio_postgres::Error;

use crate::support::{Client, Relay, S3Lake, Server, Wire, eventually};

const SERVERS: usize = 3;

fn balanced(lake: &S3Lake) -> (Vec<Server>, Relay) {
    let servers: Vec<Server> = (0..SERVERS).map(|_| lake.serve(&[])).collect();
    let ports: Vec<u16> = servers.iter().map(|server| server.port).collect();
    (servers, Relay::to(&ports))
}

/// One on each server, since the balancer takes them in turn.
fn sessions(balancer: &Relay) -> [Wire; SERVERS] {
    [(); SERVERS].map(|()| Wire::connect(balancer.port))
}

#[test]
fn the_next_statement_on_another_server_sees_tables_and_commits() {
    let (_servers, balancer) = balanced(&S3Lake::new("servers-tables"));
    let [mut a, mut b, mut c] = sessions(&balancer);
    let total = "SELECT sum(units) FROM stock";
    b.query(total).fails("42P01");
    a.query("CREATE TABLE stock AS SELECT 1 AS id, 10 AS units").ok();
    // The same text each time, so that a stale entry of any cache would show.
    assert_eq!(b.query(total).lines(), ["10"]);
    c.query("INSERT INTO stock VALUES (2, 5)").ok();
    assert_eq!(b.query(total).lines(), ["15"]);
    assert_eq!(a.query(total).lines(), ["15"]);

    b.query("BEGIN; UPDATE stock SET units = units * 2; CREATE VIEW plenty AS SELECT id FROM stock WHERE units > 15")
        .ok();
    assert_eq!(a.query(total).lines(), ["15"]);
    c.query("SELECT id FROM plenty").fails("42P01");
    b.query("COMMIT").ok();
    assert_eq!(a.query(total).lines(), ["30"]);
    assert_eq!(c.query("SELECT id FROM plenty").lines(), ["1"]);

    a.query("BEGIN; UPDATE stock SET units = 0").ok();
    c.query("UPDATE stock SET units = units + 1").ok();
    a.query("COMMIT").fails("40001");
    assert_eq!(b.query(total).lines(), ["32"]);

    c.query("DROP TABLE stock CASCADE").ok();
    b.query(total).fails("42P01");
    a.query("CREATE TABLE stock AS SELECT 7 AS units").ok();
    assert_eq!(b.query(total).lines(), ["7"]);
}

#[test]
fn the_next_statement_on_another_server_sees_roles_grants_and_policies() {
    let (_servers, balancer) = balanced(&S3Lake::new("servers-roles"));
    let [mut a, mut b, mut ann] = sessions(&balancer);
    let total = "SELECT sum(amount) FROM sales";
    a.query("CREATE TABLE sales (rep text, amount int); INSERT INTO sales VALUES ('ann', 1), ('bob', 20)").ok();
    b.query("CREATE ROLE analysts; CREATE USER ann IN ROLE analysts").ok();
    ann.query("SET ROLE ann").ok();
    ann.query(total).fails("42501");
    a.query("GRANT SELECT ON sales TO analysts").ok();
    assert_eq!(ann.query(total).lines(), ["21"]);
    b.query("ALTER TABLE sales ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON sales USING (rep = current_user)").ok();
    assert_eq!(ann.query(total).lines(), ["1"]);
    a.query("REVOKE analysts FROM ann").ok();
    ann.query(total).fails("42501");
}

#[test]
fn a_scheduled_refresh_takes_each_input_once() {
    let (_servers, balancer) = balanced(&S3Lake::new("servers-inputs"));
    let mut sessions = sessions(&balancer);
    let setup = "CREATE TABLE feed (n int);
                 CREATE STREAMING TABLE copied SCHEDULE EVERY 1 SECOND AS SELECT * FROM STREAM(feed)";
    sessions[0].query(setup).ok();
    for (number, wire) in (1_usize..).zip(&mut sessions) {
        wire.query(&format!("INSERT INTO feed VALUES ({number})")).ok();
        eventually("the row is copied", || wire.query("SELECT n FROM copied").lines().len() >= number);
    }
    let [a, b, c] = &mut sessions;
    a.query("ALTER STREAMING TABLE copied DROP SCHEDULE").ok();
    assert_eq!(b.query("SELECT n FROM copied ORDER BY n").lines(), ["1", "2", "3"]);
    let runs = c.query("SELECT status, rows_written FROM lakewire.refreshes WHERE is_scheduled").lines();
    assert_eq!(runs, ["succeeded|1"; SERVERS]);
}

/// A view of the clock is never current, and this one takes so long that every server finds it due.
#[test]
fn a_scheduled_refresh_runs_once_in_its_period() {
    let (_servers, balancer) = balanced(&S3Lake::new("servers-periods"));
    let [mut a, mut b, _] = sessions(&balancer);
    let query = "SELECT now() AS moment, pg_sleep(1.5)::text AS pause";
    a.query(&format!("CREATE MATERIALIZED VIEW clock SCHEDULE EVERY 4 SECONDS AS {query}")).ok();
    // The times are the lake's own records, and a slow machine only widens the gaps.
    let gaps = "SELECT status, started_at - lag(ended_at) OVER (ORDER BY started_at) >= interval '2 seconds'
                FROM lakewire.refreshes ORDER BY started_at OFFSET 1 LIMIT 2";
    eventually("the schedule has run twice", || b.query(gaps).lines().len() == 2);
    assert_eq!(b.query(gaps).lines(), ["succeeded|t"; 2]);
}

/// Clients that book each entry in two tables, and clients that check the books.
#[derive(Default)]
struct Load {
    /// For each writer.
    acknowledged: [AtomicUsize; SERVERS],
    audits: AtomicUsize,
    lost_connections: AtomicUsize,
    is_over: AtomicBool,
}

impl Load {
    fn progress(&self) -> Vec<usize> {
        self.acknowledged.iter().chain([&self.audits]).map(|count| count.load(Ordering::SeqCst)).collect()
    }

    /// Waits until every writer has committed twice more, and readers have had two more answers.
    fn go_on(&self) {
        let before = self.progress();
        eventually("every client gets on", || self.progress().iter().zip(&before).all(|(now, then)| *now >= then + 2));
    }

    /// None if the server was lost, and then the client has a new connection.
    async fn send(&self, client: &mut Client, port: u16, sql: &str) -> Option<Result<Vec<String>, Error>> {
        let answer = client.attempt(sql).await;
        if answer.as_ref().is_err_and(|error| error.code().is_none()) {
            self.lost_connections.fetch_add(1, Ordering::SeqCst);
            *client = Client::connect(port, "lake").await.unwrap();
            return None;
        }
        Some(answer)
    }
}

/// Gives the entries that were acknowledged. One that the kill cut off may have gone either way.
async fn book(load: Arc<Load>, mut client: Client, port: u16, writer: usize) -> Vec<String> {
    let (mut acknowledged, mut amount) = (Vec::new(), 0);
    while !load.is_over.load(Ordering::SeqCst) {
        amount += 1;
        let entry = format!("{writer}-{amount}");
        let sql = format!(
            "BEGIN; INSERT INTO debits VALUES ('{entry}', {amount});
             INSERT INTO credits VALUES ('{entry}', -{amount}); COMMIT"
        );
        if let Some(answer) = load.send(&mut client, port, &sql).await {
            answer.expect("appends do not conflict");
            acknowledged.push(entry);
            load.acknowledged[writer].fetch_add(1, Ordering::SeqCst);
        }
    }
    acknowledged
}

async fn audit(load: Arc<Load>, mut client: Client, port: u16) {
    while !load.is_over.load(Ordering::SeqCst) {
        let known: usize = load.progress()[..SERVERS].iter().sum();
        let sql = format!(
            "SELECT coalesce(sum(amount), 0), count(*) - 2 * count(DISTINCT entry), count(DISTINCT entry) >= {known}
             FROM (SELECT * FROM debits UNION ALL SELECT * FROM credits) AS books"
        );
        if let Some(answer) = load.send(&mut client, port, &sql).await {
            assert_eq!(answer.unwrap(), ["0|0|t"], "a reader saw half an entry, or missed an acknowledged one");
            load.audits.fetch_add(1, Ordering::SeqCst);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_is_killed_under_load_loses_and_doubles_nothing() {
    let lake = S3Lake::new("servers-kill");
    lake.rows("CREATE TABLE debits (entry text, amount int); CREATE TABLE credits (entry text, amount int)");
    let (mut servers, balancer) = balanced(&lake);
    let (load, port) = (Arc::new(Load::default()), balancer.port);
    let (mut writers, mut readers) = (Vec::new(), Vec::new());
    for writer in 0..SERVERS {
        let client = Client::connect(port, "lake").await.unwrap();
        writers.push(tokio::spawn(book(Arc::clone(&load), client, port, writer)));
    }
    for _ in 0..SERVERS {
        let client = Client::connect(port, "lake").await.unwrap();
        readers.push(tokio::spawn(audit(Arc::clone(&load), client, port)));
    }

    load.go_on();
    let victim = servers.remove(0);
    balancer.retire(victim.port);
    drop(victim);
    load.go_on();
    eventually("its writer and its reader notice", || load.lost_connections.load(Ordering::SeqCst) >= 2);
    load.is_over.store(true, Ordering::SeqCst);

    let mut acknowledged = Vec::new();
    for writer in writers {
        acknowledged.extend(writer.await.unwrap());
    }
    for reader in readers {
        reader.await.unwrap();
    }
    assert_eq!(load.lost_connections.load(Ordering::SeqCst), 2, "a client of another server was cut off");
    // Until it is recovered, the commit that was cut off may yet appear, so one statement reads both tables.
    let halves = lake.rows("SELECT entry FROM debits UNION ALL SELECT entry FROM credits ORDER BY 1");
    assert!(halves.chunks(2).all(|pair| pair.len() == 2 && pair[0] == pair[1]), "half an entry was booked: {halves:?}");
    let books: Vec<String> = halves.into_iter().step_by(2).collect();
    let recorded: BTreeSet<&String> = books.iter().collect();
    assert_eq!(recorded.len(), books.len(), "an entry was booked twice");
    assert_eq!(acknowledged.iter().find(|entry| !recorded.contains(entry)), None, "an acknowledged entry is lost");
    assert!(books.len() <= acknowledged.len() + 1, "only the entry that was cut off may be there unacknowledged");
}
