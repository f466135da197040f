//! SQL text in, Arrow batches out, over a lake of Delta tables. It is usable without the server.
//!
//! Open an [`Engine`], take a [`Session`] from it, cut text into statements with [`Script`], and execute them.

mod authorize;
mod bind;
mod cache;
/// The binary's link to its workers. It is no part of the public interface.
#[doc(hidden)]
pub mod cluster;
mod copy;
mod engine;
mod environment;
mod memory;
pub mod migrate;
mod operators;
mod optimize;
mod outcome;
mod parse;
mod pipeline;
mod query_log;
mod queue;
mod read;
mod resolve;
mod session;
mod settings;
mod statement;
mod suggest;
mod system;
mod table;

pub use copy::{CopyFeed, CopyWriter};
pub use engine::{Engine, Limits, Options, STACK_SIZE};
pub use lakewire_delta::{Access, Mount};
pub use lakewire_error::{Error, Position, Result, SqlState};
pub use lakewire_functions::{Dialect, Type, Zone};
#[doc(hidden)]
pub use memory::resident_bytes;
pub use outcome::{Column, Description, Notice, Outcome, Rows, Severity, Tag};
pub use parse::{Script, Statement};
pub use query_log::Metrics;
pub use session::{Canceller, Checker, Parameter, Prepared, Progress, Session, Status, Step};
