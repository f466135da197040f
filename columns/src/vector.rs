use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::error::{DataFusionError, Result};

use crate::column::{Form, Offsets};
use crate::{Column, Integers, KeySet, Rows, integers};

/// Some rows of a column.
#[derive(Clone, Debug)]
pub struct Vector {
    pub column: Arc<Column>,
    pub rows: Rows,
}

impl From<ArrayRef> for Vector {
    fn from(array: ArrayRef) -> Self {
        Self { rows: Rows::Run(0..array.len()), column: Column::plain(array) }
    }
}

impl Vector {
    pub fn to_array(&self) -> Result<ArrayRef> {
        self.column.to_array(&self.rows)
    }

    #[must_use]
    pub fn pick(&self, positions: &Rows) -> Self {
        Self { column: Arc::clone(&self.column), rows: self.rows.pick(positions) }
    }

    /// For a type that is [`is_integer_like`](crate::is_integer_like).
    pub fn integers(&self) -> Result<Integers> {
        let integers = match &self.column.form {
            Form::Offsets(offsets) => Some(Integers {
                values: offsets.codes.gather(&self.rows, |code| offsets.base.wrapping_add(code.into())).into(),
                nulls: offsets.nulls(&offsets.codes, &self.rows),
            }),
            Form::Plain(array) => integers::of_array(array, &self.rows),
            Form::Dictionary { .. } => integers::of_array(&self.to_array()?, &Rows::Run(0..self.rows.len())),
        };
        integers.ok_or_else(|| DataFusionError::Internal("a key is not an integer".to_owned()))
    }

    /// A function of each value, without unpacking them first. Nothing unless they are packed integers and not NULL.
    #[inline]
    pub fn map_integers<O>(&self, function: impl Fn(i64) -> O) -> Option<Vec<O>> {
        let Form::Offsets(offsets @ Offsets { base, has_nulls: false, .. }) = &self.column.form else { return None };
        let base = *base;
        Some(offsets.codes.gather(&self.rows, |code| function(base.wrapping_add(code.into()))))
    }

    /// Of a boolean: the positions of the rows that are true.
    pub fn true_rows(&self) -> Rows {
        self.column.true_rows(&self.rows)
    }

    /// The positions of the rows whose value is among `keys`, and maybe of some others.
    pub(crate) fn rows_among(&self, keys: &KeySet) -> Result<Rows> {
        Ok(match &self.column.form {
            Form::Offsets(offsets) => {
                let (base, may_hold) = (offsets.base, keys.test());
                offsets.codes.select(&self.rows, |code| may_hold(base.wrapping_add(code.into())))
            }
            _ => Rows::Run(0..self.rows.len()).select(&self.integers()?.values, keys.test()),
        })
    }
}
