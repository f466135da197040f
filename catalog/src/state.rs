//! The catalog at one number of its log.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::access::{Access, AccessChange, Securable};
use crate::change::{Change, Reach, Shortcut};
use crate::record::{Intent, Outcome, Record};
use crate::{Function, Name, Progress, Refresh, Relation, Report, Schema};

const REFRESHES_KEPT: usize = 1000;

/// Cheap to clone: a commit that changes no objects shares them with the state before it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct State {
    pub number: u64,
    /// By folded name.
    schemas: Arc<BTreeMap<String, Schema>>,
    /// By folded name of the schema, then of the relation.
    names: Arc<BTreeMap<String, BTreeMap<String, String>>>,
    relations: Arc<BTreeMap<String, Arc<Relation>>>,
    folders: Arc<BTreeMap<String, Folder>>,
    /// By path.
    #[serde(default)]
    pub shortcuts: Arc<BTreeMap<String, Shortcut>>,
    /// By id.
    #[serde(default)]
    pub functions: Arc<BTreeMap<String, Arc<Function>>>,
    /// By id.
    #[serde(default)]
    pub reports: Arc<BTreeMap<String, Arc<Report>>>,
    #[serde(default)]
    pub comment: Option<String>,
    /// By folder.
    #[serde(default)]
    pub progress: Arc<BTreeMap<String, Arc<Progress>>>,
    #[serde(default)]
    pub refreshes: Arc<VecDeque<Arc<Refresh>>>,
    #[serde(default)]
    pub access: Arc<Access>,
    pub sequences: Arc<BTreeMap<String, i64>>,
    pub open: BTreeMap<String, Arc<Intent>>,
}

/// A checkpoint has one for every table, so it leaves out what is usual.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Folder {
    pub owned: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub tainted: bool,
    /// The id of the table whose files are being deleted.
    #[serde(skip_serializing_if = "is_default")]
    pub purging: Option<String>,
    /// Tables that must not be shown if a late write brings a piece of them back.
    #[serde(skip_serializing_if = "is_default")]
    pub retired: BTreeSet<String>,
    /// The number of the entry that last retired a table here.
    #[serde(skip_serializing_if = "is_default")]
    pub retired_at: u64,
    /// The purge deletes the log alone, since the folder was not the catalog's and may hold files of a user's.
    #[serde(skip_serializing_if = "is_default")]
    pub spares_data: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vacuumed: Option<Reach>,
    /// The number of the entry that last vacuumed here.
    #[serde(skip_serializing_if = "is_default")]
    pub vacuumed_at: u64,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Folder {
    pub(crate) fn is_taken(&self) -> bool {
        self.owned || self.purging.is_some()
    }

    /// Whether a vacuum may have deleted files of this version.
    pub(crate) fn has_vacuumed(&self, table_id: &str, version: lakewire_delta::Version) -> bool {
        self.vacuumed.as_ref().is_some_and(|reach| reach.table_id == table_id && version < reach.whole_from)
    }
}

static UNKNOWN_FOLDER: Folder = Folder {
    owned: false,
    tainted: false,
    purging: None,
    retired: BTreeSet::new(),
    retired_at: 0,
    spares_data: false,
    vacuumed: None,
    vacuumed_at: 0,
};

fn is_within(path: &str, folder: &str) -> bool {
    path.strip_prefix(folder).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

impl State {
    pub(crate) fn schema(&self, name: &Name) -> Option<&Schema> {
        self.schemas.get(&name.folded())
    }

    pub(crate) fn schemas(&self) -> impl Iterator<Item = &Schema> {
        self.schemas.values()
    }

    pub(crate) fn relation(&self, schema: &Name, name: &Name) -> Option<&Arc<Relation>> {
        self.by_id(self.names.get(&schema.folded())?.get(&name.folded())?)
    }

    pub(crate) fn by_id(&self, id: &str) -> Option<&Arc<Relation>> {
        self.relations.get(id)
    }

    pub(crate) fn relations(&self) -> impl Iterator<Item = &Arc<Relation>> {
        self.relations.values()
    }

    pub(crate) fn dependents(&self, id: &str) -> Vec<Arc<Relation>> {
        self.relations().filter(|view| view.dependencies().any(|used| used == id)).cloned().collect()
    }

    pub(crate) fn callers(&self, function: &str) -> impl Iterator<Item = &Arc<Relation>> {
        self.relations()
            .filter(move |relation| relation.view().is_some_and(|view| view.functions.iter().any(|id| id == function)))
    }

    pub(crate) fn report(&self, schema: &Name, name: &Name) -> Option<&Arc<Report>> {
        self.reports.values().find(|report| report.schema == *schema && report.name == *name)
    }

    /// A view that reads a table through the shortcut at this path.
    pub(crate) fn reader_through(&self, path: &str) -> Option<&Arc<Relation>> {
        let passes = |id: &str| Relation::discovered_folder(id).is_some_and(|folder| is_within(folder, path));
        self.relations().find(|view| view.dependencies().any(passes))
    }

    pub(crate) fn folder(&self, key: &str) -> &Folder {
        self.folders.get(key).unwrap_or(&UNKNOWN_FOLDER)
    }

    pub(crate) fn folders(&self) -> impl Iterator<Item = (&String, &Folder)> {
        self.folders.iter()
    }

    pub(crate) fn holder<'a>(&self, mut holds: impl Iterator<Item = &'a String>) -> Option<&Arc<Intent>> {
        holds.find_map(|hold| self.open.values().find(|intent| intent.holds.contains(hold)))
    }

    fn folder_mut(&mut self, key: &str) -> &mut Folder {
        Arc::make_mut(&mut self.folders).entry(key.to_owned()).or_default()
    }

    /// Takes in the next entry.
    pub(crate) fn advance(&mut self, records: &[Record]) {
        self.number += 1;
        records.iter().for_each(|record| self.record(record));
    }

    pub(crate) fn record(&mut self, record: &Record) {
        match record {
            Record::Intent(intent) => drop(self.open.insert(intent.id.clone(), Arc::clone(intent))),
            Record::Outcome { intent, outcome } => self.conclude(intent, *outcome),
            Record::Takeover { intent } => {
                let parts = self.open.get(intent).map(|intent| intent.parts.clone()).unwrap_or_default();
                parts.iter().for_each(|part| self.folder_mut(&part.folder).tainted = true);
            }
            Record::Taint { folder } => self.folder_mut(folder).tainted = true,
            Record::Purged { folder, table_id } => {
                if self.progress.get(folder).is_some_and(|progress| progress.table_id == *table_id) {
                    Arc::make_mut(&mut self.progress).remove(folder);
                }
                let folder = self.folder_mut(folder);
                folder.purging.take_if(|id| id == table_id);
                // Nothing can come back to an untainted folder, so the list need not grow with every DROP.
                if !folder.tainted {
                    folder.retired.remove(table_id);
                }
            }
            Record::Reserve { sequence, last } => {
                Arc::make_mut(&mut self.sequences).insert(sequence.clone(), *last);
            }
        }
    }

    fn conclude(&mut self, id: &str, outcome: Outcome) {
        let Some(intent) = self.open.remove(id) else { return };
        match outcome {
            Outcome::Committed => intent.changes.iter().for_each(|change| self.apply(change)),
            Outcome::Aborted => {
                for part in intent.parts.iter().filter(|part| part.base < 0) {
                    self.apply(&Change::Retire { folder: part.folder.clone(), table_id: part.table_id.clone() });
                    let owns = |change: &Change| matches!(change, Change::Put(new) if new.owned_folder() == Some(&part.folder));
                    self.folder_mut(&part.folder).spares_data = !intent.changes.iter().any(owns);
                }
            }
            Outcome::Released => {}
        }
    }

    /// Applies changes that were made against an older state, unless one of them no longer fits.
    pub(crate) fn with_changes<'a>(&self, changes: impl IntoIterator<Item = &'a Change>) -> Option<Self> {
        let mut state = self.clone();
        for change in changes {
            state.admits(change).then(|| state.apply(change))?;
        }
        Some(state)
    }

    fn admits(&self, change: &Change) -> bool {
        match change {
            Change::CreateSchema(schema) => self.schema(&schema.name).is_none(),
            Change::AdoptSchema(_) => true,
            Change::AlterSchema(schema) => self.schema(&schema.name).is_some(),
            Change::DropSchema(name) => {
                self.names.get(&name.folded()).is_none_or(BTreeMap::is_empty)
                    && self.functions.values().all(|function| function.schema != *name)
                    && self.reports.values().all(|report| report.schema != *name)
            }
            Change::PutFunction(new) => {
                self.schema(&new.schema).is_some()
                    && self.functions.values().all(|there| there.id == new.id || !there.has_signature_of(new))
            }
            Change::RemoveFunction(id) => self.callers(id).next().is_none(),
            Change::PutReport(new) => {
                self.schema(&new.schema).is_some()
                    && self.report(&new.schema, &new.name).is_none_or(|there| there.id == new.id)
                    && self.reports.get(&new.id).map_or(0, |old| old.serial) + 1 == new.serial
            }
            Change::Access(change) => {
                let is_dropped = |id: &str| self.by_id(id).is_none() && Relation::discovered_folder(id).is_none();
                let is_orphan = matches!(change, AccessChange::Protect(new) if matches!(&new.object, Securable::Relation(id) if is_dropped(id)));
                !is_orphan && self.access.admits(change)
            }
            Change::Comment(_) | Change::Refreshed(_) | Change::RemoveReport(_) => true,
            Change::Advance { folder, progress } => {
                self.progress.get(folder).map_or(0, |known| known.serial) + 1 == progress.serial
            }
            Change::Put(relation) => {
                let exists = |id: &str| {
                    self.by_id(id).is_some()
                        || Relation::discovered_folder(id).is_some_and(|folder| !self.folder(folder).is_taken())
                };
                self.schema(&relation.schema).is_some()
                    && self.relation(&relation.schema, &relation.name).is_none_or(|there| there.id == relation.id)
                    && relation.dependencies().all(exists)
                    && relation.view().iter().flat_map(|view| &view.functions).all(|id| self.functions.contains_key(id))
            }
            Change::Remove { id } => self.dependents(id).is_empty(),
            Change::Retire { folder, .. } => self.folder(folder).purging.is_none(),
            Change::PutShortcut(new) => {
                let overlap = |one: &str, other: &str| is_within(one, other) || is_within(other, one);
                let taken = self.folders().filter(|(_, folder)| folder.is_taken()).map(|(path, _)| path);
                !taken.chain(self.shortcuts.keys()).any(|path| overlap(path, &new.path))
            }
            Change::RemoveShortcut(path) => self.shortcuts.contains_key(path) && self.reader_through(path).is_none(),
            Change::Vacuum { .. } => true,
        }
    }

    pub(crate) fn apply(&mut self, change: &Change) {
        for change in self.access.changes_by(change) {
            Arc::make_mut(&mut self.access).apply(&change);
        }
        match change {
            Change::Access(_) => {}
            Change::CreateSchema(schema) | Change::AlterSchema(schema) => {
                drop(Arc::make_mut(&mut self.schemas).insert(schema.name.folded(), schema.clone()))
            }
            Change::AdoptSchema(name) => {
                Arc::make_mut(&mut self.schemas).entry(name.folded()).or_insert_with(|| Schema::named(name.clone()));
            }
            Change::DropSchema(name) => {
                Arc::make_mut(&mut self.schemas).remove(&name.folded());
                Arc::make_mut(&mut self.names).remove(&name.folded());
            }
            Change::Put(relation) => {
                self.remove(&relation.id);
                let names = Arc::make_mut(&mut self.names).entry(relation.schema.folded()).or_default();
                names.insert(relation.name.folded(), relation.id.clone());
                Arc::make_mut(&mut self.relations).insert(relation.id.clone(), Arc::clone(relation));
                if let Some(folder) = relation.owned_folder() {
                    let folder = self.folder_mut(folder);
                    folder.owned = true;
                    // A table that is dropped and made again in one transaction is replaced in place.
                    if let Some(id) = folder.purging.take() {
                        folder.retired.remove(&id);
                    }
                }
            }
            Change::PutFunction(new) => {
                drop(Arc::make_mut(&mut self.functions).insert(new.id.clone(), Arc::clone(new)))
            }
            Change::RemoveFunction(id) => drop(Arc::make_mut(&mut self.functions).remove(id)),
            Change::PutReport(new) => drop(Arc::make_mut(&mut self.reports).insert(new.id.clone(), Arc::clone(new))),
            Change::RemoveReport(id) => drop(Arc::make_mut(&mut self.reports).remove(id)),
            Change::Comment(text) => self.comment.clone_from(text),
            Change::Advance { folder, progress } => {
                drop(Arc::make_mut(&mut self.progress).insert(folder.clone(), Arc::clone(progress)))
            }
            Change::Refreshed(refresh) => {
                let refreshes = Arc::make_mut(&mut self.refreshes);
                refreshes.push_back(Arc::clone(refresh));
                refreshes.drain(..refreshes.len().saturating_sub(REFRESHES_KEPT));
            }
            Change::Remove { id } => self.remove(id),
            Change::Retire { folder, table_id } => {
                let number = self.number;
                let folder = self.folder_mut(folder);
                folder.purging = Some(table_id.clone());
                folder.retired.insert(table_id.clone());
                (folder.retired_at, folder.spares_data) = (number, false);
            }
            Change::PutShortcut(new) => drop(Arc::make_mut(&mut self.shortcuts).insert(new.path.clone(), new.clone())),
            Change::RemoveShortcut(path) => drop(Arc::make_mut(&mut self.shortcuts).remove(path)),
            Change::Vacuum { folder, reach } => {
                let (number, mut reach) = (self.number, reach.clone());
                let folder = self.folder_mut(folder);
                if let Some(before) = folder.vacuumed.take().filter(|before| before.table_id == reach.table_id) {
                    (reach.newest, reach.whole_from) =
                        (reach.newest.max(before.newest), reach.whole_from.max(before.whole_from));
                }
                (folder.vacuumed, folder.vacuumed_at) = (Some(reach), number);
            }
        }
    }

    fn remove(&mut self, id: &str) {
        let Some(relation) = Arc::make_mut(&mut self.relations).remove(id) else { return };
        if let Some(names) = Arc::make_mut(&mut self.names).get_mut(&relation.schema.folded()) {
            names.remove(&relation.name.folded());
        }
        if let Some(folder) = relation.owned_folder() {
            self.folder_mut(folder).owned = false;
        }
    }
}
