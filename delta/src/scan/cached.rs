//! A scan that goes through the column cache, piece by piece.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::datasource::physical_plan::{FileGroup, ParquetFileReaderFactory};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewire_columns::Column;
use lakewire_error::Result;

use super::cache::{ColumnCache, Fingerprint};
use super::piece::{self, Footer, Piece};
use super::reader::Readers;
use super::run::Chunk;
use super::skipping::Skipper;
use super::source::{ScanFile, Source};
use super::{Request, Rows};
use crate::table::PARALLEL_READS;

/// A guess at the size of a value in the cache, and of one that is being decoded.
const PACKED_BYTES: u64 = 4;
const DECODED_BYTES: u64 = 24;
/// Decoding one piece may take this part of the cache's size.
const DECODING_SHARE: u64 = 8;
/// How many pieces a partition asks a bucket for at once.
const REMOTE_PIECES: usize = 4;

pub(super) struct Cached {
    request: Arc<Request>,
    cache: Arc<ColumnCache>,
    context: Arc<TaskContext>,
    table: Fingerprint,
    columns: Vec<Fingerprint>,
    /// Each partition takes the next one that no other has.
    pieces: Vec<Piece>,
    next: AtomicUsize,
    hits: Count,
    misses: Count,
}

impl Cached {
    /// None if the cache is off, or would not help.
    pub(super) fn new(
        request: &Arc<Request>,
        context: &Arc<TaskContext>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Option<Self> {
        let cache = context.session_config().get_extension::<ColumnCache>()?;
        let (layout, totals) = (&request.inventory.layout, request.totals());
        let bytes = *totals.rows.get_value()? as u64 * request.columns.len() as u64 * PACKED_BYTES;
        if request.choices.is_some() || totals.has_parts || request.is_glance || bytes > cache.capacity() {
            return None;
        }
        let column = |index: &usize| Some(Fingerprint::of(&(layout.stored.get(*index)?, layout.schema.field(*index))));
        let counter = |name| MetricBuilder::new(metrics).with_type(MetricType::Summary).global_counter(name);
        Some(Self {
            table: Fingerprint::of(&(&layout.folder, layout.table_id.as_ref()?)),
            columns: request.columns.iter().map(column).collect::<Option<_>>()?,
            request: Arc::clone(request),
            context: Arc::clone(context),
            cache,
            pieces: Vec::new(),
            next: AtomicUsize::new(0),
            hits: counter("column_cache_hits"),
            misses: counter("column_cache_misses"),
        })
    }

    /// Cuts these files into pieces, less the row groups that need not be read.
    pub(super) async fn with_files(mut self, wanted: &[usize], skipper: &Skipper) -> Result<Self> {
        let (inventory, mut pieces, mut large) = (&self.request.inventory, Vec::new(), Vec::new());
        let (bundles, mut place) = (inventory.bundles(), 0);
        while let Some(&index) = wanted.get(place) {
            let bundle = bundles.binary_search_by_key(&index, |bundle| bundle.files.start).ok().map(|at| &bundles[at]);
            let is_all_wanted =
                |bundle: &&Piece| wanted.get(place + bundle.files.len() - 1) == Some(&(bundle.files.end - 1));
            let piece = bundle.filter(is_all_wanted).cloned().or_else(|| piece::whole_file(&inventory.files, index));
            place += piece.as_ref().map_or(1, |piece| piece.files.len());
            match piece {
                Some(piece) => pieces.push(piece),
                None => large.push(self.row_groups(index, skipper)),
            }
        }
        let groups: Vec<_> = stream::iter(large).buffered(PARALLEL_READS).try_collect().await?;
        pieces.extend(groups.into_iter().flatten());
        pieces.sort_by_key(|piece| piece.files.start);
        self.pieces = pieces;
        Ok(self)
    }

    async fn row_groups(&self, index: usize, skipper: &Skipper) -> Result<Vec<Piece>> {
        let inventory = &self.request.inventory;
        let file = piece::fingerprint(&inventory.files[index..=index]);
        let footer = match self.cache.footer(self.table, file) {
            Some(footer) => footer,
            None => {
                let footer = Arc::new(self.read_footer(index).await?);
                self.cache.keep_footer(self.table, file, &footer);
                footer
            }
        };
        let groups = piece::row_groups(file, index, &footer).zip(skipper.groups(&inventory.layout, &footer));
        Ok(groups.filter(|(group, is_wanted)| *is_wanted && group.rows > 0).map(|(group, _)| group).collect())
    }

    async fn read_footer(&self, index: usize) -> Result<Footer> {
        let readers = Readers::new(&self.request.inventory.layout.folder, &self.context);
        let (file, hint) =
            (self.file(index, None)?, self.context.session_config().options().execution.parquet.metadata_size_hint);
        let mut reader = readers.create_reader(0, file.whole, hint, &ExecutionPlanMetricsSet::new())?;
        let metadata = reader.get_metadata(None).await.map_err(datafusion::error::DataFusionError::from)?;
        let schema = parquet_to_arrow_schema(metadata.file_metadata().schema_descr(), None);
        Ok(Footer { schema: schema.map_err(datafusion::error::DataFusionError::from)?, metadata })
    }

    fn file(&self, index: usize, rows: Option<Rows>) -> Result<ScanFile> {
        ScanFile::new(&self.request.inventory.layout, Arc::clone(&self.request.inventory.files[index]), index, rows)
    }

    pub(super) fn chunks(self: Arc<Self>) -> BoxStream<'static, Result<Chunk>> {
        let at_once = if self.request.inventory.layout.folder.is_remote() { REMOTE_PIECES } else { 1 };
        let loads = std::iter::from_fn(move || {
            let piece = self.pieces.get(self.next.fetch_add(1, Ordering::Relaxed))?.clone();
            Some(Arc::clone(&self).load(piece))
        });
        stream::iter(loads).buffered(at_once).try_flatten().boxed()
    }

    async fn load(self: Arc<Self>, piece: Piece) -> Result<BoxStream<'static, Result<Chunk>>> {
        let inventory = &self.request.inventory;
        let deleted = inventory.files[piece.files.start].deleted_rows(&inventory.layout.folder).await?;
        let Some(columns) = self.columns_of(&piece).await? else {
            let batches = self.read(&piece, &self.request.columns, deleted.map(Rows::Except), &self.context)?;
            return Ok(batches.map(|batch| Ok(Chunk::from(batch?))).boxed());
        };
        let alive = deleted.map(|deleted| {
            let (first, mut alive) = (piece.group.map_or(0, |group| group.first_row), vec![true; piece.rows as usize]);
            let mut positions = deleted.iter();
            positions.advance_to(first);
            positions.take_while(|at| *at < first + piece.rows).for_each(|at| alive[(at - first) as usize] = false);
            alive
        });
        Ok(stream::iter([Ok(Chunk { columns, rows: piece.rows as usize, alive })]).boxed())
    }

    /// None if the piece is too large to hold, or if the log has its row count wrong.
    async fn columns_of(&self, piece: &Piece) -> Result<Option<Vec<Arc<Column>>>> {
        let key = |place: usize| [self.table, piece.id, self.columns[place]];
        let mut columns: Vec<_> = (0..self.columns.len()).map(|place| self.cache.column(&key(place))).collect();
        let missing: Vec<_> = (0..columns.len()).filter(|place| columns[*place].is_none()).collect();
        self.hits.add(columns.len() - missing.len());
        self.misses.add(missing.len());
        let bytes = piece.rows.saturating_mul(missing.len() as u64 * DECODED_BYTES);
        if bytes > self.cache.capacity() / DECODING_SHARE || piece.rows > u32::MAX.into() {
            return Ok(None);
        }
        if !missing.is_empty() {
            let wanted: Vec<_> = missing.iter().map(|place| self.request.columns[*place]).collect();
            let Some(arrays) = self.decode(piece, &wanted).await? else { return Ok(None) };
            for (place, array) in missing.into_iter().zip(arrays) {
                self.cache.keep_column(key(place), columns[place].insert(Column::compact(array)));
            }
        }
        Ok(columns.into_iter().collect())
    }

    async fn decode(&self, piece: &Piece, columns: &[usize]) -> Result<Option<Vec<ArrayRef>>> {
        let in_one_batch = self.context.session_config().clone().with_batch_size(piece.rows.max(1) as usize);
        let context = TaskContext::default().with_runtime(self.context.runtime_env()).with_session_config(in_one_batch);
        let batches = self.read(piece, columns, None, &Arc::new(context))?;
        let (schema, mut batches): (_, Vec<RecordBatch>) = (batches.schema(), batches.try_collect().await?);
        let is_joined = batches.len() != 1;
        let all = if is_joined { concat_batches(&schema, &batches)? } else { batches.swap_remove(0) };
        // Text that was joined would keep a buffer of each file.
        let tidy = |array: &ArrayRef| match array.as_string_view_opt().filter(|_| is_joined) {
            Some(texts) => Arc::new(texts.gc()),
            None => Arc::clone(array),
        };
        Ok((all.num_rows() as u64 == piece.rows).then(|| all.columns().iter().map(tidy).collect()))
    }

    fn read(
        &self,
        piece: &Piece,
        columns: &[usize],
        rows: Option<Rows>,
        context: &Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let files = piece.files.clone().map(|index| self.file(index, rows.clone())).collect::<Result<Vec<_>>>()?;
        let part = |file: &ScanFile| match piece.group {
            Some(group) => file.whole.clone().with_range(group.offset, group.offset + 1),
            None => file.whole.clone(),
        };
        let (layout, group) = (&self.request.inventory.layout, FileGroup::new(files.iter().map(part).collect()));
        let source = Source::new(layout, &files, vec![group], Arc::new(layout.schema.project(columns)?), &[], context)?;
        Arc::new(source).batches(0, Arc::clone(context))
    }
}
