//! Row tracking. A row's id and version follow from its place, unless its file has a column that keeps them.
//! A file that is not committed yet has neither, and its rows get theirs with the commit.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array};
use datafusion::arrow::datatypes::Int64Type;

use crate::DataFile;
use crate::action::FileAction;

fn numbers(column: &ArrayRef) -> impl Iterator<Item = Option<i64>> {
    column.as_primitive::<Int64Type>().iter()
}

fn action(files: &[Arc<DataFile>], index: Option<i64>) -> Option<&FileAction> {
    Some(&files[index? as usize].action)
}

pub(super) fn ids(files: &[Arc<DataFile>], kept: &ArrayRef, file: &ArrayRef, position: &ArrayRef) -> ArrayRef {
    let rows = numbers(kept).zip(numbers(file).zip(numbers(position)));
    let ids = rows.map(|(kept, (file, position))| kept.or_else(|| Some(action(files, file)?.base_row_id? + position?)));
    Arc::new(ids.collect::<Int64Array>())
}

pub(super) fn versions(files: &[Arc<DataFile>], kept: &ArrayRef, file: &ArrayRef) -> ArrayRef {
    let rows = numbers(kept).zip(numbers(file));
    Arc::new(
        rows.map(|(kept, file)| kept.or_else(|| action(files, file)?.default_row_commit_version))
            .collect::<Int64Array>(),
    )
}
