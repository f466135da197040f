//! Finds a form with a small code for each row.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use hashbrown::HashMap;

use crate::codes::Codes;
use crate::column::{Form, Offsets};
use crate::{Integers, Rows, integers};

const MOST_WORDS: usize = 1 << 16;
/// From here on, a dictionary is given up if nearly every row so far had a new word.
const WORDS_BEFORE_DOUBT: usize = 1 << 13;
/// Arrow keeps a string of up to this length inside its view.
const INLINE_BYTES: u32 = 12;

pub(crate) fn pack(array: &ArrayRef) -> Option<Form> {
    match array.data_type() {
        DataType::Utf8View => words(array.as_string_view()),
        DataType::Boolean => Some(Form::Dictionary {
            values: Arc::new(BooleanArray::from(vec![Some(false), Some(true), None])),
            codes: Codes::new(array.as_boolean().iter().map(|value| value.map_or(2, u32::from)), 3),
        }),
        data_type => offsets(data_type, integers::of_array(array, &Rows::Run(0..array.len()))?).map(Form::Offsets),
    }
}

fn offsets(data_type: &DataType, integers: Integers) -> Option<Offsets> {
    let (base, highest) = integers.bounds().unwrap_or_default();
    let count = u32::try_from(highest.abs_diff(base)).ok()?.checked_add(2)? - 1;
    let distances = integers.values.iter().map(|value| value.wrapping_sub(base) as u32);
    let codes = match &integers.nulls {
        Some(nulls) => {
            Codes::new(distances.zip(nulls).map(|(code, is_valid)| if is_valid { code } else { count }), count + 1)
        }
        None => Codes::new(distances, count),
    };
    Some(Offsets { data_type: data_type.clone(), base, count, has_nulls: integers.nulls.is_some(), codes })
}

impl Integers {
    /// The lowest and the highest value that is not NULL.
    pub fn bounds(&self) -> Option<(i64, i64)> {
        let widen = |(low, high): (i64, i64), value: i64| (low.min(value), high.max(value));
        let (low, high) = match &self.nulls {
            Some(nulls) => nulls.valid_indices().map(|row| self.values[row]).fold((i64::MAX, i64::MIN), widen),
            None => self.values.iter().copied().fold((i64::MAX, i64::MIN), widen),
        };
        (low <= high).then_some((low, high))
    }
}

fn words(array: &StringViewArray) -> Option<Form> {
    let (mut by_view, mut by_text) = (HashMap::<u128, u16>::new(), HashMap::<Option<&str>, u16>::new());
    let (mut words, mut codes) = (Vec::new(), Vec::with_capacity(array.len()));
    for (row, view) in array.views().iter().enumerate() {
        let is_valid = array.is_valid(row);
        // Parquet's own dictionary gives equal words equal views, which are quicker to look up than their text.
        if let Some(code) = by_view.get(view).filter(|_| is_valid) {
            codes.push(*code);
            continue;
        }
        if words.len() == MOST_WORDS || (words.len() > WORDS_BEFORE_DOUBT && words.len() * 10 > row * 9) {
            return None;
        }
        let (word, next) = (is_valid.then(|| array.value(row)), words.len() as u16);
        let is_inline = is_valid && *view as u32 <= INLINE_BYTES;
        let code = if is_inline { next } else { *by_text.entry(word).or_insert(next) };
        if code == next {
            words.push(word);
            by_view.extend(is_valid.then_some((*view, code)));
        }
        codes.push(code);
    }
    let codes = Codes::new(codes.into_iter().map(u32::from), words.len() as u32);
    Some(Form::Dictionary { values: Arc::new(StringViewArray::from(words).gc()), codes })
}
