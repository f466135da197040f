use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::{Error, Result};
use serde_json::{Map, Value};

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
        let entries = self.list_log().await?.entries.into_iter().filter(|(version, _)| *version <= current.version());
        let read = |(version, file): (Version, object_store::ObjectMeta)| async move {
            let info = self.entry(version).await?.map(|entry| entry.info).unwrap_or_default();
            // As the protocol says: the commit's own stamp where the table keeps one, else the file's.
            let in_commit =
                info.get("inCommitTimestamp").and_then(Value::as_i64).map(|millis| millis.saturating_mul(1000));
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

    /// When a version's entry was written, in microseconds since 1970.
    pub async fn committed_at(&self, version: Version) -> Result<Option<i64>> {
        Ok(self.entry_location(version)?.head().await?.map(|file| file.last_modified.timestamp_micros()))
    }

    /// The version that was current at a time, in microseconds since 1970.
    pub async fn version_at(&self, current: &Snapshot, timestamp: i64) -> Result<Version> {
        let history = self.history(current).await?;
        let found = history.iter().rev().find(|item| item.timestamp <= timestamp);
        let in_words = |micros| chrono::DateTime::from_timestamp_micros(micros).unwrap_or_default().to_string();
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
