//! The settings, and the options and limits that follow from them.

mod sources;
mod units;

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use lakewire_sql::{Access, Dialect, Limits, Mount, Options};
use serde::Deserialize;

use self::units::{at_most, bytes_in, count_or, size_or, time_in, time_limit_or};
use crate::cluster::{self, Secret};
use crate::pg::{ClientLimits, Verifier};
use crate::report::Failure;

const PENDING_LOGINS: usize = 1000;
const LOGIN_TIME: Duration = Duration::from_secs(60);
/// As in PostgreSQL. pgwire takes no more.
const LOGIN_MESSAGE_SIZE: usize = 10_000;
const MESSAGE_SIZE: usize = 256 << 20;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    pub lake: Option<String>,
    pub listen: Option<String>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub allow_plaintext: Option<bool>,
    /// Has no flag, since every user of a machine can read a command line.
    pub password: Option<Verifier>,
    /// Nor has this.
    pub cluster_secret: Option<Secret>,
    pub workers_ca: Option<PathBuf>,
    workers: Option<Places>,
    pub format: Option<String>,
    pub http: Option<String>,
    pub http_host: Option<String>,
    pub log_format: Option<String>,
    pub log_level: Option<String>,
    read_only: bool,
    database: Option<String>,
    default_schema: Option<String>,
    flat: bool,
    dialect: Option<String>,
    catalog: Option<String>,
    location: Option<Places>,
    mount: Option<Places>,
    read_only_mount: Option<Places>,
    memory_limit: Option<String>,
    max_connections: Option<NonZeroU32>,
    max_pending_logins: Option<NonZeroU32>,
    login_timeout: Option<String>,
    max_login_message_size: Option<String>,
    max_message_size: Option<String>,
    max_sql_length: Option<String>,
    max_sql_nesting: Option<NonZeroU32>,
    max_statement_time: Option<String>,
    max_idle_transaction_time: Option<String>,
    max_prepared_statements: Option<NonZeroU32>,
    max_long_queries: Option<NonZeroU32>,
    /// What sessions start with, by name.
    set: BTreeMap<String, String>,
    /// Credentials, by a name that only keeps them apart. They have no flags either.
    storage: BTreeMap<String, config::Value>,
    /// The values for `${name}`, by name.
    var: BTreeMap<String, String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a path or a list of paths")]
enum Places {
    List(Vec<String>),
    CommaSeparated(String),
}

fn listed(places: Option<&Places>) -> Vec<String> {
    match places {
        None => Vec::new(),
        Some(Places::List(list)) => list.clone(),
        Some(Places::CommaSeparated(list)) => {
            list.split(',').map(str::trim).filter(|path| !path.is_empty()).map(str::to_owned).collect()
        }
    }
}

/// The library's errors quote the value, so they are not passed on.
fn access(name: &str, section: config::Value) -> Result<Access, Failure> {
    let invalid = |why: &str| Failure::new(format!("invalid configuration: storage.{name} {why}"));
    let mut settings: BTreeMap<String, String> =
        section.try_deserialize().map_err(|_| invalid("must be a table of plain values"))?;
    Ok(Access::new(settings.remove("url").ok_or_else(|| invalid("has no url"))?, settings))
}

impl Settings {
    /// For `run`, `load` and `migrate`. A server's clients do not see the variables.
    pub fn script_options(&self) -> Result<Options, Failure> {
        let mut options = self.engine_options()?;
        options.variables = self.var.clone().into_iter().collect();
        // These limits protect a server's other clients, and a script may be a whole dump.
        options.limits.sql_length = usize::MAX;
        options.limits.sql_nesting = Limits::default().sql_nesting;
        options.limits.statement_time = None;
        Ok(options)
    }

    pub fn engine_limits(&self) -> Result<Limits, Failure> {
        let mut limits = Limits::default();
        limits.connections = count_or(self.max_connections, limits.connections);
        limits.prepared_statements = count_or(self.max_prepared_statements, limits.prepared_statements);
        limits.long_queries = count_or(self.max_long_queries, limits.long_queries);
        limits.sql_length = size_or("max_sql_length", self.max_sql_length.as_deref(), limits.sql_length)?;
        let nesting = count_or(self.max_sql_nesting, limits.sql_nesting);
        limits.sql_nesting = at_most("max_sql_nesting", nesting, limits.sql_nesting)?;
        for (key, time, limit) in [
            ("max_statement_time", &self.max_statement_time, &mut limits.statement_time),
            ("max_idle_transaction_time", &self.max_idle_transaction_time, &mut limits.idle_transaction_time),
        ] {
            *limit = time_limit_or(key, time.as_deref(), *limit)?;
        }
        Ok(limits)
    }

    pub fn client_limits(&self) -> Result<ClientLimits, Failure> {
        let (of_engine, key) = (self.engine_limits()?, "max_login_message_size");
        let before_login = size_or(key, self.max_login_message_size.as_deref(), LOGIN_MESSAGE_SIZE)?;
        Ok(ClientLimits {
            pending_logins: count_or(self.max_pending_logins, PENDING_LOGINS),
            login_time: self.login_timeout.as_deref().map_or(Ok(LOGIN_TIME), |time| time_in("login_timeout", time))?,
            login_message_size: at_most(key, before_login, LOGIN_MESSAGE_SIZE)?,
            message_size: size_or("max_message_size", self.max_message_size.as_deref(), MESSAGE_SIZE)?,
            portals: of_engine.prepared_statements,
            stall_time: of_engine.statement_time,
        })
    }

    pub fn engine_options(&self) -> Result<Options, Failure> {
        let mut options = self.storage_options()?;
        options.workers = cluster::workers(self, &listed(self.workers.as_ref()))?;
        Ok(options)
    }

    /// All but the workers, so that a worker can share its server's file.
    pub fn storage_options(&self) -> Result<Options, Failure> {
        let Some(lake) = self.lake.as_deref().filter(|lake| !lake.is_empty()) else {
            return Err(Failure::new("no lake was given: name its folder with --lake or LAKEWIRE_LAKE"));
        };
        let mut options = Options::new(lake);
        options.catalog = self.catalog.clone();
        options.database = self.database.clone();
        options.flat = self.flat;
        options.read_only = self.read_only;
        options.memory_limit = self.memory_limit.as_deref().map(|size| bytes_in("memory limit", size)).transpose()?;
        options.limits = self.engine_limits()?;
        options.settings = self.set.clone().into_iter().collect();
        options.locations = listed(self.location.as_ref());
        for (mounts, read_only) in [(&self.mount, false), (&self.read_only_mount, true)] {
            for mount in listed(mounts.as_ref()) {
                let (path, target) = mount
                    .split_once('=')
                    .filter(|(path, target)| !path.contains("://") && !target.is_empty())
                    .ok_or_else(|| Failure::new("a mount is written PATH=URL, as in Tables/gold=s3://bucket/gold"))?;
                options.mounts.push(Mount::new(path, target, read_only));
            }
        }
        options.access =
            self.storage.iter().map(|(name, section)| access(name, section.clone())).collect::<Result<_, _>>()?;
        if let Some(schema) = &self.default_schema {
            options.default_schema = schema.clone();
        }
        if let Some(name) = &self.dialect {
            options.dialect = Dialect::named(name)
                .ok_or_else(|| Failure::new(format!("unknown dialect \"{name}\": use postgres or spark")))?;
        }
        Ok(options)
    }
}
