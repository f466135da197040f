//! One `SELECT`, from its FROM clause to its `ORDER BY`.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, UnnestOptions};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, lit};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, operator, scalar};
use sqlparser::ast::{
    self, Distinct, OrderByExpr, Select, SelectFlavor, SelectItem, SelectItemQualifiedWildcardKind,
    WildcardAdditionalOptions,
};

use super::query::{ordinal, refuse};
use super::scope::{Bound, Field, Reach, Scope, missing_table};
use super::{Binder, plan};
use crate::parse::ast::{name_of, position_at, position_of};
use crate::parse::{ALL_FIELDS, EMBEDDED_QUOTE};

/// An item of the select list, before it has a place in a plan.
pub(super) struct Output {
    pub field: Field,
    pub value: Typed,
}

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &Select, order: &[OrderByExpr]) -> Result<Bound> {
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
            (*flavor != SelectFlavor::Standard, "FROM before SELECT"),
        ])?;
        let input = self.from(from)?;
        let fields = input.fields;
        let mut rows = self.filter_by(input.plan, &fields, selection.as_ref(), "WHERE")?;

        let scope = Scope {
            fields: &fields,
            clause: "SELECT",
            allows_aggregates: true,
            allows_sets: true,
            windows: Some(named_window),
        };
        let had_effects = std::mem::take(&mut self.found.has_effects);
        let outputs = self.select_list(&scope, projection)?;
        let has_effects = self.found.has_effects;
        self.found.has_effects |= had_effects;
        let groups = self.grouping(&fields, &outputs, group_by)?;
        // Spark lets HAVING and QUALIFY use the select list's aliases.
        let mut having = having
            .as_ref()
            .map(|having| {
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
        let order: Vec<_> =
            sort_keys.into_iter().zip(order).map(|(expr, key)| self.direction(expr, key)).collect::<Result<_>>()?;

        let has_qualify = qualify.is_some();
        exprs.extend(qualify);
        rows = self.aggregate(rows, &fields, groups, &mut exprs, &mut having)?;
        rows = self.filter(rows, having)?;
        rows = self.windows(rows, &mut exprs)?;
        rows = self.filter(rows, exprs.pop_if(|_| has_qualify))?;
        rows = self.expand_sets(rows, &mut exprs)?;
        let (rows, exprs) = self.lower(rows, exprs)?;
        let mut rows = plan::project(
            rows,
            exprs.into_iter().zip(&result).map(|(expr, field)| expr.alias(&field.column)).collect(),
        )?;
        if has_effects && self.depth > 1 {
            rows = plan::keep_computed(rows)?;
        }
        if is_distinct {
            rows = plan::distinct(rows)?;
        } else if !distinct_keys.is_empty() {
            rows = self.first_of_each(rows, distinct_keys, order.clone())?;
        }
        result.truncate(visible);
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

    pub(super) fn select_list(&mut self, scope: &Scope, items: &[SelectItem]) -> Result<Vec<Output>> {
        let mut outputs = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(ast::Expr::CompoundFieldAccess { root, access_chain })
                    if is_all_fields(access_chain) =>
                {
                    let whole = self.expr(scope, root)?;
                    let members = members_of(&whole).ok_or_else(|| {
                        Error::new(SqlState::WRONG_OBJECT_TYPE, format!("type {} is not composite", whole.ty))
                    })??;
                    outputs.extend(members.into_iter().map(|(name, value)| self.new_output(name, false, value)));
                }
                SelectItem::UnnamedExpr(expr) => outputs.push(self.output(scope, expr, None)?),
                SelectItem::ExprWithAlias { expr, alias } => outputs.push(self.output(scope, expr, Some(alias))?),
                SelectItem::Wildcard(options) => outputs.extend(self.star(scope, &[], options)?),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                    let qualifier: Vec<_> = name.0.iter().filter_map(|part| part.as_ident().cloned()).collect();
                    outputs.extend(self.star(scope, &qualifier, options)?);
                }
                SelectItem::QualifiedWildcard(..) | SelectItem::ExprWithAliases { .. } => {
                    return Err(Error::unsupported(format!("the select item {item}")));
                }
            }
        }
        for Output { field, value } in &mut outputs {
            let source =
                value.expr.try_as_col().and_then(|own| scope.fields.iter().find(|field| field.column == own.name));
            if let Some(source) = source.filter(|source| source.ty == value.ty) {
                (field.origin, field.fraction_digits) = (source.origin, source.fraction_digits);
            }
        }
        Ok(outputs)
    }

    fn output(&mut self, scope: &Scope, expr: &ast::Expr, alias: Option<&ast::Ident>) -> Result<Output> {
        let value = self.expr(scope, expr)?;
        let (name, is_folded) = self.default_name(scope, expr, &value.ty);
        let mut output = self.new_output(name, is_folded, value);
        if let Some(alias) = alias {
            output.field.rename(alias, self.cx.is_spark());
            output.field.column = self.fresh(&alias.value);
        }
        Ok(output)
    }

    fn new_output(&mut self, name: Name, is_folded: bool, value: Typed) -> Output {
        let column = self.fresh(name.as_str());
        let untyped = Some(&value).filter(|value| value.ty == Type::Unknown).cloned();
        Output {
            field: Field { is_folded, untyped, ..Field::new(name, value.ty.or_text(), column) },
            value: Typed::new(value.expr, value.ty.or_text()),
        }
    }

    fn star(
        &mut self,
        scope: &Scope,
        qualifier: &[ast::Ident],
        options: &WildcardAdditionalOptions,
    ) -> Result<Vec<Output>> {
        let WildcardAdditionalOptions {
            wildcard_token,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias,
        } = options;
        let others = opt_ilike.is_some()
            || opt_exclude.is_some()
            || opt_replace.is_some()
            || opt_rename.is_some()
            || opt_alias.is_some();
        refuse([(others, "this option of *")])?;
        let names: Vec<_> = qualifier.iter().map(name_of).collect();
        let is_meant =
            |field: &&Field| if names.is_empty() { field.reach == Reach::Everywhere } else { field.belongs_to(&names) };
        let mut columns: Vec<_> = scope
            .fields
            .iter()
            .filter(is_meant)
            .map(|field| (field.name.clone(), field.is_folded, field.value()))
            .collect();
        if columns.is_empty() {
            let Some(table) = qualifier.last() else {
                return Err(Error::syntax("SELECT * with no tables specified is not valid")
                    .at(position_at(wildcard_token.0.span.start)));
            };
            let members = self.column(scope, qualifier).ok().as_ref().and_then(members_of);
            let members = members.ok_or_else(|| missing_table(&name_of(table)).at(position_of(table)))??;
            columns.extend(members.into_iter().map(|(name, value)| (name, false, value)));
        }
        self.found.columns_read.extend(scope.fields.iter().filter(is_meant).map(|field| field.column.clone()));
        for unwanted in
            opt_except.iter().flat_map(|except| [&except.first_element].into_iter().chain(&except.additional_elements))
        {
            if columns.extract_if(.., |(name, ..)| name.is(&unwanted.value)).count() == 0 {
                return Err(self
                    .unknown_column(scope.fields, std::slice::from_ref(unwanted))
                    .at(position_of(unwanted)));
            }
        }
        Ok(columns.into_iter().map(|(name, is_folded, value)| self.new_output(name, is_folded, value)).collect())
    }

    /// The item of the select list that a number or a bare name means.
    pub(super) fn named_output(&self, outputs: &[Output], expr: &ast::Expr, clause: &str) -> Result<Option<Typed>> {
        if let Some(index) = ordinal(expr, outputs.len(), clause)? {
            return Ok(Some(outputs[index].value.clone()));
        }
        let ast::Expr::Identifier(ident) = expr else { return Ok(None) };
        let mut named = outputs.iter().filter(|output| output.field.name.is(&ident.value)).map(|output| &output.value);
        let first = named.next();
        if named.any(|other| Some(other) != first) {
            return Err(Error::new(SqlState::AMBIGUOUS_COLUMN, format!("{clause} \"{}\" is ambiguous", ident.value))
                .at(position_of(ident)));
        }
        Ok(first.cloned())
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

    /// An alias counts only where the name would otherwise be an error, so no PostgreSQL query changes its meaning.
    fn with_aliases(
        &mut self,
        scope: &Scope,
        outputs: &[Output],
        bind: impl Fn(&mut Self, &Scope) -> Result<Typed>,
    ) -> Result<Typed> {
        match bind(self, scope) {
            Err(error)
                if error.code() == SqlState::UNDEFINED_COLUMN && (self.cx.is_spark() || scope.clause == "QUALIFY") => {}
            other => return other,
        }
        let aliases = outputs.iter().filter(|output| scope.fields.iter().all(|field| field.name != output.field.name));
        let fields: Vec<_> = scope.fields.iter().cloned().chain(aliases.map(|output| output.field.clone())).collect();
        let value = bind(self, &Scope { fields: &fields, ..*scope })?;
        let inlined = value.expr.transform_up(|expr| {
            let output = outputs.iter().find(|output| output.field.expr() == expr);
            Ok(output.map_or(Transformed::no(expr), |output| Transformed::yes(output.value.expr.clone())))
        });
        Ok(Typed::new(inlined?.data, value.ty))
    }

    /// Makes a row for each element of the set-returning functions in `exprs`. Several of them advance together.
    pub(super) fn expand_sets(&mut self, rows: LogicalPlan, exprs: &mut [Expr]) -> Result<LogicalPlan> {
        let sets = self.extract(exprs, "element", |expr| matches!(expr, Expr::Unnest(_)))?;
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

fn is_all_fields(chain: &[ast::AccessExpr]) -> bool {
    let [ast::AccessExpr::Dot(ast::Expr::Identifier(field))] = chain else { return false };
    field.quote_style == Some(EMBEDDED_QUOTE) && field.value == ALL_FIELDS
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
