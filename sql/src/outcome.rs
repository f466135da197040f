//! What a statement gives back.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::execution::TaskContext;

use futures::TryStreamExt;
use lakewire_error::{Error, Result};
use lakewire_functions::Type;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use crate::cache::Recording;
use crate::environment::Environment;
use crate::query_log::Running;
use crate::queue::Planned;
use crate::session::{Fetch, Interrupt};

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub ty: Type,
    /// The table's OID and the column's number, if it is a plain column of a table.
    pub origin: Option<(u32, i16)>,
    /// As `atttypmod` has it. It also tells of a precision that the type does not hold, as in `timestamp(3)`.
    pub modifier: i32,
}

#[derive(Clone, Debug)]
pub struct Description {
    pub parameters: Vec<Type>,
    /// None if the statement gives no rows.
    pub columns: Option<Vec<Column>>,
}

pub enum Outcome {
    Rows(Rows),
    Done(Tag),
}

/// It displays as PostgreSQL's command tag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    command: String,
    rows: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Notice,
    Warning,
}

#[derive(Clone, Debug)]
pub struct Notice {
    pub severity: Severity,
    pub report: Error,
}

impl Outcome {
    pub(crate) fn done(command: impl Into<String>) -> Self {
        Self::Done(Tag { command: command.into(), rows: None })
    }
}

impl Tag {
    pub(crate) fn counted(command: &str, rows: u64) -> Self {
        Self { command: command.to_owned(), rows: Some(rows) }
    }

    pub fn rows(&self) -> Option<u64> {
        self.rows
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.rows {
            // The zero once was the OID of the new row.
            Some(rows) if self.command == "INSERT" => write!(f, "INSERT 0 {rows}"),
            Some(rows) => write!(f, "{} {rows}", self.command),
            None => f.write_str(&self.command),
        }
    }
}

/// A result that streams. The query runs only as fast as batches are taken, and stops when this is dropped.
pub struct Rows {
    columns: Vec<Column>,
    schema: SchemaRef,
    /// Without a count if the tag has none. Else the count is of the rows sent, unless the statement changed rows.
    tag: Tag,
    counts_sent: bool,
    batches: Batches,
    interrupt: Option<Interrupt>,
    pub(crate) logged: Option<Box<Running>>,
}

enum Batches {
    Ready(VecDeque<RecordBatch>),
    Running { batches: mpsc::Receiver<RecordBatch>, task: AbortOnDropHandle<Result<()>> },
    Fetching(Fetch),
}

impl Batches {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        match self {
            Self::Ready(batches) => Ok(batches.pop_front()),
            // The end of the channel is the end of the result only if the task ended well.
            Self::Running { batches, task } => match batches.recv().await {
                Some(batch) => Ok(Some(batch)),
                None => task.await.map_err(Error::internal)?.map(|()| None),
            },
            Self::Fetching(fetch) => fetch.next_batch().await,
        }
    }
}

impl Rows {
    pub(crate) fn ready(columns: Vec<Column>, batches: Vec<RecordBatch>) -> Self {
        let schema = Arc::new(Schema::new(
            columns.iter().map(|column| Field::new(&column.name, column.ty.arrow(), true)).collect::<Vec<_>>(),
        ));
        Self {
            columns,
            schema,
            tag: Tag::counted("SELECT", 0),
            counts_sent: true,
            batches: Batches::Ready(batches.into()),
            interrupt: None,
            logged: None,
        }
    }

    pub(crate) fn running(
        env: &Environment,
        columns: Vec<Column>,
        planned: Planned,
        context: Arc<TaskContext>,
        recording: Option<Recording>,
    ) -> Self {
        let (sender, batches) = mpsc::channel(2);
        let (shared, distribution) = (Arc::clone(&env.engine), env.settings.distribution);
        let task = env.engine.spawn(async move {
            let mut stream = shared.start(planned, context, distribution).await?;
            drop(shared);
            if let Some(recording) = recording
                && recording.record(&mut stream, &sender).await?
            {
                return Ok(());
            }
            while let Some(batch) = stream.try_next().await? {
                if batch.num_rows() > 0 && sender.send(batch).await.is_err() {
                    break;
                }
            }
            Ok(())
        });
        Self { batches: Batches::Running { batches, task }, ..Self::ready(columns, Vec::new()) }
    }

    pub(crate) fn fetching(command: &str, columns: Vec<Column>, fetch: Fetch) -> Self {
        Self { tag: Tag::counted(command, 0), batches: Batches::Fetching(fetch), ..Self::ready(columns, Vec::new()) }
    }

    pub(crate) fn tagged(self, command: &str, rows: Option<u64>) -> Self {
        Self { tag: Tag { command: command.to_owned(), rows }, counts_sent: false, ..self }
    }

    pub(crate) fn stop_on(&mut self, interrupt: Interrupt) {
        self.interrupt = Some(interrupt);
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    pub fn tag(&self, rows_sent: u64) -> Tag {
        if self.counts_sent { Tag { rows: Some(rows_sent), ..self.tag.clone() } } else { self.tag.clone() }
    }

    /// It is safe to cancel: no batch is lost.
    pub async fn next_batch(&mut self) -> Option<Result<RecordBatch>> {
        let next = match &mut self.interrupt {
            // The rows of a write that has committed are sent in any case.
            Some(interrupt) if !matches!(self.batches, Batches::Ready(_)) => interrupt.guard(self.batches.next()).await,
            _ => self.batches.next().await,
        };
        match (&mut self.logged, &next) {
            (Some(logged), Ok(Some(batch))) => *logged.entry.rows.get_or_insert(0) += batch.num_rows() as u64,
            (Some(logged), Err(error)) => logged.fail(error),
            _ => {}
        }
        if !matches!(next, Ok(Some(_))) {
            (self.batches, self.logged) = (Batches::Ready(VecDeque::new()), None);
        }
        next.transpose().map(|batch| self.conform(&batch?))
    }

    /// Gives the batch the result's own names, and makes sure of the types that encoders rely on.
    fn conform(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let columns =
            self.schema.fields().iter().zip(batch.columns()).map(|(field, column)| cast(column, field.data_type()));
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns.collect::<Result<_, _>>()?, &options)?)
    }
}
