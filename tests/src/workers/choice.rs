//! Which statements go to workers.

use super::{Cluster, EXPECTED_TOTAL, NUMBERS, TOTAL, assert_route, lake_with, route, start_workers, urls};
use crate::support::{Store, Worker, finish};

#[test]
fn auto_goes_by_the_size_of_the_scan_and_the_setting_forces_either_way() {
    let cluster = Cluster::start(&lake_with("auto", NUMBERS), 2);
    assert_eq!(cluster.server.wire().query("SHOW distribution").lines(), ["auto"]);
    let mut wire = cluster.session("auto");
    for settings in ["RESET distribution_threshold", "SET distribution_threshold = '1kB'; SET distribution = local"] {
        wire.query(settings).ok();
        assert_route(&mut wire, TOTAL, "Local: ");
        assert_eq!(wire.query(TOTAL).lines(), EXPECTED_TOTAL);
        assert_eq!(cluster.scanned_bytes(), 0, "{settings}");
    }
    for settings in ["SET distribution = auto", "SET distribution_threshold = '1GB'; SET distribution = workers"] {
        wire.query(settings).ok();
        assert_route(&mut wire, TOTAL, "Distributed: 2 workers");
        assert_eq!(cluster.on_workers(&mut wire, TOTAL), EXPECTED_TOTAL);
    }
    assert_eq!(wire.query("SELECT 1").lines(), ["1"]);
    wire.query("SET distribution = everywhere").fails("22023");
    wire.query("SET distribution_threshold = 'plenty'").fails("22023");
}

#[test]
fn functions_that_the_binder_makes_itself_go_to_workers() {
    let cluster = Cluster::start(&lake_with("zip", NUMBERS), 2);
    let mut wire = cluster.session("workers");
    let zipped = "SELECT sum(cardinality(arrays_zip(ARRAY[id], ARRAY[id, part]))) FROM numbers";
    assert_eq!(route(&mut wire, zipped), "Distributed: 2 workers");
    assert_eq!(cluster.on_workers(&mut wire, zipped), ["2400"]);
    let exploded = "SELECT sum(n) FROM (SELECT explode(ARRAY[id, id]) AS n FROM numbers) AS s";
    assert_eq!(route(&mut wire, exploded), "Distributed: 2 workers");
    assert_eq!(cluster.on_workers(&mut wire, exploded), ["1441200"]);
}

#[test]
fn explain_analyze_shows_what_the_workers_measured() {
    let cluster = Cluster::start(&lake_with("analyze", NUMBERS), 2);
    let plan = cluster.on_workers(&mut cluster.session("workers"), "EXPLAIN ANALYZE SELECT id FROM numbers");
    assert!(plan.iter().any(|line| line.contains("ScanExec") && line.contains("output_rows=")), "{plan:?}");
}

#[test]
fn a_server_without_workers_does_not_speak_of_them() {
    let server = lake_with("alone", NUMBERS).serve(&[]);
    let route = route(&mut server.wire(), TOTAL);
    assert!(!route.starts_with("Local") && !route.starts_with("Distributed"), "{route}");
}

#[test]
fn run_uses_workers_too() {
    let lake = lake_with("run", NUMBERS);
    let workers = start_workers(&lake, 1);
    let mut run = lake.command("run");
    run.args(["--workers", &urls(&workers), "--set", "distribution=workers", "--format", "csv", "-c", TOTAL]);
    assert_eq!(finish(&mut run).ok(), "sum\n720600\n");
    assert!(workers[0].scanned_bytes() > 0);
}

#[test]
fn writes_distribute_their_query_and_only_the_server_writes() {
    let lake = lake_with("writes", NUMBERS);
    let read_only_key = [
        ("LAKEWIRE_STORAGE__LAKE__ACCESS_KEY_ID", "reader"),
        ("LAKEWIRE_STORAGE__LAKE__SECRET_ACCESS_KEY", Store::s3().fact("reader_secret")),
    ];
    let workers = (0..2).map(|_| Worker::launch(lake.command("worker").envs(read_only_key))).collect();
    let cluster = Cluster::of(&lake, workers, &[]);
    let mut wire = cluster.session("workers");

    cluster.on_workers(&mut wire, "CREATE TABLE doubled AS SELECT id * 2 AS id FROM numbers");
    cluster.on_workers(&mut wire, "INSERT INTO doubled SELECT id FROM numbers WHERE id <= 100");
    wire.query("INSERT INTO doubled SELECT 1 / (id - 600) FROM numbers").fails("22012");
    assert_eq!(lake.rows("SELECT count(*), sum(id) FROM doubled"), [format!("1300,{}", 2 * 720_600 + 5050)]);

    cluster
        .on_workers(&mut wire, "CREATE MATERIALIZED VIEW sums AS SELECT part, sum(id) AS id FROM numbers GROUP BY 1");
    wire.query("INSERT INTO numbers VALUES (400, 12)").ok();
    cluster.on_workers(&mut wire, "REFRESH MATERIALIZED VIEW sums");
    assert_eq!(lake.rows("SELECT count(*), sum(id) FROM sums"), ["13,721000"]);
}

#[test]
fn expectations_count_every_row() {
    let cluster = Cluster::start(&lake_with("expectations", NUMBERS), 2);
    let mut wire = cluster.session("workers");
    let view = "CREATE MATERIALIZED VIEW high (CONSTRAINT is_high EXPECT (id > 200) ON VIOLATION DROP ROW)
                AS SELECT id FROM numbers";
    wire.query(view).ok();
    assert_eq!(wire.query("SELECT checked_rows, failed_rows FROM lakewire.expectations").lines(), ["1200|200"]);
    assert_eq!(wire.query("SELECT count(*) FROM high").lines(), ["1000"]);
}
