//! The rows of a CSV file as batches.

use std::ops::Range;
use std::sync::Arc;

use lakewire_catalog::Name;
use lakewire_error::Result;

use super::csv_rows::Rows;
use super::rescue::{Rescued, WHOLE_ROW, sparing};
use super::scan::{BATCH_BYTES, BATCH_ROWS, Batch, Converted, Emit, Reading, Wanted};
use super::survey::Findings;
use super::text::{Text, at_column};
use super::values::{self, Texts};

pub(super) fn read(text: Text, file: usize, reading: &Arc<Reading>, emit: Emit) -> Result<()> {
    let mut rows = Rows::new(text, &reading.source)?;
    let names: Vec<_> = rows.layout.names().iter().map(|name| Name::new(name.as_str())).collect();
    let source = |column: &Wanted| match reading.source.declared {
        Some(_) => Some(column.position),
        None => names.iter().position(|name| name.is(&column.name)),
    };
    let sources: Vec<_> = reading.wanted.iter().map(|column| (source(column), column.ty.is_text())).collect();
    let mut is_taken = vec![false; names.len().max(reading.wanted.len())];
    for index in sources.iter().filter_map(|(source, _)| *source).filter(|_| reading.keeps_rescued) {
        is_taken[index] = true;
    }
    let (mut expected, mut expected_bytes) = (0, 0);
    loop {
        let mut batch = CsvBatch {
            all: String::with_capacity(expected_bytes),
            spans: sources.iter().map(|_| Vec::with_capacity(expected)).collect(),
            lines: Vec::with_capacity(expected),
            may_have_commas: rows.layout.syntax.separator != ",",
            rescued: reading.rescued(),
            file,
        };
        while batch.lines.len() < BATCH_ROWS && batch.all.len() < BATCH_BYTES && rows.advance()? {
            let (row, before) = (rows.record.text(), batch.all.len());
            let span = |value: &str| {
                let start = before + (value.as_ptr().addr() - row.as_ptr().addr());
                start as u32..(start + value.len()) as u32
            };
            for (column, (source, is_text)) in batch.spans.iter_mut().zip(&sources) {
                column.push(source.and_then(|index| rows.value(index, *is_text)).map_or(0..0, span));
            }
            if reading.keeps_rescued
                && let Some(rescued) = &mut batch.rescued
            {
                rescue_strays(&rows, &names, &is_taken, batch.lines.len(), rescued);
            }
            batch.all.push_str(row);
            batch.may_have_commas |= rows.record.has_quotes;
            batch.lines.push(rows.record.line);
        }
        if batch.lines.is_empty() {
            return Ok(());
        }
        (expected, expected_bytes) = (batch.lines.len(), batch.all.len() + batch.all.len() / 8);
        emit(Box::new(batch), expected)?;
    }
}

/// Keeps a row that lacks fields, and the fields that no column takes.
fn rescue_strays(rows: &Rows, names: &[Name], is_taken: &[bool], row: usize, rescued: &mut Rescued) {
    if rows.is_short() {
        rescued.add_text(row, WHOLE_ROW, &rows.shown());
    }
    for index in (0..rows.record.width()).filter(|index| is_taken.get(*index) != Some(&true)) {
        if let Some(value) = rows.value(index, true) {
            rescued.add_text(row, &names.get(index).map_or_else(|| format!("_c{index}"), Name::to_string), value);
        }
    }
}

struct CsvBatch {
    /// The rows' text.
    all: String,
    /// For each column, where its values are in that. NULL is an empty range.
    spans: Vec<Vec<Range<u32>>>,
    lines: Vec<usize>,
    may_have_commas: bool,
    rescued: Option<Rescued>,
    file: usize,
}

impl Batch for CsvBatch {
    fn convert(&self, reading: &Reading, findings: Option<&Findings>) -> Result<Option<Converted>> {
        let (mut arrays, mut rescued) = (Vec::with_capacity(self.spans.len()), self.rescued.clone());
        let text = |span: &Range<u32>| (!span.is_empty()).then(|| &self.all[span.start as usize..span.end as usize]);
        for (column, spans) in reading.wanted.iter().zip(&self.spans) {
            let known = column.known(findings, self.file, self.may_have_commas);
            let mut texts: Vec<_> = spans.iter().map(text).collect();
            let parse = |texts: &Texts| values::column(texts, &column.ty, known, &reading.source);
            let rescue =
                rescued.as_mut().map(|rescued| move |row: usize, text: &str| rescued.add_text(row, &column.name, text));
            let array = sparing(&mut texts, parse, rescue).map_err(|misfit| {
                at_column(&misfit.error, &reading.path(self.file), self.lines[misfit.row], Some(&column.name))
            })?;
            let Some(array) = array else { return Ok(None) };
            arrays.push(array);
        }
        Ok(Some(Converted { arrays, rescued }))
    }
}
