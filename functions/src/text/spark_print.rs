//! The text that Spark's casts give.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringViewBuilder};
use lakewire_error::Result;

use super::print::enclose;
use super::{format, spark_float, write_text};
use crate::column::{Column, Values, span};
use crate::{Type, Zone};

pub(crate) fn spark_texts(array: &ArrayRef, ty: &Type, zone: Zone) -> Result<ArrayRef> {
    let column = Column::new(array, ty, zone)?;
    let (mut texts, mut text) = (StringViewBuilder::with_capacity(array.len()), Vec::new());
    for row in 0..array.len() {
        if column.is_null(row) {
            texts.append_null();
        } else {
            text.clear();
            write(&column, row, &mut text);
            texts.append_value(String::from_utf8_lossy(&text));
        }
    }
    Ok(Arc::new(texts.finish()))
}

fn write(column: &Column, row: usize, out: &mut Vec<u8>) {
    match &column.values {
        _ if column.is_null(row) => out.extend_from_slice(b"null"),
        Values::Bool(values) => out.extend_from_slice(if values.value(row) { "true" } else { "false" }.as_bytes()),
        Values::Float4(values) => out.extend_from_slice(spark_float(values[row]).as_bytes()),
        Values::Float8(values) => out.extend_from_slice(spark_float(values[row]).as_bytes()),
        Values::Bytea(values) => out.extend_from_slice(values.value(row)),
        Values::Timestamp(values, Some(zone)) => format::timestamp(zone.to_local(values[row]), None, false, out),
        Values::Array(offsets, elements) => {
            enclose(*b"[]", ", ", span(offsets, row), out, |row, out| write(elements, row, out));
        }
        Values::Struct(fields) => enclose(*b"{}", ", ", fields, out, |(_, field), out| write(field, row, out)),
        Values::Map(offsets, keys, values) => enclose(*b"{}", ", ", span(offsets, row), out, |row, out| {
            write(keys, row, out);
            out.extend_from_slice(b" -> ");
            write(values, row, out);
        }),
        _ => write_text(column, row, out),
    }
}
