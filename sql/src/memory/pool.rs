//! The pools from which operators take memory, where DataFusion's own do not fit.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};
use lakewire_delta::ColumnCache;

use super::resident_bytes;

/// A query that takes less is not to blame for a full machine.
const SMALL_OPERATOR: usize = 16 << 20;

pub(super) enum Rule {
    /// Each reservation has this limit to itself. A merge of spill files takes all that it can get. In a shared pool it
    /// would leave nothing for the groups that it feeds, or for the sort on the other side of a join.
    EachOperator(usize),
    /// Queries get half of what the column cache leaves of so many bytes, since a table that grows is held twice for a
    /// moment. Batches are not copied for this pool, so the buffers that they share are counted many times over. It
    /// therefore refuses only if the size of the process bears the count out.
    Machine(usize, Option<Arc<ColumnCache>>),
}

pub(super) struct Pool {
    rule: Rule,
    used: AtomicUsize,
}

impl Pool {
    pub(super) fn with(rule: Rule) -> Arc<dyn MemoryPool> {
        Arc::new(Self { rule, used: AtomicUsize::new(0) })
    }

    fn has_room(&self, held: usize, bytes: usize) -> bool {
        match &self.rule {
            Rule::EachOperator(limit) => held + bytes <= *limit,
            Rule::Machine(..) if held + bytes <= SMALL_OPERATOR => true,
            Rule::Machine(shared, cache) => {
                let cached = cache.as_ref().map_or(0, |cache| cache.bytes() as usize);
                let room = shared.saturating_sub(cached) / 2;
                self.reserved() + bytes <= room
                    || resident_bytes().is_some_and(|all| (all as usize).saturating_sub(cached) + bytes <= room)
            }
        }
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "operators"
    }

    fn grow(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_add(bytes, Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        let (operator, held) = (reservation.consumer().name(), reservation.size());
        // It holds a few batches and cannot spill them, so a refusal would gain nothing.
        let is_bounded = operator.starts_with("SortPreservingMergeExec");
        if !is_bounded && !self.has_room(held, bytes) {
            tracing::debug!("{operator} holds {held} bytes, and is refused {bytes} more");
            return Err(DataFusionError::ResourcesExhausted("an operator has used up its share".to_owned()));
        }
        self.grow(reservation, bytes);
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.used.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        match self.rule {
            Rule::EachOperator(limit) => MemoryLimit::Finite(limit),
            Rule::Machine(..) => MemoryLimit::Unknown,
        }
    }
}
