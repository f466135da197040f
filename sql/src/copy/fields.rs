//! The fields of one row of text or CSV.

use std::borrow::Cow;

use lakewire_error::Result;

use super::charset::utf8;
use super::options::{Format, Options};
use super::{ESCAPES, malformed};

/// None is NULL.
pub(super) type Field<'a> = Option<Cow<'a, str>>;

/// Splitting stops at one field more than `expected`, which is enough to refuse the row.
pub(super) fn split<'a>(mut row: &'a str, options: &Options, expected: usize) -> Result<Vec<Field<'a>>> {
    let mut fields = Vec::with_capacity(expected);
    if expected == 0 && row.is_empty() {
        return Ok(fields);
    }
    loop {
        let (field, length) =
            if options.format == Format::Csv { csv_field(row, options)? } else { text_field(row, options)? };
        fields.push(field);
        match row.get(length + 1..) {
            Some(rest) if fields.len() <= expected => row = rest,
            _ => return Ok(fields),
        }
    }
}

/// The first field, and its length as it is written.
fn text_field<'a>(row: &'a str, options: &Options) -> Result<(Field<'a>, usize)> {
    let (bytes, mut end, mut has_escapes) = (row.as_bytes(), 0_usize, false);
    while end < bytes.len() && bytes[end] != options.delimiter {
        let escapes = bytes[end] == b'\\';
        has_escapes |= escapes;
        end += 1 + usize::from(escapes);
    }
    let written = &row[..end.min(bytes.len())];
    let field = if written == options.null {
        None
    } else if has_escapes {
        Some(Cow::Owned(utf8(&unescape(written.as_bytes()))?.to_owned()))
    } else {
        Some(Cow::Borrowed(written))
    };
    Ok((field, written.len()))
}

fn unescape(mut written: &[u8]) -> Vec<u8> {
    let mut value = Vec::with_capacity(written.len());
    while let Some(backslash) = written.iter().position(|byte| *byte == b'\\') {
        value.extend_from_slice(&written[..backslash]);
        written = &written[backslash + 1..];
        let (byte, length) = match written {
            [] => break,
            [b'0'..=b'7', ..] => number(written, 8, 3),
            [b'x', digit, ..] if digit.is_ascii_hexdigit() => {
                let (byte, length) = number(&written[1..], 16, 2);
                (byte, length + 1)
            }
            [other, ..] => (ESCAPES.iter().find(|(_, letter)| letter == other).map_or(*other, |(code, _)| *code), 1),
        };
        value.push(byte);
        written = &written[length..];
    }
    value.extend_from_slice(written);
    value
}

/// The low byte of the number at the front, and how many digits it has.
fn number(written: &[u8], radix: u32, most_digits: usize) -> (u8, usize) {
    let digits = written.iter().take(most_digits).map_while(|byte| char::from(*byte).to_digit(radix));
    let (value, length) = digits.fold((0_u32, 0), |(value, length), digit| (value * radix + digit, length + 1));
    (value as u8, length)
}

/// Quotes may open and close anywhere in a field. One that has any is never NULL.
fn csv_field<'a>(row: &'a str, options: &Options) -> Result<(Field<'a>, usize)> {
    let (bytes, quote, escape) = (row.as_bytes(), options.quote, options.escape);
    let mut value = Cow::Borrowed("");
    let (mut start, mut at, mut in_quotes) = (0, 0_usize, false);
    loop {
        let other = if in_quotes { escape } else { options.delimiter };
        at += bytes[at..].iter().position(|byte| *byte == quote || *byte == other).unwrap_or(bytes.len() - at);
        match bytes[at..] {
            [] if in_quotes => return Err(malformed("unterminated CSV quoted field")),
            [first, next, ..] if in_quotes && first == escape && (next == escape || next == quote) => {
                value += &row[start..at];
                (start, at) = (at + 1, at + 2);
            }
            [first, ..] if first == quote => {
                value += &row[start..at];
                (start, at, in_quotes) = (at + 1, at + 1, !in_quotes);
            }
            _ if in_quotes => at += 1,
            _ => {
                value += &row[start..at];
                let is_null = start == 0 && value == options.null.as_str();
                return Ok(((!is_null).then_some(value), at));
            }
        }
    }
}
