//! The plans and results of earlier queries. An entry is used only after everything that it read has been resolved
//! again and found unchanged, so it is never stale.

mod recording;

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::logical_expr::{Expr, LogicalPlan};
use lakewire_functions::{Dialect, Type};
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::sync::{Mutex, OnceCell};

use crate::Column;
use crate::bind::Parameters;
use crate::environment::Environment;
use crate::parse::Parsed;
use crate::resolve::{Request, Source, Sources};
use crate::settings::Settings;
pub(crate) use recording::Recording;

const EXPECTED_ENTRIES: usize = 1000;
/// Guesses at the size of two plans, and of what a snapshot has for each file.
const PLAN_BYTES: usize = 16 << 10;
const PLAN_BYTES_FOR_A_CHARACTER: usize = 100;
const BYTES_FOR_A_FILE: usize = 64;
const LARGEST_RESULT: usize = 8 << 20;
/// One result may take this part of the cache.
const RESULT_SHARE: usize = 64;

/// All that a query's meaning depends on, besides the tables and views that it reads.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    text: Arc<str>,
    dialect: Dialect,
    parameters: Vec<(Expr, Type)>,
    settings: Arc<Settings>,
    user: Arc<str>,
    identity: crate::authorize::Identity,
    database: Arc<str>,
}

impl Key {
    pub(crate) fn new(env: &Environment, parsed: &Parsed, parameters: &Parameters) -> Option<Self> {
        let Parameters::Values(values) = parameters else { return None };
        Some(Self {
            text: Arc::clone(&parsed.text),
            dialect: parsed.dialect,
            parameters: values.iter().map(|value| (value.expr.clone(), value.ty.clone())).collect(),
            settings: Arc::clone(&env.settings),
            user: Arc::clone(&env.user),
            identity: env.identity.clone(),
            database: Arc::clone(&env.database),
        })
    }
}

pub(crate) struct Entry {
    key: Key,
    pub sources: Vec<(Request, Source)>,
    /// The day on which it was bound, if it depends on that.
    day: Option<i32>,
    pub columns: Vec<Column>,
    pub bound: LogicalPlan,
    pub optimized: OnceCell<LogicalPlan>,
    /// None inside if the result has proved too large.
    result: OnceLock<Option<Vec<RecordBatch>>>,
    /// Held by the one run that records the result. Equal queries wait for it.
    turn: Arc<Mutex<()>>,
}

/// What to do about a query that has an entry.
pub(crate) enum Answer {
    Known(Vec<RecordBatch>),
    Run(Option<Recording>),
}

fn is_same(known: &Source, now: &Source) -> bool {
    match (known, now) {
        (Source::Table(known), Source::Table(now)) => {
            Arc::ptr_eq(&known.snapshot, &now.snapshot) && known.relation == now.relation
        }
        (Source::View(known), Source::View(now)) => Arc::ptr_eq(known, now) || known == now,
        (Source::Access(known), Source::Access(now)) => Arc::ptr_eq(known, now),
        (Source::Functions(known), Source::Functions(now)) => known == now,
        _ => false,
    }
}

impl Entry {
    /// None if it reads anything but the present state of tables and views.
    pub(crate) fn new(
        key: Key,
        sources: &Sources,
        day: Option<i32>,
        columns: &[Column],
        bound: &LogicalPlan,
    ) -> Option<Self> {
        let versioned =
            |(request, source): (&Request, &lakewire_error::Result<Source>)| match (request.without_role(), source) {
                (
                    Request::Named { .. }
                    | Request::Bound(_)
                    | Request::Path(_)
                    | Request::Functions { .. }
                    | Request::Access,
                    Ok(source @ (Source::Access(_) | Source::Table(_) | Source::View(_) | Source::Functions(_))),
                ) => Some((request.clone(), source.clone())),
                _ => None,
            };
        let sources = sources.iter().map(versioned).collect::<Option<_>>()?;
        let (optimized, result, turn) = Default::default();
        Some(Self { key, sources, day, columns: columns.to_vec(), bound: bound.clone(), optimized, result, turn })
    }

    pub(crate) fn holds_for(&self, sources: &Sources, today: i32) -> bool {
        let is_unchanged = |(request, known): &(Request, Source)| {
            sources.get(request).is_some_and(|now| now.as_ref().is_ok_and(|now| is_same(known, now)))
        };
        self.day.is_none_or(|day| day == today) && self.sources.iter().all(is_unchanged)
    }

    fn plan_bytes(&self) -> usize {
        let files = |(_, source): &(Request, Source)| match source {
            Source::Table(table) => table.snapshot.files().len() * BYTES_FOR_A_FILE,
            _ => PLAN_BYTES,
        };
        let parameters = self.key.parameters.iter().filter_map(|(value, _)| Some(value.as_literal()?.size()));
        PLAN_BYTES
            + self.key.text.len() * PLAN_BYTES_FOR_A_CHARACTER
            + self.sources.iter().map(files).chain(parameters).sum::<usize>()
    }
}

#[derive(Clone)]
struct Bytes;

impl Weighter<Key, (Arc<Entry>, usize)> for Bytes {
    fn weight(&self, _: &Key, (_, bytes): &(Arc<Entry>, usize)) -> u64 {
        *bytes as u64
    }
}

pub(crate) struct QueryCache(Cache<Key, (Arc<Entry>, usize), Bytes>);

impl QueryCache {
    pub(crate) fn new(bytes: u64) -> Self {
        Self(Cache::with_weighter(EXPECTED_ENTRIES, bytes, Bytes))
    }

    pub(crate) fn get(&self, key: &Key) -> Option<Arc<Entry>> {
        Some(self.0.get(key)?.0)
    }

    /// Gives the entry of an equal query instead, if one has been bound meanwhile.
    pub(crate) fn keep(&self, entry: Entry, sources: &Sources, today: i32) -> Arc<Entry> {
        self.get(&entry.key).filter(|known| known.holds_for(sources, today)).unwrap_or_else(|| {
            let entry = Arc::new(entry);
            self.0.insert(entry.key.clone(), (Arc::clone(&entry), entry.plan_bytes()));
            entry
        })
    }

    pub(crate) async fn answer(self: &Arc<Self>, entry: &Arc<Entry>) -> Answer {
        let settled = || entry.result.get().map(|result| result.clone().map_or(Answer::Run(None), Answer::Known));
        if let Some(answer) = settled() {
            return answer;
        }
        let turn = Arc::clone(&entry.turn).lock_owned().await;
        settled().unwrap_or_else(|| Answer::Run(Some(Recording::new(Arc::clone(self), Arc::clone(entry), turn))))
    }

    fn largest_result(&self) -> usize {
        LARGEST_RESULT.min(self.0.capacity() as usize / RESULT_SHARE)
    }

    fn keep_result(&self, entry: &Arc<Entry>, batches: Vec<RecordBatch>) {
        let bytes = entry.plan_bytes() + batches.iter().map(RecordBatch::get_array_memory_size).sum::<usize>();
        entry.result.get_or_init(|| Some(batches));
        if self.0.peek(&entry.key).is_some_and(|(known, _)| Arc::ptr_eq(&known, entry)) {
            self.0.insert(entry.key.clone(), (Arc::clone(entry), bytes));
        }
    }
}
