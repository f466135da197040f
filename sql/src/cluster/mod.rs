//! Large queries on workers, by datafusion-distributed.
//!
//! The server resolves, binds, authorizes and plans as always. A worker gets a finished piece of the plan whose scans
//! name their files, so it needs no catalog, and cannot see another snapshot. What cannot travel stays on the server,
//! above the parts that can. The network is the caller's: this module only asks it for a channel to a worker.

mod codec;
mod divide;
mod guard;
mod place;
mod rehearsal;
mod worker;

use std::fmt;
use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;
use datafusion_distributed::ChannelResolver;
use url::Url;

pub use codec::parcel;
pub use guard::{lost, received};
pub(crate) use place::{ATTEMPTS, Dispatch, Distribution, Mode, Placement, is_lost, with_metrics};
pub use worker::{Worker, WorkerMetrics};

/// A function travels as the call that made it, which must mean the same at both ends.
const VERSION: &str = env!("CARGO_PKG_VERSION");

type Plan = Arc<dyn ExecutionPlan>;

pub type Channels = Arc<dyn ChannelResolver + Send + Sync>;

#[derive(Clone)]
pub struct Workers {
    pub urls: Vec<Url>,
    pub channels: Channels,
}

impl fmt::Debug for Workers {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_list().entries(self.urls.iter().map(Url::as_str)).finish()
    }
}
