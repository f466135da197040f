//! The caches of results, plans, columns and snapshots save work, and never change an answer.
//! `CACHE_SEED` gives another order of writes.

use std::collections::BTreeMap;
use std::{fs, thread};

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use crate::support::{Client, Lake, Server, Wire, eventually, number_from_env};

/// Without the result cache, a repeated query still has its plan from the last time.
const SWITCHES: [&str; 4] = [
    "SET result_cache = on; SET column_cache = on",
    "SET result_cache = on; SET column_cache = off",
    "SET result_cache = off; SET column_cache = on",
    "SET result_cache = off; SET column_cache = off",
];
const ONE_ROW: &str = "CREATE TABLE t AS SELECT 1 AS n";
const MANY_ROWS: &str = "CREATE TABLE t AS SELECT n FROM generate_series(1, 100000) n";
const SUM: &str = "SELECT sum(n) FROM t";

/// A session for each of `SWITCHES`.
struct Readers(Vec<Wire>);

impl Readers {
    fn of(server: &Server) -> Self {
        Self(SWITCHES.iter().map(|switches| session(server, switches)).collect())
    }

    fn run(&mut self, sql: &str) {
        for wire in &mut self.0 {
            wire.query(sql).ok();
        }
    }

    /// Each asks twice. `expected` has the rows joined by `,`, or else a SQLSTATE.
    #[track_caller]
    fn see(&mut self, sql: &str, expected: &str) {
        for (wire, switches) in self.0.iter_mut().zip(SWITCHES) {
            for _ in 0..2 {
                assert_eq!(answer(wire, sql), expected, "{switches}; {sql}");
            }
        }
    }
}

fn session(server: &Server, settings: &str) -> Wire {
    let mut wire = server.wire();
    wire.query(settings).ok();
    wire
}

#[track_caller]
fn answer(wire: &mut Wire, sql: &str) -> String {
    let reply = wire.query(sql);
    match reply.code().map(str::to_owned) {
        Some(code) => code,
        None => reply.lines().join(","),
    }
}

/// Another process makes each change, after which the query must have the answer beside it.
#[track_caller]
fn follows(sql: &str, changes: &[(&str, &str)]) {
    let server = Lake::new().serve(&[]);
    let mut readers = Readers::of(&server);
    readers.run("SET search_path = near, public");
    for (change, expected) in changes {
        server.lake.run(&["-c", change]).ok();
        readers.see(sql, expected);
    }
}

fn remove_data_files(lake: &Lake) {
    for file in lake.data_files() {
        fs::remove_file(file).unwrap();
    }
}

#[derive(Clone, Copy)]
enum Write {
    Insert,
    Update,
    Delete,
    Optimize,
    Restore,
    Recreate,
}

/// The table `t`, as the value for each key.
#[derive(Default)]
struct Model {
    rows: BTreeMap<i32, i32>,
    versions: Vec<(String, BTreeMap<i32, i32>)>,
    last_key: i32,
}

impl Model {
    /// Gives the SQL that does the same.
    fn apply(&mut self, write: Write, has_vectors: bool, random: &mut StdRng) -> String {
        let remainder: i32 = random.random_range(0..4);
        match write {
            Write::Insert => {
                let (first, last) = (self.last_key + 1, self.last_key + 40);
                self.rows.extend((first..=last).map(|key| (key, key % 7)));
                self.last_key = last;
                format!("INSERT INTO t SELECT k, k % 7 FROM generate_series({first}, {last}) k")
            }
            Write::Update => {
                self.rows.iter_mut().filter(|(key, _)| **key % 4 == remainder).for_each(|(_, value)| *value += 2);
                format!("UPDATE t SET v = v + 2 WHERE k % 4 = {remainder}")
            }
            Write::Delete => {
                self.rows.retain(|key, _| *key % 5 != remainder);
                format!("DELETE FROM t WHERE k % 5 = {remainder}")
            }
            Write::Optimize => "OPTIMIZE t".to_owned(),
            Write::Restore => {
                let (version, rows) = self.versions[random.random_range(0..self.versions.len())].clone();
                self.rows = rows;
                format!("RESTORE TABLE t TO VERSION AS OF {version}")
            }
            Write::Recreate => {
                self.rows = (-30..0).map(|key| (key, remainder)).collect();
                self.versions.clear();
                format!(
                    "DROP TABLE IF EXISTS t;
                     CREATE TABLE t TBLPROPERTIES ('delta.enableDeletionVectors' = {has_vectors})
                     AS SELECT k, {remainder} AS v FROM generate_series(-30, -1) k"
                )
            }
        }
    }

    #[track_caller]
    fn check(&self, readers: &mut Readers) {
        let keys_with = |wanted: i32| self.rows.iter().filter(move |(_, value)| **value == wanted).map(|(key, _)| *key);
        let highest = self.rows.keys().next_back().map_or("NULL".to_owned(), |key| key.to_string());
        readers.see("SELECT count(*), max(k) FROM t", &format!("{}|{highest}", self.rows.len()));
        let large = self.rows.iter().filter(|(_, value)| **value > 2).map(|(key, value)| format!("{key}|{value}"));
        readers.see("SELECT k, v FROM t WHERE v > 2 ORDER BY k", &large.collect::<Vec<_>>().join(","));
        let primes = [2, 3, 5].into_iter().filter(|prime| keys_with(*prime).next().is_some());
        let groups: Vec<_> = primes.map(|prime| format!("{prime}|{}", keys_with(prime).sum::<i32>())).collect();
        readers.see("SELECT p, sum(k) FROM t JOIN primes ON v = p GROUP BY p ORDER BY p", &groups.join(","));
    }
}

fn follows_random_writes(has_vectors: bool) {
    let mut random = StdRng::seed_from_u64(number_from_env("CACHE_SEED", 1).into());
    let server = Server::with("CREATE TABLE primes (p int); INSERT INTO primes VALUES (2), (3), (5)");
    let (mut readers, mut model) = (Readers::of(&server), Model::default());
    let mut writes = [Write::Insert, Write::Insert, Write::Update, Write::Delete].repeat(3);
    writes.extend([Write::Optimize, Write::Optimize, Write::Restore, Write::Restore, Write::Recreate]);
    writes.shuffle(&mut random);
    writes.insert(0, Write::Recreate);
    for write in writes {
        let sql = model.apply(write, has_vectors, &mut random);
        println!("{sql}");
        server.lake.run(&["-c", &sql]).ok();
        model.check(&mut readers);
        let history = server.wire().query("DESCRIBE HISTORY t LIMIT 1").ok();
        model.versions.push((history.rows[0][0].clone(), model.rows.clone()));
    }
}

#[test]
fn answers_follow_another_process_that_rewrites_files() {
    follows_random_writes(false);
}

#[test]
fn answers_follow_another_process_that_writes_deletion_vectors() {
    follows_random_writes(true);
}

#[test]
fn answers_follow_another_engine() {
    const TABLE: &str = "Tables/public/t";
    let server = Lake::new().serve(&[]);
    let (lake, mut readers) = (&server.lake, Readers::of(&server));
    readers.see(SUM, "42P01");
    lake.peer(&["write", TABLE, "append", r#"[{"n": 1}, {"n": 2}]"#]);
    readers.see(SUM, "3");
    // It comes back at the same version.
    fs::remove_dir_all(lake.path().join(TABLE)).unwrap();
    lake.peer(&["write", TABLE, "append", r#"[{"n": 10}, {"n": 20}]"#]);
    readers.see(SUM, "30");
    lake.peer(&["write", TABLE, "append", r#"[{"n": 40}]"#]);
    readers.see(SUM, "70");
    lake.peer(&["delete", TABLE, "n = 20"]);
    readers.see(SUM, "50");
    lake.peer(&["compact", TABLE]);
    readers.see(SUM, "50");
    lake.peer(&["write", TABLE, "overwrite", r#"[{"n": 7}]"#]);
    readers.see(SUM, "7");
    fs::remove_dir_all(lake.path().join(TABLE)).unwrap();
    readers.see(SUM, "42P01");
}

#[test]
fn answers_follow_changes_to_columns() {
    follows(
        "SELECT *, a / 2 FROM t",
        &[
            ("CREATE TABLE t TBLPROPERTIES ('delta.columnMapping.mode' = 'name') AS SELECT 1 AS a, 5 AS b", "1|5|0"),
            ("ALTER TABLE t RENAME a TO c; ALTER TABLE t RENAME b TO a", "1|5|2"),
            ("ALTER TABLE t DROP COLUMN a", "42703"),
            ("ALTER TABLE t ADD COLUMN a int", "1|NULL|NULL"),
            ("UPDATE t SET a = 3", "1|3|1"),
            ("ALTER TABLE t ALTER a TYPE double precision", "1|3|1.5"),
            ("ALTER TABLE t RENAME TO u", "42P01"),
        ],
    );
}

#[test]
fn answers_follow_a_view_and_what_it_reads() {
    follows(
        "SELECT n FROM outside",
        &[
            (
                "CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT 20 AS n;
                 CREATE VIEW inside AS SELECT n FROM a; CREATE VIEW outside AS SELECT n FROM inside",
                "1",
            ),
            ("UPDATE a SET n = 2", "2"),
            ("CREATE OR REPLACE VIEW inside AS SELECT n FROM b", "20"),
            ("DROP TABLE a; UPDATE b SET n = 30", "30"),
            ("CREATE OR REPLACE VIEW outside AS SELECT -n AS n FROM inside", "-30"),
            ("DROP VIEW outside; CREATE TABLE outside AS SELECT 4 AS n", "4"),
        ],
    );
}

#[test]
fn a_new_table_hides_one_that_is_later_on_the_search_path() {
    follows(
        SUM,
        &[
            (ONE_ROW, "1"),
            ("CREATE SCHEMA near", "1"),
            ("CREATE TABLE near.t AS SELECT 2 AS n", "2"),
            ("DROP TABLE near.t", "1"),
            ("CREATE VIEW near.t AS SELECT 3 AS n", "3"),
        ],
    );
}

#[test]
fn another_engines_new_table_hides_one_too() {
    let server = Server::with(ONE_ROW);
    let mut readers = Readers::of(&server);
    readers.run("SET search_path = nearest, near, public");
    readers.see(SUM, "1");
    server.lake.peer(&["write", "Tables/near/t", "append", r#"[{"n": 2}]"#]);
    readers.see(SUM, "2");
    fs::create_dir_all(server.lake.path().join("Tables/nearest/t")).unwrap();
    readers.see(SUM, "2");
    server.lake.peer(&["write", "Tables/nearest/t", "append", r#"[{"n": 3}]"#]);
    readers.see(SUM, "3");
}

#[test]
fn each_session_reads_its_own_temporary_table() {
    let server = Server::with(ONE_ROW);
    let (mut one, mut other) = (server.wire(), server.wire());
    assert_eq!(answer(&mut one, SUM), "1");
    one.query("CREATE TEMP TABLE t AS SELECT 2 AS n").ok();
    assert_eq!([answer(&mut one, SUM), answer(&mut other, SUM)], ["2", "1"]);
    other.query("CREATE TEMP TABLE t AS SELECT 3 AS n").ok();
    assert_eq!([answer(&mut one, SUM), answer(&mut other, SUM)], ["2", "3"]);
    one.query("DROP TABLE t").ok();
    assert_eq!([answer(&mut other, SUM), answer(&mut one, SUM)], ["3", "1"]);
}

#[test]
fn only_the_writer_sees_what_it_has_not_committed() {
    let server = Server::with(ONE_ROW);
    let (mut writer, mut readers) = (server.wire(), Readers::of(&server));
    for (step, own, shared) in [
        ("BEGIN", "1", "1"),
        ("INSERT INTO t VALUES (2)", "3", "1"),
        ("SAVEPOINT s; UPDATE t SET n = n * 10", "30", "1"),
        ("ROLLBACK TO s", "3", "1"),
        ("ROLLBACK", "1", "1"),
        ("BEGIN; INSERT INTO t VALUES (4)", "5", "1"),
        ("COMMIT", "5", "5"),
    ] {
        writer.query(step).ok();
        assert_eq!(answer(&mut writer, SUM), own, "{step}");
        readers.see(SUM, shared);
    }
}

#[test]
fn repeatable_read_keeps_its_answer_while_others_get_the_new_one() {
    let server = Server::with(ONE_ROW);
    let (mut early, mut late) = (Readers::of(&server), Readers::of(&server));
    early.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    early.see(SUM, "1");
    server.lake.run(&["-c", "INSERT INTO t VALUES (2)"]).ok();
    // The same settings, so that both use one entry.
    late.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    late.see(SUM, "3");
    early.see(SUM, "1");
    late.see(SUM, "3");
    early.run("COMMIT");
    early.see(SUM, "3");
}

#[test]
fn chance_and_the_clock_are_asked_each_time() {
    let server = Server::with(MANY_ROWS);
    let mut wire =
        session(&server, "CREATE VIEW draw AS SELECT random() AS r; CREATE VIEW clock AS SELECT now() AS at");
    for value in [
        "random()",
        "gen_random_uuid()",
        "now()",
        "localtimestamp",
        "statement_timestamp()",
        "clock_timestamp()",
        "'now'::timestamptz",
        "(SELECT r FROM draw)",
        "(SELECT at FROM clock)",
        "(WITH s AS (SELECT random() AS r) SELECT a.r + b.r FROM s a, s b)",
        "(SELECT sum(sqrt(n)) FROM t TABLESAMPLE BERNOULLI (50))",
    ] {
        let sql = format!("SELECT {value} FROM t WHERE n = 1");
        assert_ne!(wire.query(&sql).lines(), wire.query(&sql).lines(), "{sql}");
    }
}

#[test]
fn the_session_and_the_catalog_are_asked_each_time() {
    let server = Server::with(ONE_ROW);
    let pid = "SELECT pg_backend_pid() FROM t";
    assert_ne!(server.wire().query(pid).lines(), server.wire().query(pid).lines());
    follows(
        "SELECT current_schema, to_regclass('u') FROM t",
        &[(ONE_ROW, "public|NULL"), ("CREATE TABLE u (n int)", "public|u"), ("CREATE SCHEMA near", "near|u")],
    );
}

#[test]
fn parameters_and_settings_keep_answers_apart() {
    let server = Server::with("CREATE TABLE t AS SELECT 1 AS n, timestamptz '2024-01-01 23:00+00' AS at");
    let mut wire = session(&server, "CREATE SCHEMA far; CREATE TABLE far.t AS SELECT 3 AS n, at FROM t");
    for (parameter, expected) in [("1", "2"), ("2", "3"), ("1", "2")] {
        assert_eq!(wire.statement("SELECT n + $1 FROM t", &[parameter]).sync().lines(), [expected]);
    }
    for (setting, expected) in [
        ("SET TIME ZONE 'UTC'", "0|2024-01-01"),
        ("SET TIME ZONE 'Asia/Tokyo'", "0|2024-01-02"),
        ("SET search_path = far", "1|2024-01-02"),
        ("SET dialect = spark", "1.5|2024-01-02"),
    ] {
        wire.query(setting).ok();
        assert_eq!(answer(&mut wire, "SELECT n / 2, CAST(at AS date) FROM t"), expected, "{setting}");
    }
}

#[tokio::test]
async fn each_user_has_its_own_answers() {
    let server = Server::with(ONE_ROW);
    for (user, n) in [("ada", 2), ("bob", 3)] {
        server.wire().query(&format!("CREATE SCHEMA {user}; CREATE TABLE {user}.t AS SELECT {n} AS n")).ok();
    }
    for (user, n) in [("ada", 2), ("bob", 3)] {
        let login = format!("host=127.0.0.1 port={} user={user} dbname=lake", server.port);
        let (driver, connection) = tokio_postgres::connect(&login, tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        let client = Client { driver };
        client.ok(r#"SET search_path = "$user""#).await;
        assert_eq!(client.value("SELECT n FROM t").await, n.to_string());
        assert_eq!(client.value("SELECT current_user FROM public.t").await, user);
    }
}

#[test]
fn either_cache_answers_without_the_data_file() {
    let server = Server::with(MANY_ROWS);
    let mut readers = Readers::of(&server);
    readers.see(SUM, "5000050000");
    remove_data_files(&server.lake);
    let mut answers = |sql| readers.0.iter_mut().map(|wire| answer(wire, sql)).collect::<Vec<_>>();
    assert_eq!(answers(SUM), ["5000050000", "5000050000", "5000050000", "58P01"]);
    assert_eq!(answers("SELECT count(*) FROM t WHERE n % 4 = 0"), ["25000", "58P01", "25000", "58P01"]);
}

#[test]
fn explain_counts_the_columns_that_came_from_memory() {
    let server = Server::with("CREATE TABLE t AS SELECT 1 AS a, 2 AS b");
    let mut wire = server.wire();
    for (columns, hits, misses) in [("a", 0, 1), ("a, b", 1, 1), ("a, b", 2, 0)] {
        let plan = answer(&mut wire, &format!("EXPLAIN ANALYZE SELECT {columns} FROM t"));
        assert!(plan.contains(&format!("column_cache_hits={hits}, column_cache_misses={misses}")), "{plan}");
    }
}

#[test]
fn a_client_that_stops_reading_holds_up_no_equal_query() {
    let server = Server::with(MANY_ROWS);
    for (sql, gives_up) in [("SELECT n FROM t", false), ("SELECT -n FROM t", true)] {
        let mut idle = session(&server, "BEGIN");
        assert_eq!(idle.parse("", sql).bind("", "", &[]).execute("", 1).sync().lines().len(), 1);
        if gives_up {
            idle.query("ROLLBACK").ok();
        }
        assert_eq!(server.wire().query(sql).lines().len(), 100_000);
    }
}

#[test]
fn an_endless_result_streams_to_each_of_its_clients() {
    let server = Server::with(MANY_ROWS);
    let mut clients = [session(&server, "BEGIN"), session(&server, "BEGIN")];
    for wire in &mut clients {
        wire.parse("", "SELECT a.n + b.n FROM t a, t b").bind("", "", &[]);
        assert_eq!(wire.execute("", 3).sync().lines().len(), 3);
    }
}

#[test]
fn equal_queries_are_cancelled_one_by_one() {
    const ENDLESS: &str = "SELECT count(*) FROM t a, t b, t c WHERE a.n + b.n + c.n < 0";
    let server = Server::with(MANY_ROWS);
    let mut admin = server.wire();
    let state = |pid: &str| format!("SELECT state FROM pg_stat_activity WHERE pid = {pid}");
    thread::scope(|scope| {
        let mut pids = Vec::new();
        for _ in 0..3 {
            let mut wire = server.wire();
            let pid = answer(&mut wire, "SELECT pg_backend_pid()");
            scope.spawn(move || wire.query(ENDLESS).fails("57014"));
            eventually("the query has begun", || answer(&mut admin, &state(&pid)) == "active");
            pids.push(pid);
        }
        // One that waits, the one that runs, and the one that takes over.
        for pid in [&pids[1], &pids[0], &pids[2]] {
            assert_eq!(answer(&mut admin, &state(pid)), "active");
            admin.query(&format!("SELECT pg_cancel_backend({pid})")).ok();
            eventually("the query has ended", || answer(&mut admin, &state(pid)) != "active");
        }
    });
}

#[test]
fn a_bad_memory_limit_is_refused() {
    let lake = Lake::new();
    for limit in ["lots", "64XB", "-1GB", ""] {
        lake.run(&[&format!("--memory-limit={limit}"), "-c", "SELECT 1"]).fails("invalid memory limit");
    }
    lake.run(&["--memory-limit=63MB", "-c", "SELECT 1"]).fails("at least 64MB");
}

/// The lowest limit leaves about 25 MB for columns, and the text alone takes more.
#[test]
fn answers_are_right_when_the_columns_do_not_fit() {
    let lake = Lake::new();
    for part in 0..10 {
        let start = if part == 0 { "CREATE TABLE t AS" } else { "INSERT INTO t" };
        let rows = format!("generate_series({part} * 30000 + 1, {part} * 30000 + 30000) n");
        lake.run(&["-c", &format!("{start} SELECT n, lpad(n::text, 100, '0') AS s FROM {rows}")]).ok();
    }
    let server = lake.serve(&["--memory-limit", "64MB"]);
    let mut readers = Readers::of(&server);
    readers.see("SELECT sum(s::int) FROM t", "45000150000");
    readers.see("SELECT n % 2, count(s) FROM t GROUP BY 1 ORDER BY 1", "0|150000,1|150000");
    readers.see("SELECT count(*), sum(b.n) FROM t a JOIN t b ON a.n * 100 = b.n WHERE a.n <= 100", "100|505000");
}
