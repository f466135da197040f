//! The one store over local disk and every bucket. Each request passes the fence first.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewire_error::Error;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result, coalesce_ranges,
};

use super::address::{Bucket, spell};
use super::fence::{Fence, outside};
use super::local::LocalStore;
use super::remote::Remote;

#[derive(Clone, Debug)]
pub(super) struct Router {
    pub fence: Arc<Fence>,
    local: LocalStore,
    remotes: Arc<[Arc<Remote>]>,
}

impl Router {
    pub(super) fn new(fence: Fence, remotes: Arc<[Arc<Remote>]>) -> Self {
        let fence = Arc::new(fence);
        Self { local: LocalStore::new(Arc::clone(&fence)), fence, remotes }
    }

    /// The client with the narrowest credentials that cover the path. None for local disk.
    fn remote(&self, path: &Path) -> lakewire_error::Result<Option<&Arc<Remote>>> {
        if Bucket::of(path).is_none() {
            return Ok(None);
        }
        self.fence.admit(path)?;
        let covering = self.remotes.iter().filter(|remote| path.prefix_matches(&remote.root));
        covering.max_by_key(|remote| remote.root.as_ref().len()).map(Some).ok_or_else(|| outside(&spell(path)))
    }

    fn remote_to_write(&self, path: &Path) -> lakewire_error::Result<Option<&Arc<Remote>>> {
        self.fence.admit_write(path)?;
        self.remote(path)
    }

    pub(super) async fn check_writable(&self, folder: &Path) -> lakewire_error::Result<()> {
        match self.remote_to_write(folder)? {
            Some(remote) => remote.check_put_if_absent(folder).await,
            None => Ok(()),
        }
    }

    async fn delete_one(self, path: Path) -> Result<Path> {
        match self.remote_to_write(&path)? {
            Some(remote) => remote.delete(&path).await?,
            None => self.local.delete(&path).await?,
        }
        Ok(path)
    }
}

impl std::fmt::Display for Router {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("storage")
    }
}

#[async_trait]
impl ObjectStore for Router {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        match self.remote_to_write(path)? {
            Some(remote) => remote.put(path, payload, options).await,
            None => self.local.put_opts(path, payload, options).await,
        }
    }

    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        match self.remote_to_write(path)? {
            Some(remote) => Ok(Box::new(remote.upload(path, options).await?)),
            None => self.local.put_multipart_opts(path, options).await,
        }
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        match self.remote(path)? {
            Some(remote) => remote.get(path, options).await,
            None => self.local.get_opts(path, options).await,
        }
    }

    async fn get_ranges(&self, path: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        match self.remote(path)? {
            Some(_) => {
                coalesce_ranges(ranges, |range| self.get_range(path, range), OBJECT_STORE_COALESCE_DEFAULT).await
            }
            None => self.local.get_ranges(path, ranges).await,
        }
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        let router = self.clone();
        paths.and_then(move |path| router.clone().delete_one(path)).boxed()
    }

    fn list(&self, folder: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let folder = folder.cloned().unwrap_or_default();
        match self.remote(&folder) {
            Ok(Some(remote)) => remote.list(&folder),
            Ok(None) => self.local.list(Some(&folder)),
            Err(refused) => stream::iter([Err(refused.into())]).boxed(),
        }
    }

    async fn list_with_delimiter(&self, folder: Option<&Path>) -> Result<ListResult> {
        let folder = folder.cloned().unwrap_or_default();
        match self.remote(&folder)? {
            Some(remote) => remote.children(&folder).await,
            None => self.local.list_with_delimiter(Some(&folder)).await,
        }
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        Err(Error::unsupported("copying a file").into())
    }
}
