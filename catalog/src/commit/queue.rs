//! Commits that wait in this process. Those for the same tables go as one, and those for others go side by side.

use std::collections::BTreeSet;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Instant;

use futures::FutureExt;
use lakewire_error::{Error, Result};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Request, unknown};
use crate::Lake;

/// After one batch in this many, a busy table is left alone for a moment, or other processes would never get to it.
const BATCHES_FOR_A_PAUSE: u32 = 6;

#[derive(Default)]
pub(crate) struct Queue(Mutex<Lines>);

#[derive(Default)]
struct Lines {
    waiting: Vec<Waiting>,
    busy: BTreeSet<String>,
}

struct Waiting {
    request: Request,
    reply: oneshot::Sender<Result<()>>,
}

impl Request {
    fn only_writes_rows(&self) -> bool {
        self.changes.is_empty()
            && self.unchanged.is_empty()
            && self
                .writes
                .iter()
                .flat_map(|write| &write.changes)
                .all(|change| !change.redefines() && !change.only_rearranges())
    }
}

impl Lines {
    /// The first request that waits for nothing, with those that can share its intent.
    fn next_batch(&mut self) -> Option<Vec<Waiting>> {
        let mut claimed = self.busy.clone();
        let first = self.waiting.iter().position(|waiting| {
            let is_free = waiting.request.holds.is_disjoint(&claimed);
            claimed.extend(waiting.request.holds.iter().cloned());
            is_free
        })?;
        let leader = self.waiting.remove(first);
        let holds = &leader.request.holds;
        let follows = |waiting: &mut Waiting| {
            leader.request.only_writes_rows()
                && waiting.request.only_writes_rows()
                && waiting.request.holds.is_subset(holds)
        };
        let mut batch: Vec<_> = self.waiting.extract_if(first.., follows).collect();
        self.busy.extend(holds.iter().cloned());
        batch.insert(0, leader);
        Some(batch)
    }
}

impl Lake {
    /// Once called, the commit runs to its end, also if the caller goes away.
    pub(crate) async fn commit(self: &Arc<Self>, request: Request) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        self.queue.0.lock().waiting.push(Waiting { request, reply });
        self.start_batches();
        answer.await.map_err(|gone| unknown(Error::internal(gone)))?
    }

    fn start_batches(self: &Arc<Self>) {
        let mut lines = self.queue.0.lock();
        while let Some(batch) = lines.next_batch() {
            self.tasks.spawn(Arc::clone(self).run_batch(batch));
        }
    }

    async fn run_batch(self: Arc<Self>, batch: Vec<Waiting>) {
        let (holds, began) = (batch[0].request.holds.clone(), Instant::now());
        let requests: Vec<_> = batch.iter().map(|waiting| &waiting.request).collect();
        let verdicts = AssertUnwindSafe(self.commit_batch(&holds, &requests)).catch_unwind().await;
        // After a panic there are no verdicts, and a caller that gets none says that the result is unknown.
        for (Waiting { request, reply }, verdict) in batch.into_iter().zip(verdicts.unwrap_or_default()) {
            drop(request);
            drop(reply.send(verdict));
        }
        let is_busy = self.queue.0.lock().waiting.iter().any(|waiting| !waiting.request.holds.is_disjoint(&holds));
        if is_busy && rand::random_ratio(1, BATCHES_FOR_A_PAUSE) {
            tokio::time::sleep(began.elapsed().min(super::recovery::PATIENCE) / 2).await;
        }
        self.queue.0.lock().busy.retain(|hold| !holds.contains(hold));
        self.start_batches();
    }
}
