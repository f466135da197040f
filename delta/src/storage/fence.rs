//! Confinement of local paths, judged by where they really lead.

use std::io;
use std::path::{Component, Path, PathBuf};

use lakewire_error::{Error, Result, SqlState};

pub(super) const CATALOG_FOLDER: &str = "_lakewire";

#[derive(Debug)]
pub(super) struct Fence {
    roots: Vec<PathBuf>,
    /// Set on the fence around users' files, which keeps out of this and every other catalog.
    catalog: Option<PathBuf>,
}

impl Fence {
    pub(super) fn new(roots: Vec<PathBuf>, catalog: Option<PathBuf>) -> Self {
        Self { roots, catalog }
    }

    /// Whether a path starts under a root, wherever it goes from there.
    pub(super) fn encloses(&self, path: &Path) -> bool {
        let under_root = |path: &Path| self.roots.iter().any(|root| path.starts_with(root));
        under_root(path) || real_path(path).is_ok_and(|real| under_root(&real))
    }

    /// Whether a folder goes when its last file does. The catalog's few folders stay.
    pub(super) fn is_disposable(&self, path: &Path) -> bool {
        self.catalog.is_some()
            && self.roots.iter().any(|root| path.starts_with(root))
            && !self.roots.iter().any(|root| root == path)
    }

    /// The real path, if it is allowed.
    pub(super) fn admit(&self, path: &Path) -> Result<PathBuf> {
        let refuse = || outside(&path.to_string_lossy());
        let real = real_path(path).map_err(|_| refuse())?;
        let below_root = self.roots.iter().find_map(|root| real.strip_prefix(root).ok()).ok_or_else(refuse)?;
        if let Some(catalog) = &self.catalog
            && (real.starts_with(catalog) || below_root.iter().any(|part| part.eq_ignore_ascii_case(CATALOG_FOLDER)))
        {
            return Err(refuse());
        }
        Ok(real)
    }
}

pub(super) fn outside(path: &str) -> Error {
    Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("permission denied for path \"{path}\""))
        .with_detail("The path leads out of the lake and the declared locations, or into the catalog.")
        .with_hint("Allow its folder with --location, or move the file under Files/.")
}

/// Like `canonicalize`, for a path whose last parts need not exist.
pub(super) fn real_path(path: &Path) -> io::Result<PathBuf> {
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
