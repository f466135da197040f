//! The files that a flow has loaded, as a few lists in the table's folder.
//!
//! A list never changes, and counts only once the catalog names it. A new one takes in the newest lists that are not
//! much longer than itself, so that there are only logarithmically many.

use std::collections::HashMap;

use futures::future::try_join_all;
use lakewire_catalog::{LEDGER_FOLDER, LedgerPart, Progress};
use lakewire_delta::Location;
use lakewire_error::{Error, Result, SqlState};

/// Each with its size.
type Files = Vec<(String, u64)>;

pub(crate) struct Ledger<'a> {
    pub table: &'a Location,
    pub parts: &'a [LedgerPart],
}

impl Ledger<'_> {
    pub(super) async fn files(&self) -> Result<HashMap<String, u64>> {
        Ok(try_join_all(self.parts.iter().map(|part| self.read(part))).await?.into_iter().flatten().collect())
    }

    async fn read(&self, part: &LedgerPart) -> Result<Files> {
        let file = self.table.join(LEDGER_FOLDER)?.join(&part.name)?;
        let damaged = || {
            Error::new(SqlState::DATA_CORRUPTED, format!("the list of loaded files \"{file}\" is missing or damaged"))
                .with_hint("Load everything again with REFRESH ... FULL or the copy option overwrite.")
        };
        serde_json::from_slice(&file.read().await?.ok_or_else(damaged)?.1).map_err(|_| damaged())
    }

    /// Gives the parts that there are with `files` added. `committed` is the table's progress without this transaction.
    pub(crate) async fn extended(&self, mut files: Files, committed: &Progress) -> Result<Vec<LedgerPart>> {
        let mut parts = self.parts.to_vec();
        if files.is_empty() {
            return Ok(parts);
        }
        while let Some(part) = parts.pop_if(|part| part.files <= 2 * files.len()) {
            files.splice(..0, self.read(&part).await?);
        }
        let name = format!("{}-{}.json", committed.serial + 1, uuid::Uuid::new_v4().simple());
        let folder = self.table.join(LEDGER_FOLDER)?;
        folder.join(&name)?.put_if_absent(serde_json::to_vec(&files).map_err(Error::internal)?.into()).await?;
        parts.push(LedgerPart { name, files: files.len() });
        sweep(&folder, committed).await.map(|()| parts)
    }
}

/// A list's name begins with the first serial that could name it. If that is past, the list is in use or never will be.
/// Those of the last few serials stay, for the transactions that are still reading them.
async fn sweep(folder: &Location, committed: &Progress) -> Result<()> {
    const SPARED: u64 = 8;
    let is_used = |name: &str| committed.flows.values().flat_map(|flow| &flow.ledger).any(|part| part.name == name);
    let is_past = |name: &str| {
        name.split('-')
            .next()
            .and_then(|serial| serial.parse::<u64>().ok())
            .is_some_and(|serial| serial < committed.serial.saturating_sub(SPARED))
    };
    let lists = folder.children().await?.files.into_iter().map(|file| folder.at(file.location));
    Location::delete_all(lists.filter(|list| is_past(list.name()) && !is_used(list.name())).collect::<Vec<_>>()).await
}
