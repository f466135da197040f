//! Ordered-set aggregates. Each gathers its group's values into an array, and a kernel sorts that.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, IntervalMonthDayNanoArray, ListArray, UInt32Array,
};
use datafusion::arrow::compute::{SortOptions, partition, sort_to_indices, take};
use datafusion::arrow::datatypes::{Field, Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use datafusion::logical_expr::{Expr, lit};
use lakewire_error::{Error, Result, SqlState};

use super::arguments::Arguments;
use super::order::{DAYS_PER_MONTH, NANOS_PER_DAY};
use super::{Apply, collect, order};
use crate::{Type, Typed, array_function};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Percentile {
    Continuous,
    Discrete,
}

pub(super) fn within_group(args: &Arguments, apply: Apply, kind: Percentile, descending: bool) -> Result<Typed> {
    let [fraction, value] = args.exactly()?;
    let many = matches!(fraction.ty, Type::Array(_));
    let ty = if many { Type::array(Type::Float8) } else { Type::Float8 };
    let fraction = Typed::new(args.implicit(fraction, &ty)?, ty);
    let value = if kind == Percentile::Continuous { continuous(args, value)? } else { args.sortable(value)? };
    percentile(value, fraction, kind, descending, apply)
}

pub(super) fn median(args: &Arguments, apply: Apply) -> Result<Typed> {
    let [value] = args.exactly()?;
    percentile(continuous(args, value)?, Typed::new(lit(0.5), Type::Float8), Percentile::Continuous, false, apply)
}

/// Spark writes `mode(x)`.
pub(super) fn spark_mode(args: &Arguments, apply: Apply) -> Result<Typed> {
    if args.all().is_empty() { Err(args.needs_within_group()) } else { mode(args, apply, false) }
}

/// The most frequent value, and of several the first in the order.
pub(super) fn mode(args: &Arguments, apply: Apply, descending: bool) -> Result<Typed> {
    let [value] = args.exactly()?;
    let value = args.sortable(value)?;
    let kernel = array_function(directed("mode", descending), value.ty.clone(), move |columns, rows| {
        let groups = Groups::new(&columns[0], descending);
        let most_frequent = |row: usize| -> Result<Option<u32>> {
            let sorted = UInt32Array::from(groups.sorted(row)?);
            let runs = partition(&[take(groups.keys.as_ref(), &sorted, None)?])?.ranges();
            Ok(runs.into_iter().rev().max_by_key(|run| run.len()).map(|run| sorted.value(run.start)))
        };
        groups.values_at((0..rows).map(most_frequent).collect::<Result<_>>()?)
    });
    Ok(kernel.call(vec![gathered(value, apply)?]))
}

fn continuous(args: &Arguments, value: &Typed) -> Result<Typed> {
    match value.ty {
        Type::Interval => Ok(value.clone()),
        _ => Ok(Typed::new(args.implicit(value, &Type::Float8)?, Type::Float8)),
    }
}

fn gathered(value: Typed, apply: Apply) -> Result<Expr> {
    Ok(collect::present(value, apply)?.expr)
}

fn directed(name: &str, descending: bool) -> String {
    if descending { format!("{name}_desc") } else { name.to_owned() }
}

fn percentile(value: Typed, fraction: Typed, kind: Percentile, descending: bool, apply: Apply) -> Result<Typed> {
    let name = if kind == Percentile::Continuous { "percentile_cont" } else { "percentile_disc" };
    let returns = if fraction.ty == Type::Float8 { value.ty.clone() } else { Type::array(value.ty.clone()) };
    let kernel = array_function(directed(name, descending), returns, move |columns, rows| {
        let groups = Groups::new(&columns[0], descending);
        let lists = columns[1].as_list_opt::<i32>();
        let fractions = lists.map_or(&columns[1], |lists| lists.values()).as_primitive::<Float64Type>();
        let mut places = Places::new(fractions.len());
        let mut answered = Vec::with_capacity(rows);
        for row in 0..rows {
            let sorted = groups.sorted(row)?;
            answered.push(!sorted.is_empty() && columns[1].is_valid(row));
            let bound = |row: usize| lists.map_or(row, |lists| lists.value_offsets()[row] as usize);
            for slot in (bound(row)..bound(row + 1)).filter(|slot| fractions.is_valid(*slot)) {
                places.locate(slot, fractions.value(slot), &sorted, kind)?;
            }
        }
        let values = places.values(&groups, kind)?;
        let Some(lists) = lists else { return Ok(values) };
        let element = Arc::new(Field::new_list_field(values.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(element, lists.offsets().clone(), values, Some(answered.into()))?) as ArrayRef)
    });
    Ok(kernel.call(vec![gathered(value, apply)?, fraction.expr]))
}

struct Groups<'a> {
    lists: &'a ListArray,
    keys: ArrayRef,
    descending: bool,
}

impl<'a> Groups<'a> {
    fn new(lists: &'a ArrayRef, descending: bool) -> Self {
        let lists = lists.as_list::<i32>();
        Self { lists, keys: order::keys(lists.values()), descending }
    }

    /// Where the values of one group lie among those of all, in order.
    fn sorted(&self, row: usize) -> Result<Vec<u32>> {
        if self.lists.is_null(row) {
            return Ok(Vec::new());
        }
        let start = self.lists.value_offsets()[row].cast_unsigned();
        let keys = self.keys.slice(start as usize, self.lists.value_length(row) as usize);
        let options = SortOptions { descending: self.descending, nulls_first: self.descending };
        Ok(sort_to_indices(keys.as_ref(), Some(options), None)?.values().iter().map(|index| start + index).collect())
    }

    fn values_at(&self, indices: Vec<Option<u32>>) -> Result<ArrayRef> {
        Ok(take(self.lists.values().as_ref(), &UInt32Array::from(indices), None)?)
    }
}

/// For each fraction: the two values that it falls between, and how far along.
struct Places {
    before: Vec<Option<u32>>,
    after: Vec<Option<u32>>,
    weights: Vec<f64>,
}

impl Places {
    fn new(count: usize) -> Self {
        Self { before: vec![None; count], after: vec![None; count], weights: vec![0.0; count] }
    }

    fn locate(&mut self, slot: usize, fraction: f64, sorted: &[u32], kind: Percentile) -> Result<()> {
        if !(0.0..=1.0).contains(&fraction) {
            let message = format!("percentile value {fraction} is not between 0 and 1");
            return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message));
        }
        let count = sorted.len() as f64;
        let place = match kind {
            Percentile::Continuous => fraction * (count - 1.0),
            Percentile::Discrete => (fraction * count).ceil() - 1.0,
        };
        let place = place.max(0.0);
        self.before[slot] = sorted.get(place.floor() as usize).copied();
        self.after[slot] = sorted.get(place.ceil() as usize).copied();
        self.weights[slot] = place.fract();
        Ok(())
    }

    fn values(self, groups: &Groups, kind: Percentile) -> Result<ArrayRef> {
        let before = groups.values_at(self.before)?;
        if kind == Percentile::Discrete {
            return Ok(before);
        }
        let after = groups.values_at(self.after)?;
        if let Some(before) = before.as_primitive_opt::<Float64Type>() {
            let pairs = before.iter().zip(after.as_primitive::<Float64Type>().iter()).zip(self.weights);
            let numbers = pairs
                .map(|((from, to), weight)| if weight == 0.0 { from } else { Some(from? + weight * (to? - from?)) });
            return Ok(Arc::new(numbers.collect::<Float64Array>()));
        }
        let before = before.as_primitive::<IntervalMonthDayNanoType>();
        let pairs = before.iter().zip(after.as_primitive::<IntervalMonthDayNanoType>().iter()).zip(self.weights);
        let intervals = pairs.map(|((from, to), weight)| Some(between(from?, to?, weight)));
        Ok(Arc::new(intervals.collect::<IntervalMonthDayNanoArray>()))
    }
}

/// Parts of a month become days, and parts of a day become time, as when PostgreSQL multiplies an interval.
fn between(from: IntervalMonthDayNano, to: IntervalMonthDayNano, weight: f64) -> IntervalMonthDayNano {
    let months = (f64::from(to.months) - f64::from(from.months)) * weight;
    let days = (f64::from(to.days) - f64::from(from.days)) * weight + months.fract() * f64::from(DAYS_PER_MONTH);
    let nanos = (i128::from(to.nanoseconds) - i128::from(from.nanoseconds)) as f64 * weight;
    let micros = ((nanos + days.fract() * NANOS_PER_DAY as f64) / 1000.0).round() as i64;
    IntervalMonthDayNano::new(
        from.months.saturating_add(months as i32),
        from.days.saturating_add(days as i32),
        from.nanoseconds.saturating_add(micros.saturating_mul(1000)),
    )
}
