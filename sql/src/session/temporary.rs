//! Temporary tables and views live in a small lake of the session's own, in the system's temporary folder.
//! They are ordinary Delta tables there, so every statement works on them, and the shared lake never hears of them.

use std::sync::Arc;

use lakewire_catalog::{Lake, Layout, Name};
use lakewire_delta::{Declared, Storage};
use lakewire_error::Result;
use tempfile::TempDir;

use crate::resolve::TEMPORARY_SCHEMA;

/// Dropping it deletes the folder.
pub(super) struct TemporaryLake {
    pub lake: Arc<Lake>,
    _folder: TempDir,
}

impl TemporaryLake {
    pub(super) async fn new() -> Result<Self> {
        let folder = TempDir::with_prefix("lakewire-")?;
        let storage =
            Storage::open(Declared { lake: &folder.path().to_string_lossy(), ..Declared::default() }, None).await?;
        let lake =
            Lake::open(storage, Layout { default_schema: Name::new(TEMPORARY_SCHEMA), flat: true }, false).await?;
        Ok(Self { lake, _folder: folder })
    }
}
