//! Makes arrays and maps of the elements of others. Rows only name their elements, and a batch copies them at once.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::interleave;
use lakewire_error::{Error, Result, SqlState};

use crate::column::span;
use crate::text::list_array;

/// For a batch of rows, where an argument says how long each array is.
const MOST_ELEMENTS: usize = 50_000_000;

/// Each is one of several sources, and a position there.
pub(super) type Picks = Vec<(usize, usize)>;

pub(super) struct Selection {
    picks: Picks,
    pub offsets: OffsetBuffer<i32>,
    pub nulls: NullBuffer,
}

impl Selection {
    /// `pick` adds the elements of a row, and gives `false` to make the row NULL.
    pub fn new(rows: usize, mut pick: impl FnMut(usize, &mut Picks) -> Result<bool>) -> Result<Self> {
        let (mut picks, mut lengths, mut valid) = (Picks::new(), Vec::with_capacity(rows), Vec::with_capacity(rows));
        for row in 0..rows {
            let start = picks.len();
            let has_value = pick(row, &mut picks)?;
            if !has_value {
                picks.truncate(start);
            }
            lengths.push(picks.len() - start);
            valid.push(has_value);
        }
        i32::try_from(picks.len()).map_err(|_| too_large())?;
        Ok(Self { picks, offsets: OffsetBuffer::from_lengths(lengths), nulls: valid.into() })
    }

    /// A row is NULL where any of `required` is.
    pub fn strict(required: &[ArrayRef], mut pick: impl FnMut(usize, &mut Picks) -> Result<()>) -> Result<Self> {
        Self::new(required.first().map_or(0, |first| first.len()), |row, picks| {
            if required.iter().any(|array| array.is_null(row)) { Ok(false) } else { pick(row, picks).map(|()| true) }
        })
    }

    pub fn values(&self, sources: &[&ArrayRef]) -> Result<ArrayRef> {
        let sources: Vec<&dyn Array> = sources.iter().map(|source| source.as_ref()).collect();
        Ok(interleave(&sources, &self.picks)?)
    }

    pub fn lists(&self, sources: &[&ArrayRef]) -> Result<ArrayRef> {
        list_array(self.offsets.clone(), self.values(sources)?, Some(&self.nulls))
    }
}

/// The elements of all rows of an array column.
pub(super) fn items(lists: &ArrayRef) -> &ArrayRef {
    lists.as_list::<i32>().values()
}

/// Where one row's elements lie among `items`.
pub(super) fn places(lists: &ArrayRef, row: usize) -> Range<usize> {
    span(lists.as_list::<i32>().offsets(), row)
}

pub(super) fn check_room(picks: &Picks, more: usize) -> Result<()> {
    if picks.len().saturating_add(more) > MOST_ELEMENTS { Err(too_large()) } else { Ok(()) }
}

fn too_large() -> Error {
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "array size exceeds the maximum allowed")
}
