use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column as Reference;
use datafusion::physical_expr_common::physical_expr::is_volatile;

use crate::{Frame, Mapper, Vector};

/// An expression over frames. It unpacks only the columns that it reads. If that is one column with few possible values,
/// it is computed for those instead of for each row.
pub struct Formula {
    /// Over the columns `inputs`, in that order.
    expr: Arc<dyn PhysicalExpr>,
    inputs: Vec<usize>,
    schema: SchemaRef,
    mapper: Option<Mapper>,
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
        let mapper = (inputs.len() == 1 && !is_volatile(&expr)).then(Mapper::default);
        Ok(Self { expr, inputs, schema: Arc::new(Schema::new(fields)), mapper })
    }

    pub fn evaluate(&mut self, frame: &Frame) -> Result<Vector> {
        if self.expr.is::<Reference>() {
            return Ok(frame.vectors[self.inputs[0]].clone());
        }
        let compute = |batch: RecordBatch| self.expr.evaluate(&batch)?.into_array(batch.num_rows());
        match &mut self.mapper {
            Some(mapper) => mapper.apply(&frame.vectors[self.inputs[0]], |values| {
                compute(RecordBatch::try_new(Arc::clone(&self.schema), vec![values])?)
            }),
            None => compute(frame.project(&self.inputs).to_batch(&self.schema)?).map(Vector::from),
        }
    }
}
