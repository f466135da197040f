//! An engine that stands for one process, and its sessions.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use lakewire_functions::text::Printer;
use lakewire_sql::{Engine, Error, Options, Outcome, Result, Rows, Script, Session, Zone};
use object_store::ObjectStore;
use tokio::time::timeout;

use super::link::{Link, Pause, Point};
use super::until;
use crate::support::{Lake, PATIENCE};

/// SQL that runs in the background.
pub type Running = BoxFuture<'static, Answer>;

pub struct Process {
    engine: Engine,
    pub link: Link,
}

impl Process {
    pub async fn try_open(lake: &Lake, read_only: bool) -> Result<Self> {
        let mut options = Options::new(lake.path().to_str().unwrap());
        options.read_only = read_only;
        Self::with(options).await
    }

    pub async fn with(options: Options) -> Result<Self> {
        let link = Link::default();
        let layer = link.clone();
        let engine =
            Engine::open_with_store_layer(options, Arc::new(move |store: Arc<dyn ObjectStore>| layer.wrap(store)))
                .await?;
        Ok(Self { engine, link })
    }

    pub async fn open(lake: &Lake) -> Self {
        Self::try_open(lake, false).await.unwrap()
    }

    /// It never finishes another's commit, so it can watch one that is held for any length of time.
    pub async fn read_only(lake: &Lake) -> Self {
        Self::try_open(lake, true).await.unwrap()
    }

    pub fn connect(&self) -> Connection {
        Connection(self.engine.session("admin", None).unwrap())
    }

    pub async fn run(&self, sql: &str) -> Answer {
        self.connect().run(sql).await
    }

    /// Starts the SQL, and returns once it is about to send the request at `point`.
    pub async fn run_until(&self, point: Point, sql: &str) -> Held {
        let mut pause = self.link.pause_before(point);
        let mut running = self.connect().start(sql);
        tokio::select! {
            () = pause.reached() => {}
            answer = &mut running => panic!("{sql}\nended before its pause: {:?}", answer.result),
        }
        Held { pause, running }
    }

    pub async fn until_no_commit_is_open(&self) {
        until("no commit is open", async || self.run("SELECT id FROM lakewire.commits").await.ok().is_empty()).await;
    }

    pub async fn shut_down(&self) {
        timeout(PATIENCE, self.engine.shutdown()).await.expect("the engine did not shut down");
    }
}

/// SQL that waits at a pause.
pub struct Held {
    pause: Pause,
    running: Running,
}

impl Held {
    pub async fn resume(self) -> Answer {
        self.pause.resume();
        self.running.await
    }
}

pub struct Connection(Session);

impl Connection {
    /// Runs the statements one by one, up to the first error.
    pub async fn run(&mut self, sql: &str) -> Answer {
        let result = timeout(PATIENCE, self.rows_of(sql)).await.unwrap_or_else(|_| panic!("no answer to: {sql}"));
        let notices = self.0.take_notices().into_iter().map(|notice| notice.report).collect();
        Answer { sql: sql.to_owned(), result, notices }
    }

    pub fn start(mut self, sql: &str) -> Running {
        let sql = sql.to_owned();
        tokio::spawn(async move { self.run(&sql).await }).map(|answer| answer.unwrap()).boxed()
    }

    async fn rows_of(&mut self, sql: &str) -> Result<String> {
        let (mut script, mut lines) = (Script::new(sql), Vec::new());
        while let Some(statement) = script.next_statement(self.0.dialect()) {
            let statement = statement?;
            if let Outcome::Rows(rows) = self.0.execute(&statement, &[]).await? {
                lines.extend(lines_of(rows, self.0.zone()).await?);
            }
        }
        Ok(lines.join(","))
    }
}

async fn lines_of(mut rows: Rows, zone: Zone) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    while let Some(batch) = rows.next_batch().await {
        let batch = batch?;
        let columns = batch.columns().iter().zip(rows.columns());
        let printers =
            columns.map(|(array, column)| Printer::new(array, &column.ty, zone)).collect::<Result<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            lines.push(printers.iter().map(|printer| cell(printer, row)).collect::<Vec<_>>().join("|"));
        }
    }
    Ok(lines)
}

fn cell(printer: &Printer, row: usize) -> String {
    if printer.is_null(row) {
        return "NULL".to_owned();
    }
    let mut text = Vec::new();
    printer.write(row, &mut text);
    String::from_utf8(text).unwrap()
}

#[must_use]
pub struct Answer {
    sql: String,
    /// The rows of all statements joined by `,`, each with its cells joined by `|`.
    pub result: Result<String>,
    pub notices: Vec<Error>,
}

impl Answer {
    #[track_caller]
    pub fn ok(self) -> String {
        match self.result {
            Ok(rows) => rows,
            Err(error) => panic!("{}\nfailed: {error:?}", self.sql),
        }
    }

    #[track_caller]
    pub fn fails(self, code: &str) -> Error {
        let error = self.result.expect_err(&self.sql);
        assert_eq!(error.code().as_str(), code, "{}\nfailed: {error:?}", self.sql);
        error
    }

    /// The rows, or else the SQLSTATE.
    pub fn rows_or_code(self) -> String {
        self.result.unwrap_or_else(|error| error.code().as_str().to_owned())
    }
}
