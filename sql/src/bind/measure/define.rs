//! A select list that has measures: new ones, and those of its input that it passes on.

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed};
use sqlparser::ast::{self, Distinct, GroupByExpr, Ident, Select, SelectItem, SelectItemQualifiedWildcardKind};

use super::total::parts_of;
use super::{Measure, Standing, has_column, names_read};
use crate::bind::aggregate::has_aggregate;
use crate::bind::scope::{Field, Reach, Scope};
use crate::bind::select::Output;
use crate::bind::{Binder, plan};
use crate::parse::ast::{name_of, position_of};
use crate::parse::measure::as_definition;

/// Which measures the result of a query may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::bind) enum Outlet {
    Closed,
    /// Those that its select list names.
    View,
    /// Also those of the relations that it has a `*` for, since BI tools wrap a view like that.
    Subquery,
}

impl Outlet {
    /// A measure needs the rows as they are: not merged, and not cut off.
    pub(in crate::bind) fn of(self, select: &Select) -> Self {
        let is_ungrouped =
            matches!(&select.group_by, GroupByExpr::Expressions(keys, with) if keys.is_empty() && with.is_empty());
        let is_distinct = matches!(select.distinct, Some(Distinct::Distinct | Distinct::On(_)));
        if is_ungrouped && !is_distinct && select.having.is_none() && select.top.is_none() {
            self
        } else {
            Self::Closed
        }
    }
}

struct Item<'s> {
    name: Name,
    is_folded: bool,
    expr: &'s ast::Expr,
    /// It has `AS MEASURE`, and so may use the others.
    is_new: bool,
    /// How many other items of the select list come before it.
    place: usize,
    value: OnceCell<Typed>,
}

/// The measures of one select list. Each is bound when it is first needed, so that their order does not matter.
pub(in crate::bind) struct Definitions<'s> {
    items: Vec<Item<'s>>,
    input: &'s [Field],
    columns: &'s [Output],
    /// The items that are being bound, innermost last.
    open: RefCell<Vec<usize>>,
}

impl Definitions<'_> {
    /// In its own definition, a measure's name means the input's column or measure of that name.
    fn named(&self, parts: &[Ident]) -> Vec<usize> {
        let [name] = parts else { return Vec::new() };
        let in_input = self.input.iter().any(|field| field.name.is(&name.value));
        let own = self.open.borrow().last().copied().filter(|_| in_input);
        (0..self.items.len()).filter(|index| self.items[*index].name.is(&name.value) && Some(*index) != own).collect()
    }

    pub(super) fn has(&self, parts: &[Ident]) -> bool {
        !self.named(parts).is_empty()
    }

    /// The plain column of the result that an expression names.
    pub(super) fn column(&self, expr: &ast::Expr) -> Option<Expr> {
        let ast::Expr::Identifier(name) = expr else { return None };
        self.columns.iter().find(|output| output.field.name.is(&name.value)).map(|output| output.field.expr())
    }

    fn cycle(&self, index: usize) -> Option<Error> {
        let open = self.open.borrow();
        let start = open.iter().position(|known| *known == index)?;
        let names: Vec<_> = open[start..].iter().chain([&index]).map(|at| self.items[*at].name.as_str()).collect();
        let message = format!("measure \"{}\" refers to itself", self.items[index].name);
        Some(Error::new(SqlState::INVALID_RECURSION, message).with_detail(format!("{}.", names.join(" uses "))))
    }
}

pub(in crate::bind) fn misplaced(name: &Ident) -> Error {
    Error::new(SqlState::FEATURE_NOT_SUPPORTED, format!("cannot define measure \"{}\" here", name.value))
        .with_detail(
            "A measure is an item in the select list of a view, a WITH query or a subquery in FROM. That query cannot \
             have GROUP BY, HAVING, DISTINCT, LIMIT or a set operation such as UNION.",
        )
        .with_hint("Put such a clause in a subquery, and define the measure over that.")
        .at(position_of(name))
}

/// `exprs` is all that a query computes beside the measures of its `result`.
pub(in crate::bind) fn check_plain_columns(result: &[Field], exprs: &[Expr]) -> Result<()> {
    let Some(Field { name, .. }) = result.iter().find(|field| field.measure.is_some()) else { return Ok(()) };
    for expr in exprs {
        if has_aggregate(expr) {
            let message = format!("measure \"{name}\" cannot be a column of a query that aggregates its rows");
            return Err(Error::new(SqlState::GROUPING_ERROR, message)
                .with_hint("Name each aggregate with AS MEASURE, or compute each measure with MEASURE()."));
        }
        if expr.exists(|part| Ok(matches!(part, Expr::Unnest(_))))? {
            return Err(Error::unsupported(format!("a set-returning function beside measure \"{name}\""))
                .with_hint("Call it in the FROM clause."));
        }
    }
    Ok(())
}

/// `rows` with the marker of the measures of `result`, which have one between them.
pub(in crate::bind) fn marked(rows: LogicalPlan, result: &[Field]) -> Result<LogicalPlan> {
    let measure = result.iter().find_map(|field| field.measure.as_ref());
    plan::extend(rows, measure.map(|measure| lit(true).alias(&measure.marker)).into_iter().collect())
}

/// The measures of `input` that go with the stars of a select list. They keep their columns, so that a privilege is
/// needed only for those that are used.
pub(in crate::bind) fn under_stars(
    rows: &LogicalPlan,
    input: &[Field],
    list: &[SelectItem],
    result: &[Field],
) -> Vec<Field> {
    let covers = |item: &SelectItem, field: &Field| match item {
        SelectItem::Wildcard(_) => true,
        SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), _) => {
            field.has_qualifier(&table.0.iter().filter_map(|part| part.as_ident()).map(name_of).collect::<Vec<_>>())
        }
        _ => false,
    };
    let goes_on = |field: &&Field| {
        field.measure.is_some()
            && list.iter().any(|item| covers(item, field))
            && has_column(rows, &field.column)
            && result.iter().all(|own| own.name != field.name)
    };
    input.iter().filter(goes_on).map(|field| Field { table: None, ..field.clone() }).collect()
}

fn without_aggregates(value: &Expr) -> Result<Expr> {
    let stripped = value.clone().transform_up(|expr| {
        let rest = match &expr {
            Expr::AggregateFunction(_) => Some(lit(true)),
            other => parts_of(other).map(|(value, _)| value.clone()),
        };
        Ok(rest.map_or(Transformed::no(expr), Transformed::yes))
    });
    Ok(stripped?.data)
}

impl Binder<'_> {
    pub(in crate::bind) fn list_with_measures(
        &mut self,
        scope: &Scope,
        list: &[SelectItem],
        outlet: Outlet,
    ) -> Result<Vec<Output>> {
        let (mut plain, mut items) = (Vec::new(), Vec::new());
        for item in list {
            match (outlet != Outlet::Closed).then(|| self.measure_item(scope, item, plain.len())).flatten() {
                Some(measure) => items.push(measure),
                None => plain.push(item),
            }
        }
        let (mut outputs, starts) = self.placed_outputs(scope, &plain)?;
        if items.is_empty() {
            return Ok(outputs);
        }
        let (marker, mut measures) = (self.fresh("rows"), Vec::new());
        let all = Definitions { items, input: scope.fields, columns: &outputs, open: RefCell::default() };
        for (index, item) in all.items.iter().enumerate() {
            let Typed { expr: value, ty } = self.defined(&all, index)?;
            let text = item.expr.to_string();
            let field = Field {
                reach: Reach::ByName,
                is_folded: item.is_folded,
                measure: Some(Arc::new(Measure { value, text, marker: marker.clone(), standing: Standing::Once })),
                ..Field::new(item.name.clone(), ty.clone(), self.fresh(item.name.as_str()))
            };
            let place = starts.get(item.place).copied().unwrap_or(outputs.len());
            measures.push((place, Output { field, value: Typed::null(ty) }));
        }
        for (place, measure) in measures.into_iter().rev() {
            outputs.insert(place, measure);
        }
        Ok(outputs)
    }

    fn measure_item<'s>(&self, scope: &Scope, item: &'s SelectItem, place: usize) -> Option<Item<'s>> {
        let (expr, alias, is_new) = match item {
            SelectItem::UnnamedExpr(expr) => match as_definition(expr) {
                Some((value, name)) => (value, Some(name), true),
                None => (expr, None, false),
            },
            SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias), false),
            _ => return None,
        };
        if !is_new && self.measure_named(scope.fields, expr).is_none() {
            return None;
        }
        let (name, is_folded) = match alias {
            Some(alias) => (name_of(alias), alias.quote_style.is_none() && !self.cx.is_spark()),
            None => self.default_name(scope, expr, &Type::Text),
        };
        Some(Item { name, is_folded, expr, is_new, place, value: OnceCell::new() })
    }

    /// Inside a definition, the value of the measure of the same select list that has this name.
    pub(in crate::bind) fn sibling_measure(&mut self, scope: &Scope, parts: &[Ident]) -> Result<Option<Typed>> {
        let Some(all) = scope.defining else { return Ok(None) };
        match all.named(parts).as_slice() {
            [] => Ok(None),
            [index] => self.defined(all, *index).map(Some),
            [index, ..] => Err(Error::new(
                SqlState::AMBIGUOUS_COLUMN,
                format!("measure reference \"{}\" is ambiguous", all.items[*index].name),
            )),
        }
    }

    fn defined(&mut self, all: &Definitions, index: usize) -> Result<Typed> {
        let item = &all.items[index];
        if let Some(value) = item.value.get() {
            return self.count_nodes(&value.expr).map(|()| value.clone());
        }
        if let Some(cycle) = all.cycle(index) {
            return Err(cycle);
        }
        let scope = Scope {
            allows_aggregates: true,
            allows_measures: true,
            defining: if item.is_new { Some(all) } else { None },
            ..Scope::plain(all.input, "a measure")
        };
        all.open.borrow_mut().push(index);
        let value = self.typed_expr(&scope, item.expr);
        all.open.borrow_mut().pop();
        let value = value?;
        self.check_definition(&item.name, &value.expr, all.input)?;
        self.note_parameters(&value.expr)?;
        Ok(item.value.get_or_init(|| value).clone())
    }

    fn check_definition(&self, name: &Name, value: &Expr, input: &[Field]) -> Result<()> {
        let read = names_read(value);
        if self.outer.iter().flatten().any(|field| read.contains(&field.column)) {
            return Err(Error::unsupported(format!("a column of an outer query in measure \"{name}\"")));
        }
        let rest = without_aggregates(value)?;
        let loose = names_read(&rest);
        let detail = if let Some(field) = input.iter().find(|field| loose.contains(&field.column)) {
            format!("It uses column \"{}\" outside an aggregate function.", field.described())
        } else if has_aggregate(&rest) {
            "It uses GROUPING, which belongs to the query that groups.".to_owned()
        } else if !has_aggregate(value) {
            "It uses no aggregate function and no other measure.".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::new(SqlState::GROUPING_ERROR, format!("measure \"{name}\" must be an aggregate"))
            .with_detail(detail))
    }
}
