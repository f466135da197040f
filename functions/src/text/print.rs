//! Output functions, a row at a time.

use std::iter::repeat_n;

use datafusion::arrow::array::ArrayRef;
use lakewire_error::Result;

use super::format;
use crate::column::{Column, Values, span};
use crate::decimal::without_trailing_zeros;
use crate::temporal::Interval;
use crate::{CatalogType, Reg, Type, Zone};

/// Prints the values of one column.
pub struct Printer(Column);

impl Printer {
    pub fn new(array: &ArrayRef, ty: &Type, zone: Zone) -> Result<Self> {
        Column::new(array, ty, zone).map(Self)
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.0.is_null(row)
    }

    /// Appends the text form of a row that is not null.
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        write_text(&self.0, row, out);
    }

    /// Appends what `to_json` gives, or `null`.
    pub fn write_json(&self, row: usize, out: &mut Vec<u8>) {
        write_json(&self.0, row, out);
    }
}

pub(crate) fn write_text(column: &Column, row: usize, out: &mut Vec<u8>) {
    match &column.values {
        Values::Bool(values) => out.push(if values.value(row) { b't' } else { b'f' }),
        Values::Int1(values) => format::integer(values[row], out),
        Values::Int2(values) => format::integer(values[row], out),
        Values::Int4(values) => format::integer(values[row], out),
        Values::Int8(values) | Values::Oid(values) => format::integer(values[row], out),
        Values::Float4(values) => format::float(values[row], f32::DIGITS.cast_signed(), out),
        Values::Float8(values) => format::float(values[row], f64::DIGITS.cast_signed(), out),
        Values::Numeric(values, numeric) if numeric.trimmed => {
            let (value, scale) = without_trailing_zeros(values[row], numeric.scale);
            format::decimal(value, scale, out);
        }
        Values::Numeric(values, numeric) => format::decimal(values[row], numeric.scale, out),
        Values::Text(values) => {
            let text = values.value(row);
            out.extend_from_slice(text.as_bytes());
            if let Type::Char(length) = column.ty {
                out.extend(repeat_n(b' ', (length as usize).saturating_sub(text.chars().count())));
            }
        }
        Values::Reg(values) => out.extend_from_slice(Reg::parts(values.value(row)).unwrap_or_default().1.as_bytes()),
        Values::Bytea(values) => format::bytea(values.value(row), out),
        Values::Date(values) => format::date(values[row], out, |_| {}),
        Values::Time(values) => format::time(values[row], out),
        Values::Timestamp(values, zone) => format::timestamp(values[row], *zone, false, out),
        Values::Interval(values) => format::interval(Interval::from_arrow(values[row]), out),
        Values::Array(offsets, elements)
            if matches!(column.ty, Type::Catalog(CatalogType::Int2Vector | CatalogType::OidVector)) =>
        {
            for (index, row) in span(offsets, row).enumerate() {
                out.extend((index > 0).then_some(b' '));
                write_text(elements, row, out);
            }
        }
        Values::Array(offsets, elements) if !column.ty.travels_as_json() => {
            if let (Type::Catalog(_), Some(last)) = (&column.ty, span(offsets, row).len().checked_sub(1)) {
                out.extend_from_slice(format!("[0:{last}]=").as_bytes());
            }
            enclose(*b"{}", ",", span(offsets, row), out, |row, out| write_element(elements, row, out));
        }
        Values::Array(..) | Values::Struct(_) | Values::Map(..) => write_json(column, row, out),
    }
}

fn write_element(elements: &Column, row: usize, out: &mut Vec<u8>) {
    if elements.is_null(row) {
        return out.extend_from_slice(b"NULL");
    }
    let start = out.len();
    write_text(elements, row, out);
    let text = &out[start..];
    let is_special = |byte: &u8| b"{},\"\\ \t\n\r\x0b\x0c".contains(byte);
    let is_dimension = matches!(elements.ty, Type::Array(_));
    if !is_dimension && (text.is_empty() || text.eq_ignore_ascii_case(b"null") || text.iter().any(is_special)) {
        let text = out.split_off(start);
        out.push(b'"');
        for byte in text {
            out.extend(matches!(byte, b'"' | b'\\').then_some(b'\\'));
            out.push(byte);
        }
        out.push(b'"');
    }
}

fn write_json(column: &Column, row: usize, out: &mut Vec<u8>) {
    match &column.values {
        _ if column.is_null(row) => out.extend_from_slice(b"null"),
        Values::Bool(values) => out.extend_from_slice(if values.value(row) { "true" } else { "false" }.as_bytes()),
        Values::Float4(values) if !values[row].is_finite() => write_quoted(column, row, out),
        Values::Float8(values) if !values[row].is_finite() => write_quoted(column, row, out),
        _ if column.ty.is_number() || matches!(column.ty, Type::Json | Type::Jsonb) => write_text(column, row, out),
        Values::Text(values) if !matches!(column.ty, Type::Char(_)) => format::json_string(values.value(row), out),
        Values::Timestamp(values, zone) => {
            out.push(b'"');
            format::timestamp(values[row], *zone, true, out);
            out.push(b'"');
        }
        Values::Array(offsets, elements) => {
            enclose(*b"[]", ",", span(offsets, row), out, |row, out| write_json(elements, row, out))
        }
        Values::Struct(fields) => enclose(*b"{}", ",", fields, out, |(name, field), out| {
            format::json_string(name, out);
            out.push(b':');
            write_json(field, row, out);
        }),
        Values::Map(offsets, keys, values) => enclose(*b"{}", ",", span(offsets, row), out, |row, out| {
            write_quoted(keys, row, out);
            out.push(b':');
            write_json(values, row, out);
        }),
        _ => write_quoted(column, row, out),
    }
}

fn write_quoted(column: &Column, row: usize, out: &mut Vec<u8>) {
    let start = out.len();
    write_text(column, row, out);
    let text = out.split_off(start);
    format::json_string(&String::from_utf8_lossy(&text), out);
}

pub(super) fn enclose<T>(
    [open, close]: [u8; 2],
    separator: &str,
    items: impl IntoIterator<Item = T>,
    out: &mut Vec<u8>,
    write: impl Fn(T, &mut Vec<u8>),
) {
    out.push(open);
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.extend_from_slice(separator.as_bytes());
        }
        write(item, out);
    }
    out.push(close);
}
