//! What the log's statistics and partition values tell about files that have not been opened, and what a footer tells
//! about row groups.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::common::pruning::PruningStatistics;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::physical_expr::{PhysicalExpr, conjunction_opt};
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};
use datafusion::scalar::ScalarValue;

use super::inventory::{Bounds, Inventory};
use super::piece::Footer;
use super::{Layout, Request, SMALL_TABLE_BYTES};
use crate::DataFile;
use crate::file::Side;
use crate::reshape::find;

impl Layout {
    pub(super) fn bound(&self, file: &DataFile, column: usize, side: Side) -> Option<ScalarValue> {
        match self.stored.get(column)? {
            (field, true) => {
                file.partition_value(field.name(), field.data_type()).ok().filter(|value| !value.is_null())
            }
            (field, false) => file.bound(field.name(), field.data_type(), side),
        }
    }

    pub(super) fn null_count(&self, file: &DataFile, column: usize) -> Option<u64> {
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
    pub(super) fn extreme<'a>(
        &self,
        files: impl Iterator<Item = &'a DataFile>,
        column: usize,
        side: Side,
    ) -> Option<ScalarValue> {
        let bounds: Vec<_> = files.map(|file| self.bound(file, column, side)).collect::<Option<_>>()?;
        bounds.into_iter().reduce(|best, next| if (next > best) == (side == Side::Upper) { next } else { best })
    }
}

impl Inventory {
    fn bounds_of(&self, column: &Column) -> Option<&Bounds> {
        Some(self.bounds(self.layout.schema.index_of(&column.name).ok()?))
    }
}

impl PruningStatistics for Inventory {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds_of(column)?.of_files[0].clone()
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds_of(column)?.of_files[1].clone()
    }

    fn num_containers(&self) -> usize {
        self.files.len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::clone(&self.bounds_of(column)?.null_counts))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::clone(Inventory::row_counts(self)))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}

struct GroupBounds<'a> {
    layout: &'a Layout,
    footer: &'a Footer,
}

impl GroupBounds<'_> {
    /// Only for a column that the file has in the table's own type. The bounds of floats leave NaN out.
    fn converter(&self, column: &Column) -> Option<StatisticsConverter<'_>> {
        let (wanted, is_partition) = self.layout.stored.get(self.layout.schema.index_of(&column.name).ok()?)?;
        let Footer { metadata, schema } = self.footer;
        let (stored, data_type) = (schema.field(find(schema.fields(), wanted)?), wanted.data_type());
        let is_same = stored.data_type() == data_type || (stored.data_type().is_string() && data_type.is_string());
        if *is_partition || !is_same || data_type.is_floating() || data_type.is_nested() {
            return None;
        }
        let converter = StatisticsConverter::try_new(stored.name(), schema, metadata.file_metadata().schema_descr());
        Some(converter.ok()?.with_missing_null_counts_as_zero(false))
    }
}

fn as_table_has(bounds: ArrayRef) -> Option<ArrayRef> {
    if bounds.data_type().is_string() { cast(&bounds, &DataType::Utf8View).ok() } else { Some(bounds) }
}

impl PruningStatistics for GroupBounds<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        as_table_has(self.converter(column)?.row_group_mins(self.footer.metadata.row_groups()).ok()?)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        as_table_has(self.converter(column)?.row_group_maxes(self.footer.metadata.row_groups()).ok()?)
    }

    fn num_containers(&self) -> usize {
        self.footer.metadata.num_row_groups()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::new(self.converter(column)?.row_group_null_counts(self.footer.metadata.row_groups()).ok()?))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        let counts = self.footer.metadata.row_groups().iter().map(|group| group.num_rows().unsigned_abs());
        Some(Arc::new(UInt64Array::from_iter_values(counts)))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}

/// Finds what may hold a row that passes some filters. A filter that is not understood skips nothing.
pub(super) struct Skipper(Option<Arc<PruningPredicate>>);

impl Skipper {
    pub(super) fn new(request: &Request, filters: &[Arc<dyn PhysicalExpr>]) -> Self {
        let is_worth_it = request.wanted.len() > 1 || request.totals().bytes > SMALL_TABLE_BYTES;
        let build = |all| PruningPredicateBuilder::new().with_file_schema(Arc::clone(&request.schema)).build(all);
        Self(conjunction_opt(filters.iter().cloned()).filter(|_| is_worth_it).and_then(build))
    }

    pub(super) fn files(&self, request: &Request) -> Vec<usize> {
        match self.0.as_ref().and_then(|predicate| predicate.prune(&*request.inventory).ok()) {
            Some(may_match) => request.wanted.iter().copied().filter(|index| may_match[*index]).collect(),
            None => request.wanted.clone(),
        }
    }

    /// For each row group, whether it has to be read.
    pub(super) fn groups(&self, layout: &Layout, footer: &Footer) -> Vec<bool> {
        let verdicts = self.0.as_ref().and_then(|predicate| predicate.prune(&GroupBounds { layout, footer }).ok());
        verdicts.unwrap_or_else(|| vec![true; footer.metadata.num_row_groups()])
    }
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
