//! Decoded columns, kept for later queries. A data file never changes, so nothing here is ever out of date.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, LazyLock};

use lakewire_columns::Column;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};

use super::piece::Footer;

const EXPECTED_ENTRIES: usize = 10_000;
/// What the cache itself needs for an entry.
const ENTRY_BYTES: usize = 256;
/// A footer is cached like a column with this fingerprint.
const FOOTER: Fingerprint = Fingerprint(0);

/// Stands for a value. The hash has secret keys and 128 bits, so two values never share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint(u128);

impl Fingerprint {
    pub(super) fn of(value: &impl Hash) -> Self {
        static KEYS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
        Self(u128::from(KEYS[0].hash_one(value)) << 64 | u128::from(KEYS[1].hash_one(value)))
    }
}

/// The table, the piece of it, and the column.
type Key = [Fingerprint; 3];

#[derive(Clone)]
enum Entry {
    Column(Arc<Column>),
    Footer(Arc<Footer>),
}

#[derive(Clone)]
struct Bytes;

impl Weighter<Key, Entry> for Bytes {
    fn weight(&self, _: &Key, entry: &Entry) -> u64 {
        let bytes = match entry {
            Entry::Column(column) => column.bytes(),
            Entry::Footer(footer) => footer.metadata.memory_size(),
        };
        (bytes + ENTRY_BYTES) as u64
    }
}

/// A scan uses it if the task's configuration has it as an extension.
pub struct ColumnCache(Cache<Key, Entry, Bytes>);

impl ColumnCache {
    pub fn new(bytes: u64) -> Self {
        // An entry must fit in its shard, and a lookup is rare next to the work on what it finds.
        let mut options = OptionsBuilder::new();
        let options = options.shards(1).weight_capacity(bytes).estimated_items_capacity(EXPECTED_ENTRIES).build();
        let options = options.expect("the options are complete");
        Self(Cache::with_options(options, Bytes, DefaultHashBuilder::default(), DefaultLifecycle::default()))
    }

    pub fn bytes(&self) -> u64 {
        self.0.weight()
    }

    pub(super) fn capacity(&self) -> u64 {
        self.0.capacity()
    }

    pub(super) fn column(&self, key: &Key) -> Option<Arc<Column>> {
        let Entry::Column(column) = self.0.get(key)? else { return None };
        Some(column)
    }

    pub(super) fn keep_column(&self, key: Key, column: &Arc<Column>) {
        self.0.insert(key, Entry::Column(Arc::clone(column)));
    }

    pub(super) fn footer(&self, table: Fingerprint, file: Fingerprint) -> Option<Arc<Footer>> {
        let Entry::Footer(footer) = self.0.get(&[table, file, FOOTER])? else { return None };
        Some(footer)
    }

    pub(super) fn keep_footer(&self, table: Fingerprint, file: Fingerprint, footer: &Arc<Footer>) {
        self.0.insert([table, file, FOOTER], Entry::Footer(Arc::clone(footer)));
    }
}
