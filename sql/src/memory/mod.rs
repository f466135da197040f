//! How the memory limit is shared out.

mod pool;

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use lakewire_delta::ColumnCache;
use lakewire_error::{Error, Result};
use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, RefreshKind, System};

use self::pool::{Pool, Rule};
use crate::Options;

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
    /// Without a limit, it is the memory of the machine or the container that is shared out.
    pub(crate) fn new(options: &Options) -> Result<Self> {
        let limit = options.memory_limit;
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
            shared: limit
                .or(options.machine_memory)
                .unwrap_or_else(of_the_machine)
                .saturating_sub(FIXED_BYTES)
                .max(LEAST_SHARED),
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

    /// The most that queries can get.
    pub(crate) fn queries(&self) -> u64 {
        if self.is_limited { self.share(QUERIES) } else { self.shared / 2 }
    }

    pub(crate) fn runtime(&self, cache: &Arc<ColumnCache>) -> Result<Arc<RuntimeEnv>> {
        self.runtime_with(QUERIES, Some(Arc::clone(cache)))
    }

    /// A worker caches no columns and no results.
    pub(crate) fn worker_runtime(&self) -> Result<Arc<RuntimeEnv>> {
        self.runtime_with(QUERIES + COLUMNS, None)
    }

    fn runtime_with(&self, percent: u64, cache: Option<Arc<ColumnCache>>) -> Result<Arc<RuntimeEnv>> {
        let runtime =
            RuntimeEnvBuilder::new().with_metadata_cache_limit(self.share(FOOTERS).min(MOST_FOOTER_BYTES) as usize);
        Ok(if self.is_limited {
            runtime.with_memory_pool(Arc::new(FairSpillPool::new(self.share(percent) as usize)))
        } else {
            runtime.with_memory_pool(Pool::with(Rule::Machine(self.shared as usize, cache)))
        }
        .build_arc()?)
    }

    /// For statements that are run again after they have run out of memory.
    pub(crate) fn frugal_runtime(&self, usual: &RuntimeEnv) -> Result<Arc<RuntimeEnv>> {
        let pool = Pool::with(Rule::EachOperator((self.share(QUERIES) / OPERATORS) as usize));
        Ok(RuntimeEnvBuilder::from_runtime_env(usual).with_memory_pool(pool).build_arc()?)
    }
}

/// The memory of this process.
pub fn resident_bytes() -> Option<u64> {
    let (mut system, process) = (System::new(), sysinfo::get_current_pid().ok()?);
    let wanted = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[process]), false, wanted);
    Some(system.process(process)?.memory())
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
