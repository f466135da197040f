//! Tests that drive the `lakewire` binary as a user would. `scripts/test` builds it and runs them.

mod commands;
mod durability;
mod faults;
mod files;
mod interop;
mod isolation;
mod migrate;
mod model;
mod paths;
mod protocol;
mod slt;
mod support;
mod transfer;
mod values;
