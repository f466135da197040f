//! A part of a scan, written down for another process. It names the very files that the snapshot had.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{FILE_INDEX, Inventory, Layout, Request, ScanExec};
use crate::action::FileAction;
use crate::{DataFile, Storage};

/// All of a scan but its conditions.
#[derive(Serialize, Deserialize)]
pub struct ScanShare {
    folder: String,
    schema: SchemaRef,
    stored: Vec<(FieldRef, bool)>,
    files: Vec<FileAction>,
    spans: Option<Vec<Range<u64>>>,
    columns: Vec<usize>,
    width: usize,
    partitions: usize,
}

/// As an extension of a session's configuration, it counts the work of that session's scans.
#[derive(Debug, Default)]
pub struct ScanMeter {
    pub bytes: AtomicU64,
    pub running: AtomicU64,
}

pub(super) struct Running(Arc<ScanMeter>);

impl Running {
    pub(super) fn on(meter: Arc<ScanMeter>) -> Self {
        meter.running.fetch_add(1, Relaxed);
        Self(meter)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.running.fetch_sub(1, Relaxed);
    }
}

impl ScanExec {
    /// A guess at what it reads from storage: its columns' part of the files that it does not skip.
    pub fn bytes_to_read(&self) -> u64 {
        let Request { inventory, columns, is_glance, .. } = &*self.request;
        let stored = inventory.layout.stored.len().max(1);
        if *is_glance { 0 } else { self.request.totals().bytes / stored as u64 * columns.len().clamp(1, stored) as u64 }
    }

    /// Whether a process that can reach `storage` could run it. Rows that were chosen in memory, and the places of
    /// files in a snapshot, mean nothing there.
    pub fn can_be_shared(&self, storage: &Storage) -> bool {
        let request = &self.request;
        Arc::ptr_eq(request.inventory.layout.folder.store(), storage.lake().store())
            && request.choices.is_none()
            && !request.totals().has_parts
            && request.schema.index_of(FILE_INDEX).is_err()
    }

    /// The same scan in this many partitions, however small it is.
    pub fn in_partitions(&self, partitions: usize) -> Result<Self> {
        Ok(Self::in_exactly(Arc::clone(&self.request), self.schema().fields().len(), partitions)?)
    }

    /// Scans that read equal parts of its bytes, and together give its rows.
    pub fn split(&self, count: usize) -> Result<Vec<Self>> {
        let files = self.request.wanted.iter().map(|index| &self.request.inventory.files[*index]);
        let size = |file: &DataFile| file.size().max(1);
        let part_bytes = files.clone().map(|file| size(file)).sum::<u64>().div_ceil(count as u64).max(1);
        let (mut parts, mut before) = (vec![(Vec::new(), Vec::new()); count], 0);
        for file in files {
            let end = before + size(file);
            for part in before / part_bytes..end.div_ceil(part_bytes) {
                let (files, spans) = &mut parts[part as usize];
                files.push(Arc::clone(file));
                spans.push((part * part_bytes).max(before) - before..((part + 1) * part_bytes).min(end) - before);
            }
            before = end;
        }
        parts.into_iter().map(|(files, spans)| self.over(files, spans)).collect()
    }

    pub fn without_files(&self) -> Result<Self> {
        self.over(Vec::new(), Vec::new())
    }

    fn over(&self, files: Vec<Arc<DataFile>>, spans: Vec<Range<u64>>) -> Result<Self> {
        let Request { inventory, columns, schema, conditions, .. } = &*self.request;
        let request = Request {
            wanted: (0..files.len()).collect(),
            inventory: Inventory::new(Arc::clone(&inventory.layout), files),
            choices: None,
            spans: Some(spans),
            columns: columns.clone(),
            schema: Arc::clone(schema),
            conditions: conditions.clone(),
            is_glance: false,
        };
        let partitions = self.properties().partitioning.partition_count();
        Ok(Self::in_exactly(Arc::new(request), self.schema().fields().len(), partitions)?)
    }

    /// Its conditions, and the columns that they are over.
    pub fn conditions(&self) -> (&[Arc<dyn PhysicalExpr>], &SchemaRef) {
        (&self.request.conditions, &self.request.schema)
    }

    pub fn share(&self) -> ScanShare {
        let Request { inventory, wanted, spans, columns, .. } = &*self.request;
        ScanShare {
            folder: inventory.layout.folder.url(),
            schema: Arc::clone(&inventory.layout.schema),
            stored: inventory.layout.stored.clone(),
            files: wanted.iter().map(|index| inventory.files[*index].action.clone()).collect(),
            spans: spans.clone(),
            columns: columns.clone(),
            width: self.schema().fields().len(),
            partitions: self.properties().partitioning.partition_count(),
        }
    }
}

impl ScanShare {
    /// Every request of the scan is confined by `storage`.
    pub fn into_scan(self, storage: &Storage, conditions: Vec<Arc<dyn PhysicalExpr>>) -> Result<ScanExec> {
        let Self { folder, schema, stored, files, spans, columns, width, partitions } = self;
        if width > columns.len() || partitions == 0 || spans.as_ref().is_some_and(|spans| spans.len() != files.len()) {
            return Err(Error::internal("a scan contradicts itself"));
        }
        let layout =
            Arc::new(Layout { folder: storage.admit(&storage.locate(&folder)?)?, schema, stored, table_id: None });
        let request = Request {
            wanted: (0..files.len()).collect(),
            schema: Arc::new(layout.schema.project(&columns)?),
            inventory: Inventory::new(layout, files.into_iter().map(DataFile::new).collect()),
            choices: None,
            spans,
            columns,
            conditions,
            is_glance: false,
        };
        Ok(ScanExec::in_exactly(Arc::new(request), width, partitions)?)
    }
}
