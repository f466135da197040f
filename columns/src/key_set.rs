//! The keys of a join's small side, with which a scan drops the rows that could find no partner.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use parking_lot::Mutex;

use crate::codes::Codes;
use crate::{Integers, Rows, Words, integers};

/// Up to here the set has a bit for each possible key, and is exact.
const BITS_ALWAYS_ALLOWED: u64 = 1 << 23;
const MOST_BITS_FOR_A_KEY: u64 = 256;
const HASHED_BITS_FOR_A_KEY: u64 = 16;
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Debug)]
pub struct KeySet {
    /// The lowest and the highest key, unless there is none.
    bounds: Option<(i64, i64)>,
    bits: Vec<u64>,
    /// A key's bit is its distance from the lowest, multiplied and shifted by these, but at most `beyond`.
    factor: u64,
    shift: u32,
    beyond: u64,
}

impl KeySet {
    pub fn new(keys: &Integers) -> Self {
        let (bounds, count) = (keys.bounds(), keys.values.len() as u64);
        let span = bounds.map_or(0, |(low, high)| high.abs_diff(low).saturating_add(1));
        let (factor, shift, beyond) = if span <= BITS_ALWAYS_ALLOWED.max(count * MOST_BITS_FOR_A_KEY) {
            (1, 0, span)
        } else {
            let bits = (count * HASHED_BITS_FOR_A_KEY).next_power_of_two();
            (GOLDEN_RATIO, u64::BITS - bits.ilog2(), bits)
        };
        let mut set = Self { bounds, bits: Vec::new(), factor, shift, beyond };
        let (mut bits, bit_of) = (vec![0; beyond as usize / 64 + 1], set.bit_of());
        let add = |key: i64| bits[bit_of(key) / 64] |= 1 << (bit_of(key) % 64);
        match &keys.nulls {
            Some(nulls) => nulls.valid_indices().map(|row| keys.values[row]).for_each(add),
            None => keys.values.iter().copied().for_each(add),
        }
        set.bits = bits;
        set
    }

    /// The lowest and the highest key, as values of their type.
    pub fn range(&self, data_type: &DataType) -> Option<[ScalarValue; 2]> {
        let value = |key: i64| {
            let array = integers::to_array(data_type, key, &Codes::new(0..1, 1), &Rows::Run(0..1), None).ok()?;
            ScalarValue::try_from_array(&array, 0).ok()
        };
        Some([value(self.bounds?.0)?, value(self.bounds?.1)?])
    }

    #[inline]
    fn bit_of(&self) -> impl Fn(i64) -> usize + use<> {
        let (low, &Self { factor, shift, beyond, .. }) = (self.bounds.unwrap_or_default().0, self);
        move |key| ((key.wrapping_sub(low) as u64).wrapping_mul(factor) >> shift).min(beyond) as usize
    }

    /// Whether a key may be in the set.
    #[inline]
    pub(crate) fn test(&self) -> impl Fn(i64) -> bool {
        let (bits, bit_of) = (self.bits.as_slice(), self.bit_of());
        move |key| bits[bit_of(key) / 64] >> (bit_of(key) % 64) & 1 == 1
    }
}

#[derive(Clone, Debug)]
pub enum Keys {
    Integers(Arc<KeySet>),
    Words(Arc<Words>),
}

/// Where a join leaves its keys for scans. It does so before it starts them, and again if the plan is run again.
#[derive(Clone, Debug, Default)]
pub struct KeyFilter(Arc<Mutex<Option<Keys>>>);

impl KeyFilter {
    pub fn publish(&self, keys: Keys) {
        *self.0.lock() = Some(keys);
    }

    pub fn keys(&self) -> Option<Keys> {
        self.0.lock().clone()
    }
}
