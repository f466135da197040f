//! Sorting rows so that those that are near each other in several columns share a file.
//!
//! Each value becomes its rank in a sample of its column, so skew and types do not matter, and the ranks' bits are
//! interleaved. One column is simply sorted.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, UInt64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;
use lakewire_error::Result;

use crate::ScanTable;
use crate::scan::computed;

const SAMPLE_ROWS: usize = 1 << 14;
const MOST_BITS: usize = 16;
/// Beyond this the sort spills to disk.
const SORT_BYTES: usize = 1 << 30;

struct Axis {
    /// The fields to follow inside the column.
    inside: Vec<usize>,
    converter: RowConverter,
    sample: Vec<OwnedRow>,
}

fn descend(column: &ArrayRef, inside: &[usize]) -> ArrayRef {
    Arc::clone(inside.iter().fold(column, |values, field| values.as_struct().column(*field)))
}

impl Axis {
    /// Takes evenly spaced values, and halves them whenever there are twice as many as wanted.
    async fn sample(scan: &ScanTable, path: &[usize], context: &Arc<TaskContext>) -> Result<Self> {
        let (plan, inside) = (scan.plan_whole(vec![path[0]], 1)?, path[1..].to_vec());
        let empty = datafusion::arrow::array::new_empty_array(plan.schema().field(0).data_type());
        let converter = RowConverter::new(vec![SortField::new(descend(&empty, &inside).data_type().clone())])?;
        let (mut batches, mut sample, mut stride, mut seen) =
            (execute_stream(plan, Arc::clone(context))?, Vec::new(), 1, 0);
        while let Some(batch) = batches.try_next().await? {
            for row in &converter.convert_columns(&[descend(batch.column(0), &inside)])? {
                sample.extend((seen % stride == 0_usize).then(|| row.owned()));
                seen += 1;
                if sample.len() == 2 * SAMPLE_ROWS {
                    (sample, stride) = (sample.into_iter().step_by(2).collect(), stride * 2);
                }
            }
        }
        sample.sort();
        Ok(Self { inside, converter, sample })
    }

    fn ranks(&self, column: &ArrayRef, bits: usize) -> Result<Vec<u64>> {
        let rows = self.converter.convert_columns(&[descend(column, &self.inside)])?;
        let below = rows.iter().map(|row| self.sample.partition_point(|other| other.row() < row));
        Ok(below.map(|below| ((below << bits) / (self.sample.len() + 1)) as u64).collect())
    }
}

fn interleave(axes: &[Axis], columns: &[ArrayRef]) -> Result<ArrayRef> {
    let bits = (u64::BITS as usize / axes.len()).min(MOST_BITS);
    let ranks = axes.iter().zip(columns).map(|(axis, column)| axis.ranks(column, bits)).collect::<Result<Vec<_>>>()?;
    let key = |row: usize| {
        let digits = (0..bits).rev().flat_map(|bit| ranks.iter().map(move |axis| axis[row] >> bit & 1));
        digits.fold(0, |key, digit| key << 1 | digit)
    };
    Ok(Arc::new((0..columns[0].len()).map(key).collect::<UInt64Array>()))
}

/// The rows of [`ScanTable::plan_copy`], with their key as one more column.
pub(super) async fn sorted(
    scan: &ScanTable,
    paths: &[Vec<usize>],
    context: &Arc<TaskContext>,
) -> Result<SendableRecordBatchStream> {
    let rows = scan.plan_copy(1)?;
    let schema = rows.schema();
    let column = |index: usize| Arc::new(Column::new(schema.field(index).name(), index)) as Arc<dyn PhysicalExpr>;
    let key = match paths {
        [path] if path.len() == 1 => column(path[0]),
        _ => {
            let mut axes = Vec::new();
            for path in paths {
                axes.push(Axis::sample(scan, path, context).await?);
            }
            let arguments = paths.iter().map(|path| column(path[0])).collect();
            computed(arguments, DataType::UInt64, move |columns| interleave(&axes, columns))
        }
    };
    const KEY: &str = "__lakewire_key";
    let width = schema.fields().len();
    let columns = (0..width).map(|index| (column(index), schema.field(index).name().clone()));
    let keyed = Arc::new(ProjectionExec::try_new(columns.chain([(key, KEY.to_owned())]), rows)?);
    let sort = SortExec::new([PhysicalSortExpr::new_default(Arc::new(Column::new(KEY, width)))].into(), keyed);
    let runtime = RuntimeEnvBuilder::from_runtime_env(&context.runtime_env()).with_memory_limit(SORT_BYTES, 1.0);
    let context = TaskContext::default().with_session_config(context.session_config().clone());
    Ok(sort.execute(0, Arc::new(context.with_runtime(runtime.build_arc()?)))?)
}
