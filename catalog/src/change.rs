use std::sync::Arc;

use lakewire_delta::Version;
use serde::{Deserialize, Serialize};

use crate::access::AccessChange;
use crate::{Function, Name, Progress, Refresh, Relation, Report, Schema};

/// A change to the catalog. It takes effect when its intent is committed.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Change {
    CreateSchema(Schema),
    /// Records a schema that exists without a record: the default one, or a folder under `Tables/`.
    AdoptSchema(Name),
    AlterSchema(Schema),
    DropSchema(Name),
    /// Adds a function, or replaces the one with its id.
    PutFunction(Arc<Function>),
    /// By its id.
    RemoveFunction(String),
    /// Adds a report, or replaces the one with its id.
    PutReport(Arc<Report>),
    /// By its id.
    RemoveReport(String),
    /// The database's.
    Comment(Option<String>),
    /// Adds a relation, or replaces the one with its id.
    Put(Arc<Relation>),
    Remove {
        id: String,
    },
    /// The table in this folder is never shown again, and its files are deleted.
    Retire {
        folder: String,
        table_id: String,
    },
    Advance {
        folder: String,
        progress: Arc<Progress>,
    },
    Refreshed(Arc<Refresh>),
    Access(AccessChange),
    PutShortcut(Shortcut),
    /// By its path.
    RemoveShortcut(String),
    /// Files of the table in this folder are about to be deleted.
    Vacuum {
        folder: String,
        #[serde(flatten)]
        reach: Reach,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Shortcut {
    pub path: String,
    /// A path in the lake, or else a URL.
    pub target: String,
    pub read_only: bool,
}

/// How far vacuums have gone in a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Reach {
    pub table_id: String,
    /// The newest storage time among the files, in microseconds since 1970.
    pub newest: i64,
    /// No version from this one on has lost a file.
    pub whole_from: Version,
}
