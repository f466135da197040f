//! Where the bytes of `COPY FROM` come from: a file, or the client.
//!
//! A client sends its data once, but a statement that loses a race is run again. So where a race is likely, the data
//! is recorded as it passes, and a later attempt reads the recording.

use std::io::{Read, Seek, Write};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use futures::TryStreamExt;
use futures::stream::BoxStream;
use lakewire_delta::Location;
use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectStoreExt;
use parking_lot::Mutex;
use tempfile::SpooledTempFile;
use tokio::sync::{mpsc, oneshot};

const CHUNK: usize = 256 << 10;
const QUEUED_CHUNKS: usize = 4;
/// A longer recording goes to a temporary file.
const RECORDING_IN_MEMORY: usize = 8 << 20;

/// No bytes are a pause, and None is the end. A queue that closes without it has lost its client.
type Chunk = Result<Option<Bytes>>;

/// Whether the data is binary, and its number of columns.
type Layout = (bool, usize);

/// The client's end of `COPY FROM STDIN`. The statement fails if this is dropped before [`Self::finish`].
pub struct CopyFeed {
    /// The session holds it only weakly.
    _input: Arc<Input>,
    layout: oneshot::Receiver<Layout>,
    chunks: mpsc::Sender<Chunk>,
    pending: Vec<u8>,
}

#[derive(Clone, Default)]
pub(crate) struct InputSlot(Weak<Input>);

#[derive(Debug)]
pub(crate) struct Input(Mutex<State>);

#[derive(Debug)]
enum State {
    Unread { layout: oneshot::Sender<Layout>, chunks: mpsc::Receiver<Chunk> },
    Recorded(SpooledTempFile),
    Spent,
}

#[derive(Clone, Debug)]
pub(crate) enum Origin {
    Client(Arc<Input>),
    File(Location),
}

pub(super) enum Reader {
    Client { input: Arc<Input>, chunks: mpsc::Receiver<Chunk>, recording: Option<SpooledTempFile> },
    Recording { input: Arc<Input>, recording: SpooledTempFile },
    File(BoxStream<'static, object_store::Result<Bytes>>),
}

impl CopyFeed {
    /// Waits until the statement asks for data. Gives whether that is binary, and its number of columns.
    pub async fn requested(&mut self) -> (bool, usize) {
        match (&mut self.layout).await {
            Ok(layout) => layout,
            Err(_) => std::future::pending().await,
        }
    }

    /// The data may be cut anywhere. This waits while the statement is behind, and is false once that has stopped.
    pub async fn send(&mut self, data: &[u8]) -> bool {
        for piece in data.chunks(CHUNK) {
            self.pending.extend_from_slice(piece);
            if self.pending.len() >= CHUNK && !self.flush().await {
                return false;
            }
        }
        true
    }

    /// Has the statement parse what it has been sent, where it would wait for more.
    pub async fn pause(&mut self) {
        self.flush().await;
        // A statement that has stopped has an error of its own.
        let _ = self.chunks.send(Ok(Some(Bytes::new()))).await;
    }

    /// Ends the data, or fails the statement with an error.
    pub async fn finish(&mut self, end: Result<()>) {
        self.flush().await;
        // A statement that has stopped has an error of its own.
        let _ = self.chunks.send(end.map(|()| None)).await;
    }

    async fn flush(&mut self) -> bool {
        let chunk = Bytes::from(std::mem::take(&mut self.pending));
        self.chunks.send(Ok(Some(chunk))).await.is_ok()
    }
}

impl InputSlot {
    pub(crate) fn open(&mut self) -> CopyFeed {
        let ((layout, requested), (sender, chunks)) = (oneshot::channel(), mpsc::channel(QUEUED_CHUNKS));
        let input = Arc::new(Input(Mutex::new(State::Unread { layout, chunks })));
        self.0 = Arc::downgrade(&input);
        CopyFeed { _input: input, layout: requested, chunks: sender, pending: Vec::new() }
    }

    /// False if the statement has read data that it cannot have again.
    pub(crate) fn can_restart(&self) -> bool {
        self.0.upgrade().is_none_or(|input| !matches!(*input.0.lock(), State::Spent))
    }

    pub(crate) fn origin(&self) -> Result<Origin> {
        self.0.upgrade().map(Origin::Client).ok_or_else(|| {
            Error::new(SqlState::FEATURE_NOT_SUPPORTED, "COPY FROM STDIN needs a client that sends the data")
                .with_hint("Put the file in the lake and use COPY FROM 'path', or connect with psql and use \\copy.")
        })
    }
}

impl Origin {
    pub(super) async fn open(&self, wanted: Layout, records: bool) -> Result<Reader> {
        let input = match self {
            Self::File(file) => return Ok(Reader::File(file.store().get(file.path()).await?.into_stream())),
            Self::Client(input) => Arc::clone(input),
        };
        let state = std::mem::replace(&mut *input.0.lock(), State::Spent);
        match state {
            State::Unread { layout, chunks } => {
                layout.send(wanted).map_err(|_| client_gone())?;
                Ok(Reader::Client {
                    input,
                    chunks,
                    recording: records.then(|| SpooledTempFile::new(RECORDING_IN_MEMORY)),
                })
            }
            State::Recorded(mut recording) => {
                recording.rewind()?;
                Ok(Reader::Recording { input, recording })
            }
            State::Spent => Err(Error::internal("the data of COPY was asked for twice")),
        }
    }
}

impl Reader {
    pub(super) async fn next(&mut self) -> Chunk {
        match self {
            Self::File(chunks) => Ok(chunks.try_next().await?),
            Self::Client { chunks, recording, input: _ } => {
                let chunk = chunks.recv().await.ok_or_else(client_gone)??;
                if let (Some(recording), Some(chunk)) = (recording, &chunk) {
                    recording.write_all(chunk)?;
                }
                Ok(chunk)
            }
            Self::Recording { recording, input: _ } => {
                let mut chunk = Vec::with_capacity(CHUNK);
                let length = Read::take(recording, CHUNK as u64).read_to_end(&mut chunk)?;
                Ok((length > 0).then(|| Bytes::from(chunk)))
            }
        }
    }

    /// After the last chunk, leaves the recording for another attempt.
    pub(super) fn close(self) {
        if let Self::Client { input, recording: Some(recording), .. } | Self::Recording { input, recording } = self {
            *input.0.lock() = State::Recorded(recording);
        }
    }
}

fn client_gone() -> Error {
    Error::new(SqlState::QUERY_CANCELED, "COPY from stdin failed: the client has gone")
}
