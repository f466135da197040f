//! The calls into deltalake and its kernel that read or write checkpoints.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::json::ArrayWriter;
use datafusion::arrow::json::writer::{JsonArray, WriterBuilder};
use delta_kernel::actions::get_commit_schema;
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::scan::StatsOptions;
use delta_kernel::{Engine, SnapshotRef};
use deltalake::logstore::{StorageConfig, default_logstore};
use lakewire_error::{Error, Result, SqlState};
use object_store::prefix::PrefixStore;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::Url;

use crate::action::{Domain, FileAction};
use crate::{DataFile, Entry, Location, Protocol, Version};

fn translate(table: &Location, error: &delta_kernel::Error) -> Error {
    if matches!(error, delta_kernel::Error::MaxCatalogVersion(_)) {
        return crate::features::owned_by_a_catalog("catalogManaged");
    }
    let cause = error.to_string();
    let refused = Error::from_library(error).filter(|error| error.code().as_str().starts_with(['4', '5']));
    refused.unwrap_or_else(|| damaged(table, cause.lines().next().unwrap_or_default()))
}

pub(crate) fn damaged(table: &Location, why: impl std::fmt::Display) -> Error {
    Error::new(SqlState::DATA_CORRUPTED, format!("could not read the Delta table at \"{table}\""))
        .with_detail(format!("{why}."))
}

/// The kernel blocks while it waits for storage. It sees `folder` as the root of a store, since it decodes some
/// paths twice and would miss a folder with `%` in its name.
pub(crate) async fn with_engine<T: Send + 'static>(
    table: &Location,
    folder: &Location,
    work: impl FnOnce(&dyn Engine, Url) -> delta_kernel::DeltaResult<T> + Send + 'static,
) -> Result<T> {
    let root = Url::parse("file:///").map_err(Error::internal)?;
    let store = Arc::new(PrefixStore::new(Arc::clone(folder.store()), folder.path().clone()));
    let engine = default_logstore(store.clone(), store, &root, &StorageConfig::default()).engine(None);
    let done = tokio::task::spawn_blocking(move || work(engine.as_ref(), root)).await;
    done.map_err(|panic| damaged(table, panic))?.map_err(|error| translate(table, &error))
}

fn snapshot(engine: &dyn Engine, root: Url, version: Version) -> delta_kernel::DeltaResult<SnapshotRef> {
    delta_kernel::Snapshot::builder_for(root).at_version(version.unsigned_abs()).build(engine)
}

/// The whole table at `version`, as if one entry had made it.
pub(crate) async fn replay(table: &Location, version: Version) -> Result<Entry> {
    with_engine(table, table, move |engine, root| {
        let snapshot = snapshot(engine, root, version)?;
        let configuration = snapshot.table_configuration();
        let protocol: Protocol = convert(configuration.protocol())?;
        let (is_known, has_domains) = (protocol.check_reader_features().is_ok(), protocol.has("domainMetadata"));
        let metadata = Some(convert(configuration.metadata())?);
        let mut entry = Entry { protocol: Some(protocol), metadata, ..Entry::default() };
        // The scan says which feature it lacks, which the kernel would report as damage.
        if !is_known {
            return Ok(entry);
        }
        if has_domains {
            for (domain, found) in snapshot.get_domain_metadatas_internal(engine, None)? {
                entry.domains.push(Domain { domain, configuration: found.configuration().to_owned(), removed: false });
            }
        }
        // Databricks keeps statistics in checkpoints only as structs.
        let has_json = snapshot.table_properties().checkpoint_write_stats_as_json != Some(false);
        let stats = if has_json { StatsOptions::json_only() } else { StatsOptions::all() };
        for found in snapshot.scan_builder().with_stats(stats).build()?.scan_metadata(engine)? {
            let (rows, mut live) = found?.scan_files.into_parts();
            let mut rows = RecordBatch::from(*ArrowEngineData::try_from_engine_data(rows)?);
            if let Ok(parsed) = rows.schema().index_of("stats_parsed") {
                rows.remove_column(parsed);
            }
            live.resize(rows.num_rows(), true);
            for mut row in json_rows(&filter_record_batch(&rows, &BooleanArray::from(live))?)? {
                for key in ["partitionValues", "tags", "baseRowId", "defaultRowCommitVersion", "clusteringProvider"] {
                    row[key] = row["fileConstantValues"][key].take();
                }
                entry.adds.push(DataFile::new(serde_json::from_value(row)?));
            }
        }
        entry.adds.sort_by_key(|file| file.action.modification_time);
        Ok(entry)
    })
    .await
}

/// The `remove` actions that the table still remembers at `version`, also those that only a checkpoint has.
pub(crate) async fn tombstones(table: &Location, version: Version) -> Result<Vec<FileAction>> {
    with_engine(table, table, move |engine, root| {
        let (snapshot, wanted) = (snapshot(engine, root, version)?, get_commit_schema().project(&["remove"])?);
        let mut removed = Vec::new();
        for found in snapshot.log_segment().read_actions(engine, wanted)? {
            let rows = RecordBatch::from(*ArrowEngineData::try_from_engine_data(found?.actions)?);
            for mut row in json_rows(&rows)?.into_iter().filter(|row| row["remove"]["path"].is_string()) {
                removed.push(serde_json::from_value(row["remove"].take())?);
            }
        }
        Ok(removed)
    })
    .await
}

fn json_rows(rows: &RecordBatch) -> delta_kernel::DeltaResult<Vec<Value>> {
    let mut writer: ArrayWriter<_> = WriterBuilder::new().with_explicit_nulls(true).build::<_, JsonArray>(Vec::new());
    writer.write(rows)?;
    writer.finish()?;
    Ok(serde_json::from_slice(&writer.into_inner())?)
}

pub(crate) fn convert<T: DeserializeOwned>(value: &impl Serialize) -> serde_json::Result<T> {
    serde_json::from_value(serde_json::to_value(value)?)
}

pub(crate) async fn write_checkpoint(table: &Location, version: Version) -> Result<()> {
    with_engine(table, table, move |engine, root| snapshot(engine, root, version)?.checkpoint(engine, None).map(drop))
        .await
}
