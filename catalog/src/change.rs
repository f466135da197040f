use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Name, Relation, Schema};

/// A change to the catalog. It takes effect when its intent is committed.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Change {
    CreateSchema(Schema),
    /// Records a schema that exists without a record: the default one, or a folder under `Tables/`.
    AdoptSchema(Name),
    AlterSchema(Schema),
    DropSchema(Name),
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
}
