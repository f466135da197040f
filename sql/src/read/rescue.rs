//! The column of `rescuedDataColumn`: for each row, a JSON object with whatever the other columns could not hold.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray};
use serde_json::Value;

use super::values::{Misfit, Texts};

/// The key of a row that could not be cut into its columns, as in Spark.
pub(super) const WHOLE_ROW: &str = "_corrupt_record";
const FILE_PATH: &str = "_file_path";
/// A parser stops at its first misfit, so they are searched for in short runs.
const RUN: usize = 16;

#[derive(Clone)]
pub(super) struct Rescued {
    /// False if the query does not use the column.
    is_kept: bool,
    /// The members of each row's object, each followed by a comma.
    members: BTreeMap<usize, String>,
}

impl Rescued {
    pub fn new(is_kept: bool) -> Self {
        Self { is_kept, members: BTreeMap::new() }
    }

    pub fn add_text(&mut self, row: usize, key: &str, text: &str) {
        if self.is_kept {
            self.add_json(row, key, &quoted(text));
        }
    }

    pub fn add_json(&mut self, row: usize, key: &str, json: &str) {
        if self.is_kept {
            self.members.entry(row).or_default().extend([quoted(key).as_str(), ":", json, ","]);
        }
    }

    pub fn finish(&self, rows: usize, path: &str) -> ArrayRef {
        let path = quoted(path);
        let object = |row| self.members.get(&row).map(|members| format!("{{{members}\"{FILE_PATH}\":{path}}}"));
        Arc::new((0..rows).map(object).collect::<StringViewArray>())
    }
}

/// Parses a column. With `rescue`, the values that do not fit go there, and NULL takes their place.
pub(super) fn sparing<'a>(
    values: &mut Texts<'a>,
    parse: impl Fn(&Texts<'a>) -> Result<Option<ArrayRef>, Misfit>,
    rescue: Option<impl FnMut(usize, &str)>,
) -> Result<Option<ArrayRef>, Misfit> {
    let outcome = parse(values);
    let (Err(_), Some(mut rescue)) = (&outcome, rescue) else { return outcome };
    for (index, run) in values.chunks_mut(RUN).enumerate() {
        while let Err(misfit) = parse(run) {
            let row = index * RUN + misfit.row;
            match run.get_mut(misfit.row).and_then(Option::take) {
                Some(value) if !misfit.is_ambiguous => rescue(row, value),
                _ => return Err(Misfit { row, ..misfit }),
            }
        }
    }
    parse(values)
}

fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}
