//! The general way to run a correlated subquery: once for each distinct outer value.
//!
//! The node pairs each input row with the rows that its subplan gives for it. The subplan is not a child, so
//! DataFusion's analyzer never sees the outer references that it would reject.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, UInt32Array, new_null_array};
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DFSchema, DFSchemaRef};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties, collect,
};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use datafusion::scalar::ScalarValue;
use futures::{TryStreamExt, stream};

use super::outer::{outer_columns, substitute};

/// The results that one partition remembers may take this many bytes.
const CACHE_BYTES: usize = 64 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Apply {
    input: Arc<LogicalPlan>,
    pub(super) subplan: Arc<LogicalPlan>,
    /// The outer columns in the subplan, and their values in an input row. A value after those is the guard.
    names: Vec<String>,
    values: Vec<Expr>,
    schema: DFSchemaRef,
}

impl Apply {
    /// Where the column `guard` is not true, the subplan does not run, and counts as giving one row of NULLs.
    pub(crate) fn plan(
        input: LogicalPlan,
        subplan: LogicalPlan,
        guard: Option<Expr>,
    ) -> lakewire_error::Result<LogicalPlan> {
        let mut columns = outer_columns(&subplan);
        columns.retain(|column| input.schema().has_column(column));
        columns.sort();
        columns.dedup();
        let names = columns.iter().map(|column| column.name.clone()).collect();
        let apply =
            Self::new(input, Arc::new(subplan), names, columns.into_iter().map(Expr::Column).chain(guard).collect())?;
        Ok(LogicalPlan::Extension(Extension { node: Arc::new(apply) }))
    }

    fn new(input: LogicalPlan, subplan: Arc<LogicalPlan>, names: Vec<String>, values: Vec<Expr>) -> Result<Self> {
        let schema = Arc::new(input.schema().join(&DFSchema::try_from(all_nullable(subplan.schema().as_arrow()))?)?);
        Ok(Self { input: Arc::new(input), subplan, names, values, schema })
    }

    pub(super) fn of(plan: &LogicalPlan) -> Option<&Self> {
        match plan {
            LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
            _ => None,
        }
    }

    pub(super) fn with_subplan(&self, subplan: Arc<LogicalPlan>) -> Self {
        Self { subplan, ..self.clone() }
    }
}

fn all_nullable(schema: &Schema) -> Schema {
    Schema::new(schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true)).collect::<Vec<_>>())
}

impl PartialOrd for Apply {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Apply {
    fn name(&self) -> &str {
        "Apply"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.values.clone()
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        self.subplan.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Apply: for each distinct ({})", self.names.join(", "))
    }

    fn with_exprs_and_inputs(&self, values: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Self::new(inputs.swap_remove(0), Arc::clone(&self.subplan), self.names.clone(), values)
    }

    fn necessary_children_exprs(&self, output: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![output.iter().copied().filter(|index| *index < self.input.schema().fields().len()).collect()])
    }
}

pub(super) struct ApplyPlanner;

#[async_trait]
impl ExtensionPlanner for ApplyPlanner {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        session: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        if node.as_any().is::<super::Barrier>() {
            return Ok(Some(super::barrier::operator(Arc::clone(&inputs[0]))));
        }
        let Some(apply) = node.as_any().downcast_ref::<Apply>() else { return Ok(None) };
        let values = apply
            .values
            .iter()
            .map(|value| session.create_physical_expr(value.clone(), apply.input.schema()))
            .collect::<Result<_>>()?;
        let subquery = Subquery { apply: apply.clone(), values, state: super::state_of(session)?.clone() };
        Ok(Some(ApplyExec::over(Arc::clone(&inputs[0]), Arc::new(subquery))))
    }
}

#[derive(Debug)]
struct Subquery {
    apply: Apply,
    values: Vec<Arc<dyn PhysicalExpr>>,
    state: SessionState,
}

#[derive(Default)]
struct Cache {
    results: HashMap<Vec<ScalarValue>, RecordBatch>,
    bytes: usize,
}

impl Subquery {
    fn schema(&self) -> SchemaRef {
        Arc::new(all_nullable(self.apply.subplan.schema().as_arrow()))
    }

    async fn run(&self, values: &[ScalarValue]) -> Result<RecordBatch> {
        let by_name = self.apply.names.iter().map(String::as_str).zip(values).collect();
        let plan =
            self.state.create_physical_plan(&substitute(LogicalPlan::clone(&self.apply.subplan), &by_name)?).await?;
        Ok(concat_batches(&self.schema(), &collect(plan, self.state.task_ctx()).await?)?)
    }

    async fn pair(&self, batch: &RecordBatch, output: SchemaRef, cache: &mut Cache) -> Result<RecordBatch> {
        let arrays = self
            .values
            .iter()
            .map(|value| value.evaluate(batch)?.into_array(batch.num_rows()))
            .collect::<Result<Vec<_>>>()?;
        let nulls = self.schema().fields().iter().map(|field| new_null_array(field.data_type(), 1)).collect();
        let one_row = RecordBatchOptions::new().with_row_count(Some(1));
        let skipped = RecordBatch::try_new_with_options(self.schema(), nulls, &one_row)?;
        let (mut repeats, mut results) = (Vec::new(), Vec::new());
        for row in 0..batch.num_rows() {
            let values =
                arrays.iter().map(|array| ScalarValue::try_from_array(array, row)).collect::<Result<Vec<_>>>()?;
            let is_skipped = values.get(self.apply.names.len()).is_some_and(|guard| *guard != ScalarValue::from(true));
            let result = match cache.results.get(&values) {
                _ if is_skipped => skipped.clone(),
                Some(result) => result.clone(),
                None => {
                    let result = self.run(&values).await?;
                    if cache.bytes > CACHE_BYTES {
                        *cache = Cache::default();
                    }
                    cache.bytes += result.get_array_memory_size() + ScalarValue::size_of_vec(&values);
                    cache.results.entry(values).or_insert(result).clone()
                }
            };
            repeats.extend(std::iter::repeat_n(row as u32, result.num_rows()));
            results.push(result);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(repeats.len()));
        let mut columns = take_arrays(batch.columns(), &UInt32Array::from(repeats), None)?;
        columns.extend(concat_batches(&self.schema(), &results)?.columns().iter().cloned());
        Ok(RecordBatch::try_new_with_options(output, columns, &options)?)
    }
}

#[derive(Debug)]
struct ApplyExec {
    input: Arc<dyn ExecutionPlan>,
    subquery: Arc<Subquery>,
    properties: Arc<PlanProperties>,
}

impl ApplyExec {
    fn over(input: Arc<dyn ExecutionPlan>, subquery: Arc<Subquery>) -> Arc<dyn ExecutionPlan> {
        let schema = Schema::new([input.schema().fields().to_vec(), subquery.schema().fields().to_vec()].concat());
        let partitioning = Partitioning::UnknownPartitioning(input.output_partitioning().partition_count());
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(schema)),
            partitioning,
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Arc::new(Self { input, subquery, properties: Arc::new(properties) })
    }
}

impl DisplayAs for ApplyExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "ApplyExec: runs a subquery for each distinct ({})", self.subquery.apply.names.join(", "))
    }
}

impl ExecutionPlan for ApplyExec {
    fn name(&self) -> &str {
        "ApplyExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.subquery
            .values
            .iter()
            .try_fold(TreeNodeRecursion::Continue, |last, value| last.visit_sibling(|| visit(value)))
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Self::over(children.swap_remove(0), Arc::clone(&self.subquery)))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let start =
            (self.input.execute(partition, context)?, Arc::clone(&self.subquery), self.schema(), Cache::default());
        let batches = stream::try_unfold(start, |(mut input, subquery, schema, mut cache)| async move {
            let Some(batch) = input.try_next().await? else { return Ok(None) };
            Ok(Some((subquery.pair(&batch, Arc::clone(&schema), &mut cache).await?, (input, subquery, schema, cache))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
