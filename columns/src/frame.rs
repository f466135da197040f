use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use crate::{Column, Rows, Vector};

/// About how many rows a frame has. Its intermediate results then stay in the processor's cache.
pub const FRAME_ROWS: usize = 8192;

pub type Frames = BoxStream<'static, Result<Frame>>;

/// A batch of rows whose values have not been copied yet.
#[derive(Clone, Debug)]
pub struct Frame {
    pub vectors: Vec<Vector>,
    pub row_count: usize,
}

impl From<RecordBatch> for Frame {
    fn from(batch: RecordBatch) -> Self {
        let (_, arrays, row_count) = batch.into_parts();
        Self { vectors: arrays.into_iter().map(Vector::from).collect(), row_count }
    }
}

impl Frame {
    pub fn of(columns: &[Arc<Column>], rows: &Rows) -> Self {
        let vectors = columns.iter().map(|column| Vector { column: Arc::clone(column), rows: rows.clone() });
        Self { vectors: vectors.collect(), row_count: rows.len() }
    }

    /// The rows at these positions. The columns of one table share their row numbers, before and after.
    #[must_use]
    pub fn pick(mut self, positions: &Rows) -> Self {
        if positions.is(&Rows::Run(0..self.row_count)) {
            return self;
        }
        let mut done: Vec<(Rows, Rows)> = Vec::new();
        for vector in &mut self.vectors {
            let known = done.iter().position(|(before, _)| before.is(&vector.rows)).unwrap_or_else(|| {
                done.push((vector.rows.clone(), vector.rows.pick(positions)));
                done.len() - 1
            });
            vector.rows = done[known].1.clone();
        }
        Self { row_count: positions.len(), ..self }
    }

    #[must_use]
    pub fn project(&self, columns: &[usize]) -> Self {
        Self { vectors: columns.iter().map(|column| self.vectors[*column].clone()).collect(), ..*self }
    }

    pub fn to_batch(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        let arrays = self.vectors.iter().map(Vector::to_array).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(self.row_count));
        Ok(RecordBatch::try_new_with_options(Arc::clone(schema), arrays, &options)?)
    }
}

pub fn frames_of(batches: SendableRecordBatchStream) -> Frames {
    batches.map_ok(Frame::from).boxed()
}

/// A copy that shares no buffer with rows that are not in it.
pub fn detached(batch: &RecordBatch) -> Result<RecordBatch> {
    let all = UInt32Array::from_iter_values(0..batch.num_rows() as u32);
    let copy = |array: &ArrayRef| match array.as_string_view_opt() {
        Some(texts) => Ok(Arc::new(texts.gc()) as ArrayRef),
        None => take(array, &all, None),
    };
    let (arrays, options) =
        (batch.columns().iter().map(copy), RecordBatchOptions::new().with_row_count(Some(all.len())));
    Ok(RecordBatch::try_new_with_options(batch.schema(), arrays.collect::<Result<_, _>>()?, &options)?)
}

/// DataFusion counts a batch's whole buffers against a memory limit, and those of a cached column are large.
pub fn batches_of(frames: Frames, schema: SchemaRef, context: &TaskContext) -> SendableRecordBatchStream {
    let (is_counted, own) =
        (matches!(context.memory_pool().memory_limit(), MemoryLimit::Finite(_)), Arc::clone(&schema));
    let batch = move |frame: Result<Frame>| {
        let batch = frame?.to_batch(&own)?;
        if is_counted { detached(&batch) } else { Ok(batch) }
    };
    Box::pin(RecordBatchStreamAdapter::new(schema, frames.map(batch)))
}
