//! Identity values that are never handed out twice, not after a rollback and not by two processes.
//!
//! A statement takes values from its process's counter. Before any of them leaves the statement, the catalog log
//! records that they are used. If another process has recorded values in between, the statement runs again.

use std::collections::HashMap;
use std::sync::Arc;

use lakewire_delta::Identity;
use lakewire_error::{Error, Result, SqlState};
use parking_lot::Mutex;

use crate::Lake;
use crate::commit::conflict;
use crate::log::Condition;
use crate::record::Record;

pub(crate) type Counters = Mutex<HashMap<String, Arc<Counter>>>;

#[derive(Debug, Default)]
pub(crate) struct Counter {
    last_taken: Mutex<Option<i64>>,
    logged: tokio::sync::Mutex<Logged>,
}

#[derive(Debug, Default)]
struct Logged {
    last: Option<i64>,
    /// Rises whenever another process is found to have used the sequence.
    epoch: u64,
}

/// One statement's use of one identity column.
#[derive(Debug)]
pub struct Sequence {
    name: String,
    identity: Identity,
    counter: Arc<Counter>,
    epoch: u64,
    taken: Mutex<Vec<(i64, i64)>>,
}

impl Lake {
    pub async fn sequence(&self, name: &str, identity: Identity) -> Result<Sequence> {
        let counter = Arc::clone(self.counters.lock().entry(name.to_owned()).or_default());
        let mut logged = counter.logged.lock().await;
        let in_log = self.log.refresh().await?.sequences.get(name).copied();
        if in_log != logged.last {
            *logged = Logged { last: in_log, epoch: logged.epoch + 1 };
        }
        let mut last_taken = counter.last_taken.lock();
        let used = [*last_taken, in_log, identity.high_water_mark].into_iter().flatten();
        *last_taken = if identity.step > 0 { used.max() } else { used.min() };
        Ok(Sequence {
            name: name.to_owned(),
            identity,
            counter: Arc::clone(&counter),
            epoch: logged.epoch,
            taken: Mutex::default(),
        })
    }
}

impl Sequence {
    pub fn take(&self, count: usize) -> Result<Vec<i64>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let Identity { start, step, .. } = self.identity;
        let exhausted =
            || Error::new(SqlState::SEQUENCE_GENERATOR_LIMIT_EXCEEDED, "an identity column has run out of values");
        let mut last_taken = self.counter.last_taken.lock();
        let first = last_taken.map_or(Some(start), |last| last.checked_add(step)).ok_or_else(exhausted)?;
        let last = step.checked_mul(count as i64 - 1).and_then(|span| first.checked_add(span)).ok_or_else(exhausted)?;
        *last_taken = Some(last);
        let mut taken = self.taken.lock();
        match taken.last_mut() {
            Some((_, end)) if end.checked_add(step) == Some(first) => *end = last,
            _ => taken.push((first, last)),
        }
        Ok((0..count as i64).map(|index| first + index * step).collect())
    }

    /// Makes the values that were taken this statement's own, and gives their ranges.
    pub async fn reserve(&self, lake: &Lake) -> Result<Vec<(i64, i64)>> {
        let taken = self.taken.lock().clone();
        if taken.is_empty() {
            return Ok(taken);
        }
        let mut logged = self.counter.logged.lock().await;
        let last = *self.counter.last_taken.lock();
        let mut is_ours = logged.epoch == self.epoch;
        if let Some(last) = last.filter(|last| is_ours && logged.last != Some(*last)) {
            let condition = Condition::ReservedUpTo { sequence: self.name.clone(), last: logged.last };
            is_ours = lake.log.append(vec![Record::Reserve { sequence: self.name.clone(), last }], condition).await?;
            logged.last = if is_ours { Some(last) } else { logged.last };
        }
        if is_ours { Ok(taken) } else { Err(conflict("Another process took the same identity values.")) }
    }
}
