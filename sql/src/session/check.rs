//! Trying statements without running them: `run --check`, and the hint that points to the Spark dialect.
//!
//! Definitions are staged in the transaction, so that later statements find them. No row is written, and what was
//! staged is never committed.

use lakewire_error::{Error, Result};
use lakewire_functions::Dialect;

use super::block::Block;
use super::{Session, contained};
use crate::Statement;
use crate::bind::Parameters;
use crate::parse::ast::{Ast, Control};
use crate::parse::with_spark_hint;

/// A session in which statements are parsed and bound, each as if those before it had run.
pub struct Checker {
    session: Session,
    /// The script is inside a transaction of its own.
    is_in_block: bool,
}

impl Session {
    /// Nothing that is given to the checker changes the lake.
    pub async fn into_checker(mut self) -> Result<Checker> {
        self.only_checks = true;
        self.control(&Control::Begin { tag: "BEGIN", modes: Default::default() }).await?;
        Ok(Checker { session: self, is_in_block: false })
    }

    /// Adds a hint to an error that the statement would not have in the Spark dialect.
    /// The transaction must be one that is about to fail.
    pub(super) async fn point_to_spark(
        &mut self,
        statement: &Statement,
        parameters: Parameters,
        error: Error,
    ) -> Error {
        let class = &error.code().to_string()[..2];
        let is_bound = matches!(
            statement.0.ast,
            Ast::Query(_) | Ast::Dml(_) | Ast::Define(_) | Ast::Variable(_) | Ast::Explain { .. }
        );
        if statement.0.dialect != Dialect::Postgres || !is_bound || !["0A", "22", "42"].contains(&class) {
            return error;
        }
        let Ok(sparks) = statement.0.in_dialect(Dialect::Spark) else { return error };
        // An error in the data is no matter of dialect, so the statement must also fail without any.
        let is_dialects = self.binds(&sparks, parameters.clone()).await && !self.binds(statement, parameters).await;
        if is_dialects { with_spark_hint(error) } else { error }
    }

    async fn binds(&mut self, statement: &Statement, parameters: Parameters) -> bool {
        let Block::Open(open) = &mut self.block else { return false };
        open.undo_statement();
        let kept = (std::mem::replace(&mut self.only_checks, true), self.settings.clone(), self.notices.len());
        let outcome = contained(Box::pin(self.run_in_block(statement, parameters))).await;
        self.notices.truncate(kept.2);
        (self.only_checks, self.settings) = (kept.0, kept.1);
        if let Block::Open(open) = &mut self.block {
            open.undo_statement();
        }
        outcome.is_ok()
    }
}

impl Checker {
    pub fn session(&mut self) -> &mut Session {
        &mut self.session
    }

    /// After an error, the next statement is checked as if this one were not there.
    pub async fn check(&mut self, statement: &Statement) -> Result<()> {
        let [block, own] = ["checked block", "checked statement"].map(lakewire_catalog::Name::new);
        let control = match &statement.0.ast {
            Ast::Control(Control::Begin { .. }) if !std::mem::replace(&mut self.is_in_block, true) => {
                Control::Savepoint(block)
            }
            Ast::Control(Control::Rollback { chain }) if std::mem::replace(&mut self.is_in_block, *chain) => {
                Control::RollbackTo(block)
            }
            Ast::Control(Control::Commit { chain }) if std::mem::replace(&mut self.is_in_block, *chain) => {
                Control::Savepoint(block)
            }
            Ast::Control(Control::Savepoint(name)) => Control::Savepoint(name.clone()),
            Ast::Control(Control::RollbackTo(name)) => Control::RollbackTo(name.clone()),
            Ast::Control(_)
            | Ast::Lock { .. }
            | Ast::Fetch { .. }
            | Ast::Close(_)
            | Ast::ReleaseCommit(_)
            | Ast::DiscardAll
            | Ast::DiscardTemporary => return Ok(()),
            _ => {
                self.session.control(&Control::Savepoint(own.clone())).await?;
                let checked = self.session.execute(statement, &[]).await.map(drop);
                if checked.is_err() {
                    self.session.control(&Control::RollbackTo(own.clone())).await?;
                }
                return self.session.control(&Control::Release(own)).await.and(checked);
            }
        };
        self.session.control(&control).await.map(drop)
    }
}
