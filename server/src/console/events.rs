//! The answer to a query: a JSON object on each line, written only as fast as the client reads.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use futures::future::OptionFuture;
use futures::stream;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::text::Printer;
use lakewire_sql::{Column, Rows, Tag, Type, Zone};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::refusal::terminating;

/// An event of rows ends with the row that takes it over this many bytes.
const ROWS_EVENT_SIZE: usize = 64 * 1024;
const LINES_AHEAD: usize = 4;

pub(super) struct Events {
    lines: mpsc::Sender<Bytes>,
    /// The login has ended, or the session. Either ends a wait for a client that does not read.
    ended: CancellationToken,
    terminated: CancellationToken,
    /// How long that wait may take, before it ends the session.
    stall_time: Option<Duration>,
}

impl Events {
    pub fn new(
        ended: CancellationToken,
        terminated: CancellationToken,
        stall_time: Option<Duration>,
    ) -> (Self, Response) {
        let (lines, mut unsent) = mpsc::channel::<Bytes>(LINES_AHEAD);
        let body = stream::poll_fn(move |cx| unsent.poll_recv(cx).map(|line| line.map(Ok::<Bytes, Infallible>)));
        let response = ([(header::CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(body)).into_response();
        (Self { lines, ended, terminated, stall_time }, response)
    }

    /// Fails if nothing more may be started.
    pub fn check_wanted(&self) -> Result<()> {
        if self.ended.is_cancelled() || self.terminated.is_cancelled() {
            Err(terminating())
        } else if self.lines.is_closed() {
            Err(canceled())
        } else {
            Ok(())
        }
    }

    /// Waits until the client leaves or its login ends.
    pub async fn unwanted(&self) {
        self.ended.run_until_cancelled(self.lines.closed()).await;
    }

    pub async fn send(&self, event: Value) -> Result<()> {
        self.send_line(format!("{event}\n").into_bytes()).await
    }

    async fn send_line(&self, line: Vec<u8>) -> Result<()> {
        tokio::select! {
            // A line for which there is room goes out in any case, since it may give the reason for the end.
            biased;
            sent = self.lines.send(Bytes::from(line)) => sent.map_err(|_| canceled()),
            () = self.ended.cancelled() => Err(terminating()),
            () = self.terminated.cancelled() => Err(terminating()),
            Some(()) = OptionFuture::from(self.stall_time.map(sleep)) => {
                self.terminated.cancel();
                Err(terminating())
            }
        }
    }

    /// Sends the columns and at most `limit` rows. Gives the tag, and whether there were more.
    pub async fn send_rows(&self, mut rows: Rows, zone: Zone, limit: u64) -> Result<(Tag, bool)> {
        let columns: Vec<Value> =
            rows.columns().iter().map(|column| json!({ "name": column.name, "type": type_name(column) })).collect();
        self.send(json!({ "columns": columns })).await?;
        let mut sent: u64 = 0;
        while let Some(batch) = rows.next_batch().await.transpose()? {
            let wanted = batch.num_rows().min(usize::try_from(limit - sent).unwrap_or(usize::MAX));
            let mut lines = RowLines::new(&batch, rows.columns(), zone, wanted)?;
            while let Some(line) = lines.next_line()? {
                self.send_line(line).await?;
            }
            sent += wanted as u64;
            if wanted < batch.num_rows() {
                return Ok((rows.tag(sent), true));
            }
        }
        Ok((rows.tag(sent), false))
    }
}

pub(super) fn canceled() -> Error {
    Error::new(SqlState::QUERY_CANCELED, "canceling statement due to user request")
}

/// The first rows of a batch, as events.
struct RowLines {
    printers: Vec<Printer>,
    next_row: usize,
    length: usize,
}

impl RowLines {
    fn new(batch: &RecordBatch, columns: &[Column], zone: Zone, length: usize) -> Result<Self> {
        let printers = batch.columns().iter().zip(columns).map(|(array, column)| Printer::new(array, &column.ty, zone));
        Ok(Self { printers: printers.collect::<Result<_>>()?, next_row: 0, length })
    }

    fn next_line(&mut self) -> Result<Option<Vec<u8>>> {
        if self.next_row == self.length {
            return Ok(None);
        }
        let (mut line, mut text) = (b"{\"rows\":[".to_vec(), Vec::<u8>::new());
        loop {
            self.write_row(&mut line, &mut text)?;
            self.next_row += 1;
            if self.next_row == self.length || line.len() >= ROWS_EVENT_SIZE {
                line.extend_from_slice(b"]}\n");
                return Ok(Some(line));
            }
            line.push(b',');
        }
    }

    /// `text` is room for one value.
    fn write_row(&self, line: &mut Vec<u8>, text: &mut Vec<u8>) -> Result<()> {
        line.push(b'[');
        for (index, printer) in self.printers.iter().enumerate() {
            line.extend((index > 0).then_some(b','));
            if printer.is_null(self.next_row) {
                line.extend_from_slice(b"null");
            } else {
                text.clear();
                printer.write(self.next_row, text);
                serde_json::to_writer(&mut *line, &String::from_utf8_lossy(text)).map_err(Error::internal)?;
            }
        }
        line.push(b']');
        Ok(())
    }
}

/// What `format_type` makes of the OID and the modifier that the wire would send.
fn type_name(Column { ty, modifier, .. }: &Column) -> String {
    if ty.travels_as_json() {
        return Type::from_oid(ty.oid()).unwrap_or(Type::Text).to_string();
    }
    let (element, dimensions) = ty.innermost();
    let name = match element {
        Type::Int1 => Type::Int2.to_string(),
        Type::Time | Type::Timestamp | Type::TimestampTz if *modifier >= 0 => {
            element.to_string().replacen(' ', &format!("({modifier}) "), 1)
        }
        other => other.to_string(),
    };
    if dimensions == 0 { name } else { name + "[]" }
}
