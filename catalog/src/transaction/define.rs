//! Making, renaming and dropping schemas and relations, and choosing folders.

use std::sync::Arc;

use lakewire_delta::{Location, Snapshot};
use lakewire_error::{Error, Result, SqlState};

use super::discover::{TABLES_FOLDER, is_table};
use super::shortcut::refuse_behind_shortcut;
use super::{Staged, Transaction};
use crate::access::Rights;
use crate::change::Change;
use crate::{Kind, LEDGER_FOLDER, Name, Origin, Relation, Schema};

const LONGEST_FOLDER_NAME: usize = 120;

impl Transaction {
    pub fn create_schema(&mut self, schema: Schema) {
        self.stage_catalog(Change::CreateSchema(schema));
    }

    pub fn alter_schema(&mut self, schema: Schema) {
        self.stage_catalog(Change::AdoptSchema(schema.name.clone()));
        self.stage_catalog(Change::AlterSchema(schema));
    }

    /// The schema must be empty.
    pub async fn drop_schema(&mut self, name: Name) -> Result<()> {
        if !self.schema_shortcuts(Some(&name)).await?.is_empty() {
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("schema \"{name}\" is a shortcut"))
                .with_hint("Use DROP SHORTCUT to remove it."));
        }
        self.stage_catalog(Change::DropSchema(name));
        Ok(())
    }

    /// Adds a relation, or replaces or renames the one with its id. Its schema must exist and its name be free.
    pub async fn put(&mut self, mut relation: Relation) -> Result<Arc<Relation>> {
        refuse_behind_shortcut(&relation, "rename")?;
        if self.view().await?.schema(&relation.schema).is_none() {
            self.stage_catalog(Change::AdoptSchema(relation.schema.clone()));
        }
        self.rely_on(&relation.id).await?;
        if relation.folder().is_some() {
            let location = self.location(&relation)?;
            let table_id = self.committed(&location).await?.map(|table| table.definition().id.clone());
            self.staged.push(Staged::Claim { location, table_id });
        }
        if let Kind::Table { origin: origin @ Origin::Discovered, .. } = &mut relation.kind {
            *origin = Origin::Managed;
        }
        let relation = Arc::new(relation);
        self.stage_catalog(Change::Put(Arc::clone(&relation)));
        Ok(relation)
    }

    /// No view may depend on it. The files of a table under `Tables/` are deleted after the commit.
    pub async fn drop_relation(&mut self, relation: &Relation) -> Result<()> {
        refuse_behind_shortcut(relation, "drop")?;
        self.rely_on(&relation.id).await?;
        self.stage_catalog(Change::Remove { id: relation.id.clone() });
        let Kind::Table { folder, origin } = &relation.kind else { return Ok(()) };
        if *origin == Origin::External {
            self.staged.extend(self.location(relation).ok().map(|location| Staged::Claim { location, table_id: None }));
            return Ok(());
        }
        if let Some(external) = self.view().await?.relations().find(|other| other.folder() == Some(folder)) {
            return Err(Error::new(
                SqlState::DEPENDENT_OBJECTS_STILL_EXIST,
                format!("cannot drop table \"{}\"", relation.name),
            )
            .with_detail(format!("The external table \"{}\" uses its files.", external.name)));
        }
        let location = self.location(relation)?;
        self.check_writable(&location).await?;
        // A table whose log is gone or damaged can still be dropped.
        let id = |table: Result<Option<Arc<Snapshot>>>| match table {
            Err(error) if error.code() == SqlState::DATA_CORRUPTED => Ok(None),
            table => Ok::<_, Error>(table?.map(|table| table.definition().id.clone())),
        };
        let (committed, seen) = (id(self.committed(&location).await)?, id(self.snapshot(&location).await)?);
        self.staged.push(Staged::Claim { location, table_id: committed });
        let table_id = seen.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        self.stage_catalog(Change::Retire { folder: folder.clone(), table_id });
        Ok(())
    }

    /// The folder for a new managed table: its own name if that is free, else with a suffix. If this transaction
    /// dropped a table there, that is given too, to be replaced in place.
    /// The new table then has its history, so it must have been the `heir`'s own, if one is given.
    pub async fn choose_folder(
        &self,
        schema: &Name,
        name: &Name,
        heir: Option<&Rights>,
    ) -> Result<(Location, Option<Arc<Snapshot>>)> {
        let (view, base) = (self.view().await?, self.base().await?);
        let (storage, layout) = (&self.lake.storage, &self.lake.layout);
        let places = self.places().await?;
        let is_shortcut = |folder: &Location| places.shortcuts().iter().any(|shortcut| shortcut.link == *folder);
        let mut parent = storage.lake().join(TABLES_FOLDER)?;
        if !(layout.flat && *schema == layout.default_schema) {
            let mut folder = parent.join(&folder_name(schema))?;
            // A table of the default schema may have this schema's name, and nothing may lie inside a table.
            while view.folder(&storage.key(&folder)).is_taken() || is_shortcut(&folder) || is_table(&folder).await? {
                folder = parent.join(&format!("{}_schema", folder.name()))?;
            }
            parent = folder;
        }
        let own = parent.join(&folder_name(name))?;
        let key = storage.key(&own);
        let folder = view.folder(&key);
        if folder.purging.is_some() && base.folder(&key).purging.is_none() {
            let was_owned = |heir: &Rights| {
                base.relations().any(|old| old.folder() == Some(&key) && heir.owns(&base.access.of_relation(old)))
            };
            if heir.is_none_or(was_owned)
                && let Ok(Some(dropped)) = self.staged_snapshot(&own).await
            {
                return Ok((own, Some(dropped)));
            }
        } else if !folder.is_taken()
            && !folder.tainted
            && !places.shortcuts().iter().any(|shortcut| shortcut.link.is_within(&own))
            && !self.has_content(&own).await?
        {
            return Ok((own, None));
        }
        let suffix = uuid::Uuid::new_v4().simple().to_string();
        Ok((parent.join(&format!("{}_{}", own.name(), &suffix[..8]))?, None))
    }

    /// Data files that another transaction has staged do not count: only one of the two can commit.
    async fn has_content(&self, folder: &Location) -> Result<bool> {
        let children = match folder.children().await {
            Err(error) if folder.is_barred_by(&error) => return Ok(true),
            other => other?,
        };
        let prefix = format!("{}/", self.lake.storage.key(folder));
        let is_staged =
            |file: &str| file.starts_with("part-") || file.ends_with(".tmp") || file.starts_with("deletion_vector_");
        let holds_staged = |folder: &Location| folder.name().contains('=') || folder.name() == LEDGER_FOLDER;
        Ok(folder.exists().await?
            || !children.files.iter().filter_map(|file| file.location.filename()).all(is_staged)
            || (!children.folders.iter().all(holds_staged) && folder.has_files().await?)
            || self.view().await?.folders().any(|(key, folder)| folder.is_taken() && key.starts_with(&prefix)))
    }

    /// Refuses to write a file that is no table's where it could harm a table.
    pub async fn check_plain_file(&self, file: &Location) -> Result<()> {
        let (storage, places) = (&self.lake.storage, self.places().await?);
        let tables = storage.lake().join(TABLES_FOLDER)?;
        let in_tables = |folder: &Location| {
            storage.key(folder).eq_ignore_ascii_case(TABLES_FOLDER)
                || places
                    .shortcuts()
                    .iter()
                    .any(|shortcut| shortcut.link.is_within(&tables) && shortcut.target == *folder)
        };
        for folder in std::iter::successors(file.parent(), Location::parent) {
            if folder.exists().await.unwrap_or(false) {
                let message = format!("\"{}\" is a file, not a folder", storage.key(&folder));
                return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
            }
        }
        for place in std::iter::successors(Some(file.clone()), Location::parent) {
            if in_tables(&place)
                || place.name().eq_ignore_ascii_case("_delta_log")
                || (place != *file && is_table(&place).await?)
            {
                return Err(Error::new(
                    SqlState::INSUFFICIENT_PRIVILEGE,
                    format!("permission denied to write \"{}\"", storage.key(file)),
                )
                .with_detail("No file is written under Tables/ or inside a table."));
            }
        }
        self.check_writable(file).await
    }

    /// Refuses a place, for an external or path table, that overlaps another table or is the catalog's own.
    pub async fn check_outside_folder(&self, location: &Location) -> Result<()> {
        let (view, storage) = (self.view().await?, &self.lake.storage);
        let refuse = |why: String| {
            Err(Error::new(
                SqlState::INVALID_OBJECT_DEFINITION,
                format!("cannot put a table at \"{}\"", storage.key(location)),
            )
            .with_detail(why))
        };
        let tables_folder = storage.lake().join(TABLES_FOLDER)?;
        if tables_folder.is_within(location) || *location == storage.lake().join("Files")? {
            return refuse("The folder is part of the lake's own layout.".to_owned());
        }
        let taken = view.folders().filter(|(_, folder)| folder.is_taken()).map(|(key, _)| (key.as_str(), true));
        for (key, is_managed) in taken.chain(view.relations().filter_map(|relation| Some((relation.folder()?, false))))
        {
            let Ok(other) = storage.locate(key) else { continue };
            if (location.is_within(&other) || other.is_within(location)) && (is_managed || other != *location) {
                return refuse(format!("It overlaps the folder of another table, \"{key}\"."));
            }
        }
        let mut neighbours: Vec<_> = std::iter::successors(location.parent(), Location::parent).collect();
        for place in [location].into_iter().chain(&neighbours) {
            if place.exists().await.unwrap_or(false) {
                return refuse(format!("\"{}\" is a file.", storage.key(place)));
            }
        }
        neighbours.extend(location.children().await?.folders.into_iter().filter(|folder| !folder.name().contains('=')));
        for folder in neighbours {
            if is_table(&folder).await? {
                return refuse(format!("It overlaps the folder of another table, \"{}\".", storage.key(&folder)));
            }
        }
        Ok(())
    }
}

/// A name may hold anything, and a folder's name must be one plain path segment.
pub(super) fn folder_name(name: &Name) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || matches!(letter, '_' | '-' | ' ');
    let mut folder: String =
        name.as_str().trim().chars().map(|letter| if is_plain(letter) { letter } else { '_' }).collect();
    folder.truncate(folder.floor_char_boundary(LONGEST_FOLDER_NAME));
    if folder.is_empty() || ["_delta_log", "_lakewire", "_change_data"].iter().any(|reserved| name.is(reserved)) {
        folder.insert(0, 't');
    }
    folder
}
