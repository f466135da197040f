//! Making a Delta table of Parquet files where they lie.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::basic::Type as PhysicalType;
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectMeta;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value, json};

use crate::action::FileAction;
use crate::{Change, Column, DataFile, Definition, Location, Operation, partition};

const ESCAPED_IN_A_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'=').remove(b'-').remove(b'_').remove(b'.');
const COLUMNS_WITH_BOUNDS: usize = 32;
const LONGEST_BOUND: usize = 64;

/// What the end of a Parquet file says about it.
pub struct Footer {
    file: Location,
    metadata: Arc<ParquetMetaData>,
    schema: Schema,
}

impl Footer {
    pub async fn read(file: &Location, size: u64) -> Result<Self> {
        let meta = ObjectMeta {
            location: file.path().clone(),
            size,
            last_modified: Default::default(),
            e_tag: None,
            version: None,
        };
        let metadata = match DFParquetMetadata::new(file.store().as_ref(), &meta).fetch_metadata().await {
            Ok(metadata) => metadata,
            Err(_) if !file.exists().await? => return Err(crate::file::missing(file)),
            Err(_) => {
                return Err(Error::new(SqlState::DATA_CORRUPTED, format!("could not read \"{file}\" as Parquet")));
            }
        };
        // Without its writer's own Arrow schema, as every other engine sees it.
        let schema = parquet_to_arrow_schema(metadata.file_metadata().schema_descr(), None)?;
        Ok(Self { file: file.clone(), metadata, schema })
    }

    pub(crate) fn rows(&self) -> u64 {
        self.metadata.file_metadata().num_rows().unsigned_abs()
    }

    /// Adds the file's columns to those of other files. Their types must agree.
    pub fn merge_into(&self, columns: &mut Vec<Column>) -> Result<()> {
        let stored = self.metadata.file_metadata().schema_descr().columns();
        let has_int96 = stored.iter().any(|leaf| leaf.physical_type() == PhysicalType::INT96);
        let names: HashSet<_> = self.schema.fields().iter().map(|field| field.name().to_lowercase()).collect();
        if names.len() < self.schema.fields().len() {
            let message = format!("\"{}\" has columns whose names differ only in case", self.file);
            return Err(Error::new(SqlState::DUPLICATE_COLUMN, message));
        }
        // A column of NULLs alone has no type, and reads as any.
        for field in self.schema.fields().iter().filter(|field| !field.data_type().is_null()) {
            let unfit = |_| {
                Error::unsupported(format!("converting column \"{}\" of \"{}\"", field.name(), self.file))
                    .with_detail("Delta has no unsigned integers, times of day, nanoseconds or columns without a type.")
                    .with_hint("Copy the rows with CREATE TABLE ... AS SELECT from read_files().")
            };
            let column = Column::new(field.name(), &as_delta(field.data_type(), has_int96)).map_err(unfit)?;
            match columns.iter_mut().find(|known| known.name.to_lowercase() == column.name.to_lowercase()) {
                Some(known) if known.data_type()? == column.data_type()? => {}
                Some(known) => {
                    let message =
                        format!("column \"{}\" has another type in \"{}\" than in other files", known.name, self.file);
                    return Err(Error::new(SqlState::DATATYPE_MISMATCH, message));
                }
                None => columns.push(column),
            }
        }
        Ok(())
    }

    /// Bounds are only given for the types in which they are exact.
    fn statistics(&self) -> Value {
        let (mut lowest, mut highest, mut nulls) = (Map::new(), Map::new(), Map::new());
        let (leaves, groups) = (self.metadata.file_metadata().schema_descr(), self.metadata.row_groups());
        for field in
            self.schema.fields().iter().filter(|field| !field.data_type().is_nested()).take(COLUMNS_WITH_BOUNDS)
        {
            let Ok(converter) = StatisticsConverter::try_new(field.name(), &self.schema, leaves) else { continue };
            let (converter, name) = (converter.with_missing_null_counts_as_zero(false), || field.name().clone());
            let counts = converter.row_group_null_counts(groups).ok();
            nulls.extend(
                counts.and_then(|counts| counts.iter().sum::<Option<u64>>()).map(|count| (name(), count.into())),
            );
            let low = converter.row_group_mins(groups).ok().and_then(|bounds| extreme(&bounds, true));
            let high = converter.row_group_maxes(groups).ok().and_then(|bounds| extreme(&bounds, false));
            if let Some((low, high)) = low.zip(high) {
                lowest.insert(name(), low);
                highest.insert(name(), high);
            }
        }
        json!({ "numRecords": self.rows(), "minValues": lowest, "maxValues": highest, "nullCount": nulls })
    }

    /// The file as one of the table at `root`. `values` has the text of its partition columns.
    pub fn into_file(
        self,
        root: &Location,
        meta: &ObjectMeta,
        values: &[(&Column, Option<&str>)],
    ) -> Result<Arc<DataFile>> {
        let mut partition_values = BTreeMap::new();
        for (column, text) in values {
            let spell = |text: &str| {
                let value = partition::parse(text, &column.data_type()?).ok_or_else(|| {
                    let message = format!("invalid value \"{text}\" for partition column \"{}\"", column.name);
                    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
                })?;
                Ok::<_, Error>(partition::spell(&value.to_array()?)?.value(0).to_owned())
            };
            partition_values.insert(column.name.clone(), text.map(spell).transpose()?);
        }
        let relative =
            self.file.relative_to(root).ok_or_else(|| Error::unsupported("converting files behind a shortcut"))?;
        Ok(DataFile::new(FileAction {
            path: utf8_percent_encode(&relative, ESCAPED_IN_A_PATH).to_string(),
            partition_values: Some(partition_values),
            size: Some(meta.size),
            modification_time: Some(meta.last_modified.timestamp_millis()),
            stats: Some(self.statistics().to_string().into()),
            ..FileAction::default()
        }))
    }
}

/// None unless every row group has a bound.
fn extreme(bounds: &ArrayRef, is_lowest: bool) -> Option<Value> {
    let values = (0..bounds.len()).map(|group| ScalarValue::try_from_array(bounds, group).ok());
    let values = values.collect::<Option<Vec<_>>>().filter(|_| bounds.null_count() == 0)?;
    let best = values.into_iter().reduce(|best, next| if (next < best) == is_lowest { next } else { best })?;
    let text = || Some(best.cast_to(&DataType::Utf8).ok()?.to_array().ok()?.as_string::<i32>().value(0).to_owned());
    match bounds.data_type() {
        DataType::Utf8 | DataType::Date32 => text().filter(|text| text.len() <= LONGEST_BOUND).map(Value::from),
        number if number.is_signed_integer() => text()?.parse::<i64>().ok().map(Value::from),
        _ => None,
    }
}

/// A type that Delta lacks stays as it is. Spark's INT96 shows as nanoseconds, and is an instant.
fn as_delta(data_type: &DataType, has_int96: bool) -> DataType {
    let inner = |field: &Arc<Field>| Arc::new(Field::new(field.name(), as_delta(field.data_type(), has_int96), true));
    let instant = DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()));
    match data_type {
        DataType::Utf8 => DataType::Utf8View,
        DataType::Timestamp(TimeUnit::Nanosecond, None) if has_int96 => instant,
        DataType::Timestamp(TimeUnit::Millisecond | TimeUnit::Microsecond, Some(_)) => instant,
        DataType::Timestamp(TimeUnit::Millisecond, None) => DataType::Timestamp(TimeUnit::Microsecond, None),
        DataType::List(element) => DataType::List(inner(element)),
        DataType::Map(entries, sorted) => DataType::Map(inner(entries), *sorted),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inner).collect()),
        other => other.clone(),
    }
}

impl Change {
    pub fn convert(definition: Definition, files: Vec<Arc<DataFile>>) -> Result<Self> {
        let mut operation =
            Operation::named("CONVERT").with("partitionedBy", json!(definition.partition_columns).to_string());
        operation.metrics.insert("numConvertedFiles".to_owned(), files.len() as u64);
        Ok(Self { adds: files, ..Self::define(None, definition, operation)? })
    }
}
