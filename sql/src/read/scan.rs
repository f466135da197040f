//! The table over CSV or JSON files. Each partition reads its files in turn on a blocking thread, and hands batches
//! over a short queue: a full queue makes it wait, and a closed one makes it stop.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::scalar::ScalarValue;
use futures::{StreamExt, stream};
use lakewire_delta::FILE_NAME;
use lakewire_error::{Error, Result};
use lakewire_functions::text::parse_array;
use lakewire_functions::{Type, Zone};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::listing::File;
use super::options::{Format, Options};
use super::text::{Text, abandoned};
use super::{Columns, arrow_fields, csv, excerpt, json};

pub(super) const BATCH_ROWS: usize = 8192;
pub(super) const BATCH_BYTES: usize = 16 << 20;
const QUEUED_BATCHES: usize = 2;
const BYTES_IN_A_FIELD: usize = 8;

/// Gives the wanted columns of some rows. It is called off the reading thread, which then has less to do.
pub(super) type Convert = Box<dyn FnOnce() -> Result<Vec<ArrayRef>> + Send>;
/// Takes that, and the number of rows.
pub(super) type Emit<'a> = &'a mut dyn FnMut(Convert, usize) -> Result<()>;

struct Pending {
    convert: Convert,
    rows: usize,
    path: ScalarValue,
}

/// A column that the query uses.
#[derive(Debug)]
pub(super) struct Wanted {
    pub position: usize,
    pub name: String,
    pub ty: Type,
}

#[derive(Debug)]
pub(super) struct Reading {
    pub options: Arc<Options>,
    /// The number of columns, if the schema was declared.
    pub declared: Option<usize>,
    pub wanted: Vec<Wanted>,
    pub zone: Zone,
    /// Where the file's path goes among the wanted columns.
    path_position: Option<usize>,
    schema: SchemaRef,
}

/// Parses a column of text. An error comes with its row, and shows the value.
pub(super) fn typed(texts: StringViewArray, ty: &Type, zone: Zone) -> Result<ArrayRef, (usize, Error)> {
    if *ty == Type::Text {
        return Ok(Arc::new(texts));
    }
    parse_array(&texts, ty, zone).map_err(|(row, error)| {
        let value = excerpt(texts.value(row));
        if error.message().contains(&format!("\"{value}")) {
            return (row, error);
        }
        let detail = format!("The value is \"{value}\". {}", error.detail().unwrap_or_default());
        (row, error.with_detail(detail.trim_end()))
    })
}

#[derive(Debug)]
pub(super) struct TextTable {
    files: Vec<File>,
    options: Arc<Options>,
    columns: Columns,
    is_declared: bool,
    zone: Zone,
    schema: SchemaRef,
}

impl TextTable {
    pub fn new(files: Vec<File>, options: Arc<Options>, columns: Columns, is_declared: bool, zone: Zone) -> Self {
        let mut fields = arrow_fields(&columns);
        fields.push(Field::new(FILE_NAME, DataType::Utf8View, true));
        Self { files, options, columns, is_declared, zone, schema: Arc::new(Schema::new(fields)) }
    }

    /// At most `most` runs of files, of about the same number of bytes.
    fn file_groups(&self, most: usize) -> Vec<Vec<File>> {
        let share = self.files.iter().map(|file| file.meta.size).sum::<u64>() / most as u64 + 1;
        let mut groups = vec![Vec::new(); most];
        let mut before = 0;
        for file in &self.files {
            groups[((before + file.meta.size / 2) / share) as usize].push(file.clone());
            before += file.meta.size;
        }
        groups.retain(|group| !group.is_empty());
        groups
    }
}

#[async_trait]
impl TableProvider for TextTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// A guess, by which a join chooses the side that it holds.
    fn statistics(&self) -> Option<Statistics> {
        let bytes: u64 = self.files.iter().map(|file| file.meta.size).sum();
        let rows = bytes as usize / (BYTES_IN_A_FIELD * self.columns.len().max(1));
        Some(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Inexact(rows)))
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
        let projection = projection.cloned().unwrap_or_else(|| (0..=self.columns.len()).collect());
        let schema = Arc::new(self.schema.project(&projection)?);
        let wanted = projection.iter().filter_map(|&position| {
            self.columns.get(position).cloned().map(|(name, ty)| Wanted { position, name, ty })
        });
        let reading = Arc::new(Reading {
            options: Arc::clone(&self.options),
            declared: self.is_declared.then_some(self.columns.len()),
            wanted: wanted.collect(),
            zone: self.zone,
            path_position: projection.iter().position(|position| *position == self.columns.len()),
            schema: Arc::clone(&schema),
        });
        let groups = self.file_groups(state.config().target_partitions().max(1)).into_iter();
        let partitions = groups
            .map(|files| Arc::new(Partition { files, reading: Arc::clone(&reading) }) as Arc<dyn PartitionStream>);
        Ok(Arc::new(StreamingTableExec::try_new(schema, partitions.collect(), None, Vec::new(), false, limit)?))
    }
}

#[derive(Clone, Debug)]
struct Partition {
    files: Vec<File>,
    reading: Arc<Reading>,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.reading.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let partition = self.clone();
        // The thread starts at the first poll, so on the runtime that runs the query.
        let batches = stream::once(async move {
            let ((queue, pending), reading) = (mpsc::channel(QUEUED_BATCHES), Arc::clone(&partition.reading));
            let thread =
                spawn_blocking(move || partition.files.iter().try_for_each(|file| partition.read(file, &queue)));
            stream::try_unfold((pending, thread, reading), |(mut pending, thread, reading)| async move {
                match pending.recv().await {
                    Some(next) => Ok(Some((reading.batch(next)?, (pending, thread, reading)))),
                    None => Ok(thread.await.map_err(Error::internal)?.map(|()| None)?),
                }
            })
        });
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.reading.schema), batches.flatten()))
    }
}

impl Reading {
    fn batch(&self, Pending { convert, rows, path }: Pending) -> Result<RecordBatch> {
        let mut columns = convert()?;
        if let Some(position) = self.path_position {
            columns.insert(position, path.to_array_of_size(rows)?);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?)
    }
}

impl Partition {
    fn read(&self, file: &File, queue: &mpsc::Sender<Pending>) -> Result<()> {
        let (reading, path) = (&self.reading, ScalarValue::Utf8View(Some(file.location.to_string())));
        let mut emit =
            |convert, rows| queue.blocking_send(Pending { convert, rows, path: path.clone() }).map_err(|_| abandoned());
        let text = Text::open(file, reading.options.encoding, CancellationToken::new())?;
        match reading.options.format {
            Format::Json => json::read(text, reading, &mut emit),
            _ => csv::read(text, reading, &mut emit),
        }
    }
}
