//! Accumulators that keep their rows, and play them to a new accumulator whenever an answer is wanted.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, new_empty_array};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::utils::{SingleRowListArrayBuilder, get_row_at_idx};
use datafusion::error::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::scalar::ScalarValue;

/// What it takes to make an accumulator again.
#[derive(Debug)]
pub(super) struct Recipe {
    function: Arc<AggregateUDF>,
    result: FieldRef,
    schema: Schema,
    exprs: Vec<Arc<dyn PhysicalExpr>>,
    inputs: Vec<FieldRef>,
    ignore_nulls: bool,
    is_distinct: bool,
}

impl Recipe {
    pub fn new(function: Arc<AggregateUDF>, args: &AccumulatorArgs) -> Self {
        Self {
            function,
            result: Arc::clone(&args.return_field),
            schema: args.schema.clone(),
            exprs: args.exprs.to_vec(),
            inputs: args.expr_fields.to_vec(),
            ignore_nulls: args.ignore_nulls,
            is_distinct: args.is_distinct,
        }
    }

    fn play(&self, columns: &[ArrayRef]) -> Result<ScalarValue> {
        let mut accumulator = self.function.accumulator(AccumulatorArgs {
            return_field: Arc::clone(&self.result),
            schema: &self.schema,
            ignore_nulls: self.ignore_nulls,
            order_bys: &[],
            is_reversed: false,
            name: self.function.name(),
            is_distinct: self.is_distinct,
            exprs: &self.exprs,
            expr_fields: &self.inputs,
        })?;
        if columns.iter().any(|column| !column.is_empty()) {
            accumulator.update_batch(columns)?;
        }
        accumulator.evaluate()
    }

    fn no_rows(&self) -> Vec<ArrayRef> {
        self.inputs.iter().map(|field| new_empty_array(field.data_type())).collect()
    }
}

/// The rows of a window frame. Like PostgreSQL without an inverse function, it starts over for each frame.
#[derive(Debug)]
pub(super) struct MovingFrame {
    recipe: Recipe,
    columns: Vec<ArrayRef>,
}

impl MovingFrame {
    pub fn new(recipe: Recipe) -> Self {
        Self { columns: recipe.no_rows(), recipe }
    }
}

impl Accumulator for MovingFrame {
    fn update_batch(&mut self, entering: &[ArrayRef]) -> Result<()> {
        for (column, entering) in self.columns.iter_mut().zip(entering) {
            *column = concat(&[column.as_ref(), entering.as_ref()])?;
            // Views would otherwise keep the buffers of every row that has left.
            if let Some(compact) = column.as_string_view_opt().map(|views| views.gc()) {
                *column = Arc::new(compact);
            }
        }
        Ok(())
    }

    fn retract_batch(&mut self, leaving: &[ArrayRef]) -> Result<()> {
        for (column, leaving) in self.columns.iter_mut().zip(leaving) {
            let gone = leaving.len().min(column.len());
            *column = column.slice(gone, column.len() - gone);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.recipe.play(&self.columns)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(as_lists(self.columns.clone()))
    }

    fn merge_batch(&mut self, lists: &[ArrayRef]) -> Result<()> {
        merge_lists(self, lists)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.columns.iter().map(|column| column.get_array_memory_size()).sum::<usize>()
    }
}

#[derive(Debug)]
pub(super) struct DistinctRows {
    recipe: Recipe,
    rows: HashSet<Vec<ScalarValue>>,
}

impl DistinctRows {
    pub fn new(recipe: Recipe) -> Self {
        Self { recipe, rows: HashSet::new() }
    }

    fn columns(&self) -> Result<Vec<ArrayRef>> {
        if self.rows.is_empty() {
            return Ok(self.recipe.no_rows());
        }
        // A set's order changes from run to run, and a sum of floats would change with it.
        let mut rows: Vec<_> = self.rows.iter().collect();
        rows.sort_by(|left, right| left.partial_cmp(right).unwrap_or(std::cmp::Ordering::Equal));
        let column = |index: usize| ScalarValue::iter_to_array(rows.iter().map(|row| row[index].clone()));
        (0..self.recipe.inputs.len()).map(column).collect()
    }
}

impl Accumulator for DistinctRows {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        for row in 0..row_count(columns) {
            self.rows.insert(get_row_at_idx(columns, row)?);
        }
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.recipe.play(&self.columns()?)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(as_lists(self.columns()?))
    }

    fn merge_batch(&mut self, lists: &[ArrayRef]) -> Result<()> {
        merge_lists(self, lists)
    }

    fn size(&self) -> usize {
        let row = size_of::<Vec<ScalarValue>>() + self.recipe.inputs.len() * size_of::<ScalarValue>();
        size_of::<Self>() + self.rows.capacity() * row
    }
}

fn row_count(columns: &[ArrayRef]) -> usize {
    columns.first().map_or(0, |column| column.len())
}

fn as_lists(columns: Vec<ArrayRef>) -> Vec<ScalarValue> {
    columns.into_iter().map(|column| SingleRowListArrayBuilder::new(column).build_list_scalar()).collect()
}

fn merge_lists(accumulator: &mut dyn Accumulator, lists: &[ArrayRef]) -> Result<()> {
    for row in 0..row_count(lists) {
        let columns: Vec<_> = lists.iter().map(|list| list.as_list::<i32>().value(row)).collect();
        accumulator.update_batch(&columns)?;
    }
    Ok(())
}
