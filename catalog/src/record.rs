//! What the catalog log holds. See `docs/format.md`.

use std::collections::BTreeSet;
use std::sync::Arc;

use lakewire_delta::Version;
use lakewire_error::{Error, Result, SqlState};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::change::Change;

const FORMAT_VERSION: u32 = 1;
/// Held by an intent with catalog changes, as if the catalog were one more table. No table can have this path.
pub(crate) const CATALOG_HOLD: &str = "_lakewire";

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// Tells a writer whether an entry that it finds is its own.
    pub id: String,
    pub records: Vec<Record>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Record {
    Intent(Arc<Intent>),
    Outcome {
        intent: String,
        outcome: Outcome,
    },
    /// Someone else than its author finishes an intent. That taints its folders.
    Takeover {
        intent: String,
    },
    /// A late request may still land in this folder, so no new table may use it.
    Taint {
        folder: String,
    },
    Purged {
        folder: String,
        table_id: String,
    },
    /// Identity values up to `last` have been handed out.
    Reserve {
        sequence: String,
        last: i64,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Intent {
    pub id: String,
    /// In microseconds since 1970. It is only shown, never relied on.
    pub began: i64,
    pub holds: BTreeSet<String>,
    pub parts: Vec<Target>,
    pub changes: Vec<Change>,
}

/// The table that a part goes to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Target {
    pub folder: String,
    pub table_id: String,
    pub base: Version,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    Committed,
    Aborted,
    Released,
}

impl Entry {
    pub(crate) fn intents(&self) -> impl Iterator<Item = &Arc<Intent>> {
        self.records.iter().filter_map(|record| match record {
            Record::Intent(intent) => Some(intent),
            _ => None,
        })
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    content: T,
}

pub(crate) fn encode(content: &impl Serialize) -> Result<bytes::Bytes> {
    Ok(serde_json::to_vec(&Versioned { format: FORMAT_VERSION, content }).map_err(Error::internal)?.into())
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8], file: &lakewire_delta::Location) -> Result<T> {
    #[derive(Deserialize)]
    struct Header {
        format: u32,
    }
    let damaged = |error: serde_json::Error| {
        Error::new(SqlState::DATA_CORRUPTED, format!("catalog file \"{file}\" is damaged"))
            .with_detail(format!("{error}."))
    };
    // What we wrote begins with its version, and need not be parsed twice.
    if bytes.starts_with(format!("{{\"format\":{FORMAT_VERSION},").as_bytes()) {
        return serde_json::from_slice(bytes).map_err(damaged);
    }
    match serde_json::from_slice(bytes).map_err(damaged)? {
        Header { format: FORMAT_VERSION } => serde_json::from_slice(bytes).map_err(damaged),
        Header { format } => Err(Error::unsupported(format!("catalog format version {format}"))
            .with_hint("A newer Lakewire has written to this lake. Upgrade to it.")),
    }
}
