//! Resolving names takes several requests in a row: the catalog, folders, then each table's log. A statement that has
//! been resolved before asks all of that at once instead, and goes on from the old answers if they still hold.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use futures::future::join_all;
use lakewire_delta::{Location, Snapshot, Table};
use lakewire_error::Result;

use super::Transaction;
use crate::state::State;

/// What a statement has asked of storage.
pub struct Survey {
    catalog: Weak<State>,
    tables: Vec<Location>,
    folders: Folders,
}

/// What was seen under `Tables/`.
#[derive(Clone, Default)]
pub(super) struct Folders {
    pub children: HashMap<Location, Arc<[Location]>>,
    pub is_table: HashMap<Location, bool>,
}

/// Answers that have held since the statement began, under the catalog that it sees.
#[derive(Default)]
pub(super) struct Confirmed {
    pub latest: HashMap<Location, Arc<Snapshot>>,
    pub folders: Folders,
}

impl Transaction {
    /// None if the statement has not read the catalog.
    pub fn survey(&self) -> Option<Survey> {
        let tables = self.pins.lock().iter().filter(|(_, pin)| pin.is_some()).map(|(table, _)| table.clone()).collect();
        Some(Survey { catalog: Arc::downgrade(self.base.get()?), tables, folders: self.seen.lock().clone() })
    }

    /// Takes the statement's snapshot, in one round of requests if nothing has changed. Any survey is safe to give.
    pub async fn confirm(&mut self, survey: &Survey) -> Result<()> {
        if self.base.initialized() {
            return Ok(());
        }
        let before = self.lake.log.current();
        let folders = Some(&survey.folders).filter(|_| std::ptr::eq(survey.catalog.as_ptr(), &*before));
        let latest = async |table: &Location| Some((table.clone(), self.lake.table(table).unchanged().await.ok()??));
        let latest: Vec<_> = survey.tables.iter().map(latest).collect();
        let (base, latest, are_same) = futures::join!(self.base(), join_all(latest), are_unchanged(folders));
        // A commit that is in the catalog by now may have reached its tables after they were asked.
        if !Arc::ptr_eq(base?, &before) {
            return Ok(());
        }
        let latest: HashMap<_, _> = latest.into_iter().flatten().collect();
        let are_there =
            |folders: &&Folders| folders.is_table.iter().all(|(folder, is)| !is || latest.contains_key(folder));
        let folders = folders.filter(|_| are_same).filter(are_there).cloned().unwrap_or_default();
        self.confirmed = Confirmed { latest, folders };
        Ok(())
    }
}

/// But for the folders that were tables.
async fn are_unchanged(folders: Option<&Folders>) -> bool {
    let Some(Folders { children, is_table }) = folders else { return false };
    let has_same =
        async |folder: &Location, known: &[Location]| folder.children().await.is_ok_and(|now| now.folders == known);
    let lacks_log = async |folder: &Location| Table::has_log(folder).await.is_ok_and(|has| !has);
    let listings: Vec<_> = children.iter().map(|(folder, known)| has_same(folder, known)).collect();
    let probes: Vec<_> = is_table.iter().filter(|(_, is)| !**is).map(|(folder, _)| lacks_log(folder)).collect();
    let (listings, probes) = futures::join!(join_all(listings), join_all(probes));
    listings.into_iter().chain(probes).all(|is_same| is_same)
}
