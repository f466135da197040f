//! All of a transaction's changes to one table as one entry.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use lakewire_error::{Error, Result};
use serde_json::{Map, Value, json};

use crate::action::{COMMIT_ID, FileAction, IDENTITY_RANGES, IdentityRanges};
use crate::{Change, DataFile, Entry, Location, Operation, Snapshot};

impl Entry {
    /// `changes` as one commit on top of `base`, and the table that it makes.
    pub fn squash(
        location: &Location,
        base: Option<&Arc<Snapshot>>,
        changes: &[Arc<Change>],
        id: &str,
    ) -> Result<(Self, Arc<Snapshot>)> {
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
        let reclustered = base.map_or(&[][..], |base| &base.definition().clustering) != definition.clustering;
        let removed = base.map(|base| base.files_not_in(Some(&result))).unwrap_or_default();
        let added = result.files_not_in(base);

        // Compactions change no data as long as nothing else in the commit touches their files.
        let logged: HashSet<_> = removed.iter().chain(&added).map(|file| file.action.id()).collect();
        let mut moved = HashSet::new();
        let moves = changes.iter().filter(|change| change.rearranges);
        for file in moves.flat_map(|change| change.removes.iter().chain(&change.adds)) {
            if !moved.remove(&file.action.id()) {
                moved.insert(file.action.id());
            }
        }
        if !moved.is_subset(&logged) {
            moved.clear();
        }
        let changes_data = |file: &DataFile| !moved.contains(&file.action.id());

        let mut info = commit_info(&summarize(changes), id);
        info.extend(base.map(|base| ("readVersion".to_owned(), base.version().into())));
        let blind = removed.is_empty() && !changes.iter().any(|change| change.relies_on_absence || change.redefines());
        info.insert("isBlindAppend".to_owned(), blind.into());
        if !identity.is_empty() {
            info.insert(IDENTITY_RANGES.to_owned(), json!(identity));
        }
        if definition.row_columns().is_some() {
            // A table that is written again under a new definition gets new rows.
            let is_rewrite = |change: &Arc<Change>| change.redefines() && !change.removes.is_empty();
            let is_preserved = !changes.iter().any(is_rewrite);
            info.insert("tags".to_owned(), json!({ "delta.rowTracking.preserved": is_preserved.to_string() }));
        }
        // Readers of the change feed use only change files if there are any, and a change that empties the table has
        // none. Then the feed is the files added and removed.
        let is_told = |change: &Arc<Change>| {
            change.rearranges
                || !change.change_files.is_empty()
                || (change.removes.is_empty() && change.adds.is_empty() && !change.relies_on_absence)
        };
        let has_feed = removed.iter().any(|file| changes_data(file)) && changes.iter().all(is_told);
        let as_added =
            |file: &Arc<DataFile>| DataFile::new(FileAction { data_change: changes_data(file), ..file.action.clone() });
        let entry = Self {
            info,
            protocol: Some(result.protocol().clone())
                .filter(|protocol| base.is_none_or(|base| base.protocol() != protocol)),
            metadata: redefined.then(|| definition.metadata()),
            applications: Vec::new(),
            removes: removed.iter().map(|file| file.action.removal(changes_data(file))).collect(),
            adds: added.iter().map(as_added).collect(),
            change_files: changes.iter().filter(|_| has_feed).flat_map(|change| change.change_files.clone()).collect(),
            domains: reclustered.then(|| definition.clustering_domain(result.protocol())).into_iter().collect(),
        };
        Ok((entry, result))
    }
}

/// A transaction is known by the statement that defined the table, or else by the last that changed rows.
fn summarize(changes: &[Arc<Change>]) -> Operation {
    let main = changes
        .iter()
        .find(|change| change.redefines())
        .or(changes.iter().rfind(|change| !change.rearranges))
        .or(changes.last());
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

pub(crate) fn commit_info(operation: &Operation, id: &str) -> Map<String, Value> {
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
