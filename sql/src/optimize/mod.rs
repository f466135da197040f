//! How DataFusion is set up, and the plan nodes that are ours.

mod aggregate_barrier;
mod apply;
mod barrier;
mod constant_keys;
mod counted;
mod distinct_limit;
mod estimate;
mod float_lists;
mod forget_constants;
mod frugal;
mod guarded_case;
mod join_order;
mod join_size;
mod null_safe_keys;
mod outer;
mod partition_top;
mod relay;
mod release_text;
mod semi_join_first;
mod shared;
mod simple;
mod spread;
mod whole_partitions;
mod yield_in_joins;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source_as_provider;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{Optimizer, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_optimizer::sanity_checker::SanityCheckPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;

use crate::operators::{KeyFilters, KeyJoins, UseFrames};
use crate::session::functions::{allow_waits, calls_waiting};
pub(crate) use apply::Apply;
pub(crate) use barrier::Barrier;
pub(crate) use counted::Counted;
pub(crate) use join_size::joins_outgrow;
pub(crate) use outer::{outer_columns, outer_columns_in};
pub(crate) use relay::Relay;
pub(crate) use shared::SharedRows;

type Wrap = fn(Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan>;

const FRUGAL_BATCH_ROWS: usize = 1024;

/// Every sort sets this many bytes aside from the start.
pub(crate) const SORT_RESERVE: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Usual,
    /// Only operators that can spill, in small batches.
    Frugal,
    /// Only DataFusion's operators, which datafusion-distributed can cut into stages. A worker puts ours in.
    Workers {
        cores: usize,
        joins_subqueries: bool,
    },
}

/// It has no catalog and no functions: a bound plan carries all that it needs. So every statement can share it.
pub(crate) fn session_state(runtime: &Arc<RuntimeEnv>, purpose: Purpose) -> SessionState {
    state_with(Planner { cautious: Some(state_with(Planner { cautious: None }, runtime, purpose)) }, runtime, purpose)
}

/// The maker of one of our operators that has a child and no settings.
pub(crate) fn plain_wrapper(name: &str) -> Option<Wrap> {
    match name {
        forget_constants::NAME => Some(forget_constants::ForgetExec::over),
        barrier::NAME => Some(barrier::operator),
        yield_in_joins::NAME => Some(yield_in_joins::pace),
        _ => None,
    }
}

fn state_with(planner: Planner, runtime: &Arc<RuntimeEnv>, purpose: Purpose) -> SessionState {
    let is_frugal = purpose == Purpose::Frugal;
    let is_cautious = planner.cautious.is_none();
    let mut config = SessionConfig::new().with_create_default_catalog_and_schema(false);
    // With one partition, DataFusion groups in one stage, and only the first of two is ours.
    let partitions = match purpose {
        _ if is_cautious => 1,
        Purpose::Usual => config.target_partitions().max(2),
        Purpose::Frugal => 2,
        Purpose::Workers { cores, .. } => cores.max(2),
    };
    config = config.with_target_partitions(partitions);
    config.options_mut().optimizer.join_reordering = false;
    config.options_mut().execution.sort_spill_reservation_bytes = SORT_RESERVE;
    // The check compares nullability too, which our casts and outer references do not keep exact.
    config.options_mut().execution.skip_physical_aggregate_schema_check = true;
    // One shared hash table is faster than repartitioning both sides, unless the table is large.
    config.options_mut().optimizer.hash_join_single_partition_threshold = 32 << 20;
    config.options_mut().optimizer.hash_join_single_partition_threshold_rows = 1 << 20;
    if is_frugal {
        config = config.with_batch_size(FRUGAL_BATCH_ROWS);
        config.options_mut().optimizer.prefer_hash_join = false;
    }
    if let Purpose::Workers { joins_subqueries, .. } = purpose {
        // Both hand values from one operator to another in memory.
        let optimizer = &mut config.options_mut().optimizer;
        optimizer.enable_physical_uncorrelated_scalar_subquery = !joins_subqueries;
        optimizer.enable_dynamic_filter_pushdown = false;
        optimizer.enable_join_dynamic_filter_pushdown = false;
        optimizer.enable_topk_dynamic_filter_pushdown = false;
        optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    }
    let mut rules = Optimizer::new().rules;
    let place_of = |wanted: &dyn OptimizerRule| rules.iter().position(|rule| rule.name() == wanted.name()).unwrap_or(0);
    let (join_keys, filters) = (place_of(&ExtractEquijoinPredicate::new()), place_of(&PushDownFilter::new()));
    rules.insert(filters + 1, Arc::new(semi_join_first::SemiJoinFirst));
    rules.insert(filters + 1, Arc::new(barrier::PassComparisons));
    rules.insert(join_keys, Arc::new(null_safe_keys::NullSafeKeys));
    rules.insert(join_keys, Arc::new(constant_keys::ConstantKeys));
    rules.push(Arc::new(float_lists::FloatLists));
    let mut physical_rules = PhysicalOptimizer::new().rules;
    let sorts = physical_rules.iter().position(|rule| rule.name() == EnsureRequirements::new().name()).unwrap_or(0);
    physical_rules.insert(sorts, Arc::new(forget_constants::ForgetConstants { everywhere: is_cautious }));
    match purpose {
        Purpose::Usual => physical_rules.insert(sorts, Arc::new(KeyJoins)),
        Purpose::Workers { .. } => physical_rules.insert(sorts, Arc::new(spread::SpreadScans)),
        Purpose::Frugal => {}
    }
    physical_rules.push(Arc::new(partition_top::PartitionTop));
    physical_rules.push(Arc::new(distinct_limit::DistinctLimit));
    physical_rules.push(Arc::new(whole_partitions::WholePartitions));
    physical_rules.push(Arc::new(yield_in_joins::YieldInJoins));
    if is_frugal {
        physical_rules.push(Arc::new(frugal::SmallBatches));
    } else if purpose == Purpose::Usual {
        physical_rules.push(Arc::new(KeyFilters));
        physical_rules.push(Arc::new(UseFrames));
    }
    if !matches!(purpose, Purpose::Workers { .. }) {
        physical_rules.push(Arc::new(release_text::ReleaseText));
    }
    let builder = SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(Arc::clone(runtime))
        .with_analyzer_rule(Arc::new(aggregate_barrier::AggregateBarrier))
        .with_analyzer_rule(Arc::new(guarded_case::GuardedCase))
        .with_optimizer_rules(rules)
        .with_physical_optimizer_rules(physical_rules)
        .with_query_planner(Arc::new(planner));
    if is_frugal { builder.with_analyzer_rule(Arc::new(frugal::UnnameDistinct)) } else { builder }.build()
}

pub(crate) fn optimize(state: &SessionState, plan: LogicalPlan) -> Result<LogicalPlan> {
    if simple::is_simple(&plan, true)? { simple::optimize(state, plan) } else { state.optimize(&plan) }
}

pub(crate) async fn physical_plan(
    state: &SessionState,
    optimized: &LogicalPlan,
) -> lakewire_error::Result<Arc<dyn ExecutionPlan>> {
    if simple::is_simple(optimized, false)? {
        return Ok(simple::physical_plan(state, optimized).await?);
    }
    Ok(state.query_planner().create_physical_plan(optimized, state).await?)
}

/// By all the rules of `state`, however simple the statement is.
pub(crate) async fn plan_with(
    state: &SessionState,
    bound: &LogicalPlan,
) -> lakewire_error::Result<Arc<dyn ExecutionPlan>> {
    let optimized = allow_waits(state.optimize(bound)?)?;
    Ok(state.query_planner().create_physical_plan(&optimized, state).await?)
}

/// Whether a plan that has not been optimized may give other rows each time, from the same tables.
pub(crate) fn is_volatile(plan: &LogicalPlan) -> Result<bool> {
    // Only a volatile query is shared.
    any_expression(plan, Expr::is_volatile, |_| Ok(true))
}

/// Whether a plan that has not been optimized calls a function that sleeps, or waits for a lock.
pub(crate) fn may_wait(plan: &LogicalPlan) -> Result<bool> {
    any_expression(plan, calls_waiting, may_wait)
}

/// `in_shared` answers for the query of a [`SharedRows`].
fn any_expression(
    plan: &LogicalPlan,
    is_meant: fn(&Expr) -> bool,
    in_shared: fn(&LogicalPlan) -> Result<bool>,
) -> Result<bool> {
    let stop_if = |found: bool| if found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue };
    let search = plan.apply_with_subqueries(|node| match (node, Apply::of(node)) {
        (_, Some(apply)) if any_expression(&apply.subplan, is_meant, in_shared)? => Ok(TreeNodeRecursion::Stop),
        (LogicalPlan::TableScan(scan), _) => {
            let source = source_as_provider(&scan.source)?;
            source.downcast_ref::<SharedRows>().map_or(Ok(false), |shared| in_shared(&shared.plan)).map(stop_if)
        }
        _ => node.apply_expressions(|expr| Ok(stop_if(is_meant(expr)))),
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

fn state_of(session: &dyn Session) -> Result<&SessionState> {
    session.as_any().downcast_ref().ok_or_else(|| DataFusionError::Internal("an unknown kind of session".to_owned()))
}

#[derive(Debug)]
struct Planner {
    /// DataFusion's own check refuses some plans that it makes, where it has reasoned from constant columns. They are
    /// made again in this state, which runs on one partition and knows of no constants.
    cautious: Option<SessionState>,
}

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let mut arranged = join_order::arrange(plan.clone())?;
        if arranged.transformed {
            arranged = OptimizeProjections::new().rewrite(arranged.data, state_of(session)?)?;
        }
        let plan = &arranged.data;
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(apply::ApplyPlanner)]);
        match (planner.create_physical_plan(plan, session).await, &self.cautious) {
            (Err(DataFusionError::Context(rule, _)), Some(cautious)) if rule == SanityCheckPlan::new().name() => {
                planner.create_physical_plan(plan, cautious).await
            }
            (planned, _) => planned,
        }
    }
}
