//! The columns of a table that is defined by queries: those that are declared, or else those of its query.

use std::sync::Arc;

use lakewire_catalog::{Name, Relation};
use lakewire_delta::{Change, Definition, Location, Operation};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use super::super::Job;
use super::super::definition::{add_column, sort_paths};
use super::super::properties::set_properties;
use super::refresh::Refreshing;
use crate::bind::Bound;
use crate::parse::ast::{CreateTable, name_of};
use crate::pipeline::{PLACEHOLDER, has_no_columns};
use crate::table::{CHECK_PREFIX, COMMENT, Key, Table};

/// Whether the statement gives all the table's columns, with their types.
pub(super) fn declares_schema(create: &CreateTable) -> bool {
    create.has_columns() && create.columns.iter().all(|column| column.data_type.is_some())
}

/// A query's columns take the declared names in their order, unless they have declared names already.
pub(super) fn name_columns(create: &CreateTable, mut rows: Bound) -> Bound {
    let is_declared = |name: &Name| create.columns.iter().any(|column| name_of(&column.name) == *name);
    let declared = rows.fields.iter().filter(|field| is_declared(&field.name)).count();
    let is_by_name = declares_schema(create)
        && (declared == rows.fields.len() || (declared > 0 && rows.fields.len() != create.columns.len()));
    if !is_by_name {
        let given = create
            .columns
            .iter()
            .filter(|column| column.filled_by.is_none() || create.columns.len() == rows.fields.len());
        let names: Vec<_> = given.map(|column| name_of(&column.name)).collect();
        rows.fields.iter_mut().zip(names).for_each(|(field, name)| field.name = name);
    }
    rows
}

impl Job<'_> {
    pub(super) async fn table_at(
        &mut self,
        relation: Option<&Arc<Relation>>,
        location: &Location,
    ) -> Result<Option<Arc<Table>>> {
        let snapshot = self.home(relation.map(AsRef::as_ref)).staged_snapshot(location).await?;
        snapshot.map(|snapshot| Table::new(relation.cloned(), snapshot)).transpose()
    }

    /// Makes the table anew, with no rows.
    pub(super) async fn rebuild(
        &mut self,
        relation: Option<&Arc<Relation>>,
        location: &Location,
        definition: Definition,
    ) -> Result<Arc<Table>> {
        let change = match self.home(relation.map(AsRef::as_ref)).staged_snapshot(location).await? {
            Some(old) => Change::replace(&old, definition, Operation::named("CREATE OR REPLACE TABLE"))?,
            None => Change::define(None, definition, Operation::named("CREATE TABLE"))?,
        };
        self.redefine(location, relation.map(AsRef::as_ref), change).await
    }

    /// Makes the table as its declaration says. With no columns from there or from a query, it waits for some.
    pub(super) async fn build(
        &mut self,
        refreshing: &Refreshing<'_>,
        queried: Option<&[(Name, Type)]>,
    ) -> Result<Arc<Table>> {
        let Refreshing { relation, location, declaration, create, .. } = refreshing;
        let mut temporary = None;
        let mut job = self.inner(&declaration.env, &declaration.parsed, Some(&mut temporary));
        let definition = if declares_schema(create) || queried.is_some() {
            let queried = queried.filter(|_| !declares_schema(create));
            let definition = job.definition_from(create, &relation.name, Some(relation), queried).await?;
            job.warn_of_lost_columns(Some(relation), &relation.name, &definition).await?;
            definition
        } else {
            without_columns(create)?
        };
        job.rebuild(Some(relation), location, definition).await
    }

    /// The table for the rows of a flow.
    pub(super) async fn table_for(
        &mut self,
        refreshing: &Refreshing<'_>,
        queried: &[(Name, Type)],
    ) -> Result<Arc<Table>> {
        match self.table_at(Some(refreshing.relation), &refreshing.location).await? {
            Some(table) if !has_no_columns(&table) => Ok(table),
            _ => self.build(refreshing, Some(queried)).await,
        }
    }

    pub(super) async fn start_anew(&mut self, refreshing: &mut Refreshing<'_>) -> Result<()> {
        self.drop_change_log(refreshing.relation).await?;
        self.build(refreshing, None).await?;
        refreshing.count(0, Vec::new(), true);
        Ok(())
    }

    /// Brings a streaming table in line with a new declaration, as far as its rows can stay.
    pub(super) async fn redeclare(&mut self, refreshing: &mut Refreshing<'_>) -> Result<()> {
        let Refreshing { relation, create, .. } = *refreshing;
        let table = self.table_at(Some(relation), &refreshing.location).await?;
        let Some(table) = table.filter(|table| !has_no_columns(table)) else {
            return self.build(refreshing, None).await.map(drop);
        };
        let own: Vec<_> = table.columns.iter().map(|column| (column.name.clone(), column.ty.clone())).collect();
        let queried = Some(own.as_slice()).filter(|_| !declares_schema(create));
        let (wanted, mut definition) =
            (self.definition_from(create, &relation.name, Some(relation), queried).await?, table.definition().clone());
        let refuse = |what: &str| {
            Err(Error::new(
                SqlState::INVALID_TABLE_DEFINITION,
                format!("cannot change the {what} of streaming table \"{}\"", relation.name),
            )
            .with_hint("Load everything again with CREATE OR REPLACE, or with run --pipeline --full-refresh."))
        };
        if wanted.partition_columns != definition.partition_columns {
            return refuse("partition columns");
        }
        let is_new_check =
            |(key, value): (&String, &String)| key.starts_with(CHECK_PREFIX) && definition.property(key) != Some(value);
        let keys = table.keys()?;
        let is_new_key = |key: &Key| keys.iter().all(|known| (known.kind, &known.parts) != (key.kind, &key.parts));
        if wanted.properties.iter().any(is_new_check) || Key::read_all(&wanted)?.iter().any(is_new_key) {
            return refuse("constraints");
        }
        for column in wanted.columns {
            match table.column(&Name::new(&column.name)).map(|index| &mut definition.columns[index]) {
                Ok(known) if known.data_type()? != column.data_type()? || (known.nullable && !column.nullable) => {
                    return refuse("column types");
                }
                Ok(known) => known.metadata.extend(column.metadata.into_iter().filter(|(key, _)| key == COMMENT)),
                Err(_) if column.nullable && column.identity().is_none() => definition.columns.push(column),
                Err(_) => return refuse("required columns"),
            }
        }
        set_properties(&mut definition, &create.properties)?;
        definition.cluster_by(&sort_paths(&definition, &create.clustered_by)?);
        definition.comment.clone_from(&create.comment);
        if definition != *table.definition() {
            self.change_definition(&table, definition, "CREATE OR REFRESH").await?;
        }
        Ok(())
    }
}

pub(in crate::statement) fn without_columns(create: &CreateTable) -> Result<Definition> {
    let mut definition = Definition::new(Vec::new());
    add_column(&mut definition, PLACEHOLDER, &Type::Text.into(), false)?;
    // A property may name columns, and those come with the first rows.
    let properties: Vec<_> =
        create.properties.iter().filter(|(key, _)| !key.ends_with("StatsColumns")).cloned().collect();
    set_properties(&mut definition, &properties)?;
    definition.comment.clone_from(&create.comment);
    Ok(definition)
}
