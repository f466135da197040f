//! Runs a bound write: rows through the sink, then the keys, then into the transaction.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream_partitioned};
use lakewire_delta::{Change, Sink};
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::bind::dml::WritePlan;
use crate::bind::{Binder, Parameters};
use crate::cluster::{ATTEMPTS, Dispatch, Placement, is_lost};
use crate::engine::Shared;
use crate::parse::ast::{Ast, Dml, TableName};
use crate::queue::Planned;
use crate::resolve::Request;
use crate::table::{Filler, Key, KeyPart, Table};
use crate::{Outcome, Rows, Tag};

/// After the table's columns, the sink's input has the action, the file, the position and the row id.
const SINK_COLUMNS: usize = 4;
const IDENTITY_ATTEMPTS: usize = 50;

pub(super) struct Wrote {
    pub rows: u64,
    /// The columns of `RETURNING`.
    pub returned: Vec<RecordBatch>,
}

impl Job<'_> {
    pub(super) async fn dml(&mut self, dml: &Dml) -> Result<Outcome> {
        let (write, Wrote { rows, returned }) = self.write(|binder| binder.dml(dml)).await?;
        let Some(columns) = write.returning else { return Ok(Outcome::Done(Tag::counted(write.effects.verb, rows))) };
        Ok(Outcome::Rows(Rows::ready(columns, returned).tagged(write.effects.verb, Some(rows))))
    }

    /// Makes the change of a WITH query, unless the statement is only described or explained.
    pub(super) async fn change_in_with(&mut self, write: &WritePlan) -> Result<Arc<[RecordBatch]>> {
        if self.env.only_checks
            || matches!(self.parameters, Parameters::Types(_))
            || matches!(self.parsed.ast, Ast::Explain { analyze: false, .. })
        {
            return Ok(Arc::default());
        }
        let plan = self.env.engine.plan(write.rows.clone()).await?;
        let wrote = self.write_planned(write, plan, self.env.engine.context()).await?;
        self.sources.retain(|request, _| !matches!(request, Request::Sequence { .. }));
        Ok(wrote.returned.into())
    }

    /// If another process takes the same identity values meanwhile, the rows are made again. That needs no new
    /// snapshot, so it is no conflict at any isolation level.
    pub(super) async fn write(
        &mut self,
        bind: impl Fn(&mut Binder) -> Result<WritePlan>,
    ) -> Result<(WritePlan, Wrote)> {
        let (mut attempts, mut losses, mut alone) = (0, 0, None);
        loop {
            let write = self.bind(&bind).await?;
            if self.env.only_checks {
                return Ok((write, Wrote { rows: 0, returned: Vec::new() }));
            }
            let (engine, rows) = (&self.env.engine, write.rows.clone());
            let (plan, context) = if alone.is_some() {
                (engine.plan_frugally(rows).await?, engine.frugal.task_ctx())
            } else if write.effects.keeps_order {
                (plan_in_one_stream(engine, rows).await?, engine.context())
            } else {
                let Planned { plan: local, bound, must_spill } = engine.planned(rows).await?;
                match Box::pin(engine.place(&bound, &local, self.env.settings.distribution, false)).await? {
                    Placement::Workers(Dispatch { plan, context, .. }) => (plan, context),
                    Placement::Local(_) if must_spill => {
                        alone = Some(engine.queue.frugal_turn(&bound).await?);
                        (engine.plan_frugally(bound).await?, engine.frugal.task_ctx())
                    }
                    Placement::Local(_) => (local, engine.context()),
                }
            };
            attempts += 1;
            match self.write_planned(&write, plan, context).await {
                Err(error) if is_lost(&error) && losses + 1 < ATTEMPTS => {
                    losses += 1;
                    self.sources.retain(|request, _| !matches!(request, Request::Sequence { .. }));
                }
                Err(error)
                    if error.code() == SqlState::SERIALIZATION_FAILURE
                        && !write.sequences.is_empty()
                        && attempts < IDENTITY_ATTEMPTS =>
                {
                    self.sources.retain(|request, _| !matches!(request, Request::Sequence { .. }));
                }
                // What a client has sent cannot be read again.
                Err(error)
                    if error.code() == SqlState::OUT_OF_MEMORY && alone.is_none() && !write.effects.keeps_order =>
                {
                    alone = Some(engine.queue.frugal_turn(&write.rows).await?);
                    self.sources.retain(|request, _| !matches!(request, Request::Sequence { .. }));
                }
                wrote => return Ok((write, wrote?)),
            }
        }
    }

    pub(super) async fn write_planned(
        &mut self,
        write: &WritePlan,
        plan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
    ) -> Result<Wrote> {
        let Some(relation) = &write.table.relation else {
            self.resolver()
                .require_on_files([write.table.location()], lakewire_catalog::access::Privilege::WriteFiles)
                .await?;
            return self.write_rows(write, plan, context).await;
        };
        let wrote = self.write_rows(write, plan, context).await;
        // The detail of a broken constraint shows a row, or a key.
        match wrote {
            Err(error)
                if error.code().to_string().starts_with("23")
                    && self.resolver().require_full_sight(relation).await.is_err() =>
            {
                Err(Error::new(error.code(), error.message()))
            }
            other => other,
        }
    }

    async fn write_rows(
        &mut self,
        write: &WritePlan,
        plan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
    ) -> Result<Wrote> {
        let WritePlan { table, evolution, rows: _, returning, effects, sequences } = write;
        let (engine, snapshot, relation) = (&self.env.engine, &table.snapshot, table.relation.as_deref());
        self.refuse_derived_by_path(table).await?;
        let lake = Arc::clone(self.home(relation).lake());
        let sink = Sink::new(
            Arc::clone(snapshot),
            self.home(relation).staging(table.location()).await?,
            effects.repeats.clone(),
            Arc::clone(&self.progress.rows),
        )?;
        let sink = if returning.is_some() { sink.returning_rows() } else { sink };
        let mut written = engine
            .run(async move { sink.run(execute_stream_partitioned(plan, Arc::clone(&context))?, context).await })
            .await?;

        let wanted: Vec<_> =
            (table.columns.len() + SINK_COLUMNS..).take(returning.as_ref().map_or(0, Vec::len)).collect();
        let returned = written.returned.drain(..).map(|batch| batch.project(&wanted)).collect::<Result<_, _>>()?;
        let removed = if effects.verb == "INSERT" { 0 } else { written.deleted };
        let wrote = Wrote { rows: written.inserted + written.updated + removed, returned };
        let mut operation = effects.operation.clone();
        let counts = match effects.verb {
            "MERGE" => vec![
                ("numTargetRowsInserted", written.inserted),
                ("numTargetRowsUpdated", written.updated),
                ("numTargetRowsDeleted", written.deleted),
            ],
            "UPDATE" => vec![("numUpdatedRows", written.updated)],
            "DELETE" => vec![("numDeletedRows", written.deleted)],
            _ => vec![("numOutputRows", wrote.rows)],
        };
        operation.metrics.extend(counts.into_iter().map(|(metric, count)| (metric.to_owned(), count)));
        let mut change = Change::write(snapshot, written, operation)?;
        if effects.overwrites {
            change = change.emptying(snapshot)?;
        } else if effects.relies_on_absence {
            change = change.relying_on_absence();
        }
        for (column, sequence) in sequences {
            sequence
                .reserve(&lake)
                .await?
                .into_iter()
                .for_each(|(first, last)| change.use_identity(column.as_str(), first, last));
        }
        let mut keys = table.enforced_keys()?;
        keys.retain(|key| {
            effects
                .assigned
                .as_ref()
                .is_none_or(|assigned| assigned.iter().any(|column| may_depend_on(table, key, *column)))
        });
        // A WITH query of the same statement may have changed the table too.
        let current = if self.parsed.changes_in_with() { self.current(table).await? } else { Arc::clone(table) };
        if !change.fits(&current.snapshot) {
            return Err(Error::unsupported("updating or deleting from one data file twice in one statement"));
        }
        super::keys::check(self.env, table, &keys, &change.added_files(), &change.files_kept(&current.snapshot))
            .await?;
        for change in evolution.iter().cloned().chain([Arc::new(change)]) {
            self.home(relation).write(table.location(), relation, change).await?;
        }
        Ok(wrote)
    }

    pub(super) async fn truncate(&mut self, tables: &[TableName], restart_identity: bool) -> Result<Outcome> {
        for name in tables {
            let table = self.resolver().table(name).await?;
            let (relation, mut definition) = (table.relation.as_deref(), table.definition().clone());
            crate::pipeline::refuse_derived(relation, "truncate")?;
            self.refuse_derived_by_path(&table).await?;
            self.home(relation).write(table.location(), relation, Change::truncate(&table.snapshot)?).await?;
            definition
                .columns
                .iter_mut()
                .filter(|column| restart_identity && column.identity().is_some())
                .for_each(super::definition::new_sequence);
            if definition != *table.definition() {
                self.change_definition(&table, definition, "TRUNCATE").await?;
            }
        }
        Ok(Outcome::done("TRUNCATE TABLE"))
    }
}

async fn plan_in_one_stream(engine: &Shared, rows: LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    let mut state = SessionState::clone(&engine.state);
    state.config_mut().options_mut().execution.target_partitions = 1;
    engine.run(async move { Ok(state.create_physical_plan(&rows).await?) }).await
}

fn may_depend_on(table: &Table, key: &Key, column: usize) -> bool {
    let is_computed = |index: &usize| matches!(table.filler(*index), Some(Filler::Generated(_)));
    key.predicate.is_some()
        || key.parts.iter().any(|part| matches!(part, KeyPart::Expression(_)))
        || table.key_columns(key).iter().any(|index| *index == column || is_computed(index))
}
