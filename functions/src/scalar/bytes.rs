//! The functions of text that Spark also has for binary values, where they count bytes.

use lakewire_error::Result;

use super::rows::{Row, at_least_zero, count};
use super::spark_string::overlay_bounds;
use super::string::{self, spark_range, within_limit};
use crate::overload::Param::{Any, Bytea, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("len char_length character_length", &[Bytea], |call| {
        call.rows(Type::Int4, |row| Ok(count(row.bytes(0).len())))
    })
    .spark_only(),
    function("bit_length", &[Bytea], |call| call.rows(Type::Int4, |row| Ok(count(row.bytes(0).len()) * 8))),
    function("substring substr", &[Bytea, Int, Int], |call| call.rows(Type::Bytea, |row| Ok(substring(row))))
        .optional(1)
        .spark_only(),
    function("left", &[Bytea, Int], |call| call.rows(Type::Bytea, |row| Ok(cut(row.bytes(0), row.int(1)).0.to_vec())))
        .spark_only(),
    function("lpad", &[Any, Int, Any], |call| pad(call, true)).optional(1).spark_only(),
    function("rpad", &[Any, Int, Any], |call| pad(call, false)).optional(1).spark_only(),
    function("overlay", &[Bytea, Bytea, Int, Int], |call| call.rows(Type::Bytea, |row| Ok(overlay(row))))
        .optional(1)
        .spark_only(),
    function("reverse", &[Bytea], |call| {
        call.rows(Type::Bytea, |row| Ok(row.bytes(0).iter().rev().copied().collect::<Vec<u8>>()))
    })
    .spark_only(),
    function("contains", &[Bytea, Bytea], |call| {
        test(call, |bytes, part| part.is_empty() || bytes.windows(part.len()).any(|window| window == part))
    }),
    function("startswith", &[Bytea, Bytea], |call| test(call, <[u8]>::starts_with)),
    function("endswith", &[Bytea, Bytea], |call| test(call, <[u8]>::ends_with)),
];

fn test(call: Call, holds: fn(&[u8], &[u8]) -> bool) -> Result<Typed> {
    call.rows(Type::Bool, move |row| Ok(holds(row.bytes(0), row.bytes(1))))
}

fn cut(bytes: &[u8], after: i64) -> (&[u8], &[u8]) {
    bytes.split_at(at_least_zero(after).min(bytes.len()))
}

fn substring(row: Row<'_>) -> Vec<u8> {
    let (start, end) = spark_range(row.int(1), row.int_or(2, i64::MAX), || count(row.bytes(0).len()));
    cut(cut(row.bytes(0), end).0, start).1.to_vec()
}

/// Unless both the value and the fill are binary, both are taken as text.
fn pad(mut call: Call, is_left: bool) -> Result<Typed> {
    if call.args.iter().step_by(2).any(|arg| arg.ty != Type::Bytea) {
        for position in (0..call.args.len()).step_by(2) {
            call.args[position] = Text.accept(call.arg(position), &call.cx)?.ok_or_else(|| call.undefined())?;
        }
        return string::pad(call, is_left);
    }
    call.rows(Type::Bytea, move |row| {
        let bytes = cut(row.bytes(0), row.int(1)).0;
        let missing = within_limit(at_least_zero(row.int(1)) - bytes.len())?;
        let pattern: &[u8] = if row.arity() > 2 { row.bytes(2) } else { &[0] };
        let fill: Vec<u8> = pattern.iter().copied().cycle().take(missing).collect();
        Ok(if is_left { [fill.as_slice(), bytes].concat() } else { [bytes, fill.as_slice()].concat() })
    })
}

fn overlay(row: Row<'_>) -> Vec<u8> {
    let (bytes, new) = (row.bytes(0), row.bytes(1));
    let (kept, resumed) = overlay_bounds(row, count(bytes.len()), count(new.len()));
    [cut(bytes, kept).0, new, cut(bytes, resumed).1].concat()
}
