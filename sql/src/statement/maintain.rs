//! `OPTIMIZE`, `VACUUM`, `RESTORE` and `CONVERT TO DELTA`.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::physical_plan::collect;
use lakewire_catalog::Origin;
use lakewire_catalog::access::Privilege;
use lakewire_delta::{Change, Compaction, DataFile, Definition};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;
use sqlparser::ast::{DataType, Expr, Ident, TableVersion};

use super::Job;
use super::definition::{add_column, sort_paths};
use crate::bind::Findings;
use crate::parse::ast::{Maintain, TableName};
use crate::parse::declared_type;
use crate::resolve::Source;
use crate::settings::RETENTION_CHECK;
use crate::system::{Cell, Listing, cell};
use crate::table::Table;
use crate::{Column, Outcome};

/// The columns that Databricks gives, and the metric of the commit that each shows.
const RESTORED: [(&str, &str); 6] = [
    ("table_size_after_restore", "tableSizeAfterRestore"),
    ("num_of_files_after_restore", "numOfFilesAfterRestore"),
    ("num_removed_files", "numRemovedFiles"),
    ("num_restored_files", "numRestoredFiles"),
    ("removed_files_size", "removedFilesSize"),
    ("restored_files_size", "restoredFilesSize"),
];

/// The result of a statement that has one.
fn report(statement: &Maintain, rows: Vec<Vec<Cell>>) -> Option<Listing> {
    let columns = match statement {
        Maintain::Optimize { .. } => vec![("path", Type::Text), ("metrics", Type::Jsonb)],
        Maintain::Vacuum { dry_run: true, .. } => vec![("path", Type::Text)],
        Maintain::Restore { .. } => RESTORED.map(|(name, _)| (name, Type::Int8)).to_vec(),
        Maintain::Vacuum { dry_run: false, .. } | Maintain::Convert { .. } => return None,
    };
    Some(Listing::new(&columns, rows))
}

impl Job<'_> {
    pub(super) async fn check_maintenance(&mut self, statement: &Maintain) -> Result<()> {
        let tables = match statement {
            Maintain::Optimize { table, .. } | Maintain::Restore { table, .. } => std::slice::from_ref(table),
            Maintain::Vacuum { tables, .. } => tables,
            Maintain::Convert { .. } => &[],
        };
        for name in tables {
            let table = self.resolver().table(name).await?;
            if let Maintain::Optimize { filter, zorder, .. } = statement {
                super::definition::sort_paths(table.definition(), zorder)?;
                self.bind(|binder| filter.iter().try_for_each(|filter| binder.files_with(&table, filter).map(drop)))
                    .await?;
            }
        }
        Ok(())
    }

    pub(super) async fn maintain(&mut self, statement: &Maintain) -> Result<Outcome> {
        let (tag, rows) = match statement {
            Maintain::Optimize { table, is_full, filter, zorder } => {
                ("OPTIMIZE", vec![self.optimize(table, *is_full, filter.as_deref(), zorder).await?])
            }
            Maintain::Vacuum { tables, retention, dry_run } => {
                ("VACUUM", self.vacuum(tables, *retention, *dry_run).await?)
            }
            Maintain::Restore { table, moment } => ("RESTORE", vec![self.restore(table, moment).await?]),
            Maintain::Convert { source, partitioned_by } => {
                self.convert(source, partitioned_by).await.map(|()| ("CONVERT", Vec::new()))?
            }
        };
        Ok(match report(statement, rows) {
            Some(listing) => Outcome::Rows(listing.into_rows()?.tagged(tag, None)),
            None => Outcome::done(tag),
        })
    }

    pub(super) async fn describe_maintenance(
        &mut self,
        statement: &Maintain,
    ) -> Result<(Option<Vec<Column>>, Findings)> {
        let findings = match statement {
            Maintain::Restore { moment, .. } => self.bind_with_findings(|binder| binder.moment(moment)).await?.1,
            Maintain::Optimize { table, filter: Some(filter), .. } if self.parsed.has_parameters => {
                let table = self.resolver().table(table).await?;
                self.bind_with_findings(|binder| binder.files_with(&table, filter)).await?.1
            }
            _ => Findings::default(),
        };
        Ok((report(statement, Vec::new()).map(|listing| listing.for_client()), findings))
    }

    async fn files_with(&mut self, table: &Table, filter: &Expr) -> Result<Vec<Arc<DataFile>>> {
        let (search, engine) = (self.bind(|binder| binder.files_with(table, filter)).await?, &self.env.engine);
        let (plan, context) = (engine.plan(search).await?, engine.context());
        let batches = engine.run(async move { Ok(collect(plan, context).await?) }).await?;
        let mut indexes: Vec<_> =
            batches.iter().flat_map(|batch| batch.column(0).as_primitive::<Int64Type>().values()).collect();
        indexes.sort();
        Ok(indexes.into_iter().map(|index| Arc::clone(&table.snapshot.files()[*index as usize])).collect())
    }

    async fn optimize(
        &mut self,
        name: &TableName,
        is_full: bool,
        filter: Option<&Expr>,
        zorder: &[TableName],
    ) -> Result<Vec<Cell>> {
        let table = self.resolver().table(name).await?;
        let (relation, is_clustered) = (table.relation.as_deref(), !table.clustering().is_empty());
        if is_clustered && !zorder.is_empty() {
            return Err(Error::invalid_parameter("a clustered table takes no ZORDER BY")
                .with_hint("Change its columns with ALTER TABLE ... CLUSTER BY."));
        }
        if is_full && !is_clustered {
            return Err(Error::invalid_parameter("OPTIMIZE FULL is only for a clustered table"));
        }
        let mut files = match filter {
            Some(filter) => self.files_with(&table, filter).await?,
            None => table.snapshot.files().to_vec(),
        };
        // Merging new files with old ones would log that the old rows were removed.
        if table.definition().is_on("delta.appendOnly") {
            let committed = self.home(relation).committed(table.location()).await?;
            let staged = table.snapshot.files_not_in(committed.as_deref());
            files.retain(|file| staged.iter().all(|new| new.path() != file.path()));
        }
        let compaction = Compaction::asked(&table.snapshot, files, sort_paths(table.definition(), zorder)?, is_full)?;
        let compaction =
            filter.into_iter().fold(compaction, |asked, filter| asked.with("predicate", filter.to_string()));
        let (staging, engine) = (self.home(relation).staging(table.location()).await?, &self.env.engine);
        let change = engine.run(compaction.run(staging, engine.context())).await?;
        let metric = |name: &str| change.operation().metrics.get(name).copied();
        let metrics = serde_json::json!({
            "numFilesAdded": metric("numAddedFiles"),
            "numFilesRemoved": metric("numRemovedFiles"),
            "numBytesAdded": metric("numAddedBytes"),
            "numBytesRemoved": metric("numRemovedBytes"),
        });
        self.home(relation).write(table.location(), relation, change).await?;
        Ok(vec![cell(table.location()), cell(metrics)])
    }

    async fn vacuum(
        &mut self,
        names: &[TableName],
        retention: Option<Duration>,
        dry_run: bool,
    ) -> Result<Vec<Vec<Cell>>> {
        let mut tables = Vec::new();
        for name in names {
            tables.push(self.resolver().table(name).await?);
        }
        if names.is_empty() {
            tables = crate::system::readable_tables(self.resolver(), None).await?;
            tables.retain(|table| {
                table.relation.as_ref().and_then(|relation| relation.origin()) == Some(Origin::Managed)
            });
        }
        let retentions = tables.iter().map(|table| self.retention(table, retention)).collect::<Result<Vec<_>>>()?;
        let mut rows = Vec::new();
        for (table, retention) in tables.iter().zip(retentions) {
            let files = self.home(table.relation.as_deref()).vacuum(table.location(), retention, dry_run).await?;
            rows.extend(files.into_iter().map(|file| vec![cell(file)]));
        }
        Ok(rows)
    }

    fn retention(&self, table: &Table, asked: Option<Duration>) -> Result<Duration> {
        let own = table.definition().retention()?;
        let is_guarded =
            self.env.settings.show(RETENTION_CHECK).ok().is_none_or(|(_, value)| !value.eq_ignore_ascii_case("false"));
        if is_guarded && asked.is_some_and(|asked| asked < own) {
            let message = format!(
                "the retention of table \"{}\" is {} hours, and VACUUM must keep it",
                table.name,
                own.as_secs_f64() / 3600.0
            );
            return Err(Error::invalid_parameter(message)
                .with_detail(
                    "A shorter one may delete files that a running query or another engine's write still needs.",
                )
                .with_hint(format!(
                    "Lower the table property delta.deletedFileRetentionDuration, or SET {RETENTION_CHECK} = false."
                )));
        }
        Ok(asked.unwrap_or(own))
    }

    async fn restore(&mut self, name: &TableName, moment: &TableVersion) -> Result<Vec<Cell>> {
        let table = self.resolver().table(name).await?;
        crate::pipeline::refuse_derived(table.relation.as_deref(), "restore")?;
        let moment = self.bind(|binder| binder.moment(moment)).await?.ok_or_else(|| Error::internal("no version"))?;
        let earlier = self.resolver().earlier(Source::Table(Arc::clone(&table)), moment).await?;
        let change = Change::restore(&table.snapshot, &earlier.snapshot).await?;
        let row = RESTORED.iter().map(|(_, metric)| change.operation().metrics.get(*metric).and_then(cell)).collect();
        self.warn_of_lost_columns(table.relation.as_deref(), &table.name, earlier.definition()).await?;
        self.home(table.relation.as_deref()).write(table.location(), table.relation.as_deref(), change).await?;
        Ok(row)
    }

    async fn convert(&mut self, source: &TableName, partitioned_by: &[(Ident, DataType)]) -> Result<()> {
        let is_delta = |job: &mut Self| {
            job.notice(SqlState::SUCCESSFUL_COMPLETION, format!("\"{source}\" is a Delta table already"))
        };
        let path = match self.resolver().path_of(source).await? {
            Some((format, path)) if format == "parquet" || format == "delta" => path,
            Some((format, _)) => return Err(Error::unsupported(format!("converting {format} files"))),
            None => return self.resolver().table(source).await.map(|_| is_delta(self)),
        };
        let location = self.resolver().locate(&path, Privilege::ReadFiles).await?;
        self.resolver().require_on_files([&location], Privilege::WriteFiles).await?;
        if self.transaction.snapshot(&location).await?.is_some() {
            is_delta(self);
            return Ok(());
        }
        self.transaction.check_outside_folder(&location).await?;
        let mut declared = Definition::new(Vec::new());
        for (name, data_type) in partitioned_by {
            add_column(&mut declared, &name.value, &declared_type(data_type, self.parsed.dialect)?, false)?;
        }
        let change = crate::read::as_delta_table(&self.transaction.places().await?, &path, declared.columns).await?;
        self.transaction.write(&location, None, change).await
    }
}
