//! A query: its `WITH`, its body, and the order and limits around that.

use std::borrow::Cow;

use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_window::rank::rank_udwf;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{Expr, SortExpr, WindowFrame, WindowFunctionDefinition, cast, lit};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Type, Typed, operator};
use sqlparser::ast::{self, Fetch, LimitClause, OrderBy, OrderByExpr, OrderByKind, Query, SetExpr, Top, TopQuantity};

use super::measure::Outlet;
use super::scope::{Bound, Scope};
use super::{Binder, plan};

#[derive(Default)]
struct Limits {
    skip: i64,
    fetch: Option<i64>,
    with_ties: bool,
    /// `fetch` counts hundredths of the rows, rounded up.
    percent: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Order<'q> {
    By(&'q [OrderByExpr]),
    All(ast::OrderByOptions),
}

impl<'q> Order<'q> {
    /// For a result with these columns. One that is named `all` is meant by that word.
    pub(super) fn keys(self, columns: &[&super::scope::Field]) -> Cow<'q, [OrderByExpr]> {
        let position = |at: usize| ast::Expr::value(ast::Value::Number(at.to_string(), false));
        match self {
            Self::By(keys) => keys.into(),
            Self::All(options) => {
                let places = columns
                    .iter()
                    .position(|column| column.name.is("all"))
                    .map_or(1..=columns.len(), |at| at + 1..=at + 1);
                places.map(|at| OrderByExpr { expr: position(at), options, with_fill: None }).collect()
            }
        }
    }
}

/// Fails with 0A000 on the first clause that is there.
pub(super) fn refuse<const N: usize>(clauses: [(bool, &str); N]) -> Result<()> {
    clauses.into_iter().find(|(is_there, _)| *is_there).map_or(Ok(()), |(_, clause)| Err(Error::unsupported(clause)))
}

impl Binder<'_> {
    pub(crate) fn query(&mut self, query: &Query) -> Result<Bound> {
        self.query_for(query, Outlet::Closed)
    }

    /// Its result may have measures.
    pub(crate) fn view_query(&mut self, query: &Query) -> Result<Bound> {
        self.query_for(query, Outlet::View)
    }

    #[recursive::recursive]
    pub(super) fn query_for(&mut self, query: &Query, outlet: Outlet) -> Result<Bound> {
        let was_locking = self.is_locking;
        self.is_locking |= !query.locks.is_empty();
        let bound = self.nested(|binder| binder.with(query.with.as_ref(), |binder| binder.ordered_body(query, outlet)));
        self.is_locking = was_locking;
        bound
    }

    fn ordered_body(&mut self, query: &Query, outlet: Outlet) -> Result<Bound> {
        let Query {
            with: _,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        refuse([
            (locks.iter().any(|lock| lock.nonblock == Some(ast::NonBlock::SkipLocked)), "SKIP LOCKED"),
            (for_clause.is_some(), "FOR JSON or FOR XML"),
            (settings.is_some() || format_clause.is_some() || !pipe_operators.is_empty(), "this query syntax"),
        ])?;
        let order = match order_by {
            None => Order::By(&[]),
            Some(OrderBy { kind: OrderByKind::Expressions(keys), interpolate: None }) => Order::By(keys),
            Some(OrderBy { kind: OrderByKind::All(options), interpolate: None }) => Order::All(*options),
            Some(_) => return Err(Error::unsupported("INTERPOLATE")),
        };
        let outlet = if limit_clause.is_some() || fetch.is_some() { Outlet::Closed } else { outlet };
        let (bound, top) = match &**body {
            SetExpr::Select(select) => (self.select(select, order, outlet.of(select))?, select.top.as_ref()),
            SetExpr::Query(inner) if order_by.is_none() => (self.query_for(inner, outlet)?, None),
            other => {
                let bound = self.body(other)?;
                let keys = order.keys(&bound.fields.iter().collect::<Vec<_>>());
                (self.sort_result(bound, &keys)?, None)
            }
        };
        let limits = self.limits(limit_clause.as_ref(), fetch.as_ref(), top)?;
        self.limit(bound, limits)
    }

    pub(super) fn body(&mut self, body: &SetExpr) -> Result<Bound> {
        match body {
            SetExpr::Select(select) => {
                let (bound, limits) = (
                    self.select(select, Order::By(&[]), Outlet::Closed)?,
                    self.limits(None, None, select.top.as_ref())?,
                );
                self.limit(bound, limits)
            }
            SetExpr::Query(query) => self.query(query),
            SetExpr::SetOperation { .. } => self.set_operation(body),
            SetExpr::Values(values) => self.values(values),
            SetExpr::Table(_) => Err(Error::unsupported("the TABLE command")),
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => {
                Err(Error::unsupported("a statement that changes data inside a query"))
            }
        }
    }

    /// `ORDER BY` around something that is not a plain `SELECT`. It sees only the result's columns.
    fn sort_result(&mut self, mut bound: Bound, order: &[OrderByExpr]) -> Result<Bound> {
        if order.is_empty() {
            return Ok(bound);
        }
        let mut keys = Vec::new();
        for key in order {
            keys.push(match ordinal(&key.expr, bound.fields.len(), "ORDER BY")? {
                Some(index) => bound.fields[index].value(),
                None => self.expr(&Scope::plain(&bound.fields, "ORDER BY"), &key.expr)?,
            });
        }
        let (input, keys) = self.lower(bound.plan, keys.into_iter().map(operator::sort_key).collect())?;
        bound.order =
            keys.into_iter().zip(order).map(|(expr, key)| self.direction(expr, key)).collect::<Result<_>>()?;
        bound.plan = plan::sort(input, bound.order.clone());
        Ok(bound)
    }

    pub(super) fn direction(&self, expr: Expr, key: &OrderByExpr) -> Result<SortExpr> {
        let OrderByExpr { expr: _, options, with_fill } = key;
        refuse([(with_fill.is_some(), "WITH FILL")])?;
        let ascending = options.asc.unwrap_or(true);
        // NULL is the largest value in PostgreSQL and the smallest in Spark.
        Ok(SortExpr::new(expr, ascending, options.nulls_first.unwrap_or(ascending == self.cx.is_spark())))
    }

    pub(super) fn sort_keys(&mut self, scope: &Scope, keys: &[OrderByExpr]) -> Result<Vec<(SortExpr, Type)>> {
        let bind = |key: &OrderByExpr| {
            let value = self.typed_expr(scope, &key.expr)?;
            let ty = value.ty.clone();
            Ok((self.direction(operator::sort_key(value), key)?, ty))
        };
        keys.iter().map(bind).collect()
    }

    fn limits(&mut self, clause: Option<&LimitClause>, fetch: Option<&Fetch>, top: Option<&Top>) -> Result<Limits> {
        let (limit, offset) = match clause {
            None => (None, None),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
            Some(_) => return Err(Error::unsupported("this form of LIMIT")),
        };
        if usize::from(limit.is_some()) + usize::from(fetch.is_some()) + usize::from(top.is_some()) > 1 {
            return Err(Error::syntax("only one of LIMIT, FETCH and TOP is allowed"));
        }

        let count = match (fetch.map(|fetch| &fetch.quantity), top.and_then(|top| top.quantity.as_ref())) {
            (Some(None), _) => Some(1),
            (_, Some(TopQuantity::Constant(count))) => Some(i64::try_from(*count).unwrap_or(i64::MAX)),
            (Some(Some(count)), _) | (_, Some(TopQuantity::Expr(count))) => {
                self.row_count(Some(count), "LIMIT", SqlState::INVALID_ROW_COUNT_IN_LIMIT_CLAUSE)?
            }
            (None, None) => self.row_count(limit, "LIMIT", SqlState::INVALID_ROW_COUNT_IN_LIMIT_CLAUSE)?,
        };
        let skip = self.row_count(offset, "OFFSET", SqlState::INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE)?.unwrap_or(0);
        Ok(Limits {
            skip,
            fetch: count,
            percent: fetch.is_some_and(|fetch| fetch.percent) || top.is_some_and(|top| top.percent),
            with_ties: fetch.is_some_and(|fetch| fetch.with_ties) || top.is_some_and(|top| top.with_ties),
        })
    }

    fn row_count(&mut self, count: Option<&ast::Expr>, clause: &'static str, code: SqlState) -> Result<Option<i64>> {
        let Some(count) = count else { return Ok(None) };
        match self.constant(count, Some(&Type::Int8), clause)?.as_ref().and_then(Typed::as_integer) {
            Some(..0) => Err(Error::new(code, format!("{clause} must not be negative"))),
            count => Ok(count),
        }
    }

    fn limit(&mut self, mut bound: Bound, Limits { skip, mut fetch, with_ties, percent }: Limits) -> Result<Bound> {
        if let Some(share) = fetch.take_if(|_| percent) {
            refuse([(with_ties || skip > 0, "PERCENT with WITH TIES or OFFSET")])?;
            let (number, total) = (self.fresh("number"), self.fresh("total"));
            let count = Expr::from(WindowFunction::new(count_udaf(), vec![lit(1_i64)])).alias(&total);
            let rows =
                plan::number_rows(plan::window(bound.plan, vec![count])?, Vec::new(), bound.order.clone(), &number)?;
            let before = cast(plan::column(&number), Type::Int8.arrow()) - lit(1_i64);
            let is_within = (before * lit(100_i64)).lt(plan::column(&total) * lit(share.min(100)));
            bound.plan = plan::sort(plan::filter(rows, vec![is_within])?, bound.order.clone());
        }
        if let Some(count) = fetch.take_if(|_| with_ties) {
            if bound.order.is_empty() {
                return Err(Error::syntax("WITH TIES cannot be specified without ORDER BY clause"));
            }
            let (mut rank, name) =
                (WindowFunction::new(WindowFunctionDefinition::WindowUDF(rank_udwf()), Vec::new()), self.fresh("rank"));
            (rank.params.order_by, rank.params.window_frame) = (bound.order.clone(), WindowFrame::new(Some(true)));
            let ranked = plan::window(bound.plan, vec![Expr::from(rank).alias(&name)])?;
            let last = if count == 0 { 0 } else { skip.saturating_add(count) };
            bound.plan = plan::sort(
                plan::filter(ranked, vec![plan::column(&name).lt_eq(lit(last.unsigned_abs()))])?,
                bound.order.clone(),
            );
        }
        // DataFusion adds the two, and sizes a heap by the sum.
        fetch = fetch.filter(|count| *count < i64::MAX / 2);
        if skip > 0 && fetch.is_none() && !bound.order.is_empty() {
            // In a subquery, DataFusion drops the sort below an offset that has no limit.
            let number = self.fresh("number");
            let numbered = plan::number_rows(bound.plan, Vec::new(), bound.order.clone(), &number)?;
            let rest = plan::filter(numbered, vec![plan::column(&number).gt(lit(skip.unsigned_abs()))])?;
            bound.plan = plan::sort(rest, bound.order.clone());
        } else {
            bound.plan = plan::limit(bound.plan, skip, fetch);
        }
        Ok(bound)
    }
}

/// The index that a bare number means in `ORDER BY` or `GROUP BY`.
pub(super) fn ordinal(expr: &ast::Expr, count: usize, clause: &str) -> Result<Option<usize>> {
    let ast::Expr::Value(value) = expr else { return Ok(None) };
    let ast::Value::Number(digits, _) = &value.value else { return Ok(None) };
    let error = match digits.parse::<usize>() {
        Ok(position) if (1..=count).contains(&position) => return Ok(Some(position - 1)),
        Ok(_) => {
            Error::new(SqlState::INVALID_COLUMN_REFERENCE, format!("{clause} position {digits} is not in select list"))
        }
        Err(_) => Error::syntax(format!("non-integer constant in {clause}")),
    };
    Err(error.at(crate::parse::ast::position_at(value.span.start)))
}
