//! One Delta table in one store: its log, snapshots, the one scan and the one write path.
//!
//! This crate knows nothing of SQL names, the catalog or transactions over several tables.

mod action;
mod change;
mod clustering;
mod definition;
mod features;
mod feed;
mod file;
mod growth;
mod history;
mod kernel;
mod maintain;
mod mapping;
mod part;
mod partition;
mod property;
mod rebase;
mod reshape;
mod scan;
mod schema;
mod snapshot;
mod squash;
mod stamp;
mod storage;
mod table;
pub mod variant;
mod vector;
mod widening;
mod write;

pub use action::{Entry, Protocol};
pub use change::{Change, Operation};
pub use definition::Definition;
pub use feed::{CHANGE_TYPE, IMPLIED_CHANGE};
pub use file::DataFile;
pub use growth::{Growth, Position};
pub use history::HistoryItem;
pub use maintain::{Compaction, Footer, Sweep};
pub use part::{Landing, Part};
pub use property::settable_property;
pub use reshape::fit_by_name;
pub use scan::{ColumnCache, FILE_NAME, ScanExec, ScanMeter, ScanShare, ScanTable};
pub use schema::{Column, Identity};
pub use snapshot::Snapshot;
pub use storage::{Access, Children, Declared, Location, Mount, Places, Put, Shortcut, Staging, Storage, StoreLayer};
pub use table::Table;
pub use write::{Repeats, RowAction, Sink, Written};

/// A Delta version. The version before a table's first is -1.
pub type Version = i64;
