//! Batches in a temporary file, each an Arrow IPC stream of its own, so that any can be read while more are added.

use std::fs::File;
use std::io::{Seek, SeekFrom};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use lakewire_error::{Error, Result};

/// A batch, and the number of rows that come before it.
pub(super) struct Page {
    pub start: u64,
    pub batch: RecordBatch,
}

/// The file has no name, so it goes when this is dropped or the process dies.
#[derive(Default)]
pub(super) struct Spool {
    file: Option<File>,
    /// Each page's start, and its place in the file.
    index: Vec<(u64, u64)>,
}

impl Spool {
    /// Pages come in order. One that is there already is left alone.
    pub(super) fn keep(&mut self, page: &Page) -> Result<()> {
        if self.index.last().is_some_and(|(start, _)| *start >= page.start) {
            return Ok(());
        }
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        let file = self.file.insert(file);
        let offset = file.seek(SeekFrom::End(0))?;
        let mut writer = StreamWriter::try_new_buffered(file, page.batch.schema_ref())?;
        writer.write(&page.batch)?;
        writer.finish()?;
        writer.flush()?;
        self.index.push((page.start, offset));
        Ok(())
    }

    /// The page that has this row, counted from 1.
    pub(super) fn page_of(&mut self, row: u64) -> Result<Page> {
        let lost = || Error::internal("a row of a cursor was not kept");
        let before = &self.index[..self.index.partition_point(|(start, _)| *start < row)];
        let (&(start, offset), file) = before.last().zip(self.file.as_mut()).ok_or_else(lost)?;
        file.seek(SeekFrom::Start(offset))?;
        let batch = StreamReader::try_new_buffered(file, None)?.next().ok_or_else(lost)??;
        Ok(Page { start, batch })
    }
}
