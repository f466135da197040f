//! `CONVERT TO DELTA`, `VACUUM` and automatic compaction: the files and the transactions that they meet.

use std::fs;
use std::time::Instant;

use crate::support::{Lake, PATIENCE, Server, Wire, eventually, files_under};

const TABLE: &str = "Tables/public/t";
const NO_GUARD: &str = "SET spark.databricks.delta.retentionDurationCheck.enabled = false";
const COMPACTIONS: &str = "SELECT count(*) FROM (DESCRIBE HISTORY t) WHERE operation = 'OPTIMIZE'";
const FILES: &str = "SELECT numFiles FROM (DESCRIBE DETAIL t)";

fn number(wire: &mut Wire, sql: &str) -> u32 {
    wire.query(sql).lines()[0].parse().unwrap()
}

#[test]
fn convert_adopts_files_where_they_lie() {
    let server = Server::with("");
    let (lake, mut wire) = (&server.lake, server.wire());
    lake.peer(&["parquet", "Files/s/_p=1/town=a%2Fb/1.parquet", r#"[{"n": 1}, {"n": 2}]"#]);
    lake.peer(&["parquet", "Files/s/_p=2/town=__HIVE_DEFAULT_PARTITION__/2.parquet", r#"[{"n": 3, "late": "x"}]"#]);
    lake.write("Files/s/_SUCCESS", "");
    let originals = lake.data_files();

    wire.query("BEGIN; CONVERT TO DELTA parquet.`Files/s`; DELETE FROM delta.`Files/s` WHERE n = 1; ROLLBACK").ok();
    eventually("only the originals are left", || lake.data_files() == originals);
    wire.query("SELECT * FROM delta.`Files/s`").fails("42P01");

    wire.query("CONVERT TO DELTA parquet.`Files/s` PARTITIONED BY (_p int)").fails("42P16");
    wire.query("CONVERT TO DELTA parquet.`Files/s` PARTITIONED BY (_p date, town text)").fails("22P02");
    wire.query("CONVERT TO DELTA parquet.`Files/s` PARTITIONED BY (_p int, town text)").ok();
    assert_eq!(wire.query("CONVERT TO DELTA parquet.`Files/s`").ok().notices.len(), 1);
    assert_eq!(lake.data_files(), originals);
    let rows = ["1|NULL|1|a/b", "2|NULL|1|a/b", "3|x|2|NULL"];
    assert_eq!(wire.query("SELECT * FROM delta.`Files/s` ORDER BY n").lines(), rows);
    assert_eq!(lake.peer(&["rows", "Files/s"]), rows);
}

#[test]
fn convert_refuses_a_folder_that_is_not_one_table() {
    let server = Server::with("");
    let lake = &server.lake;
    let parquet = |rows: &str| {
        lake.peer(&["parquet", "sample.parquet", rows]);
        fs::read(lake.path().join("sample.parquet")).unwrap()
    };
    let numbers = parquet(r#"[{"n": 1}]"#);
    let cases = [
        ("b.parquet", parquet(r#"[{"n": "x"}]"#), "42804"),
        ("b.parquet", parquet(r#"[{"n": 1, "N": 2}]"#), "42701"),
        ("p=1/b.parquet", numbers.clone(), "42P16"),
        ("_spark_metadata/0", b"v1".to_vec(), "0A000"),
        ("notes.txt", b"These are no rows.".to_vec(), "XX001"),
    ];
    for (index, (name, contents, code)) in cases.into_iter().enumerate() {
        let folder = format!("Files/{index}");
        lake.write(&format!("{folder}/a.parquet"), &numbers);
        lake.write(&format!("{folder}/{name}"), contents);
        server.wire().query(&format!("CONVERT TO DELTA parquet.`{folder}`")).fails(code);
        assert_eq!(files_under(&lake.path().join(folder)).len(), 2, "{name}");
    }
    server.wire().query("CONVERT TO DELTA parquet.`Files/0/a.parquet`").fails("42P17");
}

#[test]
fn vacuum_deletes_what_its_dry_run_lists_also_in_escaped_folders() {
    let server = Server::with(
        "CREATE TABLE t PARTITIONED BY (p) AS SELECT * FROM (VALUES (1, 'a b'), (2, '9%41'), (3, 'k=v/#')) v (n, p)",
    );
    let (lake, mut wire) = (&server.lake, server.wire());
    let mut unneeded = lake.data_files();
    unneeded.push(lake.path().join(TABLE).join("stray.txt"));
    wire.query("UPDATE t SET n = n + 10").ok();
    for name in ["stray.txt", "_kept", ".kept", "inner/_delta_log/00000000000000000000.json", "inner/data.bin"] {
        lake.write(&format!("{TABLE}/{name}"), "");
    }
    let mut files = files_under(&lake.path().join(TABLE));

    wire.query(NO_GUARD).ok();
    let mut listed = wire.query("VACUUM t RETAIN 0 HOURS DRY RUN").lines();
    listed.sort();
    assert_eq!(listed, unneeded.iter().map(|file| file.display().to_string()).collect::<Vec<_>>());
    assert_eq!(files_under(&lake.path().join(TABLE)), files);

    wire.query("VACUUM t RETAIN 0 HOURS").ok();
    files.retain(|file| !unneeded.contains(file));
    assert_eq!(files_under(&lake.path().join(TABLE)), files);
    assert_eq!(lake.rows("SELECT sum(n) FROM t"), ["36"]);
}

#[test]
fn a_transaction_fails_if_vacuum_has_taken_its_files() {
    let server = Server::with("CREATE TABLE t AS SELECT 1 AS n");
    let (mut sweeper, mut writer) = (server.wire(), server.wire());
    sweeper.query(NO_GUARD).ok();
    sweeper.query("UPDATE t SET n = 2").ok();
    for write in ["RESTORE t VERSION AS OF 0", "INSERT INTO t VALUES (4)"] {
        writer.query(&format!("BEGIN; {write}")).ok();
        sweeper.query("VACUUM t RETAIN 0 HOURS").ok();
        writer.query("COMMIT").fails("40001");
    }
    writer.query("BEGIN; INSERT INTO t VALUES (8)").ok();
    sweeper.query("VACUUM t").ok();
    writer.query("COMMIT").ok();
    assert_eq!(server.lake.rows("SELECT sum(n) FROM t"), ["10"]);
}

#[test]
fn an_append_takes_row_ids_past_those_of_one_that_overtook_it() {
    let server = Server::with("CREATE TABLE t TBLPROPERTIES ('delta.enableRowTracking' = true) AS SELECT 10 AS n");
    let mut slow = server.wire();
    slow.query("BEGIN; INSERT INTO t VALUES (30), (31)").ok();
    server.wire().query("INSERT INTO t VALUES (20)").ok();
    slow.query("COMMIT").ok();
    assert_eq!(server.lake.peer(&["row_ids", TABLE, "n"]), ["10|0|0", "20|1|1", "30|2|2", "31|3|2"]);
}

/// The keys 1 to 49, each in a file of its own. The next file makes a compaction due.
fn lake_with_49_files() -> Lake {
    let inserts: Vec<_> = (1..50).map(|k| format!("INSERT INTO t VALUES ({k}, 0)")).collect();
    let server = Server::with("CREATE TABLE t (k int, n int) TBLPROPERTIES ('delta.enableChangeDataFeed' = true)");
    server.wire().query(&inserts.join(";")).ok();
    server.lake.clone()
}

/// Gives the number of `OPTIMIZE` versions once an update has stayed open through a compaction by `server`.
fn update_through_a_compaction(server: &Server, mut updater: Wire) -> u32 {
    let mut wire = server.wire();
    updater.query("BEGIN; UPDATE t SET n = 1 WHERE k <= 2").ok();
    wire.query("INSERT INTO t VALUES (50, 0)").ok();
    eventually("the table is compacted", || number(&mut wire, COMPACTIONS) > 0);
    assert!(number(&mut wire, FILES) < 10);
    updater.query("COMMIT").ok();

    let totals = "SELECT count(*), sum(k), sum(n) FROM t";
    assert_eq!(wire.query(totals).lines(), ["50|1275|2"]);
    assert_eq!(server.lake.peer(&["query", TABLE, totals]), ["50|1275|2"]);
    let changes = wire.query("SELECT _change_type, count(*) FROM table_changes('t', 0) GROUP BY 1 ORDER BY 1");
    assert_eq!(changes.lines(), ["insert|50", "update_postimage|2", "update_preimage|2"]);
    number(&mut wire, COMPACTIONS)
}

#[test]
fn compaction_spares_the_files_that_an_open_transaction_changes() {
    let server = lake_with_49_files().serve(&[]);
    assert_eq!(update_through_a_compaction(&server, server.wire()), 1);
}

#[test]
fn another_process_undoes_a_compaction_that_is_in_its_way() {
    let lake = lake_with_49_files();
    let (server, other) = (lake.serve(&[]), lake.serve(&[]));
    assert_eq!(update_through_a_compaction(&server, other.wire()), 2);
}

#[test]
fn compaction_gets_done_under_steady_writes_and_fails_none() {
    let server = lake_with_49_files().serve(&[]);
    let (mut wire, start, mut rounds) = (server.wire(), Instant::now(), 0);
    while number(&mut wire, FILES) >= 40 {
        assert!(start.elapsed() < PATIENCE, "no compaction in {rounds} rounds");
        let key = rounds % 49 + 1;
        wire.query(&format!("BEGIN; INSERT INTO t VALUES (0, 0); UPDATE t SET n = n + 1 WHERE k = {key}; COMMIT")).ok();
        rounds += 1;
    }
    assert_eq!(wire.query("SELECT count(*), sum(n) FROM t").lines(), [format!("{}|{rounds}", 49 + rounds)]);
}
