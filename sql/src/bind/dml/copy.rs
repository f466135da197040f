//! `COPY FROM` as an insert, and `COPY TO` of a table as a query.

use std::sync::Arc;

use datafusion::logical_expr::{Expr, LogicalPlan};
use lakewire_delta::Operation;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, array_function};
use sqlparser::ast::{self, Ident};

use super::super::scope::{Bound, Field, Reach, Scope};
use super::super::{Binder, plan, subquery};
use super::insert::appending;
use super::{Effects, Target, WritePlan};
use crate::copy::{Options, Origin, Reading};
use crate::parse::ast::{TableName, name_of, position_of};
use crate::parse::copy::Load;
use crate::resolve::{Source, not_a_table};
use crate::table::{Filler, Table};

fn is_generated(table: &Table, index: usize) -> bool {
    matches!(table.filler(index), Some(Filler::Generated(_)))
}

fn wrong_object(message: String, name: &TableName) -> Error {
    Error::new(SqlState::WRONG_OBJECT_TYPE, message).at(name.position())
}

impl Binder<'_> {
    pub(crate) fn copy_from(&mut self, load: &Load, options: &Options, origin: &Origin) -> Result<WritePlan> {
        let Load { table: name, columns, path: _, filter } = load;
        let table = match self.source(self.request_for(name)).map_err(|error| error.at(name.position()))? {
            Source::Table(table) => table,
            Source::View(view) => return Err(wrong_object(format!("cannot copy to view \"{}\"", view.name), name)),
            _ => return Err(not_a_table(name)),
        };
        table.snapshot.check_writable()?;
        crate::pipeline::refuse_derived(table.relation.as_deref(), "copy to")?;
        let target = Target { table: &table, name, alias: None, is_read: false };
        let indexes = self.copied_columns(&table, columns, options)?;
        if let Some(guard) = self.guard(table.relation.as_ref())? {
            guard.require(
                lakewire_catalog::access::Privilege::Insert,
                indexes.iter().map(|index| &table.columns[*index].name),
            )?;
        }
        let declared: Vec<_> = indexes
            .iter()
            .map(|index| &table.columns[*index])
            .map(|column| (column.name.to_string(), column.ty.clone()))
            .collect();
        // Plain appends do not conflict with each other, but those that check keys or take identity values can.
        let may_run_again = !table.enforced_keys()?.is_empty()
            || table.definition().columns.iter().any(|column| column.identity().is_some());
        let reading = Reading::new(table.name.clone(), declared.clone(), options, self.cx.zone)?;
        let rows = self.provided("copy", reading.into_table(origin.clone(), may_run_again)?, &declared)?;

        // As in PostgreSQL, the data may give values to an identity column that is GENERATED ALWAYS.
        let values = self.row_from(&table, &indexes, rows.fields.iter().map(Field::value).collect(), true)?;
        let (input, values) = match filter {
            Some(filter) => self.copied_where(target, rows.plan, values, filter)?,
            None => (rows.plan, values),
        };
        let effects = Effects::new("COPY", Operation::named("WRITE").with("mode", "Append"));
        self.sink_input(target, appending(input, values, Effects { keeps_order: true, ..effects }), None)
    }

    /// The condition sees the row with its defaults.
    fn copied_where(
        &mut self,
        target: Target,
        input: LogicalPlan,
        values: Vec<Expr>,
        filter: &ast::Expr,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let mut row = self.new_row(target.table, input, values)?;
        target.qualify(&mut row);
        let condition = self.condition(&Scope::plain(&row.fields, "COPY FROM WHERE conditions"), filter)?;
        if subquery::occurs_in(&condition) {
            return Err(Error::new(
                SqlState::FEATURE_NOT_SUPPORTED,
                "cannot use subquery in COPY FROM WHERE condition",
            ));
        }
        let is_read = |field: &Field| condition.column_refs().iter().any(|column| column.name == field.column);
        if row.fields.iter().enumerate().any(|(index, field)| is_generated(target.table, index) && is_read(field)) {
            let message = "generated columns are not supported in COPY FROM WHERE conditions";
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
        }
        // The data has to be read even if no row can pass, so the optimizer must not see through the condition.
        let opaque = array_function("copy_where", Type::Bool, |args, _| Ok(Arc::clone(&args[0]))).volatile();
        let chosen = plan::filter(row.plan, vec![opaque.call(vec![condition]).expr])?;
        Ok((chosen, row.fields.iter().map(Field::expr).collect()))
    }

    pub(crate) fn copy_to(&mut self, name: &TableName, columns: &[Ident], options: &Options) -> Result<Bound> {
        let source = self.source(self.request_for(name)).map_err(|error| error.at(name.position()))?;
        let indexes = match &source {
            Source::Table(table) => Some(self.copied_columns(table, columns, options)?),
            Source::View(view) => {
                return Err(wrong_object(format!("cannot copy from view \"{}\"", view.name), name)
                    .with_hint("Try the COPY (SELECT ...) TO variant."));
            }
            _ => None,
        };
        let mut rows = self.read(source)?;
        rows.fields.retain(|field| field.reach == Reach::Everywhere);
        let named = |column: &Ident| {
            rows.fields.iter().position(|field| field.name == name_of(column)).ok_or_else(|| {
                let message = format!("column \"{}\" of relation \"{}\" does not exist", column.value, name.last());
                Error::new(SqlState::UNDEFINED_COLUMN, message).at(position_of(column))
            })
        };
        let indexes: Vec<usize> = match indexes {
            Some(indexes) => indexes,
            None if columns.is_empty() => (0..rows.fields.len()).collect(),
            None => columns.iter().map(named).collect::<Result<_>>()?,
        };
        self.found.columns_read.extend(indexes.iter().map(|index| rows.fields[*index].column.clone()));
        let values = indexes.into_iter().map(|index| (rows.fields[index].name.clone(), rows.fields[index].value()));
        let (fields, exprs) = self.fields_for(values);
        Ok(Bound::new(plan::project(rows.plan, exprs)?, fields))
    }

    /// Those that are named, or else all that are not generated.
    fn copied_columns(&self, table: &Table, named: &[Ident], options: &Options) -> Result<Vec<usize>> {
        options.forced().try_for_each(|name| table.column(name).map(drop))?;
        if named.is_empty() {
            return Ok((0..table.columns.len()).filter(|index| !is_generated(table, *index)).collect());
        }
        let indexes = self.insert_columns(table, named, named.len())?;
        if let Some(index) = indexes.iter().find(|index| is_generated(table, **index)) {
            let message = format!("column \"{}\" is a generated column", table.columns[*index].name);
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message)
                .with_detail("Generated columns cannot be used in COPY."));
        }
        Ok(indexes)
    }
}
