//! One bucket under one set of credentials: deadlines, errors that are safe to show, and the test of put-if-absent.

use std::error::Error as StdError;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewire_error::{Error, SqlState};
use object_store::client::HttpError;
use object_store::path::Path;
use object_store::{
    GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta, ObjectStoreExt, PutMode,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result, UploadPart,
};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::access::{Access, Client};
use super::address::{Bucket, spell};

/// How long a store may be silent.
const PATIENCE: Duration = Duration::from_secs(12);
const SLOWEST_UPLOAD_BYTES_A_SECOND: usize = 20_000;
/// After a failure, requests fail at once for this long. Then the store has this long to show that it is back.
const PATIENCE_IN_AN_OUTAGE: Duration = Duration::from_secs(2);

pub(super) struct Remote {
    /// The credentials hold for what lies under this.
    pub root: Path,
    bucket: String,
    client: Client,
    outage: Mutex<Option<(Instant, Error)>>,
    has_put_if_absent: OnceCell<bool>,
}

impl std::fmt::Debug for Remote {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&spell(&self.root))
    }
}

fn in_bucket(path: &Path) -> Path {
    path.parts().skip(1).collect()
}

fn time_to_send(payload: &PutPayload) -> Duration {
    PATIENCE + Duration::from_secs((payload.content_length() / SLOWEST_UPLOAD_BYTES_A_SECOND) as u64)
}

fn broken_connection(error: &object_store::Error) -> Option<String> {
    let causes: Vec<_> = std::iter::successors(Some(error as &dyn StdError), |cause| (*cause).source()).collect();
    let deepest = causes.last().filter(|_| causes.iter().any(|cause| cause.is::<HttpError>()))?.to_string();
    Some(format!("The connection failed: {}", if deepest.contains("://") { "no answer" } else { &deepest }))
}

impl Remote {
    pub(super) fn new(root: &Path, bucket: Bucket, access: &Access) -> lakewire_error::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            root: root.clone(),
            bucket: root.as_ref().split('/').next().unwrap_or_default().to_owned(),
            client: access.connect(bucket)?,
            outage: Mutex::default(),
            has_put_if_absent: OnceCell::new(),
        }))
    }

    fn whole(&self, path: &Path) -> Result<Path> {
        Ok(Path::parse(format!("{}/{path}", self.bucket))?)
    }

    fn described(&self, file: ObjectMeta) -> Result<ObjectMeta> {
        Ok(ObjectMeta { location: self.whole(&file.location)?, ..file })
    }

    async fn within<T>(&self, limit: Duration, path: &Path, request: impl Future<Output = Result<T>>) -> Result<T> {
        let outage = self.outage.lock().clone();
        if let Some((since, error)) = outage {
            if since.elapsed() < PATIENCE_IN_AN_OUTAGE {
                return Err(error.into());
            }
            self.check_alive(PATIENCE_IN_AN_OUTAGE).await?;
        }
        match tokio::time::timeout(limit, request).await {
            Ok(answer) => answer.map_err(|error| self.translate(path, &error)),
            Err(_) => Err(self.unreachable("It does not answer")),
        }
    }

    fn unreachable(&self, why: impl std::fmt::Display) -> object_store::Error {
        let error = Error::new(SqlState::IO_ERROR, format!("could not reach the storage at \"{self:?}\""))
            .with_detail(format!("{why}."));
        *self.outage.lock() = Some((Instant::now(), error.clone()));
        error.into()
    }

    /// The library's text has the request's URL and the answer's body, and either may hold a secret. So only the
    /// status and the service's own code are taken from it.
    fn translate(&self, path: &Path, error: &object_store::Error) -> object_store::Error {
        use object_store::Error as Theirs;
        let (path, source) = (spell(path), "the store said so".into());
        let code = match error {
            Theirs::NotFound { .. } => return Theirs::NotFound { path, source },
            Theirs::AlreadyExists { .. } => return Theirs::AlreadyExists { path, source },
            Theirs::PermissionDenied { .. } | Theirs::Unauthenticated { .. } => SqlState::INSUFFICIENT_PRIVILEGE,
            _ => SqlState::IO_ERROR,
        };
        if let Some(why) = broken_connection(error) {
            return self.unreachable(why);
        }
        let text = error.to_string();
        let word_after = |mark: &str| {
            let rest = text.split_once(mark)?.1;
            rest.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_').next()
        };
        let status = word_after("status code: ");
        let reason = ["<Code>", "\"code\":\"", "\"error\":\""].into_iter().find_map(word_after);
        let (code, hint) = match (status, reason) {
            (Some("401" | "403"), _) | (_, Some("invalid_client" | "unauthorized_client" | "invalid_grant")) => {
                (SqlState::INSUFFICIENT_PRIVILEGE, "Check the credentials that the configuration has for it.")
            }
            (Some("404"), _) => (SqlState::UNDEFINED_FILE, "Check that its bucket or container exists."),
            (Some("501"), _) => (SqlState::FEATURE_NOT_SUPPORTED, "The store lacks this kind of request."),
            _ => (code, "Check its region and endpoint in the configuration."),
        };
        let answer: Vec<_> = status.into_iter().chain(reason).collect();
        let answer = if answer.is_empty() { "in a way that was not understood".to_owned() } else { answer.join(" ") };
        let error = Error::new(code, format!("could not access \"{path}\""));
        error.with_detail(format!("The store answered {answer}.")).with_hint(hint).into()
    }

    /// Each item has its own deadline.
    fn watched<T: Send + 'static>(
        self: &Arc<Self>,
        path: &Path,
        items: BoxStream<'static, Result<T>>,
    ) -> BoxStream<'static, Result<T>> {
        let next = |(remote, path, mut items): (Arc<Self>, Path, BoxStream<'static, Result<T>>)| async move {
            let item = remote.within(PATIENCE, &path, items.try_next()).await?;
            Ok(item.map(|item| (item, (remote, path, items))))
        };
        stream::try_unfold((Arc::clone(self), path.clone(), items), next).boxed()
    }

    pub(super) async fn get(self: &Arc<Self>, path: &Path, options: GetOptions) -> Result<GetResult> {
        let found = self.within(PATIENCE, path, self.client.store.get_opts(&in_bucket(path), options)).await?;
        let (meta, range) = (self.described(found.meta.clone())?, found.range.clone());
        let payload = GetResultPayload::Stream(self.watched(path, found.into_stream()));
        Ok(GetResult { payload, meta, range, attributes: Default::default() })
    }

    pub(super) async fn put(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        let (limit, inner) = (time_to_send(&payload), in_bucket(path));
        self.within(limit, path, self.client.store.put_opts(&inner, payload, options)).await
    }

    pub(super) async fn upload(self: &Arc<Self>, path: &Path, options: PutMultipartOptions) -> Result<Upload> {
        let inner =
            self.within(PATIENCE, path, self.client.store.put_multipart_opts(&in_bucket(path), options)).await?;
        Ok(Upload { remote: Arc::clone(self), path: path.clone(), inner })
    }

    pub(super) async fn delete(&self, path: &Path) -> Result<()> {
        match &self.client.deleter {
            Some(deleter) => self.within(PATIENCE, path, deleter.delete(&in_bucket(path))).await,
            None => self.within(PATIENCE, path, self.client.store.delete(&in_bucket(path))).await,
        }
    }

    pub(super) fn list(self: &Arc<Self>, folder: &Path) -> BoxStream<'static, Result<ObjectMeta>> {
        let remote = Arc::clone(self);
        let files = self.watched(folder, self.client.store.list(Some(&in_bucket(folder))));
        files.map(move |file| remote.described(file?)).boxed()
    }

    pub(super) async fn children(&self, folder: &Path) -> Result<ListResult> {
        // The library fetches all pages in one call, so a folder of a million files needs more than one answer's time.
        const LONGEST_LISTING: Duration = Duration::from_secs(600);
        let inner = in_bucket(folder);
        let mut listing =
            std::pin::pin!(self.within(LONGEST_LISTING, folder, self.client.store.list_with_delimiter(Some(&inner))));
        let listing = loop {
            match tokio::time::timeout(PATIENCE / 2, &mut listing).await {
                Ok(listing) => break listing?,
                Err(_) => self.check_alive(PATIENCE).await?,
            }
        };
        // Some tools mark a folder with an empty object of its name.
        let files = listing.objects.into_iter().filter(|file| file.location != inner);
        Ok(ListResult {
            common_prefixes: listing.common_prefixes.iter().map(|path| self.whole(path)).collect::<Result<_>>()?,
            objects: files.map(|file| self.described(file)).collect::<Result<_>>()?,
        })
    }

    /// Any answer will do.
    async fn check_alive(&self, limit: Duration) -> Result<()> {
        let absent = in_bucket(&self.root).join(".lakewire");
        match tokio::time::timeout(limit, self.client.store.head(&absent)).await {
            Ok(Err(error)) if let Some(why) = broken_connection(&error) => Err(self.unreachable(why)),
            Ok(_) => {
                self.outage.lock().take();
                Ok(())
            }
            Err(_) => Err(self.unreachable("It does not answer")),
        }
    }

    /// A store that ignores the condition would let one commit overwrite another, so it is tried once, in `folder`.
    pub(super) async fn check_put_if_absent(&self, folder: &Path) -> lakewire_error::Result<()> {
        let probe = || async {
            let file = folder.clone().join(format!(".lakewire-probe-{}", uuid::Uuid::new_v4().simple()));
            let create = || self.put(&file, "probe".into(), PutMode::Create.into());
            match create().await.map_err(Error::from) {
                Err(error) if error.code() == SqlState::FEATURE_NOT_SUPPORTED => return Ok(false),
                first => first?,
            };
            let second = create().await;
            let _ = self.delete(&file).await;
            match second {
                Ok(_) => Ok(false),
                Err(object_store::Error::AlreadyExists { .. }) => Ok(true),
                Err(other) => Err(Error::from(other)),
            }
        };
        if *self.has_put_if_absent.get_or_try_init(probe).await? {
            return Ok(());
        }
        Err(Error::unsupported(format!("writing to the storage at \"{self:?}\""))
            .with_detail("It lacks put-if-absent, so two writers could overwrite each other's commits.")
            .with_hint("It can be used read-only."))
    }
}

#[derive(Debug)]
pub(super) struct Upload {
    remote: Arc<Remote>,
    path: Path,
    inner: Box<dyn MultipartUpload>,
}

#[async_trait]
impl MultipartUpload for Upload {
    fn put_part(&mut self, data: PutPayload) -> UploadPart {
        let (remote, path, limit) = (Arc::clone(&self.remote), self.path.clone(), time_to_send(&data));
        let part = self.inner.put_part(data);
        Box::pin(async move { remote.within(limit, &path, part).await })
    }

    async fn complete(&mut self) -> Result<PutResult> {
        // The store joins the parts before it answers.
        self.remote.within(PATIENCE * 10, &self.path, self.inner.complete()).await
    }

    async fn abort(&mut self) -> Result<()> {
        self.remote.within(PATIENCE, &self.path, self.inner.abort()).await
    }
}
