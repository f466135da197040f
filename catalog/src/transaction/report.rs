//! Saved reports.

use std::sync::Arc;

use lakewire_error::Result;

use super::Transaction;
use crate::change::Change;
use crate::{Name, Report};

impl Transaction {
    /// In the order of their names.
    pub async fn reports(&self) -> Result<Vec<Arc<Report>>> {
        let mut reports: Vec<_> = self.view().await?.reports.values().cloned().collect();
        reports.sort_by_key(|report| (report.schema.clone(), report.name.clone()));
        Ok(reports)
    }

    pub async fn report(&self, schema: &Name, name: &Name) -> Result<Option<Arc<Report>>> {
        Ok(self.view().await?.report(schema, name).cloned())
    }

    /// Its schema must exist, and its serial be that of the report which it replaces, or 0.
    pub fn put_report(&mut self, report: Report) {
        self.stage_catalog(Change::AdoptSchema(report.schema.clone()));
        self.stage_catalog(Change::PutReport(Arc::new(Report { serial: report.serial + 1, ..report })));
    }

    pub fn drop_report(&mut self, report: &Report) {
        self.stage_catalog(Change::RemoveReport(report.id.clone()));
    }
}
