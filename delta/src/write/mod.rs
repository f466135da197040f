//! The one write path: a sink for rows to add and rows to remove.
//!
//! Every kind of DML is an ordinary query whose rows say what to do. New rows go to new files at once. When the query
//! has ended, each file that lost rows gets a deletion vector if the table has those, or else is written again.

mod encoding;
mod files;
mod row_ids;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::{Array, AsArray, BooleanArray, RecordBatch, StringArray, new_null_array};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, Int8Type, Int64Type};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::execute_stream_partitioned;
use futures::TryStreamExt;
use lakewire_error::{Error, Result};
use parking_lot::Mutex;
use roaring::RoaringTreemap;
use tokio::task::JoinSet;

use crate::action::FileAction;
use crate::property::{CHANGE_FEED, DELETION_VECTORS};
use crate::scan::Rows;
use crate::{DataFile, ScanTable, Snapshot, Staging, vector};
pub(crate) use files::{CHANGES_FOLDER, FileSet, Kind};

/// What a row of the sink's input asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i8)]
pub enum RowAction {
    Insert,
    Update,
    Delete,
}

/// What to do when a second input row names the same stored row.
#[derive(Clone, Debug)]
pub enum Repeats {
    Ignore,
    Fail(Error),
}

/// The result of a write. Its files are deleted again unless a commit keeps them.
#[derive(Debug)]
pub struct Written {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
    /// The input rows that took effect, if they were asked for.
    pub returned: Vec<RecordBatch>,
    pub(crate) adds: Vec<Arc<DataFile>>,
    pub(crate) removes: Vec<Arc<DataFile>>,
    pub(crate) change_files: Vec<FileAction>,
    pub(crate) staging: Arc<Staging>,
}

#[derive(Default)]
struct Touched {
    updated: RoaringTreemap,
    deleted: RoaringTreemap,
}

/// Takes rows of the table's columns, then the [`RowAction`], the file's index, the position and the row id that
/// the file keeps, then anything else.
pub struct Sink {
    table: Arc<Snapshot>,
    staging: Arc<Staging>,
    repeats: Repeats,
    data: FileSet,
    feed: Option<FileSet>,
    touched: Mutex<BTreeMap<usize, Touched>>,
    inserted: AtomicU64,
    progress: Arc<AtomicU64>,
    returned: Option<Mutex<Vec<RecordBatch>>>,
}

impl Sink {
    pub fn new(
        table: Arc<Snapshot>,
        staging: Arc<Staging>,
        repeats: Repeats,
        progress: Arc<AtomicU64>,
    ) -> Result<Self> {
        table.check_writable()?;
        let files = |kind| FileSet::new(table.definition(), &staging, kind);
        Ok(Self {
            data: files(Kind::Data)?,
            feed: table.definition().is_on(CHANGE_FEED).then(|| files(Kind::Changes)).transpose()?,
            table,
            staging,
            repeats,
            touched: Mutex::default(),
            inserted: AtomicU64::new(0),
            progress,
            returned: None,
        })
    }

    #[must_use]
    pub fn returning_rows(mut self) -> Self {
        self.returned = Some(Mutex::default());
        self
    }

    pub async fn run(self, input: Vec<SendableRecordBatchStream>, context: Arc<TaskContext>) -> Result<Written> {
        let sink = Arc::new(self);
        sink.drain(input, Source::Query).await?;
        let touched = std::mem::take(&mut *sink.touched.lock());
        let file = |index: &usize| Arc::clone(&sink.table.files()[*index]);
        let choose = |rows: fn(&Touched) -> Option<Rows>| {
            touched.iter().filter_map(|(index, touched)| Some((file(index), rows(touched)?))).collect()
        };
        let (mut hidden, mut rewritten) = (Vec::new(), Vec::new());
        for (index, Touched { updated, deleted }) in &touched {
            let (file, gone) = (file(index), updated | deleted);
            if file.rows() == Some(gone.len()) {
                continue;
            }
            // A file with a deletion vector must have its row count in the log.
            if sink.writes_vectors() && file.rows().is_some() {
                hidden.push((file, gone));
            } else {
                rewritten.push((file, Rows::Except(Arc::new(gone))));
            }
        }
        let files = rewritten.iter().map(|(file, _)| Arc::clone(file)).collect();
        sink.copy(rewritten, Source::Survivors(files), &context).await?;
        if sink.feed.is_some() {
            sink.copy(choose(|touched| only(&touched.updated)), Source::Before("update_preimage"), &context).await?;
            sink.copy(choose(|touched| only(&touched.deleted)), Source::Before("delete"), &context).await?;
        }
        Ok(Written {
            inserted: sink.inserted.load(Ordering::Relaxed),
            updated: touched.values().map(|rows| rows.updated.len()).sum(),
            deleted: touched.values().map(|rows| rows.deleted.len()).sum(),
            returned: sink.returned.as_ref().map(|rows| std::mem::take(&mut *rows.lock())).unwrap_or_default(),
            adds: sink
                .hide(hidden)
                .await?
                .into_iter()
                .chain(sink.data.close().await?.into_iter().map(DataFile::new))
                .collect(),
            removes: touched.keys().map(file).collect(),
            change_files: match &sink.feed {
                Some(feed) => feed.close().await?,
                None => Vec::new(),
            },
            staging: Arc::clone(&sink.staging),
        })
    }

    fn width(&self) -> usize {
        self.table.definition().columns.len()
    }

    fn writes_vectors(&self) -> bool {
        self.table.protocol().has("deletionVectors") && self.table.definition().is_on(DELETION_VECTORS)
    }

    /// The same files, with these rows in their deletion vectors too.
    async fn hide(&self, rows: Vec<(Arc<DataFile>, RoaringTreemap)>) -> Result<Vec<Arc<DataFile>>> {
        let (files, mut vectors): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        for (file, vector) in files.iter().zip(&mut vectors) {
            *vector |= &*file.deleted_rows(self.table.location()).await?.unwrap_or_default();
        }
        let descriptors = vector::write(&self.staging, &vectors).await?;
        Ok(files.iter().zip(vectors).zip(descriptors).map(|((file, rows), vector)| file.hiding(rows, vector)).collect())
    }

    async fn copy(
        self: &Arc<Self>,
        rows: Vec<(Arc<DataFile>, Rows)>,
        source: Source,
        context: &Arc<TaskContext>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let plan = ScanTable::of_rows(&self.table, rows)?.plan_copy(context.session_config().target_partitions())?;
        self.drain(execute_stream_partitioned(plan, Arc::clone(context))?, source).await
    }

    /// Runs each stream in a task of its own. All stop if one fails or the caller goes away.
    async fn drain(self: &Arc<Self>, streams: Vec<SendableRecordBatchStream>, source: Source) -> Result<()> {
        let mut tasks = JoinSet::new();
        for (lane, mut stream) in streams.into_iter().enumerate() {
            let (sink, source) = (Arc::clone(self), source.clone());
            tasks.spawn(async move {
                while let Some(batch) = stream.try_next().await? {
                    match &source {
                        Source::Query => sink.apply(lane, batch).await?,
                        Source::Survivors(files) => sink.data.copy(lane, &batch, files).await?,
                        Source::Before(change) => sink.record(lane, &batch, change).await?,
                    }
                }
                Ok::<_, Error>(())
            });
        }
        while let Some(done) = tasks.join_next().await {
            if let Err(error) = done.unwrap_or_else(|panic| Err(Error::internal(panic))) {
                tasks.shutdown().await;
                return Err(error);
            }
        }
        Ok(())
    }

    async fn record(&self, lane: usize, rows: &RecordBatch, change: &str) -> Result<()> {
        match &self.feed {
            Some(feed) => {
                feed.write(lane, rows, vec![Arc::new(StringArray::new_repeated(change, rows.num_rows()))]).await
            }
            None => Ok(()),
        }
    }

    async fn apply(&self, lane: usize, batch: RecordBatch) -> Result<()> {
        let batch = self.mark_removed(batch)?;
        let actions = batch.column(self.width()).as_primitive::<Int8Type>();
        for (action, change) in [(RowAction::Insert, "insert"), (RowAction::Update, "update_postimage")] {
            let rows = filter_record_batch(&batch, &BooleanArray::from_unary(actions, |code| code == action as i8))?;
            if action == RowAction::Insert {
                self.inserted.fetch_add(rows.num_rows() as u64, Ordering::Relaxed);
            }
            // An updated row keeps its id, and takes the version of this commit.
            let kept = self.table.definition().row_columns().map(|_| {
                let [file, position, id] = [1, 2, 3].map(|offset| rows.column(self.width() + offset));
                let none = new_null_array(&DataType::Int64, rows.num_rows());
                let is_new = action == RowAction::Insert;
                vec![
                    if is_new { Arc::clone(&none) } else { row_ids::ids(self.table.files(), id, file, position) },
                    none,
                ]
            });
            self.data.write(lane, &rows, kept.unwrap_or_default()).await?;
            self.record(lane, &rows, change).await?;
        }
        self.progress.fetch_add(batch.num_rows() as u64, Ordering::Relaxed);
        if let Some(returned) = &self.returned {
            returned.lock().push(batch);
        }
        Ok(())
    }

    /// Notes the stored rows that go, and leaves out input rows that name one for the second time.
    fn mark_removed(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let actions = batch.column(self.width()).as_primitive::<Int8Type>();
        let [files, positions] = [1, 2].map(|offset| batch.column(self.width() + offset).as_primitive::<Int64Type>());
        if files.null_count() == files.len() {
            return Ok(batch);
        }
        let mut touched = self.touched.lock();
        let mut is_first = |row: usize| {
            if actions.value(row) == RowAction::Insert as i8 {
                return true;
            }
            let Touched { updated, deleted } = touched.entry(files.value(row) as usize).or_default();
            let (ours, other) =
                if actions.value(row) == RowAction::Update as i8 { (updated, deleted) } else { (deleted, updated) };
            let position = positions.value(row).unsigned_abs();
            !other.contains(position) && ours.insert(position)
        };
        let first = BooleanArray::from((0..batch.num_rows()).map(&mut is_first).collect::<Vec<_>>());
        match &self.repeats {
            Repeats::Fail(error) if first.false_count() > 0 => Err(error.clone()),
            _ => Ok(filter_record_batch(&batch, &first)?),
        }
    }
}

#[derive(Clone)]
enum Source {
    Query,
    /// The rows of touched files that stay as they are.
    Survivors(Arc<[Arc<DataFile>]>),
    /// Rows as they were, for the change feed.
    Before(&'static str),
}

fn only(rows: &RoaringTreemap) -> Option<Rows> {
    (!rows.is_empty()).then(|| Rows::Only(Arc::new(rows.clone())))
}
