//! Numbers the groups of the first stage of an aggregate. Equal keys may get several numbers, since the final stage
//! merges them. So a row finds its group by its slot alone, and only rows that have none are hashed.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use lakewire_columns::{Rows, Vector};

use super::joined;
use crate::memory::bytes_of;

/// Groups are numbered from 1 in the tables, so that a table of zeros is an empty one.
const NO_GROUP: u32 = 0;

pub(super) struct Groups {
    schema: SchemaRef,
    pub count: usize,
    /// The groups of the last rows.
    pub of_rows: Vec<usize>,
    pub rows: usize,
    pub hashed_rows: usize,
    /// For each key, its values in the groups.
    keys: Vec<Vec<ArrayRef>>,
    key_bytes: usize,
    of_slots: Vec<u32>,
    /// It gives the rows without a slot numbers of its own.
    hasher: Option<Box<dyn GroupValues>>,
    of_hashed: Vec<u32>,
}

impl Groups {
    pub(super) fn new(schema: SchemaRef) -> Self {
        let keys = vec![Vec::new(); schema.fields().len()];
        let (of_rows, of_slots, of_hashed) = Default::default();
        Self {
            schema,
            count: 0,
            of_rows,
            rows: 0,
            hashed_rows: 0,
            keys,
            key_bytes: 0,
            of_slots,
            hasher: None,
            of_hashed,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let tables = (self.of_slots.len() + self.of_hashed.len()) * size_of::<u32>();
        self.key_bytes + tables + self.hasher.as_ref().map_or(0, |hasher| hasher.size())
    }

    /// The keys of all groups, which it then forgets.
    pub(super) fn take(&mut self) -> Result<Vec<ArrayRef>> {
        let all = std::mem::replace(self, Self::new(Arc::clone(&self.schema)));
        all.keys.iter().map(|parts| joined(parts)).collect()
    }

    pub(super) fn forget_slots(&mut self) {
        self.of_slots = Vec::new();
    }

    pub(super) fn find_by_slots(&mut self, keys: &[Vector], slots: &[u32], slot_count: usize) -> Result<()> {
        if self.of_slots.is_empty() {
            self.of_slots = vec![NO_GROUP; slot_count];
        }
        let places = slots.iter().map(|slot| *slot as usize);
        let firsts = renumber(places, &mut self.of_slots, self.count, &mut self.of_rows);
        self.add(keys, &firsts)
    }

    pub(super) fn find_by_hashing(&mut self, keys: &[Vector]) -> Result<()> {
        let hasher = match &mut self.hasher {
            Some(hasher) => hasher,
            none => none.insert(new_group_values(Arc::clone(&self.schema), &GroupOrdering::None)?),
        };
        let arrays = keys.iter().map(Vector::to_array).collect::<Result<Vec<_>>>()?;
        let mut places = Vec::new();
        hasher.intern(&arrays, &mut places)?;
        self.of_hashed.resize(hasher.len(), NO_GROUP);
        self.hashed_rows += places.len();
        let firsts = renumber(places.into_iter(), &mut self.of_hashed, self.count, &mut self.of_rows);
        self.add(&arrays.into_iter().map(Vector::from).collect::<Vec<_>>(), &firsts)
    }

    fn add(&mut self, keys: &[Vector], firsts: &Rows) -> Result<()> {
        self.rows += self.of_rows.len();
        self.count += firsts.len();
        for (parts, key) in self.keys.iter_mut().zip(keys).filter(|_| !firsts.is_empty()) {
            parts.push(key.pick(firsts).to_array()?);
            self.key_bytes += bytes_of(&parts[parts.len() - 1..]);
        }
        Ok(())
    }
}

/// Turns places in `table` into groups, and gives the rows that began one.
fn renumber(
    places: impl ExactSizeIterator<Item = usize>,
    table: &mut [u32],
    groups_before: usize,
    groups: &mut Vec<usize>,
) -> Rows {
    let mut firsts = Vec::new();
    groups.resize(places.len(), 0);
    for (row, (place, group)) in places.zip(groups).enumerate() {
        let mut known = table[place];
        if known == NO_GROUP {
            known = begin_group(&mut firsts, row, groups_before);
            table[place] = known;
        }
        *group = known as usize - 1;
    }
    firsts.into()
}

#[cold]
fn begin_group(firsts: &mut Vec<u32>, row: usize, groups_before: usize) -> u32 {
    firsts.push(row as u32);
    (groups_before + firsts.len()) as u32
}
