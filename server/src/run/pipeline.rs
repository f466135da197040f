//! `lakewire run --pipeline`: definitions in any order, as one transaction.

use lakewire_error::{Error, SqlState};
use lakewire_sql::{Script, Session, Statement, Step};

use super::Runner;
use crate::report::{self, Failure};
use crate::source::Source;

/// The steps of a pipeline, each with the script that it stands in.
#[derive(Default)]
pub(super) struct Steps(Vec<(Source, Step)>);

impl Steps {
    /// Says whether the statement has to wait for its turn.
    pub(super) fn hold(&mut self, session: &Session, source: &Source, statement: &Statement) -> Result<bool, Error> {
        if statement.controls_transaction() {
            return Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, "a pipeline cannot begin or end a transaction")
                .with_detail("It runs as one transaction."));
        }
        Ok(session.step_for(statement).map(|step| self.0.push((source.clone(), step))).is_some())
    }

    pub(super) fn in_order(&self) -> Result<Vec<&(Source, Step)>, Failure> {
        let order =
            Step::order(&self.0.iter().map(|(_, step)| step).collect::<Vec<_>>()).map_err(|(index, error)| {
                let (source, step) = &self.0[index];
                Failure::in_source(source, &error.at(Some(step.statement().position())))
            })?;
        Ok(order.into_iter().map(|index| &self.0[index]).collect())
    }
}

impl Runner<'_> {
    /// Its queries run after the commit.
    pub(super) async fn run_pipeline(&mut self, sources: &[Source], is_full: bool) -> Result<(), Failure> {
        self.control("BEGIN").await?;
        self.steps = Some(Steps::default());
        for source in sources {
            self.run_script(source, 0).await?;
        }
        let steps = self.steps.take().unwrap_or_default();
        let (definitions, queries): (Vec<_>, Vec<_>) =
            steps.in_order()?.into_iter().partition(|(_, step)| step.defines());
        for (source, step) in definitions {
            self.session.enter_step(step, is_full);
            self.run_statement(source, step.statement()).await?;
        }
        self.control("COMMIT").await?;
        for (source, step) in queries {
            self.session.enter_step(step, is_full);
            self.run_statement(source, step.statement()).await?;
        }
        Ok(())
    }

    async fn control(&mut self, sql: &str) -> Result<(), Failure> {
        let mut script = Script::new(sql);
        while let Some(statement) = self.session.next_statement(&mut script) {
            let outcome = self.session.execute(&statement?, &[]).await;
            report::tell_notices(&mut self.session, "the pipeline");
            outcome.inspect_err(|error| self.note_conflict(error))?;
        }
        Ok(())
    }

    pub(super) fn note_conflict(&mut self, error: &Error) {
        self.met_conflict = error.code() == SqlState::SERIALIZATION_FAILURE;
    }
}
