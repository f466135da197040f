//! Whether a query goes to the workers, and to which.

use std::sync::Arc;
use std::time::Duration;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, LogicalPlan};

use datafusion_distributed::{
    DistributedExec, DistributedMetricsFormat, GetWorkerInfoRequest, rewrite_distributed_plan_with_metrics,
};
use futures::future::join_all;
use lakewire_delta::ScanExec;
use lakewire_error::{Error, Result, SqlState};
use tokio::time::timeout;
use url::Url;

use super::Plan;
use super::codec::Codec;
use super::divide::{Crew, Divider, over};
use super::worker::Greeting;
use super::{VERSION, Workers, lost};
use crate::engine::Shared;
use crate::optimize::{Purpose, plan_with, session_state};

/// Of a statement that loses workers.
pub(crate) const ATTEMPTS: usize = 3;
const ANSWER_TIME: Duration = Duration::from_secs(3);
const TASK_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mode {
    Auto,
    Local,
    Workers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Distribution {
    pub mode: Mode,
    /// In bytes.
    pub threshold: u64,
}

impl Default for Distribution {
    fn default() -> Self {
        Self { mode: Mode::Auto, threshold: 256 << 20 }
    }
}

pub(crate) enum Placement {
    /// With the reason, if there are workers.
    Local(Option<String>),
    Workers(Dispatch),
}

pub(crate) struct Dispatch {
    pub plan: Plan,
    pub context: Arc<TaskContext>,
    workers: usize,
    obstacle: Option<String>,
}

impl Placement {
    fn local(reason: impl Into<String>) -> Self {
        Self::Local(Some(reason.into()))
    }

    /// For `EXPLAIN`. Without `details` it tells no sizes and no names, which may be of hidden data.
    pub(crate) fn headline(&self, details: bool) -> Option<String> {
        match self {
            Self::Local(reason) if details => reason.as_ref().map(|reason| format!("Local: {reason}")),
            Self::Local(reason) => reason.as_ref().map(|_| "Local".to_owned()),
            Self::Workers(Dispatch { workers, obstacle, .. }) => Some(match obstacle.as_ref().filter(|_| details) {
                Some(obstacle) => format!("Distributed: {workers} workers, in part: {obstacle}"),
                None => format!("Distributed: {workers} workers"),
            }),
        }
    }
}

pub(crate) fn is_lost(error: &Error) -> bool {
    error.code() == SqlState::SYSTEM_ERROR
}

/// None if the plan has no scan.
fn bytes_to_read(plan: &Plan) -> Option<u64> {
    match plan.downcast_ref::<ScanExec>() {
        Some(scan) => Some(scan.bytes_to_read()),
        None => plan.children().into_iter().filter_map(bytes_to_read).reduce(u64::saturating_add),
    }
}

/// Such subqueries can become joins, which need not check for a second row.
fn subqueries_have_one_row(plan: &LogicalPlan) -> Result<bool> {
    let may_have_more = |expr: &Expr| {
        Ok(matches!(expr, Expr::ScalarSubquery(query) if query.subquery.max_rows().is_none_or(|rows| rows > 1)))
    };
    let search = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            Ok(if expr.exists(may_have_more)? { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        })
    });
    Ok(search? != TreeNodeRecursion::Stop)
}

impl Workers {
    /// Gives the worker's number of cores.
    async fn greet(&self, url: &Url) -> Result<usize> {
        let ask = async {
            self.channels.get_worker_client_for_url(url).await?.get_worker_info(GetWorkerInfoRequest {}).await
        };
        let info = timeout(ANSWER_TIME, ask).await.map_err(|_| lost(url, "it did not answer in time"))??;
        match serde_json::from_str(&info.version) {
            Ok(Greeting { version, cores }) if version == VERSION => Ok(cores),
            _ => Err(lost(url, format!("it is not a worker of version {VERSION}"))),
        }
    }

    /// Those that answer, and the most cores that one has. If none does, the first one's error.
    async fn roll_call(&self) -> Result<(Vec<Url>, usize)> {
        let (mut urls, mut most_cores, mut failure) = (Vec::new(), 0, None);
        for (url, answer) in self.urls.iter().zip(join_all(self.urls.iter().map(|url| self.greet(url))).await) {
            match answer {
                Ok(cores) => {
                    urls.push(url.clone());
                    most_cores = most_cores.max(cores);
                }
                Err(error) => {
                    tracing::warn!("{error}. {}", error.detail().unwrap_or_default());
                    failure.get_or_insert(error);
                }
            }
        }
        failure.filter(|_| urls.is_empty()).map_or(Ok((urls, most_cores)), Err)
    }
}

impl Shared {
    /// `local` is the plan of `bound` for this process alone.
    pub(crate) async fn place(
        &self,
        bound: &LogicalPlan,
        local: &Plan,
        wanted: Distribution,
        collects_metrics: bool,
    ) -> Result<Placement> {
        let Some(workers) = &self.options.workers else { return Ok(Placement::Local(None)) };
        let task_bytes = match (wanted.mode, bytes_to_read(local)) {
            (Mode::Local, _) => return Ok(Placement::local("distribution is set to local")),
            (_, None) => return Ok(Placement::local("it scans no Parquet files")),
            (Mode::Auto, Some(bytes)) if bytes < wanted.threshold => {
                let kilobytes = bytes.div_ceil(1024);
                return Ok(Placement::local(format!(
                    "it scans about {kilobytes} kB, less than distribution_threshold"
                )));
            }
            (Mode::Auto, Some(_)) => TASK_BYTES,
            (Mode::Workers, Some(_)) => 1,
        };
        let (urls, cores) = match workers.roll_call().await {
            Err(_) if wanted.mode == Mode::Auto => return Ok(Placement::local("no worker answers")),
            answer => answer?,
        };
        let (count, channels, bound) = (urls.len(), Arc::clone(&workers.channels), bound.clone());
        let crew = Crew { urls, channels, task_bytes, collects_metrics };
        let mut divider = Divider::new(&self.context(), Codec(Arc::clone(self.lake.storage())), crew)?;
        let runtime = Arc::clone(self.state.runtime_env());
        self.run(async move {
            let state = |joins_subqueries| session_state(&runtime, Purpose::Workers { cores, joins_subqueries });
            let mut whole = None;
            if subqueries_have_one_row(&bound)? {
                // DataFusion makes joins of them only in some places.
                whole = plan_with(&state(true), &bound).await.ok();
            }
            let whole = match whole {
                Some(whole) => whole,
                None => plan_with(&state(false), &bound).await?,
            };
            let plan = divider.divide(whole, true).await?;
            Ok(if plan.exists(|node| Ok(node.is::<DistributedExec>()))? {
                Placement::Workers(Dispatch {
                    plan,
                    context: divider.context(),
                    workers: count,
                    obstacle: divider.obstacle,
                })
            } else {
                Placement::local(divider.obstacle.unwrap_or_else(|| "it must run as one task".to_owned()))
            })
        })
        .await
    }
}

/// The plan that has run, with what the workers measured. A task that was never started reports nothing.
pub(crate) async fn with_metrics(plan: Plan) -> Result<Plan> {
    if plan.is::<DistributedExec>() {
        let gathered = rewrite_distributed_plan_with_metrics(Arc::clone(&plan), DistributedMetricsFormat::Aggregated);
        return Ok(timeout(ANSWER_TIME, gathered).await.ok().and_then(Result::ok).unwrap_or(plan));
    }
    if !plan.exists(|node| Ok(node.is::<DistributedExec>()))? {
        return Ok(plan);
    }
    let mut children = Vec::new();
    for child in plan.children() {
        children.push(Box::pin(with_metrics(Arc::clone(child))).await?);
    }
    Ok(over(&plan, children)?)
}
