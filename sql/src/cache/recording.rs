use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use lakewire_columns::detached;
use lakewire_error::Result;
use tokio::sync::{OwnedMutexGuard, mpsc};

use super::{Entry, QueryCache};
use crate::memory::bytes_of;

/// What a batch takes besides its values.
const BATCH_BYTES: usize = 1024;

/// The right to record a query's result. If it is dropped, the next equal query gets it.
pub(crate) struct Recording {
    cache: Arc<QueryCache>,
    entry: Arc<Entry>,
    _turn: OwnedMutexGuard<()>,
}

impl Recording {
    pub(super) fn new(cache: Arc<QueryCache>, entry: Arc<Entry>, turn: OwnedMutexGuard<()>) -> Self {
        Self { cache, entry, _turn: turn }
    }

    /// Reads until the result ends or proves too large, and says which. It runs ahead of a slow client, since other
    /// clients may be waiting.
    pub(crate) async fn record(
        self,
        stream: &mut SendableRecordBatchStream,
        client: &mpsc::Sender<RecordBatch>,
    ) -> Result<bool> {
        let (mut batches, mut bytes, mut sent) = (Vec::new(), 0, 0);
        let has_ended = loop {
            match stream.try_next().await {
                Ok(Some(batch)) if batch.num_rows() == 0 => continue,
                Ok(Some(batch)) => {
                    bytes += bytes_of(batch.columns()) + BATCH_BYTES;
                    if bytes > self.cache.largest_result() {
                        self.entry.result.get_or_init(|| None);
                        batches.push(batch);
                        break Ok(false);
                    }
                    batches.push(detached(&batch)?);
                }
                Ok(None) => {
                    self.cache.keep_result(&self.entry, batches.clone());
                    break Ok(true);
                }
                Err(error) => break Err(error.into()),
            }
            sent += batches[sent..].iter().take_while(|batch| client.try_send((*batch).clone()).is_ok()).count();
        };
        drop(self);
        for batch in batches.drain(sent..) {
            if client.send(batch).await.is_err() {
                return Ok(true);
            }
        }
        has_ended
    }
}
