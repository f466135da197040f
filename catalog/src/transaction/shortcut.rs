//! The catalog's shortcuts. The tables behind one are found like any others, and are never the catalog's to delete.

use lakewire_delta::{Places, Shortcut};
use lakewire_error::{Error, Result, SqlState};

use super::Transaction;
use super::define::folder_name;
use super::discover::{TABLES_FOLDER, is_table};
use crate::change::{self, Change};
use crate::{Name, Origin, Relation};

impl Transaction {
    pub async fn places(&self) -> Result<Places<'_>> {
        let (view, storage) = (self.view().await?, &self.lake.storage);
        let locate = |stored: &change::Shortcut| {
            let (link, target) = (storage.locate(&stored.path).ok()?, storage.locate(&stored.target).ok()?);
            Some(Shortcut { link, target, read_only: stored.read_only })
        };
        Ok(storage.places(view.shortcuts.values().filter_map(locate)))
    }

    pub async fn create_shortcut(&mut self, new: &Shortcut) -> Result<()> {
        self.places().await?.check_new(new).await?;
        let (storage, tables) = (&self.lake.storage, self.lake.storage.lake().join(TABLES_FOLDER)?);
        let path = storage.key(&new.link);
        let (schema, name) = (new.link.parent().filter(|parent| *parent != tables), Name::new(new.link.name()));
        let mut is_taken = false;
        for folder in std::iter::successors(new.link.parent(), |folder| folder.parent())
            .take_while(|folder| folder != storage.lake())
        {
            is_taken |= is_table(&folder).await?;
        }
        if new.link.is_within(&tables) && is_table(&new.target).await? {
            let schema = schema.map_or_else(|| self.lake.default_schema().clone(), |folder| Name::new(folder.name()));
            is_taken |= self.relation(&schema, &name).await?.is_some();
        }
        let stored =
            change::Shortcut { path: path.clone(), target: storage.key(&new.target), read_only: new.read_only };
        let change = Change::PutShortcut(stored);
        if is_taken || self.view().await?.with_changes([&change]).is_none() {
            return Err(Error::new(SqlState::DUPLICATE_OBJECT, format!("cannot make a shortcut at \"{path}\""))
                .with_detail("A table or view has that place or name."));
        }
        self.stage_catalog(change);
        Ok(())
    }

    pub async fn drop_shortcut(&mut self, path: &str) -> Result<()> {
        let (view, link) = (self.view().await?, self.lake.storage.link(path)?);
        let path = self.lake.storage.key(&link);
        if !view.shortcuts.contains_key(&path) {
            return Err(if self.lake.storage.is_mount(&link) {
                Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{path}\" is a mount"))
                    .with_hint("Remove it from the configuration.")
            } else {
                Error::new(SqlState::UNDEFINED_OBJECT, format!("shortcut \"{path}\" does not exist"))
            });
        }
        if let Some(reader) = view.reader_through(&path) {
            let message = format!("cannot drop shortcut \"{path}\" because other objects depend on it");
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
                .with_detail(format!("View \"{}\" reads a table through it.", reader.name)));
        }
        self.stage_catalog(Change::RemoveShortcut(path));
        Ok(())
    }

    /// The shortcuts that stand for a whole schema, also an empty one.
    pub(super) async fn schema_shortcuts(&self, name: Option<&Name>) -> Result<Vec<Shortcut>> {
        let (tables, mut found) = (self.lake.storage.lake().join(TABLES_FOLDER)?, Vec::new());
        for shortcut in self.places().await?.shortcuts() {
            if shortcut.link.parent().as_ref() == Some(&tables)
                && name.is_none_or(|name| name.is(shortcut.link.name()))
                && !is_table(&shortcut.target)
                    .await
                    .or_else(|error| if name.is_some() { Err(error) } else { Ok(true) })?
            {
                found.push(shortcut.clone());
            }
        }
        Ok(found)
    }

    /// What a new table is if its schema is a shortcut. Its folder is its only record, so the two share a name.
    pub async fn new_behind_shortcut(&self, schema: &Name, name: &Name) -> Result<Option<Relation>> {
        let Some(Shortcut { link, target, .. }) = self.schema_shortcuts(Some(schema)).await?.pop() else {
            return Ok(None);
        };
        if folder_name(name) != name.as_str() {
            return Err(Error::new(SqlState::INVALID_NAME, format!("\"{name}\" cannot be the name of a folder"))
                .with_detail(format!(
                    "Schema \"{schema}\" is a shortcut, in which each table is a folder of its name."
                )));
        }
        let [path, folder] =
            [link.join(name.as_str())?, target.join(name.as_str())?].map(|place| self.lake.storage.key(&place));
        Ok(Some(Relation::through_shortcut(schema.clone(), name.clone(), &path, folder)))
    }
}

pub(super) fn refuse_behind_shortcut(relation: &Relation, verb: &str) -> Result<()> {
    let is_external = relation.origin() == Some(Origin::External);
    let Some(path) = Relation::discovered_folder(&relation.id).filter(|_| is_external) else { return Ok(()) };
    Err(Error::new(
        SqlState::WRONG_OBJECT_TYPE,
        format!("cannot {verb} \"{path}\", which is a table behind a shortcut"),
    )
    .with_hint("Use CREATE OR REPLACE TABLE to replace its rows, or DROP SHORTCUT to remove the shortcut."))
}
