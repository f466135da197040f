//! JSON files: their columns, and their rows as batches. Each object is a row.

use lakewire_error::Result;
use lakewire_functions::Type;

use super::json_objects::{Next, Objects};
use super::json_values::{self, Key, members, observe};
use super::rescue::{Rescued, WHOLE_ROW, sparing};
use super::scan::{BATCH_BYTES, BATCH_ROWS, Batch, Converted, Emit, Reading};
use super::spelling::{Seen, conclude};
use super::survey::{Findings, Found, Source};
use super::text::{Text, at_column};
use super::values::{Misfit, Texts};
use super::{Columns, infer};

pub(super) fn survey(text: Text, source: &Source) -> Result<Vec<Found>> {
    let mut objects = Objects::new(text, source.options.rescued.is_some());
    let (mut columns, mut seen, mut object) = (Columns::new(), Vec::new(), String::new());
    loop {
        object.clear();
        match objects.append_next(&mut object)? {
            Next::Object(line) => observe_row(&mut columns, &mut seen, &object, source)
                .map_err(|error| objects.text.at_line(&error, line))?,
            Next::Malformed { .. } => {}
            Next::End => break,
        }
    }
    let (names, types): (Vec<String>, Vec<Type>) = columns.into_iter().unzip();
    let mut found = conclude(names, &seen, ",", source);
    // A string is text whatever it looks like, unless a pattern says otherwise.
    for ((column, ty), seen) in found.iter_mut().zip(types).zip(&seen) {
        column.ty = seen.type_by_pattern().unwrap_or(ty);
    }
    Ok(found)
}

fn observe_row(columns: &mut Columns, seen: &mut Vec<Seen>, object: &str, source: &Source) -> Result<()> {
    for (likely, (Key(key), value)) in members(object)?.into_iter().enumerate() {
        let (position, value) = (infer::position_for(columns, &key, likely), value.get());
        infer::check_width(columns.len())?;
        observe(&mut columns[position].1, value, 1)?;
        seen.resize(columns.len(), Seen::default());
        match value.strip_prefix('"').and_then(|string| string.strip_suffix('"')) {
            _ if value == "null" || seen[position].is_exhausted() => {}
            // PHP, among others, writes every slash with a backslash.
            Some(string) if string.contains('\\') => {
                seen[position].observe(&string.replace("\\/", "/"), &source.patterns)
            }
            Some(string) => seen[position].observe(string, &source.patterns),
            None => seen[position].observe_unquoted(value),
        }
    }
    Ok(())
}

pub(super) fn read(text: Text, file: usize, reading: &Reading, emit: Emit) -> Result<()> {
    let mut objects = Objects::new(text, reading.source.options.rescued.is_some());
    loop {
        let mut batch =
            JsonBatch { all: String::new(), bounds: vec![0], lines: Vec::new(), rescued: reading.rescued(), file };
        let mut malformed_bytes = 0;
        while batch.lines.len() < BATCH_ROWS && batch.all.len() + malformed_bytes < BATCH_BYTES {
            let line = match objects.append_next(&mut batch.all)? {
                Next::Object(line) => line,
                Next::Malformed { line, text } => {
                    if let Some(rescued) = &mut batch.rescued {
                        rescued.add_text(batch.lines.len(), WHOLE_ROW, &text);
                    }
                    malformed_bytes += text.len();
                    line
                }
                Next::End => break,
            };
            batch.bounds.push(batch.all.len());
            batch.lines.push(line);
        }
        let rows = batch.lines.len();
        if rows == 0 {
            return Ok(());
        }
        emit(Box::new(batch), rows)?;
    }
}

struct JsonBatch {
    /// The objects' text. A malformed row has none.
    all: String,
    bounds: Vec<usize>,
    lines: Vec<usize>,
    rescued: Option<Rescued>,
    file: usize,
}

impl Batch for JsonBatch {
    fn convert(&self, reading: &Reading, findings: Option<&Findings>) -> Result<Option<Converted>> {
        self.columns(reading, findings).map_err(|misfit| {
            at_column(&misfit.error, &reading.path(self.file), self.lines[misfit.row], misfit.column.as_deref())
        })
    }
}

impl JsonBatch {
    fn columns(&self, reading: &Reading, findings: Option<&Findings>) -> Result<Option<Converted>, Misfit> {
        let object = |bounds: &[usize]| Some(&self.all[bounds[0]..bounds[1]]).filter(|object| !object.is_empty());
        let objects: Vec<_> = self.bounds.windows(2).map(object).collect();
        let columns: Columns = reading.wanted.iter().map(|column| (column.name.clone(), column.ty.clone())).collect();
        let (mut arrays, mut rescued) = (Vec::with_capacity(columns.len()), self.rescued.clone());
        let all_values = json_values::by_column(&objects, &columns, rescued.as_mut())?;
        for (column, mut values) in reading.wanted.iter().zip(all_values) {
            let has_strings = column.ty.is_number() && values.iter().flatten().any(|value| value.starts_with('"'));
            let known = column.known(findings, self.file, has_strings);
            let parse = |values: &Texts| json_values::column(values, &column.ty, known, &reading.source);
            let rescue =
                rescued.as_mut().map(|rescued| move |row: usize, json: &str| rescued.add_json(row, &column.name, json));
            let array = sparing(&mut values, parse, rescue).map_err(|misfit| misfit.under(&column.name))?;
            let Some(array) = array else { return Ok(None) };
            arrays.push(array);
        }
        Ok(Some(Converted { arrays, rescued }))
    }
}
