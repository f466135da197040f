//! New Parquet files with statistics, through deltalake's writer.

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Float32Type, Float64Type, Schema, SchemaRef};
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use delta_kernel::table_properties::DataSkippingNumIndexedCols;
use deltalake::datafile::writer::{DeltaWriter, WriterConfig};
use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectStore;
use object_store::prefix::PrefixStore;
use serde_json::Value;
use tokio::sync::Mutex;

use crate::action::FileAction;
use crate::schema::Form;
use crate::{Definition, Staging, kernel};

const CHANGES_FOLDER: &str = "_change_data";
const TARGET_FILE_BYTES: NonZeroU64 = NonZeroU64::new(256 << 20).unwrap();
const ROW_GROUP_ROWS: usize = 256 * 1024;
/// A write shares one writer up to here, so that a small one makes one file. Beyond, each lane has its own.
const ROWS_IN_ONE_LANE: usize = ROW_GROUP_ROWS;
const MOST_LANES: usize = 16;
const DEFAULT_COLUMNS_WITH_STATISTICS: u64 = 32;
/// deltalake logs a decimal's bounds as doubles, which are exact only up to here.
const DIGITS_OF_A_DOUBLE: u8 = 15;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Data,
    Changes,
}

pub(super) struct FileSet {
    kind: Kind,
    schema: SchemaRef,
    store: Arc<dyn ObjectStore>,
    config: WriterConfig,
    /// The first half writes into folders that are named for partition values, and the second into random ones.
    lanes: Vec<Mutex<Option<DeltaWriter>>>,
    partition_columns: Vec<String>,
    rows: AtomicUsize,
    /// Columns whose bounds would make another engine skip a file that it must read.
    unbounded: parking_lot::Mutex<BTreeSet<String>>,
}

impl FileSet {
    pub(super) fn new(definition: &Definition, staging: &Arc<Staging>, kind: Kind) -> Result<Self> {
        let form = Form { physical: definition.is_mapped(), written: true };
        let mut fields = definition.columns.iter().map(|column| column.field(form)).collect::<Result<Vec<_>>>()?;
        let mut store = staging.folder();
        if kind == Kind::Changes {
            fields.push(Field::new("_change_type", DataType::Utf8, true));
            store = Arc::new(PrefixStore::new(store, CHANGES_FOLDER));
        }
        let is_inexact = |field: &&Field| match field.data_type() {
            DataType::Decimal128(precision, _) => *precision > DIGITS_OF_A_DOUBLE,
            other => other.is_nested(),
        };
        let unbounded = fields.iter().filter(is_inexact).map(|field| field.name().clone()).collect();
        let partition_column = |name: &String| definition.columns.iter().find(|column| column.name == *name);
        let partition_columns = definition.partition_columns.iter().filter_map(partition_column);
        let partition_columns: Vec<_> =
            partition_columns.map(|column| column.name_in(form.physical).to_owned()).collect();
        let with_statistics = match definition.property("delta.dataSkippingNumIndexedCols") {
            Some("-1") => DataSkippingNumIndexedCols::AllColumns,
            other => DataSkippingNumIndexedCols::NumColumns(
                other.and_then(|count| count.parse().ok()).unwrap_or(DEFAULT_COLUMNS_WITH_STATISTICS),
            ),
        };
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
            .build();
        let schema = Arc::new(Schema::new(fields));
        let config = WriterConfig::new(
            Arc::clone(&schema),
            partition_columns.clone(),
            Some(properties),
            Some(TARGET_FILE_BYTES),
            None,
            with_statistics,
            None,
        );
        let lanes = (0..2 * MOST_LANES).map(|_| Mutex::default()).collect();
        Ok(Self {
            kind,
            partition_columns,
            schema,
            store,
            config,
            lanes,
            rows: AtomicUsize::new(0),
            unbounded: parking_lot::Mutex::new(unbounded),
        })
    }

    /// Writes the first columns of `batch`, which are the table's.
    pub(super) async fn write(&self, lane: usize, batch: &RecordBatch, change_type: Option<&str>) -> Result<()> {
        let rows = batch.num_rows();
        if rows == 0 {
            return Ok(());
        }
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let fields = &self.schema.fields()[..self.schema.fields().len() - usize::from(change_type.is_some())];
        let mut columns = Vec::new();
        for (field, column) in fields.iter().zip(batch.columns()) {
            if has_no_json_bounds(column) {
                self.unbounded.lock().insert(field.name().clone());
            }
            columns.push(cast_with_options(column, field.data_type(), &strict)?);
        }
        columns.extend(change_type.map(|change| Arc::new(StringArray::from(vec![change; rows])) as ArrayRef));
        let batch = RecordBatch::try_new(Arc::clone(&self.schema), columns)?;

        let is_small = self.rows.fetch_add(rows, Ordering::Relaxed) < ROWS_IN_ONE_LANE;
        let is_flat = self
            .partition_columns
            .iter()
            .any(|name| batch.column_by_name(name).is_some_and(|column| overflows_a_name(name, column)));
        let lane = if is_small { 0 } else { lane % MOST_LANES } + if is_flat { MOST_LANES } else { 0 };
        let config = || self.config.clone().with_random_prefix_length(is_flat.then_some(2));
        let mut writer = self.lanes[lane].lock().await;
        let writer = writer.get_or_insert_with(|| DeltaWriter::new(Arc::clone(&self.store), config()));
        writer.write(&batch).await.map_err(write_failed)
    }

    pub(super) async fn close(&self) -> Result<Vec<FileAction>> {
        let mut files = Vec::new();
        for lane in &self.lanes {
            let Some(writer) = lane.lock().await.take() else { continue };
            for add in writer.close().await.map_err(write_failed)? {
                files.push(self.describe(kernel::convert(&add).map_err(Error::internal)?));
            }
        }
        Ok(files)
    }

    fn describe(&self, file: FileAction) -> FileAction {
        if self.kind == Kind::Changes {
            let path = format!("{CHANGES_FOLDER}/{}", file.path);
            return FileAction { path, modification_time: None, data_change: false, stats: None, ..file };
        }
        let mut stats: Option<Value> = file.stats.as_ref().and_then(|json| serde_json::from_str(json).ok());
        for side in ["minValues", "maxValues"] {
            if let Some(bounds) = stats.as_mut().and_then(|stats| stats.get_mut(side)?.as_object_mut()) {
                let unbounded = self.unbounded.lock();
                bounds.retain(|column, _| !unbounded.contains(column));
            }
        }
        FileAction { stats: stats.map(|stats| stats.to_string().into()), ..file }
    }
}

/// Whether `name=value`, escaped, may be too long for a folder. The log has the value, so any folder will do.
fn overflows_a_name(name: &str, column: &dyn Array) -> bool {
    const LONGEST_NAME: usize = 250;
    let escaped = |text: &str| text.bytes().map(|byte| if byte.is_ascii_alphanumeric() { 1 } else { 3 }).sum::<usize>();
    let values = column.as_string_opt::<i32>().into_iter().flatten().flatten();
    column.data_type().is_floating() || escaped(name) + values.map(escaped).max().unwrap_or(0).max(50) > LONGEST_NAME
}

/// NaN is above every number but left out of bounds, and JSON cannot spell an infinity.
fn has_no_json_bounds(column: &dyn Array) -> bool {
    match column.data_type() {
        DataType::Float32 => column.as_primitive::<Float32Type>().iter().flatten().any(|value| !value.is_finite()),
        DataType::Float64 => column.as_primitive::<Float64Type>().iter().flatten().any(|value| !value.is_finite()),
        _ => false,
    }
}

fn write_failed(error: deltalake::DeltaTableError) -> Error {
    match Error::from_library(&error) {
        Some(cause) if cause.code() != SqlState::DATA_CORRUPTED => cause,
        _ => Error::new(SqlState::IO_ERROR, "could not write a data file").with_detail(error.to_string()),
    }
}
