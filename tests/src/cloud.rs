//! Lakes, locations and mounts on a real S3 server and on Azure's emulator.

use std::fs;
use std::net::TcpListener;
use std::process::Command;
use std::time::{Duration, Instant};

use futures::TryStreamExt;
use object_store::ObjectStoreExt;

use crate::support::{Finished, Lake, Server, Store, files_under, finish, lakewire, repository};

/// A working folder with a configuration file.
struct Site(Lake);

impl Site {
    fn new(lake: &str, configuration: &str) -> Self {
        let site = Lake::new();
        site.write_beside("lakewire.toml", format!("lake = '{lake}'\n{configuration}"));
        Self(site)
    }

    fn command(&self, subcommand: &str) -> Command {
        let mut command = lakewire();
        command.current_dir(self.0.beside("")).args([subcommand, "--config", "lakewire.toml"]);
        command
    }

    fn run(&self, sql: &str) -> Finished {
        finish(self.command("run").args(["--format", "csv", "-c", sql]))
    }

    fn serve(&self) -> Server {
        Server::launch(self.0.clone(), &mut self.command("serve"))
    }
}

async fn names_in(store: &Store, bucket: &str, folder: &str) -> Vec<String> {
    let files = store.bucket(bucket).list(Some(&folder.into())).map_ok(|file| file.location.to_string());
    files.try_collect().await.unwrap()
}

/// Copies a folder of a bucket into the lake, where the peer reads it.
async fn download(store: &Store, bucket: &str, folder: &str, lake: &Lake) {
    let bucket = store.bucket(bucket);
    for file in bucket.list(Some(&folder.into())).try_collect::<Vec<_>>().await.unwrap() {
        lake.write(file.location.as_ref(), bucket.get(&file.location).await.unwrap().bytes().await.unwrap());
    }
}

async fn builds_the_example(store: &Store) {
    let local = Lake::new();
    let totals = "SELECT year, category, sum(revenue) FROM gold.monthly_sales GROUP BY 1, 2 ORDER BY 1, 2";
    let expected = Server::launch(local.clone(), &mut local.command("demo")).wire().query(totals).lines();
    for file in files_under(&local.path().join("Files/bronze")) {
        let path = format!("example/Files/bronze/{}", file.file_name().unwrap().display());
        store.bucket("lake").put(&path.into(), fs::read(file).unwrap().into()).await.unwrap();
    }
    let site = Site::new(&store.url("lake", "example"), &store.section("lake"));
    finish(site.command("migrate").arg(repository().join("examples/medallion"))).ok();
    assert!(expected.len() > 3);
    assert_eq!(site.serve().wire().query(totals).lines(), expected);
    download(store, "lake", "example/Tables/gold/fact_sales", &site.0).await;
    let count = site.0.peer(&["query", "example/Tables/gold/fact_sales", "SELECT count(*) FROM t"]);
    assert_eq!(count, local.rows("SELECT count(*) FROM gold.fact_sales"));
}

#[tokio::test]
async fn s3_builds_the_example() {
    builds_the_example(Store::s3()).await;
}

#[tokio::test]
async fn azure_builds_the_example() {
    builds_the_example(Store::azure()).await;
}

fn loses_no_write_in_a_race(store: &Store) {
    const ROUNDS: usize = 6;
    let site = Site::new(&store.url("lake", "race"), &store.section("lake"));
    site.run("CREATE TABLE counter AS SELECT 0 AS n; CREATE TABLE journal (writer int, round int)").ok();
    let servers = [site.serve(), site.serve()];
    std::thread::scope(|scope| {
        for (writer, server) in servers.iter().enumerate() {
            scope.spawn(move || {
                let mut wire = server.wire();
                for round in 0..ROUNDS {
                    let both = format!("UPDATE counter SET n = n + 1; INSERT INTO journal VALUES ({writer}, {round})");
                    while let Some(code) = wire.query(&both).code() {
                        assert_eq!(code, "40001");
                    }
                }
            });
        }
    });
    let sums = "SELECT (SELECT n FROM counter), count(*), count(DISTINCT writer * 100 + round) FROM journal";
    for server in &servers {
        assert_eq!(server.wire().query(sums).lines(), [format!("{0}|{0}|{0}", 2 * ROUNDS)]);
    }
}

#[test]
fn s3_loses_no_write_in_a_race() {
    loses_no_write_in_a_race(Store::s3());
}

#[test]
fn azure_loses_no_write_in_a_race() {
    loses_no_write_in_a_race(Store::azure());
}

async fn keeps_a_table(store: &Store) {
    let site = Site::new(&store.url("lake", "keep 100%25"), &store.section("lake"));
    let server = site.serve();
    let mut wire = server.wire();
    for sql in [
        "CREATE TABLE t (n int, p text) PARTITIONED BY (p) TBLPROPERTIES ('delta.enableDeletionVectors' = 'true',
            'delta.checkpointInterval' = '2', 'delta.deletedFileRetentionDuration' = 'interval 0 hours')",
        "INSERT INTO t VALUES (1, 'a b'), (2, 'a b'), (3, '5%/#?'), (4, '雪')",
        "DELETE FROM t WHERE n = 1",
        "UPDATE t SET n = 30 WHERE n = 3",
        "INSERT INTO t VALUES (5, 'a b')",
    ] {
        wire.query(sql).ok();
    }
    assert_eq!(site.run("SELECT sum(n) FROM t").ok(), "sum\n41\n");
    wire.query("OPTIMIZE t").ok();
    // The store's clock counts whole seconds, and may round up.
    tokio::time::sleep(Duration::from_secs(1)).await;
    wire.query("VACUUM t").ok();
    let folder = object_store::path::Path::parse("keep 100%/Tables/public/t").unwrap();
    let list = async || store.bucket("lake").list(Some(&folder)).try_collect::<Vec<_>>().await.unwrap();
    let data: Vec<_> = list().await.into_iter().filter(|file| !file.location.as_ref().contains("_delta_log")).collect();
    assert_eq!(data.len(), 3, "{data:?}");
    assert!(list().await.iter().any(|file| file.location.as_ref().ends_with("checkpoint.parquet")));
    assert_eq!(site.run("SELECT * FROM t ORDER BY n").ok(), "n,p\n2,a b\n4,雪\n5,a b\n30,5%/#?\n");
    wire.query("DROP TABLE t").ok();
    assert_eq!(list().await, []);
    wire.query("CREATE TABLE t AS SELECT n, md5(n::text) || md5((-n)::text) AS s FROM generate_series(1, 200000) n")
        .ok();
    assert_eq!(wire.query("SELECT sum(n), min(length(s)) FROM t").lines(), ["20000100000|64"]);
    assert!(!list().await.is_empty());
}

#[tokio::test]
async fn s3_keeps_a_table_through_its_life() {
    keeps_a_table(Store::s3()).await;
}

#[tokio::test]
async fn azure_keeps_a_table_through_its_life() {
    keeps_a_table(Store::azure()).await;
}

#[tokio::test]
async fn one_transaction_spans_three_stores() {
    let (s3, azure) = (Store::s3(), Store::azure());
    let (gold, outside, catalog) = (s3.url("shared", "span"), azure.url("shared", "span"), azure.url("lake", "span"));
    let sections =
        [s3.section("shared").replace(".shared]", ".s3]"), azure.section("shared"), azure.section("lake")].concat();
    let places = format!("catalog = '{catalog}'\nmount = ['Tables/gold={gold}']\nlocation = ['{outside}']\n");
    let site = Site::new("lake", &(places + &sections));
    site.run(&format!(
        "BEGIN; CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE gold.b AS SELECT 20 AS n;
         CREATE TABLE c LOCATION '{outside}/c' AS SELECT n * 15 AS n FROM gold.b; COMMIT"
    ))
    .ok();
    assert_eq!(site.run("SELECT a.n + b.n + c.n AS n FROM a, gold.b, c").ok(), "n\n321\n");
    assert!(!site.0.path().join("_lakewire").exists());
    assert!(!names_in(azure, "lake", "span/log").await.is_empty());
    download(s3, "shared", "span/b", &site.0).await;
    assert_eq!(site.0.peer(&["rows", "span/b"]), ["20"]);
}

#[test]
fn a_whole_bucket_can_be_a_location() {
    let s3 = Store::s3();
    let site = Site::new("lake", &format!("location = ['s3://shared']\n{}", s3.section("shared")));
    site.run("CREATE TABLE t LOCATION 's3://shared/whole/t' AS SELECT 7 AS n").ok();
    assert_eq!(site.run("SELECT n FROM t").ok(), "n\n7\n");
}

#[test]
fn every_spelling_of_a_place_is_that_place() {
    let azure = Store::azure();
    let site = Site::new(&azure.url("lake", "spelt"), &azure.section("lake"));
    let server = site.serve();
    let mut wire = server.wire();
    wire.query("BEGIN; CREATE TABLE t AS SELECT 1 AS n").ok();
    let spellings = [
        "az://lake",
        "abfss://lake@TESTER.dfs.core.windows.net",
        "wasbs://lake@tester.blob.core.windows.net",
        "https://tester.dfs.core.windows.net/lake",
        "https://tester.blob.core.windows.net/lake/other/..",
    ];
    for root in spellings {
        // Only this transaction has the table.
        assert_eq!(wire.query(&format!("SELECT n FROM delta.`{root}/spelt/Tables/public/%74/`")).lines(), ["1"]);
    }
    wire.query("COMMIT").ok();
    for root in spellings {
        for path in ["spelt2/t", "spelt/../race", "spelt/%2e%2e/race", "spelt/_lakewire/log", "spelt/Files/_LAKEWIRE"] {
            wire.query(&format!("SELECT * FROM json.`{root}/{path}`")).fails("42501");
        }
    }
    for path in ["../race/Tables/public/counter", "az://shared/spelt", "s3://lake/spelt", "/etc/../../x"] {
        wire.query(&format!("SELECT * FROM delta.`{path}`")).fails("42501");
    }
}

#[tokio::test]
async fn onelake_has_its_catalog_under_files() {
    let azure = Store::azure();
    let url = "abfss://lake@tester.dfs.fabric.microsoft.com/sales.Lakehouse";
    let site = Site::new(url, &azure.section("lake").replace("core.windows.net", "fabric.microsoft.com"));
    site.run("CREATE TABLE t AS SELECT 1 AS n").ok();
    let by_url = "SELECT n FROM delta.`https://tester.dfs.fabric.microsoft.com/lake/sales.Lakehouse/Tables/public/t`";
    assert_eq!(site.run(by_url).ok(), "n\n1\n");
    let names = names_in(azure, "lake", "sales.Lakehouse").await;
    assert!(names.iter().all(|name| name.contains("/Tables/") || name.contains("/Files/_lakewire/")), "{names:?}");
    site.run("SELECT * FROM json.`Files/_lakewire/log`").fails("permission denied");
}

#[test]
fn azure_takes_a_token_or_a_service_principal_and_never_shows_them() {
    let azure = Store::azure();
    let (endpoint, gate) = (azure.fact("endpoint"), azure.fact("gate"));
    let principal = format!("endpoint = '{gate}/tester'\nauthority_host = '{gate}'\ntenant_id = 't'\nclient_id = 'c'");
    let logins = [
        (format!("endpoint = '{endpoint}'"), "SAS_TOKEN", azure.fact("sas")),
        (format!("endpoint = '{endpoint}'"), "ACCOUNT_KEY", azure.fact("secret")),
        (principal, "CLIENT_SECRET", azure.fact("client_secret")),
    ];
    for (settings, key, secret) in logins {
        let site =
            Site::new("az://lake/login", &format!("[storage.own]\nurl = 'az://lake'\naccount = 'tester'\n{settings}"));
        let run = |secret: &str| {
            let mut command = site.command("run");
            command.env(format!("LAKEWIRE_STORAGE__OWN__{key}"), secret).env("RUST_LOG", "trace");
            command
                .args(["-c", "CREATE TABLE t AS SELECT 1 AS n; DESCRIBE DETAIL t; SHOW ALL; DROP TABLE t"])
                .output()
                .unwrap()
        };
        // A token with a broken percent escape would be malformed, not wrong.
        let middle = (14..=secret.len() - 12).rfind(|place| !secret[place - 2..place + 4].contains('%')).unwrap();
        let (wrong, telling) =
            (format!("{}AAAA{}", &secret[..middle], &secret[middle + 4..]), &secret[middle - 14..middle - 4]);
        for (secret, succeeds) in [(secret, true), (&wrong, false)] {
            let output = run(secret);
            let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
            assert_eq!(output.status.success(), succeeds, "{key}: {}", said.lines().last().unwrap());
            assert!(succeeds || said.contains("Check the credentials"), "{key}: {}", said.lines().last().unwrap());
            assert_eq!(said.lines().find(|line| line.contains(telling)), None, "{key}");
        }
    }
}

#[test]
fn bad_settings_are_refused_without_their_values() {
    let cases = [
        ("url = 's3://lake'\nsecret_access_key = 'hush'", "\"access_key_id\" is missing"),
        ("url = 's3://lake'\nsecret = 'hush'", "\"secret\" is not one of"),
        ("url = 's3://lake'\nendpoint = 'hush'", "must be an http or https URL"),
        ("url = 's3://key:hush@lake'", "must not hold credentials"),
        ("url = 'https://tester.blob.core.windows.net/lake?sig=hush'", "must not hold credentials"),
        ("url = 'az://lake'\naccount = 'tester'\naccount_key = 'hush!'", "not in the form"),
        ("url = '/local'", "need a cloud URL"),
        ("account_key = ['hush']", "plain values"),
    ];
    for (section, complaint) in cases {
        let output = Site::new("lake", &format!("[storage.own]\n{section}"))
            .command("run")
            .args(["-c", "SELECT 1"])
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(said.contains(complaint) && !said.contains("hush"), "{section}\n{said}");
    }
}

#[test]
fn the_standard_variables_serve_where_the_configuration_is_silent() {
    let s3 = Store::s3();
    let site = Site::new("s3a://lake/standard", "");
    let run = |user: &str, secret: &str, flags: &[&str]| {
        let keys =
            [("AWS_ENDPOINT_URL", s3.fact("endpoint")), ("AWS_ACCESS_KEY_ID", user), ("AWS_SECRET_ACCESS_KEY", secret)];
        finish(site.command("run").envs(keys).args(flags))
    };
    run("writer", s3.fact("secret"), &["-c", "CREATE TABLE t AS SELECT 41 + 1 AS n"]).ok();
    assert!(run("reader", s3.fact("reader_secret"), &["--read-only", "-c", "SELECT n FROM t"]).ok().contains("42"));
    run("reader", s3.fact("reader_secret"), &["-c", "SELECT n FROM t"]).fails("403");
    run("writer", "wrong", &["--read-only", "-c", "SELECT n FROM t"]).fails("s3://lake/standard");
}

/// SeaweedFS answers Google's requests for files and listings, and ignores its header for put-if-absent.
#[tokio::test]
async fn a_store_without_put_if_absent_is_read_but_not_written() {
    let s3 = Store::s3();
    Site::new(&s3.url("open", "blind"), &s3.section("open")).run("CREATE TABLE t AS SELECT 7 AS n").ok();
    let before = names_in(s3, "open", "blind").await;
    let section = format!("[storage.google]\nurl = 'gs://open'\nendpoint = '{}'", s3.fact("google"));
    let site = Site::new("lake", &format!("mount = ['Tables/far=gs://open/blind/Tables/public']\n{section}"));
    let server = site.serve();
    assert_eq!(server.wire().query("SELECT n FROM far.t").lines(), ["7"]);
    for sql in ["INSERT INTO far.t VALUES (8)", "CREATE TABLE far.u (n int)", "TRUNCATE far.t"] {
        server.wire().query(sql).fails("0A000");
    }
    Site::new("gs://open/blind", &section).run("SELECT 1").fails("put-if-absent");
    assert_eq!(names_in(s3, "open", "blind").await, before);
}

#[tokio::test]
async fn a_store_that_is_gone_or_silent_spoils_only_its_own_tables() {
    let (azure, silent) = (Store::start("azure"), TcpListener::bind("127.0.0.1:0").unwrap());
    let mounts = format!("mount = ['Tables/gone={}', 'Tables/silent=s3://mute/x']\n", azure.url("shared", "x"));
    let mute = format!("[storage.mute]\nurl = 's3://mute'\nendpoint = 'http://{}'", silent.local_addr().unwrap());
    let site = Site::new("lake", &(mounts + &azure.section("shared") + &mute));
    let server = site.serve();
    let (client, other) = (server.connect().await, server.connect().await);
    client.ok("CREATE TABLE gone.t AS SELECT 1 AS n; CREATE TABLE near AS SELECT 2 AS n").await;
    drop(azure);
    for (sql, place) in
        [("SELECT * FROM gone.t", "abfss://shared@tester"), ("INSERT INTO silent.t VALUES (1)", "s3://mute")]
    {
        let began = Instant::now();
        let (message, ()) = tokio::join!(client.fails(sql, "58030"), other.ok("UPDATE near SET n = n + 1"));
        assert!(message.contains(place) && began.elapsed() < Duration::from_secs(30), "{message}");
    }
    assert_eq!(client.value("SELECT n FROM near").await, "4");
    assert_eq!(
        client.rows("SELECT table_name FROM information_schema.tables WHERE table_schema NOT LIKE '%\\_%'").await,
        ["near"]
    );
}
