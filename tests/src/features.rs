//! Delta's table features: what the protocol asks of a writer, and what other engines then read.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::delta_log::{actions, commit, entry, in_commit_timestamp, keep_only_checkpoint};
use crate::support::{Lake, Server, files_under};

const TABLE: &str = "Tables/public/t";
/// Versions 1 to 4. The first makes two files.
const WRITES: [&str; 4] = [
    "INSERT INTO t VALUES (1, 'a', 'x'), (2, 'b', 'x'), (3, 'c', 'x'), (4, 'd', 'y');
     INSERT INTO t VALUES (5, NULL, 'y')",
    "UPDATE t SET v = 'u' WHERE k = 2",
    "DELETE FROM t WHERE k = 1",
    "MERGE INTO t USING (VALUES (3, 'm', 'y'), (4, NULL, 'y'), (6, 'n', 'x')) s (k, v, p) ON t.k = s.k
     WHEN MATCHED AND s.v IS NULL THEN DELETE WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *",
];
const ROWS_AFTER_WRITES: [&str; 4] = ["2|u|x", "3|m|y", "5|NULL|y", "6|n|x"];

fn folder(lake: &Lake) -> PathBuf {
    lake.path().join(TABLE)
}

fn logged(server: &Server, version: usize, kind: &str) -> Vec<Value> {
    actions(&folder(&server.lake), version, kind)
}

/// Some actions hold JSON in a string.
fn parsed(text: &Value) -> Value {
    serde_json::from_str(text.as_str().unwrap()).unwrap()
}

fn columns(server: &Server, version: usize) -> Value {
    parsed(&logged(server, version, "metaData")[0]["schemaString"])["fields"].clone()
}

/// Runs `WRITES` and then, as version 5, `OPTIMIZE`. Both peers read the table before and after that.
fn written_in_every_way(layout: &str) -> Server {
    let server = Server::with(&format!("CREATE TABLE t (k int, v text, p text) {layout}"));
    let mut wire = server.wire();
    for sql in WRITES {
        wire.query(sql).ok();
    }
    assert_eq!(server.lake.peer(&["rows", TABLE]), ROWS_AFTER_WRITES);
    wire.query("OPTIMIZE t").ok();
    assert_eq!(server.lake.peer(&["rows", TABLE]), ROWS_AFTER_WRITES);
    assert_eq!(wire.query("SELECT * FROM t ORDER BY k").lines(), ROWS_AFTER_WRITES);
    for action in [logged(&server, 5, "add"), logged(&server, 5, "remove")].concat() {
        assert_eq!(action["dataChange"], false);
    }
    server
}

fn with_features(for_readers: &[&str], for_writers_only: &[&str]) -> Value {
    let all = [for_readers, for_writers_only].concat();
    json!({"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": for_readers, "writerFeatures": all})
}

fn without_features() -> Value {
    json!({"minReaderVersion": 1, "minWriterVersion": 2})
}

fn column(name: &str, stored_type: &str) -> Value {
    json!({"name": name, "type": stored_type, "nullable": true, "metadata": {}})
}

/// Writes the first version of another engine's table, whose only file is `first.parquet`.
fn make_foreign(lake: &Lake, protocol: Value, columns: &[Value], partition_values: Value) {
    let partition_columns: Vec<&String> = partition_values.as_object().unwrap().keys().collect();
    let metadata = json!({
        "id": "5d1c9a52-0b0e-4c57-8d0e-3f6f1b7a9c11",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json!({"type": "struct", "fields": columns}).to_string(),
        "partitionColumns": partition_columns,
        "configuration": {},
    });
    let size = fs::metadata(folder(lake).join("first.parquet")).unwrap().len();
    let add = json!({
        "path": "first.parquet",
        "size": size,
        "partitionValues": partition_values,
        "modificationTime": 0,
        "dataChange": true,
    });
    commit(&folder(lake), 0, &[json!({"protocol": protocol}), json!({"metaData": metadata}), json!({"add": add})]);
}

/// A lake whose `first.parquet` has one row, in which `k` is 1.
fn lake_with_a_file() -> Lake {
    let lake = Lake::new();
    lake.peer(&["parquet", &format!("{TABLE}/first.parquet"), r#"[{"k": 1}]"#]);
    lake
}

#[test]
fn deletion_vectors_stand_in_for_rewrites_until_optimize() {
    let server = written_in_every_way("TBLPROPERTIES ('delta.enableDeletionVectors' = true)");
    let (removed, added) = (logged(&server, 3, "remove"), logged(&server, 3, "add"));
    assert_eq!((removed.len(), added.len()), (1, 1));
    assert_eq!(added[0]["path"], removed[0]["path"]);
    assert_eq!(removed[0]["deletionVector"]["cardinality"], 1);
    assert_eq!(added[0]["deletionVector"]["cardinality"], 2);
    let stats = parsed(&added[0]["stats"]);
    assert_eq!(stats["numRecords"], 4);
    assert_eq!(stats["tightBounds"], false);
    assert!(logged(&server, 5, "add")[0]["deletionVector"].is_null());
}

#[test]
fn mapping_by_name_logs_partition_values_and_statistics_by_physical_name() {
    let server = written_in_every_way("PARTITIONED BY (p) TBLPROPERTIES ('delta.columnMapping.mode' = 'name')");
    let (fields, added) = (columns(&server, 0), logged(&server, 2, "add"));
    let physical = |index: usize| fields[index]["metadata"]["delta.columnMapping.physicalName"].as_str().unwrap();
    assert_eq!(added[0]["partitionValues"][physical(2)], "x");
    assert_eq!(parsed(&added[0]["stats"])["maxValues"][physical(0)], 3);
}

#[test]
fn mapping_by_id_survives_two_columns_swapping_names() {
    let server = written_in_every_way("TBLPROPERTIES ('delta.columnMapping.mode' = 'id')");
    server.wire().query("ALTER TABLE t RENAME v TO w; ALTER TABLE t RENAME p TO v; ALTER TABLE t RENAME w TO p").ok();
    assert!(logged(&server, 6, "add").is_empty());
    assert_eq!(server.lake.peer(&["query", TABLE, "SELECT v, p FROM t WHERE k = 2"]), ["x|u"]);
}

#[test]
fn a_clustered_table_names_its_columns_in_a_domain_and_signs_its_files() {
    let server = written_in_every_way("CLUSTER BY (v, k)");
    let domains = logged(&server, 0, "domainMetadata");
    assert_eq!(domains[0]["domain"], "delta.clustering");
    assert_eq!(parsed(&domains[0]["configuration"])["clusteringColumns"], json!([["v"], ["k"]]));
    assert!(logged(&server, 5, "add")[0]["clusteringProvider"].is_string());
}

#[test]
fn in_commit_timestamps_rise_and_decide_time_travel() {
    let server = written_in_every_way("TBLPROPERTIES ('delta.enableInCommitTimestamps' = true)");
    let table = folder(&server.lake);
    // Another engine's clock is far ahead: 2100-01-01.
    commit(&table, 6, &[json!({"commitInfo": {"inCommitTimestamp": 4_102_444_800_000_i64}})]);
    let mut wire = server.wire();
    wire.query("DELETE FROM t").ok();
    for version in 1..=7 {
        assert!(in_commit_timestamp(&table, version) > in_commit_timestamp(&table, version - 1), "{version}");
        assert!(fs::read_to_string(entry(&table, version)).unwrap().starts_with(r#"{"commitInfo""#), "{version}");
    }
    assert_eq!(wire.query("SELECT count(*) FROM t TIMESTAMP AS OF '2099-01-01'").lines(), ["4"]);
}

#[test]
fn a_row_keeps_its_id_and_takes_the_version_that_last_changed_it() {
    for has_vectors in [false, true] {
        let server = Server::with(&format!(
            "CREATE TABLE t (k int, v text, p text)
             TBLPROPERTIES ('delta.enableRowTracking' = true, 'delta.enableDeletionVectors' = {has_vectors})"
        ));
        let mut wire = server.wire();
        wire.query(WRITES[0]).ok();
        assert_eq!(server.lake.peer(&["row_ids", TABLE, "k"]), ["1|0|1", "2|1|1", "3|2|1", "4|3|1", "5|4|1"]);
        for sql in &WRITES[1..] {
            wire.query(sql).ok();
        }
        let ids = server.lake.peer(&["row_ids", TABLE, "k"]);
        assert_eq!(ids[..3], ["2|1|2", "3|2|4", "5|4|1"]);
        let new_row: Vec<u32> = ids[3].split('|').map(|cell| cell.parse().unwrap()).collect();
        assert!(new_row[1] > 4 && new_row[2] == 4, "{ids:?}");
        wire.query("OPTIMIZE t").ok();
        assert_eq!(server.lake.peer(&["row_ids", TABLE, "k"]), ids);
        assert_eq!(server.lake.peer(&["rows", TABLE]), ROWS_AFTER_WRITES);
    }
}

#[test]
fn turning_on_row_tracking_gives_the_existing_rows_ids() {
    let server = Server::with("CREATE TABLE t AS SELECT n FROM generate_series(7, 8) g (n)");
    let mut wire = server.wire();
    wire.query("ALTER TABLE t SET TBLPROPERTIES ('delta.enableRowTracking' = true)").ok();
    assert_eq!(server.lake.data_files().len(), 1);
    wire.query("INSERT INTO t VALUES (9)").ok();
    assert_eq!(server.lake.peer(&["row_ids", TABLE, "n"]), ["7|0|1", "8|1|1", "9|2|2"]);
}

/// The deltalake package cannot read a table with type widening.
#[test]
fn widening_rewrites_nothing_unless_the_column_is_a_partition() {
    let server = Server::with(
        "CREATE TABLE t (n int, f real, m numeric(3,1), p int) PARTITIONED BY (p)
         TBLPROPERTIES ('delta.enableTypeWidening' = true); INSERT INTO t VALUES (1, 0.5, 1.5, 7)",
    );
    let mut wire = server.wire();
    wire.query("ALTER TABLE t ALTER n TYPE bigint, ALTER f TYPE double precision, ALTER m TYPE numeric(6,2)").ok();
    assert!(logged(&server, 1, "add").is_empty());
    let changes = json!([{"fromType": "integer", "toType": "long"}]);
    assert_eq!(columns(&server, 1)[0]["metadata"]["delta.typeChanges"], changes);
    wire.query("INSERT INTO t VALUES (5000000000, 0.1, 1000.25, 7)").ok();
    let rows = ["1|0.5|1.50|7", "5000000000|0.1|1000.25|7"];
    assert_eq!(server.lake.peer(&["rows", TABLE, "clickhouse"]), rows);
    assert_eq!(wire.query("SELECT * FROM t ORDER BY n").lines(), rows);

    wire.query("ALTER TABLE t ALTER p TYPE bigint").ok();
    assert_eq!(logged(&server, 3, "remove").len(), 2);
    assert!(columns(&server, 3)[3]["metadata"]["delta.typeChanges"].is_null());
    assert_eq!(server.lake.peer(&["rows", TABLE, "clickhouse"]), rows);
}

/// ClickHouse parses the partition values of removed files too, and refuses `7` for a numeric(12,2).
#[test]
fn a_checkpoint_hides_the_old_values_of_a_retyped_partition_column() {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE t (n int, p int) PARTITIONED BY (p); INSERT INTO t VALUES (1, 7), (2, NULL)"]).ok();
    lake.run(&["-c", "ALTER TABLE t ALTER p TYPE numeric(12,2)"]).ok();
    assert_eq!(lake.peer(&["rows", TABLE]), ["1|7.00", "2|NULL"]);
}

#[test]
fn a_name_with_a_space_turns_on_column_mapping() {
    let server = Server::with("CREATE TABLE t AS SELECT 1 AS n");
    let mut wire = server.wire();
    wire.query(r#"ALTER TABLE t ADD COLUMN "price (net)" int; INSERT INTO t VALUES (2, 5)"#).ok();
    assert_eq!(logged(&server, 1, "metaData")[0]["configuration"]["delta.columnMapping.mode"], "name");
    assert_eq!(server.lake.peer(&["rows", TABLE]), ["1|NULL", "2|5"]);
    wire.query("ALTER TABLE t SET TBLPROPERTIES ('delta.columnMapping.mode' = 'none')").fails("42602");
}

#[test]
fn the_peers_follow_changes_to_the_fields_of_a_struct() {
    let server = Server::with(
        "CREATE TABLE t (s struct<a: int, gone: int>) TBLPROPERTIES ('delta.columnMapping.mode' = 'name');
         INSERT INTO t SELECT named_struct('a', 1, 'gone', 2)",
    );
    let sql =
        "ALTER TABLE t ADD COLUMN s.b int FIRST, RENAME COLUMN s.a TO c, DROP COLUMN s.gone, ALTER s.c COMMENT 'why';
         INSERT INTO t SELECT named_struct('b', 3, 'c', 4)";
    server.wire().query(sql).ok();
    assert_eq!(columns(&server, 1)[0]["type"]["fields"][1]["metadata"]["comment"], "why");
    assert_eq!(server.lake.peer(&["rows", TABLE]), ["{'b': 3, 'c': 4}", "{'b': None, 'c': 1}"]);
}

#[test]
fn times_and_decimals_are_partition_values_for_the_peers_whatever_our_time_zone() {
    let server = Server::with(
        "CREATE TABLE t (n int, tz timestamptz, d numeric(5,2)) PARTITIONED BY (tz, d); SET TIME ZONE 'Asia/Tokyo';
         INSERT INTO t VALUES (1, '2024-05-06 03:00:00.000005', 0.5), (2, NULL, NULL)",
    );
    let mut wire = server.wire();
    wire.query("SET TIME ZONE 'America/Lima'; UPDATE t SET n = 3 WHERE tz = '2024-05-05 13:00:00.000005'").ok();
    assert_eq!(server.lake.peer(&["rows", TABLE]), ["2|NULL|NULL", "3|2024-05-05 18:00:00.000005+00:00|0.50"]);
}

#[test]
fn another_engines_binary_and_timestamp_partition_values_survive_a_rewrite() {
    let lake = lake_with_a_file();
    let fields = [column("k", "long"), column("b", "binary"), column("ts", "timestamp_ntz")];
    let values = json!({"b": "\u{1}/A", "ts": "2024-05-06 07:08:09.000001"});
    make_foreign(&lake, with_features(&["timestampNtz"], &[]), &fields, values.clone());
    let server = lake.serve(&[]);
    let reply = server.wire().query(r"UPDATE t SET k = 2 WHERE b = '\x012f41' RETURNING *");
    assert_eq!(reply.lines(), [r"2|\x012f41|2024-05-06 07:08:09.000001"]);
    assert_eq!(logged(&server, 1, "add")[0]["partitionValues"], values);
}

#[test]
fn an_empty_partition_value_is_null_in_a_checkpoint_and_after_it() {
    let lake = Lake::new();
    let first = r#"[{"n": 1, "p": "x"}, {"n": 2, "p": ""}, {"n": 4, "p": null}, {"n": 8, "p": "y"}]"#;
    lake.peer(&["write", TABLE, "append", first, "p"]);
    lake.peer(&["checkpoint", TABLE]);
    lake.peer(&["write", TABLE, "append", r#"[{"n": 16, "p": "x"}, {"n": 32, "p": ""}]"#]);
    let server = lake.serve(&[]);
    for (filter, sum) in [("= 'x'", "17"), ("<> 'x'", "8"), ("IS NULL", "38"), ("IS DISTINCT FROM 'y'", "55")] {
        assert_eq!(server.wire().query(&format!("SELECT sum(n) FROM t WHERE p {filter}")).lines(), [sum], "{filter}");
    }
}

#[test]
fn a_shredded_variant_is_json_through_every_write() {
    let lake = Lake::new();
    lake.peer(&["variants", &format!("{TABLE}/first.parquet")]);
    let protocol = with_features(&["variantType", "variantShredding"], &[]);
    make_foreign(&lake, protocol, &[column("k", "long"), column("v", "variant")], json!({}));
    let server = lake.serve(&[]);
    let mut wire = server.wire();
    let (query, values) = ("SELECT v FROM t ORDER BY k", [r#"{"a": 7}"#, r#"{"a": "hi", "b": true}"#, "true", "NULL"]);
    assert_eq!(wire.query(query).lines(), values);
    assert_eq!(wire.query("UPDATE t SET k = 0 WHERE v ->> 'a' = '7'").ok().tags, ["UPDATE 1"]);
    wire.query("INSERT INTO t VALUES (5, '{')").fails("22P02");
    wire.query("INSERT INTO t VALUES (5, 'false'), (6, 'null')").ok();
    // In Parquet's variant encoding, null is the byte 0 and false is 8.
    let file = format!("{TABLE}/{}", logged(&server, 2, "add")[0]["path"].as_str().unwrap());
    assert_eq!(lake.peer(&["field", &file, "v.value"]), [r"b'\x00'", r"b'\x08'"]);
    wire.query("OPTIMIZE t").ok();
    let rows = wire.query(query).lines();
    assert_eq!(rows[..4], values);
    assert_eq!(rows[4..], ["false", "null"]);
}

#[test]
fn a_void_column_takes_only_null_until_it_gets_a_type() {
    let lake = lake_with_a_file();
    make_foreign(&lake, without_features(), &[column("k", "long"), column("gap", "void")], json!({}));
    let server = lake.serve(&[]);
    let mut wire = server.wire();
    wire.query("INSERT INTO t VALUES (2, NULL)").ok();
    wire.query("INSERT INTO t VALUES (3, 'x')").fails("42804");
    assert_eq!(wire.query("SELECT * FROM t ORDER BY k").lines(), ["1|NULL", "2|NULL"]);
    wire.query("ALTER TABLE t ALTER gap TYPE int").ok();
    wire.query("INSERT INTO t VALUES (3, 4)").ok();
    assert_eq!(lake.peer(&["query", TABLE, "SELECT * FROM t"]), ["1|NULL", "2|NULL", "3|4"]);
}

#[test]
fn an_invariant_must_be_true_of_every_row() {
    let (lake, mut guarded) = (lake_with_a_file(), column("k", "long"));
    guarded["metadata"] = json!({"delta.invariants": r#"{"expression": {"expression": "k < 10"}}"#});
    make_foreign(&lake, without_features(), &[guarded], json!({}));
    let server = lake.serve(&[]);
    let mut wire = server.wire();
    wire.query("INSERT INTO t VALUES (2)").ok();
    for sql in ["INSERT INTO t VALUES (10)", "INSERT INTO t VALUES (NULL)", "UPDATE t SET k = k * 5"] {
        wire.query(sql).fails("23514");
    }
    wire.query("ALTER TABLE t RENAME k TO j").fails("0A000");
    assert_eq!(wire.query("SELECT k FROM t ORDER BY k").lines(), ["1", "2"]);
}

#[test]
fn a_feature_that_we_cannot_honour_is_refused_by_name_before_anything_is_written() {
    let writes = [
        "INSERT INTO t VALUES (2)",
        "UPDATE t SET k = 2",
        "DELETE FROM t",
        "MERGE INTO t USING (SELECT 2 AS k) s ON t.k = s.k WHEN NOT MATCHED THEN INSERT *",
        "ALTER TABLE t ADD COLUMN c int",
        "CREATE OR REPLACE TABLE t AS SELECT 2 AS k",
        "OPTIMIZE t",
        "VACUUM t",
        "RESTORE t VERSION AS OF 0",
    ];
    let cases = [
        ("forLaterWriters", with_features(&[], &["forLaterWriters"]), true),
        ("forLaterReaders", with_features(&["forLaterReaders"], &[]), false),
        ("catalogManaged", with_features(&["catalogManaged"], &["inCommitTimestamp"]), false),
        ("coordinatedCommits-preview", with_features(&[], &["coordinatedCommits-preview"]), false),
    ];
    for (feature, protocol, is_readable) in cases {
        let lake = lake_with_a_file();
        make_foreign(&lake, protocol, &[column("k", "long")], json!({}));
        let (server, before) = (lake.serve(&[]), files_under(&folder(&lake)));
        let mut wire = server.wire();
        for sql in writes {
            let refusal = wire.query(sql).fails("0A000").error.unwrap();
            assert!(refusal.message.contains(feature), "{sql}: {refusal}");
        }
        assert_eq!(files_under(&folder(&lake)), before);
        let reading = wire.query("SELECT k FROM t");
        if is_readable {
            assert_eq!(reading.lines(), ["1"]);
        } else {
            reading.fails("0A000");
        }
    }
}

#[test]
fn our_tables_get_the_lowest_protocol_that_serves() {
    let cases: [(&str, i32, i32, &[&str]); 10] = [
        ("(n int NOT NULL, seen timestamptz)", 1, 2, &[]),
        ("(n int) TBLPROPERTIES ('delta.enableDeletionVectors' = false)", 1, 2, &[]),
        ("(n int CHECK (n > 0))", 1, 3, &[]),
        ("(n int) TBLPROPERTIES ('delta.enableChangeDataFeed' = true)", 1, 4, &[]),
        ("(n int, m int GENERATED ALWAYS AS (n + 1) STORED)", 1, 4, &[]),
        ("(`a b` int)", 2, 5, &[]),
        ("(n serial)", 1, 6, &[]),
        ("(n int DEFAULT 1)", 1, 7, &["allowColumnDefaults"]),
        ("(n int) CLUSTER BY (n)", 1, 7, &["clustering", "domainMetadata"]),
        ("(seen timestamp)", 3, 7, &["timestampNtz"]),
    ];
    let server = Server::with("");
    for (index, (definition, reader, writer, features)) in cases.into_iter().enumerate() {
        server.wire().query(&format!("CREATE TABLE t{index} {definition}")).ok();
        let protocol = actions(&server.lake.path().join(format!("{TABLE}{index}")), 0, "protocol").remove(0);
        assert_eq!(protocol["minReaderVersion"], reader, "{definition}");
        assert_eq!(protocol["minWriterVersion"], writer, "{definition}");
        let listed = if writer == 7 { json!(features) } else { Value::Null };
        assert_eq!(protocol["writerFeatures"], listed, "{definition}");
    }
}

#[test]
fn an_automatic_checkpoint_of_each_kind_is_enough_for_every_reader() {
    let as_struct = "'delta.checkpoint.writeStatsAsJson' = false, 'delta.checkpoint.writeStatsAsStruct' = true";
    let kinds: [(&str, &str, &[&str]); 3] = [
        ("'delta.checkpointPolicy' = 'classic'", "protocol.minReaderVersion", &["1"]),
        ("'delta.checkpointPolicy' = 'v2'", "checkpointMetadata.version", &["3"]),
        (as_struct, "add.stats_parsed.maxValues.n", &["2", "40"]),
    ];
    for (properties, field, values) in kinds {
        let server = Server::with(&format!(
            "CREATE TABLE t (n int) TBLPROPERTIES ('delta.checkpointInterval' = 3, {properties})"
        ));
        for sql in ["INSERT INTO t VALUES (1), (2)", "INSERT INTO t VALUES (30), (40)", "DELETE FROM t WHERE n = 1"] {
            server.wire().query(sql).ok();
        }
        let lake = &server.lake;
        keep_only_checkpoint(&folder(lake), 3);
        assert_eq!(lake.peer(&["field", &format!("{TABLE}/_delta_log/{:020}.checkpoint.parquet", 3), field]), values);
        lake.run(&["-c", "INSERT INTO t VALUES (5)"]).ok();
        assert_eq!(lake.rows("SELECT n FROM t WHERE n BETWEEN 3 AND 35 ORDER BY n"), ["5", "30"], "{properties}");
        assert_eq!(lake.peer(&["rows", TABLE]), ["2", "30", "40", "5"], "{properties}");
    }
}

#[test]
fn statistics_in_a_checkpoint_hide_no_microsecond_and_no_digit() {
    let server = Server::with(
        "CREATE TABLE t TBLPROPERTIES ('delta.checkpointInterval' = 1, 'delta.checkpoint.writeStatsAsJson' = false,
            'delta.checkpoint.writeStatsAsStruct' = true)
         AS SELECT TIMESTAMP '2030-01-01 00:00:00.00025' AS ts, 90071992547409930.01::numeric(30,2) AS d",
    );
    server.wire().query("INSERT INTO t VALUES (NULL, NULL)").ok();
    keep_only_checkpoint(&folder(&server.lake), 1);
    for filter in ["", "WHERE ts > '2030-01-01 00:00:00.0002' AND d > 90071992547409930"] {
        let rows = server.lake.rows(&format!("SELECT max(ts), min(d) FROM t {filter}"));
        assert_eq!(rows, ["2030-01-01 00:00:00.00025,90071992547409930.01"], "{filter}");
    }
}
