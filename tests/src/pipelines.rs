//! Pipelines, schedules, loads and exports, from the shell.

use std::fs::{self, File};
use std::process::Command;

use crate::support::{Finished, Lake, Server, eventually, files_under, finish};

/// Each definition comes before those that it reads.
const DEFINITIONS: [&str; 6] = [
    "CREATE OR REFRESH LIVE TABLE totals AS SELECT count(*) AS n, sum(units) AS units FROM live.latest",
    "APPLY CHANGES INTO live.latest FROM STREAM(live.valid) KEYS (id) SEQUENCE BY seq",
    "CREATE OR REFRESH STREAMING TABLE latest",
    "CREATE STREAMING LIVE VIEW valid AS SELECT * FROM STREAM(live.checked) WHERE units > 0",
    "CREATE STREAMING LIVE TABLE checked (CONSTRAINT has_id EXPECT (id IS NOT NULL) ON VIOLATION FAIL UPDATE)
     AS SELECT * FROM STREAM(live.raw)",
    "CREATE OR REFRESH STREAMING TABLE raw AS SELECT * FROM cloud_files('${source}', 'csv')",
];

fn lake_with_orders() -> Lake {
    let lake = Lake::new();
    lake.write("Files/orders/1.csv", "id,units,seq\n1,5,1\n2,7,1\n3,0,1\n");
    lake
}

fn run_pipeline(lake: &Lake, definitions: &[&str], flags: &[&str]) -> Finished {
    lake.write_beside("pipeline.sql", definitions.join(";\n"));
    finish(lake.command("run").args(["--pipeline", "--var", "source=Files/orders", "pipeline.sql"]).args(flags))
}

fn load(lake: &Lake, arguments: &[&str]) -> Finished {
    finish(lake.command("load").args(["--table", "t"]).args(arguments))
}

#[test]
fn definitions_run_in_any_order_and_again() {
    let (lake, mut definitions) = (lake_with_orders(), DEFINITIONS);
    run_pipeline(&lake, &definitions, &[]).ok();
    assert_eq!(lake.rows("SELECT * FROM totals"), ["2,12"]);

    let tables = files_under(&lake.path().join("Tables"));
    definitions.reverse();
    run_pipeline(&lake, &definitions, &[]).ok();
    assert_eq!(files_under(&lake.path().join("Tables")), tables, "nothing was new");

    lake.write("Files/orders/2.csv", "id,units,seq\n1,10,2\n4,1,1\n");
    definitions.rotate_left(3);
    run_pipeline(&lake, &definitions, &[]).ok();
    assert_eq!(lake.peer(&["rows", "Tables/public/totals", "deltalake"]), ["3|18"]);
    assert_eq!(lake.peer(&["query", "Tables/public/latest", "SELECT id, units FROM t"]), ["1|10", "2|7", "4|1"]);
    assert_eq!(lake.peer(&["query", "Tables/public/raw", "SELECT count(*) FROM t"]), ["5"]);
}

#[test]
fn a_failed_pipeline_changes_no_table() {
    let lake = lake_with_orders();
    run_pipeline(&lake, &DEFINITIONS, &[]).ok();
    lake.write("Files/orders/2.csv", "id,units,seq\n4,1,1\n,1,1\n");
    run_pipeline(&lake, &DEFINITIONS, &[]).fails("has_id");
    assert_eq!(lake.rows("SELECT (SELECT count(*) FROM raw), units FROM totals"), ["3,12"]);
    lake.write("Files/orders/2.csv", "id,units,seq\n4,1,1\n");
    lake.run(&["-c", "REFRESH SCHEMA public"]).ok();
    assert_eq!(lake.rows("SELECT (SELECT count(*) FROM raw), units FROM totals"), ["4,13"]);
}

#[test]
fn only_a_full_refresh_forgets_a_file() {
    let lake = lake_with_orders();
    run_pipeline(&lake, &DEFINITIONS, &[]).ok();
    fs::remove_file(lake.path().join("Files/orders/1.csv")).unwrap();
    lake.write("Files/orders/2.csv", "id,units,seq\n1,100,0\n");
    run_pipeline(&lake, &DEFINITIONS, &[]).ok();
    assert_eq!(lake.rows("SELECT * FROM totals"), ["2,12"]);
    run_pipeline(&lake, &DEFINITIONS, &["--full-refresh"]).ok();
    assert_eq!(lake.rows("SELECT * FROM totals"), ["1,100"]);
}

#[test]
fn a_check_binds_every_step_and_writes_nothing() {
    let lake = lake_with_orders();
    let files = files_under(&lake.path());
    run_pipeline(&lake, &DEFINITIONS, &["--check"]).ok();
    let mut misspelt = DEFINITIONS;
    misspelt[0] = "CREATE LIVE TABLE totals AS SELECT unit FROM live.latest";
    run_pipeline(&lake, &misspelt, &["--check"]).fails("pipeline.sql:1:36: ERROR 42703");
    assert_eq!(files_under(&lake.path()), files);
}

#[test]
fn definitions_that_contradict_each_other_are_refused() {
    let lake = lake_with_orders();
    let cycle = ["CREATE LIVE TABLE a AS SELECT * FROM live.b", "CREATE LIVE VIEW b AS SELECT * FROM live.a"];
    run_pipeline(&lake, &cycle, &[]).fails("public.a reads public.b reads public.a");
    for (more, complaint) in [
        ("CREATE LIVE TABLE totals AS SELECT 1 AS n", "more than once"),
        ("APPLY CHANGES INTO latest FROM STREAM(raw) KEYS (id) SEQUENCE BY seq", "flow"),
        ("COMMIT", "one transaction"),
    ] {
        let mut definitions = DEFINITIONS.to_vec();
        definitions.push(more);
        run_pipeline(&lake, &definitions, &[]).fails(complaint);
    }
    assert!(lake.data_files().is_empty());
}

#[test]
fn a_schedule_outlasts_a_failure_and_a_restart() {
    let mut server = Server::with(
        "CREATE STREAMING TABLE t SCHEDULE EVERY 1 SECOND AS
           SELECT * FROM STREAM read_files('Files/in', format => 'json', schema => 'n int', maxFilesPerTrigger => 1);
         CREATE MATERIALIZED VIEW total SCHEDULE EVERY 1 SECOND AS SELECT sum(n) AS n FROM t;
         COPY (SELECT 'one' AS n) TO 'Files/in/1.json'",
    );
    let failures = "SELECT left(error, 5) FROM lakewire.refreshes WHERE status = 'failed' AND is_scheduled";
    eventually("the failure is listed", || server.wire().query(failures).lines() == ["22P02"]);
    server.wire().query("COPY (SELECT 2 AS n) TO 'Files/in/2.json'; COPY (SELECT 1 AS n) TO 'Files/in/1.json'").ok();
    server.crash_and_restart();
    eventually("both files arrive", || server.wire().query("SELECT n FROM total").lines() == ["3"]);
    let largest = "SELECT max(rows_written) FROM lakewire.refreshes WHERE table_name = 't'";
    assert_eq!(server.wire().query(largest).lines(), ["1"]);
}

#[test]
fn load_takes_each_file_once_unless_it_overwrites() {
    let lake = Lake::new();
    lake.write_beside("a.csv", "id,name\n1,a\n2,b\n");
    lake.write_beside("more/b.json", r#"{"id": 4, "name": "d", "extra": true}"#);
    assert!(load(&lake, &["a.csv"]).ok().starts_with("Loaded 2 rows into t"));
    assert!(load(&lake, &["./more/../a.csv"]).ok().starts_with("Loaded 0 rows"));
    load(&lake, &["more"]).fails("extra");
    load(&lake, &["more", "--merge-schema"]).ok();
    load(&lake, &["a.csv", "missing.csv", "--overwrite"]).fails("missing.csv");
    assert_eq!(lake.rows("SELECT sum(id), count(extra) FROM t"), ["7,1"]);
    load(&lake, &["a.csv", "a.csv", "--overwrite"]).ok();
    assert_eq!(lake.peer(&["query", "Tables/public/t", "SELECT id, name FROM t"]), ["1|a", "2|b"]);
}

#[test]
fn load_reads_standard_input_each_time() {
    let lake = Lake::new();
    lake.write_beside("input", "id~name\n1~a\n");
    lake.write_beside("nothing", "");
    let piped = |input: &str, flags: &[&str]| {
        let input = File::open(lake.beside(input)).unwrap();
        finish(lake.command("load").args(["-", "--table", "t", "--option", "sep=~"]).args(flags).stdin(input))
    };
    piped("input", &[]).ok();
    piped("input", &[]).ok();
    piped("nothing", &["--overwrite"]).fails("no file with data");
    assert_eq!(lake.rows("SELECT id, name FROM t"), ["1,a", "1,a"]);
}

#[test]
fn load_takes_a_file_name_as_it_is() {
    let lake = Lake::new();
    let names = ["a[1].csv", "a*.csv", "{a1,b}.csv", "it's #1 100%.csv", "a%201.csv", "_a.csv", ".a.csv", "雪.CSV"];
    for (number, name) in names.iter().enumerate() {
        lake.write_beside(name, format!("id,name\n{number},wanted\n"));
    }
    for decoy in ["a1.csv", "a 1.csv"] {
        lake.write_beside(decoy, "id,name\n100,unwanted\n");
    }
    load(&lake, &names[..1]).ok();
    load(&lake, &names).ok();
    assert_eq!(lake.rows("SELECT count(*), sum(id) FROM t"), ["8,28"]);
}

#[test]
fn pyarrow_reads_every_export() {
    const READ: &str = "
from pyarrow import csv, json, parquet
for table in csv.read_csv('t.csv.gz'), json.read_json('t.json.zst'), parquet.read_table('t.parquet'):
    print(sum(table['n'].to_pylist()), float(sum(table['half'].to_pylist())), *table['word'].unique().to_pylist())";
    let server = Server::with(
        r#"CREATE TABLE t AS SELECT n, (n / 2.0)::numeric(8, 1) AS half, 'é,"x"' AS word
           FROM generate_series(1, 20000) g (n)"#,
    );
    for name in ["t.csv.gz", "t.json.zst", "t.parquet"] {
        assert_eq!(server.wire().query(&format!("COPY t TO 'Files/{name}'")).ok().tags, ["COPY 20000"]);
    }
    let read = finish(Command::new("python3").current_dir(server.lake.path().join("Files")).args(["-c", READ])).ok();
    assert_eq!(read, "200010000 100005000.0 é,\"x\"\n".repeat(3));
}
