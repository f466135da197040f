//! How far tables have been loaded, and the history of refreshes.

use std::sync::Arc;

use lakewire_delta::{Location, Snapshot};
use lakewire_error::Result;

use super::Transaction;
use crate::change::Change;
use crate::{Progress, Refresh, Relation};

impl Transaction {
    /// The tables that are defined by queries. Unlike a list of all tables, this looks at no folder.
    pub async fn derived_tables(&self) -> Result<Vec<Arc<Relation>>> {
        let view = self.view().await?;
        let mut tables: Vec<_> = view.relations().filter(|table| table.derivation.is_some()).cloned().collect();
        tables.sort_by_key(|table| (table.schema.clone(), table.name.clone()));
        Ok(tables)
    }

    /// That of the last table in this folder.
    pub async fn progress_at(&self, folder: &str) -> Result<Arc<Progress>> {
        Ok(self.view().await?.progress.get(folder).cloned().unwrap_or_default())
    }

    pub async fn progress(&self, table: &Snapshot) -> Result<Progress> {
        let progress = self.progress_at(&self.lake.storage.key(table.location())).await?;
        Ok(if progress.table_id == table.definition().id { Progress::clone(&progress) } else { Progress::default() })
    }

    /// As it is without this transaction.
    pub async fn committed_progress(&self, table: &Location) -> Result<Arc<Progress>> {
        Ok(self.base().await?.progress.get(&self.lake.storage.key(table)).cloned().unwrap_or_default())
    }

    /// The commit fails if another transaction has advanced the table meanwhile.
    pub async fn advance(&mut self, table: &Snapshot, progress: Progress) -> Result<()> {
        self.check_writable(table.location()).await?;
        let (folder, table_id) = (self.lake.storage.key(table.location()), table.definition().id.clone());
        let serial = self.progress_at(&folder).await?.serial + 1;
        self.stage_catalog(Change::Advance { folder, progress: Arc::new(Progress { serial, table_id, ..progress }) });
        Ok(())
    }

    /// For a table that is made anew under its old id.
    pub async fn forget_progress(&mut self, table: &Snapshot) -> Result<()> {
        if self.progress(table).await?.flows.is_empty() {
            Ok(())
        } else {
            self.advance(table, Progress::default()).await
        }
    }

    /// The latest ones, oldest first.
    pub async fn refreshes(&self) -> Result<Vec<Arc<Refresh>>> {
        Ok(self.view().await?.refreshes.iter().cloned().collect())
    }

    pub fn record_refresh(&mut self, refresh: Refresh) {
        self.stage_catalog(Change::Refreshed(Arc::new(refresh)));
    }
}
