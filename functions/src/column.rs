//! An Arrow array that is downcast once, for code that then reads it a row at a time.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BooleanArray, StringViewArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer, ScalarBuffer};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use lakewire_error::Result;

use crate::{CatalogType, Numeric, Type, Zone};

pub struct Column {
    pub ty: Type,
    pub values: Values,
    nulls: Option<NullBuffer>,
}

pub enum Values {
    Bool(BooleanArray),
    Int1(ScalarBuffer<i8>),
    Int2(ScalarBuffer<i16>),
    Int4(ScalarBuffer<i32>),
    Int8(ScalarBuffer<i64>),
    Float4(ScalarBuffer<f32>),
    Float8(ScalarBuffer<f64>),
    Numeric(ScalarBuffer<i128>, Numeric),
    Text(StringViewArray),
    /// Unsigned, and four bytes long on the wire.
    Oid(ScalarBuffer<i64>),
    Reg(StringViewArray),
    Bytea(BinaryArray),
    Date(ScalarBuffer<i32>),
    Time(ScalarBuffer<i64>),
    /// Instants have a zone to be shown in.
    Timestamp(ScalarBuffer<i64>, Option<Zone>),
    Interval(ScalarBuffer<IntervalMonthDayNano>),
    Array(OffsetBuffer<i32>, Box<Column>),
    Struct(Vec<(String, Column)>),
    Map(OffsetBuffer<i32>, Box<Column>, Box<Column>),
}

impl Column {
    pub fn new(array: &ArrayRef, ty: &Type, zone: Zone) -> Result<Self> {
        let array = &strict_cast(array, ty)?;
        let child = |array: &ArrayRef, ty: &Type| Self::new(array, ty, zone);
        let values = match ty {
            Type::Bool => Values::Bool(array.as_boolean().clone()),
            Type::Int1 => Values::Int1(buffer::<Int8Type>(array)),
            Type::Int2 => Values::Int2(buffer::<Int16Type>(array)),
            Type::Int4 => Values::Int4(buffer::<Int32Type>(array)),
            Type::Int8 => Values::Int8(buffer::<Int64Type>(array)),
            Type::Float4 => Values::Float4(buffer::<Float32Type>(array)),
            Type::Float8 => Values::Float8(buffer::<Float64Type>(array)),
            Type::Numeric(numeric) => Values::Numeric(buffer::<Decimal128Type>(array), *numeric),
            Type::Unknown | Type::Text | Type::Varchar(_) | Type::Char(_) | Type::Uuid | Type::Json | Type::Jsonb => {
                Values::Text(array.as_string_view().clone())
            }
            Type::Catalog(CatalogType::Reg(_)) => Values::Reg(array.as_string_view().clone()),
            Type::Catalog(own) => match child(array, &own.held_as())?.values {
                Values::Int8(values) => Values::Oid(values),
                other => other,
            },
            Type::Bytea => Values::Bytea(array.as_binary::<i32>().clone()),
            Type::Date => Values::Date(buffer::<Date32Type>(array)),
            Type::Time => Values::Time(buffer::<Time64MicrosecondType>(array)),
            Type::Timestamp => Values::Timestamp(buffer::<TimestampMicrosecondType>(array), None),
            Type::TimestampTz => Values::Timestamp(buffer::<TimestampMicrosecondType>(array), Some(zone)),
            Type::Interval => Values::Interval(buffer::<IntervalMonthDayNanoType>(array)),
            Type::Array(element) => {
                let list = array.as_list::<i32>();
                Values::Array(list.offsets().clone(), child(list.values(), element)?.into())
            }
            Type::Struct(fields) => {
                let columns = fields.iter().zip(array.as_struct().columns());
                let columns = columns.map(|((name, ty), array)| Ok((name.clone(), child(array, ty)?)));
                Values::Struct(columns.collect::<Result<_>>()?)
            }
            Type::Map(key, value) => {
                let map = array.as_map();
                Values::Map(map.offsets().clone(), child(map.keys(), key)?.into(), child(map.values(), value)?.into())
            }
        };
        Ok(Self { ty: ty.clone(), values, nulls: array.nulls().cloned() })
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }
}

/// The rows of the child array that make up one list or map.
pub fn span(offsets: &[i32], row: usize) -> Range<usize> {
    offsets[row] as usize..offsets[row + 1] as usize
}

/// Arrow's own cast, failing where by default it gives NULL.
pub fn strict_cast(array: &ArrayRef, to: &Type) -> Result<ArrayRef> {
    let arrow = to.arrow();
    if *array.data_type() == arrow {
        return Ok(array.clone());
    }
    Ok(cast_with_options(array, &arrow, &CastOptions { safe: false, ..CastOptions::default() })?)
}

fn buffer<T: ArrowPrimitiveType>(array: &ArrayRef) -> ScalarBuffer<T::Native> {
    array.as_primitive::<T>().values().clone()
}
