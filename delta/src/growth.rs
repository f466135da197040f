//! What a table has gained since a reader last looked at it.

use std::collections::BTreeSet;
use std::sync::Arc;

use lakewire_error::Result;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::action::FileAction;
use crate::{DataFile, Snapshot, Table, Version};

/// How far a table has been read. Its JSON form is part of the stored format.
///
/// A reader may have seen changes of its own transaction, whose version is not known before the commit. It notes their
/// files, and passes over them when it meets them in the log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    table_id: String,
    version: Version,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    added: BTreeSet<u64>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    removed: BTreeSet<u64>,
}

pub struct Growth {
    /// The rows of the commits that only appended.
    pub appended: Arc<Snapshot>,
    /// Other commits changed or removed rows.
    pub has_changes: bool,
}

fn mark(file: &FileAction) -> u64 {
    let (path, vector) = file.id();
    let (vector, offset) = vector.unwrap_or_default();
    let digest = Sha256::digest(format!("{path}\n{vector}\n{}", offset.unwrap_or_default()));
    digest.iter().take(8).fold(0, |mark, byte| mark << 8 | u64::from(*byte))
}

/// The files that `seen` has added to `committed`, and those that it has removed.
fn staged(committed: Option<&Snapshot>, seen: &Snapshot) -> [Vec<Arc<DataFile>>; 2] {
    match committed {
        Some(committed) if std::ptr::eq(committed, seen) => Default::default(),
        _ => [seen.files_not_in(committed), committed.map(|all| all.files_not_in(Some(seen))).unwrap_or_default()],
    }
}

impl Position {
    /// At the end of `seen`, which is `committed` with the changes of a transaction.
    pub fn after(committed: Option<&Snapshot>, seen: &Snapshot) -> Self {
        let [added, removed] =
            staged(committed, seen).map(|files| files.iter().map(|file| mark(&file.action)).collect());
        Self { table_id: seen.definition().id.clone(), version: seen.version(), added, removed }
    }
}

impl Table {
    /// None if the table is not the one that was read.
    pub async fn growth(
        &self,
        since: &Position,
        committed: Option<&Snapshot>,
        seen: &Snapshot,
    ) -> Result<Option<Growth>> {
        if since.table_id != seen.definition().id || since.version > seen.version() {
            return Ok(None);
        }
        let (mut awaited, mut appended, mut has_changes) = (since.added.clone(), Vec::new(), false);
        let mut take = |mut adds: Vec<Arc<DataFile>>, removes: Vec<&FileAction>| {
            adds.retain(|file| !awaited.remove(&mark(&file.action)));
            if removes.into_iter().all(|file| since.removed.contains(&mark(file))) {
                appended.extend(adds);
            } else {
                has_changes = true;
            }
        };
        for entry in self.entries(since.version, seen.version()).await? {
            let adds = entry.adds.iter().filter(|file| file.action.data_change).cloned().collect();
            take(adds, entry.removes.iter().filter(|file| file.data_change).collect());
        }
        let [adds, removes] = staged(committed, seen);
        take(adds, removes.iter().map(|file| &file.action).collect());
        // A file that was read and never committed was changed later in its transaction.
        let has_changes = has_changes || !awaited.is_empty();
        Ok(Some(Growth { appended: Arc::new(seen.showing(seen.definition().clone(), appended)), has_changes }))
    }
}
