//! Where files live, and which of them SQL may name.

mod access;
mod address;
mod azure;
mod fence;
mod local;
mod location;
mod remote;
mod router;
mod shortcut;
mod staging;

use std::path::{Path as FsPath, PathBuf};
use std::sync::Arc;

use lakewire_error::{Error, Result, SqlState};
use object_store::ObjectStore;
use object_store::path::Path;
use url::Url;

pub use access::Access;
use address::{Accounts, Bucket, is_remote, refuse_secrets, spell};
use fence::{CATALOG_FOLDER, Fence, on_disk, real_path, store_path};
pub use location::{Children, Location, Put};
use remote::Remote;
use router::Router;
pub use shortcut::{Places, Shortcut};
pub use staging::Staging;

/// In bytes, on the usual file systems.
const LONGEST_NAME: usize = 255;

/// Wraps every store that is opened, for example to inject faults.
pub type StoreLayer = Arc<dyn Fn(Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore> + Send + Sync>;

/// A shortcut in the configuration. Its target needs no other declaration.
#[derive(Clone, Debug)]
pub struct Mount {
    path: String,
    target: String,
    read_only: bool,
}

impl Mount {
    pub fn new(path: impl Into<String>, target: impl Into<String>, read_only: bool) -> Self {
        Self { path: path.into(), target: target.into(), read_only }
    }
}

/// What the configuration says about storage. Each place is a local folder or a URL.
#[derive(Clone, Copy, Default)]
pub struct Declared<'a> {
    pub lake: &'a str,
    pub catalog: Option<&'a str>,
    pub locations: &'a [String],
    pub mounts: &'a [Mount],
    pub access: &'a [Access],
    pub read_only: bool,
}

/// The lake and the other declared locations. It is the only maker of a [`Location`].
#[derive(Debug)]
pub struct Storage {
    files: Router,
    accounts: Accounts,
    lake: Location,
    catalog: Location,
    mounts: Vec<Shortcut>,
}

impl Storage {
    pub async fn open(declared: Declared<'_>, layer: Option<&StoreLayer>) -> Result<Self> {
        let Declared { lake, catalog, locations, mounts, access, read_only } = declared;
        let places = || locations.iter().chain(mounts.iter().map(|mount| &mount.target)).map(String::as_str);
        let accounts = accounts_of([lake].into_iter().chain(catalog).chain(places()), access)?;
        let lake_path = configured(lake, &accounts)?;
        if Bucket::of(&lake_path).is_none() {
            prepare_folder(&on_disk(&lake_path), lake, read_only)?;
        }
        let catalog_path = match catalog {
            Some(catalog) => configured(catalog, &accounts)?,
            // OneLake allows no third folder beside these two.
            None if Bucket::of(&lake_path).is_some_and(Bucket::is_onelake) => {
                lake_path.clone().join("Files").join(CATALOG_FOLDER)
            }
            None => lake_path.clone().join(CATALOG_FOLDER),
        };
        let others = places().map(|place| configured(place, &accounts));
        let roots: Vec<_> = [Ok(lake_path.clone())].into_iter().chain(others).collect::<Result<_>>()?;
        let targets = mounts.iter().zip(&roots[1 + locations.len()..]);
        let remotes = connect(roots.iter().chain([&catalog_path]), access, &accounts)?;

        let all = |roots: &[Path]| if read_only { roots.to_vec() } else { Vec::new() };
        let guarded = targets.clone().filter(|(mount, _)| mount.read_only).map(|(_, target)| target.clone());
        let around_files = Fence {
            read_only: guarded.chain(all(&roots)).collect(),
            roots: roots.clone(),
            catalog: Some(catalog_path.clone()),
        };
        let own = vec![catalog_path.clone()];
        let catalog = Router::new(Fence { read_only: all(&own), roots: own, catalog: None }, Arc::clone(&remotes));
        if !read_only {
            catalog.check_writable(&catalog_path).await?;
        }
        let files = Router::new(around_files, remotes);
        let layered = |router: &Router| {
            let store: Arc<dyn ObjectStore> = Arc::new(router.clone());
            layer.map_or_else(|| Arc::clone(&store), |layer| layer(Arc::clone(&store)))
        };
        let (lake, catalog) =
            (Location::new(layered(&files), lake_path), Location::new(layered(&catalog), catalog_path));
        let mut storage = Self { files, accounts, lake, catalog, mounts: Vec::new() };
        for (mount, target) in targets {
            let (link, target) = (storage.link(&mount.path)?, storage.lake.at(target.clone()));
            let shortcut = Shortcut { link, target, read_only: mount.read_only };
            storage.places([]).check_new(&shortcut).await?;
            storage.mounts.push(shortcut);
        }
        Ok(storage)
    }

    /// A folder that is gone would read as an empty lake.
    pub fn check_present(&self) -> Result<()> {
        let path = self.lake.path();
        if Bucket::of(path).is_some() { Ok(()) } else { prepare_folder(&on_disk(path), &self.lake.to_string(), true) }
    }

    pub fn lake(&self) -> &Location {
        &self.lake
    }

    /// The catalog's folder, which no path in SQL or in a Delta log can reach.
    pub fn catalog(&self) -> &Location {
        &self.catalog
    }

    pub fn is_mount(&self, link: &Location) -> bool {
        self.mounts.iter().any(|mount| mount.link == *link)
    }

    /// What a user's path says, before shortcuts and the fence.
    fn interpret(&self, path: &str) -> Result<Location> {
        refuse_secrets(path)?;
        if path.trim().is_empty() || path.contains(char::is_control) {
            return Err(Error::invalid_parameter(format!("invalid path \"{}\"", path.escape_default())));
        }
        if path.split('/').any(|name| name.len() > LONGEST_NAME)
            && Bucket::of(self.lake.path()).is_none()
            && !is_remote(path)
        {
            return Err(Error::new(
                SqlState::NAME_TOO_LONG,
                format!("a name in a path has more than {LONGEST_NAME} bytes"),
            ));
        }
        let on_this_disk = |written: &FsPath| store_path(&real_path(written).ok()?).ok();
        let in_lake = |relative: &str| match Bucket::of(self.lake.path()) {
            Some(_) => address::descend(self.lake.path(), relative),
            None => on_this_disk(&on_disk(self.lake.path()).join(relative.trim_start_matches('/'))),
        };
        let place = if let Some(relative) = path.strip_prefix("dbfs:") {
            in_lake(relative)
        } else if is_remote(path) {
            self.accounts.parse(path)
        } else if path.starts_with("file:") || path.contains("://") {
            file_url(path).and_then(|written| on_this_disk(&written))
        } else if path.starts_with('/') && self.files.fence.encloses(FsPath::new(path)) {
            on_this_disk(FsPath::new(path))
        } else {
            in_lake(path)
        };
        place.map(|place| self.lake.at(place)).ok_or_else(|| fence::outside(path))
    }

    pub(crate) fn admit(&self, place: &Location) -> Result<Location> {
        self.files.fence.admit(place.path()).map(|real| place.at(real))
    }

    /// How the catalog records a place: by its path in the lake, so that a lake can be moved, or else by URL.
    pub fn key(&self, location: &Location) -> String {
        location.relative_to(&self.lake).unwrap_or_else(|| location.url())
    }

    /// The reverse of [`Self::key`]. The place may no longer be declared, and then each request for it is refused.
    pub fn locate(&self, key: &str) -> Result<Location> {
        if key.contains("://") { self.interpret(key) } else { self.lake.join(key) }
    }
}

fn file_url(text: &str) -> Option<PathBuf> {
    Url::parse(text).ok().filter(|url| url.scheme() == "file")?.to_file_path().ok()
}

fn accounts_of<'a>(places: impl Iterator<Item = &'a str>, access: &'a [Access]) -> Result<Accounts> {
    let mut accounts = Accounts::with_fallback(access::default_account().as_deref());
    for (url, account) in places.map(|url| (url, None)).chain(access.iter().map(|one| (&*one.url, one.account()))) {
        refuse_secrets(url)?;
        Accounts::with_fallback(account).parse(url).iter().for_each(|path| accounts.learn(path));
    }
    Ok(accounts)
}

fn configured(text: &str, accounts: &Accounts) -> Result<Path> {
    let unknown = || {
        Error::invalid_parameter(format!("invalid storage URL \"{text}\"")).with_hint(
            "Give a folder, s3://bucket/path, gs://bucket/path, abfss://container@account.dfs.core.windows.net/path, \
             or az://container/path with its account in the configuration.",
        )
    };
    if is_remote(text) {
        return accounts.parse(text).ok_or_else(unknown);
    }
    let written = if text.contains("://") { file_url(text).ok_or_else(unknown)? } else { PathBuf::from(text) };
    store_path(&real_path(&std::path::absolute(written)?)?)
}

fn prepare_folder(folder: &FsPath, lake: &str, read_only: bool) -> Result<()> {
    if !read_only && !folder.exists() {
        local::create_folders(folder)?;
    }
    if !folder.is_dir() {
        return Err(Error::new(SqlState::UNDEFINED_FILE, format!("lake \"{lake}\" is not a folder")));
    }
    Ok(())
}

/// A client for each set of credentials, and one with the standard variables for each root that has none.
fn connect<'a>(
    roots: impl Iterator<Item = &'a Path>,
    access: &[Access],
    accounts: &Accounts,
) -> Result<Arc<[Arc<Remote>]>> {
    let mut remotes: Vec<Arc<Remote>> = Vec::new();
    for access in access {
        let root = Accounts::with_fallback(access.account()).parse(&access.url);
        let root = root.map_or_else(|| configured(&access.url, accounts), Ok)?;
        let invalid = |why| Error::invalid_parameter(format!("storage settings for \"{}\" {why}", access.url));
        if remotes.iter().any(|remote| remote.root == root) {
            return Err(invalid("are given twice"));
        }
        remotes.push(Remote::new(&root, Bucket::of(&root).ok_or_else(|| invalid("need a cloud URL"))?, access)?);
    }
    let configured = remotes.len();
    for root in roots {
        let is_covered = remotes[..configured].iter().any(|remote| root.prefix_matches(&remote.root));
        if let Some(bucket) = Bucket::of(root).filter(|_| !is_covered) {
            remotes.push(Remote::new(root, bucket, &Access::standard(spell(root), bucket))?);
        }
    }
    Ok(remotes.into())
}
