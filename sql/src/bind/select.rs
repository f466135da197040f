//! One `SELECT`, from its FROM clause to its `ORDER BY`.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, UnnestOptions};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, lit};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, operator, scalar};
use sqlparser::ast::{self, Distinct, Select, SelectFlavor};

use super::generator::is_generated;
use super::measure::{self, Outlet};
use super::query::{Order, ordinal, refuse};
use super::scope::{Bound, Field, Reach, Scope};
use super::select_list::inline_aliases;
use super::{Binder, plan};
use crate::parse::ast::position_of;

/// An item of the select list, before it has a place in a plan.
#[derive(Clone)]
pub(super) struct Output {
    pub field: Field,
    pub value: Typed,
}

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &Select, order: Order, outlet: Outlet) -> Result<Bound> {
        let Select {
            select_token: _,
            optimizer_hints: _,
            top: _,
            top_before_distinct: _,
            window_before_qualify: _,
            distinct,
            select_modifiers,
            projection,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify,
            value_table_mode,
            flavor,
        } = select;
        refuse([
            (into.is_some(), "SELECT INTO inside another statement"),
            (!lateral_views.is_empty(), "LATERAL VIEW"),
            (
                !cluster_by.is_empty() || !distribute_by.is_empty() || !sort_by.is_empty(),
                "CLUSTER BY, DISTRIBUTE BY or SORT BY",
            ),
            (!connect_by.is_empty(), "CONNECT BY"),
            (
                select_modifiers.is_some() || exclude.is_some() || prewhere.is_some() || value_table_mode.is_some(),
                "this SELECT syntax",
            ),
            (*flavor == SelectFlavor::FromFirstNoSelect, "FROM without SELECT"),
        ])?;
        let input = self.from(from)?;
        let mut fields = input.fields;
        let mut rows = self.filter_by(input.plan, &fields, selection.as_ref(), "WHERE")?;
        self.follow_measures(&rows, &mut fields);

        let scope = Scope {
            allows_aggregates: true,
            allows_sets: true,
            windows: Some(named_window),
            items: projection,
            ..Scope::plain(&fields, "SELECT")
        };
        let had_effects = std::mem::take(&mut self.found.has_effects);
        let outputs = self.list_with_measures(&scope, projection, outlet)?;
        let has_effects = self.found.has_effects;
        let order = order.keys(&outputs.iter().map(|output| &output.field).collect::<Vec<_>>());
        self.found.has_effects |= had_effects;
        let groups = self.grouping(&fields, &outputs, group_by)?;
        // Spark lets HAVING and QUALIFY use the select list's aliases.
        let is_key = |name: &Name| {
            fields
                .iter()
                .any(|field| field.name == *name && groups.iter().flatten().flatten().any(|key| *key == field.expr()))
        };
        let mut having = having
            .as_ref()
            .map(|having| {
                let outputs: Vec<_> = outputs.iter().filter(|output| !is_key(&output.field.name)).cloned().collect();
                self.condition_with_aliases(
                    &Scope { clause: "HAVING", allows_sets: false, windows: None, ..scope },
                    &outputs,
                    having,
                )
            })
            .transpose()?;
        let qualify = qualify
            .as_ref()
            .map(|qualify| {
                self.condition_with_aliases(
                    &Scope { clause: "QUALIFY", allows_sets: false, ..scope },
                    &outputs,
                    qualify,
                )
            })
            .transpose()?;
        let sort_values = order
            .iter()
            .map(|key| self.output_or_expr(&scope, &outputs, &key.expr, "ORDER BY"))
            .collect::<Result<Vec<_>>>()?;
        let distinct_on = match distinct {
            Some(Distinct::On(keys)) => keys
                .iter()
                .map(|key| self.output_or_expr(&scope, &outputs, key, "DISTINCT ON"))
                .collect::<Result<_>>()?,
            _ => Vec::new(),
        };
        let is_distinct = matches!(distinct, Some(Distinct::Distinct));
        check_distinct(is_distinct, &outputs, &distinct_on, &sort_values)?;

        // Keys that are not in the select list become further columns.
        let mut result: Vec<_> = outputs.iter().map(|output| output.field.clone()).collect();
        let mut exprs: Vec<_> = outputs.into_iter().map(|output| output.value.expr).collect();
        let visible = result.len();
        let mut place = |binder: &mut Self, value: Typed| {
            let index = exprs.iter().position(|known| *known == value.expr).unwrap_or_else(|| {
                result.push(Field::new(Name::new("key"), value.ty.or_text(), binder.fresh("key")));
                exprs.push(value.expr);
                exprs.len() - 1
            });
            operator::sort_key(result[index].value())
        };
        let sort_keys: Vec<_> = sort_values.into_iter().map(|value| place(self, value)).collect();
        let distinct_keys: Vec<_> = distinct_on.into_iter().map(|value| place(self, value)).collect();
        let order: Vec<_> = sort_keys
            .into_iter()
            .zip(order.iter())
            .map(|(expr, key)| self.direction(expr, key))
            .collect::<Result<_>>()?;

        let has_qualify = qualify.is_some();
        exprs.extend(qualify);
        measure::check_plain_columns(&result, &exprs)?;
        rows = self.aggregate_with_totals(rows, &fields, groups, &mut exprs, &mut having)?;
        rows = self.filter(rows, having)?;
        rows = self.windows(rows, &mut exprs)?;
        rows = self.filter(rows, exprs.pop_if(|_| has_qualify))?;
        rows = self.expand_sets(rows, &mut exprs)?;
        let (rows, exprs) = self.lower(rows, exprs)?;
        let rows = measure::marked(rows, &result)?;
        let mut exprs: Vec<_> = exprs.into_iter().zip(&result).map(|(expr, field)| expr.alias(&field.column)).collect();
        result.truncate(visible);
        if outlet == Outlet::Subquery {
            let passed = measure::under_stars(&rows, &fields, projection, &result);
            exprs.extend(passed.iter().map(Field::expr));
            result.extend(passed);
        }
        exprs.extend(measure::inputs(&rows, &result));
        let mut rows = plan::project(rows, exprs)?;
        if has_effects && self.depth > 1 {
            rows = plan::keep_computed(rows)?;
        }
        if is_distinct {
            rows = plan::distinct(rows)?;
        } else if !distinct_keys.is_empty() {
            rows = self.first_of_each(rows, distinct_keys, order.clone())?;
        }
        Ok(Bound { plan: plan::sort(rows, order.clone()), fields: result, order })
    }

    pub(super) fn first_of_each(
        &mut self,
        rows: LogicalPlan,
        keys: Vec<Expr>,
        order: Vec<SortExpr>,
    ) -> Result<LogicalPlan> {
        let number = self.fresh("number");
        plan::filter(plan::number_rows(rows, keys, order, &number)?, vec![plan::column(&number).eq(lit(1_u64))])
    }

    pub(super) fn filter_by(
        &mut self,
        rows: LogicalPlan,
        fields: &[Field],
        condition: Option<&ast::Expr>,
        clause: &'static str,
    ) -> Result<LogicalPlan> {
        let condition =
            condition.map(|condition| self.condition(&Scope::plain(fields, clause), condition)).transpose()?;
        self.filter(rows, condition)
    }

    /// The item of the select list that a number or a bare name means.
    pub(super) fn named_output(&self, outputs: &[Output], expr: &ast::Expr, clause: &str) -> Result<Option<Typed>> {
        let value_of = |output: &Output| match output.field.measure {
            Some(_) => Err(measure::not_a_column(&output.field.name)),
            None => Ok(output.value.clone()),
        };
        if let Some(index) = ordinal(expr, outputs.len(), clause)? {
            return value_of(&outputs[index]).map(Some);
        }
        let ast::Expr::Identifier(ident) = expr else { return Ok(None) };
        let mut named = outputs.iter().filter(|output| output.field.name.is(&ident.value));
        let first = named.next();
        if named.any(|other| Some(&other.value) != first.map(|first| &first.value)) {
            return Err(Error::new(SqlState::AMBIGUOUS_COLUMN, format!("{clause} \"{}\" is ambiguous", ident.value))
                .at(position_of(ident)));
        }
        first.map(value_of).transpose()
    }

    fn output_or_expr(
        &mut self,
        scope: &Scope,
        outputs: &[Output],
        expr: &ast::Expr,
        clause: &'static str,
    ) -> Result<Typed> {
        match self.named_output(outputs, expr, clause)? {
            Some(value) => Ok(value),
            None => {
                self.with_aliases(&Scope { clause, ..*scope }, outputs, |binder, scope| binder.typed_expr(scope, expr))
            }
        }
    }

    fn condition_with_aliases(&mut self, scope: &Scope, outputs: &[Output], condition: &ast::Expr) -> Result<Expr> {
        Ok(self
            .with_aliases(scope, outputs, |binder, scope| binder.condition(scope, condition).map(Typed::boolean))?
            .expr)
    }

    /// In Spark an alias comes before a column of its name, except in GROUP BY and inside an aggregate. In the default
    /// dialect it counts only in QUALIFY, and only where the name would otherwise be an error.
    pub(super) fn with_aliases(
        &mut self,
        scope: &Scope,
        outputs: &[Output],
        bind: impl Fn(&mut Self, &Scope) -> Result<Typed>,
    ) -> Result<Typed> {
        let hides = self.cx.is_spark() && scope.clause != "GROUP BY";
        if !hides {
            match bind(self, scope) {
                Err(error)
                    if error.code() == SqlState::UNDEFINED_COLUMN
                        && (self.cx.is_spark() || scope.clause == "QUALIFY") => {}
                other => return other,
            }
        }
        let is_column = |output: &&Output| {
            scope.fields.iter().any(|field| field.name == output.field.name && field.expr() == output.value.expr)
        };
        let (rivals, others): (Vec<_>, Vec<_>) = outputs
            .iter()
            .filter(|output| !is_column(output))
            .map(|output| output.field.clone())
            .partition(|alias| scope.fields.iter().any(|field| field.is_listed() && field.name == alias.name));
        let unhidden = [scope.fields, &others].concat();
        let mut fields = unhidden.clone();
        if hides {
            let is_hidden =
                |field: &&mut Field| field.is_listed() && rivals.iter().any(|alias| alias.name == field.name);
            fields.iter_mut().filter(is_hidden).for_each(|field| field.reach = Reach::Qualified);
            fields.extend(rivals);
        }
        inline_aliases(bind(self, &Scope { fields: &fields, unhidden: Some(&unhidden), ..*scope })?, outputs)
    }

    /// Makes a row for each element of the set-returning functions in `exprs`. Several of them advance together.
    pub(super) fn expand_sets(&mut self, mut rows: LogicalPlan, exprs: &mut [Expr]) -> Result<LogicalPlan> {
        let sets = self.extract(exprs, "element", |expr| matches!(expr, Expr::Unnest(_)))?;
        let (generated, together): (Vec<_>, Vec<_>) = sets.into_iter().partition(|(_, set)| is_generated(set));
        for set in generated {
            rows = self.unnested(rows, vec![set])?;
        }
        self.unnested(rows, together)
    }

    fn unnested(&mut self, rows: LogicalPlan, sets: Vec<(String, Expr)>) -> Result<LogicalPlan> {
        if sets.is_empty() {
            return Ok(rows);
        }
        let columns = sets.iter().map(|(name, _)| Column::new_unqualified(name)).collect();
        let arrays = sets.into_iter().filter_map(|(name, set)| match set {
            Expr::Unnest(unnest) => Some(unnest.expr.alias(name)),
            _ => None,
        });
        let (rows, arrays) = self.lower(rows, arrays.collect())?;
        let options = UnnestOptions::new().with_preserve_nulls(false);
        Ok(LogicalPlanBuilder::new(plan::extend(rows, arrays)?)
            .unnest_columns_with_options(columns, options)?
            .build()?)
    }

    /// Replaces each outermost part that passes `is_wanted` by a new column, and gives the distinct parts.
    pub(super) fn extract(
        &mut self,
        exprs: &mut [Expr],
        hint: &str,
        is_wanted: impl Fn(&Expr) -> bool,
    ) -> Result<Vec<(String, Expr)>> {
        let mut parts: Vec<(String, Expr)> = Vec::new();
        for expr in exprs {
            let replaced = std::mem::take(expr).transform_down(|expr| {
                if !is_wanted(&expr) {
                    return Ok(Transformed::no(expr));
                }
                let index = parts.iter().position(|(_, known)| *known == expr).unwrap_or_else(|| {
                    parts.push((self.fresh(hint), expr));
                    parts.len() - 1
                });
                Ok(Transformed::yes(plan::column(&parts[index].0)))
            });
            *expr = replaced?.data;
        }
        Ok(parts)
    }
}

/// The fields of a struct.
pub(super) fn members_of(whole: &Typed) -> Option<Result<Vec<(Name, Typed)>>> {
    let Type::Struct(members) = &whole.ty else { return None };
    Some(members.iter().map(|(name, _)| Ok((Name::new(name), scalar::field(whole.clone(), name)?))).collect())
}

fn check_distinct(is_distinct: bool, outputs: &[Output], distinct_on: &[Typed], order: &[Typed]) -> Result<()> {
    let in_list = |key: &Typed| outputs.iter().any(|output| output.value.expr == key.expr);
    let leading: Vec<_> = order.iter().take_while(|key| distinct_on.contains(key)).collect();
    let message = if is_distinct && !order.iter().all(in_list) {
        "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
    } else if leading.len() < order.len() && !distinct_on.iter().all(|key| leading.contains(&key)) {
        "SELECT DISTINCT ON expressions must match initial ORDER BY expressions"
    } else {
        return Ok(());
    };
    Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message))
}
