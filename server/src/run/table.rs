//! Aligned tables, in the manner of psql. Only a page of rows is held, so a later page may have wider columns.

use std::iter::repeat_n;

use lakewire_functions::text::Printer;
use lakewire_sql::Column;
use unicode_width::UnicodeWidthStr;

const PAGE_ROWS: usize = 1000;

#[derive(Clone, Copy)]
enum Align {
    Left,
    Centre,
    Right,
}

pub(super) struct Table {
    /// The column names, until the first page has been written.
    header: Option<Vec<String>>,
    aligns: Vec<Align>,
    widths: Vec<usize>,
    page: Vec<Vec<String>>,
}

impl Table {
    pub fn new(columns: &[Column]) -> Self {
        let header: Vec<String> = columns.iter().map(|column| printable(&column.name)).collect();
        Self {
            aligns: columns
                .iter()
                .map(|column| if column.ty.is_number() { Align::Right } else { Align::Left })
                .collect(),
            widths: header.iter().map(String::as_str).map(cell_width).collect(),
            header: Some(header),
            page: Vec::new(),
        }
    }

    pub fn push(&mut self, printers: &[Printer], row: usize, out: &mut Vec<u8>) {
        let mut cells = Vec::with_capacity(printers.len());
        let mut value = Vec::new();
        for (printer, width) in printers.iter().zip(&mut self.widths) {
            value.clear();
            if !printer.is_null(row) {
                printer.write(row, &mut value);
            }
            let cell = printable(&String::from_utf8_lossy(&value));
            *width = cell_width(&cell).max(*width);
            cells.push(cell);
        }
        self.page.push(cells);
        if self.page.len() == PAGE_ROWS {
            self.write_page(out);
        }
    }

    pub fn write_page(&mut self, out: &mut Vec<u8>) {
        if let Some(header) = self.header.take() {
            write_row(&header, &self.widths, &vec![Align::Centre; header.len()], out);
            let rules: Vec<String> = self.widths.iter().map(|width| "-".repeat(width + 2)).collect();
            out.extend_from_slice(rules.join("+").as_bytes());
            out.push(b'\n');
        }
        for cells in self.page.drain(..) {
            write_row(&cells, &self.widths, &self.aligns, out);
        }
    }
}

/// A cell of several lines makes the row taller, with `+` after each line that has another below it.
fn write_row(cells: &[String], widths: &[usize], aligns: &[Align], out: &mut Vec<u8>) {
    let mut cells: Vec<_> = cells.iter().map(|cell| cell.split('\n').peekable()).collect();
    while cells.iter_mut().any(|lines| lines.peek().is_some()) {
        let mut line = String::new();
        for (index, lines) in cells.iter_mut().enumerate() {
            let text = lines.next().unwrap_or_default();
            let spare = widths[index] - text.width();
            let before = match aligns[index] {
                Align::Left => 0,
                Align::Centre => spare / 2,
                Align::Right => spare,
            };
            line.push_str(if index == 0 { " " } else { "| " });
            line.extend(repeat_n(' ', before));
            line.push_str(text);
            line.extend(repeat_n(' ', spare - before));
            line.push(if lines.peek().is_some() { '+' } else { ' ' });
        }
        out.extend_from_slice(line.trim_end_matches(' ').as_bytes());
        out.push(b'\n');
    }
}

fn cell_width(cell: &str) -> usize {
    cell.split('\n').map(UnicodeWidthStr::width).max().unwrap_or(0)
}

/// Spells out control characters, which would break the alignment or command the terminal.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() && character != '\n' {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
