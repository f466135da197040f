//! The one scan: a list of Parquet files, pinned or staged, as a DataFusion table.

mod adapter;
mod exec;
mod reader;
mod skipping;
mod source;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::Result;
use object_store::ObjectMeta;
use roaring::RoaringTreemap;

use crate::action::FileAction;
use crate::schema::Form;
use crate::table::PARALLEL_READS;
use crate::{DataFile, Location, Snapshot};
pub(crate) use adapter::computed;
use exec::ScanExec;
use source::ScanFile;

/// A scan's last columns: the path of each row's file, that file's index in the snapshot, and the
/// row's position in it.
pub const FILE_NAME: &str = "__lakewire_file_name";
const FILE_INDEX: &str = "__lakewire_file_index";
const ROW_POSITION: &str = "__lakewire_row_position";
/// Before those, with row tracking: the id and the version that a row got to keep when it was copied.
const KEPT: [&str; 2] = ["__lakewire_row_id", "__lakewire_row_version"];

/// Which rows of a file a scan gives.
#[derive(Clone, Debug)]
pub(crate) enum Rows {
    Except(Arc<RoaringTreemap>),
    Only(Arc<RoaringTreemap>),
}

#[derive(Debug)]
struct Layout {
    folder: Location,
    /// The table's columns, then those above.
    schema: SchemaRef,
    /// For each but the last three, its field in files and statistics, and whether it is a partition column.
    stored: Vec<(FieldRef, bool)>,
}

#[derive(Debug)]
pub struct ScanTable {
    layout: Arc<Layout>,
    files: Vec<Arc<DataFile>>,
    /// For each file, a choice of rows on top of its deletion vector.
    choices: Option<Vec<Rows>>,
}

impl ScanTable {
    pub fn new(snapshot: &Snapshot) -> Result<Self> {
        Self::of_files(snapshot, snapshot.files().to_vec())
    }

    /// Some files of a table.
    pub fn of_files(snapshot: &Snapshot, files: Vec<Arc<DataFile>>) -> Result<Self> {
        let definition = snapshot.definition();
        snapshot.check_readable()?;
        let (mut fields, mut stored) = (Vec::new(), Vec::new());
        for column in &definition.columns {
            fields.push(Arc::new(column.field(Form::default())?));
            let in_files = column.field(definition.form_to_read())?;
            stored.push((Arc::new(in_files), definition.is_partition(column)));
        }
        for (name, in_files) in KEPT.into_iter().zip(definition.row_columns().into_iter().flatten()) {
            fields.push(Arc::new(Field::new(name, DataType::Int64, true)));
            stored.push((Arc::new(Field::new(in_files, DataType::Int64, true)), false));
        }
        Ok(Self { layout: Layout::new(snapshot.location(), fields, stored), files, choices: None })
    }

    pub(crate) fn of_rows(snapshot: &Snapshot, rows: Vec<(Arc<DataFile>, Rows)>) -> Result<Self> {
        let (files, choices) = rows.into_iter().unzip();
        Ok(Self { choices: Some(choices), ..Self::of_files(snapshot, files)? })
    }

    /// Parquet files that belong to no table. Columns are matched by name and cast to `schema`.
    pub fn of_parquet(folder: &Location, schema: SchemaRef, files: Vec<ObjectMeta>) -> Self {
        let describe = |file: ObjectMeta| {
            DataFile::new(FileAction {
                path: folder.at(file.location).url(),
                size: Some(file.size),
                // The footer cache tells a replaced file by this, so it needs more than milliseconds.
                modification_time: Some(file.last_modified.timestamp_micros()),
                ..FileAction::default()
            })
        };
        let stored = schema.fields().iter().map(|field| (Arc::clone(field), false)).collect();
        let layout = Layout::new(folder, schema.fields().to_vec(), stored);
        Self { layout, files: files.into_iter().map(describe).collect(), choices: None }
    }

    /// Keeps the files that, by their statistics, may hold a row that equals one of `others` in all `columns`.
    #[must_use]
    pub fn near(mut self, others: &[Arc<DataFile>], columns: &[usize]) -> Self {
        self.files = skipping::overlapping(&self.layout, &self.files, others, columns);
        self
    }

    pub fn file_count(&self) -> usize {
        self.files.len()
    }

    async fn prepare(&self, index: usize) -> Result<ScanFile> {
        let file = Arc::clone(&self.files[index]);
        let deleted = file.deleted_rows(&self.layout.folder).await?;
        let chosen = self.choices.as_ref().map(|choices| choices[index].clone());
        let rows = match (chosen.or_else(|| file.only.clone().map(Rows::Only)), deleted) {
            (Some(Rows::Except(chosen)), Some(deleted)) => Some(Rows::Except(Arc::new(&*chosen | &*deleted))),
            (chosen, deleted) => chosen.or(deleted.map(Rows::Except)),
        };
        ScanFile::new(&self.layout, file, index, rows)
    }

    /// All files, with the columns that [`FileSet::copy`](crate::write::FileSet::copy) takes.
    pub(crate) async fn plan_copy(&self, partitions: usize) -> Result<Arc<dyn ExecutionPlan>> {
        let stored = self.layout.stored.len();
        let is_tracked = self.layout.schema.index_of(KEPT[0]).is_ok();
        let columns = (0..stored).chain([stored + 1, stored + 2].into_iter().filter(|_| is_tracked)).collect();
        self.plan((0..self.files.len()).collect(), columns, partitions).await
    }

    pub(crate) async fn plan(
        &self,
        wanted: Vec<usize>,
        columns: Vec<usize>,
        partitions: usize,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let skipped = self.files.len() - wanted.len();
        let files: Vec<_> = wanted.into_iter().map(|index| self.prepare(index)).collect();
        let files = stream::iter(files).buffered(PARALLEL_READS).try_collect().await?;
        Ok(Arc::new(ScanExec::new(Arc::clone(&self.layout), files, skipped, columns, partitions)?))
    }
}

impl Layout {
    fn new(folder: &Location, mut fields: Vec<FieldRef>, stored: Vec<(FieldRef, bool)>) -> Arc<Self> {
        let extra = [(FILE_NAME, DataType::Utf8View), (FILE_INDEX, DataType::Int64), (ROW_POSITION, DataType::Int64)];
        fields.extend(extra.map(|(name, data_type)| Arc::new(Field::new(name, data_type, true))));
        Arc::new(Self { folder: folder.clone(), schema: Arc::new(Schema::new(fields)), stored })
    }
}

#[async_trait]
impl TableProvider for ScanTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.layout.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> datafusion::error::Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    fn statistics(&self) -> Option<datafusion::common::Statistics> {
        let columns: Vec<_> = (0..self.layout.schema.fields().len()).collect();
        Some(skipping::statistics(&self.layout, self.files.iter().map(AsRef::as_ref), &columns))
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        let wanted = skipping::files_to_read(session, &self.layout, &self.files, filters);
        let columns = projection.cloned().unwrap_or_else(|| (0..self.layout.schema.fields().len()).collect());
        Ok(self.plan(wanted, columns, session.config().target_partitions()).await?)
    }
}
