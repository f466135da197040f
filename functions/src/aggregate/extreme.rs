//! `min`, `max`, `min_by` and `max_by`.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, make_comparator};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::error::DataFusionError;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility};
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;

use super::adapted::Adapted;
use super::arguments::Arguments;
use super::{Apply, order};
use crate::cast::conform;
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
            Typed::new(apply(pick(end), vec![expr.clone(), expr])?, ty)
        }
        Type::Varchar(_) => Typed::new(apply(native, vec![expr])?, Type::Text),
        _ => Typed::new(apply(native, vec![expr])?, ty),
    })
}

pub(super) fn by_key(args: &Arguments, apply: Apply, end: End) -> Result<Typed> {
    let [value, key] = args.exactly()?;
    let value = args.known(value)?;
    Ok(Typed::new(apply(pick(end), vec![value.expr, args.sortable(key)?.expr])?, value.ty))
}

fn pick(end: End) -> Arc<AggregateUDF> {
    let function = Pick { end, signature: Signature::any(2, Volatility::Immutable) };
    Adapted::new(Arc::new(AggregateUDF::new_from_impl(function))).build()
}

/// Of (value, key) rows, gives the value whose key is at one end. Rows with a NULL key do not count.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Pick {
    end: End,
    signature: Signature,
}

impl AggregateUDFImpl for Pick {
    fn name(&self) -> &str {
        if self.end == End::Least { "min_by" } else { "max_by" }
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
        Ok(Box::new(Best { end: self.end, value: null(0)?, key: null(1)? }))
    }
}

#[derive(Debug)]
struct Best {
    end: End,
    value: ScalarValue,
    key: ScalarValue,
}

impl Accumulator for Best {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<(), DataFusionError> {
        let options = SortOptions { descending: false, nulls_first: false };
        let better = if self.end == End::Least { Ordering::Less } else { Ordering::Greater };
        let keys = order::keys(&columns[1]);
        let compare = make_comparator(keys.as_ref(), keys.as_ref(), options)?;
        let rows = (0..keys.len()).filter(|row| keys.is_valid(*row));
        let Some(row) = rows.reduce(|best, row| if compare(row, best) == better { row } else { best }) else {
            return Ok(());
        };
        let held = order::keys(&self.key.to_array()?);
        if self.key.is_null() || make_comparator(keys.as_ref(), held.as_ref(), options)?(row, 0) == better {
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
