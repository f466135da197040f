//! Runs a statement in the open transaction, or in one of its own that is tried again after a conflict.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;

use super::block::Block;
use super::registry::clock;
use super::temporary::TemporaryLake;
use super::{Parameter, Session, Status, contained};
use crate::authorize::authorize;
use crate::bind::Parameters;
use crate::environment::Environment;
use crate::parse::ast::{Ast, Maintain};
use crate::{Notice, Outcome, Severity, Statement};

/// A statement outside a transaction is run again after a conflict until both of these are used up.
const RETRY_FOR: Duration = Duration::from_secs(60);
const RETRIES: u32 = 10;

impl Session {
    /// Outside a transaction the statement commits before this returns, and is run again if it meets a conflict.
    pub async fn execute(&mut self, statement: &Statement, parameters: &[Parameter]) -> Result<Outcome> {
        self.begin_statement(statement);
        let mut logged = self.engine.query_log.begin(
            self.statement_began,
            self.backend.process,
            &self.backend.user,
            &statement.0.text,
        );
        // Pinned, a large future is not copied into each one that waits for it.
        let mut outcome = contained(pin!(self.execute_with_retries(statement, parameters))).await;
        match &mut outcome {
            Ok(Outcome::Rows(rows)) => {
                logged.entry.rows = Some(0);
                rows.logged = Some(Box::new(logged));
            }
            Ok(Outcome::Done(tag)) => logged.entry.rows = tag.rows(),
            Err(error) => logged.fail(error),
        }
        outcome.inspect_err(|_| self.fail())
    }

    async fn execute_with_retries(&mut self, statement: &Statement, parameters: &[Parameter]) -> Result<Outcome> {
        if let Ast::Control(control) = &statement.0.ast {
            return Box::pin(self.control(control)).await;
        }
        let stands_alone = matches!(self.block, Block::Idle) && !self.implicit;
        let (began, notices) = (Instant::now(), self.notices.len());
        let (mut interrupt, mut turn, mut retries) = (self.interrupt(), None, 0);
        loop {
            let mut result = interrupt.guard(pin!(self.execute_in_block(statement, parameters))).await;
            if stands_alone && result.is_ok() {
                result = self.commit().await.and(result);
            }
            match result {
                Ok(Outcome::Rows(mut rows)) => {
                    rows.stop_on(interrupt);
                    return Ok(Outcome::Rows(rows));
                }
                Err(error)
                    if stands_alone
                        && error.code() == SqlState::SERIALIZATION_FAILURE
                        && self.copy_input.can_restart()
                        && (retries < RETRIES || began.elapsed() < RETRY_FOR) => {}
                other => return other,
            }
            self.rollback();
            self.notices.truncate(notices);
            retries += 1;
            let wait = async {
                if turn.is_none() {
                    let table = statement.0.mentions.first().map_or_else(|| Name::new(""), |table| table.last());
                    turn = Some(self.engine.retry_turn(table).await);
                } else {
                    // The rival is another process. A random pause keeps the two from meeting again.
                    tokio::time::sleep(Duration::from_millis(rand::random_range(0..2 << retries.min(5)))).await;
                }
                Ok(())
            };
            interrupt.guard(wait).await?;
            self.statement_began = clock();
        }
    }

    async fn execute_in_block(&mut self, statement: &Statement, parameters: &[Parameter]) -> Result<Outcome> {
        let cx = lakewire_functions::Context { dialect: Dialect::Postgres, zone: self.zone(), now: self.open()?.began };
        let values =
            Parameters::Values(parameters.iter().map(|parameter| parameter.value(&cx)).collect::<Result<_>>()?);
        match self.run_in_block(statement, values.clone()).await {
            Err(error) => Err(Box::pin(self.point_to_spark(statement, values, error)).await),
            outcome => outcome,
        }
    }

    pub(super) async fn run_in_block(&mut self, written: &Statement, parameters: Parameters) -> Result<Outcome> {
        let env = self.enter()?;
        let _running = env.effects.ended.clone().drop_guard();
        let outcome = if written.0.is_computed() {
            let (statement, parameters) = Box::pin(self.expand(&env, written.clone(), parameters)).await?;
            // Positions belong to text that the client did not send.
            Box::pin(self.run(&env, &statement, parameters)).await.map_err(Error::without_position)?
        } else {
            self.run(&env, written, parameters).await?
        };
        if !Arc::ptr_eq(&env.settings, &self.settings.current) {
            Box::pin(self.check_role_change(&env.identity)).await?;
        }
        Ok(outcome)
    }

    async fn run(&mut self, env: &Environment, statement: &Statement, parameters: Parameters) -> Result<Outcome> {
        authorize(env, &statement.0)?;
        match &statement.0.ast {
            Ast::Declare { cursor, query: _ } => {
                self.check_count(self.cursors.len(), "cursors")?;
                self.check_declarable(cursor, statement)?
            }
            Ast::Maintain(Maintain::Vacuum { dry_run: false, .. })
                if self.status() != Status::Idle && !self.only_checks =>
            {
                return Err(Error::new(
                    SqlState::ACTIVE_SQL_TRANSACTION,
                    "VACUUM cannot run inside a transaction block",
                ));
            }
            Ast::Lock { .. } => self.require_block("LOCK TABLE")?,
            _ => {}
        }
        if self.temporary.is_none() && statement.0.makes_temporary() {
            self.temporary = Some(TemporaryLake::new().await?);
        }
        if let Some(outcome) = Box::pin(self.configure(env, &statement.0.ast)).await? {
            return Ok(outcome);
        }
        if let Ast::Variable(change) = &statement.0.ast {
            return Box::pin(self.variable_statement(env, statement, change, parameters)).await.map(Outcome::done);
        }
        self.progress.reset();
        let mut job = self.job(env, statement, parameters)?;
        let outcome = Box::pin(job.execute()).await;
        let warnings = job.transaction.take_warnings();
        self.notices.extend(warnings.into_iter().map(|report| Notice { severity: Severity::Warning, report }));
        let outcome = outcome?;
        self.apply_effects(env)?;
        Ok(match (&statement.0.ast, outcome) {
            (Ast::Declare { cursor, query: _ }, Outcome::Rows(rows)) => self.declare(cursor, statement, rows),
            (_, outcome) => outcome,
        })
    }
}
