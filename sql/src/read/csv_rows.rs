//! The data rows of a CSV file, each checked to be as wide as the first row.

use std::collections::VecDeque;
use std::mem;

use lakewire_error::{Error, Result};

use super::csv_layout::Layout;
use super::csv_syntax::Record;
use super::excerpt;
use super::options::Options;
use super::survey::Source;
use super::text::Text;

pub(super) struct Rows<'a> {
    pub text: Text,
    pub layout: Layout,
    pub record: Record,
    options: &'a Options,
    /// The number of columns in a declared schema.
    declared: Option<usize>,
    /// Rows that may yet turn out to be the footer.
    held: VecDeque<Record>,
}

impl<'a> Rows<'a> {
    pub fn new(mut text: Text, source: &'a Source) -> Result<Self> {
        let (options, declared) = (&*source.options, source.declared.as_ref().map(Vec::len));
        let mut layout = Layout::read(&mut text, options, declared)?;
        layout.syntax.keeps_malformed = options.rescued.is_some();
        Ok(Self { text, layout, record: Record::default(), options, declared, held: VecDeque::new() })
    }

    pub fn width(&self) -> usize {
        self.layout.headings.len()
    }

    /// Where rows are rescued, this passes them whatever their width.
    pub fn advance(&mut self) -> Result<bool> {
        if !self.next_above_footer()? {
            return Ok(false);
        }
        if self.options.rescued.is_some() {
            return Ok(true);
        }
        if self.record.width() != self.width() {
            return Err(self.wrong_width(self.width(), "the first row").with_hint(
                "Quote a value that holds the separator. If lines above or below the table are not data, give \
                 skipRows, skipFooter or comment. If the separator is wrong, give sep. To keep such rows, give \
                 rescuedDataColumn.",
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

    pub fn is_short(&self) -> bool {
        self.record.width() < self.declared.unwrap_or(self.width())
    }

    /// The row without its quotes, or as it is written if it is malformed.
    pub fn shown(&self) -> String {
        match self.record.width() {
            0 => self.record.text().to_owned(),
            _ => self.record.fields().collect::<Vec<_>>().join(&self.layout.syntax.separator),
        }
    }

    /// `None` is NULL. Only text keeps the spaces around it.
    pub fn value(&self, index: usize, is_text: bool) -> Option<&str> {
        let mut value = self.record.get(index)?;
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

    fn next_above_footer(&mut self) -> Result<bool> {
        let Some(footer @ 1..) = self.options.footer_rows else { return self.next_row() };
        while self.held.len() <= footer {
            if !self.next_row()? {
                return Ok(false);
            }
            self.held.push_back(mem::take(&mut self.record));
        }
        self.record = self.held.pop_front().unwrap_or_default();
        Ok(true)
    }

    fn next_row(&mut self) -> Result<bool> {
        if let Some(first) = self.layout.first.take() {
            self.record = first;
            return Ok(true);
        }
        self.layout.syntax.next_row(&mut self.text, &mut self.record)
    }

    fn wrong_width(&self, expected: usize, source: &str) -> Error {
        let found = self.record.width();
        let noun = if found == 1 { "field" } else { "fields" };
        self.text
            .malformed(format!("row has {found} {noun}, but {source} has {expected}"), self.record.line)
            .with_detail(format!(
                "The separator is \"{}\", and the row is: {}",
                self.layout.syntax.separator.escape_debug(),
                excerpt(&self.shown())
            ))
    }
}
