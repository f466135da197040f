//! A folder of SQL scripts, each applied once.
//!
//! A script and its row in `lakewire.migrations` are one transaction. That table's key is what keeps two runners from
//! both applying a script: the second one's commit fails, and it then finds the row.

mod folder;

use std::path::{Path, PathBuf};

use datafusion::arrow::array::AsArray;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Dialect, Type};

use crate::parse::parse_statement;
use crate::{Outcome, Parameter, Script, Session};
use folder::{ScriptFile, Version};

const SET_UP: [&str; 2] = [
    "CREATE SCHEMA IF NOT EXISTS lakewire",
    "CREATE TABLE IF NOT EXISTS lakewire.migrations (
       script text, run integer, version text, checksum text NOT NULL, applied_at timestamptz NOT NULL, applied_by text,
       PRIMARY KEY (script, run))
     COMMENT 'One row for each time that lakewire migrate applied a script.'",
];
const HISTORY: &str =
    "SELECT script, checksum, date_trunc('second', applied_at)::text FROM lakewire.migrations ORDER BY run";
const RECORD: &str = "INSERT INTO lakewire.migrations VALUES ($1, $2, $3, $4, $5, current_user)";
/// A script that loses to other writers is run again this often.
const ATTEMPTS: usize = 10;

#[derive(Clone, Debug)]
pub struct Migration {
    pub file: PathBuf,
    /// The file's name.
    pub name: String,
    pub state: State,
    script: ScriptFile,
    /// How often it has been applied.
    runs: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum State {
    Applied {
        at: String,
    },
    Pending,
    /// A repeatable script that differs from its last run.
    Changed,
}

#[derive(Debug)]
pub struct Failure {
    /// The script to which the error's position belongs.
    pub file: Option<PathBuf>,
    pub error: Error,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { file: None, error: error.without_position() }
    }
}

struct Run {
    script: String,
    checksum: String,
    at: String,
}

fn refusal(message: String, hint: &str) -> Failure {
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).with_hint(hint).into()
}

/// The folder's scripts in the order in which they apply. An edited or out-of-order script is an error.
pub async fn status(session: &mut Session, folder: &Path) -> Result<Vec<Migration>, Failure> {
    let (scripts, history) = (folder::read(folder)?, history(session).await?);
    let applied: Vec<_> = history.iter().filter_map(|run| Some((Version::of(&run.script)?, &run.script))).collect();
    if let Some((_, missing)) = applied.iter().find(|(_, name)| scripts.iter().all(|script| script.name != **name)) {
        return Err(refusal(
            format!("applied script \"{missing}\" is not in the folder"),
            "Put it back under that name, or use the folder that has it.",
        ));
    }
    let mut migrations = Vec::new();
    for script in scripts {
        let runs: Vec<_> = history.iter().filter(|run| run.script == script.name).collect();
        let later =
            applied.iter().filter(|(version, _)| script.version.as_ref().is_some_and(|own| version > own)).max();
        let state = match (runs.last(), later) {
            (Some(run), _) if run.checksum == script.checksum => State::Applied { at: run.at.clone() },
            (Some(_), _) if script.version.is_none() => State::Changed,
            (Some(_), _) => {
                return Err(refusal(
                    format!("script \"{}\" was edited after it was applied", script.name),
                    "Undo the edit, and put the change in a new script.",
                ));
            }
            (None, Some((_, later))) => {
                return Err(refusal(
                    format!("script \"{}\" is out of order: \"{later}\" is already applied", script.name),
                    "Give it a higher version.",
                ));
            }
            (None, None) => State::Pending,
        };
        migrations.push(Migration {
            file: script.file.clone(),
            name: script.name.clone(),
            state,
            runs: runs.len(),
            script,
        });
    }
    Ok(migrations)
}

/// Says false if another runner has applied the script meanwhile.
pub async fn apply(session: &mut Session, migration: &Migration) -> Result<bool, Failure> {
    let mut attempts = 0;
    loop {
        // What one script sets must not reach the next, which another run would start without it.
        let result = session.with_default_settings(async |session| apply_once(session, migration).await).await;
        let Err(failure) = result else { return result };
        if session.status() != crate::Status::Idle {
            run(session, "ROLLBACK", &[]).await?;
        }
        if is_taken(session, migration).await? {
            return Ok(false);
        }
        attempts += 1;
        if failure.error.code() != SqlState::SERIALIZATION_FAILURE || attempts == ATTEMPTS {
            return Err(failure);
        }
    }
}

async fn is_taken(session: &mut Session, migration: &Migration) -> Result<bool> {
    Ok(history(session).await?.iter().filter(|run| run.script == migration.name).count() > migration.runs)
}

async fn apply_once(session: &mut Session, migration: &Migration) -> Result<bool, Failure> {
    if is_taken(session, migration).await? {
        return Ok(false);
    }
    for sql in ["BEGIN"].into_iter().chain(SET_UP) {
        run(session, sql, &[]).await?;
    }
    session.take_notices();
    let text = |value: &str| Parameter::Text(Type::Unknown, value.to_owned());
    let version =
        migration.script.version.as_ref().map_or(Parameter::Null(Type::Text), |version| text(&version.to_string()));
    let now = chrono::Utc::now().to_rfc3339();
    run(
        session,
        RECORD,
        &[
            text(&migration.name),
            text(&(migration.runs + 1).to_string()),
            version,
            text(&migration.script.checksum),
            text(&now),
        ],
    )
    .await?;
    run_script(session, &migration.script.sql)
        .await
        .map_err(|error| Failure { file: Some(migration.file.clone()), error })?;
    run(session, "COMMIT", &[]).await.map_err(|error| Failure { file: Some(migration.file.clone()), error })?;
    Ok(true)
}

async fn run_script(session: &mut Session, sql: &str) -> Result<()> {
    let mut script = Script::from_file(sql);
    while let Some(statement) = session.next_statement(&mut script).transpose()? {
        let here = |error: Error| error.at(Some(statement.position()));
        if statement.controls_transaction() {
            return Err(here(
                Error::new(SqlState::ACTIVE_SQL_TRANSACTION, "a migration cannot begin or end a transaction")
                    .with_detail("Each script is one transaction."),
            ));
        }
        if let Outcome::Rows(mut rows) = session.execute(&statement, &[]).await.map_err(here)? {
            while rows.next_batch().await.transpose().map_err(here)?.is_some() {}
        }
    }
    Ok(())
}

async fn run(session: &mut Session, sql: &str, parameters: &[Parameter]) -> Result<Outcome> {
    session.execute(&parse_statement(sql, Dialect::Postgres)?, parameters).await.map_err(Error::without_position)
}

async fn history(session: &mut Session) -> Result<Vec<Run>> {
    let mut runs = Vec::new();
    let mut rows = match run(session, HISTORY, &[]).await {
        Ok(Outcome::Rows(rows)) => rows,
        // With a detail, the table is in the catalog and its files are gone. That is no fresh start.
        Err(error) if error.code() != SqlState::UNDEFINED_TABLE || error.detail().is_some() => return Err(error),
        _ => return Ok(runs),
    };
    while let Some(batch) = rows.next_batch().await.transpose()? {
        let text = |column: usize, row| batch.column(column).as_string_view().value(row).to_owned();
        runs.extend((0..batch.num_rows()).map(|row| Run {
            script: text(0, row),
            checksum: text(1, row),
            at: text(2, row),
        }));
    }
    Ok(runs)
}
