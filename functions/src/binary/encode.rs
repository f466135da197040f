use std::net::IpAddr;
use std::ops::Range;

use datafusion::arrow::array::ArrayRef;
use lakewire_error::{Error, Result};
use uuid::Uuid;

use super::{EPOCH_DAYS, JSONB_VERSION, NUMERIC_NEGATIVE};
use crate::column::{Column, Values, span};
use crate::decimal::without_trailing_zeros;
use crate::temporal::{Interval, midnight};
use crate::text::write_text;
use crate::{CatalogType, Numeric, Reg, Type, Zone};

/// Encodes the values of one column.
pub struct Encoder(Column);

impl Encoder {
    pub fn new(array: &ArrayRef, ty: &Type, zone: Zone) -> Result<Self> {
        let column = Column::new(array, ty, zone)?;
        if let Values::Array(offsets, elements) = &column.values
            && ty.innermost().1 > 1
            && !ty.travels_as_json()
            && (0..array.len()).any(|row| !column.is_null(row) && flattened(elements, span(offsets, row)).is_none())
        {
            return Err(Error::unsupported(
                "the binary format of an array whose arrays are null, empty or of unequal length",
            )
            .with_hint("Select it with to_json() or as text."));
        }
        Ok(Self(column))
    }

    /// Appends a row that is not null, with no length before it.
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        write(&self.0, row, out);
    }
}

fn write(column: &Column, row: usize, out: &mut Vec<u8>) {
    match &column.values {
        Values::Bool(values) => out.push(values.value(row).into()),
        Values::Int1(values) => out.extend(i16::from(values[row]).to_be_bytes()),
        Values::Int2(values) => out.extend(values[row].to_be_bytes()),
        Values::Int4(values) => out.extend(values[row].to_be_bytes()),
        Values::Int8(values) | Values::Time(values) => out.extend(values[row].to_be_bytes()),
        Values::Oid(values) => out.extend((values[row] as u32).to_be_bytes()),
        Values::Reg(values) => out.extend(Reg::parts(values.value(row)).unwrap_or_default().0.to_be_bytes()),
        Values::Text(values) if column.ty == Type::INTERNAL_CHAR => {
            out.push(values.value(row).bytes().next().unwrap_or(0))
        }
        Values::Text(values) if column.ty == Type::Catalog(CatalogType::Inet) => match values.value(row).parse() {
            Ok(IpAddr::V4(address)) => out.extend([2, 32, 0, 4].into_iter().chain(address.octets())),
            Ok(IpAddr::V6(address)) => out.extend([3, 128, 0, 16].into_iter().chain(address.octets())),
            Err(_) => write_text(column, row, out),
        },
        Values::Float4(values) => out.extend(values[row].to_be_bytes()),
        Values::Float8(values) => out.extend(values[row].to_be_bytes()),
        Values::Numeric(values, numeric) => write_numeric(values[row], *numeric, out),
        Values::Bytea(values) => out.extend_from_slice(values.value(row)),
        Values::Date(values) => out.extend(values[row].saturating_sub(EPOCH_DAYS).to_be_bytes()),
        Values::Timestamp(values, _) => out.extend(values[row].saturating_sub(midnight(EPOCH_DAYS)).to_be_bytes()),
        Values::Interval(values) => {
            let Interval { months, days, micros } = Interval::from_arrow(values[row]);
            out.extend(micros.to_be_bytes());
            out.extend(days.to_be_bytes());
            out.extend(months.to_be_bytes());
        }
        Values::Text(values) if column.ty == Type::Uuid => match Uuid::try_parse(values.value(row)) {
            Ok(uuid) => out.extend_from_slice(uuid.as_bytes()),
            // Another engine stored something else. The client then refuses the value, which beats a made-up one.
            Err(_) => write_text(column, row, out),
        },
        Values::Array(offsets, elements) if !column.ty.travels_as_json() => {
            write_array(elements, span(offsets, row), matches!(column.ty, Type::Array(_)).into(), out)
        }
        Values::Text(_) | Values::Array(..) | Values::Struct(_) | Values::Map(..) => {
            out.extend((column.ty == Type::Jsonb).then_some(JSONB_VERSION));
            write_text(column, row, out);
        }
    }
}

/// The length of each dimension, and the innermost values. None unless the arrays inside make a rectangle.
fn flattened(mut elements: &Column, mut rows: Range<usize>) -> Option<(Vec<usize>, &Column, Range<usize>)> {
    let mut lengths = Vec::from_iter((!rows.is_empty()).then_some(rows.len()));
    while let (Values::Array(offsets, inner), Type::Array(_)) = (&elements.values, &elements.ty) {
        if !rows.is_empty() {
            let (first, last) = (span(offsets, rows.start), span(offsets, rows.end - 1));
            let is_alike = |row| !elements.is_null(row) && span(offsets, row).len() == first.len();
            (!first.is_empty() && rows.all(is_alike)).then(|| lengths.push(first.len()))?;
            rows = first.start..last.end;
        }
        elements = inner;
    }
    Some((lengths, elements, rows))
}

fn write_array(elements: &Column, rows: Range<usize>, lower_bound: u32, out: &mut Vec<u8>) {
    let (lengths, elements, rows) = flattened(elements, rows).expect("the encoder has checked every row");
    let has_nulls = rows.clone().any(|row| elements.is_null(row));
    out.extend([lengths.len() as u32, has_nulls.into(), elements.ty.oid()].map(u32::to_be_bytes).as_flattened());
    for length in lengths {
        out.extend([length as u32, lower_bound].map(u32::to_be_bytes).as_flattened());
    }
    for row in rows {
        out.extend((-1_i32).to_be_bytes());
        if !elements.is_null(row) {
            let start = out.len();
            write(elements, row, out);
            let length = (out.len() - start) as u32;
            out[start - 4..start].copy_from_slice(&length.to_be_bytes());
        }
    }
}

/// Digits go in groups of four, aligned on the point. A group's weight is its power of 10,000.
fn write_numeric(value: i128, numeric: Numeric, out: &mut Vec<u8>) {
    let (value, scale) =
        if numeric.trimmed { without_trailing_zeros(value, numeric.scale) } else { (value, numeric.scale) };
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value.unsigned_abs());
    let highest_power = digits.len() as i16 - 1 - i16::from(scale);
    let weight = if value == 0 { 0 } else { highest_power.div_euclid(4) };
    let (mut groups, mut count) = ([0_u16; 11], 0);
    for (digit, index) in digits.trim_end_matches('0').bytes().zip(0_i16..) {
        let power = highest_power - index;
        count = (weight - power.div_euclid(4)) as usize + 1;
        groups[count - 1] += u16::from(digit - b'0') * 10_u16.pow(power.rem_euclid(4) as u32);
    }
    let header = [count as u16, weight.cast_unsigned(), if value < 0 { NUMERIC_NEGATIVE } else { 0 }, scale.into()];
    out.extend(header.iter().chain(&groups[..count]).flat_map(|word| word.to_be_bytes()));
}
