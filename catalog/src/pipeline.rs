//! Tables that are defined by queries, and how far each table has been loaded. Their JSON form is part of the stored
//! format.

use std::collections::BTreeMap;

use lakewire_delta::Position;
use serde::{Deserialize, Serialize};

use crate::{Name, ViewColumn};

/// In a table's folder, the one that holds the lists of the files that were loaded.
pub const LEDGER_FOLDER: &str = "_lakewire_loaded";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Derivation {
    pub kind: Derived,
    /// Its `CREATE` statement.
    pub declaration: StoredStatement,
    /// The other statements that write to it, by folded name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub flows: BTreeMap<String, StoredStatement>,
    /// In seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schedule: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Derived {
    MaterializedView,
    StreamingTable,
    /// The changes that were applied to a streaming table, which tell where a late one belongs.
    ChangeLog,
}

impl Derived {
    pub fn noun(self) -> &'static str {
        match self {
            Self::MaterializedView => "materialized view",
            Self::StreamingTable => "streaming table",
            Self::ChangeLog => "change log",
        }
    }
}

/// A statement, with all of its session that its meaning depends on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredStatement {
    pub sql: String,
    pub search_path: Vec<Name>,
    pub settings: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expectation {
    pub name: Name,
    pub condition: String,
    pub on_violation: OnViolation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnViolation {
    Keep,
    Drop,
    Fail,
}

/// What has gone into a table. It commits together with the rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    /// One more with each commit, so that of two transactions that load the same input only one commits.
    pub serial: u64,
    pub table_id: String,
    /// In microseconds since 1970.
    pub refreshed_at: i64,
    pub flows: BTreeMap<String, FlowProgress>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tallies: Vec<Tally>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FlowProgress {
    /// By folder.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub tables: BTreeMap<String, Position>,
    /// By the path as it is written, the columns that its files have had.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub paths: BTreeMap<String, Vec<ViewColumn>>,
    /// Oldest and largest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ledger: Vec<LedgerPart>,
    /// The columns of its query.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<ViewColumn>,
    /// Of all that a materialized view's rows depend on, besides the rows of `tables`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<String>,
}

/// A file in [`LEDGER_FOLDER`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LedgerPart {
    pub name: String,
    pub files: usize,
}

/// How the rows that went into a table fared with one expectation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    #[serde(flatten)]
    pub expectation: Expectation,
    pub checked: u64,
    pub failed: u64,
    /// In the latest refresh that read anything.
    pub last_failed: u64,
}

/// One refresh of one table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refresh {
    pub schema: Name,
    pub table: Name,
    /// In microseconds since 1970.
    pub began: i64,
    pub ended: i64,
    pub is_scheduled: bool,
    pub is_full: bool,
    pub rows: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}
