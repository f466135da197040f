//! The messages to and from a client. Every wait here also notices a shutdown, and the end of its session.

use std::pin::pin;
use std::str;
use std::time::Duration;

use bytes::BytesMut;
use futures::future::OptionFuture;
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::Canceller;
use pgwire::error::PgWireError;
use pgwire::messages::extendedquery::{MESSAGE_TYPE_BYTE_PARSE, MESSAGE_TYPE_BYTE_SYNC};
use pgwire::messages::response::ErrorResponse;
use pgwire::messages::simplequery::MESSAGE_TYPE_BYTE_QUERY;
use pgwire::messages::startup::{MESSAGE_TYPE_BYTE_PASSWORD_MESSAGE_FAMILY, PasswordMessageFamily};
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage};
use pgwire::tokio::server::MaybeTls;
use tokio::io::AsyncWriteExt;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::socket::{CLOSE_TIMEOUT, KEPT_SIZE, Socket, WRITE_SIZE};
use super::{ClientLimits, Shutdown, Step, Stop, encode};

/// How much of a pipeline is read while a statement runs, in order to see the end of the connection behind it.
const READ_AHEAD: usize = 1024 * 1024;
/// PostgreSQL's `PQ_LARGE_MESSAGE_LIMIT`. A header that claims more is malformed.
const LONGEST_MESSAGE: usize = 0x3fff_fffe;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Wire {
    socket: Socket,
    decoding: DecodeContext,
    /// pgwire encodes into a `BytesMut`, and the column printers into a `Vec`.
    scratch: BytesMut,
    limits: ClientLimits,
    shutdown: Shutdown,
    terminated: CancellationToken,
}

pub(super) struct Request {
    pub message: PgWireFrontendMessage,
    /// Whether the message's SQL was UTF-8. pgwire replaces bad bytes, which would change the client's data.
    pub encoding: Result<()>,
}

impl Wire {
    pub fn new(stream: MaybeTls, unread: BytesMut, limits: ClientLimits, shutdown: Shutdown) -> Self {
        let mut decoding = DecodeContext::default();
        decoding.awaiting_frontend_ssl = false;
        Self {
            socket: Socket::new(stream, unread),
            decoding,
            scratch: BytesMut::new(),
            limits,
            shutdown,
            terminated: CancellationToken::new(),
        }
    }

    /// From now on, cancelling the token ends this connection as an overdue shutdown would.
    pub fn end_on(&mut self, terminated: CancellationToken) {
        self.terminated = terminated;
    }

    /// For work that needs no wait, such as the rest of a pipeline.
    fn check_terminated(&self) -> Step {
        if self.terminated.is_cancelled() { Err(terminating()) } else { Ok(()) }
    }

    pub async fn receive(&mut self) -> Step<Request> {
        self.check_terminated()?;
        loop {
            if self.decoding.awaiting_frontend_startup {
                self.check_login_length(length_at(&self.socket.input, 0))?;
            }
            if let Some(length) = self.excessive_length() {
                let limit = self.limits.message_size;
                let message = format!("a message of {length} bytes is longer than the limit of {limit}");
                let error = Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message);
                return Err(Stop::Fatal(
                    error.with_hint("Send the data in smaller pieces, or raise max_message_size."),
                ));
            }
            let encoding = check_sql_encoding(&self.socket.input);
            let decoded = PgWireFrontendMessage::decode(&mut self.socket.input, &self.decoding);
            if let Some(message) = decoded.map_err(|error| self.malformed(&error))? {
                self.decoding.awaiting_frontend_startup = false;
                self.socket.shrink_input();
                return Ok(Request { message, encoding });
            }
            self.wait_for_input().await?;
        }
    }

    /// The length in the next message's header, if that is over the limit.
    fn excessive_length(&self) -> Option<usize> {
        let length = declared_length(&self.socket.input).filter(|_| !self.decoding.awaiting_frontend_startup)?;
        (length > self.limits.message_size && length <= LONGEST_MESSAGE).then_some(length)
    }

    fn check_login_length(&self, length: Option<usize>) -> Step {
        let limit = self.limits.login_message_size;
        if length.is_none_or(|length| length <= limit) {
            return Ok(());
        }
        let what = if self.decoding.awaiting_frontend_startup { "startup packet" } else { "message length" };
        let error = Error::new(SqlState::PROTOCOL_VIOLATION, format!("invalid {what}"));
        Err(Stop::Fatal(error.with_detail(format!("A message before login may be {limit} bytes long."))))
    }

    /// Gives nothing when the time is up. The part of a message that has come by then is kept.
    pub async fn receive_within(&mut self, limit: Option<Duration>) -> Step<Option<Request>> {
        match limit {
            Some(limit) => timeout(limit, self.receive()).await.ok().transpose(),
            None => self.receive().await.map(Some),
        }
    }

    /// Sends the output and takes the answer to it. Any other message is refused by its first byte.
    pub async fn receive_password(&mut self) -> Step<PasswordMessageFamily> {
        self.flush().await?;
        loop {
            if let Some(kind) = self.socket.input.first()
                && *kind != MESSAGE_TYPE_BYTE_PASSWORD_MESSAGE_FAMILY
            {
                let message = format!("expected SASL response, got message type {kind}");
                return Err(Stop::Fatal(Error::new(SqlState::PROTOCOL_VIOLATION, message)));
            }
            self.check_login_length(declared_length(&self.socket.input))?;
            let decoded = PasswordMessageFamily::decode(&mut self.socket.input, &self.decoding);
            if let Some(message) = decoded.map_err(|error| self.malformed(&error))? {
                return Ok(message);
            }
            self.wait_for_input().await?;
        }
    }

    /// Waits for something that may be dropped half done, and gives it up when a shutdown begins.
    pub async fn unless_stopping<T>(&mut self, wait: impl Future<Output = T>) -> Step<T> {
        self.shutdown.begun.run_until_cancelled(wait).await.ok_or_else(terminating)
    }

    fn malformed(&self, error: &PgWireError) -> Stop {
        let message = match error {
            _ if self.decoding.awaiting_frontend_startup => "invalid startup packet or unsupported protocol".to_owned(),
            PgWireError::InvalidMessageType(kind) => format!("invalid frontend message type {kind}"),
            PgWireError::InvalidMessageLength(_) | PgWireError::MessageTooLarge(..) => {
                "invalid message length".to_owned()
            }
            _ => "invalid message format".to_owned(),
        };
        Stop::Fatal(Error::new(SqlState::PROTOCOL_VIOLATION, message))
    }

    /// Waits for the next message to begin. A client may expect no answer before it sends Sync or Flush.
    pub async fn next_is_sync(&mut self) -> Step<bool> {
        if self.socket.input.is_empty() {
            self.wait_for_input().await?;
        }
        Ok(self.socket.input.first() == Some(&MESSAGE_TYPE_BYTE_SYNC))
    }

    async fn wait_for_input(&mut self) -> Step {
        tokio::select! {
            biased;
            () = self.shutdown.begun.cancelled() => Err(terminating()),
            () = self.terminated.cancelled() => Err(terminating()),
            // A read that is dropped has taken no bytes.
            read = self.socket.read() => read.map_err(|_| Stop::Gone),
        }
    }

    /// Runs a session's work to its end, cancelling it if the client leaves or the connection must end.
    pub async fn supervise<T>(&mut self, canceller: &Canceller, work: impl Future<Output = Result<T>>) -> Step<T> {
        self.check_terminated()?;
        let mut work = pin!(work);
        let stop = loop {
            let has_room = self.socket.input.len() < READ_AHEAD;
            tokio::select! {
                biased;
                // Only borrowed, so it is never dropped half done.
                done = &mut work => return match done {
                    // The error may only say that the termination cancelled the work.
                    Err(_) if self.terminated.is_cancelled() => Err(terminating()),
                    done => done.map_err(Stop::Error),
                },
                () = self.terminated.cancelled() => break terminating(),
                () = self.shutdown.overdue.cancelled() => break terminating(),
                // A read that is dropped has taken no bytes.
                read = self.socket.read(), if has_room => if read.is_err() {
                    break Stop::Gone;
                },
            }
        };
        canceller.cancel();
        match (work.await, stop) {
            // A commit that had begun has finished, and the client should hear of it.
            (Ok(done), Stop::Fatal(_)) => Ok(done),
            (_, stop) => Err(stop),
        }
    }

    /// Adds a message to the output, which a flush will send.
    pub fn send(&mut self, message: impl Message) -> Step {
        self.scratch.clear();
        message.encode(&mut self.scratch).map_err(|_| {
            Stop::Fatal(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "a message is too long for the protocol"))
        })?;
        self.socket.output.extend_from_slice(&self.scratch);
        if self.scratch.len() > KEPT_SIZE {
            self.scratch = BytesMut::new();
        }
        Ok(())
    }

    /// For rows, which are encoded in place.
    pub fn output(&mut self) -> &mut Vec<u8> {
        &mut self.socket.output
    }

    pub fn is_full(&self) -> bool {
        self.socket.output.len() >= WRITE_SIZE
    }

    /// Waits until the client has room for all output, which is what holds a query back for a slow reader.
    pub async fn flush(&mut self) -> Step {
        tokio::select! {
            biased;
            () = self.shutdown.overdue.cancelled() => Err(terminating()),
            () = self.terminated.cancelled() => Err(terminating()),
            // A write that is dropped has counted what it sent.
            written = self.socket.write() => written.map_err(|_| Stop::Gone),
            Some(()) = OptionFuture::from(self.limits.stall_time.map(sleep)) => Err(Stop::Fatal(Error::new(
                SqlState::QUERY_CANCELED,
                "terminating connection because the client has stopped reading",
            ))),
        }
    }

    /// Sends what is left and the reason for closing, without waiting long for a client that does not read.
    pub async fn close(mut self, reason: Option<Error>) {
        let is_sending = reason.as_ref().is_some_and(|error| error.code() == SqlState::PROGRAM_LIMIT_EXCEEDED);
        if let Some(error) = reason {
            let _ = self.send(ErrorResponse::new(encode::report_fields("FATAL", &error, "")));
        }
        if !matches!(timeout(CLOSE_TIMEOUT, self.socket.write()).await, Ok(Ok(()))) {
            return;
        }
        // libpq never reads the reason if the connection ends while it sends a long message.
        if is_sending {
            let _ = self.shutdown.begun.run_until_cancelled(timeout(DRAIN_TIMEOUT, self.socket.drain())).await;
        }
        let _ = timeout(CLOSE_TIMEOUT, self.socket.stream.shutdown()).await;
    }
}

fn terminating() -> Stop {
    Stop::Fatal(Error::new(SqlState::ADMIN_SHUTDOWN, "terminating connection due to administrator command"))
}

/// Of the first message of `input`, once its header has come. It counts all but the type byte.
fn declared_length(input: &[u8]) -> Option<usize> {
    length_at(input, 1)
}

fn length_at(input: &[u8], offset: usize) -> Option<usize> {
    input.get(offset..)?.first_chunk::<4>().map(|length| u32::from_be_bytes(*length) as usize)
}

/// Checks the strings that open the first message of `input`, if that is a whole Query or Parse.
fn check_sql_encoding(input: &[u8]) -> Result<()> {
    let strings = match input.first() {
        Some(&MESSAGE_TYPE_BYTE_QUERY) => 1,
        Some(&MESSAGE_TYPE_BYTE_PARSE) => 2,
        _ => return Ok(()),
    };
    let length = declared_length(input).unwrap_or(0);
    let body = input[1..].get(4..length).unwrap_or_default();
    body.split(|byte| *byte == 0).take(strings).try_for_each(|bytes| client_text(bytes).map(|_| ()))
}

/// Text from a client, which like PostgreSQL's must be UTF-8 with no zero byte.
pub(crate) fn client_text(bytes: &[u8]) -> Result<&str> {
    let bad_byte = match str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => return Ok(text),
        Ok(_) => 0,
        Err(error) => bytes[error.valid_up_to()],
    };
    let message = format!("invalid byte sequence for encoding \"UTF8\": {bad_byte:#04x}");
    Err(Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message))
}
