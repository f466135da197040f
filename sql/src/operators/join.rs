//! A join on keys that are integers or text. Its first side is held in memory, and the second streams past it.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, AsArray, new_null_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinSide, JoinType, NullEquality, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter, build_join_schema};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties, execute_stream,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use lakewire_columns::{
    Column, Formula, Frame, Frames, KeyFilter, KeySet, Keys, Rows, Words, batches_of, is_integer_like,
};

use super::join_table::JoinTable;
use super::{Plan, joined, probe};
use crate::memory::bytes_of;

/// Puts it in the place of DataFusion's hash join. This must run before rows are repartitioned and sorted.
#[derive(Debug)]
pub(crate) struct KeyJoins;

impl PhysicalOptimizerRule for KeyJoins {
    fn name(&self) -> &str {
        "key_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let replaced =
            plan.transform_up(|node| match node.downcast_ref::<HashJoinExec>().and_then(KeyJoinExec::like) {
                Some(join) => Ok(Transformed::yes(Arc::new(join))),
                None => Ok(Transformed::no(node)),
            });
        Ok(replaced?.data)
    }
}

#[derive(Debug)]
pub(super) struct Shape {
    pub kind: JoinType,
    /// For each key, its value on either side.
    pub keys: Vec<[Arc<dyn PhysicalExpr>; 2]>,
    pub condition: Option<JoinFilter>,
    pub outputs: Vec<ColumnIndex>,
}

impl Shape {
    /// Whether a row of the second side that has no partner is part of the result.
    pub(super) fn keeps_lone_second(&self) -> bool {
        matches!(self.kind, JoinType::Right | JoinType::RightAnti | JoinType::Full)
    }

    /// Whether it matters which rows of the first side have found one.
    pub(super) fn tracks_first(&self) -> bool {
        matches!(self.kind, JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti | JoinType::Full)
    }
}

pub(super) struct Held {
    /// After the last row comes one of NULLs, if the second side's lone rows need it.
    pub columns: Vec<Arc<Column>>,
    pub rows: usize,
    pub table: JoinTable,
    /// For each key that is text.
    pub words: Vec<Option<Arc<Words>>>,
    pub has_partner: Vec<AtomicBool>,
    pub partitions_left: AtomicUsize,
    _memory: MemoryReservation,
}

type Holding = Shared<BoxFuture<'static, Result<Arc<Held>, Arc<DataFusionError>>>>;

#[derive(Clone)]
pub(super) struct KeyJoinExec {
    pub sides: [Plan; 2],
    pub shape: Arc<Shape>,
    /// By key, where scans of the second side look for the keys of the first.
    key_filters: Vec<(usize, KeyFilter)>,
    properties: Arc<PlanProperties>,
    held: Arc<OnceLock<Holding>>,
    metrics: ExecutionPlanMetricsSet,
}

impl KeyJoinExec {
    pub(super) fn like(join: &HashJoinExec) -> Option<Self> {
        let (first, second, kind) = (join.left().schema(), join.right().schema(), *join.join_type());
        let fits = |(own, other): &(Arc<dyn PhysicalExpr>, Arc<dyn PhysicalExpr>)| {
            own.data_type(&first).is_ok_and(|ty| {
                (is_integer_like(&ty) || ty == DataType::Utf8View) && other.data_type(&second).ok() == Some(ty)
            })
        };
        let is_plain = join.null_equality() == NullEquality::NullEqualsNothing
            && !join.null_aware
            && join.fetch().is_none()
            && !matches!(kind, JoinType::LeftMark | JoinType::RightMark);
        if !is_plain || !join.on().iter().all(fits) {
            return None;
        }
        let mut outputs = build_join_schema(&first, &second, &kind).1;
        if let Some(wanted) = &join.projection {
            outputs = wanted.iter().map(|index| outputs[*index].clone()).collect();
        }
        let keys = join.on().iter().cloned().map(Into::into).collect();
        let join = Self {
            sides: [join.left(), join.right()].map(Arc::clone),
            shape: Arc::new(Shape { kind, keys, condition: join.filter().cloned(), outputs }),
            key_filters: Vec::new(),
            properties: Arc::clone(join.properties()),
            held: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        };
        Some(join.over(join.sides.clone()))
    }

    pub(super) fn over(&self, sides: [Plan; 2]) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(self.schema()),
            Partitioning::UnknownPartitioning(sides[1].output_partitioning().partition_count()),
            EmissionType::Both,
            Boundedness::Bounded,
        );
        let (held, metrics) = Default::default();
        Self { sides, properties: Arc::new(properties), held, metrics, ..self.clone() }
    }

    pub(super) fn publishing(mut self, key: usize, filter: KeyFilter) -> Self {
        self.key_filters.push((key, filter));
        self
    }

    pub(super) fn frames(&self, partition: usize, context: Arc<TaskContext>) -> Frames {
        // The future must not own the cell that it is kept in.
        let start = || Self { held: Arc::default(), ..self.clone() }.hold(Arc::clone(&context));
        let holding = self.held.get_or_init(|| start().map(|held| held.map_err(Arc::new)).boxed().shared()).clone();
        let (join, metrics) = (self.clone(), BaselineMetrics::new(&self.metrics, partition));
        let frames = async move {
            let held = holding.await.map_err(DataFusionError::Shared)?;
            if held.rows == 0 && !join.shape.keeps_lone_second() {
                return Ok(stream::empty().boxed());
            }
            let input = super::frames(&join.sides[1], partition, context)?;
            probe::run(join.shape, held, input, join.sides[1].schema(), metrics)
        };
        stream::once(frames).try_flatten().boxed()
    }

    async fn hold(self, context: Arc<TaskContext>) -> Result<Arc<Held>> {
        let (schema, memory) = (self.sides[0].schema(), MemoryConsumer::new("join").register(context.memory_pool()));
        let (mut input, mut batches, mut rows) = (execute_stream(Arc::clone(&self.sides[0]), context)?, Vec::new(), 0);
        while let Some(batch) = input.try_next().await? {
            memory.try_grow(bytes_of(batch.columns()))?;
            rows += batch.num_rows();
            batches.push(batch.into_parts().1.into_iter());
        }
        if rows >= u32::MAX as usize {
            return Err(DataFusionError::ResourcesExhausted(
                "both sides of a join have over 4 billion rows".to_owned(),
            ));
        }
        let metrics = BaselineMetrics::new(&self.metrics, 0);
        let _timer = metrics.elapsed_compute().timer();
        let mut columns = Vec::new();
        for field in schema.fields() {
            let mut parts: Vec<ArrayRef> = batches.iter_mut().filter_map(Iterator::next).collect();
            if parts.is_empty() || self.shape.keeps_lone_second() {
                parts.push(new_null_array(field.data_type(), 1));
            }
            columns.push(Column::held(joined(&parts)?));
        }
        let all = Frame::of(&columns, &Rows::Run(0..rows));
        let (mut keys, mut words) = (Vec::new(), Vec::new());
        for [key, _] in &self.shape.keys {
            let values = Formula::new(key, &schema)?.evaluate(&all)?;
            let (own_words, numbers) = if key.data_type(&schema)? == DataType::Utf8View {
                let (own_words, numbers) = Words::new(values.to_array()?.as_string_view().clone());
                memory.try_grow(own_words.bytes())?;
                (Some(Arc::new(own_words)), numbers)
            } else {
                (None, values.integers()?)
            };
            words.push(own_words);
            keys.push(numbers);
        }
        let table = JoinTable::new(&keys);
        memory.try_grow(table.bytes())?;
        for (key, filter) in &self.key_filters {
            filter.publish(
                words[*key].clone().map_or_else(|| Keys::Integers(Arc::new(KeySet::new(&keys[*key]))), Keys::Words),
            );
        }
        let tracked = if self.shape.tracks_first() { rows } else { 0 };
        let has_partner = std::iter::repeat_with(AtomicBool::default).take(tracked).collect();
        let partitions_left = self.properties.partitioning.partition_count().into();
        Ok(Arc::new(Held { columns, rows, table, words, has_partner, partitions_left, _memory: memory }))
    }
}

pub(super) fn side_of(output: &ColumnIndex) -> usize {
    usize::from(output.side != JoinSide::Left)
}

impl fmt::Debug for KeyJoinExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for KeyJoinExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let keys: Vec<_> = self.shape.keys.iter().map(|[own, other]| format!("({own}, {other})")).collect();
        write!(f, "KeyJoinExec: join_type={}, on=[{}]", self.shape.kind, keys.join(", "))?;
        self.shape.condition.iter().try_for_each(|condition| write!(f, ", filter={}", condition.expression()))
    }
}

impl ExecutionPlan for KeyJoinExec {
    fn name(&self) -> &str {
        "KeyJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.sides.iter().collect()
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false, true]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let mut all = self.shape.keys.iter().flatten().chain(self.shape.condition.iter().map(JoinFilter::expression));
        all.try_fold(TreeNodeRecursion::Continue, |last, expr| last.visit_sibling(|| visit(expr)))
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(self.over([0, 1].map(|side| Arc::clone(&children[side])))))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        Ok(batches_of(self.frames(partition, Arc::clone(&context)), self.schema(), &context))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn child_stats_requests(&self, _: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::Skip, ChildStats::At(None)]
    }

    /// They only decide whether later work is worth more partitions.
    fn statistics_from_inputs(&self, inputs: &[Arc<Statistics>], _: &StatisticsArgs) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(inputs[1].num_rows.to_inexact())))
    }
}
