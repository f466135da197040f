//! Refreshing tables: in order, flow by flow, with a record of each refresh.

use std::sync::Arc;

use lakewire_catalog::{Derived, Isolation, Progress, Refresh, Relation, Tally, Transaction};
use lakewire_delta::Location;
use lakewire_error::{Error, Position, Result, SqlState};

use super::super::Job;
use crate::authorize::check_writable;
use crate::parse::ast::CreateTable;
use crate::pipeline::order::in_order;
use crate::pipeline::schedule::is_due;
use crate::pipeline::stored::Revived;
use crate::pipeline::{OWN_FLOW, Trigger};

/// How much of a table is refreshed.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent<'a> {
    /// None for all.
    pub flow: Option<&'a str>,
    pub is_full: bool,
    /// Its `CREATE` statement is not the one that it was made by.
    pub is_redeclared: bool,
    /// The statement that is running is the flow's own, so that positions in errors are right.
    pub is_declaring: bool,
}

/// One refresh of one table.
pub(super) struct Refreshing<'a> {
    pub relation: &'a Arc<Relation>,
    pub location: Location,
    pub declaration: &'a Revived,
    pub create: &'a CreateTable,
    pub progress: Progress,
    /// None as long as no flow has had anything to do.
    pub rows: Option<u64>,
    pub is_whole: bool,
}

impl Refreshing<'_> {
    pub(super) fn count(&mut self, rows: u64, tallies: Vec<Tally>, replaces: bool) {
        if replaces {
            self.progress.tallies.clear();
        } else if self.rows.is_none() {
            self.progress.tallies.iter_mut().for_each(|tally| tally.last_failed = 0);
        }
        (self.rows, self.is_whole) = (Some(self.rows.unwrap_or(0) + rows), self.is_whole || replaces);
        self.progress.tallies.retain(|known| {
            tallies.iter().all(|new| new.expectation.name != known.expectation.name)
                || tallies.iter().any(|new| new.expectation == known.expectation)
        });
        for new in tallies {
            match self.progress.tallies.iter_mut().find(|known| known.expectation == new.expectation) {
                Some(known) => {
                    (known.checked, known.failed, known.last_failed) =
                        (known.checked + new.checked, known.failed + new.failed, known.last_failed + new.failed)
                }
                None => self.progress.tallies.push(new),
            }
        }
    }
}

/// The property guards a table whose sources no longer have all that it has.
pub(super) fn allows_reset(create: &CreateTable) -> bool {
    !create
        .properties
        .iter()
        .any(|(key, value)| key.eq_ignore_ascii_case("pipelines.reset.allowed") && value.eq_ignore_ascii_case("false"))
}

/// A stored statement counts its positions from its own start.
fn in_script(start: Position, inner: Position) -> Position {
    Position {
        line: start.line + inner.line - 1,
        column: inner.column + if inner.line == 1 { start.column - 1 } else { 0 },
    }
}

fn with_remedy(error: Error) -> Error {
    let is_misfit =
        [SqlState::INVALID_TEXT_REPRESENTATION, SqlState::NUMERIC_VALUE_OUT_OF_RANGE].contains(&error.code());
    if is_misfit && error.hint().is_none() && error.message().contains("file \"") {
        error.with_hint(
            "REFRESH ... FULL infers the types again. The options schemaHints and rescuedDataColumn also help.",
        )
    } else if error.code() == SqlState::UNDEFINED_FILE && error.message().contains(".parquet") {
        error
            .with_hint("If VACUUM has deleted rows of a source that the stream had not read yet, use REFRESH ... FULL.")
    } else {
        error
    }
}

fn clock() -> i64 {
    chrono::Utc::now().timestamp_micros()
}

impl Job<'_> {
    pub(in crate::statement) async fn refresh_tables(&mut self, tables: &[Arc<Relation>], is_full: bool) -> Result<()> {
        for table in in_order(self.resolver(), tables).await? {
            // The schedule may have been dropped since it was read.
            let is_wanted = table.derivation.as_ref().is_some_and(|own| {
                own.kind != Derived::ChangeLog && (own.schedule.is_some() || self.env.trigger != Trigger::Schedule)
            });
            if is_wanted {
                check_writable(self.env, "REFRESH")?;
                self.resolver().require_ownership(&table).await?;
                self.refresh_table(&table, Extent { is_full, ..Extent::default() }).await?;
            }
        }
        Ok(())
    }

    /// Gives the number of rows that were written.
    pub(super) async fn refresh_table(&mut self, relation: &Arc<Relation>, extent: Extent<'_>) -> Result<u64> {
        let began = clock();
        let refreshed = Box::pin(self.run_flows(relation, extent)).await;
        let (schema, table, is_scheduled) =
            (relation.schema.clone(), relation.name.clone(), self.env.trigger == Trigger::Schedule);
        let record = Refresh {
            schema,
            table,
            began,
            ended: clock(),
            is_scheduled,
            is_full: extent.is_full
                || relation.derivation.as_ref().is_some_and(|own| own.kind == Derived::MaterializedView),
            rows: 0,
            error: None,
        };
        match refreshed {
            Ok(None) => Ok(0),
            Ok(Some((rows, is_full))) => {
                self.transaction.record_refresh(Refresh { rows, is_full, ..record });
                Ok(rows)
            }
            Err(error) => {
                if let Err(error) = self.record_failure(relation, record, &error).await {
                    tracing::warn!("could not record a failed refresh: {error}");
                }
                let error = with_remedy(error);
                let place = format!("The error is in the refresh of \"{}.{}\".", relation.schema, relation.name);
                let detail = error.detail().map_or(place.clone(), |detail| format!("{detail} {place}"));
                let position = error
                    .position()
                    .filter(|_| extent.is_declaring)
                    .map(|inner| in_script(self.parsed.position, inner));
                Err(if extent.is_declaring { error } else { error.with_detail(detail) }.without_position().at(position))
            }
        }
    }

    /// In a transaction of its own, since this one will not commit.
    async fn record_failure(&self, relation: &Relation, record: Refresh, error: &Error) -> Result<()> {
        let mut own = Transaction::begin(&self.env.engine.lake, Isolation::ReadCommitted);
        if self.env.only_checks
            || error.code() == SqlState::SERIALIZATION_FAILURE
            || own.relation_by_id(&relation.id).await?.is_none()
        {
            return Ok(());
        }
        let error = Some(format!("{}: {}", error.code(), error.message()));
        let last = own
            .refreshes()
            .await?
            .into_iter()
            .rfind(|last| (&last.schema, &last.table) == (&record.schema, &record.table));
        // A schedule that fails again and again would crowd out the history.
        if record.is_scheduled && last.is_some_and(|last| last.error == error) {
            return Ok(());
        }
        if record.is_scheduled {
            tracing::warn!(
                "the scheduled refresh of {}.{} failed: {}",
                record.schema,
                record.table,
                error.as_deref().unwrap_or_default()
            );
        }
        own.record_refresh(Refresh { error, ..record });
        own.commit(None).await
    }

    /// Gives the rows written and whether they are all that the table has, unless there was nothing to do.
    async fn run_flows(&mut self, relation: &Arc<Relation>, extent: Extent<'_>) -> Result<Option<(u64, bool)>> {
        let derivation = relation.derivation.as_deref().ok_or_else(|| Error::internal("a table has no query"))?;
        let env = self.env.acting_as(&self.resolver().access().await?.of_relation(relation).owner);
        let declaration = Revived::new(&env, &derivation.declaration, &relation.schema)?;
        let (location, create) = (self.transaction.location(relation)?, &declaration.declaration()?.table);
        let table = self.transaction.staged_snapshot(&location).await?;
        let is_guarded = extent.is_full && !extent.is_declaring && !allows_reset(create);
        if is_guarded {
            self.notice(
                SqlState::SUCCESSFUL_COMPLETION,
                format!("\"{}\" keeps its rows, since pipelines.reset.allowed is false", relation.name),
            );
        }
        let is_full = (extent.is_full && !is_guarded) || table.is_none();
        let progress = match table.filter(|_| !is_full) {
            Some(table) => self.transaction.progress(&table).await?,
            None => Progress::default(),
        };
        // Another server has got there first.
        if self.env.trigger == Trigger::Schedule
            && derivation.schedule.is_some_and(|seconds| !is_due(seconds, progress.refreshed_at, self.env.now))
        {
            return Ok(None);
        }
        let mut refreshing = Refreshing {
            relation,
            location,
            declaration: &declaration,
            create,
            progress,
            rows: None,
            is_whole: is_full,
        };
        let is_wanted = |flow: &str| extent.flow.is_none_or(|wanted| wanted == flow);

        if derivation.kind == Derived::MaterializedView {
            self.recompute(
                &mut refreshing,
                &derivation.declaration,
                is_full || extent.is_redeclared,
                extent.is_declaring,
            )
            .await?;
        } else {
            if is_full {
                self.start_anew(&mut refreshing).await?;
            } else if extent.is_redeclared {
                self.inner(&declaration.env, &declaration.parsed, Some(&mut None)).redeclare(&mut refreshing).await?;
            }
            if let Some(query) =
                create.query.as_deref().filter(|_| is_wanted(OWN_FLOW) && (create.with_data || !extent.is_declaring))
            {
                self.append(&mut refreshing, &declaration, OWN_FLOW, query, false).await?;
            }
            for (name, stored) in derivation.flows.iter().filter(|(name, _)| is_wanted(name)) {
                self.run_flow(&mut refreshing, &Revived::new(&env, stored, &relation.schema)?, name).await?;
            }
        }
        let Refreshing { location, progress, rows, is_whole, .. } = refreshing;
        let Some(rows) = rows else { return Ok(None) };
        let table = self.transaction.snapshot(&location).await?.ok_or_else(|| Error::internal("a table is gone"))?;
        self.transaction.rely_on(&relation.id).await?;
        self.transaction.advance(&table, Progress { refreshed_at: clock(), ..progress }).await?;
        Ok(Some((rows, is_whole)))
    }
}
