//! From a logged intent to its outcome. Any number of processes may do this at once.

use lakewire_delta::{Landing, Location, Part, Version};
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::Lake;
use crate::change::Change;
use crate::log::Condition;
use crate::record::{Intent, Outcome, Record, Target};

/// The content of `staged/<id>.json`, in the order of the intent's parts.
#[derive(Serialize, Deserialize)]
pub(super) struct Staged {
    pub parts: Vec<Part>,
}

#[derive(Default)]
pub(super) struct Finished {
    /// None if the intent is stuck.
    pub outcome: Option<Outcome>,
    /// Where each part landed, as far as this process saw.
    pub versions: Vec<Option<Version>>,
    /// The parts that can never land.
    pub blocked: Vec<usize>,
}

enum Fate {
    Landed(Version),
    Blocked,
    /// The intent has an outcome already, so nothing more may be written.
    Moot,
}

impl Lake {
    pub(super) fn staged_file(&self, intent: &str) -> Result<Location> {
        self.storage.catalog().join(&format!("staged/{intent}.json"))
    }

    /// `since` is any catalog number before the outcome.
    pub(super) async fn finish(&self, intent: &Intent, staged: &Staged, since: u64) -> Result<Finished> {
        let landings = intent.parts.iter().zip(&staged.parts).map(|(target, part)| self.land(intent, target, part));
        // All of them, also after an error: nothing may still be in flight when the caller moves on.
        let landings = futures::future::join_all(landings).await.into_iter().collect::<Result<Vec<_>>>()?;
        let (mut finished, mut records) = (Finished::default(), Vec::new());
        for (index, (fate, straggler)) in landings.iter().enumerate() {
            finished.versions.push(if let Fate::Landed(version) = fate { Some(*version) } else { None });
            finished.blocked.extend(matches!(fate, Fate::Blocked).then_some(index));
            records.extend(straggler.then(|| Record::Taint { folder: intent.parts[index].folder.clone() }));
        }
        let outcome = if landings.iter().any(|(fate, _)| matches!(fate, Fate::Moot)) {
            None
        } else if finished.blocked.is_empty() {
            Some(Outcome::Committed)
        } else {
            self.undo(intent, staged, &finished.versions, &mut records).await?.then_some(Outcome::Aborted)
        };
        if let Some(outcome) = outcome {
            records.push(Record::Outcome { intent: intent.id.clone(), outcome });
            if self.log.append(records, Condition::StillOpen(intent.id.clone())).await? {
                self.clean_up(intent).await;
            }
        } else if records.is_empty() {
            self.log.refresh().await?;
        } else {
            self.log.append(records, Condition::Always).await?;
        }
        finished.outcome = self.outcome_of(intent, since).await?;
        if finished.outcome.is_none() {
            self.recovery.mark_stuck(intent);
        }
        Ok(finished)
    }

    async fn is_open(&self, intent: &Intent) -> Result<bool> {
        Ok(self.log.refresh().await?.open.contains_key(&intent.id))
    }

    async fn outcome_of(&self, intent: &Intent, since: u64) -> Result<Option<Outcome>> {
        let entries = self.log.entries(since, self.log.current().number).await?;
        Ok(entries.iter().flat_map(|entry| &entry.records).find_map(|record| match record {
            Record::Outcome { intent: id, outcome } if *id == intent.id => Some(*outcome),
            _ => None,
        }))
    }

    async fn land(&self, intent: &Intent, target: &Target, part: &Part) -> Result<(Fate, bool)> {
        let table = self.table_at(&target.folder)?;
        let (mut part, mut version, mut any_straggler) = (part.clone(), target.base + 1, false);
        loop {
            let (landing, straggler) = part.put(&table, version).await?;
            any_straggler |= straggler;
            match landing {
                Landing::Landed => return Ok((Fate::Landed(version), any_straggler)),
                Landing::Blocked => return Ok((Fate::Blocked, any_straggler)),
                Landing::Passed if self.is_open(intent).await? => version += 1,
                Landing::Passed => return Ok((Fate::Moot, any_straggler)),
            }
        }
    }

    /// Puts each landed part's reverse at the very next version and never later. Says whether all are there.
    async fn undo(
        &self,
        intent: &Intent,
        staged: &Staged,
        versions: &[Option<Version>],
        records: &mut Vec<Record>,
    ) -> Result<bool> {
        let mut undone = true;
        for ((target, part), version) in intent.parts.iter().zip(&staged.parts).zip(versions) {
            let Some(version) = version else { continue };
            let table = self.table_at(&target.folder)?;
            if !part.is_reversible(&table).await? || !self.is_open(intent).await? {
                undone = false;
                continue;
            }
            let (landing, straggler) = part.put_reverse(&table, *version).await?;
            records.extend(straggler.then(|| Record::Taint { folder: target.folder.clone() }));
            undone &= landing == Landing::Landed;
        }
        Ok(undone)
    }

    pub(super) async fn clean_up(&self, intent: &Intent) {
        if let Ok(file) = self.staged_file(&intent.id) {
            let _ = file.delete().await;
        }
        self.purge_retired(intent).await;
    }

    /// Deletes the tables that an intent dropped or failed to make. What fails here is left to recovery.
    pub(super) async fn purge_retired(&self, intent: &Intent) {
        let dropped = intent.changes.iter().filter_map(|change| match change {
            Change::Retire { folder, table_id } => Some((folder, table_id)),
            _ => None,
        });
        let retired: Vec<_> = dropped.chain(intent.parts.iter().map(|part| (&part.folder, &part.table_id))).collect();
        for (folder, table_id) in retired {
            if self.log.current().folder(folder).purging.as_ref() == Some(table_id)
                && let Err(error) = self.purge(folder, table_id).await
            {
                tracing::warn!("could not delete the files of {folder}: {error}");
            }
        }
    }

    pub(super) async fn purge(&self, folder: &str, table_id: &str) -> Result<(), Error> {
        let table = self.table_at(folder)?;
        table.purge(table_id, self.log.current().folder(folder).spares_data).await?;
        self.forget(table.location());
        let purged = Record::Purged { folder: folder.to_owned(), table_id: table_id.to_owned() };
        self.log.append(vec![purged], Condition::Always).await.map(drop)
    }
}
