//! What keeps tables healthy: checkpoints and compaction after a commit, and `VACUUM`.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use datafusion::execution::TaskContext;
use lakewire_delta::{Compaction, Location, Snapshot, Version};
use lakewire_error::{Error, Result, SqlState};
use parking_lot::Mutex;
use tokio::runtime::Handle;

use crate::change::{Change, Reach};
use crate::commit::{Request, conflict};
use crate::{Isolation, Lake, Relation, Transaction};

/// The fewer files are merged into one, the less is lost if a writer changes one of them meanwhile.
const FILES_AT_EACH_ATTEMPT: [usize; 3] = [1000, 16, 4];
/// A table that is too busy to be compacted is left alone for this long.
const PAUSE_AFTER_A_FAILURE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Upkeep {
    workers: OnceLock<(Handle, Arc<TaskContext>)>,
    /// The tables that are being compacted, or with the time at which that failed.
    busy: Mutex<HashMap<Location, Option<Instant>>>,
    /// The changes of open transactions that remove files. Those files are left where they are.
    claims: Mutex<Vec<Weak<lakewire_delta::Change>>>,
}

impl Upkeep {
    pub(crate) fn note(&self, change: &Arc<lakewire_delta::Change>) {
        if !change.removed_files().is_empty() {
            let mut claims = self.claims.lock();
            claims.retain(|claim| claim.strong_count() > 0);
            claims.push(Arc::downgrade(change));
        }
    }

    fn claimed_paths(&self) -> HashSet<String> {
        let changes: Vec<_> = self.claims.lock().iter().filter_map(Weak::upgrade).collect();
        changes.iter().flat_map(|change| change.removed_files()).map(|file| file.path().to_owned()).collect()
    }
}

impl Lake {
    /// From now on small files are compacted after a commit, on this runtime.
    pub fn compact_on(&self, runtime: Handle, context: Arc<TaskContext>) {
        self.upkeep.workers.get_or_init(|| (runtime, context));
    }

    /// Starts what is due now that `version` has been committed on top of `before`. Some readers parse the
    /// partition values of removed files too, so those of another type are hidden behind a checkpoint.
    pub(crate) fn tend(self: &Arc<Self>, before: &Arc<Snapshot>, version: Version, retypes_partitions: bool) {
        if self.table(before.location()).wants_checkpoint(before.definition(), version) || retypes_partitions {
            let (lake, before) = (Arc::clone(self), Arc::clone(before));
            self.tasks.spawn(async move {
                if let Err(error) = lake.write_checkpoint(&before, version, retypes_partitions).await {
                    tracing::warn!("could not write a checkpoint of {}: {error}", before.location());
                }
            });
        }
        if Compaction::may_be_due(before, || self.has_made(before.location())) {
            self.start_compaction(before.location());
        }
    }

    async fn write_checkpoint(&self, table: &Snapshot, version: Version, is_needed: bool) -> Result<()> {
        // A table that was dropped meanwhile must not get a new file.
        let state = self.log.refresh().await?;
        match self.pin(&state, table.location(), None).await? {
            Some(now) if now.definition().id == table.definition().id => {
                self.table(table.location()).write_checkpoint(table.definition(), version, is_needed).await
            }
            _ => Ok(()),
        }
    }

    /// A table that was found and then renamed is managed, but still another engine's.
    fn has_made(&self, location: &Location) -> bool {
        let (state, key) = (self.log.current(), self.storage.key(location));
        state
            .relations()
            .any(|table| table.owned_folder() == Some(&key) && Relation::discovered_folder(&table.id).is_none())
    }

    fn start_compaction(self: &Arc<Self>, location: &Location) {
        let Some((runtime, context)) = self.upkeep.workers.get().cloned() else { return };
        let mut busy = self.upkeep.busy.lock();
        busy.retain(|_, failed| failed.is_none_or(|failed| failed.elapsed() < PAUSE_AFTER_A_FAILURE));
        if busy.contains_key(location) {
            return;
        }
        busy.insert(location.clone(), None);
        let (lake, location) = (Arc::clone(self), location.clone());
        self.tasks.spawn(async move {
            let mut result = Ok(());
            for most_files in FILES_AT_EACH_ATTEMPT {
                result = lake.compact(&location, most_files, &runtime, &context).await;
                if !result.as_ref().is_err_and(|error| error.code() == SqlState::SERIALIZATION_FAILURE) {
                    break;
                }
            }
            let mut busy = lake.upkeep.busy.lock();
            busy.remove(&location);
            if let Err(error) = result {
                tracing::info!("could not compact {location}: {error}");
                busy.insert(location, Some(Instant::now()));
            }
        });
    }

    async fn compact(
        self: &Arc<Self>,
        location: &Location,
        most_files: usize,
        runtime: &Handle,
        context: &Arc<TaskContext>,
    ) -> Result<()> {
        let mut transaction = Transaction::begin(self, Isolation::RepeatableRead);
        let Some(table) = transaction.snapshot(location).await? else { return Ok(()) };
        let mut changes = Vec::new();
        for compaction in Compaction::due(&table, most_files, &self.upkeep.claimed_paths())? {
            let run = compaction.run(transaction.staging(location).await?, Arc::clone(context));
            changes.push(runtime.spawn(run).await.map_err(Error::internal)??);
        }
        let Some(now) = self.table(location).latest().await?.filter(|_| !changes.is_empty()) else { return Ok(()) };
        let claimed = self.upkeep.claimed_paths();
        changes.retain(|change| {
            change.fits(&now) && change.removed_files().iter().all(|file| !claimed.contains(file.path()))
        });
        if changes.is_empty() {
            return Err(conflict("Other transactions changed the files meanwhile."));
        }
        for change in changes {
            transaction.write(location, None, change).await?;
        }
        transaction.commit(None).await
    }

    /// Gives the files that no version of the last `retention` needs, and deletes them unless `is_dry_run`.
    /// It commits by itself. `spared` are files that an open transaction has written.
    pub(crate) async fn vacuum(
        self: &Arc<Self>,
        location: &Location,
        retention: Duration,
        is_dry_run: bool,
        spared: HashSet<Location>,
    ) -> Result<Vec<Location>> {
        let mut listed = location.descendants().await?;
        listed.retain(|file| !spared.contains(&location.at(file.location.clone())));
        let pinned = self.pin(&*self.log.refresh().await?, location, None).await?;
        let pinned = pinned.ok_or_else(|| conflict("The table was dropped, or is not committed yet."))?;
        let sweep = Arc::new(self.table(location).sweep(listed, &pinned, retention).await?);
        if !is_dry_run && !sweep.files.is_empty() {
            let (folder, table_id) = (self.storage.key(location), pinned.definition().id.clone());
            let reach = Reach { table_id: table_id.clone(), newest: sweep.newest, whole_from: sweep.whole_from };
            self.commit(Request {
                holds: [folder.clone()].into(),
                changes: vec![Change::Vacuum { folder, reach }],
                unchanged: vec![(location.clone(), table_id, None)],
                sweep: Some((location.clone(), Arc::clone(&sweep))),
                ..Request::default()
            })
            .await?;
            Location::delete_all(sweep.files.clone()).await?;
        }
        Ok(sweep.files.clone())
    }
}

pub(crate) fn vacuumed(version: Version) -> Error {
    Error::new(SqlState::UNDEFINED_FILE, format!("cannot restore version {version} of the table"))
        .with_detail("VACUUM has deleted files that it may need.")
}
