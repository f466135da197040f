//! One table's part in a commit: the Delta entry, its reverse, and how each is put into the log.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::action::FileAction;
use crate::property::APPEND_ONLY;
use crate::squash::commit_info;
use crate::{Change, DataFile, Entry, Location, Operation, Snapshot, Table, Version};

/// Everything that any process needs to finish the part. It is stored until the commit has an outcome.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    /// The entry, and the entry that undoes it, as they go into the log.
    entry: String,
    reverse: String,
    append_only: bool,
}

/// What a put at one version met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Landing {
    /// This commit's entry is there, whoever put it.
    Landed,
    /// Another entry is there, and ours may follow it.
    Passed,
    Blocked,
}

impl Part {
    /// All of `changes` as the commit `id`, for the version after `base`.
    pub async fn new(table: &Table, base: Option<&Arc<Snapshot>>, changes: &[Arc<Change>], id: &str) -> Result<Self> {
        let (mut entry, result) = Entry::squash(table.location(), base, changes, id)?;
        let base = base.map(AsRef::as_ref);
        entry.stamp(table, base, &result).await?;

        let before: HashMap<_, _> =
            base.iter().flat_map(|base| base.files()).map(|file| (file.action.id(), file)).collect();
        let restored = |removed: &FileAction| {
            Some(DataFile::new(FileAction {
                data_change: removed.data_change,
                ..before.get(&removed.id())?.action.clone()
            }))
        };
        // A file that only got row ids may keep them.
        let new = entry.adds.iter().filter(|file| !before.contains_key(&file.action.id()));
        let reclustered = base.filter(|base| base.definition().clustering != result.definition().clustering);
        let mut reverse = Entry {
            info: commit_info(&Operation::named("ROLLBACK"), id),
            metadata: entry.metadata.as_ref().and(base).map(|base| base.definition().metadata()),
            removes: new.map(|file| file.action.removal(file.action.data_change)).collect(),
            adds: entry.removes.iter().filter_map(restored).collect(),
            domains: reclustered.map(|base| base.definition().clustering_domain(base.protocol())).into_iter().collect(),
            ..Entry::default()
        };
        if base.unwrap_or(&result).has_in_commit_timestamps() {
            reverse.set_time(entry.in_commit_timestamp(), None);
        }
        let append_only = base.is_some_and(|base| base.definition().is_on(APPEND_ONLY));
        Ok(Self { entry: text(&entry)?, reverse: text(&reverse)?, append_only })
    }

    /// Says whether the files that this part names outlive the changes that wrote them.
    pub fn set_files_kept(&self, table: &Location, changes: &[Arc<Change>], are_kept: bool) -> Result<()> {
        for file in parse(&self.entry)?.needed_files(table)? {
            changes
                .iter()
                .filter_map(|change| change.staging.as_ref())
                .for_each(|staging| staging.set_kept(&file, are_kept));
        }
        Ok(())
    }

    /// Also says whether a request is unaccounted for. After `Passed`, the part is ready for the next version.
    pub async fn put(&mut self, table: &Table, version: Version) -> Result<(Landing, bool)> {
        let (landing, straggler, other) = put_entry(table, version, &self.entry).await?;
        if let Some(other) = other {
            let mut entry = parse(&self.entry)?;
            entry.follow(&other, version);
            self.entry = text(&entry)?;
        }
        Ok((landing, straggler))
    }

    /// Undoes the entry at `landed`, whose stamps may be other than the staged ones.
    pub async fn put_reverse(&self, table: &Table, landed: Version) -> Result<(Landing, bool)> {
        let mut reverse = parse(&self.reverse)?;
        let Some(entry) = table.entry(landed).await? else { return Ok((Landing::Blocked, false)) };
        let added: HashMap<_, _> = entry.adds.iter().map(|file| (file.path(), &file.action)).collect();
        for removal in &mut reverse.removes {
            if let Some(added) = added.get(removal.path.as_str()) {
                *removal = added.removal(removal.data_change);
            }
        }
        if let Some(own) = reverse.in_commit_timestamp() {
            let landed_at = entry.in_commit_timestamp();
            reverse.set_time(Some(landed_at.unwrap_or(own)), landed_at.is_none().then_some(landed + 1));
        }
        let (landing, straggler, _) = put_entry(table, landed + 1, &text(&reverse)?).await?;
        Ok((landing, straggler))
    }

    /// An undo must not break `delta.appendOnly`, nor bring back a file that has been deleted.
    pub async fn is_reversible(&self, table: &Table) -> Result<bool> {
        let reverse = parse(&self.reverse)?;
        for file in reverse.needed_files(table.location())?.into_iter().collect::<HashSet<_>>() {
            if !file.exists().await? {
                return Ok(false);
            }
        }
        Ok(!self.append_only || reverse.removes.iter().all(|file| !file.data_change))
    }
}

fn text(entry: &Entry) -> Result<String> {
    String::from_utf8(entry.encode()?.into()).map_err(Error::internal)
}

fn parse(text: &str) -> Result<Entry> {
    Entry::parse(text.as_bytes()).map_err(Error::internal)
}

/// Also gives the entry that was passed.
async fn put_entry(table: &Table, version: Version, text: &str) -> Result<(Landing, bool, Option<Entry>)> {
    let put = table.entry_location(version)?.put_if_absent(Bytes::from(text.to_owned())).await?;
    let Some(found) = put.found else { return Ok((Landing::Landed, put.straggler, None)) };
    let (ours, theirs) = (parse(text)?, table.parse_entry(version, &found)?);
    Ok(if theirs.commit_id() == ours.commit_id() {
        (Landing::Landed, put.straggler, None)
    } else if theirs.blocks(&ours) {
        (Landing::Blocked, put.straggler, None)
    } else {
        (Landing::Passed, put.straggler, Some(theirs))
    })
}
