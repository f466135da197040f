//! The rules for a statement that has run out of memory, and is planned again so that all of it can spill.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Projection};
use datafusion::optimizer::AnalyzerRule;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{TryStreamExt, stream};
use lakewire_columns::detached;

use super::relay::Relay;
use crate::memory::bytes_of;

const PIECE_BYTES: usize = 128 << 10;

/// DataFusion turns a `DISTINCT` aggregate into a grouping, which can spill, but not if it has an alias.
#[derive(Debug)]
pub(super) struct UnnameDistinct;

impl AnalyzerRule for UnnameDistinct {
    fn name(&self) -> &str {
        "unname_distinct"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let unname =
            |node: LogicalPlan| Ok(without_aliases(&node).map_or_else(|| Transformed::no(node), Transformed::yes));
        Ok(plan.transform_up(unname)?.data)
    }
}

fn without_aliases(node: &LogicalPlan) -> Option<LogicalPlan> {
    let LogicalPlan::Aggregate(named) = node else { return None };
    let calls: Vec<_> = named.aggr_expr.iter().cloned().map(Expr::unalias).collect();
    calls.iter().find(|call| matches!(call, Expr::AggregateFunction(call) if call.params.distinct))?;
    let bare = Aggregate::try_new(Arc::clone(&named.input), named.group_expr.clone(), calls).ok()?;
    let renamed = bare
        .schema
        .columns()
        .into_iter()
        .zip(named.schema.fields())
        .map(|(column, field)| Expr::Column(column).alias(field.name()));
    Projection::try_new(renamed.collect(), Arc::new(LogicalPlan::Aggregate(bare))).ok().map(LogicalPlan::Projection)
}

/// An operator must have room for a whole batch before it can spill, and counts all the buffers that the batch shares
/// with others. So it gets small batches with buffers of their own.
#[derive(Debug)]
pub(super) struct SmallBatches;

impl PhysicalOptimizerRule for SmallBatches {
    fn name(&self) -> &str {
        "small_batches"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let feed = |node: Arc<dyn ExecutionPlan>| {
            if !(node.is::<SortExec>() || node.is::<AggregateExec>() || node.is::<RepartitionExec>()) {
                return Ok(Transformed::no(node));
            }
            node.map_children(|input| Ok(Transformed::yes(Relay::over(input, "PiecesExec", in_pieces))))
        };
        Ok(plan.transform_up(feed)?.data)
    }
}

fn pieces(batch: RecordBatch) -> impl Iterator<Item = Result<RecordBatch>> {
    let rows = batch.num_rows();
    let step = (rows / (bytes_of(batch.columns()) / PIECE_BYTES + 1)).max(1);
    (0..rows).step_by(step).map(move |start| detached(&batch.slice(start, step.min(rows - start))))
}

fn in_pieces(input: SendableRecordBatchStream) -> SendableRecordBatchStream {
    Box::pin(RecordBatchStreamAdapter::new(
        input.schema(),
        input.map_ok(|batch| stream::iter(pieces(batch))).try_flatten(),
    ))
}
