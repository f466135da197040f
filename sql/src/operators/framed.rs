//! Runs DataFusion's projections, filters and partial aggregates on frames. The node stays in the plan, under its own
//! name and with its own properties. This must run last.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Statistics;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt, future};
use lakewire_columns::{Formula, Frame, Frames, batches_of};

use super::{Plan, frames, gives_frames, group};

#[derive(Debug)]
pub(crate) struct UseFrames;

impl PhysicalOptimizerRule for UseFrames {
    fn name(&self) -> &str {
        "use_frames"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let framed = plan.transform_up(|node| {
            let is_step = node.is::<ProjectionExec>() || (node.is::<FilterExec>() && node.fetch().is_none());
            let fits = (is_step && gives_frames(node.children()[0]))
                || node.downcast_ref::<AggregateExec>().is_some_and(group::can_run);
            Ok(if fits { Transformed::yes(FramedExec::around(node)) } else { Transformed::no(node) })
        });
        Ok(framed?.data)
    }
}

#[derive(Debug)]
pub(super) struct FramedExec {
    node: Plan,
    metrics: ExecutionPlanMetricsSet,
}

impl FramedExec {
    fn around(node: Plan) -> Plan {
        Arc::new(Self { node, metrics: ExecutionPlanMetricsSet::new() })
    }

    pub(super) fn frames(&self, partition: usize, context: Arc<TaskContext>) -> Result<Frames> {
        let (child, metrics) = (self.node.children()[0], BaselineMetrics::new(&self.metrics, partition));
        let (input, time) = (frames(child, partition, Arc::clone(&context))?, metrics.elapsed_compute().clone());
        let output = match self.node.downcast_ref::<AggregateExec>() {
            Some(aggregate) => group::partial(aggregate, input, &context, time)?,
            None => {
                let mut step = self.step()?;
                let timed = move |frame: Result<Frame>| {
                    let _timer = time.timer();
                    step(frame?)
                };
                input.map(timed).try_filter(|frame| future::ready(frame.row_count > 0)).boxed()
            }
        };
        Ok(output.inspect_ok(move |frame| metrics.record_output(frame.row_count)).boxed())
    }

    fn step(&self) -> Result<Box<dyn FnMut(Frame) -> Result<Frame> + Send>> {
        let input = self.node.children()[0].schema();
        if let Some(filter) = self.node.downcast_ref::<FilterExec>() {
            let (mut condition, columns) = (Formula::new(filter.predicate(), &input)?, filter.projection().clone());
            return Ok(Box::new(move |frame| {
                let kept = condition.evaluate(&frame)?.true_rows();
                Ok(columns.as_ref().map(|columns| frame.project(columns)).unwrap_or(frame).pick(&kept))
            }));
        }
        let columns = self.node.downcast_ref::<ProjectionExec>().into_iter().flat_map(ProjectionExec::expr);
        let mut formulas = columns.map(|column| Formula::new(&column.expr, &input)).collect::<Result<Vec<_>>>()?;
        Ok(Box::new(move |frame| {
            let vectors = formulas.iter_mut().map(|formula| formula.evaluate(&frame)).collect::<Result<_>>()?;
            Ok(Frame { vectors, row_count: frame.row_count })
        }))
    }
}

impl DisplayAs for FramedExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.node.fmt_as(format, f)
    }
}

impl ExecutionPlan for FramedExec {
    fn name(&self) -> &str {
        self.node.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.node.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.node.children()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.node.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let options = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep);
        Arc::clone(&self.node).replace_children(children, options).map(Self::around)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        Ok(batches_of(self.frames(partition, Arc::clone(&context))?, self.schema(), &context))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        self.node.child_stats_requests(partition)
    }

    fn statistics_from_inputs(&self, inputs: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        self.node.statistics_from_inputs(inputs, args)
    }
}
