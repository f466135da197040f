//! What exists in a lake and where it is stored, and transactions over all of that.
//!
//! This crate knows no SQL: it keeps a view's text without reading it, and asks its caller to compare keys.

pub mod access;
mod change;
mod commit;
mod function;
mod lake;
mod log;
mod name;
mod object;
mod pin;
mod pipeline;
mod record;
mod report;
mod sequence;
mod state;
mod transaction;
mod upkeep;

pub use commit::{KeyCheck, OpenCommit};
pub use function::{Function, FunctionParameter, Returns};
pub use lake::{Lake, Layout};
pub use name::Name;
pub use object::{Binding, BoundColumn, Kind, Origin, Relation, Schema, View, ViewColumn};
pub use pipeline::{
    Derivation, Derived, Expectation, FlowProgress, LEDGER_FOLDER, LedgerPart, OnViolation, Progress, Refresh,
    StoredStatement, Tally,
};
pub use report::Report;
pub use sequence::Sequence;
pub use transaction::{Isolation, Savepoint, Survey, Transaction};
