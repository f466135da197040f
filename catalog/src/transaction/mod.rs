//! A transaction: a snapshot of the lake, and a list of staged changes.
//!
//! Data files are in storage at once, and everything else stays in this list until the commit. A savepoint is a
//! position in it. Dropping the list is the rollback: each change then removes the files that it wrote.

mod access;
mod define;
mod discover;
mod function;
mod pipeline;
mod report;
mod shortcut;
mod survey;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use lakewire_delta::{Location, Snapshot, Staging};
use lakewire_error::{Error, Result};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::change::Change;
use crate::commit::{Request, Write, conflict};
use crate::record::CATALOG_HOLD;
use crate::state::State;
use crate::{KeyCheck, Lake, Relation};
pub use survey::Survey;
use survey::{Confirmed, Folders};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Isolation {
    #[default]
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

/// The default is the start of a transaction.
#[derive(Clone, Copy, Debug, Default)]
pub struct Savepoint(usize);

enum Staged {
    Catalog(Change),
    Table {
        location: Location,
        pin: Option<Arc<Snapshot>>,
        pinned_at: u64,
        change: Arc<lakewire_delta::Change>,
    },
    /// A catalog object that must be unchanged at the commit.
    Reliance(Arc<Relation>),
    /// A table that is dropped or registered, which must still be the one with this id.
    Claim {
        location: Location,
        table_id: Option<String>,
    },
    /// A table that must still be at this version.
    Lock(Arc<Snapshot>),
}

pub struct Transaction {
    lake: Arc<Lake>,
    pub isolation: Isolation,
    /// What is staged now will never be committed, so the lake need not be writable.
    pub is_rehearsal: bool,
    /// Taken when it is first needed, so that a statement that reads no table needs no storage.
    base: OnceCell<Arc<State>>,
    /// For the present statement, where the base is older.
    newest: OnceCell<Arc<State>>,
    /// The base with the staged changes.
    view: Mutex<Option<Arc<State>>>,
    /// The committed tables as of the base.
    pins: Mutex<HashMap<Location, Option<Arc<Snapshot>>>>,
    /// For each of them, the compactions that are undone for the staged changes to fit.
    undone: Mutex<HashMap<Location, Vec<Arc<lakewire_delta::Change>>>>,
    /// What was looked up by name. Only `SERIALIZABLE` keeps it.
    relations_read: Mutex<BTreeMap<String, Arc<Relation>>>,
    /// For the present statement.
    confirmed: Confirmed,
    seen: Mutex<Folders>,
    warnings: Mutex<Vec<Error>>,
    staged: Vec<Staged>,
}

impl Transaction {
    pub fn begin(lake: &Arc<Lake>, isolation: Isolation) -> Self {
        Self {
            lake: Arc::clone(lake),
            isolation,
            base: OnceCell::new(),
            newest: OnceCell::new(),
            is_rehearsal: false,
            view: Mutex::default(),
            pins: Mutex::default(),
            undone: Mutex::default(),
            relations_read: Mutex::default(),
            confirmed: Confirmed::default(),
            seen: Mutex::default(),
            warnings: Mutex::default(),
            staged: Vec::new(),
        }
    }

    pub fn lake(&self) -> &Arc<Lake> {
        &self.lake
    }

    /// At `READ COMMITTED` each statement sees the newest commits.
    pub fn begin_statement(&mut self) {
        (self.confirmed, self.seen, self.newest) = Default::default();
        if self.isolation == Isolation::ReadCommitted {
            self.base.take();
            self.view.get_mut().take();
            self.pins.get_mut().clear();
            self.undone.get_mut().clear();
        }
    }

    pub async fn take_snapshot(&self) -> Result<()> {
        self.base().await.map(drop)
    }

    async fn base(&self) -> Result<&Arc<State>> {
        self.base.get_or_try_init(|| self.lake.log.refresh()).await
    }

    fn catalog_changes(&self) -> impl Iterator<Item = &Change> {
        self.staged.iter().filter_map(|staged| match staged {
            Staged::Catalog(change) => Some(change),
            _ => None,
        })
    }

    async fn view(&self) -> Result<Arc<State>> {
        let base = self.base().await?;
        let mut view = self.view.lock();
        if let Some(view) = &*view {
            return Ok(Arc::clone(view));
        }
        // Roles and privileges are not read from an older snapshot, so their changes need not fit it.
        let is_current = self.isolation == Isolation::ReadCommitted;
        let changed = base
            .with_changes(self.catalog_changes().filter(|change| is_current || !matches!(change, Change::Access(_))));
        let changed = changed.ok_or_else(|| conflict("Another transaction changed the same catalog objects."))?;
        Ok(Arc::clone(view.insert(Arc::new(changed))))
    }

    fn stage_catalog(&mut self, change: Change) {
        if let Some(view) = self.view.get_mut() {
            Arc::make_mut(view).apply(&change);
        }
        self.staged.push(Staged::Catalog(change));
    }

    /// The table as it is committed, without this transaction's changes.
    pub async fn committed(&self, location: &Location) -> Result<Option<Arc<Snapshot>>> {
        if let Some(pinned) = self.pins.lock().get(location) {
            return Ok(pinned.clone());
        }
        let base = self.base().await?;
        let pinned = self.lake.pin(base, location, self.confirmed.latest.get(location).cloned()).await?;
        if let Some(write) = self.write_of(location) {
            let undone = self.lake.rebase(&write, pinned.as_deref()).await?;
            self.undone.lock().insert(location.clone(), undone);
        }
        self.warnings.lock().extend(self.lake.warning_for(base, &self.lake.storage.key(location)));
        Ok(self.pins.lock().entry(location.clone()).or_insert(pinned).clone())
    }

    /// The table as this transaction sees it.
    pub async fn snapshot(&self, location: &Location) -> Result<Option<Arc<Snapshot>>> {
        let snapshot = self.staged_snapshot(location).await?;
        let view = self.view().await?;
        let retired = &view.folder(&self.lake.storage.key(location)).retired;
        Ok(snapshot.filter(|snapshot| !retired.contains(&snapshot.definition().id)))
    }

    /// Like [`Self::snapshot`], also for a table that this transaction has dropped.
    pub async fn staged_snapshot(&self, location: &Location) -> Result<Option<Arc<Snapshot>>> {
        let committed = self.committed(location).await?;
        let mut changes = self.undone.lock().get(location).cloned().unwrap_or_default();
        changes.extend(self.write_of(location).into_iter().flat_map(|write| write.changes));
        Ok(Snapshot::overlay(location, committed.as_ref(), &changes))
    }

    fn write_of(&self, table: &Location) -> Option<Write> {
        let mut write: Option<Write> = None;
        for staged in &self.staged {
            if let Staged::Table { location, pin, pinned_at, change } = staged
                && location == table
            {
                let first = || Write {
                    location: location.clone(),
                    pin: pin.clone(),
                    pinned_at: *pinned_at,
                    changes: Vec::new(),
                };
                write.get_or_insert_with(first).changes.push(Arc::clone(change));
            }
        }
        write
    }

    /// Stages a change that was made against [`Self::snapshot`]. `relation` is the name by which the table was reached.
    pub async fn write(
        &mut self,
        location: &Location,
        relation: Option<&Relation>,
        change: impl Into<Arc<lakewire_delta::Change>>,
    ) -> Result<()> {
        let change = change.into();
        if change.is_empty() {
            return Ok(());
        }
        self.check_writable(location).await?;
        let (pin, base) = (self.committed(location).await?, self.base().await?);
        let (folder, pinned_at) = (base.folder(&self.lake.storage.key(location)), base.number);
        if let (Some(version), Some(pin)) = (change.revived_version(), &pin)
            && folder.has_vacuumed(&pin.definition().id, version)
        {
            return Err(crate::upkeep::vacuumed(version));
        }
        if let Some(relation) = relation {
            self.rely_on(&relation.id).await?;
        }
        self.lake.upkeep.note(&change);
        self.staged.push(Staged::Table { location: location.clone(), pin, pinned_at, change });
        Ok(())
    }

    async fn check_writable(&self, table: &Location) -> Result<()> {
        if self.is_rehearsal { Ok(()) } else { self.places().await?.check_writable(table).await }
    }

    /// Where a statement writes the files of a table.
    pub async fn staging(&self, table: &Location) -> Result<Arc<Staging>> {
        self.check_writable(table).await.map(|()| self.lake.staging(table))
    }

    /// Gives the files that no version of the last `retention` needs, and deletes them unless `is_dry_run`.
    /// That is not part of this transaction, whose own files it leaves.
    pub async fn vacuum(
        &self,
        table: &Location,
        retention: std::time::Duration,
        is_dry_run: bool,
    ) -> Result<Vec<Location>> {
        if self.committed(table).await?.is_none() {
            return Ok(Vec::new());
        }
        if !is_dry_run {
            self.check_writable(table).await?;
        }
        let changes = self.write_of(table).into_iter().flat_map(|write| write.changes);
        self.lake.vacuum(table, retention, is_dry_run, changes.flat_map(|change| change.staged_files()).collect()).await
    }

    /// The commit fails if another transaction has changed the table since this one read it.
    pub async fn lock(&mut self, location: &Location) -> Result<()> {
        let pin = self.committed(location).await?;
        self.staged.extend(pin.map(Staged::Lock));
        Ok(())
    }

    /// The commit fails if another transaction has altered or dropped the relation with this id.
    pub async fn rely_on(&mut self, id: &str) -> Result<()> {
        let committed = self.base().await?.by_id(id).cloned();
        self.staged.extend(committed.map(Staged::Reliance));
        Ok(())
    }

    pub fn take_warnings(&mut self) -> Vec<Error> {
        std::mem::take(self.warnings.get_mut())
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint(self.staged.len())
    }

    pub fn rollback_to(&mut self, savepoint: Savepoint) {
        self.staged.truncate(savepoint.0);
        self.view.get_mut().take();
    }

    /// `keys` is needed if any row is new.
    pub async fn commit(mut self, keys: Option<Arc<dyn KeyCheck>>) -> Result<()> {
        if self.staged.is_empty() {
            return Ok(());
        }
        let request = Box::pin(self.request(keys)).await?;
        // The request is the last holder of the staged files, and decides which of them stay.
        self.staged.clear();
        if request.holds.is_empty() { Ok(()) } else { Box::pin(self.lake.commit(request)).await }
    }

    async fn request(&self, keys: Option<Arc<dyn KeyCheck>>) -> Result<Request> {
        let (view, storage) = (self.view().await?, &self.lake.storage);
        // Only by this transaction. A write to a table that another has dropped must reach the commit, and fail there.
        let is_dropped = |folder: &str| {
            let retires =
                |change: &Change| matches!(change, Change::Retire { folder: retired, .. } if retired == folder);
            view.folder(folder).purging.is_some() && self.catalog_changes().any(retires)
        };
        let mut request = Request { keys, ..Request::default() };
        let mut written = BTreeSet::new();
        for staged in &self.staged {
            match staged {
                Staged::Catalog(change) => request.changes.push(change.clone()),
                Staged::Table { location, .. } => drop(written.insert(location)),
                Staged::Reliance(relation) => request.relies_on.push(Arc::clone(relation)),
                Staged::Lock(pin) => {
                    request.holds.insert(storage.key(pin.location()));
                    request.unchanged.push((pin.location().clone(), pin.definition().id.clone(), Some(pin.version())));
                }
                Staged::Claim { location, table_id } => {
                    request.holds.insert(storage.key(location));
                    request.unchanged.extend(table_id.clone().map(|id| (location.clone(), id, None)));
                }
            }
        }
        let mut never_made = BTreeSet::new();
        for write in written.into_iter().filter_map(|location| self.write_of(location)) {
            let folder = storage.key(&write.location);
            if !is_dropped(&folder) {
                request.holds.insert(folder);
                request.writes.push(write);
            } else if write.pin.is_none() {
                never_made.insert(folder);
            }
        }
        // There is nothing to delete for a table that was replaced in place, or made and dropped again.
        let mut retired = BTreeSet::new();
        request.changes.reverse();
        request.changes.retain(|change| match change {
            Change::Retire { folder, .. } => {
                is_dropped(folder) && !never_made.contains(folder) && retired.insert(folder.clone())
            }
            _ => true,
        });
        request.changes.reverse();

        if self.isolation == Isolation::Serializable {
            for (location, pinned) in self.pins.lock().iter() {
                request.holds.insert(storage.key(location));
                request.unchanged.extend(
                    pinned.iter().map(|pin| (location.clone(), pin.definition().id.clone(), Some(pin.version()))),
                );
            }
            request.relies_on.extend(self.relations_read.lock().values().cloned());
        }
        if !request.changes.is_empty() || request.relies_on.iter().any(|relation| relation.view().is_some()) {
            request.holds.insert(CATALOG_HOLD.to_owned());
        }
        Ok(request)
    }
}
