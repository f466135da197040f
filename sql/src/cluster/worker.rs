//! A worker's side: storage that it only reads, and our operators in the plans that it is sent.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use datafusion::error::Result as PlanResult;

use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion_distributed::{
    BroadcastExec, DistributedConfig, DistributedExt, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse,
    WorkerQueryContext,
};
use lakewire_delta::{Declared, ScanMeter, Storage};
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Plan;
use super::codec::Codec;
use super::divide::over;
use super::guard::Guard;
use super::{Channels, VERSION};
use crate::Options;
use crate::memory::Budget;
use crate::operators::in_stage;
use crate::optimize::SORT_RESERVE;

/// What a worker says of itself.
#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub version: String,
    pub cores: usize,
}

pub struct Worker {
    service: datafusion_distributed::Worker,
    scans: Arc<ScanMeter>,
    tasks: Arc<AtomicU64>,
}

#[derive(Clone, Copy, Debug)]
pub struct WorkerMetrics {
    pub tasks: u64,
    pub scanned_bytes: u64,
    pub running_scans: u64,
}

impl Worker {
    /// Of the options it takes the places, their credentials and the memory limit. `channels` lead to other workers.
    pub async fn open(options: &Options, channels: Channels) -> Result<Self> {
        let storage = Arc::new(Storage::open(Declared { read_only: true, ..options.declared() }, None).await?);
        let (scans, tasks) = (Arc::<ScanMeter>::default(), Arc::<AtomicU64>::default());
        let (meter, count) = (Arc::clone(&scans), Arc::clone(&tasks));
        let session = move |WorkerQueryContext { mut builder, .. }| {
            count.fetch_add(1, Relaxed);
            let config = builder.config().get_or_insert_default();
            config.set_extension(Arc::clone(&meter));
            config.options_mut().execution.sort_spill_reservation_bytes = SORT_RESERVE;
            let builder = builder
                .with_distributed_channel_resolver(Arc::clone(&channels))
                .with_distributed_user_codec(Codec(Arc::clone(&storage)))
                .with_distributed_worker_plan_rewrite_handler(prepare);
            std::future::ready(Ok(builder.build()))
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let greeting =
            serde_json::to_string(&Greeting { version: VERSION.to_owned(), cores }).map_err(Error::internal)?;
        let service = datafusion_distributed::Worker::from_session_builder(session)
            .with_runtime_env(Budget::new(options)?.worker_runtime()?)
            .with_version(greeting);
        Ok(Self { service, scans, tasks })
    }

    pub fn service(&self) -> datafusion_distributed::Worker {
        self.service.clone()
    }

    pub fn metrics(&self) -> WorkerMetrics {
        WorkerMetrics {
            tasks: self.tasks.load(Relaxed),
            scanned_bytes: self.scans.bytes.load(Relaxed),
            running_scans: self.scans.running.load(Relaxed),
        }
    }
}

fn prepare(event: WorkerPlanRewriteEvent) -> PlanResult<WorkerPlanRewriteEventResponse> {
    let keeps_shape = DistributedConfig::from_session_config(event.session_config)?.collect_metrics;
    // An operator may rely on something that DataFusion knows of its join's rows, and not of ours.
    let plan = in_stage(Arc::clone(&event.plan), keeps_shape).unwrap_or(event.plan);
    // The library makes the operator at the top anew, for the tasks that ask for its rows.
    let guarded: Plan = if plan.is::<RepartitionExec>() || plan.is::<BroadcastExec>() {
        over(&plan, vec![Arc::new(Guard(Arc::clone(plan.children()[0])))])?
    } else {
        Arc::new(Guard(plan))
    };
    Ok(WorkerPlanRewriteEventResponse::new(guarded))
}
