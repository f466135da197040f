//! Finds the rows of a join's first side by their integer keys.

use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::error::Result;
use lakewire_columns::{Integers, Vector};

/// Rows are numbered from 1, so that a table of zeros is an empty one.
pub(super) const NO_ROW: u32 = 0;
/// A key is its own place in the table if that makes the table no larger than this.
const PLACES_FOR_A_ROW: u64 = 8;
const PLACES_ALWAYS_ALLOWED: u64 = 1 << 18;
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

pub(super) struct JoinTable {
    /// The first row of each distinct key.
    firsts: Vec<u32>,
    /// For each row, the next one with the same key. Empty if no key repeats.
    next: Vec<u32>,
    addressing: Addressing,
}

enum Addressing {
    /// By the distance from the lowest key. The last place stays empty, for keys that are out of range.
    Direct {
        low: i64,
    },
    Hashed {
        keys: Vec<ScalarBuffer<i64>>,
        shift: u32,
    },
}

fn nulls_in(keys: &[Integers]) -> Option<NullBuffer> {
    keys.iter().fold(None, |all, key| NullBuffer::union(all.as_ref(), key.nulls.as_ref()))
}

fn hashes(keys: &[Integers]) -> Vec<u64> {
    let mut hashes = vec![0_u64; keys[0].values.len()];
    for key in keys {
        for (hash, value) in hashes.iter_mut().zip(key.values.iter()) {
            let wide = u128::from(*hash ^ value.cast_unsigned()) * u128::from(GOLDEN_RATIO);
            *hash = (wide as u64 ^ (wide >> u64::BITS) as u64).wrapping_mul(GOLDEN_RATIO);
        }
    }
    hashes
}

/// The place that has the row's key, or else the empty one where it belongs.
#[inline]
fn place_of(firsts: &[u32], mut place: usize, is_same: impl Fn(usize) -> bool) -> usize {
    while firsts[place] != NO_ROW && !is_same(firsts[place] as usize - 1) {
        place = (place + 1) & (firsts.len() - 1);
    }
    place
}

impl JoinTable {
    pub(super) fn new(keys: &[Integers]) -> Self {
        let (rows, nulls) = (keys[0].values.len(), nulls_in(keys));
        let mut next = Vec::new();
        let mut add = |first: &mut u32, row: usize| {
            if *first != NO_ROW {
                if next.is_empty() {
                    next = vec![NO_ROW; rows + 1];
                }
                next[row + 1] = *first;
            }
            *first = row as u32 + 1;
        };
        // From the last row back, so that partners come in their own order.
        let valid = (0..rows).rev().filter(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row)));
        let (low, high) = keys[0].bounds().unwrap_or_default();
        if keys.len() == 1 && high.abs_diff(low) < PLACES_ALWAYS_ALLOWED.max(rows as u64 * PLACES_FOR_A_ROW) {
            let (mut firsts, values) = (vec![NO_ROW; high.abs_diff(low) as usize + 2], &*keys[0].values);
            valid.for_each(|row| add(&mut firsts[values[row].abs_diff(low) as usize], row));
            return Self { firsts, next, addressing: Addressing::Direct { low } };
        }
        let mut firsts = vec![NO_ROW; (rows * 2).next_power_of_two().max(2)];
        let (hashes, shift) = (hashes(keys), u64::BITS - firsts.len().ilog2());
        for row in valid {
            let is_same = |other: usize| keys.iter().all(|key| key.values[other] == key.values[row]);
            let place = place_of(&firsts, (hashes[row] >> shift) as usize, is_same);
            add(&mut firsts[place], row);
        }
        let keys = keys.iter().map(|key| key.values.clone()).collect();
        Self { firsts, next, addressing: Addressing::Hashed { keys, shift } }
    }

    pub(super) fn bytes(&self) -> usize {
        (self.firsts.len() + self.next.len()) * size_of::<u32>()
    }

    pub(super) fn is_unique(&self) -> bool {
        self.next.is_empty()
    }

    #[inline]
    pub(super) fn after(&self, row: u32) -> u32 {
        self.next.get(row as usize).copied().unwrap_or(NO_ROW)
    }

    /// For each row of `wanted`, the first row with the same key.
    pub(super) fn find(&self, wanted: &[Vector]) -> Result<Vec<u32>> {
        let firsts = self.firsts.as_slice();
        let direct = |low: i64| move |key: i64| firsts[(key.wrapping_sub(low) as usize).min(firsts.len() - 1)];
        if let Addressing::Direct { low } = self.addressing
            && let Some(found) = wanted[0].map_integers(direct(low))
        {
            return Ok(found);
        }
        let wanted = &wanted.iter().map(Vector::integers).collect::<Result<Vec<_>>>()?;
        let mut found: Vec<u32> = match &self.addressing {
            Addressing::Direct { low } => wanted[0].values.iter().copied().map(direct(*low)).collect(),
            Addressing::Hashed { keys, shift } => {
                let columns: Vec<_> = keys.iter().zip(wanted).map(|(own, key)| (&**own, &*key.values)).collect();
                let find = |(row, hash): (usize, u64)| {
                    let is_same = |other: usize| columns.iter().all(|(own, wanted)| own[other] == wanted[row]);
                    firsts[place_of(firsts, (hash >> shift) as usize, is_same)]
                };
                hashes(wanted).into_iter().enumerate().map(find).collect()
            }
        };
        if let Some(nulls) = nulls_in(wanted) {
            (!nulls.inner()).set_indices().for_each(|row| found[row] = NO_ROW);
        }
        Ok(found)
    }
}
