//! What one statement did to one table, held in memory until its transaction commits.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};

use crate::action::{FileAction, IdentityRanges, share_a_file};
use crate::{DataFile, Definition, Entry, Protocol, Snapshot, Staging, Version, Written};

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
    pub(crate) staging: Option<Arc<Staging>>,
}

impl Change {
    fn on(table: Option<&Snapshot>, operation: Operation) -> Self {
        Self { operation, pin: table.map(|table| (table.version(), table.definition().clone())), ..Self::default() }
    }

    /// Makes a table, or gives one a new definition under the same id.
    pub fn define(table: Option<&Snapshot>, mut definition: Definition, operation: Operation) -> Result<Self> {
        if let Some(table) = table {
            table.check_writable()?;
            definition.id.clone_from(&table.definition().id);
        }
        definition.map_new_columns(table.map(Snapshot::definition));
        let protocol = Protocol::serving(&definition, table.map(Snapshot::protocol))?;
        protocol.check_writable(&definition)?;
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

    /// Removes every file of a table that is made anew, which even an append-only one allows.
    #[must_use]
    pub fn replacing(self, table: &Snapshot) -> Self {
        Self { removes: table.files().to_vec(), ..self }
    }

    fn removing(mut self, table: &Snapshot, files: Vec<Arc<DataFile>>) -> Result<Self> {
        if !files.is_empty() && table.definition().is_on("delta.appendOnly") {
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

    pub fn added_files(&self) -> &[Arc<DataFile>] {
        &self.adds
    }

    /// The files of `table` that this change leaves.
    pub fn files_kept(&self, table: &Snapshot) -> Vec<Arc<DataFile>> {
        let removed: HashSet<_> = self.removes.iter().map(|file| file.path()).collect();
        table.files().iter().filter(|file| !removed.contains(file.path())).cloned().collect()
    }

    /// Whether every file that it removes is still in `table`.
    pub fn fits(&self, table: &Snapshot) -> bool {
        self.files_kept(table).len() + self.removes.len() == table.files().len()
    }

    pub fn redefines(&self) -> bool {
        self.redefinition.is_some()
    }

    pub fn is_empty(&self) -> bool {
        !self.redefines() && self.adds.is_empty() && self.removes.is_empty()
    }

    /// Whether an entry that the statement did not see invalidates it.
    pub fn conflicts_with(&self, entry: &Entry) -> bool {
        let adds_rows = || entry.adds.iter().any(|file| file.action.data_change);
        self.redefines()
            || (entry.redefines() && !self.shares_identity_with(entry))
            || share_a_file(self.removes.iter().map(|file| &file.action), entry.file_actions())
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
        let unchanged =
            |definition: Definition| definition.without_high_water_marks() == pinned.clone().without_high_water_marks();
        !self.identity.iter().any(overlaps) && Definition::from_metadata(metadata.clone()).is_ok_and(unchanged)
    }
}
