//! Passwords and TLS, through libpq where it can show the point. Certificates come from `openssl`.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use futures::future::join_all;
use tokio::net::TcpSocket;
use tokio_postgres::{Config, NoTls};

use crate::support::{Finished, Lake, PATIENCE, Server, eventually, finish};

const PASSWORD: &str = "open sesame";
/// For `PASSWORD`, by the formulas of RFC 5802 with Python's hashlib.
const VERIFIER: &str = "SCRAM-SHA-256$5000:c2l4dGVlbiBieXRlIHNhbCEyMzQ=$/9dh/16TrA+77G/y2jojbMLH0q0Pbt9GXrTy59Ec01Q=:\
                        trEZ4mVUCPj9TinPLp6jfmmMWiF8Tbdpz2+0U42KtkI=";
const TLS: [&str; 4] = ["--tls-cert", "server.pem", "--tls-key", "server.key"];
const ECDSA: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";
const BOUND: &str = "sslmode=verify-full sslrootcert=ca.pem channel_binding=require";
const PLAIN: &str = "sslmode=disable";

/// Makes an authority in `<name>.pem`, and has it sign a new `server.pem`. `signing` chooses its key and hash.
fn certify(lake: &Lake, name: &str, signing: &str) {
    let request = |arguments: String| {
        let mut openssl = Command::new("openssl");
        openssl.current_dir(lake.beside("")).args(["req", "-x509", "-nodes"]).args(arguments.split(' '));
        finish(&mut openssl).ok();
    };
    request(format!("{signing} -subj /CN={name} -keyout {name}.key -out {name}.pem"));
    let subject = "-subj /CN=localhost -addext subjectAltName=DNS:localhost";
    request(format!("{signing} {subject} -CA {name}.pem -CAkey {name}.key -keyout server.key -out server.pem"));
}

fn serve(lake: &Lake, password: &str, flags: &[&str]) -> Server {
    let mut command = lake.command("serve");
    command.args(flags).env("LAKEWIRE_PASSWORD", password).env("RUST_LOG", "lakewire=debug");
    Server::launch(lake.clone(), command.stderr(File::create(lake.beside("log")).unwrap()))
}

fn serve_with_tls(signing: &str) -> Server {
    let lake = Lake::new();
    certify(&lake, "ca", signing);
    serve(&lake, PASSWORD, &TLS)
}

fn log(server: &Server) -> String {
    fs::read_to_string(server.lake.beside("log")).unwrap()
}

/// Of two values for one keyword libpq takes the later, so `settings` may replace the defaults here.
fn psql(server: &Server, settings: &str, sql: &str) -> Finished {
    let place = format!("host=localhost hostaddr=127.0.0.1 port={} dbname=lake gssencmode=disable", server.port);
    let login = format!("{place} user=admin password='{PASSWORD}' {settings}");
    finish(Command::new("psql").current_dir(server.lake.beside("")).args(["-XAtw", "-c", sql, &login]))
}

fn log_in(server: &Server, settings: &str) -> Finished {
    psql(server, settings, "SELECT current_user")
}

fn framed(kind: &[u8], body: &[u8]) -> Vec<u8> {
    [kind, &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

fn startup(user: &str) -> Vec<u8> {
    framed(b"", format!("\0\x03\0\0user\0{user}\0database\0lake\0\0").as_bytes())
}

fn sasl_opening(mechanism: &str, flag: &str) -> Vec<u8> {
    let first = format!("{flag},,n=,r=nonce");
    framed(b"p", &[mechanism.as_bytes(), b"\0", &(first.len() as u32).to_be_bytes(), first.as_bytes()].concat())
}

/// All that the server answers to these bytes, which must make it close the connection.
fn answer(server: &Server, messages: &[Vec<u8>]) -> String {
    let mut stream = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(&messages.concat()).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

fn answer_over_tls(server: &Server, messages: &[Vec<u8>]) -> String {
    let mut openssl = Command::new("openssl");
    openssl.args(["s_client", "-quiet", "-starttls", "postgres", "-connect", &format!("127.0.0.1:{}", server.port)]);
    let mut client = openssl.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    client.stdin.take().unwrap().write_all(&messages.concat()).unwrap();
    String::from_utf8_lossy(&client.wait_with_output().unwrap().stdout).into_owned()
}

/// Logs in from the loopback address that ends in `host`. An error is given as its SQLSTATE and message.
async fn attempt(server: &Server, host: u8, user: &str, password: &str, database: &str) -> Result<(), String> {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, host], 0).into()).unwrap();
    let stream = socket.connect(([127, 0, 0, 1], server.port).into()).await.unwrap();
    let mut config = Config::new();
    config.user(user).password(password).dbname(database);
    config.connect_raw(stream, NoTls).await.map(drop).map_err(|error| {
        let report = error.as_db_error().unwrap();
        format!("{} {report}", report.code().code())
    })
}

#[test]
fn libpq_verifies_the_server_and_binds_the_channel() {
    for signing in [ECDSA, "-newkey rsa:2048 -sha512", "-newkey ec -pkeyopt ec_paramgen_curve:P-384 -sha384"] {
        let server = serve_with_tls(signing);
        assert_eq!(log_in(&server, BOUND).ok(), "admin\n", "{signing}");
        assert_eq!(log_in(&server, &format!("{BOUND} channel_binding=disable")).ok(), "admin\n");
        log_in(&server, &format!("{BOUND} password=wrong")).fails("password authentication failed");
        assert!(!log(&server).contains(PASSWORD));
    }
}

#[test]
fn libpq_refuses_another_authority_or_name() {
    let lake = Lake::new();
    certify(&lake, "other", ECDSA);
    certify(&lake, "ca", ECDSA);
    let server = serve(&lake, PASSWORD, &TLS);
    log_in(&server, &format!("{BOUND} sslrootcert=other.pem")).fails("certificate verify failed");
    log_in(&server, &format!("{BOUND} host=127.0.0.1")).fails("does not match host name");
}

#[test]
fn a_certificate_with_no_binding_hash_still_allows_logins() {
    for signing in ["-newkey ed25519", "-newkey rsa:2048 -sha384 -sigopt rsa_padding_mode:pss"] {
        let server = serve_with_tls(signing);
        assert_eq!(log_in(&server, &format!("{BOUND} channel_binding=prefer")).ok(), "admin\n", "{signing}");
        log_in(&server, BOUND).fails("channel binding is required");
        assert!(log(&server).contains("channel binding is off"));
    }
}

#[test]
fn the_session_knows_its_encryption() {
    let server = serve_with_tls(ECDSA);
    let sql = "SELECT ssl, version, cipher FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    assert_eq!(psql(&server, PLAIN, sql).ok(), "f||\n");
    for version in ["TLSv1.2", "TLSv1.3"] {
        let settings = format!("{BOUND} ssl_max_protocol_version={version}");
        let row = psql(&server, &settings, sql).ok();
        let cipher = row.trim_end().strip_prefix(&format!("t|{version}|")).expect(&row);
        assert!(psql(&server, &settings, r"\conninfo").ok().contains(&format!("cipher: {cipher},")), "{row}");
    }
}

#[test]
fn binding_cannot_be_downgraded() {
    let server = serve_with_tls(ECDSA);
    for (mechanism, flag, refusal) in [
        ("SCRAM-SHA-256", "y", "C28000\0MSCRAM channel binding negotiation error"),
        ("SCRAM-SHA-256-PLUS", "n", "C08P01\0Mmalformed SCRAM message"),
        ("SCRAM-SHA-256", "p=tls-server-end-point", "C08P01\0Mmalformed SCRAM message"),
        ("PLAIN", "n", "invalid SASL authentication mechanism"),
    ] {
        let answer = answer_over_tls(&server, &[startup("admin"), sasl_opening(mechanism, flag)]);
        assert!(answer.contains(refusal), "{mechanism} {flag}: {answer:?}");
    }
    let bound = sasl_opening("SCRAM-SHA-256-PLUS", "p=tls-server-end-point");
    let answer_in_clear = answer(&server, &[startup("admin"), bound.clone()]);
    assert!(answer_in_clear.contains("invalid SASL authentication mechanism"), "{answer_in_clear:?}");
    let unbound_proof = framed(b"p", b"c=biws,r=nonce,p=AAAA");
    let answer = answer_over_tls(&server, &[startup("admin"), bound, unbound_proof]);
    assert!(answer.contains("SCRAM channel binding check failed"), "{answer:?}");
}

#[test]
fn plaintext_logins_can_be_refused() {
    let lake = Lake::new();
    certify(&lake, "ca", ECDSA);
    let server = serve(&lake, PASSWORD, &[&TLS[..], &["--allow-plaintext=false"]].concat());
    log_in(&server, PLAIN).fails("cannot log in without TLS");
    assert_eq!(log_in(&server, BOUND).ok(), "admin\n");
}

#[test]
fn hangup_loads_a_new_certificate_and_keeps_the_old_over_a_broken_one() {
    let server = serve_with_tls(ECDSA);
    let renewed = format!("{BOUND} sslrootcert=new.pem");
    certify(&server.lake, "new", ECDSA);
    assert_eq!(log_in(&server, BOUND).ok(), "admin\n");
    server.signal("HUP");
    eventually("the certificate is reloaded", || log(&server).contains("reloaded the TLS certificate"));
    assert_eq!(log_in(&server, &renewed).ok(), "admin\n");
    log_in(&server, BOUND).fails("certificate verify failed");

    let other_certificate = fs::read(server.lake.beside("ca.pem")).unwrap();
    for (contents, reason) in [(b"broken".to_vec(), "holds no certificate"), (other_certificate, "the key is not")] {
        server.lake.write_beside("server.pem", contents);
        server.signal("HUP");
        eventually("the reload fails", || log(&server).contains(reason));
        assert_eq!(log_in(&server, &renewed).ok(), "admin\n");
    }
}

#[test]
fn a_login_that_spans_a_reload_binds_to_the_certificate_that_it_saw() {
    let server = serve_with_tls(ECDSA);
    certify(&server.lake, "new", ECDSA);
    let early = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    // Connections are accepted in order, so after this login the server has the early one.
    log_in(&server, BOUND).ok();
    server.signal("HUP");
    eventually("the certificate is reloaded", || log(&server).contains("reloaded the TLS certificate"));

    let relay = TcpListener::bind("127.0.0.1:0").unwrap();
    let through_relay = format!("{BOUND} port={}", relay.local_addr().unwrap().port());
    thread::spawn(move || {
        let (client, _) = relay.accept().unwrap();
        thread::scope(|scope| {
            for (mut from, mut to) in [(&client, &early), (&early, &client)] {
                scope.spawn(move || io::copy(&mut from, &mut to).and_then(|_| to.shutdown(Shutdown::Write)));
            }
        });
    });
    assert_eq!(log_in(&server, &through_relay).ok(), "admin\n");
}

#[test]
fn a_password_may_be_a_verifier_or_come_from_the_file() {
    let lake = Lake::new();
    let server = serve(&lake, VERIFIER, &[]);
    assert_eq!(log_in(&server, PLAIN).ok(), "admin\n");
    log_in(&server, &format!("{PLAIN} password={VERIFIER}")).fails("password authentication failed");

    // SASLprep (RFC 4013) drops the soft hyphen.
    lake.write_beside("lakewire.toml", "password = 'pass\u{ad}word'");
    let server = lake.serve(&["--config", "lakewire.toml"]);
    assert_eq!(log_in(&server, &format!("{PLAIN} password=password")).ok(), "admin\n");
    log_in(&server, PLAIN).fails("password authentication failed");
}

#[tokio::test]
async fn an_unknown_user_and_a_wrong_password_look_the_same() {
    let server = serve(&Lake::new(), VERIFIER, &["--database", "lake"]);
    for (user, password, database) in [("admin", "wrong", "lake"), ("ghost", PASSWORD, "lake"), ("admin", "no", "x")] {
        let refusal = attempt(&server, 1, user, password, database).await.unwrap_err();
        assert_eq!(refusal, format!("28P01 FATAL: password authentication failed for user \"{user}\""));
    }
    assert!(attempt(&server, 1, "admin", PASSWORD, "x").await.unwrap_err().starts_with("3D000"));

    let salt_of = |user: &str| {
        let answer = answer(&server, &[startup(user), sasl_opening("SCRAM-SHA-256", "n"), framed(b"X", b"")]);
        let (salt, _) = answer.split_once(",s=").and_then(|(_, rest)| rest.split_once(",i=4096")).expect(&answer);
        salt.to_owned()
    };
    assert_eq!(salt_of("ghost"), salt_of("ghost"));
    assert_ne!(salt_of("ghost"), salt_of("phantom"));
    psql(&server, PLAIN, "CREATE USER ana PASSWORD 'hers'").ok();
    assert_ne!(salt_of("ghost"), salt_of("ana"));
    assert_eq!(salt_of("ghost").len(), salt_of("ana").len());
    assert_eq!(salt_of("ANA"), salt_of("ana"));
    assert_eq!(salt_of("GHOST"), salt_of("ghost"));
}

#[tokio::test]
async fn a_role_logs_in_with_its_current_password() {
    let server = serve(&Lake::new(), PASSWORD, &[]);
    let roles = format!(
        "CREATE USER ana PASSWORD 'first'; CREATE USER hashed PASSWORD '{VERIFIER}'; CREATE USER bare; \
         CREATE USER expired PASSWORD 'old' VALID UNTIL '2001-01-01'; CREATE ROLE team PASSWORD 'shared'"
    );
    psql(&server, PLAIN, &roles).ok();
    assert_eq!(log_in(&server, &format!("{PLAIN} user=ana password=first")).ok(), "ana\n");
    assert_eq!(log_in(&server, &format!("{PLAIN} user=hashed")).ok(), "hashed\n");
    psql(&server, PLAIN, "ALTER USER ana PASSWORD 'second'").ok();
    attempt(&server, 1, "ana", "second", "lake").await.unwrap();
    let refused = [("ana", "first"), ("ana", PASSWORD), ("hashed", VERIFIER), ("bare", "any"), ("expired", "old")];
    for (host, (user, password)) in (2..).zip(refused) {
        let refusal = attempt(&server, host, user, password, "lake").await.unwrap_err();
        assert_eq!(refusal, format!("28P01 FATAL: password authentication failed for user \"{user}\""));
    }
    let refusal = attempt(&server, 1, "team", "shared", "lake").await.unwrap_err();
    assert_eq!(refusal, "28000 FATAL: role \"team\" is not permitted to log in");
}

#[tokio::test]
async fn parallel_failures_slow_their_own_address_only() {
    let server = serve(&Lake::new(), PASSWORD, &[]);
    let start = Instant::now();
    for verdict in join_all((0..7).map(|_| attempt(&server, 1, "admin", "wrong", "lake"))).await {
        assert!(verdict.unwrap_err().starts_with("28P01"));
    }
    attempt(&server, 2, "admin", "wrong", "lake").await.unwrap_err();
    attempt(&server, 2, "admin", PASSWORD, "lake").await.unwrap();
    attempt(&server, 1, "admin", PASSWORD, "lake").await.unwrap();
    assert!(start.elapsed() >= Duration::from_millis(250 + 500 + 1000));

    let log = log(&server);
    let pauses: Vec<_> = log.lines().filter_map(|line| line.split_once("logins from ")).map(|(_, rest)| rest).collect();
    assert_eq!(pauses, [250, 500, 1000].map(|ms| format!("127.0.0.1 keep failing, so the next waits {ms} ms")));
}

#[test]
fn long_messages_are_refused_before_login_without_being_read() {
    let server = serve(&Lake::new(), PASSWORD, &[]);
    let header = |kind: &[u8]| [kind, &1_000_000u32.to_be_bytes()].concat();
    for (messages, refusal) in [
        ([header(b""), b"\0\x03\0\0".to_vec()], "invalid startup packet"),
        ([startup("admin"), header(b"p")], "invalid message length"),
        ([startup("admin"), header(b"Q")], "expected SASL response, got message type 81"),
    ] {
        let answer = answer(&server, &messages);
        assert!(answer.contains(refusal), "{answer:?}");
    }
}

#[test]
fn serving_off_loopback_needs_a_password_and_tls() {
    let lake = Lake::new();
    certify(&lake, "ca", ECDSA);
    // With the port taken, even a server that failed to refuse could not listen.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("0.0.0.0:{}", taken.local_addr().unwrap().port());
    for subcommand in ["serve", "demo"] {
        let start = |password: &str, flags: &[&str]| {
            finish(lake.command(subcommand).args(["--listen", &address]).args(flags).env("LAKEWIRE_PASSWORD", password))
        };
        start("", &TLS).fails("without a password");
        start("", &["--allow-plaintext"]).fails("without a password");
        start(PASSWORD, &[]).fails("without TLS");
    }
}

#[test]
fn a_faulty_certificate_or_password_stops_the_start() {
    let lake = Lake::new();
    certify(&lake, "ca", ECDSA);
    lake.write_beside("empty.toml", "password = ''");
    lake.write_beside("cut.toml", format!("password = '{}'", &VERIFIER[..VERIFIER.len() - 4]));
    for (flags, reason) in [
        ("--tls-cert server.pem", "both"),
        ("--tls-cert absent.pem --tls-key server.key", "absent.pem"),
        ("--tls-cert server.key --tls-key server.key", "no certificate"),
        ("--tls-cert server.pem --tls-key ca.key", "the key is not the certificate's"),
        ("--config empty.toml", "cannot be empty"),
        ("--config cut.toml", "not of the form"),
        ("--password secret", "unexpected argument"),
    ] {
        let mut serve = lake.command("serve");
        finish(serve.args(["--listen", "127.0.0.1:0", "--allow-plaintext"]).args(flags.split(' '))).fails(reason);
    }
}

#[test]
fn an_error_in_the_file_does_not_show_the_password() {
    let lake = Lake::new();
    lake.write_beside("unquoted.toml", "\npassword = sesame");
    let output = lake.command("run").args(["--config", "unquoted.toml"]).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.contains("line 2") && !message.contains("sesame"), "{message}");
}
