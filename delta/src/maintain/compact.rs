//! Compaction: the same rows in fewer files, without deletion vectors, and sorted if that is asked for.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::execution::TaskContext;
use datafusion::physical_plan::execute_stream;
use datafusion::scalar::ScalarValue;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use lakewire_error::{Error, Result};
use serde_json::json;
use tokio_util::task::AbortOnDropHandle;

use super::zorder;
use crate::action::FileAction;
use crate::property::AUTO_COMPACT;
use crate::write::{FileSet, Kind};
use crate::{Change, DataFile, Entry, Operation, ScanTable, Snapshot, Staging};

const OPERATION: &str = "OPTIMIZE";
const AUTOMATIC: &str = "auto";
/// A clustering implementation signs its files, and leaves those of others alone.
const PROVIDER: &str = "lakewire";
/// A partition is compacted unasked once it has this many files below this size.
const SMALL_FILES: usize = 50;
const SMALL_BYTES: u64 = 8 << 20;
const NEWEST_SPARED: usize = 5;

type Files = Vec<Arc<DataFile>>;

pub struct Compaction {
    table: Arc<Snapshot>,
    /// Each is written again by itself.
    groups: Vec<Files>,
    /// The columns to sort by, each as in [`Definition::clustering_paths`](crate::Definition::clustering_paths).
    order: Vec<Vec<usize>>,
    operation: Operation,
}

impl Operation {
    pub(crate) fn automatic() -> Self {
        Self::named(OPERATION).with(AUTOMATIC, "true")
    }

    pub(crate) fn is_automatic(&self) -> bool {
        self.name == OPERATION && self.parameters.get(AUTOMATIC).is_some_and(|value| value == "true")
    }
}

impl Entry {
    /// One of ours.
    pub(crate) fn is_automatic_compaction(&self) -> bool {
        let is_marked = self.info.get("operationParameters").is_some_and(|all| all[AUTOMATIC] == "true");
        is_marked && self.commit_id().is_some() && self.only_rearranges()
    }
}

impl Compaction {
    /// `OPTIMIZE` of some files. A clustered table is sorted too: all of it if `is_full`, else what is new or small.
    pub fn asked(table: &Arc<Snapshot>, mut files: Files, zorder: Vec<Vec<usize>>, is_full: bool) -> Result<Self> {
        table.check_writable()?;
        let (definition, target) = (table.definition(), table.definition().target_file_bytes());
        let names = |paths: &[Vec<usize>]| {
            json!(paths.iter().map(|path| definition.dotted(path)).collect::<Vec<_>>()).to_string()
        };
        let clustering = definition.clustering_paths();
        let operation =
            Operation::named(OPERATION).with("zOrderBy", names(&zorder)).with("clusterBy", names(&clustering));
        let is_unfit = |file: &DataFile| file.size() < target / 2 || file.action.deletion_vector.is_some();
        let provider = |file: &DataFile| file.action.clustering_provider.clone();
        files.retain(|file| provider(file).is_none_or(|name| name == PROVIDER));
        let (groups, order) = if !clustering.is_empty() {
            files.retain(|file| is_full || is_unfit(file) || provider(file).is_none());
            let has_work = is_full || is_worth_it(&files) || files.iter().any(|file| provider(file).is_none());
            (if has_work { by_partition(table, files)? } else { Vec::new() }, clustering)
        } else if !zorder.is_empty() {
            (by_partition(table, files)?, zorder)
        } else {
            files.retain(|file| is_unfit(file));
            (by_partition(table, files)?.into_iter().flat_map(|files| bins(files, target)).collect(), zorder)
        };
        Ok(Self { table: Arc::clone(table), groups, order, operation })
    }

    /// Whether [`Self::due`] is worth asking. Another engine's table is compacted only if it asks for that.
    pub fn may_be_due(table: &Snapshot, is_ours: impl FnOnce() -> bool) -> bool {
        table.files().len() + 1 >= SMALL_FILES
            && table
                .definition()
                .property(AUTO_COMPACT)
                .map_or_else(is_ours, |value| !value.eq_ignore_ascii_case("false"))
    }

    /// The compactions that a table needs without being asked, each of at most `most_files` and none at `spared`.
    pub fn due(table: &Arc<Snapshot>, most_files: usize, spared: &HashSet<String>) -> Result<Vec<Self>> {
        let target = table.definition().target_file_bytes();
        let is_small = |file: &&Arc<DataFile>| {
            file.size() < SMALL_BYTES.min(target / 4) && file.action.clustering_provider.is_none()
        };
        let mut due = Vec::new();
        for mut files in by_partition(table, table.files().iter().filter(is_small).cloned().collect())? {
            if files.len() >= SMALL_FILES {
                // Rows that are updated again and again are always in the newest files.
                files.truncate(files.len() - NEWEST_SPARED);
                files.retain(|file| !spared.contains(file.path()));
                due.extend(files.chunks(most_files).flat_map(|files| bins(files.to_vec(), target)));
            }
        }
        let compaction = |files| Self {
            table: Arc::clone(table),
            groups: vec![files],
            order: Vec::new(),
            operation: Operation::automatic(),
        };
        Ok(due.into_iter().map(compaction).collect())
    }

    #[must_use]
    pub fn with(self, parameter: &str, value: String) -> Self {
        Self { operation: self.operation.with(parameter, value), ..self }
    }

    pub async fn run(self, staging: Arc<Staging>, context: Arc<TaskContext>) -> Result<Change> {
        let Self { table, groups, order, mut operation } = self;
        let removes = groups.concat();
        // A sort takes all the memory that it may have, so those go one at a time.
        let at_once = if order.is_empty() { context.session_config().target_partitions() } else { 1 };
        let start = |files: Files| {
            let job = rewrite(Arc::clone(&table), files, order.clone(), Arc::clone(&staging), Arc::clone(&context));
            AbortOnDropHandle::new(tokio::spawn(job)).map(|done| done.map_err(Error::internal)?)
        };
        let written: Vec<_> = stream::iter(groups).map(start).buffered(at_once).boxed().try_collect().await?;
        let is_clustered = !order.is_empty() && !table.definition().clustering.is_empty();
        let sign =
            |file| DataFile::new(FileAction { clustering_provider: is_clustered.then(|| PROVIDER.to_owned()), ..file });
        let adds: Files = written.into_iter().flatten().map(sign).collect();
        for (verb, files) in [("Removed", &removes), ("Added", &adds)] {
            operation.metrics.insert(format!("num{verb}Files"), files.len() as u64);
            operation.metrics.insert(format!("num{verb}Bytes"), files.iter().map(|file| file.size()).sum());
        }
        Ok(Change { removes, adds, rearranges: true, staging: Some(staging), ..Change::on(Some(&table), operation) })
    }
}

async fn rewrite(
    table: Arc<Snapshot>,
    files: Files,
    order: Vec<Vec<usize>>,
    staging: Arc<Staging>,
    context: Arc<TaskContext>,
) -> Result<Vec<FileAction>> {
    let scan = ScanTable::of_files(&table, files.clone())?;
    let mut rows = if order.is_empty() {
        execute_stream(scan.plan_copy(1)?, context)?
    } else {
        zorder::sorted(&scan, &order, &context).await?
    };
    let output = FileSet::new(table.definition(), &staging, Kind::Data)?;
    while let Some(batch) = rows.try_next().await? {
        output.copy(0, &batch, &files).await?;
    }
    output.close().await
}

/// By value, since writers spell one value in different ways.
fn by_partition(table: &Snapshot, files: Files) -> Result<Vec<Files>> {
    let definition = table.definition();
    let columns = definition.columns.iter().filter(|column| definition.is_partition(column));
    let fields = columns.map(|column| column.field(definition.form_to_read())).collect::<Result<Vec<_>>>()?;
    let (mut partitions, mut places) = (Vec::<Files>::new(), HashMap::<Vec<ScalarValue>, usize>::new());
    for file in files {
        let values = fields.iter().map(|field| file.partition_value(field.name(), field.data_type()));
        let place = *places.entry(values.collect::<Result<_>>()?).or_insert(partitions.len());
        partitions.resize(partitions.len().max(place + 1), Vec::new());
        partitions[place].push(file);
    }
    Ok(partitions)
}

fn is_worth_it(files: &Files) -> bool {
    files.len() > 1 || files.iter().any(|file| file.action.deletion_vector.is_some())
}

/// Neighbours stay together, since files that were written in turn tend to hold values that are near each other.
fn bins(files: Files, target: u64) -> Vec<Files> {
    let (mut bins, mut filled) = (Vec::<Files>::new(), 0);
    for file in files {
        filled += file.size();
        match bins.last_mut() {
            Some(bin) if filled <= target => bin.push(file),
            _ => {
                filled = file.size();
                bins.push(vec![file]);
            }
        }
    }
    bins.retain(is_worth_it);
    bins
}
