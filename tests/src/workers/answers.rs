//! Workers read the snapshot that the server pinned, and compute as it does.

use super::{Cluster, EXPECTED_TOTAL, NUMBERS, TOTAL, assert_route, lake_with, route};

/// Runs the statements in order, locally and then on the workers. One with rows is a query that must give them.
#[track_caller]
fn check(cluster: &Cluster, steps: &[(&str, &[&str])]) {
    let (mut local, mut distributed) = (cluster.session("local"), cluster.session("workers"));
    for &(sql, expected) in steps {
        assert_eq!(local.query(sql).lines(), expected, "locally: {sql}");
        if expected.is_empty() {
            distributed.query(sql).ok();
        } else {
            assert_route(&mut distributed, sql, "Distributed: ");
            assert_eq!(cluster.on_workers(&mut distributed, sql), expected, "on workers: {sql}");
        }
    }
}

#[test]
fn deletion_vectors_hide_the_same_rows_on_one_and_three_workers() {
    let lake = lake_with(
        "vectors",
        "CREATE TABLE t PARTITIONED BY (part) TBLPROPERTIES ('delta.enableDeletionVectors' = 'true') AS
         SELECT id, id % 7 AS part, 1 AS units FROM generate_series(1, 1200) AS g (id);
         DELETE FROM t WHERE id % 3 = 0;
         UPDATE t SET units = 2 WHERE id <= 30",
    );
    for workers in [1, 3] {
        check(
            &Cluster::start(&lake, workers),
            &[
                // The multiples of 3 add up to 3 * 400 * 401 / 2, and 20 of the first 30 ids are left.
                ("SELECT count(*), sum(id), sum(units) FROM t", &["800|480000|820"]),
                ("SELECT id, units FROM t WHERE id BETWEEN 28 AND 33 ORDER BY id", &["28|2", "29|2", "31|1", "32|1"]),
                ("SELECT count(*) FROM t AS a JOIN t AS b ON a.id + 1 = b.id", &["400"]),
                ("SELECT count(*), sum(id) FROM t VERSION AS OF 0", &["1200|720600"]),
                ("SELECT count(*), sum(units) FROM t VERSION AS OF 1", &["800|800"]),
            ],
        );
    }
}

#[test]
fn mapped_columns_and_partition_values_are_read_as_locally() {
    let lake = lake_with(
        "columns",
        "CREATE TABLE t (id int, old int, gone int, city text, day date) PARTITIONED BY (city, day)
         TBLPROPERTIES ('delta.columnMapping.mode' = 'name');
         INSERT INTO t VALUES (1, 10, 7, 'a b', '2024-02-29'), (2, 20, 7, '5%/雪', '2024-03-01'),
             (3, 30, 7, NULL, NULL);
         ALTER TABLE t RENAME COLUMN old TO \"net price\";
         ALTER TABLE t DROP COLUMN gone;
         ALTER TABLE t ADD COLUMN gone int;
         INSERT INTO t (id, \"net price\", gone, city, day) VALUES (4, 40, 8, 'a b', '2024-03-01')",
    );
    let rows =
        ["1|10|NULL|a b|2024-02-29", "2|20|NULL|5%/雪|2024-03-01", "3|30|NULL|NULL|NULL", "4|40|8|a b|2024-03-01"];
    check(
        &Cluster::start(&lake, 3),
        &[
            ("SELECT id, \"net price\", gone, city, day FROM t ORDER BY id", &rows),
            ("SELECT sum(\"net price\") FROM t WHERE day = '2024-03-01'", &["60"]),
            ("SELECT city, sum(id) FROM t GROUP BY city ORDER BY city", &["5%/雪|2", "a b|5", "NULL|3"]),
        ],
    );
}

#[test]
fn functions_and_the_settings_of_the_session_hold_on_workers() {
    let cluster = Cluster::start(&lake_with("functions", NUMBERS), 2);
    let noon = "timestamptz '2024-07-01 12:00:00+00' + id * interval '1 hour'";
    let hours = format!("SELECT extract(hour FROM {noon}), ({noon})::text FROM numbers WHERE id <= 2 ORDER BY id");
    check(
        &cluster,
        &[
            ("SELECT sum(id * 0.01), round(avg(id), 1), max(id / 7) FROM numbers", &["7206.00|600.5|171"]),
            ("SELECT stddev_pop(id % 2)::float8 FROM numbers", &["0.5"]),
            ("SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY id) FROM numbers", &["600.5"]),
            ("SELECT string_agg(id::text, '-' ORDER BY id DESC) FROM numbers WHERE id <= 3", &["3-2-1"]),
            ("SELECT max(initcap('row ' || lpad(id::text, 5, '0'))) FROM numbers", &["Row 01200"]),
            ("SELECT count(*) FROM numbers WHERE id::text ~ '^1.0$'", &["10"]),
            ("SELECT sum((('{\"n\": ' || id || '}')::jsonb ->> 'n')::int) FROM numbers", &EXPECTED_TOTAL),
            ("SELECT max(to_char(date '2023-12-31' + id, 'YYYY/MM/DD')) FROM numbers WHERE id <= 60", &["2024/02/29"]),
            (
                "SELECT max(r) FROM (SELECT rank() OVER (PARTITION BY part ORDER BY id) AS r FROM numbers) AS s",
                &["100"],
            ),
            ("SET TIME ZONE 'Asia/Kolkata'", &[]),
            (&hours, &["18|2024-07-01 18:30:00+05:30", "19|2024-07-01 19:30:00+05:30"]),
            ("SET TIME ZONE 'America/New_York'", &[]),
            (&hours, &["9|2024-07-01 09:00:00-04", "10|2024-07-01 10:00:00-04"]),
            ("SET dialect = 'spark'", &[]),
            ("SELECT id / 2, array(id, 0)[0], nvl(try_divide(id, 0), -1) < 0 FROM numbers WHERE id = 7", &["3.5|7|t"]),
            (
                "SELECT sum(aggregate(transform(array(id, id), x -> x * 2), 0, (a, x) -> a + x)) FROM numbers",
                &["2882400"],
            ),
            (
                "SELECT max(date_format(date_add(DATE '2023-12-31', id), 'MM/dd')) FROM numbers WHERE id <= 60",
                &["02/29"],
            ),
        ],
    );
}

#[test]
fn an_error_on_a_worker_keeps_its_sqlstate_and_message() {
    let cluster = Cluster::start(&lake_with("errors", NUMBERS), 2);
    let (mut local, mut wire) = (cluster.session("local"), cluster.session("workers"));
    for (sql, code) in [
        ("SELECT sum(1 / (id - 600)) FROM numbers", "22012"),
        ("SELECT sum(id + 2147482448) FROM numbers", "22003"),
        ("SELECT sum((CASE id WHEN 600 THEN 'x' ELSE '1' END)::int) FROM numbers", "22P02"),
    ] {
        assert_route(&mut wire, sql, "Distributed: ");
        let [here, there] = [&mut local, &mut wire].map(|wire| wire.query(sql).fails(code).error.unwrap().message);
        assert_eq!(there, here);
    }
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), EXPECTED_TOTAL);
}

#[test]
fn a_long_error_is_not_taken_for_a_lost_worker() {
    let cluster = Cluster::start(&lake_with("long-error", NUMBERS), 2);
    let sql = "SELECT sum((repeat('雪' || chr(1), 50000 * (id / 1200)) || '1')::int) FROM numbers";
    cluster.session("workers").query(sql).fails("22P02");
}

#[test]
fn aggregate_windows_run_on_workers_unless_they_have_a_filter() {
    let cluster = Cluster::start(&lake_with("windows", NUMBERS), 3);
    let mut wire = cluster.session("workers");
    // Each of the 12 parts has 100 rows, and its last id is one of 1189 to 1200.
    for (window, total, travels) in [
        ("sum(id) OVER (PARTITION BY part)", 100 * 720_600, true),
        ("count(*) OVER (PARTITION BY part ORDER BY id)", 12 * 5050, true),
        ("sum(id) OVER (PARTITION BY part ORDER BY id ROWS 1 PRECEDING)", 2 * 720_600 - 6 * (1189 + 1200), true),
        ("count(*) FILTER (WHERE id <= 12) OVER (PARTITION BY part)", 1200, false),
    ] {
        let sql = format!("SELECT sum(w) FROM (SELECT {window} AS w FROM numbers) AS s");
        assert_eq!(cluster.on_workers(&mut wire, &sql), [total.to_string()], "{window}");
        assert_eq!(route(&mut wire, &sql) == "Distributed: 3 workers", travels, "{window}");
    }
}

#[test]
fn row_security_and_grants_hold_on_workers() {
    let setup = format!(
        "{NUMBERS}; CREATE USER ann; CREATE USER bob; CREATE USER eve; GRANT SELECT ON numbers TO ann, bob;
         ALTER TABLE numbers ENABLE ROW LEVEL SECURITY;
         CREATE POLICY own ON numbers USING (id % 2 = CASE current_user WHEN 'ann' THEN 1 ELSE 0 END)"
    );
    let cluster = Cluster::start(&lake_with("policies", &setup), 2);
    check(
        &cluster,
        &[
            ("SET ROLE ann", &[]),
            (TOTAL, &["360000"]),
            // On a hidden row this would divide by zero.
            ("SELECT count(*) FROM numbers WHERE 1 / (id % 2) = 1", &["600"]),
            ("SET ROLE bob", &[]),
            (TOTAL, &["360600"]),
        ],
    );
    let mut eve = cluster.session("workers");
    eve.query("SET ROLE eve").ok();
    eve.query(TOTAL).fails("42501");
}

#[test]
fn a_transaction_reads_its_snapshot_and_its_own_writes() {
    let cluster = Cluster::start(&lake_with("staged", NUMBERS), 2);
    let (mut wire, mut other) = (cluster.session("workers"), cluster.session("workers"));
    wire.query("BEGIN ISOLATION LEVEL REPEATABLE READ").ok();
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), EXPECTED_TOTAL);
    other.query("INSERT INTO numbers VALUES (1000000, 0)").ok();
    wire.query("INSERT INTO numbers VALUES (5000, 1); SAVEPOINT kept; DELETE FROM numbers WHERE id <= 10").ok();
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), [(720_600 + 5000 - 55).to_string()]);
    assert_eq!(cluster.on_workers(&mut other, TOTAL), ["1720600"]);
    wire.query("ROLLBACK TO kept").ok();
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), ["725600"]);
    wire.query("ROLLBACK").ok();
    assert_eq!(cluster.on_workers(&mut wire, TOTAL), ["1720600"]);
}

#[test]
fn a_temporary_table_joins_a_table_of_the_lake() {
    let cluster = Cluster::start(&lake_with("temporary", NUMBERS), 2);
    let mut wire = cluster.session("workers");
    wire.query("CREATE TEMP TABLE wanted (id int); INSERT INTO wanted VALUES (3), (40), (5000)").ok();
    assert_eq!(wire.query("SELECT sum(id) FROM numbers JOIN wanted USING (id)").lines(), ["43"]);
}

#[test]
fn a_window_on_the_server_knows_which_of_the_workers_columns_are_constant() {
    let lake = lake_with("constant-keys", NUMBERS);
    let sql = "SELECT count(*), max(n) FROM (SELECT row_number() OVER (PARTITION BY seen, total, part) AS n FROM (
        SELECT count(*) OVER (ORDER BY id) AS seen, count(*) OVER () AS total, part FROM numbers
        WHERE id < ANY (SELECT id FROM numbers)) AS counted) AS numbered";
    check(&Cluster::start(&lake, 2), &[(sql, &["1199|1"])]);
}
