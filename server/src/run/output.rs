//! Results on stdout, a batch at a time.

use std::collections::HashSet;
use std::io::{self, Write};

use lakewire_functions::text::Printer;
use lakewire_sql::Column;

use super::table::Table;
use crate::report::Failure;

/// psql follows a result with its tag only for these, when they have RETURNING.
const WRITE_COMMANDS: [&str; 4] = ["INSERT", "UPDATE", "DELETE", "MERGE"];

#[derive(Clone, Copy)]
pub(super) enum Format {
    Table,
    Csv,
    Json,
}

impl Format {
    pub fn named(name: &str) -> Result<Self, Failure> {
        match name {
            "table" => Ok(Self::Table),
            "csv" => Ok(Self::Csv),
            "json" => Ok(Self::Json),
            _ => Err(Failure::new(format!("unknown format \"{name}\": use table, csv or json"))),
        }
    }

    /// CSV and JSON are for programs, which want the rows alone.
    pub fn write_tag(self, tag: &str) -> io::Result<()> {
        match self {
            Self::Table => writeln!(io::stdout(), "{tag}"),
            Self::Csv | Self::Json => Ok(()),
        }
    }
}

pub(super) struct ResultWriter {
    layout: Layout,
    buffer: Vec<u8>,
}

enum Layout {
    Table(Table),
    Csv,
    /// What comes before each column's value: a comma, its key and a colon.
    Json(Vec<String>),
}

impl ResultWriter {
    pub fn new(format: Format, columns: &[Column]) -> Self {
        let mut buffer = Vec::new();
        let layout = match format {
            Format::Table => Layout::Table(Table::new(columns)),
            Format::Json => Layout::Json(json_prefixes(columns)),
            Format::Csv => {
                write_csv_line(columns, &mut buffer, |column, out| {
                    out.extend_from_slice(column.name.as_bytes());
                    true
                });
                Layout::Csv
            }
        };
        Self { layout, buffer }
    }

    pub fn write(&mut self, printers: &[Printer], rows: usize) -> io::Result<()> {
        for row in 0..rows {
            match &mut self.layout {
                Layout::Table(table) => table.push(printers, row, &mut self.buffer),
                Layout::Json(prefixes) => write_json_line(prefixes, printers, row, &mut self.buffer),
                Layout::Csv => write_csv_line(printers, &mut self.buffer, |printer, out| {
                    let has_value = !printer.is_null(row);
                    if has_value {
                        printer.write(row, out);
                    }
                    has_value
                }),
            }
        }
        self.flush()
    }

    pub fn finish(mut self, rows: u64, tag: &str) -> io::Result<()> {
        if let Layout::Table(table) = &mut self.layout {
            table.write_page(&mut self.buffer);
            writeln!(self.buffer, "({rows} {})\n", if rows == 1 { "row" } else { "rows" })?;
            if WRITE_COMMANDS.iter().any(|command| tag.starts_with(command)) {
                writeln!(self.buffer, "{tag}")?;
            }
        }
        self.flush()
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

/// `write_field` says whether there was a value. As in PostgreSQL's COPY, NULL is nothing and empty text is `""`,
/// a difference that the csv crate cannot write.
fn write_csv_line<T>(fields: &[T], out: &mut Vec<u8>, write_field: impl Fn(&T, &mut Vec<u8>) -> bool) {
    for (index, field) in fields.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        let start = out.len();
        if write_field(field, out) && needs_quotes(&out[start..]) {
            let value = out.split_off(start);
            out.push(b'"');
            for byte in value {
                if byte == b'"' {
                    out.push(b'"');
                }
                out.push(byte);
            }
            out.push(b'"');
        }
    }
    out.push(b'\n');
}

fn needs_quotes(value: &[u8]) -> bool {
    value.is_empty() || value.iter().any(|byte| matches!(byte, b',' | b'"' | b'\r' | b'\n'))
}

fn write_json_line(prefixes: &[String], printers: &[Printer], row: usize, out: &mut Vec<u8>) {
    let start = out.len();
    out.push(b'{');
    for (prefix, printer) in prefixes.iter().zip(printers) {
        out.extend_from_slice(prefix.as_bytes());
        printer.write_json(row, out);
    }
    // A `json` value keeps the line breaks that it was written with, and in JSON those are only ever blanks.
    for byte in &mut out[start..] {
        if matches!(*byte, b'\r' | b'\n') {
            *byte = b' ';
        }
    }
    out.extend_from_slice(b"}\n");
}

/// A name that repeats gets the first suffix of `_2`, `_3` and so on that no other column has.
fn json_prefixes(columns: &[Column]) -> Vec<String> {
    let names: HashSet<&str> = columns.iter().map(|column| column.name.as_str()).collect();
    let mut used: HashSet<String> = HashSet::new();
    let mut prefixes = Vec::new();
    for Column { name, .. } in columns {
        let mut key = name.clone();
        let mut copy = 1;
        while used.contains(&key) || (copy > 1 && names.contains(key.as_str())) {
            copy += 1;
            key = format!("{name}_{copy}");
        }
        let comma = if prefixes.is_empty() { "" } else { "," };
        prefixes.push(format!("{comma}{}:", serde_json::Value::from(key.as_str())));
        used.insert(key);
    }
    prefixes
}
