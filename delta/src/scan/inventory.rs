//! What the log tells about a list of files. It is worked out once for a snapshot, so that a query does not take longer
//! with the number of files.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, UInt64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Statistics};
use datafusion::scalar::ScalarValue;

use super::piece::{self, Piece};
use super::{Layout, Request};
use crate::DataFile;
use crate::file::Side;

const BYTES_IN_A_ROW_OF_UNKNOWN_SIZE: u64 = 50;
const BYTES_IN_A_VALUE_OF_UNKNOWN_SIZE: usize = 32;

#[derive(Debug)]
pub(crate) struct Inventory {
    pub(super) layout: Arc<Layout>,
    pub(super) files: Vec<Arc<DataFile>>,
    totals: OnceLock<Totals>,
    row_counts: OnceLock<ArrayRef>,
    bounds: Vec<OnceLock<Bounds>>,
    bundles: OnceLock<Vec<Piece>>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Totals {
    /// Exact if the log has every count, so that `count(*)` needs no file.
    pub rows: Precision<usize>,
    pub bytes: u64,
    /// Some file is part of a change feed.
    pub has_parts: bool,
}

/// Of one column.
#[derive(Debug)]
pub(super) struct Bounds {
    /// The lower and the upper bound of each file.
    pub of_files: [Option<ArrayRef>; 2],
    pub null_counts: ArrayRef,
    /// Over all files. They are exact only where they can answer `min` and `max`.
    pub extremes: [Precision<ScalarValue>; 2],
    nulls: Precision<usize>,
}

impl Totals {
    fn of<'a>(files: impl Iterator<Item = &'a Arc<DataFile>> + Clone) -> Self {
        let bytes = files.clone().map(|file| file.size()).sum::<u64>();
        let has_parts = files.clone().any(|file| file.only.is_some());
        let rows = match files.map(|file| file.rows()).sum::<Option<u64>>() {
            Some(rows) if !has_parts => Precision::Exact(rows as usize),
            rows => Precision::Inexact(rows.unwrap_or(bytes / BYTES_IN_A_ROW_OF_UNKNOWN_SIZE) as usize),
        };
        Self { rows, bytes, has_parts }
    }
}

impl Request {
    pub(super) fn skips_files(&self) -> bool {
        self.wanted.len() < self.inventory.files.len()
    }

    pub(super) fn totals(&self) -> Totals {
        if self.skips_files() {
            return Totals::of(self.wanted.iter().map(|index| &self.inventory.files[*index]));
        }
        self.inventory.totals()
    }
}

impl Inventory {
    pub(super) fn new(layout: Arc<Layout>, files: Vec<Arc<DataFile>>) -> Arc<Self> {
        let bounds = layout.schema.fields().iter().map(|_| OnceLock::new()).collect();
        let (totals, row_counts, bundles) = Default::default();
        Arc::new(Self { layout, files, totals, row_counts, bounds, bundles })
    }

    pub(super) fn totals(&self) -> Totals {
        *self.totals.get_or_init(|| Totals::of(self.files.iter()))
    }

    pub(super) fn row_counts(&self) -> &ArrayRef {
        self.row_counts
            .get_or_init(|| Arc::new(UInt64Array::from_iter(self.files.iter().map(|file| file.stored_rows()))))
    }

    pub(super) fn bundles(&self) -> &[Piece] {
        self.bundles.get_or_init(|| piece::bundles(&self.files))
    }

    pub(super) fn bounds(&self, column: usize) -> &Bounds {
        self.bounds[column].get_or_init(|| {
            let (layout, files) = (&self.layout, &self.files);
            let data_type = layout.schema.field(column).data_type();
            let of_files = |side| {
                let unknown = ScalarValue::try_new_null(data_type).ok().filter(|_| !data_type.is_nested())?;
                let bounds =
                    files.iter().map(|file| layout.bound(file, column, side).unwrap_or_else(|| unknown.clone()));
                ScalarValue::iter_to_array(bounds).ok()
            };
            let is_exact = (data_type.is_integer() || *data_type == DataType::Date32)
                && files.iter().all(|file| file.has_tight_bounds() && file.stored_rows().is_some_and(|rows| rows > 0));
            let extreme = |side| match layout.extreme(files.iter().map(AsRef::as_ref), column, side) {
                Some(value) if is_exact => Precision::Exact(value),
                Some(value) if !data_type.is_string() => Precision::Inexact(value),
                _ => Precision::Absent,
            };
            let null_counts: UInt64Array = files.iter().map(|file| layout.null_count(file, column)).collect();
            let nulls =
                null_counts.iter().sum::<Option<u64>>().filter(|_| files.iter().all(|file| file.has_tight_bounds()));
            Bounds {
                of_files: [Side::Lower, Side::Upper].map(of_files),
                null_counts: Arc::new(null_counts),
                extremes: [Side::Lower, Side::Upper].map(extreme),
                nulls: nulls.map_or(Precision::Absent, |nulls| Precision::Exact(nulls as usize)),
            }
        })
    }

    pub(super) fn statistics(&self, num_rows: Precision<usize>, columns: &[usize]) -> Statistics {
        let describe = |column: &usize| {
            let Bounds { extremes: [low, high], nulls, .. } = self.bounds(*column);
            ColumnStatistics::new_unknown()
                .with_min_value(low.clone())
                .with_max_value(high.clone())
                .with_null_count(*nulls)
        };
        let width = |column: &usize| {
            self.layout.schema.field(*column).data_type().primitive_width().unwrap_or(BYTES_IN_A_VALUE_OF_UNKNOWN_SIZE)
        };
        let width: usize = columns.iter().map(width).sum();
        Statistics {
            num_rows,
            total_byte_size: num_rows.map(|rows| rows * width).to_inexact(),
            column_statistics: columns.iter().map(describe).collect(),
        }
    }
}
