//! The data of `COPY`: PostgreSQL's text, CSV and binary formats, in both directions and in constant memory.
//!
//! `COPY FROM` is an `INSERT` whose source is a table that parses bytes as they arrive. `COPY TO` is a query, whose
//! batches the caller gives to a [`CopyWriter`].

mod binary;
mod charset;
mod export;
mod fields;
mod input;
mod lines;
mod options;
mod scan;
mod text;
mod writer;

use lakewire_error::{Error, SqlState};

pub(crate) use export::{Export, FileFormat};
pub use input::CopyFeed;
pub(crate) use input::{InputSlot, Origin};
pub(crate) use options::{Argument, Options, WrittenOption};
pub(crate) use scan::Reading;
pub use writer::CopyWriter;

const BINARY_SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";
/// In the binary format, it stands in the place of a row's number of fields.
const BINARY_TRAILER: i16 = -1;
const NULL_LENGTH: i32 = -1;
const END_MARKER: &[u8] = b"\\.";
/// The control characters that the text format writes as a backslash and a letter.
const ESCAPES: [(u8, u8); 6] = [(0x08, b'b'), (0x0c, b'f'), (b'\n', b'n'), (b'\r', b'r'), (b'\t', b't'), (0x0b, b'v')];

fn malformed(message: impl Into<String>) -> Error {
    Error::new(SqlState::BAD_COPY_FILE_FORMAT, message)
}

/// For finding the few bytes that need attention.
struct ByteSet([bool; 256]);

impl ByteSet {
    fn of(bytes: impl IntoIterator<Item = u8>) -> Self {
        let mut members = [false; 256];
        for byte in bytes {
            members[usize::from(byte)] = true;
        }
        Self(members)
    }

    fn first_in(&self, bytes: &[u8]) -> Option<usize> {
        bytes.iter().position(|byte| self.0[usize::from(*byte)])
    }
}
