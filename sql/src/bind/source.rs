//! The rows of a source that has been resolved: a table, a view, files or a listing.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::datasource::MemTable;
use lakewire_catalog::{Name, Relation, View};
use lakewire_delta::ScanTable;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::cast::{Coercion, cast};
use lakewire_functions::{Dialect, Type, Typed};

use super::scope::{Bound, Field, Reach};
use super::{Binder, Origin, plan};
use crate::parse::ast::Ast;
use crate::parse::parse_statement;
use crate::read::{FileTable, FolderColumn};
use crate::resolve::Source;

impl Binder<'_> {
    pub(super) fn read(&mut self, source: Source) -> Result<Bound> {
        match source {
            Source::Table(table)
                if table.definition().property(crate::pipeline::UNPOPULATED).is_some()
                    && matches!(self.parameters, super::Parameters::Values(_))
                    && !self.only_defines() =>
            {
                Err(Error::new(
                    SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
                    format!("materialized view \"{}\" has not been populated", table.name),
                )
                .with_hint("Use the REFRESH MATERIALIZED VIEW command."))
            }
            Source::Table(table) => {
                self.found.tables_read.push(table.location().clone());
                self.found.tables_locked.extend(self.is_locking.then(|| Arc::clone(&table)));
                let rows = self.scan(&table, ScanTable::new(&table.snapshot)?)?.bound;
                self.readable(table.relation.as_ref(), rows)
            }
            Source::View(relation) => self.view(&relation).and_then(|rows| self.readable(Some(&relation), rows)),
            Source::Files(files) => self.file_rows(files),
            Source::NewFiles(files, columns) => self.new_files(files, columns),
            Source::Listing(listing) => {
                let batch = listing.batch()?;
                self.provided(
                    "listing",
                    Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]])?),
                    &listing.columns(),
                )
            }
            Source::Rules(schema) => self.validation(&schema),
            Source::System(definition) => self.system_relation(definition),
            Source::Functions(_) | Source::Sequence(_) | Source::Rows(_) | Source::Catalog(_) | Source::Access(_) => {
                Err(Error::internal("not a relation"))
            }
        }
    }

    fn file_rows(&mut self, files: FileTable) -> Result<Bound> {
        let Bound { plan: rows, mut fields, order: _ } = self.provided("files", files.provider, &files.columns)?;
        let file = fields[files.columns.len()].expr();
        fields[files.columns.len()].files = Some(super::metadata::Files::Raw(files.files));
        let value = |column: &FolderColumn| {
            Ok((
                Name::new(&column.name),
                cast(column.text_for(file.clone()), &column.ty, Coercion::Explicit, &self.cx)?,
            ))
        };
        let (from_folders, exprs) = self.fields_for(files.folders.iter().map(value).collect::<Result<Vec<_>>>()?);
        fields.extend(from_folders);
        Ok(Bound::new(plan::extend(rows, exprs)?, fields))
    }

    /// A provider's column after the declared ones is the name of each row's file.
    pub(super) fn provided(
        &mut self,
        label: &str,
        provider: Arc<dyn TableProvider>,
        declared: &[(String, Type)],
    ) -> Result<Bound> {
        let (scan, columns) = plan::scan(label, provider)?;
        let file_name = ("file".to_owned(), Type::Text);
        let values = declared
            .iter()
            .chain([&file_name])
            .zip(columns)
            .map(|((name, ty), column)| (Name::new(name), Typed::new(column, ty.clone())));
        let (mut fields, exprs) = self.fields_for(values);
        fields.iter_mut().skip(declared.len()).for_each(|field| field.reach = Reach::FileName);
        Ok(Bound::new(plan::project(scan, exprs)?, fields))
    }

    fn view(&mut self, relation: &Arc<Relation>) -> Result<Bound> {
        let invalid =
            |why: &str| Error::new(SqlState::INVALID_OBJECT_DEFINITION, format!("view \"{}\" {why}", relation.name));
        let Some(View { sql, dialect, search_path, columns, measures, expectations, .. }) = relation.view() else {
            return Err(invalid("is not a view"));
        };
        if self.origin.views.iter().any(|open| open.id == relation.id) {
            return Err(invalid("refers to itself"));
        }
        let dialect = Dialect::named(dialect).ok_or_else(|| invalid("has an unknown dialect"))?;
        let parsed = parse_statement(sql, dialect)?.0;
        let Ast::Query(query) = &parsed.ast else { return Err(invalid("is not a query")) };

        let views = self.origin.views.iter().chain([relation]).cloned().collect();
        let (parsed, calls) = (Some(Arc::clone(&parsed)), self.origin.calls.clone());
        let (role, policed) = (self.role_in(relation)?, self.origin.policed.clone());
        let origin = Origin {
            parsed,
            search_path: search_path.clone(),
            views,
            calls,
            is_function: false,
            finder: role.clone(),
            role,
            policed,
            policy_reads: Vec::new(),
        };
        let bound = self.elsewhere(origin, dialect, |binder| binder.view_query(query));

        let mut bound = bound.map_err(|error| {
            let detail =
                error.detail().map_or_else(|| format!("The error is in view \"{}\".", relation.name), str::to_owned);
            error.without_position().with_detail(detail)
        })?;
        let are_measures = columns.iter().map(|column| measures.contains_key(&column.name));
        if !bound.fields.iter().map(|field| field.measure.is_some()).eq(are_measures) {
            return Err(invalid("no longer fits the tables that it reads")
                .with_hint("Make it again with CREATE OR REPLACE VIEW."));
        }
        for (field, column) in bound.fields.iter_mut().zip(columns) {
            *field = Field {
                fraction_digits: field.fraction_digits,
                reach: if field.measure.is_some() { Reach::ByName } else { Reach::Everywhere },
                measure: field.measure.clone(),
                ..Field::new(column.name.clone(), field.ty.clone(), field.column.clone())
            };
        }
        if relation.view().is_some_and(|view| view.is_on(crate::parse::SECURITY_BARRIER)) {
            bound.plan = crate::optimize::Barrier::plan(bound.plan);
        }
        self.expect(bound, expectations, dialect, None)
    }
}
