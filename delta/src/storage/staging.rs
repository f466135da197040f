//! Data files that no log names yet.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use futures::stream::BoxStream;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore, PutMultipartOptions,
    PutOptions, PutPayload, PutResult, Result,
};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio_util::task::TaskTracker;

use super::Location;

/// A store that remembers the files written through it, and deletes them when the last handle to it is dropped,
/// unless they were kept. So a statement that fails, a rollback and a client that vanishes all clean up alike.
#[derive(Debug)]
pub struct Staging {
    table: Location,
    /// Each file, and whether it is kept.
    written: Mutex<HashMap<Path, bool>>,
    tasks: TaskTracker,
    runtime: Handle,
}

impl Staging {
    pub fn new(table: &Location, tasks: &TaskTracker) -> Arc<Self> {
        Arc::new(Self {
            table: table.clone(),
            written: Mutex::default(),
            tasks: tasks.clone(),
            runtime: Handle::current(),
        })
    }

    /// The store as the table's folder.
    pub(crate) fn folder(self: &Arc<Self>) -> Arc<dyn ObjectStore> {
        Arc::new(PrefixStore::new(Arc::clone(self) as Arc<dyn ObjectStore>, self.table.path().clone()))
    }

    pub(crate) fn files(&self) -> Vec<Location> {
        self.written.lock().keys().map(|path| self.table.at(path.clone())).collect()
    }

    pub(crate) fn set_kept(&self, file: &Location, is_kept: bool) {
        self.written.lock().entry(file.path().clone()).and_modify(|kept| *kept = is_kept);
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        let files: Vec<_> =
            self.written.get_mut().drain().filter(|(_, kept)| !kept).map(|(path, _)| self.table.at(path)).collect();
        if files.is_empty() {
            return;
        }
        let clean_up = async move {
            if let Err(error) = Location::delete_all(files).await {
                tracing::warn!("could not remove an unused file: {error}");
            }
        };
        self.tasks.spawn_on(clean_up, &self.runtime);
    }
}

impl std::fmt::Display for Staging {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self.table.store(), f)
    }
}

#[async_trait]
impl ObjectStore for Staging {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.written.lock().insert(path.clone(), false);
        self.table.store().put_opts(path, payload, options).await
    }

    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.written.lock().insert(path.clone(), false);
        self.table.store().put_multipart_opts(path, options).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.table.store().get_opts(path, options).await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        self.table.store().delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.table.store().list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.table.store().list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.table.store().copy_opts(from, to, options).await
    }
}
