//! Queries that another user wrote, such as those of a report: running them so that they can only read, and telling
//! when their results may have changed.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use datafusion::arrow::array::RecordBatch;
use datafusion::scalar::ScalarValue;
use lakewire_catalog::Isolation;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Typed;
use serde_json::json;

use super::block::Block;
use super::{Parameter, Session, contained};
use crate::bind::{Binder, Parameters};
use crate::parse::ast::{Ast, Control, Modes};
use crate::resolve::TableRules;
use crate::resolve::{Source, Sources};
use crate::{Outcome, Script, Statement};

fn not_plain(detail: &str) -> Error {
    Error::new(SqlState::READ_ONLY_SQL_TRANSACTION, "only one plain query can run here").with_detail(detail)
}

impl Session {
    /// Runs text that must be one query, in a read-only transaction of its own. Unlike `BEGIN READ ONLY`, it also
    /// refuses functions that change something, such as `pg_terminate_backend`.
    pub async fn execute_plain_query(&mut self, sql: &str, parameters: &[Parameter]) -> Result<Outcome> {
        let statement = self.only_statement(sql)?;
        self.begin_reading().await?;
        let outcome = match self.sources_of(&statement, parameters).await {
            Ok(_) => Box::pin(self.execute(&statement, parameters)).await,
            Err(error) => Err(error),
        };
        self.rollback();
        outcome
    }

    /// A number that changes when anything that a plain query reads does. The query is neither run nor logged.
    /// One that fails has a stamp of its error, which tells nothing of a table that the user may not read.
    pub async fn stamp(&mut self, sql: &str) -> u64 {
        let mut hasher = DefaultHasher::new();
        match self.fingerprints(sql).await {
            Ok(fingerprints) => fingerprints.hash(&mut hasher),
            Err(error) => (error.code().as_str(), error.message()).hash(&mut hasher),
        }
        hasher.finish()
    }

    async fn fingerprints(&mut self, sql: &str) -> Result<BTreeSet<u64>> {
        let statement = self.only_statement(sql)?;
        self.begin_reading().await?;
        let sources = self.sources_of(&statement, &[]).await;
        self.rollback();
        sources?.values().flatten().map(fingerprint).collect()
    }

    fn only_statement(&self, sql: &str) -> Result<Statement> {
        let mut script = Script::new(sql);
        let statement = self.next_statement(&mut script).ok_or_else(|| not_plain("The text is empty."))??;
        if script.is_finished(self.dialect()) {
            Ok(statement)
        } else {
            Err(not_plain("The text has several statements."))
        }
    }

    /// One snapshot serves the check and the run, so no view or function can be replaced between them.
    async fn begin_reading(&mut self) -> Result<()> {
        if !matches!(self.block, Block::Idle) {
            let message = "a read-only query cannot run inside a transaction block";
            return Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, message));
        }
        let modes = Modes { isolation: Some(Isolation::RepeatableRead), read_only: Some(true) };
        self.control(&Control::Begin { tag: "BEGIN", modes }).await.map(drop)
    }

    /// What a statement would read. Fails unless it is a plain query that the user may run.
    async fn sources_of(&mut self, statement: &Statement, parameters: &[Parameter]) -> Result<Sources> {
        let mut interrupt = self.interrupt();
        contained(interrupt.guard(Box::pin(self.rehearse(statement, parameters)))).await
    }

    async fn rehearse(&mut self, statement: &Statement, parameters: &[Parameter]) -> Result<Sources> {
        let Ast::Query(query) = &statement.0.ast else { return Err(not_plain("The statement is not a query.")) };
        if statement.0.changes_in_with() {
            return Err(not_plain("The query changes data."));
        }
        if statement.0.is_computed() {
            return Err(not_plain("The query computes a name with IDENTIFIER."));
        }
        let mut env = self.enter()?;
        env.only_checks = true;
        let values = {
            let cx = env.context(lakewire_functions::Dialect::Postgres);
            parameters.iter().map(|parameter| parameter.value(&cx)).collect::<Result<Vec<Typed>>>()?
        };
        let mut job = self.job(&env, statement, Parameters::Values(values))?;
        Box::pin(job.execute()).await?;
        // All is resolved by now, so one more binding gives the findings.
        let has_effects = {
            let mut binder = Binder::new(&env, &job.sources, &job.parameters, Some(job.parsed));
            binder.query(query)?;
            binder.found.has_effects || !binder.found.tables_locked.is_empty()
        };
        if has_effects {
            return Err(not_plain("The query takes a lock, or calls a function that changes something."));
        }
        Ok(std::mem::take(&mut job.sources))
    }
}

fn fingerprint(source: &Source) -> Result<u64> {
    let mut hasher = DefaultHasher::new();
    match source {
        Source::Table(table) => {
            let snapshot = &table.snapshot;
            json!([snapshot.definition().id, snapshot.version(), table.relation]).to_string().hash(&mut hasher);
        }
        Source::View(view) => json!(view).to_string().hash(&mut hasher),
        Source::Functions(functions) => json!(functions.to_vec()).to_string().hash(&mut hasher),
        Source::Files(table) | Source::NewFiles(table, _) => {
            for meta in table.files.iter().map(|file| &file.meta) {
                (&meta.location, meta.size, meta.last_modified, &meta.e_tag).hash(&mut hasher);
            }
        }
        Source::Access(access) => {
            // A role's serial stands for its changes, so that no stamp stems from a password.
            access.roles().for_each(|role| (&role.name, role.serial).hash(&mut hasher));
            access.protections().for_each(|protection| json!(protection).to_string().hash(&mut hasher));
        }
        Source::Rules(rules) => {
            for (_, table) in rules.iter().flat_map(TableRules::sources) {
                fingerprint(&table?)?.hash(&mut hasher);
            }
        }
        Source::Listing(listing) => hash_values(&listing.batch()?, &mut hasher)?,
        Source::Rows(batches) => batches.iter().try_for_each(|batch| hash_values(batch, &mut hasher))?,
        // The rows of a system relation are a source of their own.
        Source::System(_) | Source::Catalog(_) | Source::Sequence(_) => {}
    }
    Ok(hasher.finish())
}

fn hash_values(batch: &RecordBatch, hasher: &mut DefaultHasher) -> Result<()> {
    for column in batch.columns() {
        for row in 0..batch.num_rows() {
            ScalarValue::try_from_array(column, row)?.hash(hasher);
        }
    }
    Ok(())
}
