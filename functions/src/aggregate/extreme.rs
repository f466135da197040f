//! `min`, `max`, `min_by` and `max_by`.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array, make_comparator};
use datafusion::arrow::compute::{SortOptions, take};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::error::DataFusionError;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result};

use super::adapted::Adapted;
use super::arguments::Arguments;
use super::{Apply, collect, order};
use crate::cast::conform;
use crate::overload::Call;
use crate::{Type, Typed};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum End {
    Least,
    Greatest,
}

pub(super) fn of_values(args: &Arguments, apply: Apply, end: End) -> Result<Typed> {
    let [value] = args.exactly()?;
    let Typed { expr, ty } = args.sortable(value)?;
    let native = if end == End::Least { min_udaf() } else { max_udaf() };
    Ok(match ty {
        // In groups, DataFusion forgets a NaN at the next row, and starts from the largest finite number.
        Type::Float4 | Type::Float8 => {
            let extreme = order::key_to_float(apply(native, vec![order::float_to_key(expr)])?);
            conform(extreme.expr, &DataType::Float64, ty)
        }
        Type::Interval | Type::Array(_) | Type::Struct(_) => {
            Typed::new(apply(pick(end, args), vec![expr.clone(), expr])?, ty)
        }
        Type::Varchar(_) => Typed::new(apply(native, vec![expr])?, Type::Text),
        _ => Typed::new(apply(native, vec![expr])?, ty),
    })
}

pub(super) fn by_key(args: &Arguments, apply: Apply, end: End) -> Result<Typed> {
    let (value, key, count) = match args.all() {
        [value, key] => (args.known(value)?, args.sortable(key)?, None),
        [value, key, count] => (args.known(value)?, args.sortable(key)?, Some(args.number(count, "count")?)),
        _ => return Err(args.undefined()),
    };
    match count {
        None => Ok(Typed::new(apply(pick(end, args), vec![value.expr, key.expr])?, value.ty)),
        Some(count) if count >= 1.0 => several(value, key, count as i64, end, args, apply),
        Some(_) => Err(Error::invalid_parameter(format!("the count of {} must be greater than zero", args.name))),
    }
}

/// An array of the `count` values whose keys are nearest to one end.
fn several(value: Typed, key: Typed, count: i64, end: End, args: &Arguments, apply: Apply) -> Result<Typed> {
    let (returns, descending) = (Type::array(value.ty.clone()), end == End::Greatest);
    let pairs = collect::present(collect::member(key, value), apply)?;
    let call = Call::new(if descending { "greatest_by" } else { "least_by" }, vec![pairs, Typed::int8(count)], args.cx);
    call.rows(returns, move |row| {
        let pairs = row.elements(0);
        let (keys, values) = (order::keys(pairs.as_struct().column(0)), pairs.as_struct().column(1));
        let compare =
            make_comparator(keys.as_ref(), keys.as_ref(), SortOptions { descending, nulls_first: !descending })?;
        let mut places: Vec<_> = (0..keys.len()).filter(|place| keys.is_valid(*place)).collect();
        places.sort_by(|left, right| compare(*left, *right));
        let nearest: UInt32Array = places.iter().take(row.int(1) as usize).map(|place| *place as u32).collect();
        Ok(Some(take(values.as_ref(), &nearest, None)?).filter(|values| !values.is_empty()))
    })
}

fn pick(end: End, args: &Arguments) -> Arc<AggregateUDF> {
    Adapted::new(pick_udaf(end, args.cx.is_spark())).build()
}

pub(super) fn pick_udaf(end: End, is_spark: bool) -> Arc<AggregateUDF> {
    Arc::new(AggregateUDF::new_from_impl(Pick { end, is_spark, signature: Signature::any(2, Volatility::Immutable) }))
}

/// Of (value, key) rows, gives the value whose key is at one end. Rows with a NULL key do not count.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Pick {
    end: End,
    /// Spark takes a NULL inside a key as least, and of equal keys the last.
    is_spark: bool,
    signature: Signature,
}

impl AggregateUDFImpl for Pick {
    fn name(&self) -> &str {
        match (self.end, self.is_spark) {
            (End::Least, false) => "min_by",
            (End::Greatest, false) => "max_by",
            (End::Least, true) => "spark_min_by",
            (End::Greatest, true) => "spark_max_by",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType, DataFusionError> {
        Ok(types[0].clone())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>, DataFusionError> {
        let fields = args.input_fields.iter().zip(["value", "key"]).map(|(input, part)| {
            Arc::new(Field::new(format_state_name(args.name, part), input.data_type().clone(), true))
        });
        Ok(fields.collect())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>, DataFusionError> {
        let null = |index: usize| ScalarValue::try_new_null(args.expr_fields[index].data_type());
        Ok(Box::new(Best { end: self.end, is_spark: self.is_spark, value: null(0)?, key: null(1)? }))
    }
}

#[derive(Debug)]
struct Best {
    end: End,
    is_spark: bool,
    value: ScalarValue,
    key: ScalarValue,
}

impl Accumulator for Best {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<(), DataFusionError> {
        let options = SortOptions { descending: false, nulls_first: self.is_spark };
        let better = if self.end == End::Least { Ordering::Less } else { Ordering::Greater };
        let takes_last = self.is_spark;
        let wins = |order: Ordering| order == better || takes_last && order.is_eq();
        let keys = order::keys(&columns[1]);
        let compare = make_comparator(keys.as_ref(), keys.as_ref(), options)?;
        let rows = (0..keys.len()).filter(|row| keys.is_valid(*row));
        let Some(row) = rows.reduce(|best, row| if wins(compare(row, best)) { row } else { best }) else {
            return Ok(());
        };
        let held = order::keys(&self.key.to_array()?);
        if self.key.is_null() || wins(make_comparator(keys.as_ref(), held.as_ref(), options)?(row, 0)) {
            self.value = ScalarValue::try_from_array(columns[0].as_ref(), row)?.compacted();
            self.key = ScalarValue::try_from_array(columns[1].as_ref(), row)?.compacted();
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<(), DataFusionError> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>, DataFusionError> {
        Ok(vec![self.value.clone(), self.key.clone()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue, DataFusionError> {
        Ok(self.value.clone())
    }

    fn size(&self) -> usize {
        self.value.size() + self.key.size()
    }
}
