//! Chooses Parquet's settings for a new file from its first rows.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::parquet::schema::types::ColumnPath;

pub(super) const ROW_GROUP_ROWS: usize = 256 * 1024;
const LEAST_SAMPLE: usize = 1024;
const LARGEST_SAMPLE: usize = 8192;
/// With more values than this, a row group's dictionary takes long to build and saves little.
const MOST_VALUES: usize = 100_000;

/// Among `n` rows that are drawn from `v` values, about `n * n / 2v` repeat one.
fn has_many_values(column: &ArrayRef) -> bool {
    let sample = column.slice(0, column.len().min(LARGEST_SAMPLE));
    let (mut hashes, drawn) = (vec![0; sample.len()], sample.len() - sample.null_count());
    if drawn < LEAST_SAMPLE || create_hashes([&sample], &RandomState::default(), &mut hashes).is_err() {
        return false;
    }
    hashes.sort_unstable();
    hashes.dedup();
    drawn.saturating_sub(hashes.len()) * 2 * MOST_VALUES < drawn * drawn
}

pub(super) fn properties(first_rows: &RecordBatch) -> WriterProperties {
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(ROW_GROUP_ROWS));
    for (field, column) in first_rows.schema_ref().fields().iter().zip(first_rows.columns()) {
        if !field.data_type().is_nested() && has_many_values(column) {
            properties = properties.set_column_dictionary_enabled(ColumnPath::new(vec![field.name().clone()]), false);
        }
    }
    properties.build()
}
