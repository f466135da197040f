//! Hashes, and bytes as text.

use datafusion::functions::{crypto, encoding};
use datafusion_spark::function::{hash, math as spark_math};
use lakewire_error::{Error, Result};

use crate::cast::{Coercion, cast};
use crate::overload::Param::{Bytea, Decimal, Float, Int, Integer, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

/// The length of a line of base64, from RFC 2045.
const LINE: usize = 76;
const ESCAPE: &str = "escape";

/// In the Spark dialect text passes for bytes, and a number, which would pass for text, does not.
pub(super) const FUNCTIONS: &[Overload] = &[
    function("md5", &[Text], |call| call.library(crypto::md5(), Type::Text)).postgres_only(),
    function("md5", &[Bytea], |call| call.library(crypto::md5(), Type::Text)),
    function("sha224", &[Bytea], |call| call.library(crypto::sha224(), Type::Bytea)),
    function("sha256", &[Bytea], |call| call.library(crypto::sha256(), Type::Bytea)),
    function("sha384", &[Bytea], |call| call.library(crypto::sha384(), Type::Bytea)),
    function("sha512", &[Bytea], |call| call.library(crypto::sha512(), Type::Bytea)),
    function("sha1 sha", &[Text], |call| call.library(hash::sha1(), Type::Text)).postgres_only(),
    function("sha1 sha", &[Bytea], |call| call.library(hash::sha1(), Type::Text)),
    function("sha2", &[Text, Int], |call| call.library(hash::sha2(), Type::Text)).postgres_only(),
    function("sha2", &[Bytea, Int], |call| call.library(hash::sha2(), Type::Text)),
    function("crc32", &[Text], |call| call.library(hash::crc32(), Type::Int8)).postgres_only(),
    function("crc32", &[Bytea], |call| call.library(hash::crc32(), Type::Int8)),
    function("encode", &[Bytea, Text], encode).postgres_only(),
    function("decode", &[Text, Text], decode).postgres_only(),
    function("base64", &[Text], spark_base64).postgres_only(),
    function("base64", &[Bytea], spark_base64),
    function("hex", &[Int], |call| call.library(spark_math::hex(), Type::Text)),
    function("hex", &[Decimal], hex_of_whole_part).spark_only(),
    function("hex", &[Float], hex_of_whole_part).spark_only(),
    function("hex", &[Text], |call| call.library(spark_math::hex(), Type::Text)),
    function("hex", &[Bytea], |call| call.library(spark_math::hex(), Type::Text)),
    function("to_hex", &[Integer], to_hex),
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

fn hex_of_whole_part(call: Call) -> Result<Typed> {
    super::call(call.name, vec![cast(call.arg(0), &Type::Int8, Coercion::Explicit, &call.cx)?], &call.cx)
}

/// A negative number shows as its two's complement, in the width of its type.
fn to_hex(mut call: Call) -> Result<Typed> {
    if call.ty(0) == Type::Int8 {
        return call.rows(Type::Text, |row| Ok(format!("{:x}", row.int(0))));
    }
    call.args[0] = cast(call.arg(0), &Type::Int4, Coercion::Implicit, &call.cx)?;
    call.rows(Type::Text, |row| Ok(format!("{:x}", row.int(0) as i32)))
}
