//! One Delta table in one store: its log, snapshots, the one scan and the one write path.
//!
//! This crate knows nothing of SQL names, the catalog or transactions over several tables.

mod action;
mod change;
mod definition;
mod features;
mod file;
mod history;
mod kernel;
mod part;
mod scan;
mod schema;
mod snapshot;
mod storage;
mod table;
mod write;

pub use action::{Entry, Protocol};
pub use change::{Change, Operation};
pub use definition::Definition;
pub use file::DataFile;
pub use history::HistoryItem;
pub use part::{Landing, Part};
pub use scan::{FILE_INDEX, FILE_NAME, ROW_POSITION, ScanTable};
pub use schema::{Column, Identity};
pub use snapshot::Snapshot;
pub use storage::{Children, Location, Put, Staging, Storage, StoreLayer};
pub use table::Table;
pub use write::{Repeats, RowAction, Sink, Written};

/// A Delta version. The version before a table's first is -1.
pub type Version = i64;
