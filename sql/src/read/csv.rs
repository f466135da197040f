//! CSV files: their inferred shape, and their rows as batches.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use lakewire_catalog::Name;
use lakewire_error::{Error, Result};
use lakewire_functions::text::parse_fixed;
use lakewire_functions::{Type, Zone};

use super::csv_layout::Layout;
use super::csv_syntax::Record;
use super::options::Options;
use super::scan::{BATCH_BYTES, BATCH_ROWS, Emit, Reading, Wanted, typed};
use super::text::{Text, at_column};
use super::{Columns, excerpt, infer};

pub(super) fn shape(text: Text, options: &Options) -> Result<Columns> {
    let mut rows = Rows::new(text, options, None)?;
    let mut types = vec![Type::Unknown; rows.width()];
    // Once every column is text, no value can change the answer.
    while options.infer_types && types.iter().any(|ty| *ty != Type::Text) && rows.advance()? {
        for (index, ty) in types.iter_mut().enumerate().filter(|(_, ty)| **ty != Type::Text) {
            if let Some(value) = rows.value(index, false) {
                infer::widen(ty, infer::type_of(value));
            }
        }
    }
    let mut columns: Columns = rows.layout.names().into_iter().zip(types).collect();
    // A separator at the end of every line makes a column with no name and no values.
    while options.header
        && options.infer_types
        && columns
            .last()
            .is_some_and(|(_, ty)| *ty == Type::Unknown && rows.layout.headings[columns.len() - 1].is_empty())
    {
        columns.pop();
    }
    Ok(columns)
}

pub(super) fn read(text: Text, reading: &Arc<Reading>, emit: Emit) -> Result<()> {
    let mut rows = Rows::new(text, &reading.options, reading.declared)?;
    let names: Vec<_> = rows.layout.names().iter().map(|name| Name::new(name.as_str())).collect();
    let source = |column: &Wanted| match reading.declared {
        Some(_) => Some(column.position),
        None => {
            let wanted = Name::new(&column.name);
            names.iter().position(|name| *name == wanted)
        }
    };
    let sources: Vec<_> = reading.wanted.iter().map(|column| (source(column), column.ty.is_text())).collect();
    let (mut expected, mut expected_bytes) = (0, 0);
    loop {
        // The rows' text, and for each column where its values are in it. NULL is an empty range.
        let (mut all, mut lines) = (String::with_capacity(expected_bytes), Vec::with_capacity(expected));
        let mut spans: Vec<Vec<Range<u32>>> = sources.iter().map(|_| Vec::with_capacity(expected)).collect();
        while lines.len() < BATCH_ROWS && all.len() < BATCH_BYTES && rows.advance()? {
            let row = rows.record.text();
            let span = |value: &str| {
                let start = all.len() + (value.as_ptr().addr() - row.as_ptr().addr());
                start as u32..(start + value.len()) as u32
            };
            for (column, (source, is_text)) in spans.iter_mut().zip(&sources) {
                column.push(source.and_then(|index| rows.value(index, *is_text)).map_or(0..0, span));
            }
            all.push_str(row);
            lines.push(rows.record.line);
        }
        if lines.is_empty() {
            return Ok(());
        }
        (expected, expected_bytes) = (lines.len(), all.len() + all.len() / 8);
        let (reading, path) = (Arc::clone(reading), rows.text.path().to_owned());
        let convert = move || {
            let one = |(column, spans): (&Wanted, Vec<Range<u32>>)| {
                values_at(&all, spans, &column.ty, reading.zone)
                    .map_err(|(row, error)| at_column(&error, &path, lines[row], &column.name))
            };
            reading.wanted.iter().zip(spans).map(one).collect()
        };
        emit(Box::new(convert), expected)?;
    }
}

fn values_at(all: &str, spans: Vec<Range<u32>>, ty: &Type, zone: Zone) -> Result<ArrayRef, (usize, Error)> {
    let text = |span: Range<u32>| (!span.is_empty()).then(|| &all[span.start as usize..span.end as usize]);
    let texts: Vec<_> = spans.into_iter().map(text).collect();
    match parse_fixed(&texts, ty, zone) {
        Some(Ok(values)) => Ok(values),
        // After a failure, this finds it again and shows the value.
        _ => typed(texts.into(), ty, zone),
    }
}

/// The data rows of a file, each checked to be as wide as the first row.
struct Rows<'a> {
    text: Text,
    options: &'a Options,
    layout: Layout,
    declared: Option<usize>,
    record: Record,
}

impl<'a> Rows<'a> {
    fn new(mut text: Text, options: &'a Options, declared: Option<usize>) -> Result<Self> {
        let layout = Layout::read(&mut text, options, declared)?;
        Ok(Self { text, options, layout, declared, record: Record::default() })
    }

    fn width(&self) -> usize {
        self.layout.headings.len()
    }

    fn advance(&mut self) -> Result<bool> {
        if let Some(first) = self.layout.first.take() {
            self.record = first;
        } else if !self.layout.syntax.next_row(&mut self.text, &mut self.record)? {
            return Ok(false);
        }
        if self.record.width() != self.width() {
            return Err(self.wrong_width(self.width(), "the first row").with_hint(
                "Quote a value that holds the separator. If lines above the column names are a title or comments, \
                 give skipRows or comment. If the separator is wrong, give sep.",
            ));
        }
        if let Some(declared) = self.declared
            && (self.width() < declared || (declared..self.width()).any(|extra| !self.record.field(extra).is_empty()))
        {
            return Err(self
                .wrong_width(declared, "the schema")
                .with_hint("Declared columns are matched by position."));
        }
        Ok(true)
    }

    fn wrong_width(&self, expected: usize, source: &str) -> Error {
        let (found, separator) = (self.record.width(), &self.layout.syntax.separator);
        let noun = if found == 1 { "field" } else { "fields" };
        let row = self.record.fields().collect::<Vec<_>>().join(separator);
        self.text
            .malformed(format!("row has {found} {noun}, but {source} has {expected}"), self.record.line)
            .with_detail(format!(
                "The separator is \"{}\", and the row is: {}",
                separator.escape_debug(),
                excerpt(&row)
            ))
    }

    /// `None` is NULL. Only text keeps the spaces around it.
    fn value(&self, index: usize, is_text: bool) -> Option<&str> {
        let mut value = self.record.field(index);
        if self.layout.spaced && index > 0 {
            value = value.strip_prefix(' ').unwrap_or(value);
        }
        if self.options.trim_start || !is_text {
            value = value.trim_ascii_start();
        }
        if self.options.trim_end || !is_text {
            value = value.trim_ascii_end();
        }
        (!value.is_empty() && self.options.null_value.as_deref() != Some(value)).then_some(value)
    }
}
