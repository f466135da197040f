//! Packed columns in memory, and rows of them that are chosen without copying.
//!
//! A scan, and the joins and filters above it, hand on [`Frame`]s: columns with the numbers of the rows that are left.
//! A value becomes part of an Arrow array only when something needs it. This crate knows nothing of files or SQL.

mod codes;
mod column;
mod formula;
mod frame;
mod integers;
mod key_set;
mod mapper;
mod pack;
mod rows;
mod sieve;
mod slots;
mod vector;
mod verdicts;
mod words;

pub use column::Column;
pub use formula::Formula;
pub use frame::{FRAME_ROWS, Frame, Frames, batches_of, detached, frames_of};
pub use integers::{Integers, is_integer_like};
pub use key_set::{KeyFilter, KeySet, Keys};
pub use mapper::Mapper;
pub use rows::Rows;
pub use sieve::Sieve;
pub use slots::Slots;
pub use vector::Vector;
pub use words::Words;
