use std::sync::Arc;
use std::time::Instant;

use datafusion::physical_expr_common::metrics::MetricType;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;
use lakewire_error::{Error, Result};
use lakewire_functions::Type;

use super::Job;
use super::explain_tree::{self, Node};
use crate::cluster::{Dispatch, Placement, with_metrics};
use crate::parse::ast::{Ast, ExplainFormat, ExplainOptions};
use crate::queue::Planned;
use crate::resolve::{Request, Source};
use crate::system::{Listing, cell};
use crate::{Column, Outcome};

/// A worker's metrics arrive without their kind, so the main ones are chosen by name.
const WORKER_METRICS: [&str; 5] =
    ["output_rows", "elapsed_compute", "output_bytes", "bytes_scanned", "bytes_transferred"];

/// Text has a row for each line, and the other formats have one row.
fn listing(format: ExplainFormat, texts: &[String]) -> Listing {
    let columns = [("QUERY PLAN", if format == ExplainFormat::Json { Type::Json } else { Type::Text })];
    if format == ExplainFormat::Text {
        Listing::new(&columns, texts.iter().flat_map(|text| text.lines()).map(|line| vec![cell(line)]))
    } else {
        Listing::new(&columns, texts.iter().map(|text| vec![cell(text)]))
    }
}

pub(super) fn columns(format: ExplainFormat) -> Vec<Column> {
    listing(format, &[]).for_client()
}

impl Job<'_> {
    /// With `analyze` the statement really runs, and a write takes effect, as in PostgreSQL.
    pub(super) async fn explain(&mut self, statement: &Ast, analyze: bool, options: ExplainOptions) -> Result<Outcome> {
        let ExplainOptions { verbose, timing, summary, format } = options;
        let (engine, began, mut lines) = (&self.env.engine, Instant::now(), Vec::new());
        let (logical, write) = match statement {
            Ast::Query(query) => (self.bind(|binder| binder.query(query)?.into_plan()).await?, None),
            Ast::Dml(dml) => {
                let write = self.bind(|binder| binder.dml(dml)).await?;
                lines.push(format!("{} on {}", write.effects.verb, write.table.name));
                (write.rows.clone(), Some(write))
            }
            _ => return Err(Error::unsupported("EXPLAIN of this kind of statement")),
        };
        let is_screened = self.reads_hidden_data().await?;
        if verbose && !is_screened {
            lines.push(format!("{}\n", engine.state.optimize(&logical)?.display_indent()));
        }
        let Planned { plan: local, bound: logical, must_spill } = engine.planned(logical).await?;
        let placement = Box::pin(engine.place(&logical, &local, self.env.settings.distribution, analyze)).await?;
        let headline = placement.headline(!is_screened);
        let is_distributed = matches!(placement, Placement::Workers(_));
        let (mut plan, context) = match placement {
            Placement::Workers(Dispatch { plan, context, .. }) => (plan, context),
            Placement::Local(_) if must_spill => (engine.plan_frugally(logical).await?, engine.frugal.task_ctx()),
            Placement::Local(_) => (local, if write.is_some() { engine.context() } else { self.query_context() }),
        };
        let planning = began.elapsed();
        let change = write.as_ref().map(|write| (write.effects.verb, write.table.name.to_string()));
        match write {
            Some(write) if analyze => drop(self.write_planned(&write, Arc::clone(&plan), context).await?),
            None if analyze => {
                let plan = Arc::clone(&plan);
                engine
                    .run(async move { Ok(execute_stream(plan, context)?.try_for_each(|_| async { Ok(()) }).await?) })
                    .await?;
            }
            _ => {}
        }
        let mut times = vec![("Planning Time", planning)];
        times.extend(analyze.then(|| ("Execution Time", began.elapsed() - planning)));
        if analyze {
            plan = Box::pin(with_metrics(plan)).await?;
        }
        times.retain(|_| summary.unwrap_or(analyze));
        let times: Vec<_> = times.into_iter().map(|(phase, time)| (phase, time.as_micros() as f64 / 1000.0)).collect();
        let tree = || {
            let mut top = explain_tree::plan_node(&*plan, (!is_screened).then_some(verbose), timing);
            if let Some((verb, table)) = &change {
                let operation = format!("{}{}", &verb[..1], verb[1..].to_lowercase());
                let properties = [("Operation", operation), ("Relation Name", table.clone())];
                let properties = properties.into_iter().map(|(name, value)| (name.to_owned(), value.into()));
                top = explain_tree::node("ModifyTable", properties.collect(), vec![top]);
            }
            let mut query = Node::new();
            query.insert("Plan".to_owned(), top.into());
            query.extend(headline.iter().map(|line| ("Placement".to_owned(), line.clone().into())));
            query.extend(times.iter().map(|(phase, millis)| ((*phase).to_owned(), (*millis).into())));
            query
        };
        let texts = match format {
            ExplainFormat::Json => vec![explain_tree::json(tree())],
            ExplainFormat::Xml => vec![explain_tree::xml(tree())],
            ExplainFormat::Yaml => vec![explain_tree::yaml(tree())],
            ExplainFormat::Text => {
                lines.splice(..0, headline.clone());
                lines.push(if is_screened {
                    outline(&*plan, 0)
                } else {
                    plan_text(&*plan, analyze, verbose, is_distributed)
                });
                lines.extend(times.iter().map(|(phase, millis)| format!("{phase}: {millis:.3} ms")));
                lines
            }
        };
        Ok(Outcome::Rows(listing(format, &texts).into_rows()?.tagged("EXPLAIN", None)))
    }

    /// Whether the statement reads something of which the user may not see all. The details of a plan hold values.
    async fn reads_hidden_data(&self) -> Result<bool> {
        if self.resolver().limits().await?.is_none() {
            return Ok(false);
        }
        for (request, source) in &self.sources {
            let is_hidden = match source {
                Ok(Source::Table(table)) if let Some(relation) = &table.relation => {
                    self.resolver().require_full_sight(relation).await.is_err()
                }
                Ok(Source::Table(_) | Source::Files(_)) => matches!(request, Request::As { .. }),
                _ => false,
            };
            if is_hidden {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn outline(plan: &dyn ExecutionPlan, depth: usize) -> String {
    let rows =
        plan.metrics().and_then(|metrics| metrics.output_rows()).map(|rows| format!(", metrics=[output_rows={rows}]"));
    let own = format!("{}{}{}\n", "  ".repeat(depth), plan.name(), rows.unwrap_or_default());
    plan.children().into_iter().fold(own, |text, child| text + &outline(&**child, depth + 1))
}

fn plan_text(plan: &dyn ExecutionPlan, analyze: bool, verbose: bool, is_distributed: bool) -> String {
    let measured = |kinds| DisplayableExecutionPlan::with_metrics(plan).set_metric_types(kinds);
    let all = vec![MetricType::Summary, MetricType::Dev];
    let shown = match (analyze, verbose) {
        (false, _) => DisplayableExecutionPlan::new(plan),
        (true, true) => measured(all),
        (true, false) if is_distributed => measured(all).set_metric_names(WORKER_METRICS.map(str::to_owned).to_vec()),
        (true, false) => measured(vec![MetricType::Summary]),
    };
    shown.set_show_statistics(verbose).indent(verbose).to_string()
}
