//! What the owner of a session may ask about it between statements.

use super::{Session, Status};

impl Session {
    /// Whether a statement outside a transaction would be refused if it wrote.
    pub fn is_read_only(&self) -> bool {
        self.engine.options.read_only || self.settings.current.default_read_only
    }

    /// Whether it has anything that a new session of its user would lack.
    pub fn has_state(&self) -> bool {
        self.status() != Status::Idle
            || self.settings.lasting != self.defaults
            || self.temporary.is_some()
            || !self.cursors.is_empty()
            || !self.backend.prepared.lock().is_empty()
            || self.engine.registry.locks.held().iter().any(|lock| lock.process == self.backend.process)
    }
}
