//! mimalloc keeps freed memory for a second, which saves a third of a scan's time and adds about 100 MB to the peak.

use libmimalloc_sys::{mi_option_set, mi_option_t, mi_option_use_numa_nodes};

/// The bindings have no name for it. In `mimalloc.h` it comes just before this one.
const PURGE_DELAY: mi_option_t = mi_option_use_numa_nodes - 1;
const TIGHT_LIMIT: u64 = 512 << 20;
const SHORT_DELAY_MILLIS: std::ffi::c_long = 5;

pub(crate) fn fit_within(memory_limit: Option<u64>) {
    if memory_limit.is_some_and(|limit| limit < TIGHT_LIMIT) {
        // SAFETY: it stores one integer, before the engine has started any thread that could free much.
        #[allow(unsafe_code)]
        unsafe {
            mi_option_set(PURGE_DELAY, SHORT_DELAY_MILLIS);
        }
    }
}
