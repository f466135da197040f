//! Tells a title, or notes about an export, from the column names below them.
//!
//! A wrong guess would lose a row, so in doubt nothing is skipped, and the rows' widths lead to an error.

use super::csv_syntax::Record;
use super::spelling::Seen;

const MOST_TITLE_ROWS: usize = 20;
const NOTE_MARKS: [&str; 4] = ["#", "//", "--", "```"];
const PLACEHOLDERS: [&str; 7] = ["-", "?", "n/a", "na", "null", "none", "unknown"];

/// How many of a file's first rows stand above the column names.
pub(super) fn rows_above_header(rows: &[Record]) -> usize {
    let width =
        rows.iter().map(Record::width).max_by_key(|width| rows.iter().filter(|row| row.width() == *width).count());
    let Some(width @ 2..) = width else { return 0 };
    let used = rows.iter().filter(|row| row.width() == width).map(filled).max().unwrap_or(0);
    let is_full = |row: &Record| filled(row) * 2 > used;
    let header = rows.iter().take(MOST_TITLE_ROWS + 1).position(|row| row.width() == width && is_full(row));
    let Some(position @ 1..) = header else { return 0 };
    let (above, header, below) = (&rows[..position], &rows[position], &rows[position + 1..]);

    let is_note = |row: &Record| NOTE_MARKS.iter().any(|mark| row.field(0).starts_with(mark));
    let are_notes = above.iter().all(is_note);
    // Some files have a blank line after every row.
    let is_double_spaced = below.first().is_some_and(|next| next.line > header.line + 1);
    let is_set_apart = are_notes || (header.line > above[position - 1].line + 1 && !is_double_spaced);
    let names = || header.fields().map(str::trim).filter(|name| !name.is_empty());
    let is_name = |name: &str| Seen::of(name).is_text() && !name.starts_with(char::is_numeric) && !is_placeholder(name);
    let is_title = if names().all(is_name) {
        let is_lone = above.iter().all(|row| filled(row) == 1);
        let is_tight = width > 2 && header.fields().all(|name| !name.is_empty() && !name.starts_with(' '));
        let heads_values = (0..width).any(|index| !header.field(index).is_empty() && holds_values(below, index));
        // The names of a table whose first column is an index have only that one missing.
        let is_indexed = position == 1 && width == 2 && above[0].field(0).is_empty();
        let stands_out = if above.iter().any(is_full) {
            are_notes || (is_set_apart && heads_values)
        } else if below.is_empty() {
            is_set_apart && width > 2
        } else {
            is_set_apart || heads_values || (is_lone && is_tight)
        };
        stands_out && !is_indexed
    } else {
        // Years may be names too, but only under something that cannot be the header itself.
        let is_year = |name: &str| name.len() == 4 && name.parse().is_ok_and(|year: u16| (1900..2100).contains(&year));
        is_set_apart && width > 2 && !above.iter().any(is_full) && names().all(|name| is_name(name) || is_year(name))
    };
    if is_title { position } else { 0 }
}

/// Whether `first` leaves at least half of the columns unnamed, and the row below fills them.
pub(super) fn leaves_unnamed(first: &Record, next: &Record) -> bool {
    let unnamed =
        first.fields().zip(next.fields()).filter(|(above, below)| above.trim().is_empty() && !below.is_empty());
    let unnamed = unnamed.count();
    unnamed >= 2 && unnamed * 2 >= first.width()
}

/// What people type where they have no value.
pub(super) fn is_placeholder(cell: &str) -> bool {
    PLACEHOLDERS.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

fn filled(row: &Record) -> usize {
    row.fields().filter(|field| !field.trim().is_empty()).count()
}

/// Whether a column has numbers, dates or booleans, and nothing else.
fn holds_values(rows: &[Record], index: usize) -> bool {
    let cells = rows.iter().filter_map(|row| row.get(index)).map(str::trim);
    let mut cells = cells.filter(|cell| !cell.is_empty()).peekable();
    cells.peek().is_some() && cells.all(|cell| !Seen::of(cell).is_text())
}
