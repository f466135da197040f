//! `run`, `demo`, the examples, and the settings that all commands share.

use std::fs::{self, File};

use serde_json::{Value, json};

use crate::support::{Client, Lake, Server, files_under, finish, has_extension, lakewire, repository};

const AWKWARD: &str = r#"SELECT * FROM (VALUES (1, 'a,"b"'), (20, ''), (NULL, NULL)) v (n, word) ORDER BY n"#;

#[test]
fn run_prints_tables_and_tags() {
    let output = Lake::new().run(&["-c", "CREATE SCHEMA s; SELECT 7 AS number, 'x' AS word"]).ok();
    assert_eq!(output.trim_end(), "CREATE SCHEMA\n number | word\n--------+------\n      7 | x\n(1 row)");
}

#[test]
fn run_prints_csv_that_tells_null_from_empty() {
    let output = Lake::new().run(&["--format", "csv", "-c", "CREATE SCHEMA s", "-c", AWKWARD]).ok();
    assert_eq!(output, "n,word\n1,\"a,\"\"b\"\"\"\n20,\"\"\n,\n");
}

#[test]
fn run_prints_a_json_object_for_each_row() {
    let output = Lake::new().run(&["--format", "json", "-c", AWKWARD]).ok();
    let rows: Value = output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect();
    assert_eq!(rows, json!([{"n": 1, "word": "a,\"b\""}, {"n": 20, "word": ""}, {"n": null, "word": null}]));
}

#[test]
fn run_takes_files_commands_and_standard_input_in_one_session() {
    let lake = Lake::new();
    lake.write_beside("make.sql", "\u{feff}CREATE TABLE t (s text); /* ; */\r\nINSERT INTO t VALUES (';') -- ;\r\n");
    lake.write_beside("piped.sql", "INSERT INTO t VALUES ($$it's;$$);");
    let piped = || File::open(lake.beside("piped.sql")).unwrap();
    finish(lake.command("run").args(["-c", "BEGIN", "make.sql", "-", "-c", "COMMIT"]).stdin(piped())).ok();
    finish(lake.command("run").stdin(piped())).ok();
    assert_eq!(lake.rows("SELECT s FROM t ORDER BY s"), [";", "it's;", "it's;"]);
    assert_eq!(lake.rows("SELECT count(*) FROM (DESCRIBE HISTORY t)"), ["2"]);
}

#[test]
fn run_stops_at_the_first_error_and_names_its_line() {
    for (bad, line) in [("SELECT n,\n  missing FROM t", 4), ("SELECT 1 / (n - 1) FROM t", 3), ("SELECT 1\n+\n)", 5)] {
        let lake = Lake::new();
        lake.write_beside("load.sql", format!("CREATE TABLE t AS SELECT 1 AS n;\n\n{bad};\nDELETE FROM t;\n"));
        lake.run(&["load.sql"]).fails(&format!("load.sql:{line}"));
        assert_eq!(lake.rows("SELECT n FROM t"), ["1"], "{bad}");
    }
}

#[test]
fn run_changes_nothing_if_a_file_is_missing_or_a_transaction_stays_open() {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE t (n int)", "absent.sql"]).fails("absent.sql");
    lake.run(&["-c", "BEGIN; CREATE TABLE t (n int)"]).fails("open transaction");
    lake.run(&["-c", "SELECT * FROM t"]).fails("42P01");
}

#[test]
fn flags_override_variables_which_override_the_file() {
    let lake = Lake::new();
    let settings = format!("lake = '{}'\nformat = 'csv'\ndatabase = 'from_file'\n", lake.path().display());
    lake.write_beside("lakewire.toml", settings);
    let mut command = lakewire();
    command.args(["run", "-c", "SELECT current_database() AS name", "--config"]).arg(lake.beside("lakewire.toml"));
    assert_eq!(finish(&mut command).ok(), "name\nfrom_file\n");
    assert_eq!(finish(command.env("LAKEWIRE_DATABASE", "from_variable")).ok(), "name\nfrom_variable\n");
    assert_eq!(finish(command.args(["--database", "from_flag"])).ok(), "name\nfrom_flag\n");
}

#[test]
fn bad_settings_are_named() {
    let lake = Lake::new();
    lake.write_beside("typo.toml", "read_onyl = true");
    lake.run(&["--config", "typo.toml", "-c", "SELECT 1"]).fails("read_onyl");
    lake.run(&["--config", "absent.toml", "-c", "SELECT 1"]).fails("absent.toml");
    lake.run(&["--dialect", "latin", "-c", "SELECT 1"]).fails("latin");
    finish(lake.command("run").args(["-c", "SELECT 1"]).env("LAKEWIRE_FALT", "true")).fails("LAKEWIRE_FALT");
    finish(lakewire().args(["run", "-c", "SELECT 1"])).fails("--lake");
}

#[test]
fn serve_says_when_its_port_is_taken() {
    let server = Server::with("");
    let address = format!("127.0.0.1:{}", server.port);
    finish(server.lake.command("serve").args(["--listen", &address])).fails(&address);
}

#[test]
fn flags_choose_the_folders_of_tables_and_catalog() {
    let create = "CREATE SCHEMA s; CREATE TABLE s.u (n int); CREATE TABLE t (n int)";
    let cases: [(&[&str], [&str; 2]); 4] = [
        (&[], ["Tables/public/t/_delta_log", "_lakewire/log"]),
        (&["--flat"], ["Tables/t/_delta_log", "Tables/s/u/_delta_log"]),
        (&["--default-schema", "dbo"], ["Tables/dbo/t/_delta_log", "Tables/s/u/_delta_log"]),
        (&["--catalog", "elsewhere"], ["Tables/public/t/_delta_log", "../elsewhere"]),
    ];
    for (flags, folders) in cases {
        let lake = Lake::new();
        finish(lake.command("run").args(flags).args(["-c", create])).ok();
        for folder in folders {
            assert!(lake.path().join(folder).is_dir(), "{flags:?} should make {folder}");
        }
        finish(lake.command("run").args(flags).args(["-c", "SELECT * FROM t, s.u"])).ok();
    }
}

#[test]
fn the_dialect_flag_sets_the_meaning_of_scripts() {
    let output = Lake::new().run(&["--dialect", "spark", "--format", "csv", "-c", r#"SELECT "a" AS Word, 1 / 2 AS N"#]);
    assert_eq!(output.ok(), "Word,N\na,0.5\n");
}

#[tokio::test]
async fn a_named_database_refuses_other_names() {
    let server = Lake::new().serve(&["--database", "shop"]);
    let refusal = Client::connect(server.port, "other").await.err().unwrap();
    assert_eq!(refusal.code().unwrap().code(), "3D000");
    let client = Client::connect(server.port, "shop").await.unwrap();
    client.ok("CREATE TABLE shop.t AS SELECT 1 AS n").await;
    assert_eq!(client.value("SELECT n FROM shop.public.t").await, "1");
    client.fails("DELETE FROM other.public.t", "3D000").await;
}

#[test]
fn a_read_only_server_writes_nothing() {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE t AS SELECT 1 AS n"]).ok();
    let files = files_under(&lake.path());
    let server = lake.serve(&["--read-only"]);
    for sql in [
        "INSERT INTO t VALUES (2)",
        "DROP TABLE t",
        "CREATE VIEW v AS SELECT 1 AS n",
        "CREATE TABLE delta.`Files/u` AS SELECT 1 AS n",
        "EXPLAIN ANALYZE DELETE FROM t",
    ] {
        server.wire().query(sql).fails("25006");
    }
    assert_eq!(server.wire().query("SELECT n FROM t").lines(), ["1"]);
    assert_eq!(files_under(&lake.path()), files);
}

#[test]
fn show_create_table_gives_sql_that_makes_the_same_table() {
    let server = Server::with(
        r#"CREATE TABLE t ("Unit Id" int PRIMARY KEY, code varchar(2) DEFAULT 'x''', n int CHECK (n > 0), p date)
           PARTITIONED BY (p)"#,
    );
    let definition = server.wire().query("SHOW CREATE TABLE t").lines().join("\n");
    let copy = Server::with(&definition);
    let mut wire = copy.wire();
    let insert = r#"INSERT INTO t ("Unit Id") VALUES (1) RETURNING code"#;
    assert_eq!(wire.query(insert).lines(), ["x'"]);
    wire.query(insert).fails("23505");
    wire.query("UPDATE t SET n = 0").fails("23514");
    assert_eq!(wire.query("SHOW CREATE TABLE t").lines().join("\n"), definition);
}

#[test]
fn demo_builds_layers_that_add_up_and_can_be_started_again() {
    let lake = Lake::new();
    let silver = "SELECT count(*), sum(round(quantity * unit_price * (1 - discount), 2)) FROM silver.sales";
    let gold = "SELECT (SELECT count(*) FROM gold.fact_sales), sum(revenue) FROM gold.monthly_sales";
    let [first, second] = [(); 2].map(|()| {
        let server = Server::launch(lake.clone(), &mut lake.command("demo"));
        let totals = server.wire().query(silver).lines();
        assert_eq!(server.wire().query(gold).lines(), totals);
        totals
    });
    assert_ne!(first, ["0|NULL"]);
    assert_eq!(first, second);
    let status = finish(lake.command("migrate").arg("--status").arg(repository().join("examples/medallion"))).ok();
    assert!(status.lines().all(|line| line.contains("applied")), "{status}");
}

#[test]
fn demo_leaves_a_folder_with_other_files_alone() {
    let lake = Lake::new();
    lake.write("notes.txt", "mine");
    finish(lake.command("demo").args(["--listen", "127.0.0.1:0"])).fails("not empty");
    assert_eq!(files_under(&lake.path()).len(), 1);
}

#[test]
fn every_example_script_runs_on_an_empty_lake() {
    let entries = fs::read_dir(repository().join("examples")).unwrap();
    let scripts: Vec<_> =
        entries.map(|entry| entry.unwrap().path()).filter(|file| has_extension(file, "sql")).collect();
    assert!(!scripts.is_empty());
    for script in scripts {
        let lake = Lake::new();
        finish(lake.command("run").arg(script)).ok();
    }
}

fn example(name: &str) -> String {
    repository().join("examples").join(name).display().to_string()
}

#[test]
fn the_streaming_example_takes_each_file_once() {
    let lake = Lake::new();
    lake.run(&[&example("streaming.sql")]).ok();
    assert_eq!(lake.rows("SELECT count(*) FROM weather GROUP BY hour ORDER BY hour"), ["100", "99"]);
    assert_eq!(lake.rows("SELECT celsius FROM frost ORDER BY sensor"), ["-1", "-2", "-3"]);
}

/// Each customer has 27 orders of 12.50 on the first day, and 10 of 20.00 on the second.
#[test]
fn the_pipeline_example_follows_two_days_of_files() {
    let lake = Lake::new();
    let sales_after = |day: &str| {
        lake.run(&[&example(day)]).ok();
        lake.run(&["--pipeline", &example("pipeline/shop.sql")]).ok();
        lake.rows("SELECT concat_ws(' ', city, orders, revenue) FROM shop.city_sales ORDER BY city")
    };
    assert_eq!(sales_after("pipeline/day_1.sql"), ["Lima 27 337.50", "Oslo 54 675.00"]);
    assert_eq!(sales_after("pipeline/day_2.sql"), ["Lima 74 1075.00", "unknown 37 537.50"]);
    let moves = "SELECT city FROM shop.customers WHERE customer_id = 1 ORDER BY __START_AT";
    assert_eq!(lake.rows(moves), ["Oslo", "Rome", "Lima"]);
}

#[test]
fn the_pipeline_example_passes_a_check() {
    let lake = Lake::new();
    lake.run(&[&example("pipeline/day_1.sql")]).ok();
    lake.run(&["--pipeline", "--check", &example("pipeline/shop.sql")]).ok();
}
