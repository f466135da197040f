//! A client's socket, buffered both ways. A read or a write may be dropped half done.

use std::io;
use std::time::Duration;

use bytes::BytesMut;
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

const READ_SIZE: usize = 8 * 1024;
/// Output is sent when it reaches this size, without waiting for Sync or Flush.
pub(super) const WRITE_SIZE: usize = 64 * 1024;
/// A buffer that one huge message or row has made larger than this does not keep its memory.
pub(super) const KEPT_SIZE: usize = 4 * WRITE_SIZE;
pub(super) const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Socket {
    pub stream: MaybeTls,
    pub input: BytesMut,
    /// `input` has held more than `KEPT_SIZE`. Its capacity does not tell, since that leaves out what was taken from it.
    has_grown: bool,
    pub output: Vec<u8>,
    /// How much of `output` the client already has.
    sent: usize,
}

impl Socket {
    pub fn new(stream: MaybeTls, unread: BytesMut) -> Self {
        Self { stream, input: unread, has_grown: false, output: Vec::new(), sent: 0 }
    }

    pub async fn read(&mut self) -> io::Result<()> {
        self.input.reserve(READ_SIZE);
        if self.stream.read_buf(&mut self.input).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.has_grown |= self.input.len() > KEPT_SIZE;
        Ok(())
    }

    /// Throws input away until the client pauses or leaves.
    pub async fn drain(&mut self) {
        let mut ignored = vec![0; KEPT_SIZE];
        while matches!(timeout(CLOSE_TIMEOUT, self.stream.read(&mut ignored)).await, Ok(Ok(1..))) {}
    }

    pub fn shrink_input(&mut self) {
        if self.has_grown && self.input.len() <= READ_SIZE {
            self.input = BytesMut::from(&self.input[..]);
            self.has_grown = false;
        }
    }

    pub async fn write(&mut self) -> io::Result<()> {
        while self.sent < self.output.len() {
            match self.stream.write(&self.output[self.sent..]).await? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => self.sent += written,
            }
        }
        self.sent = 0;
        self.output.clear();
        self.output.shrink_to(KEPT_SIZE);
        self.stream.flush().await
    }
}
