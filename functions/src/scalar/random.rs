//! Spark's random numbers, which a seed makes repeatable.
//!
//! A call has one generator for all its rows, and gives what Spark gives for its first partition.

use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::{ArrayRef, Float64Array, StringViewArray};
use lakewire_error::{Error, Result};

use super::clock::volatile;
use super::row_hash::murmur3;
use super::spark_math::{folded, in_spark};
use super::string::within_limit;
use crate::cast::{Coercion, cast, common_type};
use crate::operator::{Binary, binary};
use crate::overload::Param::{Any, Int};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("rand", &[Int], |call| doubles(&call, 0, Generator::double)),
    function("random", &[Int], |call| doubles(&call, 0, Generator::double)).spark_only(),
    function("randn", &[Int], |call| doubles(&call, 0, Generator::gaussian)).optional(1),
    function("uniform", &[Any, Any, Int], uniform).optional(1),
    function("randstr", &[Int, Int], randstr).optional(1),
    function("spark_partition_id", &[], |_| Ok(Typed::int4(0))),
];

/// Marsaglia's xorshift, with the methods of Java's `Random` on top.
struct Generator {
    state: u64,
    spare_gaussian: Option<f64>,
}

impl Generator {
    fn new(seed: i64) -> Self {
        /// The seed of Scala's hash of an array.
        const ARRAY_SEED: u32 = 0x3c07_4a61;
        let low = murmur3(&seed.to_be_bytes(), ARRAY_SEED);
        let high = murmur3(&seed.to_be_bytes(), low);
        Self { state: (u64::from(high) << 32) | u64::from(low), spare_gaussian: None }
    }

    fn bits(&mut self, count: u32) -> u64 {
        self.state ^= self.state << 21;
        self.state ^= self.state >> 35;
        self.state ^= self.state << 4;
        self.state & ((1 << count) - 1)
    }

    fn double(&mut self) -> f64 {
        ((self.bits(26) << 27) + self.bits(27)) as f64 / (1_u64 << 53) as f64
    }

    /// The polar method, which makes two at a time.
    fn gaussian(&mut self) -> f64 {
        if let Some(spare) = self.spare_gaussian.take() {
            return spare;
        }
        loop {
            let (x, y) = (2.0 * self.double() - 1.0, 2.0 * self.double() - 1.0);
            let square = x * x + y * y;
            if square > 0.0 && square < 1.0 {
                let factor = (-2.0 * square.ln() / square).sqrt();
                self.spare_gaussian = Some(y * factor);
                return x * factor;
            }
        }
    }

    fn character(&mut self) -> char {
        const CHARACTERS: &[u8; 62] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
        char::from(CHARACTERS[(self.bits(32) as i32).unsigned_abs() as usize % CHARACTERS.len()])
    }
}

/// NULL counts as 0.
fn constant(call: &Call, position: usize, what: &str) -> Result<i64> {
    Ok(folded(call, position, what)?.as_integer().unwrap_or(0))
}

/// The seed, if there is one, is the argument at `seed`.
fn generated(
    call: &Call,
    seed: usize,
    returns: Type,
    generate: impl Fn(&mut Generator, usize) -> ArrayRef + Send + Sync + 'static,
) -> Result<Typed> {
    let seed = if seed < call.args.len() { constant(call, seed, "seed")? } else { rand::random() };
    let generator = Mutex::new(Generator::new(seed));
    volatile(call, returns, move |rows| generate(&mut generator.lock().unwrap_or_else(PoisonError::into_inner), rows))
}

fn doubles(call: &Call, seed: usize, next: fn(&mut Generator) -> f64) -> Result<Typed> {
    generated(call, seed, Type::Float8, move |generator, rows| {
        Arc::new(Float64Array::from_iter_values((0..rows).map(|_| next(generator))))
    })
}

/// A double between the bounds, cast to the type that they share.
fn uniform(call: Call) -> Result<Typed> {
    let (cx, types) = (in_spark(&call.cx), [call.ty(0), call.ty(1)]);
    if !types.iter().all(|ty| ty.is_number() || *ty == Type::Unknown) {
        return Err(call.undefined());
    }
    let ty = match [Type::Unknown, Type::Float8, Type::Float4].into_iter().find(|ty| types.contains(ty)) {
        Some(Type::Unknown) => Type::Float8,
        Some(float) => float,
        None if types[0].is_integer() != types[1].is_integer() => types[usize::from(types[0].is_integer())].clone(),
        None => common_type(&[&types[0], &types[1]], call.name, &cx)?,
    };
    let bound = |position: usize| cast(call.arg(position), &Type::Float8, Coercion::Explicit, &cx);
    let width = binary(Binary::Subtract, bound(1)?, bound(0)?, &cx)?;
    let offset = binary(Binary::Multiply, width, doubles(&call, 2, Generator::double)?, &cx)?;
    cast(binary(Binary::Add, bound(0)?, offset, &cx)?, &ty, Coercion::Explicit, &cx)
}

fn randstr(call: Call) -> Result<Typed> {
    /// Rows are made a batch at a time.
    const ROWS_IN_A_BATCH: usize = 8192;
    let length = usize::try_from(constant(&call, 0, "length")?);
    let length = length.map_err(|_| Error::invalid_parameter("the length of randstr() must not be negative"))?;
    within_limit(length.saturating_mul(ROWS_IN_A_BATCH))?;
    generated(&call, 1, Type::Text, move |generator, rows| {
        let texts = (0..rows).map(|_| (0..length).map(|_| generator.character()).collect::<String>());
        Arc::new(StringViewArray::from_iter_values(texts))
    })
}
