//! Logs, monitoring, a disk that is full or read-only, and backups.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use serde_json::Value;

use crate::support::{Client, Lake, PATIENCE, Server, eventually, files_under, finish};

/// A server that answers HTTP, with its stderr in a file.
pub struct Watched {
    pub server: Server,
    http: u16,
}

impl Watched {
    pub fn serve(flags: &[&str]) -> Self {
        let lake = Lake::new();
        Self::launch(&lake, lake.command("serve").args(flags).env_remove("RUST_LOG"))
    }

    fn launch(lake: &Lake, command: &mut Command) -> Self {
        command.args(["--http", "127.0.0.1:0"]).stderr(File::create(lake.beside("log")).unwrap());
        let mut watched = Self { server: Server::launch(lake.clone(), command), http: 0 };
        let log = watched.log();
        let announced = log.lines().find_map(|line| line.split_once("http://127.0.0.1:"));
        watched.http = announced.expect(&log).1.parse().unwrap();
        watched
    }

    fn log(&self) -> String {
        fs::read_to_string(self.server.lake.beside("log")).unwrap()
    }

    fn request(&self, method_and_path: &str) -> (u16, String) {
        let mut stream = socket(self.http);
        stream.write_all(format!("{method_and_path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
        let answer = rest_of(&mut stream);
        let (head, body) = answer.split_once("\r\n\r\n").expect(&answer);
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }

    pub fn metric(&self, name: &str) -> f64 {
        let (_, page) = self.request("GET /metrics");
        page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')).expect(&page).parse().unwrap()
    }
}

pub fn socket(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// All that the server sends until it closes the connection.
pub fn rest_of(stream: &mut TcpStream) -> String {
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

#[test]
fn health_follows_the_catalog() {
    let watched = Watched::serve(&["--read-only"]);
    let lake = &watched.server.lake;
    assert_eq!(watched.request("GET /healthz"), (200, "ok\n".to_owned()));
    let entry = "_lakewire/log/00000000000000000001.json";
    lake.write(entry, "damaged");
    assert_eq!(watched.request("GET /healthz"), (503, "could not read the catalog\n".to_owned()));
    assert!(watched.log().contains("the health check failed"));
    fs::remove_file(lake.path().join(entry)).unwrap();
    assert_eq!(watched.request("GET /healthz").0, 200);
    fs::rename(lake.path(), lake.beside("moved")).unwrap();
    assert_eq!(watched.request("GET /healthz").0, 503);
    fs::rename(lake.beside("moved"), lake.path()).unwrap();
    assert_eq!(watched.request("GET /healthz").0, 200);
    assert_eq!(watched.request("GET /missing").0, 404);
    assert_eq!(watched.request("POST /metrics").0, 405);
}

#[tokio::test]
async fn metrics_count_statements_and_logins() {
    let watched = Watched::serve(&["--database", "lake"]);
    let client = watched.server.connect().await;
    client.ok("SELECT * FROM generate_series(1, 7)").await;
    client.fails("SELECT 1 / 0", "22012").await;
    assert!(Client::connect(watched.server.port, "other").await.is_err());
    for (name, expected) in [
        ("lakewire_statements_total", 2.0),
        ("lakewire_failed_statements_total", 1.0),
        ("lakewire_rows_total", 7.0),
        ("lakewire_statement_duration_seconds_bucket{le=\"+Inf\"}", 2.0),
        ("lakewire_statement_duration_seconds_count", 2.0),
        ("lakewire_logins_total", 1.0),
        ("lakewire_refused_logins_total", 1.0),
        ("lakewire_connections", 1.0),
        ("lakewire_pending_logins", 0.0),
        ("lakewire_waiting_queries", 0.0),
    ] {
        assert_eq!(watched.metric(name), expected, "{name}");
    }
}

#[test]
fn idle_sockets_do_not_keep_a_health_check_out() {
    let watched = Watched::serve(&[]);
    let mut idle: Vec<_> = (0..100).map(|_| socket(watched.http)).collect();
    assert_eq!(watched.request("GET /healthz").0, 200);
    assert_eq!(rest_of(&mut idle[0]), "");
}

#[test]
fn a_json_log_has_one_object_for_each_statement() {
    let watched = Watched::serve(&["--log-format", "json", "--log-level", "info"]);
    let mut wire = watched.server.wire();
    wire.query("SELECT\n'one'").ok();
    wire.query("SELECT 1 / 0").fails("22012");
    let log = watched.log();
    let objects =
        log.lines().filter(|line| line.starts_with('{')).map(|line| serde_json::from_str::<Value>(line).unwrap());
    let statements: Vec<Value> = objects.filter(|object| object["target"] == "lakewire::statement").collect();
    assert_eq!(statements.len(), 2, "{log}");
    assert_eq!(statements[0]["rows"], 1);
    assert_eq!(statements[1]["sqlstate"], "22012");
}

#[test]
fn the_level_wins_over_rust_log_and_is_warn_without_either() {
    let lake = Lake::new();
    let logs_statements = |variable: &str, flags: &[&str]| {
        let mut run = lake.command("run");
        run.args(["-c", "SELECT 1"]).args(flags).env_remove("RUST_LOG");
        run.envs((!variable.is_empty()).then_some(("RUST_LOG", variable)));
        String::from_utf8(run.output().unwrap().stderr).unwrap().contains("lakewire::statement")
    };
    assert!(!logs_statements("", &[]));
    assert!(logs_statements("lakewire::statement=info", &[]));
    assert!(!logs_statements("info", &["--log-level", "warn"]));
    assert!(logs_statements("off", &["--log-level", "info"]));
}

#[test]
fn no_password_reaches_a_log() {
    let lake = Lake::new();
    let watched = Watched::launch(&lake, lake.command("serve").env("RUST_LOG", "trace"));
    let mut wire = watched.server.wire();
    wire.query("CREATE USER ana PASSWORD 'sesame'").ok();
    wire.statement("ALTER USER ana password $$sesame$$", &[]).sync().ok();
    for faulty in
        ["ALTER USER ana PASSWORD sesame", "ALTER USER ana PASSWORD 'sesame", "ALTER USER bo PASSWORD 'sesame'"]
    {
        assert!(wire.query(faulty).error.is_some(), "{faulty}");
    }
    let kept = wire.query("SELECT query, error FROM lakewire.query_log").lines().join("\n");
    for log in [kept, watched.log()] {
        assert!(log.contains("CREATE USER ana PASSWORD [hidden]") && !log.contains("sesame"), "{log}");
    }
}

/// A limit on the size of files makes a write fail half way, as a full disk does, though with another errno.
#[cfg(unix)]
#[test]
fn a_write_that_does_not_fit_fails_alone_and_leaves_nothing() {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE notes AS SELECT 'first' AS note"]).ok();
    let serve = lake.command("serve");
    let mut confined = Command::new("sh");
    confined.args(["-c", "trap '' XFSZ; ulimit -f 256; exec \"$@\"", "sh"]);
    let watched = Watched::launch(&lake, confined.arg(serve.get_program()).args(serve.get_args()));
    let (mut wire, before) = (watched.server.wire(), files_under(&lake.path()));
    wire.query("INSERT INTO notes SELECT md5(n::text) FROM generate_series(1, 50000) AS n").fails("58030");
    // Its data files would fit, but not its Delta entry.
    let comment = "x".repeat(300_000);
    assert!(
        wire.query(&format!("INSERT INTO notes VALUES ('lost'); COMMENT ON TABLE notes IS '{comment}'"))
            .error
            .is_some()
    );
    eventually("the files of the failed writes are gone", || files_under(&lake.path()) == before);
    wire.query("INSERT INTO notes VALUES ('second')").ok();
    assert_eq!(lake.rows("SELECT note FROM notes ORDER BY 1"), ["first", "second"]);
}

/// Folders too, whose time tells of a file that came and went.
fn change_times(path: &Path) -> Vec<(PathBuf, SystemTime)> {
    let mut times = vec![(path.to_owned(), fs::metadata(path).unwrap().modified().unwrap())];
    times.extend(fs::read_dir(path).into_iter().flatten().flat_map(|entry| change_times(&entry.unwrap().path())));
    times.sort();
    times
}

#[cfg(unix)]
#[test]
fn a_read_only_folder_is_served_untouched() {
    let lake = Lake::new();
    lake.run(&["-c", "CREATE TABLE t AS SELECT 1 AS n; INSERT INTO t VALUES (2); CREATE USER ana"]).ok();
    let chmod = |mode: &str| finish(Command::new("chmod").args(["-R", mode]).arg(lake.path())).ok();
    chmod("a-w");
    let before = change_times(&lake.path());
    let mut watched = Watched::launch(&lake, lake.command("serve").arg("--read-only"));
    let mut wire = watched.server.wire();
    assert_eq!(wire.query("SELECT sum(n) FROM t").lines(), ["3"]);
    assert_eq!(wire.query("SELECT n FROM t VERSION AS OF 0").lines(), ["1"]);
    for write in [
        "INSERT INTO t VALUES (3)",
        "VACUUM t",
        "OPTIMIZE t",
        "COPY t TO 'Files/t.csv'",
        "CREATE USER bo",
        "GRANT SELECT ON t TO ana",
    ] {
        wire.query(write).fails("25006");
    }
    assert_eq!(watched.request("GET /healthz").0, 200);
    assert!(watched.server.terminate().success());
    assert_eq!(change_times(&lake.path()), before);
    chmod("u+w");
}

#[cfg(unix)]
#[test]
fn a_copy_of_a_stopped_lake_restores_it_elsewhere() {
    let mut original = Server::with("CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, note text)");
    let mut wire = original.wire();
    wire.query("INSERT INTO t (note) VALUES ('saved')").ok();
    wire.query("CREATE VIEW v AS SELECT note FROM t; CREATE USER ana; GRANT SELECT ON v TO ana").ok();
    assert!(original.terminate().success());
    let copy = Lake::new();
    finish(Command::new("cp").arg("-a").arg(original.lake.path().join(".")).arg(copy.path())).ok();
    fs::remove_dir_all(original.lake.path()).unwrap();

    let restored = copy.serve(&[]);
    let mut wire = restored.wire();
    wire.query("INSERT INTO t (note) VALUES ('new')").ok();
    assert_eq!(wire.query("SELECT note FROM t VERSION AS OF 1").lines(), ["saved"]);
    wire.query("SET ROLE ana").ok();
    assert_eq!(wire.query("SELECT note FROM v ORDER BY 1").lines(), ["new", "saved"]);
    wire.query("SELECT * FROM t").fails("42501");
}
