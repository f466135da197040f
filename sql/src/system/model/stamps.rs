//! The `xmin` of catalog rows, from which tools learn what has changed since they last looked.
//!
//! An object is stamped when this process first sees it as it now is, which also covers other engines' changes.
//! Stamps follow the clock, so they go on growing after a restart.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::{Depth, Oid};

/// 2020-01-01. A stamp counts seconds from there, and stays within 31 bits until 2088.
const ORIGIN: i64 = 1_577_836_800;

#[derive(Default)]
pub(crate) struct Stamps(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    latest: u32,
    /// Each object's fingerprint and stamp.
    objects: HashMap<Depth, HashMap<Oid, (u64, u32)>>,
}

impl Seen {
    fn now(&mut self) -> u32 {
        self.latest = self.latest.max(u32::try_from(chrono::Utc::now().timestamp() - ORIGIN).unwrap_or(0));
        self.latest
    }
}

impl Stamps {
    /// No stamp so far is higher, and every later change gets a higher one.
    pub(crate) fn now(&self) -> u32 {
        self.0.lock().now()
    }

    /// Takes all objects with their fingerprints, and sets their stamps.
    pub(super) fn apply<'a>(&self, depth: Depth, objects: impl Iterator<Item = (Oid, u64, &'a mut u32)>) {
        let mut seen = self.0.lock();
        let (next, before) = (seen.now() + 1, seen.objects.remove(&depth).unwrap_or_default());
        let mut after = HashMap::with_capacity(before.len());
        for (oid, fingerprint, stamp) in objects {
            *stamp = before.get(&oid).filter(|known| known.0 == fingerprint).map_or(next, |known| known.1);
            seen.latest = seen.latest.max(*stamp);
            after.insert(oid, (fingerprint, *stamp));
        }
        seen.objects.insert(depth, after);
    }
}
