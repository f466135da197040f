//! `CREATE TABLE`: managed, external or at a path; new, over files that exist, or in the place of another.

use std::sync::Arc;

use lakewire_catalog::{Name, Relation};
use lakewire_delta::{Change, Definition, Location, Operation, Snapshot};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Type;

use super::Job;
use super::constraint::SchemaNames;
use super::definition::{add_column, add_declared_column, add_expression, add_like, partition_by, sort_paths};
use super::properties::set_properties;
use super::site::Site;
use crate::parse::ast::{Constraint, CreateTable, Rule, position_of};
use crate::resolve::no_table_at;
use crate::table::Table;
use crate::{Notice, Outcome, Severity, Tag};

impl Job<'_> {
    /// A table that is given no columns gets them from its first load.
    pub(super) async fn create_table(&mut self, create: &CreateTable) -> Result<Outcome> {
        let Some(site) = self.site(create, create.if_exists).await.map_err(|error| error.at(create.name.position()))?
        else {
            return Ok(Outcome::done("CREATE TABLE"));
        };
        let Site { location, occupant, replaces, relation, is_new } = site;
        crate::pipeline::refuse_derived(relation.as_ref(), "replace")?;
        let name = relation.as_ref().map_or_else(|| Name::new(location.name()), |relation| relation.name.clone());
        let mut rows = None;
        match occupant {
            Some(occupant) if !replaces => self.check_agreement(create, &name, occupant).await?,
            _ if !create.has_columns() && create.query.is_none() && create.location.is_none() => self
                .make_empty(&location, occupant, relation.as_ref(), super::pipeline::without_columns(create)?, false)
                .await
                .map(drop)?,
            None if !create.has_columns() && create.query.is_none() => {
                return Err(no_table_at(create.location.as_deref().unwrap_or_default())
                    .with_hint("To make a new table there, give its columns or AS SELECT."));
            }
            occupant => rows = self.make_table(create, &name, &location, occupant, relation.as_ref()).await?,
        }
        if let Some(relation) = relation.filter(|_| is_new) {
            self.put_owned(relation).await?;
        }
        let tag = if create.query.is_some() { "CREATE TABLE AS" } else { "CREATE TABLE" };
        Ok(rows.map_or_else(|| Outcome::done(tag), |rows| Outcome::Done(Tag::counted("SELECT", rows))))
    }

    async fn definition_of(
        &mut self,
        create: &CreateTable,
        name: &Name,
        relation: Option<&Relation>,
    ) -> Result<Definition> {
        let columns = |binder: &mut crate::bind::Binder| {
            let fields = create.query.as_ref().map(|query| binder.query(query)).transpose()?.map(|rows| rows.fields);
            Ok(fields
                .map(|fields| fields.into_iter().map(|field| (field.name, field.ty.storable())).collect::<Vec<_>>()))
        };
        let queried = self.bind(columns).await?;
        self.definition_from(create, name, relation, queried.as_deref()).await
    }

    pub(super) async fn definition_from(
        &mut self,
        create: &CreateTable,
        name: &Name,
        relation: Option<&Relation>,
        queried: Option<&[(Name, Type)]>,
    ) -> Result<Definition> {
        let CreateTable {
            name: _,
            if_exists: _,
            location: _,
            with_data: _,
            like,
            columns,
            constraints,
            partitioned_by,
            clustered_by,
            properties,
            comment,
            query: _,
            expectations: _,
            schedule: _,
        } = create;
        if queried.is_some_and(|queried| columns.len() > queried.len()) {
            return Err(Error::syntax("too many column names were specified"));
        }
        let queried = queried.unwrap_or_default();
        let makes_key =
            constraints.iter().any(Constraint::is_key) || like.iter().any(|like| like.including.contains(&"indexes"));
        let beside = if makes_key { self.names_beside(relation).await? } else { SchemaNames::default() };
        let mut definition = Definition::new(Vec::new());
        for index in 0..=columns.len() {
            for like in like.iter().filter(|like| like.after == index) {
                add_like(&mut definition, name, &*self.resolver().table(&like.table).await?, &like.including, &beside)?;
            }
            let Some(spec) = columns.get(index) else { break };
            add_declared_column(&mut definition, spec, queried.get(index).map(|(_, ty)| ty), self.parsed.dialect)
                .map_err(|error| error.at(position_of(&spec.name)))?;
        }
        for (name, ty) in queried.iter().skip(columns.len()) {
            add_column(&mut definition, name.as_str(), &ty.clone().into(), false)?;
        }
        columns.iter().try_for_each(|spec| add_expression(&mut definition, spec, self.parsed.dialect))?;
        partition_by(&mut definition, partitioned_by)?;
        set_properties(&mut definition, properties)?;
        definition.cluster_by(&sort_paths(&definition, clustered_by)?);
        definition.comment.clone_from(comment);
        // Foreign keys come last, since one may refer to the table's own primary key.
        let (foreign, own): (Vec<_>, Vec<_>) =
            constraints.iter().partition(|constraint| matches!(constraint.rule, Rule::Foreign { .. }));
        for constraint in own.into_iter().chain(foreign) {
            self.add_constraint(&mut definition, name, constraint, &beside).await?;
        }
        Ok(definition)
    }

    /// Gives the number of rows, if there is a query.
    async fn make_table(
        &mut self,
        create: &CreateTable,
        name: &Name,
        location: &Location,
        replaced: Option<Arc<Snapshot>>,
        relation: Option<&Relation>,
    ) -> Result<Option<u64>> {
        let definition = self.definition_of(create, name, relation).await?;
        self.warn_of_lost_columns(relation, name, &definition).await?;
        // The query's sources are resolved by now, so it still reads the table that is being replaced.
        let table = self.make_empty(location, replaced, relation, definition, create.query.is_some()).await?;
        let Some(query) = create.query.as_ref().filter(|_| create.with_data) else { return Ok(None) };
        let (_, wrote) = self
            .write(|binder| binder.query(query).and_then(|rows| binder.fill_table(&table, rows, Operation::default())))
            .await?;
        Ok(Some(wrote.rows))
    }

    async fn make_empty(
        &mut self,
        location: &Location,
        replaced: Option<Arc<Snapshot>>,
        relation: Option<&Relation>,
        definition: Definition,
        has_query: bool,
    ) -> Result<Arc<Table>> {
        let operation = match (replaced.is_some(), has_query) {
            (false, false) => "CREATE TABLE",
            (false, true) => "CREATE TABLE AS SELECT",
            (true, false) => "CREATE OR REPLACE TABLE",
            (true, true) => "CREATE OR REPLACE TABLE AS SELECT",
        };
        let operation = Operation::named(operation)
            .with("partitionBy", serde_json::json!(definition.partition_columns).to_string());
        let change = match &replaced {
            Some(replaced) => {
                self.home(relation).forget_progress(replaced).await?;
                Change::replace(replaced, definition, operation)?
            }
            None => Change::define(None, definition, operation)?,
        };
        self.redefine(location, relation, change).await
    }

    pub(super) async fn warn_of_lost_columns(
        &mut self,
        relation: Option<&Relation>,
        name: &Name,
        definition: &Definition,
    ) -> Result<()> {
        let is_gone = |column: &Name| !definition.columns.iter().any(|new| column.is(&new.name));
        // A layer script may replace the view next, as Spark allows.
        for view in self.views_reading(relation, is_gone).await? {
            let report = Error::new(
                SqlState::WARNING,
                format!("view \"{}\" reads a column that table \"{name}\" no longer has", view.name),
            );
            self.notices.push(Notice { severity: Severity::Warning, report });
        }
        Ok(())
    }

    /// Stages a new definition, checks that all its expressions bind, and gives the table as it is then.
    pub(super) async fn redefine(
        &mut self,
        location: &Location,
        relation: Option<&Relation>,
        change: Change,
    ) -> Result<Arc<Table>> {
        self.home(relation).write(location, relation, change).await?;
        let snapshot =
            self.home(relation).staged_snapshot(location).await?.ok_or_else(|| Error::internal("a table is gone"))?;
        let table = Table::new(relation.cloned().map(Arc::new), snapshot)?;
        self.bind(|binder| binder.validate(&table)).await?;
        Ok(table)
    }

    /// What a statement says of a table that exists must be true of it.
    async fn check_agreement(&mut self, create: &CreateTable, name: &Name, occupant: Arc<Snapshot>) -> Result<()> {
        let disagrees = |what: &str| {
            Err(Error::new(
                SqlState::INVALID_TABLE_DEFINITION,
                format!("the Delta table at \"{}\" has other {what}", occupant.location()),
            )
            .with_hint("Leave them out to take the table as it is, or use CREATE OR REPLACE TABLE."))
        };
        if create.query.is_some() {
            return Err(Error::new(
                SqlState::DUPLICATE_TABLE,
                format!("there is already a Delta table at \"{}\"", occupant.location()),
            )
            .with_hint("Use CREATE OR REPLACE TABLE to replace its rows."));
        }
        let actual = occupant.definition();
        let mut stated = if !create.has_columns() {
            Definition::new(Vec::new())
        } else {
            self.definition_of(create, name, None).await?
        };
        set_properties(&mut stated, &create.properties)?;
        let same_column = |(ours, theirs): (&lakewire_delta::Column, &lakewire_delta::Column)| {
            let has_the_same = |key: &String| {
                key.starts_with(crate::table::OWN_PREFIX)
                    || key == crate::table::COMMENT
                    || theirs.metadata.get(key) == ours.metadata.get(key)
            };
            // `timestamp` is an instant in Spark, so a script that names another engine's column may mean either.
            let types = [ours, theirs].map(|column| {
                column
                    .data_type()
                    .ok()
                    .map(|ty| if ty == Type::Timestamp.arrow() { Type::TimestampTz.arrow() } else { ty })
            });
            Name::new(&ours.name).is(&theirs.name)
                && types[0] == types[1]
                && (ours.nullable || !theirs.nullable)
                && ours.metadata.keys().all(has_the_same)
        };
        let partitions = || actual.partition_columns.iter().map(|name| Name::new(name));
        if create.has_columns()
            && (stated.columns.len() != actual.columns.len()
                || !stated.columns.iter().zip(&actual.columns).all(same_column))
        {
            disagrees("columns")
        } else if !create.partitioned_by.is_empty()
            && !partitions().eq(create.partitioned_by.iter().map(crate::parse::ast::name_of))
        {
            disagrees("partition columns")
        } else if !create.clustered_by.is_empty()
            && sort_paths(actual, &create.clustered_by)? != actual.clustering_paths()
        {
            disagrees("clustering columns")
        } else if stated.properties.iter().any(|(key, value)| actual.property(key) != Some(value))
            || (!create.has_columns() && !create.constraints.is_empty())
        {
            disagrees("properties or constraints")
        } else {
            if create.comment.is_some() && create.comment != actual.comment {
                self.notice(
                    SqlState::SUCCESSFUL_COMPLETION,
                    format!("table \"{name}\" keeps the comment that it has in its Delta log"),
                );
            }
            Ok(())
        }
    }
}
