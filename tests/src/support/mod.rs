//! Temporary lakes, the processes that work on them, and two clients.

mod client;
mod lake;
mod process;
mod relay;
mod s3_lake;
mod server;
mod store;
mod wire;
mod worker;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, fs};

pub use client::Client;
pub use lake::Lake;
pub use process::{Finished, finish, lakewire};
pub use relay::Relay;
pub use s3_lake::S3Lake;
pub use server::Server;
pub use store::Store;
pub use wire::{Refusal, Reply, Wire};
pub use worker::Worker;

/// How long to wait for what should come at once. Generous, since the binary is unoptimised and tests share cores.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The sorted paths of all files below a folder; none if it is missing.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let path = entry.path();
        if path.is_dir() {
            files.extend(files_under(&path));
        } else {
            files.push(path);
        }
    }
    files.sort();
    files
}

pub fn has_extension(file: &Path, extension: &str) -> bool {
    file.extension().is_some_and(|found| found == extension)
}

/// Waits for something that the server does in the background.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn number_from_env(name: &str, default: u32) -> u32 {
    env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}
