//! The types whose values are integers underneath: dates, times and numerics too.

use datafusion::arrow::array::{Array, ArrayData, ArrayRef, make_array};
use datafusion::arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType};
use datafusion::error::Result;

use crate::Rows;
use crate::codes::Codes;

const DIGITS_IN_64_BITS: u8 = 18;

/// The value under a NULL is arbitrary.
pub struct Integers {
    pub values: ScalarBuffer<i64>,
    pub nulls: Option<NullBuffer>,
}

/// Whether every value of the type is a 64-bit integer, and two are equal if those are.
pub fn is_integer_like(data_type: &DataType) -> bool {
    match data_type {
        DataType::Decimal128(precision, _) => *precision <= DIGITS_IN_64_BITS,
        other => other.is_signed_integer() || matches!(other, DataType::Date32 | DataType::Timestamp(..)),
    }
}

fn natives<T: ArrowNativeType>(data: &ArrayData) -> ScalarBuffer<T> {
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// None for another type, or for a numeric that is too large.
pub(crate) fn of_array(array: &dyn Array, rows: &Rows) -> Option<Integers> {
    let is_wide = !is_integer_like(array.data_type());
    if is_wide && !matches!(array.data_type(), DataType::Decimal128(..)) {
        return None;
    }
    let data = array.to_data();
    let values = match (array.data_type().primitive_width()?, rows) {
        (1, _) => rows.gather(&natives::<i8>(&data), i64::from).into(),
        (2, _) => rows.gather(&natives::<i16>(&data), i64::from).into(),
        (4, _) => rows.gather(&natives::<i32>(&data), i64::from).into(),
        (8, Rows::Run(run)) => natives(&data).slice(run.start, run.len()),
        (8, _) => rows.gather(&natives::<i64>(&data), |value| value).into(),
        _ => {
            let wide = natives::<i128>(&data);
            if is_wide && wide.iter().any(|value| i64::try_from(*value).is_err()) {
                return None;
            }
            rows.gather(&wide, |value| value as i64).into()
        }
    };
    let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0).map(|nulls| match rows {
        Rows::Run(run) => nulls.slice(run.start, run.len()),
        Rows::Picked(rows) => rows.iter().map(|row| nulls.is_valid(*row as usize)).collect(),
    });
    Some(Integers { values, nulls })
}

/// The values that lie `codes` above `base`.
pub(crate) fn to_array(
    data_type: &DataType,
    base: i64,
    codes: &Codes,
    rows: &Rows,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let value = |code: u32| base.wrapping_add(code.into());
    let values = match data_type.primitive_width() {
        Some(1) => Buffer::from_vec(codes.gather(rows, |code| value(code) as i8)),
        Some(2) => Buffer::from_vec(codes.gather(rows, |code| value(code) as i16)),
        Some(4) => Buffer::from_vec(codes.gather(rows, |code| (base as i32).wrapping_add_unsigned(code))),
        Some(8) => Buffer::from_vec(codes.gather(rows, value)),
        _ => Buffer::from_vec(codes.gather(rows, |code| i128::from(value(code)))),
    };
    Ok(make_array(ArrayData::builder(data_type.clone()).len(rows.len()).add_buffer(values).nulls(nulls).build()?))
}
