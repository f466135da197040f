//! What names mean at one place in a query.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field as ArrowField;
use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{Ident, NamedWindowDefinition, SelectItem, TableAlias};

use super::measure::{Definitions, Measure};
use super::metadata::Files;
use super::{Binder, plan};
use crate::parse::Declared;
use crate::parse::ast::{name_of, position_of};
use crate::suggest::with_near_name;

/// A column of a relation in the FROM clause, or of a query's result.
#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub name: Name,
    pub ty: Type,
    /// Its name in the plan.
    pub column: String,
    pub table: Option<Arc<Qualifier>>,
    pub reach: Reach,
    /// The name was written without quotes in this statement, so a client gets it in lower case.
    pub is_folded: bool,
    pub is_function_result: bool,
    /// A quoted literal, `NULL` or parameter in a select list. `UNION` and `INSERT` still give it a type.
    pub untyped: Option<Typed>,
    /// If it is a relation's column unchanged: the relation's OID, and the column's number there.
    pub origin: Option<(u32, i16)>,
    /// Of a column that is declared as `timestamp(p)` or `time(p)`.
    pub fraction_digits: Option<u8>,
    /// Of the column that names each row's file.
    pub(super) files: Option<Files>,
    pub(super) measure: Option<Arc<Measure>>,
}

#[derive(Debug)]
pub(crate) struct Qualifier {
    pub schema: Option<Name>,
    pub name: Name,
    /// The plan's columns of an enforced primary key. Grouping by them fixes all the others.
    pub primary_key: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    Everywhere,
    /// One side's copy of a `USING` column.
    Qualified,
    /// A measure, or a system column such as `xmin`, which `*` leaves out.
    ByName,
    /// Only `input_file_name()` and `_metadata` read it.
    FileName,
}

/// A plan and its columns. The plan may have more.
#[derive(Clone)]
pub(crate) struct Bound {
    pub plan: LogicalPlan,
    pub fields: Vec<Field>,
    /// What the rows are sorted by.
    pub order: Vec<SortExpr>,
}

/// Where an expression stands.
#[derive(Clone, Copy)]
pub(super) struct Scope<'s> {
    pub fields: &'s [Field],
    /// For messages, as in "aggregate functions are not allowed in WHERE".
    pub clause: &'static str,
    pub allows_aggregates: bool,
    pub allows_sets: bool,
    /// The named windows, where window functions are allowed.
    pub windows: Option<&'s [NamedWindowDefinition]>,
    /// What the arguments of an aggregate see, where aliases hide some of the columns.
    pub unhidden: Option<&'s [Field]>,
    /// The name of a measure stands for its value, as it does inside `MEASURE()`.
    pub allows_measures: bool,
    /// Inside the definition of a measure.
    pub defining: Option<&'s Definitions<'s>>,
    /// The select list, whose aliases `AT (ALL ...)` may name.
    pub items: &'s [SelectItem],
}

impl<'s> Scope<'s> {
    pub(super) fn plain(fields: &'s [Field], clause: &'static str) -> Self {
        Self {
            fields,
            clause,
            allows_aggregates: false,
            allows_sets: false,
            windows: None,
            unhidden: None,
            allows_measures: false,
            defining: None,
            items: &[],
        }
    }
}

impl Field {
    pub(super) fn new(name: Name, ty: Type, column: String) -> Self {
        Self {
            name,
            ty,
            column,
            table: None,
            reach: Reach::Everywhere,
            is_folded: false,
            is_function_result: false,
            untyped: None,
            origin: None,
            fraction_digits: None,
            files: None,
            measure: None,
        }
    }

    /// Whether it has a place among its relation's columns.
    pub(super) fn is_listed(&self) -> bool {
        self.reach == Reach::Everywhere || self.measure.is_some()
    }

    pub(super) fn expr(&self) -> Expr {
        plan::column(&self.column)
    }

    pub(super) fn value(&self) -> Typed {
        Typed::new(self.expr(), self.ty.clone())
    }

    pub(super) fn loose_value(&self) -> Typed {
        self.untyped.clone().unwrap_or_else(|| self.value())
    }

    pub(super) fn belongs_to(&self, qualifier: &[Name]) -> bool {
        matches!(self.reach, Reach::Everywhere | Reach::Qualified)
            && self.measure.is_none()
            && self.has_qualifier(qualifier)
    }

    /// Like [`Self::belongs_to`], but also for a measure.
    fn is_part_of(&self, qualifier: &[Name]) -> bool {
        self.belongs_to(qualifier) || (self.measure.is_some() && self.has_qualifier(qualifier))
    }

    pub(super) fn has_qualifier(&self, qualifier: &[Name]) -> bool {
        self.table.as_ref().is_some_and(|table| match qualifier {
            [name] => table.name == *name,
            [.., schema, name] => table.name == *name && table.schema.as_ref() == Some(schema),
            [] => false,
        })
    }

    pub(super) fn rename(&mut self, alias: &Ident, is_spark: bool) {
        (self.name, self.is_folded) = (name_of(alias), alias.quote_style.is_none() && !is_spark);
    }

    pub(crate) fn declared(&self) -> Declared {
        Declared { ty: self.ty.without_unknowns(), fraction_digits: self.fraction_digits }
    }

    pub(super) fn for_client(&self) -> crate::Column {
        crate::Column {
            name: if self.is_folded { self.name.folded() } else { self.name.to_string() },
            ty: self.ty.without_unknowns(),
            origin: self.origin,
            modifier: self.declared().modifier(),
        }
    }

    pub(super) fn described(&self) -> String {
        self.table.as_ref().map_or_else(|| self.name.to_string(), |table| format!("{}.{}", table.name, self.name))
    }
}

impl Bound {
    pub(super) fn new(plan: LogicalPlan, fields: Vec<Field>) -> Self {
        Self { plan, fields, order: Vec::new() }
    }

    /// The plan with exactly these columns.
    pub(crate) fn into_plan(self) -> Result<LogicalPlan> {
        let exprs: Vec<_> = self.fields.iter().map(Field::expr).collect();
        if exprs == plan::columns_of(&self.plan) { Ok(self.plan) } else { plan::project(self.plan, exprs) }
    }

    /// The columns as a client gets them.
    pub(crate) fn columns(&self) -> Vec<crate::Column> {
        self.fields.iter().map(Field::for_client).collect()
    }

    /// Its columns are those of the relation with this OID.
    pub(super) fn originate(&mut self, oid: u32) {
        let own = self.fields.iter_mut().filter(|field| field.is_listed());
        own.zip(1..=i16::MAX).for_each(|(field, number)| field.origin = Some((oid, number)));
    }

    pub(super) fn qualify(&mut self, schema: Option<Name>, name: Name, primary_key: Vec<String>) {
        let qualifier = Arc::new(Qualifier { schema, name, primary_key });
        for field in &mut self.fields {
            (field.table, field.untyped) = (Some(Arc::clone(&qualifier)), None);
        }
    }
}

fn find<'f>(fields: &'f [Field], qualifier: &[Name], name: &Name) -> Result<Option<&'f Field>> {
    let is_visible = |field: &Field| match field.reach {
        Reach::Everywhere | Reach::ByName => qualifier.is_empty() || field.has_qualifier(qualifier),
        Reach::Qualified => field.has_qualifier(qualifier),
        Reach::FileName => false,
    };
    let mut found = fields.iter().filter(|field| field.name == *name && is_visible(field));
    match (found.next(), found.next()) {
        (Some(_), Some(_)) => {
            Err(Error::new(SqlState::AMBIGUOUS_COLUMN, format!("column reference \"{name}\" is ambiguous")))
        }
        (first, _) => Ok(first),
    }
}

pub(super) fn outer_reference(column: &str, ty: &Type) -> Expr {
    Expr::OuterReferenceColumn(Arc::new(ArrowField::new(column, ty.arrow(), true)), Column::new_unqualified(column))
}

impl Binder<'_> {
    /// Makes a column of each value.
    pub(super) fn fields_for(&mut self, values: impl IntoIterator<Item = (Name, Typed)>) -> (Vec<Field>, Vec<Expr>) {
        let make = |(name, value): (Name, Typed)| {
            let column = self.fresh(name.as_str());
            (Field::new(name, value.ty.or_text(), column.clone()), value.expr.alias(column))
        };
        values.into_iter().map(make).unzip()
    }

    pub(super) fn apply_alias(&self, mut bound: Bound, alias: Option<&TableAlias>) -> Result<Bound> {
        let Some(TableAlias { name, columns, explicit: _, at: _ }) = alias else { return Ok(bound) };
        bound.fields.retain(|field| field.reach != Reach::Qualified);
        let mut visible: Vec<_> = bound.fields.iter_mut().filter(|field| field.is_listed()).collect();
        if columns.len() > visible.len() {
            let message = format!(
                "table \"{}\" has {} columns available but {} columns specified",
                name.value,
                visible.len(),
                columns.len()
            );
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message).at(position_of(name)));
        }
        for (field, alias) in visible.iter_mut().zip(columns) {
            if alias.data_type.is_some() {
                return Err(Error::unsupported("a column definition list").at(position_of(&alias.name)));
            }
            field.rename(&alias.name, self.cx.is_spark());
        }
        let tables = || bound.fields.iter().filter_map(|field| field.table.as_ref());
        let only_table = tables().next().filter(|first| tables().all(|table| Arc::ptr_eq(table, first)));
        let primary_key = only_table.map(|table| table.primary_key.clone()).unwrap_or_default();
        bound.qualify(None, name_of(name), primary_key);
        Ok(bound)
    }

    /// The column that a dotted name starts with, in the nearest query that has it, and how many parts name it.
    /// The rest are fields of a struct.
    pub(super) fn lookup(&self, fields: &[Field], parts: &[Ident]) -> Result<Option<(Field, Typed, usize)>> {
        let names: Vec<_> = parts.iter().map(name_of).collect();
        for (level, fields) in [fields].into_iter().chain(self.outer.iter().rev().map(Vec::as_slice)).enumerate() {
            let value_of = |field: &Field| {
                if level == 0 {
                    field.value()
                } else {
                    Typed::new(outer_reference(&field.column, &field.ty), field.ty.clone())
                }
            };
            for split in (0..names.len().min(4)).rev() {
                if let Some(field) = find(fields, &names[..split], &names[split])? {
                    let is_container = matches!(field.ty, Type::Struct(_) | Type::Map(..) | Type::Array(_));
                    if split + 1 < names.len() && !is_container {
                        continue;
                    }
                    if split == 3 {
                        self.env.engine.check_database(names[0].as_str())?;
                    }
                    return Ok(Some((field.clone(), value_of(field), split + 1)));
                }
            }
            // The alias of a function whose one column has a name of its own, such as `value`, also means that column.
            let mut own = fields.iter().filter(|field| names.len() == 1 && field.belongs_to(&names));
            if let (Some(only), None) = (own.next().filter(|field| field.is_function_result), own.next()) {
                return Ok(Some((only.clone(), value_of(only), 1)));
            }
            // A table of this name hides those further out, also for a column that it lacks.
            if fields.iter().any(|field| field.is_part_of(&names[..names.len() - 1])) {
                break;
            }
        }
        Ok(None)
    }

    pub(super) fn unknown_column(&self, fields: &[Field], parts: &[Ident]) -> Error {
        let names: Vec<_> = parts.iter().map(name_of).collect();
        let all = || fields.iter().chain(self.outer.iter().flatten()).filter(|field| field.reach != Reach::FileName);
        let Some((name, qualifier)) = names.split_last() else { return Error::internal("an empty name") };
        let message = match qualifier.last() {
            None => format!("column \"{name}\" does not exist"),
            Some(table) if all().any(|field| field.is_part_of(qualifier)) => {
                format!("column {table}.{name} does not exist")
            }
            Some(table) => return missing_table(table),
        };
        with_near_name(Error::new(SqlState::UNDEFINED_COLUMN, message), "column", name, all().map(|field| &field.name))
    }
}

pub(super) fn missing_table(name: &Name) -> Error {
    Error::new(SqlState::UNDEFINED_TABLE, format!("missing FROM-clause entry for table \"{name}\""))
}
