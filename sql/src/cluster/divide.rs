//! Divides a plan between the server and the workers: the largest parts that can travel go to datafusion-distributed,
//! which cuts them into stages.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;

use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};
use datafusion_distributed::{
    DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedExec, DistributedExt, DistributedLeafExec,
    ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse, SessionStateBuilderExt, WorkerResolver,
};
use lakewire_delta::ScanExec;
use lakewire_error::Error;
use parking_lot::Mutex;
use url::Url;

use super::Channels;
use super::Plan;
use super::codec::Codec;
use super::rehearsal::rehearse;
use crate::optimize::Relay;

pub(super) struct Crew {
    pub urls: Vec<Url>,
    pub channels: Channels,
    /// A scan gets a task for each so many bytes, up to one for each worker.
    pub task_bytes: u64,
    pub collects_metrics: bool,
}

pub(super) struct Divider {
    state: SessionState,
    next: Arc<Handover>,
    codec: Arc<Codec>,
    /// Why the lowest operator that stays on the server does.
    pub obstacle: Option<String>,
}

/// datafusion-distributed takes its plan only from another planner.
#[derive(Debug, Default)]
struct Handover(Mutex<Option<Plan>>);

#[async_trait]
impl QueryPlanner for Handover {
    async fn create_physical_plan(&self, _: &LogicalPlan, _: &dyn Session) -> Result<Plan> {
        Ok(self.0.lock().take().ok_or_else(|| Error::internal("no plan was handed over"))?)
    }
}

struct Answering(Vec<Url>);

impl WorkerResolver for Answering {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.0.clone())
    }
}

pub(super) fn over(plan: &Plan, children: Vec<Plan>) -> Result<Plan> {
    Arc::clone(plan).replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute))
}

fn tasks_of(plan: &Plan, task_bytes: u64) -> Option<DesiredTaskCountEventResponse> {
    let bytes = plan.downcast_ref::<ScanExec>()?.bytes_to_read();
    // What lies above a single partition takes it for all the rows.
    Some(if plan.output_partitioning().partition_count() == 1 {
        DesiredTaskCountEventResponse::maximum(1)
    } else {
        DesiredTaskCountEventResponse::desired(bytes.div_ceil(task_bytes).max(2) as usize)
    })
}

fn split(event: ScaleUpLeafNodeEvent) -> Option<Result<ScaleUpLeafNodeEventResponse>> {
    let scan = event.plan.downcast_ref::<ScanExec>().filter(|_| event.task_count > 1)?;
    let leaf = || {
        let parts = scan.split(event.task_count)?.into_iter().map(|part| Arc::new(part) as Plan);
        Ok(ScaleUpLeafNodeEventResponse::new(Arc::new(DistributedLeafExec::try_new(Arc::clone(event.plan), parts)?)))
    };
    Some(leaf())
}

impl Divider {
    pub(super) fn new(local: &TaskContext, codec: Codec, crew: Crew) -> Result<Self> {
        let Crew { urls, channels, task_bytes, collects_metrics } = crew;
        let (next, codec) = (Arc::<Handover>::default(), Arc::new(codec));
        let state = SessionStateBuilder::new()
            .with_config(local.session_config().clone())
            .with_runtime_env(local.runtime_env())
            .with_query_planner(Arc::clone(&next) as _)
            .with_distributed_planner()
            // The library keeps a stage of one task on the server, so a lone worker gets two.
            .with_distributed_max_tasks_per_stage(urls.len().max(2))?
            .with_distributed_metrics_collection(collects_metrics)?
            .with_distributed_worker_resolver(Answering(urls))
            .with_distributed_channel_resolver(channels)
            .with_distributed_user_codec_arc(Arc::clone(&codec) as _)
            .with_distributed_desired_task_count_handler(move |event: DesiredTaskCountEvent| {
                tasks_of(event.plan, task_bytes).map(Ok)
            })
            .with_distributed_scale_up_leaf_node_handler(split)
            .build();
        Ok(Self { state, next, codec, obstacle: None })
    }

    /// What the divided plan must run with.
    pub(super) fn context(&self) -> Arc<TaskContext> {
        self.state.task_ctx()
    }

    pub(super) async fn divide(&mut self, plan: Plan, is_top: bool) -> Result<Plan> {
        // A recursive query runs its steps many times, and a stage runs once.
        if plan.is::<RecursiveQueryExec>() {
            self.obstacle = Some("running a recursive query on a worker is not supported".to_owned());
            return Ok(plan);
        }
        if !plan.exists(|node| Ok(node.is::<ScanExec>()))? {
            return Ok(plan);
        }
        // Rows would be shuffled only to be gathered.
        if !plan.is::<RepartitionExec>() {
            match rehearse(&self.codec, Arc::clone(&plan)) {
                Ok(()) => return self.hand_over(plan, is_top).await,
                Err(error) => self.obstacle = Some(error.message().to_owned()),
            }
        }
        let mut children = Vec::new();
        for child in plan.children() {
            children.push(Box::pin(self.divide(Arc::clone(child), false)).await?);
        }
        over(&plan, children)
    }

    /// The workers give one stream. It gets the order and the partitions that the operators above rely on.
    async fn hand_over(&self, plan: Plan, is_top: bool) -> Result<Plan> {
        let merged = match plan.output_ordering() {
            Some(order) if plan.output_partitioning().partition_count() > 1 => {
                Arc::new(SortPreservingMergeExec::new(order.clone(), Arc::clone(&plan)))
            }
            _ => Arc::clone(&plan),
        };
        *self.next.0.lock() = Some(Arc::clone(&merged));
        let staged = self.state.query_planner().create_physical_plan(&LogicalPlan::default(), &self.state).await?;
        if !staged.is::<DistributedExec>() {
            return Ok(plan);
        }
        let (rows, original) = match plan.output_partitioning() {
            _ if is_top => return Ok(staged),
            hashed @ Partitioning::Hash(keys, _) if keys.iter().all(|key| key.is::<Column>()) => {
                (Arc::new(RepartitionExec::try_new(staged, hashed.clone())?) as Plan, plan)
            }
            _ if merged.output_partitioning().partition_count() > 1 => return Ok(staged),
            _ => (staged, merged),
        };
        // A sort leaves out a key that is constant or equals another, and the stages forget which those are.
        let has_facts = !original.equivalence_properties().eq_group().is_empty();
        Ok(if has_facts { Relay::standing_for(&*original, rows, "KnownColumnsExec") } else { rows })
    }
}
