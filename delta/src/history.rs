use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::{Error, Result};
use serde_json::{Map, Value};

use crate::action::IN_COMMIT_TIMESTAMP;
use crate::table::PARALLEL_READS;
use crate::{Snapshot, Table, Version};

/// One commit, as `DESCRIBE HISTORY` shows it.
#[derive(Clone, Debug)]
pub struct HistoryItem {
    pub version: Version,
    /// In microseconds since 1970. It rises with the version.
    pub timestamp: i64,
    /// The entry's `commitInfo`.
    pub info: Map<String, Value>,
}

impl Table {
    /// The commits up to `current` that the log still has, oldest first.
    pub async fn history(&self, current: &Snapshot) -> Result<Vec<HistoryItem>> {
        self.commits(current, true).await
    }

    /// Like [`Self::history`], but the items may lack their `info`.
    pub(crate) async fn commit_times(&self, current: &Snapshot) -> Result<Vec<HistoryItem>> {
        self.commits(current, current.protocol().has(IN_COMMIT_TIMESTAMP)).await
    }

    async fn commits(&self, current: &Snapshot, opens_entries: bool) -> Result<Vec<HistoryItem>> {
        let entries = self.list_log().await?.entries.into_iter().filter(|(version, _)| *version <= current.version());
        let read = |(version, file): (Version, object_store::ObjectMeta)| async move {
            let entry = if opens_entries { self.entry(version).await? } else { None };
            let info = entry.map(|entry| entry.info).unwrap_or_default();
            // As the protocol says: the commit's own stamp where the table keeps one, else the file's.
            let in_commit =
                info.get(IN_COMMIT_TIMESTAMP).and_then(Value::as_i64).map(|millis| millis.saturating_mul(1000));
            Ok::<_, Error>(HistoryItem {
                version,
                timestamp: in_commit.unwrap_or(file.last_modified.timestamp_micros()),
                info,
            })
        };
        let mut items: Vec<_> =
            stream::iter(entries.collect::<Vec<_>>()).map(read).buffered(PARALLEL_READS).try_collect().await?;
        let mut floor = i64::MIN;
        for item in &mut items {
            item.timestamp = item.timestamp.max(floor);
            floor = item.timestamp.saturating_add(1);
        }
        Ok(items)
    }

    /// When a snapshot's last entry was written, in microseconds since 1970.
    pub async fn committed_at(&self, snapshot: &Snapshot) -> Result<Option<i64>> {
        if snapshot.has_in_commit_timestamps()
            && let Some(millis) = self.entry(snapshot.version()).await?.and_then(|entry| entry.in_commit_timestamp())
        {
            return Ok(Some(millis.saturating_mul(1000)));
        }
        Ok(self.entry_location(snapshot.version())?.head().await?.map(|file| file.last_modified.timestamp_micros()))
    }

    /// The first version at or after a time, in microseconds since 1970.
    pub async fn version_from(&self, current: &Snapshot, timestamp: i64) -> Result<Version> {
        let found = self.commit_times(current).await?.into_iter().find(|item| item.timestamp >= timestamp);
        let too_late = || Error::invalid_parameter(format!("the table has no version since {}", in_words(timestamp)));
        found.map(|item| item.version).ok_or_else(too_late)
    }

    /// The version that was current at a time, in microseconds since 1970.
    pub async fn version_at(&self, current: &Snapshot, timestamp: i64) -> Result<Version> {
        let history = self.commit_times(current).await?;
        let found = history.iter().rev().find(|item| item.timestamp <= timestamp);
        if timestamp > chrono::Utc::now().timestamp_micros().max(history.last().map_or(0, |item| item.timestamp)) {
            return Err(Error::invalid_parameter(format!("timestamp {} is in the future", in_words(timestamp))));
        }
        found.map(|item| item.version).ok_or_else(|| {
            let error =
                Error::invalid_parameter(format!("the table has no version at timestamp {}", in_words(timestamp)));
            match history.first() {
                Some(first) => {
                    error.with_detail(format!("Its earliest version is from {}.", in_words(first.timestamp)))
                }
                None => error,
            }
        })
    }
}

fn in_words(micros: i64) -> String {
    chrono::DateTime::from_timestamp_micros(micros).unwrap_or_default().to_string()
}
