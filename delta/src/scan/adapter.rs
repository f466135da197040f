//! Finds the table's columns in one file, which may be older than the table's schema.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::physical_expr::expressions::{CastExpr, Column, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_expr_adapter::{PhysicalExprAdapter, PhysicalExprAdapterFactory};
use datafusion::scalar::ScalarValue;

use crate::reshape::{find, fit_by_name};

#[derive(Debug)]
pub(super) struct Adapters;

#[derive(Debug)]
struct Adapter {
    table: SchemaRef,
    file: SchemaRef,
}

impl PhysicalExprAdapterFactory for Adapters {
    fn create(&self, table: SchemaRef, file: SchemaRef) -> Result<Arc<dyn PhysicalExprAdapter>> {
        Ok(Arc::new(Adapter { table, file }))
    }
}

impl PhysicalExprAdapter for Adapter {
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let rewritten = expr.transform_up(|expr| match expr.downcast_ref::<Column>() {
            Some(column) => self.value_of(self.table.field_with_name(column.name())?).map(Transformed::yes),
            None => Ok(Transformed::no(expr)),
        });
        Ok(rewritten?.data)
    }
}

impl Adapter {
    fn value_of(&self, wanted: &Field) -> Result<Arc<dyn PhysicalExpr>> {
        let target = wanted.data_type().clone();
        let Some(index) = find(self.file.fields(), wanted) else { return Ok(lit(ScalarValue::try_new_null(&target)?)) };
        let (stored, column) = (self.file.field(index), Arc::new(Column::new(self.file.field(index).name(), index)));
        Ok(if *stored.data_type() == target {
            column
        } else if target.is_nested() {
            computed(vec![column], target.clone(), move |values| fit_by_name(&values[0], &target))
        } else {
            // DataFusion skips row groups through a plain cast.
            Arc::new(CastExpr::new(column, target, None))
        })
    }
}

/// A function of whole columns as an expression.
pub(crate) fn computed(
    arguments: Vec<Arc<dyn PhysicalExpr>>,
    result: DataType,
    body: impl Fn(&[ArrayRef]) -> lakewire_error::Result<ArrayRef> + Send + Sync + 'static,
) -> Arc<dyn PhysicalExpr> {
    const NAME: &str = "computed";
    let call =
        move |values: &[ColumnarValue]| Ok(ColumnarValue::Array(body(&ColumnarValue::values_to_arrays(values)?)?));
    let function = create_udf(NAME, Vec::new(), result.clone(), Volatility::Immutable, Arc::new(call));
    let result = Arc::new(Field::new(NAME, result, true));
    Arc::new(ScalarFunctionExpr::new(NAME, Arc::new(function), arguments, result, Arc::default()))
}
