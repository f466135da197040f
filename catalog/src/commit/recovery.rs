//! Finishing what another process left open, and what to do when nobody can.
//!
//! Clocks only decide when to step in. Stepping in too early is safe: it only taints the folders.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lakewire_error::{Error, Result, SqlState};
use parking_lot::Mutex;

use super::finish::Staged;
use crate::Lake;
use crate::change::Change;
use crate::log::Condition;
use crate::record::{Intent, Outcome, Record, Target, decode};
use crate::state::State;

/// How long another process gets to finish its own work.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);
const LONGEST_POLL: Duration = Duration::from_millis(8);

/// What this process knows of unfinished work. A job is an intent, or the purge of a table, by its id.
#[derive(Default)]
pub(crate) struct Recovery(Mutex<Jobs>);

#[derive(Default)]
struct Jobs {
    own: HashSet<String>,
    first_seen: HashMap<String, Instant>,
    taken_over: HashSet<String>,
    stuck: HashSet<String>,
}

/// While this lives, recovery leaves the jobs alone.
pub(super) struct Owned<'a>(&'a Recovery, Vec<String>);

impl Drop for Owned<'_> {
    fn drop(&mut self) {
        self.0.0.lock().own.retain(|job| !self.1.contains(job));
    }
}

/// A commit that has no outcome yet.
#[derive(Clone, Debug)]
pub struct OpenCommit {
    pub id: String,
    /// In microseconds since 1970.
    pub began: i64,
    pub tables: Vec<String>,
    pub stuck: bool,
}

impl Recovery {
    pub(super) fn own(&self, intent: &Intent) -> Owned<'_> {
        let dropped = intent.changes.iter().filter_map(|change| match change {
            Change::Retire { table_id, .. } => Some(table_id),
            _ => None,
        });
        let jobs: Vec<_> =
            dropped.chain(intent.parts.iter().map(|part| &part.table_id)).chain([&intent.id]).cloned().collect();
        self.0.lock().own.extend(jobs.iter().cloned());
        Owned(self, jobs)
    }

    pub(super) fn mark_stuck(&self, intent: &Intent) {
        self.0.lock().stuck.insert(intent.id.clone());
    }

    fn is_stuck(&self, job: &str) -> bool {
        self.0.lock().stuck.contains(job)
    }

    /// `began` is the job's own word on its age, in microseconds since 1970.
    fn is_abandoned(&self, job: &str, began: Option<i64>) -> bool {
        let is_old =
            began.is_some_and(|began| chrono::Utc::now().timestamp_micros() - began > 5 * PATIENCE.as_micros() as i64);
        let mut jobs = self.0.lock();
        !jobs.own.contains(job)
            && (jobs.first_seen.entry(job.to_owned()).or_insert_with(Instant::now).elapsed() >= PATIENCE || is_old)
    }

    fn forget_finished(&self, state: &State) {
        let purges: HashSet<_> = state.folders().filter_map(|(_, folder)| folder.purging.as_ref()).collect();
        let is_open = |job: &String| state.open.contains_key(job) || purges.contains(job);
        let mut jobs = self.0.lock();
        jobs.first_seen.retain(|job, _| is_open(job));
        jobs.taken_over.retain(is_open);
    }
}

pub(super) fn stuck(code: SqlState, intent: &Intent) -> Error {
    let tables: Vec<_> = intent.parts.iter().map(|part| part.folder.as_str()).collect();
    Error::new(code, format!("commit {} is stuck", intent.id))
        .with_detail(format!(
            "It could be neither completed nor undone, because of outside changes to {}.",
            tables.join(", ")
        ))
        .with_hint(format!(
            "Run CALL lakewire.release_commit('{}'), then repair the tables that it reports.",
            intent.id
        ))
}

fn has_unfinished_work(state: &State) -> bool {
    !state.open.is_empty() || state.folders().any(|(_, folder)| folder.purging.is_some())
}

impl Lake {
    pub(crate) async fn start_recovery(self: &Arc<Self>) {
        // What is open at the start is either about to end or left by a crash. The crash should be over before the
        // first statement, or a commit would appear from nowhere a moment later.
        let at_start = self.log.current();
        let deadline = Instant::now() + 2 * PATIENCE;
        let is_pending = |id: &String| self.log.current().open.contains_key(id) && !self.recovery.is_stuck(id);
        while has_unfinished_work(&at_start)
            && self.recover().await
            && at_start.open.keys().any(is_pending)
            && Instant::now() < deadline
        {
            tokio::time::sleep(LONGEST_POLL).await;
        }
        let (lake, closing) = (Arc::downgrade(self), self.closing.clone());
        self.tasks.spawn(async move {
            while closing.run_until_cancelled(tokio::time::sleep(PATIENCE / 2)).await.is_some() {
                let Some(lake) = lake.upgrade() else { return };
                lake.recover().await;
            }
        });
    }

    /// Says whether all went well. A job that fails does not keep the others waiting.
    async fn recover(&self) -> bool {
        let Ok(state) = self.log.refresh().await else { return false };
        self.recovery.forget_finished(&state);
        let mut results = Vec::new();
        for intent in state.open.values() {
            if !self.recovery.is_stuck(&intent.id) && self.recovery.is_abandoned(&intent.id, Some(intent.began)) {
                results.push(self.take_over(intent, state.number).await);
            }
        }
        for (folder, entry) in state.folders() {
            if let Some(table_id) = entry.purging.as_ref().filter(|id| self.recovery.is_abandoned(id, None)) {
                results.push(self.take_over_purge(folder, table_id).await);
            }
        }
        results
            .iter()
            .filter_map(|result| result.as_ref().err())
            .for_each(|error| tracing::info!("recovery must wait: {error}"));
        results.iter().all(Result::is_ok)
    }

    /// Logs `record` once for each job, so that a job that keeps failing does not fill the log.
    async fn claim(&self, job: &str, record: Record, condition: Condition) -> Result<bool> {
        if !self.recovery.0.lock().taken_over.contains(job) {
            if !self.log.append(vec![record], condition).await? {
                return Ok(false);
            }
            self.recovery.0.lock().taken_over.insert(job.to_owned());
        }
        Ok(true)
    }

    async fn take_over_purge(&self, folder: &str, table_id: &str) -> Result<()> {
        let still_purging = Condition::StillPurging { folder: folder.to_owned(), table_id: table_id.to_owned() };
        if self.claim(table_id, Record::Taint { folder: folder.to_owned() }, still_purging).await? {
            self.purge(folder, table_id).await?;
        }
        Ok(())
    }

    async fn take_over(&self, intent: &Intent, since: u64) -> Result<()> {
        let takeover = Record::Takeover { intent: intent.id.clone() };
        if !self.claim(&intent.id, takeover, Condition::StillOpen(intent.id.clone())).await? {
            return Ok(());
        }
        let file = self.staged_file(&intent.id)?;
        let staged = file.read().await?.and_then(|(_, bytes)| decode::<Staged>(&bytes, &file).ok());
        let mut is_whole = true;
        for target in &intent.parts {
            is_whole &= self.is_as_intended(target).await?;
        }
        match staged.filter(|_| is_whole) {
            Some(staged) => drop(self.finish(intent, &staged, since).await?),
            None if self.log.refresh().await?.open.contains_key(&intent.id) => self.recovery.mark_stuck(intent),
            None => {}
        }
        Ok(())
    }

    /// Whether the table is still the intent's, with every entry after its base.
    async fn is_as_intended(&self, target: &Target) -> Result<bool> {
        if target.base < 0 {
            return Ok(true);
        }
        let table = self.table_at(&target.folder)?;
        let check = async {
            let Some(latest) = table.latest().await? else { return Ok(false) };
            table.entries(target.base, latest.version()).await?;
            Ok::<_, Error>(latest.definition().id == target.table_id && latest.version() >= target.base)
        };
        check.await.or_else(|error| if error.code() == SqlState::DATA_CORRUPTED { Ok(false) } else { Err(error) })
    }

    /// The catalog at its end, once no open intent holds any of `holds`.
    pub(super) async fn wait_until_unheld(&self, holds: &BTreeSet<String>) -> Result<Arc<State>> {
        let mut pause = Duration::from_millis(1);
        loop {
            let state = self.log.refresh().await?;
            let Some(intent) = state.holder(holds.iter()) else { return Ok(state) };
            if self.recovery.is_stuck(&intent.id) {
                return Err(stuck(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, intent));
            }
            if self.recovery.is_abandoned(&intent.id, Some(intent.began)) {
                self.take_over(intent, state.number).await?;
            } else {
                tokio::time::sleep(pause).await;
                pause = LONGEST_POLL.min(pause * 2);
            }
        }
    }

    pub async fn open_commits(&self) -> Result<Vec<OpenCommit>> {
        let describe = |intent: &Arc<Intent>| OpenCommit {
            id: intent.id.clone(),
            began: intent.began,
            tables: intent.parts.iter().map(|part| part.folder.clone()).collect(),
            stuck: self.recovery.is_stuck(&intent.id),
        };
        Ok(self.log.refresh().await?.open.values().map(describe).collect())
    }

    /// The warning for a reader of a table whose newest commit cannot end.
    pub(crate) fn warning_for(&self, state: &State, folder: &String) -> Option<Error> {
        let intent = state.holder([folder].into_iter()).filter(|intent| self.recovery.is_stuck(&intent.id))?;
        Some(stuck(SqlState::WARNING, intent))
    }

    /// Ends a stuck commit as it lies. Gives each of its tables, and whether its part stands there.
    pub async fn release_commit(&self, id: &str) -> Result<Vec<(String, bool)>> {
        let state = self.log.refresh().await?;
        let not_open = || Error::new(SqlState::UNDEFINED_OBJECT, format!("commit \"{id}\" is not open"));
        let intent = state.open.get(id).ok_or_else(not_open)?;
        // A commit that can end by itself must not be cut in half.
        if !self.recovery.is_stuck(id) {
            self.take_over(intent, state.number).await?;
        }
        let mut report = Vec::new();
        for target in &intent.parts {
            let table = self.table_at(&target.folder)?;
            let (mut version, mut stands) = (target.base + 1, false);
            while let Some(entry) = table.entry(version).await? {
                // The second entry with this id is the reverse of the first.
                stands ^= entry.commit_id() == Some(id);
                version += 1;
            }
            report.push((target.folder.clone(), stands));
        }
        let released = Record::Outcome { intent: id.to_owned(), outcome: Outcome::Released };
        if !self.log.append(vec![released], Condition::StillOpen(id.to_owned())).await? {
            return Err(not_open().with_detail("It was not stuck, and has ended by itself."));
        }
        self.clean_up(intent).await;
        Ok(report)
    }
}
