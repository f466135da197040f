//! What lies between one process and its storage: it can fail, delay or hold any request.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use async_trait::async_trait;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore, ObjectStoreExt,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::support::PATIENCE;

const CATALOG_LOG: &str = "/_lakewire/log/";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Read,
    Put,
    Delete,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub verb: Verb,
    pub path: String,
}

/// Picks a request: the first with one of these verbs and this text in its path, after skipping some.
pub struct Point {
    verbs: Vec<Verb>,
    text: String,
    skip: usize,
}

impl Point {
    fn new(verbs: &[Verb], text: &str, skip: usize) -> Self {
        Self { verbs: verbs.to_vec(), text: text.to_owned(), skip }
    }

    pub fn read(index: usize) -> Self {
        Self::new(&[Verb::Read], "", index)
    }

    pub fn write(index: usize) -> Self {
        Self::new(&[Verb::Put, Verb::Delete], "", index)
    }

    /// The next commit's intent. Its checks have passed by then.
    pub fn intent() -> Self {
        Self::new(&[Verb::Put], CATALOG_LOG, 0)
    }

    /// The next commit's outcome. Its parts have landed by then.
    pub fn outcome() -> Self {
        Self::new(&[Verb::Put], CATALOG_LOG, 1)
    }

    pub fn part(table: &str) -> Self {
        Self::new(&[Verb::Put], &format!("/public/{table}/_delta_log/"), 0)
    }

    /// The deletion of a dropped table's log entry. Its data files and older entries are gone by then.
    pub fn purge(table: &str, version: usize) -> Self {
        Self::new(&[Verb::Delete], &format!("/public/{table}/_delta_log/"), version)
    }

    fn covers(&self, request: &Request) -> bool {
        self.verbs.contains(&request.verb) && request.path.contains(&self.text)
    }

    fn is_reached_by(&mut self, request: &Request) -> bool {
        if !self.covers(request) {
            return false;
        }
        let is_next = self.skip == 0;
        self.skip = self.skip.saturating_sub(1);
        is_next
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Refused,
    ReplyLost,
    /// The request fails, and lands when the test says so.
    Late,
    CrashBefore,
    CrashAfter,
    /// The process dies, and its request lands when the test says so.
    CrashInFlight,
}

enum Action {
    Fail(Fault),
    PauseBefore(Gate),
    PauseAfter(Gate),
}

struct Gate {
    reached: oneshot::Sender<()>,
    resumed: oneshot::Receiver<()>,
}

impl Gate {
    async fn pass(self) {
        // Both fail only if the test has dropped its end, which also means "go on".
        let _ = self.reached.send(());
        let _ = self.resumed.await;
    }
}

/// The test's end of a request that is held.
pub struct Pause {
    reached: oneshot::Receiver<()>,
    resumed: oneshot::Sender<()>,
}

impl Pause {
    pub async fn reached(&mut self) {
        timeout(PATIENCE, &mut self.reached).await.expect("the process never came to its pause").unwrap();
    }

    pub fn resume(self) {
        let _ = self.resumed.send(());
    }
}

#[derive(Default)]
struct Plan {
    /// Each is used once.
    actions: Vec<(Point, Action)>,
    outage: Option<Point>,
    has_crashed: bool,
    late: Vec<BoxFuture<'static, ()>>,
    seen: Vec<Request>,
}

#[derive(Clone, Default)]
pub struct Link(Arc<Mutex<Plan>>);

impl Link {
    fn plan(&self) -> MutexGuard<'_, Plan> {
        self.0.lock().unwrap()
    }

    pub fn wrap(&self, store: Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore> {
        Arc::new(LinkedStore { link: self.clone(), store })
    }

    pub fn fail(&self, point: Point, fault: Fault) {
        self.plan().actions.push((point, Action::Fail(fault)));
    }

    /// Refuses every request like this one, until it is called with `None`.
    pub fn set_outage(&self, point: Option<Point>) {
        self.plan().outage = point;
    }

    pub fn pause_before(&self, point: Point) -> Pause {
        self.pause(point, Action::PauseBefore)
    }

    pub fn pause_after(&self, point: Point) -> Pause {
        self.pause(point, Action::PauseAfter)
    }

    fn pause(&self, point: Point, action: fn(Gate) -> Action) -> Pause {
        let (tell_test, reached) = oneshot::channel();
        let (tell_process, resumed) = oneshot::channel();
        self.plan().actions.push((point, action(Gate { reached: tell_test, resumed })));
        Pause { reached, resumed: tell_process }
    }

    pub fn has_met_every_point(&self) -> bool {
        self.plan().actions.is_empty()
    }

    pub async fn land_late_requests(&self) {
        let late = std::mem::take(&mut self.plan().late);
        futures::future::join_all(late).await;
    }

    /// The requests since the last call.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.plan().seen)
    }

    fn action_for(&self, request: Request) -> Option<Action> {
        let mut plan = self.plan();
        if plan.has_crashed || plan.outage.as_ref().is_some_and(|outage| outage.covers(&request)) {
            return Some(Action::Fail(Fault::Refused));
        }
        let due = plan.actions.iter_mut().position(|(point, _)| point.is_reached_by(&request));
        let action = due.map(|index| plan.actions.remove(index).1);
        plan.has_crashed =
            matches!(action, Some(Action::Fail(Fault::CrashBefore | Fault::CrashAfter | Fault::CrashInFlight)));
        plan.seen.push(request);
        action
    }

    async fn send<T: Send + 'static>(self, verb: Verb, path: String, work: BoxFuture<'static, Result<T>>) -> Result<T> {
        let Some(action) = self.action_for(Request { verb, path }) else { return work.await };
        match action {
            Action::PauseBefore(gate) => {
                gate.pass().await;
                return work.await;
            }
            Action::PauseAfter(gate) => {
                let reply = work.await;
                gate.pass().await;
                return reply;
            }
            Action::Fail(Fault::Refused | Fault::CrashBefore) => {}
            Action::Fail(Fault::ReplyLost | Fault::CrashAfter) => work.map(drop).await,
            Action::Fail(Fault::Late | Fault::CrashInFlight) => self.plan().late.push(work.map(drop).boxed()),
        }
        let timed_out = std::io::Error::new(std::io::ErrorKind::TimedOut, "the store did not answer");
        Err(object_store::Error::Generic { store: "test", source: timed_out.into() })
    }
}

#[derive(Clone)]
struct LinkedStore {
    link: Link,
    store: Arc<dyn ObjectStore>,
}

impl LinkedStore {
    /// The request owns all that it needs, so that it can land after its sender has gone.
    fn send<T: Send + 'static>(
        &self,
        verb: Verb,
        path: Path,
        work: impl FnOnce(Arc<dyn ObjectStore>, Path) -> BoxFuture<'static, Result<T>>,
    ) -> BoxFuture<'static, Result<T>> {
        self.link.clone().send(verb, path.to_string(), work(Arc::clone(&self.store), path)).boxed()
    }
}

impl fmt::Display for LinkedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.store, f)
    }
}

impl fmt::Debug for LinkedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[async_trait]
impl ObjectStore for LinkedStore {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.send(Verb::Put, path.clone(), |store, path| {
            async move { store.put_opts(&path, payload, options).await }.boxed()
        })
        .await
    }

    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.send(Verb::Put, path.clone(), |store, path| {
            async move { store.put_multipart_opts(&path, options).await }.boxed()
        })
        .await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.send(Verb::Read, path.clone(), |store, path| async move { store.get_opts(&path, options).await }.boxed())
            .await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let delete = move |path: Path| {
            this.send(Verb::Delete, path, |store, path| {
                async move { store.delete(&path).await.map(|()| path.clone()) }.boxed()
            })
        };
        paths.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let folder = prefix.cloned().unwrap_or_default();
        let listing = self.send(Verb::Read, folder, |store, folder| {
            async move { store.list(Some(&folder)).try_collect::<Vec<ObjectMeta>>().await }.boxed()
        });
        stream::once(listing).map_ok(|files| stream::iter(files).map(Ok)).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let folder = prefix.cloned().unwrap_or_default();
        self.send(Verb::Read, folder, |store, folder| {
            async move { store.list_with_delimiter(Some(&folder)).await }.boxed()
        })
        .await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        let from = from.clone();
        self.send(Verb::Put, to.clone(), |store, to| async move { store.copy_opts(&from, &to, options).await }.boxed())
            .await
    }
}
