//! One run of a scan: where its rows come from, and which of them pass.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column as Reference, lit};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewire_columns::{Column, FRAME_ROWS, Frame, Frames, Keys, Rows as Chosen, Sieve};
use lakewire_error::Result;

use super::cached::Cached;
use super::skipping::Skipper;
use super::source::{ScanFile, Source, divide};
use super::{ROW_POSITION, Request, Rows};
use crate::table::PARALLEL_READS;

/// Columns that have been read, before any condition.
pub(super) struct Chunk {
    pub columns: Vec<Arc<Column>>,
    pub rows: usize,
    /// For each row, if some are deleted.
    pub alive: Option<Vec<bool>>,
}

impl From<RecordBatch> for Chunk {
    fn from(batch: RecordBatch) -> Self {
        let (_, arrays, rows) = batch.into_parts();
        Self { columns: arrays.into_iter().map(Column::plain).collect(), rows, alive: None }
    }
}

/// It is shared by all partitions, so that they can share its work.
pub(super) struct Run {
    request: Arc<Request>,
    /// By column, the keys that joins have found.
    keys: Vec<(usize, Keys)>,
    pub origin: Origin,
}

pub(super) enum Origin {
    Cache(Arc<Cached>),
    Files(Arc<Source>),
}

impl Request {
    /// Parquet's statistics leave NaN out, so a filter on a float would skip rows that pass it.
    pub(super) fn can_skip_by(&self, filter: &Arc<dyn PhysicalExpr>) -> bool {
        let has_bounds = |name: &str| {
            let field = self.schema.field_with_name(name);
            name != ROW_POSITION
                && field.is_ok_and(|field| !field.data_type().is_floating() && !field.data_type().is_nested())
        };
        !is_volatile(filter) && collect_columns(filter).iter().all(|column| has_bounds(column.name()))
    }

    fn within(&self, column: usize, keys: &Keys) -> Option<[Arc<dyn PhysicalExpr>; 2]> {
        let Keys::Integers(keys) = keys else { return None };
        let field = self.schema.field(column);
        let [low, high] = keys.range(field.data_type())?;
        let column: Arc<dyn PhysicalExpr> = Arc::new(Reference::new(field.name(), column));
        let compare = |(op, value)| Arc::new(BinaryExpr::new(Arc::clone(&column), op, lit(value))) as _;
        Some([(Operator::GtEq, low), (Operator::LtEq, high)].map(compare))
    }

    async fn prepare(&self, index: usize) -> Result<ScanFile> {
        let (layout, file) = (&self.inventory.layout, Arc::clone(&self.inventory.files[index]));
        let deleted = file.deleted_rows(&layout.folder).await?;
        let chosen = self.choices.as_ref().map(|choices| choices[index].clone());
        let rows = match (chosen.or_else(|| file.only.clone().map(Rows::Only)), deleted) {
            (Some(Rows::Except(chosen)), Some(deleted)) => Some(Rows::Except(Arc::new(&*chosen | &*deleted))),
            (chosen, deleted) => chosen.or(deleted.map(Rows::Except)),
        };
        let mut prepared = ScanFile::new(layout, file, index, rows)?;
        if let Some(spans) = &self.spans {
            prepared.span = spans[index].clone();
        }
        Ok(prepared)
    }
}

impl Run {
    /// `hints` only skip files, row groups and pages.
    pub(super) async fn start(
        request: Arc<Request>,
        mut hints: Vec<Arc<dyn PhysicalExpr>>,
        keys: Vec<(usize, Keys)>,
        partitions: usize,
        context: &Arc<TaskContext>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Result<Self> {
        hints.extend(keys.iter().filter_map(|(column, keys)| request.within(*column, keys)).flatten());
        hints.extend(request.conditions.iter().cloned());
        hints.retain(|hint| request.can_skip_by(hint));
        let skipper = Skipper::new(&request, &hints);
        let wanted = if keys.is_empty() { request.wanted.clone() } else { skipper.files(&request) };
        let origin = match Cached::new(&request, context, metrics) {
            Some(cached) => Origin::Cache(Arc::new(cached.with_files(&wanted, &skipper).await?)),
            None => {
                let files: Vec<_> = wanted.into_iter().map(|index| request.prepare(index)).collect();
                let files: Vec<_> = stream::iter(files).buffered(PARALLEL_READS).try_collect().await?;
                let (layout, schema) = (&request.inventory.layout, Arc::clone(&request.schema));
                Origin::Files(Arc::new(Source::new(
                    layout,
                    &files,
                    divide(&files, partitions),
                    schema,
                    &hints,
                    context,
                )?))
            }
        };
        Ok(Self { request, keys, origin })
    }

    /// The first `width` columns of the rows that pass.
    pub(super) fn frames(
        &self,
        partition: usize,
        width: usize,
        context: Arc<TaskContext>,
        metrics: BaselineMetrics,
    ) -> Result<Frames> {
        let chunks = match &self.origin {
            Origin::Cache(cached) => Arc::clone(cached).chunks(),
            Origin::Files(source) => {
                Arc::clone(source).batches(partition, context)?.map(|batch| Ok(Chunk::from(batch?))).boxed()
            }
        };
        let sieve = Sieve::new(&self.request.conditions, self.keys.clone(), &self.request.schema)?;
        let current = Chunk { columns: Vec::new(), rows: 0, alive: None };
        Ok(stream::try_unfold(Sifter { chunks, current, next_row: 0, sieve, width, metrics }, Sifter::next).boxed())
    }
}

struct Sifter {
    chunks: BoxStream<'static, Result<Chunk>>,
    current: Chunk,
    next_row: usize,
    sieve: Sieve,
    width: usize,
    metrics: BaselineMetrics,
}

impl Sifter {
    async fn next(mut self) -> datafusion::error::Result<Option<(Frame, Self)>> {
        loop {
            tokio::task::coop::consume_budget().await;
            if self.next_row == self.current.rows {
                let Some(chunk) = self.chunks.try_next().await? else { return Ok(None) };
                (self.current, self.next_row) = (chunk, 0);
            }
            let rows = self.gather()?;
            if !rows.is_empty() {
                self.metrics.record_output(rows.len());
                return Ok(Some((Frame::of(&self.current.columns[..self.width], &rows), self)));
            }
        }
    }

    /// Goes through the chunk until about a frame's worth of rows have passed.
    fn gather(&mut self) -> datafusion::error::Result<Chosen> {
        let _timer = self.metrics.elapsed_compute().timer();
        let mut passed = Vec::new();
        while self.next_row < self.current.rows && passed.len() < FRAME_ROWS / 2 {
            let block = self.next_row..self.current.rows.min(self.next_row + FRAME_ROWS);
            self.next_row = block.end;
            let mut rows = Chosen::Run(block.clone());
            if let Some(alive) = &self.current.alive {
                rows = rows.pick(&Chosen::passing(&alive[block], |is_alive| is_alive));
            }
            rows = self.sieve.sift(&self.current.columns, rows)?;
            if passed.is_empty() && rows.len() >= FRAME_ROWS / 2 || self.sieve.is_empty() {
                return Ok(rows);
            }
            rows.append_to(&mut passed);
        }
        Ok(if passed.len() == self.current.rows { Chosen::Run(0..passed.len()) } else { passed.into() })
    }
}
