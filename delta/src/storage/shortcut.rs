//! Shortcuts make a place elsewhere appear at a path in the lake.

use lakewire_error::{Error, Result, SqlState};

use super::{Location, Storage, fence};

#[derive(Clone, Debug)]
pub struct Shortcut {
    /// Where it appears.
    pub link: Location,
    pub target: Location,
    pub read_only: bool,
}

/// The lake as paths in SQL see it: through the mounts and through the catalog's shortcuts.
pub struct Places<'a> {
    storage: &'a Storage,
    shortcuts: Vec<Shortcut>,
}

impl Storage {
    /// A mount comes before a shortcut at the same path.
    pub fn places(&self, shortcuts: impl IntoIterator<Item = Shortcut>) -> Places<'_> {
        let is_free = |shortcut: &Shortcut| self.mounts.iter().all(|mount| mount.link != shortcut.link);
        let shortcuts = self.mounts.iter().cloned().chain(shortcuts.into_iter().filter(is_free)).collect();
        Places { storage: self, shortcuts }
    }

    /// The place in the lake at which a shortcut with this path would appear.
    pub fn link(&self, path: &str) -> Result<Location> {
        let segments: Vec<_> = path.trim_matches('/').split('/').collect();
        let is_plain = |name: &&str| !name.is_empty() && !name.starts_with(['.', '_']);
        match segments.as_slice() {
            ["Tables", _] | ["Tables", _, _] | ["Files", _, ..] if segments.iter().all(is_plain) => {
                self.lake.join(&segments.join("/"))
            }
            _ => Err(Error::invalid_parameter(format!("invalid path \"{path}\" for a shortcut"))
                .with_hint("Write Tables/<table>, Tables/<schema>, Tables/<schema>/<table> or Files/<folder>.")),
        }
    }
}

impl Places<'_> {
    pub fn shortcuts(&self) -> &[Shortcut] {
        &self.shortcuts
    }

    /// The place that a user's path names. Shortcuts and symbolic links are resolved, so two spellings are equal.
    pub fn resolve(&self, path: &str) -> Result<Location> {
        let place = self.storage.interpret(path)?;
        self.storage.admit(&self.follow(place)?).map_err(|_| fence::outside(path))
    }

    /// Where a place in the lake leads.
    pub fn follow(&self, place: Location) -> Result<Location> {
        let through = |shortcut: &Shortcut| Some(shortcut.target.join(&place.relative_to(&shortcut.link)?));
        self.shortcuts.iter().find_map(through).unwrap_or(Ok(place))
    }

    /// The folders in `parent` that are shortcuts or lead to one, whether or not the store has them.
    pub fn folders_in(&self, parent: &Location) -> Vec<Location> {
        let first_step = |shortcut: &Shortcut| {
            let below = shortcut.link.relative_to(parent).filter(|below| !below.is_empty())?;
            parent.join(below.split('/').next()?).ok()
        };
        let mut folders: Vec<_> = self.shortcuts.iter().filter_map(first_step).collect();
        folders.sort();
        folders.dedup();
        folders
    }

    /// Fails unless a table in this folder may be written, and safely.
    pub async fn check_writable(&self, folder: &Location) -> Result<()> {
        match self.shortcuts.iter().find(|shortcut| shortcut.read_only && folder.is_within(&shortcut.target)) {
            Some(shortcut) => Err(fence::read_only(&self.storage.key(&shortcut.link))),
            None => self.storage.files.check_writable(folder.path()).await,
        }
    }

    /// Refuses a shortcut that would hide files or another shortcut, or show the lake's own tables twice.
    pub async fn check_new(&self, new: &Shortcut) -> Result<()> {
        let path = self.storage.key(&new.link);
        let refuse =
            |code, why: String| Err(Error::new(code, format!("cannot make a shortcut at \"{path}\"")).with_detail(why));
        let overlap = |one: &Location, other: &Location| one.is_within(other) || other.is_within(one);
        if let Some(other) = self.shortcuts.iter().find(|other| overlap(&other.link, &new.link)) {
            let other = self.storage.key(&other.link);
            return refuse(SqlState::DUPLICATE_OBJECT, format!("There is a shortcut at \"{other}\"."));
        }
        if overlap(&new.target, &self.storage.lake.join("Tables")?) || overlap(&new.target, &new.link) {
            return refuse(
                SqlState::INVALID_OBJECT_DEFINITION,
                "It would lead to itself or to the lake's own tables.".to_owned(),
            );
        }
        if new.link.exists().await? || new.link.has_files().await? {
            return refuse(SqlState::DUPLICATE_OBJECT, "The lake has files there.".to_owned());
        }
        Ok(())
    }
}
