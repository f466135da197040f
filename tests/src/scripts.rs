//! Scripts that were written for other engines: `run --check`, `--var`, notebooks, `GO`, and the Spark hint.

use crate::support::{Lake, files_under, finish};

const DATABRICKS: &str = "-- Databricks notebook source\n";
const NEXT_CELL: &str = "\n\n-- COMMAND ----------\n\n";
const SPARK_HINT: &str = "SET dialect = 'spark'";

fn notebook(cells: &[&str]) -> String {
    format!("{DATABRICKS}{}\n", cells.join(NEXT_CELL))
}

/// What a `run` that must fail says.
#[track_caller]
fn complaint(lake: &Lake, arguments: &[&str]) -> String {
    let output = lake.command("run").args(arguments).output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// Each problem that `--check` finds, as `file:line SQLSTATE`.
#[track_caller]
fn problems(lake: &Lake, files: &[&str]) -> Vec<String> {
    let summary = |line: &str| {
        let (place, message) = line.split_once(": ERROR ")?;
        Some(format!("{} {}", place.rsplit_once(':')?.0, &message[..5]))
    };
    complaint(lake, &[&["--check"], files].concat()).lines().filter_map(summary).collect()
}

#[test]
fn check_lists_every_problem_with_its_file_and_line() {
    let lake = Lake::new();
    let silver = [
        "CREATE TABLE crate (n int);",
        "SELECT n,",
        "  weight FROM crate;",
        "SELECT (1 +);",
        "INSERT INTO crate VALUES (${unset});",
        "CREATE VIEW broken AS SELECT * FROM absent;",
    ];
    lake.write_beside("silver.sql", silver.join("\n"));
    lake.write_beside("gold.sql", "SELECT n FROM crate;\nSELECT * FROM broken;\nSELECT absent(n) FROM crate;\n");
    assert_eq!(
        problems(&lake, &["silver.sql", "gold.sql"]),
        [
            "silver.sql:3 42703",
            "silver.sql:4 42601",
            "silver.sql:5 42P02",
            "silver.sql:6 42P01",
            "gold.sql:2 42P01",
            "gold.sql:3 42883"
        ]
    );
    lake.run(&["--check", "silver.sql", "gold.sql"]).fails("6 problems in 8 statements");
}

#[test]
fn check_follows_definitions_and_writes_nothing() {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE kept AS SELECT 1 AS n; CREATE TABLE doomed AS SELECT 2 AS n"]).ok();
    let script = [
        "CREATE SCHEMA gold",
        "CREATE TABLE gold.copied AS SELECT n FROM kept",
        "ALTER TABLE gold.copied ADD COLUMN note text DEFAULT 'x'",
        "CREATE FUNCTION gold.twice(n int) RETURNS int RETURN n * 2",
        "CREATE VIEW gold.seen AS SELECT gold.twice(n) AS n, note FROM gold.copied",
        "BEGIN",
        "INSERT INTO kept SELECT n FROM gold.seen",
        "UPDATE kept SET n = 1 / (n - 1)",
        "COMMIT",
        "ALTER TABLE kept RENAME n TO m",
        "DELETE FROM kept WHERE m = 1",
        "OPTIMIZE kept",
        "VACUUM kept",
        "DROP TABLE doomed",
    ];
    let files = files_under(&lake.path());
    assert_eq!(lake.run(&["--check", "-c", &script.join(";\n")]).ok(), "No problems in 14 statements.\n");
    assert_eq!(files_under(&lake.path()), files);
    assert_eq!(lake.rows("SELECT kept.n, doomed.n FROM kept, doomed"), ["1,2"]);
}

#[test]
fn check_forgets_what_the_script_rolls_back() {
    let lake = Lake::new();
    lake.write_beside("undo.sql", "BEGIN;\nCREATE TABLE t (n int);\nSELECT n FROM t;\nROLLBACK;\nSELECT n FROM t;\n");
    assert_eq!(problems(&lake, &["undo.sql"]), ["undo.sql:5 42P01"]);
}

#[test]
fn check_does_not_make_a_missing_lake() {
    let lake = Lake::new();
    std::fs::remove_dir(lake.path()).unwrap();
    lake.run(&["--check", "-c", "CREATE TABLE t AS SELECT 1 AS n"]).ok();
    assert!(!lake.path().exists());
}

#[test]
fn variables_stand_for_names_values_and_text() {
    let awkward = r"it's a\b; -- ${n}";
    for dialect in ["postgres", "spark"] {
        let lake = Lake::new();
        let script = "CREATE TABLE ${env}_notes AS SELECT ${n} + 1 AS n, '<${Note}>' AS s, '$${n}' AS kept -- ${unset}";
        let note = format!("note={awkward}");
        lake.run(&["--dialect", dialect, "--var", "env=dev", "--var", "n=41", "--var", &note, "-c", script]).ok();
        assert_eq!(lake.rows("SELECT n, s, kept FROM dev_notes"), [format!("42,<{awkward}>,${{n}}")], "{dialect}");
    }
}

#[test]
fn a_flag_overrides_the_environment_and_the_scripts_own_value() {
    let lake = Lake::new();
    let script = "SET job.env = own; CREATE WIDGET TEXT day DEFAULT 'mon'; SELECT '${job.env} ${day}' AS s";
    let mut command = lake.command("run");
    command.args(["--format", "csv", "--dialect", "spark", "-c", script]);
    assert_eq!(finish(&mut command).ok(), "s\nown mon\n");
    assert_eq!(finish(command.env("LAKEWIRE_VAR__DAY", "tue")).ok(), "s\nown tue\n");
    assert_eq!(finish(command.args(["--var", "day=wed", "--var", "job.env=a=b"])).ok(), "s\na=b wed\n");
}

#[test]
fn an_unset_variable_is_named_with_its_line() {
    for used in ["${region}", "'in ${region}'"] {
        let lake = Lake::new();
        lake.write_beside("load.sql", format!("SELECT 1;\nSELECT 1,\n  {used};\n"));
        let said = complaint(&lake, &["load.sql"]);
        assert!(said.contains("load.sql:3:") && said.contains("variable \"region\" is not set"), "{said}");
    }
    Lake::new().run(&["--var", "region", "-c", "SELECT 1"]).fails("name=value");
}

#[test]
fn a_migrations_checksum_is_taken_before_substitution() {
    let lake = Lake::new();
    let first = "CREATE TABLE visits AS SELECT '${env}' AS env;";
    lake.write_beside("scripts/V1__visits.sql", first);
    lake.write_beside("scripts/R__visit.sql", "INSERT INTO visits VALUES ('again ${env}');");
    for env in ["env=dev", "env=prod"] {
        finish(lake.command("migrate").args(["--var", env, "scripts"])).ok();
        assert_eq!(lake.rows("SELECT env FROM visits ORDER BY env"), ["again dev", "dev"]);
    }
    // From sha256sum.
    let checksum = "8153c09839a628aaa8db39a6fe2a7ccb6a94defab7321f916c3541b8ca97824f";
    assert_eq!(lake.rows("SELECT checksum FROM lakewire.migrations WHERE version IS NOT NULL"), [checksum]);
}

#[test]
fn a_migration_with_an_unset_variable_leaves_nothing() {
    let lake = Lake::new();
    lake.write_beside("scripts/V1__two.sql", "CREATE TABLE a (n int);\nCREATE TABLE ${env}_b (n int);\n");
    finish(lake.command("migrate").arg("scripts")).fails("variable \"env\" is not set");
    lake.run(&["-c", "SELECT * FROM a"]).fails("42P01");
    finish(lake.command("migrate").args(["--var", "env=dev", "scripts"])).ok();
    assert_eq!(lake.rows("SELECT count(*) FROM a, dev_b"), ["0"]);
}

#[test]
fn a_databricks_notebook_runs_cell_by_cell_in_the_spark_dialect() {
    let lake = Lake::new();
    let cells = [
        "-- MAGIC %md\n-- MAGIC # Halves; it's prose",
        "-- DBTITLE 1,Make it\nCREATE TABLE halves AS SELECT 7 / 2 AS n, \"text\" AS s",
        "-- MAGIC %sql\n-- MAGIC INSERT INTO halves\n-- MAGIC VALUES (1 / 4, 'magic')",
    ];
    lake.write_beside("halves.sql", notebook(&cells).replace('\n', "\r\n"));
    assert_eq!(lake.run(&["--format", "csv", "halves.sql", "-c", "SELECT 7 / 2 AS n"]).ok(), "n\n3\n");
    assert_eq!(lake.rows("SELECT n, s FROM halves ORDER BY n"), ["0.25,magic", "3.5,text"]);
}

#[test]
fn a_fabric_notebook_is_spark_unless_it_is_a_warehouses() {
    for (kernel, half) in [("synapse_pyspark", "3.5"), ("sqldatawarehouse", "3")] {
        let lake = Lake::new();
        let parts = [
            "-- Fabric notebook source",
            "-- METADATA ********************",
            &format!("-- META {{ \"kernel_info\": {{ \"name\": \"{kernel}\" }} }}"),
            "-- CELL ********************",
            "CREATE TABLE half AS SELECT 7 / 2 AS n",
            "-- MARKDOWN ********************",
            "-- # Prose",
            "-- CELL ********************",
            "INSERT INTO half VALUES (9)",
        ];
        lake.write_beside("half.sql", parts.join("\n\n"));
        lake.run(&["half.sql"]).ok();
        assert_eq!(lake.rows("SELECT n FROM half ORDER BY n"), [half, "9"]);
    }
}

#[test]
fn a_cell_in_another_language_is_refused_at_its_line() {
    let lake = Lake::new();
    let cells = ["SELECT 1", "-- MAGIC %python\n-- MAGIC print('it; is')", "SELECT absent"];
    lake.write_beside("mixed.sql", notebook(&cells));
    lake.run(&["mixed.sql"]).fails("%python");
    assert_eq!(problems(&lake, &["mixed.sql"]), ["mixed.sql:6 0A000", "mixed.sql:11 42703"]);
}

#[test]
fn run_includes_a_notebook_by_its_path_from_the_caller() {
    let lake = Lake::new();
    let main = ["-- MAGIC %run ../shared/setup", "CREATE TABLE made AS SELECT n + step AS n FROM base"];
    lake.write_beside("jobs/main.sql", notebook(&main));
    lake.write_beside("shared/setup.sql", notebook(&["-- MAGIC %run ./base", "DECLARE step = 2"]));
    lake.write_beside("shared/base.sql", notebook(&["CREATE TEMP VIEW base AS SELECT 40 AS n"]));
    lake.run(&["--check", "jobs/main.sql"]).ok();
    lake.run(&["jobs/main.sql"]).ok();
    assert_eq!(lake.rows("SELECT n FROM made"), ["42"]);
    lake.write_beside("shared/base.sql", notebook(&["SELECT absent"]));
    lake.run(&["jobs/main.sql"]).fails("base.sql:2:");
}

#[test]
fn run_refuses_a_missing_notebook_arguments_and_a_cycle() {
    for (target, expected) in [("./absent", "absent.sql"), ("./main $day=1", "--var"), ("./main", "nested")] {
        let lake = Lake::new();
        lake.write_beside("main.sql", notebook(&[&format!("-- MAGIC %run {target}")]));
        lake.run(&["main.sql"]).fails(expected);
    }
}

#[test]
fn go_ends_a_batch_only_on_a_line_of_its_own() {
    let lake = Lake::new();
    let lines = [
        "CREATE TABLE [moves] (go int, s text)",
        "GO",
        "INSERT INTO moves VALUES (1, 'a\nGO\nb');",
        "  go -- the second batch",
        "INSERT INTO moves SELECT",
        "go",
        "+ 1, 'c' FROM moves",
        "GO",
    ];
    lake.write_beside("batches.sql", lines.join("\r\n"));
    lake.run(&["batches.sql"]).ok();
    assert_eq!(lake.rows("SELECT go, length(s) FROM moves ORDER BY go"), ["1,6", "2,1"]);
}

#[test]
fn an_error_points_to_the_spark_dialect_only_if_that_would_help() {
    let lake = Lake::new();
    for sql in ["SELECT \"text\"", r"SELECT 'it\'s'", "SELECT 1 AS a, a + 1", "CREATE TABLE t AS SELECT upper(12) AS s"]
    {
        lake.run(&["-c", sql]).fails(SPARK_HINT);
    }
    for sql in ["SELECT * FROM t", "SELECT (1 +)", "SELECT 1 / n FROM (VALUES (0)) v (n)"] {
        let said = complaint(&lake, &["-c", sql]);
        assert!(!said.contains(SPARK_HINT), "{said}");
    }
}

#[test]
fn a_spark_setting_with_no_effect_gets_a_notice() {
    let server = Lake::new().serve(&[]);
    let mut wire = server.wire();
    assert_eq!(wire.query("SET spark.sql.shuffle.partitions = 8").ok().notices.len(), 1);
    assert_eq!(wire.query("SET spark.sql.ansi.enabled = false").ok().notices.len(), 0);
}
