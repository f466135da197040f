use std::hash::BuildHasher;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringViewArray};
use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use crate::Integers;

/// The number of a text that is not among the words, and of NULL.
const UNKNOWN: i64 = -1;

/// Gives numbers to the text keys of a join's held side, so that it can work on integers.
#[derive(Debug)]
pub struct Words {
    texts: StringViewArray,
    /// The number of a word is the first row that has it.
    rows: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Words {
    /// Also gives the number of each row.
    pub fn new(texts: StringViewArray) -> (Self, Integers) {
        let (mut rows, hasher) = (HashTable::with_capacity(texts.len()), DefaultHashBuilder::default());
        let word = |row: &u32| texts.value(*row as usize);
        let number = |(row, text): (u32, Option<&str>)| {
            let Some(text) = text else { return UNKNOWN };
            match rows.entry(hasher.hash_one(text), |known| word(known) == text, |known| hasher.hash_one(word(known))) {
                Entry::Occupied(known) => (*known.get()).into(),
                Entry::Vacant(place) => (*place.insert(row).get()).into(),
            }
        };
        let numbers = Integers { values: (0..).zip(&texts).map(number).collect(), nulls: texts.nulls().cloned() };
        (Self { texts, rows, hasher }, numbers)
    }

    pub fn bytes(&self) -> usize {
        self.rows.allocation_size()
    }

    fn number(&self, text: Option<&str>) -> Option<i64> {
        let text = text?;
        let row = self.rows.find(self.hasher.hash_one(text), |known| self.texts.value(*known as usize) == text)?;
        Some((*row).into())
    }

    pub(crate) fn holds(&self, texts: &ArrayRef) -> Vec<bool> {
        texts.as_string_view().iter().map(|text| self.number(text).is_some()).collect()
    }

    pub fn numbers(&self, texts: &ArrayRef) -> ArrayRef {
        let numbers = texts.as_string_view().iter().map(|text| self.number(text).unwrap_or(UNKNOWN));
        Arc::new(Int64Array::from_iter_values(numbers))
    }
}
