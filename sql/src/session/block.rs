//! Transaction blocks: `BEGIN` to `COMMIT`, savepoints, and the implicit transaction of a query string.

use std::sync::Arc;

use lakewire_catalog::{KeyCheck, Name, Savepoint, Transaction};
use lakewire_error::{Error, Result, SqlState};

use super::{Session, Span, Status};
use crate::environment::Environment;
use crate::parse::ast::{Control, Modes};
use crate::settings::{Settings, isolation_name, on_or_off};
use crate::statement::KeyComparer;
use crate::{Notice, Outcome, Severity};

pub(super) enum Block {
    Idle,
    Open(Box<Open>),
    /// Only `ROLLBACK` leads on from here.
    Failed(Box<Open>),
}

pub(super) struct Open {
    pub transaction: Transaction,
    pub temporary: Option<Transaction>,
    /// It was begun with `BEGIN`.
    pub is_explicit: bool,
    pub has_run: bool,
    pub began: i64,
    settings_before: Layers,
    savepoints: Vec<Saved>,
    /// Where the two transactions stood when the latest statement began.
    pub statement_start: [Savepoint; 2],
}

#[derive(Clone)]
struct Saved {
    name: Name,
    /// In the shared lake and in the temporary one.
    positions: [Savepoint; 2],
    settings: Layers,
    /// The session's count of savepoints, with this one. What was made at this count or later came after it.
    number: u64,
}

/// Settings follow the transaction, as in PostgreSQL.
#[derive(Clone)]
pub(super) struct Layers {
    pub current: Arc<Settings>,
    /// Without `SET LOCAL`: what remains after a commit.
    pub lasting: Arc<Settings>,
}

impl Layers {
    pub(super) fn of(settings: &Arc<Settings>) -> Self {
        Self { current: Arc::clone(settings), lasting: Arc::clone(settings) }
    }
}

pub(super) fn aborted() -> Error {
    Error::new(
        SqlState::IN_FAILED_SQL_TRANSACTION,
        "current transaction is aborted, commands ignored until end of transaction block",
    )
}

fn outside_block(what: &str) -> Error {
    Error::new(SqlState::NO_ACTIVE_SQL_TRANSACTION, format!("{what} can only be used in transaction blocks"))
}

impl Session {
    pub fn status(&self) -> Status {
        match &self.block {
            Block::Open(open) if open.is_explicit => Status::InTransaction,
            Block::Idle | Block::Open(_) => Status::Idle,
            Block::Failed(_) => Status::Failed,
        }
    }

    /// From now on, statements outside `BEGIN` share one transaction, as those of one query string do.
    pub fn begin_implicit(&mut self) {
        self.implicit = true;
    }

    /// Commits that transaction, if there is one.
    pub async fn end_implicit(&mut self) -> Result<()> {
        self.implicit = false;
        if self.status() == Status::Idle { self.commit().await } else { Ok(()) }
    }

    /// Tells the session of an error that it did not raise itself, such as one in the syntax or in a row stream.
    pub fn fail(&mut self) {
        match std::mem::replace(&mut self.block, Block::Idle) {
            Block::Open(open) if !open.is_explicit => {
                self.settings = open.settings_before;
                self.let_go_since(0);
            }
            Block::Open(open) | Block::Failed(open) => {
                self.let_go_since(open.last_savepoint());
                self.block = Block::Failed(open);
            }
            Block::Idle => {}
        }
    }

    /// Closes the cursors and frees the locks that the transaction has had since that savepoint, or 0 for all.
    fn let_go_since(&mut self, savepoint: u64) {
        self.cursors.retain(|_, cursor| cursor.savepoints.is_none_or(|made| made < savepoint));
        let has_ended = |span| matches!(span, Span::Transaction(taken) if taken >= savepoint);
        self.engine.registry.locks.release(self.backend.process, has_ended);
    }

    /// Whether the transaction may last beyond the present statement.
    pub(super) fn is_in_block(&self) -> bool {
        self.implicit || self.status() != Status::Idle
    }

    pub(super) fn require_block(&self, command: &str) -> Result<()> {
        if self.is_in_block() { Ok(()) } else { Err(outside_block(command)) }
    }

    pub(super) fn open(&mut self) -> Result<&mut Open> {
        if matches!(self.block, Block::Idle) {
            let settings_before = self.settings.clone();
            let &Settings { default_isolation: isolation, default_read_only: read_only, .. } = &*self.settings.current;
            if (isolation, read_only) != (self.settings.current.isolation, self.settings.current.read_only) {
                let current = Arc::make_mut(&mut self.settings.current);
                (current.isolation, current.read_only) = (isolation, read_only);
            }
            let (transaction, began) = (Transaction::begin(&self.engine.lake, isolation), self.statement_began);
            self.block = Block::Open(Box::new(Open {
                transaction,
                temporary: None,
                is_explicit: false,
                has_run: false,
                began,
                settings_before,
                savepoints: Vec::new(),
                statement_start: Default::default(),
            }));
        }
        match &mut self.block {
            Block::Open(open) => Ok(open),
            Block::Idle | Block::Failed(_) => Err(aborted()),
        }
    }

    /// Opens a transaction for a statement, unless one is open.
    pub(super) fn enter(&mut self) -> Result<Environment> {
        let open = self.open()?;
        open.statement_start = open.positions();
        let began = open.began;
        Ok(self.environment(began))
    }

    pub(super) async fn commit(&mut self) -> Result<()> {
        if matches!(self.block, Block::Idle) {
            return Ok(());
        }
        Box::pin(self.fill_held_cursors()).await.inspect_err(|_| self.rollback())?;
        let Block::Open(open) = std::mem::replace(&mut self.block, Block::Idle) else { return Ok(()) };
        let keys: Option<Arc<dyn KeyCheck>> = Some(Arc::new(KeyComparer(self.environment(open.began))));
        let mut committed = Box::pin(open.transaction.commit(keys.clone())).await;
        // Nobody else writes there, so this one meets no conflict.
        if let (Ok(()), Some(temporary)) = (&committed, open.temporary) {
            committed = Box::pin(temporary.commit(keys)).await;
        }
        self.settings = if committed.is_ok() { Layers::of(&self.settings.lasting) } else { open.settings_before };
        if committed.is_ok() {
            self.keep_held_cursors();
        }
        self.let_go_since(0);
        committed
    }

    pub(super) fn rollback(&mut self) {
        if let Block::Open(open) | Block::Failed(open) = std::mem::replace(&mut self.block, Block::Idle) {
            self.settings = open.settings_before;
            self.let_go_since(0);
        }
    }

    pub(super) fn warn(&mut self, report: Error) {
        self.notices.push(Notice { severity: Severity::Warning, report });
    }

    pub(super) async fn control(&mut self, control: &Control) -> Result<Outcome> {
        Ok(Outcome::done(match control {
            Control::Begin { tag, modes } => self.begin(*modes).map(|()| *tag)?,
            Control::Commit { chain } => self.end(true, *chain).await?,
            Control::Rollback { chain } => self.end(false, *chain).await?,
            Control::Savepoint(name) => self.savepoint(name).map(|()| "SAVEPOINT")?,
            Control::Release(name) => self.release(name).map(|()| "RELEASE")?,
            Control::RollbackTo(name) => self.rollback_to(name).map(|()| "ROLLBACK")?,
            Control::SetTransaction(_) if !self.is_in_block() => {
                self.warn(outside_block("SET TRANSACTION"));
                "SET"
            }
            Control::SetTransaction(modes) => self.set_modes("", *modes).map(|()| "SET")?,
            Control::SetDefaults(modes) => {
                self.set_modes("default_", *modes)?;
                if !self.implicit {
                    self.end_implicit().await?;
                }
                "SET"
            }
        }))
    }

    fn begin(&mut self, modes: Modes) -> Result<()> {
        if std::mem::replace(&mut self.open()?.is_explicit, true) {
            self.warn(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, "there is already a transaction in progress"));
        }
        self.set_modes("", modes)
    }

    fn set_modes(&mut self, prefix: &str, Modes { isolation, read_only }: Modes) -> Result<()> {
        self.open()?;
        for (name, value) in [
            ("transaction_isolation", isolation.map(isolation_name)),
            ("transaction_read_only", read_only.map(on_or_off)),
        ] {
            if let Some(value) = value {
                self.change_settings(prefix.is_empty(), |settings| settings.set(&format!("{prefix}{name}"), value))?;
            }
        }
        Ok(())
    }

    /// Changes settings for the transaction or for the session. Its modes are fixed once it has run a statement.
    pub(super) fn change_settings(&mut self, local: bool, change: impl Fn(&mut Settings) -> Result<()>) -> Result<()> {
        let has_run = self.open()?.has_run;
        let (before, mut after) = (&self.settings.current, Settings::clone(&self.settings.current));
        change(&mut after)?;
        if has_run && (after.isolation != before.isolation || (before.read_only && !after.read_only)) {
            return Err(Error::new(
                SqlState::ACTIVE_SQL_TRANSACTION,
                "the transaction's isolation level and read-write mode must be set before any query",
            ));
        }
        if !local {
            change(Arc::make_mut(&mut self.settings.lasting))?;
        }
        self.settings.current = Arc::new(after);
        Ok(())
    }

    async fn end(&mut self, commits: bool, chain: bool) -> Result<&'static str> {
        let modes = Modes {
            isolation: Some(self.settings.current.isolation),
            read_only: Some(self.settings.current.read_only),
        };
        let commits = match self.status() {
            Status::Idle if chain => return Err(outside_block("AND CHAIN")),
            Status::Idle => {
                self.warn(Error::new(SqlState::NO_ACTIVE_SQL_TRANSACTION, "there is no transaction in progress"));
                commits
            }
            Status::InTransaction => commits,
            Status::Failed => false,
        };
        if commits {
            self.commit().await?
        } else {
            self.rollback()
        }
        if chain {
            self.begin(modes)?;
        }
        Ok(if commits { "COMMIT" } else { "ROLLBACK" })
    }

    fn explicit(&mut self, command: &str) -> Result<&mut Open> {
        if self.status() == Status::Idle { Err(outside_block(command)) } else { self.open() }
    }

    fn savepoint(&mut self, name: &Name) -> Result<()> {
        self.savepoints += 1;
        let (settings, number) = (self.settings.clone(), self.savepoints);
        let open = self.explicit("SAVEPOINT")?;
        let positions = open.positions();
        open.savepoints.push(Saved { name: name.clone(), positions, settings, number });
        Ok(())
    }

    fn release(&mut self, name: &Name) -> Result<()> {
        let open = self.explicit("RELEASE SAVEPOINT")?;
        open.savepoints.truncate(open.savepoint_named(name)?);
        Ok(())
    }

    fn rollback_to(&mut self, name: &Name) -> Result<()> {
        // If there is no such savepoint, the error fails the block again.
        self.block = match std::mem::replace(&mut self.block, Block::Idle) {
            Block::Failed(open) => Block::Open(open),
            other => other,
        };
        let open = self.explicit("ROLLBACK TO SAVEPOINT")?;
        let index = open.savepoint_named(name)?;
        open.savepoints.truncate(index + 1);
        let Saved { positions, settings, number, name: _ } = open.savepoints[index].clone();
        open.go_back_to(positions);
        self.settings = settings;
        self.let_go_since(number);
        Ok(())
    }
}

impl Open {
    pub(super) fn positions(&self) -> [Savepoint; 2] {
        [self.transaction.savepoint(), self.temporary.as_ref().map(Transaction::savepoint).unwrap_or_default()]
    }

    fn go_back_to(&mut self, [shared, in_temporary]: [Savepoint; 2]) {
        self.transaction.rollback_to(shared);
        self.temporary.iter_mut().for_each(|temporary| temporary.rollback_to(in_temporary));
    }

    pub(super) fn undo_statement(&mut self) {
        self.go_back_to(self.statement_start);
    }

    /// Its number, or 0 if there is none.
    pub(super) fn last_savepoint(&self) -> u64 {
        self.savepoints.last().map_or(0, |saved| saved.number)
    }

    fn savepoint_named(&self, name: &Name) -> Result<usize> {
        let undefined =
            || Error::new(SqlState::INVALID_SAVEPOINT_SPECIFICATION, format!("savepoint \"{name}\" does not exist"));
        self.savepoints.iter().rposition(|saved| saved.name == *name).ok_or_else(undefined)
    }
}
