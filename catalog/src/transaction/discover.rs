//! Looking up names: in the catalog first, then among the tables that other engines or shortcuts put under `Tables/`.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use lakewire_delta::{Location, Places, Table};
use lakewire_error::{Error, Result, SqlState};

use super::{Isolation, Staged, Transaction};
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
        } else if let Some(shortcut) = self.schema_shortcuts(Some(name)).await?.first() {
            Some(Name::new(shortcut.link.name()))
        } else {
            self.discover(Some(name), None).await?.first().map(|found| found.schema.clone())
        };
        Ok(spelling.map(Schema::named))
    }

    pub async fn schemas(&self) -> Result<Vec<Schema>> {
        let mut schemas: BTreeMap<_, _> =
            self.view().await?.schemas().map(|schema| (schema.name.clone(), schema.clone())).collect();
        let found = self.discover(None, None).await?;
        let linked: Vec<_> =
            self.schema_shortcuts(None).await?.iter().map(|shortcut| Name::new(shortcut.link.name())).collect();
        for name in found.iter().map(|found| &found.schema).chain(&linked).chain([self.lake.default_schema()]) {
            schemas.entry(name.clone()).or_insert_with(|| Schema::named(name.clone()));
        }
        Ok(schemas.into_values().collect())
    }

    pub fn location(&self, table: &Relation) -> Result<Location> {
        let not_a_table =
            || Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{}\" is a view, not a table", table.name));
        self.lake.storage.locate(table.folder().ok_or_else(not_a_table)?)
    }

    /// The folders where a table is being made, which has no log yet.
    fn unborn(&self) -> impl Iterator<Item = &Location> {
        self.staged.iter().filter_map(|staged| match staged {
            Staged::Table { location, pin: None, .. } => Some(location),
            _ => None,
        })
    }

    /// The folders in a folder of the lake, as they appear through shortcuts.
    async fn folders_in(
        &self,
        places: &Places<'_>,
        link: &Location,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<Vec<Location>> {
        let target = places.follow(link.clone())?;
        let stored = match self.confirmed.folders.children.get(&target) {
            Some(known) => Arc::clone(known),
            None => target.children().await.or_else(|error| skip_barred(&target, error))?.folders.into(),
        };
        self.seen.lock().children.insert(target.clone(), Arc::clone(&stored));
        let unborn = self.unborn().filter(|folder| target != *link && folder.parent().as_ref() == Some(&target));
        let mut folders = stored
            .iter()
            .chain(unborn)
            .filter(|folder| is_wanted(folder.name()))
            .map(|folder| link.join(folder.name()))
            .collect::<Result<Vec<_>>>()?;
        folders.extend(places.folders_in(link));
        folders.sort();
        folders.dedup();
        Ok(folders)
    }

    async fn is_table(&self, folder: &Location) -> Result<bool> {
        let answer = match self.confirmed.folders.is_table.get(folder) {
            Some(known) => *known,
            None => is_table(folder).await?,
        };
        self.seen.lock().is_table.insert(folder.clone(), answer);
        Ok(answer)
    }

    async fn discover(&self, schema: Option<&Name>, name: Option<&Name>) -> Result<Vec<Arc<Relation>>> {
        let (view, places) = (self.view().await?, &self.places().await?);
        let (storage, default_schema) = (&self.lake.storage, self.lake.default_schema());
        let is_free =
            |folder: &Location| !folder.name().starts_with('.') && !view.folder(&storage.key(folder)).is_taken();
        let is_wanted = |wanted: Option<&Name>, spelling: &str| wanted.is_none_or(|wanted| wanted.is(spelling));
        // A shortcut that leads nowhere spoils only the statements that name it.
        let is_named = |link: &Location| [schema, name].into_iter().flatten().any(|named| named.is(link.name()));
        let pass_over = |link: &Location, error: Error| {
            if is_named(link) || places.follow(link.clone())? == *link {
                return Err(error);
            }
            let warning = Error::new(SqlState::WARNING, format!("\"{}\" is left out: {error}", storage.key(link)));
            let mut warnings = self.warnings.lock();
            if warnings.iter().all(|given| given.message() != warning.message()) {
                warnings.push(warning);
            }
            Ok(())
        };
        let mut candidates = Vec::new();
        let (top, may_count) =
            (storage.lake().join(TABLES_FOLDER)?, |own: &str| is_wanted(schema, own) || is_wanted(name, own));
        for link in self.folders_in(places, &top, may_count).await?.into_iter().filter(is_free) {
            if is_wanted(schema, link.name()) {
                let inside = async {
                    if self.is_table(&places.follow(link.clone())?).await? {
                        Ok(Vec::new())
                    } else {
                        self.folders_in(places, &link, |table| is_wanted(name, table)).await
                    }
                };
                let inside = inside.await.or_else(|error| pass_over(&link, error).map(|()| Vec::new()))?.into_iter();
                let inside = inside.filter(|table| is_wanted(name, table.name()) && is_free(table));
                candidates.extend(inside.map(|table| (Name::new(link.name()), table)));
            }
            if is_wanted(schema, default_schema.as_str()) && is_wanted(name, link.name()) {
                candidates.push((default_schema.clone(), link));
            }
        }
        let probe = |(schema, link): (Name, Location)| async move {
            let target = places.follow(link.clone())?;
            let is_unborn = target != link && self.unborn().any(|folder| *folder == target);
            let exists =
                is_unborn || self.is_table(&target).await.or_else(|error| pass_over(&link, error).map(|()| false))?;
            Ok::<_, Error>(exists.then_some((schema, link, target)))
        };
        let probes: Vec<_> = candidates.into_iter().map(probe).collect();
        let tables: Vec<_> = stream::iter(probes).buffered(PARALLEL_PROBES).try_collect().await?;
        let tables: Vec<_> = tables.into_iter().flatten().collect();
        if tables.is_empty() {
            return Ok(Vec::new());
        }

        // A folder that the catalog has to do with may hold a table that is not committed, or no longer.
        let are_known = tables.iter().all(|(.., table)| self.confirmed.folders.is_table.contains_key(table));
        let now = if are_known { self.lake.log.current() } else { self.lake.log.refresh().await? };
        let mut found = Vec::new();
        for (schema, link, location) in tables {
            let folder = storage.key(&location);
            let known = now.folder(&folder);
            let is_doubtful = known.owned || known.retired_at > 0 || now.holder([&folder].into_iter()).is_some();
            if !is_doubtful || self.snapshot(&location).await?.is_some() {
                let (schema, name) =
                    (view.schema(&schema).map_or(schema, |known| known.name.clone()), Name::new(link.name()));
                found.push(Arc::new(if link == location {
                    Relation::new(schema, name, Kind::Table { folder, origin: Origin::Discovered })
                } else {
                    Relation::through_shortcut(schema, name, &storage.key(&link), folder)
                }));
            }
        }
        Ok(found)
    }
}

pub(super) async fn is_table(folder: &Location) -> Result<bool> {
    Table::exists_at(folder).await.or_else(|error| skip_barred(folder, error))
}

/// A link that leads out of the lake holds no tables, and does not spoil the list of the others.
fn skip_barred<T: Default>(place: &Location, error: Error) -> Result<T> {
    if place.is_barred_by(&error) { Ok(T::default()) } else { Err(error) }
}
