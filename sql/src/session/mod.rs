//! One client's conversation with the lake. Every way in goes through here.

mod activity;
mod block;
mod check;
mod configure;
mod cursor;
mod effects;
pub(crate) mod functions;
mod interrupt;
mod locks;
mod login;
mod plain_query;
mod portal;
mod prepared;
mod registry;
mod state;
mod steps;
mod temporary;
mod upload;
mod variables;

use std::collections::{BTreeMap, HashMap};
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::FutureExt;
use lakewire_catalog::{Isolation, Name, Transaction};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast, to_bare_numeric};
use lakewire_functions::{Dialect, Type, Typed, Zone, binary};

use crate::authorize::authorize;
use crate::bind::Parameters;
use crate::copy::InputSlot;
use crate::engine::Shared;
use crate::environment::Environment;
use crate::parse::ast::{Ast, Inspect, Maintain};
use crate::pipeline::Trigger;
use crate::resolve::Sources;
use crate::settings::{REPORTED, Settings};
use crate::statement::Job;
use crate::{CopyFeed, Description, Notice, Outcome, Severity, Statement};
use block::{Block, Layers};
pub use check::Checker;
use cursor::Cursor;
pub(crate) use cursor::{Declaration, Fetch};
pub(crate) use effects::Effects;
pub(crate) use interrupt::Interrupt;
pub use interrupt::{Canceller, Progress};
pub(crate) use locks::{Lock, Span, Target};
pub use prepared::Prepared;
use registry::clock;
pub(crate) use registry::{Backend, Registry};
pub use steps::Step;
use temporary::TemporaryLake;

/// A statement outside a transaction is run again after a conflict until both of these are used up.
const RETRY_FOR: Duration = Duration::from_secs(60);
const RETRIES: u32 = 10;

#[derive(Clone, Debug)]
pub enum Parameter {
    Null(Type),
    Text(Type, String),
    Binary(Type, Bytes),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Idle,
    InTransaction,
    Failed,
}

/// Dropping it rolls back, and frees its locks.
pub struct Session {
    engine: Arc<Shared>,
    backend: Arc<Backend>,
    /// Declared before the transaction, so that their queries stop first.
    cursors: BTreeMap<String, Cursor>,
    settings: Layers,
    /// What `RESET` goes back to.
    defaults: Arc<Settings>,
    block: Block,
    /// Made with the first temporary table.
    temporary: Option<TemporaryLake>,
    /// Statements outside `BEGIN` share one transaction until [`Self::end_implicit`].
    implicit: bool,
    notices: Vec<Notice>,
    reported: HashMap<&'static str, String>,
    /// The settings that those were taken from.
    reported_from: Weak<Settings>,
    progress: Progress,
    copy_input: InputSlot,
    /// In microseconds since 1970.
    statement_began: i64,
    /// How many it has ever made. Locks, cursors and portals note this, so that `ROLLBACK TO` knows its own.
    savepoints: u64,
    /// Statements are bound, and neither read nor write rows.
    only_checks: bool,
    pub(crate) trigger: Trigger,
    /// Its user is no role, or has not logged in, and acts as the administrator.
    is_guest: bool,
}

impl Drop for Session {
    fn drop(&mut self) {
        self.engine.registry.leave(&self.backend);
    }
}

impl Session {
    pub(crate) fn new(engine: Arc<Shared>, user: &str, database: &str) -> Self {
        let defaults = Arc::new(Settings::new(&engine.options, user));
        Self {
            backend: engine.registry.enter(user, database),
            engine,
            cursors: BTreeMap::new(),
            settings: Layers::of(&defaults),
            defaults,
            block: Block::Idle,
            temporary: None,
            implicit: false,
            notices: Vec::new(),
            reported: HashMap::new(),
            reported_from: Weak::new(),
            progress: Progress::default(),
            copy_input: InputSlot::default(),
            statement_began: clock(),
            savepoints: 0,
            only_checks: false,
            trigger: Trigger::default(),
            is_guest: true,
        }
    }

    pub fn dialect(&self) -> Dialect {
        self.settings.current.dialect
    }

    pub fn zone(&self) -> Zone {
        self.settings.current.zone
    }

    pub fn canceller(&self) -> Canceller {
        self.backend.canceller.clone()
    }

    fn interrupt(&self) -> Interrupt {
        self.backend.canceller.interrupt(self.settings.current.timeout)
    }

    /// Lets `COPY FROM STDIN` read what the feed is given, for as long as the feed lives.
    pub fn accept_copy(&mut self) -> CopyFeed {
        self.copy_input.open()
    }

    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    /// The settings of which a client is told: all at first, and then those that have changed.
    pub fn take_reported_settings(&mut self) -> Vec<(&'static str, String)> {
        let before = std::mem::replace(&mut self.reported_from, Arc::downgrade(&self.settings.current));
        if before.ptr_eq(&self.reported_from) {
            return Vec::new();
        }
        let values = REPORTED.into_iter().filter_map(|name| Some((name, self.settings.current.show(name).ok()?.1)));
        values.filter(|(name, value)| self.reported.insert(name, value.clone()).as_ref() != Some(value)).collect()
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        let settings = &self.settings.current;
        let is_shown = |notice: &Notice| {
            if notice.severity == Severity::Notice { settings.shows_notices } else { settings.shows_warnings }
        };
        self.notices.drain(..).filter(is_shown).collect()
    }

    /// The types of a statement's parameters and results. `declared` has `Unknown` where the client leaves one open.
    pub async fn describe(&mut self, statement: &Statement, declared: &[Type]) -> Result<Description> {
        let was_idle = matches!(self.block, Block::Idle);
        let mut interrupt = self.backend.canceller.interrupt(None);
        self.begin_statement(statement);
        let described = contained(interrupt.guard(self.describe_in_block(statement, declared))).await;
        if was_idle {
            self.rollback();
        }
        described.inspect_err(|_| self.fail())
    }

    async fn describe_in_block(&mut self, statement: &Statement, declared: &[Type]) -> Result<Description> {
        if matches!(statement.0.ast, Ast::Control(_)) {
            return Ok(Description { parameters: declared.iter().map(Type::or_text).collect(), columns: None });
        }
        let env = self.enter()?;
        let parameters = Parameters::Types(declared.to_vec());
        let described = async {
            if statement.0.is_computed() {
                return Box::pin(self.describe_computed(&env, statement, declared)).await;
            }
            self.job(&env, statement, parameters.clone())?.describe().await
        };
        let description = match described.await {
            Ok(description) => description,
            Err(error) => return Err(Box::pin(self.point_to_spark(statement, parameters, error)).await),
        };
        Ok(Description { columns: description.columns.or_else(|| self.borrowed_columns(statement)), ..description })
    }

    async fn describe_computed(
        &mut self,
        env: &Environment,
        statement: &Statement,
        declared: &[Type],
    ) -> Result<Description> {
        let (statement, parameters) = self.expand(env, statement.clone(), Parameters::Types(declared.to_vec())).await?;
        let Parameters::Values(own) = &parameters else {
            return self.job(env, &statement, parameters)?.describe().await;
        };
        // The parameters of `EXECUTE IMMEDIATE` are not the client's.
        let types = Parameters::Types(own.iter().map(|value| value.ty.clone()).collect());
        Ok(Description { parameters: Vec::new(), ..self.job(env, &statement, types)?.describe().await? })
    }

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

    async fn run_in_block(&mut self, written: &Statement, parameters: Parameters) -> Result<Outcome> {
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

    fn job<'a>(
        &'a mut self,
        env: &'a Environment,
        statement: &'a Statement,
        parameters: Parameters,
    ) -> Result<Job<'a>> {
        let Block::Open(open) = &mut self.block else { return Err(Error::internal("no transaction is open")) };
        let reads_lake = matches!(
            &statement.0.ast,
            Ast::Query(_)
                | Ast::Dml(_)
                | Ast::Copy(_)
                | Ast::Execute(_)
                | Ast::Variable(_)
                | Ast::Declare { .. }
                | Ast::Explain { .. }
                | Ast::Define(_)
                | Ast::Maintain(_)
                | Ast::ReleaseCommit(_)
                | Ast::Refresh { .. }
        ) || matches!(&statement.0.ast, Ast::Inspect(inspect) if !matches!(inspect, Inspect::Setting(_)));
        let fixes_snapshot = reads_lake && env.settings.isolation != Isolation::ReadCommitted;
        open.has_run |= reads_lake && matches!(parameters, Parameters::Values(_));
        (open.transaction.isolation, open.transaction.is_rehearsal) = (env.settings.isolation, env.only_checks);
        open.transaction.begin_statement();
        if let Some(TemporaryLake { lake, .. }) = &self.temporary {
            open.temporary.get_or_insert_with(|| Transaction::begin(lake, Isolation::ReadCommitted)).begin_statement();
        }
        let (transaction, temporary, notices, progress) =
            (&mut open.transaction, &mut open.temporary, &mut self.notices, &self.progress);
        Ok(Job {
            env,
            transaction,
            temporary,
            parsed: &statement.0,
            parameters,
            notices,
            progress,
            fixes_snapshot,
            sources: Sources::new(),
        })
    }

    fn environment(&self, now: i64) -> Environment {
        Environment {
            engine: Arc::clone(&self.engine),
            settings: Arc::clone(&self.settings.current),
            defaults: Arc::clone(&self.defaults),
            user: self.settings.current.current_user().as_str().into(),
            identity: self.identity(&self.settings.current),
            database: Arc::clone(&self.backend.database),
            now,
            savepoints: self.savepoints,
            only_checks: self.only_checks,
            backend: Arc::clone(&self.backend),
            cursors: self.cursors.values().map(|cursor| Arc::clone(&cursor.declaration)).collect(),
            effects: Arc::default(),
            catalog: Arc::default(),
            copy_input: self.copy_input.clone(),
            trigger: self.trigger,
            live_schema: None,
            is_refreshing: false,
            intake: None,
        }
    }
}

/// A panic ends one statement, not the session.
async fn contained<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|_| {
        Err(Error::internal("the statement failed unexpectedly").with_detail("The server's log has more."))
    })
}

impl Parameter {
    fn value(&self, cx: &lakewire_functions::Context) -> Result<Typed> {
        match self {
            Self::Null(ty) => Ok(Typed::null(ty.clone())),
            Self::Text(Type::Unknown, text) => Ok(Typed::unknown(text)),
            Self::Text(Type::Numeric(_), text) => to_bare_numeric(Typed::unknown(text), cx),
            Self::Text(ty, text) => cast(Typed::unknown(text), ty, Coercion::Explicit, cx),
            Self::Binary(ty, bytes) => binary::decode(bytes, ty),
        }
    }
}
