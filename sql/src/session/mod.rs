//! One client's conversation with the lake. Every way in goes through here.

mod activity;
mod block;
mod check;
mod configure;
mod cursor;
mod describe;
mod effects;
mod execute;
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
use std::sync::{Arc, Weak};

use bytes::Bytes;
use futures::FutureExt;
use lakewire_catalog::{Isolation, Transaction};
use lakewire_error::{Error, Result};
use lakewire_functions::cast::{Coercion, cast, to_bare_numeric};
use lakewire_functions::{Dialect, Type, Typed, Zone, binary};

use crate::bind::Parameters;
use crate::copy::InputSlot;
use crate::engine::Shared;
use crate::environment::Environment;
use crate::parse::ast::{Ast, Inspect};
use crate::pipeline::Trigger;
use crate::resolve::Sources;
use crate::settings::{REPORTED, Settings};
use crate::statement::Job;
use crate::{CopyFeed, Notice, Severity, Statement};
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
        self.backend
            .canceller
            .interrupt(interrupt::shorter(self.settings.current.timeout, self.engine.options.limits.statement_time))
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
