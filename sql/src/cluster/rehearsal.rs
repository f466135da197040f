//! Whether a plan can run on workers. DataFusion's format drops some settings without a word, such as a window's
//! `FILTER`. So the plan is written and read back here, and must come out the same.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::TaskContext;
use datafusion::physical_expr::expressions::{Column, UnKnownColumn};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, SlidingAggregateWindowExpr, WindowExpr};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning, displayable};
use lakewire_delta::ScanExec;
use lakewire_error::Result;

use super::Plan;
use super::codec::{Codec, stays};

pub(super) fn rehearse(codec: &Codec, plan: Plan) -> Result<()> {
    let light = plan.transform_up(|node| {
        if let Some(what) = uncuttable(&node) {
            return Err(stays(what).into());
        }
        match node.downcast_ref::<ScanExec>() {
            Some(scan) if scan.can_be_shared(&codec.0) => Ok(Transformed::yes(Arc::new(scan.without_files()?))),
            Some(_) => Err(stays("the scan of a temporary table, a change feed or rows to be changed").into()),
            None => Ok(Transformed::no(node)),
        }
    })?;
    let (light, context) = (light.data, TaskContext::default());
    // What is nested too deeply can be written, but not read.
    let twin = codec.read(&codec.write(Arc::clone(&light))?, &context).map_err(|_| stays(light.name()))?;
    compare(&light, &twin)
}

/// What can be written down, and would still go wrong once the plan is cut into stages.
fn uncuttable(plan: &Plan) -> Option<&'static str> {
    if plan.is::<ScalarSubqueryExec>() || reads_subquery(plan) {
        // Its value is shared in memory.
        return Some("a subquery that may give several rows");
    }
    // The format has 32 bits for a limit, and grouping sets are given a larger one as a barrier.
    if plan.fetch().is_some_and(|rows| u32::try_from(rows).is_err()) {
        return Some("what follows grouping sets, or a limit of over 4 billion rows,");
    }
    if plan.downcast_ref::<RepartitionExec>().is_some_and(RepartitionExec::preserve_order) {
        return Some("a shuffle that keeps an order");
    }
    // The library writes these keys itself, and knows none of our functions.
    if let Partitioning::Hash(keys, _) = plan.output_partitioning()
        && !keys.iter().all(|key| key.is::<Column>() || key.is::<UnKnownColumn>())
    {
        return Some("a shuffle by an expression");
    }
    // A stage knows nothing of the rows that it is sent, such as that a column is constant.
    let keys = windows(plan).first()?.partition_by();
    let below = std::iter::successors(Some(plan), |node| node.children().first().copied());
    let sort = below.into_iter().find(|node| windows(node).is_empty())?.downcast_ref::<SortExec>();
    let sorted =
        sort.iter().flat_map(|sort| sort.expr().iter().take(keys.len())).map(|key| &key.expr).collect::<Vec<_>>();
    (!keys.iter().all(|key| sorted.contains(&key))).then_some("a window without a sort of its own")
}

fn reads_subquery(plan: &Plan) -> bool {
    let mut found = false;
    let search = plan.apply_expressions(&mut |expr| {
        found |= expr.exists(|part| Ok(part.is::<ScalarSubqueryExpr>()))?;
        Ok(TreeNodeRecursion::Continue)
    });
    search.is_ok() && found
}

fn windows(plan: &Plan) -> &[Arc<dyn WindowExpr>] {
    let bounded = plan.downcast_ref().map(BoundedWindowAggExec::window_expr);
    bounded.or_else(|| plan.downcast_ref().map(WindowAggExec::window_expr)).unwrap_or_default()
}

fn compare(plan: &Plan, twin: &Plan) -> Result<()> {
    if portrait(plan)? != portrait(twin)? {
        return Err(stays(plan.name()));
    }
    plan.children().into_iter().zip(twin.children()).try_for_each(|(child, twin)| compare(child, twin))
}

fn portrait(plan: &Plan) -> Result<Vec<String>> {
    let types: Vec<_> = plan.schema().fields().iter().map(|field| field.data_type().clone()).collect();
    let facts = (types, plan.children().len(), plan.fetch());
    let mut lines = vec![displayable(&**plan).one_line().to_string(), format!("{facts:?}")];
    lines.extend(windows(plan).iter().map(|window| window_portrait(&**window)));
    plan.apply_expressions(&mut |expr| {
        lines.push(format!("{expr:?}"));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(lines)
}

/// Only `Debug` shows a `FILTER`. It also shows the schema that an aggregate was made with, which need not match.
fn window_portrait(window: &dyn WindowExpr) -> String {
    let plain = window.as_any().downcast_ref().map(PlainAggregateWindowExpr::get_aggregate_expr);
    let sliding = window.as_any().downcast_ref().map(SlidingAggregateWindowExpr::get_aggregate_expr);
    let whole = format!("{window:?}");
    let Some(call) = plain.or(sliding) else { return whole };
    let facts = (call.fun().name(), call.is_distinct(), call.ignore_nulls(), call.is_reversed(), call.expressions());
    whole.replace(&format!("{call:?}"), &format!("{facts:?}"))
}
