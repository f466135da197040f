//! `AT (ALL ...)`. The aggregates under it are computed over the same rows by fewer keys, and joined to the groups.

use std::collections::{HashMap, HashSet};

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, ExprSchemable, FetchType, JoinType, LogicalPlan, Operator, binary_expr, lit};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::operator::sort_key;
use lakewire_functions::{Kernel, Type, Typed};

use super::names_read;
use crate::bind::aggregate::{Groups, grouping_call};
use crate::bind::query::refuse;
use crate::bind::scope::Field;
use crate::bind::{Binder, plan};
use crate::optimize::is_volatile;

const AT_ALL: &str = "at_all";

/// Stands for `value AT (ALL named)` until the groups are known. With nothing named, it drops every key.
pub(super) fn at_all(value: Typed, named: Vec<Expr>) -> Typed {
    let Typed { expr, ty } = value;
    Kernel::new(AT_ALL, ty, |_, _| Err(Error::internal("AT was left in a plan"))).call([vec![expr], named].concat())
}

pub(super) fn parts_of(expr: &Expr) -> Option<(&Expr, &[Expr])> {
    match expr {
        Expr::ScalarFunction(call) if call.name() == AT_ALL => call.args.split_first(),
        _ => None,
    }
}

pub(in crate::bind) fn has_total(expr: &Expr) -> bool {
    expr.exists(|part| Ok(parts_of(part).is_some())).unwrap_or(true)
}

/// The one column that a join with `USING` makes of two.
#[derive(Clone)]
pub(in crate::bind) struct MergedColumn {
    pub column: Expr,
    pub sides: [Expr; 2],
}

/// Some of a query's keys, and the aggregates that are computed by them.
struct Grain {
    keys: Vec<Expr>,
    aggregates: Vec<(String, Expr)>,
}

struct Totals {
    /// All the query's keys, each once.
    keys: Vec<Expr>,
    /// What each computed column of the input is made of. A subquery may have renamed one that a measure names.
    lineage: HashMap<String, Expr>,
    merged: Vec<MergedColumn>,
    grains: Vec<Grain>,
}

impl Totals {
    fn new(rows: &LogicalPlan, sets: &[Vec<Expr>], merged: Vec<MergedColumn>) -> Result<Self> {
        let (mut keys, mut lineage) = (Vec::new(), HashMap::new());
        for key in sets.iter().flatten() {
            if !keys.contains(key) {
                keys.push(key.clone());
            }
        }
        rows.apply(|node| {
            if let LogicalPlan::Projection(projection) = node {
                lineage.extend(projection.expr.iter().filter_map(|expr| match expr {
                    Expr::Alias(alias) => Some((alias.name.clone(), Expr::clone(&alias.expr))),
                    _ => None,
                }));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(Self { keys, lineage, merged, grains: Vec::new() })
    }

    /// Those of `keys` that `AT (ALL named)` leaves.
    fn remaining(&self, keys: &[Expr], named: &[Expr]) -> Result<Vec<Expr>> {
        let is_in_a_key =
            |expr: &Expr| self.keys.iter().any(|key| key.exists(|part| Ok(part == expr)).unwrap_or(false));
        if !named.iter().all(|expr| expr.try_as_col().is_some() || is_in_a_key(expr)) {
            let message = "an expression in AT (ALL ...) must appear in the GROUP BY clause";
            return Err(Error::new(SqlState::GROUPING_ERROR, message));
        }
        // A merged column goes with either side, or the order of a join would change the answer.
        let mut named = named.to_vec();
        for MergedColumn { column, sides } in &self.merged {
            if sides.iter().any(|side| self.is_made_of(side, &named).unwrap_or(false)) {
                named.push(column.clone());
            }
        }
        let mut remaining = Vec::new();
        for key in keys {
            if !named.is_empty() && !self.is_made_of(key, &named)? {
                remaining.push(key.clone());
            }
        }
        Ok(remaining)
    }

    fn is_made_of(&self, key: &Expr, named: &[Expr]) -> Result<bool> {
        let (mut reads_named, mut reads_other) = (false, false);
        let (mut pending, mut seen) = (vec![key.clone()], HashSet::new());
        while let Some(expr) = pending.pop() {
            let rest = expr.transform_down(|part| {
                Ok(if named.contains(&part) { Transformed::yes(lit(true)) } else { Transformed::no(part) })
            })?;
            reads_named |= rest.transformed;
            for name in names_read(&rest.data).into_iter().filter(|name| seen.insert(name.clone())) {
                match self.lineage.get(&name) {
                    _ if named.contains(&plan::column(&name)) => reads_named = true,
                    Some(source) => pending.push(source.clone()),
                    None => reads_other = true,
                }
            }
        }
        if reads_named && reads_other {
            return Err(Error::unsupported("AT (ALL ...) of only some of the columns in a GROUP BY expression")
                .with_hint("Name all the columns of that expression, or group by them one by one."));
        }
        Ok(reads_named)
    }

    fn grain(&mut self, keys: &[Expr]) -> &mut Grain {
        let index = self.grains.iter().position(|grain| grain.keys == keys).unwrap_or(self.grains.len());
        if index == self.grains.len() {
            self.grains.push(Grain { keys: keys.to_vec(), aggregates: Vec::new() });
        }
        &mut self.grains[index]
    }
}

/// The values that tell apart the groups by `keys`. `GROUPING` tells a NULL key from one that is rolled up.
fn identity(keys: &[Expr], sets: &[Vec<Expr>]) -> Vec<Expr> {
    let values = keys.iter().filter(|key| key.as_literal().is_none()).cloned();
    let optional = keys.iter().filter(|key| !sets.iter().all(|set| set.contains(key)));
    values.chain(optional.map(|key| grouping_call(vec![key.clone()]).expr)).collect()
}

/// In a form that is equal wherever grouping takes two values for one.
fn comparable(value: Expr, rows: &LogicalPlan) -> Result<Expr> {
    Ok(match Type::from_arrow(&value.get_type(rows.schema())?) {
        Ok(ty) => sort_key(Typed::new(value, ty)),
        Err(_) => value,
    })
}

/// Such a limit may keep other rows each time. Those of one or two rows pass, since scalar subqueries are made of them.
fn has_unordered_limit(rows: &LogicalPlan) -> Result<bool> {
    let found = rows.exists(|node| {
        let LogicalPlan::Limit(limit) = node else { return Ok(false) };
        Ok(matches!(limit.get_fetch_type()?, FetchType::Literal(Some(3..)))
            && !limit.input.as_ref().exists(|below| Ok(matches!(below, LogicalPlan::Sort(_))))?)
    });
    Ok(found?)
}

impl Binder<'_> {
    /// [`Self::aggregate`], for expressions that may hold measures and `AT`.
    pub(in crate::bind) fn aggregate_with_totals(
        &mut self,
        rows: LogicalPlan,
        fields: &[Field],
        groups: Option<Groups>,
        exprs: &mut Vec<Expr>,
        having: &mut Option<Expr>,
    ) -> Result<LogicalPlan> {
        let has_totals = exprs.iter().chain(having.iter()).any(has_total);
        let is_used = |field: &Field| field.measure.is_some() && self.found.columns_read.contains(&field.column);
        if !has_totals && !fields.iter().any(is_used) {
            return self.aggregate(rows, fields, groups, exprs, having);
        }
        let sets = groups.clone().unwrap_or_default();
        let mut totals = Totals::new(&rows, &sets, self.merged_columns.clone())?;
        let keys = totals.keys.clone();
        let repeats = |key: &Expr| key.exists(|part| Ok(matches!(part, Expr::Unnest(_)))).unwrap_or(true);
        refuse([(keys.iter().any(repeats), "a measure or AT with a set-returning function in GROUP BY")])?;
        for expr in exprs.iter_mut().chain(having.iter_mut()) {
            *expr = self.read_totals(std::mem::take(expr), &keys, &mut totals)?;
        }

        let (width, mut joined) = (exprs.len(), Vec::new());
        for grain in totals.grains {
            // The rows are read once for each grain.
            let varies = is_volatile(&rows)? || grain.keys.iter().any(Expr::is_volatile);
            refuse([
                (varies, "AT over a sample, expectations or volatile functions"),
                (has_unordered_limit(&rows)?, "AT over a LIMIT without ORDER BY"),
            ])?;
            exprs.extend(identity(&grain.keys, &sets));
            joined.push(self.total(rows.clone(), fields, &sets, grain)?);
        }
        let mut rows = self.aggregate(rows, fields, groups, exprs, having)?;
        let mut own = exprs.split_off(width).into_iter();
        for (total, columns) in joined {
            let mut conditions = Vec::new();
            for (theirs, ours) in columns.into_iter().zip(own.by_ref()) {
                let (ours, theirs) = (comparable(ours, &rows)?, comparable(theirs, &total)?);
                conditions.push(binary_expr(ours, Operator::IsNotDistinctFrom, theirs));
            }
            rows = plan::join(rows, total, JoinType::Left, conditions)?;
        }
        Ok(rows)
    }

    /// Takes out every `AT`, and makes a column of each aggregate that is left with fewer keys than the query has.
    #[recursive::recursive]
    fn read_totals(&mut self, expr: Expr, keys: &[Expr], totals: &mut Totals) -> Result<Expr> {
        let rewritten = expr.transform_down(|expr| {
            let replacement = if let Some((value, named)) = parts_of(&expr) {
                let fewer = totals.remaining(keys, named)?;
                self.read_totals(value.clone(), &fewer, totals)?
            } else if matches!(expr, Expr::AggregateFunction(_)) && keys.len() < totals.keys.len() {
                let aggregates = &mut totals.grain(keys).aggregates;
                let index = aggregates.iter().position(|(_, known)| *known == expr).unwrap_or(aggregates.len());
                if index == aggregates.len() {
                    aggregates.push((self.fresh("total"), expr.clone()));
                }
                plan::column(&aggregates[index].0)
            } else {
                return Ok(Transformed::no(expr));
            };
            Ok(Transformed::new(replacement, true, TreeNodeRecursion::Jump))
        });
        Ok(rewritten?.data)
    }

    /// One row for each group at a grain, and its columns for the [`identity`] of the group.
    fn total(
        &mut self,
        rows: LogicalPlan,
        fields: &[Field],
        sets: &[Vec<Expr>],
        grain: Grain,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let mut coarser = Groups::new();
        for set in sets {
            let kept: Vec<_> = grain.keys.iter().filter(|key| set.contains(key)).cloned().collect();
            if !coarser.contains(&kept) {
                coarser.push(kept);
            }
        }
        let mut exprs = identity(&grain.keys, sets);
        let mut names: Vec<_> = exprs.iter().map(|_| self.fresh("key")).collect();
        let columns = names.iter().map(|name| plan::column(name)).collect();
        for (name, aggregate) in grain.aggregates {
            names.push(name);
            exprs.push(aggregate);
        }
        let grouped = self.aggregate(rows, fields, Some(coarser), &mut exprs, &mut None)?;
        let named = exprs.into_iter().zip(names).map(|(expr, name)| expr.alias(name)).collect();
        Ok((plan::project(grouped, named)?, columns))
    }
}
