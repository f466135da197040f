//! How many rows a plan gives, judged by the row counts and column bounds in the Delta log.

use std::collections::HashMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, JoinType};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, FetchType, Join, LogicalPlan, Operator, TableScan};
use datafusion::scalar::ScalarValue;
use lakewire_delta::ScanTable;

const UNKNOWN_ROWS: f64 = 100_000.0;
/// The shares of rows that are taken to pass where the log cannot tell.
const EQUAL: f64 = 0.1;
pub(super) const OTHER_CONDITION: f64 = 0.4;

/// What is known of a column in the table that it comes from.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub table_rows: f64,
    pub distinct: f64,
    range: Option<[f64; 2]>,
}

impl Origin {
    /// Of a value that is computed for so many rows.
    pub(super) fn computed(rows: f64) -> Self {
        Self { table_rows: rows, distinct: rows, range: None }
    }
}

fn number(value: &ScalarValue) -> Option<f64> {
    match *value {
        ScalarValue::Date32(days) => days.map(f64::from),
        ScalarValue::TimestampMicrosecond(micros, _) => micros.map(|micros| micros as f64),
        ScalarValue::Decimal128(digits, ..) => digits.map(|digits| digits as f64),
        _ if value.data_type().is_integer() => {
            i64::try_from(value.cast_to(&DataType::Int64).ok()?).ok().map(|n| n as f64)
        }
        _ => None,
    }
}

fn counted_rows(scan: &TableScan) -> Option<usize> {
    let table = source_as_provider(&scan.source).ok()?;
    match table.downcast_ref::<ScanTable>() {
        Some(table) => Some(table.row_count()),
        None => table.statistics().and_then(|statistics| statistics.num_rows.get_value().copied()),
    }
}

fn table_rows(scan: &TableScan) -> f64 {
    counted_rows(scan).map_or(UNKNOWN_ROWS, |rows| rows as f64).max(1.0)
}

pub(super) fn origin(plan: &LogicalPlan, value: &Expr) -> Option<Origin> {
    match value {
        Expr::Column(column) => column_origin(plan, column),
        Expr::Alias(alias) => origin(plan, &alias.expr),
        Expr::Cast(cast) => Some(Origin { range: None, ..origin(plan, &cast.expr)? }),
        _ => None,
    }
}

fn column_origin(plan: &LogicalPlan, column: &Column) -> Option<Origin> {
    match plan {
        LogicalPlan::TableScan(scan) => {
            let (table, table_rows) = (source_as_provider(&scan.source).ok()?, table_rows(scan));
            let index = table.schema().index_of(&column.name).ok()?;
            let bounds = table.downcast_ref::<ScanTable>().and_then(|table| table.range(index));
            let range = bounds.and_then(|[low, high]| Some([number(&low)?, number(&high)?]));
            let distinct = range.map_or(table_rows, |[low, high]| (high - low + 1.0).clamp(1.0, table_rows));
            Some(Origin { table_rows, distinct, range })
        }
        LogicalPlan::Projection(projection) => {
            origin(&projection.input, &projection.expr[projection.schema.maybe_index_of_column(column)?])
        }
        _ => column_origin(plan.inputs().into_iter().find(|input| input.schema().has_column(column))?, column),
    }
}

/// The share of the plan's rows that pass. Bounds on one column are taken together, and all else as independent.
fn share<'a>(plan: &LogicalPlan, conditions: impl IntoIterator<Item = &'a Expr>) -> f64 {
    let (mut passing, mut windows) = (1.0, HashMap::<&Expr, [f64; 2]>::new());
    for condition in conditions.into_iter().flat_map(split_conjunction) {
        let bound = || {
            let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
            let ([low, high], value) = (origin(plan, left)?.range?, number(right.as_literal()?)?);
            let below = |included: f64| ((value + included - low) / (high - low + 1.0)).clamp(0.0, 1.0);
            let window = match op {
                Operator::Lt => [0.0, below(0.0)],
                Operator::LtEq => [0.0, below(1.0)],
                Operator::Gt => [below(1.0), 1.0],
                Operator::GtEq => [below(0.0), 1.0],
                _ => return None,
            };
            Some((&**left, window))
        };
        match bound() {
            Some((column, [from, to])) => {
                let window = windows.entry(column).or_insert([0.0, 1.0]);
                *window = [window[0].max(from), window[1].min(to)];
            }
            None => passing *= share_of_one(plan, condition),
        }
    }
    windows.values().fold(passing, |passing, [from, to]| passing * (to - from).max(0.0))
}

fn share_of_one(plan: &LogicalPlan, condition: &Expr) -> f64 {
    let equal = |value: &Expr| match origin(plan, value) {
        Some(Origin { distinct, range: Some(_), .. }) => 1.0 / distinct,
        Some(Origin { table_rows, .. }) => EQUAL.max(1.0 / table_rows),
        None => EQUAL,
    };
    let unless = |is_negated: bool, share: f64| if is_negated { (1.0 - share).max(EQUAL) } else { share };
    match condition {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            (share(plan, [&**left]) + share(plan, [&**right])).min(1.0)
        }
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::Eq | Operator::NotEq), .. }) => {
            unless(*op == Operator::NotEq, equal(left))
        }
        Expr::InList(list) => unless(list.negated, (equal(&list.expr) * list.list.len() as f64).min(1.0 - EQUAL)),
        Expr::Like(like) => unless(like.negated, EQUAL),
        Expr::IsNull(_) => EQUAL,
        Expr::IsNotNull(_) => 1.0 - EQUAL,
        Expr::Not(inner) => unless(true, share(plan, [&**inner])),
        _ => OTHER_CONDITION,
    }
}

/// The number of values that equal keys are drawn from. The smaller table is taken to have them all.
pub(super) fn key_values(origins: impl IntoIterator<Item = Origin>) -> f64 {
    let smallest = origins.into_iter().min_by(|one, other| one.table_rows.total_cmp(&other.table_rows));
    smallest.map_or(1.0, |origin| origin.distinct)
}

/// Several keys together have no more values than the smaller table has rows.
pub(super) fn pairs(rows: [f64; 2], keys: &[f64], smaller_table: f64) -> f64 {
    let most = keys.iter().copied().fold(smaller_table, f64::max);
    (rows[0] * rows[1] / keys.iter().product::<f64>().min(most)).max(1.0)
}

fn join_rows(join: &Join) -> f64 {
    let [left, right] = [&join.left, &join.right].map(|side| rows(side));
    let origins = |(own, other): &(Expr, Expr)| {
        [(&join.left, own, left), (&join.right, other, right)]
            .map(|(side, key, rows)| origin(side, key).unwrap_or(Origin::computed(rows)))
    };
    let origins: Vec<_> = join.on.iter().map(origins).collect();
    let table = |side: usize| origins.iter().map(|key| key[side].table_rows).fold(1.0, f64::max);
    let keys: Vec<_> = origins.iter().copied().map(key_values).collect();
    let inner =
        pairs([left, right], &keys, table(0).min(table(1))) * join.filter.as_ref().map_or(1.0, |_| OTHER_CONDITION);
    match join.join_type {
        JoinType::Inner => inner,
        JoinType::Left => inner.max(left),
        JoinType::Right => inner.max(right),
        JoinType::Full => inner.max(left).max(right),
        JoinType::LeftSemi => inner.min(left),
        JoinType::RightSemi => inner.min(right),
        JoinType::LeftAnti | JoinType::LeftMark => left,
        JoinType::RightAnti | JoinType::RightMark => right,
    }
}

/// Whether the plan gives all the rows of tables that have counted them.
pub(super) fn is_sure(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::TableScan(scan) => scan.filters.is_empty() && scan.fetch.is_none() && counted_rows(scan).is_some(),
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) | LogicalPlan::Window(_) => {
            plan.inputs().into_iter().all(is_sure)
        }
        _ => false,
    }
}

#[recursive::recursive]
pub(super) fn rows(plan: &LogicalPlan) -> f64 {
    let estimate = match plan {
        LogicalPlan::TableScan(scan) => table_rows(scan) * share(plan, &scan.filters),
        LogicalPlan::Filter(filter) => rows(&filter.input) * share(&filter.input, [&filter.predicate]),
        LogicalPlan::Aggregate(aggregate) => {
            let input = rows(&aggregate.input);
            let values = |key| match origin(&aggregate.input, key) {
                Some(Origin { distinct, range: Some(_), .. }) => distinct,
                _ => input.powf(0.75),
            };
            aggregate.group_expr.iter().map(values).product::<f64>().min(input / 2.0)
        }
        LogicalPlan::Join(join) => join_rows(join),
        LogicalPlan::Limit(limit) => match limit.get_fetch_type() {
            Ok(FetchType::Literal(Some(most))) => rows(&limit.input).min(most as f64),
            _ => rows(&limit.input),
        },
        LogicalPlan::Sort(sort) => rows(&sort.input).min(sort.fetch.map_or(f64::MAX, |most| most as f64)),
        LogicalPlan::Values(values) => values.values.len() as f64,
        other => other.inputs().into_iter().map(rows).sum(),
    };
    estimate.max(1.0)
}
