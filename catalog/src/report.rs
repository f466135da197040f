//! Saved reports. Their JSON form is part of the stored format.

use serde::{Deserialize, Serialize};

use crate::Name;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Stays the same through `CREATE OR REPLACE`.
    pub id: String,
    /// Counts its versions, so that of two concurrent replacements one fails. It is 0 while nothing is stored.
    pub serial: u64,
    pub schema: Name,
    pub name: Name,
    /// Kept unread, as it was written.
    pub definition: String,
}
