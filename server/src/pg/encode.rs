//! Rows, their descriptions and error reports, in the protocol's forms.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use lakewire_error::{Error, Position, Result, SqlState};
use lakewire_functions::binary::Encoder;
use lakewire_functions::text::Printer;
use lakewire_sql::{Column, Type, Zone};
use pgwire::messages::data::{
    FORMAT_CODE_BINARY, FORMAT_CODE_TEXT, FieldDescription, MESSAGE_TYPE_BYTE_DATA_ROW, RowDescription,
};

const NULL_LENGTH: [u8; 4] = (-1_i32).to_be_bytes();

#[derive(Clone, Copy)]
pub(super) enum Format {
    Text,
    Binary,
}

impl Format {
    /// The formats of `count` values, from no code (all text), one code for all, or one code for each.
    /// Gives none if there is another number of codes.
    pub fn of_each(codes: &[i16], count: usize) -> Result<Option<Vec<Self>>> {
        let formats = codes.iter().map(|code| match *code {
            FORMAT_CODE_TEXT => Ok(Self::Text),
            FORMAT_CODE_BINARY => Ok(Self::Binary),
            other => Err(Error::invalid_parameter(format!("unsupported format code: {other}"))),
        });
        let formats = formats.collect::<Result<Vec<_>>>()?;
        Ok(match formats.len() {
            0 => Some(vec![Self::Text; count]),
            1 => Some(vec![formats[0]; count]),
            given => (given == count).then_some(formats),
        })
    }

    fn code(self) -> i16 {
        match self {
            Self::Text => FORMAT_CODE_TEXT,
            Self::Binary => FORMAT_CODE_BINARY,
        }
    }
}

pub(super) fn row_description(columns: &[Column], formats: &[Format]) -> Result<RowDescription> {
    column_count(columns)?;
    let fields = columns.iter().zip(formats).map(|(Column { name, ty, origin, modifier }, format)| {
        let (table, number) = origin.unwrap_or_default();
        FieldDescription::new(
            c_string(name),
            table.cast_signed(),
            number,
            ty.oid(),
            ty.size(),
            *modifier,
            format.code(),
        )
    });
    Ok(RowDescription::new(fields.collect()))
}

fn column_count(columns: &[Column]) -> Result<i16> {
    i16::try_from(columns.len()).map_err(|_| {
        Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("a result can have at most {} columns", i16::MAX))
    })
}

/// Writes the rows of one batch as DataRow messages.
#[derive(Default)]
pub(super) struct RowWriter {
    columns: Vec<ColumnWriter>,
    column_count: i16,
}

struct ColumnWriter {
    nulls: Option<NullBuffer>,
    values: Values,
}

enum Values {
    Text(Box<Printer>),
    Binary(Box<Encoder>),
}

impl RowWriter {
    pub fn new(batch: &RecordBatch, columns: &[Column], formats: &[Format], zone: Zone) -> Result<Self> {
        let arrays = batch.columns().iter().zip(columns).zip(formats);
        let writers = arrays.map(|((array, column), format)| ColumnWriter::new(array, &column.ty, *format, zone));
        Ok(Self { columns: writers.collect::<Result<_>>()?, column_count: column_count(columns)? })
    }

    /// Each length is filled in after its value has been written, so that no value is copied.
    pub fn write(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        out.extend_from_slice(&[MESSAGE_TYPE_BYTE_DATA_ROW, 0, 0, 0, 0]);
        out.extend_from_slice(&self.column_count.to_be_bytes());
        for column in &self.columns {
            out.extend_from_slice(&NULL_LENGTH);
            if column.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                continue;
            }
            let value_start = out.len();
            match &column.values {
                Values::Text(printer) => printer.write(row, out),
                Values::Binary(encoder) => encoder.write(row, out),
            }
            // A value too long for this also fails the row's check below.
            let length = (out.len() - value_start) as u32;
            out[value_start - 4..value_start].copy_from_slice(&length.to_be_bytes());
        }
        let Ok(length) = i32::try_from(out.len() - start - 1) else {
            out.truncate(start);
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "a row of the result is larger than 2 GB"));
        };
        out[start + 1..start + 5].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }
}

impl ColumnWriter {
    fn new(array: &ArrayRef, ty: &Type, format: Format, zone: Zone) -> Result<Self> {
        let values = match format {
            Format::Text => Values::Text(Box::new(Printer::new(array, ty, zone)?)),
            Format::Binary => Values::Binary(Box::new(Encoder::new(array, ty, zone)?)),
        };
        Ok(Self { nulls: array.logical_nulls(), values })
    }
}

/// The fields of an ErrorResponse or NoticeResponse. `query` is the text that the report's position refers to.
pub(super) fn report_fields(severity: &str, report: &Error, query: &str) -> Vec<(u8, String)> {
    let position = report.position().and_then(|at| character_number(query, at)).map(|number| number.to_string());
    let fields = [
        (b'S', Some(severity)),
        (b'V', Some(severity)),
        (b'C', Some(report.code().as_str())),
        (b'M', Some(report.message())),
        (b'D', report.detail()),
        (b'H', report.hint()),
        (b'P', position.as_deref()),
        (b'W', report.context()),
    ];
    fields.into_iter().filter_map(|(field, value)| value.map(|value| (field, c_string(value)))).collect()
}

/// The protocol counts characters from the start of the query, and from 1.
pub(crate) fn character_number(query: &str, at: Position) -> Option<u64> {
    let earlier_lines = query.split_inclusive('\n').take(at.line.checked_sub(1)? as usize);
    let before: usize = earlier_lines.map(|line| line.chars().count()).sum();
    (!query.is_empty()).then_some(before as u64 + at.column)
}

/// A zero byte, which a file's header or a quoted value may hold, would end the field early.
fn c_string(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}
