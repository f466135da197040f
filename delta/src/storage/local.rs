//! The local disk as an object store that is confined and durable.
//!
//! `LocalFileSystem` never syncs and follows any link, so it only serves reads that the fence has admitted. A write
//! goes to a temporary file, which is synced, given its name, and followed by a sync of its folder.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path as FsPath, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewire_error::{Error, SqlState};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{
    Attributes, CopyOptions, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result, UploadPart,
};
use tokio::sync::Semaphore;
use uuid::Uuid;

use super::fence::Fence;

const UNVERSIONED: PutResult = PutResult { e_tag: None, version: None };
const SMALL_FILE_BYTES: u64 = 64 << 10;

#[derive(Clone, Debug)]
pub(super) struct LocalStore {
    reader: Arc<LocalFileSystem>,
    fence: Arc<Fence>,
}

impl LocalStore {
    pub(super) fn new(fence: Arc<Fence>) -> Self {
        Self { reader: Arc::default(), fence }
    }

    fn admit(&self, path: &Path) -> Result<PathBuf> {
        self.fence.admit(path)?;
        Ok(super::fence::on_disk(path))
    }

    async fn remove(self, path: Path) -> Result<Path> {
        let file = self.admit(&path)?;
        on_disk(&path, move || {
            fs::remove_file(&file)?;
            // An object store has no empty folders, and neither `Tables/` nor users want them.
            let mut folders = file.ancestors().skip(1).take_while(|folder| self.fence.is_disposable(folder));
            let _ = folders.try_for_each(fs::remove_dir);
            Ok(())
        })
        .await?;
        Ok(path)
    }

    async fn walk(self, prefix: Path, recursive: bool) -> Result<ListResult> {
        let folder = self.admit(&prefix)?;
        on_disk(&prefix, move || {
            let mut found = ListResult { common_prefixes: Vec::new(), objects: Vec::new() };
            read_folder(&folder, recursive, &mut found)?;
            found.common_prefixes.sort();
            found.objects.sort_by(|a, b| a.location.cmp(&b.location));
            Ok(found)
        })
        .await
    }
}

impl std::fmt::Display for LocalStore {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("local disk")
    }
}

#[async_trait]
impl ObjectStore for LocalStore {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        let target = self.admit(path)?;
        let replace = match options.mode {
            PutMode::Overwrite => true,
            PutMode::Create => false,
            PutMode::Update(_) => return Err(Error::unsupported("a conditional update on local disk").into()),
        };
        on_disk(path, move || {
            let draft = Draft::beside(target)?;
            payload.iter().try_for_each(|bytes| (&draft.file).write_all(bytes))?;
            draft.publish(replace)
        })
        .await?;
        Ok(UNVERSIONED)
    }

    async fn put_multipart_opts(&self, path: &Path, _: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        let target = self.admit(path)?;
        let draft = on_disk(path, move || Draft::beside(target)).await?;
        Ok(Box::new(Upload { path: path.clone(), draft: Arc::new(draft), length: 0 }))
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        if let Some(answer) = get_at_once(&self.admit(path)?, path, &options) {
            return answer;
        }
        // Each opening takes a thread, and replaying a log asks for up to a thousand files at once.
        static TURNS: Semaphore = Semaphore::const_new(16);
        let (reader, path) = (Arc::clone(&self.reader), path.clone());
        // A task of its own, or a caller that is no longer polled would sit on its turn.
        let opening = tokio::spawn(async move {
            let _turn = TURNS.acquire().await;
            reader.get_opts(&path, options).await
        });
        let mut answer = opening.await??;
        // Its tag must be the one that every other request gives.
        if let GetResultPayload::File(file, _) = &answer.payload
            && let Ok(meta) = file.metadata().and_then(|found| describe(answer.meta.location.clone(), &found))
        {
            answer.meta = meta;
        }
        Ok(answer)
    }

    async fn get_ranges(&self, path: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        self.admit(path)?;
        self.reader.get_ranges(path, ranges).await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        let store = self.clone();
        paths.and_then(move |path| store.clone().remove(path)).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let listing = stream::once(self.clone().walk(prefix.cloned().unwrap_or_default(), true));
        listing.map_ok(|found| stream::iter(found.objects).map(Ok)).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.clone().walk(prefix.cloned().unwrap_or_default(), false).await
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        Err(Error::unsupported("copying a file on local disk").into())
    }
}

async fn on_disk<T: Send + 'static>(path: &Path, work: impl FnOnce() -> io::Result<T> + Send + 'static) -> Result<T> {
    let path = format!("/{path}");
    tokio::task::spawn_blocking(work).await?.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => object_store::Error::AlreadyExists { path, source: error.into() },
        ErrorKind::NotFound => object_store::Error::NotFound { path, source: error.into() },
        _ if error.get_ref().is_some_and(|cause| cause.is::<Error>()) => Error::from(error).into(),
        kind => object_store::Error::Generic {
            store: "local",
            source: io::Error::new(kind, format!("\"{path}\": {error}")).into(),
        },
    })
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn describe(location: Path, file: &fs::Metadata) -> io::Result<ObjectMeta> {
    let e_tag = format!("{:x}-{:x}.{:x}-{:x}", file.ino(), file.mtime(), file.mtime_nsec(), file.len());
    Ok(ObjectMeta {
        location,
        last_modified: file.modified()?.into(),
        size: file.len(),
        e_tag: Some(e_tag),
        version: None,
    })
}

/// Every statement asks whether a few log entries exist. Handing that to another thread would take longer than the
/// answer. Gives nothing for a large file, and for anything unusual.
fn get_at_once(file: &FsPath, path: &Path, options: &GetOptions) -> Option<Result<GetResult>> {
    let found = match fs::metadata(file) {
        Ok(found)
            if found.is_file() && options.range.is_none() && (options.head || found.len() <= SMALL_FILE_BYTES) =>
        {
            found
        }
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Some(Err(object_store::Error::NotFound { path: format!("/{path}"), source: error.into() }));
        }
        _ => return None,
    };
    let meta = describe(path.clone(), &found).ok().filter(|meta| options.check_preconditions(meta).is_ok())?;
    let bytes =
        if options.head { Vec::new() } else { fs::read(file).ok().filter(|all| all.len() as u64 == meta.size)? };
    let payload = GetResultPayload::Stream(stream::iter([Ok(bytes.into())]).boxed());
    Some(Ok(GetResult { payload, range: 0..meta.size, meta, attributes: Attributes::new() }))
}

/// A recursive walk does not follow links to folders: what it lists may be deleted next.
fn read_folder(folder: &FsPath, recursive: bool, found: &mut ListResult) -> io::Result<()> {
    let entries = match fs::read_dir(folder) {
        Err(error) if is_absent(&error) => return Ok(()),
        other => other?,
    };
    for entry in entries {
        let entry = entry?;
        let child = entry.path();
        let Some(location) = child.to_str().and_then(|text| Path::parse(text).ok()) else { continue };
        if !recursive && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            found.common_prefixes.push(location);
            continue;
        }
        let metadata = match child.metadata() {
            Err(error) if is_absent(&error) || child.is_symlink() => continue,
            other => other?,
        };
        if !metadata.is_dir() {
            found.objects.push(describe(location, &metadata)?);
        } else if !recursive {
            found.common_prefixes.push(location);
        } else if !child.is_symlink() {
            read_folder(&child, true, found)?;
        }
    }
    Ok(())
}

fn sync_parent(path: &FsPath) -> io::Result<()> {
    path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

pub(super) fn create_folders(folder: &FsPath) -> io::Result<()> {
    let missing: Vec<_> = folder.ancestors().take_while(|folder| !folder.is_dir()).collect();
    for folder in missing.into_iter().rev() {
        match fs::create_dir(folder) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            _ => sync_parent(folder)?,
        }
    }
    Ok(())
}

/// A file that is being written. Nothing of it stays unless it is published.
#[derive(Debug)]
struct Draft {
    file: File,
    temporary: PathBuf,
    target: PathBuf,
}

impl Draft {
    fn beside(target: PathBuf) -> io::Result<Self> {
        const ATTEMPTS: usize = 10;
        let temporary = target.with_file_name(format!(".{}.tmp", Uuid::new_v4().simple()));
        let create = || temporary.parent().map_or(Ok(()), create_folders).and_then(|()| File::create_new(&temporary));
        let mut created = create();
        // A delete elsewhere may remove the folder while it is still empty.
        for _ in 1..ATTEMPTS {
            if created.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
                created = create();
            }
        }
        Ok(Self { file: created?, temporary, target })
    }

    fn publish(&self, replace: bool) -> io::Result<()> {
        // The kernel's own stamp is coarse, and time travel goes by it.
        self.file.set_modified(SystemTime::now())?;
        self.file.sync_all()?;
        let named = if replace {
            fs::rename(&self.temporary, &self.target)
        } else {
            fs::hard_link(&self.temporary, &self.target)
        };
        // Also if the name was taken: the caller builds on that file, whose writer may not have synced yet.
        sync_parent(&self.target).map_err(|cause| {
            let message = format!("could not make \"{}\" durable: {cause}", self.target.display());
            io::Error::other(Error::new(SqlState::TRANSACTION_RESOLUTION_UNKNOWN, message))
        })?;
        named
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

#[derive(Debug)]
struct Upload {
    path: Path,
    draft: Arc<Draft>,
    length: u64,
}

#[async_trait]
impl MultipartUpload for Upload {
    fn put_part(&mut self, data: PutPayload) -> UploadPart {
        let (path, draft, mut offset) = (self.path.clone(), Arc::clone(&self.draft), self.length);
        self.length += data.content_length() as u64;
        let write = move || {
            for bytes in &data {
                draft.file.write_all_at(bytes, offset)?;
                offset += bytes.len() as u64;
            }
            Ok(())
        };
        Box::pin(async move { on_disk(&path, write).await })
    }

    async fn complete(&mut self) -> Result<PutResult> {
        let draft = Arc::clone(&self.draft);
        on_disk(&self.path, move || draft.publish(true)).await?;
        Ok(UNVERSIONED)
    }

    async fn abort(&mut self) -> Result<()> {
        Ok(())
    }
}
