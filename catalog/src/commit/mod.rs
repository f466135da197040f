//! The one commit loop.
//!
//! A commit logs an intent in the catalog, puts one Delta entry for each table (its parts), and logs an outcome. The
//! outcome is the commit point. Invariant: the intent and its staged parts are durable before any table's log changes,
//! so any process can finish after a crash, and all who do so agree. `docs/format.md` has the protocol in full.

mod check;
mod finish;
mod queue;
mod recovery;

use std::collections::BTreeSet;
use std::sync::Arc;

use lakewire_delta::{Location, Part, Snapshot, Sweep, Version};
use lakewire_error::{Error, Result, SqlState};

use crate::change::Change;
use crate::log::Condition;
use crate::record::{Intent, Outcome, Record, Target, encode};
use crate::state::State;
use crate::{Lake, Relation};
use check::Accepted;
pub use check::KeyCheck;
pub(crate) use check::conflict;
use finish::Staged;
pub(crate) use queue::Queue;
pub use recovery::OpenCommit;
pub(crate) use recovery::Recovery;

/// A transaction that is ready to commit.
#[derive(Default)]
pub(crate) struct Request {
    pub holds: BTreeSet<String>,
    pub writes: Vec<Write>,
    pub changes: Vec<Change>,
    /// Catalog objects that must still be as the transaction saw them.
    pub relies_on: Vec<Arc<Relation>>,
    /// Tables that must still have this id and, if one is given, the rows of this version.
    pub unchanged: Vec<(Location, String, Option<Version>)>,
    /// Files that are about to be deleted, which no newer commit may need.
    pub sweep: Option<(Location, Arc<Sweep>)>,
    /// None if no row is new.
    pub keys: Option<Arc<dyn KeyCheck>>,
}

/// A transaction's changes to one table.
pub(crate) struct Write {
    pub location: Location,
    /// The table as the first change saw it, and the catalog's number then.
    pub pin: Option<Arc<Snapshot>>,
    pub pinned_at: u64,
    pub changes: Vec<Arc<lakewire_delta::Change>>,
}

impl Lake {
    /// Commits requests as one intent. Those that conflict are left out, and each gets its own answer.
    async fn commit_batch(self: &Arc<Self>, holds: &BTreeSet<String>, requests: &[&Request]) -> Vec<Result<()>> {
        let mut verdicts = vec![Ok(()); requests.len()];
        let result = loop {
            match self.attempt(holds, requests, &mut verdicts).await {
                Ok(false) => {}
                done => break done.map(drop),
            }
        };
        verdicts.into_iter().map(|verdict| verdict.and(result.clone())).collect()
    }

    /// Says false if another intent came first or a compaction was undone, so that the checks must be made again.
    async fn attempt(
        self: &Arc<Self>,
        holds: &BTreeSet<String>,
        requests: &[&Request],
        verdicts: &mut [Result<()>],
    ) -> Result<bool> {
        let state = self.wait_until_unheld(holds).await?;
        let mut accepted = Accepted::default();
        for (request, verdict) in requests.iter().zip(&mut *verdicts).filter(|(_, verdict)| verdict.is_ok()) {
            *verdict = accepted.admit(self, &state, request).await;
            // A table that is being deleted can fail to read in any way.
            if verdict.as_ref().is_err_and(|error| error.code() != SqlState::SERIALIZATION_FAILURE) {
                let now = self.log.refresh().await?;
                if request.holds.iter().any(|folder| now.folder(folder).retired_at > state.number) {
                    *verdict = Err(conflict("Another transaction dropped one of the tables."));
                }
            }
        }
        if verdicts.iter().all(Result::is_err) {
            return Ok(true);
        }
        if accepted.undoing.is_empty() {
            return self.carry_out(holds, &state, &accepted).await;
        }
        let undoing = Accepted { tables: accepted.undoing, ..Accepted::default() };
        self.carry_out(holds, &state, &undoing).await.map(|_| false)
    }

    async fn carry_out(self: &Arc<Self>, holds: &BTreeSet<String>, state: &State, accepted: &Accepted) -> Result<bool> {
        let (intent, staged) = self.plan_intent(holds, accepted).await?;
        let unheld = Condition::Unheld { holds: holds.clone(), since: state.number };
        let _own = self.recovery.own(&intent);
        if intent.parts.is_empty() {
            let outcome = Record::Outcome { intent: intent.id.clone(), outcome: Outcome::Committed };
            let logged =
                self.log.append(vec![Record::Intent(Arc::clone(&intent)), outcome], unheld).await.map_err(unknown)?;
            if logged {
                self.purge_retired(&intent).await;
            }
            return Ok(logged);
        }

        let staged_file = self.staged_file(&intent.id)?;
        staged_file.put_if_absent(encode(&staged)?).await?;
        // From the intent on, a data file may go only if no Delta entry names it or ever will.
        let set_kept = |index: usize, are_kept| {
            let table = &accepted.tables[index];
            staged.parts[index].set_files_kept(&table.location, &table.changes, are_kept)
        };
        (0..staged.parts.len()).try_for_each(|index| set_kept(index, true))?;
        if !self.log.append(vec![Record::Intent(Arc::clone(&intent))], unheld).await.map_err(unknown)? {
            let _ = staged_file.delete().await;
            return (0..staged.parts.len()).try_for_each(|index| set_kept(index, false)).map(|()| false);
        }
        let finished = self.finish(&intent, &staged, state.number).await.map_err(unknown)?;
        finished.blocked.iter().try_for_each(|index| set_kept(*index, false)).map_err(unknown)?;
        match finished.outcome {
            Some(Outcome::Committed) => {
                for (table, version) in accepted
                    .tables
                    .iter()
                    .zip(finished.versions)
                    .filter(|(table, _)| !table.changes.iter().all(|change| change.is_undo()))
                {
                    for (before, version) in table.latest.iter().zip(version) {
                        self.tend(
                            before,
                            version,
                            table.changes.iter().any(|change| change.retypes_partitions(before)),
                        );
                    }
                }
                Ok(true)
            }
            Some(Outcome::Aborted) => Err(conflict("Another engine changed one of the tables during the commit.")),
            Some(Outcome::Released) | None => Err(recovery::stuck(SqlState::TRANSACTION_RESOLUTION_UNKNOWN, &intent)),
        }
    }

    async fn plan_intent(&self, holds: &BTreeSet<String>, accepted: &Accepted) -> Result<(Arc<Intent>, Staged)> {
        let id = uuid::Uuid::new_v4().to_string();
        let (mut targets, mut parts) = (Vec::new(), Vec::new());
        for table in &accepted.tables {
            parts.push(Part::new(&self.table(&table.location), table.latest.as_ref(), &table.changes, &id).await?);
            targets.push(Target {
                folder: self.storage.key(&table.location),
                table_id: table.result()?.definition().id.clone(),
                base: table.latest.as_ref().map_or(-1, |latest| latest.version()),
            });
        }
        let began = chrono::Utc::now().timestamp_micros();
        let intent = Intent { id, began, holds: holds.clone(), parts: targets, changes: accepted.changes.clone() };
        Ok((Arc::new(intent), Staged { parts }))
    }
}

fn unknown(cause: Error) -> Error {
    Error::new(SqlState::TRANSACTION_RESOLUTION_UNKNOWN, "could not learn whether the transaction was committed")
        .with_detail(format!("The commit was under way when this happened: {cause}."))
        .with_hint("It will take effect entirely or not at all. Look at the data before you run it again.")
}
