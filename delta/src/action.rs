//! The actions of a Delta log entry.
//!
//! These mirror deltalake's, with one difference that matters: a path stays exactly as its writer spelt it.
//! deltalake decodes and encodes it again, and a `remove` that is spelt differently from its `add` removes nothing.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use deltalake::kernel::DeletionVectorDescriptor;
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::{DataFile, Location};

/// The key in `commitInfo` that holds the id of the intent that wrote the entry.
pub(crate) const COMMIT_ID: &str = "lakewireCommit";
/// The key in `commitInfo` that holds the identity values that the entry used.
pub(crate) const IDENTITY_RANGES: &str = "lakewireIdentity";

pub(crate) const IN_COMMIT_TIMESTAMP: &str = "inCommitTimestamp";
pub(crate) const ROW_TRACKING_DOMAIN: &str = "delta.rowTracking";

pub(crate) type PartitionValues = BTreeMap<String, Option<String>>;
/// For each identity column, inclusive ranges of values.
pub(crate) type IdentityRanges = BTreeMap<String, Vec<(i64, i64)>>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Metadata {
    pub id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    pub format: Value,
    pub schema_string: String,
    pub partition_columns: Vec<String>,
    pub created_time: Option<i64>,
    #[serde(default)]
    pub configuration: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Protocol {
    pub min_reader_version: i32,
    pub min_writer_version: i32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reader_features: Option<BTreeSet<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub writer_features: Option<BTreeSet<String>>,
}

/// An `add`, `remove` or `cdc` action.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct FileAction {
    pub path: String,
    pub partition_values: Option<PartitionValues>,
    pub size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modification_time: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deletion_timestamp: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extended_file_metadata: Option<bool>,
    #[serde(default)]
    pub data_change: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stats: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tags: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deletion_vector: Option<DeletionVectorDescriptor>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base_row_id: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_row_commit_version: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clustering_provider: Option<String>,
}

/// A file with its deletion vector. Two that are equal hold the same rows.
pub(crate) type FileId<'a> = (std::borrow::Cow<'a, str>, Option<(&'a str, Option<i32>)>);

/// A `domainMetadata` action.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Domain {
    pub domain: String,
    pub configuration: String,
    #[serde(default)]
    pub removed: bool,
}

impl Domain {
    pub(crate) fn new(domain: &str, configuration: &Value) -> Self {
        Self { domain: domain.to_owned(), configuration: configuration.to_string(), removed: false }
    }

    /// Null if the domain was removed.
    pub(crate) fn setting(&self, key: &str) -> Value {
        let configuration = serde_json::from_str::<Value>(&self.configuration).ok().filter(|_| !self.removed);
        configuration.and_then(|mut all| all.get_mut(key).map(Value::take)).unwrap_or_default()
    }
}

impl FileAction {
    pub(crate) fn removal(&self, data_change: bool) -> Self {
        Self {
            modification_time: None,
            deletion_timestamp: Some(chrono::Utc::now().timestamp_millis()),
            extended_file_metadata: Some(true),
            data_change,
            stats: None,
            clustering_provider: None,
            ..self.clone()
        }
    }

    pub(crate) fn stats_with(&self, key: &str, value: Value) -> Option<Arc<str>> {
        // Raw, since a decimal bound would lose digits as a double.
        let mut stats: BTreeMap<String, Box<RawValue>> =
            self.stats.as_ref().and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        stats.insert(key.to_owned(), serde_json::value::to_raw_value(&value).ok()?);
        serde_json::to_string(&stats).ok().map(Into::into)
    }

    pub(crate) fn id(&self) -> FileId<'_> {
        (self.decoded_path(), self.deletion_vector.as_ref().map(|vector| (&*vector.path_or_inline_dv, vector.offset)))
    }

    /// The file, and that of its deletion vector.
    pub(crate) fn locations(&self, table: &Location) -> impl Iterator<Item = Result<Location>> + use<> {
        let vector = self.deletion_vector.as_ref().and_then(|vector| crate::vector::file_of(table, vector).transpose());
        [table.follow(&self.path)].into_iter().chain(vector)
    }

    /// The path in a form that does not depend on which characters its writer escaped.
    pub(crate) fn decoded_path(&self) -> std::borrow::Cow<'_, str> {
        percent_encoding::percent_decode_str(&self.path).decode_utf8_lossy()
    }
}

/// One line of an entry. Actions that no reader of rows needs are left out.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Line {
    #[serde(skip_serializing_if = "Option::is_none")]
    commit_info: Option<Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    protocol: Option<Protocol>,
    #[serde(skip_serializing_if = "Option::is_none")]
    meta_data: Option<Metadata>,
    #[serde(skip_serializing_if = "Option::is_none")]
    txn: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    remove: Option<FileAction>,
    #[serde(skip_serializing_if = "Option::is_none")]
    add: Option<FileAction>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cdc: Option<FileAction>,
    #[serde(skip_serializing_if = "Option::is_none")]
    domain_metadata: Option<Domain>,
}

/// One commit of one table.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub(crate) info: Map<String, Value>,
    pub(crate) protocol: Option<Protocol>,
    pub(crate) metadata: Option<Metadata>,
    pub(crate) applications: Vec<Value>,
    pub(crate) removes: Vec<FileAction>,
    pub(crate) adds: Vec<Arc<DataFile>>,
    pub(crate) change_files: Vec<FileAction>,
    pub(crate) domains: Vec<Domain>,
}

impl Entry {
    pub(crate) fn parse(bytes: &[u8]) -> serde_json::Result<Self> {
        let mut entry = Self::default();
        for line in serde_json::Deserializer::from_slice(bytes).into_iter() {
            let Line { commit_info, protocol, meta_data, txn, remove, add, cdc, domain_metadata } = line?;
            entry.info.extend(commit_info.into_iter().flatten());
            entry.protocol = protocol.or(entry.protocol);
            entry.metadata = meta_data.or(entry.metadata);
            entry.applications.extend(txn);
            entry.removes.extend(remove);
            entry.adds.extend(add.map(DataFile::new));
            entry.change_files.extend(cdc);
            entry.domains.extend(domain_metadata);
        }
        Ok(entry)
    }

    pub(crate) fn encode(&self) -> Result<Bytes> {
        let none = Line::default;
        let lines = [Line { commit_info: Some(self.info.clone()), ..none() }]
            .into_iter()
            .chain(self.protocol.iter().map(|protocol| Line { protocol: Some(protocol.clone()), ..none() }))
            .chain(self.metadata.iter().map(|metadata| Line { meta_data: Some(metadata.clone()), ..none() }))
            .chain(self.applications.iter().map(|txn| Line { txn: Some(txn.clone()), ..none() }))
            .chain(self.domains.iter().map(|domain| Line { domain_metadata: Some(domain.clone()), ..none() }))
            .chain(self.removes.iter().map(|file| Line { remove: Some(file.clone()), ..none() }))
            .chain(self.adds.iter().map(|file| Line { add: Some(file.action.clone()), ..none() }))
            .chain(self.change_files.iter().map(|file| Line { cdc: Some(file.clone()), ..none() }));
        let mut bytes = Vec::new();
        for line in lines {
            serde_json::to_writer(&mut bytes, &line).map_err(Error::internal)?;
            bytes.push(b'\n');
        }
        Ok(bytes.into())
    }

    /// The intent that wrote this entry, unless another engine did.
    pub fn commit_id(&self) -> Option<&str> {
        self.info.get(COMMIT_ID)?.as_str()
    }

    pub(crate) fn redefines(&self) -> bool {
        self.metadata.is_some() || self.protocol.is_some()
    }

    /// Whether the table has the same definition and rows afterwards, as it has after a compaction.
    pub fn only_rearranges(&self) -> bool {
        !self.redefines()
            && self.file_actions().all(|file| !file.data_change)
            && self.domains.iter().all(|domain| domain.domain == ROW_TRACKING_DOMAIN)
    }

    /// In milliseconds since 1970.
    pub(crate) fn in_commit_timestamp(&self) -> Option<i64> {
        self.info.get(IN_COMMIT_TIMESTAMP)?.as_i64()
    }

    /// The highest row id that has been given out, if this entry says.
    pub(crate) fn row_id_mark(&self) -> Option<i64> {
        let domain = self.domains.iter().rfind(|domain| domain.domain == ROW_TRACKING_DOMAIN)?;
        domain.setting("rowIdHighWaterMark").as_i64()
    }

    pub(crate) fn set_row_id_mark(&mut self, mark: i64) {
        self.domains.retain(|domain| domain.domain != ROW_TRACKING_DOMAIN);
        self.domains.push(Domain::new(ROW_TRACKING_DOMAIN, &serde_json::json!({ "rowIdHighWaterMark": mark })));
    }

    /// The files that must exist for it to be read.
    pub(crate) fn needed_files(&self, table: &Location) -> Result<Vec<Location>> {
        let actions = self.adds.iter().map(|file| &file.action).chain(&self.change_files);
        actions.flat_map(|action| action.locations(table)).collect()
    }

    pub(crate) fn is_blind_append(&self) -> bool {
        self.info.get("isBlindAppend") == Some(&Value::Bool(true))
    }

    pub(crate) fn identity_ranges(&self) -> Option<IdentityRanges> {
        serde_json::from_value(self.info.get(IDENTITY_RANGES)?.clone()).ok()
    }

    pub(crate) fn file_actions(&self) -> impl Iterator<Item = &FileAction> {
        self.removes.iter().chain(self.adds.iter().map(|file| &file.action))
    }

    /// Whether one of two entries cannot simply follow the other. This test is part of the stored format: everyone
    /// who finishes an intent must come to the same result.
    pub(crate) fn blocks(&self, other: &Self) -> bool {
        let same_application = |ours: &Value| other.applications.iter().any(|theirs| theirs["appId"] == ours["appId"]);
        self.redefines()
            || other.redefines()
            || share_a_file(self.file_actions(), other.file_actions())
            || self.applications.iter().any(same_application)
    }
}

fn share_a_file<'a>(
    these: impl Iterator<Item = &'a FileAction>,
    mut those: impl Iterator<Item = &'a FileAction>,
) -> bool {
    let paths: HashSet<_> = these.map(FileAction::decoded_path).collect();
    !paths.is_empty() && those.any(|file| paths.contains(&file.decoded_path()))
}
