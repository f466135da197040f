//! The one scan: a list of Parquet files, pinned or staged, as a DataFusion table.

mod adapter;
mod cache;
mod cached;
mod exec;
mod inventory;
mod piece;
mod reader;
mod run;
mod share;
mod skipping;
mod source;

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Statistics};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use datafusion::scalar::ScalarValue;
use lakewire_error::Result;
use object_store::ObjectMeta;
use roaring::RoaringTreemap;

use crate::action::FileAction;
use crate::schema::Form;
use crate::{DataFile, Location, Snapshot};
pub(crate) use adapter::computed;
pub use cache::ColumnCache;
pub use exec::ScanExec;
pub(crate) use inventory::Inventory;
pub use share::{ScanMeter, ScanShare};
use skipping::Skipper;

/// A scan's last columns: the path of each row's file, that file's index in the snapshot, and the
/// row's position in it.
pub const FILE_NAME: &str = "__lakewire_file_name";
const FILE_INDEX: &str = "__lakewire_file_index";
const ROW_POSITION: &str = "__lakewire_row_position";
/// Before those, with row tracking: the id and the version that a row got to keep when it was copied.
const KEPT: [&str; 2] = ["__lakewire_row_id", "__lakewire_row_version"];
/// Less than this is not worth a second thread, nor the work of skipping. Such a table reads in the order in which it
/// was written.
const SMALL_TABLE_BYTES: u64 = 1 << 20;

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
    /// The id of the table, whose files never change. Without one, nothing is cached.
    table_id: Option<String>,
}

/// What a scan reads.
#[derive(Debug)]
struct Request {
    inventory: Arc<Inventory>,
    choices: Option<Arc<[Rows]>>,
    /// For each file, the bytes in which the row groups to be read begin. Other processes read the rest.
    spans: Option<Vec<Range<u64>>>,
    /// The indexes of the files that are not skipped, in order.
    wanted: Vec<usize>,
    /// The columns that it gives, then those that only its conditions read.
    columns: Vec<usize>,
    schema: SchemaRef,
    conditions: Vec<Arc<dyn PhysicalExpr>>,
    /// The query is likely to stop after a few rows.
    is_glance: bool,
}

#[derive(Debug)]
pub struct ScanTable {
    inventory: Arc<Inventory>,
    /// For each file, a choice of rows on top of its deletion vector.
    choices: Option<Arc<[Rows]>>,
}

impl ScanTable {
    pub fn new(snapshot: &Snapshot) -> Result<Self> {
        let inventory = match snapshot.inventory.get() {
            Some(known) => known,
            None => {
                let made = Self::of_files(snapshot, snapshot.files().to_vec())?.inventory;
                snapshot.inventory.get_or_init(|| made)
            }
        };
        Ok(Self { inventory: Arc::clone(inventory), choices: None })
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
        let layout = Layout::new(snapshot.location(), fields, stored, Some(definition.id.clone()));
        Ok(Self { inventory: Inventory::new(layout, files), choices: None })
    }

    pub(crate) fn of_rows(snapshot: &Snapshot, rows: Vec<(Arc<DataFile>, Rows)>) -> Result<Self> {
        let (files, choices): (_, Vec<_>) = rows.into_iter().unzip();
        Ok(Self { choices: Some(choices.into()), ..Self::of_files(snapshot, files)? })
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
        let layout = Layout::new(folder, schema.fields().to_vec(), stored, None);
        Self { inventory: Inventory::new(layout, files.into_iter().map(describe).collect()), choices: None }
    }

    /// Keeps the files that, by their statistics, may hold a row that equals one of `others` in all `columns`.
    #[must_use]
    pub fn near(self, others: &[Arc<DataFile>], columns: &[usize]) -> Self {
        let Inventory { layout, files, .. } = &*self.inventory;
        let near = skipping::overlapping(layout, files, others, columns);
        Self { inventory: Inventory::new(Arc::clone(layout), near), ..self }
    }

    /// Whether a row is all that the filter needs.
    pub fn can_filter_by(filter: &Expr) -> bool {
        let needs_more = |part: &Expr| {
            Ok(matches!(
                part,
                Expr::ScalarSubquery(_)
                    | Expr::InSubquery(_)
                    | Expr::Exists(_)
                    | Expr::SetComparison(_)
                    | Expr::OuterReferenceColumn(..)
            ))
        };
        !filter.is_volatile() && filter.exists(needs_more).is_ok_and(|found| !found)
    }

    pub fn file_count(&self) -> usize {
        self.inventory.files.len()
    }

    /// The number of rows, or a guess if the log lacks it.
    pub fn row_count(&self) -> usize {
        self.inventory.totals().rows.get_value().copied().unwrap_or_default()
    }

    /// Values that no row of a column passes, if the log has them and they are not text.
    pub fn range(&self, column: usize) -> Option<[ScalarValue; 2]> {
        let [low, high] = &self.inventory.bounds(column).extremes;
        Some([low.get_value()?.clone(), high.get_value()?.clone()])
    }

    /// All files, with the columns that [`FileSet::copy`](crate::write::FileSet::copy) takes.
    pub(crate) fn plan_copy(&self, partitions: usize) -> Result<Arc<dyn ExecutionPlan>> {
        let layout = &self.inventory.layout;
        let (stored, is_tracked) = (layout.stored.len(), layout.schema.index_of(KEPT[0]).is_ok());
        let columns = (0..stored).chain([stored + 1, stored + 2].into_iter().filter(|_| is_tracked)).collect();
        self.plan_whole(columns, partitions)
    }

    pub(crate) fn plan_whole(&self, columns: Vec<usize>, partitions: usize) -> Result<Arc<dyn ExecutionPlan>> {
        let width = columns.len();
        Ok(Arc::new(ScanExec::new(self.request(columns)?, width, partitions)?))
    }

    fn request(&self, columns: Vec<usize>) -> Result<Request> {
        Ok(Request {
            inventory: Arc::clone(&self.inventory),
            choices: self.choices.clone(),
            spans: None,
            wanted: (0..self.file_count()).collect(),
            schema: Arc::new(self.inventory.layout.schema.project(&columns)?),
            columns,
            conditions: Vec::new(),
            is_glance: false,
        })
    }
}

impl Layout {
    fn new(
        folder: &Location,
        mut fields: Vec<FieldRef>,
        stored: Vec<(FieldRef, bool)>,
        table_id: Option<String>,
    ) -> Arc<Self> {
        let extra = [(FILE_NAME, DataType::Utf8View), (FILE_INDEX, DataType::Int64), (ROW_POSITION, DataType::Int64)];
        fields.extend(extra.map(|(name, data_type)| Arc::new(Field::new(name, data_type, true))));
        Arc::new(Self { folder: folder.clone(), schema: Arc::new(Schema::new(fields)), stored, table_id })
    }
}

#[async_trait]
impl TableProvider for ScanTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.inventory.layout.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> datafusion::error::Result<Vec<TableProviderFilterPushDown>> {
        let verdict = |filter: &&Expr| match Self::can_filter_by(filter) {
            true => TableProviderFilterPushDown::Exact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(verdict).collect())
    }

    fn statistics(&self) -> Option<Statistics> {
        let columns: Vec<_> = (0..self.schema().fields().len()).collect();
        Some(self.inventory.statistics(self.inventory.totals().rows, &columns))
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        let schema = self.schema();
        let mut columns = projection.cloned().unwrap_or_else(|| (0..schema.fields().len()).collect());
        let width = columns.len();
        for column in filters.iter().flat_map(Expr::column_refs) {
            let index = schema.index_of(&column.name)?;
            if !columns.contains(&index) {
                columns.push(index);
            }
        }
        columns[width..].sort_unstable();
        let mut request = self.request(columns)?;
        let read = DFSchema::try_from(Arc::clone(&request.schema))?;
        let compile = |filter| create_physical_expr(filter, &read, session.execution_props(), &Default::default());
        request.conditions = filters.iter().map(compile).collect::<Result<_, _>>()?;
        request.wanted = Skipper::new(&request, &request.conditions).files(&request);
        request.is_glance = limit.is_some() && filters.is_empty() && request.totals().bytes > SMALL_TABLE_BYTES;
        Ok(Arc::new(ScanExec::new(request, width, session.config().target_partitions())?))
    }
}
