//! Runs expressions outside a plan: for arguments that must be constants, and for the parts of nested values.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::DFSchema;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::{Expr, col};
use datafusion::physical_expr::create_physical_expr;
use lakewire_error::{Error, Result};

use crate::{Type, Typed};

/// The value of an argument that is the same for all rows, as an array of one. `what` names it in the error.
pub(crate) fn constant(value: &Typed, what: &str) -> Result<ArrayRef> {
    let varies = || Error::invalid_parameter(format!("{what} must be a constant"));
    if value.expr.any_column_refs() || value.expr.is_volatile() {
        return Err(varies());
    }
    run(&value.expr, Vec::new(), 1, |_| varies())
}

pub(super) fn constant_text(value: &Typed, what: &str) -> Result<String> {
    let texts = constant(value, what)?;
    let text = texts.as_string_view_opt().filter(|texts| texts.is_valid(0)).map(|texts| texts.value(0).to_owned());
    text.ok_or_else(|| Error::invalid_parameter(format!("{what} must be text that is not null")))
}

/// The values of the expression that `build` makes of these columns, which have one length.
pub(super) fn applied<const N: usize>(
    columns: [(&ArrayRef, &Type); N],
    build: impl FnOnce([Typed; N]) -> Result<Typed>,
) -> Result<ArrayRef> {
    let built = build(std::array::from_fn(|position| Typed::new(col(name(position)), columns[position].1.clone())))?;
    let rows = columns.first().map_or(1, |column| column.0.len());
    run(&built.expr, columns.iter().map(|column| Arc::clone(column.0)).collect(), rows, |error| error)
}

fn name(position: usize) -> String {
    format!("c{position}")
}

fn run(expr: &Expr, columns: Vec<ArrayRef>, rows: usize, unplanned: impl Fn(Error) -> Error) -> Result<ArrayRef> {
    let fields = columns.iter().enumerate().map(|(at, column)| Field::new(name(at), column.data_type().clone(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let names = DFSchema::try_from(Arc::clone(&schema))?;
    let physical = create_physical_expr(expr, &names, &ExecutionProps::new(), &Default::default())
        .map_err(|error| unplanned(error.into()))?;
    let batch =
        RecordBatch::try_new_with_options(schema, columns, &RecordBatchOptions::new().with_row_count(Some(rows)))?;
    Ok(physical.evaluate(&batch)?.into_array(rows)?)
}
