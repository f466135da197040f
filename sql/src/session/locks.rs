//! Advisory locks and table locks, among the sessions of one engine. Commits do not rely on them.
//!
//! Requests are served in the order of their arrival. As in PostgreSQL, one goes ahead of the queue if its session
//! already holds the target, or if waiting in line would close a cycle.

use std::collections::{BTreeSet, HashMap};

use lakewire_error::{Error, Result, SqlState};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::registry::clock;
use crate::environment::Environment;
use crate::parse::ast::LockMode;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    /// The key of one `bigint` and that of two integers never meet.
    Advisory { key: i64, is_pair: bool },
    /// Two relations may share an OID, but not an id.
    Relation { id: String, oid: u32 },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Span {
    Session,
    /// With the session's count of savepoints when the lock was taken.
    Transaction(u64),
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Lock {
    pub process: i32,
    pub target: Target,
    pub mode: LockMode,
    pub span: Span,
}

#[derive(Default)]
pub(crate) struct Locks {
    table: Mutex<Table>,
    changed: Notify,
}

#[derive(Default)]
struct Table {
    /// Each with the number of times that it was taken.
    held: HashMap<Target, Vec<(Lock, u64)>>,
    queue: Vec<Waiter>,
    tickets: u64,
}

struct Waiter {
    lock: Lock,
    ticket: u64,
    since: i64,
}

/// Dropping it leaves the queue.
struct Place<'a> {
    locks: &'a Locks,
    ticket: u64,
}

impl LockMode {
    /// The table "Conflicting Lock Modes" of PostgreSQL's manual.
    fn conflicts_with(self, other: Self) -> bool {
        let (weaker, stronger) = (self.min(other), self.max(other));
        match weaker {
            Self::AccessShare => stronger == Self::AccessExclusive,
            Self::RowShare => stronger >= Self::Exclusive,
            Self::RowExclusive => stronger >= Self::Share,
            Self::Share => stronger != Self::Share,
            Self::ShareUpdateExclusive | Self::ShareRowExclusive | Self::Exclusive | Self::AccessExclusive => true,
        }
    }

    /// As `pg_locks` shows it.
    pub(crate) fn name(self) -> String {
        let mode = match self {
            Self::AccessShare => "AccessShare",
            Self::RowShare => "RowShare",
            Self::RowExclusive => "RowExclusive",
            Self::ShareUpdateExclusive => "ShareUpdateExclusive",
            Self::Share => "Share",
            Self::ShareRowExclusive => "ShareRowExclusive",
            Self::Exclusive => "Exclusive",
            Self::AccessExclusive => "AccessExclusive",
        };
        format!("{mode}Lock")
    }
}

impl Lock {
    fn blocks(&self, other: &Self) -> bool {
        self.process != other.process && self.target == other.target && self.mode.conflicts_with(other.mode)
    }
}

impl Table {
    /// The sessions in the way of a request: holders, and also earlier waiters if `in_line`.
    fn blockers(&self, lock: &Lock, ticket: u64, in_line: bool) -> Vec<i32> {
        let holders = || self.held.get(&lock.target).into_iter().flatten().map(|(held, _)| held);
        let in_line = in_line && holders().all(|held| held.process != lock.process);
        let ahead = self.queue.iter().filter(|waiter| in_line && waiter.ticket < ticket).map(|waiter| &waiter.lock);
        holders().chain(ahead).filter(|other| other.blocks(lock)).map(|other| other.process).collect()
    }

    fn blockers_of(&self, process: i32, in_line: bool) -> impl Iterator<Item = i32> {
        let waits = self.queue.iter().filter(move |waiter| waiter.lock.process == process);
        waits.flat_map(move |waiter| self.blockers(&waiter.lock, waiter.ticket, in_line))
    }

    fn waits_for_itself(&self, process: i32, in_line: bool) -> bool {
        let (mut reached, mut next) = (BTreeSet::new(), vec![process]);
        while let Some(waiting) = next.pop() {
            next.extend(self.blockers_of(waiting, in_line).filter(|blocker| reached.insert(*blocker)));
        }
        reached.contains(&process)
    }

    fn grant_if_free(&mut self, env: &Environment, lock: &Lock, ticket: u64) -> Result<bool> {
        // The work of a cancelled statement stops a little later, maybe after its session has freed its locks.
        env.effects.check_running()?;
        let is_free = self.blockers(lock, ticket, true).is_empty()
            || (self.blockers(lock, ticket, false).is_empty() && self.waits_for_itself(lock.process, true));
        if is_free {
            let holders = self.held.entry(lock.target.clone()).or_default();
            match holders.iter_mut().find(|(held, _)| held == lock) {
                Some((_, count)) => *count += 1,
                None => holders.push((lock.clone(), 1)),
            }
        }
        Ok(is_free)
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.locks.table.lock().queue.retain(|waiter| waiter.ticket != self.ticket);
        self.locks.changed.notify_waiters();
    }
}

impl Locks {
    pub(crate) fn try_take(&self, env: &Environment, lock: &Lock) -> Result<bool> {
        self.table.lock().grant_if_free(env, lock, u64::MAX)
    }

    /// Gives whether it had to wait. It is safe to cancel.
    pub(crate) async fn take(&self, env: &Environment, lock: &Lock) -> Result<bool> {
        if self.try_take(env, lock)? {
            return Ok(false);
        }
        let place = self.join_queue(lock)?;
        let wait = async {
            loop {
                let changed = self.changed.notified();
                if self.table.lock().grant_if_free(env, lock, place.ticket)? {
                    return Ok(true);
                }
                changed.await;
            }
        };
        let Some(limit) = env.settings.lock_timeout else { return wait.await };
        let late = |_| Error::new(SqlState::LOCK_NOT_AVAILABLE, "canceling statement due to lock timeout");
        tokio::time::timeout(limit, wait).await.map_err(late)?
    }

    /// Only a new waiter can close a cycle, so it is the one that fails.
    fn join_queue(&self, lock: &Lock) -> Result<Place<'_>> {
        let mut table = self.table.lock();
        table.tickets += 1;
        let ticket = table.tickets;
        table.queue.push(Waiter { lock: lock.clone(), ticket, since: clock() });
        if table.waits_for_itself(lock.process, false) {
            table.queue.pop();
            let detail = format!("Process {} would wait for a process that waits for it.", lock.process);
            return Err(Error::new(SqlState::DEADLOCK_DETECTED, "deadlock detected").with_detail(detail));
        }
        self.changed.notify_waiters();
        Ok(Place { locks: self, ticket })
    }

    /// Undoes one taking. Gives whether the lock was held.
    pub(super) fn release_once(&self, lock: &Lock) -> bool {
        let mut table = self.table.lock();
        let Some(holders) = table.held.get_mut(&lock.target) else { return false };
        let Some((_, count)) = holders.iter_mut().find(|(held, _)| held == lock) else { return false };
        *count -= 1;
        holders.retain(|(_, count)| *count > 0);
        if holders.is_empty() {
            table.held.remove(&lock.target);
        }
        self.changed.notify_waiters();
        true
    }

    pub(super) fn release(&self, process: i32, has_ended: impl Fn(Span) -> bool) {
        let mut table = self.table.lock();
        table.held.retain(|_, holders| {
            holders.retain(|(held, _)| held.process != process || !has_ended(held.span));
            !holders.is_empty()
        });
        if !table.queue.is_empty() {
            self.changed.notify_waiters();
        }
    }

    pub(super) fn blockers_of(&self, process: i32) -> BTreeSet<i32> {
        self.table.lock().blockers_of(process, true).collect()
    }

    /// The locks that are waited for, each with the start of its wait.
    pub(crate) fn awaited(&self) -> Vec<(Lock, i64)> {
        self.table.lock().queue.iter().map(|waiter| (waiter.lock.clone(), waiter.since)).collect()
    }

    /// One for each session, target and mode.
    pub(crate) fn held(&self) -> Vec<Lock> {
        let mut all = Vec::new();
        for holders in self.table.lock().held.values() {
            let mut seen = BTreeSet::new();
            all.extend(
                holders.iter().map(|(held, _)| held).filter(|held| seen.insert((held.process, held.mode))).cloned(),
            );
        }
        all
    }
}
