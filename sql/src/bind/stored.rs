//! Between a table's files and its columns: the scan, and values in the types that are stored.

use std::sync::Arc;

use datafusion::functions_aggregate::expr_fn::{max, min};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, binary_expr};
use lakewire_catalog::Name;
use lakewire_delta::{ScanTable, variant};
use lakewire_error::Result;
use lakewire_functions::cast::{Coercion, cast, conform};
use lakewire_functions::{Dialect, Type, Typed, array_function};
use sqlparser::ast;

use super::measure::UniqueKey;
use super::scope::{Bound, Reach, Scope};
use super::{Binder, plan};
use crate::parse::ast::KeyKind;
use crate::table::{Table, with_variants_as};

pub(super) struct Scanned {
    pub bound: Bound,
    pub row: StoredRow,
}

/// The plan's columns that say which stored row this is.
#[derive(Clone)]
pub(super) struct StoredRow {
    pub file: Expr,
    pub position: Expr,
    /// With row tracking, the id that its file keeps for it.
    pub id: Expr,
    /// Each column with a variant in it: its name, its value as JSON, and its value as it is stored.
    pub variants: Vec<(Name, Expr, Expr)>,
}

impl StoredRow {
    pub(super) fn none() -> Self {
        let null = || Typed::null(Type::Int8).expr;
        Self { file: null(), position: null(), id: null(), variants: Vec::new() }
    }
}

impl Binder<'_> {
    fn convert(&self, value: Typed, ty: &Type) -> Result<Typed> {
        cast(value, ty, Coercion::Explicit, &self.env.context(Dialect::Postgres))
    }

    pub(super) fn scan(&mut self, table: &Table, files: ScanTable) -> Result<Scanned> {
        let (scan, stored) = plan::scan(table.name.as_str(), Arc::new(files))?;
        let (stored, hidden) = stored.split_at(table.columns.len());
        let (kept, place) = hidden.split_at(hidden.len() - 3);
        let (mut values, mut binary) = (Vec::new(), Vec::new());
        for ((column, declared), expr) in
            table.columns.iter().zip(&table.definition().columns).zip(stored.iter().cloned())
        {
            let value = if declared.holds_variant() {
                binary.push((column.name.clone(), Typed::new(expr.clone(), column.stored.clone())));
                let json = with_variants_as(&column.stored, &Type::Json);
                self.convert(
                    array_function("variant_to_json", json, |args, _| variant::to_json(&args[0])).call(vec![expr]),
                    &column.ty,
                )?
            } else if column.ty.is_integer() || column.ty.arrow() == column.stored.arrow() {
                // A plain Arrow cast keeps file skipping, and is enough where no text has to be parsed.
                conform(expr, &column.stored.arrow(), column.ty.clone())
            } else {
                self.convert(Typed::new(expr, column.stored.clone()), &column.ty)?
            };
            values.push((column.name.clone(), value));
        }
        let extra =
            [("file", Type::Text), ("file_index", Type::Int8), ("position", Type::Int8), ("row_id", Type::Int8)];
        let extra = extra.into_iter().zip(place.iter().chain(kept).cloned());
        let variants = binary.len();
        values.extend(extra.map(|((name, ty), expr)| (Name::new(name), Typed::new(expr, ty))).chain(binary));
        let (mut fields, exprs) = self.fields_for(values);
        fields
            .iter_mut()
            .zip(&table.columns)
            .for_each(|(field, column)| field.fraction_digits = column.fraction_digits);
        let binary = fields.split_off(fields.len() - variants);
        let place = fields.split_off(table.columns.len() + 1);
        fields[table.columns.len()].reach = Reach::FileName;
        fields[table.columns.len()].files = Some(super::metadata::Files::Table(Arc::clone(&table.snapshot)));
        let row = StoredRow {
            file: place[0].expr(),
            position: place[1].expr(),
            id: place.get(2).map_or(StoredRow::none().id, |id| id.expr()),
            variants: binary
                .iter()
                .map(|stored| Ok((stored.name.clone(), fields[table.column(&stored.name)?].expr(), stored.expr())))
                .collect::<Result<_>>()?,
        };

        let keys = table.enforced_keys()?;
        for key in keys.iter().filter(|key| key.references.is_none() && key.predicate.is_none()) {
            let columns: Vec<_> = table.key_columns(key).into_iter().map(|at| fields[at].column.clone()).collect();
            if columns.len() == key.parts.len() {
                let repeats_nulls = key.nulls_distinct && key.kind != KeyKind::Primary;
                self.unique_keys.push(UniqueKey { columns, repeats_nulls });
            }
        }
        let primary_key = keys.into_iter().find(|key| key.kind == KeyKind::Primary);
        let primary_key = primary_key
            .iter()
            .flat_map(|key| table.key_columns(key))
            .map(|index| fields[index].column.clone())
            .collect();
        let mut bound = Bound::new(plan::project(scan, exprs)?, fields);
        bound.qualify(None, table.name.clone(), primary_key);
        Ok(Scanned { bound, row })
    }

    /// A column's value as the files hold it. `old` is the row that it replaces.
    pub(super) fn stored_value(&self, table: &Table, index: usize, value: Typed, old: &StoredRow) -> Result<Expr> {
        let (column, declared) = (&table.columns[index], &table.definition().columns[index]);
        if declared.holds_variant() {
            let stored = column.stored.arrow();
            let encode = array_function("json_to_variant", column.stored.clone(), move |args, _| {
                variant::from_json(&args[0], &stored)
            });
            // JSON cannot tell a timestamp from a string, so a value that did not change stays as it was.
            let unchanged = old.variants.iter().filter(|(name, ..)| *name == column.name).map(|(_, json, stored)| {
                (binary_expr(value.expr.clone(), Operator::IsNotDistinctFrom, json.clone()), stored.clone())
            });
            return Ok(plan::case(unchanged.collect(), encode.call(vec![value.expr]).expr));
        }
        let value =
            if column.stored.arrow() == column.ty.arrow() { value } else { self.convert(value, &column.stored)? };
        Ok(if table.definition().is_partition(declared) && column.stored == Type::Text {
            super::dml::partition_text(&column.name, value.expr, self.cx.is_spark())
        } else {
            value.expr
        })
    }

    /// The indexes of the files that hold a row that passes `filter`.
    pub(crate) fn files_with(&mut self, table: &Table, filter: &ast::Expr) -> Result<LogicalPlan> {
        let Scanned { bound, row } = self.scan(table, ScanTable::new(&table.snapshot)?)?;
        let condition = self.condition(&Scope::plain(&bound.fields, "WHERE"), filter)?;
        plan::aggregate(self.filter(bound.plan, Some(condition))?, vec![row.file], Vec::new())
    }

    /// The highest or the lowest value of an integer column, as a `bigint`.
    pub(crate) fn furthest_value(&mut self, table: &Table, index: usize, is_highest: bool) -> Result<LogicalPlan> {
        let rows = self.scan(table, ScanTable::new(&table.snapshot)?)?.bound;
        let value = self.convert(rows.fields[index].value(), &Type::Int8)?.expr;
        plan::aggregate(rows.plan, Vec::new(), vec![if is_highest { max(value) } else { min(value) }])
    }
}
