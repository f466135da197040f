//! Reads and writes a table's Delta log without the product's help.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::eventually;

pub fn entry(table: &Path, version: usize) -> PathBuf {
    table.join(format!("_delta_log/{version:020}.json"))
}

/// One version's actions of one kind, such as `add`.
pub fn actions(table: &Path, version: usize, kind: &str) -> Vec<Value> {
    let text = fs::read_to_string(entry(table, version)).unwrap();
    text.lines().filter_map(|line| serde_json::from_str::<Value>(line).unwrap().get(kind).cloned()).collect()
}

/// A reader must never meet half an entry, and the version must be free.
pub fn commit(table: &Path, version: usize, actions: &[Value]) {
    let (draft, lines): (_, Vec<_>) = (table.join(".draft"), actions.iter().map(Value::to_string).collect());
    fs::create_dir_all(table.join("_delta_log")).unwrap();
    fs::write(&draft, lines.join("\n") + "\n").unwrap();
    fs::hard_link(&draft, entry(table, version)).unwrap();
    fs::remove_file(draft).unwrap();
}

pub fn in_commit_timestamp(table: &Path, version: usize) -> i64 {
    actions(table, version, "commitInfo")[0]["inCommitTimestamp"].as_i64().unwrap()
}

/// Waits for the table's first checkpoint, and deletes the entries before it so that readers must use it.
pub fn keep_only_checkpoint(table: &Path, version: usize) {
    eventually("there is a checkpoint", || table.join("_delta_log/_last_checkpoint").exists());
    for earlier in 0..version {
        fs::remove_file(entry(table, earlier)).unwrap();
    }
}
