//! The data of `COPY FROM` as a table. A task of its own parses the next batches while the last are written.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::PartitionStream;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Zone};
use tokio::sync::mpsc::Sender;

use super::binary::BinaryParser;
use super::input::Origin;
use super::options::{Format, Options, named_by};
use super::text::TextParser;

pub(super) const BATCH_ROWS: usize = 8192;
const QUEUED_BATCHES: usize = 2;
/// How much is gathered before it is parsed, unless the client pauses.
const WINDOW: usize = 1 << 20;
const LONGEST_ROW: usize = 128 << 20;

pub(super) trait Parser: Send {
    /// Takes whole rows from the front of `rest`, and gives none if it has none. `is_last` says that no data follows.
    fn batch(&mut self, rest: &mut &[u8], is_last: bool) -> Result<Option<RecordBatch>>;

    fn next_line(&self) -> u64;
}

/// What the data is expected to be.
#[derive(Debug)]
pub(crate) struct Reading {
    table: Name,
    schema: SchemaRef,
    pub(super) columns: Vec<(String, Type)>,
    pub(super) options: Options,
    /// For each column, whether `FORCE_NOT_NULL` names it.
    pub(super) never_null: Vec<bool>,
    /// Likewise for `FORCE_NULL`.
    pub(super) null_if_quoted: Vec<bool>,
    pub(super) zone: Zone,
}

impl Reading {
    pub(crate) fn new(table: Name, columns: Vec<(String, Type)>, options: &Options, zone: Zone) -> Result<Self> {
        let names: Vec<_> = columns.iter().map(|(name, _)| name.as_str()).collect();
        let never_null = named_by("FORCE_NOT_NULL", &options.force_not_null, &names)?;
        let null_if_quoted = named_by("FORCE_NULL", &options.force_null, &names)?;
        let fields: Vec<_> = columns.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect();
        let schema = Arc::new(Schema::new(fields));
        Ok(Self { table, schema, columns, options: options.clone(), never_null, null_if_quoted, zone })
    }

    /// A client's data can be scanned a second time only if the first scan `records` it.
    pub(crate) fn into_table(self, origin: Origin, records: bool) -> Result<Arc<dyn TableProvider>> {
        let schema = Arc::clone(&self.schema);
        let scan: Arc<dyn PartitionStream> = Arc::new(Scan { reading: Arc::new(self), origin, records });
        Ok(Arc::new(StreamingTable::try_new(schema, vec![scan])?))
    }

    /// For an error's context.
    pub(super) fn place(&self, line: u64, column: Option<&str>) -> String {
        let column = column.map(|name| format!(", column {name}")).unwrap_or_default();
        format!("COPY {}, line {line}{column}", self.table)
    }

    /// Each column's error comes with its row, and the earliest is raised.
    pub(super) fn batch(
        &self,
        columns: Vec<Result<ArrayRef, (usize, Error)>>,
        rows: usize,
    ) -> Result<Option<RecordBatch>> {
        if let Some((_, error)) = columns.iter().filter_map(|column| column.as_ref().err()).min_by_key(|(row, _)| *row)
        {
            return Err(error.clone());
        }
        if rows == 0 {
            return Ok(None);
        }
        let (columns, options) =
            (columns.into_iter().flatten().collect(), RecordBatchOptions::new().with_row_count(Some(rows)));
        Ok(Some(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?))
    }
}

#[derive(Clone, Debug)]
struct Scan {
    reading: Arc<Reading>,
    origin: Origin,
    records: bool,
}

impl PartitionStream for Scan {
    fn schema(&self) -> &SchemaRef {
        &self.reading.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut builder = RecordBatchReceiverStreamBuilder::new(Arc::clone(&self.reading.schema), QUEUED_BATCHES);
        let (scan, queue) = (self.clone(), builder.tx());
        builder.spawn(async move { scan.read(&queue).await.map_err(DataFusionError::from) });
        builder.build()
    }
}

impl Scan {
    async fn read(&self, queue: &Sender<Result<RecordBatch, DataFusionError>>) -> Result<()> {
        let reading = self.reading.as_ref();
        let is_binary = reading.options.format == Format::Binary;
        let mut parser: Box<dyn Parser + '_> =
            if is_binary { Box::new(BinaryParser::new(reading)) } else { Box::new(TextParser::new(reading)) };
        let mut reader = self.origin.open((is_binary, reading.columns.len()), self.records).await?;
        let (mut window, mut is_last) = (Vec::new(), false);
        while !is_last {
            if window.len() > LONGEST_ROW {
                let message = format!("row is longer than {} MB", LONGEST_ROW >> 20);
                return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                    .with_context(reading.place(parser.next_line(), None)));
            }
            // What is left of a row at least doubles, so that a long one is looked through only a few times.
            let wanted = WINDOW.max(2 * window.len());
            while window.len() < wanted && !is_last {
                match reader.next().await? {
                    Some(chunk) if chunk.is_empty() && wanted == WINDOW => break,
                    Some(chunk) => window.extend_from_slice(&chunk),
                    None => is_last = true,
                }
            }
            let mut rest = window.as_slice();
            while let Some(batch) = parser.batch(&mut rest, is_last)? {
                if queue.send(Ok(batch)).await.is_err() {
                    return Ok(());
                }
            }
            let taken = window.len() - rest.len();
            window.drain(..taken);
        }
        reader.close();
        Ok(())
    }
}
