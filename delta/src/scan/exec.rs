//! The plan leaf of a scan. It holds files and filters, and decides how to read them only when it runs.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Statistics;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::filter_pushdown::{
    ChildPushdownResult, FilterPushdownPhase, FilterPushdownPropagation, PushedDown,
};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricValue, MetricsSet};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use futures::{StreamExt, TryStreamExt, stream};
use lakewire_columns::{Frames, KeyFilter, batches_of};
use tokio::sync::OnceCell;

use super::run::{Origin, Run};
use super::share::{Running, ScanMeter};
use super::{Request, SMALL_TABLE_BYTES};

#[derive(Clone)]
pub struct ScanExec {
    pub(super) request: Arc<Request>,
    /// They only skip row groups and pages: the operators that they came from still apply them.
    filters: Vec<Arc<dyn PhysicalExpr>>,
    /// By column, where joins leave their keys.
    key_filters: Vec<(usize, KeyFilter)>,
    statistics: Arc<Statistics>,
    properties: Arc<PlanProperties>,
    run: Arc<OnceCell<Run>>,
    metrics: ExecutionPlanMetricsSet,
}

impl ScanExec {
    /// It gives the first `width` of the request's columns.
    pub(super) fn new(request: Request, width: usize, most_partitions: usize) -> Result<Self> {
        let partitions = (request.totals().bytes / SMALL_TABLE_BYTES).clamp(1, most_partitions.max(1) as u64);
        Self::in_exactly(Arc::new(request), width, partitions as usize)
    }

    pub(super) fn in_exactly(request: Arc<Request>, width: usize, partitions: usize) -> Result<Self> {
        let (totals, columns) = (request.totals(), &request.columns[..width]);
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(request.inventory.layout.schema.project(columns)?)),
            Partitioning::UnknownPartitioning(partitions),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        let statistics = request.inventory.statistics(totals.rows, columns);
        let is_whole = request.conditions.is_empty() && request.choices.is_none() && request.spans.is_none();
        Ok(Self {
            statistics: Arc::new(if is_whole { statistics } else { statistics.to_inexact() }),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            request,
            filters: Vec::new(),
            key_filters: Vec::new(),
            run: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// The same scan, which may leave out the rows whose value in `column` is not among the filter's keys.
    #[must_use]
    pub fn with_key_filter(&self, column: usize, filter: KeyFilter) -> Self {
        let mut scan = self.unstarted();
        scan.key_filters.push((column, filter));
        scan
    }

    pub fn frames(&self, partition: usize, context: Arc<TaskContext>) -> Frames {
        let (scan, running) = (self.clone(), context.session_config().get_extension::<ScanMeter>().map(Running::on));
        let frames = async move {
            let start = || {
                let keys = scan.key_filters.iter().filter_map(|(column, filter)| Some((*column, filter.keys()?)));
                let (request, partitions) = (Arc::clone(&scan.request), scan.properties.partitioning.partition_count());
                Run::start(request, scan.filters.clone(), keys.collect(), partitions, &context, &scan.metrics)
            };
            let run = scan.run.get_or_try_init(start).await?;
            let (width, metrics) = (scan.schema().fields().len(), BaselineMetrics::new(&scan.metrics, partition));
            Result::<_>::Ok(run.frames(partition, width, context, metrics)?)
        };
        stream::once(frames)
            .try_flatten()
            .inspect(move |_| {
                let _ = &running;
            })
            .boxed()
    }

    fn unstarted(&self) -> Self {
        Self { run: Arc::default(), metrics: ExecutionPlanMetricsSet::new(), ..self.clone() }
    }
}

impl fmt::Debug for ScanExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let (Request { inventory, wanted, conditions, .. }, schema) = (&*self.request, self.schema());
        let columns: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        let (name, skipped) = (inventory.layout.folder.name(), inventory.files.len() - wanted.len());
        write!(f, "ScanExec: {name}, files={}, skipped_files={skipped}", wanted.len())?;
        write!(f, ", partitions={}, columns=[{}]", self.properties.partitioning.partition_count(), columns.join(", "))?;
        conditions.iter().try_for_each(|condition| write!(f, ", filter={condition}"))?;
        self.key_filters.iter().try_for_each(|(column, _)| write!(f, ", join_keys={}", columns[*column]))?;
        self.filters.iter().try_for_each(|filter| write!(f, ", skip_by={filter}"))
    }
}

impl ExecutionPlan for ScanExec {
    fn name(&self) -> &str {
        "ScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.filters.iter().try_fold(TreeNodeRecursion::Continue, |last, filter| last.visit_sibling(|| visit(filter)))
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(self.unstarted()))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        Ok(batches_of(self.frames(partition, Arc::clone(&context)), self.schema(), &context))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let mut all = self.metrics.clone_inner();
        if let Some(Origin::Files(source)) = self.run.get().map(|run| &run.origin) {
            let of_parquet = source.parquet.metrics().unwrap_or_default();
            let not_ours = of_parquet.iter().filter(|metric| !matches!(metric.value(), MetricValue::OutputRows(_)));
            not_ours.for_each(|metric| all.push(Arc::clone(metric)));
        }
        Some(all)
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        Ok(if args.partition().is_some() && self.properties.partitioning.partition_count() > 1 {
            Arc::new(Statistics::new_unknown(&self.schema()))
        } else if self.filters.is_empty() {
            Arc::clone(&self.statistics)
        } else {
            Arc::new(Statistics::clone(&self.statistics).to_inexact())
        })
    }

    fn handle_child_pushdown_result(
        &self,
        _: FilterPushdownPhase,
        offered: ChildPushdownResult,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn ExecutionPlan>>> {
        let not_applied =
            FilterPushdownPropagation::with_parent_pushdown_result(vec![PushedDown::No; offered.parent_filters.len()]);
        let mut scan = self.unstarted();
        for filter in offered.parent_filters.into_iter().map(|offer| offer.filter) {
            if self.request.can_skip_by(&filter) && !scan.filters.contains(&filter) {
                scan.filters.push(filter);
            }
        }
        Ok(if scan.filters.len() == self.filters.len() {
            not_applied
        } else {
            not_applied.with_updated_node(Arc::new(scan))
        })
    }
}
