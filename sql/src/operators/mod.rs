//! Our own operators for the inner loop of a query: scan, filter, join, and group. They hand on frames,
//! so a value is copied only when it is needed. Everything else, and every case that they lack, is DataFusion's.

mod framed;
mod group;
mod groups;
mod join;
mod join_table;
mod key_filters;
mod probe;
mod stage;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::concat;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use lakewire_columns::{Frames, frames_of};
use lakewire_delta::ScanExec;

use framed::FramedExec;
pub(crate) use framed::UseFrames;
use join::KeyJoinExec;
pub(crate) use join::KeyJoins;
pub(crate) use key_filters::KeyFilters;
pub(crate) use stage::in_stage;

/// Taking a text copies the list of its buffers.
const MOST_TEXT_BUFFERS: usize = 16;

type Plan = Arc<dyn ExecutionPlan>;

fn gives_frames(plan: &Plan) -> bool {
    plan.is::<ScanExec>() || plan.is::<KeyJoinExec>() || plan.is::<FramedExec>()
}

fn frames(plan: &Plan, partition: usize, context: Arc<TaskContext>) -> Result<Frames> {
    if let Some(scan) = plan.downcast_ref::<ScanExec>() {
        Ok(scan.frames(partition, context))
    } else if let Some(join) = plan.downcast_ref::<KeyJoinExec>() {
        Ok(join.frames(partition, context))
    } else if let Some(framed) = plan.downcast_ref::<FramedExec>() {
        framed.frames(partition, context)
    } else {
        plan.execute(partition, context).map(frames_of)
    }
}

fn joined(parts: &[ArrayRef]) -> Result<ArrayRef> {
    let all = concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
    Ok(match all.as_string_view_opt().filter(|texts| texts.data_buffers().len() > MOST_TEXT_BUFFERS) {
        Some(texts) => Arc::new(texts.gc()),
        None => all,
    })
}
