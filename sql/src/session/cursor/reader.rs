//! A position in a result. The query runs only as far as that position has come.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::compute::take_arrays;
use futures::future::BoxFuture;
use lakewire_error::{Error, Result, SqlState};
use tokio::sync::Mutex;

use super::spool::{Page, Spool};
use crate::Rows;
use crate::parse::ast::Direction;

pub(super) struct Reader {
    /// None once the query has ended.
    source: Option<Rows>,
    failure: Option<Error>,
    /// How many rows the query has given.
    seen: u64,
    /// The one page in memory.
    page: Option<Page>,
    /// Without it, a page is forgotten when the next one comes.
    spool: Option<Spool>,
    /// Rows count from 1. 0 is before the first, and `seen + 1` after the last.
    position: u64,
}

/// One movement of a cursor, and the rows that it passes.
pub(crate) struct Fetch {
    pub(super) reader: Arc<Mutex<Reader>>,
    /// What is left to do.
    pub(super) rest: Direction,
}

const DONE: Direction = Direction::Forward(0);

impl Reader {
    pub(super) fn new(source: Rows, keeps_rows: bool) -> Self {
        let spool = keeps_rows.then(Spool::default);
        Self { source: Some(source), failure: None, seen: 0, page: None, spool, position: 0 }
    }

    pub(super) fn is_on_row(&self) -> bool {
        (1..=self.seen).contains(&self.position)
    }

    pub(super) fn check_forward(&self, direction: Direction) -> Result<()> {
        let goes_back = match direction {
            Direction::Forward(_) => false,
            Direction::Backward(_) => true,
            Direction::Absolute(row) => row < 0 || (self.position > 0 && row.unsigned_abs() <= self.position),
            Direction::Relative(rows) => rows < 0 || (rows == 0 && self.is_on_row()),
        };
        if goes_back {
            return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, "cursor can only scan forward")
                .with_hint("Declare it with SCROLL option to enable backward scan."));
        }
        Ok(())
    }

    /// Runs the query until it has given this row, or has ended.
    pub(super) async fn read_up_to(&mut self, row: u64) -> Result<()> {
        while self.seen < row {
            self.failure.clone().map_or(Ok(()), Err)?;
            let Some(source) = &mut self.source else { break };
            match source.next_batch().await {
                Some(batch) => self.failure = batch.and_then(|batch| self.append(batch)).err(),
                None => self.source = None,
            }
        }
        Ok(())
    }

    fn append(&mut self, batch: RecordBatch) -> Result<()> {
        let rows = batch.num_rows() as u64;
        if rows > 0 {
            self.spill()?;
            self.page = Some(Page { start: self.seen, batch });
            self.seen += rows;
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        self.spool.as_mut().zip(self.page.as_ref()).map_or(Ok(()), |(spool, page)| spool.keep(page))
    }

    /// Goes to a row. Gives its batch and its index there, unless it lies outside the result.
    async fn seek(&mut self, row: u64) -> Result<Option<(RecordBatch, usize)>> {
        self.read_up_to(row).await?;
        self.position = row.min(self.seen + 1);
        if !self.is_on_row() {
            return Ok(None);
        }
        if self.page.as_ref().is_none_or(|page| row <= page.start || row > page.start + page.batch.num_rows() as u64) {
            self.spill()?;
            self.page = self.spool.as_mut().map(|spool| spool.page_of(row)).transpose()?;
        }
        let page = self.page.as_ref().ok_or_else(|| Error::internal("a cursor has gone back to a forgotten row"))?;
        Ok(Some((page.batch.clone(), (row - page.start - 1) as usize)))
    }

    /// Moves within one page. Gives the rows that were passed, and what is left to do.
    async fn step(&mut self, direction: Direction) -> Result<Option<(RecordBatch, Direction)>> {
        let row = match direction {
            Direction::Forward(0) | Direction::Backward(0) => return Ok(None),
            Direction::Forward(_) => self.position + 1,
            Direction::Backward(_) => self.position.saturating_sub(1),
            Direction::Relative(rows) => self.position.saturating_add_signed(rows),
            Direction::Absolute(row @ 0..) => row.unsigned_abs(),
            Direction::Absolute(from_end) => {
                self.read_up_to(u64::MAX).await?;
                (self.seen + 1).saturating_add_signed(from_end)
            }
        };
        let Some((batch, index)) = self.seek(row).await? else { return Ok(None) };
        Ok(Some(match direction {
            Direction::Forward(count) => {
                let taken = count.min((batch.num_rows() - index) as u64);
                self.position += taken - 1;
                (batch.slice(index, taken as usize), Direction::Forward(count - taken))
            }
            Direction::Backward(count) => {
                let taken = count.min(index as u64 + 1);
                self.position -= taken - 1;
                let order = UInt64Array::from_iter_values((0..taken).map(|back| index as u64 - back));
                let columns = take_arrays(batch.columns(), &order, None)?;
                let options = RecordBatchOptions::new().with_row_count(Some(taken as usize));
                (
                    RecordBatch::try_new_with_options(batch.schema(), columns, &options)?,
                    Direction::Backward(count - taken),
                )
            }
            Direction::Absolute(_) | Direction::Relative(_) => (batch.slice(index, 1), DONE),
        }))
    }
}

impl Fetch {
    /// Runs a query to its end, and gives its rows afterwards. Only a result of several batches goes to a file.
    pub(crate) async fn complete(rows: Rows) -> Result<Rows> {
        let (columns, mut reader) = (rows.columns().to_vec(), Reader::new(rows, true));
        reader.read_up_to(u64::MAX).await?;
        Ok(Rows::fetching("SELECT", columns, Self { reader: Arc::new(Mutex::new(reader)), rest: Direction::ALL }))
    }

    /// It is safe to cancel. The future is boxed because the rows of a cursor may come from another `Fetch`.
    pub(crate) fn next_batch(&mut self) -> BoxFuture<'_, Result<Option<RecordBatch>>> {
        Box::pin(async move {
            let (batch, rest) = self.reader.lock().await.step(self.rest).await?.unzip();
            self.rest = rest.unwrap_or(DONE);
            Ok(batch)
        })
    }
}
