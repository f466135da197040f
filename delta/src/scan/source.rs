//! Builds DataFusion's Parquet source for a scan, and turns its batches into the table's.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int64Type, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::parquet::arrow::RowNumber;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, conjunction_opt};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::scalar::ScalarValue;
use futures::StreamExt;
use lakewire_error::Result;
use object_store::ObjectMeta;

use super::adapter::Adapters;
use super::reader::Readers;
use super::{FILE_INDEX, FILE_NAME, Layout, ROW_POSITION, Rows};
use crate::DataFile;
use crate::reshape::{Pairing, reshape};

/// Large files are read in pieces, which idle partitions take from busy ones.
const PIECE_BYTES: u64 = 8 << 20;

#[derive(Debug)]
pub(super) struct ScanFile {
    rows: Option<Rows>,
    index: i64,
    /// The bytes in which the row groups to be read begin.
    pub span: Range<u64>,
    pub whole: PartitionedFile,
}

impl ScanFile {
    pub(super) fn new(layout: &Layout, file: Arc<DataFile>, index: usize, rows: Option<Rows>) -> Result<Self> {
        let location = layout.folder.follow(file.path())?;
        let partition_columns = layout.stored.iter().filter(|(_, is_partition)| *is_partition);
        let mut constants: Vec<_> = partition_columns
            .map(|(field, _)| file.partition_value(field.name(), field.data_type()))
            .collect::<Result<_>>()?;
        let index = index as i64;
        constants.extend([ScalarValue::Utf8View(Some(location.to_string())), ScalarValue::Int64(Some(index))]);
        let last_modified = chrono::DateTime::from_timestamp_nanos(file.action.modification_time.unwrap_or_default());
        let meta = ObjectMeta {
            location: location.path().clone(),
            last_modified,
            size: file.size(),
            e_tag: None,
            version: None,
        };
        Ok(Self {
            rows,
            index,
            span: 0..file.size().max(1),
            whole: PartitionedFile::new_from_meta(meta).with_partition_values(constants),
        })
    }
}

pub(super) fn divide(files: &[ScanFile], partitions: usize) -> Vec<FileGroup> {
    let total: u64 = files.iter().map(|file| file.span.end - file.span.start).sum();
    let partitions = partitions as u64;
    let piece_bytes = total.div_ceil(partitions).clamp(1, PIECE_BYTES);
    let mut groups = vec![Vec::new(); partitions as usize];
    let mut before = 0;
    for file in files {
        for start in file.span.clone().step_by(piece_bytes as usize) {
            let end = file.span.end.min(start + piece_bytes);
            let piece = if end - start >= file.whole.object_meta.size {
                file.whole.clone()
            } else {
                file.whole.clone().with_range(start as i64, end as i64)
            };
            let middle = before + (start + end) / 2 - file.span.start;
            groups[(middle * partitions / total.max(1)).min(partitions - 1) as usize].push(piece);
        }
        before += file.span.end - file.span.start;
    }
    groups.into_iter().map(FileGroup::new).collect()
}

/// The Parquet source of a running scan.
#[derive(Debug)]
pub(super) struct Source {
    pub parquet: Arc<DataSourceExec>,
    output: SchemaRef,
    /// If some rows are left out, the last two columns of the source are the file's index and the position.
    choices: HashMap<i64, Rows>,
}

impl Source {
    pub(super) fn new(
        layout: &Layout,
        files: &[ScanFile],
        groups: Vec<FileGroup>,
        output: SchemaRef,
        filters: &[Arc<dyn PhysicalExpr>],
        context: &TaskContext,
    ) -> Result<Self> {
        let table = table_schema(layout);
        let in_source = |name: &str| {
            let stored = layout.schema.index_of(name).ok().and_then(|index| layout.stored.get(index));
            Column::new_with_schema(stored.map_or(name, |(field, _)| field.name()), table.table_schema())
        };
        let choices: HashMap<_, _> = files.iter().filter_map(|file| Some((file.index, file.rows.clone()?))).collect();
        let mut names: Vec<_> = output.fields().iter().map(|field| field.name().as_str()).collect();
        if !choices.is_empty() {
            names.extend([FILE_INDEX, ROW_POSITION]);
        }
        let projection = names.into_iter().map(|name| Ok(in_source(name)?.index())).collect::<Result<_>>()?;
        let translate = |filter: &Arc<dyn PhysicalExpr>| {
            let translated = Arc::clone(filter).transform_down(|expr| match expr.downcast_ref::<Column>() {
                Some(column) => Ok(Transformed::yes(Arc::new(in_source(column.name())?) as Arc<dyn PhysicalExpr>)),
                None => Ok(Transformed::no(expr)),
            });
            Ok(translated?.data)
        };
        let predicate = conjunction_opt(filters.iter().map(translate).collect::<Result<Vec<_>>>()?);

        let mut options = datafusion::config::TableParquetOptions::default();
        options.global.clone_from(&context.session_config().options().execution.parquet);
        // Spark's INT96 would otherwise be read as nanoseconds, which end in the year 2262.
        options.global.coerce_int96 = Some("us".to_owned());
        let readers = Readers::new(&layout.folder, context);
        let mut source = ParquetSource::new(table.clone())
            .with_table_parquet_options(options)
            .with_parquet_file_reader_factory(Arc::new(readers));
        if let Some(predicate) = predicate {
            source = source.with_predicate(predicate);
        }
        // The reader factory does all reading, so the store that this URL names is never used.
        let config = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
            .with_file_groups(groups)
            .with_expr_adapter(Some(Arc::new(Adapters)))
            .with_projection_indices(Some(projection))?;
        Ok(Self { parquet: DataSourceExec::from_data_source(config.build()), output, choices })
    }

    pub(super) fn batches(
        self: Arc<Self>,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (schema, batches) = (Arc::clone(&self.output), self.parquet.execute(partition, context)?);
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches.map(move |batch| self.finish(batch?)))))
    }

    fn finish(&self, mut batch: RecordBatch) -> datafusion::error::Result<RecordBatch> {
        let width = self.output.fields().len();
        if !self.choices.is_empty() && batch.num_rows() > 0 {
            // A batch never spans files.
            let file = batch.column(width).as_primitive::<Int64Type>().value(0);
            if let Some(rows) = self.choices.get(&file) {
                let (Rows::Except(listed) | Rows::Only(listed)) = rows;
                // Positions rise, so the list is walked once beside them.
                let (positions, mut ahead) = (batch.column(width + 1).as_primitive::<Int64Type>(), listed.iter());
                ahead.advance_to(positions.value(0).unsigned_abs());
                let mut ahead = ahead.peekable();
                let mask = BooleanArray::from_unary(positions, |position| {
                    while ahead.next_if(|next| *next < position.unsigned_abs()).is_some() {}
                    (ahead.peek() == Some(&position.unsigned_abs())) == matches!(rows, Rows::Only(_))
                });
                batch = filter_record_batch(&batch, &mask)?;
            }
        }
        // This only renames the fields inside a mapped column.
        let columns = self
            .output
            .fields()
            .iter()
            .zip(batch.columns())
            .map(|(field, column)| reshape(column, field.data_type(), Pairing::Position));
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.output), columns.collect::<Result<_, _>>()?, &options)?)
    }
}

fn table_schema(layout: &Layout) -> TableSchema {
    let fields = |partition: bool| {
        layout.stored.iter().filter(move |stored| stored.1 == partition).map(|stored| Arc::clone(&stored.0))
    };
    let of_the_file =
        [Field::new(FILE_NAME, DataType::Utf8View, false), Field::new(FILE_INDEX, DataType::Int64, false)];
    let constants: Vec<FieldRef> = fields(true).chain(of_the_file.map(Arc::new)).collect();
    TableSchema::builder(Arc::new(Schema::new(fields(false).collect::<Vec<_>>())))
        .with_table_partition_cols(constants)
        .with_virtual_columns(vec![Field::new(ROW_POSITION, DataType::Int64, false).with_extension_type(RowNumber)])
        .build()
}
