//! Host, Origin, security headers and TLS. Certificates come from `openssl`.

use std::io::Write;
use std::process::{Command, Stdio};

use reqwest::Method;

use super::{Console, answered, refused};
use crate::support::{Lake, eventually, finish};

#[track_caller]
fn assert_status(answer: &str, status: u16) {
    assert!(answer.starts_with(&format!("HTTP/1.1 {status} ")), "{answer}");
}

fn certify(lake: &Lake, host: &str) {
    let arguments = format!(
        "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={host} \
         -addext subjectAltName=DNS:{host} -keyout server.key -out server.pem"
    );
    finish(Command::new("openssl").current_dir(lake.beside("")).args(arguments.split(' '))).ok();
}

/// Empty unless the server shows the certificate that is now in `server.pem`.
fn get_over_tls(console: &Console, path: &str, headers: &str) -> String {
    let arguments = "s_client -quiet -verify_return_error -CAfile server.pem -alpn h2,http/1.1 -connect";
    let mut openssl = Command::new("openssl");
    openssl.current_dir(console.server.lake.beside("")).args(arguments.split(' '));
    openssl.arg(format!("127.0.0.1:{}", console.port()));
    let mut client = openssl.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    // It fails if openssl has already given up on the certificate.
    let _ = client.stdin.take().unwrap().write_all(format!("GET {path} HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes());
    String::from_utf8_lossy(&client.wait_with_output().unwrap().stdout).into_owned()
}

#[test]
fn a_strange_host_name_reaches_only_monitoring() {
    let console = Console::serve(&["--http-host", "lake.example, other.example"]);
    for path in ["/", "/console.js", "/api/server"] {
        for host in ["localhost", "LOCALHOST:9", "127.0.0.1:80", "[::1]:8080", "lake.example", "other.example:443"] {
            assert_status(&console.get_with(path, &format!("Host: {host}")), 200);
        }
        for host in ["evil.example", "localhost.evil.example", "127.0.0.1.evil.example", "evil@localhost", ""] {
            assert_status(&console.get_with(path, &format!("Host: {host}")), 403);
        }
    }
    for path in ["/healthz", "/metrics"] {
        assert_status(&console.get_with(path, "Host: evil.example\r\nOrigin: http://evil.example"), 200);
    }
}

#[tokio::test]
async fn another_site_cannot_log_in_or_use_a_token() {
    let console = Console::serve(&["--http-host", "lake.example"]);
    let page = console.admin().await;
    for origin in ["http://evil.example", "null", "http://127.0.0.1:1", "https://lake.example:8443"] {
        refused(console.login("admin", "").header("origin", origin), 403, "42501").await;
        refused(page.request(Method::POST, "/api/logout").header("origin", origin), 403, "42501").await;
    }
    for origin in [console.url.as_str(), "https://lake.example"] {
        answered(console.login("admin", "").header("origin", origin), 200).await;
    }
    assert_eq!(page.run("SELECT 1").await.rows(), ["1"]);
}

#[tokio::test]
async fn the_page_has_a_strict_policy_with_a_fresh_nonce() {
    let console = Console::serve(&[]);
    let mut nonces = Vec::new();
    for _ in 0..2 {
        let response = console.request(Method::GET, "/").send().await.unwrap();
        let policy = response.headers()["content-security-policy"].to_str().unwrap().to_owned();
        let nonce = policy.split_once("'nonce-").unwrap().1.split('\'').next().unwrap().to_owned();
        assert_eq!(
            policy.replace(&nonce, "N"),
            "default-src 'none'; script-src 'self'; style-src 'self' 'nonce-N'; img-src 'self'; connect-src 'self'; \
             base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        );
        let html = response.text().await.unwrap();
        assert!(html.contains(&nonce) && !html.contains("{{nonce}}"), "{html}");
        nonces.push(nonce);
    }
    assert_ne!(nonces[0], nonces[1]);
    for (path, media_type) in [
        ("/", "text/html"),
        ("/console.js", "text/javascript"),
        ("/console.css", "text/css"),
        ("/icon.svg", "image/svg+xml"),
        ("/licenses.txt", "text/plain"),
        ("/api/server", "application/json"),
    ] {
        let response = console.request(Method::GET, path).send().await.unwrap();
        let header = |name: &str| response.headers()[name].to_str().unwrap().to_owned();
        assert!(header("content-type").starts_with(media_type), "{path}");
        assert!(header("content-security-policy").starts_with("default-src 'none'"), "{path}");
        assert_eq!([header("x-content-type-options"), header("cache-control")], ["nosniff", "no-store"], "{path}");
    }
    answered(console.request(Method::GET, "/missing"), 404).await;
}

#[test]
fn https_has_the_wires_certificate_and_monitoring_stays_plain() {
    let lake = Lake::new();
    certify(&lake, "first.example");
    let flags = "--http 127.0.0.1:0 --tls-cert server.pem --tls-key server.key --allow-plaintext=false";
    let console = Console::launch(&lake, lake.command("serve").args(flags.split(' ')));
    assert!(console.url.starts_with("https://"), "{}", console.url);

    assert_status(&console.get_with("/healthz", "Host: localhost"), 200);
    let refusal = console.get_with("/api/server", "Host: localhost");
    assert_status(&refusal, 403);
    assert!(refusal.contains("without TLS"), "{refusal}");

    assert_status(&get_over_tls(&console, "/healthz", "Host: localhost"), 200);
    assert_status(&get_over_tls(&console, "/", "Host: first.example\r\nOrigin: https://first.example"), 200);
    assert_status(&get_over_tls(&console, "/", "Host: first.example\r\nOrigin: http://first.example"), 403);
    assert_status(&get_over_tls(&console, "/", "Host: second.example"), 403);

    certify(&lake, "second.example");
    console.server.signal("HUP");
    eventually("the new certificate is shown", || {
        get_over_tls(&console, "/", "Host: second.example").starts_with("HTTP/1.1 200 ")
    });
}

#[tokio::test]
async fn the_demo_has_a_console_unasked() {
    let lake = Lake::new();
    let console = Console::launch(&lake, &mut lake.command("demo"));
    assert_eq!(console.admin().await.run("SELECT count(*) > 0 FROM gold.fact_sales").await.rows(), ["t"]);
}
