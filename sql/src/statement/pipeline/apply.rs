//! `APPLY CHANGES`: new changes go to the table's log, and from there to the table.

use std::sync::Arc;

use lakewire_catalog::{Derivation, Derived, Expectation, Kind, Name, OnViolation, Origin, Relation, StoredStatement};
use lakewire_delta::Definition;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;

use super::super::Job;
use super::super::definition::add_column;
use super::flow::needs_stream;
use super::load::Columns;
use super::refresh::Refreshing;
use super::shape::declares_schema;
use crate::Outcome;
use crate::bind::dml::Loading;
use crate::bind::{Binder, Bound};
use crate::parse::ast::Ast;
use crate::parse::changes::ApplyChanges;
use crate::parse::parse_statement;
use crate::pipeline::changes::{ACTION, Application, SEQUENCE, VALIDITY, events, is_data, log_name};
use crate::pipeline::stored::Revived;
use crate::system::OWN_SCHEMA;
use crate::table::Table;

/// Leaves the columns that the table gets, and those of the log.
fn chosen(mut rows: Bound, apply: &ApplyChanges) -> Result<Bound> {
    let choices = [&apply.columns, &apply.tracked].into_iter().chain(&apply.ignores_nulls);
    let mut named = apply.keys.iter().chain(choices.flat_map(|choice| &choice.named));
    if let Some(missing) = named.find(|name| rows.fields.iter().all(|field| field.name != **name)) {
        return Err(Error::new(
            SqlState::UNDEFINED_COLUMN,
            format!("column \"{missing}\" does not exist in the source of APPLY CHANGES"),
        ));
    }
    if let Some(key) = apply.keys.iter().find(|key| !apply.columns.has(key)) {
        return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, format!("key \"{key}\" must be among the COLUMNS")));
    }
    rows.fields.retain(|field| !is_data(&field.name) || apply.columns.has(&field.name));
    if apply.columns.is_only {
        rows.fields
            .sort_by_key(|field| apply.columns.named.iter().position(|name| *name == field.name).unwrap_or(usize::MAX));
    }
    Ok(rows)
}

impl Job<'_> {
    pub(super) async fn apply_changes(
        &mut self,
        refreshing: &mut Refreshing<'_>,
        revived: &Revived,
        flow: &str,
        apply: &ApplyChanges,
        is_once: bool,
    ) -> Result<()> {
        let ((intake, env), create, mut temporary) =
            (self.intake(refreshing, revived, flow, None), refreshing.create, None);
        // It must be new for each flow, too.
        let serial = self.transaction.progress_at(&self.resolver().storage().key(&refreshing.location)).await?.serial;
        let flows = refreshing.relation.derivation.iter().flat_map(|own| own.flows.keys());
        let batch = (serial << 16) + flows.take_while(|other| *other != flow).count() as u64;
        let parsed = parse_statement(&events(apply, batch), revived.parsed.dialect)?.0;
        let Ast::Query(query) = &parsed.ast else { return Err(Error::internal("the changes are no query")) };
        let has_sequence = Expectation {
            name: Name::new("SEQUENCE BY is not null"),
            condition: format!("{SEQUENCE} IS NOT NULL"),
            on_violation: OnViolation::Fail,
        };
        let dialect = refreshing.declaration.parsed.dialect;
        let rows = |binder: &mut Binder| {
            let rows = binder.query(query)?;
            let rows = binder.expect(rows, &create.expectations, dialect, Some(&format!("{ACTION} <> 0")))?;
            chosen(binder.expect(rows, std::slice::from_ref(&has_sequence), dialect, None)?, apply)
        };
        let mut job = self.inner(&env, &parsed, Some(&mut temporary));
        let look = job.look(rows, &refreshing.location).await?;
        if !look.has_streams && !is_once {
            return Err(needs_stream(refreshing));
        } else if !look.is_incremental && !is_once {
            return Err(Error::unsupported("APPLY CHANGES from a query that groups, ranks or joins streams"));
        } else if refreshing.progress.flows.contains_key(flow) && !intake.has_news() {
            job.pass_on_warnings(&mut intake.finish());
            return Ok(());
        }
        let log = job.change_log(refreshing.relation, &look.columns).await?;
        let loading = Loading { operation: "STREAMING UPDATE", overwrites: false, evolves: true, is_declared: false };
        let (_, mut tallies) = job.load(&log, rows, loading).await?;
        tallies.retain(|tally| tally.expectation != has_sequence);

        let log = job.current(&log).await?;
        let table = job.table_for_changes(refreshing, &log, apply).await?;
        let columns: Vec<_> = look.columns.into_iter().map(|(name, _)| name).filter(is_data).collect();
        let log = log.relation.as_deref().ok_or_else(|| Error::internal("a change log has no name"))?;
        let mut counts = Vec::new();
        for sql in (Application { apply, target: refreshing.relation, log, columns: &columns, batch }).statements() {
            let parsed = parse_statement(&sql, Dialect::Postgres)?.0;
            let Ast::Dml(dml) = &parsed.ast else { return Err(Error::internal("not a change of data")) };
            if let Outcome::Done(tag) = job.inner(&revived.env, &parsed, None).dml(dml).await? {
                counts.extend(tag.rows());
            }
        }
        refreshing.progress.flows.insert(flow.to_owned(), job.settle(&table, &intake).await?);
        refreshing.count(counts.first().copied().unwrap_or(0), tallies, false);
        Ok(())
    }

    /// The table with a column for each of the log's.
    async fn table_for_changes(
        &mut self,
        refreshing: &Refreshing<'_>,
        log: &Table,
        apply: &ApplyChanges,
    ) -> Result<Arc<Table>> {
        let data = log.columns.iter().filter(|column| is_data(&column.name));
        let mut columns: Columns = data.map(|column| (column.name.clone(), column.ty.clone())).collect();
        let sequence = &log.columns[log.column(&Name::new(SEQUENCE))?].ty;
        columns.extend(VALIDITY.iter().filter(|_| apply.keeps_history).map(|name| (Name::new(name), sequence.clone())));
        let table = self.table_for(refreshing, &columns).await?;
        let mut definition = table.definition().clone();
        for (name, ty) in columns {
            let may_change = !declares_schema(refreshing.create) || VALIDITY.iter().any(|own| name.is(own));
            match (table.column(&name), log.column(&name)) {
                (Err(_), _) if may_change => add_column(&mut definition, name.as_str(), &ty.into(), false)?,
                (Ok(own), Ok(logged)) if may_change => {
                    definition.columns[own].absorb(&log.definition().columns[logged], false)
                }
                _ => {}
            }
        }
        if definition == *table.definition() {
            Ok(table)
        } else {
            self.change_definition(&table, definition, "ADD COLUMNS").await
        }
    }

    async fn change_log(&mut self, table: &Relation, columns: &Columns) -> Result<Arc<Table>> {
        let (schema, name) = (Name::new(OWN_SCHEMA), log_name(table));
        if let Some(relation) = self.transaction.relation(&schema, &name).await? {
            let location = self.transaction.location(&relation)?;
            return self.table_at(Some(&relation), &location).await?.ok_or_else(|| {
                Error::new(SqlState::UNDEFINED_TABLE, format!("the change log of \"{}\" is gone", table.name))
                    .with_hint("Use REFRESH ... FULL.")
            });
        }
        let (location, _) = self.transaction.choose_folder(&schema, &name, None).await?;
        let kind = Kind::Table { folder: self.resolver().storage().key(&location), origin: Origin::Managed };
        let derivation = Derivation {
            kind: Derived::ChangeLog,
            declaration: StoredStatement::default(),
            flows: Default::default(),
            schedule: None,
        };
        let relation = self
            .put_owned(Relation { derivation: Some(Box::new(derivation)), ..Relation::new(schema, name, kind) })
            .await?;
        let mut definition = Definition::new(Vec::new());
        columns
            .iter()
            .try_for_each(|(name, ty)| add_column(&mut definition, name.as_str(), &ty.clone().into(), false))?;
        definition.comment = Some(format!("The changes that were applied to {}.{}", table.schema, table.name));
        self.rebuild(Some(&relation), &location, definition).await
    }

    pub(in crate::statement) async fn drop_change_log(&mut self, table: &Relation) -> Result<()> {
        match self.transaction.relation(&Name::new(OWN_SCHEMA), &log_name(table)).await? {
            Some(log) => self.transaction.drop_relation(&log).await,
            None => Ok(()),
        }
    }
}
