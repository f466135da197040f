//! What an entry gets only when its version is known: row ids, row versions and the in-commit timestamp.

use lakewire_error::Result;

use crate::action::{FileAction, IN_COMMIT_TIMESTAMP};
use crate::property::{IN_COMMIT_TIMESTAMPS, TIMESTAMPS_SINCE};
use crate::{DataFile, Entry, Footer, Snapshot, Table, Version};

impl Snapshot {
    pub(crate) fn has_in_commit_timestamps(&self) -> bool {
        self.protocol().has(IN_COMMIT_TIMESTAMP) && self.definition().is_on(IN_COMMIT_TIMESTAMPS)
    }

    fn assigns_row_ids(&self) -> bool {
        self.protocol().has("rowTracking") && !self.definition().is_on("delta.rowTrackingSuspended")
    }
}

impl Entry {
    /// For the version after `base`. `result` is the table that it makes.
    pub(crate) async fn stamp(&mut self, table: &Table, base: Option<&Snapshot>, result: &Snapshot) -> Result<()> {
        let version = result.version() + 1;
        if result.assigns_row_ids() {
            self.assign_row_ids(base, result).await?;
        }
        if result.has_in_commit_timestamps() {
            let before = match base {
                Some(base) => table.committed_at(base).await?,
                None => None,
            };
            let turns_on = base.is_some_and(|base| !base.has_in_commit_timestamps());
            self.set_time(before.map(|micros| micros.div_euclid(1000)), turns_on.then_some(version));
        } else if let Some(metadata) = &mut self.metadata {
            metadata.configuration.retain(|key, _| !TIMESTAMPS_SINCE.contains(&key.as_str()));
        }
        Ok(())
    }

    /// `before` is the time of the previous commit, in milliseconds.
    pub(crate) fn set_time(&mut self, before: Option<i64>, turns_on_at: Option<Version>) {
        let time = chrono::Utc::now().timestamp_millis().max(before.map_or(0, |before| before.saturating_add(1)));
        self.info.shift_insert(0, IN_COMMIT_TIMESTAMP.to_owned(), time.into());
        if let (Some(version), Some(metadata)) = (turns_on_at, &mut self.metadata) {
            let values = [version, time].map(|number| number.to_string());
            metadata.configuration.extend(TIMESTAMPS_SINCE.map(str::to_owned).into_iter().zip(values));
        }
    }

    async fn assign_row_ids(&mut self, base: Option<&Snapshot>, result: &Snapshot) -> Result<()> {
        // The commit that turns tracking on names every file that has no ids yet.
        if self.metadata.is_some() && result.definition().row_columns().is_some() {
            let added: std::collections::HashSet<_> = self.adds.iter().map(|file| file.path().to_owned()).collect();
            let old =
                result.files().iter().filter(|file| file.action.base_row_id.is_none() && !added.contains(file.path()));
            self.adds.extend(old.map(|file| DataFile::new(FileAction { data_change: false, ..file.action.clone() })));
        }
        let before = base.map_or(-1, |base| base.row_id_mark);
        let mut mark = before;
        for file in self.adds.iter_mut().filter(|file| file.action.base_row_id.is_none()) {
            let mut action = file.action.clone();
            let rows = match file.stored_rows() {
                Some(rows) => rows,
                None => {
                    let rows = Footer::read(&result.location().follow(file.path())?, file.size()).await?.rows();
                    action.stats = action.stats_with("numRecords", rows.into());
                    rows
                }
            };
            (action.base_row_id, action.default_row_commit_version) = (Some(mark + 1), Some(result.version() + 1));
            mark += rows as i64;
            *file = DataFile::new(action);
        }
        if mark > before {
            self.set_row_id_mark(mark);
        }
        Ok(())
    }

    /// Makes the stamps anew, because `other` has taken the version for which they were made.
    pub(crate) fn follow(&mut self, other: &Self, taken: Version) {
        if let Some(own) = self.in_commit_timestamp() {
            self.set_time(Some(other.in_commit_timestamp().unwrap_or_default().max(own)), None);
        }
        let is_fresh = |file: &DataFile| file.action.default_row_commit_version == Some(taken);
        let first = self.adds.iter().filter(|file| is_fresh(file)).filter_map(|file| file.action.base_row_id).min();
        let shift = first.zip(other.row_id_mark()).map_or(0, |(first, theirs)| (theirs + 1 - first).max(0));
        for file in self.adds.iter_mut().filter(|file| is_fresh(file)) {
            let base_row_id = file.action.base_row_id.map(|id| id + shift);
            *file = DataFile::new(FileAction {
                base_row_id,
                default_row_commit_version: Some(taken + 1),
                ..file.action.clone()
            });
        }
        if let Some(mark) = self.row_id_mark() {
            self.set_row_id_mark(mark + shift);
        }
    }
}
