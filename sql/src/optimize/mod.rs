//! How DataFusion is set up, and the plan nodes that are ours.

mod apply;
mod outer;
mod shared;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;

pub(crate) use apply::Apply;
pub(crate) use outer::{outer_columns, outer_columns_in};
pub(crate) use shared::SharedRows;

/// It has no catalog and no functions: a bound plan carries all that it needs. So every statement can share it.
pub(crate) fn session_state() -> SessionState {
    let mut config = SessionConfig::new().with_create_default_catalog_and_schema(false);
    // The check compares nullability too, which our casts and outer references do not keep exact.
    config.options_mut().execution.skip_physical_aggregate_schema_check = true;
    SessionStateBuilder::new().with_config(config).with_query_planner(Arc::new(Planner)).build()
}

fn state_of(session: &dyn Session) -> Result<&SessionState> {
    session.as_any().downcast_ref().ok_or_else(|| DataFusionError::Internal("an unknown kind of session".to_owned()))
}

#[derive(Debug)]
struct Planner;

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(apply::ApplyPlanner)])
            .create_physical_plan(plan, session)
            .await
    }
}
