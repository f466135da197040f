//! `lakewire run`: scripts in one session, up to the first error.

mod check;
mod output;
mod pipeline;
mod table;

use std::io::{self, BufWriter, IsTerminal, Write};

use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::text::Printer;
use lakewire_sql::{CopyWriter, Outcome, Rows, Script, Session, Statement, Status};
use tokio_util::sync::CancellationToken;

use self::output::{Format, ResultWriter};
use self::pipeline::Steps;
use crate::config::Settings;
use crate::report::{self, Failure};
use crate::source::{Input, Source};
use crate::watch::Watch;
use crate::{ADMINISTRATOR, signal, with_engine};

/// A pipeline is run again if a scheduled refresh or another writer gets in its way.
const PIPELINE_ATTEMPTS: u32 = 10;

#[derive(Clone, Copy)]
pub(crate) struct RunMode {
    pub only_checks: bool,
    pub is_pipeline: bool,
    pub is_full_refresh: bool,
}

pub(crate) async fn run(settings: &Settings, mut inputs: Vec<Input>, mode: RunMode) -> Result<(), Failure> {
    let options = settings.script_options()?;
    let format = settings.format.as_deref().map_or(Ok(Format::Table), Format::named)?;
    if inputs.is_empty() {
        if io::stdin().is_terminal() {
            return Err(Failure::new("no SQL was given: name a file, use -c, or pipe a script in"));
        }
        inputs.push(Input::Stdin);
    }
    // A misspelt last file must not leave the earlier ones applied.
    let sources = inputs.into_iter().map(Source::read).collect::<Result<Vec<_>, _>>()?;
    if mode.only_checks {
        return check::check(options, &sources, mode).await;
    }
    let stop = signal::stop_token()?;
    with_engine(options, async |engine| {
        let mut attempts = 1;
        loop {
            let session = engine.session(ADMINISTRATOR, None)?;
            let mut runner =
                Runner { session, format, stop: &stop, unfinished: None, steps: None, met_conflict: false };
            if !mode.is_pipeline {
                return runner.run_all(&sources).await;
            }
            let result = runner.run_pipeline(&sources, mode.is_full_refresh).await;
            if !runner.met_conflict || attempts == PIPELINE_ATTEMPTS {
                return result;
            }
            report::tell("Another transaction changed the same tables, so the pipeline runs again.");
            attempts += 1;
        }
    })
    .await
}

struct Runner<'a> {
    session: Session,
    format: Format,
    stop: &'a CancellationToken,
    /// What to report if the scripts end now, inside a transaction.
    unfinished: Option<Failure>,
    /// While a pipeline's scripts are read.
    steps: Option<Steps>,
    met_conflict: bool,
}

impl Runner<'_> {
    async fn run_all(&mut self, sources: &[Source]) -> Result<(), Failure> {
        for source in sources {
            self.run_script(source, 0).await?;
        }
        self.unfinished.take().map_or(Ok(()), Err)
    }

    async fn run_script(&mut self, source: &Source, depth: usize) -> Result<(), Failure> {
        let mut script = Script::from_file(&source.text);
        while let Some(statement) = self.session.next_statement(&mut script) {
            let statement = statement.map_err(|error| Failure::in_source(source, &error))?;
            let located = |error: Error| Failure::in_source(source, &error.at(Some(statement.position())));
            if let Some(steps) = &mut self.steps
                && steps.hold(&self.session, source, &statement).map_err(located)?
            {
                continue;
            }
            match statement.included_notebook() {
                Some(path) => {
                    Box::pin(self.run_script(&source.included(path, depth).map_err(located)?, depth + 1)).await?
                }
                None => self.run_statement(source, &statement).await?,
            }
            let unfinished = || {
                located(
                    Error::new(SqlState::ACTIVE_SQL_TRANSACTION, "the script ended inside an open transaction")
                        .with_detail("The transaction was rolled back.")
                        .with_hint("End it with COMMIT or ROLLBACK."),
                )
            };
            self.unfinished =
                (self.session.status() != Status::Idle).then(|| self.unfinished.take().unwrap_or_else(unfinished));
        }
        Ok(())
    }

    async fn run_statement(&mut self, source: &Source, statement: &Statement) -> Result<(), Failure> {
        let located = |error: Error| Failure::in_source(source, &error.at(Some(statement.position())));
        let place = format!("{}:{}", source.name, statement.position().line);
        let watch = Watch::start(&self.session, &place, self.stop);
        let outcome = watch.wait_for(self.session.execute(statement, &[])).await.flatten();
        report::tell_notices(&mut self.session, &place);
        let mut rows = match outcome.inspect_err(|error| self.note_conflict(error)).map_err(located)? {
            Outcome::Rows(rows) => rows,
            Outcome::Done(tag) => return Ok(self.format.write_tag(&tag.to_string())?),
        };
        if let Some(mut writer) = CopyWriter::of(statement, rows.columns(), self.session.zone()).map_err(located)? {
            // Like psql, this prints the data alone, with no tag after it.
            let mut out = BufWriter::new(io::stdout());
            loop {
                let batch = watch.wait_for(rows.next_batch()).await.and_then(Option::transpose).map_err(located)?;
                writer.write(batch.as_ref()).map_err(located)?.try_for_each(|piece| out.write_all(piece))?;
                out.flush()?;
                if batch.is_none() {
                    return Ok(());
                }
            }
        }
        let mut writer = ResultWriter::new(self.format, rows.columns());
        let mut total = 0;
        while let Some((printers, length)) = self.next_batch(&mut rows, &watch).await.map_err(located)? {
            writer.write(&printers, length)?;
            total += length as u64;
        }
        Ok(writer.finish(total, &rows.tag(total).to_string())?)
    }

    /// A printer for each column of the next batch, and its number of rows.
    async fn next_batch(&self, rows: &mut Rows, watch: &Watch<'_>) -> Result<Option<(Vec<Printer>, usize)>> {
        let Some(batch) = watch.wait_for(rows.next_batch()).await?.transpose()? else { return Ok(None) };
        let columns = batch.columns().iter().zip(rows.columns());
        let printers = columns.map(|(array, column)| Printer::new(array, &column.ty, self.session.zone()));
        Ok(Some((printers.collect::<Result<_>>()?, batch.num_rows())))
    }
}
