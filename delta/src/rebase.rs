//! Laying a transaction's changes over commits that it did not see.
//!
//! A change fits if every file that it removes is still there. A compaction that nobody asked for must not make it
//! fail, so one that is in the way is undone first: its files go, and those that it merged come back.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lakewire_error::Result;

use crate::action::FileId;
use crate::{Change, DataFile, Entry, Operation, Snapshot, Table};

struct Rebase<'a> {
    entries: &'a [Entry],
    /// Every file that the table has had since the pin. A `remove` action alone could not bring one back.
    known: HashMap<FileId<'a>, &'a Arc<DataFile>>,
    live: HashSet<FileId<'a>>,
    undone: Vec<Change>,
}

impl<'a> Rebase<'a> {
    /// Makes sure that the table has a file, by undoing entries from `start` on.
    fn revive(&mut self, file: &FileId<'a>, start: usize) -> Option<()> {
        if self.live.contains(file) {
            return Some(());
        }
        let removes_it = |entry: &Entry| entry.removes.iter().any(|removed| removed.id() == *file);
        let at = start + self.entries[start..].iter().rposition(removes_it)?;
        let entry = Some(&self.entries[at]).filter(|entry| entry.is_automatic_compaction())?;
        entry.adds.iter().try_for_each(|merged| self.revive(&merged.action.id(), at + 1))?;
        let pieces: Vec<_> =
            entry.removes.iter().map(|piece| self.known.get(&piece.id()).copied()).collect::<Option<_>>()?;
        entry.adds.iter().all(|merged| self.live.remove(&merged.action.id())).then_some(())?;
        self.live.extend(pieces.iter().map(|piece| piece.action.id()));
        let (removes, adds) = (entry.adds.clone(), pieces.into_iter().cloned().collect());
        self.undone.push(Change {
            removes,
            adds,
            rearranges: true,
            ..Change::on(None, Operation::automatic().with("undo", "true"))
        });
        Some(())
    }
}

impl Table {
    /// What must go before `changes`, which began at `pin`, for them to follow `newer`. None if they conflict.
    pub async fn rebase(
        &self,
        pin: &Snapshot,
        changes: &[Arc<Change>],
        newer: &Snapshot,
    ) -> Result<Option<Vec<Arc<Change>>>> {
        let entries = self.entries(pin.version(), newer.version()).await?;
        let conflicts = |change: &Arc<Change>| {
            let seen = usize::try_from(change.pinned_version() - pin.version()).ok();
            let unseen = seen.and_then(|seen| entries.get(seen..)).filter(|_| pin.version() <= newer.version());
            unseen.is_none_or(|unseen| unseen.iter().any(|entry| change.conflicts_with(entry)))
        };
        Ok(if changes.iter().any(conflicts) { None } else { make_room(pin, &entries, changes, newer) })
    }
}

fn make_room(pin: &Snapshot, entries: &[Entry], changes: &[Arc<Change>], newer: &Snapshot) -> Option<Vec<Arc<Change>>> {
    if changes.iter().all(|change| change.removes.is_empty()) {
        return Some(Vec::new());
    }
    let mut own = HashSet::new();
    let mut needed = Vec::new();
    for change in changes {
        needed.extend(change.removes.iter().map(|file| file.action.id()).filter(|file| !own.contains(file)));
        own.extend(change.adds.iter().map(|file| file.action.id()));
    }
    let known = pin.files().iter().chain(entries.iter().flat_map(|entry| &entry.adds));
    let mut rebase = Rebase {
        entries,
        known: known.map(|file| (file.action.id(), file)).collect(),
        live: newer.files().iter().map(|file| file.action.id()).collect(),
        undone: Vec::new(),
    };
    // One automatic compaction gives way to another.
    if !changes.iter().any(|change| change.operation.is_automatic()) {
        needed.iter().try_for_each(|file| rebase.revive(file, 0))?;
    }
    let undone = rebase.undone.into_iter().map(|undo| Arc::new(Change { revives: Some(pin.version()), ..undo }));
    needed.iter().all(|file| rebase.live.contains(file)).then(|| undone.collect())
}
