//! `lakewire migrate`: lists or applies a folder of scripts.

use std::io::{self, Write};
use std::path::Path;

use lakewire_sql::Session;
use lakewire_sql::migrate::{self, Migration, State};
use tokio_util::sync::CancellationToken;

use crate::config::Settings;
use crate::report::{self, Failure};
use crate::source::Source;
use crate::watch::Watch;
use crate::{ADMINISTRATOR, signal, with_engine};

const UP_TO_DATE: &str = "Nothing to apply: the lake is up to date.";

#[derive(Clone, Copy)]
pub(crate) enum Mode {
    Apply,
    DryRun,
    Status,
}

impl From<migrate::Failure> for Failure {
    fn from(failure: migrate::Failure) -> Self {
        match failure.file.map(|file| Source::read_file(&file)) {
            Some(Ok(source)) => Self::in_source(&source, &failure.error),
            Some(Err(_)) | None => failure.error.into(),
        }
    }
}

pub(crate) async fn migrate(settings: &Settings, folder: &Path, mode: Mode) -> Result<(), Failure> {
    let options = settings.script_options()?;
    let stop = signal::stop_token()?;
    with_engine(options, async |engine| {
        let mut session = engine.session(ADMINISTRATOR, None)?;
        match mode {
            Mode::Apply => apply_all(&mut session, folder, &stop).await,
            Mode::DryRun => list_due(&mut session, folder).await,
            Mode::Status => list_all(&mut session, folder).await,
        }
    })
    .await
}

async fn apply_all(session: &mut Session, folder: &Path, stop: &CancellationToken) -> Result<(), Failure> {
    for migration in due_or_say_none(session, folder).await? {
        let applied = apply(session, &migration, stop).await;
        report::tell_notices(session, &migration.name);
        writeln!(io::stdout(), "{}", applied?)?;
    }
    Ok(())
}

async fn list_due(session: &mut Session, folder: &Path) -> Result<(), Failure> {
    for migration in due_or_say_none(session, folder).await? {
        writeln!(io::stdout(), "Would apply {}", migration.name)?;
    }
    Ok(())
}

async fn list_all(session: &mut Session, folder: &Path) -> Result<(), Failure> {
    let migrations = migrate::status(session, folder).await?;
    let width = migrations.iter().map(|migration| migration.name.chars().count()).max().unwrap_or(0);
    for migration in &migrations {
        let state = match &migration.state {
            State::Applied { at } => format!("applied {at}"),
            State::Pending => "pending".to_owned(),
            State::Changed => "changed".to_owned(),
        };
        writeln!(io::stdout(), "{:width$}  {state}", migration.name)?;
    }
    Ok(())
}

async fn due_or_say_none(session: &mut Session, folder: &Path) -> Result<Vec<Migration>, Failure> {
    let migrations = due(session, folder).await?;
    if migrations.is_empty() {
        writeln!(io::stdout(), "{UP_TO_DATE}")?;
    }
    Ok(migrations)
}

/// The scripts that have yet to run, in order.
pub(crate) async fn due(session: &mut Session, folder: &Path) -> Result<Vec<Migration>, Failure> {
    let mut migrations = migrate::status(session, folder).await?;
    migrations.retain(|migration| !matches!(migration.state, State::Applied { .. }));
    Ok(migrations)
}

/// Applies one script, and gives a line that says how it went.
pub(crate) async fn apply(
    session: &mut Session,
    migration: &Migration,
    stop: &CancellationToken,
) -> Result<String, Failure> {
    let name = &migration.name;
    let watch = Watch::start(session, name, stop);
    let applied = watch.wait_for(migrate::apply(session, migration)).await??;
    Ok(if applied {
        format!("Applied {name} in {:.2} s", watch.seconds())
    } else {
        format!("Skipped {name}: another runner applied it first")
    })
}
