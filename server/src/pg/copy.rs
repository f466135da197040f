//! The copy-out and copy-in modes, which are the same in the simple and the extended protocol.

use std::pin::pin;
use std::time::Duration;

use lakewire_error::{Error, SqlState};
use lakewire_sql::{CopyFeed, CopyWriter, Outcome, Rows, Statement};
use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::copy::{CopyDone, CopyInResponse, CopyOutResponse, MESSAGE_TYPE_BYTE_COPY_DATA};

use super::connection::Connection;
use super::wire::Wire;
use super::{Step, Stop};

/// After this much silence, the data that has come is parsed, so that a bad row is reported without waiting for more.
const PAUSE: Duration = Duration::from_millis(10);

/// What a statement does first.
enum Start {
    Ends(Box<Outcome>),
    AsksForData { is_binary: bool, columns: usize },
}

impl Connection<'_> {
    /// Runs `COPY TO STDOUT` or `COPY FROM STDIN`, and gives its command tag.
    pub(super) async fn copy(&mut self, statement: &Statement) -> Step<String> {
        match self.run_with_input(statement).await? {
            Outcome::Rows(rows) => self.copy_out(statement, rows).await,
            Outcome::Done(tag) => Ok(tag.to_string()),
        }
    }

    /// Copy-in mode begins only when the statement asks for data, so that an error before that is a plain one.
    async fn run_with_input(&mut self, statement: &Statement) -> Step<Outcome> {
        let mut feed = self.session.accept_copy();
        let mut work = pin!(self.session.execute(statement, &[]));
        let start = async {
            tokio::select! {
                biased;
                // Only borrowed, so it is never dropped half done.
                outcome = &mut work => outcome.map(|outcome| Start::Ends(Box::new(outcome))),
                // It is dropped only when the statement has ended.
                (is_binary, columns) = feed.requested() => Ok(Start::AsksForData { is_binary, columns }),
            }
        };
        let (is_binary, columns) = match self.wire.supervise(&self.canceller, start).await? {
            Start::Ends(outcome) => return Ok(*outcome),
            Start::AsksForData { is_binary, columns } => (is_binary, columns),
        };
        self.wire.send(CopyInResponse::new(is_binary.into(), columns as i16, vec![is_binary.into(); columns]))?;
        self.wire.flush().await?;
        tokio::select! {
            // The Sync that followed Execute must be passed over before an error can end the mode.
            biased;
            // Dropped only if the statement has failed. The message loop then ignores the rest of the data.
            passed = pass_data(self.wire, &mut feed) => passed?,
            // Only borrowed. It is dropped if the connection ends, but cannot have begun to commit by then.
            outcome = &mut work => return Ok(outcome?),
        }
        self.wire.supervise(&self.canceller, work).await
    }

    async fn copy_out(&mut self, statement: &Statement, mut rows: Rows) -> Step<String> {
        let mut writer = CopyWriter::of(statement, rows.columns(), self.session.zone())?
            .ok_or_else(|| Error::internal("copy-out mode for another statement than COPY"))?;
        let (is_binary, columns) = (writer.is_binary(), rows.columns().len());
        self.wire.send(CopyOutResponse::new(is_binary.into(), columns as i16, vec![is_binary.into(); columns]))?;
        loop {
            let batch = self.wire.supervise(&self.canceller, async { rows.next_batch().await.transpose() }).await?;
            for piece in writer.write(batch.as_ref())? {
                let length = i32::try_from(piece.len() + 4).map_err(|_| {
                    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "a row of the result is larger than 2 GB")
                })?;
                let out = self.wire.output();
                out.push(MESSAGE_TYPE_BYTE_COPY_DATA);
                out.extend_from_slice(&length.to_be_bytes());
                out.extend_from_slice(piece);
                if self.wire.is_full() {
                    self.wire.flush().await?;
                }
            }
            if batch.is_none() {
                self.wire.send(CopyDone::new())?;
                return Ok(writer.tag().to_string());
            }
        }
    }
}

/// Until the client ends its data, or the statement takes no more.
async fn pass_data(wire: &mut Wire, feed: &mut CopyFeed) -> Step {
    let mut has_new_data = false;
    let end = loop {
        let Some(request) = wire.receive_within(has_new_data.then_some(PAUSE)).await? else {
            has_new_data = false;
            feed.pause().await;
            continue;
        };
        match request.message {
            Frontend::CopyData(message) => {
                has_new_data = true;
                if !feed.send(&message.data).await {
                    return Ok(());
                }
            }
            Frontend::CopyDone(_) => break Ok(()),
            Frontend::CopyFail(failure) => {
                let message = format!("COPY from stdin failed: {}", failure.message);
                break Err(Error::new(SqlState::QUERY_CANCELED, message));
            }
            // A driver sends these after Execute without knowing that the statement is a COPY.
            Frontend::Flush(_) | Frontend::Sync(_) => {}
            Frontend::Terminate(_) => return Err(Stop::Gone),
            _ => {
                let message = "unexpected message during COPY from stdin";
                return Err(Stop::Fatal(Error::new(SqlState::PROTOCOL_VIOLATION, message)));
            }
        }
    };
    feed.finish(end).await;
    Ok(())
}
