use std::sync::Arc;
use std::time::Instant;

use datafusion::physical_expr_common::metrics::MetricType;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::execute_stream;
use futures::TryStreamExt;
use lakewire_error::{Error, Result};
use lakewire_functions::Type;

use super::Job;
use crate::parse::ast::Ast;
use crate::system::{Listing, cell};
use crate::{Column, Outcome};

fn listing(lines: &[String]) -> Listing {
    Listing::new(&[("QUERY PLAN", Type::Text)], lines.iter().flat_map(|text| text.lines()).map(|line| vec![cell(line)]))
}

pub(super) fn columns() -> Vec<Column> {
    listing(&[]).for_client()
}

impl Job<'_> {
    /// With `analyze` the statement really runs, and a write takes effect, as in PostgreSQL.
    pub(super) async fn explain(&mut self, statement: &Ast, analyze: bool, verbose: bool) -> Result<Outcome> {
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
        if verbose {
            lines.push(format!("{}\n", engine.state.optimize(&logical)?.display_indent()));
        }
        let plan = engine.plan(logical).await?;
        let planning = began.elapsed();
        match write {
            Some(write) if analyze => drop(self.write_planned(&write, Arc::clone(&plan)).await?),
            None if analyze => {
                let (plan, context) = (Arc::clone(&plan), engine.state.task_ctx());
                engine
                    .run(async move { Ok(execute_stream(plan, context)?.try_for_each(|_| async { Ok(()) }).await?) })
                    .await?;
            }
            _ => {}
        }
        let metrics = if verbose { vec![MetricType::Summary, MetricType::Dev] } else { vec![MetricType::Summary] };
        let shown = if analyze {
            DisplayableExecutionPlan::with_metrics(&*plan).set_metric_types(metrics)
        } else {
            DisplayableExecutionPlan::new(&*plan)
        };
        lines.push(shown.set_show_statistics(verbose).indent(verbose).to_string());
        if analyze {
            let times = [("Planning", planning), ("Execution", began.elapsed() - planning)];
            lines.extend(times.map(|(phase, time)| format!("{phase} Time: {:.3} ms", time.as_secs_f64() * 1000.0)));
        }
        Ok(Outcome::Rows(listing(&lines).into_rows()?.tagged("EXPLAIN", None)))
    }
}
