//! `OVERLAPS`, and the rounding of `timestamp(p)` and `time(p)`.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::logical_expr::Expr;
use lakewire_error::{Error, Result};
use lakewire_functions::operator::{self, Binary};
use lakewire_functions::{Type, Typed, array_function};
use sqlparser::ast;

use super::super::Binder;
use super::super::scope::Scope;
use super::members;

/// PostgreSQL counts from here, and rounds a half away from it.
const MICROS_TO_THE_YEAR_2000: i64 = 946_684_800_000_000;

pub(in crate::bind) fn round_seconds(value: Typed, digits: Option<u8>) -> Typed {
    let Some(digits) = digits else { return value };
    let (unit, origin) =
        (10_i64.pow(6 - u32::from(digits)), if value.ty == Type::Time { 0 } else { MICROS_TO_THE_YEAR_2000 });
    let round = array_function(format!("round_to_{digits}_digits"), value.ty, move |args, _| {
        let micros = cast(&args[0], &DataType::Int64)?;
        let rounded = micros.as_primitive::<Int64Type>().unary::<_, Int64Type>(|micros| {
            let since = micros.saturating_sub(origin);
            // The slot of a NULL may hold any number.
            origin.saturating_add(since.signum() * (since.saturating_abs().saturating_add(unit / 2) / unit * unit))
        });
        Ok(Arc::new(cast(&rounded, args[0].data_type())?))
    });
    round.call(vec![value.expr])
}

impl Binder<'_> {
    fn period(&mut self, scope: &Scope, expr: &ast::Expr) -> Result<[Typed; 2]> {
        let [start, end] = <[_; 2]>::try_from(self.exprs(scope, members(expr)?)?)
            .map_err(|_| Error::syntax("OVERLAPS needs two values on each side"))?;
        let end =
            if end.ty == Type::Interval { operator::binary(Binary::Add, start.clone(), end, &self.cx)? } else { end };
        // The earlier end comes first, and a NULL last.
        let reversed =
            start.expr.clone().is_null().or(operator::binary(Binary::Less, end.clone(), start.clone(), &self.cx)?.expr);
        let ends = lakewire_functions::cast::unify(vec![start, end], "OVERLAPS", &self.cx)?;
        let pick = |first: usize| {
            Typed::new(
                super::plan::case(vec![(reversed.clone(), ends[1 - first].expr.clone())], ends[first].expr.clone()),
                ends[0].ty.clone(),
            )
        };
        Ok([pick(0), pick(1)])
    }

    /// As the SQL standard defines it, which also settles the cases with NULL.
    pub(super) fn overlaps(&mut self, scope: &Scope, left: &ast::Expr, right: &ast::Expr) -> Result<Expr> {
        let ([start, end], [other_start, other_end]) = (self.period(scope, left)?, self.period(scope, right)?);
        let test = |left: &Typed, op, right: &Typed| {
            operator::binary(op, left.clone(), right.clone(), &self.cx).map(|test| test.expr)
        };
        let starts_inside = |[start, end]: [&Typed; 2], [other_start, other_end]: [&Typed; 2]| {
            let is_past =
                test(start, Binary::GreaterOrEqual, other_end)?.and(test(end, Binary::GreaterOrEqual, other_end)?);
            Ok::<_, Error>(test(start, Binary::Greater, other_start)?.and(!is_past))
        };
        let together = test(&start, Binary::Equal, &other_start)?
            .and(test(&end, Binary::NotEqual, &other_end)?.or(test(&end, Binary::Equal, &other_end)?));
        Ok(starts_inside([&start, &end], [&other_start, &other_end])?
            .or(starts_inside([&other_start, &other_end], [&start, &end])?)
            .or(together))
    }
}
