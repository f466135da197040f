//! New Parquet files with statistics, through deltalake's writer.

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Float32Type, Float64Type, Schema, SchemaRef};
use delta_kernel::table_properties::DataSkippingNumIndexedCols;
use deltalake::datafile::writer::{DeltaWriter, WriterConfig};
use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectStore;
use object_store::prefix::PrefixStore;
use serde_json::Value;
use tokio::sync::Mutex;

use super::encoding::{self, ROW_GROUP_ROWS};
use super::row_ids;
use crate::action::FileAction;
use crate::property::INDEXED_COLUMNS;
use crate::reshape::{Pairing, reshape};
use crate::schema::Form;
use crate::{CHANGE_TYPE, Column, DataFile, Definition, Staging, kernel, partition};

pub(crate) const CHANGES_FOLDER: &str = "_change_data";
const ROWS_AT_ONCE: usize = 8192;
/// A write shares one writer up to here, so that a small one makes one file. Beyond, each lane has its own.
const ROWS_IN_ONE_LANE: usize = ROW_GROUP_ROWS;
const MOST_LANES: usize = 16;
const DEFAULT_COLUMNS_WITH_STATISTICS: usize = 32;
/// deltalake logs a decimal's bounds as doubles, which are exact only up to here.
const DIGITS_OF_A_DOUBLE: u8 = 15;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Data,
    Changes,
}

pub(crate) struct FileSet {
    kind: Kind,
    /// The table's columns that are written, then the change type or the kept row id and version.
    schema: SchemaRef,
    /// The names of the table's `void` columns, by their index.
    voids: Vec<Option<String>>,
    store: Arc<dyn ObjectStore>,
    file_bytes: Option<NonZeroU64>,
    with_statistics: Vec<String>,
    /// The first half writes into folders that are named for partition values, and the second into random ones.
    lanes: Vec<Mutex<Option<DeltaWriter>>>,
    partition_columns: Vec<String>,
    rows: AtomicUsize,
    /// Columns whose bounds would make another engine skip a file that it must read.
    unbounded: parking_lot::Mutex<BTreeSet<String>>,
}

impl FileSet {
    pub(crate) fn new(definition: &Definition, staging: &Arc<Staging>, kind: Kind) -> Result<Self> {
        let form = Form { physical: definition.is_mapped(), with_ids: definition.is_mapped(), written: true };
        // The writer gets partition values as text, since it spells some types wrongly.
        let field = |column: &Column| match column.field(form)? {
            field if definition.is_partition(column) => Ok(field.with_data_type(DataType::Utf8)),
            field => Ok(field),
        };
        let written = definition.columns.iter().filter(|column| !column.is_void());
        let mut fields = written.map(field).collect::<Result<Vec<_>>>()?;
        let mut store = staging.folder();
        if kind == Kind::Changes {
            // A row as it was before may lack a column that has just been added.
            fields.iter_mut().for_each(|field| field.set_nullable(true));
            fields.push(Field::new(CHANGE_TYPE, DataType::Utf8, true));
            store = Arc::new(PrefixStore::new(store, CHANGES_FOLDER));
        } else {
            fields.extend(
                definition.row_columns().into_iter().flatten().map(|name| Field::new(name, DataType::Int64, true)),
            );
        }
        let unbounded = fields.iter().filter(|field| is_inexact(field.data_type(), false));
        let unbounded = unbounded.map(|field| field.name().clone()).collect();
        let partition_column = |name: &String| definition.columns.iter().find(|column| column.name == *name);
        let partition_columns = definition.partition_columns.iter().filter_map(partition_column);
        let partition_columns: Vec<_> =
            partition_columns.map(|column| column.name_in(form.physical).to_owned()).collect();
        let schema = Arc::new(Schema::new(fields));
        let lanes = (0..2 * MOST_LANES).map(|_| Mutex::default()).collect();
        Ok(Self {
            kind,
            partition_columns,
            schema,
            voids: definition.columns.iter().map(|column| column.is_void().then(|| column.name.clone())).collect(),
            store,
            file_bytes: NonZeroU64::new(definition.target_file_bytes()),
            with_statistics: columns_with_statistics(definition),
            lanes,
            rows: AtomicUsize::new(0),
            unbounded: parking_lot::Mutex::new(unbounded),
        })
    }

    /// Writes the rows of [`ScanTable::plan_copy`](crate::ScanTable::plan_copy) over `files`, with their ids.
    pub(crate) async fn copy(&self, lane: usize, batch: &RecordBatch, files: &[Arc<DataFile>]) -> Result<()> {
        let kept = match &batch.columns()[self.voids.len()..] {
            [id, version, file, position, ..] => {
                vec![row_ids::ids(files, id, file, position), row_ids::versions(files, version, file)]
            }
            _ => Vec::new(),
        };
        self.write(lane, batch, kept).await
    }

    /// Writes the first columns of `batch`, which are the table's, and `hidden` after them.
    pub(crate) async fn write(&self, lane: usize, batch: &RecordBatch, hidden: Vec<ArrayRef>) -> Result<()> {
        let rows = batch.num_rows();
        if rows == 0 {
            return Ok(());
        }
        let mut columns: Vec<ArrayRef> = Vec::new();
        for (column, void) in batch.columns().iter().zip(&self.voids) {
            match void {
                Some(_) if column.null_count() == rows => continue,
                Some(name) => return Err(holds_only_nulls(name)),
                None => {}
            }
            let field = self.schema.field(columns.len());
            if has_no_json_bounds(column) {
                self.unbounded.lock().insert(field.name().clone());
            }
            columns.push(if self.partition_columns.contains(field.name()) {
                Arc::new(partition::spell(column)?)
            } else {
                reshape(column, field.data_type(), Pairing::Position)?
            });
        }
        columns.extend(hidden);
        let batch = RecordBatch::try_new(Arc::clone(&self.schema), columns)?;

        let is_small = self.rows.fetch_add(rows, Ordering::Relaxed) < ROWS_IN_ONE_LANE;
        let is_flat = self
            .partition_columns
            .iter()
            .any(|name| batch.column_by_name(name).is_some_and(|column| overflows_a_name(name, column)));
        let lane = if is_small { 0 } else { lane % MOST_LANES } + if is_flat { MOST_LANES } else { 0 };
        let config = || self.config_for(&batch).with_random_prefix_length(is_flat.then_some(2));
        let mut writer = self.lanes[lane].lock().await;
        let writer = writer.get_or_insert_with(|| DeltaWriter::new(Arc::clone(&self.store), config()));
        writer.write(&batch).await.map_err(write_failed)
    }

    fn config_for(&self, first_rows: &RecordBatch) -> WriterConfig {
        WriterConfig::new(
            Arc::clone(&self.schema),
            self.partition_columns.clone(),
            Some(encoding::properties(first_rows)),
            self.file_bytes,
            Some(ROWS_AT_ONCE),
            DataSkippingNumIndexedCols::AllColumns,
            Some(self.with_statistics.clone()),
        )
    }

    pub(crate) async fn close(&self) -> Result<Vec<FileAction>> {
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

fn holds_only_nulls(column: &str) -> Error {
    Error::new(SqlState::DATATYPE_MISMATCH, format!("column \"{column}\" is of type void and can only be null"))
        .with_hint("Give it a type with ALTER COLUMN ... TYPE.")
}

/// The columns that the table's properties ask for and those that it is clustered by, as quoted physical names.
fn columns_with_statistics(definition: &Definition) -> Vec<String> {
    let count = definition.property(INDEXED_COLUMNS).and_then(|count| count.parse::<i64>().ok());
    let count = count.map_or(DEFAULT_COLUMNS_WITH_STATISTICS, |count| count.try_into().unwrap_or(usize::MAX));
    let (named, physical) = (definition.stats_columns(), definition.is_mapped());
    let is_wanted = |(place, column): &(usize, &Column)| {
        named.as_ref().map_or(*place < count, |named| {
            named.iter().any(|path| path[0].to_lowercase() == column.name.to_lowercase())
        }) || definition
            .clustering
            .iter()
            .any(|path| path.first().is_some_and(|first| first == column.name_in(physical)))
    };
    let in_files = definition.columns.iter().filter(|column| !definition.is_partition(column));
    // The writer would take a variant for a struct.
    let wanted = in_files.enumerate().filter(is_wanted).filter(|(_, column)| !column.holds_variant());
    wanted.map(|(_, column)| format!("\"{}\"", column.name_in(physical).replace('"', "\"\""))).collect()
}

/// Inside a struct, floats are not searched for NaN.
fn is_inexact(data_type: &DataType, is_inside: bool) -> bool {
    match data_type {
        DataType::Decimal128(precision, _) => *precision > DIGITS_OF_A_DOUBLE,
        DataType::Struct(fields) => fields.iter().any(|field| is_inexact(field.data_type(), true)),
        other => other.is_nested() || (is_inside && other.is_floating()),
    }
}

/// Whether `name=value`, escaped, may be too long for a folder. The log has the value, so any folder will do.
fn overflows_a_name(name: &str, column: &dyn Array) -> bool {
    const LONGEST_NAME: usize = 250;
    let escaped = |text: &str| text.bytes().map(|byte| if byte.is_ascii_alphanumeric() { 1 } else { 3 }).sum::<usize>();
    let values = column.as_string_opt::<i32>().into_iter().flatten().flatten();
    escaped(name) + values.map(escaped).max().unwrap_or(0).max(50) > LONGEST_NAME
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
