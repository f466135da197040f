//! Where files live, and which of them SQL may name.

mod fence;
mod local;
mod location;
mod staging;

use std::path::{Path as FsPath, PathBuf};
use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectStore;
use object_store::path::Path;
use url::Url;

use fence::{CATALOG_FOLDER, Fence};
use local::LocalStore;
pub use location::{Children, Location, Put};
pub use staging::Staging;

/// Wraps every store that is opened, for example to inject faults.
pub type StoreLayer = Arc<dyn Fn(Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore> + Send + Sync>;

/// The lake and the other declared locations. It is the only maker of a [`Location`].
#[derive(Debug)]
pub struct Storage {
    fence: Arc<Fence>,
    lake_folder: PathBuf,
    lake: Location,
    catalog: Location,
}

impl Storage {
    pub fn open(
        lake: &str,
        catalog: Option<&str>,
        locations: &[String],
        read_only: bool,
        layer: Option<&StoreLayer>,
    ) -> Result<Self> {
        let lake_folder = configured_folder(lake)?;
        if !read_only && !lake_folder.exists() {
            local::create_folders(&lake_folder)?;
        }
        if !lake_folder.is_dir() {
            return Err(Error::new(SqlState::UNDEFINED_FILE, format!("lake \"{lake}\" is not a folder")));
        }
        let catalog_folder = catalog.map_or_else(|| Ok(lake_folder.join(CATALOG_FOLDER)), configured_folder)?;
        let mut roots = vec![lake_folder.clone()];
        for location in locations {
            roots.push(configured_folder(location)?);
        }
        let fence = Arc::new(Fence::new(roots, Some(catalog_folder.clone())));
        let open_store = |fence: Arc<Fence>| {
            let store: Arc<dyn ObjectStore> = Arc::new(LocalStore::new(fence, read_only));
            layer.map_or_else(|| Arc::clone(&store), |layer| layer(Arc::clone(&store)))
        };
        let catalog_store = open_store(Arc::new(Fence::new(vec![catalog_folder.clone()], None)));
        Ok(Self {
            lake: Location::new(open_store(Arc::clone(&fence)), store_path(&lake_folder)?),
            catalog: Location::new(catalog_store, store_path(&catalog_folder)?),
            fence,
            lake_folder,
        })
    }

    pub fn lake(&self) -> &Location {
        &self.lake
    }

    /// The catalog's folder, which no path in SQL or in a Delta log can reach.
    pub fn catalog(&self) -> &Location {
        &self.catalog
    }

    /// The place that a user's path names, with symbolic links resolved so that two spellings are equal.
    pub fn resolve(&self, path: &str) -> Result<Location> {
        if path.trim().is_empty() || path.contains(char::is_control) {
            return Err(Error::invalid_parameter(format!("invalid path \"{}\"", path.escape_default())));
        }
        let in_lake = |relative: &str| self.lake_folder.join(relative.trim_start_matches('/'));
        let written = if let Some(relative) = path.strip_prefix("dbfs:") {
            in_lake(relative)
        } else if path.starts_with("file:") || path.contains("://") {
            file_url(path).ok_or_else(|| fence::outside(path))?
        } else if path.starts_with('/') && self.fence.encloses(FsPath::new(path)) {
            PathBuf::from(path)
        } else {
            in_lake(path)
        };
        let real = self.fence.admit(&written).map_err(|_| fence::outside(path))?;
        Ok(self.lake.at(store_path(&real)?))
    }

    /// How the catalog records a place: by its path in the lake, so that a lake can be moved, or else by URL.
    pub fn key(&self, location: &Location) -> String {
        location.relative_to(&self.lake).unwrap_or_else(|| location.url().to_string())
    }

    /// The reverse of [`Self::key`].
    pub fn locate(&self, key: &str) -> Result<Location> {
        if key.starts_with("file://") { self.resolve(key) } else { self.lake.join(key) }
    }
}

fn file_url(text: &str) -> Option<PathBuf> {
    Url::parse(text).ok().filter(|url| url.scheme() == "file")?.to_file_path().ok()
}

fn configured_folder(text: &str) -> Result<PathBuf> {
    let written = if text.contains("://") {
        file_url(text).ok_or_else(|| {
            let scheme = text.split("://").next().unwrap_or_default();
            Error::unsupported(format!("storage at {scheme}:// URLs")).with_hint("Give a local folder.")
        })?
    } else {
        PathBuf::from(text)
    };
    Ok(fence::real_path(&std::path::absolute(written)?)?)
}

fn store_path(real: &FsPath) -> Result<Path> {
    let invalid = || Error::invalid_parameter(format!("invalid path \"{}\"", real.display()));
    Path::parse(real.to_str().ok_or_else(invalid)?).map_err(|_| invalid())
}
