//! The formats that parse nothing: `text` has a row for each line, and `binaryFile` one for each file.

use std::io::Read;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, StringViewBuilder};
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use super::columns::type_in;
use super::format::Format;
use super::scan::{BATCH_BYTES, BATCH_ROWS, Batch, Converted, Emit, Reading, Wanted};
use super::survey::{Findings, Source};
use super::text::{LONGEST_ROW, Text, stored_bytes};
use super::{Columns, File, located};

/// As in Spark.
const BINARY_COLUMNS: [(&str, Type); 4] =
    [("path", Type::Text), ("modificationTime", Type::TimestampTz), ("length", Type::Int8), ("content", Type::Bytea)];

pub(super) fn columns(source: &Source) -> Result<Columns> {
    let is_text = source.format == Format::Text;
    let own: Columns = if is_text {
        vec![("value".to_owned(), Type::Text)]
    } else {
        BINARY_COLUMNS.into_iter().map(|(name, ty)| (name.to_owned(), ty)).collect()
    };
    match &source.declared {
        None => Ok(own),
        Some(declared) if is_text && matches!(declared[..], [(_, Type::Text)]) => Ok(declared.clone()),
        Some(declared) if declared.iter().all(|(name, ty)| type_in(&own, name) == Some(ty)) => Ok(declared.clone()),
        Some(_) => {
            let own: Vec<_> = own.iter().map(|(name, ty)| format!("{name} {ty}")).collect();
            Err(Error::invalid_parameter(format!("the schema does not fit {} files", source.format.name()))
                .with_detail(format!("Their columns are ({}).", own.join(", "))))
        }
    }
}

pub(super) fn read_lines(mut text: Text, reading: &Reading, emit: Emit) -> Result<()> {
    loop {
        let (mut lines, mut rows, mut bytes) = (StringViewBuilder::new(), 0, 0);
        while rows < BATCH_ROWS && bytes < BATCH_BYTES {
            while reading.source.options.whole_text && !text.is_complete() {
                text.extend()?;
            }
            let (length, with_end) = if reading.source.options.whole_text {
                (text.rest().len(), text.rest().len())
            } else {
                text.next_line()?
            };
            if with_end == 0 {
                break;
            }
            lines.append_value(&text.rest()[..length]);
            text.consume_line(with_end);
            (rows, bytes) = (rows + 1, bytes + length);
        }
        if rows == 0 {
            return Ok(());
        }
        emit(Box::new(Ready(vec![Arc::new(lines.finish()) as ArrayRef; reading.wanted.len()])), rows)?;
    }
}

pub(super) fn read_whole(file: &File, reading: &Reading, emit: Emit) -> Result<()> {
    // The columns all differ in type.
    let value = |column: &Wanted| -> Result<ArrayRef> {
        let value = match column.ty {
            Type::Bytea => return content(file),
            Type::Int8 => ScalarValue::Int64(Some(file.meta.size.cast_signed())),
            Type::TimestampTz => {
                ScalarValue::TimestampMicrosecond(Some(file.meta.last_modified.timestamp_micros()), Some("UTC".into()))
            }
            _ => ScalarValue::Utf8View(Some(file.location.to_string())),
        };
        Ok(value.to_array()?)
    };
    let arrays = reading.wanted.iter().map(value).collect::<Result<_>>();
    emit(Box::new(Ready(arrays.map_err(|error| located(&error, &format!("file \"{}\"", file.location)))?)), 1)
}

fn content(file: &File) -> Result<ArrayRef> {
    if file.meta.size > LONGEST_ROW as u64 {
        let message = format!("file is larger than {} MB", LONGEST_ROW >> 20);
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
    }
    let mut bytes = Vec::with_capacity(file.meta.size as usize);
    stored_bytes(file)?.take(file.meta.size).read_to_end(&mut bytes)?;
    Ok(Arc::new(BinaryArray::from_iter_values([bytes])))
}

struct Ready(Vec<ArrayRef>);

impl Batch for Ready {
    fn convert(&self, _: &Reading, _: Option<&Findings>) -> Result<Option<Converted>> {
        Ok(Some(Converted { arrays: self.0.clone(), rescued: None }))
    }
}
