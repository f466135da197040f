//! Tests that drive the `lakewire` binary as a user would. `scripts/test` builds it and runs them.

mod caches;
mod catalog;
mod cloud;
mod commands;
mod copy;
mod dbt;
mod delta_log;
mod durability;
mod faults;
mod features;
mod files;
mod interop;
mod isolation;
mod login;
mod migrate;
mod model;
mod paths;
mod protocol;
mod session;
mod shortcuts;
mod slt;
mod support;
mod transfer;
mod upkeep;
mod values;
