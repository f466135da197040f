use lakewire_sql::{Canceller, Rows, Session, Zone};

use super::Step;
use super::encode::{Format, RowWriter};
use super::wire::Wire;

/// A result on its way to the client. It holds one batch, and asks for the next when that has been sent.
pub(super) struct Cursor {
    rows: Rows,
    formats: Vec<Format>,
    zone: Zone,
    writer: RowWriter,
    batch_length: usize,
    next_row: usize,
}

impl Cursor {
    pub fn new(rows: Rows, formats: Vec<Format>, zone: Zone) -> Self {
        Self { rows, formats, zone, writer: RowWriter::default(), batch_length: 0, next_row: 0 }
    }

    /// Sends the rows that are left, up to `limit`, and gives their number. The result has ended if that is fewer.
    pub async fn send(&mut self, wire: &mut Wire, canceller: &Canceller, limit: u64) -> Step<u64> {
        let mut sent = 0;
        while sent < limit {
            if self.next_row == self.batch_length {
                let rows = &mut self.rows;
                let next = wire.supervise(canceller, async move { rows.next_batch().await.transpose() }).await?;
                let Some(batch) = next else { break };
                self.writer = RowWriter::new(&batch, self.rows.columns(), &self.formats, self.zone)?;
                self.batch_length = batch.num_rows();
                self.next_row = 0;
                continue;
            }
            self.writer.write(self.next_row, wire.output())?;
            self.next_row += 1;
            sent += 1;
            if wire.is_full() {
                wire.flush().await?;
            }
        }
        Ok(sent)
    }

    /// Starts the statement's timeout anew, after the client has paused.
    pub fn resume(&mut self, session: &mut Session) {
        session.resume(&mut self.rows);
    }

    pub fn tag(&self, rows_sent: u64) -> String {
        self.rows.tag(rows_sent).to_string()
    }
}
