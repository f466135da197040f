use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use lakewire_error::Result;

use crate::action::FileAction;
use crate::scan::Inventory;
use crate::{Change, DataFile, Definition, Entry, Location, Protocol, Version, clustering, kernel};

/// A table at one version, maybe with a transaction's own changes laid over it. It never changes.
#[derive(Clone, Debug)]
pub struct Snapshot {
    location: Location,
    /// The last committed version that it holds.
    version: Version,
    protocol: Arc<Protocol>,
    definition: Arc<Definition>,
    files: Vec<Arc<DataFile>>,
    /// The highest row id that a commit has given out, or -1.
    pub(crate) row_id_mark: i64,
    /// What scans have worked out about its files.
    pub(crate) inventory: OnceLock<Arc<Inventory>>,
}

impl Snapshot {
    /// The table that `entries` make of `base`.
    pub(crate) fn replay(
        location: &Location,
        base: Option<&Self>,
        entries: &[Entry],
        version: Version,
    ) -> Result<Self> {
        let protocol = match entries.iter().rev().find_map(|entry| entry.protocol.clone()) {
            Some(protocol) => Some(Arc::new(protocol)),
            None => base.map(|base| Arc::clone(&base.protocol)),
        };
        let definition = match entries.iter().rev().find_map(|entry| entry.metadata.clone()) {
            Some(metadata) => Some(Arc::new(Definition::from_metadata(metadata)?)),
            None => base.map(|base| Arc::clone(&base.definition)),
        };
        let (Some(protocol), Some(mut definition)) = (protocol, definition) else {
            return Err(kernel::damaged(location, "Its log has no protocol or no metadata"));
        };
        let clustering = entries.iter().flat_map(|entry| &entry.domains).rev().find_map(clustering::read);
        let clustering = clustering.or_else(|| Some(base?.definition.clustering.clone())).unwrap_or_default();
        if definition.clustering != clustering {
            Arc::make_mut(&mut definition).clustering = clustering;
        }
        let row_id_mark = entries.iter().filter_map(Entry::row_id_mark).chain(base.map(|base| base.row_id_mark));
        let row_id_mark = row_id_mark.max().unwrap_or(-1);
        let steps = entries.iter().map(|entry| (entry.removes.iter(), &entry.adds[..]));
        let files = replay_files(base.map_or(&[], |base| &base.files), steps);
        let (location, inventory) = (location.clone(), OnceLock::new());
        Ok(Self { location, version, protocol, definition, files, row_id_mark, inventory })
    }

    /// Lays staged changes over a table. Without a `base`, the first change must make the table.
    pub fn overlay(location: &Location, base: Option<&Arc<Self>>, changes: &[Arc<Change>]) -> Option<Arc<Self>> {
        if changes.is_empty() {
            return base.cloned();
        }
        let (protocol, definition) = match changes.iter().rev().find_map(|change| change.redefinition.clone()) {
            Some(redefinition) => redefinition,
            None => base.map(|base| (Arc::clone(&base.protocol), Arc::clone(&base.definition)))?,
        };
        let steps = changes.iter().map(|change| (change.removes.iter().map(|file| &file.action), &change.adds[..]));
        let files = replay_files(base.map_or(&[], |base| &base.files), steps);
        let (version, row_id_mark) = base.map_or((-1, -1), |base| (base.version, base.row_id_mark));
        let (location, inventory) = (location.clone(), OnceLock::new());
        Some(Arc::new(Self { location, version, protocol, definition, files, row_id_mark, inventory }))
    }

    /// Other columns and files in the same folder, only to be read.
    pub(crate) fn showing(&self, definition: Definition, files: Vec<Arc<DataFile>>) -> Self {
        let (location, protocol) = (self.location.clone(), Arc::clone(&self.protocol));
        Self { location, protocol, definition: Arc::new(definition), files, inventory: OnceLock::new(), ..*self }
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    pub fn version(&self) -> Version {
        self.version
    }

    pub fn protocol(&self) -> &Protocol {
        &self.protocol
    }

    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    /// The values of the partition columns, as the log spells them, for each partition that has a file.
    pub fn partitions(&self) -> std::collections::BTreeSet<Vec<Option<String>>> {
        let definition = self.definition();
        let columns = definition
            .partition_columns
            .iter()
            .filter_map(|name| definition.columns.iter().find(|column| column.name == *name));
        let keys: Vec<_> =
            columns.map(|column| column.text("delta.columnMapping.physicalName").unwrap_or(&column.name)).collect();
        let value = |file: &DataFile, key: &str| file.action.partition_values.as_ref()?.get(key)?.clone();
        self.files().iter().map(|file| keys.iter().map(|key| value(file, key)).collect()).collect()
    }

    pub fn files(&self) -> &[Arc<DataFile>] {
        &self.files
    }

    /// The files of this snapshot that `other` lacks, or has with another deletion vector.
    pub fn files_not_in(&self, other: Option<&Self>) -> Vec<Arc<DataFile>> {
        let theirs: HashSet<_> = other.iter().flat_map(|other| &other.files).map(|file| file.action.id()).collect();
        self.files.iter().filter(|file| !theirs.contains(&file.action.id())).cloned().collect()
    }

    pub fn check_readable(&self) -> Result<()> {
        self.protocol.check_readable(&self.definition)
    }

    /// Refuses, by name, a table feature whose duties a writer would have to perform and we do not.
    pub fn check_writable(&self) -> Result<()> {
        self.protocol.check_writable(&self.definition)
    }
}

/// A path has at most one live version, with whatever deletion vector, so the last action on a path decides.
/// Files stay in the order in which they were added.
fn replay_files<'a>(
    base: &'a [Arc<DataFile>],
    steps: impl Iterator<Item = (impl Iterator<Item = &'a FileAction>, &'a [Arc<DataFile>])>,
) -> Vec<Arc<DataFile>> {
    let mut added = Vec::new();
    let mut last_action = HashMap::new();
    for (removes, adds) in steps {
        last_action.extend(removes.map(|file| (file.decoded_path(), None)));
        for file in adds {
            last_action.insert(file.action.decoded_path(), Some(added.len()));
            added.push(file);
        }
    }
    let untouched = base.iter().filter(|file| !last_action.contains_key(&file.action.decoded_path()));
    let live =
        added.iter().enumerate().filter(|(index, file)| last_action[&file.action.decoded_path()] == Some(*index));
    untouched.chain(live.map(|(_, file)| *file)).cloned().collect()
}
