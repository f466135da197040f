//! Errors on their way from a worker. datafusion-distributed keeps only their text, and takes a task that has panicked
//! for one that has ended. So each task is guarded: it ends with an error that spells out its SQLSTATE.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties};
use futures::StreamExt;
use lakewire_error::{Error, SqlState};
use serde::{Deserialize, Serialize};
use url::Url;

use super::Plan;

/// In bytes. An error travels in a header, and one that is too large ends the connection, with other queries on it.
const LONGEST_TEXT: usize = 2000;

#[derive(Serialize, Deserialize)]
struct Report {
    code: String,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
}

fn shortened(text: &str) -> String {
    if text.len() <= LONGEST_TEXT {
        return text.to_owned();
    }
    format!("{}...", &text[..text.floor_char_boundary(LONGEST_TEXT)])
}

pub(super) fn for_sending(error: DataFusionError) -> DataFusionError {
    let error = received(&error).unwrap_or_else(|| error.into());
    let report = Report {
        code: error.code().to_string(),
        message: shortened(error.message()),
        detail: error.detail().map(shortened),
        hint: error.hint().map(shortened),
    };
    DataFusionError::Execution(serde_json::to_string(&report).unwrap_or_default())
}

/// The error that a worker has sent, if that is what this is.
pub fn received(error: &DataFusionError) -> Option<Error> {
    let DataFusionError::Execution(text) = error.find_root() else { return None };
    let Report { code, message, detail, hint } = serde_json::from_str(text).ok()?;
    let error = detail.into_iter().fold(Error::new(SqlState::parse(&code)?, message), Error::with_detail);
    Some(hint.into_iter().fold(error, Error::with_hint))
}

/// The error after which a query is worth another try.
pub fn lost(worker: &Url, reason: impl fmt::Display) -> Error {
    Error::new(SqlState::SYSTEM_ERROR, format!("could not reach worker {}", worker.origin().ascii_serialization()))
        .with_detail(format!("The connection failed: {reason}."))
}

/// It passes for the operator that it guards, so that the task's metrics fit the server's plan.
#[derive(Debug)]
pub(super) struct Guard(pub Plan);

impl DisplayAs for Guard {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt_as(format, f)
    }
}

impl ExecutionPlan for Guard {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        Some(&*self.0)
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.0.children()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.0.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self(super::divide::over(&self.0, children)?)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.0.metrics()
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = AssertUnwindSafe(self.0.execute(partition, context).map_err(for_sending)?).catch_unwind();
        let panicked = || Error::internal("a task failed unexpectedly").with_detail("The worker's log has more.");
        let batches = batches.map(move |batch| batch.unwrap_or_else(|_| Err(panicked().into())).map_err(for_sending));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
