//! What a table asks of a row: casts, defaults, identity values, generated columns and checks.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use datafusion::arrow::datatypes::Int8Type;
use datafusion::functions::core::nullif;
use datafusion::logical_expr::Expr;
use lakewire_catalog::Name;
use lakewire_delta::RowAction;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::text::Printer;
use lakewire_functions::{Type, Typed, Zone, array_function};
use sqlparser::ast;

use super::super::Binder;
use super::super::expr::{is_default, round_seconds, start_of};
use super::super::scope::{Bound, Field, Scope};
use crate::resolve::{Request, Source};
use crate::table::{Check, Filler, StoredExpr, Table};

pub(in crate::bind) const STORED_EXPRESSION: &str = "defaults, checks, indexes and generated columns";
/// The folder name of NULL. deltalake's writer would put both into one file.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// The values of one row, as PostgreSQL lists them in an error's detail.
pub(crate) fn list_values(columns: &[ArrayRef], types: &[Type], row: usize, zone: Zone) -> Result<String> {
    const LONGEST: usize = 64;
    let mut values = Vec::new();
    for (column, ty) in columns.iter().zip(types) {
        let mut text = Vec::new();
        if column.is_null(row) {
            text.extend(b"null")
        } else {
            Printer::new(column, ty, zone)?.write(row, &mut text)
        }
        let text = String::from_utf8_lossy(&text);
        values.push(if text.len() > LONGEST {
            format!("{}...", &text[..text.floor_char_boundary(LONGEST)])
        } else {
            text.into_owned()
        });
    }
    Ok(values.join(", "))
}

/// Delta reads an empty partition value as NULL. Spark's users expect that, and PostgreSQL's would lose data.
pub(in crate::bind) fn partition_text(column: &Name, value: Expr, is_spark: bool) -> Expr {
    let column = column.clone();
    let value = if is_spark { nullif().call(vec![value, Typed::text("").expr]) } else { value };
    let check = array_function(format!("partition_{column}"), Type::Text, move |args, _| {
        match args[0].as_string_view().iter().flatten().find(|text| text.is_empty() || *text == NULL_PARTITION) {
            Some(text) => Err(Error::invalid_parameter(format!("partition column \"{column}\" cannot hold '{text}'"))
                .with_detail("Delta reads that partition value as NULL.")
                .with_hint("Write NULL or another value, for example with nullif().")),
            None => Ok(Arc::clone(&args[0])),
        }
    });
    check.call(vec![value]).expr
}

impl Binder<'_> {
    /// An expression from the table's metadata, in the dialect that it was written in.
    pub(in crate::bind) fn stored_expr(&mut self, stored: &StoredExpr, fields: &[Field]) -> Result<Typed> {
        let own = std::mem::replace(&mut self.cx.dialect, stored.dialect);
        let value = stored.parse().and_then(|syntax| self.expr(&Scope::plain(fields, STORED_EXPRESSION), &syntax));
        self.cx.dialect = own;
        value.map_err(Error::without_position)
    }

    pub(in crate::bind) fn stored_condition(
        &mut self,
        stored: &StoredExpr,
        fields: &[Field],
        clause: &str,
    ) -> Result<Expr> {
        let value = self.stored_expr(stored, fields)?;
        Ok(self.coerce(value, &Type::Bool, Coercion::Implicit, clause)?.expr)
    }

    pub(super) fn assign(&self, table: &Table, index: usize, value: Typed) -> Result<Expr> {
        let (column, from) = (&table.columns[index], value.ty.base_name());
        cast(value, &column.ty, Coercion::Assignment, &self.cx)
            .map(|value| round_seconds(value, column.fraction_digits).expr)
            .map_err(|error| match error.code() {
                SqlState::CANNOT_COERCE => {
                    let message = format!(
                        "column \"{}\" is of type {} but expression is of type {from}",
                        column.name,
                        column.ty.base_name()
                    );
                    Error::new(SqlState::DATATYPE_MISMATCH, message)
                        .with_hint("You will need to rewrite or cast the expression.")
                }
                _ => error,
            })
    }

    pub(super) fn takes_values(table: &Table, index: usize, overriding: bool) -> bool {
        match table.filler(index) {
            Some(Filler::Generated(_)) => false,
            Some(Filler::Identity { identity, .. }) => identity.allows_explicit || overriding,
            Some(Filler::Default(_)) | None => true,
        }
    }

    /// A value that the statement gives for a column.
    pub(super) fn given_value(&self, table: &Table, index: usize, value: Typed, overriding: bool) -> Result<Expr> {
        if !Self::takes_values(table, index, overriding) {
            return Err(Error::new(
                SqlState::GENERATED_ALWAYS,
                format!("column \"{}\" can only be set to DEFAULT", table.columns[index].name),
            )
            .with_detail("It is defined as GENERATED ALWAYS."));
        }
        self.assign(table, index, value)
    }

    /// An expression or the word `DEFAULT`, as it is written for a column.
    pub(super) fn written_value(
        &mut self,
        table: &Table,
        index: usize,
        scope: &Scope,
        expr: &ast::Expr,
        overriding: bool,
    ) -> Result<Expr> {
        if is_default(expr) {
            return self.default_value(table, index);
        }
        let value = self.expr(scope, expr)?;
        self.given_value(table, index, value, overriding).map_err(|error| error.at(start_of(expr)))
    }

    /// A generated column is NULL until the rest of the row is known.
    pub(super) fn default_value(&mut self, table: &Table, index: usize) -> Result<Expr> {
        let value = match table.filler(index) {
            Some(Filler::Default(default)) => self.stored_expr(&default, &[])?,
            Some(Filler::Generated(_)) | None => Typed::null(table.columns[index].ty.clone()),
            Some(Filler::Identity { sequence: name, identity }) => {
                let schema = table.relation.as_ref().map(|relation| relation.schema.clone());
                let Source::Sequence(sequence) =
                    self.source(Request::Sequence { name: name.clone(), identity, schema })?
                else {
                    return Err(Error::internal("not a sequence"));
                };
                if self.sequences.iter().all(|(_, known)| !Arc::ptr_eq(known, &sequence)) {
                    self.sequences.push((table.columns[index].name.clone(), Arc::clone(&sequence)));
                }
                array_function("next_identity", Type::Int8, move |_, rows| {
                    Ok(Arc::new(Int64Array::from(sequence.take(rows)?)))
                })
                .keyed(name)
                .volatile()
                .call(Vec::new())
            }
        };
        self.assign(table, index, value)
    }

    /// A whole row from values that are already cast for some columns.
    pub(super) fn with_defaults(&mut self, table: &Table, mut given: Vec<(usize, Expr)>) -> Result<Vec<Expr>> {
        let value = |index: usize| match given.iter().position(|(column, _)| *column == index) {
            Some(found) => Ok(given.swap_remove(found).1),
            None => self.default_value(table, index),
        };
        (0..table.columns.len()).map(value).collect()
    }

    pub(super) fn row_from(
        &mut self,
        table: &Table,
        columns: &[usize],
        values: Vec<Typed>,
        overriding: bool,
    ) -> Result<Vec<Expr>> {
        let given = columns
            .iter()
            .zip(values)
            .map(|(index, value)| Ok((*index, self.given_value(table, *index, value, overriding)?)));
        let given = given.collect::<Result<_>>()?;
        self.with_defaults(table, given)
    }

    /// For values that must be the same whichever session computes them.
    pub(in crate::bind) fn in_utc<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let own = std::mem::replace(&mut self.cx.zone, Zone::UTC);
        let bound = bind(self);
        self.cx.zone = own;
        bound
    }

    /// Computes the generated columns from the others.
    pub(super) fn generate(&mut self, table: &Table, row: Bound) -> Result<Bound> {
        let mut values: Vec<_> = row.fields.iter().map(Field::expr).collect();
        let mut any = false;
        for (index, value) in values.iter_mut().enumerate() {
            if let Some(Filler::Generated(expression)) = table.filler(index) {
                let generate = |binder: &mut Self| {
                    binder.stored_expr(&expression, &row.fields).and_then(|value| binder.assign(table, index, value))
                };
                (*value, any) = (self.in_utc(generate)?, true);
            }
        }
        if any { self.new_row(table, row.plan, values) } else { Ok(row) }
    }

    pub(in crate::bind) fn passes(&mut self, check: &Check, row: &[Field]) -> Result<Expr> {
        let condition = self.stored_condition(&check.condition, row, "CHECK")?;
        Ok(if check.null_passes { condition.is_not_false() } else { condition.is_true() })
    }

    /// `action`, but failing for a row that breaks `NOT NULL` or a check. The sink needs it, so no rule can drop it.
    pub(super) fn checked(&mut self, table: &Table, row: &[Field], action: Expr) -> Result<Expr> {
        let mut rules = Vec::new();
        for (field, _) in row.iter().zip(&table.definition().columns).filter(|(_, column)| !column.nullable) {
            let message = format!(
                "null value in column \"{}\" of relation \"{}\" violates not-null constraint",
                field.name, table.name
            );
            rules.push((field.expr().is_not_null(), Error::new(SqlState::NOT_NULL_VIOLATION, message)));
        }
        for check in Check::read_all(table.definition()).into_iter().chain(Check::invariants(table.definition())?) {
            let message =
                format!("new row for relation \"{}\" violates check constraint \"{}\"", table.name, check.name);
            rules.push((self.passes(&check, row)?, Error::new(SqlState::CHECK_VIOLATION, message)));
        }
        Ok(self.guarded(row, action, rules))
    }

    /// `action`, but with the error of the first rule that a new row breaks. No test may be NULL.
    pub(super) fn guarded(&self, row: &[Field], action: Expr, rules: Vec<(Expr, Error)>) -> Expr {
        if rules.is_empty() {
            return action;
        }
        let (tests, errors): (Vec<_>, Vec<_>) = rules.into_iter().unzip();
        let (types, zone): (Vec<_>, _) = (row.iter().map(|field| field.ty.clone()).collect(), self.cx.zone);
        let guard = array_function("check_row", Type::Int1, move |args, _| {
            let (actions, (verdicts, values)) = (args[0].as_primitive::<Int8Type>(), args[1..].split_at(errors.len()));
            for (verdict, error) in verdicts.iter().zip(&errors) {
                let failed = !verdict.as_boolean().values();
                if let Some(row) = failed.set_indices().find(|row| actions.value(*row) != RowAction::Delete as i8) {
                    return Err(error
                        .clone()
                        .with_detail(format!("Failing row contains ({}).", list_values(values, &types, row, zone)?)));
                }
            }
            Ok(Arc::clone(&args[0]))
        });
        guard.call([action].into_iter().chain(tests).chain(row.iter().map(Field::expr)).collect()).expr
    }

    /// Binds all that a definition holds, so that a mistake in it fails now and not at the first write.
    pub(crate) fn validate(&mut self, table: &Table) -> Result<()> {
        let nulls = table.columns.iter().map(|column| Typed::null(column.ty.clone()).expr).collect();
        let row = self.new_row(table, super::plan::single_row(), nulls)?;
        let is_generated = |column: &str| {
            row.fields
                .iter()
                .position(|field| field.column == column)
                .is_some_and(|index| matches!(table.filler(index), Some(Filler::Generated(_))))
        };
        for index in 0..table.columns.len() {
            match table.filler(index) {
                Some(Filler::Default(_)) => {
                    drop(self.default_value(table, index).map_err(|error| match error.code() {
                        SqlState::UNDEFINED_COLUMN => Error::unsupported("a column reference in a DEFAULT expression"),
                        _ => error,
                    })?)
                }
                Some(Filler::Generated(expression)) => {
                    let value = self.stored_expr(&expression, &row.fields)?;
                    if value.expr.is_volatile()
                        || value.expr.column_refs().iter().any(|column| is_generated(&column.name))
                    {
                        return Err(Error::new(
                            SqlState::INVALID_OBJECT_DEFINITION,
                            "a generation expression cannot be volatile or use a generated column",
                        ));
                    }
                    self.assign(table, index, value)?;
                }
                Some(Filler::Identity { .. }) | None => {}
            }
        }
        for key in table.keys()? {
            self.key_values(&key, &row.fields)?;
        }
        self.checked(table, &row.fields, super::action(RowAction::Insert)).map(drop)
    }
}
