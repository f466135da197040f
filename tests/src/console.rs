//! The console's HTTP interface, as its page uses it.

mod files;
mod guards;
mod logins;
mod queries;
mod reports;

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;
use std::time::{Duration, Instant};

use reqwest::{Method, RequestBuilder, Response};
use serde_json::{Value, json};

use crate::operations::{rest_of, socket};
use crate::support::{Lake, PATIENCE, Server};

const PASSWORD: &str = "open sesame";

/// A server with a console, and its stderr in a file.
struct Console {
    server: Server,
    /// As the server announced it.
    url: String,
}

/// A login.
struct Page {
    url: String,
    token: String,
}

/// The events of one query, which ended properly.
#[derive(Debug)]
struct Answer(Vec<Value>);

impl Console {
    fn serve(flags: &[&str]) -> Self {
        let lake = Lake::new();
        Self::launch(&lake, lake.command("serve").args(flags).args(["--http", "127.0.0.1:0"]))
    }

    fn with_password() -> Self {
        let lake = Lake::new();
        Self::launch(&lake, lake.command("serve").args(["--http", "127.0.0.1:0"]).env("LAKEWIRE_PASSWORD", PASSWORD))
    }

    fn launch(lake: &Lake, command: &mut Command) -> Self {
        command.env_remove("RUST_LOG").stderr(File::create(lake.beside("log")).unwrap());
        let mut console = Self { server: Server::launch(lake.clone(), command), url: String::new() };
        let log = console.log();
        console.url = log.split_whitespace().find(|word| word.contains("://127.0.0.1:")).expect(&log).to_owned();
        console
    }

    fn log(&self) -> String {
        fs::read_to_string(self.server.lake.beside("log")).unwrap()
    }

    fn port(&self) -> u16 {
        self.url.rsplit(':').next().unwrap().parse().unwrap()
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        request(method, &self.url, path)
    }

    /// The whole answer to a GET in plain HTTP, with exactly these header lines.
    fn get_with(&self, path: &str, headers: &str) -> String {
        let mut stream = socket(self.port());
        stream.write_all(format!("GET {path} HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes()).unwrap();
        rest_of(&mut stream)
    }

    fn login(&self, user: &str, password: &str) -> RequestBuilder {
        self.request(Method::POST, "/api/login").json(&json!({ "user": user, "password": password }))
    }

    async fn page(&self, user: &str, password: &str) -> Page {
        let login = answered(self.login(user, password), 200).await;
        Page { url: self.url.clone(), token: login["token"].as_str().unwrap().to_owned() }
    }

    async fn admin(&self) -> Page {
        self.page("admin", PASSWORD).await
    }
}

impl Page {
    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        request(method, &self.url, path).bearer_auth(&self.token)
    }

    fn post(&self, path: &str, body: Value) -> RequestBuilder {
        self.request(Method::POST, path).json(&body)
    }

    /// Returns when the request has been taken up, while its statements may still run.
    async fn start(&self, query: Value) -> Response {
        let response = self.post("/api/query", query).send().await.unwrap();
        assert_eq!(response.status().as_u16(), 200);
        response
    }

    async fn ask(&self, query: Value) -> Answer {
        Answer::read(self.start(query).await).await
    }

    async fn run(&self, sql: &str) -> Answer {
        self.ask(json!({ "sql": sql })).await
    }

    async fn run_in(&self, session: &str, sql: &str) -> Answer {
        self.ask(json!({ "sql": sql, "session": session })).await
    }

    /// Repeats a query until this is its one row.
    async fn wait_for(&self, sql: &str, row: &str) {
        let start = Instant::now();
        while self.run(sql).await.rows() != [row] {
            assert!(start.elapsed() < PATIENCE, "gave up waiting for {row} from: {sql}");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}

impl Answer {
    async fn read(response: Response) -> Self {
        let text = response.text().await.unwrap();
        let events: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert!(events.last().is_some_and(|last| last["end"]["milliseconds"].is_number()), "{text}");
        Self(events)
    }

    fn all(&self, kind: &str) -> Vec<Value> {
        self.0.iter().filter_map(|event| event.get(kind)).cloned().collect()
    }

    fn status(&self) -> String {
        self.all("end")[0]["status"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    fn ok(&self) -> &Self {
        assert!(self.all("error").is_empty(), "{self:?}");
        self
    }

    /// Each with its cells joined by `|`.
    #[track_caller]
    fn rows(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for event in self.ok().all("rows") {
            for row in event.as_array().unwrap() {
                let cells = row.as_array().unwrap().iter().map(|cell| cell.as_str().unwrap_or("NULL"));
                lines.push(cells.collect::<Vec<&str>>().join("|"));
            }
        }
        lines
    }

    #[track_caller]
    fn fails(&self, code: &str) -> &Self {
        let codes: Vec<Value> = self.all("error").iter().map(|error| error["code"].clone()).collect();
        assert_eq!(codes, [json!(code)], "{self:?}");
        self
    }
}

fn request(method: Method, url: &str, path: &str) -> RequestBuilder {
    let client = reqwest::Client::builder().no_proxy().timeout(PATIENCE).build().unwrap();
    client.request(method, format!("{url}{path}"))
}

/// Asserts the status, and gives the JSON of the body, or null.
async fn answered(request: RequestBuilder, status: u16) -> Value {
    let response = request.send().await.unwrap();
    let (found, text) = (response.status().as_u16(), response.text().await.unwrap());
    assert_eq!(found, status, "{text}");
    serde_json::from_str(&text).unwrap_or(Value::Null)
}

async fn refused(request: RequestBuilder, status: u16, code: &str) {
    let body = answered(request, status).await;
    assert_eq!(body["error"]["code"], code, "{body}");
}
