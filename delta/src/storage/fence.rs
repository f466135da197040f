//! Confinement of paths. A local one is judged by where it really leads.

use std::io;
use std::path::{Component, Path as FsPath, PathBuf};

use lakewire_error::{Error, Result, SqlState};
use object_store::path::Path;

use super::address::{Bucket, spell};

pub(super) const REFUSAL: &str = "permission denied for path";
pub(super) const CATALOG_FOLDER: &str = "_lakewire";

#[derive(Debug)]
pub(super) struct Fence {
    pub roots: Vec<Path>,
    /// Nothing under these is written, by whichever root it is reached.
    pub read_only: Vec<Path>,
    /// Set on the fence around users' files, which keeps out of this and every other catalog.
    pub catalog: Option<Path>,
}

impl Fence {
    fn root_of(&self, path: &Path) -> Option<&Path> {
        self.roots.iter().find(|root| path.prefix_matches(root))
    }

    /// Whether a local path starts under a root, wherever it goes from there.
    pub(super) fn encloses(&self, path: &FsPath) -> bool {
        let under_root = |path: &FsPath| self.roots.iter().any(|root| path.starts_with(on_disk(root)));
        under_root(path) || real_path(path).is_ok_and(|real| under_root(&real))
    }

    /// Whether a local folder goes when its last file does. The catalog's few folders stay.
    pub(super) fn is_disposable(&self, folder: &FsPath) -> bool {
        let is_inside = |path: Path| self.root_of(&path).is_some() && !self.roots.contains(&path);
        self.catalog.is_some() && store_path(folder).is_ok_and(is_inside)
    }

    /// Whether a local path is its own real path. A root is one, so only what lies below needs a look. Where names
    /// ignore case, the spelling may differ too.
    fn is_direct(&self, path: &Path) -> bool {
        let Some(root) = self.root_of(path).filter(|_| cfg!(target_os = "linux")) else { return false };
        on_disk(path).ancestors().take(path.parts().count() - root.parts().count()).all(|step| !step.is_symlink())
    }

    /// The real path, if it is allowed.
    pub(super) fn admit(&self, path: &Path) -> Result<Path> {
        let refuse = || outside(&spell(path));
        let real = match Bucket::of(path) {
            Some(_) => path.clone(),
            None if self.is_direct(path) => path.clone(),
            None => real_path(&on_disk(path)).ok().and_then(|real| store_path(&real).ok()).ok_or_else(refuse)?,
        };
        let depth = self.root_of(&real).ok_or_else(refuse)?.parts().count();
        let is_a_catalog = || real.parts().skip(depth).any(|part| part.as_ref().eq_ignore_ascii_case(CATALOG_FOLDER));
        if self.catalog.as_ref().is_some_and(|catalog| real.prefix_matches(catalog) || is_a_catalog()) {
            return Err(refuse());
        }
        Ok(real)
    }

    pub(super) fn admit_write(&self, path: &Path) -> Result<()> {
        let real = self.admit(path)?;
        match self.read_only.iter().find(|root| real.prefix_matches(root)) {
            Some(root) => Err(read_only(&spell(root))),
            None => Ok(()),
        }
    }
}

pub(super) fn on_disk(path: &Path) -> PathBuf {
    FsPath::new("/").join(path.as_ref())
}

/// A local folder that looks like a bucket has no path.
pub(super) fn store_path(real: &FsPath) -> Result<Path> {
    let path = real.to_str().and_then(|text| Path::parse(text).ok()).filter(|path| Bucket::of(path).is_none());
    path.ok_or_else(|| Error::invalid_parameter(format!("invalid path \"{}\"", real.display())))
}

pub(super) fn read_only(place: &str) -> Error {
    Error::new(SqlState::READ_ONLY_SQL_TRANSACTION, format!("cannot write to \"{place}\", which is read-only"))
}

pub(super) fn outside(path: &str) -> Error {
    Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("{REFUSAL} \"{path}\""))
        .with_detail("The path leads out of the lake and the declared locations, or into the catalog.")
        .with_hint("Allow its folder with --location, or move the file under Files/.")
}

/// Like `canonicalize`, for a path whose last parts need not exist.
pub(super) fn real_path(path: &FsPath) -> io::Result<PathBuf> {
    if let Ok(real) = path.canonicalize() {
        return Ok(real);
    }
    let mut real = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => drop(real.pop()),
            other => {
                real.push(other);
                // A dangling link fails here: a write through it could land anywhere.
                if real.is_symlink() {
                    real = real.canonicalize()?;
                }
            }
        }
    }
    Ok(real)
}
