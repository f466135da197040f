//! Plan nodes, made directly. `LogicalPlanBuilder` would look up and rewrite names that are already unique.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::TableProvider;
use datafusion::common::{Column, DFSchema, JoinConstraint, NullEquality, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_window::nth_value::first_value_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::ExprSchemable;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Aggregate, ColumnarValue, EmptyRelation, Expr, Filter, Join, JoinType, Limit, LogicalPlan, LogicalPlanBuilder,
    Projection, Sort, SortExpr, Union, Window, WindowFrame, WindowFunctionDefinition, lit,
};
use lakewire_error::Result;
use lakewire_functions::operator::{group_key, sort_key};
use lakewire_functions::plumbing;
use lakewire_functions::{Kernel, Type, Typed};

pub(super) fn column(name: &str) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

pub(super) fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

pub(super) fn has_column(plan: &LogicalPlan, column: &Column) -> bool {
    plan.schema().has_column_with_unqualified_name(&column.name)
}

pub(super) fn single_row() -> LogicalPlan {
    LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: true, schema: Arc::new(DFSchema::empty()) })
}

pub(super) fn one_row() -> Result<RecordBatch> {
    Ok(RecordBatch::try_new_with_options(
        Arc::new(Schema::empty()),
        Vec::new(),
        &RecordBatchOptions::new().with_row_count(Some(1)),
    )?)
}

/// The scan, and an expression for each of the provider's columns.
pub(super) fn scan(label: &str, provider: Arc<dyn TableProvider>) -> Result<(LogicalPlan, Vec<Expr>)> {
    let plan = LogicalPlanBuilder::scan(TableReference::bare(label), provider_as_source(provider), None)?.build()?;
    let columns = columns_of(&plan);
    Ok((plan, columns))
}

pub(super) fn project(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(plan))?))
}

/// Keeps all columns and adds some.
pub(super) fn extend(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    if exprs.is_empty() {
        return Ok(plan);
    }
    let all = [columns_of(&plan), exprs].concat();
    project(plan, all)
}

pub(super) fn filter(plan: LogicalPlan, conditions: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(match all_of(conditions) {
        Some(condition) => LogicalPlan::Filter(Filter::try_new(condition, Arc::new(plan))?),
        None => plan,
    })
}

pub(super) fn all_of(conditions: Vec<Expr>) -> Option<Expr> {
    balanced(conditions, Expr::and)
}

/// Joins operands into a tree that stays shallow however many there are.
pub(super) fn balanced(mut operands: Vec<Expr>, combine: fn(Expr, Expr) -> Expr) -> Option<Expr> {
    if operands.len() <= 8 {
        return operands.into_iter().reduce(combine);
    }
    let second = operands.split_off(operands.len() / 2);
    Some(combine(balanced(operands, combine)?, balanced(second, combine)?))
}

pub(super) fn join(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    conditions: Vec<Expr>,
) -> Result<LogicalPlan> {
    let condition = all_of(conditions).or_else(|| (kind != JoinType::Inner).then(|| lit(true)));
    let join = Join::try_new(
        Arc::new(left),
        Arc::new(right),
        Vec::new(),
        condition,
        kind,
        JoinConstraint::On,
        NullEquality::NullEqualsNothing,
        false,
    );
    Ok(LogicalPlan::Join(join?))
}

/// A join on equal values, where NULL equals NULL if `nulls_match`.
pub(super) fn join_on_keys(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    keys: Vec<(Expr, Expr)>,
    nulls_match: bool,
) -> Result<LogicalPlan> {
    let nulls = if nulls_match { NullEquality::NullEqualsNull } else { NullEquality::NullEqualsNothing };
    Ok(LogicalPlan::Join(Join::try_new(
        Arc::new(left),
        Arc::new(right),
        keys,
        None,
        kind,
        JoinConstraint::On,
        nulls,
        false,
    )?))
}

pub(super) fn aggregate(plan: LogicalPlan, groups: Vec<Expr>, aggregates: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(plan), groups, aggregates)?))
}

pub(super) fn distinct(plan: LogicalPlan) -> Result<LogicalPlan> {
    let all = columns_of(&plan);
    if all.is_empty() { Ok(limit(plan, 0, Some(1))) } else { aggregate(merge_equal_keys(plan, &all)?, all, Vec::new()) }
}

/// `1 day` and `24 hours` are one value to group by, and two to Arrow, as are two NaNs. This makes them the same in
/// each of `keys`.
pub(super) fn merge_equal_keys(mut plan: LogicalPlan, keys: &[Expr]) -> Result<LogicalPlan> {
    let as_grouped = |own: Expr| match (own.try_as_col(), own.get_type(plan.schema()).map(|ty| Type::from_arrow(&ty))) {
        (Some(column), Ok(Ok(ty))) if ty.is_float() && keys.contains(&own) => {
            group_key(Typed::new(own.clone(), ty)).alias(&column.name)
        }
        _ => own,
    };
    let merged: Vec<_> = columns_of(&plan).into_iter().map(as_grouped).collect();
    if merged.iter().any(|expr| expr.try_as_col().is_none()) {
        plan = project(plan, merged)?;
    }
    for key in keys {
        let Some(own) =
            key.try_as_col().filter(|_| key.get_type(plan.schema()).is_ok_and(|ty| ty == Type::Interval.arrow()))
        else {
            continue;
        };
        let (mut first, name) =
            (WindowFunction::new(first_value_udwf(), vec![key.clone()]), format!("first {}", own.name));
        first.params.partition_by = vec![sort_key(Typed::new(key.clone(), Type::Interval))];
        let merged = columns_of(&plan)
            .into_iter()
            .map(|other| if other == *key { column(&name).alias(&own.name) } else { other })
            .collect();
        plan = project(window(plan, vec![Expr::from(first).alias(&name)])?, merged)?;
    }
    Ok(plan)
}

pub(super) fn window(plan: LogicalPlan, functions: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Window(Window::try_new(functions, Arc::new(plan))?))
}

/// Adds a column `name` that counts from 1 within each partition.
pub(super) fn number_rows(
    plan: LogicalPlan,
    partition_by: Vec<Expr>,
    order_by: Vec<SortExpr>,
    name: &str,
) -> Result<LogicalPlan> {
    let mut numbering = WindowFunction::new(WindowFunctionDefinition::WindowUDF(row_number_udwf()), Vec::new());
    numbering.params.window_frame = WindowFrame::new((!order_by.is_empty()).then_some(true));
    (numbering.params.partition_by, numbering.params.order_by) = (partition_by, order_by);
    window(plan, vec![Expr::from(numbering).alias(name)])
}

pub(super) fn sort(plan: LogicalPlan, keys: Vec<SortExpr>) -> LogicalPlan {
    if keys.is_empty() { plan } else { LogicalPlan::Sort(Sort { expr: keys, input: Arc::new(plan), fetch: None }) }
}

pub(super) fn limit(plan: LogicalPlan, skip: i64, fetch: Option<i64>) -> LogicalPlan {
    let count = |rows: i64| Box::new(lit(rows));
    match (skip, fetch) {
        (0, None) => plan,
        _ => LogicalPlan::Limit(Limit {
            skip: (skip > 0).then(|| count(skip)),
            fetch: fetch.map(count),
            input: Arc::new(plan),
        }),
    }
}

/// The inputs must have the same names and types.
pub(super) fn union(mut inputs: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    if inputs.len() == 1 {
        return Ok(inputs.remove(0));
    }
    Ok(LogicalPlan::Union(Union::try_new_with_loose_types(inputs.into_iter().map(Arc::new).collect())?))
}

pub(super) fn count_rows() -> Expr {
    count_udaf().call(vec![lit(1_i64)])
}

pub(super) fn nullable(expr: Expr, ty: &Type) -> Expr {
    plumbing::nullable(Typed::new(expr, ty.clone())).expr
}

/// DataFusion drops the columns that nothing reads, whatever computing them would do. This reads them all.
pub(super) fn keep_computed(plan: LogicalPlan) -> Result<LogicalPlan> {
    let always = Kernel::new("computed", Type::Bool, |_, _| Ok(ColumnarValue::Scalar(true.into()))).volatile();
    let read = always.call(columns_of(&plan)).expr;
    filter(plan, vec![read])
}

pub(super) fn case(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Expr {
    if branches.is_empty() {
        return otherwise;
    }
    let branches = branches.into_iter().map(|(when, then)| (Box::new(when), Box::new(then))).collect();
    Expr::Case(datafusion::logical_expr::Case::new(None, branches, Some(Box::new(otherwise))))
}
