//! Expectations: conditions that rows are counted against, and may be dropped or fail for.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::{AsArray, BooleanArray};
use datafusion::arrow::compute::and;
use lakewire_catalog::{Expectation, OnViolation, Tally};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Dialect, Type, array_function};

use super::dml::list_values;
use super::scope::{Bound, Field, Scope};
use super::{Binder, plan};
use crate::parse::parse_expression;

pub(crate) const EXPECTATIONS: &str = "expectations";

pub(crate) struct Counter {
    expectation: Expectation,
    checked: AtomicU64,
    failed: AtomicU64,
}

impl Counter {
    pub(crate) fn tally(&self) -> Tally {
        let (checked, failed) = (self.checked.load(Ordering::Relaxed), self.failed.load(Ordering::Relaxed));
        Tally { expectation: self.expectation.clone(), checked, failed, last_failed: failed }
    }
}

impl Binder<'_> {
    /// A condition that is NULL is violated. Rows that pass `exempt` violate none.
    pub(crate) fn expect(
        &mut self,
        rows: Bound,
        expectations: &[Expectation],
        dialect: Dialect,
        exempt: Option<&str>,
    ) -> Result<Bound> {
        if expectations.is_empty() {
            return Ok(rows);
        }
        let own = std::mem::replace(&mut self.cx.dialect, dialect);
        let condition = |expectation: &Expectation| {
            let sql = exempt
                .map_or(expectation.condition.clone(), |exempt| format!("{exempt} OR ({})", expectation.condition));
            let bound = self.condition(&Scope::plain(&rows.fields, "EXPECT"), &parse_expression(&sql, dialect)?);
            bound.map(|condition| condition.is_true()).map_err(|error| {
                error.without_position().with_detail(format!("The error is in expectation \"{}\".", expectation.name))
            })
        };
        let conditions = expectations.iter().map(condition).collect::<Result<Vec<_>>>();
        self.cx.dialect = own;
        let (input, mut args) = self.lower(rows.plan, conditions?)?;
        let fails = expectations.iter().any(|expectation| expectation.on_violation == OnViolation::Fail);
        args.extend(rows.fields.iter().filter(|_| fails).map(Field::expr));

        let counter = |expectation: &Expectation| {
            Arc::new(Counter { expectation: expectation.clone(), checked: 0.into(), failed: 0.into() })
        };
        let counters: Vec<_> = expectations.iter().map(counter).collect();
        self.found.counters.extend(counters.iter().cloned());
        let (types, zone): (Vec<_>, _) = (rows.fields.iter().map(|field| field.ty.clone()).collect(), self.cx.zone);
        let check = array_function(EXPECTATIONS, Type::Bool, move |args, count| {
            let mut stays = BooleanArray::from(vec![true; count]);
            for (counter, passes) in counters.iter().zip(args) {
                let (Expectation { name, condition, on_violation }, passes) =
                    (&counter.expectation, passes.as_boolean());
                counter.checked.fetch_add(count as u64, Ordering::Relaxed);
                counter.failed.fetch_add(passes.false_count() as u64, Ordering::Relaxed);
                if *on_violation == OnViolation::Drop {
                    stays = and(&stays, passes)?;
                } else if *on_violation == OnViolation::Fail
                    && let Some(row) = passes.values().iter().position(|passes| !passes)
                {
                    let values = list_values(&args[counters.len()..], &types, row, zone)?;
                    return Err(Error::new(
                        SqlState::CHECK_VIOLATION,
                        format!("a row violates expectation \"{name}\""),
                    )
                    .with_detail(format!("Failing row contains ({values}). It must meet: {condition}.")));
                }
            }
            Ok(Arc::new(stays))
        });
        // Volatile and in a column of its own, so that the optimizer runs it once on each row, and on no others.
        let stays = self.fresh("stays");
        let checked = plan::extend(input, vec![check.keyed(&stays).volatile().call(args).expr.alias(&stays)])?;
        Ok(Bound::new(plan::filter(checked, vec![plan::column(&stays)])?, rows.fields))
    }
}
