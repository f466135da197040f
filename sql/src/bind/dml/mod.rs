//! `INSERT`, `UPDATE`, `DELETE` and `MERGE`, each as a query whose rows tell the sink what to add and remove.

mod conflict;
mod copy;
mod evolve;
mod guard;
mod insert;
mod load;
mod merge;
mod partition;
mod row;
mod update;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use lakewire_catalog::{Name, Sequence};
use lakewire_delta::{Change, Operation, Repeats, RowAction, ScanTable};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Typed;
use sqlparser::ast::{Ident, SelectItem};

use super::scope::{Bound, Field, Reach, Scope};
use super::stored::{Scanned, StoredRow};
use super::{Binder, plan};
use crate::parse::ast::{Dml, DmlAction, TableName, name_of};
use crate::resolve::Source;
use crate::system::model::relation_oid;
use crate::table::Table;
pub(crate) use load::Loading;
pub(crate) use row::list_values;
pub(super) use row::{STORED_EXPRESSION, partition_text};

pub(crate) struct WritePlan {
    pub table: Arc<Table>,
    /// The new definition that `table` already has.
    pub evolution: Option<Arc<Change>>,
    /// The sink's input. The columns of `RETURNING` come last.
    pub rows: LogicalPlan,
    pub returning: Option<Vec<crate::Column>>,
    pub effects: Effects,
    /// The identity columns that take new values.
    pub sequences: Vec<(Name, Arc<Sequence>)>,
}

pub(crate) struct Effects {
    /// The first word of the command tag.
    pub verb: &'static str,
    pub operation: Operation,
    pub repeats: Repeats,
    pub overwrites: bool,
    /// The result depends on which rows the table does not have.
    pub relies_on_absence: bool,
    /// The rows are stored, and take their identity values, in the order in which they come.
    pub keeps_order: bool,
    /// A statement that rewrites a table for its owner does not.
    pub obeys_policies: bool,
    /// The condition of `REPLACE WHERE`, which every new row must pass.
    pub confined_to: Option<Box<sqlparser::ast::Expr>>,
    /// The columns that get new values, or None if whole rows are new.
    pub assigned: Option<BTreeSet<usize>>,
}

/// The table that a statement changes, and what the statement calls it.
#[derive(Clone, Copy)]
struct Target<'t> {
    table: &'t Arc<Table>,
    name: &'t TableName,
    alias: Option<&'t Ident>,
    /// The statement may learn something of the rows that it changes.
    is_read: bool,
}

/// What each row of `input` does to the table.
struct Edit {
    input: LogicalPlan,
    /// The new row, or the old one where it is deleted, in the columns' own types.
    values: Vec<Expr>,
    action: Expr,
    /// The stored row that goes.
    stored: StoredRow,
    /// The other tables, which `RETURNING` may read.
    others: Vec<Field>,
    effects: Effects,
}

impl Effects {
    fn new(verb: &'static str, operation: Operation) -> Self {
        Self {
            verb,
            operation,
            repeats: Repeats::Ignore,
            overwrites: false,
            relies_on_absence: false,
            keeps_order: false,
            obeys_policies: verb != "SELECT",
            confined_to: None,
            assigned: None,
        }
    }
}

fn action(action: RowAction) -> Expr {
    lit(action as i8)
}

fn affects_twice(command: &str) -> Error {
    Error::new(SqlState::CARDINALITY_VIOLATION, format!("{command} command cannot affect row a second time"))
}

impl Target<'_> {
    fn qualify(&self, bound: &mut Bound) {
        match self.alias {
            Some(alias) => Binder::call_it(bound, &TableName(vec![alias.clone()]), None),
            None => Binder::call_it(bound, self.name, self.table.relation.as_deref()),
        }
    }

    fn is_called(&self, name: &Name) -> bool {
        *name == self.alias.map_or_else(|| self.name.last(), name_of)
    }
}

impl Binder<'_> {
    pub(crate) fn dml(&mut self, dml: &Dml) -> Result<WritePlan> {
        let Dml { with, table: name, alias, action, returning } = dml;
        let table = match self.source(self.request_for(name)).map_err(|error| error.at(name.position()))? {
            Source::Table(table) => table,
            Source::View(_) => return Err(Error::unsupported("changing rows through a view").at(name.position())),
            _ => return Err(crate::resolve::not_a_table(name)),
        };
        table.snapshot.check_writable()?;
        crate::pipeline::refuse_derived(table.relation.as_deref().filter(|_| !self.env.is_refreshing), "change")?;
        self.permit_dml(&table, dml)?;
        let target = Target { table: &table, name, alias: alias.as_ref(), is_read: guard::reads_target(dml) };
        self.with(with.as_ref(), |binder| {
            let edit = match action {
                DmlAction::Insert(insert) => binder.insert(target, insert)?,
                DmlAction::Update { assignments, from, filter } => {
                    binder.update(target, assignments, from, filter.as_ref())?
                }
                DmlAction::Delete { using, filter } => binder.delete(target, using, filter.as_ref())?,
                DmlAction::Merge { source, on, clauses, evolves } => {
                    let source = binder.joined(source, &[])?;
                    let evolved = if *evolves {
                        evolve::evolved(&table, &source.fields, |name| evolve::is_taken(name, clauses))?
                    } else {
                        None
                    };
                    let target = Target { table: evolved.as_ref().map_or(&table, |(table, _)| table), ..target };
                    let edit = binder.merge(target, source, on, clauses, *evolves)?;
                    let write = binder.sink_input(target, edit, returning.as_deref())?;
                    return Ok(WritePlan { evolution: evolved.map(|(_, change)| change), ..write });
                }
            };
            binder.sink_input(target, edit, returning.as_deref())
        })
    }

    /// Adds the table's columns with these values to `input`.
    fn new_row(&mut self, table: &Table, input: LogicalPlan, values: Vec<Expr>) -> Result<Bound> {
        let (input, values) = self.lower(input, values)?;
        let named = table
            .columns
            .iter()
            .zip(values)
            .map(|(column, value)| (column.name.clone(), Typed::new(value, column.ty.clone())));
        let (fields, exprs) = self.fields_for(named);
        let mut row = Bound::new(plan::extend(input, exprs)?, fields);
        row.qualify(None, table.name.clone(), Vec::new());
        Ok(row)
    }

    fn sink_input(&mut self, target: Target, edit: Edit, returning: Option<&[SelectItem]>) -> Result<WritePlan> {
        let Edit { input, values, mut action, stored, others, effects } = edit;
        let table = target.table;
        let mut row = self.new_row(table, input, values)?;
        let mut exprs: Vec<_> = table.columns.iter().map(|column| Typed::null(column.stored.clone()).expr).collect();
        if action != self::action(RowAction::Delete) {
            row = self.generate(table, row)?;
            if effects.obeys_policies {
                row.plan = self.check_new_rows(target, row.plan, &row.fields, &action)?;
            }
            action = self.checked(table, &row.fields, action)?;
            if let Some(condition) = &effects.confined_to {
                target.qualify(&mut row);
                let passes = self.condition(&Scope::plain(&row.fields, "REPLACE WHERE"), condition)?.is_true();
                let message =
                    format!("new row for relation \"{}\" does not pass the condition of REPLACE WHERE", table.name);
                action =
                    self.guarded(&row.fields, action, vec![(passes, Error::new(SqlState::CHECK_VIOLATION, message))]);
            }
            exprs = (0..exprs.len())
                .map(|index| self.stored_value(table, index, row.fields[index].value(), &stored))
                .collect::<Result<_>>()?;
        }
        exprs.extend([action, stored.file, stored.position, stored.id]);

        target.qualify(&mut row);
        self.hide_columns(target, &row.fields)?;
        table.relation.iter().for_each(|relation| row.originate(relation_oid(relation)));
        let fields: Vec<_> =
            row.fields.into_iter().chain(others.into_iter().filter(|field| field.reach != Reach::FileName)).collect();
        let outputs =
            returning.map(|items| self.select_list(&Scope::plain(&fields, "RETURNING"), items)).transpose()?;
        exprs.extend(outputs.iter().flatten().map(|output| output.value.expr.clone()));
        let (input, exprs) = self.lower(row.plan, exprs)?;
        let rows = plan::project(input, exprs.into_iter().map(|expr| expr.alias(self.fresh("sink"))).collect())?;
        let returning = outputs.map(|outputs| outputs.iter().map(|output| output.field.for_client()).collect());
        Ok(WritePlan {
            table: Arc::clone(table),
            evolution: None,
            rows,
            returning,
            effects,
            sequences: std::mem::take(&mut self.sequences),
        })
    }

    /// Writes a query's rows to a table whose columns are the query's.
    pub(crate) fn fill_table(&mut self, table: &Arc<Table>, rows: Bound, operation: Operation) -> Result<WritePlan> {
        let all: Vec<_> = (0..table.columns.len()).collect();
        let values = self.row_from(table, &all, rows.fields.iter().map(Field::loose_value).collect(), true)?;
        self.unnamed(table, insert::appending(rows.plan, values, Effects::new("SELECT", operation)))
    }

    /// Writes a table's rows again after one column was renamed, dropped or retyped. `using` computes the retyped one.
    pub(crate) fn copy_table(
        &mut self,
        old: &Table,
        new: &Arc<Table>,
        using: Option<(usize, &sqlparser::ast::Expr)>,
    ) -> Result<WritePlan> {
        let Scanned { bound: rows, row } = self.scan(old, ScanTable::new(&old.snapshot)?)?;
        let mut values = Vec::new();
        for (index, column) in new.columns.iter().enumerate() {
            let value = match using.filter(|(retyped, _)| *retyped == index) {
                Some((_, using)) => self.expr(&Scope::plain(&rows.fields, "USING"), using)?,
                None if new.columns.len() == old.columns.len() && old.definition().columns[index].is_void() => {
                    Typed::null(column.ty.clone())
                }
                None if new.columns.len() == old.columns.len() => rows.fields[index].value(),
                None => rows.fields[old.column(&column.name)?].value(),
            };
            values.push(self.assign(new, index, value)?);
        }
        let mut edit = insert::appending(rows.plan, values, Effects::new("SELECT", Operation::default()));
        for (name, json, stored) in row.variants {
            let renamed = old.column(&name).ok().filter(|_| new.columns.len() == old.columns.len());
            edit.stored.variants.push((renamed.map_or(name, |index| new.columns[index].name.clone()), json, stored));
        }
        self.unnamed(new, edit)
    }

    /// Gives new columns their default in every row.
    pub(crate) fn fill_columns(&mut self, table: &Arc<Table>, columns: &BTreeSet<usize>) -> Result<WritePlan> {
        let Scanned { bound, row } = self.scan(table, ScanTable::new(&table.snapshot)?)?;
        let value = |index| {
            if columns.contains(&index) { self.default_value(table, index) } else { Ok(bound.fields[index].expr()) }
        };
        let values = (0..table.columns.len()).map(value).collect::<Result<_>>()?;
        let effects = Effects {
            assigned: Some(columns.clone()),
            obeys_policies: false,
            ..Effects::new("UPDATE", Operation::default())
        };
        self.unnamed(
            table,
            Edit {
                input: bound.plan,
                values,
                action: action(RowAction::Update),
                stored: row,
                others: Vec::new(),
                effects,
            },
        )
    }

    fn unnamed(&mut self, table: &Arc<Table>, edit: Edit) -> Result<WritePlan> {
        self.sink_input(
            Target { table, name: &TableName(vec![Ident::new(table.name.as_str())]), alias: None, is_read: false },
            edit,
            None,
        )
    }
}
