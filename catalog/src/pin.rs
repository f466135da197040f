//! Reading a table as of a catalog number.
//!
//! A Delta entry can be in its table's log before its commit has an outcome. So the log is read first and the catalog
//! after it, and the table ends just before the first entry whose intent had no outcome at that number.

use std::collections::HashSet;
use std::sync::Arc;

use lakewire_delta::{Location, Snapshot, Table};
use lakewire_error::{Result, SqlState};

use crate::Lake;
use crate::commit::conflict;
use crate::state::State;

impl Lake {
    /// `latest` is the newest version in the log, if that has just been asked.
    pub(crate) async fn pin(
        &self,
        state: &State,
        location: &Location,
        latest: Option<Arc<Snapshot>>,
    ) -> Result<Option<Arc<Snapshot>>> {
        let key = self.storage.key(location);
        let folder = state.folder(&key);
        let pinned = self.read_as_of(state, location, &key, latest).await;
        // A table that is being deleted can fail to read in any way, so this comes before the error.
        let now = if pinned.is_ok() { self.log.current() } else { self.log.refresh().await? };
        if now.folder(&key).retired_at > state.number {
            return Err(conflict(format!("The table at \"{key}\" was dropped after this transaction's snapshot.")));
        }
        let has_remains = !folder.owned && !folder.retired.is_empty();
        match pinned {
            Ok(Some(snapshot)) if folder.retired.contains(&snapshot.definition().id) => Ok(None),
            Err(error) if has_remains && error.code() == SqlState::DATA_CORRUPTED => Ok(None),
            Ok(None) => {
                self.forget(location);
                Ok(None)
            }
            other => other,
        }
    }

    async fn read_as_of(
        &self,
        state: &State,
        location: &Location,
        key: &str,
        latest: Option<Arc<Snapshot>>,
    ) -> Result<Option<Arc<Snapshot>>> {
        let tracked = self.tracked(location);
        let latest = if latest.is_some() { latest } else { tracked.table.latest().await? };
        let settled = tracked.settled.lock().upgrade();
        if !latest.as_ref().zip(settled.as_ref()).is_some_and(|(latest, settled)| Arc::ptr_eq(latest, settled)) {
            self.log.refresh().await?;
        }
        let Some(latest) = latest else { return Ok(None) };
        *tracked.settled.lock() = Arc::downgrade(&latest);

        let later = self.log.entries(state.number, self.log.current().number).await?;
        let mut undecided = HashSet::new();
        let mut base = latest.version();
        for intent in state.open.values().chain(later.iter().flat_map(|entry| entry.intents())) {
            for part in intent.parts.iter().filter(|part| part.folder == key && part.table_id == latest.definition().id)
            {
                undecided.insert(intent.id.as_str());
                base = base.min(part.base);
            }
        }
        cut(&tracked.table, latest, base, &undecided).await
    }
}

async fn cut(
    table: &Table,
    latest: Arc<Snapshot>,
    base: i64,
    undecided: &HashSet<&str>,
) -> Result<Option<Arc<Snapshot>>> {
    for kept in base..latest.version() {
        let next = table.entries(kept, kept + 1).await?;
        if next.iter().filter_map(|entry| entry.commit_id()).any(|id| undecided.contains(id)) {
            return if kept < 0 { Ok(None) } else { table.rewind(&latest, kept).await.map(Some) };
        }
    }
    Ok(Some(latest))
}
