//! How the memory limit is shared out.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::error::DataFusionError;
use datafusion::execution::memory_pool::{FairSpillPool, MemoryLimit, MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use lakewire_error::{Error, Result};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

const LOWEST_LIMIT: u64 = 64 << 20;
/// For the program itself, connections and batches on their way.
const FIXED_BYTES: u64 = 96 << 20;
/// With less than this, a sort could not even spill.
const LEAST_SHARED: u64 = 64 << 20;
/// In percent of the rest. What they leave is for the allocator, and for columns that are being decoded.
const COLUMNS: u64 = 40;
const RESULTS: u64 = 5;
const QUERIES: u64 = 30;
/// In a statement that is run again to spill, one operator may have this part of that.
const OPERATORS: u64 = 4;
const FOOTERS: u64 = 2;
const MOST_FOOTER_BYTES: u64 = 256 << 20;

pub(crate) struct Budget {
    shared: u64,
    is_limited: bool,
}

impl Budget {
    /// Without a limit the caches are sized for the machine, or the container, and queries take what they need.
    pub(crate) fn new(limit: Option<u64>) -> Result<Self> {
        if limit.is_some_and(|limit| limit < LOWEST_LIMIT) {
            return Err(Error::invalid_parameter(format!(
                "the memory limit must be at least {}MB",
                LOWEST_LIMIT >> 20
            )));
        }
        let of_the_machine = || {
            let system =
                System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()));
            system
                .cgroup_limits()
                .map_or(system.total_memory(), |limits| limits.total_memory.min(system.total_memory()))
        };
        Ok(Self {
            shared: limit.unwrap_or_else(of_the_machine).saturating_sub(FIXED_BYTES).max(LEAST_SHARED),
            is_limited: limit.is_some(),
        })
    }

    fn share(&self, percent: u64) -> u64 {
        self.shared / 100 * percent
    }

    pub(crate) fn columns(&self) -> u64 {
        self.share(COLUMNS)
    }

    pub(crate) fn results(&self) -> u64 {
        self.share(RESULTS)
    }

    pub(crate) fn runtime(&self) -> Result<Arc<RuntimeEnv>> {
        self.runtime_with(QUERIES)
    }

    /// A worker caches no columns and no results.
    pub(crate) fn worker_runtime(&self) -> Result<Arc<RuntimeEnv>> {
        self.runtime_with(QUERIES + COLUMNS)
    }

    fn runtime_with(&self, percent: u64) -> Result<Arc<RuntimeEnv>> {
        let runtime =
            RuntimeEnvBuilder::new().with_metadata_cache_limit(self.share(FOOTERS).min(MOST_FOOTER_BYTES) as usize);
        Ok(if self.is_limited {
            runtime.with_memory_pool(Arc::new(FairSpillPool::new(self.share(percent) as usize)))
        } else {
            runtime
        }
        .build_arc()?)
    }

    /// For statements that are run again after they have run out of memory.
    pub(crate) fn frugal_runtime(&self, usual: &RuntimeEnv) -> Result<Arc<RuntimeEnv>> {
        let pool = OperatorPool { limit: (self.share(QUERIES) / OPERATORS) as usize, used: AtomicUsize::new(0) };
        Ok(RuntimeEnvBuilder::from_runtime_env(usual).with_memory_pool(Arc::new(pool)).build_arc()?)
    }
}

/// Gives each reservation a limit of its own. A merge of spill files takes all that it can get. In a shared pool it
/// would leave nothing for the groups that it feeds, or for the sort on the other side of a join.
#[derive(Debug)]
struct OperatorPool {
    limit: usize,
    used: AtomicUsize,
}

impl std::fmt::Display for OperatorPool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

impl MemoryPool for OperatorPool {
    fn name(&self) -> &str {
        "operators"
    }

    fn grow(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_add(bytes, Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> datafusion::error::Result<()> {
        let (operator, held) = (reservation.consumer().name(), reservation.size());
        // It holds a few batches and cannot spill them, so a refusal would gain nothing.
        let is_bounded = operator.starts_with("SortPreservingMergeExec");
        if held + bytes > self.limit && !is_bounded {
            tracing::debug!("{operator} holds {held} of its {} bytes, and is refused {bytes} more", self.limit);
            return Err(DataFusionError::ResourcesExhausted("an operator has used up its share".to_owned()));
        }
        self.grow(reservation, bytes);
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.used.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}

/// Without the parts of shared buffers that other rows use.
pub(crate) fn bytes_of(arrays: &[ArrayRef]) -> usize {
    let bytes = |array: &ArrayRef| match (array.as_string_view_opt(), array.data_type().primitive_width()) {
        (Some(texts), _) => size_of_val(&**texts.views()) + texts.total_buffer_bytes_used(),
        (_, Some(width)) => width * array.len(),
        _ => array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_array_memory_size()),
    };
    arrays.iter().map(bytes).sum()
}
