use crate::Rows;
use crate::codes::Codes;

/// Whether each possible value of a column passes some test.
#[derive(Debug)]
pub(crate) struct Verdicts {
    passes: Vec<bool>,
    /// If all are the same.
    common: Option<bool>,
}

impl Verdicts {
    pub(crate) fn new(passes: Vec<bool>) -> Self {
        Self { common: [false, true].into_iter().find(|verdict| !passes.contains(&!verdict)), passes }
    }

    fn common(&self, rows: &Rows) -> Option<Rows> {
        self.common.map(|passes| Rows::Run(0..if passes { rows.len() } else { 0 }))
    }

    /// The positions among `rows` of those that pass, where each row is a possible value.
    pub(crate) fn of_rows(&self, rows: &Rows) -> Rows {
        self.common(rows).unwrap_or_else(|| rows.select(&self.passes, |passes| passes))
    }

    pub(crate) fn of_codes(&self, codes: &Codes, rows: &Rows) -> Rows {
        let passes = self.passes.as_slice();
        self.common(rows).unwrap_or_else(|| codes.select(rows, |code| passes[code as usize]))
    }
}
