//! What the functions of a running statement do to its session. They run on other threads, so they leave it here.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use lakewire_error::{Error, Result, SqlState};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::Session;
use crate::environment::Environment;
use crate::settings::Settings;

#[derive(Default)]
pub(crate) struct Effects {
    pub(super) ended: CancellationToken,
    /// The statement calls `set_config`, so a setting is no constant in it.
    pub(super) may_set: AtomicBool,
    pub(super) warnings: Mutex<Vec<Error>>,
    changes: Mutex<Changes>,
}

#[derive(Default)]
struct Changes {
    result: Option<Arc<Settings>>,
    /// The last value of each setting, and whether it is for the transaction only. No value is a reset.
    calls: Vec<(String, Option<String>, bool)>,
}

impl Effects {
    pub(super) fn check_running(&self) -> Result<()> {
        if self.ended.is_cancelled() {
            return Err(Error::new(SqlState::QUERY_CANCELED, "the statement has ended"));
        }
        Ok(())
    }
}

impl Environment {
    /// The settings with what the statement has changed so far.
    pub(super) fn latest_settings(&self) -> Arc<Settings> {
        Arc::clone(self.effects.changes.lock().result.as_ref().unwrap_or(&self.settings))
    }

    /// Gives the value as it is shown.
    pub(super) fn set_config(&self, name: &str, value: Option<&str>, local: bool) -> Result<String> {
        self.effects.check_running()?;
        let mut changes = self.effects.changes.lock();
        let settings = Arc::make_mut(changes.result.get_or_insert_with(|| Arc::clone(&self.settings)));
        settings.set_or_reset(name, value, &self.defaults)?;
        let (_, shown) = settings.show(name)?;
        changes.calls.retain(|(earlier, _, was_local)| earlier != name || *was_local != local);
        changes.calls.push((name.to_owned(), value.map(str::to_owned), local));
        Ok(shown)
    }
}

impl Session {
    pub(super) fn apply_effects(&mut self, env: &Environment) -> Result<()> {
        for warning in std::mem::take(&mut *env.effects.warnings.lock()) {
            self.warn(warning);
        }
        let calls = std::mem::take(&mut env.effects.changes.lock().calls);
        calls.iter().try_for_each(|(name, value, local)| {
            self.change_settings(*local, |settings| settings.set_or_reset(name, value.as_deref(), &env.defaults))
        })
    }
}
