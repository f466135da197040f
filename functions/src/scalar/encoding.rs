//! Hashes, and bytes as text.

use datafusion::functions::{crypto, encoding};
use datafusion_spark::function::{hash, math as spark_math};
use lakewire_error::{Error, Result, SqlState};

use super::rows::Row;
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Any, Bytea, Int, Integer, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

/// The length of a line of base64, from RFC 2045.
const LINE: usize = 76;
const ESCAPE: &str = "escape";

pub(super) const FUNCTIONS: &[Overload] = &[
    function("md5", &[Text], |call| call.library(crypto::md5(), Type::Text)),
    function("md5", &[Bytea], |call| call.library(crypto::md5(), Type::Text)),
    function("sha224", &[Bytea], |call| call.library(crypto::sha224(), Type::Bytea)),
    function("sha256", &[Bytea], |call| call.library(crypto::sha256(), Type::Bytea)),
    function("sha384", &[Bytea], |call| call.library(crypto::sha384(), Type::Bytea)),
    function("sha512", &[Bytea], |call| call.library(crypto::sha512(), Type::Bytea)),
    function("sha1 sha", &[Text], |call| call.library(hash::sha1(), Type::Text)),
    function("sha1 sha", &[Bytea], |call| call.library(hash::sha1(), Type::Text)),
    function("sha2", &[Text, Integer], |call| call.library(hash::sha2(), Type::Text)),
    function("sha2", &[Bytea, Integer], |call| call.library(hash::sha2(), Type::Text)),
    function("crc32", &[Text], |call| call.library(hash::crc32(), Type::Int8)),
    function("crc32", &[Bytea], |call| call.library(hash::crc32(), Type::Int8)),
    function("xxhash64", &[Any], |call| call.unknown_as_text()?.library(hash::xxhash64(), Type::Int8)).variadic(),
    function("hash", &[Any], spark_hash).variadic(),
    function("encode", &[Bytea, Text], encode).postgres_only(),
    function("decode", &[Text, Text], decode).postgres_only(),
    function("base64", &[Text], spark_base64),
    function("base64", &[Bytea], spark_base64),
    function("unbase64", &[Text], |call| decode_as(&call, "base64pad")),
    function("hex", &[Text], |call| call.library(spark_math::hex(), Type::Text)),
    function("hex", &[Bytea], |call| call.library(spark_math::hex(), Type::Text)),
    function("hex", &[Int], |call| call.library(spark_math::hex(), Type::Text)),
    function("to_hex", &[Integer], to_hex),
    function("convert_to", &[Text, Text], |call| call.rows(Type::Bytea, |row| Ok(utf8_bytes(row)?.to_vec()))),
    function("encode", &[Text, Text], |call| call.rows(Type::Bytea, |row| Ok(utf8_bytes(row)?.to_vec()))).spark_only(),
    function("convert_from", &[Bytea, Text], |call| call.rows(Type::Text, from_utf8)),
    function("decode", &[Bytea, Text], |call| call.rows(Type::Text, from_utf8)).spark_only(),
];

/// The library's name for the encoding that the second argument gives.
fn encoding_name(call: &Call) -> Result<&'static str> {
    match call.args[1].as_text().map(str::to_ascii_lowercase).as_deref() {
        Some("hex") => Ok("hex"),
        Some("base64") => Ok("base64pad"),
        Some(ESCAPE) => Ok(ESCAPE),
        Some(other) => Err(Error::invalid_parameter(format!("unrecognized encoding: \"{other}\""))),
        None => Err(Error::unsupported(format!("{} with an encoding that is not a constant", call.name))),
    }
}

fn encode_as(call: &Call, name: &str) -> Result<Call> {
    let encoded = Call::new("encode_bytes", vec![call.arg(0), Typed::text(name)], &call.cx);
    Ok(Call::new(call.name, vec![encoded.library(encoding::encode(), Type::Text)?], &call.cx))
}

fn lines(base64: &str) -> impl Iterator<Item = &str> {
    (0..base64.len()).step_by(LINE).map(move |start| &base64[start..base64.len().min(start + LINE)])
}

fn encode(call: Call) -> Result<Typed> {
    let name = encoding_name(&call)?;
    if name == ESCAPE {
        let escaped = |byte: &u8| match byte {
            b'\\' => "\\\\".to_owned(),
            1..0x80 => char::from(*byte).to_string(),
            _ => format!("\\{byte:03o}"),
        };
        return call.rows(Type::Text, move |row| Ok(row.bytes(0).iter().map(escaped).collect::<String>()));
    }
    let encoded = encode_as(&call, name)?;
    if name == "hex" {
        return Ok(encoded.arg(0));
    }
    // PostgreSQL ends every full line, even the last, unless padding fills it.
    encoded.rows(Type::Text, |row| {
        let is_full = |line: &str| line.len() == LINE && !line.ends_with('=');
        Ok(lines(row.text(0)).flat_map(|line| [line, if is_full(line) { "\n" } else { "" }]).collect::<String>())
    })
}

fn spark_base64(call: Call) -> Result<Typed> {
    encode_as(&call, "base64pad")?.rows(Type::Text, |row| Ok(lines(row.text(0)).collect::<Vec<_>>().join("\r\n")))
}

fn decode(call: Call) -> Result<Typed> {
    match encoding_name(&call)? {
        ESCAPE => call.rows(Type::Bytea, |row| crate::text::unescaped_bytes(row.text(0))),
        name => decode_as(&call, name),
    }
}

fn decode_as(call: &Call, name: &str) -> Result<Typed> {
    let digits = Call::new("without_blanks", vec![call.arg(0)], &call.cx)
        .rows(Type::Text, |row| Ok(row.text(0).split_ascii_whitespace().collect::<String>()))?;
    Call::new("decode_bytes", vec![digits, Typed::text(name)], &call.cx).library(encoding::decode(), Type::Bytea)
}

/// A negative number shows as its two's complement, in the width of its type.
fn to_hex(mut call: Call) -> Result<Typed> {
    if call.ty(0) == Type::Int8 {
        return call.rows(Type::Text, |row| Ok(format!("{:x}", row.int(0))));
    }
    call.args[0] = cast(call.arg(0), &Type::Int4, Coercion::Implicit, &call.cx)?;
    call.rows(Type::Text, |row| Ok(format!("{:x}", row.int(0) as i32)))
}

/// The bytes of the first argument, if the second names UTF-8.
fn utf8_bytes(row: Row<'_>) -> Result<&[u8]> {
    if ["utf8", "utf-8"].iter().any(|name| name.eq_ignore_ascii_case(row.text(1))) {
        return Ok(row.bytes(0));
    }
    Err(Error::unsupported(format!("the character set \"{}\"", row.text(1))))
}

fn from_utf8(row: Row<'_>) -> Result<String> {
    let text = std::str::from_utf8(utf8_bytes(row)?).ok().filter(|text| !text.contains('\0'));
    text.map(str::to_owned)
        .ok_or_else(|| Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, "invalid byte sequence for encoding \"UTF8\""))
}

/// Each argument that is not NULL is hashed with the hash so far as its seed.
fn spark_hash(call: Call) -> Result<Typed> {
    const SEED: u32 = 42;
    let mut call = call.unknown_as_text()?;
    let cx = call.cx;
    for arg in call.args.iter_mut().filter(|arg| matches!(arg.ty, Type::Int1 | Type::Int2)) {
        *arg = cast(arg.clone(), &Type::Int4, Coercion::Implicit, &cx)?;
    }
    let steps = call.args.iter().map(|arg| hash_step(&arg.ty)).collect::<Option<Vec<_>>>();
    let steps = steps.ok_or_else(|| call.undefined())?;
    call.rows_with_nulls(Type::Int4, move |row| {
        let present = steps.iter().enumerate().filter(|(position, _)| !row.is_null(*position));
        Ok(Some(i64::from(present.fold(SEED, |seed, (position, step)| step(row, position, seed)).cast_signed())))
    })
}

type HashStep = fn(Row<'_>, usize, u32) -> u32;

fn hash_step(ty: &Type) -> Option<HashStep> {
    let step: HashStep = match ty {
        Type::Bool => |row, at, seed| murmur3(&u32::from(row.boolean(at)).to_le_bytes(), seed),
        Type::Int4 | Type::Date => |row, at, seed| murmur3(&row.int(at).to_le_bytes()[..4], seed),
        Type::Int8 | Type::Timestamp | Type::TimestampTz => |row, at, seed| murmur3(&row.int(at).to_le_bytes(), seed),
        // Adding zero turns -0 into 0.
        Type::Float8 => |row, at, seed| murmur3(&(row.float(at) + 0.0).to_le_bytes(), seed),
        Type::Numeric(numeric) if numeric.precision <= 18 => {
            |row, at, seed| murmur3(&row.decimal(at).to_le_bytes()[..8], seed)
        }
        Type::Text | Type::Varchar(_) | Type::Bytea => |row, at, seed| murmur3(row.bytes(at), seed),
        _ => return None,
    };
    Some(step)
}

/// 32-bit MurmurHash3 in Spark's variant, which no library has: each byte of the tail is mixed as a signed word.
fn murmur3(bytes: &[u8], seed: u32) -> u32 {
    let (words, tail) = bytes.as_chunks::<4>();
    let words = words.iter().map(|word| u32::from_le_bytes(*word));
    let tail = tail.iter().map(|byte| i32::from(byte.cast_signed()).cast_unsigned());
    let mut hash = words.chain(tail).fold(seed, |hash, word| {
        let mixed = word.wrapping_mul(0xcc9e_2d51).rotate_left(15).wrapping_mul(0x1b87_3593);
        (hash ^ mixed).rotate_left(13).wrapping_mul(5).wrapping_add(0xe654_6b64)
    });
    hash ^= bytes.len() as u32;
    hash = (hash ^ (hash >> 16)).wrapping_mul(0x85eb_ca6b);
    hash = (hash ^ (hash >> 13)).wrapping_mul(0xc2b2_ae35);
    hash ^ (hash >> 16)
}
