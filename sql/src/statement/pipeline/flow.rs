//! One query's part in a refresh: a materialized view is computed anew, and a streaming table gains what is new.

use std::sync::Arc;

use lakewire_catalog::StoredStatement;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::ClockUse;
use sqlparser::ast::Query;

use super::super::Job;
use super::refresh::Refreshing;
use super::shape::{declares_schema, name_columns};
use crate::bind::Binder;
use crate::bind::dml::Loading;
use crate::environment::Environment;
use crate::parse::pipeline::FlowAction;
use crate::pipeline::stored::Revived;
use crate::pipeline::{Intake, Mode, OWN_FLOW, UNPOPULATED, as_stored, freshness};

impl Refreshing<'_> {
    fn loading(&self, operation: &'static str, overwrites: bool) -> Loading {
        let is_declared = declares_schema(self.create);
        Loading { operation, overwrites, evolves: !is_declared, is_declared: self.create.has_columns() }
    }
}

pub(super) fn needs_stream(refreshing: &Refreshing) -> Error {
    Error::new(
        SqlState::INVALID_TABLE_DEFINITION,
        format!("the query of streaming table \"{}\" reads no stream", refreshing.relation.name),
    )
    .with_hint("Read a source as STREAM(table) or STREAM read_files(...), or make it a materialized view.")
}

impl Job<'_> {
    pub(super) async fn recompute(
        &mut self,
        refreshing: &mut Refreshing<'_>,
        stored: &StoredStatement,
        rebuilds: bool,
        is_declaring: bool,
    ) -> Result<()> {
        let (Revived { env, parsed }, create, mut temporary) = (refreshing.declaration, refreshing.create, None);
        let query = create.query.as_deref().ok_or_else(|| Error::internal("a materialized view has no query"))?;
        let mut job = self.inner(env, parsed, Some(&mut temporary));
        let rows = |binder: &mut Binder| {
            let rows = name_columns(create, binder.query(query)?);
            binder.expect(rows, &create.expectations, parsed.dialect, None)
        };
        let look = job.look(rows, &refreshing.location).await?;
        let today = env.context(parsed.dialect).read_day();
        let rest =
            look.clock.map(|clock| serde_json::json!([stored, (clock == ClockUse::Day).then_some(today)]).to_string());
        let mut now = freshness::inputs(job.transaction, &job.sources, rest).await?;
        now.columns = as_stored(look.columns.iter().map(|(name, ty)| (name.as_str(), ty)));
        let before = refreshing.progress.flows.remove(OWN_FLOW).unwrap_or_default();
        if !rebuilds && freshness::is_current(job.transaction, &before, &now).await? {
            return Ok(());
        }
        let table = if rebuilds || before.columns != now.columns {
            job.build(refreshing, Some(&look.columns)).await?
        } else {
            job.table_for(refreshing, &look.columns).await?
        };
        let (is_filled, mut definition) = (create.with_data || !is_declaring, table.definition().clone());
        definition.properties.remove(UNPOPULATED);
        definition.properties.extend((!is_filled).then(|| (UNPOPULATED.to_owned(), "true".to_owned())));
        let table = if definition == *table.definition() {
            table
        } else {
            job.change_definition(&table, definition, "SET TBLPROPERTIES").await?
        };
        let (written, tallies) = if is_filled {
            job.load(&table, rows, refreshing.loading("REFRESH", true)).await?
        } else {
            now.fingerprint = None;
            Default::default()
        };
        // It is not current either once another engine has written to it.
        if let Some(own) = job.transaction.snapshot(&refreshing.location).await? {
            freshness::note_position(job.transaction, &own, &mut now).await?;
        }
        refreshing.progress.flows.insert(OWN_FLOW.to_owned(), now);
        refreshing.count(written, tallies, true);
        Ok(())
    }

    pub(super) async fn run_flow(
        &mut self,
        refreshing: &mut Refreshing<'_>,
        revived: &Revived,
        name: &str,
    ) -> Result<()> {
        let flow = revived.flow()?;
        match &flow.action {
            _ if flow.is_once && refreshing.progress.flows.contains_key(name) => Ok(()),
            FlowAction::Append(query) => self.append(refreshing, revived, name, query, flow.is_once).await,
            FlowAction::Apply(apply) => self
                .apply_changes(refreshing, revived, name, apply, flow.is_once)
                .await
                .map_err(Error::without_position),
        }
    }

    /// With the environment in which streams give what the flow has not taken yet.
    pub(super) fn intake(
        &self,
        refreshing: &Refreshing<'_>,
        revived: &Revived,
        flow: &str,
        mode: Option<Mode>,
    ) -> (Arc<Intake>, Environment) {
        let mode = mode.unwrap_or(if revived.is_scheduled() { Mode::Batch } else { Mode::New });
        let before = refreshing.progress.flows.get(flow).cloned().unwrap_or_default();
        let intake = Arc::new(Intake::new(&refreshing.location, before, mode, self.progress));
        (Arc::clone(&intake), Environment { intake: Some(intake), ..revived.env.clone() })
    }

    pub(super) async fn append(
        &mut self,
        refreshing: &mut Refreshing<'_>,
        revived: &Revived,
        flow: &str,
        query: &Query,
        is_once: bool,
    ) -> Result<()> {
        let (create, dialect) = (refreshing.create, refreshing.declaration.parsed.dialect);
        let rows = |binder: &mut Binder| {
            let rows =
                binder.query(query).map(|rows| if flow == OWN_FLOW { name_columns(create, rows) } else { rows })?;
            binder.expect(rows, &create.expectations, dialect, None)
        };
        let is_first = !refreshing.progress.flows.contains_key(flow);
        for mode in [is_once.then_some(Mode::New), Some(Mode::Whole)] {
            let ((intake, env), mut temporary) = (self.intake(refreshing, revived, flow, mode), None);
            let mut job = self.inner(&env, &revived.parsed, Some(&mut temporary));
            let (look, is_whole) = (job.look(rows, &refreshing.location).await?, mode == Some(Mode::Whole));
            let columns = as_stored(look.columns.iter().map(|(name, ty)| (name.as_str(), ty)));
            if !look.has_streams && !is_once {
                return Err(needs_stream(refreshing));
            } else if !is_first && !intake.has_news() && intake.before.columns == columns {
                job.pass_on_warnings(&mut intake.finish());
                break;
            } else if !look.is_incremental && !is_once && !is_whole {
                if refreshing
                    .relation
                    .derivation
                    .as_ref()
                    .is_some_and(|own| own.flows.len() + usize::from(create.query.is_some()) > 1)
                {
                    return Err(Error::unsupported("a flow that groups, ranks or joins streams beside other flows")
                        .with_hint("Append the rows as they are, and do the rest in a materialized view."));
                }
                continue;
            }
            let table = job.table_for(refreshing, &look.columns).await?;
            let (written, tallies) = job.load(&table, rows, refreshing.loading("STREAMING UPDATE", is_whole)).await?;
            let progress = job.settle(&table, &intake).await?;
            refreshing.progress.flows.insert(flow.to_owned(), lakewire_catalog::FlowProgress { columns, ..progress });
            refreshing.count(written, tallies, is_whole);
            break;
        }
        Ok(())
    }
}
