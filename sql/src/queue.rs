//! Starting a query: in its turn, again without a worker that is lost, and again with operators that spill if it runs
//! out of memory, or is expected to.
//!
//! Every query first gets a short run. One that needs longer, while as many long ones run as are allowed, is stopped
//! and waits for its turn. So short queries never wait for long ones, and a waiting query holds no memory.
//! All this happens only before the first row, so a client sees nothing of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::{Error, Result, SqlState};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use crate::cluster::{ATTEMPTS, Dispatch, Distribution, Placement, is_lost};
use crate::engine::Shared;
use crate::optimize::{is_volatile, may_wait};

const SHORT_RUN: Duration = Duration::from_millis(250);
/// More than one to a core, since a short query spends much of its time waiting for storage.
const SHORT_RUNS_FOR_A_LONG_ONE: usize = 4;

pub(crate) struct Queue {
    short: Semaphore,
    long: Semaphore,
    /// Held by the query that is being run with little memory, so that such queries do not starve each other.
    frugal: Semaphore,
    pub waiting: AtomicU64,
}

/// A query that can be planned again.
pub(crate) struct Planned {
    pub bound: LogicalPlan,
    pub plan: Arc<dyn ExecutionPlan>,
    /// One of its joins is expected not to fit in the memory of this process.
    pub must_spill: bool,
}

struct Waiting<'a>(&'a AtomicU64);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Queue {
    pub(crate) fn new(long_runs: usize) -> Self {
        let short = Semaphore::new(long_runs * SHORT_RUNS_FOR_A_LONG_ONE);
        Self { short, long: Semaphore::new(long_runs), frugal: Semaphore::new(1), waiting: AtomicU64::new(0) }
    }

    /// A statement that may wait for another goes without, or the two could wait for each other.
    pub(crate) async fn frugal_turn(&self, bound: &LogicalPlan) -> Result<Option<SemaphorePermit<'_>>> {
        if may_wait(bound)? { Ok(None) } else { self.turn(&self.frugal).await.map(Some) }
    }

    async fn turn<'a>(&self, lane: &'a Semaphore) -> Result<SemaphorePermit<'a>> {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        let _waiting = Waiting(&self.waiting);
        lane.acquire().await.map_err(Error::internal)
    }
}

/// Runs a plan until it has its first batch, or ends.
async fn started(plan: Arc<dyn ExecutionPlan>, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
    let mut rest = execute_stream(plan, context)?;
    let first = rest.try_next().await?;
    let schema = rest.schema();
    let rest = stream::iter(first.is_some().then_some(rest)).flatten();
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, stream::iter(first.map(Ok)).chain(rest))))
}

impl Shared {
    pub(crate) async fn start(
        &self,
        Planned { bound, plan, must_spill }: Planned,
        context: Arc<TaskContext>,
        distribution: Distribution,
    ) -> Result<SendableRecordBatchStream> {
        let first_try = match self.start_on_workers(&bound, &plan, distribution).await.transpose() {
            None if must_spill => return self.start_frugally(bound).await,
            None => self.start_in_turn(&bound, plan, context).await,
            Some(on_workers) => on_workers,
        };
        match first_try {
            // What a volatile function has done cannot be done again.
            Err(error) if error.code() == SqlState::OUT_OF_MEMORY && !is_volatile(&bound)? => {
                self.start_frugally(bound).await
            }
            other => other,
        }
    }

    async fn start_frugally(&self, bound: LogicalPlan) -> Result<SendableRecordBatchStream> {
        let _alone = self.queue.frugal_turn(&bound).await?;
        started(self.plan_frugally(bound).await?, self.frugal.task_ctx()).await
    }

    /// Gives nothing if the query stays here.
    async fn start_on_workers(
        &self,
        bound: &LogicalPlan,
        local: &Arc<dyn ExecutionPlan>,
        distribution: Distribution,
    ) -> Result<Option<SendableRecordBatchStream>> {
        let mut attempts = 1;
        while let Placement::Workers(Dispatch { plan, context, .. }) =
            Box::pin(self.place(bound, local, distribution, false)).await?
        {
            if is_volatile(bound)? {
                return started(plan, context).await.map(Some);
            }
            let _long = self.queue.turn(&self.queue.long).await?;
            match started(plan, context).await {
                Err(error) if is_lost(&error) && attempts < ATTEMPTS => attempts += 1,
                other => return other.map(Some),
            }
        }
        Ok(None)
    }

    async fn start_in_turn(
        &self,
        bound: &LogicalPlan,
        plan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let short = self.queue.turn(&self.queue.short).await?;
        let mut first = Box::pin(started(plan, Arc::clone(&context)));
        if let Ok(done) = timeout(SHORT_RUN, &mut first).await {
            return done;
        }
        drop(short);
        if is_volatile(bound)? {
            return first.await;
        }
        if let Ok(_long) = self.queue.long.try_acquire() {
            return first.await;
        }
        drop(first);
        let _long = self.queue.turn(&self.queue.long).await?;
        started(self.plan(bound.clone()).await?, context).await
    }
}
