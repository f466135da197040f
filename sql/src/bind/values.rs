//! `VALUES`.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field as ArrowField, Schema};
use datafusion::common::DFSchema;
use datafusion::datasource::MemTable;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::scalar::ScalarValue;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use lakewire_functions::cast::unify;
use lakewire_functions::{Type, Typed};
use sqlparser::ast::Values;

use super::scope::{Bound, Field, Scope};
use super::{Binder, plan, subquery};

pub(super) fn width_of(values: &Values) -> Result<usize> {
    let width = values.rows.first().map_or(0, |row| row.content.len());
    if width > 0 && values.rows.iter().all(|row| row.content.len() == width) {
        Ok(width)
    } else {
        Err(Error::syntax("VALUES lists must all be the same length"))
    }
}

impl Binder<'_> {
    pub(super) fn values(&mut self, values: &Values) -> Result<Bound> {
        let prefix = if self.cx.is_spark() { "col" } else { "column" };
        let mut columns = Vec::new();
        for index in 0..width_of(values)? {
            let cells = values
                .rows
                .iter()
                .map(|row| self.expr(&Scope::plain(&[], "VALUES"), &row.content[index]))
                .collect::<Result<_>>()?;
            columns.push((Name::new(&format!("{prefix}{}", index + 1)), unify(cells, "VALUES", &self.cx)?));
        }
        self.rows_of(columns)
    }

    /// The cells of a column must have one type.
    pub(super) fn rows_of(&mut self, columns: Vec<(Name, Vec<Typed>)>) -> Result<Bound> {
        let (mut fields, mut cells) = (Vec::new(), Vec::<Vec<Expr>>::new());
        for (name, column) in columns {
            let ty = column.first().map_or(Type::Text, |cell| cell.ty.or_text());
            fields.push(Field::new(name.clone(), ty, self.fresh(name.as_str())));
            cells.push(column.into_iter().map(|cell| cell.expr).collect());
        }
        let schema = Schema::new(
            fields.iter().map(|field| ArrowField::new(&field.column, field.ty.arrow(), true)).collect::<Vec<_>>(),
        );
        let count = cells.first().map_or(0, Vec::len);
        let all = || cells.iter().flatten();
        let row = |index: usize| cells.iter().map(move |column| column[index].clone());

        let plan = if count > 1 && all().all(|cell| matches!(cell, Expr::Literal(..))) {
            // As a batch, a long list costs the optimizer nothing.
            let arrays = cells
                .iter()
                .map(|column| ScalarValue::iter_to_array(column.iter().filter_map(Expr::as_literal).cloned()));
            let batch = RecordBatch::try_new(Arc::new(schema), arrays.collect::<Result<_, _>>()?)?;
            let (scan, columns) =
                plan::scan("values", Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]])?))?;
            plan::project(
                scan,
                columns.into_iter().zip(&fields).map(|(column, field)| column.alias(&field.column)).collect(),
            )?
        } else if count == 1 || all().any(|cell| subquery::occurs_in(cell) || cell.contains_outer()) {
            let mut selects = Vec::new();
            for index in 0..count {
                let (input, exprs) = self.lower(
                    plan::single_row(),
                    row(index).zip(&fields).map(|(cell, field)| cell.alias(&field.column)).collect(),
                )?;
                selects.push(plan::project(input, exprs)?);
            }
            plan::union(selects)?
        } else {
            all().try_for_each(|cell| self.note_parameters(cell))?;
            let values = (0..count).map(|index| row(index).collect()).collect();
            LogicalPlan::Values(datafusion::logical_expr::Values {
                schema: Arc::new(DFSchema::try_from(schema)?),
                values,
            })
        };
        Ok(Bound::new(plan, fields))
    }
}
