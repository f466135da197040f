//! Shortcuts and mounts on local folders. `cloud.rs` has those that lead into buckets.

use std::fs;
use std::os::unix::fs::symlink;

use crate::delta_log::keep_only_checkpoint;
use crate::support::{Lake, Server, files_under, lakewire};

/// A lake, and the path of another that has the table `t` and the file `Files/a.csv`.
fn lake_with_neighbour() -> (Lake, String) {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE t AS SELECT 1 AS n"]).ok();
    lake.write("Files/a.csv", "n\n7\n");
    let other = lake.beside("other");
    fs::rename(lake.path(), &other).unwrap();
    fs::create_dir(lake.path()).unwrap();
    (lake, other.display().to_string())
}

#[test]
fn a_shortcut_gives_a_schema_a_table_or_a_folder() {
    let (lake, other) = lake_with_neighbour();
    let server = lake.serve(&["--location", &other]);
    let mut wire = server.wire();
    wire.query(&format!(
        "BEGIN; CREATE SHORTCUT 'Tables/far' TO '{other}/Tables/public';
         CREATE SHORTCUT 'Tables/one' TO '{other}/Tables/public/t';
         CREATE SHORTCUT 'Files/raw' TO '{other}/Files' READ ONLY;
         INSERT INTO one SELECT n FROM read_files('Files/raw/a.csv', header => true)"
    ))
    .ok();
    server.wire().query("SELECT n FROM far.t").fails("42P01");
    wire.query("COMMIT").ok();

    let second = lake.serve(&["--location", &other]);
    assert_eq!(second.wire().query("SELECT sum(n) FROM far.t").lines(), ["8"]);
    let shown = [
        format!("Files/raw|{other}/Files|t|shortcut"),
        format!("Tables/far|{other}/Tables/public|f|shortcut"),
        format!("Tables/one|{other}/Tables/public/t|f|shortcut"),
    ];
    assert_eq!(wire.query("SHOW SHORTCUTS").lines(), shown);
    wire.query("CREATE TABLE u (n int) LOCATION 'Files/raw/u'").fails("25006");
    wire.query("CREATE TABLE far.u AS SELECT 3 AS n").ok();
    assert_eq!(lake.peer(&["query", &format!("{other}/Tables/public/u"), "SELECT n FROM t"]), ["3"]);
    assert!(lake.data_files().is_empty());
}

#[test]
fn only_drop_shortcut_removes_one_and_it_leaves_the_files() {
    let (lake, other) = lake_with_neighbour();
    let (server, files) = (lake.serve(&["--location", &other]), files_under(&lake.beside("other")));
    let mut wire = server.wire();
    wire.query(&format!("CREATE SHORTCUT 'Tables/far' TO '{other}/Tables/public'")).ok();
    wire.query(&format!("CREATE SHORTCUT 'Tables/bare' TO '{other}/nothing'")).ok();
    wire.query(&format!("CREATE SHORTCUT 'Tables/far' TO '{other}/Files'")).fails("42710");
    wire.query(&format!("CREATE SHORTCUT IF NOT EXISTS 'Tables/far' TO '{other}/Files'")).ok();
    for sql in ["DROP TABLE far.t", "ALTER TABLE far.t RENAME TO u", "DROP SCHEMA far CASCADE", "DROP SCHEMA bare"] {
        wire.query(sql).fails("42809");
    }
    wire.query("CREATE VIEW v AS SELECT n FROM far.t").ok();
    wire.query("DROP SHORTCUT 'Tables/far'").fails("2BP01");
    wire.query("DROP VIEW v; DROP SHORTCUT 'Tables/far'").ok();
    wire.query("SELECT n FROM far.t").fails("42P01");
    wire.query("DROP SHORTCUT 'Tables/far'").fails("42704");
    wire.query("DROP SHORTCUT IF EXISTS 'Tables/far'").ok();
    assert_eq!(files_under(&lake.beside("other")), files);
}

#[test]
fn a_shortcut_leads_only_from_a_free_path_to_a_declared_place() {
    let (lake, other) = lake_with_neighbour();
    let server = lake.serve(&["--location", &other]);
    let mut wire = server.wire();
    wire.query("CREATE TABLE own AS SELECT 1 AS n").ok();
    let cases = [
        ("Files/x", format!("file://{other}-not"), "42501"),
        ("Files/x", format!("{other}/../secret"), "42501"),
        ("Files/x", "_lakewire/log".to_owned(), "42501"),
        ("Files/x", "Tables/public/own".to_owned(), "42P17"),
        ("../x", other.clone(), "22023"),
        ("_lakewire/x", other.clone(), "22023"),
        ("Tables/public/own", other.clone(), "42710"),
    ];
    for (path, target, code) in cases {
        wire.query(&format!("CREATE SHORTCUT '{path}' TO '{target}'")).fails(code);
    }
    assert!(wire.query("SHOW SHORTCUTS").lines().is_empty());
    // A shortcut declares nothing to a process that lacks the location.
    wire.query(&format!("CREATE SHORTCUT 'Files/raw' TO '{other}/Files'")).ok();
    lake.run(&["-c", "SELECT * FROM read_files('Files/raw/a.csv')"]).fails("42501");
}

#[test]
fn a_mount_opens_its_target_only_and_to_one_process() {
    let (lake, other) = lake_with_neighbour();
    lake.write_beside("other/secret.csv", "n\n9\n");
    symlink(&other, lake.beside("other/Files/door")).unwrap();
    let server = lake.serve(&["--mount", &format!("Files/raw={other}/Files")]);
    let mut wire = server.wire();
    assert_eq!(wire.query("SHOW SHORTCUTS").lines(), [format!("Files/raw|{other}/Files|f|mount")]);
    wire.query("CREATE TABLE delta.`Files/raw/t` AS SELECT n FROM read_files('Files/raw/a.csv', header => true)").ok();
    assert_eq!(lake.peer(&["query", &format!("{other}/Files/t"), "SELECT n FROM t"]), ["7"]);
    wire.query(&format!("SELECT * FROM read_files('file://{other}/secret.csv')")).fails("42501");
    wire.query("SELECT * FROM read_files('Files/raw/door/secret.csv')").fails("42501");
    wire.query("SELECT * FROM read_files('Files/raw/../secret.csv')").fails("58P01");
    wire.query("DROP SHORTCUT 'Files/raw'").fails("42809");
    lake.run(&["-c", "SELECT n FROM delta.`Files/raw/t`"]).fails("42P01");
}

#[test]
fn a_read_only_mount_is_read_only_by_every_name() {
    let (lake, other) = lake_with_neighbour();
    let files = files_under(&lake.beside("other"));
    let server = lake.serve(&["--read-only-mount", &format!("Tables/far={other}/Tables/public")]);
    let mut wire = server.wire();
    wire.query(&format!("CREATE SHORTCUT 'Tables/again' TO '{other}/Tables/public/t'")).ok();
    let by_path = format!("DELETE FROM delta.`{other}/Tables/public/t`");
    for sql in [
        "INSERT INTO far.t VALUES (2)",
        "INSERT INTO again VALUES (2)",
        by_path.as_str(),
        "ALTER TABLE far.t ADD COLUMN c int",
        "CREATE TABLE far.u (n int)",
        "OPTIMIZE far.t",
        "VACUUM far.t",
    ] {
        wire.query(sql).fails("25006");
    }
    assert_eq!(wire.query("SELECT n FROM far.t").lines(), ["1"]);
    assert_eq!(files_under(&lake.beside("other")), files);
}

/// Checkpoints and deletion vectors are found by URL, where `%41` could turn into `A`.
#[test]
fn a_lake_may_have_a_percent_sign_in_its_name() {
    let lake = Lake::new();
    let folder = lake.beside("50%41 off");
    fs::create_dir(&folder).unwrap();
    let serve = || Server::launch(lake.clone(), lakewire().args(["serve", "--lake"]).arg(&folder));
    let server = serve();
    let mut wire = server.wire();
    let properties = "'delta.enableDeletionVectors' = true, 'delta.checkpointInterval' = 1";
    wire.query(&format!("CREATE TABLE t TBLPROPERTIES ({properties}) AS SELECT n FROM generate_series(1, 4) g (n)"))
        .ok();
    wire.query("DELETE FROM t WHERE n = 2").ok();
    keep_only_checkpoint(&folder.join("Tables/public/t"), 1);
    let second = serve();
    assert_eq!(second.wire().query("SELECT sum(n) FROM t").lines(), ["8"]);
}
