//! A moving window on a file's text, decompressed and decoded. It blocks, so it belongs on a blocking thread.
//!
//! With no byte-order mark and no option, the encoding is chosen at the first bytes that are not ASCII: up to there,
//! UTF-8 and Windows-1252 agree.

use std::io::{BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;
use futures::TryStreamExt;
use lakewire_error::{Error, Result, SqlState};
use object_store::{GetResultPayload, ObjectStoreExt};
use tokio::runtime::Handle;
use tokio_util::io::{StreamReader, SyncIoBridge};
use tokio_util::sync::CancellationToken;

use super::options::Options;
use super::{File, located};

const MAGIC_LENGTH: u64 = 8;
const CHUNK: usize = 256 << 10;
pub(super) const LONGEST_ROW: usize = 128 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Compression {
    None,
    Gzip,
    Zstd,
}

pub(super) struct Text {
    path: String,
    bytes: Box<dyn Read>,
    stop: CancellationToken,
    undecoded: Vec<u8>,
    decoder: Option<Decoder>,
    window: String,
    consumed: usize,
    line: usize,
    complete: bool,
}

impl Text {
    pub fn open(file: &File, options: &Options, stop: CancellationToken) -> Result<Self> {
        let path = file.location.to_string();
        let bytes =
            open_bytes(file, options.compression).map_err(|error| located(&error, &format!("file \"{path}\"")))?;
        let mut text = Self {
            path,
            bytes,
            stop,
            undecoded: Vec::new(),
            decoder: None,
            window: String::new(),
            consumed: 0,
            line: 1,
            complete: false,
        };
        text.read(CHUNK)?;
        let marked = Encoding::for_bom(&text.undecoded).map(|(marked, _)| marked);
        let encoding = marked.or(options.encoding).or(match text.undecoded[..] {
            [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
            [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
            _ => None,
        });
        text.decoder = encoding.map(Encoding::new_decoder_with_bom_removal);
        text.decode()?;
        Ok(text)
    }

    /// What has been read and not yet consumed.
    pub fn rest(&self) -> &str {
        &self.window[self.consumed..]
    }

    /// Whether `rest` reaches the end of the file.
    pub fn is_complete(&self) -> bool {
        self.complete
    }

    /// The line on which `rest` starts.
    pub fn line(&self) -> usize {
        self.line
    }

    pub fn consume(&mut self, length: usize) {
        self.line += line_ends(&self.rest()[..length]);
        self.consumed += length;
    }

    /// For text with no line end but its last.
    pub fn consume_line(&mut self, length: usize) {
        self.consumed += length;
        self.line += usize::from(self.window[..self.consumed].ends_with(['\n', '\r']));
    }

    /// Makes `rest` hold a whole line, and gives its length without and with its line end.
    pub fn next_line(&mut self) -> Result<(usize, usize)> {
        loop {
            let rest = self.rest().as_bytes();
            let end = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
            match rest[end..] {
                // A CR may be half of a CRLF.
                [] | [b'\r'] if !self.complete => self.extend()?,
                [] => return Ok((end, end)),
                [b'\r', b'\n', ..] => return Ok((end, end + 2)),
                _ => return Ok((end, end + 1)),
            }
        }
    }

    /// Lengthens `rest`. It at least doubles, so that a long row is parsed only a few times.
    pub fn extend(&mut self) -> Result<()> {
        self.window.drain(..self.consumed);
        self.consumed = 0;
        if self.window.len() >= LONGEST_ROW {
            let error =
                Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("row is longer than {} MB", LONGEST_ROW >> 20));
            return Err(
                self.at_line(&error.with_hint("Look for a quote or a bracket that is never closed."), self.line)
            );
        }
        self.read(CHUNK.max(self.window.len()))?;
        self.decode()
    }

    pub fn at_line(&self, error: &Error, line: usize) -> Error {
        at_column(error, &self.path, line, None)
    }

    pub fn malformed(&self, message: impl Into<String>, line: usize) -> Error {
        self.at_line(&Error::new(SqlState::BAD_COPY_FILE_FORMAT, message), line)
    }

    fn read(&mut self, length: usize) -> Result<()> {
        if self.stop.is_cancelled() {
            return Err(abandoned());
        }
        let outcome = (&mut self.bytes).take(length as u64).read_to_end(&mut self.undecoded);
        let read =
            outcome.map_err(|error| located(&Error::from(error), &format!("while reading file \"{}\"", self.path)))?;
        self.complete = read < length;
        Ok(())
    }

    fn decode(&mut self) -> Result<()> {
        if self.decoder.is_none() && !self.undecoded.is_ascii() {
            // The chunk may end in the middle of the character that decides.
            if !self.complete {
                self.read(CHUNK)?;
            }
            let has_utf8 = self.undecoded.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
            self.decoder = Some(if has_utf8 { UTF_8 } else { WINDOWS_1252 }.new_decoder_without_bom_handling());
        }
        let mut for_ascii = UTF_8.new_decoder_without_bom_handling();
        let decoder = self.decoder.as_mut().unwrap_or(&mut for_ascii);
        let (encoding, old_length) = (decoder.encoding(), self.window.len());
        self.window.reserve(decoder.max_utf8_buffer_length_without_replacement(self.undecoded.len()).unwrap_or(0));
        let (outcome, _) =
            decoder.decode_to_string_without_replacement(&self.undecoded, &mut self.window, self.complete);
        self.undecoded.clear();
        if let Some(zero) = self.window[old_length..].find('\0') {
            self.window.truncate(old_length + zero);
            return Err(self
                .undecodable("text cannot hold a zero byte".to_owned())
                .with_hint("Remove the byte. If the file is not text, save it as CSV or JSON, or give its format."));
        }
        if outcome != DecoderResult::InputEmpty {
            return Err(self
                .undecodable(format!("invalid byte sequence for encoding \"{}\"", encoding.name()))
                .with_hint("Name the file's encoding, for example encoding => 'windows-1252'."));
        }
        Ok(())
    }

    fn undecodable(&self, message: String) -> Error {
        self.at_line(&Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message), self.line + line_ends(self.rest()))
    }
}

pub(super) fn at_column(error: &Error, path: &str, line: usize, column: Option<&str>) -> Error {
    let column = column.map(|name| format!(", column \"{name}\"")).unwrap_or_default();
    located(error, &format!("file \"{path}\", line {line}{column}"))
}

/// Ends a read whose result nobody waits for.
pub(super) fn abandoned() -> Error {
    Error::new(SqlState::QUERY_CANCELED, "canceling statement due to user request")
}

fn line_ends(text: &str) -> usize {
    let bytes = text.as_bytes();
    memchr::memchr2_iter(b'\n', b'\r', bytes).filter(|at| !bytes[*at..].starts_with(b"\r\n")).count()
}

fn open_bytes(file: &File, compression: Option<Compression>) -> Result<Box<dyn Read>> {
    let mut stored = stored_bytes(file)?;
    let mut start = Vec::new();
    (&mut stored).take(MAGIC_LENGTH).read_to_end(&mut start)?;
    let compression = compression.map_or_else(|| compression_of(&start), Ok)?;
    let stored = Cursor::new(start).chain(stored);
    Ok(match compression {
        Compression::None => Box::new(stored),
        Compression::Gzip => Box::new(MultiGzDecoder::new(BufReader::new(stored))),
        Compression::Zstd => Box::new(zstd::Decoder::new(stored)?),
    })
}

fn compression_of(start: &[u8]) -> Result<Compression> {
    let refused = match start {
        [0x1f, 0x8b, ..] => return Ok(Compression::Gzip),
        // The second is a skippable frame, with which parallel compressors begin.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => return Ok(Compression::Zstd),
        [b'P', b'K', 3, 4, ..] => "a zip archive or an Excel workbook",
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..] => "a file compressed with bzip2",
        [0xfd, b'7', b'z', b'X', b'Z', ..] => "a file compressed with xz",
        _ => return Ok(Compression::None),
    };
    Err(Error::unsupported(format!("reading {refused}"))
        .with_hint("Save it as CSV or JSON, which may be compressed with gzip or zstd."))
}

pub(super) fn stored_bytes(file: &File) -> Result<Box<dyn Read>> {
    let object = Handle::current().block_on(file.location.store().get(file.location.path()))?;
    if object.meta.size != file.meta.size {
        return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, "could not read a file that is changing")
            .with_hint("Run the statement again when the file is complete."));
    }
    let bytes: Box<dyn Read> = match object.payload {
        GetResultPayload::File(local, _) => Box::new(local),
        GetResultPayload::Stream(chunks) => {
            Box::new(SyncIoBridge::new(StreamReader::new(chunks.map_err(std::io::Error::other))))
        }
    };
    Ok(Box::new(Metered { bytes, meter: file.meter.clone() }))
}

struct Metered {
    bytes: Box<dyn Read>,
    meter: Option<std::sync::Arc<std::sync::atomic::AtomicU64>>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        if let Some(meter) = &self.meter {
            meter.fetch_add(count as u64, std::sync::atomic::Ordering::Relaxed);
        }
        Ok(count)
    }
}
