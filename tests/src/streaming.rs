//! Every input arrives exactly once, and changes give the same table in whatever order they come.
//! `CHANGES_CASES` and `CHANGES_SEED` widen the search.

use std::collections::BTreeMap;
use std::sync::Barrier;
use std::thread;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use crate::support::{Lake, Server, Store, Wire, eventually, files_under, lakewire, number_from_env};

const SETUP: &str = "
    CREATE STREAMING TABLE bronze AS SELECT * FROM STREAM read_files('Files/in', format => 'json', schema => 'n int');
    CREATE STREAMING TABLE silver AS SELECT * FROM STREAM(bronze)";
const REFRESH: &str = "REFRESH SCHEMA public";

fn deliver(wire: &mut Wire, number: u32) {
    wire.query(&format!("COPY (SELECT {number} AS n) TO 'Files/in/{number}.json'")).ok();
}

#[track_caller]
fn assert_holds_up_to(wire: &mut Wire, last: u32) {
    let expected: Vec<String> = (1..=last).map(|number| number.to_string()).collect();
    for table in ["bronze", "silver"] {
        assert_eq!(wire.query(&format!("SELECT n FROM {table} ORDER BY n")).lines(), expected, "{table}");
    }
}

#[test]
fn sigkill_before_or_after_the_commit_loses_and_repeats_nothing() {
    let mut server = Server::with(SETUP);
    for (number, opening, kept) in [(1, "BEGIN;", 0), (2, "", 2), (3, "BEGIN;", 2)] {
        let mut wire = server.wire();
        deliver(&mut wire, number);
        wire.query(&format!("{opening} {REFRESH}")).ok();
        server.crash_and_restart();
        assert_holds_up_to(&mut server.wire(), kept);
    }
    server.wire().query(REFRESH).ok();
    assert_holds_up_to(&mut server.wire(), 3);
}

#[test]
fn sigkill_during_a_scheduled_refresh_loses_and_repeats_nothing() {
    let mut server = Server::with(&format!("{SETUP}; ALTER STREAMING TABLE bronze ADD SCHEDULE EVERY 1 SECOND"));
    for number in 1..=3 {
        server.wire().query(REFRESH).ok();
        let written = server.lake.data_files().len();
        deliver(&mut server.wire(), number);
        eventually("the refresh writes a file", || server.lake.data_files().len() > written);
        server.crash_and_restart();
    }
    server.wire().query(REFRESH).ok();
    assert_holds_up_to(&mut server.wire(), 3);
}

fn two_servers_load_each_file_once(servers: [Server; 2]) {
    let [mut slow, mut fast] = [servers[0].wire(), servers[1].wire()];
    slow.query(SETUP).ok();
    deliver(&mut slow, 1);
    slow.query(&format!("BEGIN; {REFRESH}")).ok();
    fast.query(REFRESH).ok();
    slow.query("COMMIT").fails("40001");

    // A statement on its own tries again, and then finds nothing new.
    for number in 2..=4 {
        deliver(&mut fast, number);
        let start = &Barrier::new(2);
        thread::scope(|scope| {
            for wire in [&mut slow, &mut fast] {
                scope.spawn(move || {
                    start.wait();
                    wire.query(REFRESH).ok();
                });
            }
        });
    }
    assert_holds_up_to(&mut slow, 4);

    fast.query("CREATE TABLE copied (n int)").ok();
    slow.query("BEGIN; COPY INTO copied FROM 'Files/in' FILEFORMAT = JSON").ok();
    fast.query("COPY INTO copied FROM 'Files/in' FILEFORMAT = JSON").ok();
    slow.query("COMMIT").fails("40001");
    assert_eq!(slow.query("SELECT sum(n) FROM copied").lines(), ["10"]);
}

#[test]
fn two_servers_share_a_folder() {
    let lake = Lake::new();
    two_servers_load_each_file_once([lake.serve(&[]), lake.serve(&[])]);
}

#[test]
fn two_servers_share_a_bucket() {
    let (store, site) = (Store::s3(), Lake::new());
    let configuration = format!("lake = '{}'\n{}", store.url("lake", "streaming"), store.section("lake"));
    site.write_beside("lakewire.toml", configuration);
    let serve =
        || Server::launch(site.clone(), lakewire().args(["serve", "--config"]).arg(site.beside("lakewire.toml")));
    two_servers_load_each_file_once([serve(), serve()]);
}

#[test]
fn many_small_loads_leave_few_lists_of_files() {
    const LOADS: u32 = 30;
    let mut server = Server::with(SETUP);
    let mut wire = server.wire();
    for number in 1..=LOADS {
        deliver(&mut wire, number);
        wire.query("REFRESH STREAMING TABLE bronze").ok();
    }
    let lists = files_under(&server.lake.path().join("Tables/public/bronze/_lakewire_loaded")).len();
    assert!((1..=15).contains(&lists), "{lists} lists");

    wire.query("SET spark.databricks.delta.retentionDurationCheck.enabled = false").ok();
    wire.query("VACUUM bronze RETAIN 0 HOURS").ok();
    server.crash_and_restart();
    server.wire().query(REFRESH).ok();
    assert_holds_up_to(&mut server.wire(), LOADS);
}

#[test]
fn another_engine_appends_to_a_source_compacts_it_and_deletes_from_it() {
    const SOURCE: &str = "Tables/bronze";
    let server = Lake::new().serve(&[]);
    let (lake, mut wire) = (&server.lake, server.wire());
    lake.peer(&["write", SOURCE, "append", r#"[{"n": 1}]"#]);
    lake.peer(&["write", SOURCE, "append", r#"[{"n": 2}]"#]);
    wire.query("CREATE STREAMING TABLE silver AS SELECT * FROM STREAM(bronze)").ok();
    lake.peer(&["compact", SOURCE]);
    lake.peer(&["write", SOURCE, "append", r#"[{"n": 3}]"#]);
    wire.query(REFRESH).ok();
    assert_holds_up_to(&mut wire, 3);

    lake.peer(&["delete", SOURCE, "n = 3"]);
    wire.query(REFRESH).fails("55000");
    wire.query("REFRESH SCHEMA public FULL").ok();
    assert_holds_up_to(&mut wire, 2);
}

#[test]
fn a_file_that_grows_after_it_was_loaded_gives_a_warning() {
    let server = Server::with(SETUP);
    let mut wire = server.wire();
    server.lake.write("Files/in/1.json", "");
    wire.query(REFRESH).ok();
    server.lake.write("Files/in/1.json", "{\"n\": 1}\n");
    wire.query(REFRESH).ok();
    server.lake.write("Files/in/1.json", "{\"n\": 1}\n{\"n\": 2}\n");
    assert!(wire.query(REFRESH).ok().notices.concat().contains("1.json"));
    assert_holds_up_to(&mut wire, 1);
}

/// A city and a plan. Few values, so that many updates change nothing.
type Values = [Option<u32>; 2];

#[derive(Clone, Copy, Debug)]
struct Change {
    key: u32,
    sequence: u32,
    /// None for a delete.
    values: Option<Values>,
}

struct Version {
    key: u32,
    values: Values,
    start: u32,
    end: Option<u32>,
}

struct Target {
    name: &'static str,
    clauses: &'static str,
    ignores_nulls: bool,
    /// How many of the values, from the first on, begin a new version. None for SCD type 1.
    tracked: Option<usize>,
}

const TARGETS: [Target; 5] = [
    Target { name: "latest", clauses: "", ignores_nulls: false, tracked: None },
    Target { name: "filled", clauses: "STORED AS SCD TYPE 1", ignores_nulls: true, tracked: None },
    Target { name: "history", clauses: "STORED AS SCD TYPE 2", ignores_nulls: false, tracked: Some(2) },
    Target { name: "filled_history", clauses: "STORED AS SCD TYPE 2", ignores_nulls: true, tracked: Some(2) },
    Target {
        name: "moves",
        clauses: "STORED AS SCD TYPE 2 TRACK HISTORY ON city",
        ignores_nulls: false,
        tracked: Some(1),
    },
];

fn text(value: Option<u32>) -> String {
    value.map_or("NULL".to_owned(), |value| value.to_string())
}

impl Change {
    fn random(random: &mut StdRng, sequence: u32) -> Self {
        let values = [0, 1].map(|_| Some(random.random_range(0..3u32)).filter(|value| *value > 0));
        Self { key: random.random_range(0..12u32), sequence, values: random.random_bool(0.8).then_some(values) }
    }

    fn row(&self) -> String {
        let [city, plan] = self.values.unwrap_or_default().map(text);
        format!("({}, {city}, {plan}, {}, {})", self.key, self.values.is_none(), self.sequence)
    }
}

impl Target {
    fn definition(&self) -> String {
        let Self { name, clauses, .. } = self;
        let nulls = if self.ignores_nulls { "IGNORE NULL UPDATES" } else { "" };
        format!(
            "CREATE STREAMING TABLE {name}; APPLY CHANGES INTO {name} FROM STREAM(feed) KEYS (id) {nulls}
             APPLY AS DELETE WHEN gone SEQUENCE BY seq COLUMNS id, city, plan {clauses}"
        )
    }

    /// The sorted rows that the changes give when they are applied one by one, in the order of their sequence.
    fn model(&self, changes: &[Change]) -> Vec<String> {
        let mut changes = changes.to_vec();
        changes.sort_by_key(|change| change.sequence);
        let mut open: BTreeMap<u32, Version> = BTreeMap::new();
        let mut closed: Vec<Version> = Vec::new();
        let tracked = self.tracked.unwrap_or(0);
        for Change { key, sequence, mut values } in changes {
            let mut start = sequence;
            if let Some(before) = open.remove(&key) {
                if self.ignores_nulls {
                    values = values.map(|[city, plan]| [city.or(before.values[0]), plan.or(before.values[1])]);
                }
                if values.is_some_and(|values| values[..tracked] == before.values[..tracked]) {
                    start = before.start;
                } else if self.tracked.is_some() {
                    closed.push(Version { end: Some(sequence), ..before });
                }
            }
            open.extend(values.map(|values| (key, Version { key, values, start, end: None })));
        }
        let line = |Version { key, values: [city, plan], start, end }: Version| {
            let validity = if self.tracked.is_some() { format!("|{start}|{}", text(end)) } else { String::new() };
            format!("{key}|{}|{}{validity}", text(city), text(plan))
        };
        let mut rows: Vec<String> = closed.into_iter().chain(open.into_values()).map(line).collect();
        rows.sort();
        rows
    }
}

#[test]
fn changes_in_any_order_give_what_they_give_in_sequence() {
    let first = number_from_env("CHANGES_SEED", 0);
    for seed in first..first + number_from_env("CHANGES_CASES", 1) {
        let mut random = StdRng::seed_from_u64(u64::from(seed));
        let mut changes: Vec<Change> = (0..120).map(|sequence| Change::random(&mut random, sequence)).collect();
        changes.shuffle(&mut random);
        let server = Server::with("CREATE TABLE feed (id int, city int, plan int, gone boolean, seq int)");
        let (mut wire, mut arrived) = (server.wire(), 0);
        for target in &TARGETS {
            wire.query(&target.definition()).ok();
        }
        for count in [50, 4, 36, 30] {
            // The last change of the batch before is delivered a second time.
            let batch = &changes[usize::saturating_sub(arrived, 1)..arrived + count];
            let rows: Vec<String> = batch.iter().map(Change::row).collect();
            wire.query(&format!("INSERT INTO feed VALUES {}", rows.join(", "))).ok();
            wire.query(REFRESH).ok();
            arrived += count;
            for target in &TARGETS {
                let mut found = wire.query(&format!("SELECT * FROM {}", target.name)).lines();
                found.sort();
                assert_eq!(found, target.model(&changes[..arrived]), "{} after {arrived}, seed {seed}", target.name);
            }
        }
    }
}
