//! `PIVOT` and `UNPIVOT`, with Spark's names for their columns.

use std::collections::HashSet;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast, unify};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::{Type, Typed, scalar};
use sqlparser::ast::{self, ExprWithAlias, Ident};

use super::aggregate::has_aggregate;
use super::expr::{element_of, members, struct_of};
use super::measure::has_total;
use super::query::refuse;
use super::scope::{Bound, Field, Reach, Scope};
use super::select::members_of;
use super::{Binder, plan};
use crate::parse::ast::name_of;

fn without_parentheses(expr: &ast::Expr) -> &ast::Expr {
    if let ast::Expr::Nested(inner) = expr { inner } else { expr }
}

pub(super) fn only_where(value: Expr, condition: &Expr) -> Result<Expr> {
    let filtered = value.transform_up(|expr| match expr {
        Expr::AggregateFunction(mut call) => {
            let conditions = call.params.filter.take().map(|own| *own).into_iter().chain([condition.clone()]);
            call.params.filter = plan::all_of(conditions.collect()).map(Box::new);
            Ok(Transformed::yes(Expr::AggregateFunction(call)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(filtered?.data)
}

impl Binder<'_> {
    /// The columns that none of `used` reads. They are carried through.
    fn untouched<'e>(&mut self, input: &Bound, used: impl Iterator<Item = &'e Typed>) -> Vec<Field> {
        let read: HashSet<_> = used.flat_map(|value| value.expr.column_refs()).map(|column| &column.name).collect();
        let kept =
            input.fields.iter().filter(|field| field.reach == Reach::Everywhere && !read.contains(&field.column));
        let kept: Vec<_> = kept.cloned().collect();
        self.found.columns_read.extend(kept.iter().map(|field| field.column.clone()));
        kept
    }

    pub(super) fn pivot(
        &mut self,
        mut input: Bound,
        aggregates: &[ExprWithAlias],
        keys: &[ast::Expr],
        values: &[ExprWithAlias],
    ) -> Result<Bound> {
        self.follow_measures(&input.plan, &mut input.fields);
        let scope = Scope::plain(&input.fields, "PIVOT");
        let keys = self.exprs(&scope, keys)?;
        let measures =
            self.exprs(&Scope { allows_aggregates: true, ..scope }, aggregates.iter().map(|own| &own.expr))?;
        if !measures.iter().all(|measure| has_aggregate(&measure.expr)) {
            return Err(Error::new(SqlState::GROUPING_ERROR, "each value of PIVOT must be an aggregate"));
        }
        refuse([(measures.iter().any(|measure| has_total(&measure.expr)), "AT (ALL) in PIVOT")])?;
        let mut fields = self.untouched(&input, keys.iter().chain(&measures));
        let mut exprs: Vec<_> = fields.iter().map(Field::expr).collect();
        let groups = vec![exprs.clone()];
        for ExprWithAlias { expr, alias } in values {
            let (condition, shown) = self.pivot_value(&keys, expr)?;
            let heading = alias.as_ref().map_or(shown, |alias| alias.value.clone());
            for (measure, ExprWithAlias { expr, alias }) in measures.iter().zip(aggregates) {
                let name = match alias {
                    _ if measures.len() == 1 => heading.clone(),
                    Some(alias) => format!("{heading}_{}", alias.value),
                    None => format!("{heading}_{expr}"),
                };
                let mut cell = only_where(measure.expr.clone(), &condition)?;
                // Spark computes numbers for the pairs that occur, so a count of no rows is NULL there.
                if self.cx.is_spark()
                    && measures.iter().all(|measure| measure.ty.is_number() || measure.ty == Type::Bool)
                {
                    let occurs = only_where(plan::count_rows(), &condition)?.gt(Typed::int8(0).expr);
                    cell = plan::case(vec![(occurs, cell)], Typed::null(measure.ty.clone()).expr);
                }
                fields.push(Field::new(Name::new(&name), measure.ty.clone(), self.fresh(&name)));
                exprs.push(cell);
            }
        }
        let rows = self.aggregate(input.plan, &input.fields, Some(groups), &mut exprs, &mut None)?;
        let (rows, exprs) = self.lower(rows, exprs)?;
        let named = exprs
            .into_iter()
            .zip(&fields)
            .map(|(expr, field)| if expr == field.expr() { expr } else { expr.alias(&field.column) });
        Ok(Bound::new(plan::project(rows, named.collect())?, fields))
    }

    /// Which rows a value of the IN list stands for, and its text.
    fn pivot_value(&mut self, keys: &[Typed], value: &ast::Expr) -> Result<(Expr, String)> {
        let parts = members(value)?;
        if parts.len() != keys.len() {
            return Err(Error::new(
                SqlState::DATATYPE_MISMATCH,
                format!("PIVOT value {value} does not fit its columns"),
            ));
        }
        let (mut conditions, mut texts) = (Vec::new(), Vec::new());
        for (key, part) in keys.iter().zip(parts) {
            let given = match part {
                // T-SQL writes each value as the name of its column.
                ast::Expr::Identifier(Ident { value, quote_style: Some(_), .. }) => Typed::unknown(value),
                other => self.expr(&Scope::plain(&[], "PIVOT"), other)?,
            };
            let text = self.evaluate(cast(given.clone(), &Type::Text, Coercion::Explicit, &self.cx)?.expr)?;
            texts.push(text.try_as_str().flatten().unwrap_or("null").to_owned());
            conditions.push(operator::binary(Binary::NotDistinct, key.clone(), given, &self.cx)?.expr);
        }
        let shown = if keys.len() == 1 { texts.concat() } else { format!("{{{}}}", texts.join(", ")) };
        Ok((plan::all_of(conditions).unwrap_or_default(), shown))
    }

    pub(super) fn unpivot(
        &mut self,
        input: Bound,
        value_names: &ast::Expr,
        label: &Ident,
        sets: &[ExprWithAlias],
        keeps_nulls: bool,
    ) -> Result<Bound> {
        let name = |expr: &ast::Expr| match without_parentheses(expr) {
            ast::Expr::Identifier(name) => Ok(name.clone()),
            other => Err(Error::syntax(format!("UNPIVOT needs the name of a column, not {other}"))),
        };
        let names = members(value_names)?.into_iter().map(name).collect::<Result<Vec<_>>>()?;
        let (scope, mut labels, mut columns) =
            (Scope::plain(&input.fields, "UNPIVOT"), Vec::new(), vec![Vec::new(); names.len()]);
        for ExprWithAlias { expr, alias } in sets {
            let parts = members(expr)?;
            if parts.len() != names.len() {
                return Err(Error::syntax(format!("each entry of UNPIVOT must have {} columns", names.len())));
            }
            let mut own_names = Vec::new();
            for (column, part) in columns.iter_mut().zip(parts) {
                column.push(self.expr(&scope, part)?);
                own_names.push(match part {
                    ast::Expr::Identifier(written) if self.cx.is_spark() => written.value.clone(),
                    _ => self.default_name(&scope, part, &Type::Text).0.to_string(),
                });
            }
            labels.push(Typed::text(alias.as_ref().map_or_else(|| own_names.join("_"), |alias| alias.value.clone())));
        }
        let kept = self.untouched(&input, columns.iter().flatten());
        let columns =
            columns.into_iter().map(|column| unify(column, "UNPIVOT", &self.cx)).collect::<Result<Vec<_>>>()?;
        let row = |(at, label): (usize, Typed)| {
            let cells = [label].into_iter().chain(columns.iter().map(|column| column[at].clone()));
            struct_of(cells.enumerate().map(|(place, cell)| (Name::new(&place.to_string()), cell)).collect(), &self.cx)
        };
        let element =
            element_of(scalar::make_array(labels.into_iter().enumerate().map(row).collect::<Result<_>>()?, &self.cx)?)?;
        let cells = members_of(&element).transpose()?.unwrap_or_default();
        let written = || [label].into_iter().chain(&names);
        let (mut added, mut exprs) =
            self.fields_for(written().map(name_of).zip(cells.into_iter().map(|(_, cell)| cell)));
        added.iter_mut().zip(written()).for_each(|(field, name)| field.rename(name, self.cx.is_spark()));
        let rows = plan::extend(self.expand_sets(input.plan, &mut exprs)?, exprs)?;
        let has_value = plan::balanced(added[1..].iter().map(|field| field.expr().is_not_null()).collect(), Expr::or);
        Ok(Bound::new(
            plan::filter(rows, has_value.filter(|_| !keeps_nulls).into_iter().collect())?,
            [kept, added].concat(),
        ))
    }
}
