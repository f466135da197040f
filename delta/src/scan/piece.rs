//! The units in which columns are cached: a row group, a whole file, or a bundle of small files.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::parquet::file::metadata::ParquetMetaData;

use super::cache::Fingerprint;
use crate::DataFile;

/// A file of up to so many rows is one piece, and its footer need not be read first.
const WHOLE_FILE_ROWS: u64 = 1 << 17;
const BUNDLE_ROWS: u64 = 1 << 18;
const BUNDLED_FILE_ROWS: u64 = 1 << 13;
/// With few sizes, and the largest first, a new file changes only the last and smallest bundles.
const BUNDLE_FILES: [usize; 5] = [1024, 256, 64, 16, 4];

#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub id: Fingerprint,
    /// Indexes of files.
    pub files: Range<usize>,
    pub rows: u64,
    pub group: Option<RowGroup>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct RowGroup {
    /// The place in the file by which DataFusion knows it.
    pub offset: i64,
    pub first_row: u64,
}

pub(super) struct Footer {
    pub metadata: Arc<ParquetMetaData>,
    pub schema: Schema,
}

/// It leaves the deletion vector out, which is applied to the cached rows.
pub(super) fn fingerprint(files: &[Arc<DataFile>]) -> Fingerprint {
    let actions = files.iter().map(|file| &file.action);
    let identities = actions.map(|file| (&file.path, file.size, file.modification_time, &file.partition_values));
    Fingerprint::of(&identities.collect::<Vec<_>>())
}

pub(super) fn whole_file(files: &[Arc<DataFile>], index: usize) -> Option<Piece> {
    let rows = files[index].stored_rows().filter(|rows| *rows <= WHOLE_FILE_ROWS)?;
    Some(Piece { id: fingerprint(&files[index..=index]), files: index..index + 1, rows, group: None })
}

pub(super) fn row_groups(file: Fingerprint, index: usize, footer: &Footer) -> impl Iterator<Item = Piece> {
    footer.metadata.row_groups().iter().scan(0, move |next_row, group| {
        let (rows, first) = (group.num_rows().unsigned_abs(), group.columns().first());
        let offset =
            first.map_or(0, |first| first.dictionary_page_offset().unwrap_or_else(|| first.data_page_offset()));
        let first_row = std::mem::replace(next_row, *next_row + rows);
        let (id, group) = (Fingerprint::of(&(file, first_row)), Some(RowGroup { offset, first_row }));
        Some(Piece { id, files: index..index + 1, rows, group })
    })
}

/// Runs of small files, in order. The files between them are read by themselves.
pub(super) fn bundles(files: &[Arc<DataFile>]) -> Vec<Piece> {
    let small = |file: &Arc<DataFile>| file.stored_rows().filter(|rows| *rows <= BUNDLED_FILE_ROWS && file.is_whole());
    let (mut bundles, mut start) = (Vec::new(), 0);
    while start < files.len() {
        let bundle = BUNDLE_FILES.into_iter().find_map(|count| {
            let members = files.get(start..start + count)?;
            let rows = members.iter().map(small).sum::<Option<u64>>().filter(|rows| *rows <= BUNDLE_ROWS)?;
            Some(Piece { id: fingerprint(members), files: start..start + count, rows, group: None })
        });
        start = bundle.as_ref().map_or(start + 1, |bundle| bundle.files.end);
        bundles.extend(bundle);
    }
    bundles
}
