//! The steps that every load shares: looking at a query, writing its rows, and noting what was taken.

use std::sync::Arc;

use lakewire_catalog::{FlowProgress, Name, Tally};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{ClockUse, Type};
use parking_lot::Mutex;

use super::super::Job;
use crate::bind::dml::Loading;
use crate::bind::{Binder, Bound};
use crate::pipeline::freshness::{is_incremental, is_random};
use crate::pipeline::{Intake, Ledger, Taken};
use crate::table::Table;
use crate::{Notice, Severity};

pub(super) type Columns = Vec<(Name, Type)>;

/// What binding a query shows.
pub(super) struct Look {
    pub columns: Columns,
    pub has_streams: bool,
    pub is_incremental: bool,
    /// None if its rows may differ from one run to the next.
    pub clock: Option<ClockUse>,
}

impl Job<'_> {
    /// The rows must not come from the table that they go to.
    pub(super) async fn look(
        &mut self,
        rows: impl Fn(&mut Binder) -> Result<Bound>,
        target: &lakewire_delta::Location,
    ) -> Result<Look> {
        let bind = |binder: &mut Binder| {
            let (bound, clock) = ClockUse::during(|| rows(binder));
            Ok((bound?, clock))
        };
        let ((bound, clock), found) = self.bind_with_findings(bind).await?;
        if self.env.is_refreshing && found.tables_read.contains(target) {
            return Err(Error::new(
                SqlState::INVALID_RECURSION,
                format!("\"{}\" would depend on itself", target.name()),
            ));
        }
        if self.env.is_refreshing && found.has_effects {
            return Err(Error::unsupported("a function that changes a session, in the query of a table"));
        }
        let has_streams = !found.streams.is_empty();
        let is_repeatable = !found.is_unrepeatable && clock != ClockUse::Instant && !is_random(&bound.plan)?;
        Ok(Look {
            columns: bound.fields.iter().map(|field| (field.name.clone(), field.ty.storable())).collect(),
            has_streams,
            is_incremental: has_streams && is_incremental(&bound.plan, &found.streams)?,
            clock: is_repeatable.then_some(clock),
        })
    }

    /// Gives the number of rows, and how they fared with the expectations.
    pub(super) async fn load(
        &mut self,
        table: &Arc<Table>,
        rows: impl Fn(&mut Binder) -> Result<Bound>,
        loading: Loading,
    ) -> Result<(u64, Vec<Tally>)> {
        let counters = Mutex::new(Vec::new());
        let bind = |binder: &mut Binder| {
            let write = rows(binder).and_then(|rows| binder.load_rows(table, rows, &loading))?;
            counters.lock().clone_from(&binder.found.counters);
            Ok(write)
        };
        let (write, wrote) = self.write(bind).await?;
        // Later statements of a script that is checked must find the new columns.
        if let Some(evolution) = write.evolution.filter(|_| self.env.only_checks) {
            self.home(table.relation.as_deref()).write(table.location(), table.relation.as_deref(), evolution).await?;
        }
        Ok((wrote.rows, counters.into_inner().iter().map(|counter| counter.tally()).collect()))
    }

    pub(super) fn pass_on_warnings(&mut self, taken: &mut Taken) {
        self.notices.extend(taken.warnings.drain(..).map(|report| Notice { severity: Severity::Warning, report }));
    }

    /// The progress of a flow whose rows have been written to `table`.
    pub(super) async fn settle(&mut self, table: &Table, intake: &Intake) -> Result<FlowProgress> {
        let mut taken = intake.finish();
        self.pass_on_warnings(&mut taken);
        if self.env.only_checks {
            return Ok(taken.progress);
        }
        let committed = self.home(table.relation.as_deref()).committed_progress(&intake.target).await?;
        let ledger = Ledger { table: &intake.target, parts: &intake.before.ledger };
        Ok(FlowProgress {
            ledger: ledger.extended(taken.files.into_iter().collect(), &committed).await?,
            ..taken.progress
        })
    }
}
