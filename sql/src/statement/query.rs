//! The statements that give rows and change none.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::scalar::ScalarValue;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{ClockUse, Type};
use sqlparser::ast::{self, Ident, Query};

use super::Job;
use crate::bind::Binder;
use crate::cache::{Answer, Entry, Key};
use crate::optimize::is_volatile;
use crate::parse::ast::{Ast, Inspect, TableName, name_of};
use crate::resolve::{Request, Source};
use crate::session::Fetch;
use crate::system::{self, Listing, cell};
use crate::{Outcome, Rows};

/// The answer of a query such as `SELECT 1`, which needs neither the optimizer nor the query runtime.
fn constant_row(plan: &LogicalPlan) -> Option<RecordBatch> {
    let LogicalPlan::Projection(projection) = plan else { return None };
    let LogicalPlan::EmptyRelation(datafusion::logical_expr::EmptyRelation { produce_one_row: true, .. }) =
        &*projection.input
    else {
        return None;
    };
    let value = |expr: &Expr| match expr {
        Expr::Alias(alias) => alias.expr.as_literal()?.to_array().ok(),
        _ => None,
    };
    let columns = projection.expr.iter().map(value).collect::<Option<_>>()?;
    RecordBatch::try_new_with_options(
        projection.schema.inner().clone(),
        columns,
        &RecordBatchOptions::new().with_row_count(Some(1)),
    )
    .ok()
}

pub(super) fn released(parts: &[(String, bool)]) -> Listing {
    let rows = parts.iter().map(|(table, stands)| vec![cell(table), cell(stands)]);
    Listing::new(&[("table_path", Type::Text), ("stands", Type::Bool)], rows)
}

impl Job<'_> {
    pub(super) async fn query(&mut self, query: &Query) -> Result<Outcome> {
        let key = matches!(self.parsed.ast, Ast::Query(_))
            .then(|| Key::new(self.env, self.parsed, &self.parameters))
            .flatten();
        let (cache, today) = (&self.env.engine.query_cache, self.env.context(self.parsed.dialect).read_day());
        if let Some(entry) = key.as_ref().and_then(|key| cache.get(key)) {
            let requests: Vec<_> = entry.sources.iter().map(|(request, _)| request.clone()).collect();
            let named: Vec<_> = self.sources.keys().cloned().collect();
            self.resolve_all(requests).await;
            if entry.holds_for(&self.sources, today) {
                return self.known_query(entry).await;
            }
            // A view may no longer read what it did.
            self.sources.retain(|request, _| named.contains(request));
        }
        let bind = |binder: &mut Binder| {
            let (bound, clock) = ClockUse::during(|| binder.query(query));
            Ok((bound?, clock))
        };
        let ((bound, clock), findings) = self.bind_with_findings(bind).await?;
        Box::pin(self.lock_rows(&findings.tables_locked)).await?;
        let (columns, plan, engine) = (bound.columns(), bound.into_plan()?, &self.env.engine);
        let is_repeatable =
            !findings.is_unrepeatable && findings.tables_locked.is_empty() && clock != ClockUse::Instant;
        if let Some(key) = key.filter(|_| is_repeatable)
            && !is_volatile(&plan)?
            && let Some(entry) =
                Entry::new(key, &self.sources, (clock == ClockUse::Day).then_some(today), &columns, &plan)
        {
            return self.known_query(cache.keep(entry, &self.sources, today)).await;
        }
        let rows = match constant_row(&plan) {
            Some(row) => Rows::ready(columns, vec![row]),
            None => Rows::running(self.env, columns, engine.planned(plan).await?, self.query_context(), None),
        };
        // Effects must lie inside the transaction, which may end before the client has read a row.
        Ok(Outcome::Rows(if findings.has_effects { Box::pin(Fetch::complete(rows)).await? } else { rows }))
    }

    async fn known_query(&mut self, entry: Arc<Entry>) -> Result<Outcome> {
        let (engine, columns) = (&self.env.engine, entry.columns.clone());
        if let Some(row) = constant_row(&entry.bound) {
            return Ok(Outcome::Rows(Rows::ready(columns, vec![row])));
        }
        let answer =
            if self.env.settings.caches_results { engine.query_cache.answer(&entry).await } else { Answer::Run(None) };
        Ok(Outcome::Rows(match answer {
            Answer::Known(batches) => Rows::ready(columns, batches),
            Answer::Run(recording) => {
                Rows::running(self.env, columns, engine.plan_known(entry).await?, self.query_context(), recording)
            }
        }))
    }

    /// Evaluates expressions, which may hold subqueries, as `Binder::assigned_row` takes them.
    pub(crate) async fn values(
        &mut self,
        wanted: &[(&ast::Expr, Vec<Option<Type>>)],
        clause: &'static str,
    ) -> Result<Vec<(ScalarValue, Type)>> {
        let (bound, findings) = self.bind_with_findings(|binder| binder.assigned_row(wanted, clause)).await?;
        if !findings.parameter_types.is_empty() {
            return Err(Error::unsupported(format!("a parameter in {clause}")));
        }
        let (columns, plan, engine) = (bound.columns(), bound.into_plan()?, &self.env.engine);
        let mut rows = match constant_row(&plan) {
            Some(row) => Rows::ready(columns.clone(), vec![row]),
            None => Rows::running(self.env, columns.clone(), engine.planned(plan).await?, self.query_context(), None),
        };
        while let Some(batch) = rows.next_batch().await.transpose()? {
            if batch.num_rows() > 0 {
                let values = batch.columns().iter().zip(columns);
                return values.map(|(array, column)| Ok((ScalarValue::try_from_array(array, 0)?, column.ty))).collect();
            }
        }
        Err(Error::internal("a row of values is missing"))
    }

    /// An earlier version is read from its files, so that whether it still can be does not depend on a cache.
    pub(super) fn query_context(&self) -> Arc<TaskContext> {
        let looks_back = self
            .sources
            .keys()
            .any(|read| matches!(read.without_role(), Request::Earlier { .. } | Request::Changes { .. }));
        let engine = &self.env.engine;
        if self.env.settings.caches_columns && !looks_back { engine.caching_context() } else { engine.context() }
    }

    pub(super) async fn inspect(&mut self, inspect: &Inspect) -> Result<Outcome> {
        let rows = system::inspect(self.resolver(), inspect).await?.into_rows()?;
        Ok(Outcome::Rows(if matches!(inspect, Inspect::Setting(_)) { rows.tagged("SHOW", None) } else { rows }))
    }

    pub(super) async fn refresh(&mut self, tag: &str, tables: &[(TableName, Vec<Ident>)]) -> Result<Outcome> {
        let mut derived = Vec::new();
        for (name, columns) in tables {
            let Source::Table(table) = self.resolver().source(name).await? else { continue };
            derived.extend(table.relation.clone().filter(|relation| tag == "REFRESH" && relation.derivation.is_some()));
            let is_missing = |wanted: &Name| table.columns.iter().all(|column| column.name != *wanted);
            if let Some(column) = columns.iter().map(name_of).find(is_missing) {
                let message = format!("column \"{column}\" of relation \"{}\" does not exist", name.last());
                return Err(Error::new(SqlState::UNDEFINED_COLUMN, message));
            }
        }
        Box::pin(self.refresh_tables(&derived, false)).await.map(|()| Outcome::done(tag))
    }

    pub(super) async fn release_commit(&mut self, id: &ast::Expr) -> Result<Outcome> {
        let id = self.bind(|binder| binder.constant(id, Some(&Type::Text), "CALL")).await?;
        let id = id
            .as_ref()
            .and_then(|id| id.as_text())
            .ok_or_else(|| Error::invalid_parameter("the id of a commit must not be null"))?;
        Ok(Outcome::Rows(released(&self.env.engine.lake.release_commit(id).await?).into_rows()?.tagged("CALL", None)))
    }
}
