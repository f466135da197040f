//! Whether a transaction still fits on top of what has been committed since it read.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use lakewire_delta::{Change, DataFile, Entry, Location, Snapshot};
use lakewire_error::{Error, Result, SqlState};

use super::{Request, Write};
use crate::Lake;
use crate::state::{Folder, State};

/// Compares keys for the commit loop. That takes SQL, since a key may have a condition.
#[async_trait]
pub trait KeyCheck: Send + Sync {
    /// Whether a row in `ours` has an enforced key of a row in `theirs` or, with `is_mixed`, of another in `ours`.
    async fn collide(
        &self,
        table: &Snapshot,
        ours: &[Arc<DataFile>],
        theirs: &[Arc<DataFile>],
        is_mixed: bool,
    ) -> Result<bool>;
}

pub(crate) fn conflict(detail: impl Into<String>) -> Error {
    Error::new(SqlState::SERIALIZATION_FAILURE, "could not serialize access due to a concurrent change")
        .with_detail(detail)
        .with_hint("The transaction might succeed if retried.")
}

/// The changes that will make up one intent.
#[derive(Default)]
pub(super) struct Accepted {
    pub tables: Vec<AcceptedTable>,
    pub changes: Vec<crate::change::Change>,
    /// Compactions that must be undone first, in a commit of their own that changes no data.
    pub undoing: Vec<AcceptedTable>,
}

pub(super) struct AcceptedTable {
    pub location: Location,
    pub latest: Option<Arc<Snapshot>>,
    pub changes: Vec<Arc<Change>>,
}

impl AcceptedTable {
    pub(super) fn result(&self) -> Result<Arc<Snapshot>> {
        Snapshot::overlay(&self.location, self.latest.as_ref(), &self.changes)
            .ok_or_else(|| Error::internal("a change has no table"))
    }
}

impl Accepted {
    /// Adds a request, unless it conflicts with the lake or with the requests before it.
    pub(super) async fn admit(&mut self, lake: &Lake, state: &State, request: &Request) -> Result<()> {
        if let Some(changed) = request.relies_on.iter().find(|seen| state.by_id(&seen.id) != Some(seen)) {
            return Err(conflict(format!("The {} \"{}\" was altered or dropped.", changed.noun(), changed.name)));
        }
        if state.with_changes(&request.changes).is_none() {
            return Err(conflict("Another transaction changed the same catalog objects."));
        }
        for (location, id, version) in &request.unchanged {
            let is_dropped = state.folder(&lake.storage.key(location)).retired.contains(id);
            let table = lake.table(location);
            let latest = if is_dropped { None } else { table.latest().await? };
            let is_unchanged = match (latest.filter(|latest| latest.definition().id == *id), version) {
                (Some(latest), Some(seen)) => {
                    table.entries(*seen, latest.version()).await?.iter().all(Entry::only_rearranges)
                }
                (latest, _) => latest.is_some(),
            };
            if !is_unchanged {
                return Err(conflict(format!(
                    "The table at \"{}\" changed after this transaction read it.",
                    lake.storage.key(location)
                )));
            }
        }
        if let Some((location, sweep)) = &request.sweep
            && lake.table(location).overtakes(sweep).await?
        {
            return Err(conflict("Another transaction brought back files that were about to be deleted."));
        }
        let checks = request.writes.iter().map(|write| self.check_write(lake, state, write, request.keys.as_deref()));
        let tables = futures::future::try_join_all(checks).await?;
        for (table, undone) in tables {
            if !undone.is_empty() && self.undoing.iter().all(|known| known.location != table.location) {
                self.undoing.push(AcceptedTable {
                    location: table.location.clone(),
                    latest: table.latest.clone(),
                    changes: undone,
                });
            }
            match self.tables.iter_mut().find(|known| known.location == table.location) {
                Some(known) => *known = table,
                None => self.tables.push(table),
            }
        }
        self.changes.extend(request.changes.iter().cloned());
        Ok(())
    }

    async fn check_write(
        &self,
        lake: &Lake,
        state: &State,
        write: &Write,
        keys: Option<&dyn KeyCheck>,
    ) -> Result<(AcceptedTable, Vec<Arc<Change>>)> {
        let (location, key) = (&write.location, lake.storage.key(&write.location));
        let folder = state.folder(&key);
        if folder.retired_at > write.pinned_at || (write.pin.is_none() && folder.is_taken()) {
            return Err(conflict(format!("Another transaction made or dropped the table at \"{key}\".")));
        }
        let (latest, mut changes) = match self.tables.iter().find(|known| known.location == *location) {
            Some(known) => (known.latest.clone(), known.changes.clone()),
            None => (lake.table(location).latest().await?, Vec::new()),
        };
        let newer = Snapshot::overlay(location, latest.as_ref(), &changes);
        let undone = lake.rebase(write, newer.as_deref()).await?;
        if !changes.is_empty() {
            let (before_us, _) = Entry::squash(location, latest.as_ref(), &changes, "")?;
            if write.changes.iter().any(|change| change.conflicts_with(&before_us)) {
                return Err(changed(&key));
            }
        }
        check_unvacuumed(folder, write, &undone).await?;
        changes.extend(undone.iter().chain(&write.changes).cloned());
        let table = AcceptedTable { location: location.clone(), latest, changes };
        if let Some(keys) = keys
            && repeats_a_key(keys, write, &*table.result()?).await?
        {
            return Err(conflict(format!("Another transaction added the same key to the table at \"{key}\".")));
        }
        Ok((table, undone))
    }
}

async fn repeats_a_key(keys: &dyn KeyCheck, write: &Write, result: &Snapshot) -> Result<bool> {
    if write.changes.iter().all(|change| change.only_rearranges()) {
        return Ok(false);
    }
    let written: Vec<_> = write.changes.iter().flat_map(|change| change.added_files()).collect();
    let written: HashSet<_> = written.iter().map(|file| file.path()).collect();
    let (ours, theirs): (Vec<_>, Vec<_>) =
        result.files_not_in(write.pin.as_deref()).into_iter().partition(|file| written.contains(file.path()));
    // At READ COMMITTED a later statement may have copied rows that another transaction committed meanwhile.
    let first_seen = write.changes.first().map(|change| change.pinned_version());
    let is_mixed = write
        .changes
        .iter()
        .any(|change| Some(change.pinned_version()) != first_seen && !change.removed_files().is_empty());
    Ok(!ours.is_empty() && (is_mixed || !theirs.is_empty()) && keys.collide(result, &ours, &theirs, is_mixed).await?)
}

/// A vacuum cannot see an open transaction, so it may have deleted files that the transaction is about to name.
async fn check_unvacuumed(folder: &Folder, write: &Write, undone: &[Arc<Change>]) -> Result<()> {
    let (Some(reach), Some(pin)) =
        (folder.vacuumed.as_ref().filter(|_| folder.vacuumed_at > write.pinned_at), &write.pin)
    else {
        return Ok(());
    };
    let mut revived = write.changes.iter().chain(undone).filter_map(|change| change.revived_version());
    let mut is_hit = revived.any(|version| folder.has_vacuumed(&pin.definition().id, version));
    for file in write.changes.iter().flat_map(|change| change.staged_files()).collect::<Vec<_>>() {
        is_hit = is_hit || file.head().await?.is_none_or(|file| file.last_modified.timestamp_micros() <= reach.newest);
    }
    if is_hit { Err(conflict("A VACUUM may have deleted files that this transaction needs.")) } else { Ok(()) }
}

impl Lake {
    /// Fails unless the changes of `write` can be laid over `newer`, and gives those that must go before them.
    pub(crate) async fn rebase(&self, write: &Write, newer: Option<&Snapshot>) -> Result<Vec<Arc<Change>>> {
        let key = self.storage.key(&write.location);
        match (&write.pin, newer) {
            (None, None) => Ok(Vec::new()),
            (Some(pin), Some(newer)) if pin.definition().id == newer.definition().id => {
                self.table(&write.location).rebase(pin, &write.changes, newer).await?.ok_or_else(|| changed(&key))
            }
            _ => Err(conflict(format!("The table at \"{key}\" was made or removed meanwhile."))),
        }
    }
}

fn changed(key: &str) -> Error {
    conflict(format!("Another transaction changed the same files or the definition of the table at \"{key}\"."))
}
