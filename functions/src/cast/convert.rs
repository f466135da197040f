//! Converts the values of an array, for any cast that the rules allow.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int32Array, StringViewArray, StringViewBuilder, new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type, IntervalMonthDayNanoType,
    Time64MicrosecondType as TimeType, TimestampMicrosecondType as TimestampType,
};
use lakewire_error::{Error, Result, SqlState};

use super::rules::is_native;
use super::{Coercion, number};
use crate::column::strict_cast;
use crate::decimal::power_of_ten;
use crate::temporal::{Interval, MICROS_PER_DAY, MICROS_PER_SECOND, check_timestamp, day_of, midnight};
use crate::text::{Printer, list_array, map_array, parse_array, spark_texts, spark_values, struct_array};
use crate::{CatalogType, Context, Numeric, Reg, Type, Zone};

/// A timestamp's microseconds, read as seconds.
const EPOCH_SECONDS: Type = Type::numeric(18, 6);

/// Applies `convert` to each value that is not null.
pub(super) fn map<I: ArrowPrimitiveType, O: ArrowPrimitiveType>(
    array: &ArrayRef,
    to: &Type,
    convert: impl Fn(I::Native) -> Result<O::Native>,
) -> Result<ArrayRef> {
    Ok(Arc::new(array.as_primitive::<I>().try_unary::<_, O, Error>(convert)?.with_data_type(to.arrow())))
}

/// All that a cast's result depends on, besides the value and the two types.
#[derive(Clone, Copy, Debug)]
pub(super) struct Converter {
    cuts_text: bool,
    spark: bool,
    zone: Zone,
}

impl Converter {
    pub(super) fn new(how: Coercion, cx: &Context) -> Self {
        Self { cuts_text: how == Coercion::Explicit, spark: cx.is_spark(), zone: cx.zone }
    }

    pub(super) fn convert(self, array: &ArrayRef, from: &Type, to: &Type) -> Result<ArrayRef> {
        match (from, to) {
            _ if is_native(from, to, self.zone) => strict_cast(array, to),
            _ if from.is_number() && to.is_number() => number::convert(array, from, to, self.spark),
            (&Type::INTERNAL_CHAR, Type::Int4) => {
                let codes = array.as_string_view().iter().map(|text| Some(text?.bytes().next().map_or(0, i32::from)));
                Ok(Arc::new(codes.collect::<Int32Array>()))
            }
            (Type::Int4, &Type::INTERNAL_CHAR) => {
                let letters = array.as_primitive::<Int32Type>().iter().map(|code| code.map(ascii_letter).transpose());
                Ok(Arc::new(letters.collect::<Result<StringViewArray>>()?))
            }
            (Type::Catalog(_), _) | (_, Type::Catalog(_)) if !from.or_text().is_text() && !to.is_text() => {
                self.convert_catalog(array, from, to)
            }
            _ if from.or_text().is_text() => self.parse(array.as_string_view(), to),
            (Type::Jsonb, _) if to.is_number() => {
                let number = if to.is_float() { to.clone() } else { Type::Numeric(Numeric::BARE) };
                self.convert(&self.parse(&without_json_nulls(array), &number)?, &number, to)
            }
            (Type::Jsonb, Type::Bool) => self.parse(&without_json_nulls(array), to),
            (Type::Json | Type::Jsonb | Type::Uuid, _) => self.parse(array.as_string_view(), to),
            _ if to.is_text() => self.parse(&self.print(array, from)?, to),
            (Type::Bool, _) => self.convert(&strict_cast(array, &Type::Int4)?, &Type::Int4, to),
            (_, Type::Bool) => strict_cast(&self.convert(array, from, &Type::Float8)?, to),
            _ => match self.convert_parts(array, from, to, Self::convert)? {
                Some(converted) => Ok(converted),
                None => self.convert_temporal(array, from, to),
            },
        }
    }

    /// Applies `convert` to the elements, values or fields. `None` if the types have no parts.
    fn convert_parts(
        self,
        array: &ArrayRef,
        from: &Type,
        to: &Type,
        convert: fn(Self, &ArrayRef, &Type, &Type) -> Result<ArrayRef>,
    ) -> Result<Option<ArrayRef>> {
        Ok(Some(match (from, to) {
            (Type::Array(from), Type::Array(to)) => {
                let list = array.as_list::<i32>();
                let elements = convert(self, &used_part(list.values(), list.offsets()), from, to)?;
                list_array(from_zero(list.offsets()), elements, list.nulls())?
            }
            (Type::Map(from_key, from), Type::Map(to_key, to)) => {
                let map = array.as_map();
                let keys = self.convert(&used_part(map.keys(), map.offsets()), from_key, to_key)?;
                let values = convert(self, &used_part(map.values(), map.offsets()), from, to)?;
                map_array(from_zero(map.offsets()), keys, values, map.nulls())?
            }
            (Type::Struct(from), Type::Struct(to)) => {
                let fields = array.as_struct().columns().iter().zip(from.iter().zip(to));
                let columns = fields.map(|(column, (from, to))| convert(self, column, &from.1, &to.1));
                struct_array(to, columns.collect::<Result<_>>()?, array.as_ref())?
            }
            _ => return Ok(None),
        }))
    }

    /// Halves the array until the values that fail stand alone.
    pub(super) fn convert_or_null(self, array: &ArrayRef, from: &Type, to: &Type) -> Result<ArrayRef> {
        // In Spark only the part that fails becomes NULL, unless it is a key.
        if self.spark
            && let Ok(Some(parts)) = self.convert_parts(array, from, to, Self::convert_or_null)
        {
            return Ok(parts);
        }
        match self.convert(array, from, to) {
            Ok(converted) => Ok(converted),
            Err(_) if array.len() <= 1 => Ok(new_null_array(&to.arrow(), array.len())),
            Err(_) => {
                let half = array.len() / 2;
                let first = self.convert_or_null(&array.slice(0, half), from, to)?;
                let second = self.convert_or_null(&array.slice(half, array.len() - half), from, to)?;
                Ok(concat(&[first.as_ref(), second.as_ref()])?)
            }
        }
    }

    fn convert_catalog(self, array: &ArrayRef, from: &Type, to: &Type) -> Result<ArrayRef> {
        match (from, to) {
            (_, Type::Catalog(CatalogType::Reg(_))) => {
                Err(Error::unsupported(format!("a value that becomes {to} unasked"))
                    .with_hint(format!("Write the cast, as in x::{to}.")))
            }
            (Type::Catalog(CatalogType::Reg(_)), _) => self.convert(&Reg::oids(array), &Type::OID, to),
            // The 32 bits are kept, whether they are signed or not.
            (&Type::OID, Type::Int4) => map::<Int64Type, Int32Type>(array, to, |oid| Ok(oid as i32)),
            (Type::Int8, &Type::OID) => map::<Int64Type, Int64Type>(array, to, |number| {
                u32::try_from(number)
                    .map(i64::from)
                    .map_err(|_| Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "OID out of range"))
            }),
            (_, &Type::OID) => map::<Int64Type, Int64Type>(&strict_cast(array, &Type::Int8)?, to, |number| {
                Ok(i64::from(number as u32))
            }),
            (Type::Catalog(own), _) => self.convert(array, &own.held_as(), to),
            (_, Type::Catalog(own)) => self.convert(array, from, &own.held_as()),
            _ => Err(Error::internal("neither type is the catalog's")),
        }
    }

    fn convert_temporal(self, array: &ArrayRef, from: &Type, to: &Type) -> Result<ArrayRef> {
        let zone_of = |ty: &Type| if *ty == Type::TimestampTz { self.zone } else { Zone::UTC };
        let (source, target) = (zone_of(from), zone_of(to));
        let instant = |local| if self.spark { target.to_first_instant(local) } else { target.to_instant(local) };
        match (from, to) {
            (Type::Date, _) => map::<Date32Type, TimestampType>(array, to, |day| Ok(instant(midnight(day)))),
            (Type::Time, _) => map::<TimeType, IntervalMonthDayNanoType>(array, to, |micros| {
                Interval { micros, ..Interval::default() }.to_arrow()
            }),
            (Type::Interval, _) => map::<IntervalMonthDayNanoType, TimeType>(array, to, |value| {
                Ok(Interval::from_arrow(value).micros.rem_euclid(MICROS_PER_DAY))
            }),
            (_, Type::Date) => map::<TimestampType, Date32Type>(array, to, |at| Ok(day_of(source.to_local(at)))),
            (_, Type::Time) => {
                map::<TimestampType, TimeType>(array, to, |at| Ok(source.to_local(at).rem_euclid(MICROS_PER_DAY)))
            }
            _ if from.is_float() => {
                map::<Float64Type, TimestampType>(&strict_cast(array, &Type::Float8)?, to, |seconds| {
                    check_timestamp(if seconds.is_nan() { i64::MAX } else { (seconds * 1e6) as i64 })
                })
            }
            // Digits past the microseconds are cut.
            _ if from.is_number() => {
                let seconds = self.convert(array, from, &Type::Numeric(Numeric::BARE))?;
                map::<Decimal128Type, TimestampType>(&seconds, to, |digits| {
                    check_timestamp((digits / power_of_ten(Numeric::BARE.scale - 6)).try_into().unwrap_or(i64::MAX))
                })
            }
            _ if to.is_number() => {
                let seconds = map::<TimestampType, Decimal128Type>(array, &EPOCH_SECONDS, |at| {
                    Ok(i128::from(if to.is_integer() { at - at.rem_euclid(MICROS_PER_SECOND) } else { at }))
                })?;
                self.convert(&seconds, &EPOCH_SECONDS, to)
            }
            _ => map::<TimestampType, TimestampType>(array, to, |at| Ok(instant(source.to_local(at)))),
        }
    }

    fn parse(self, texts: &StringViewArray, to: &Type) -> Result<ArrayRef> {
        let parsed = match to {
            _ if self.spark => return spark_values(texts, to, self.zone),
            Type::Varchar(Some(length)) | Type::Char(length) if self.cuts_text => {
                let cut: StringViewArray =
                    texts.iter().map(|text| text.map(|text| first_characters(text, *length))).collect();
                parse_array(&cut, to, self.zone)
            }
            _ => parse_array(texts, to, self.zone),
        };
        parsed.map_err(|(_, error)| error)
    }

    fn print(self, array: &ArrayRef, from: &Type) -> Result<StringViewArray> {
        Ok(match from {
            Type::Bool => {
                array.as_boolean().iter().map(|value| value.map(|value| if value { "true" } else { "false" })).collect()
            }
            _ if self.spark => spark_texts(array, from, self.zone)?.as_string_view().clone(),
            _ => {
                let printer = Printer::new(array, from, self.zone)?;
                let (mut texts, mut text) = (StringViewBuilder::with_capacity(array.len()), Vec::new());
                for row in 0..array.len() {
                    if printer.is_null(row) {
                        texts.append_null();
                    } else {
                        text.clear();
                        printer.write(row, &mut text);
                        texts.append_value(String::from_utf8_lossy(&text));
                    }
                }
                texts.finish()
            }
        })
    }
}

fn ascii_letter(code: i32) -> Result<String> {
    match u8::try_from(code) {
        Ok(0) => Ok(String::new()),
        Ok(code @ ..0x80) => Ok(char::from(code).to_string()),
        _ => Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "\"char\" out of range")),
    }
}

fn first_characters(text: &str, count: u32) -> &str {
    text.char_indices().nth(count as usize).map_or(text, |(end, _)| &text[..end])
}

fn without_json_nulls(array: &ArrayRef) -> StringViewArray {
    array.as_string_view().iter().map(|json| json.filter(|json| *json != "null")).collect()
}

/// A sliced list still holds the elements of the other rows, which must not fail the cast.
fn used_part(child: &ArrayRef, offsets: &[i32]) -> ArrayRef {
    let (start, end) = (offsets[0] as usize, offsets[offsets.len() - 1] as usize);
    child.slice(start, end - start)
}

fn from_zero(offsets: &OffsetBuffer<i32>) -> OffsetBuffer<i32> {
    OffsetBuffer::from_lengths(offsets.lengths())
}
