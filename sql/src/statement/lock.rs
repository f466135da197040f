//! `LOCK TABLE`, `FOR UPDATE`, and the lock that a change of rows takes so that the two wait for each other.

use std::sync::Arc;

use lakewire_catalog::{Isolation, Relation, Transaction};
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::Outcome;
use crate::authorize::check_writable;
use crate::parse::ast::{Dml, LockMode, TableName};
use crate::resolve::{Resolver, Source};
use crate::session::{Lock, Span, Target};
use crate::system::model::relation_oid;
use crate::table::Table;

impl Job<'_> {
    fn lock_on(&self, relation: &Relation, mode: LockMode) -> Lock {
        let (process, span) = (self.env.backend.process, Span::Transaction(self.env.savepoints));
        Lock { process, target: Target::Relation { id: relation.id.clone(), oid: relation_oid(relation) }, mode, span }
    }

    pub(super) async fn lock(&mut self, tables: &[TableName], mode: LockMode, waits: bool) -> Result<Outcome> {
        let (env, locks) = (self.env, &self.env.engine.registry.locks);
        for name in tables {
            // The transaction's snapshot must not be taken before the wait, so names are first looked up outside it.
            let outside = Transaction::begin(&env.engine.lake, Isolation::ReadCommitted);
            let committed = Resolver { transaction: &outside, ..self.resolver() }.find(name).await?;
            let found = match committed {
                Some(relation) => Some(relation),
                None => self.resolver().find(name).await?,
            };
            let Some(relation) = found else { return Err(self.resolver().undefined(name, "relation").await) };
            self.permit_lock(&relation, mode).await?;
            let lock = self.lock_on(&relation, mode);
            if waits {
                locks.take(env, &lock).await?;
            } else if !locks.try_take(env, &lock)? {
                let message = format!("could not obtain lock on relation \"{name}\"");
                return Err(Error::new(SqlState::LOCK_NOT_AVAILABLE, message));
            }
        }
        Ok(Outcome::done("LOCK TABLE"))
    }

    /// `FOR UPDATE` makes no one wait. The transaction fails at its commit if the table has changed meanwhile.
    pub(super) async fn lock_rows(&mut self, tables: &[Arc<Table>]) -> Result<()> {
        for table in tables {
            check_writable(self.env, "SELECT FOR UPDATE")?;

            self.home(table.relation.as_deref()).lock(table.location()).await?;
        }
        Ok(())
    }

    pub(super) async fn dml_in_turn(&mut self, dml: &Dml) -> Result<Outcome> {
        let lock = match self.sources.get(&self.request_for(&dml.table)) {
            Some(Ok(Source::Table(table))) => {
                table.relation.as_deref().map(|relation| self.lock_on(relation, LockMode::RowExclusive))
            }
            _ => None,
        };
        if let Some(lock) = lock
            && self.env.engine.registry.locks.take(self.env, &lock).await?
        {
            // At READ COMMITTED the statement sees what the holder has committed.
            self.transaction.begin_statement();
            self.sources.clear();
            self.prefetch().await?;
        }
        self.dml(dml).await
    }
}
