//! `lakewire migrate`.

use std::thread;

use crate::support::{Finished, Lake, files_under, finish};

const TRAIL: &str = "SELECT s FROM trail";

/// Each script appends to one string, which so records what ran, how often and in what order.
fn lake_with_scripts(scripts: &[(&str, &str)]) -> Lake {
    let lake = Lake::new();
    write_script(&lake, "V1__trail.sql", "CREATE TABLE trail AS SELECT 'a'::text AS s;");
    for (name, mark) in scripts {
        write_script(&lake, name, &append(mark));
    }
    lake
}

fn append(mark: &str) -> String {
    format!("UPDATE trail\nSET s = s || '{mark}';\n")
}

fn write_script(lake: &Lake, name: &str, sql: &str) {
    lake.write_beside(&format!("scripts/{name}"), sql);
}

fn migrate(lake: &Lake, flags: &[&str]) -> Finished {
    finish(lake.command("migrate").args(flags).arg("scripts"))
}

#[test]
fn versions_run_once_in_numeric_order_and_repeatable_scripts_after_them() {
    let lake = lake_with_scripts(&[("R__b.sql", "e"), ("R__a.sql", "d"), ("V10__x.sql", "c"), ("V9__x.sql", "b")]);
    write_script(&lake, "README.md", "Not a script.");
    for _ in 0..2 {
        migrate(&lake, &[]).ok();
        assert_eq!(lake.rows(TRAIL), ["abcde"]);
    }
    let versioned = "SELECT script FROM lakewire.migrations WHERE version IS NOT NULL ORDER BY applied_at";
    assert_eq!(lake.rows(versioned), ["V1__trail.sql", "V9__x.sql", "V10__x.sql"]);
}

#[test]
fn a_repeatable_script_runs_whenever_it_differs_from_its_last_run() {
    let lake = lake_with_scripts(&[]);
    for mark in ["x", "x", "y", "x"] {
        write_script(&lake, "R__mark.sql", &append(mark));
        migrate(&lake, &[]).ok();
    }
    assert_eq!(lake.rows(TRAIL), ["axyx"]);
}

#[test]
fn dry_run_and_status_change_nothing() {
    let lake = lake_with_scripts(&[("R__mark.sql", "x")]);
    migrate(&lake, &[]).ok();
    write_script(&lake, "V2__more.sql", &append("b"));
    write_script(&lake, "R__mark.sql", &append("y"));
    let files = files_under(&lake.path());
    assert_eq!(migrate(&lake, &["--dry-run"]).ok(), "Would apply V2__more.sql\nWould apply R__mark.sql\n");
    let status = migrate(&lake, &["--status"]).ok();
    let states: Vec<Vec<&str>> = status.lines().map(|line| line.split_whitespace().take(2).collect()).collect();
    assert_eq!(states, [["V1__trail.sql", "applied"], ["V2__more.sql", "pending"], ["R__mark.sql", "changed"]]);
    assert_eq!(files_under(&lake.path()), files);
}

#[test]
fn a_failed_script_leaves_nothing_and_runs_once_it_is_mended() {
    let lake = lake_with_scripts(&[("V3__later.sql", "c")]);
    let sound = format!("{}CREATE TABLE extra (n int);\n", append("b"));
    write_script(&lake, "V2__fails.sql", &format!("{sound}SELECT 1 / 0;"));
    migrate(&lake, &[]).fails("V2__fails.sql:4");
    assert_eq!(lake.rows(TRAIL), ["a"]);
    write_script(&lake, "V2__fails.sql", &sound);
    migrate(&lake, &[]).ok();
    assert_eq!(lake.rows(TRAIL), ["abc"]);
}

#[test]
fn a_script_cannot_commit_half_of_itself() {
    let lake = lake_with_scripts(&[]);
    write_script(&lake, "V2__halves.sql", &format!("{}COMMIT;\nSELECT 1 / 0;", append("b")));
    migrate(&lake, &[]).fails("V2__halves.sql");
    assert_eq!(lake.rows(TRAIL), ["a"]);
}

#[test]
fn edited_late_and_duplicate_versions_are_refused_before_anything_runs() {
    for refused in ["V5__applied.sql", "V3__late.sql", "V6__twin.sql"] {
        let lake = lake_with_scripts(&[("V5__applied.sql", "b")]);
        migrate(&lake, &[]).ok();
        write_script(&lake, "V6__next.sql", &append("c"));
        write_script(&lake, refused, &append("!"));
        migrate(&lake, &[]).fails(refused);
        assert_eq!(lake.rows(TRAIL), ["ab"], "{refused}");
    }
}

#[test]
fn other_line_ends_and_a_byte_order_mark_are_no_edit() {
    let lake = lake_with_scripts(&[("V2__mark.sql", "b")]);
    migrate(&lake, &[]).ok();
    write_script(&lake, "V2__mark.sql", &format!("\u{feff}{}", append("b").replace('\n', "\r\n")));
    migrate(&lake, &[]).ok();
    assert_eq!(lake.rows(TRAIL), ["ab"]);
}

#[test]
fn a_missing_folder_is_named() {
    migrate(&Lake::new(), &[]).fails("scripts");
}

#[test]
fn two_runners_at_once_apply_each_script_once() {
    let lake = lake_with_scripts(&[("V2__x.sql", "b"), ("V3__x.sql", "c"), ("V4__x.sql", "d"), ("R__x.sql", "e")]);
    let outputs = thread::scope(|scope| {
        let other = scope.spawn(|| migrate(&lake, &[]).ok());
        [migrate(&lake, &[]).ok(), other.join().unwrap()]
    });
    assert_eq!(outputs.concat().matches("Applied ").count(), 5, "{outputs:?}");
    assert_eq!(lake.rows("SELECT s, (SELECT count(*) FROM lakewire.migrations) FROM trail"), ["abcde,5"]);
}
