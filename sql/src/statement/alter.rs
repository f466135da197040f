//! `ALTER TABLE`, `ALTER VIEW` and `CREATE INDEX`.

use std::collections::BTreeSet;
use std::sync::Arc;

use lakewire_catalog::{Name, Relation};
use lakewire_delta::{Change, Definition, Operation};
use lakewire_error::{Error, Result, SqlState};
use sqlparser::ast::Ident;

use super::constraint::{Added, SchemaNames};
use super::definition::{add_declared_column, add_expression, sort_paths};
use super::properties::{property_key, set_properties};
use super::{Job, duplicate_relation};
use crate::Outcome;
use crate::bind::Violation;
use crate::parse::ast::{Alteration, ColumnSpec, Constraint, KeyKind, Object, TableName, name_of, position_of};
use crate::resolve::{Place, Source, TEMPORARY_SCHEMA, not_a_table};
use crate::table::{Check, Key, Table};

impl Job<'_> {
    pub(super) async fn alter(
        &mut self,
        object: Object,
        name: &TableName,
        if_exists: bool,
        actions: &[Alteration],
    ) -> Result<Outcome> {
        let done = Outcome::done(format!("ALTER {}", object.keyword()));
        let mut source = match self.resolver().source(name).await {
            Err(error) if error.code() == SqlState::UNDEFINED_TABLE => {
                return self.skip_or_fail(if_exists, error).map(|()| done);
            }
            source => source?,
        };
        if let Object::Derived(kind) = object {
            self.derived(name, Some(kind)).await?;
        }
        let makes_key = actions.iter().any(|action| match action {
            Alteration::AddColumn { constraints, .. } => constraints.iter().any(Constraint::is_key),
            Alteration::AddConstraint(constraint) => constraint.is_key(),
            _ => false,
        });
        let beside = match &source {
            Source::Table(table) if makes_key => self.names_beside(table.relation.as_deref()).await?,
            _ => SchemaNames::default(),
        };
        for action in actions {
            source = Source::Table(match (action, source) {
                (Alteration::Rename(new_name), Source::View(view)) => {
                    return self.rename(&view, new_name).await.map(|()| done);
                }
                (Alteration::SetProperties(_) | Alteration::UnsetProperties(_), Source::View(view)) => {
                    return self.set_view_properties(&view, action).await.map(|()| done);
                }
                (_, _) if object == Object::View => {
                    return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{name}\" is not a view")));
                }
                (action, Source::Table(table)) => self.alter_table(table, action, &beside).await?,
                _ => return Err(not_a_table(name)),
            });
        }
        Ok(done)
    }

    async fn alter_table(
        &mut self,
        table: Arc<Table>,
        action: &Alteration,
        beside: &SchemaNames,
    ) -> Result<Arc<Table>> {
        let keeps_columns = match action {
            Alteration::Column(_, change) | Alteration::Field(_, _, change) => {
                matches!(change, crate::parse::ast::ColumnChange::Comment(_))
            }
            Alteration::AddColumn { .. } | Alteration::AddField(..) => false,
            _ => true,
        };
        crate::pipeline::refuse_derived(table.relation.as_deref().filter(|_| !keeps_columns), "change the columns of")?;
        let mut definition = table.definition().clone();
        match action {
            Alteration::Rename(new_name) => {
                let relation = table
                    .relation
                    .as_ref()
                    .ok_or_else(|| Error::unsupported("renaming a table that is named by its path"))?;
                self.rename(relation, new_name).await.map(|()| Arc::clone(&table))
            }
            Alteration::AddColumn { column, constraints, if_not_exists } => {
                self.add_column(table, column, constraints, *if_not_exists, beside).await
            }
            Alteration::Column(column, change) => self.alter_column(table, column, change).await,
            Alteration::AddField(path, spec) => self.add_field(&table, path, spec).await,
            Alteration::Field(path, field, change) => self.alter_field(table, path, field, change).await,
            Alteration::AddConstraint(constraint) => self.constrain(&table, constraint, beside).await,
            Alteration::DropConstraint { name, if_exists, cascade } => {
                self.drop_constraint(table, name, *if_exists, *cascade).await
            }
            Alteration::ClusterBy(columns) => {
                definition.cluster_by(&sort_paths(&definition, columns)?);
                self.change_definition(&table, definition, "CLUSTER BY").await
            }
            Alteration::SetProperties(properties) => {
                set_properties(&mut definition, properties)?;
                self.change_properties(&table, definition, "SET TBLPROPERTIES").await
            }
            Alteration::UnsetProperties(keys) => {
                keys.iter()
                    .try_for_each(|key| property_key(key).map(|key| drop(definition.properties.remove(&key))))?;
                self.change_properties(&table, definition, "UNSET TBLPROPERTIES").await
            }
        }
    }

    pub(super) async fn change_definition(
        &mut self,
        table: &Table,
        definition: Definition,
        operation: &str,
    ) -> Result<Arc<Table>> {
        let change = Change::define(Some(&table.snapshot), definition, Operation::named(operation))?;
        self.redefine(table.location(), table.relation.as_deref(), change).await
    }

    async fn change_properties(
        &mut self,
        table: &Table,
        definition: Definition,
        operation: &str,
    ) -> Result<Arc<Table>> {
        match (table.definition().mapping_mode().as_str(), definition.mapping_mode().as_str()) {
            // The files have the physical names.
            ("name" | "id", "none") => self.rewrite(table, definition, operation, None).await,
            ("none" | "name", "id") | ("id", "name") => {
                Err(Error::unsupported("changing a table's column mapping to or from \"id\"")
                    .with_hint("Choose that mode when the table is made."))
            }
            _ => self.change_definition(table, definition, operation).await,
        }
    }

    /// Only the catalog changes: the folder keeps its name.
    async fn rename(&mut self, relation: &Relation, new_name: &TableName) -> Result<()> {
        let (schema, name) = match self.resolver().place(new_name).await {
            _ if new_name.0.len() == 1 => (relation.schema.clone(), new_name.last()),
            Ok(Place::Catalog { schema, name }) => (schema, name),
            Ok(Place::Path(_)) => return Err(Error::unsupported("renaming to a path")),
            Err(error) => return Err(error),
        };
        self.resolver().require_on_schema(&schema, lakewire_catalog::access::Privilege::Create).await?;
        self.fix_protection(relation).await?;
        for view in self.materialized_readers(relation).await? {
            let report = Error::new(
                SqlState::WARNING,
                format!("materialized view \"{}\" goes on reading the name \"{}\"", view.name, relation.name),
            );
            self.notices.push(crate::Notice { severity: crate::Severity::Warning, report });
        }
        if schema.is(TEMPORARY_SCHEMA) != relation.schema.is(TEMPORARY_SCHEMA) {
            return Err(Error::unsupported("moving a relation into or out of the temporary schema"));
        }
        let is_respelt = |there: &Arc<Relation>| there.id == relation.id && there.name.as_str() != name.as_str();
        if self.home(Some(relation)).relation(&schema, &name).await?.is_some_and(|there| !is_respelt(&there)) {
            return Err(duplicate_relation(&name).at(new_name.position()));
        }
        self.home(Some(relation)).put(Relation { schema, name, ..relation.clone() }).await.map(drop)
    }

    async fn add_column(
        &mut self,
        table: Arc<Table>,
        spec: &ColumnSpec,
        constraints: &[Constraint],
        if_not_exists: bool,
        beside: &SchemaNames,
    ) -> Result<Arc<Table>> {
        if table.column(&name_of(&spec.name)).is_ok() {
            let message = format!("column \"{}\" of relation \"{}\" already exists", spec.name.value, table.name);
            return self
                .skip_or_fail(
                    if_not_exists,
                    Error::new(SqlState::DUPLICATE_COLUMN, message).at(position_of(&spec.name)),
                )
                .map(|()| table);
        }
        let (mut definition, index) = (table.definition().clone(), table.columns.len());
        add_declared_column(&mut definition, spec, None, self.parsed.dialect)
            .map_err(|error| error.at(position_of(&spec.name)))?;
        add_expression(&mut definition, spec, self.parsed.dialect)?;
        let mut table = self.change_definition(&table, definition, "ADD COLUMNS").await?;
        if table.filler(index).is_some() {
            // Delta's defaults are only for rows to come, so the old rows are written again.
            self.write(|binder| binder.fill_columns(&table, &BTreeSet::from([index]))).await?;
            table = self.current(&table).await?;
        } else if spec.not_null {
            self.check_rows(&table, Violation::Null(index)).await?;
        }
        for constraint in constraints {
            table = self.constrain(&table, constraint, beside).await?;
        }
        Ok(table)
    }

    async fn constrain(&mut self, table: &Table, constraint: &Constraint, beside: &SchemaNames) -> Result<Arc<Table>> {
        let mut definition = table.definition().clone();
        let added = self.add_constraint(&mut definition, &table.name, constraint, beside).await?;
        let altered = self.change_definition(table, definition, "ADD CONSTRAINT").await?;
        match added {
            Added::Check(name) => {
                for check in Check::read_all(altered.definition()).iter().filter(|check| check.name == name) {
                    self.check_rows(&altered, Violation::Check(check)).await?;
                }
            }
            Added::Key(key) if key.enforced => {
                let is_nullable = |table: &Table, index: usize| table.definition().columns[index].nullable;
                for index in altered
                    .key_columns(&key)
                    .into_iter()
                    .filter(|index| is_nullable(table, *index) && !is_nullable(&altered, *index))
                {
                    self.check_rows(&altered, Violation::Null(index)).await?;
                }
                super::keys::check(self.env, &altered, &[key], altered.snapshot.files(), &[]).await?;
            }
            Added::Key(_) => {}
        }
        Ok(altered)
    }

    /// The table with what has been written to it since it was opened.
    pub(super) async fn current(&self, table: &Table) -> Result<Arc<Table>> {
        let snapshot = self.resolver().home(table.relation.as_deref()).staged_snapshot(table.location()).await?;
        Table::new(table.relation.clone(), snapshot.ok_or_else(|| Error::internal("a table is gone"))?)
    }

    pub(super) async fn check_rows(&mut self, table: &Table, rule: Violation<'_>) -> Result<()> {
        let search = self.bind(|binder| binder.violation(table, rule)).await?;
        if self.env.engine.first_batch(search).await?.is_none() {
            return Ok(());
        }
        Err(match rule {
            Violation::Check(check) => Error::new(
                SqlState::CHECK_VIOLATION,
                format!("check constraint \"{}\" of relation \"{}\" is violated by some row", check.name, table.name),
            ),
            Violation::Null(index) => Error::new(
                SqlState::NOT_NULL_VIOLATION,
                format!("column \"{}\" of relation \"{}\" contains null values", table.columns[index].name, table.name),
            ),
        })
    }

    async fn drop_constraint(
        &mut self,
        table: Arc<Table>,
        name: &Ident,
        if_exists: bool,
        cascade: bool,
    ) -> Result<Arc<Table>> {
        let (mut definition, mut keys, wanted) = (table.definition().clone(), table.keys()?, name_of(name));
        if let Some(check) = Check::read_all(&definition).into_iter().find(|check| check.name == wanted) {
            Check::remove(&mut definition, &check.name);
        } else if let Some(place) = keys.iter().position(|key| !key.is_index() && key.name == wanted) {
            let key = keys.remove(place);
            if cascade {
                self.drop_foreign_keys(&table, &key, &mut keys, &mut definition).await?;
            }
            Key::write_all(&keys, &mut definition);
        } else {
            let message = format!("constraint \"{wanted}\" of relation \"{}\" does not exist", table.name);
            return self
                .skip_or_fail(if_exists, Error::new(SqlState::UNDEFINED_OBJECT, message).at(position_of(name)))
                .map(|()| table);
        }
        definition.properties.remove(&crate::table::key_comment(&wanted));
        self.change_definition(&table, definition, "DROP CONSTRAINT").await
    }

    pub(super) async fn create_index(
        &mut self,
        name: &TableName,
        if_not_exists: bool,
        index: &Constraint,
    ) -> Result<Outcome> {
        let table = self.resolver().table(name).await?;
        let (keys, beside) = (table.keys()?, self.names_beside(table.relation.as_deref()).await?);
        let taken = index.name.as_ref().map(name_of).filter(|wanted| {
            beside.relations.contains(wanted)
                || keys.iter().any(|key| key.kind != KeyKind::Foreign && key.name == *wanted)
        });
        match taken {
            Some(taken) => self.skip_or_fail(if_not_exists, duplicate_relation(&taken))?,
            None => drop(self.constrain(&table, index, &beside).await?),
        }
        Ok(Outcome::done("CREATE INDEX"))
    }

    /// An index's name is its schema's, as in PostgreSQL, but is stored with its table.
    pub(super) async fn table_with_index(&self, schema: &Name, index: &Name) -> Result<Option<Arc<Table>>> {
        let tables = crate::system::readable_tables(self.resolver(), Some(schema)).await?;
        Ok(tables
            .into_iter()
            .find(|table| table.keys().is_ok_and(|keys| keys.iter().any(|key| key.is_index() && key.name == *index))))
    }
}
