//! Gives rows a small number that follows from the codes of their keys, so that a table can stand in for hashing.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;

use crate::column::Form;
use crate::{Column, Vector};

const MOST_SLOTS: u64 = 1 << 23;
/// Starting again costs a little for each slot. So many are paid for by each row that has come since the last time.
const SLOTS_FOR_A_ROW: u64 = 32;

/// Rows with one slot have equal keys, until the numbering starts again.
#[derive(Default)]
pub struct Slots {
    axes: Vec<Axis>,
    rows_since_start: u64,
}

#[derive(Clone)]
enum Axis {
    /// `count` integers from `low` on, and then NULL.
    Integers {
        low: i64,
        count: u64,
    },
    Entries(ArrayRef),
    /// The rows of a join's table, which stand for all keys that come from it. The first of those keys counts them.
    Rows {
        column: Arc<Column>,
        first_key: usize,
        length: u64,
    },
}

impl Axis {
    fn of(key: &Vector) -> Option<Self> {
        match &key.column.coded()?.form {
            Form::Offsets(offsets) => Some(Self::Integers { low: offsets.base, count: offsets.count.into() }),
            Form::Dictionary { values, .. } => Some(Self::Entries(Arc::clone(values))),
            Form::Plain(_) => None,
        }
    }

    fn length(&self) -> u64 {
        match self {
            Self::Integers { count, .. } => count.saturating_add(1),
            Self::Entries(values) => values.len() as u64,
            Self::Rows { length, .. } => *length,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Entries(own), Self::Entries(other)) => Arc::ptr_eq(own, other),
            (Self::Integers { .. }, Self::Integers { .. }) => self.spanning(other).length() == self.length(),
            (Self::Rows { column, first_key, .. }, Self::Rows { column: other, first_key: its_first, .. }) => {
                Arc::ptr_eq(column, other) && first_key == its_first
            }
            _ => false,
        }
    }

    fn spanning(&self, other: &Self) -> Self {
        let (&Self::Integers { low: one, count }, &Self::Integers { low: two, count: its_count }) = (self, other)
        else {
            return other.clone();
        };
        let low = one.min(two);
        let count = one.abs_diff(low).saturating_add(count).max(two.abs_diff(low).saturating_add(its_count));
        Self::Integers { low, count }
    }

    /// Keys that move on, as sorted ones do, leave their old range behind. Others are likely to come back.
    fn grown_to(&self, other: &Self) -> Self {
        let both = self.spanning(other);
        if both.length() <= other.length() * 3 / 2 + 16 { both } else { other.clone() }
    }
}

fn slot_count(axes: &[Axis]) -> u64 {
    axes.iter().map(Axis::length).fold(1, u64::saturating_mul)
}

fn axes_of(keys: &[Vector]) -> Option<Vec<Axis>> {
    let own: Vec<_> = keys.iter().map(Axis::of).collect();
    let axis = |(place, key): (usize, &Vector)| {
        let is_alike =
            |other: &usize| key.column.is_held && keys[*other].column.is_held && keys[*other].rows.is(&key.rows);
        let family: Vec<_> = (0..keys.len()).filter(is_alike).collect();
        let lengths = family.iter().map(|member| own[*member].as_ref().map_or(u64::MAX, Axis::length));
        let rows = family.first().map(|first| (*first, keys[*first].column.possible_values() as u64));
        match rows.filter(|(_, rows)| lengths.fold(1, u64::saturating_mul) > *rows) {
            Some((first_key, rows)) => Some(Axis::Rows {
                column: Arc::clone(&key.column),
                first_key,
                length: if first_key == place { rows } else { 1 },
            }),
            None => own[place].clone(),
        }
    };
    keys.iter().enumerate().map(axis).collect()
}

impl Slots {
    pub fn count(&self) -> usize {
        slot_count(&self.axes) as usize
    }

    /// The slot of each row, and whether the numbering has started again. Nothing if the keys have too many possible
    /// values.
    pub fn assign(&mut self, keys: &[Vector]) -> Option<(Vec<u32>, bool)> {
        let rows = keys.first()?.rows.len();
        self.rows_since_start += rows as u64;
        let needed = axes_of(keys)?;
        let starts_again =
            self.axes.is_empty() || !self.axes.iter().zip(&needed).all(|(axis, needed)| axis.covers(needed));
        if starts_again {
            let grown = |(key, needed): (usize, &Axis)| self.axes.get(key).unwrap_or(needed).grown_to(needed);
            let axes: Vec<_> = needed.iter().enumerate().map(grown).collect();
            if slot_count(&axes) > MOST_SLOTS.min(self.rows_since_start * SLOTS_FOR_A_ROW) {
                return None;
            }
            (self.axes, self.rows_since_start) = (axes, 0);
        }
        let (mut slots, mut stride) = (vec![0_u32; rows], 1);
        for (axis, key) in self.axes.iter().zip(keys) {
            match (axis, key.column.coded().map(|column| &column.form)) {
                (&Axis::Integers { low, count }, Some(Form::Offsets(offsets))) => {
                    let (shift, null) = (offsets.base.abs_diff(low) as u32, offsets.count);
                    let place = |code| if code == null { count as u32 } else { code + shift };
                    offsets.codes.update(&key.rows, &mut slots, |slot, code| *slot += place(code) * stride);
                }
                (Axis::Entries(_), Some(Form::Dictionary { codes, .. })) => {
                    codes.update(&key.rows, &mut slots, |slot, code| *slot += code * stride);
                }
                (Axis::Rows { length: 2.., .. }, _) => {
                    let mut slots = slots.iter_mut();
                    key.rows.for_each(|row| slots.next().into_iter().for_each(|slot| *slot += row as u32 * stride));
                }
                _ => {}
            }
            stride *= axis.length() as u32;
        }
        Some((slots, starts_again))
    }
}
