//! The columns of a CSV file, from all its values.
//!
//! A row of units or totals would silently turn columns into text or count twice, so a clear one is refused.

use lakewire_error::Result;
use lakewire_functions::Type;

use super::csv_rows::Rows;
use super::csv_title::is_placeholder;
use super::excerpt;
use super::spelling::{Seen, conclude};
use super::survey::{Depth, Found, Source};
use super::text::Text;

const TOTALS: [&str; 7] = ["total", "totals", "grand total", "sum", "summe", "gesamt", "totaal"];

pub(super) fn survey(text: Text, source: &Source, depth: Depth) -> Result<Vec<Found>> {
    let options = &source.options;
    let mut rows = Rows::new(text, source)?;
    let mut seen = vec![Seen::default(); rows.width()];
    let is_wary = options.header && source.declared.is_none() && options.rescued.is_none();
    let (mut count, mut units, mut totals) = (0_usize, None, None);
    while depth == Depth::Values && !seen.iter().all(Seen::is_exhausted) && rows.advance()? {
        count += 1;
        let may_be_totals = is_wary && count > 2 && options.footer_rows.is_none() && is_totals(&rows, &seen);
        totals = may_be_totals.then(|| (rows.record.line, rows.shown()));
        if is_wary && count == 1 && options.first_row == 1 {
            units = Units::of(&rows);
            if units.is_some() {
                continue;
            }
        }
        // The fields of a row that is rescued for its width may be in the wrong columns.
        if rows.record.width() == rows.width() {
            for (index, column) in seen.iter_mut().enumerate().filter(|(_, column)| !column.is_exhausted()) {
                if let Some(value) = rows.value(index, false) {
                    column.observe(value, &source.patterns);
                }
            }
        }
    }
    if let Some((line, row)) = totals.filter(|_| !seen.iter().all(Seen::is_exhausted)) {
        return Err(rows
            .text
            .malformed("the last row looks like totals, not like data", line)
            .with_detail(format!("The row is: {}", excerpt(&row)))
            .with_hint("Leave it out with skipFooter => 1, or keep it with skipFooter => 0."));
    }
    if let Some(units) = units {
        units.check(&mut seen, &rows, source)?;
    }
    let mut columns = conclude(rows.layout.names(), &seen, &rows.layout.syntax.separator, source);
    // A separator at the end of every line makes a column with no name and no values.
    while options.header
        && depth == Depth::Values
        && columns.last().is_some_and(|last| last.ty == Type::Unknown)
        && rows.layout.headings[columns.len() - 1].is_empty()
    {
        columns.pop();
    }
    Ok(columns)
}

/// A row called Total that holds numbers and nothing else, and differs from the rows above by more than that name.
fn is_totals(rows: &Rows, seen: &[Seen]) -> bool {
    let label = rows.record.get(0).unwrap_or_default().trim_ascii();
    let label = label.strip_suffix(':').unwrap_or(label);
    if !TOTALS.iter().any(|word| word.eq_ignore_ascii_case(label)) {
        return false;
    }
    let values = || (1..rows.width()).filter_map(|index| rows.value(index, false));
    let lacks_text = (1..rows.width()).any(|index| seen[index].is_text() && rows.value(index, false).is_none());
    (!seen[0].is_text() || lacks_text) && values().next().is_some() && values().all(|value| Seen::of(value).is_number())
}

/// A first row of nothing but words, set aside until it is known what the columns below it hold.
struct Units {
    cells: Vec<(usize, String)>,
    line: usize,
    shown: String,
}

impl Units {
    fn of(rows: &Rows) -> Option<Self> {
        let cells: Vec<_> =
            (0..rows.width()).filter_map(|index| Some((index, rows.value(index, false)?.to_owned()))).collect();
        let are_words = cells.iter().all(|(_, cell)| !cell.starts_with(char::is_numeric) && Seen::of(cell).is_text());
        (cells.len() > 1 && are_words && !cells.iter().all(|(_, cell)| is_placeholder(cell))).then(|| Self {
            cells,
            line: rows.record.line,
            shown: rows.shown(),
        })
    }

    fn check(self, seen: &mut [Seen], rows: &Rows, source: &Source) -> Result<()> {
        if self.cells.iter().all(|(index, _)| seen[*index].is_number()) {
            return Err(rows
                .text
                .malformed("the row below the column names looks like units, not like data", self.line)
                .with_detail(format!("The row is: {}", excerpt(&self.shown)))
                .with_hint("Leave it out with firstRow => 3, or keep it with firstRow => 2."));
        }
        for (index, cell) in self.cells {
            seen[index].observe(&cell, &source.patterns);
        }
        Ok(())
    }
}
