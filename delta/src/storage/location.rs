use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use lakewire_error::{Error, Result, SqlState};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use url::Url;

use super::address::{self, Accounts, Bucket};
use super::fence;

/// A file or folder, with the store that confines every request for it.
#[derive(Clone)]
pub struct Location {
    store: Arc<dyn ObjectStore>,
    path: Path,
}

#[derive(Debug, Default)]
pub struct Children {
    pub folders: Vec<Location>,
    pub files: Vec<ObjectMeta>,
}

/// How a put-if-absent ended.
#[derive(Debug)]
pub struct Put {
    /// What the file holds, if this request did not make it. It may be the same bytes, from an earlier attempt.
    pub found: Option<Bytes>,
    /// An attempt failed without an answer, so it may still land after the file has been deleted.
    pub straggler: bool,
}

impl Location {
    pub(super) fn new(store: Arc<dyn ObjectStore>, path: Path) -> Self {
        Self { store, path }
    }

    pub fn store(&self) -> &Arc<dyn ObjectStore> {
        &self.store
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    #[must_use]
    pub fn at(&self, path: Path) -> Self {
        Self::new(Arc::clone(&self.store), path)
    }

    pub fn join(&self, relative: &str) -> Result<Self> {
        let path = Path::parse(format!("{}/{relative}", self.path));
        Ok(self.at(path.map_err(|_| Error::invalid_parameter(format!("invalid path \"{relative}\"")))?))
    }

    pub fn parent(&self) -> Option<Self> {
        let parts: Vec<_> = self.path.parts().collect();
        parts.split_last().map(|(_, above)| self.at(above.iter().cloned().collect()))
    }

    pub fn name(&self) -> &str {
        self.path.filename().unwrap_or_default()
    }

    pub(crate) fn is_remote(&self) -> bool {
        Bucket::of(&self.path).is_some()
    }

    pub fn is_within(&self, folder: &Self) -> bool {
        self.path.prefix_matches(&folder.path)
    }

    pub fn relative_to(&self, folder: &Self) -> Option<String> {
        self.path.prefix_match(&folder.path).map(|parts| parts.collect::<Path>().into())
    }

    /// How a Delta log or the catalog would name it. There is no slash at the end.
    pub(crate) fn url(&self) -> String {
        match Bucket::of(&self.path) {
            Some(_) => self.to_string(),
            None => Url::from_file_path(fence::on_disk(&self.path)).expect("the path is absolute").into(),
        }
    }

    /// The place that a Delta log in this folder names: a relative or absolute URL.
    pub(crate) fn follow(&self, reference: &str) -> Result<Self> {
        let refuse = || fence::outside(reference);
        let decoded = percent_encoding::percent_decode_str(reference).decode_utf8_lossy();
        let mut real = match (Url::parse(reference), self.path.as_ref().split_once('/')) {
            (Ok(url), _) if url.scheme() == "file" => url.to_file_path().map_err(|()| refuse())?,
            _ if address::is_remote(reference) => {
                address::refuse_secrets(reference)?;
                let mut accounts = Accounts::default();
                accounts.learn(&self.path);
                return accounts.parse(reference).map(|path| self.at(path)).ok_or_else(refuse);
            }
            (_, split) if Bucket::of(&self.path).is_some() => {
                let (bucket, folder) = split.unwrap_or((self.path.as_ref(), ""));
                let folder = if decoded.starts_with('/') { "" } else { folder };
                let path =
                    address::descend(&Path::parse(bucket).map_err(|_| refuse())?, &format!("{folder}/{decoded}"));
                return path.map(|path| self.at(path)).ok_or_else(refuse);
            }
            _ => fence::on_disk(&self.path).join(&*decoded),
        };
        if real.iter().any(|part| part == ".." || part == ".") {
            real = fence::real_path(&real)?;
        }
        Ok(self.at(fence::store_path(&real)?))
    }

    /// Whether an error only says that this place is out of bounds. A store that rejects our credentials says more.
    pub fn is_barred_by(&self, error: &Error) -> bool {
        error.code() == SqlState::INSUFFICIENT_PRIVILEGE
            && (Bucket::of(&self.path).is_none() || error.message().starts_with(fence::REFUSAL))
    }

    pub async fn head(&self) -> Result<Option<ObjectMeta>> {
        // S3 would answer for the bucket.
        if self.is_remote() && self.path.parts().count() == 1 {
            return Ok(None);
        }
        found(self.store.head(&self.path).await)
    }

    pub async fn exists(&self) -> Result<bool> {
        Ok(self.head().await?.is_some())
    }

    pub async fn read(&self) -> Result<Option<(ObjectMeta, Bytes)>> {
        let Some(file) = found(self.store.get(&self.path).await)? else { return Ok(None) };
        Ok(Some((file.meta.clone(), file.bytes().await?)))
    }

    pub async fn children(&self) -> Result<Children> {
        let listing = self.store.list_with_delimiter(Some(&self.path)).await?;
        let folders = listing.common_prefixes.into_iter().map(|path| self.at(path)).collect();
        Ok(Children { folders, files: listing.objects })
    }

    /// Whether there is any file below this folder. Some stores keep empty folders.
    pub async fn has_files(&self) -> Result<bool> {
        Ok(self.store.list(Some(&self.path)).try_next().await?.is_some())
    }

    /// Every file below this folder, in the order of their paths.
    pub async fn descendants(&self) -> Result<Vec<ObjectMeta>> {
        let mut files: Vec<ObjectMeta> = self.store.list(Some(&self.path)).try_collect().await?;
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }

    pub async fn delete(&self) -> Result<()> {
        found(self.store.delete(&self.path).await).map(drop)
    }

    /// Deletes files side by side.
    pub async fn delete_all(files: impl IntoIterator<Item = Self>) -> Result<()> {
        let deletions: Vec<_> = files.into_iter().map(|file| async move { file.delete().await }).collect();
        stream::iter(deletions).buffer_unordered(crate::table::PARALLEL_READS).try_collect().await
    }

    /// After any failure the file is read: what is there decides, and if nothing is, the put is sent again.
    /// An error means that the result is unknown.
    pub async fn put_if_absent(&self, bytes: Bytes) -> Result<Put> {
        const ATTEMPTS: u32 = 5;
        let mut straggler = false;
        let mut attempt = 0;
        loop {
            let Err(error) = self.store.put_opts(&self.path, bytes.clone().into(), PutMode::Create.into()).await else {
                return Ok(Put { found: None, straggler });
            };
            straggler |= !matches!(error, object_store::Error::AlreadyExists { .. });
            let error = Error::from(error);
            // The file is there but may not survive a power cut, so reading it proves nothing.
            if error.code() == SqlState::TRANSACTION_RESOLUTION_UNKNOWN {
                return Err(error);
            }
            if let Ok(Some((_, found))) = self.read().await {
                return Ok(Put { found: Some(found), straggler });
            }
            attempt += 1;
            if attempt == ATTEMPTS || error.code() == SqlState::INSUFFICIENT_PRIVILEGE {
                return Err(error);
            }
            tokio::time::sleep(Duration::from_millis(2 << attempt)).await;
        }
    }
}

fn found<T>(result: object_store::Result<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&address::spell(&self.path))
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for Location {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl Eq for Location {}

impl Hash for Location {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.path.hash(state);
    }
}

impl PartialOrd for Location {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Location {
    fn cmp(&self, other: &Self) -> Ordering {
        self.path.cmp(&other.path)
    }
}
