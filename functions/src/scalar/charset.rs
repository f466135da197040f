//! Text as bytes in a character set, and back.

use lakewire_error::{Error, Result, SqlState};

use super::rows::Row;
use crate::Type;
use crate::overload::Param::{Bytea, Text};
use crate::overload::{Overload, function};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("convert_to", &[Text, Text], |call| call.rows(Type::Bytea, |row| Ok(utf8_bytes(row)?.to_vec()))),
    function("convert_from", &[Bytea, Text], |call| call.rows(Type::Text, convert_from)),
    function("encode", &[Text, Text], |call| call.compiled(Type::Bytea, &[1], Charset::of, encode)).spark_only(),
    function("decode", &[Bytea, Text], |call| call.compiled(Type::Text, &[1], Charset::of, decode)).spark_only(),
    // Our text is always valid, so these have work to do only on binary values.
    function("is_valid_utf8", &[Text], |call| call.rows(Type::Bool, |_| Ok(true))),
    function("make_valid_utf8 validate_utf8 try_validate_utf8", &[Text], |call| Ok(call.arg(0))),
    function("is_valid_utf8", &[Bytea], |call| call.rows(Type::Bool, |row| Ok(str::from_utf8(row.bytes(0)).is_ok()))),
    function("make_valid_utf8", &[Bytea], |call| {
        call.rows(Type::Text, |row| Ok(String::from_utf8_lossy(row.bytes(0)).into_owned()))
    }),
    function("validate_utf8", &[Bytea], |call| {
        call.rows(Type::Text, |row| Charset::Utf8.decode(row.bytes(0)).ok_or_else(|| invalid_bytes("UTF8")))
    }),
    function("try_validate_utf8", &[Bytea], |call| call.rows(Type::Text, |row| Ok(Charset::Utf8.decode(row.bytes(0))))),
];

const BYTE_ORDER_MARK: char = '\u{FEFF}';

/// Those that Spark allows.
#[derive(Clone, Copy)]
enum Charset {
    Utf8,
    /// One byte for each code point up to this one.
    Narrow(u8),
    Utf16,
    Utf16Big,
    Utf16Little,
    Utf32,
}

impl Charset {
    fn of(row: Row<'_>) -> Result<Self> {
        Ok(match row.text(1).to_ascii_uppercase().as_str() {
            "UTF-8" => Self::Utf8,
            "US-ASCII" => Self::Narrow(0x7F),
            "ISO-8859-1" => Self::Narrow(0xFF),
            "UTF-16" => Self::Utf16,
            "UTF-16BE" => Self::Utf16Big,
            "UTF-16LE" => Self::Utf16Little,
            "UTF-32" => Self::Utf32,
            _ => {
                return Err(Error::invalid_parameter(format!("unrecognized character set \"{}\"", row.text(1)))
                    .with_hint("Use UTF-8, US-ASCII, ISO-8859-1, UTF-16, UTF-16BE, UTF-16LE or UTF-32."));
            }
        })
    }

    fn encode(self, text: &str) -> Option<Vec<u8>> {
        match self {
            _ if text.is_empty() => Some(Vec::new()),
            Self::Utf8 => Some(text.as_bytes().to_vec()),
            Self::Narrow(last) => {
                text.chars().map(|code| u8::try_from(code).ok().filter(|byte| *byte <= last)).collect()
            }
            Self::Utf16 => Self::Utf16Big.encode(&format!("{BYTE_ORDER_MARK}{text}")),
            Self::Utf16Big => Some(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            Self::Utf16Little => Some(text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            Self::Utf32 => Some(text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect()),
        }
    }

    fn decode(self, bytes: &[u8]) -> Option<String> {
        match (self, bytes) {
            (Self::Utf8, _) => str::from_utf8(bytes).ok().map(str::to_owned),
            (Self::Narrow(last), _) => bytes.iter().map(|byte| (*byte <= last).then_some(char::from(*byte))).collect(),
            (Self::Utf16, [0xFF, 0xFE, rest @ ..]) | (Self::Utf16Little, rest) => utf16(rest, u16::from_le_bytes),
            (Self::Utf16, [0xFE, 0xFF, rest @ ..]) | (Self::Utf16 | Self::Utf16Big, rest) => {
                utf16(rest, u16::from_be_bytes)
            }
            (Self::Utf32, [0xFF, 0xFE, 0, 0, rest @ ..]) => utf32(rest, u32::from_le_bytes),
            (Self::Utf32, [0, 0, 0xFE, 0xFF, rest @ ..] | rest) => utf32(rest, u32::from_be_bytes),
        }
    }
}

fn utf16(bytes: &[u8], read: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks::<2>() else { return None };
    char::decode_utf16(units.iter().copied().map(read)).map(|decoded| decoded.ok()).collect()
}

fn utf32(bytes: &[u8], read: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks::<4>() else { return None };
    units.iter().copied().map(read).map(char::from_u32).collect()
}

fn encode(charset: &Charset, row: Row<'_>) -> Result<Vec<u8>> {
    charset.encode(row.text(0)).ok_or_else(|| {
        let message = format!("a character has no equivalent in encoding \"{}\"", row.text(1));
        Error::new(SqlState::UNTRANSLATABLE_CHARACTER, message)
    })
}

fn decode(charset: &Charset, row: Row<'_>) -> Result<String> {
    charset.decode(row.bytes(0)).ok_or_else(|| invalid_bytes(row.text(1)))
}

fn invalid_bytes(encoding: &str) -> Error {
    Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, format!("invalid byte sequence for encoding \"{encoding}\""))
}

/// The bytes of the first argument, if the second names UTF-8.
fn utf8_bytes(row: Row<'_>) -> Result<&[u8]> {
    if ["utf8", "utf-8"].iter().any(|name| name.eq_ignore_ascii_case(row.text(1))) {
        return Ok(row.bytes(0));
    }
    Err(Error::unsupported(format!("the character set \"{}\"", row.text(1))))
}

fn convert_from(row: Row<'_>) -> Result<String> {
    Charset::Utf8.decode(utf8_bytes(row)?).filter(|text| !text.contains('\0')).ok_or_else(|| invalid_bytes("UTF8"))
}
