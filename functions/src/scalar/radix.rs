//! Spark's ways to read and write numbers and bytes as digits: bases 2 to 36, base32 and base64.

use lakewire_error::{Error, Result, SqlState};

use super::rows::{Row, out_of_range};
use crate::overload::Param::{Bytea, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("bin", &[Int], |call| call.rows(Type::Text, |row| Ok(format!("{:b}", row.int(0))))),
    function("conv", &[Text, Int, Int], |call| call.rows(Type::Text, conv)),
    function("unhex", &[Text], |call| call.rows(Type::Bytea, |row| Ok(from_hex(row.text(0))))),
    function("unbase64", &[Text], |call| {
        call.rows(Type::Bytea, |row| from_base64(row.text(0)).ok_or_else(|| unreadable(row.text(0), "base64")))
    }),
    function("to_base32", &[Bytea], |call| call.rows(Type::Text, |row| Ok(to_base32(row.bytes(0))))),
    function("from_base32", &[Text], |call| {
        call.rows(Type::Bytea, |row| from_base32(row.text(0)).ok_or_else(|| unreadable(row.text(0), "base32")))
    }),
    function("to_binary", &[Text, Text], |call| call.rows(Type::Bytea, to_binary)).optional(1),
    function("try_to_binary", &[Text, Text], |call| call.rows(Type::Bytea, |row| Ok(to_binary(row).ok()))).optional(1),
];

/// Spark's `to_char` of a binary value.
pub(super) fn bytes_to_char(call: Call) -> Result<Typed> {
    let name = match call.args[1].as_text().map(str::to_ascii_lowercase).as_deref() {
        Some("hex") => "hex",
        Some("base64") => "base64",
        Some("utf-8") => "validate_utf8",
        _ => return Err(unknown_format()),
    };
    super::call(name, vec![call.arg(0)], &call.cx)
}

fn unknown_format() -> Error {
    Error::invalid_parameter("the format of a binary value must be 'hex', 'base64' or 'utf-8'")
}

fn unreadable(text: &str, format: &str) -> Error {
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("invalid {format} data: \"{text}\""))
}

fn to_binary(row: Row<'_>) -> Result<Vec<u8>> {
    let (text, format) = (row.text(0), row.optional_text(1).unwrap_or("hex").to_ascii_lowercase());
    let bytes = match format.as_str() {
        "hex" => from_hex(text),
        "utf-8" | "utf8" => Some(text.as_bytes().to_vec()),
        "base64" => {
            let is_allowed = |byte: u8| base64_digit(byte).is_some() || byte == b'=' || byte.is_ascii_whitespace();
            let length = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).count();
            from_base64(text)
                .filter(|_| text.bytes().all(is_allowed) && (length.is_multiple_of(4) || !text.contains('=')))
        }
        _ => return Err(unknown_format()),
    };
    bytes.ok_or_else(|| unreadable(text, &format))
}

/// Cuts digits of `from` bits into digits of `to` bits. Bits that are left over are dropped.
fn regroup(digits: impl IntoIterator<Item = u8>, from: u32, to: u32) -> Vec<u8> {
    let (mut out, mut held, mut bits) = (Vec::new(), 0_u32, 0);
    for digit in digits {
        (held, bits) = ((held << from) | u32::from(digit), bits + from);
        while bits >= to {
            bits -= to;
            out.push(((held >> bits) & ((1 << to) - 1)) as u8);
        }
    }
    out
}

/// An odd number of digits has a zero put before it.
fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digits: Vec<u8> = text.chars().map(|digit| Some(digit.to_digit(16)? as u8)).collect::<Option<_>>()?;
    Some(regroup(std::iter::repeat_n(0, digits.len() % 2).chain(digits), 4, 8))
}

fn base64_digit(byte: u8) -> Option<u8> {
    Some(match byte {
        b'A'..=b'Z' => byte - b'A',
        b'a'..=b'z' => byte - b'a' + 26,
        b'0'..=b'9' => byte - b'0' + 52,
        b'+' => 62,
        b'/' => 63,
        _ => return None,
    })
}

/// As in MIME, other characters are skipped. The padding may be left out, but not cut short.
fn from_base64(text: &str) -> Option<Vec<u8>> {
    let (data, padding) = text.split_at(text.find('=').unwrap_or(text.len()));
    let digits: Vec<u8> = data.bytes().filter_map(base64_digit).collect();
    let is_whole = match digits.len() % 4 {
        0 => padding.is_empty(),
        1 => false,
        2 => padding.is_empty() || padding.starts_with("=="),
        _ => true,
    };
    (is_whole && padding.bytes().all(|byte| base64_digit(byte).is_none())).then(|| regroup(digits, 6, 8))
}

const BASE32: &[u8; 32] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";

fn to_base32(bytes: &[u8]) -> String {
    let length = (bytes.len() * 8).div_ceil(5);
    let digits = regroup(bytes.iter().copied().chain([0]), 8, 5).into_iter().take(length);
    let padding = std::iter::repeat_n('=', length.next_multiple_of(8) - length);
    digits.map(|digit| char::from(BASE32[usize::from(digit)])).chain(padding).collect()
}

fn from_base32(text: &str) -> Option<Vec<u8>> {
    let letters = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).take_while(|byte| *byte != b'=');
    let digit = |letter: u8| Some(BASE32.iter().position(|known| known.eq_ignore_ascii_case(&letter))? as u8);
    Some(regroup(letters.map(digit).collect::<Option<Vec<_>>>()?, 5, 8))
}

/// Reads digits up to the first that is none, into 64 bits. They are signed only if the new base is negative.
fn conv(row: Row<'_>) -> Result<Option<String>> {
    let base = |base: i64| u32::try_from(base).ok().filter(|base| (2..=36).contains(base));
    let (text, is_signed) = (row.text(0).trim_matches(' '), row.int(2) < 0);
    let (Some(from), Some(to), false) = (base(row.int(1)), base(row.int(2).saturating_abs()), text.is_empty()) else {
        return Ok(None);
    };
    let (has_minus, digits) = text.strip_prefix('-').map_or((false, text), |digits| (true, digits));
    let value = (digits.chars().map_while(|digit| digit.to_digit(from)))
        .try_fold(0_u64, |value, digit| value.checked_mul(from.into())?.checked_add(digit.into()))
        .ok_or_else(|| out_of_range(&Type::Int8))?;
    let is_large = value.cast_signed() < 0;
    let value = match (is_signed, has_minus, is_large) {
        (false, true, true) => u64::MAX,
        (false, true, false) | (true, _, true) => value.wrapping_neg(),
        _ => value,
    };
    let rests = std::iter::successors(Some(value), |rest| Some(rest / u64::from(to)).filter(|rest| *rest > 0));
    let digits = rests.filter_map(|rest| char::from_digit((rest % u64::from(to)) as u32, to));
    let reversed: Vec<_> = digits.chain((is_signed && (has_minus || is_large)).then_some('-')).collect();
    Ok(Some(reversed.iter().rev().map(char::to_ascii_uppercase).collect()))
}
