//! Whether a transaction still fits on top of what has been committed since it read.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use lakewire_delta::{Change, DataFile, Entry, Location, Snapshot};
use lakewire_error::{Error, Result, SqlState};

use super::{Request, Write};
use crate::Lake;
use crate::state::State;

/// Compares keys for the commit loop. That takes SQL, since a key may have a condition.
#[async_trait]
pub trait KeyCheck: Send + Sync {
    /// Whether a row in `ours` has an enforced key of a row in `theirs`.
    async fn collide(&self, table: &Snapshot, ours: Vec<Arc<DataFile>>, theirs: Vec<Arc<DataFile>>) -> Result<bool>;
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
            let latest = if is_dropped { None } else { lake.table(location).latest().await? };
            if !latest.is_some_and(|latest| {
                latest.definition().id == *id && version.is_none_or(|seen| seen == latest.version())
            }) {
                return Err(conflict(format!(
                    "The table at \"{}\" changed after this transaction read it.",
                    lake.storage.key(location)
                )));
            }
        }
        let checks = request.writes.iter().map(|write| self.check_write(lake, state, write, &*request.keys));
        let tables = futures::future::try_join_all(checks).await?;
        for table in tables {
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
        keys: &dyn KeyCheck,
    ) -> Result<AcceptedTable> {
        let (location, key) = (&write.location, lake.storage.key(&write.location));
        let folder = state.folder(&key);
        if folder.retired_at > write.pinned_at || (write.pin.is_none() && folder.is_taken()) {
            return Err(conflict(format!("Another transaction made or dropped the table at \"{key}\".")));
        }
        let (latest, mut changes) = match self.tables.iter().find(|known| known.location == *location) {
            Some(known) => (known.latest.clone(), known.changes.clone()),
            None => (lake.table(location).latest().await?, Vec::new()),
        };
        lake.check_rebase(write, latest.as_deref()).await?;
        if !changes.is_empty() {
            let before_us = Entry::squash(location, latest.as_ref(), &changes, "")?;
            if write.changes.iter().any(|change| change.conflicts_with(&before_us)) {
                return Err(changed(&key));
            }
        }
        changes.extend(write.changes.iter().cloned());
        let table = AcceptedTable { location: location.clone(), latest, changes };

        let result = table.result()?;
        let written: HashSet<_> =
            write.changes.iter().flat_map(|change| change.added_files()).map(|file| file.path()).collect();
        let (ours, theirs): (Vec<_>, Vec<_>) =
            result.files_not_in(write.pin.as_deref()).into_iter().partition(|file| written.contains(file.path()));
        if !ours.is_empty() && !theirs.is_empty() && keys.collide(&result, ours, theirs).await? {
            return Err(conflict(format!("Another transaction added the same key to the table at \"{key}\".")));
        }
        Ok(table)
    }
}

impl Lake {
    /// Fails unless the changes of `write` can be laid over `newer`.
    pub(crate) async fn check_rebase(&self, write: &Write, newer: Option<&Snapshot>) -> Result<()> {
        let key = self.storage.key(&write.location);
        let (pin, newer) = match (&write.pin, newer) {
            (None, None) => return Ok(()),
            (Some(pin), Some(newer)) if pin.definition().id == newer.definition().id => (pin, newer),
            _ => return Err(conflict(format!("The table at \"{key}\" was made or removed meanwhile."))),
        };
        let entries = self.table(&write.location).entries(pin.version(), newer.version()).await?;
        let conflicts = |change: &Arc<Change>| {
            let seen = usize::try_from(change.pinned_version() - pin.version()).ok();
            let unseen = seen.and_then(|seen| entries.get(seen..)).filter(|_| pin.version() <= newer.version());
            unseen.is_none_or(|unseen| unseen.iter().any(|entry| change.conflicts_with(entry)))
        };
        if write.changes.iter().any(conflicts) { Err(changed(&key)) } else { Ok(()) }
    }
}

fn changed(key: &str) -> Error {
    conflict(format!("Another transaction changed the same files or the definition of the table at \"{key}\"."))
}
