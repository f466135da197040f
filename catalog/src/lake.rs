use std::collections::HashMap;
use std::sync::{Arc, Weak};

use lakewire_delta::{Location, Snapshot, Staging, Storage, Table};
use lakewire_error::Result;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::Name;
use crate::commit::{Queue, Recovery};
use crate::log::Log;
use crate::sequence::Counters;
use crate::upkeep::Upkeep;

/// How names map to folders under `Tables/`.
#[derive(Clone, Debug)]
pub struct Layout {
    pub default_schema: Name,
    /// New tables of the default schema go directly under `Tables/`.
    pub flat: bool,
}

/// One process's handle on a lake. It holds caches only: the lake itself is the only state.
pub struct Lake {
    pub(crate) storage: Arc<Storage>,
    pub(crate) layout: Layout,
    pub(crate) log: Arc<Log>,
    pub(crate) queue: Queue,
    pub(crate) recovery: Recovery,
    pub(crate) counters: Counters,
    pub(crate) upkeep: Upkeep,
    /// Work that must outlive the connection that started it.
    pub(crate) tasks: TaskTracker,
    pub(crate) closing: CancellationToken,
    tables: Mutex<HashMap<Location, Arc<Tracked>>>,
}

pub(crate) struct Tracked {
    pub table: Arc<Table>,
    /// The catalog has been read again since this snapshot was, so every intent in it is known.
    pub settled: Mutex<Weak<Snapshot>>,
}

impl Lake {
    /// A writable lake also finishes, now and from then on, the commits that other processes left open.
    pub async fn open(storage: Storage, layout: Layout, read_only: bool) -> Result<Arc<Self>> {
        let tasks = TaskTracker::new();
        let lake = Arc::new(Self {
            log: Log::open(storage.catalog().clone(), tasks.clone()).await?,
            storage: Arc::new(storage),
            layout,
            queue: Queue::default(),
            recovery: Recovery::default(),
            counters: Counters::default(),
            upkeep: Upkeep::default(),
            tasks,
            closing: CancellationToken::new(),
            tables: Mutex::default(),
        });
        if !read_only {
            lake.start_recovery().await;
        }
        Ok(lake)
    }

    /// Waits for the commits and the clean-up that are under way.
    pub async fn close(&self) {
        self.closing.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    pub fn storage(&self) -> &Arc<Storage> {
        &self.storage
    }

    pub fn default_schema(&self) -> &Name {
        &self.layout.default_schema
    }

    pub(crate) fn staging(&self, table: &Location) -> Arc<Staging> {
        Staging::new(table, &self.tasks)
    }

    pub fn table(&self, location: &Location) -> Arc<Table> {
        Arc::clone(&self.tracked(location).table)
    }

    pub(crate) fn table_at(&self, folder: &str) -> Result<Arc<Table>> {
        Ok(self.table(&self.storage.locate(folder)?))
    }

    pub(crate) fn tracked(&self, location: &Location) -> Arc<Tracked> {
        let track = || Arc::new(Tracked { table: Arc::new(Table::new(location.clone())), settled: Mutex::default() });
        Arc::clone(self.tables.lock().entry(location.clone()).or_insert_with(track))
    }

    pub(crate) fn forget(&self, location: &Location) {
        self.tables.lock().remove(location);
    }
}
