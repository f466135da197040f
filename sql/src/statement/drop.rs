use std::sync::Arc;

use lakewire_catalog::Relation;
use lakewire_error::{Error, Result, SqlState};

use super::Job;
use crate::Outcome;
use crate::parse::ast::{Object, TableName};
use crate::resolve::Place;
use crate::table::Key;

impl Job<'_> {
    pub(super) async fn drop(
        &mut self,
        object: Object,
        names: &[TableName],
        if_exists: bool,
        cascade: bool,
    ) -> Result<Outcome> {
        let mut relations = Vec::new();
        for name in names {
            match object {
                Object::Schema => self.drop_schema(name, if_exists, cascade).await?,
                Object::Index => self.drop_index(name, if_exists).await?,
                Object::Table | Object::View | Object::Derived(_) => {
                    relations.extend(self.droppable(object, name, if_exists).await?)
                }
            }
        }
        self.drop_relations(relations, cascade).await?;
        Ok(Outcome::done(format!("DROP {}", object.keyword())))
    }

    async fn droppable(&mut self, object: Object, name: &TableName, if_exists: bool) -> Result<Option<Arc<Relation>>> {
        let noun = object.keyword().to_lowercase();
        match self.resolver().find(name).await? {
            // Spark's `DROP TABLE` also takes a temporary view.
            Some(relation)
                if relation.noun() == noun
                    || relation.derivation.as_ref().is_some_and(|own| own.kind.noun() == noun)
                    || (self.parsed.dialect == lakewire_functions::Dialect::Spark
                        && relation.view().is_some()
                        && relation.schema.is(crate::resolve::TEMPORARY_SCHEMA)) =>
            {
                let is_log =
                    relation.derivation.as_ref().is_some_and(|own| own.kind == lakewire_catalog::Derived::ChangeLog);
                crate::pipeline::refuse_derived(Some(&*relation).filter(|_| is_log), "drop")
                    .map_err(|error| error.with_hint("It is dropped with its streaming table."))?;
                Ok(Some(relation))
            }
            Some(other) => Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{name}\" is not a {noun}"))
                .with_hint(format!("Use DROP {} to remove it.", other.noun().to_uppercase()))),
            None if matches!(self.resolver().place(name).await, Ok(Place::Path(_))) => {
                Err(Error::unsupported("dropping a table by its path")
                    .with_detail("Such a table is only its files, which are not Lakewire's to delete."))
            }
            None => {
                let error = self.resolver().undefined(name, &noun).await;
                self.skip_or_fail(if_exists, error).map(|()| None)
            }
        }
    }

    /// Drops views before what they read.
    pub(super) async fn drop_relations(&mut self, mut doomed: Vec<Arc<Relation>>, cascade: bool) -> Result<()> {
        let mut seen = std::collections::HashSet::new();
        doomed.retain(|relation| seen.insert(relation.id.clone()));
        let mut next = 0;
        while let Some(relation) = doomed.get(next).cloned() {
            let mut readers = self.resolver().home(Some(&relation)).dependents(&relation).await?;
            // A layer script for Spark drops a table and makes it again, and the next refresh finds it by its name.
            if cascade || self.parsed.dialect != lakewire_functions::Dialect::Spark {
                readers.extend(self.materialized_readers(&relation).await?);
            }
            for view in readers.into_iter().filter(|view| seen.insert(view.id.clone())) {
                if !cascade {
                    let what = format!("{} \"{}\"", relation.noun(), relation.name);
                    return Err(Error::new(
                        SqlState::DEPENDENT_OBJECTS_STILL_EXIST,
                        format!("cannot drop {what} because other objects depend on it"),
                    )
                    .with_detail(format!("View \"{}\" depends on {what}.", view.name))
                    .with_hint("Use DROP ... CASCADE to drop the dependent objects too."));
                }
                self.notice(SqlState::SUCCESSFUL_COMPLETION, format!("drop cascades to view {}", view.name));
                doomed.push(view);
            }
            next += 1;
        }
        self.drop_reading_policies(&doomed, cascade).await?;
        // External tables go first, since one may use the files of a table that was found under Tables/.
        doomed.sort_by_key(|relation| relation.origin() != Some(lakewire_catalog::Origin::External));
        while !doomed.is_empty() {
            let is_read =
                |relation: &Relation| doomed.iter().any(|view| view.dependencies().any(|id| id == relation.id));
            let unread = doomed
                .iter()
                .position(|relation| !is_read(relation))
                .ok_or_else(|| Error::internal("views read each other"))?;
            let relation = doomed.remove(unread);
            if relation.derivation.is_some() {
                self.drop_change_log(&relation).await?;
            }
            self.home(Some(&relation)).drop_relation(&relation).await?;
        }
        Ok(())
    }

    pub(super) async fn owner_of_index(&self, name: &TableName) -> Result<Option<Arc<crate::table::Table>>> {
        let (index, mut schemas) = (name.last(), name.parts());
        schemas.pop();
        let on_path: Vec<_> = [lakewire_catalog::Name::new(crate::resolve::TEMPORARY_SCHEMA)]
            .into_iter()
            .chain(self.env.settings.search_path.clone())
            .collect();
        for schema in schemas.last().map_or(on_path.as_slice(), std::slice::from_ref) {
            if let Some(table) = self.table_with_index(schema, &index).await? {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    async fn drop_index(&mut self, name: &TableName, if_exists: bool) -> Result<()> {
        if let Some(table) = self.owner_of_index(name).await? {
            let (mut definition, mut keys) = (table.definition().clone(), table.keys()?);
            keys.retain(|key| key.name != name.last());
            Key::write_all(&keys, &mut definition);
            definition.properties.remove(&crate::table::key_comment(&name.last()));
            return self.change_definition(&table, definition, "DROP CONSTRAINT").await.map(drop);
        }
        self.skip_or_fail(
            if_exists,
            Error::new(SqlState::UNDEFINED_OBJECT, format!("index \"{name}\" does not exist")).at(name.position()),
        )
    }
}
