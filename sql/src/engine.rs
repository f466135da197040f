use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, collect};
use lakewire_catalog::{Lake, Layout, Name, Survey};
use lakewire_delta::{Access, ColumnCache, Declared, Mount, Storage, StoreLayer};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::Dialect;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::OwnedMutexGuard;
use tokio_util::task::AbortOnDropHandle;

use crate::Session;
use crate::cache::{Entry, QueryCache};
use crate::cluster::Workers;
use crate::memory::Budget;
use crate::optimize::{Purpose, joins_outgrow, optimize, physical_plan, plan_with, session_state};
use crate::query_log::{Metrics, QueryLog};
use crate::queue::{Planned, Queue};
use crate::session::Registry;
use crate::session::functions::allow_waits;
use crate::system::model::Stamps;

/// The stack that a thread needs to poll a [`Session`]. Syntax trees and plans are walked by recursion.
pub const STACK_SIZE: usize = 64 << 20;
const DEFAULT_DATABASE: &str = "lake";
const SURVEYS_KEPT: usize = 1000;
const DAY: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    pub lake: String,
    /// Where `_lakewire/` is, if not in the lake.
    pub catalog: Option<String>,
    /// Folders and URLs outside the lake that SQL may name.
    pub locations: Vec<String>,
    pub mounts: Vec<Mount>,
    /// Credentials for cloud storage.
    pub access: Vec<Access>,
    /// The only database name that is accepted.
    pub database: Option<String>,
    pub default_schema: String,
    /// New tables of the default schema go directly under `Tables/`.
    pub flat: bool,
    pub read_only: bool,
    pub dialect: Dialect,
    /// In bytes, for caches and queries together.
    pub memory_limit: Option<u64>,
    /// Names and values for `${name}` in scripts.
    pub variables: Vec<(String, String)>,
    /// Names and values of the settings that every session starts with, such as `statement_timeout`.
    pub settings: Vec<(String, String)>,
    pub limits: Limits,
    #[doc(hidden)]
    pub workers: Option<Workers>,
    /// For tests that need a small machine.
    #[doc(hidden)]
    pub machine_memory: Option<u64>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Sessions that have logged in. A superuser may have a few more.
    pub connections: usize,
    /// In one session. It holds for cursors too.
    pub prepared_statements: usize,
    /// Of the text that a client sends at once, in bytes.
    pub sql_length: usize,
    /// The levels to which a statement may nest. The default is also the most.
    pub sql_nesting: usize,
    /// Further long queries wait for their turn.
    pub long_queries: usize,
    /// It holds whatever `statement_timeout` a session sets.
    pub statement_time: Option<Duration>,
    /// Likewise for `idle_in_transaction_session_timeout`.
    pub idle_transaction_time: Option<Duration>,
}

impl Default for Limits {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            connections: 1000,
            prepared_statements: 10_000,
            sql_length: 32 << 20,
            sql_nesting: crate::parse::DEEPEST_NESTING,
            long_queries: cores.max(2),
            statement_time: Some(DAY),
            idle_transaction_time: Some(DAY),
        }
    }
}

impl Options {
    pub fn new(lake: impl Into<String>) -> Self {
        Self {
            lake: lake.into(),
            catalog: None,
            locations: Vec::new(),
            mounts: Vec::new(),
            access: Vec::new(),
            database: None,
            default_schema: "public".to_owned(),
            flat: false,
            read_only: false,
            dialect: Dialect::Postgres,
            memory_limit: None,
            variables: Vec::new(),
            settings: Vec::new(),
            limits: Limits::default(),
            workers: None,
            machine_memory: None,
        }
    }

    pub(crate) fn declared(&self) -> Declared<'_> {
        Declared {
            lake: &self.lake,
            catalog: self.catalog.as_deref(),
            locations: &self.locations,
            mounts: &self.mounts,
            access: &self.access,
            read_only: self.read_only,
        }
    }
}

/// An open lake. It is cheap to clone.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

pub(crate) struct Shared {
    pub options: Options,
    pub lake: Arc<Lake>,
    pub state: Arc<SessionState>,
    /// For a statement that has run out of memory, or is expected to.
    pub frugal: Arc<SessionState>,
    /// The bytes that queries can get.
    room: u64,
    pub queue: Queue,
    pub query_log: Arc<QueryLog>,
    pub registry: Registry,
    pub stamps: Stamps,
    pub query_cache: Arc<QueryCache>,
    /// By a hash of the names in a statement, what it took to resolve them the last time.
    pub surveys: Cache<u64, Arc<Survey>>,
    /// What a plan runs with: without the column cache, and with it.
    contexts: [Arc<TaskContext>; 2],
    /// Query work runs apart from the caller's tasks, so that logins and cancels are answered under full load.
    queries: QueryRuntime,
    retry_turns: Mutex<HashMap<Name, Weak<tokio::sync::Mutex<()>>>>,
}

struct QueryRuntime(Option<Runtime>);

impl Drop for QueryRuntime {
    fn drop(&mut self) {
        // A plain drop would block, which is not allowed inside another runtime.
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Engine {
    /// Makes the lake's folder if it is missing.
    pub async fn open(options: Options) -> Result<Self> {
        Self::open_layered(options, None).await
    }

    /// For tests that inject faults.
    #[doc(hidden)]
    pub async fn open_with_store_layer(options: Options, layer: StoreLayer) -> Result<Self> {
        Self::open_layered(options, Some(layer)).await
    }

    async fn open_layered(options: Options, layer: Option<StoreLayer>) -> Result<Self> {
        if [Some(&options.lake), Some(&options.default_schema), options.database.as_ref()]
            .into_iter()
            .flatten()
            .any(|text| text.is_empty())
        {
            return Err(Error::invalid_parameter("the lake, the database and the default schema must not be empty"));
        }
        let mut trial = crate::settings::Settings::new(&options, "");
        options.settings.iter().try_for_each(|(name, value)| trial.set(name, value))?;
        let budget = Budget::new(&options)?;
        let storage = Storage::open(options.declared(), layer.as_ref()).await?;
        let layout = Layout { default_schema: Name::new(&options.default_schema), flat: options.flat };
        let lake = Lake::open(storage, layout, options.read_only).await?;
        let runtime =
            Builder::new_multi_thread().thread_name("query").thread_stack_size(STACK_SIZE).enable_all().build()?;
        let columns = Arc::new(ColumnCache::new(budget.columns()));
        let pool = budget.runtime(&columns)?;
        let state = Arc::new(session_state(&pool, Purpose::Usual));
        let frugal = Arc::new(session_state(&budget.frugal_runtime(&pool)?, Purpose::Frugal));
        let caching = state.config().clone().with_extension(columns);
        let contexts = [state.task_ctx(), Arc::new(TaskContext::from(&*state).with_session_config(caching))];
        lake.compact_on(runtime.handle().clone(), state.task_ctx());
        Ok(Self(Arc::new(Shared {
            queue: Queue::new(options.limits.long_queries.clamp(1, 1 << 16)),
            query_log: Arc::default(),
            frugal,
            room: budget.queries(),
            options,
            lake,
            state,
            registry: Registry::new(),
            stamps: Stamps::default(),
            query_cache: Arc::new(QueryCache::new(budget.results())),
            surveys: Cache::new(SURVEYS_KEPT),
            contexts,
            queries: QueryRuntime(Some(runtime)),
            retry_turns: Mutex::default(),
        })))
    }

    pub fn database(&self) -> &str {
        self.0.options.database.as_deref().unwrap_or(DEFAULT_DATABASE)
    }

    pub fn session(&self, user: &str, database: Option<&str>) -> Result<Session> {
        let database = database.unwrap_or(self.database());
        self.0.check_database(database)?;
        Ok(Session::new(Arc::clone(&self.0), user, self.0.options.database.as_deref().unwrap_or(database)))
    }

    /// The SCRAM verifier of a role's password, as PostgreSQL stores it. None if it has none, or that has expired.
    pub async fn verifier_of(&self, user: &str) -> Result<Option<String>> {
        let access = lakewire_catalog::Transaction::begin(&self.0.lake, Default::default()).access().await?;
        let now = chrono::Utc::now().timestamp_micros();
        Ok(access
            .role(&Name::new(user))
            .filter(|role| role.valid_until.is_none_or(|end| now < end))
            .and_then(|role| role.password.clone()))
    }

    /// Fails unless the lake's catalog can be read.
    pub async fn check_health(&self) -> Result<()> {
        self.0.lake.storage().check_present()?;
        lakewire_catalog::Transaction::begin(&self.0.lake, Default::default()).take_snapshot().await
    }

    pub fn metrics(&self) -> Metrics {
        Metrics {
            sessions: self.0.registry.backends().len() as u64,
            waiting_queries: self.0.queue.waiting.load(std::sync::atomic::Ordering::Relaxed),
            query_memory_bytes: [&self.0.state, &self.0.frugal]
                .iter()
                .map(|state| state.runtime_env().memory_pool.reserved() as u64)
                .sum(),
            ..self.0.query_log.metrics()
        }
    }

    /// Refreshes the tables that have a schedule, each as its owner, for as long as it is polled.
    pub async fn run_schedules(&self) {
        if !self.0.options.read_only {
            crate::pipeline::schedule::run(&self.0.lake, || {
                Session::new(Arc::clone(&self.0), lakewire_catalog::access::ADMINISTRATOR, self.database())
            })
            .await;
        }
    }

    /// Waits for the commits and the clean-up that are under way. Drop the sessions first.
    pub async fn shutdown(&self) {
        self.0.lake.close().await;
    }
}

impl Shared {
    pub(crate) fn check_database(&self, name: &str) -> Result<()> {
        match &self.options.database {
            Some(only) if !Name::new(only).is(name) => {
                Err(Error::new(SqlState::INVALID_CATALOG_NAME, format!("database \"{name}\" does not exist"))
                    .with_hint(format!("This lake is the database \"{only}\".")))
            }
            _ => Ok(()),
        }
    }

    /// The work stops when its handle is dropped.
    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> AbortOnDropHandle<T> {
        AbortOnDropHandle::new(self.queries.0.as_ref().expect("the runtime lives as long as the engine").spawn(work))
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.spawn(work).await.map_err(Error::internal)?
    }

    pub(crate) fn context(&self) -> Arc<TaskContext> {
        Arc::clone(&self.contexts[0])
    }

    pub(crate) fn caching_context(&self) -> Arc<TaskContext> {
        Arc::clone(&self.contexts[1])
    }

    pub(crate) async fn plan(&self, plan: LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.planned(plan).await?.plan)
    }

    pub(crate) async fn planned(&self, bound: LogicalPlan) -> Result<Planned> {
        let (state, room) = (Arc::clone(&self.state), self.room);
        self.run(async move {
            let optimized = allow_waits(optimize(&state, bound.clone())?)?;
            let plan = physical_plan(&state, &optimized).await?;
            Ok(Planned { plan, bound, must_spill: joins_outgrow(&optimized, room)? })
        })
        .await
    }

    pub(crate) async fn plan_frugally(&self, plan: LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let state = Arc::clone(&self.frugal);
        self.run(async move { plan_with(&state, &plan).await }).await
    }

    /// A query is optimized once, however often it runs.
    pub(crate) async fn plan_known(&self, entry: Arc<Entry>) -> Result<Planned> {
        let (state, room) = (Arc::clone(&self.state), self.room);
        self.run(async move {
            let optimized = entry.optimized.get_or_try_init(async || optimize(&state, entry.bound.clone())).await?;
            let plan = physical_plan(&state, optimized).await?;
            Ok(Planned { plan, bound: entry.bound.clone(), must_spill: joins_outgrow(optimized, room)? })
        })
        .await
    }

    /// For a query that gives at most a few rows.
    pub(crate) async fn first_batch(&self, plan: LogicalPlan) -> Result<Option<RecordBatch>> {
        let first = |plan, context| {
            self.run(async move { Ok(collect(plan, context).await?.into_iter().find(|batch| batch.num_rows() > 0)) })
        };
        match first(self.plan(plan.clone()).await?, self.context()).await {
            Err(error) if error.code() == SqlState::OUT_OF_MEMORY => {
                first(self.plan_frugally(plan).await?, self.frugal.task_ctx()).await
            }
            other => other,
        }
    }

    /// Statements that have lost a race for one table go again one at a time, or they would only race again.
    pub(crate) async fn retry_turn(&self, table: Name) -> OwnedMutexGuard<()> {
        let turn = {
            let mut turns = self.retry_turns.lock();
            turns.retain(|_, turn| turn.strong_count() > 0);
            let turn = turns.get(&table).and_then(Weak::upgrade).unwrap_or_default();
            turns.insert(table, Arc::downgrade(&turn));
            turn
        };
        turn.lock_owned().await
    }
}
