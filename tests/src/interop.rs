//! The Python `deltalake` package reads what Lakewire wrote, and the other way round.

use std::fs;

use crate::support::Server;

const TABLE: &str = "Tables/public/t";

fn peer_reads(server: &Server, sql: &str) -> Vec<String> {
    server.lake.peer(&["query", TABLE, sql])
}

#[test]
fn the_peer_reads_the_rows_and_the_change_feed_after_each_kind_of_write() {
    let server = Server::with(
        "CREATE TABLE t (k int PRIMARY KEY, v text) TBLPROPERTIES ('delta.enableChangeDataFeed' = 'true')",
    );
    let merge = "MERGE INTO t USING (VALUES (2, 'm'), (4, 'd')) s (k, v) ON t.k = s.k
        WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT * WHEN NOT MATCHED BY SOURCE THEN DELETE";
    let upsert = "INSERT INTO t VALUES (4, 'u') ON CONFLICT (k) DO UPDATE SET v = excluded.v";
    let steps = [
        ("INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, NULL)", "1|a 2|b 3|NULL", "insert|1|a insert|2|b insert|3|NULL"),
        ("UPDATE t SET v = 'c' WHERE k = 3", "1|a 2|b 3|c", "update_postimage|3|c update_preimage|3|NULL"),
        ("DELETE FROM t WHERE k = 1", "2|b 3|c", "delete|1|a"),
        (merge, "2|m 4|d", "delete|3|c insert|4|d update_postimage|2|m update_preimage|2|b"),
        (upsert, "2|m 4|u", "update_postimage|4|u update_preimage|4|d"),
        ("BEGIN; INSERT INTO t VALUES (5, 'e'); DELETE FROM t WHERE k = 2; COMMIT", "4|u 5|e", "delete|2|m insert|5|e"),
        ("INSERT OVERWRITE t VALUES (6, 'f')", "6|f", "delete|4|u delete|5|e insert|6|f"),
        ("TRUNCATE t", "", "delete|6|f"),
    ];
    for (version, (sql, rows, changes)) in (1u32..).zip(steps) {
        server.wire().query(sql).ok();
        assert_eq!(peer_reads(&server, "SELECT * FROM t").join(" "), rows, "{sql}");
        assert_eq!(server.lake.peer(&["changes", TABLE, &version.to_string()]).join(" "), changes, "{sql}");
    }
    assert_eq!(server.lake.peer(&["query", TABLE, "SELECT * FROM t", "3"]), ["2|b", "3|c"]);
}

#[test]
fn the_peer_reads_every_stored_type() {
    let server = Server::with(
        r"CREATE TABLE t AS SELECT true AS b, 1::smallint AS s, 2::bigint AS l, 0.5::real AS f, -12.30 AS n,
            'é'::varchar(2) AS v, '\x41'::bytea AS y, DATE '1960-02-03' AS d, ARRAY[1, 2] AS a,
            TIMESTAMP '2020-01-02 03:04:05.000006' AS ts, TIMESTAMPTZ '2020-01-02 03:04:05+01' AS tz",
    );
    let row = "True|1|2|0.5|-12.30|é|b'A'|1960-02-03|[1, 2]|2020-01-02 03:04:05.000006|2020-01-02 02:04:05+00:00";
    assert_eq!(peer_reads(&server, "SELECT * FROM t"), [row]);
}

#[test]
fn the_peer_skips_no_file_that_it_needs() {
    let server = Server::with(
        "CREATE TABLE t AS SELECT repeat('z', 99) || '!' AS s, TIMESTAMPTZ '2020-01-01 00:00:00.000999Z' AS ts",
    );
    let sql = format!("SELECT count(*) FROM t WHERE s > '{}' AND ts > '2020-01-01T00:00:00.000998Z'", "z".repeat(99));
    assert_eq!(peer_reads(&server, &sql), ["1"]);
}

#[test]
fn both_engines_agree_on_odd_partition_values() {
    let server = Server::with(
        "CREATE TABLE t (n bigint, p text) PARTITIONED BY (p);
         INSERT INTO t VALUES (1, 'x=1/y'), (2, '5%25 +'), (3, NULL), (4, '雪')",
    );
    server.lake.peer(&["write", TABLE, "append", r#"[{"n": 5, "p": "x=1/y"}, {"n": 6, "p": "5%25 +"}]"#]);
    let mut wire = server.wire();
    assert_eq!(wire.query("UPDATE t SET n = n + 1 WHERE n > 4").ok().tags, ["UPDATE 2"]);
    let rows = ["1|x=1/y", "2|5%25 +", "3|NULL", "4|雪", "6|x=1/y", "7|5%25 +"];
    assert_eq!(wire.query("SELECT n, p FROM t ORDER BY n").lines(), rows);
    assert_eq!(peer_reads(&server, "SELECT n, p FROM t"), rows);
}

#[test]
fn the_peer_follows_changes_of_schema() {
    let server = Server::with("CREATE TABLE t AS SELECT 1 AS n");
    let mut wire = server.wire();
    wire.query("ALTER TABLE t ADD COLUMN word text; INSERT INTO t VALUES (2, 'two')").ok();
    assert_eq!(peer_reads(&server, "SELECT * FROM t"), ["1|NULL", "2|two"]);
    wire.query("CREATE OR REPLACE TABLE t AS SELECT 'new' AS other").ok();
    assert_eq!(peer_reads(&server, "SELECT other FROM t"), ["new"]);
}

#[test]
fn the_peer_reads_the_rows_after_each_kind_of_column_change() {
    let steps = [
        ("RENAME word TO code", "n, code, extra", "1|10|5 2|NULL|6"),
        ("DROP COLUMN extra", "*", "1|10 2|NULL"),
        ("ALTER n TYPE numeric(3,1)", "*", "1.0|10 2.0|NULL"),
        ("ALTER code TYPE int USING code::int + 1", "*", "1.0|11 2.0|NULL"),
        ("ALTER n SET NOT NULL", "*", "1.0|11 2.0|NULL"),
        ("ALTER n DROP NOT NULL; INSERT INTO t VALUES (NULL, 3)", "*", "1.0|11 2.0|NULL NULL|3"),
        ("ALTER code SET DEFAULT 7; INSERT INTO t (n) VALUES (4)", "code", "11 3 7 NULL"),
        ("ALTER code DROP DEFAULT; INSERT INTO t (n) VALUES (5)", "code", "11 3 7 NULL NULL"),
        // The dropped column's values must not come back with its name.
        ("ADD COLUMN extra int", "count(*), count(extra)", "5|0"),
    ];
    for layout in ["", "PARTITIONED BY (word)", "TBLPROPERTIES ('delta.columnMapping.mode' = 'name')"] {
        let server = Server::with(&format!(
            "CREATE TABLE t (n int, word text, extra int) {layout}; INSERT INTO t VALUES (1, '10', 5), (2, NULL, 6)"
        ));
        for (change, columns, rows) in steps {
            server.wire().query(&format!("ALTER TABLE t {change}")).ok();
            assert_eq!(peer_reads(&server, &format!("SELECT {columns} FROM t")).join(" "), rows, "{layout} {change}");
        }
    }
}

#[test]
fn each_of_the_peers_commits_is_seen_by_the_next_statement() {
    let server = Server::with("");
    let mut wire = server.wire();
    wire.query("SELECT * FROM t").fails("42P01");
    let steps: [(&[&str], &str); 5] = [
        (&["write", TABLE, "append", r#"[{"n": 1}, {"n": 2}]"#], "1 2"),
        (&["write", TABLE, "append", r#"[{"n": 3, "added": "x"}]"#], "1|NULL 2|NULL 3|x"),
        (&["delete", TABLE, "n = 1"], "2|NULL 3|x"),
        (&["compact", TABLE], "2|NULL 3|x"),
        (&["write", TABLE, "overwrite", r#"[{"n": 4, "added": "y"}]"#], "4|y"),
    ];
    for (command, rows) in steps {
        server.lake.peer(command);
        assert_eq!(wire.query("SELECT * FROM t ORDER BY n").lines().join(" "), rows, "{command:?}");
    }
    assert_eq!(server.lake.rows("SELECT * FROM t"), ["4,y"]);
}

#[test]
fn a_table_that_the_peer_deletes_and_makes_again_is_not_served_from_the_cache() {
    let server = Server::with("");
    for n in ["1", "2"] {
        server.lake.peer(&["write", "Tables/raw/t", "append", &format!(r#"[{{"n": {n}}}]"#)]);
        assert_eq!(server.wire().query("SELECT n FROM raw.t").lines(), [n]);
        fs::remove_dir_all(server.lake.path().join("Tables/raw/t")).unwrap();
    }
    server.wire().query("SELECT n FROM raw.t").fails("42P01");
}

#[test]
fn the_peers_append_lets_a_transaction_commit_and_its_rewrite_does_not() {
    let server = Server::with("CREATE TABLE t (n bigint); INSERT INTO t VALUES (1), (2); CREATE TABLE u (n int)");
    let mut wire = server.wire();
    wire.query("BEGIN; INSERT INTO t VALUES (3); INSERT INTO u VALUES (1)").ok();
    server.lake.peer(&["write", TABLE, "append", r#"[{"n": 4}]"#]);
    wire.query("COMMIT").ok();
    wire.query("BEGIN; UPDATE t SET n = 0 WHERE n = 1; DELETE FROM u").ok();
    server.lake.peer(&["delete", TABLE, "n = 2"]);
    wire.query("COMMIT").fails("40001");
    assert_eq!(peer_reads(&server, "SELECT n FROM t"), ["1", "3", "4"]);
    assert_eq!(wire.query("SELECT n FROM u").lines(), ["1"]);
}

#[test]
fn a_missing_data_file_is_an_error_and_not_fewer_rows() {
    let server = Server::with("CREATE TABLE t AS SELECT 1 AS n");
    fs::remove_file(&server.lake.data_files()[0]).unwrap();
    server.wire().query("SELECT n FROM t").fails("58P01");
}
