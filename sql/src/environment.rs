use std::sync::Arc;

use lakewire_functions::{Context, Dialect};

use crate::engine::Shared;
use crate::settings::Settings;

/// What a statement may know of its session.
#[derive(Clone)]
pub(crate) struct Environment {
    pub engine: Arc<Shared>,
    pub settings: Arc<Settings>,
    pub user: Arc<str>,
    pub database: Arc<str>,
    /// When the transaction began, in microseconds since 1970.
    pub now: i64,
}

impl Environment {
    pub(crate) fn context(&self, dialect: Dialect) -> Context {
        Context { dialect, zone: self.settings.zone, now: self.now }
    }
}
