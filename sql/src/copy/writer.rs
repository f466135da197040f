//! Batches to the data of `COPY TO`.

use datafusion::arrow::array::RecordBatch;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::binary::Encoder;
use lakewire_functions::text::Printer;
use lakewire_functions::{Type, Zone};

use super::options::{Format, Header, Options, named_by};
use super::{BINARY_SIGNATURE, BINARY_TRAILER, ByteSet, END_MARKER, ESCAPES, NULL_LENGTH};
use crate::parse::ast::Ast;
use crate::{Column, Statement, Tag};

/// Gives the rows of `COPY TO STDOUT` the form that the statement asks for.
///
/// The data comes in the pieces in which PostgreSQL sends it, which drivers rely on: one for each line or row, with
/// the binary header at the front of the first.
pub struct CopyWriter {
    options: Options,
    types: Vec<Type>,
    always_quoted: Vec<bool>,
    /// What makes a value need escapes or quotes.
    special: ByteSet,
    zone: Zone,
    data: Vec<u8>,
    /// Where each piece of `data` ends.
    ends: Vec<usize>,
    /// The pieces have been given out.
    is_stale: bool,
    rows: u64,
}

impl CopyWriter {
    /// For a statement that gave rows with these columns. None if it is not a `COPY`.
    pub fn of(statement: &Statement, columns: &[Column], zone: Zone) -> Result<Option<Self>> {
        let Ast::Copy(copy) = &statement.0.ast else { return Ok(None) };
        Self::new(&copy.options, columns, zone).map(Some)
    }

    pub(crate) fn new(options: &Options, columns: &[Column], zone: Zone) -> Result<Self> {
        if i16::try_from(columns.len()).is_err() {
            let message = format!("a result can have at most {} columns", i16::MAX);
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        let names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
        let named = named_by("FORCE_QUOTE", &options.force_quote, &names)?;
        let special = match options.format {
            Format::Csv => ByteSet::of([options.delimiter, options.quote, b'\n', b'\r']),
            _ => ByteSet::of(ESCAPES.into_iter().map(|(code, _)| code).chain([options.delimiter, b'\\'])),
        };
        let mut writer = Self {
            options: options.clone(),
            types: columns.iter().map(|column| column.ty.clone()).collect(),
            always_quoted: named.into_iter().map(|is_named| is_named || options.quotes_all).collect(),
            special,
            zone,
            data: Vec::new(),
            ends: Vec::new(),
            is_stale: false,
            rows: 0,
        };
        writer.write_header(&names)?;
        Ok(writer)
    }

    pub fn is_binary(&self) -> bool {
        self.options.format == Format::Binary
    }

    /// The pieces for the next batch, or with none, those that end the data.
    pub fn write(&mut self, batch: Option<&RecordBatch>) -> Result<impl Iterator<Item = &[u8]> + use<'_>> {
        if std::mem::replace(&mut self.is_stale, true) {
            self.data.drain(..self.ends.last().copied().unwrap_or(0));
            self.ends.clear();
        }
        match batch {
            Some(batch) if self.is_binary() => self.write_binary(batch)?,
            Some(batch) => self.write_lines(batch)?,
            None if self.is_binary() => {
                self.data.extend(BINARY_TRAILER.to_be_bytes());
                self.ends.push(self.data.len());
            }
            None => {}
        }
        self.rows += batch.map_or(0, RecordBatch::num_rows) as u64;
        let (data, mut start) = (self.data.as_slice(), 0_usize);
        Ok(self.ends.iter().copied().map(move |end| &data[std::mem::replace(&mut start, end)..end]))
    }

    pub fn tag(&self) -> Tag {
        Tag::counted("COPY", self.rows)
    }

    fn write_header(&mut self, names: &[&str]) -> Result<()> {
        if self.is_binary() {
            let (flags, extension_length) = (0_u32, 0_u32);
            self.data.extend_from_slice(BINARY_SIGNATURE);
            self.data.extend_from_slice([flags, extension_length].map(u32::to_be_bytes).as_flattened());
        }
        if self.options.header == Header::Absent {
            return Ok(());
        }
        for (index, name) in names.iter().enumerate() {
            self.data.extend((index > 0).then_some(self.options.delimiter));
            let start = self.data.len();
            self.data.extend_from_slice(name.as_bytes());
            self.protect(start, false);
        }
        self.end_line(0)
    }

    fn write_binary(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch.columns().iter().zip(&self.types);
        let encoders = columns.map(|(array, ty)| Ok((array.logical_nulls(), Encoder::new(array, ty, self.zone)?)));
        let encoders = encoders.collect::<Result<Vec<_>>>()?;
        let out = &mut self.data;
        for row in 0..batch.num_rows() {
            out.extend((encoders.len() as i16).to_be_bytes());
            for (nulls, encoder) in &encoders {
                out.extend(NULL_LENGTH.to_be_bytes());
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                    let start = out.len();
                    encoder.write(row, out);
                    let length = i32::try_from(out.len() - start)
                        .map_err(|_| Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "a value is larger than 2 GB"))?;
                    out[start - 4..start].copy_from_slice(&length.to_be_bytes());
                }
            }
            self.ends.push(out.len());
        }
        Ok(())
    }

    fn write_lines(&mut self, batch: &RecordBatch) -> Result<()> {
        let printers = batch.columns().iter().zip(&self.types).map(|(array, ty)| Printer::new(array, ty, self.zone));
        let printers = printers.collect::<Result<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            let line_start = self.data.len();
            for (index, printer) in printers.iter().enumerate() {
                self.data.extend((index > 0).then_some(self.options.delimiter));
                if printer.is_null(row) {
                    self.data.extend_from_slice(self.options.null.as_bytes());
                } else {
                    let start = self.data.len();
                    printer.write(row, &mut self.data);
                    self.protect(start, self.always_quoted[index]);
                }
            }
            self.end_line(line_start)?;
        }
        Ok(())
    }

    fn end_line(&mut self, start: usize) -> Result<()> {
        self.options.charset.encode(&mut self.data, start)?;
        self.data.push(b'\n');
        self.ends.push(self.data.len());
        Ok(())
    }

    /// Quotes or escapes the value that was written at `start`, if it would otherwise be read as something else.
    fn protect(&mut self, start: usize, always_quotes: bool) {
        let Options { format, delimiter, quote, escape, ref null, .. } = self.options;
        let value = &self.data[start..];
        let has_special = self.special.first_in(value).is_some();
        if format != Format::Csv {
            if has_special {
                for byte in self.data.split_off(start) {
                    match ESCAPES.iter().find(|(code, _)| *code == byte) {
                        Some((_, letter)) => self.data.extend([b'\\', *letter]),
                        None if byte == b'\\' || byte == delimiter => self.data.extend([b'\\', byte]),
                        None => self.data.push(byte),
                    }
                }
            }
        } else if always_quotes
            || has_special
            || value == null.as_bytes()
            || (self.types.len() == 1 && value == END_MARKER)
        {
            let value = self.data.split_off(start);
            self.data.push(quote);
            for byte in value {
                self.data.extend((byte == quote || byte == escape).then_some(escape));
                self.data.push(byte);
            }
            self.data.push(quote);
        }
    }
}
