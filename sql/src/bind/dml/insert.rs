use datafusion::logical_expr::{Expr, LogicalPlan};
use lakewire_delta::{Operation, RowAction};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{Ident, Query, SetExpr, Values};

use super::super::scope::{Field, Scope};
use super::super::values::width_of;
use super::super::{Binder, plan};
use super::{Edit, Effects, Target, action};
use crate::parse::ast::{Insert, name_of, position_of};
use crate::table::Table;

pub(super) fn appending(input: LogicalPlan, values: Vec<Expr>, effects: Effects) -> Edit {
    let nowhere = || Typed::null(Type::Int8).expr;
    Edit {
        input,
        values,
        action: action(RowAction::Insert),
        stored: [nowhere(), nowhere()],
        others: Vec::new(),
        effects,
    }
}

/// The `VALUES` that a query is, if nothing else is around them. Only there may `DEFAULT` stand.
fn plain_values(query: &Query) -> Option<&Values> {
    match &*query.body {
        SetExpr::Values(values)
            if query.with.is_none()
                && query.order_by.is_none()
                && query.limit_clause.is_none()
                && query.fetch.is_none() =>
        {
            Some(values)
        }
        _ => None,
    }
}

impl Binder<'_> {
    /// The columns that `count` values go to.
    pub(super) fn insert_columns(&self, table: &Table, named: &[Ident], count: usize) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for name in named {
            let index = table.column(&name_of(name)).map_err(|error| error.at(position_of(name)))?;
            if columns.contains(&index) {
                return Err(Error::new(
                    SqlState::DUPLICATE_COLUMN,
                    format!("column \"{}\" specified more than once", name.value),
                )
                .at(position_of(name)));
            }
            columns.push(index);
        }
        if named.is_empty() {
            // PostgreSQL leaves the last columns to their defaults. Spark wants them all, or none.
            columns.extend((0..table.columns.len()).take(if self.cx.is_spark() && count > 0 {
                usize::MAX
            } else {
                count
            }));
        }
        match count.cmp(&columns.len()) {
            std::cmp::Ordering::Greater => Err(Error::syntax("INSERT has more expressions than target columns")),
            std::cmp::Ordering::Less => Err(Error::syntax("INSERT has more target columns than expressions")),
            std::cmp::Ordering::Equal => Ok(columns),
        }
    }

    pub(super) fn insert(&mut self, target: Target, insert: &Insert) -> Result<Edit> {
        let Insert { overwrite, columns, overriding, source, on_conflict } = insert;
        let table = target.table;
        let (input, values) = match source.as_deref().map(|query| (query, plain_values(query))) {
            None => (plan::single_row(), self.with_defaults(table, Vec::new())?),
            Some((_, Some(values))) => self.inserted_values(table, columns, values, *overriding)?,
            Some((query, None)) => {
                let rows = self.query(query)?;
                let columns = self.insert_columns(table, columns, rows.fields.len())?;
                (
                    rows.plan,
                    self.row_from(table, &columns, rows.fields.iter().map(Field::loose_value).collect(), *overriding)?,
                )
            }
        };
        let operation = Operation::named("WRITE").with("mode", if *overwrite { "Overwrite" } else { "Append" });
        let reads_target = self.found.tables_read.contains(table.location());
        let edit = appending(
            input,
            values,
            Effects { overwrites: *overwrite, relies_on_absence: reads_target, ..Effects::new("INSERT", operation) },
        );
        match on_conflict {
            Some(on_conflict) => self.on_conflict(target, edit, on_conflict),
            None => Ok(edit),
        }
    }

    /// Each value is cast for its column by itself, so the rows need not agree in type.
    fn inserted_values(
        &mut self,
        table: &Table,
        named: &[Ident],
        values: &Values,
        overriding: bool,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let indexes = self.insert_columns(table, named, width_of(values)?)?;
        let mut columns = Vec::new();
        for (position, index) in indexes.iter().enumerate() {
            let column = &table.columns[*index];
            let mut cells = Vec::with_capacity(values.rows.len());
            for row in &values.rows {
                let cell = self.written_value(
                    table,
                    *index,
                    &Scope::plain(&[], "VALUES"),
                    &row.content[position],
                    overriding,
                )?;
                cells.push(Typed::new(cell, column.ty.clone()));
            }
            columns.push((column.name.clone(), cells));
        }
        let rows = self.rows_of(columns)?;
        Ok((
            rows.plan,
            self.with_defaults(table, indexes.into_iter().zip(rows.fields.iter().map(Field::expr)).collect())?,
        ))
    }
}
