//! Looking up names: in the catalog first, then among the tables that other engines put under `Tables/`.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use lakewire_delta::{Location, Table};
use lakewire_error::{Error, Result, SqlState};

use super::{Isolation, Transaction};
use crate::{Kind, Name, Origin, Relation, Schema};

pub(super) const TABLES_FOLDER: &str = "Tables";
const PARALLEL_PROBES: usize = 16;

impl Transaction {
    pub async fn relation(&self, schema: &Name, name: &Name) -> Result<Option<Arc<Relation>>> {
        match self.view().await?.relation(schema, name) {
            Some(relation) => self.note_read(relation).await,
            None => Ok(self.discover(Some(schema), Some(name)).await?.into_iter().next()),
        }
    }

    pub async fn relation_by_id(&self, id: &str) -> Result<Option<Arc<Relation>>> {
        if let Some(relation) = self.view().await?.by_id(id) {
            return self.note_read(relation).await;
        }
        let Some(folder) = Relation::discovered_folder(id) else { return Ok(None) };
        let name = Name::new(folder.rsplit('/').next().unwrap_or_default());
        Ok(self.discover(None, Some(&name)).await?.into_iter().find(|found| found.id == id))
    }

    async fn note_read(&self, relation: &Arc<Relation>) -> Result<Option<Arc<Relation>>> {
        if self.isolation == Isolation::Serializable
            && let Some(committed) = self.base().await?.by_id(&relation.id)
        {
            self.relations_read.lock().insert(relation.id.clone(), Arc::clone(committed));
        }
        Ok(Some(Arc::clone(relation)))
    }

    /// The tables and views of one schema or of all, in the order of their names.
    pub async fn relations(&self, schema: Option<&Name>) -> Result<Vec<Arc<Relation>>> {
        let view = self.view().await?;
        let listed =
            view.relations().filter(|relation| schema.is_none_or(|schema| relation.schema == *schema)).cloned();
        let mut by_name = BTreeMap::new();
        for relation in listed.chain(self.discover(schema, None).await?) {
            by_name.entry((relation.schema.clone(), relation.name.clone())).or_insert(relation);
        }
        Ok(by_name.into_values().collect())
    }

    /// The views that read a relation.
    pub async fn dependents(&self, relation: &Relation) -> Result<Vec<Arc<Relation>>> {
        Ok(self.view().await?.dependents(&relation.id))
    }

    /// A schema exists if it is in the catalog, is the default one, or is a folder with tables.
    pub async fn schema(&self, name: &Name) -> Result<Option<Schema>> {
        if let Some(schema) = self.view().await?.schema(name) {
            return Ok(Some(schema.clone()));
        }
        let spelling = if name == self.lake.default_schema() {
            Some(self.lake.default_schema().clone())
        } else {
            self.discover(Some(name), None).await?.first().map(|found| found.schema.clone())
        };
        Ok(spelling.map(|name| Schema { name, comment: None }))
    }

    pub async fn schemas(&self) -> Result<Vec<Schema>> {
        let mut schemas: BTreeMap<_, _> =
            self.view().await?.schemas().map(|schema| (schema.name.clone(), schema.clone())).collect();
        let found = self.discover(None, None).await?;
        for name in found.iter().map(|found| &found.schema).chain([self.lake.default_schema()]) {
            schemas.entry(name.clone()).or_insert_with(|| Schema { name: name.clone(), comment: None });
        }
        Ok(schemas.into_values().collect())
    }

    pub fn location(&self, table: &Relation) -> Result<Location> {
        let not_a_table =
            || Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{}\" is a view, not a table", table.name));
        self.lake.storage.locate(table.folder().ok_or_else(not_a_table)?)
    }

    async fn discover(&self, schema: Option<&Name>, name: Option<&Name>) -> Result<Vec<Arc<Relation>>> {
        let view = self.view().await?;
        let (storage, default_schema) = (&self.lake.storage, self.lake.default_schema());
        let is_free =
            |folder: &Location| !folder.name().starts_with('.') && !view.folder(&storage.key(folder)).is_taken();
        let is_wanted = |wanted: Option<&Name>, spelling: &str| wanted.is_none_or(|wanted| wanted.is(spelling));
        let mut candidates = Vec::new();
        for folder in storage.lake().join(TABLES_FOLDER)?.children().await?.folders.into_iter().filter(is_free) {
            if is_wanted(schema, folder.name()) && !is_table(&folder).await? {
                let inside = folder.children().await.or_else(skip_forbidden)?.folders.into_iter();
                let inside = inside.filter(|table| is_wanted(name, table.name()) && is_free(table));
                candidates.extend(inside.map(|table| (Name::new(folder.name()), table)));
            }
            if is_wanted(schema, default_schema.as_str()) && is_wanted(name, folder.name()) {
                candidates.push((default_schema.clone(), folder));
            }
        }
        let probe = |(schema, folder): (Name, Location)| async move {
            Ok::<_, Error>(is_table(&folder).await?.then_some((schema, folder)))
        };
        let tables: Vec<_> = stream::iter(candidates).map(probe).buffered(PARALLEL_PROBES).try_collect().await?;
        let tables: Vec<_> = tables.into_iter().flatten().collect();
        if tables.is_empty() {
            return Ok(Vec::new());
        }

        // A folder that the catalog has to do with may hold a table that is not committed, or no longer.
        let now = self.lake.log.refresh().await?;
        let mut found = Vec::new();
        for (schema, location) in tables {
            let folder = storage.key(&location);
            let known = now.folder(&folder);
            let is_doubtful = known.owned || known.retired_at > 0 || now.holder([&folder].into_iter()).is_some();
            if !is_doubtful || self.snapshot(&location).await?.is_some() {
                let schema = view.schema(&schema).map_or(schema, |known| known.name.clone());
                let kind = Kind::Table { folder, origin: Origin::Discovered };
                found.push(Arc::new(Relation::new(schema, Name::new(location.name()), kind)));
            }
        }
        Ok(found)
    }
}

pub(super) async fn is_table(folder: &Location) -> Result<bool> {
    Table::exists_at(folder).await.or_else(skip_forbidden)
}

/// A link that leads out of the lake holds no tables, and does not spoil the list of the others.
fn skip_forbidden<T: Default>(error: Error) -> Result<T> {
    if error.code() == SqlState::INSUFFICIENT_PRIVILEGE { Ok(T::default()) } else { Err(error) }
}
