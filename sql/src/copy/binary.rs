//! The binary format to batches: a header, then rows whose fields each begin with their length, then a trailer.

use datafusion::arrow::array::{BinaryBuilder, RecordBatch};
use lakewire_error::{Error, Result};
use lakewire_functions::binary::decode_array;

use super::scan::{BATCH_ROWS, Parser, Reading};
use super::{BINARY_SIGNATURE, BINARY_TRAILER, NULL_LENGTH, malformed};

/// A reader must know the flags of the upper half, and may ignore the others.
const CRITICAL_FLAGS: u32 = 0xffff_0000;
const WITH_OIDS: u32 = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Header,
    Rows,
    AfterTrailer,
}

enum Problem {
    /// An error only if no more data follows.
    CutShort(&'static str),
    Malformed(String),
}

pub(super) struct BinaryParser<'a> {
    reading: &'a Reading,
    part: Part,
    columns: Vec<BinaryBuilder>,
    rows_read: u64,
}

impl Parser for BinaryParser<'_> {
    fn batch(&mut self, rest: &mut &[u8], is_last: bool) -> Result<Option<RecordBatch>> {
        let (reading, before) = (self.reading, self.rows_read);
        let gathered = self.gather(rest, is_last);
        let decoded = self.columns.iter_mut().zip(&reading.columns).map(|(values, (name, ty))| {
            decode_array(&values.finish(), ty)
                .map_err(|(row, error)| (row, error.with_context(reading.place(before + row as u64 + 1, Some(name)))))
        });
        // A bad value comes before a bad row that follows it.
        let batch = reading.batch(decoded.collect(), (self.rows_read - before) as usize)?;
        gathered.map(|()| batch)
    }

    fn next_line(&self) -> u64 {
        self.rows_read + 1
    }
}

impl<'a> BinaryParser<'a> {
    pub(super) fn new(reading: &'a Reading) -> Self {
        let columns = reading.columns.iter().map(|_| BinaryBuilder::new()).collect();
        Self { reading, part: Part::Header, columns, rows_read: 0 }
    }

    fn gather(&mut self, rest: &mut &[u8], is_last: bool) -> Result<()> {
        if self.part == Part::Header {
            match after_header(rest) {
                Ok(after) => (*rest, self.part) = (after, Part::Rows),
                Err(problem) => return problem.into_error(is_last).map_or(Ok(()), Err),
            }
        }
        let (width, mut fields) = (self.columns.len(), Vec::new());
        for _ in 0..BATCH_ROWS {
            let mut data = *rest;
            if self.part == Part::AfterTrailer && !data.is_empty() {
                return Err(self.in_row(malformed("received copy data after EOF marker"), None));
            }
            // As in PostgreSQL, the data may also end without a trailer.
            let Some(count) = take(&mut data).map(i16::from_be_bytes) else { break };
            if count == BINARY_TRAILER {
                (*rest, self.part) = (data, Part::AfterTrailer);
                continue;
            }
            if usize::try_from(count) != Ok(width) {
                return Err(self.in_row(malformed(format!("row field count is {count}, expected {width}")), None));
            }
            fields.clear();
            for (name, _) in &self.reading.columns {
                match field(&mut data) {
                    Ok(field) => fields.push(field),
                    Err(problem) => {
                        return problem.into_error(is_last).map_or(Ok(()), |error| Err(self.in_row(error, Some(name))));
                    }
                }
            }
            self.columns.iter_mut().zip(&fields).for_each(|(column, field)| column.append_option(*field));
            self.rows_read += 1;
            *rest = data;
        }
        Ok(())
    }

    fn in_row(&self, error: Error, column: Option<&str>) -> Error {
        error.with_context(self.reading.place(self.next_line(), column))
    }
}

impl Problem {
    fn into_error(self, is_last: bool) -> Option<Error> {
        match self {
            Self::CutShort(message) => is_last.then(|| malformed(message)),
            Self::Malformed(message) => Some(malformed(message)),
        }
    }
}

fn take<const N: usize>(data: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = data.split_first_chunk::<N>()?;
    *data = rest;
    Some(*taken)
}

fn after_header(mut data: &[u8]) -> Result<&[u8], Problem> {
    const UNKNOWN: &str = "COPY file signature not recognized";
    const WRONG_LENGTH: &str = "invalid COPY file header (wrong length)";
    if data.split_off(..BINARY_SIGNATURE.len()).ok_or(Problem::CutShort(UNKNOWN))? != BINARY_SIGNATURE {
        return Err(Problem::Malformed(UNKNOWN.to_owned()));
    }
    let flags = take(&mut data).ok_or(Problem::CutShort("invalid COPY file header (missing flags)"))?;
    match u32::from_be_bytes(flags) & CRITICAL_FLAGS {
        0 => {}
        WITH_OIDS => return Err(Problem::Malformed("invalid COPY file header (WITH OIDS)".to_owned())),
        _ => return Err(Problem::Malformed("unrecognized critical flags in COPY file header".to_owned())),
    }
    let extension = take(&mut data).ok_or(Problem::CutShort("invalid COPY file header (missing length)"))?;
    let extension =
        usize::try_from(i32::from_be_bytes(extension)).map_err(|_| Problem::Malformed(WRONG_LENGTH.to_owned()))?;
    data.get(extension..).ok_or(Problem::CutShort(WRONG_LENGTH))
}

fn field<'a>(data: &mut &'a [u8]) -> Result<Option<&'a [u8]>, Problem> {
    const CUT_SHORT: &str = "unexpected EOF in COPY data";
    let length = i32::from_be_bytes(take(data).ok_or(Problem::CutShort(CUT_SHORT))?);
    if length == NULL_LENGTH {
        return Ok(None);
    }
    let length = usize::try_from(length).map_err(|_| Problem::Malformed("invalid field size".to_owned()))?;
    data.split_off(..length).map(Some).ok_or(Problem::CutShort(CUT_SHORT))
}
