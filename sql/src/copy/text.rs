//! Text and CSV to batches: rows are cut into fields, and then each column is parsed whole.

use datafusion::arrow::array::{RecordBatch, StringViewBuilder};
use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use lakewire_functions::text::parse_array;

use super::fields::{self, Field};
use super::lines::Lines;
use super::malformed;
use super::options::Header;
use super::scan::{BATCH_ROWS, Parser, Reading};

const LONGEST_EXCERPT: usize = 100;
/// The protocol counts columns in 16 bits.
const MOST_COLUMNS: usize = i16::MAX as usize;

pub(super) struct TextParser<'a> {
    reading: &'a Reading,
    lines: Lines,
    /// Absent once it has been read.
    header: Header,
    columns: Vec<StringViewBuilder>,
    /// Of the rows in `columns`.
    line_numbers: Vec<u64>,
}

impl Parser for TextParser<'_> {
    fn batch(&mut self, rest: &mut &[u8], is_last: bool) -> Result<Option<RecordBatch>> {
        let gathered = self.gather(rest, is_last);
        // A bad value comes before a bad row that follows it.
        let batch = self.typed()?;
        gathered.map(|()| batch)
    }

    fn next_line(&self) -> u64 {
        self.lines.number() + 1
    }
}

impl<'a> TextParser<'a> {
    pub(super) fn new(reading: &'a Reading) -> Self {
        Self {
            reading,
            lines: Lines::new(&reading.options),
            header: reading.options.header,
            columns: reading.columns.iter().map(|_| StringViewBuilder::new()).collect(),
            line_numbers: Vec::new(),
        }
    }

    fn gather(&mut self, rest: &mut &[u8], is_last: bool) -> Result<()> {
        while self.line_numbers.len() < BATCH_ROWS {
            let taken = self.lines.take(rest, is_last);
            let Some(row) = taken.map_err(|error| self.in_line(error, None))? else { break };
            let row = self.reading.options.charset.decode(row).map_err(|error| self.in_line(error, None))?;
            let added = match std::mem::take(&mut self.header) {
                Header::Absent => self.add(&row),
                Header::Present => Ok(()),
                Header::Match => self.check_header(&row),
            };
            added.map_err(|error| self.in_line(error, Some(&row)))?;
        }
        Ok(())
    }

    fn in_line(&self, error: Error, row: Option<&str>) -> Error {
        error.with_context(self.reading.place(self.lines.number(), None) + &row.map(excerpt).unwrap_or_default())
    }

    fn check_header(&self, row: &str) -> Result<()> {
        let Reading { columns, options, .. } = self.reading;
        let names = fields::split(row, options, MOST_COLUMNS)?;
        if names.len() != columns.len() {
            let (got, expected) = (names.len(), columns.len());
            return Err(malformed(format!("wrong number of fields in header line: got {got}, expected {expected}")));
        }
        for (number, (name, (expected, _))) in (1..).zip(names.iter().zip(columns)) {
            let got = match name {
                Some(name) if Name::new(name).is(expected) => continue,
                Some(name) => format!("\"{name}\""),
                None => format!("null value (\"{}\")", options.null),
            };
            return Err(malformed(format!(
                "column name mismatch in header line field {number}: got {got}, expected \"{expected}\""
            )));
        }
        Ok(())
    }

    fn add(&mut self, row: &str) -> Result<()> {
        let Reading { columns, options, never_null, null_if_quoted, .. } = self.reading;
        let fields: Vec<Field> = fields::split(row, options, columns.len())?;
        if fields.len() > columns.len() {
            return Err(malformed("extra data after last expected column"));
        }
        if let Some((name, _)) = columns.get(fields.len()) {
            return Err(malformed(format!("missing data for column \"{name}\"")));
        }
        for (index, (field, column)) in fields.iter().zip(&mut self.columns).enumerate() {
            match field.as_deref() {
                None if never_null[index] => column.append_value(&options.null),
                Some(text) if null_if_quoted[index] && text == options.null => column.append_null(),
                other => column.append_option(other),
            }
        }
        self.line_numbers.push(self.lines.number());
        Ok(())
    }

    fn typed(&mut self) -> Result<Option<RecordBatch>> {
        let (reading, line_numbers) = (self.reading, std::mem::take(&mut self.line_numbers));
        let texts: Vec<_> = self.columns.iter_mut().map(StringViewBuilder::finish).collect();
        let parsed = texts.iter().zip(&reading.columns).map(|(texts, (name, ty))| {
            parse_array(texts, ty, reading.zone).map_err(|(row, error)| {
                (row, error.with_context(reading.place(line_numbers[row], Some(name)) + &excerpt(texts.value(row))))
            })
        });
        reading.batch(parsed.collect(), line_numbers.len())
    }
}

fn excerpt(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(LONGEST_EXCERPT)];
    format!(": \"{shown}{}\"", if shown.len() < text.len() { "..." } else { "" })
}
