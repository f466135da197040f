//! Ordered-set aggregates. Each gathers its group's values into an array, and a kernel sorts that.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, IntervalMonthDayNanoArray, ListArray, UInt32Array,
};
use datafusion::arrow::compute::{SortColumn, SortOptions, lexsort_to_indices, partition, take};
use datafusion::arrow::datatypes::{Field, Float64Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use datafusion::logical_expr::{Expr, lit};
use lakewire_error::{Error, Result, SqlState};

use super::arguments::Arguments;
use super::order::{DAYS_PER_MONTH, NANOS_PER_DAY};
use super::{Apply, collect, order};
use crate::{Type, Typed, array_function};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Percentile {
    Continuous,
    /// Spark's continuous one, whose last digits differ: it weighs both neighbours.
    Weighed,
    Discrete,
}

impl Percentile {
    fn in_dialect(self, args: &Arguments) -> Self {
        if self == Self::Continuous && args.cx.is_spark() { Self::Weighed } else { self }
    }
}

pub(super) fn within_group(args: &Arguments, apply: Apply, kind: Percentile, descending: bool) -> Result<Typed> {
    let [fraction, value] = args.exactly()?;
    let is_number = kind == Percentile::Continuous || args.cx.is_spark() && value.ty != Type::Interval;
    let value = if is_number { continuous(args, value)? } else { args.sortable(value)? };
    percentile(value, None, fractions(args, fraction)?, kind.in_dialect(args), descending, apply)
}

/// A number or an array of them.
fn fractions(args: &Arguments, fraction: &Typed) -> Result<Typed> {
    if args.cx.is_spark() && fraction.is_null() {
        return Err(Error::invalid_parameter(format!("the fraction of {} must not be null", args.name)));
    }
    let ty = if matches!(fraction.ty, Type::Array(_)) { Type::array(Type::Float8) } else { Type::Float8 };
    Ok(Typed::new(args.implicit(fraction, &ty)?, ty))
}

pub(super) fn median(args: &Arguments, apply: Apply) -> Result<Typed> {
    let [value] = args.exactly()?;
    let half = Typed::new(lit(0.5), Type::Float8);
    percentile(continuous(args, value)?, None, half, Percentile::Continuous.in_dialect(args), false, apply)
}

/// Spark's `percentile`, whose third argument says how many times each value counts.
pub(super) fn exact(args: &Arguments, apply: Apply) -> Result<Typed> {
    let (value, fraction, frequency) = match args.all() {
        [value, fraction] => (value, fraction, None),
        [value, fraction, frequency] => (value, fraction, Some(args.implicit(frequency, &Type::Int8)?)),
        _ => return Err(args.undefined()),
    };
    percentile(continuous(args, value)?, frequency, fractions(args, fraction)?, Percentile::Weighed, false, apply)
}

/// The discrete percentile itself, which is within any accuracy.
pub(super) fn approximate(args: &Arguments, apply: Apply) -> Result<Typed> {
    let (value, fraction) = match args.all() {
        [_, _, accuracy] if args.number(accuracy, "accuracy")? < 1.0 => {
            return Err(Error::invalid_parameter(format!("the accuracy of {} must be greater than zero", args.name)));
        }
        [value, fraction] | [value, fraction, _] => (value, fraction),
        _ => return Err(args.undefined()),
    };
    let is_kept = value.ty.is_number() || matches!(value.ty, Type::Date | Type::Timestamp | Type::TimestampTz);
    let value = if is_kept { value.clone() } else { continuous(args, value)? };
    percentile(value, None, fractions(args, fraction)?, Percentile::Discrete, false, apply)
}

/// Spark writes `mode(x)`. A second argument asks for the least of several, which we always give.
pub(super) fn spark_mode(args: &Arguments, apply: Apply) -> Result<Typed> {
    match args.all() {
        [] => Err(args.needs_within_group()),
        [value, flag] => {
            args.flag(flag)?;
            mode(&Arguments::new(args.name, vec![value.clone()], args.cx), apply, false)
        }
        _ => mode(args, apply, false),
    }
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

fn percentile(
    value: Typed,
    frequency: Option<Expr>,
    fraction: Typed,
    kind: Percentile,
    descending: bool,
    apply: Apply,
) -> Result<Typed> {
    let name = match kind {
        Percentile::Continuous => "percentile_cont",
        Percentile::Weighed => "percentile",
        Percentile::Discrete => "percentile_disc",
    };
    let has_frequencies = frequency.is_some();
    let returns = if fraction.ty == Type::Float8 { value.ty.clone() } else { Type::array(value.ty.clone()) };
    let kernel = array_function(directed(name, descending), returns, move |columns, rows| {
        let groups = if has_frequencies { Groups::of_pairs(&columns[0]) } else { Groups::new(&columns[0], descending) };
        let lists = columns[1].as_list_opt::<i32>();
        let fractions = lists.map_or(&columns[1], |lists| lists.values()).as_primitive::<Float64Type>();
        let mut places = Places::new(fractions.len());
        let mut answered = Vec::with_capacity(rows);
        for row in 0..rows {
            let ranked = groups.ranked(row)?;
            answered.push(!ranked.sorted.is_empty() && columns[1].is_valid(row));
            let bound = |row: usize| lists.map_or(row, |lists| lists.value_offsets()[row] as usize);
            for slot in (bound(row)..bound(row + 1)).filter(|slot| fractions.is_valid(*slot)) {
                places.locate(slot, fractions.value(slot), &ranked, kind)?;
            }
        }
        let values = places.values(&groups, kind)?;
        let Some(lists) = lists else { return Ok(values) };
        let element = Arc::new(Field::new_list_field(values.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(element, lists.offsets().clone(), values, Some(answered.into()))?) as ArrayRef)
    });
    let value = match frequency {
        Some(frequency) => collect::member(value, Typed::new(frequency, Type::Int8)),
        None => value,
    };
    Ok(kernel.call(vec![gathered(value, apply)?, fraction.expr]))
}

struct Groups<'a> {
    lists: &'a ListArray,
    values: &'a ArrayRef,
    keys: ArrayRef,
    frequencies: Option<&'a Int64Array>,
    descending: bool,
}

/// The values of one group that count, in order.
struct Ranked {
    sorted: Vec<u32>,
    /// Where values have frequencies, the sum of those up to each.
    totals: Option<Vec<f64>>,
}

impl Ranked {
    fn count(&self) -> f64 {
        self.totals.as_ref().and_then(|totals| totals.last().copied()).unwrap_or(self.sorted.len() as f64)
    }

    fn at(&self, rank: f64) -> Option<u32> {
        let place = self.totals.as_ref().map_or(rank as usize, |totals| totals.partition_point(|total| *total <= rank));
        self.sorted.get(place).copied()
    }
}

impl<'a> Groups<'a> {
    fn new(lists: &'a ArrayRef, descending: bool) -> Self {
        let lists = lists.as_list::<i32>();
        Self { lists, values: lists.values(), keys: order::keys(lists.values()), frequencies: None, descending }
    }

    /// Each element is a value and its frequency.
    fn of_pairs(lists: &'a ArrayRef) -> Self {
        let lists = lists.as_list::<i32>();
        let pairs = lists.values().as_struct();
        let (values, frequencies) = (pairs.column(0), Some(pairs.column(1).as_primitive::<Int64Type>()));
        Self { lists, values, keys: order::keys(values), frequencies, descending: false }
    }

    fn ranked(&self, row: usize) -> Result<Ranked> {
        let all = self.sorted(row)?;
        let Some(frequencies) = self.frequencies else { return Ok(Ranked { sorted: all, totals: None }) };
        let (mut sorted, mut totals) = (Vec::new(), Vec::<f64>::new());
        for place in all.into_iter().map(|place| place as usize) {
            match frequencies.value(place) {
                _ if frequencies.is_null(place) || self.values.is_null(place) => {}
                ..0 => return Err(Error::invalid_parameter("the frequency of percentile must not be negative")),
                0 => {}
                frequency => {
                    sorted.push(place as u32);
                    totals.push(totals.last().copied().unwrap_or(0.0) + frequency as f64);
                }
            }
        }
        Ok(Ranked { sorted, totals: Some(totals) })
    }

    /// Where the values of one group lie among those of all, in order.
    fn sorted(&self, row: usize) -> Result<Vec<u32>> {
        if self.lists.is_null(row) {
            return Ok(Vec::new());
        }
        let start = self.lists.value_offsets()[row].cast_unsigned();
        let keys = self.keys.slice(start as usize, self.lists.value_length(row) as usize);
        let options = SortOptions { descending: self.descending, nulls_first: self.descending };
        // Unlike the plain sort, this one takes structs.
        let order = lexsort_to_indices(&[SortColumn { values: keys, options: Some(options) }], None)?;
        Ok(order.values().iter().map(|index| start + index).collect())
    }

    fn values_at(&self, indices: Vec<Option<u32>>) -> Result<ArrayRef> {
        Ok(take(self.values.as_ref(), &UInt32Array::from(indices), None)?)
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

    fn locate(&mut self, slot: usize, fraction: f64, ranked: &Ranked, kind: Percentile) -> Result<()> {
        if !(0.0..=1.0).contains(&fraction) {
            let message = format!("percentile value {fraction} is not between 0 and 1");
            return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message));
        }
        let count = ranked.count();
        let place = match kind {
            Percentile::Continuous | Percentile::Weighed => fraction * (count - 1.0),
            Percentile::Discrete => (fraction * count).ceil() - 1.0,
        };
        let place = place.max(0.0);
        self.before[slot] = ranked.at(place.floor());
        self.after[slot] = ranked.at(place.ceil());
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
            let numbers = pairs.map(|((from, to), weight)| match kind {
                _ if weight == 0.0 => from,
                Percentile::Weighed if from == to => from,
                Percentile::Weighed => Some((1.0 - weight) * from? + weight * to?),
                _ => Some(from? + weight * (to? - from?)),
            });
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
