use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;

use crate::codes::Codes;
use crate::verdicts::Verdicts;
use crate::{Rows, integers, pack};

/// Values that never change, in one of three forms.
#[derive(Debug)]
pub struct Column {
    pub(crate) form: Form,
    /// A join holds it, so its rows are likely to be picked many times.
    pub(crate) is_held: bool,
    /// What a plain column packs to, once that has been tried.
    packed: OnceLock<Option<Arc<Column>>>,
    /// For a boolean, whether each of its possible values is true.
    truths: OnceLock<Verdicts>,
}

#[derive(Debug)]
pub(crate) enum Form {
    Plain(ArrayRef),
    Offsets(Offsets),
    /// The values may repeat, and may be NULL.
    Dictionary {
        values: ArrayRef,
        codes: Codes,
    },
}

/// Integers, as their distance from the lowest.
#[derive(Debug)]
pub(crate) struct Offsets {
    pub data_type: DataType,
    pub base: i64,
    /// The codes below this are values, and this one is NULL.
    pub count: u32,
    pub has_nulls: bool,
    pub codes: Codes,
}

impl Offsets {
    pub(crate) fn nulls(&self, codes: &Codes, rows: &Rows) -> Option<NullBuffer> {
        self.has_nulls.then(|| codes.gather(rows, |code| code != self.count).into())
    }

    fn decode(&self, codes: &Codes, rows: &Rows) -> Result<ArrayRef> {
        integers::to_array(&self.data_type, self.base, codes, rows, self.nulls(codes, rows))
    }
}

impl Column {
    fn unshared(form: Form) -> Self {
        Self { form, is_held: false, packed: OnceLock::new(), truths: OnceLock::new() }
    }

    fn of(form: Form) -> Arc<Self> {
        Arc::new(Self::unshared(form))
    }

    pub fn plain(array: ArrayRef) -> Arc<Self> {
        Self::of(Form::Plain(array))
    }

    pub fn held(array: ArrayRef) -> Arc<Self> {
        Arc::new(Self { is_held: true, ..Self::unshared(Form::Plain(array)) })
    }

    /// In its smallest form, for a column that is kept.
    pub fn compact(array: ArrayRef) -> Arc<Self> {
        match pack::pack(&array).filter(|_| *array.data_type() != DataType::Boolean) {
            Some(form) => Self::of(form),
            None => Arc::new(Self { packed: OnceLock::from(None), ..Self::unshared(Form::Plain(array)) }),
        }
    }

    /// The same values with a code for each row, if they have such a form.
    pub(crate) fn coded(self: &Arc<Self>) -> Option<&Arc<Self>> {
        match &self.form {
            Form::Plain(array) => self.packed.get_or_init(|| pack::pack(array).map(Self::of)).as_ref(),
            _ => Some(self),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.form {
                Form::Plain(array) => array.get_array_memory_size(),
                Form::Offsets(offsets) => offsets.codes.bytes(),
                Form::Dictionary { values, codes } => values.get_array_memory_size() + codes.bytes(),
            }
    }

    pub(crate) fn to_array(&self, rows: &Rows) -> Result<ArrayRef> {
        match (&self.form, rows) {
            (Form::Plain(array), Rows::Run(run)) if run.len() == array.len() => Ok(Arc::clone(array)),
            (Form::Plain(array), Rows::Run(run)) => Ok(array.slice(run.start, run.len())),
            (Form::Plain(array), Rows::Picked(rows)) => Ok(take(array, &UInt32Array::new(rows.clone(), None), None)?),
            (Form::Offsets(offsets), _) => offsets.decode(&offsets.codes, rows),
            (Form::Dictionary { values, codes }, _) => {
                Ok(take(values, &UInt32Array::from(codes.gather(rows, |code| code)), None)?)
            }
        }
    }

    /// How many values [`Self::map`] would compute.
    pub(crate) fn possible_values(&self) -> usize {
        match &self.form {
            Form::Plain(values) | Form::Dictionary { values, .. } => values.len(),
            Form::Offsets(offsets) => offsets.count as usize + usize::from(offsets.has_nulls),
        }
    }

    /// Computes a function once for each possible value, also for some that no row has.
    pub(crate) fn map(&self, function: impl FnOnce(ArrayRef) -> Result<ArrayRef>) -> Result<Arc<Self>> {
        let (values, codes) = match &self.form {
            Form::Plain(array) => {
                return function(Arc::clone(array)).map(if self.is_held { Self::held } else { Self::plain });
            }
            Form::Dictionary { values, codes } => (Arc::clone(values), codes),
            Form::Offsets(offsets) => {
                let count = self.possible_values();
                let all = Codes::new(0..count as u32, count as u32);
                (offsets.decode(&all, &Rows::Run(0..count))?, &offsets.codes)
            }
        };
        Ok(Self::of(Form::Dictionary { values: function(values)?, codes: codes.clone() }))
    }

    /// Of a boolean column: the positions among `rows` of those that are true.
    pub(crate) fn true_rows(&self, rows: &Rows) -> Rows {
        let truths =
            |values: &ArrayRef| values.as_boolean().iter().map(|value| value == Some(true)).collect::<Vec<_>>();
        match (&self.form, rows) {
            (Form::Plain(array), Rows::Run(run)) => {
                let (values, nulls) = array.as_boolean().slice(run.start, run.len()).into_parts();
                let values = nulls.map_or_else(|| values.clone(), |nulls| &values & nulls.inner());
                Rows::of_bits(&values.bit_chunks().iter_padded().collect::<Vec<_>>(), run.len())
            }
            (Form::Plain(array), Rows::Picked(_)) => {
                self.truths.get_or_init(|| Verdicts::new(truths(array))).of_rows(rows)
            }
            (Form::Dictionary { values, codes }, _) => {
                self.truths.get_or_init(|| Verdicts::new(truths(values))).of_codes(codes, rows)
            }
            (Form::Offsets(_), _) => unreachable!("a boolean is not packed as an integer"),
        }
    }
}
