//! What one statement did to one table, held in memory until its transaction commits.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};

use crate::action::{FileAction, IdentityRanges};
use crate::property::{APPEND_ONLY, FEATURE_PREFIX, IN_COMMIT_TIMESTAMPS};
use crate::{DataFile, Definition, Entry, Location, Protocol, Snapshot, Staging, Version, Written};

/// How a change appears in the table's history.
#[derive(Clone, Debug, Default)]
pub struct Operation {
    pub name: String,
    pub parameters: BTreeMap<String, String>,
    pub metrics: BTreeMap<String, u64>,
}

impl Operation {
    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    #[must_use]
    pub fn with(mut self, parameter: &str, value: impl Into<String>) -> Self {
        self.parameters.insert(parameter.to_owned(), value.into());
        self
    }
}

#[derive(Debug, Default)]
pub struct Change {
    pub(crate) operation: Operation,
    /// The committed version that the statement saw, and the table's definition as it saw it.
    pub(crate) pin: Option<(Version, Definition)>,
    pub(crate) redefinition: Option<(Arc<Protocol>, Arc<Definition>)>,
    pub(crate) removes: Vec<Arc<DataFile>>,
    pub(crate) adds: Vec<Arc<DataFile>>,
    pub(crate) change_files: Vec<FileAction>,
    pub(crate) identity: IdentityRanges,
    /// Its rows depend on what the table did not hold, as those of a MERGE or an overwrite do.
    pub(crate) relies_on_absence: bool,
    /// It moves rows to other files, and changes none.
    pub(crate) rearranges: bool,
    /// It brings back files of this version, which a vacuum may have deleted.
    pub(crate) revives: Option<Version>,
    pub(crate) staging: Option<Arc<Staging>>,
}

impl Change {
    pub(crate) fn on(table: Option<&Snapshot>, operation: Operation) -> Self {
        Self { operation, pin: table.map(|table| (table.version(), table.definition().clone())), ..Self::default() }
    }

    /// Makes a table, or gives one a new definition under the same id.
    pub fn define(table: Option<&Snapshot>, mut definition: Definition, operation: Operation) -> Result<Self> {
        definition.map_if_needed(table.map(Snapshot::definition))?;
        definition.settle_mapping(table.map(Snapshot::definition), table.is_some());
        Self::define_mapped(table, definition, operation)
    }

    /// Makes a table anew in the place of another. Even an append-only one allows that.
    pub fn replace(table: &Snapshot, mut definition: Definition, operation: Operation) -> Result<Self> {
        definition.map_if_needed(None)?;
        definition.settle_mapping(Some(table.definition()), false);
        if definition.property(IN_COMMIT_TIMESTAMPS).is_none()
            || definition.is_on(IN_COMMIT_TIMESTAMPS) == table.definition().is_on(IN_COMMIT_TIMESTAMPS)
        {
            definition.keep_timestamps_of(table.definition());
        }
        Ok(Self {
            removes: table.files().to_vec(),
            ..Self::define_mapped(Some(table), definition, operation)?.relying_on_absence()
        })
    }

    pub(crate) fn define_mapped(
        table: Option<&Snapshot>,
        mut definition: Definition,
        operation: Operation,
    ) -> Result<Self> {
        if let Some(table) = table {
            table.check_writable()?;
            definition.id.clone_from(&table.definition().id);
        }
        definition.settle_row_tracking(table.map(Snapshot::definition));
        let protocol = Protocol::serving(&definition, table.map(Snapshot::protocol))?;
        definition.properties.retain(|key, _| !key.starts_with(FEATURE_PREFIX));
        protocol.check_writable(&definition)?;
        definition.check_feed_names()?;
        definition.check_stats_columns(table.map(Snapshot::definition))?;
        definition.settle_clustering(&protocol)?;
        Ok(Self { redefinition: Some((Arc::new(protocol), Arc::new(definition))), ..Self::on(table, operation) })
    }

    pub fn write(table: &Snapshot, written: Written, mut operation: Operation) -> Result<Self> {
        let Written { adds, removes, change_files, staging, .. } = written;
        operation.metrics.insert("numFiles".to_owned(), adds.len() as u64);
        operation.metrics.insert("numOutputBytes".to_owned(), adds.iter().map(|file| file.size()).sum());
        Self { adds, change_files, staging: Some(staging), ..Self::on(Some(table), operation) }.removing(table, removes)
    }

    pub fn truncate(table: &Snapshot) -> Result<Self> {
        table.check_writable()?;
        Self::on(Some(table), Operation::named("TRUNCATE")).emptying(table)
    }

    /// Also removes every file that the table had.
    pub fn emptying(mut self, table: &Snapshot) -> Result<Self> {
        // They would tell only of the new rows. Without any, the feed is the files that come and go.
        self.change_files.clear();
        self.relying_on_absence().removing(table, table.files().to_vec())
    }

    pub(crate) fn removing(mut self, table: &Snapshot, files: Vec<Arc<DataFile>>) -> Result<Self> {
        if !files.is_empty() && table.definition().is_on(APPEND_ONLY) {
            return Err(Error::new(
                SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot change or remove rows of an append-only table",
            )
            .with_detail("The table has the property delta.appendOnly."));
        }
        self.removes = files;
        Ok(self)
    }

    #[must_use]
    pub fn relying_on_absence(mut self) -> Self {
        self.relies_on_absence = true;
        self
    }

    /// Records identity values that the rows use, so that the commit raises the column's high-water mark.
    pub fn use_identity(&mut self, column: &str, first: i64, last: i64) {
        self.identity.entry(column.to_owned()).or_default().push((first.min(last), first.max(last)));
    }

    pub fn pinned_version(&self) -> Version {
        self.pin.as_ref().map_or(-1, |(version, _)| *version)
    }

    /// The files with new rows or rows that were copied, without those that only got a new deletion vector.
    pub fn added_files(&self) -> Vec<Arc<DataFile>> {
        let removed: HashSet<_> = self.removes.iter().map(|file| file.path()).collect();
        self.adds.iter().filter(|file| self.revives.is_some() || !removed.contains(file.path())).cloned().collect()
    }

    /// The files of `table` that this change leaves, each with the deletion vector that it then has.
    pub fn files_kept(&self, table: &Snapshot) -> Vec<Arc<DataFile>> {
        let removed: HashSet<_> = self.removes.iter().map(|file| file.path()).collect();
        let untouched = table.files().iter().filter(|file| !removed.contains(file.path()));
        untouched.chain(self.adds.iter().filter(|file| removed.contains(file.path()))).cloned().collect()
    }

    pub fn removed_files(&self) -> &[Arc<DataFile>] {
        &self.removes
    }

    /// Whether every file that it removes is still in `table`.
    pub fn fits(&self, table: &Snapshot) -> bool {
        let live = || table.files().iter().map(|file| file.action.id()).collect::<HashSet<_>>();
        self.removes.is_empty()
            || self.removes.iter().map(|file| file.action.id()).collect::<HashSet<_>>().is_subset(&live())
    }

    pub fn only_rearranges(&self) -> bool {
        self.rearranges
    }

    /// Whether it takes back an automatic compaction.
    pub fn is_undo(&self) -> bool {
        self.rearranges && self.revives.is_some()
    }

    /// The version whose files it brings back.
    pub fn revived_version(&self) -> Option<Version> {
        self.revives
    }

    /// Every file that it wrote.
    pub fn staged_files(&self) -> Vec<Location> {
        self.staging.as_ref().map(|staging| staging.files()).unwrap_or_default()
    }

    pub fn operation(&self) -> &Operation {
        &self.operation
    }

    pub fn redefines(&self) -> bool {
        self.redefinition.is_some()
    }

    pub fn retypes_partitions(&self, before: &Snapshot) -> bool {
        let types = |table: &Definition| {
            let partitions = table.columns.iter().filter(|column| table.is_partition(column));
            partitions.map(|column| column.data_type().ok()).collect::<Vec<_>>()
        };
        self.redefinition.as_ref().is_some_and(|(_, after)| types(after) != types(before.definition()))
    }

    pub fn is_empty(&self) -> bool {
        !self.redefines() && self.adds.is_empty() && self.removes.is_empty()
    }

    /// Whether an entry that the statement did not see invalidates it, apart from the files that it removes.
    pub fn conflicts_with(&self, entry: &Entry) -> bool {
        let adds_rows = || entry.adds.iter().any(|file| file.action.data_change);
        (self.redefines() && !entry.only_rearranges())
            || (entry.redefines() && !self.shares_identity_with(entry))
            // A blind append can be thought of as coming afterwards, as in Delta's WriteSerializable.
            || (self.relies_on_absence && !entry.is_blind_append() && adds_rows())
    }

    /// Whether all that `entry` redefines is high-water marks, for identity values other than ours.
    fn shares_identity_with(&self, entry: &Entry) -> bool {
        let (Some((_, pinned)), Some(metadata), None, Some(theirs)) =
            (&self.pin, &entry.metadata, &entry.protocol, entry.identity_ranges())
        else {
            return false;
        };
        let overlaps = |(column, ours): (&String, &Vec<(i64, i64)>)| {
            theirs
                .get(column)
                .into_iter()
                .flatten()
                .any(|theirs| ours.iter().any(|ours| ours.0 <= theirs.1 && theirs.0 <= ours.1))
        };
        let unchanged = |definition: Definition| {
            definition.without_high_water_marks().metadata() == pinned.clone().without_high_water_marks().metadata()
        };
        !self.identity.iter().any(overlaps) && Definition::from_metadata(metadata.clone()).is_ok_and(unchanged)
    }
}
