//! What the protocol's portals need of the session. The server keeps them.

use lakewire_error::Result;

use super::block::{Block, aborted};
use super::{Session, Status};
use crate::parse::ast::{Ast, Control};
use crate::{Outcome, Statement};

impl Session {
    /// A portal notes this when it is made, for [`Self::portals_ended_by`].
    pub fn savepoint_count(&self) -> u64 {
        self.savepoints
    }

    /// After a statement has run: the portals that were made at this count of savepoints or later have ended.
    pub fn portals_ended_by(&self, statement: &Statement) -> Option<u64> {
        match (&statement.0.ast, &self.block) {
            (Ast::Control(Control::RollbackTo(_)), Block::Open(open)) => Some(open.last_savepoint()),
            (Ast::Control(Control::Commit { .. } | Control::Rollback { .. }), _) => Some(0),
            _ => statement.closes_all().then_some(0),
        }
    }

    /// A failed transaction refuses everything but a `statement` that leads out of it.
    pub fn check_not_failed(&self, statement: Option<&Statement>) -> Result<()> {
        let leads_out = matches!(
            statement.map(|statement| &statement.0.ast),
            Some(Ast::Control(Control::Commit { .. } | Control::Rollback { .. } | Control::RollbackTo(_)))
        );
        if self.status() == Status::Failed && !leads_out { Err(aborted()) } else { Ok(()) }
    }

    /// Runs a `CLOSE` if `remove` finds a portal of that name. Gives nothing if the statement is still to be run.
    pub fn close_portal(&mut self, statement: &Statement, remove: impl FnOnce(&str) -> bool) -> Option<Outcome> {
        let Ast::Close(Some(name)) = &statement.0.ast else { return None };
        (self.status() != Status::Failed && remove(name)).then(|| {
            self.begin_statement(statement);
            Outcome::done("CLOSE CURSOR")
        })
    }
}
