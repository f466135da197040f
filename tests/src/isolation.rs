//! Anomalies, each as a fixed script between two processes. Nothing blocks: the loser learns at COMMIT or before.

use futures::future::join_all;

use crate::support::{Client, Server};

const LEVELS: [&str; 3] = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"];
const TWO_TABLES: &str = "CREATE TABLE a AS SELECT 10 AS n; CREATE TABLE b AS SELECT 10 AS n";
const BOTH: &str = "SELECT a.n, b.n FROM a, b";

/// `slow` holds a transaction open while `fast` commits through another process.
struct Race {
    slow: Client,
    fast: Client,
    servers: [Server; 2],
}

impl Race {
    async fn with(setup: &str) -> Self {
        let one = Server::with(setup);
        let two = one.lake.serve(&[]);
        Self { slow: one.connect().await, fast: two.connect().await, servers: [one, two] }
    }

    async fn begin(&self, level: &str, sql: &str) {
        self.slow.ok(&format!("BEGIN ISOLATION LEVEL {level}; {sql}")).await;
    }

    /// Runs the SQL on six connections at once, and gives each one's rows or SQLSTATE.
    async fn stampede(&self, sql: &str) -> Vec<String> {
        let clients = join_all(self.servers.iter().cycle().take(6).map(Server::connect)).await;
        let answers = join_all(clients.iter().map(|client| client.attempt(sql))).await;
        let mut outcomes: Vec<String> = answers
            .into_iter()
            .map(|answer| answer.map_or_else(|error| error.code().unwrap().code().to_owned(), |rows| rows.join(",")))
            .collect();
        outcomes.sort();
        outcomes
    }
}

#[tokio::test]
async fn others_see_all_of_a_transaction_or_none() {
    let race = Race::with(TWO_TABLES).await;
    race.begin("READ COMMITTED", "UPDATE a SET n = 5; UPDATE b SET n = 15; CREATE TABLE c AS SELECT n FROM a").await;
    assert_eq!(race.slow.value(BOTH).await, "5|15");
    assert_eq!(race.fast.value(BOTH).await, "10|10");
    race.fast.fails("SELECT n FROM c", "42P01").await;
    race.slow.ok("COMMIT").await;
    assert_eq!(race.fast.value("SELECT a.n, b.n, c.n FROM a, b, c").await, "5|15|5");
}

#[tokio::test]
async fn read_committed_lays_its_own_writes_over_each_new_snapshot() {
    let race = Race::with(TWO_TABLES).await;
    race.begin("READ COMMITTED", "INSERT INTO a VALUES (1)").await;
    race.fast.ok("INSERT INTO a VALUES (100); UPDATE b SET n = 0").await;
    assert_eq!(race.slow.value("SELECT sum(a.n), sum(b.n) FROM a, b").await, "111|0");
    race.slow.ok("COMMIT").await;
    assert_eq!(race.fast.value("SELECT sum(n) FROM a").await, "111");
}

#[tokio::test]
async fn repeatable_read_keeps_its_snapshot_of_tables_that_it_has_not_read_yet() {
    let race = Race::with(TWO_TABLES).await;
    race.begin("REPEATABLE READ", "SELECT n FROM a").await;
    race.fast.ok("UPDATE a SET n = 5; UPDATE b SET n = 15").await;
    assert_eq!(race.slow.value(BOTH).await, "10|10");
    assert_eq!(race.slow.value(&format!("COMMIT; {BOTH}")).await, "5|15");
}

#[tokio::test]
async fn a_lost_update_is_refused_with_the_rest_of_its_transaction() {
    for level in LEVELS {
        let race = Race::with(TWO_TABLES).await;
        race.begin(level, "UPDATE a SET n = n - 1; UPDATE b SET n = n + 1").await;
        race.fast.ok("UPDATE b SET n = n + 2").await;
        race.slow.fails("COMMIT", "40001").await;
        assert_eq!(race.slow.value(BOTH).await, "10|12", "{level}");
    }
}

#[tokio::test]
async fn write_skew_is_refused_only_when_serializable() {
    for (level, expected) in [("REPEATABLE READ", "0|0"), ("SERIALIZABLE", "10|0")] {
        let race = Race::with(TWO_TABLES).await;
        race.begin(level, "UPDATE a SET n = 0 WHERE (SELECT n FROM b) > 0").await;
        race.fast.ok("UPDATE b SET n = 0 WHERE (SELECT n FROM a) > 0").await;
        if level == "SERIALIZABLE" {
            race.slow.fails("COMMIT", "40001").await;
        } else {
            race.slow.ok("COMMIT").await;
        }
        assert_eq!(race.fast.value(BOTH).await, expected, "{level}");
    }
}

#[tokio::test]
async fn inserts_conflict_only_over_the_same_key() {
    let race = Race::with("CREATE TABLE t (k int PRIMARY KEY, who text)").await;
    for level in LEVELS {
        race.fast.ok("TRUNCATE t").await;
        race.begin(level, "INSERT INTO t VALUES (1, 'slow')").await;
        race.fast.ok("INSERT INTO t VALUES (1, 'fast')").await;
        race.slow.fails("COMMIT", "40001").await;
        assert_eq!(race.slow.rows("SELECT who FROM t").await, ["fast"], "{level}");
    }
    // The two ranges of keys overlap, though no key does.
    race.begin("REPEATABLE READ", "INSERT INTO t VALUES (2, 'slow'), (4, 'slow')").await;
    race.fast.ok("INSERT INTO t VALUES (3, 'fast'), (5, 'fast')").await;
    race.slow.ok("COMMIT").await;
    assert_eq!(race.fast.value("SELECT count(*) FROM t").await, "5");
}

#[tokio::test]
async fn a_write_loses_to_a_change_of_its_table() {
    for change in ["ALTER TABLE a ADD PRIMARY KEY (n)", "ALTER TABLE a ADD CHECK (n > 5)", "DROP TABLE a"] {
        let race = Race::with(TWO_TABLES).await;
        race.begin("READ COMMITTED", "INSERT INTO a VALUES (1), (1); DELETE FROM b").await;
        race.fast.ok(change).await;
        race.slow.fails("COMMIT", "40001").await;
        assert_eq!(race.slow.value("SELECT n FROM b").await, "10", "{change}");
    }
}

#[tokio::test]
async fn a_new_key_loses_to_a_duplicate_that_it_did_not_see() {
    let race = Race::with(TWO_TABLES).await;
    race.begin("READ COMMITTED", "ALTER TABLE a ADD UNIQUE (n)").await;
    race.fast.ok("INSERT INTO a VALUES (10)").await;
    race.slow.fails("COMMIT", "40001").await;
}

#[tokio::test]
async fn one_of_two_tables_of_the_same_name_is_made() {
    let race = Race::with("").await;
    race.begin("READ COMMITTED", "CREATE TABLE t AS SELECT 'slow' AS who").await;
    race.fast.ok("CREATE TABLE t AS SELECT 'fast' AS who").await;
    race.slow.fails("COMMIT", "40001").await;
    assert_eq!(race.slow.value("SELECT who FROM t").await, "fast");
}

#[tokio::test]
async fn single_statements_retry_by_themselves() {
    let race = Race::with(TWO_TABLES).await;
    assert_eq!(race.stampede("UPDATE a SET n = n + 1 RETURNING n").await, ["11", "12", "13", "14", "15", "16"]);
}

#[tokio::test]
async fn of_many_writers_of_one_key_one_inserts_it() {
    let race = Race::with("CREATE TABLE t (k int PRIMARY KEY, hits int)").await;
    let plain = "INSERT INTO t VALUES (1, 1) RETURNING hits";
    assert_eq!(race.stampede(plain).await, ["1", "23505", "23505", "23505", "23505", "23505"]);
    let upsert = "INSERT INTO t VALUES (2, 1) ON CONFLICT (k) DO UPDATE SET hits = t.hits + 1 RETURNING hits";
    assert_eq!(race.stampede(upsert).await, ["1", "2", "3", "4", "5", "6"]);
}

#[tokio::test]
async fn no_identity_value_is_committed_twice() {
    let race = Race::with("CREATE TABLE t (id bigint GENERATED ALWAYS AS IDENTITY, n int)").await;
    let insert = "INSERT INTO t (n) VALUES (0) RETURNING id";
    let mut ids = race.stampede(insert).await;
    race.slow.ok("BEGIN").await;
    let pending = race.slow.value(insert).await;
    ids.push(race.fast.value(insert).await);
    match race.slow.attempt("COMMIT").await {
        Ok(_) => ids.push(pending),
        Err(error) => assert_eq!(error.code().unwrap().code(), "40001"),
    }
    ids.sort();
    assert_eq!(race.fast.rows("SELECT DISTINCT id::text FROM t ORDER BY 1").await, ids);
}

#[tokio::test]
async fn a_table_read_for_update_must_not_change_before_the_commit() {
    let race = Race::with(TWO_TABLES).await;
    race.begin("READ COMMITTED", "SELECT n FROM a FOR UPDATE; UPDATE b SET n = 11").await;
    race.fast.ok("UPDATE a SET n = 0").await;
    race.slow.fails("COMMIT", "40001").await;
    race.begin("READ COMMITTED", "SELECT n FROM a FOR UPDATE; UPDATE a SET n = n + 1").await;
    race.fast.ok("UPDATE b SET n = 20").await;
    race.slow.ok("COMMIT").await;
    assert_eq!(race.fast.value(BOTH).await, "1|20");
    race.slow.fails("BEGIN READ ONLY; SELECT n FROM a FOR SHARE", "25006").await;
}
