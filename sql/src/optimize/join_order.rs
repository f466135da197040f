//! Chooses the order of inner joins, and for every join the side that is held in memory, which comes first.
//! This must run after the optimizer has given joins their keys and scans their filters.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, JoinConstraint, JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};

use super::estimate::{self, OTHER_CONDITION, Origin};

/// The result of a join is judged less surely than a table, so it is held only if it seems so many times smaller.
const DOUBT: f64 = 3.0;
/// A group that streams is computed only for the keys of the other side, and one that is held for all. So holding it
/// counts as much as this share of its input.
const GROUPED_INPUT: f64 = 0.1;
const MOST_INPUTS: usize = 64;

#[recursive::recursive]
pub(super) fn arrange(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let Some(graph) = Graph::of(&plan) {
        return Ok(Transformed::yes(with_columns(graph.join_all()?, plan.schema())?));
    }
    plan.map_subqueries(arrange)?.transform_data(|plan| plan.map_children(arrange))?.transform_data(
        |plan| match &plan {
            LogicalPlan::Join(join) if can_swap(join) && weight(&join.right) <= weight(&join.left) => {
                let Join { left, right, on, filter, join_type, join_constraint, null_equality, .. } = join.clone();
                let on = on.into_iter().map(|(own, other)| (other, own)).collect();
                let swapped =
                    Join::try_new(right, left, on, filter, join_type.swap(), join_constraint, null_equality, false)?;
                Ok(Transformed::yes(with_columns(LogicalPlan::Join(swapped), plan.schema())?))
            }
            _ => Ok(Transformed::no(plan)),
        },
    )
}

fn can_swap(join: &Join) -> bool {
    join.join_type.supports_swap() && !join.null_aware
}

fn with_columns(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    let columns = schema.columns().into_iter().map(Expr::Column).collect();
    Ok(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(plan))?))
}

/// What it costs to hold a plan's rows.
fn weight(plan: &LogicalPlan) -> f64 {
    let mut below = plan;
    loop {
        below = match below {
            LogicalPlan::Projection(projection) => &projection.input,
            LogicalPlan::Join(_) => return estimate::rows(plan) * DOUBT,
            LogicalPlan::Aggregate(groups) => {
                return estimate::rows(plan).max(estimate::rows(&groups.input) * GROUPED_INPUT);
            }
            _ => return estimate::rows(plan),
        }
    }
}

/// Inner joins, taken apart.
#[derive(Default)]
struct Graph {
    inputs: Vec<LogicalPlan>,
    /// Sets of values that are all equal. Each value comes from one input.
    classes: Vec<Vec<(usize, Expr)>>,
    conditions: Vec<Expr>,
}

/// Some inputs, joined.
struct Part {
    plan: LogicalPlan,
    rows: f64,
    weight: f64,
    largest_table: f64,
    /// For each class, its values here. They are several only if nothing has compared them yet.
    keys: Vec<Vec<Expr>>,
    origins: Vec<Vec<Origin>>,
}

fn as_inner_join(plan: &LogicalPlan) -> Option<&Join> {
    match plan {
        LogicalPlan::Projection(projection) if projection.expr.iter().all(|expr| expr.try_as_col().is_some()) => {
            as_inner_join(&projection.input)
        }
        LogicalPlan::Join(join) => Some(join).filter(|join| {
            join.join_type == JoinType::Inner
                && join.null_equality == NullEquality::NullEqualsNothing
                && !join
                    .filter
                    .iter()
                    .chain(join.on.iter().flat_map(|(own, other)| [own, other]))
                    .any(Expr::is_volatile)
        }),
        _ => None,
    }
}

fn reads_only(expr: &Expr, schema: &DFSchema) -> bool {
    expr.column_refs().into_iter().all(|column| schema.has_column(column))
}

impl Graph {
    fn of(plan: &LogicalPlan) -> Option<Self> {
        as_inner_join(plan)?;
        let (mut graph, mut pending, mut keys) = (Self::default(), vec![plan], Vec::new());
        while let Some(plan) = pending.pop() {
            match as_inner_join(plan) {
                Some(join) => {
                    pending.extend([&*join.right, &*join.left]);
                    keys.extend(&join.on);
                    // Those of the inner joins come first, as they were written.
                    graph.conditions.splice(..0, join.filter.iter().flat_map(split_conjunction).cloned());
                }
                None => graph.inputs.push(plan.clone()),
            }
        }
        let mut names = HashSet::new();
        let is_unambiguous =
            graph.inputs.iter().flat_map(|input| input.schema().fields()).all(|field| names.insert(field.name()));
        if !is_unambiguous || graph.inputs.len() > MOST_INPUTS {
            return None;
        }
        keys.into_iter().try_for_each(|(own, other)| graph.equate([own, other]))?;
        Some(graph)
    }

    /// Gives nothing for a key that reads several inputs, or none.
    fn equate(&mut self, values: [&Expr; 2]) -> Option<()> {
        let mut class = Vec::new();
        for value in values.into_iter() {
            let input =
                self.inputs.iter().position(|input| value.any_column_refs() && reads_only(value, input.schema()))?;
            let member = (input, value.clone());
            match self.classes.iter().position(|known| known.contains(&member)) {
                Some(known) => class.extend(self.classes.remove(known)),
                None if class.contains(&member) => {}
                None => class.push(member),
            }
        }
        self.classes.push(class);
        Some(())
    }

    fn part(&self, input: usize, plan: LogicalPlan) -> Part {
        let rows = estimate::rows(&plan);
        let own = |class: &Vec<(usize, Expr)>| {
            class.iter().filter(|(from, _)| *from == input).map(|(_, key)| key.clone()).collect()
        };
        let keys: Vec<Vec<Expr>> = self.classes.iter().map(own).collect();
        let origin = |key| estimate::origin(&plan, key).unwrap_or(Origin::computed(rows));
        let origins: Vec<Vec<_>> = keys.iter().map(|keys| keys.iter().map(origin).collect()).collect();
        let largest_table = origins.iter().flatten().map(|origin| origin.table_rows).fold(rows, f64::max);
        Part { weight: weight(&plan), plan, rows, largest_table, keys, origins }
    }

    /// Always joins the two parts that give the fewest rows, and those that share a key before any others.
    fn join_all(mut self) -> Result<LogicalPlan> {
        let inputs = std::mem::take(&mut self.inputs).into_iter().enumerate();
        let mut parts =
            inputs.map(|(index, plan)| Ok(self.part(index, arrange(plan)?.data))).collect::<Result<Vec<_>>>()?;
        loop {
            let pairs = (1..parts.len()).flat_map(|other| (0..other).map(move |one| (one, other)));
            let judged = pairs.map(|(one, other)| (self.judge(&parts[one], &parts[other]), one, other));
            let best = judged.min_by(|(own, ..), (other, ..)| own.0.cmp(&other.0).then(own.1.total_cmp(&other.1)));
            let Some(((_, rows), one, other)) = best else { return Ok(parts.remove(0).plan) };
            let (second, first) = (parts.remove(other), parts.remove(one));
            let joined = if first.weight < second.weight {
                self.join(first, second, rows)
            } else {
                self.join(second, first, rows)
            };
            parts.insert(one, joined?);
        }
    }

    /// Whether they lack a common key, and how many rows they give.
    fn judge(&self, one: &Part, other: &Part) -> (bool, f64) {
        let shared = one.origins.iter().zip(&other.origins).filter(|(own, other)| !own.is_empty() && !other.is_empty());
        let keys: Vec<_> = shared.map(|(own, other)| estimate::key_values(own.iter().chain(other).copied())).collect();
        let rows = estimate::pairs([one.rows, other.rows], &keys, one.largest_table.min(other.largest_table));
        let conditions = self.conditions.iter().filter(|condition| can_test(condition, one, other));
        (keys.is_empty(), conditions.fold(rows, |rows, _| rows * OTHER_CONDITION).max(1.0))
    }

    fn join(&mut self, mut held: Part, streamed: Part, rows: f64) -> Result<Part> {
        let condition = conjunction(self.conditions.extract_if(.., |condition| can_test(condition, &held, &streamed)));
        let mut on = Vec::new();
        for (own, other) in held.keys.iter_mut().zip(streamed.keys) {
            if let (Some(first), Some(its_first)) = (own.first(), other.first()) {
                on.extend(other.iter().map(|key| (first.clone(), key.clone())));
                on.extend(own[1..].iter().map(|key| (key.clone(), its_first.clone())));
                // The streamed side's value is the one that a scan can filter by.
                *own = vec![its_first.clone()];
            } else {
                own.extend(other);
            }
        }
        held.origins.iter_mut().zip(streamed.origins).for_each(|(own, other)| own.extend(other));
        let [left, right] = [held.plan, streamed.plan].map(Arc::new);
        let nulls = NullEquality::NullEqualsNothing;
        let join = Join::try_new(left, right, on, condition, JoinType::Inner, JoinConstraint::On, nulls, false)?;
        let largest_table = held.largest_table.max(streamed.largest_table);
        Ok(Part { plan: LogicalPlan::Join(join), rows, weight: rows * DOUBT, largest_table, ..held })
    }
}

fn can_test(condition: &Expr, one: &Part, other: &Part) -> bool {
    condition
        .column_refs()
        .into_iter()
        .all(|column| [one, other].iter().any(|part| part.plan.schema().has_column(column)))
}
