//! The sum of long numerics and of intervals.
//!
//! It adds in 256 bits, which no input can fill, and checks the range once at the end. So the loop has no branch, and
//! whether a sum overflows does not depend on the order of the rows.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Decimal256Array};
use datafusion::arrow::compute::nullif;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Decimal256Type, Field, FieldRef, IntervalMonthDayNano, IntervalMonthDayNanoType, i256,
};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use datafusion::physical_expr::NullState;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, SqlState};

use super::adapted::Adapted;
use super::order::NANOS_PER_DAY;
use crate::Numeric;

const STATE: DataType = DataType::Decimal256(76, 0);
const NUMERIC_LIMIT: u128 = 10_u128.pow(Numeric::MAX_PRECISION as u32);

/// A sum that is out of range is NULL if `forgives`, and otherwise an error.
pub(super) fn wide_sum(forgives: bool) -> Arc<AggregateUDF> {
    Adapted::new(wide_sum_udaf(forgives)).build()
}

pub(super) fn wide_sum_udaf(forgives: bool) -> Arc<AggregateUDF> {
    Arc::new(AggregateUDF::new_from_impl(WideSum { forgives, signature: Signature::any(1, Volatility::Immutable) }))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct WideSum {
    forgives: bool,
    signature: Signature,
}

impl AggregateUDFImpl for WideSum {
    fn name(&self) -> &str {
        if self.forgives { "try_wide_sum" } else { "wide_sum" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(match &types[0] {
            DataType::Decimal128(_, scale) => DataType::Decimal128(Numeric::MAX_PRECISION, *scale),
            interval => interval.clone(),
        })
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Arc::new(Field::new(format_state_name(args.name, "sum"), STATE, true))])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Total { result: args.return_type().clone(), forgives: self.forgives, sum: i256::ZERO, count: 0 }))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Totals {
            result: args.return_type().clone(),
            forgives: self.forgives,
            sums: Vec::new(),
            seen: NullState::new(),
        }))
    }
}

#[derive(Debug)]
struct Total {
    result: DataType,
    forgives: bool,
    sum: i256,
    count: usize,
}

impl Total {
    fn of(values: &ArrayRef) -> (i256, usize) {
        let sum = match values.as_primitive_opt::<Decimal128Type>() {
            Some(numbers) => numbers.iter().flatten().map(i256::from_i128).fold(i256::ZERO, i256::wrapping_add),
            None => widen(values).iter().flatten().fold(i256::ZERO, i256::wrapping_add),
        };
        (sum, values.len() - values.null_count())
    }

    fn as_array(&self) -> Decimal256Array {
        Decimal256Array::from(vec![(self.count > 0).then_some(self.sum)]).with_data_type(STATE)
    }
}

impl Accumulator for Total {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (sum, count) = Self::of(&values[0]);
        self.sum = self.sum.wrapping_add(sum);
        self.count += count;
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (sum, count) = Self::of(&values[0]);
        self.sum = self.sum.wrapping_sub(sum);
        self.count -= count;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&self.as_array(), 0)?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(narrow(&self.as_array(), &self.result, self.forgives)?.as_ref(), 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}

struct Totals {
    result: DataType,
    forgives: bool,
    sums: Vec<i256>,
    seen: NullState,
}

impl Totals {
    fn take(&mut self, emit_to: EmitTo) -> Decimal256Array {
        Decimal256Array::new(emit_to.take_needed(&mut self.sums).into(), self.seen.build(emit_to)).with_data_type(STATE)
    }
}

impl GroupsAccumulator for Totals {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.sums.resize(group_count, i256::ZERO);
        let sums = self.sums.as_mut_slice();
        let mut add = |group: usize, value: i256| sums[group] = sums[group].wrapping_add(value);
        match values[0].as_primitive_opt::<Decimal128Type>() {
            Some(numbers) => self.seen.accumulate(groups, numbers, filter, group_count, |group, value| {
                add(group, i256::from_i128(value));
            }),
            None => self.seen.accumulate(groups, &widen(&values[0]), filter, group_count, add),
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        self.update_batch(states, groups, None, group_count)
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let wide: ArrayRef = Arc::new(widen(&values[0]));
        let Some(filter) = filter else { return Ok(vec![wide]) };
        let rejected: BooleanArray = filter.iter().map(|keep| Some(keep != Some(true))).collect();
        Ok(vec![nullif(wide.as_ref(), &rejected)?])
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(self.take(emit_to))])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let sums = self.take(emit_to);
        narrow(&sums, &self.result, self.forgives)
    }

    fn size(&self) -> usize {
        self.sums.capacity() * size_of::<i256>() + self.seen.size()
    }
}

fn widen(values: &ArrayRef) -> Decimal256Array {
    let wide: Decimal256Array = match values.data_type() {
        DataType::Decimal128(..) => values.as_primitive::<Decimal128Type>().unary(i256::from_i128),
        DataType::Interval(_) => values.as_primitive::<IntervalMonthDayNanoType>().unary(pack),
        _ => values.as_primitive::<Decimal256Type>().clone(),
    };
    wide.with_data_type(STATE)
}

fn narrow(sums: &Decimal256Array, to: &DataType, forgives: bool) -> Result<ArrayRef> {
    let is_interval = matches!(to, DataType::Interval(_));
    let narrowed: ArrayRef = if is_interval {
        Arc::new(sums.unary_opt::<_, IntervalMonthDayNanoType>(unpack))
    } else {
        let fitted = |sum: i256| sum.to_i128().filter(|sum| sum.unsigned_abs() < NUMERIC_LIMIT);
        Arc::new(sums.unary_opt::<_, Decimal128Type>(fitted).with_data_type(to.clone()))
    };
    if forgives || narrowed.null_count() == sums.null_count() {
        return Ok(narrowed);
    }
    let error = if is_interval {
        Error::new(SqlState::DATETIME_FIELD_OVERFLOW, "interval out of range")
    } else {
        Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "value overflows numeric format")
            .with_detail("The sum has more than 38 digits.")
    };
    Err(error.into())
}

/// Months and days get 64 bits each and nanoseconds 128, so one addition sums all three.
fn pack(interval: IntervalMonthDayNano) -> i256 {
    let calendar = (i128::from(interval.months) << 64) + i128::from(interval.days);
    i256::from_parts(0, calendar).wrapping_add(i256::from_i128(interval.nanoseconds.into()))
}

fn unpack(sum: i256) -> Option<IntervalMonthDayNano> {
    let mut nanos = sum.to_parts().0.cast_signed();
    let calendar = sum.wrapping_sub(i256::from_i128(nanos)).to_parts().1;
    let mut days = i128::from(calendar as i64);
    let months = (calendar - days) >> 64;
    // Nanoseconds hold 292 years. Beyond that, whole days move to the days, which is an equal interval.
    if i64::try_from(nanos).is_err() {
        days += nanos / i128::from(NANOS_PER_DAY);
        nanos %= i128::from(NANOS_PER_DAY);
    }
    Some(IntervalMonthDayNano::new(months.try_into().ok()?, days.try_into().ok()?, nanos.try_into().ok()?))
}
