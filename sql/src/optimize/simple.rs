//! A query that only picks rows and columns of one table needs few rules, and running all would take longer than it does.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::source_as_provider;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::OptimizerRule;
use datafusion::optimizer::analyzer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::simplify_expressions::SimplifyExpressions;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use lakewire_delta::ScanTable;

use super::float_lists::FloatLists;
use super::guarded_case::GuardedCase;
use crate::operators::UseFrames;

/// Whether it is a Delta table below projections of plain columns and, if `may_filter`, filters that its scan can take.
pub(super) fn is_simple(mut plan: &LogicalPlan, may_filter: bool) -> Result<bool> {
    loop {
        plan = match plan {
            LogicalPlan::Projection(projection) if projection.expr.iter().all(|expr| source_of(expr).is_some()) => {
                &projection.input
            }
            LogicalPlan::Filter(filter) if may_filter && ScanTable::can_filter_by(&filter.predicate) => &filter.input,
            LogicalPlan::TableScan(scan) => return Ok(source_as_provider(&scan.source)?.is::<ScanTable>()),
            _ => return Ok(false),
        }
    }
}

fn source_of(expr: &Expr) -> Option<&datafusion::common::Column> {
    match expr {
        Expr::Alias(alias) => source_of(&alias.expr),
        other => other.try_as_col(),
    }
}

pub(super) fn optimize(state: &SessionState, plan: LogicalPlan) -> Result<LogicalPlan> {
    let plan = OptimizeProjections::new().rewrite(plan, state)?.data;
    let plan = TypeCoercion::new().analyze(plan, state.config_options())?;
    let plan = GuardedCase.analyze(plan, state.config_options())?;
    let plan = plan.transform_down(|node| PushDownFilter::new().rewrite(node, state))?.data;
    let plan = plan.transform_up(|node| match node {
        LogicalPlan::Projection(_) => Ok(Transformed::no(node)),
        _ => SimplifyExpressions::new().rewrite(node, state)?.transform_data(|node| FloatLists.rewrite(node, state)),
    });
    Ok(OptimizeProjections::new().rewrite(plan?.data, state)?.data)
}

pub(super) async fn physical_plan(state: &SessionState, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    UseFrames.optimize(unoptimized(state, plan).await?, state.config_options())
}

async fn unoptimized(state: &SessionState, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    match plan {
        LogicalPlan::Projection(projection) => {
            let mut columns = Vec::new();
            for (source, field) in projection.expr.iter().filter_map(source_of).zip(projection.schema.fields()) {
                let column = Column::new(&source.name, projection.input.schema().index_of_column(source)?);
                columns.push((Arc::new(column) as _, field.name().clone()));
            }
            Ok(Arc::new(ProjectionExec::try_new(columns, Box::pin(unoptimized(state, &projection.input)).await?)?))
        }
        LogicalPlan::TableScan(scan) => {
            let filters = unnormalize_cols(scan.filters.iter().cloned());
            source_as_provider(&scan.source)?.scan(state, scan.projection.as_ref(), &filters, scan.fetch).await
        }
        _ => Err(DataFusionError::Internal("a plan is not simple".to_owned())),
    }
}
