//! What the log's statistics and partition values tell about files that have not been opened.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use datafusion::catalog::Session;
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::stats::Precision;
use datafusion::common::{Column, ColumnStatistics, DFSchema, Statistics};
use datafusion::logical_expr::Expr;
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;
use datafusion::scalar::ScalarValue;

use super::Layout;
use crate::DataFile;
use crate::file::Side;

impl Layout {
    fn bound(&self, file: &DataFile, column: usize, side: Side) -> Option<ScalarValue> {
        match self.stored.get(column)? {
            (field, true) => {
                file.partition_value(field.name(), field.data_type()).ok().filter(|value| !value.is_null())
            }
            (field, false) => file.bound(field.name(), field.data_type(), side),
        }
    }

    fn null_count(&self, file: &DataFile, column: usize) -> Option<u64> {
        match self.stored.get(column)? {
            (field, true) if file.partition_value(field.name(), field.data_type()).ok()?.is_null() => {
                file.stored_rows()
            }
            (_, true) => Some(0),
            (field, false) if field.data_type().is_nested() => None,
            (field, false) => file.null_count(field.name()),
        }
    }

    /// The bound over all of `files`, if each of them has one.
    fn extreme<'a>(&self, files: impl Iterator<Item = &'a DataFile>, column: usize, side: Side) -> Option<ScalarValue> {
        let bounds: Vec<_> = files.map(|file| self.bound(file, column, side)).collect::<Option<_>>()?;
        bounds.into_iter().reduce(|best, next| if (next > best) == (side == Side::Upper) { next } else { best })
    }
}

struct FileBounds<'a> {
    layout: &'a Layout,
    files: &'a [Arc<DataFile>],
}

impl FileBounds<'_> {
    fn bounds(&self, column: &Column, side: Side) -> Option<ArrayRef> {
        let (index, field) = self.layout.schema.column_with_name(&column.name)?;
        let unknown = ScalarValue::try_new_null(field.data_type()).ok()?;
        let bounds =
            self.files.iter().map(|file| self.layout.bound(file, index, side).unwrap_or_else(|| unknown.clone()));
        ScalarValue::iter_to_array(bounds).ok()
    }
}

impl PruningStatistics for FileBounds<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(column, Side::Lower)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(column, Side::Upper)
    }

    fn num_containers(&self) -> usize {
        self.files.len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        let index = self.layout.schema.index_of(&column.name).ok()?;
        Some(Arc::new(self.files.iter().map(|file| self.layout.null_count(file, index)).collect::<UInt64Array>()))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::new(self.files.iter().map(|file| file.stored_rows()).collect::<UInt64Array>()))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}

/// The indexes of the files that may hold a row that passes every filter. A filter that is not understood skips nothing.
pub(super) fn files_to_read(
    session: &dyn Session,
    layout: &Layout,
    files: &[Arc<DataFile>],
    filters: &[Expr],
) -> Vec<usize> {
    let verdicts = |filter: &Expr| {
        let schema = DFSchema::try_from(Arc::clone(&layout.schema)).ok()?;
        let predicate = session.create_physical_expr(filter.clone(), &schema).ok()?;
        let pruning = PruningPredicateBuilder::new().with_file_schema(Arc::clone(&layout.schema)).build(predicate)?;
        pruning.prune(&FileBounds { layout, files }).ok()
    };
    let mut wanted: Vec<_> = (0..files.len()).collect();
    if !files.is_empty() {
        filters.iter().filter_map(verdicts).for_each(|may_match| wanted.retain(|index| may_match[*index]));
    }
    wanted
}

pub(super) fn overlapping(
    layout: &Layout,
    files: &[Arc<DataFile>],
    others: &[Arc<DataFile>],
    columns: &[usize],
) -> Vec<Arc<DataFile>> {
    let mut near = files.to_vec();
    for &column in columns {
        let [lowest, highest] =
            [Side::Lower, Side::Upper].map(|side| layout.extreme(others.iter().map(AsRef::as_ref), column, side));
        let below =
            |low: Option<&ScalarValue>, high: Option<&ScalarValue>| low.zip(high).is_some_and(|(low, high)| low < high);
        near.retain(|file| {
            !below(layout.bound(file, column, Side::Upper).as_ref(), lowest.as_ref())
                && !below(highest.as_ref(), layout.bound(file, column, Side::Lower).as_ref())
        });
    }
    near
}

/// The row count is exact, so `count(*)` needs no file. Column bounds only guide the planner.
pub(super) fn statistics<'a>(
    layout: &Layout,
    files: impl Iterator<Item = &'a DataFile> + Clone,
    columns: &[usize],
) -> Statistics {
    const BYTES_IN_A_ROW_OF_UNKNOWN_SIZE: u64 = 50;
    const BYTES_IN_A_VALUE_OF_UNKNOWN_SIZE: usize = 32;
    let num_rows = match files.clone().map(DataFile::rows).sum::<Option<u64>>() {
        Some(rows) => Precision::Exact(rows as usize),
        None => Precision::Inexact(
            (files.clone().map(DataFile::size).sum::<u64>() / BYTES_IN_A_ROW_OF_UNKNOWN_SIZE) as usize,
        ),
    };
    let data_type = |column: usize| layout.schema.field(column).data_type();
    let describe = |&column: &usize| {
        let bound = |side| {
            let ordered = !data_type(column).is_string();
            ordered
                .then(|| layout.extreme(files.clone(), column, side))
                .flatten()
                .map_or(Precision::Absent, Precision::Inexact)
        };
        ColumnStatistics::new_unknown().with_min_value(bound(Side::Lower)).with_max_value(bound(Side::Upper))
    };
    let width: usize = columns
        .iter()
        .map(|column| data_type(*column).primitive_width().unwrap_or(BYTES_IN_A_VALUE_OF_UNKNOWN_SIZE))
        .sum();
    Statistics {
        num_rows,
        total_byte_size: num_rows.map(|rows| rows * width).to_inexact(),
        column_statistics: columns.iter().map(describe).collect(),
    }
}
