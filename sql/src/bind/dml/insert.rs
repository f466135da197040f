use datafusion::logical_expr::{Expr, LogicalPlan};
use lakewire_delta::{Operation, RowAction};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Typed;
use sqlparser::ast::{Ident, Query, SetExpr, Values};

use super::super::scope::{Field, Scope};
use super::super::stored::StoredRow;
use super::super::values::width_of;
use super::super::{Binder, plan};
use super::evolve::with_fields_of;
use super::{Edit, Effects, Target, action};
use crate::parse::ast::{Insert, name_of, position_of};
use crate::table::Table;

pub(super) fn appending(input: LogicalPlan, values: Vec<Expr>, effects: Effects) -> Edit {
    Edit { input, values, action: action(RowAction::Insert), stored: StoredRow::none(), others: Vec::new(), effects }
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
        let Insert { overwrite, columns, by_name, partition, replace_where, overriding, source, on_conflict } = insert;
        let table = target.table;
        let fixed = self.fixed_partitions(table, partition)?;
        let (input, values) = match source.as_deref().map(|query| (query, plain_values(query))) {
            None => (plan::single_row(), self.with_defaults(table, Vec::new())?),
            Some((query, _)) if !fixed.is_empty() => self.beside_partitions(table, query, insert, &fixed)?,
            Some((query, _)) if *by_name => {
                let rows = self.query(query)?;
                let names: Vec<_> = rows.fields.iter().map(|field| Ident::new(field.name.as_str())).collect();
                let columns = self.insert_columns(table, &names, names.len())?;
                if let Some(guard) = self.guard(table.relation.as_ref())? {
                    guard.require(
                        lakewire_catalog::access::Privilege::Insert,
                        rows.fields.iter().map(|field| &field.name),
                    )?;
                }
                let value = |(field, index): (&Field, &usize)| {
                    with_fields_of(field.loose_value(), &table.columns[*index].ty, false)
                };
                let values = rows.fields.iter().zip(&columns).map(value).collect::<Result<_>>()?;
                (rows.plan, self.row_from(table, &columns, values, *overriding)?)
            }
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
        let is_dynamic = self.env.settings.overwrites_dynamically && !table.definition().partition_columns.is_empty();
        let is_partial = *overwrite && (is_dynamic || !fixed.is_empty());
        let reads_target = self.found.tables_read.contains(table.location());
        let edit = appending(
            input,
            values,
            Effects {
                overwrites: *overwrite && !is_partial,
                relies_on_absence: reads_target,
                ..Effects::new("INSERT", operation)
            },
        );
        match (on_conflict, replace_where) {
            (Some(on_conflict), _) => self.on_conflict(target, edit, on_conflict),
            (None, Some(condition)) => {
                let old = self.scan_target(target, None)?;
                let doomed = self.filter_by(old.bound.plan, &old.bound.fields, Some(condition), "REPLACE WHERE")?;
                let mut edit = self.replacing(target, edit, doomed, old.row)?;
                edit.effects.operation = edit.effects.operation.with("predicate", condition.to_string());
                edit.effects.confined_to = Some(condition.clone());
                Ok(edit)
            }
            (None, None) if is_partial => self.replacing_partitions(target, edit, &fixed, is_dynamic),
            (None, None) => Ok(edit),
        }
    }

    /// Also deletes the stored rows in `doomed`.
    pub(super) fn replacing(&mut self, target: Target, new: Edit, doomed: LogicalPlan, row: StoredRow) -> Result<Edit> {
        let nulls = target.table.columns.iter().map(|column| Typed::null(column.ty.clone()).expr);
        let deletions = nulls.chain([action(RowAction::Delete), row.file, row.position]).collect();
        let insertions = new.values.into_iter().chain([new.action, new.stored.file, new.stored.position]).collect();
        let names: Vec<_> = (0..target.table.columns.len() + 3).map(|_| self.fresh("replace")).collect();
        let mut sides = Vec::new();
        for (input, exprs) in [(doomed, deletions), (new.input, insertions)] {
            let (input, exprs) = self.lower(input, exprs)?;
            sides.push(plan::project(
                input,
                exprs.into_iter().zip(&names).map(|(expr, name)| expr.alias(name)).collect(),
            )?);
        }
        let mut values: Vec<_> = names.iter().map(|name| plan::column(name)).collect();
        let [position, file, action] = [(); 3].map(|()| values.pop().unwrap_or_default());
        let operation = Operation::named("WRITE").with("mode", "Overwrite");
        Ok(Edit {
            input: plan::union(sides)?,
            values,
            action,
            stored: StoredRow { file, position, ..StoredRow::none() },
            others: Vec::new(),
            effects: Effects { operation, relies_on_absence: true, ..new.effects },
        })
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
