//! Queries that look for a row that breaks a key or a check. Each gives at most one.

use std::sync::Arc;

use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, Operator, binary_expr, lit};
use lakewire_delta::{DataFile, ScanTable};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, operator};
use sqlparser::ast::Ident;

use super::scope::{Field, Scope};
use super::{Binder, plan};
use crate::table::{Check, Key, KeyPart, Table};

/// A key's parts in one row.
pub(super) struct KeyValues {
    pub parts: Vec<Typed>,
    pub predicate: Option<Expr>,
    nulls_distinct: bool,
}

impl KeyValues {
    /// Whether the row can be in conflict at all.
    pub(super) fn applies(&self) -> Expr {
        let not_null = self.parts.iter().filter(|_| self.nulls_distinct).map(|part| part.expr.clone().is_not_null());
        plan::all_of(not_null.chain(self.predicate.clone()).collect()).unwrap_or_else(|| lit(true))
    }

    fn compared(&self) -> impl Iterator<Item = Expr> {
        self.parts.iter().cloned().map(operator::sort_key)
    }

    pub(super) fn equals(&self, other: &Self) -> impl Iterator<Item = Expr> {
        let op = if self.nulls_distinct { Operator::Eq } else { Operator::IsNotDistinctFrom };
        self.compared().zip(other.compared()).map(move |(ours, theirs)| binary_expr(ours, op, theirs))
    }
}

/// A query for a key that occurs twice, and the types of its columns.
pub(crate) type Search = (LogicalPlan, Vec<Type>);

impl Binder<'_> {
    pub(super) fn key_values(&mut self, key: &Key, row: &[Field]) -> Result<KeyValues> {
        self.in_utc(|binder| binder.bind_key(key, row))
    }

    fn bind_key(&mut self, key: &Key, row: &[Field]) -> Result<KeyValues> {
        let bind = |part: &KeyPart| match part {
            KeyPart::Column(name) => self.column(&Scope::plain(row, "a key"), &[Ident::with_quote('"', name.as_str())]),
            KeyPart::Expression(expression) => {
                self.stored_expr(expression, row).map(|value| Typed::new(value.expr, value.ty.or_text()))
            }
        };
        let parts: Vec<_> = key.parts.iter().map(bind).collect::<Result<_>>()?;
        let predicate =
            key.predicate.as_ref().map(|predicate| self.stored_condition(predicate, row, "WHERE")).transpose()?;
        if parts.iter().map(|part| &part.expr).chain(&predicate).any(Expr::is_volatile) {
            return Err(Error::new(SqlState::INVALID_OBJECT_DEFINITION, "functions in an index must not be volatile"));
        }
        Ok(KeyValues { parts, predicate, nulls_distinct: key.nulls_distinct })
    }

    fn keyed_rows(&mut self, table: &Table, key: &Key, files: ScanTable) -> Result<(LogicalPlan, KeyValues)> {
        let rows = self.scan(table, files)?.bound;
        let values = self.key_values(key, &rows.fields)?;
        Ok((plan::filter(rows.plan, vec![values.applies()])?, values))
    }

    fn first_key(&mut self, rows: LogicalPlan, parts: Vec<Typed>) -> Result<Search> {
        let (exprs, types) = parts.into_iter().map(|part| (part.expr.alias(self.fresh("key")), part.ty)).unzip();
        Ok((plan::limit(plan::project(rows, exprs)?, 0, Some(1)), types))
    }

    /// Looks for a key that two rows of `files` have.
    pub(crate) fn repeated_key(&mut self, table: &Table, key: &Key, files: &[Arc<DataFile>]) -> Result<Option<Search>> {
        if files.iter().map(|file| file.rows()).sum::<Option<u64>>().is_some_and(|rows| rows < 2) {
            return Ok(None);
        }
        let (rows, values) = self.keyed_rows(table, key, ScanTable::of_files(&table.snapshot, files.to_vec())?)?;
        let (fields, parts) = self.fields_for(values.parts.into_iter().map(|part| (key.name.clone(), part)));
        let count = self.fresh("count");
        let groups = plan::aggregate(
            plan::project(rows, parts)?,
            fields.iter().map(Field::expr).collect(),
            vec![plan::count_rows().alias(&count)],
        )?;
        self.first_key(
            plan::filter(groups, vec![plan::column(&count).gt(lit(1_i64))])?,
            fields.iter().map(Field::value).collect(),
        )
        .map(Some)
    }

    /// Looks for a key that `ours` and `theirs` share. Only files whose statistics allow that are opened.
    pub(crate) fn shared_key(
        &mut self,
        table: &Table,
        key: &Key,
        ours: &[Arc<DataFile>],
        theirs: &[Arc<DataFile>],
    ) -> Result<Option<Search>> {
        let is_ordered_as_stored = |index: &usize| key.nulls_distinct && table.columns[*index].ty != Type::Interval;
        let columns: Vec<_> = table.key_columns(key).into_iter().filter(is_ordered_as_stored).collect();
        let near = ScanTable::of_files(&table.snapshot, theirs.to_vec())?.near(ours, &columns);
        if ours.is_empty() || near.file_count() == 0 {
            return Ok(None);
        }
        let (new_rows, new_key) = self.keyed_rows(table, key, ScanTable::of_files(&table.snapshot, ours.to_vec())?)?;
        let (old_rows, old_key) = self.keyed_rows(table, key, near)?;
        let shared = plan::join(new_rows, old_rows, JoinType::Inner, new_key.equals(&old_key).collect())?;
        self.first_key(shared, new_key.parts).map(Some)
    }

    /// Looks for a stored row that breaks a rule that is being added.
    pub(crate) fn violation(&mut self, table: &Table, rule: Violation) -> Result<LogicalPlan> {
        let rows = self.scan(table, ScanTable::new(&table.snapshot)?)?.bound;
        let fails = match rule {
            Violation::Check(check) => !self.passes(check, &rows.fields)?,
            Violation::Null(column) => rows.fields[column].expr().is_null(),
        };
        Ok(plan::limit(
            plan::project(plan::filter(rows.plan, vec![fails])?, vec![lit(true).alias("found")])?,
            0,
            Some(1),
        ))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Violation<'a> {
    Check(&'a Check),
    Null(usize),
}
