//! Receive functions, a column at a time. The common types are read directly, and the others a value at a time.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BinaryArray, BooleanArray, PrimitiveArray, StringViewBuilder, new_empty_array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    TimestampMicrosecondType,
};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};

use super::decode::value;
use super::{EPOCH_DAYS, NUMERIC_NEGATIVE};
use crate::temporal::{check_date, check_timestamp, midnight};
use crate::text::parse_array;
use crate::{Numeric, Type, Zone};

/// An error comes with the row that caused it.
type Decoded<T = ArrayRef> = Result<T, (usize, Error)>;

/// Reads every value as PostgreSQL's receive function for `to` does. An error comes with its row.
pub fn decode_array(values: &BinaryArray, to: &Type) -> Result<ArrayRef, (usize, Error)> {
    match to {
        Type::Bool => {
            let flags = each(values, false, |bytes| Ok(exactly::<1>(bytes)? != [0]))?;
            Ok(Arc::new(BooleanArray::new(flags.into(), values.nulls().cloned())))
        }
        Type::Int2 => primitives::<Int16Type>(values, to, |bytes| exactly(bytes).map(i16::from_be_bytes)),
        Type::Int4 => primitives::<Int32Type>(values, to, |bytes| exactly(bytes).map(i32::from_be_bytes)),
        Type::Int8 => primitives::<Int64Type>(values, to, |bytes| exactly(bytes).map(i64::from_be_bytes)),
        Type::Float4 => primitives::<Float32Type>(values, to, |bytes| exactly(bytes).map(f32::from_be_bytes)),
        Type::Float8 => primitives::<Float64Type>(values, to, |bytes| exactly(bytes).map(f64::from_be_bytes)),
        Type::Date => primitives::<Date32Type>(values, to, |bytes| {
            check_date(i64::from(i32::from_be_bytes(exactly(bytes)?)) + i64::from(EPOCH_DAYS))
        }),
        Type::Timestamp | Type::TimestampTz => primitives::<TimestampMicrosecondType>(values, to, |bytes| {
            check_timestamp(i64::from_be_bytes(exactly(bytes)?).saturating_add(midnight(EPOCH_DAYS)))
        }),
        Type::Numeric(numeric) => {
            primitives::<Decimal128Type>(values, to, |bytes| match exact_numeric(bytes, *numeric) {
                Some(number) => Ok(number),
                None => match value(bytes, to)? {
                    ScalarValue::Decimal128(Some(number), ..) => Ok(number),
                    _ => Err(Error::internal("a numeric is not a decimal")),
                },
            })
        }
        Type::Bytea => Ok(Arc::new(values.clone())),
        Type::Text | Type::Varchar(_) | Type::Char(_) | Type::Json => texts(values, to),
        _ if values.is_empty() => Ok(new_empty_array(&to.arrow())),
        _ => {
            let whole = |error: Error| (0, error);
            let null = ScalarValue::try_new_null(&to.arrow()).map_err(|error| whole(error.into()))?;
            let scalars = each(values, null, |bytes| value(bytes, to))?;
            let array = ScalarValue::iter_to_array(scalars).map_err(|error| whole(error.into()))?;
            cast(&array, &to.arrow()).map_err(|error| whole(error.into()))
        }
    }
}

fn exactly<const N: usize>(bytes: &[u8]) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| Error::new(SqlState::INVALID_BINARY_REPRESENTATION, "incorrect binary data format"))
}

fn each<T: Clone>(values: &BinaryArray, for_null: T, read: impl Fn(&[u8]) -> Result<T>) -> Decoded<Vec<T>> {
    let mut decoded = Vec::with_capacity(values.len());
    for (row, bytes) in values.iter().enumerate() {
        decoded.push(bytes.map_or_else(|| Ok(for_null.clone()), &read).map_err(|error| (row, error))?);
    }
    Ok(decoded)
}

fn primitives<T: ArrowPrimitiveType>(
    values: &BinaryArray,
    to: &Type,
    read: impl Fn(&[u8]) -> Result<T::Native>,
) -> Decoded {
    let decoded = each(values, T::Native::default(), read)?;
    Ok(Arc::new(PrimitiveArray::<T>::new(decoded.into(), values.nulls().cloned()).with_data_type(to.arrow())))
}

fn texts(values: &BinaryArray, to: &Type) -> Decoded {
    let mut texts = StringViewBuilder::with_capacity(values.len());
    for (row, bytes) in values.iter().enumerate() {
        match bytes.map(str::from_utf8) {
            None => texts.append_null(),
            Some(Ok(text)) if !text.contains('\0') => texts.append_value(text),
            Some(_) => {
                let message = "invalid byte sequence for encoding \"UTF8\"";
                return Err((row, Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message)));
            }
        }
    }
    parse_array(&texts.finish(), to, Zone::UTC)
}

/// None unless the number is well formed, and fits without rounding.
fn exact_numeric(bytes: &[u8], to: Numeric) -> Option<i128> {
    let (words, []) = bytes.as_chunks::<2>() else { return None };
    let [count, weight, sign, _display_scale, groups @ ..] = words else { return None };
    let sign = match u16::from_be_bytes(*sign) {
        0 => 1,
        NUMERIC_NEGATIVE => -1,
        _ => return None,
    };
    let count = Some(u16::from_be_bytes(*count)).filter(|count| usize::from(*count) == groups.len())?;
    let digits = groups.iter().try_fold(0_i128, |digits, group| {
        let group = Some(u16::from_be_bytes(*group)).filter(|group| *group < 10_000)?;
        digits.checked_mul(10_000)?.checked_add(group.into())
    })?;
    let exponent = 4 * (i32::from(i16::from_be_bytes(*weight)) + 1 - i32::from(count)) + i32::from(to.scale);
    let factor = 10_i128.checked_pow(exponent.unsigned_abs())?;
    let scaled =
        if exponent >= 0 { digits.checked_mul(factor)? } else { (digits % factor == 0).then(|| digits / factor)? };
    (scaled < 10_i128.pow(to.precision.into())).then_some(sign * scaled)
}
