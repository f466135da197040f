//! The table over files of any format but Parquet. Each partition reads its files in turn on a blocking thread, and hands batches
//! over a short queue: a full queue makes it wait, and a closed one makes it stop.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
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
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use tokio::sync::{OnceCell, mpsc};
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::format::Format;
use super::rescue::Rescued;
use super::survey::{Depth, Findings, Source};
use super::text::{Text, abandoned};
use super::values::Known;
use super::{Columns, arrow_fields, csv, infer, json, raw};

pub(super) const BATCH_ROWS: usize = 8192;
pub(super) const BATCH_BYTES: usize = 16 << 20;
const QUEUED_BATCHES: usize = 2;
const BYTES_IN_A_FIELD: usize = 8;

/// Some rows of a file. They are parsed off the reading thread, which then has less to do.
pub(super) trait Batch: Send + Sync {
    /// `None` if that takes the survey, and it has not been made.
    fn convert(&self, reading: &Reading, findings: Option<&Findings>) -> Result<Option<Converted>>;
}

pub(super) struct Converted {
    /// One for each wanted column.
    pub arrays: Vec<ArrayRef>,
    pub rescued: Option<Rescued>,
}

/// Takes a batch, and the number of its rows.
pub(super) type Emit<'a> = &'a mut dyn FnMut(Box<dyn Batch>, usize) -> Result<()>;

struct Pending {
    batch: Box<dyn Batch>,
    rows: usize,
    file: usize,
}

/// A column that the query needs.
#[derive(Debug)]
pub(super) struct Wanted {
    pub position: usize,
    pub name: String,
    pub ty: Type,
}

impl Wanted {
    pub fn known(&self, findings: Option<&Findings>, file: usize, may_have_commas: bool) -> Known {
        findings
            .map_or(Known::Nothing { may_have_commas }, |findings| Known::Surveyed(findings.spelling(file, &self.name)))
    }
}

#[derive(Debug)]
enum Output {
    Wanted(usize),
    Rescued,
    Path,
}

#[derive(Debug)]
pub(super) struct Reading {
    pub source: Arc<Source>,
    /// Every column is wanted where the rescued values are, as any of them may have some.
    pub wanted: Vec<Wanted>,
    pub keeps_rescued: bool,
    findings: Arc<OnceCell<Findings>>,
    outputs: Vec<Output>,
    schema: SchemaRef,
}

#[derive(Debug)]
pub(super) struct TextTable {
    source: Arc<Source>,
    /// Those that the files fill.
    columns: Columns,
    findings: Arc<OnceCell<Findings>>,
    schema: SchemaRef,
}

impl TextTable {
    pub fn new(source: Arc<Source>, columns: Columns, findings: Option<Findings>) -> Result<Self> {
        if let Some(name) = source.options.rescued.as_ref().filter(|name| infer::position_of(&columns, name).is_some())
        {
            return Err(Error::new(SqlState::DUPLICATE_COLUMN, format!("the files already have a column \"{name}\""))
                .with_hint("Give rescuedDataColumn another name."));
        }
        let mut fields = arrow_fields(&columns);
        let added = source.options.rescued.as_deref().into_iter().chain([FILE_NAME]);
        fields.extend(added.map(|name| Field::new(name, DataType::Utf8View, true)));
        let (findings, schema) = (Arc::new(OnceCell::new_with(findings)), Arc::new(Schema::new(fields)));
        Ok(Self { source, columns, findings, schema })
    }

    /// All but the path of the file.
    pub fn columns(&self) -> Columns {
        let rescued = self.source.options.rescued.clone().map(|name| (name, Type::Text));
        self.columns.iter().cloned().chain(rescued).collect()
    }

    fn bytes(&self) -> u64 {
        self.source.files.iter().map(|file| file.meta.size).sum()
    }

    /// From one to `most` runs of files, of about the same number of bytes.
    fn file_groups(&self, most: usize) -> Vec<Range<usize>> {
        let share = self.bytes() / most as u64 + 1;
        let (mut groups, mut start, mut group, mut before) = (Vec::new(), 0, 0, 0);
        for (index, file) in self.source.files.iter().enumerate() {
            let own_group = (before + file.meta.size / 2) / share;
            if own_group > group && index > start {
                groups.push(start..index);
                start = index;
            }
            (group, before) = (own_group, before + file.meta.size);
        }
        groups.push(start..self.source.files.len());
        groups
    }

    fn reading(&self, projection: &[usize]) -> Result<Reading> {
        let (width, path) = (self.columns.len(), self.schema.fields().len() - 1);
        let keeps_rescued = width < path && projection.contains(&width);
        let mut is_wanted = vec![keeps_rescued; width];
        projection.iter().filter(|position| **position < width).for_each(|position| is_wanted[*position] = true);
        let wanted = self.columns.iter().cloned().enumerate().filter(|(position, _)| is_wanted[*position]);
        let wanted: Vec<_> = wanted.map(|(position, (name, ty))| Wanted { position, name, ty }).collect();
        let output = |position: &usize| match wanted.binary_search_by_key(position, |column| column.position) {
            Ok(index) => Output::Wanted(index),
            Err(_) if *position == path => Output::Path,
            Err(_) => Output::Rescued,
        };
        Ok(Reading {
            source: Arc::clone(&self.source),
            outputs: projection.iter().map(output).collect(),
            wanted,
            keeps_rescued,
            findings: Arc::clone(&self.findings),
            schema: Arc::new(self.schema.project(projection)?),
        })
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
        let rows = self.bytes() as usize / (BYTES_IN_A_FIELD * self.columns.len().max(1));
        Some(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Inexact(rows)))
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
        let projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let reading = Arc::new(self.reading(&projection)?);
        let schema = Arc::clone(&reading.schema);
        let groups = self.file_groups(state.config().target_partitions().max(1)).into_iter();
        let partitions = groups
            .map(|files| Arc::new(Partition { files, reading: Arc::clone(&reading) }) as Arc<dyn PartitionStream>);
        Ok(Arc::new(StreamingTableExec::try_new(schema, partitions.collect(), None, Vec::new(), false, limit)?))
    }
}

#[derive(Clone, Debug)]
struct Partition {
    files: Range<usize>,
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
                spawn_blocking(move || partition.files.clone().try_for_each(|file| partition.read(file, &queue)));
            stream::try_unfold((pending, thread, reading), |(mut pending, thread, reading)| async move {
                match pending.recv().await {
                    Some(next) => Ok(Some((reading.batch(next).await?, (pending, thread, reading)))),
                    None => Ok(thread.await.map_err(Error::internal)?.map(|()| None)?),
                }
            })
        });
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.reading.schema), batches.flatten()))
    }
}

impl Reading {
    pub fn path(&self, file: usize) -> String {
        self.source.files[file].location.to_string()
    }

    /// Where a batch puts what does not fit, if that is not an error.
    pub fn rescued(&self) -> Option<Rescued> {
        self.source.options.rescued.is_some().then(|| Rescued::new(self.keeps_rescued))
    }

    async fn batch(&self, Pending { batch, rows, file }: Pending) -> Result<RecordBatch> {
        let mut converted = batch.convert(self, self.findings.get())?;
        if converted.is_none() {
            let findings =
                self.findings.get_or_try_init(|| Findings::of(Arc::clone(&self.source), Depth::Values)).await?;
            converted = batch.convert(self, Some(findings))?;
        }
        let Converted { arrays, rescued } = converted.ok_or_else(|| Error::internal("a survey settled nothing"))?;
        let rescued = rescued.unwrap_or_else(|| Rescued::new(false));
        let column = |output: &Output| -> Result<ArrayRef> {
            Ok(match output {
                Output::Wanted(index) => Arc::clone(&arrays[*index]),
                Output::Rescued => rescued.finish(rows, &self.path(file)),
                Output::Path => ScalarValue::Utf8View(Some(self.path(file))).to_array_of_size(rows)?,
            })
        };
        let columns = self.outputs.iter().map(column).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?)
    }
}

impl Partition {
    fn read(&self, file: usize, queue: &mpsc::Sender<Pending>) -> Result<()> {
        let (reading, source) = (&self.reading, &self.reading.source);
        let mut emit = |batch, rows| queue.blocking_send(Pending { batch, rows, file }).map_err(|_| abandoned());
        let text = || Text::open(&source.files[file], &source.options, CancellationToken::new());
        match source.format {
            Format::Binary => raw::read_whole(&source.files[file], reading, &mut emit),
            Format::Text => raw::read_lines(text()?, reading, &mut emit),
            Format::Json => json::read(text()?, file, reading, &mut emit),
            _ => csv::read(text()?, file, reading, &mut emit),
        }
    }
}
