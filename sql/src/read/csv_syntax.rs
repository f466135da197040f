//! Cuts text into CSV records.
//!
//! The `csv` crate accepts any quoting, so there a quote that is never closed silently joins rows. This refuses it.

use std::ops::Range;

use lakewire_error::Result;

use super::excerpt;
use super::text::Text;

#[derive(Clone)]
pub(super) struct Syntax {
    /// Never empty.
    pub separator: String,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    pub comment: Option<u8>,
    pub multi_line: bool,
    /// A line with bad quotes is not an error, but a record with its text and no fields.
    pub keeps_malformed: bool,
}

/// One row's fields, in a buffer that the next row uses again.
#[derive(Clone, Default)]
pub(super) struct Record {
    text: String,
    spans: Vec<Range<usize>>,
    pub has_quotes: bool,
    pub line: usize,
}

impl Record {
    pub fn width(&self) -> usize {
        self.spans.len()
    }

    /// Every field is a part of it.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn field(&self, index: usize) -> &str {
        &self.text[self.spans[index].clone()]
    }

    pub fn get(&self, index: usize) -> Option<&str> {
        self.spans.get(index).map(|span| &self.text[span.clone()])
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|index| self.field(index))
    }

    /// A blank line, a comment, or the bare separators that a spreadsheet writes for an empty row.
    fn is_blank(&self) -> bool {
        !self.has_quotes && self.fields().all(|field| field.trim_start().is_empty())
    }
}

enum Fault {
    NeedsMoreText,
    UnclosedQuote,
    TextAfterQuote(usize),
}

impl Syntax {
    /// Reads the next record that is not blank. False at the end of the file.
    pub fn next_row(&self, text: &mut Text, record: &mut Record) -> Result<bool> {
        while self.next_record(text, record)? {
            if !record.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn next_record(&self, text: &mut Text, record: &mut Record) -> Result<bool> {
        record.line = text.line();
        while !(text.rest().is_empty() && text.is_complete()) {
            let (message, hint) = match self.parse(text.rest(), text.is_complete(), record) {
                Ok(length) => {
                    if record.has_quotes {
                        text.consume(length)
                    } else {
                        text.consume_line(length)
                    }
                    return Ok(true);
                }
                Err(Fault::NeedsMoreText) => {
                    text.extend()?;
                    continue;
                }
                Err(_) if self.keeps_malformed => {
                    let (length, with_end) = text.next_line()?;
                    let line = text.rest()[..length].to_owned();
                    *record = Record { text: line, spans: Vec::new(), has_quotes: true, line: record.line };
                    text.consume_line(with_end);
                    return Ok(true);
                }
                Err(Fault::UnclosedQuote) if self.multi_line => (
                    "unterminated CSV quoted field".to_owned(),
                    "Close the quote, or turn quoting off with quote => ''.",
                ),
                Err(Fault::UnclosedQuote) => (
                    "unterminated CSV quoted field".to_owned(),
                    "Close the quote, or allow line ends inside quotes with multiLine => true.",
                ),
                Err(Fault::TextAfterQuote(at)) => (
                    format!(
                        "unexpected text after the closing quote of field {}: {}",
                        record.width(),
                        excerpt(&text.rest()[at..])
                    ),
                    "Look for a quote that is never closed, and write a quote inside quotes twice. \
                     If the file writes \\\" instead, give escape => '\\'.",
                ),
            };
            let detail = format!("The row begins: {}", excerpt(text.rest()));
            return Err(text.malformed(message, record.line).with_detail(detail).with_hint(hint));
        }
        Ok(false)
    }

    /// The next few rows, without consuming them. It stops at one that is malformed. Lines count only records.
    pub fn preview(&self, text: &Text, most: usize) -> Vec<Record> {
        let (mut rows, mut rest, mut record) = (Vec::new(), text.rest(), Record::default());
        while rows.len() < most
            && !rest.is_empty()
            && let Ok(length) = self.parse(rest, text.is_complete(), &mut record)
        {
            rest = &rest[length..];
            record.line += 1;
            if !record.is_blank() {
                rows.push(record.clone());
            }
        }
        rows
    }

    /// Parses the record at the start of `input`, and gives its length with the line end.
    fn parse(&self, input: &str, complete: bool, record: &mut Record) -> Result<usize, Fault> {
        let bytes = input.as_bytes();
        record.text.clear();
        record.spans.clear();
        record.has_quotes = false;
        let at = if self.comment.is_some() && bytes.first().copied() == self.comment {
            input.find(['\n', '\r']).unwrap_or(input.len())
        } else {
            self.parse_fields(input, complete, record)?
        };
        // What follows may be half of a CRLF, of a doubled quote or of a separator.
        if !complete && bytes.len() - at <= self.separator.len() {
            return Err(Fault::NeedsMoreText);
        }
        match bytes[at..] {
            [] => Ok(at),
            [b'\r', b'\n', ..] => Ok(at + 2),
            [b'\r' | b'\n', ..] => Ok(at + 1),
            _ => Err(Fault::TextAfterQuote(at)),
        }
    }

    fn parse_fields(&self, input: &str, complete: bool, record: &mut Record) -> Result<usize, Fault> {
        let bytes = input.as_bytes();
        let mut at = 0;
        if let [separator] = *self.separator.as_bytes()
            && let Some(end) = memchr::memchr3(b'\n', b'\r', self.quote.unwrap_or(b'\n'), bytes)
            && matches!(bytes[end], b'\n' | b'\r')
        {
            // Most rows have no quotes, and are only cut.
            record.text.push_str(&input[..end]);
            for next in memchr::memchr_iter(separator, &bytes[..end]).chain([end]) {
                record.spans.push(at..next);
                at = next + 1;
            }
            return Ok(end);
        }
        loop {
            let start = record.text.len();
            let opening = self.after_spaces(bytes, at);
            if let Some(quote) = self.quote.filter(|quote| bytes.get(opening) == Some(quote)) {
                record.has_quotes = true;
                at =
                    self.after_spaces(bytes, self.parse_quoted(input, opening + 1, quote, complete, &mut record.text)?);
            } else {
                let end = self.end_of_plain(bytes, at);
                record.text.push_str(&input[at..end]);
                at = end;
            }
            record.spans.push(start..record.text.len());
            if !self.is_separator(bytes, at) {
                return Ok(at);
            }
            at += self.separator.len();
        }
    }

    /// Gives the position after the closing quote.
    fn parse_quoted(
        &self,
        input: &str,
        mut at: usize,
        quote: u8,
        complete: bool,
        out: &mut String,
    ) -> Result<usize, Fault> {
        let bytes = input.as_bytes();
        let escape = self.escape.unwrap_or(quote);
        loop {
            let Some(length) = memchr::memchr2(quote, escape, &bytes[at..]) else {
                return Err(if complete { Fault::UnclosedQuote } else { Fault::NeedsMoreText });
            };
            let mark = at + length;
            if !self.multi_line && input[at..mark].contains(['\n', '\r']) {
                return Err(Fault::UnclosedQuote);
            }
            out.push_str(&input[at..mark]);
            match bytes.get(mark + 1) {
                Some(&next) if next == quote || next == bytes[mark] => {
                    out.push(char::from(next));
                    at = mark + 2;
                }
                _ if bytes[mark] == quote => return Ok(mark + 1),
                _ => {
                    out.push(char::from(escape));
                    at = mark + 1;
                }
            }
        }
    }

    fn end_of_plain(&self, bytes: &[u8], mut at: usize) -> usize {
        let first = self.separator.as_bytes()[0];
        while let Some(length) = memchr::memchr3(first, b'\n', b'\r', &bytes[at..]) {
            at += length;
            if bytes[at] != first || self.is_separator(bytes, at) {
                return at;
            }
            at += 1;
        }
        bytes.len()
    }

    fn is_separator(&self, bytes: &[u8], at: usize) -> bool {
        match self.separator.as_bytes() {
            [single] => bytes.get(at) == Some(single),
            longer => bytes[at..].starts_with(longer),
        }
    }

    fn after_spaces(&self, bytes: &[u8], mut at: usize) -> usize {
        while bytes.get(at) == Some(&b' ') && !self.is_separator(bytes, at) {
            at += 1;
        }
        at
    }
}
