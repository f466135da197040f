//! Which files of a table's folder no version within the retention time needs.

use std::collections::HashSet;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectMeta;

use crate::action::FileAction;
use crate::table::{LOG_FOLDER, PARALLEL_READS};
use crate::write::CHANGES_FOLDER;
use crate::{Location, Snapshot, Table, Version, kernel};

#[derive(Debug)]
pub struct Sweep {
    pub files: Vec<Location>,
    /// The newest storage time among them, in microseconds since 1970.
    pub newest: i64,
    /// No version from this one on needs any of them.
    pub whole_from: Version,
    /// The version that it was worked out for.
    version: Version,
}

/// As in Spark, what begins with `_` or `.` is not data, except for change files and partitions of such a column.
fn is_hidden(relative: &str) -> bool {
    let (folders, name) = relative.rsplit_once('/').unwrap_or(("", relative));
    let hides = |name: &str| name.starts_with(['_', '.']);
    let is_abandoned_draft = name.starts_with('.') && name.ends_with(".tmp");
    (hides(name) && !is_abandoned_draft)
        || folders.split('/').any(|folder| hides(folder) && folder != CHANGES_FOLDER && !folder.contains('='))
}

impl Table {
    /// `listed` has the folder's files from before `pinned` was read, so it has none that a later commit wrote.
    pub async fn sweep(&self, listed: Vec<ObjectMeta>, pinned: &Snapshot, retention: Duration) -> Result<Sweep> {
        pinned.check_writable()?;
        let root = self.location();
        let retention = i64::try_from(retention.as_micros()).unwrap_or(i64::MAX);
        let cutoff = chrono::Utc::now().timestamp_micros().saturating_sub(retention);
        let is_old = |file: &ObjectMeta| file.last_modified.timestamp_micros() <= cutoff;

        let live = pinned.files().iter().flat_map(|file| file.action.locations(root));
        let mut needed = live.collect::<Result<HashSet<_>>>()?;
        self.check_present(&needed, &listed).await?;
        let log = self.list_log().await?.entries;
        let last_old =
            log.range(..=pinned.version()).filter(|(_, file)| is_old(file)).map(|(version, _)| *version).max();
        let is_expired = |removed: &FileAction| {
            removed.deletion_timestamp.is_some_and(|millis| millis.saturating_mul(1000) <= cutoff)
        };
        // Another engine may have cleaned up entries that are younger than the retention time.
        if last_old.is_none() && !log.contains_key(&0) {
            let removed = kernel::tombstones(root, pinned.version()).await?;
            needed.extend(
                removed.iter().filter(|file| !is_expired(file)).flat_map(|file| file.locations(root)).flatten(),
            );
        }
        let mut whole_from = last_old.unwrap_or(log.keys().next().map_or(pinned.version(), |first| first - 1));
        let recent = log.range(..=pinned.version()).filter(|(_, file)| !is_old(file)).map(|(version, _)| *version);
        let recent: Vec<_> =
            recent.map(|version| async move { Ok::<_, Error>((version, self.entry(version).await?)) }).collect();
        let mut recent = stream::iter(recent).buffered(PARALLEL_READS);
        while let Some((version, entry)) = recent.try_next().await? {
            let entry = entry.unwrap_or_default();
            for removed in &entry.removes {
                if is_expired(removed) {
                    whole_from = whole_from.max(version);
                } else {
                    needed.extend(removed.locations(root).flatten());
                }
            }
            needed.extend(entry.change_files.iter().flat_map(|file| file.locations(root)).flatten());
        }

        // A path outside the folder may be another spelling of one inside.
        let elsewhere: HashSet<_> = needed.iter().filter(|file| !file.is_within(root)).map(Location::name).collect();
        let relative = |file: &ObjectMeta| root.at(file.location.clone()).relative_to(root).unwrap_or_default();
        let log_inside = format!("/{LOG_FOLDER}/");
        let inner_tables: HashSet<_> =
            listed.iter().filter_map(|file| Some(format!("{}/", relative(file).split_once(&log_inside)?.0))).collect();
        let mut sweep = Sweep { files: Vec::new(), newest: i64::MIN, whole_from, version: pinned.version() };
        for file in listed.iter().filter(|file| is_old(file)) {
            let (path, location) = (relative(file), root.at(file.location.clone()));
            let is_foreign =
                path.is_empty() || is_hidden(&path) || inner_tables.iter().any(|table| path.starts_with(table));
            if !is_foreign && !needed.contains(&location) && !elsewhere.contains(location.name()) {
                sweep.newest = sweep.newest.max(file.last_modified.timestamp_micros());
                sweep.files.push(location);
            }
        }
        Ok(sweep)
    }

    /// If the log names a file that is not there, the one that it means may be among those that seem unused.
    async fn check_present(&self, live: &HashSet<Location>, listed: &[ObjectMeta]) -> Result<()> {
        let listed: HashSet<_> = listed.iter().map(|file| &file.location).collect();
        for file in live.iter().filter(|file| file.is_within(self.location()) && !listed.contains(file.path())) {
            if !file.exists().await? {
                return Err(Error::new(SqlState::UNDEFINED_FILE, format!("data file \"{file}\" does not exist"))
                    .with_detail("A table that lacks one of its files is not vacuumed."));
            }
        }
        Ok(())
    }

    /// Whether a newer commit has come to need one of the files after all.
    pub async fn overtakes(&self, sweep: &Sweep) -> Result<bool> {
        let Some(latest) = self.latest().await? else { return Ok(true) };
        let doomed: HashSet<_> = sweep.files.iter().collect();
        for entry in self.entries(sweep.version, latest.version()).await? {
            if entry.needed_files(self.location())?.iter().any(|file| doomed.contains(file)) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
