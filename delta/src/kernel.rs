//! The calls into deltalake and its kernel that read or write checkpoints and deletion vectors.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::json::ArrayWriter;
use datafusion::arrow::json::writer::{JsonArray, WriterBuilder};
use delta_kernel::actions::deletion_vector as dv;
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::{Engine, SnapshotRef};
use deltalake::kernel::{DeletionVectorDescriptor, StorageType};
use deltalake::logstore::{StorageConfig, default_logstore};
use lakewire_error::{Error, Result, SqlState};
use object_store::prefix::PrefixStore;
use roaring::RoaringTreemap;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::Url;

use crate::{DataFile, Entry, Location, Version};

pub(crate) fn translate(table: &Location, error: &(dyn std::error::Error + 'static)) -> Error {
    let cause = error.to_string();
    let refused = Error::from_library(error).filter(|error| error.code().as_str().starts_with(['4', '5']));
    refused.unwrap_or_else(|| damaged(table, cause.lines().next().unwrap_or_default()))
}

pub(crate) fn damaged(table: &Location, why: impl std::fmt::Display) -> Error {
    Error::new(SqlState::DATA_CORRUPTED, format!("could not read the Delta table at \"{table}\""))
        .with_detail(format!("{why}."))
}

/// The kernel blocks while it waits for storage.
async fn with_engine<T: Send + 'static>(
    table: &Location,
    work: impl FnOnce(&dyn Engine, Url) -> delta_kernel::DeltaResult<T> + Send + 'static,
) -> Result<T> {
    let mut root = table.url();
    root.set_path(&format!("{}/", root.path()));
    let folder = Arc::new(PrefixStore::new(Arc::clone(table.store()), table.path().clone()));
    let engine = default_logstore(folder, Arc::clone(table.store()), &root, &StorageConfig::default()).engine(None);
    let done = tokio::task::spawn_blocking(move || work(engine.as_ref(), root)).await;
    done.map_err(|panic| damaged(table, panic))?.map_err(|error| translate(table, &error))
}

fn snapshot(engine: &dyn Engine, root: Url, version: Version) -> delta_kernel::DeltaResult<SnapshotRef> {
    delta_kernel::Snapshot::builder_for(root).at_version(version.unsigned_abs()).build(engine)
}

/// The whole table at `version`, as if one entry had made it.
pub(crate) async fn replay(table: &Location, version: Version) -> Result<Entry> {
    with_engine(table, move |engine, root| {
        let snapshot = snapshot(engine, root, version)?;
        let configuration = snapshot.table_configuration();
        let mut entry = Entry {
            protocol: Some(convert(configuration.protocol())?),
            metadata: Some(convert(configuration.metadata())?),
            ..Entry::default()
        };
        for found in snapshot.scan_builder().build()?.scan_metadata(engine)? {
            let (rows, mut live) = found?.scan_files.into_parts();
            let rows = RecordBatch::from(*ArrowEngineData::try_from_engine_data(rows)?);
            live.resize(rows.num_rows(), true);
            for mut row in json_rows(&filter_record_batch(&rows, &BooleanArray::from(live))?)? {
                for key in ["partitionValues", "tags"] {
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
    with_engine(table, move |engine, root| snapshot(engine, root, version)?.checkpoint(engine, None).map(drop)).await
}

pub(crate) async fn read_deletion_vector(
    table: &Location,
    vector: &DeletionVectorDescriptor,
) -> Result<RoaringTreemap> {
    let DeletionVectorDescriptor { storage_type, path_or_inline_dv, offset, size_in_bytes, cardinality } =
        vector.clone();
    let storage_type = match storage_type {
        StorageType::UuidRelativePath => dv::DeletionVectorStorageType::PersistedRelative,
        StorageType::Inline => dv::DeletionVectorStorageType::Inline,
        StorageType::AbsolutePath => {
            table.follow(&path_or_inline_dv)?;
            dv::DeletionVectorStorageType::PersistedAbsolute
        }
    };
    with_engine(table, move |engine, root| {
        dv::DeletionVectorDescriptor::try_new(storage_type, path_or_inline_dv, offset, size_in_bytes, cardinality)?
            .read(engine.storage_handler(), &root)
    })
    .await
}
