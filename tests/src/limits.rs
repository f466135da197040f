//! What one client can take of a server.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use tokio::net::TcpSocket;

use crate::operations::{Watched, rest_of, socket};
use crate::support::{Lake, Server, eventually, finish};

const MB: f64 = 1024.0 * 1024.0;
const RESIDENT: &str = "process_resident_memory_bytes";
const ENDLESS: &str = "SELECT count(*) FROM generate_series(1, 1000000000000) AS n WHERE n % 7 = 3";

fn framed(kind: &[u8], body: &[u8]) -> Vec<u8> {
    [kind, &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

fn startup(user: &str) -> Vec<u8> {
    framed(b"", format!("\0\x03\0\0user\0{user}\0\0").as_bytes())
}

/// A client that reads only when it is told to.
struct Raw {
    stream: TcpStream,
    cancel_key: Vec<u8>,
}

impl Raw {
    /// An error is given as its fields.
    fn log_in(server: &Server, user: &str) -> Result<Self, String> {
        Self::over(socket(server.port), user)
    }

    fn over(mut stream: TcpStream, user: &str) -> Result<Self, String> {
        stream.write_all(&startup(user)).unwrap();
        let mut client = Self { stream, cancel_key: Vec::new() };
        client.await_ready().map(|()| client)
    }

    fn send(&mut self, kind: &[u8], body: &[u8]) {
        self.stream.write_all(&framed(kind, body)).unwrap();
    }

    fn start(&mut self, sql: &str) {
        self.send(b"Q", format!("{sql}\0").as_bytes());
    }

    fn await_ready(&mut self) -> Result<(), String> {
        loop {
            let mut header = [0; 5];
            self.stream.read_exact(&mut header).unwrap();
            let [kind, length @ ..] = header;
            let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
            self.stream.read_exact(&mut body).unwrap();
            match kind {
                b'K' => self.cancel_key = body,
                b'E' => return Err(String::from_utf8(body).unwrap()),
                b'Z' => return Ok(()),
                _ => {}
            }
        }
    }
}

#[track_caller]
fn assert_code(fields: &str, code: &str) {
    assert!(fields.contains(&format!("\0C{code}\0")), "{fields:?}");
}

fn await_running(server: &Server, count: usize) {
    let mut wire = server.wire();
    let running = "SELECT pid FROM pg_stat_activity WHERE state = 'active' AND pid <> pg_backend_pid()";
    eventually("that many statements run", || wire.query(running).lines().len() == count);
}

#[test]
fn a_full_server_still_admits_three_superusers() {
    let server = Lake::new().serve(&["--max-connections", "2"]);
    let mut wire = server.wire();
    assert_eq!(wire.query("CREATE USER ana; SHOW max_connections").lines(), ["2"]);
    let second = Raw::log_in(&server, "ana").unwrap();
    assert_code(&Raw::log_in(&server, "ana").err().unwrap(), "53300");
    let reserved: Vec<_> = (0..3).map(|_| Raw::log_in(&server, "admin").unwrap()).collect();
    assert_code(&Raw::log_in(&server, "admin").err().unwrap(), "53300");
    drop((second, reserved));
    eventually("a place is free", || Raw::log_in(&server, "ana").is_ok());
}

#[tokio::test]
async fn silent_sockets_lock_out_neither_logins_nor_cancel_requests() {
    let watched = Watched::serve(&["--max-pending-logins", "4", "--login-timeout", "60min"]);
    let server = &watched.server;
    let mut busy = Raw::log_in(server, "admin").unwrap();
    busy.start("SELECT pg_sleep(3600)");
    await_running(server, 1);

    let neighbour = TcpSocket::new_v4().unwrap();
    neighbour.bind(([127, 0, 0, 2], 0).into()).unwrap();
    let neighbour = neighbour.connect(([127, 0, 0, 1], server.port).into()).await.unwrap().into_std().unwrap();
    neighbour.set_nonblocking(false).unwrap();
    let mut silent: Vec<_> = (0..20).map(|_| socket(server.port)).collect();
    for displaced in &mut silent[..17] {
        assert_eq!(rest_of(displaced), "");
    }
    assert_eq!(watched.metric("lakewire_pending_logins"), 4.0);

    let cancel = [b"\x04\xd2\x16\x2e".as_slice(), busy.cancel_key.as_slice()].concat();
    socket(server.port).write_all(&framed(b"", &cancel)).unwrap();
    assert_code(&busy.await_ready().unwrap_err(), "57014");
    Raw::log_in(server, "admin").unwrap();
    // It came first, but from an address that holds fewer places.
    Raw::over(neighbour, "admin").unwrap();
}

#[test]
fn a_login_that_stalls_is_ended() {
    let lake = Lake::new();
    let mut serve = lake.command("serve");
    let server = Server::launch(lake, serve.args(["--login-timeout", "3s"]).env("LAKEWIRE_PASSWORD", "sesame"));
    let (mut silent, mut stalled) = (socket(server.port), socket(server.port));
    stalled.write_all(&startup("admin")).unwrap();
    assert_code(&rest_of(&mut stalled), "57014");
    assert_eq!(rest_of(&mut silent), "");
}

#[test]
fn a_long_message_is_refused_by_its_header() {
    let small = Lake::new().serve(&["--max-message-size", "1kB"]);
    let mut client = Raw::log_in(&small, "admin").unwrap();
    // With four bytes of length and a zero at the end, these are 1,024 and 1,025 bytes.
    client.start(&format!("{:1019}", "SELECT 1"));
    client.await_ready().unwrap();
    client.start(&format!("{:1020}", "SELECT 1"));
    assert_code(&rest_of(&mut client.stream), "54000");

    small.lake.write_beside("long.sql", format!("SELECT '{}';", "x".repeat(32 << 20)));
    let mut psql = Command::new("psql");
    psql.args(["-Xw", &format!("postgresql://admin@127.0.0.1:{}/lake", small.port), "-f"]);
    finish(psql.arg(small.lake.beside("long.sql"))).fails("longer than the limit of 1024");

    let usual = Lake::new().serve(&[]);
    for kind in *b"QPBd" {
        let mut client = Raw::log_in(&usual, "admin").unwrap();
        client.stream.write_all(&[kind, 0x10, 0, 0, 1]).unwrap();
        assert_code(&rest_of(&mut client.stream), "54000");
    }
}

#[test]
fn long_sql_is_refused_from_clients_but_not_from_scripts() {
    let lake = Lake::new();
    lake.write_beside("lakewire.toml", "max_sql_length = 1000");
    let server = lake.serve(&["--config", "lakewire.toml"]);
    let (mut wire, long) = (server.wire(), format!("SELECT length('{}')", "x".repeat(1000)));
    wire.query(&long).fails("54000");
    wire.statement(&long, &[]).sync().fails("54000");
    assert_eq!(wire.statement("SELECT length($1::text)", &[&"x".repeat(5000)]).sync().lines(), ["5000"]);
    lake.run(&["--config", "lakewire.toml", "-c", &long]).ok();
}

#[test]
fn prepared_statements_portals_and_cursors_are_counted() {
    let server = Lake::new().serve(&["--max-prepared-statements", "2"]);
    let mut wire = server.wire();
    wire.parse("a", "SELECT 1").parse("b", "SELECT 2").sync().ok();
    wire.parse("c", "SELECT 3").sync().fails("54000");
    wire.query("PREPARE c AS SELECT 3").fails("54000");
    assert_eq!(wire.statement("SELECT 4", &[]).sync().lines(), ["4"]);
    wire.close_statement("b").parse("c", "SELECT 3").sync().ok();

    wire.bind("", "a", &[]).bind("p", "a", &[]).bind("q", "a", &[]).bind("", "a", &[]).sync().ok();
    wire.bind("p", "a", &[]).bind("q", "a", &[]).bind("r", "a", &[]).sync().fails("54000");

    wire.query("BEGIN; DECLARE x CURSOR FOR SELECT 1; DECLARE y CURSOR FOR SELECT 2").ok();
    wire.query("DECLARE z CURSOR FOR SELECT 3").fails("54000");
}

#[test]
fn sessions_start_with_the_flag_else_the_variable_else_the_file() {
    let lake = Lake::new();
    let file = "[set]\nstatement_timeout = '1h'\nlock_timeout = '1h'\nidle_session_timeout = 3600000";
    lake.write_beside("lakewire.toml", file);
    let mut serve = lake.command("serve");
    serve.args(["--config", "lakewire.toml", "--set", "statement_timeout=3h"]);
    serve.env("LAKEWIRE_SET__STATEMENT_TIMEOUT", "2h").env("LAKEWIRE_SET__LOCK_TIMEOUT", "2h");
    let server = Server::launch(lake, &mut serve);
    let shown =
        "SET statement_timeout = 0; RESET ALL; SHOW statement_timeout; SHOW lock_timeout; SHOW idle_session_timeout";
    assert_eq!(server.wire().query(shown).lines(), ["3h", "2h", "1h"]);
}

#[test]
fn the_timeouts_of_the_server_end_statements_and_idle_transactions() {
    let server = Lake::new().serve(&["--set", "statement_timeout=100ms"]);
    server.wire().query(ENDLESS).fails("57014");
    let server = Lake::new().serve(&["--set", "idle_in_transaction_session_timeout=100ms"]);
    let mut idle = Raw::log_in(&server, "admin").unwrap();
    idle.start("BEGIN");
    assert_code(&rest_of(&mut idle.stream), "25P03");
}

#[test]
fn no_session_can_lift_the_longest_times() {
    let server = Lake::new().serve(&["--max-statement-time", "2s", "--max-idle-transaction-time", "100ms"]);
    for own in ["0", "'1h'"] {
        server.wire().query(&format!("SET statement_timeout = {own}; SELECT pg_sleep(600)")).fails("57014");
        let mut idle = Raw::log_in(&server, "admin").unwrap();
        idle.start(&format!("SET idle_in_transaction_session_timeout = {own}; BEGIN"));
        assert_code(&rest_of(&mut idle.stream), "25P03");
    }

    let lake = Lake::new();
    lake.write_beside("lakewire.toml", "max_statement_time = '1ms'");
    lake.run(&["--config", "lakewire.toml", "-c", "SELECT pg_sleep(0.1)"]).ok();
    let lifted = lake.serve(&["--config", "lakewire.toml", "--max-statement-time", "none"]);
    lifted.wire().query("SELECT pg_sleep(0.1)").ok();
}

#[test]
fn a_client_that_never_reads_again_is_closed() {
    let watched = Watched::serve(&["--max-statement-time", "3s"]);
    let mut stalled = Raw::log_in(&watched.server, "admin").unwrap();
    stalled.start("SELECT repeat('x', 1000) || n FROM generate_series(1, 1000000000) AS n");
    eventually("its session has ended", || watched.metric("lakewire_connections") == 0.0);
}

#[test]
fn nesting_and_messages_before_login_can_be_bounded_more_tightly() {
    let server = Lake::new().serve(&["--max-sql-nesting", "20", "--max-login-message-size", "500"]);
    let nested = |levels: usize| format!("SELECT {}1{}", "abs(".repeat(levels), ")".repeat(levels));
    assert_eq!(server.wire().query(&nested(10)).lines(), ["1"]);
    server.wire().query(&nested(30)).fails("54001");
    server.wire().statement(&nested(30), &[]).sync().fails("54001");
    assert_code(&Raw::log_in(&server, &"x".repeat(500)).err().unwrap(), "08P01");
}

#[test]
fn a_fault_inside_many_levels_is_found_at_once() {
    let server = Lake::new().serve(&[]);
    for opening in ["ARRAY[", "cast(f (", "1 IN (("] {
        server.wire().query(&format!("SELECT {} FROM", opening.repeat(60))).fails("54001");
    }
}

#[test]
fn a_huge_limit_sets_no_memory_aside() {
    let server = Server::with("CREATE TABLE t AS SELECT n, n % 2 AS k FROM generate_series(1, 4) AS n");
    let mut wire = server.wire();
    for limit in [u64::from(u32::MAX), i64::MAX as u64] {
        for (sql, expected) in [
            (format!("SELECT DISTINCT k FROM t ORDER BY k LIMIT {limit}"), ["0", "1"]),
            (format!("SELECT DISTINCT k * 0 + n / 3 FROM t GROUP BY k, n ORDER BY 1 LIMIT {limit}"), ["0", "1"]),
            (format!("SELECT max(n) FROM t GROUP BY k ORDER BY 1 DESC LIMIT {limit}"), ["4", "3"]),
            (format!("SELECT n FROM t ORDER BY n LIMIT {limit} OFFSET 2"), ["3", "4"]),
            (
                format!(
                    "SELECT n FROM t WHERE k = 1 QUALIFY row_number() OVER (PARTITION BY k ORDER BY n) <= {limit} ORDER BY 1"
                ),
                ["1", "3"],
            ),
        ] {
            assert_eq!(wire.query(&sql).lines(), expected, "{sql}");
        }
    }
}

#[test]
fn a_faulty_limit_stops_the_start() {
    let lake = Lake::new();
    for (flag, value, reason) in [
        ("--max-connections", "0", "nonzero"),
        ("--login-timeout", "soon", "invalid login_timeout"),
        ("--max-message-size", "0", "more than zero"),
        ("--max-sql-length", "long", "invalid max_sql_length"),
        ("--max-sql-nesting", "301", "the most is 300"),
        ("--max-login-message-size", "1MB", "the most is 10000"),
        ("--max-statement-time", "0", "invalid max_statement_time"),
        ("--set", "statement_timeout", "--set name=value"),
        ("--set", "statement_timeout=never", "22023"),
        ("--set", "no_such_setting=1", "42704"),
        ("--http", "9090", "invalid listen address"),
    ] {
        finish(lake.command("serve").args(["--listen", "127.0.0.1:0", flag, value])).fails(reason);
    }
}

#[test]
fn a_long_query_waits_for_its_turn_which_a_dropped_connection_frees() {
    let watched = Watched::serve(&["--max-long-queries", "1"]);
    let mut clients = [(); 2].map(|()| Raw::log_in(&watched.server, "admin").unwrap());
    for (number, client) in clients.iter_mut().enumerate() {
        // Equal queries would run once.
        client.start(&format!("{ENDLESS} + {number}"));
    }
    eventually("one of them waits", || watched.metric("lakewire_waiting_queries") == 1.0);
    assert_eq!(watched.server.wire().query("SELECT sum(n) FROM generate_series(1, 4) AS n").lines(), ["10"]);
    drop(clients);
    await_running(&watched.server, 0);
    eventually("none waits", || watched.metric("lakewire_waiting_queries") == 0.0);
    assert_eq!(watched.metric("lakewire_failed_statements_total"), 2.0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_client_that_stops_reading_holds_its_query_back() {
    let watched = Watched::serve(&[]);
    let mut stalled = Raw::log_in(&watched.server, "admin").unwrap();
    stalled.start("SELECT repeat('x', 1000) || n FROM generate_series(1, 1000000000) AS n");
    stalled.stream.peek(&mut [0]).unwrap();
    let before = watched.metric(RESIDENT);
    // This gives the stalled query the time to make 1 GB of such rows.
    let work = "SELECT count(*) FROM generate_series(1, 1000000) AS n WHERE repeat('x', 1000) || n LIKE '%7'";
    assert_eq!(watched.server.wire().query(work).lines(), ["100000"]);
    assert!(watched.metric(RESIDENT) < before + 300.0 * MB);
    drop(stalled);
    await_running(&watched.server, 0);
}

#[cfg(target_os = "linux")]
#[test]
fn idle_connections_do_not_keep_the_memory_of_large_messages() {
    let watched = Watched::serve(&["--memory-limit", "256MB"]);
    let mut clients: Vec<_> = (0..16).map(|_| Raw::log_in(&watched.server, "admin").unwrap()).collect();
    let (before, data) = (watched.metric(RESIDENT), vec![b'x'; 32 << 20]);
    for client in &mut clients {
        // Outside COPY, its data is read and ignored.
        client.send(b"d", &data);
        client.send(b"S", b"");
        client.await_ready().unwrap();
    }
    eventually("half of the 512 MB is free again", || watched.metric(RESIDENT) < before + 256.0 * MB);
}
