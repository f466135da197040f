//! The surveys of the files that were read lately. A client's Describe and each Execute all ask for them.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;

use super::File;
use super::format::Format;
use super::options::Options;
use super::survey::{Depth, Found, Source};

const MOST_FILES: usize = 4096;

static SHAPES: LazyLock<Mutex<HashMap<Key, Arc<[Found]>>>> = LazyLock::new(Mutex::default);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    path: String,
    size: u64,
    modified: DateTime<Utc>,
    e_tag: Option<String>,
    options: Arc<Options>,
    format: Format,
    /// The number of declared columns, which helps to choose the separator.
    declared: Option<usize>,
    depth: Depth,
}

impl Key {
    pub fn new(file: &File, source: &Source, depth: Depth) -> Self {
        Self {
            path: file.location.to_string(),
            size: file.meta.size,
            modified: file.meta.last_modified,
            e_tag: file.meta.e_tag.clone(),
            options: Arc::clone(&source.options),
            format: source.format,
            declared: source.declared.as_ref().map(Vec::len),
            depth,
        }
    }
}

pub(super) fn get(key: &Key) -> Option<Arc<[Found]>> {
    SHAPES.lock().get(key).cloned()
}

pub(super) fn put(key: Key, shape: Arc<[Found]>) {
    let mut shapes = SHAPES.lock();
    // Any entry will do. Dropping the oldest would miss every time on a folder a little larger than the cache.
    if shapes.len() >= MOST_FILES
        && let Some(evicted) = shapes.keys().next().cloned()
    {
        shapes.remove(&evicted);
    }
    shapes.insert(key, shape);
}
