//! The catalog log: numbered entries, each written with put-if-absent and never deleted.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures::future::try_join_all;
use lakewire_delta::Location;
use lakewire_error::{Error, Result, SqlState};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio_util::task::TaskTracker;

use crate::record::{Entry, Record, decode, encode};
use crate::state::State;

const CHECKPOINT_INTERVAL: u64 = 200;
const PARALLEL_READS: u64 = 32;
const ENTRIES_KEPT: usize = 1024;

/// What must hold at the end of the log for records to be appended.
pub(crate) enum Condition {
    Always,
    /// No intent after entry `since` holds any of these.
    Unheld {
        holds: BTreeSet<String>,
        since: u64,
    },
    StillOpen(String),
    StillPurging {
        folder: String,
        table_id: String,
    },
    ReservedUpTo {
        sequence: String,
        last: Option<i64>,
    },
}

struct Waiting {
    records: Vec<Record>,
    condition: Condition,
    reply: oneshot::Sender<Result<bool>>,
}

#[derive(Default)]
struct Known {
    state: Arc<State>,
    /// The bytes of the last entry, to notice a lake that was replaced under us.
    last: Option<Bytes>,
    recent: BTreeMap<u64, Arc<Entry>>,
}

pub(crate) struct Log {
    folder: Location,
    known: Mutex<Known>,
    waiting: Mutex<Vec<Waiting>>,
    writing: tokio::sync::Mutex<()>,
    tasks: TaskTracker,
}

impl Log {
    pub(crate) async fn open(folder: Location, tasks: TaskTracker) -> Result<Arc<Self>> {
        let log = Self {
            folder,
            known: Mutex::default(),
            waiting: Mutex::default(),
            writing: tokio::sync::Mutex::default(),
            tasks,
        };
        log.load().await?;
        let next = log.refresh().await?.number + 1;
        // Writing into a gap would fork the catalog.
        if log.entry_file(next + 1)?.exists().await? && !log.entry_file(next)?.exists().await? {
            return Err(missing(&log.entry_file(next)?));
        }
        Ok(Arc::new(log))
    }

    fn entry_file(&self, number: u64) -> Result<Location> {
        self.folder.join(&format!("log/{number:020}.json"))
    }

    async fn read(&self, number: u64) -> Result<Option<Bytes>> {
        if number == 0 {
            return Ok(None);
        }
        Ok(self.entry_file(number)?.read().await?.map(|(_, bytes)| bytes))
    }

    async fn checkpoints(&self) -> Result<Vec<Location>> {
        let files = self.folder.join("checkpoints")?.children().await?.files;
        let mut files: Vec<_> = files
            .into_iter()
            .map(|file| self.folder.at(file.location))
            .filter(|file| file.name().ends_with(".json"))
            .collect();
        files.sort();
        Ok(files)
    }

    /// Starts again from the newest checkpoint. One that cannot be read only costs time.
    async fn load(&self) -> Result<()> {
        let mut state = State::default();
        if let Some(file) = self.checkpoints().await?.pop()
            && let Some((_, bytes)) = file.read().await?
        {
            state = decode(&bytes, &file).unwrap_or_default();
        }
        let last = self.read(state.number).await?;
        if state.number > 0 && last.is_none() {
            return Err(missing(&self.entry_file(state.number)?));
        }
        *self.known.lock() = Known { state: Arc::new(state), last, recent: BTreeMap::new() };
        Ok(())
    }

    /// The newest state that this process has seen.
    pub(crate) fn current(&self) -> Arc<State> {
        Arc::clone(&self.known.lock().state)
    }

    /// Reads the log to its end.
    pub(crate) async fn refresh(&self) -> Result<Arc<State>> {
        let (mut number, last) = {
            let known = self.known.lock();
            (known.state.number, known.last.clone())
        };
        let (last_now, mut next) = futures::try_join!(self.read(number), self.read(number + 1))?;
        if last_now != last {
            self.load().await?;
            number = self.current().number;
            next = self.read(number + 1).await?;
        }
        // The further behind it turns out to be, the more entries it asks for at once.
        let (mut ahead, mut found) = (vec![next], 0);
        loop {
            for (next, bytes) in (number + 1..).zip(ahead) {
                let Some(bytes) = bytes else { return Ok(self.current()) };
                (number, found) = (self.learn(next, bytes)?, found + 1);
            }
            let wanted = number + 1..=number + (found / 2).clamp(1, PARALLEL_READS);
            ahead = try_join_all(wanted.map(|next| self.read(next))).await?;
        }
    }

    /// Gives the number that is known afterwards, which is higher if another task was faster.
    fn learn(&self, number: u64, bytes: Bytes) -> Result<u64> {
        let entry: Arc<Entry> = Arc::new(decode(&bytes, &self.entry_file(number)?)?);
        let mut known = self.known.lock();
        if known.state.number + 1 == number {
            Arc::make_mut(&mut known.state).advance(&entry.records);
            known.last = Some(bytes);
            known.recent.insert(number, entry);
            if known.recent.len() > ENTRIES_KEPT {
                known.recent.pop_first();
            }
        }
        Ok(known.state.number)
    }

    /// The entries after number `after`, up to and with `last`.
    pub(crate) async fn entries(&self, after: u64, last: u64) -> Result<Vec<Arc<Entry>>> {
        let mut entries = Vec::new();
        for number in after + 1..=last {
            let cached = self.known.lock().recent.get(&number).cloned();
            entries.push(match cached {
                Some(entry) => entry,
                None => {
                    let file = self.entry_file(number)?;
                    Arc::new(decode(&self.read(number).await?.ok_or_else(|| missing(&file))?, &file)?)
                }
            });
        }
        Ok(entries)
    }

    /// Says whether the condition held. After an error, the records may or may not be in the log.
    /// Records that wait while another entry is written share the next one.
    pub(crate) async fn append(self: &Arc<Self>, records: Vec<Record>, condition: Condition) -> Result<bool> {
        let (reply, answer) = oneshot::channel();
        self.waiting.lock().push(Waiting { records, condition, reply });
        let log = Arc::clone(self);
        self.tasks.spawn(async move {
            let _writing = log.writing.lock().await;
            let mut batch = std::mem::take(&mut *log.waiting.lock());
            let result = log.write(&mut batch).await;
            batch.into_iter().for_each(|waiting| drop(waiting.reply.send(result.clone().map(|()| true))));
        });
        answer.await.map_err(Error::internal)?
    }

    /// Answers and removes those whose condition fails, and writes the rest.
    async fn write(self: &Arc<Self>, batch: &mut Vec<Waiting>) -> Result<()> {
        loop {
            let state = self.current();
            let mut tentative = State::clone(&state);
            let mut index = 0;
            while let Some(waiting) = batch.get(index) {
                if self.holds(&waiting.condition, &tentative).await? {
                    waiting.records.iter().for_each(|record| tentative.record(record));
                    index += 1;
                } else {
                    drop(batch.remove(index).reply.send(Ok(false)));
                }
            }
            if batch.is_empty() {
                return Ok(());
            }
            let records = batch.iter().flat_map(|waiting| waiting.records.clone()).collect();
            let (number, bytes) = (state.number + 1, encode(&Entry { id: uuid::Uuid::new_v4().to_string(), records })?);
            let there =
                self.entry_file(number)?.put_if_absent(bytes.clone()).await?.found.unwrap_or_else(|| bytes.clone());
            let is_ours = there == bytes;
            self.learn(number, there)?;
            if is_ours {
                if number % CHECKPOINT_INTERVAL == 0 {
                    self.tasks.spawn(Arc::clone(self).write_checkpoint());
                }
                return Ok(());
            }
            self.refresh().await?;
        }
    }

    async fn holds(&self, condition: &Condition, state: &State) -> Result<bool> {
        Ok(match condition {
            Condition::Always => true,
            Condition::Unheld { holds, since } => {
                let later = self.entries(*since, state.number).await?;
                *since <= state.number
                    && later.iter().flat_map(|entry| entry.intents()).all(|intent| intent.holds.is_disjoint(holds))
            }
            Condition::StillOpen(intent) => state.open.contains_key(intent),
            Condition::StillPurging { folder, table_id } => state.folder(folder).purging.as_ref() == Some(table_id),
            Condition::ReservedUpTo { sequence, last } => state.sequences.get(sequence) == last.as_ref(),
        })
    }

    async fn write_checkpoint(self: Arc<Self>) {
        let state = self.current();
        let write = async {
            let older = self.checkpoints().await?;
            self.folder
                .join(&format!("checkpoints/{:020}.json", state.number))?
                .put_if_absent(encode(&*state)?)
                .await?;
            // The one before stays, for a process that has just listed it.
            for file in older.iter().rev().skip(1) {
                file.delete().await?;
            }
            Ok::<_, Error>(())
        };
        if let Err(error) = write.await {
            tracing::warn!("could not write a checkpoint of the catalog: {error}");
        }
    }
}

fn missing(file: &Location) -> Error {
    Error::new(SqlState::DATA_CORRUPTED, format!("catalog file \"{file}\" is missing"))
        .with_hint("Restore it from a copy of the lake. Entries of the catalog log must never be deleted.")
}
