use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::error::Result;

use crate::{Column, Vector};

/// Computes one pure function of a column, for its possible values instead of for each row where that is less work.
#[derive(Default)]
pub struct Mapper {
    last: Option<Seen>,
}

struct Seen {
    column: Arc<Column>,
    rows: usize,
    /// Once it has been tried. It fails if any possible value does, which need not be in a row that counts.
    mapped: Option<Option<Arc<Column>>>,
}

impl Mapper {
    /// A column is mapped once more rows than possible values have come, so mapping at most doubles the work.
    pub fn apply(&mut self, vector: &Vector, function: impl Fn(ArrayRef) -> Result<ArrayRef>) -> Result<Vector> {
        self.last.take_if(|seen| !Arc::ptr_eq(&seen.column, &vector.column));
        let seen = self.last.get_or_insert_with(|| Seen { column: Arc::clone(&vector.column), rows: 0, mapped: None });
        seen.rows += vector.rows.len();
        if seen.mapped.is_none() && seen.rows > seen.column.possible_values() {
            seen.mapped = Some(seen.column.map(&function).ok());
        }
        match seen.mapped.clone().flatten() {
            Some(column) => Ok(Vector { column, rows: vector.rows.clone() }),
            None => function(vector.to_array()?).map(Vector::from),
        }
    }
}
