//! A table's log, and the snapshots of it that are kept in memory.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use chrono::{DateTime, Utc};
use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectMeta;
use parking_lot::Mutex;

use crate::property::CHECKPOINT_INTERVAL;
use crate::{Definition, Entry, Location, Snapshot, Version, kernel};

pub(crate) const LOG_FOLDER: &str = "_delta_log";
/// Readers step back over commits that have no outcome yet, so a few older snapshots stay at hand.
const SNAPSHOTS_KEPT: usize = 4;
/// Beyond this it is quicker to start again from a checkpoint.
const MOST_ENTRIES_IN_TURN: usize = 200;
pub(crate) const PARALLEL_READS: usize = 16;
const DEFAULT_CHECKPOINT_INTERVAL: Version = 100;

#[derive(Debug)]
pub struct Table {
    location: Location,
    /// Newest last.
    recent: Mutex<VecDeque<Cached>>,
    loading: tokio::sync::Mutex<()>,
    /// The newest version that is known to have a checkpoint, or that this process has tried to give one.
    checkpointed: AtomicI64,
}

#[derive(Clone, Debug)]
struct Cached {
    snapshot: Arc<Snapshot>,
    /// Of the snapshot's last entry. It differs in a table that was deleted and made again.
    stamp: Option<Stamp>,
}

type Stamp = (Option<String>, DateTime<Utc>, u64);

fn stamp(meta: ObjectMeta) -> Stamp {
    (meta.e_tag, meta.last_modified, meta.size)
}

#[derive(Default)]
pub(crate) struct Listing {
    pub entries: BTreeMap<Version, ObjectMeta>,
    pub checkpoints: Vec<Version>,
}

impl Listing {
    fn newest(&self) -> Option<Version> {
        self.entries.keys().chain(&self.checkpoints).max().copied()
    }

    fn newest_checkpoint(&self) -> Version {
        self.checkpoints.iter().max().copied().unwrap_or(0)
    }

    /// The first version that can still be rebuilt.
    pub(crate) fn oldest(&self) -> Option<Version> {
        self.entries.contains_key(&0).then_some(0).or_else(|| self.checkpoints.iter().min().copied())
    }
}

impl Table {
    pub fn new(location: Location) -> Self {
        Self {
            location,
            recent: Mutex::default(),
            loading: tokio::sync::Mutex::default(),
            checkpointed: AtomicI64::new(0),
        }
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Whether a folder has a Delta log, readable or not.
    pub async fn exists_at(folder: &Location) -> Result<bool> {
        Ok(folder.join(LOG_FOLDER)?.join(&entry_name(0))?.exists().await? || Self::has_log(folder).await?)
    }

    /// The same in one request, which takes long only if the answer is yes.
    pub async fn has_log(folder: &Location) -> Result<bool> {
        Ok(folder.join(LOG_FOLDER)?.children().await?.files.iter().any(|file| version_of(file).is_some()))
    }

    pub(crate) fn entry_location(&self, version: Version) -> Result<Location> {
        self.location.join(&format!("{LOG_FOLDER}/{}", entry_name(version)))
    }

    pub(crate) fn parse_entry(&self, version: Version, bytes: &[u8]) -> Result<Entry> {
        let damaged = || kernel::damaged(&self.location, format!("The log entry of version {version} is not valid"));
        Entry::parse(bytes).ok().filter(|_| !bytes.is_empty()).ok_or_else(damaged)
    }

    pub async fn entry(&self, version: Version) -> Result<Option<Entry>> {
        Ok(self.stamped_entry(version).await?.map(|(entry, _)| entry))
    }

    async fn stamped_entry(&self, version: Version) -> Result<Option<(Entry, Stamp)>> {
        let Some((meta, bytes)) = self.entry_location(version)?.read().await? else { return Ok(None) };
        Ok(Some((self.parse_entry(version, &bytes)?, stamp(meta))))
    }

    /// The entries after version `after`, up to and with `last`.
    pub async fn entries(&self, after: Version, last: Version) -> Result<Vec<Entry>> {
        let read = |version| async move {
            let missing = || kernel::damaged(&self.location, format!("The log entry of version {version} is missing"));
            self.entry(version).await?.ok_or_else(missing)
        };
        stream::iter(after + 1..=last).map(read).buffered(PARALLEL_READS).try_collect().await
    }

    pub(crate) async fn list_log(&self) -> Result<Listing> {
        let mut listing = Listing::default();
        for file in self.location.join(LOG_FOLDER)?.children().await?.files {
            match version_of(&file) {
                Some((version, "json")) => drop(listing.entries.insert(version, file)),
                Some((version, kind)) if kind.starts_with("checkpoint.") => listing.checkpoints.push(version),
                _ => {}
            }
        }
        Ok(listing)
    }

    async fn stamp_of(&self, version: Version) -> Result<Option<Stamp>> {
        Ok(self.entry_location(version)?.head().await?.map(stamp))
    }

    async fn is_intact(&self, cached: &Cached) -> Result<bool> {
        Ok(cached.stamp.is_some() && self.stamp_of(cached.snapshot.version()).await? == cached.stamp)
    }

    fn newest_cached(&self) -> Option<Cached> {
        self.recent.lock().back().cloned()
    }

    /// The newest version, if that is the one in memory. It takes one round of two requests.
    pub async fn unchanged(&self) -> Result<Option<Arc<Snapshot>>> {
        let Some(cached) = self.newest_cached() else { return Ok(None) };
        let next = self.entry_location(cached.snapshot.version() + 1)?;
        Ok((futures::try_join!(self.is_intact(&cached), next.exists())? == (true, false)).then_some(cached.snapshot))
    }

    /// The newest version in the log, whoever wrote it.
    pub async fn latest(&self) -> Result<Option<Arc<Snapshot>>> {
        if let Some(snapshot) = self.unchanged().await? {
            return Ok(Some(snapshot));
        }
        let _loading = self.loading.lock().await;
        if let Some(cached) = self.newest_cached()
            && let Some(current) = self.catch_up(cached).await?
        {
            return Ok(Some(current));
        }
        self.recent.lock().clear();
        let listing = self.list_log().await?;
        self.checkpointed.store(listing.newest_checkpoint(), Ordering::Relaxed);
        let Some(version) = listing.newest() else { return Ok(None) };
        let stamp = self.stamp_of(version).await?;
        let snapshot = self.load(&listing, version).await?;
        Ok(Some(self.remember(snapshot, stamp)))
    }

    /// Gives nothing if the cached snapshot is not part of the table that is there now, or far behind it.
    async fn catch_up(&self, cached: Cached) -> Result<Option<Arc<Snapshot>>> {
        let (mut entries, mut stamp, mut version) = (Vec::new(), None, cached.snapshot.version());
        while let Some((entry, its_stamp)) = self.stamped_entry(version + 1).await? {
            entries.push(entry);
            (stamp, version) = (Some(its_stamp), version + 1);
            if entries.len() > MOST_ENTRIES_IN_TURN {
                return Ok(None);
            }
        }
        if !self.is_intact(&cached).await? {
            return Ok(None);
        }
        if entries.is_empty() {
            return Ok(Some(cached.snapshot));
        }
        Ok(Some(self.remember(Snapshot::replay(&self.location, Some(&cached.snapshot), &entries, version)?, stamp)))
    }

    fn remember(&self, snapshot: Snapshot, stamp: Option<Stamp>) -> Arc<Snapshot> {
        let snapshot = Arc::new(snapshot);
        let mut recent = self.recent.lock();
        if recent.len() == SNAPSHOTS_KEPT {
            recent.pop_front();
        }
        recent.push_back(Cached { snapshot: Arc::clone(&snapshot), stamp });
        snapshot
    }

    async fn load(&self, listing: &Listing, version: Version) -> Result<Snapshot> {
        let entries = if listing.checkpoints.iter().any(|checkpoint| *checkpoint <= version) {
            vec![kernel::replay(&self.location, version).await?]
        } else {
            self.entries(-1, version).await?
        };
        Snapshot::replay(&self.location, None, &entries, version)
    }

    /// The table as it was at an earlier version than `later`.
    pub async fn rewind(&self, later: &Snapshot, version: Version) -> Result<Arc<Snapshot>> {
        let usable = |snapshot: &Arc<Snapshot>| {
            snapshot.version() <= version && snapshot.definition().id == later.definition().id
        };
        let nearest = self.recent.lock().iter().rev().map(|cached| Arc::clone(&cached.snapshot)).find(usable);
        if let Some(nearest) = nearest {
            if nearest.version() == version {
                return Ok(nearest);
            }
            let entries = self.entries(nearest.version(), version).await?;
            return Snapshot::replay(&self.location, Some(&nearest), &entries, version).map(Arc::new);
        }
        let listing = self.list_log().await?;
        let oldest = listing.oldest().unwrap_or(0);
        if !(oldest..=later.version()).contains(&version) {
            return Err(no_such_version(version, oldest, later.version()));
        }
        self.load(&listing, version).await.map(Arc::new)
    }

    /// The table at a version that a user asked for.
    pub async fn at_version(&self, current: &Snapshot, version: Version) -> Result<Arc<Snapshot>> {
        if version > current.version() {
            return Err(no_such_version(version, self.list_log().await?.oldest().unwrap_or(0), current.version()));
        }
        self.rewind(current, version).await
    }

    /// Says yes once for each interval, also if its first version was another engine's or a crash came after it.
    pub fn wants_checkpoint(&self, definition: &Definition, version: Version) -> bool {
        let interval = checkpoint_interval(definition);
        let claim = |known: Version| (version / interval > known / interval).then_some(version);
        self.checkpointed.fetch_update(Ordering::Relaxed, Ordering::Relaxed, claim).is_ok()
    }

    /// Unless it `is_needed`, does nothing if another process has written one for this interval.
    pub async fn write_checkpoint(&self, definition: &Definition, version: Version, is_needed: bool) -> Result<()> {
        let interval = if is_needed { 1 } else { checkpoint_interval(definition) };
        if self.list_log().await?.checkpoints.iter().any(|written| written / interval == version / interval) {
            return Ok(());
        }
        kernel::write_checkpoint(&self.location, version).await
    }

    /// Deletes the table with this id: data first, then the log from its oldest entry, so that what is left after a
    /// crash never reads as an older version. A folder that holds another table by now is left alone.
    pub async fn purge(&self, id: &str, spares_data: bool) -> Result<()> {
        let files = self.location.descendants().await?;
        match self.latest().await {
            Ok(Some(snapshot)) if snapshot.definition().id != id => return Ok(()),
            Err(error) if error.code() != SqlState::DATA_CORRUPTED => return Err(error),
            _ => {}
        }
        let log_folder = self.location.join(LOG_FOLDER)?;
        let files = files.into_iter().map(|file| self.location.at(file.location));
        let (log, data): (Vec<_>, Vec<_>) = files.partition(|file| file.is_within(&log_folder));
        Location::delete_all(data.into_iter().filter(|_| !spares_data)).await?;
        let (numbered, other): (Vec<_>, Vec<_>) = log.into_iter().partition(|file| file.name().starts_with('0'));
        for file in other.into_iter().chain(numbered) {
            file.delete().await?;
        }
        self.recent.lock().clear();
        Ok(())
    }
}

fn checkpoint_interval(definition: &Definition) -> Version {
    let interval = definition.property(CHECKPOINT_INTERVAL).and_then(|text| text.parse().ok());
    interval.filter(|interval| *interval > 0).unwrap_or(DEFAULT_CHECKPOINT_INTERVAL)
}

fn entry_name(version: Version) -> String {
    format!("{version:020}.json")
}

fn version_of(file: &ObjectMeta) -> Option<(Version, &str)> {
    let (digits, kind) = file.location.filename()?.split_once('.')?;
    Some((digits.parse().ok().filter(|_| digits.len() == 20)?, kind))
}

fn no_such_version(version: Version, oldest: Version, newest: Version) -> Error {
    let error = Error::invalid_parameter(format!("version {version} of the table does not exist"));
    if newest < oldest { error } else { error.with_detail(format!("The available versions are {oldest} to {newest}.")) }
}
