//! Where each row of text or CSV ends, by the rules of PostgreSQL 15's `CopyReadLineText`.

use lakewire_error::{Error, Result};

use super::options::{Format, Options};
use super::{ByteSet, END_MARKER, malformed};

/// The most bytes that it takes to tell what one byte means: the end marker with CR and LF.
const LOOKAHEAD: usize = 4;

/// The first line's ending is the only one that the others may have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Lf,
    Cr,
    CrLf,
}

pub(super) struct Lines {
    is_csv: bool,
    quote: u8,
    escape: u8,
    special: ByteSet,
    ending: Option<Ending>,
    saw_marker: bool,
    number: u64,
}

impl Lines {
    pub(super) fn new(options: &Options) -> Self {
        let (is_csv, quote, escape) = (options.format == Format::Csv, options.quote, options.escape);
        let special =
            ByteSet::of([b'\r', b'\n', b'\\'].into_iter().chain([quote, escape].into_iter().filter(|_| is_csv)));
        Self { is_csv, quote, escape, special, ending: None, saw_marker: false, number: 0 }
    }

    /// Of the line on which the last row ended, or in which the last error was.
    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// Takes a row from the front of `rest`, if a whole one is there. `is_last` says that no more data follows.
    pub(super) fn take<'a>(&mut self, rest: &mut &'a [u8], is_last: bool) -> Result<Option<&'a [u8]>> {
        let row = if self.saw_marker { Ok(None) } else { self.find(rest, is_last) };
        if self.saw_marker {
            *rest = &[];
        }
        self.number += u64::from(!matches!(row, Ok(None)));
        row
    }

    fn find<'a>(&mut self, rest: &mut &'a [u8], is_last: bool) -> Result<Option<&'a [u8]>> {
        let data = *rest;
        let (mut at, mut in_quotes, mut is_escaped, mut quoted_lines) = (0_usize, false, false, 0_u64);
        while let Some(skipped) = self.special.first_in(&data[at..]) {
            at += skipped;
            // Nothing after a line feed changes what the bytes before it mean.
            if !is_last && data.len() - at < LOOKAHEAD && !data[at..].contains(&b'\n') {
                return Ok(None);
            }
            let byte = data[at];
            if self.is_csv {
                let escapes = byte == self.escape && self.escape != self.quote;
                is_escaped &= skipped == 0;
                in_quotes ^= byte == self.quote && !is_escaped;
                is_escaped = escapes && in_quotes && !is_escaped;
                let counted = if self.ending == Some(Ending::Lf) { b'\n' } else { b'\r' };
                quoted_lines += u64::from(in_quotes && byte == counted);
            }
            if matches!(byte, b'\r' | b'\n') && !in_quotes {
                self.number += quoted_lines;
                *rest = &data[at + self.ending_length(&data[at..])?..];
                return Ok(Some(&data[..at]));
            }
            if (at == 0 || !self.is_csv) && self.is_marker(&data[at..])? {
                self.saw_marker = true;
                return Ok((at > 0).then_some(&data[..at]));
            }
            at = data.len().min(at + if byte == b'\\' && !self.is_csv { 2 } else { 1 });
        }
        if !is_last || data.is_empty() {
            return Ok(None);
        }
        self.number += quoted_lines;
        *rest = &[];
        Ok(Some(data))
    }

    fn ending_length(&mut self, data: &[u8]) -> Result<usize> {
        let found = match data {
            [b'\n', ..] => Ending::Lf,
            [_, b'\n', ..] if self.ending != Some(Ending::Cr) => Ending::CrLf,
            _ => Ending::Cr,
        };
        if *self.ending.get_or_insert(found) != found {
            return Err(self.stray(found));
        }
        Ok(if found == Ending::CrLf { 2 } else { 1 })
    }

    fn stray(&self, found: Ending) -> Error {
        let (name, escape) = if found == Ending::Lf { ("newline", "\\n") } else { ("carriage return", "\\r") };
        if self.is_csv {
            malformed(format!("unquoted {name} found in data"))
                .with_hint(format!("Use quoted CSV field to represent {name}."))
        } else {
            malformed(format!("literal {name} found in data"))
                .with_hint(format!("Use \"{escape}\" to represent {name}."))
        }
    }

    /// In CSV, what only resembles the marker is data.
    fn is_marker(&self, data: &[u8]) -> Result<bool> {
        let Some(after) = data.strip_prefix(END_MARKER) else { return Ok(false) };
        let other_style = || malformed("end-of-copy marker does not match previous newline style");
        match (self.ending, after) {
            (None | Some(Ending::Lf), [b'\n', ..])
            | (None | Some(Ending::Cr), [b'\r', ..])
            | (Some(Ending::CrLf), [b'\r', b'\n', ..]) => Ok(true),
            (Some(Ending::Lf | Ending::Cr), [b'\r' | b'\n', ..]) | (_, [b'\r', b'\r', ..]) => Err(other_style()),
            _ if self.is_csv => Ok(false),
            (_, [b'\n', ..]) => Err(other_style()),
            _ => Err(malformed("end-of-copy marker corrupt")),
        }
    }
}
