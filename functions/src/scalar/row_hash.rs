//! Spark's `hash` and `xxhash64`. Keys that are stored in tables depend on every bit of these.
//!
//! Each value that is not NULL is hashed with the hash so far as its seed, and arrays and structs member by member.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int32Array, Int64Array};
use lakewire_error::Result;

use crate::column::{Column, Values, span};
use crate::overload::Param::Any;
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("hash", &[Any], |call| {
        hashes(call, Type::Int4, murmur3, |hashes| {
            Arc::new(Int32Array::from_iter_values(hashes.into_iter().map(u32::cast_signed)))
        })
    })
    .variadic(),
    function("xxhash64", &[Any], |call| {
        hashes(call, Type::Int8, xxhash64, |hashes| {
            Arc::new(Int64Array::from_iter_values(hashes.into_iter().map(u64::cast_signed)))
        })
    })
    .variadic(),
];

const SEED: u8 = 42;

fn hashes<H: Copy + From<u8> + 'static>(
    call: Call,
    returns: Type,
    mix: fn(&[u8], H) -> H,
    gather: fn(Vec<H>) -> ArrayRef,
) -> Result<Typed> {
    let call = call.unknown_as_text()?;
    let (types, zone): (Vec<_>, _) = (call.args.iter().map(|arg| arg.ty.clone()).collect(), call.cx.zone);
    if !types.iter().all(is_hashable) {
        return Err(call.undefined());
    }
    call.arrays(returns, move |arrays, rows| {
        let mut hashes = vec![H::from(SEED); rows];
        for (array, ty) in arrays.iter().zip(&types) {
            let column = Column::new(array, ty, zone)?;
            for (row, hash) in hashes.iter_mut().enumerate() {
                *hash = add(&column, row, *hash, mix);
            }
        }
        Ok(gather(hashes))
    })
}

/// Equal maps may differ in order. Spark hashes each of its three kinds of interval in its own way, and we have one.
fn is_hashable(ty: &Type) -> bool {
    match ty {
        Type::Map(..) | Type::Interval => false,
        Type::Array(element) => is_hashable(element),
        Type::Struct(fields) => fields.iter().all(|(_, ty)| is_hashable(ty)),
        _ => true,
    }
}

fn add<H: Copy>(column: &Column, row: usize, seed: H, mix: fn(&[u8], H) -> H) -> H {
    let int = |value: i32| mix(&value.to_le_bytes(), seed);
    let long = |value: i64| mix(&value.to_le_bytes(), seed);
    match &column.values {
        _ if column.is_null(row) => seed,
        Values::Bool(values) => int(values.value(row).into()),
        Values::Int1(values) => int(values[row].into()),
        Values::Int2(values) => int(values[row].into()),
        Values::Int4(values) | Values::Date(values) => int(values[row]),
        Values::Int8(values) | Values::Oid(values) | Values::Timestamp(values, _) => long(values[row]),
        Values::Time(values) => long(values[row].wrapping_mul(1000)),
        Values::Float4(values) if values[row].is_nan() => int(0x7FC0_0000),
        Values::Float8(values) if values[row].is_nan() => long(0x7FF8_0000_0000_0000),
        // Adding zero turns -0 into 0.
        Values::Float4(values) => mix(&(values[row] + 0.0).to_le_bytes(), seed),
        Values::Float8(values) => mix(&(values[row] + 0.0).to_le_bytes(), seed),
        Values::Numeric(values, numeric) if numeric.precision <= 18 => long(values[row] as i64),
        Values::Numeric(values, _) => {
            // The shortest two's complement, as Java's `BigInteger` gives it.
            let sign_bits = if values[row] < 0 { values[row].leading_ones() } else { values[row].leading_zeros() };
            mix(&values[row].to_be_bytes()[(sign_bits as usize - 1) / 8..], seed)
        }
        Values::Text(values) | Values::Reg(values) => mix(values.value(row).as_bytes(), seed),
        Values::Bytea(values) => mix(values.value(row), seed),
        Values::Array(offsets, elements) => span(offsets, row).fold(seed, |seed, row| add(elements, row, seed, mix)),
        Values::Struct(fields) => fields.iter().fold(seed, |seed, (_, field)| add(field, row, seed, mix)),
        Values::Interval(_) | Values::Map(..) => seed,
    }
}

/// 32-bit MurmurHash3 in Spark's variant, which no library has: each byte of the tail is mixed as a signed word.
pub(super) fn murmur3(bytes: &[u8], seed: u32) -> u32 {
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

/// XXH64. datafusion-spark's function takes no seed, and differs from Spark's on NaN and on wide decimals.
fn xxhash64(bytes: &[u8], seed: u64) -> u64 {
    const P1: u64 = 0x9E37_79B1_85EB_CA87;
    const P2: u64 = 0xC2B2_AE3D_27D4_EB4F;
    const P3: u64 = 0x1656_67B1_9E37_79F9;
    const P4: u64 = 0x85EB_CA77_C2B2_AE63;
    const P5: u64 = 0x27D4_EB2F_1656_67C5;
    let round = |sum: u64, word: u64| sum.wrapping_add(word.wrapping_mul(P2)).rotate_left(31).wrapping_mul(P1);
    let (stripes, rest) = bytes.as_chunks::<32>();
    let mut hash = seed.wrapping_add(P5);
    if !stripes.is_empty() {
        let mut lanes = [P1.wrapping_add(P2), P2, 0, P1.wrapping_neg()].map(|start| start.wrapping_add(seed));
        for stripe in stripes {
            for (lane, word) in lanes.iter_mut().zip(stripe.as_chunks::<8>().0) {
                *lane = round(*lane, u64::from_le_bytes(*word));
            }
        }
        hash = lanes.iter().zip([1, 7, 12, 18]).fold(0_u64, |sum, (lane, by)| sum.wrapping_add(lane.rotate_left(by)));
        hash = lanes.iter().fold(hash, |hash, lane| (hash ^ round(0, *lane)).wrapping_mul(P1).wrapping_add(P4));
    }
    hash = hash.wrapping_add(bytes.len() as u64);
    let (longs, rest) = rest.as_chunks::<8>();
    let (ints, rest) = rest.as_chunks::<4>();
    for word in longs {
        hash = (hash ^ round(0, u64::from_le_bytes(*word))).rotate_left(27).wrapping_mul(P1).wrapping_add(P4);
    }
    for word in ints {
        hash ^= u64::from(u32::from_le_bytes(*word)).wrapping_mul(P1);
        hash = hash.rotate_left(23).wrapping_mul(P2).wrapping_add(P3);
    }
    for byte in rest {
        hash = (hash ^ u64::from(*byte).wrapping_mul(P5)).rotate_left(11).wrapping_mul(P1);
    }
    hash = (hash ^ (hash >> 33)).wrapping_mul(P2);
    hash = (hash ^ (hash >> 29)).wrapping_mul(P3);
    hash ^ (hash >> 32)
}
