//! `OVER (...)`.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits, lit};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::{Type, Typed, operator};
use sqlparser::ast::{self, Ident, NamedWindowDefinition, NamedWindowExpr, WindowSpec, WindowType};

use super::exclusion::Exclusion;
use super::scope::Scope;
use super::{Binder, plan};
use crate::parse::EMBEDDED_QUOTE;
use crate::parse::ast::{name_of, position_of};

pub(super) struct Over {
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortExpr>,
    pub frame: WindowFrame,
    pub exclusion: Option<Exclusion>,
    /// Set if the frame ends before it starts, which DataFusion refuses. `frame` is then the row's peers, and they
    /// count only where this holds: in `RANGE` mode no offset leads away from NULL, NaN or an infinity.
    pub only_where: Option<Expr>,
}

/// The first word after `EXCLUDE`, which the parser has put among the sort keys.
fn mark_of(key: &ast::OrderByExpr) -> Option<&str> {
    match &key.expr {
        ast::Expr::Identifier(Ident { value, quote_style: Some(EMBEDDED_QUOTE), .. }) => Some(value),
        _ => None,
    }
}

fn has_range_offset(frame: &ast::WindowFrame) -> bool {
    use ast::WindowFrameBound::{Following, Preceding};
    let mut bounds = [&frame.start_bound].into_iter().chain(&frame.end_bound);
    frame.units == ast::WindowFrameUnits::Range
        && bounds.any(|bound| matches!(bound, Preceding(Some(_)) | Following(Some(_))))
}

fn misuse(message: impl Into<String>) -> Error {
    Error::new(SqlState::WINDOWING_ERROR, message)
}

/// A named window may build on those before it.
fn named(name: &Ident, known: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let undefined = || {
        Error::new(SqlState::UNDEFINED_OBJECT, format!("window \"{}\" does not exist", name.value))
            .at(position_of(name))
    };
    let index = known.iter().position(|window| name_of(&window.0).is(&name.value)).ok_or_else(undefined)?;
    match &known[index].1 {
        NamedWindowExpr::NamedWindow(other) => named(other, &known[..index]),
        NamedWindowExpr::WindowSpec(spec) => completed(spec, &known[..index]),
    }
}

fn completed(spec: &WindowSpec, known: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let Some(name) = &spec.window_name else { return Ok(spec.clone()) };
    let base = named(name, known)?;
    if !spec.partition_by.is_empty()
        || base.window_frame.is_some()
        || !(base.order_by.is_empty() || spec.order_by.iter().all(|key| mark_of(key).is_some()))
    {
        return Err(misuse(format!("cannot override the clauses of window \"{}\"", name.value)).at(position_of(name)));
    }
    Ok(WindowSpec {
        order_by: [base.order_by.as_slice(), &spec.order_by].concat(),
        window_frame: spec.window_frame.clone(),
        ..base
    })
}

impl Binder<'_> {
    pub(super) fn over(&mut self, scope: &Scope, known: &[NamedWindowDefinition], window: &WindowType) -> Result<Over> {
        let WindowSpec { window_name: _, partition_by, mut order_by, window_frame } = match window {
            WindowType::NamedWindow(name) => named(name, known)?,
            WindowType::WindowSpec(spec) => completed(spec, known)?,
        };
        let mark = order_by.pop_if(|key| mark_of(key).is_some());
        let exclusion = match mark.as_ref().and_then(mark_of) {
            Some("CURRENT") => Some(Exclusion::CurrentRow),
            Some("GROUP") => Some(Exclusion::Group),
            Some("TIES") => Some(Exclusion::Ties),
            _ => None,
        };
        let partition_by = partition_by
            .iter()
            .map(|key| self.typed_expr(scope, key).map(operator::sort_key))
            .collect::<Result<_>>()?;
        let (mut order_by, mut key_types): (Vec<_>, Vec<_>) = self.sort_keys(scope, &order_by)?.into_iter().unzip();
        if let ([key], [ty]) = (order_by.as_mut_slice(), key_types.as_mut_slice())
            && ty.is_integer()
            && window_frame.as_ref().is_some_and(has_range_offset)
        {
            // DataFusion adds the offset in the key's own type, and finds the wrong rows where that overflows.
            let wide = if *ty == Type::Int8 { Type::numeric(20, 0) } else { Type::Int8 };
            key.expr = cast(Typed::new(key.expr.clone(), ty.clone()), &wide, Coercion::Implicit, &self.cx)?.expr;
            *ty = wide;
        }
        let mut frame = match &window_frame {
            Some(frame) => self.frame(frame, &key_types)?,
            None => WindowFrame::new((!order_by.is_empty()).then_some(false)),
        };
        let is_empty = match (&frame.start_bound, &frame.end_bound) {
            (WindowFrameBound::Preceding(near), WindowFrameBound::Preceding(far))
            | (WindowFrameBound::Following(far), WindowFrameBound::Following(near)) => {
                !near.is_null() && !far.is_null() && near < far
            }
            _ => false,
        };
        let only_where = is_empty.then(|| match (frame.units, order_by.first(), key_types.first()) {
            (WindowFrameUnits::Range, Some(key), Some(ty)) if ty.is_float() => {
                let distance =
                    datafusion::logical_expr::cast(key.expr.clone() - key.expr.clone(), Type::Float8.arrow());
                distance.eq(lit(0.0)).is_not_true()
            }
            (WindowFrameUnits::Range, Some(key), _) => key.expr.clone().is_null(),
            _ => lit(false),
        });
        if is_empty {
            frame = WindowFrame::new_bounds(
                WindowFrameUnits::Range,
                WindowFrameBound::CurrentRow,
                WindowFrameBound::CurrentRow,
            );
        }
        if order_by.is_empty() && frame.units == WindowFrameUnits::Range {
            // Without an order all rows are peers.
            order_by.push(SortExpr::new(lit(1_u64), true, false));
        }
        Ok(Over { partition_by, order_by, frame, exclusion, only_where })
    }

    fn frame(&mut self, frame: &ast::WindowFrame, key_types: &[Type]) -> Result<WindowFrame> {
        use ast::WindowFrameBound::{CurrentRow, Following, Preceding};
        let ast::WindowFrame { units, start_bound, end_bound } = frame;
        let end_bound = end_bound.as_ref().unwrap_or(&CurrentRow);
        match (start_bound, end_bound) {
            (Following(None), _) => return Err(misuse("frame start cannot be UNBOUNDED FOLLOWING")),
            (_, Preceding(None)) => return Err(misuse("frame end cannot be UNBOUNDED PRECEDING")),
            (CurrentRow, Preceding(_)) | (Following(_), Preceding(_) | CurrentRow) => {
                return Err(misuse("a frame cannot end before the row at which it starts"));
            }
            _ => {}
        }
        let units = match units {
            ast::WindowFrameUnits::Rows => WindowFrameUnits::Rows,
            ast::WindowFrameUnits::Range => WindowFrameUnits::Range,
            ast::WindowFrameUnits::Groups if key_types.is_empty() => {
                return Err(misuse("GROUPS mode requires an ORDER BY clause"));
            }
            ast::WindowFrameUnits::Groups => WindowFrameUnits::Groups,
        };
        let mut bound = |bound: &ast::WindowFrameBound| {
            Ok::<_, Error>(match bound {
                CurrentRow => WindowFrameBound::CurrentRow,
                Preceding(offset) => {
                    WindowFrameBound::Preceding(self.frame_offset(offset.as_deref(), units, key_types)?)
                }
                Following(offset) => {
                    WindowFrameBound::Following(self.frame_offset(offset.as_deref(), units, key_types)?)
                }
            })
        };
        Ok(WindowFrame::new_bounds(units, bound(start_bound)?, bound(end_bound)?))
    }

    fn frame_offset(
        &mut self,
        offset: Option<&ast::Expr>,
        units: WindowFrameUnits,
        key_types: &[Type],
    ) -> Result<ScalarValue> {
        const CLAUSE: &str = "a frame offset";
        let Some(offset) = offset else { return Ok(ScalarValue::UInt64(None)) };
        let ty = match (units, key_types) {
            (WindowFrameUnits::Rows | WindowFrameUnits::Groups, _) => Type::Int8,
            (_, [Type::Date | Type::Timestamp | Type::TimestampTz]) => Type::Interval,
            (_, [key]) if key.is_number() => key.clone(),
            (_, [key]) => return Err(Error::unsupported(format!("RANGE with an offset for type {}", key.base_name()))),
            _ => return Err(misuse("RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column")),
        };
        // In Spark a whole number beside a date counts days.
        let is_days = self.cx.is_spark() && ty == Type::Interval && key_types == [Type::Date];
        let days = if is_days {
            self.constant(offset, None, CLAUSE)?.as_ref().and_then(lakewire_functions::Typed::as_integer)
        } else {
            None
        };
        let spelt = days.map(|days| ast::Expr::value(ast::Value::SingleQuotedString(format!("{days} days"))));
        let Some(value) = self.constant(spelt.as_ref().unwrap_or(offset), Some(&ty), CLAUSE)? else {
            return Ok(ScalarValue::UInt64(None));
        };
        let scalar = value.as_constant().cloned().filter(|scalar| !scalar.is_null());
        let scalar =
            scalar.ok_or_else(|| Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "frame offset must not be null"))?;
        if scalar < ScalarValue::new_zero(&scalar.data_type())? {
            return Err(Error::new(SqlState::INVALID_PRECEDING_OR_FOLLOWING_SIZE, "frame offset must not be negative"));
        }
        if units != WindowFrameUnits::Range {
            return Ok(ScalarValue::UInt64(value.as_integer().map(i64::unsigned_abs)));
        }
        if ty != Type::Interval
            && !ty.is_float()
            && let Some(written) = self.constant(offset, None, CLAUSE)?
        {
            let as_float = |value: Typed| self.evaluate(cast(value, &Type::Float8, Coercion::Explicit, &self.cx)?.expr);
            if as_float(written)? != as_float(value)? {
                return Err(Error::unsupported("a RANGE offset with more decimal places than the ORDER BY column"));
            }
        }
        Ok(scalar)
    }

    /// Computes the window functions in `exprs`, with one node for each way of partitioning and ordering.
    pub(super) fn windows(&mut self, rows: LogicalPlan, exprs: &mut [Expr]) -> Result<LogicalPlan> {
        for expr in exprs.iter_mut() {
            *expr = std::mem::take(expr).transform_up(|part| Ok(hide_order(part)))?.data;
        }
        let calls = self.extract(exprs, "window", |expr| matches!(expr, Expr::WindowFunction(_)))?;
        let (names, calls): (Vec<_>, Vec<_>) = calls.into_iter().unzip();
        let (rows, mut calls) = self.lower(rows, calls)?;
        let mut rows = self.with_keys_as_columns(rows, &mut calls)?;
        let mut pending: Vec<_> = calls.into_iter().zip(names).collect();
        let arrangement = |call: &Expr| match call {
            Expr::WindowFunction(call) => Some((call.params.partition_by.clone(), call.params.order_by.clone())),
            _ => None,
        };
        while let Some(first) = pending.first().map(|(call, _)| arrangement(call)) {
            let alike = pending.extract_if(.., |(call, _)| arrangement(call) == first);
            rows = plan::window(rows, alike.map(|(call, name)| call.alias(name)).collect())?;
        }
        Ok(rows)
    }

    /// DataFusion cannot always tell that rows which it has sorted by an expression are in that order. Nor does it
    /// tell which columns a `FILTER` reads, so that must read no text.
    fn with_keys_as_columns(&mut self, rows: LogicalPlan, calls: &mut [Expr]) -> Result<LogicalPlan> {
        let mut computed: Vec<(Expr, String)> = Vec::new();
        for call in calls {
            let Expr::WindowFunction(call) = call else { continue };
            let WindowFunctionParams { partition_by, order_by, filter, .. } = &mut call.params;
            let keys = partition_by
                .iter_mut()
                .chain(order_by.iter_mut().map(|key| &mut key.expr))
                .chain(filter.as_deref_mut());
            for key in keys.filter(|key| !matches!(key, Expr::Column(_) | Expr::Literal(..))) {
                let index = computed.iter().position(|(known, _)| known == key).unwrap_or_else(|| {
                    computed.push((key.clone(), self.fresh("key")));
                    computed.len() - 1
                });
                *key = plan::column(&computed[index].1);
            }
        }
        plan::extend(rows, computed.into_iter().map(|(key, name)| key.alias(name)).collect())
    }
}

/// DataFusion takes a running `min` or `max` to be sorted with NULLs last, though they come first. It knows no order
/// for a `CASE`.
fn hide_order(expr: Expr) -> Transformed<Expr> {
    if !matches!(&expr, Expr::WindowFunction(call) if matches!(call.fun.name(), "min" | "max")) {
        return Transformed::no(expr);
    }
    Transformed::yes(plan::case(vec![(expr.clone().is_not_null(), expr)], lit(ScalarValue::Null)))
}
