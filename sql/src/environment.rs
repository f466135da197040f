use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_functions::{Context, Dialect};

use crate::authorize::Identity;
use crate::copy::InputSlot;
use crate::engine::Shared;
use crate::pipeline::{Intake, Trigger};
use crate::session::{Backend, Declaration, Effects};
use crate::settings::Settings;
use crate::system::model::Loaded;

/// What a statement may know of its session.
#[derive(Clone)]
pub(crate) struct Environment {
    pub engine: Arc<Shared>,
    pub settings: Arc<Settings>,
    /// What `RESET` goes back to.
    pub defaults: Arc<Settings>,
    /// What `current_user` gives.
    pub user: Arc<str>,
    pub identity: Identity,
    pub database: Arc<str>,
    /// When the transaction began, in microseconds since 1970.
    pub now: i64,
    /// How many savepoints the session has ever made.
    pub savepoints: u64,
    /// The statement is bound, and neither reads nor writes rows.
    pub only_checks: bool,
    pub backend: Arc<Backend>,
    pub cursors: Vec<Arc<Declaration>>,
    pub effects: Arc<Effects>,
    /// The system catalog, as far as the statement has needed it.
    pub catalog: Arc<Loaded>,
    /// Where the data of `COPY FROM STDIN` comes from.
    pub copy_input: InputSlot,
    pub trigger: Trigger,
    /// What `live.` means.
    pub live_schema: Option<Name>,
    /// The statement is part of a refresh, and may change a table that is defined by queries.
    pub is_refreshing: bool,
    /// What streams give. Without it they give everything.
    pub intake: Option<Arc<Intake>>,
}

impl Environment {
    pub(crate) fn context(&self, dialect: Dialect) -> Context {
        Context { dialect, zone: self.settings.zone, now: self.now }
    }
}
