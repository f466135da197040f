use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column as Reference;
use datafusion::physical_expr_common::physical_expr::is_volatile;

use crate::{Column, Frame, Vector};

/// An expression over frames. It unpacks only the columns that it reads. If that is one column with few possible values,
/// it is computed for those instead of for each row.
pub struct Formula {
    /// Over the columns `inputs`, in that order.
    expr: Arc<dyn PhysicalExpr>,
    inputs: Vec<usize>,
    schema: SchemaRef,
    may_be_mapped: bool,
    last: Option<Seen>,
}

struct Seen {
    column: Arc<Column>,
    rows: usize,
    /// Once it has been tried. It fails if any possible value does, which need not be in a row that counts.
    mapped: Option<Option<Arc<Column>>>,
}

impl Formula {
    pub fn new(expr: &Arc<dyn PhysicalExpr>, input: &Schema) -> Result<Self> {
        let mut inputs = Vec::new();
        let renumbered = Arc::clone(expr).transform_up(|expr| {
            let Some(column) = expr.downcast_ref::<Reference>() else { return Ok(Transformed::no(expr)) };
            let place = inputs.iter().position(|known| *known == column.index()).unwrap_or_else(|| {
                inputs.push(column.index());
                inputs.len() - 1
            });
            Ok(Transformed::yes(Arc::new(Reference::new(column.name(), place))))
        });
        let expr = renumbered?.data;
        let fields: Vec<_> = inputs.iter().map(|index| input.field(*index).clone().with_nullable(true)).collect();
        let may_be_mapped = inputs.len() == 1 && !is_volatile(&expr);
        Ok(Self { expr, inputs, schema: Arc::new(Schema::new(fields)), may_be_mapped, last: None })
    }

    pub fn evaluate(&mut self, frame: &Frame) -> Result<Vector> {
        if self.expr.is::<Reference>() {
            return Ok(frame.vectors[self.inputs[0]].clone());
        }
        if self.may_be_mapped {
            let vector = &frame.vectors[self.inputs[0]];
            if let Some(column) = self.mapped(vector) {
                return Ok(Vector { column, rows: vector.rows.clone() });
            }
        }
        self.compute(&frame.project(&self.inputs).to_batch(&self.schema)?).map(Vector::from)
    }

    fn compute(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        self.expr.evaluate(batch)?.into_array(batch.num_rows())
    }

    /// It is mapped once more rows than possible values have come, so mapping at most doubles the work.
    fn mapped(&mut self, vector: &Vector) -> Option<Arc<Column>> {
        let same = self.last.take().filter(|seen| Arc::ptr_eq(&seen.column, &vector.column));
        let mut seen = same.unwrap_or_else(|| Seen { column: Arc::clone(&vector.column), rows: 0, mapped: None });
        seen.rows += vector.rows.len();
        if seen.mapped.is_none() && seen.rows > seen.column.possible_values() {
            let compute = |values| self.compute(&RecordBatch::try_new(Arc::clone(&self.schema), vec![values])?);
            seen.mapped = Some(seen.column.map(compute).ok());
        }
        self.last.insert(seen).mapped.clone().flatten()
    }
}
