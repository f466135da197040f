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
}

impl Axis {
    fn of(column: &Column) -> Option<Self> {
        match &column.form {
            Form::Offsets(offsets) => Some(Self::Integers { low: offsets.base, count: offsets.count.into() }),
            Form::Dictionary { values, .. } => Some(Self::Entries(Arc::clone(values))),
            Form::Plain(_) => None,
        }
    }

    fn length(&self) -> u64 {
        match self {
            Self::Integers { count, .. } => count.saturating_add(1),
            Self::Entries(values) => values.len() as u64,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Entries(own), Self::Entries(other)) => Arc::ptr_eq(own, other),
            (Self::Integers { .. }, Self::Integers { .. }) => self.spanning(other).length() == self.length(),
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

impl Slots {
    /// The slot of each row, unless the keys have too many possible values. If the numbering starts again,
    /// `start_again` is first told the number of slots.
    pub fn assign(&mut self, keys: &[Vector], start_again: impl FnOnce(usize)) -> Option<Vec<u32>> {
        let rows = keys.first()?.rows.len();
        self.rows_since_start += rows as u64;
        let columns: Vec<_> = keys.iter().map(|key| key.column.coded()).collect::<Option<_>>()?;
        let needed: Vec<_> = columns.iter().map(|column| Axis::of(column)).collect::<Option<_>>()?;
        if self.axes.is_empty() || !self.axes.iter().zip(&needed).all(|(axis, needed)| axis.covers(needed)) {
            let grown = |(key, needed): (usize, &Axis)| self.axes.get(key).unwrap_or(needed).grown_to(needed);
            let axes: Vec<_> = needed.iter().enumerate().map(grown).collect();
            if slot_count(&axes) > MOST_SLOTS.min(self.rows_since_start * SLOTS_FOR_A_ROW) {
                return None;
            }
            start_again(slot_count(&axes) as usize);
            (self.axes, self.rows_since_start) = (axes, 0);
        }
        let (mut slots, mut stride) = (vec![0_u32; rows], 1);
        for ((axis, column), key) in self.axes.iter().zip(columns).zip(keys) {
            match (&column.form, axis) {
                (Form::Offsets(offsets), &Axis::Integers { low, count }) => {
                    let (shift, null) = (offsets.base.abs_diff(low) as u32, offsets.count);
                    let place = |code| if code == null { count as u32 } else { code + shift };
                    offsets.codes.update(&key.rows, &mut slots, |slot, code| *slot += place(code) * stride);
                }
                (Form::Dictionary { codes, .. }, _) => {
                    codes.update(&key.rows, &mut slots, |slot, code| *slot += code * stride);
                }
                _ => return None,
            }
            stride *= axis.length() as u32;
        }
        Some(slots)
    }
}
