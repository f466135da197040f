//! One table's part in a commit: the Delta entry, its reverse, and how each is put into the log.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::action::{COMMIT_ID, FileAction, IDENTITY_RANGES, IdentityRanges};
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

impl Entry {
    /// All of `changes` as one commit on top of `base`.
    pub fn squash(
        location: &Location,
        base: Option<&Arc<Snapshot>>,
        changes: &[Arc<Change>],
        id: &str,
    ) -> Result<Self> {
        let result =
            Snapshot::overlay(location, base, changes).ok_or_else(|| Error::internal("a change has no table"))?;
        let base = base.map(AsRef::as_ref);
        let mut identity = IdentityRanges::new();
        for (column, ranges) in changes.iter().flat_map(|change| &change.identity) {
            identity.entry(column.clone()).or_default().extend(ranges);
        }
        let mut definition = result.definition().clone();
        definition.raise_high_water_marks(&identity);
        // A redefinition is logged even if it changes nothing, so that it blocks other writers.
        let redefined =
            changes.iter().any(|change| change.redefines()) || base.is_none_or(|base| *base.definition() != definition);
        let removed = base.map(|base| base.files_not_in(Some(&result))).unwrap_or_default();

        let mut info = commit_info(&summarize(changes), id);
        info.extend(base.map(|base| ("readVersion".to_owned(), base.version().into())));
        let blind = removed.is_empty() && !changes.iter().any(|change| change.relies_on_absence || change.redefines());
        info.insert("isBlindAppend".to_owned(), blind.into());
        if !identity.is_empty() {
            info.insert(IDENTITY_RANGES.to_owned(), json!(identity));
        }
        // Readers of the change feed use only change files if there are any, and a change that empties the table has
        // none. Then the feed is the files added and removed.
        let has_feed = !removed.is_empty()
            && changes.iter().all(|change| change.removes.is_empty() || !change.change_files.is_empty());
        Ok(Self {
            info,
            protocol: Some(result.protocol().clone())
                .filter(|protocol| base.is_none_or(|base| base.protocol() != protocol)),
            metadata: redefined.then(|| definition.metadata()),
            applications: Vec::new(),
            removes: removed.iter().map(|file| file.action.removal()).collect(),
            adds: result.files_not_in(base),
            change_files: changes.iter().filter(|_| has_feed).flat_map(|change| change.change_files.clone()).collect(),
        })
    }
}

/// A transaction is known by the statement that defined the table, or else by its last.
fn summarize(changes: &[Arc<Change>]) -> Operation {
    let main = changes.iter().find(|change| change.redefines()).or(changes.last());
    let mut operation = main.map(|change| change.operation.clone()).unwrap_or_default();
    operation.metrics.clear();
    for (metric, count) in changes.iter().flat_map(|change| &change.operation.metrics) {
        *operation.metrics.entry(metric.clone()).or_default() += count;
    }
    if changes.iter().any(|change| !change.operation.name.is_empty() && change.operation.name != operation.name) {
        let names: Vec<_> =
            changes.iter().map(|change| &change.operation.name).filter(|name| !name.is_empty()).collect();
        operation.parameters.insert("statements".to_owned(), json!(names).to_string());
    }
    operation
}

fn commit_info(operation: &Operation, id: &str) -> Map<String, Value> {
    let metrics: BTreeMap<_, _> = operation.metrics.iter().map(|(name, count)| (name, count.to_string())).collect();
    Map::from_iter([
        ("timestamp".to_owned(), chrono::Utc::now().timestamp_millis().into()),
        ("operation".to_owned(), json!(operation.name)),
        ("operationParameters".to_owned(), json!(operation.parameters)),
        ("operationMetrics".to_owned(), json!(metrics)),
        ("engineInfo".to_owned(), concat!("Lakewire/", env!("CARGO_PKG_VERSION")).into()),
        (COMMIT_ID.to_owned(), id.into()),
    ])
}

impl Part {
    pub fn new(entry: &Entry, base: Option<&Snapshot>, id: &str) -> Result<Self> {
        let removed: HashSet<_> = entry.removes.iter().map(|file| file.path.as_str()).collect();
        let restored = base.iter().flat_map(|base| base.files()).filter(|file| removed.contains(file.path()));
        let reverse = Entry {
            info: commit_info(&Operation::named("ROLLBACK"), id),
            metadata: entry.metadata.as_ref().and(base).map(|base| base.definition().metadata()),
            removes: entry.adds.iter().map(|file| file.action.removal()).collect(),
            adds: restored.map(|file| DataFile::new(FileAction { data_change: true, ..file.action.clone() })).collect(),
            ..Entry::default()
        };
        let text = |entry: &Entry| String::from_utf8(entry.encode()?.into()).map_err(Error::internal);
        let append_only = base.is_some_and(|base| base.definition().is_on("delta.appendOnly"));
        Ok(Self { entry: text(entry)?, reverse: text(&reverse)?, append_only })
    }

    /// Says whether the files that this part names outlive the changes that wrote them.
    pub fn set_files_kept(&self, table: &Location, changes: &[Arc<Change>], are_kept: bool) -> Result<()> {
        let entry = parse(&self.entry)?;
        for file in entry.adds.iter().map(|file| &file.action).chain(&entry.change_files) {
            let file = table.follow(&file.path)?;
            changes
                .iter()
                .filter_map(|change| change.staging.as_ref())
                .for_each(|staging| staging.set_kept(&file, are_kept));
        }
        Ok(())
    }

    /// Also says whether a request is unaccounted for.
    pub async fn put(&self, table: &Table, version: Version) -> Result<(Landing, bool)> {
        put_entry(table, version, &self.entry).await
    }

    pub async fn put_reverse(&self, table: &Table, version: Version) -> Result<(Landing, bool)> {
        put_entry(table, version, &self.reverse).await
    }

    /// An undo must not break `delta.appendOnly`, nor bring back a file that has been deleted.
    pub async fn is_reversible(&self, table: &Table) -> Result<bool> {
        let reverse = parse(&self.reverse)?;
        for file in &reverse.adds {
            if !table.location().follow(file.path())?.exists().await? {
                return Ok(false);
            }
        }
        Ok(!self.append_only || reverse.removes.is_empty())
    }
}

fn parse(text: &str) -> Result<Entry> {
    Entry::parse(text.as_bytes()).map_err(Error::internal)
}

async fn put_entry(table: &Table, version: Version, text: &str) -> Result<(Landing, bool)> {
    let put = table.entry_location(version)?.put_if_absent(Bytes::from(text.to_owned())).await?;
    let Some(found) = put.found else { return Ok((Landing::Landed, put.straggler)) };
    let (ours, theirs) = (parse(text)?, table.parse_entry(version, &found)?);
    let landing = if theirs.commit_id() == ours.commit_id() {
        Landing::Landed
    } else if theirs.blocks(&ours) {
        Landing::Blocked
    } else {
        Landing::Passed
    };
    Ok((landing, put.straggler))
}
