//! Runs a bound write: rows through the sink, then the keys, then into the transaction.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::physical_plan::{ExecutionPlan, execute_stream_partitioned};
use lakewire_delta::{Change, Sink};
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::bind::Binder;
use crate::bind::dml::WritePlan;
use crate::parse::ast::{Dml, TableName};
use crate::resolve::Request;
use crate::table::{Filler, Key, KeyPart, Table};
use crate::{Outcome, Rows, Tag};

/// After the table's columns, the sink's input has the action, the file and the position.
const SINK_COLUMNS: usize = 3;
const IDENTITY_ATTEMPTS: usize = 50;

pub(super) struct Wrote {
    pub rows: u64,
    returned: Vec<RecordBatch>,
}

impl Job<'_> {
    pub(super) async fn dml(&mut self, dml: &Dml) -> Result<Outcome> {
        let (write, Wrote { rows, returned }) = self.write(|binder| binder.dml(dml)).await?;
        let Some(columns) = write.returning else { return Ok(Outcome::Done(Tag::counted(write.effects.verb, rows))) };
        let wanted: Vec<_> = (write.table.columns.len() + SINK_COLUMNS..).take(columns.len()).collect();
        let batches = returned.iter().map(|batch| batch.project(&wanted)).collect::<Result<_, _>>()?;
        Ok(Outcome::Rows(Rows::ready(columns, batches).tagged(write.effects.verb, Some(rows))))
    }

    /// If another process takes the same identity values meanwhile, the rows are made again. That needs no new
    /// snapshot, so it is no conflict at any isolation level.
    pub(super) async fn write(
        &mut self,
        bind: impl Fn(&mut Binder) -> Result<WritePlan>,
    ) -> Result<(WritePlan, Wrote)> {
        let mut attempts = 0;
        loop {
            let write = self.bind(&bind).await?;
            let plan = self.env.engine.plan(write.rows.clone()).await?;
            attempts += 1;
            match self.write_planned(&write, plan).await {
                Err(error)
                    if error.code() == SqlState::SERIALIZATION_FAILURE
                        && !write.sequences.is_empty()
                        && attempts < IDENTITY_ATTEMPTS =>
                {
                    self.sources.retain(|request, _| !matches!(request, Request::Sequence { .. }));
                }
                wrote => return Ok((write, wrote?)),
            }
        }
    }

    pub(super) async fn write_planned(&mut self, write: &WritePlan, plan: Arc<dyn ExecutionPlan>) -> Result<Wrote> {
        let WritePlan { table, rows: _, returning, effects, sequences } = write;
        let (engine, snapshot) = (&self.env.engine, &table.snapshot);
        let sink = Sink::new(
            Arc::clone(snapshot),
            engine.lake.staging(table.location()),
            effects.repeats.clone(),
            Arc::clone(&self.progress.0),
        )?;
        let (sink, context) = (if returning.is_some() { sink.returning_rows() } else { sink }, engine.state.task_ctx());
        let mut written = engine
            .run(async move { sink.run(execute_stream_partitioned(plan, Arc::clone(&context))?, context).await })
            .await?;

        let wrote = Wrote {
            rows: written.inserted + written.updated + written.deleted,
            returned: std::mem::take(&mut written.returned),
        };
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
                .reserve(&engine.lake)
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
        super::keys::check(self.env, table, &keys, change.added_files(), &change.files_kept(snapshot)).await?;
        self.transaction.write(table.location(), table.relation.as_deref(), change).await?;
        Ok(wrote)
    }

    pub(super) async fn truncate(&mut self, tables: &[TableName]) -> Result<Outcome> {
        for name in tables {
            let table = self.resolver().table(name).await?;
            let change = Change::truncate(&table.snapshot).map_err(|error: Error| error.at(name.position()))?;
            self.transaction.write(table.location(), table.relation.as_deref(), change).await?;
        }
        Ok(Outcome::done("TRUNCATE TABLE"))
    }
}

fn may_depend_on(table: &Table, key: &Key, column: usize) -> bool {
    let is_computed = |index: &usize| matches!(table.filler(*index), Some(Filler::Generated(_)));
    key.predicate.is_some()
        || key.parts.iter().any(|part| matches!(part, KeyPart::Expression(_)))
        || table.key_columns(key).iter().any(|index| *index == column || is_computed(index))
}
