//! `VALIDATE SCHEMA`: one plan that counts, for each constraint, the rows that break it.
//!
//! Tables are read as any query reads them, so grants and policies hold. No plan tells DataFusion of a key or of
//! `NOT NULL`, so no rule can take for granted what is checked here.

use std::sync::Arc;

use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, lit};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::{Dialect, Type, Typed};
use sqlparser::ast::Ident;

use super::scope::{Bound, Field, Scope};
use super::{Binder, plan};
use crate::parse::ast::KeyKind;
use crate::resolve::{Source, TableRules};
use crate::table::{Check, Key, KeyPart, Table};

const COLUMNS: [(&str, Type); 6] = [
    ("schema_name", Type::Text),
    ("table_name", Type::Text),
    ("constraint_name", Type::Text),
    ("kind", Type::Text),
    ("columns", Type::Text),
    ("violations", Type::Int8),
];

/// A constraint, as the result shows it.
struct Label {
    name: String,
    kind: &'static str,
    columns: Vec<String>,
}

impl Label {
    fn of_key(key: &Key, kind: &'static str) -> Self {
        let shown = |part: &KeyPart| match part {
            KeyPart::Column(name) => name.to_string(),
            KeyPart::Expression(expression) => expression.sql.clone(),
        };
        Self { name: key.name.to_string(), kind, columns: key.parts.iter().map(shown).collect() }
    }
}

/// Rows, and for each of some constraints how many breaking rows each one stands for.
struct Breaches {
    rows: LogicalPlan,
    counts: Vec<(Label, Expr)>,
}

fn any_of(conditions: impl Iterator<Item = Expr>) -> Expr {
    plan::balanced(conditions.collect(), Expr::or).unwrap_or_else(|| lit(false))
}

impl Binder<'_> {
    pub(super) fn validation(&mut self, schema: &[TableRules]) -> Result<Bound> {
        let (fields, nulls) = self.fields_for(COLUMNS.map(|(name, ty)| (Name::new(name), Typed::null(ty))));
        let mut branches = Vec::new();
        for rules in schema {
            for breaches in self.nested(|binder| binder.breaches(rules))? {
                branches.push(self.totals(&rules.table, breaches, &fields)?);
            }
        }
        if branches.is_empty() {
            branches.push(plan::project(plan::single_row(), nulls)?);
        }
        let is_broken = fields[COLUMNS.len() - 1].expr().gt(lit(0_i64));
        Ok(Bound::new(plan::filter(plan::union(branches)?, vec![is_broken])?, fields))
    }

    fn breaches(&mut self, rules: &TableRules) -> Result<Vec<Breaches>> {
        let (table, keys, mut all) = (&rules.table, rules.table.keys()?, Vec::new());
        for key in keys.iter().filter(|key| !matches!(key.kind, KeyKind::Foreign | KeyKind::Index)) {
            all.push(self.duplicate_rows(table, key)?);
        }
        for (key, parent) in &rules.foreign_keys {
            all.push(self.orphan_rows(table, key, parent)?);
        }
        all.extend(self.failing_rows(table, &keys)?);
        Ok(all)
    }

    /// A row for each constraint, under the names of `fields`.
    fn totals(&mut self, table: &Table, breaches: Breaches, fields: &[Field]) -> Result<LogicalPlan> {
        let (mut sums, mut choices) = (Vec::new(), Vec::new());
        let (mut numbers, mut names, mut kinds, mut columns) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (number, (label, count)) in (0_i64..).zip(breaches.counts) {
            let total = self.fresh("total");
            sums.push(sum(count).alias(&total));
            choices.push((number, plan::column(&total)));
            numbers.push(Typed::int8(number));
            names.push(Typed::text(label.name));
            kinds.push(Typed::text(label.kind));
            columns.push(Typed::text(label.columns.join(", ")));
        }
        let labels = [("number", numbers), ("name", names), ("kind", kinds), ("columns", columns)];
        let labels = self.rows_of(labels.into_iter().map(|(name, cells)| (Name::new(name), cells)).collect())?;
        let label: Vec<Expr> = labels.fields.iter().map(Field::expr).collect();
        let choices = choices.into_iter().map(|(number, total)| (label[0].clone().eq(lit(number)), total)).collect();
        let schema = table.relation.as_ref().map(|relation| relation.schema.to_string()).unwrap_or_default();
        let values = [
            Typed::text(schema).expr,
            Typed::text(table.name.as_str()).expr,
            label[1].clone(),
            label[2].clone(),
            label[3].clone(),
            plan::case(choices, lit(0_i64)),
        ];
        let totals = plan::aggregate(breaches.rows, Vec::new(), sums)?;
        plan::project(
            plan::join(totals, labels.plan, JoinType::Inner, Vec::new())?,
            values.into_iter().zip(fields).map(|(value, field)| value.alias(&field.column)).collect(),
        )
    }

    /// Every row that shares its key with another, and every row with a NULL in its primary key.
    fn duplicate_rows(&mut self, table: &Arc<Table>, key: &Key) -> Result<Breaches> {
        let is_primary = key.kind == KeyKind::Primary;
        let rows = self.read(Source::Table(Arc::clone(table)))?;
        let values = self.key_values(key, &rows.fields)?;
        let rows = if is_primary { rows.plan } else { plan::filter(rows.plan, vec![values.applies()])? };
        let (mut parts, mut groups) = (Vec::new(), Vec::new());
        for part in values.parts {
            let column = self.fresh("key");
            groups.push(plan::column(&column));
            parts.push(operator::sort_key(part).alias(column));
        }
        let count = self.fresh("count");
        let nulls = groups.iter().filter(|_| is_primary).cloned().map(Expr::is_null);
        let breaks = any_of(nulls.chain([plan::column(&count).gt(lit(1_i64))]));
        let counted = plan::aggregate(plan::project(rows, parts)?, groups, vec![plan::count_rows().alias(&count)])?;
        let label = Label::of_key(key, if is_primary { "primary key" } else { "unique" });
        Ok(Breaches { rows: plan::filter(counted, vec![breaks])?, counts: vec![(label, plan::column(&count))] })
    }

    /// The rows that refer to no row of `parent`.
    fn orphan_rows(&mut self, table: &Arc<Table>, key: &Key, parent: &Arc<Table>) -> Result<Breaches> {
        let target = key.references.as_ref().ok_or_else(|| Error::internal("a foreign key refers to nothing"))?;
        let children = self.read(Source::Table(Arc::clone(table)))?;
        let parents = self.read(Source::Table(Arc::clone(parent)))?;
        // To take a hidden row for missing would be a wrong answer, and to find it would tell that it is there.
        if self.guard(parent.relation.as_ref())?.is_some_and(|guard| guard.has_policies()) {
            let message = format!("permission denied to validate foreign key \"{}\"", key.name);
            return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message)
                .with_detail(format!("Row-level security may hide rows of \"{}\", which it refers to.", parent.name))
                .with_hint("Use a role that sees all rows of that table, such as its owner."));
        }
        let (parts, cx) = (self.key_values(key, &children.fields)?.parts, self.env.context(Dialect::Postgres));
        let mut equalities = Vec::new();
        for (part, column) in parts.iter().zip(&target.columns) {
            let referenced = self.column_called(&parents.fields, column)?;
            let equality = operator::binary(Binary::Equal, part.clone(), referenced, &cx).map_err(|error| {
                error.with_detail(format!("The error is in foreign key \"{}\" of table \"{}\".", key.name, table.name))
            })?;
            equalities.push(equality.expr);
        }
        // Under MATCH FULL only a key that is all NULL is exempt. One that is partly NULL finds no parent.
        let present = parts.into_iter().map(|part| part.expr.is_not_null());
        let refers: Vec<Expr> = if target.rules.match_full { vec![any_of(present)] } else { present.collect() };
        let rows = plan::join(plan::filter(children.plan, refers)?, parents.plan, JoinType::LeftAnti, equalities)?;
        Ok(Breaches { rows, counts: vec![(Label::of_key(key, "foreign key"), lit(1_i64))] })
    }

    /// The rows that fail a check or `NOT NULL`, in one scan. NULLs in the primary key count as that key's.
    fn failing_rows(&mut self, table: &Arc<Table>, keys: &[Key]) -> Result<Option<Breaches>> {
        let in_primary_key: Vec<usize> =
            keys.iter().filter(|key| key.kind == KeyKind::Primary).flat_map(|key| table.key_columns(key)).collect();
        let required: Vec<&Name> = (0..table.columns.len())
            .filter(|index| !table.definition().columns[*index].nullable && !in_primary_key.contains(index))
            .map(|index| &table.columns[index].name)
            .collect();
        let mut checks = Check::read_all(table.definition());
        checks.extend(Check::invariants(table.definition())?);
        if required.is_empty() && checks.is_empty() {
            return Ok(None);
        }
        let rows = self.read(Source::Table(Arc::clone(table)))?;
        let mut failures: Vec<(Label, Expr)> = Vec::new();
        for column in required {
            // As PostgreSQL 18 names it.
            let name = format!("{}_{}_not_null", table.name.folded(), column.folded());
            let label = Label { name, kind: "not null", columns: vec![column.to_string()] };
            failures.push((label, self.column_called(&rows.fields, column)?.expr.is_null()));
        }
        for check in checks {
            let read = table.columns.iter().filter(|column| check.condition.mentions(&column.name));
            let columns = read.map(|column| column.name.to_string()).collect();
            let label = Label { name: check.name.to_string(), kind: "check", columns };
            failures.push((label, !self.passes(&check, &rows.fields)?));
        }
        let rows = plan::filter(rows.plan, vec![any_of(failures.iter().map(|(_, fails)| fails.clone()))])?;
        let count = |(label, fails): (Label, Expr)| (label, plan::case(vec![(fails, lit(1_i64))], lit(0_i64)));
        Ok(Some(Breaches { rows, counts: failures.into_iter().map(count).collect() }))
    }

    /// By its name, so that it counts as read when column privileges are checked.
    fn column_called(&mut self, fields: &[Field], name: &Name) -> Result<Typed> {
        self.column(&Scope::plain(fields, "a key"), &[Ident::with_quote('"', name.as_str())])
    }
}
