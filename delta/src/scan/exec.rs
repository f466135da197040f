//! The plan leaf of a scan. It holds files and filters, and builds the Parquet source only when it runs.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Statistics;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::FileGroup;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::filter_pushdown::{
    ChildPushdownResult, FilterPushdownPhase, FilterPushdownPropagation, PushedDown,
};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use futures::StreamExt;
use parking_lot::Mutex;

use super::source::{ScanFile, Source, divide};
use super::{Layout, ROW_POSITION, skipping};

#[derive(Clone, Debug)]
pub(super) struct ScanExec {
    layout: Arc<Layout>,
    files: Arc<[ScanFile]>,
    skipped: usize,
    groups: Arc<[FileGroup]>,
    /// They only skip row groups and pages: the operators that they came from still apply them.
    filters: Vec<Arc<dyn PhysicalExpr>>,
    statistics: Arc<Statistics>,
    properties: Arc<PlanProperties>,
    /// Shared by all partitions of one run, so that they can share its work.
    source: Arc<Mutex<Option<Arc<Source>>>>,
}

impl ScanExec {
    pub(super) fn new(
        layout: Arc<Layout>,
        files: Vec<ScanFile>,
        skipped: usize,
        columns: Vec<usize>,
        partitions: usize,
    ) -> Result<Self> {
        let groups = divide(&files, partitions);
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(layout.schema.project(&columns)?)),
            Partitioning::UnknownPartitioning(groups.len()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self {
            statistics: Arc::new(skipping::statistics(&layout, files.iter().map(|file| file.file.as_ref()), &columns)),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            layout,
            files: files.into(),
            skipped,
            groups: groups.into(),
            filters: Vec::new(),
            source: Arc::default(),
        })
    }

    /// Parquet's statistics leave NaN out, so a filter on a float would skip rows that pass it.
    fn can_skip_by(&self, filter: &Arc<dyn PhysicalExpr>) -> bool {
        let has_bounds = |name: &str| {
            let field = self.layout.schema.field_with_name(name);
            name != ROW_POSITION
                && field.is_ok_and(|field| !field.data_type().is_floating() && !field.data_type().is_nested())
        };
        !is_volatile(filter) && collect_columns(filter).iter().all(|column| has_bounds(column.name()))
    }

    fn source(&self, context: &TaskContext) -> Result<Arc<Source>> {
        let mut slot = self.source.lock();
        if let Some(source) = &*slot {
            return Ok(Arc::clone(source));
        }
        let source =
            Source::new(&self.layout, &self.files, self.groups.to_vec(), self.schema(), &self.filters, context)?;
        Ok(Arc::clone(slot.insert(Arc::new(source))))
    }

    fn unstarted(&self) -> Self {
        Self { source: Arc::default(), ..self.clone() }
    }
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let schema = self.schema();
        let columns: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        write!(
            f,
            "ScanExec: {}, files={}, skipped_files={}",
            self.layout.folder.name(),
            self.files.len(),
            self.skipped
        )?;
        write!(f, ", partitions={}, columns=[{}]", self.groups.len(), columns.join(", "))?;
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
        let source = self.source(&context)?;
        let batches = source.parquet.execute(partition, context)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.map(move |batch| source.finish(batch?)))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.source.lock().as_ref()?.parquet.metrics()
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        Ok(if args.partition().is_some() && self.groups.len() > 1 {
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
            if self.can_skip_by(&filter) && !scan.filters.contains(&filter) {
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
