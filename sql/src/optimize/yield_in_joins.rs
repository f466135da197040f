//! A query stops, and lets others run, only where it yields, and DataFusion yields only while it reads its input.
//! A join can work for hours on one batch. So a hash or cross join yields as it gives rows, and a nested-loop join,
//! which may give none, gets its input in slices that each take a moment. This must run last.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{TryStreamExt, stream};

use super::relay::Relay;

pub(super) const NAME: &str = "PaceExec";
const MOMENT: Duration = Duration::from_millis(20);
const FIRST_SLICE: usize = 16;

#[derive(Debug)]
pub(super) struct YieldInJoins;

impl PhysicalOptimizerRule for YieldInJoins {
    fn name(&self) -> &str {
        "yield_in_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let yielding = plan.transform_up(|node| {
            if node.is::<HashJoinExec>() || node.is::<CrossJoinExec>() {
                return Ok(Transformed::yes(Arc::new(CooperativeExec::new(node))));
            }
            let mut is_probed = [false, node.is::<NestedLoopJoinExec>()].into_iter();
            node.map_children(|child| match is_probed.next() {
                Some(true) => Ok(Transformed::yes(pace(child))),
                _ => Ok(Transformed::no(child)),
            })
        });
        Ok(yielding?.data)
    }
}

pub(super) fn pace(input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    Relay::over(input, NAME, paced)
}

struct Pace {
    input: SendableRecordBatchStream,
    rest: Option<RecordBatch>,
    slice_rows: usize,
    given_at: Option<Instant>,
}

impl Pace {
    async fn next(mut self) -> Result<Option<(RecordBatch, Self)>> {
        match self.given_at.map(|at| at.elapsed()) {
            Some(taken) if taken > MOMENT => self.slice_rows = self.slice_rows.div_ceil(2),
            Some(_) => self.slice_rows = self.slice_rows.saturating_mul(2),
            None => {}
        }
        tokio::task::yield_now().await;
        let batch = match self.rest.take() {
            Some(rest) => rest,
            None => match self.input.try_next().await? {
                Some(batch) => batch,
                None => return Ok(None),
            },
        };
        let rows = self.slice_rows.min(batch.num_rows());
        self.slice_rows = self.slice_rows.min(rows.max(FIRST_SLICE) * 2);
        self.rest = (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        self.given_at = Some(Instant::now());
        Ok(Some((batch.slice(0, rows), self)))
    }
}

fn paced(input: SendableRecordBatchStream) -> SendableRecordBatchStream {
    let (schema, pace) = (input.schema(), Pace { input, rest: None, slice_rows: FIRST_SLICE, given_at: None });
    Box::pin(RecordBatchStreamAdapter::new(schema, stream::try_unfold(pace, Pace::next)))
}
