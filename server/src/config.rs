//! Settings from flags, `LAKEWIRE_*` variables and a TOML file, in that order of precedence.

use std::collections::BTreeMap;
use std::fs;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use config::{Config, ConfigError, Environment, File, FileFormat, Source};
use lakewire_sql::{Access, Dialect, Limits, Mount, Options};
use serde::Deserialize;

use crate::cli::{Flags, LakeFlags, ListenFlags};
use crate::cluster::{self, Secret};
use crate::pg::{ClientLimits, Verifier};
use crate::report::Failure;

const PENDING_LOGINS: usize = 1000;
const LOGIN_TIME: Duration = Duration::from_secs(60);
const MESSAGE_SIZE: usize = 256 << 20;

const KEYS: &[&str] = &[
    "allow_plaintext",
    "catalog",
    "cluster_secret",
    "database",
    "default_schema",
    "dialect",
    "flat",
    "format",
    "http",
    "http_host",
    "lake",
    "listen",
    "location",
    "log_format",
    "log_level",
    "login_timeout",
    "max_connections",
    "max_long_queries",
    "max_message_size",
    "max_pending_logins",
    "max_prepared_statements",
    "max_sql_length",
    "memory_limit",
    "mount",
    "password",
    "read_only",
    "read_only_mount",
    "set",
    "storage",
    "tls_cert",
    "tls_key",
    "var",
    "workers",
    "workers_ca",
];
/// The keys that hold tables.
const SECTIONS: [&str; 3] = ["set", "storage", "var"];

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
    max_message_size: Option<String>,
    max_sql_length: Option<String>,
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

/// Units are powers of 1024, as in PostgreSQL.
fn bytes_in(what: &str, size: &str) -> Result<u64, Failure> {
    let (number, unit) = size.split_at(size.find(char::is_alphabetic).unwrap_or(size.len()));
    let unit = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"].iter().position(|prefix| {
        unit.strip_prefix(prefix).is_some_and(|rest| ["", "B"].contains(&rest) || (rest == "IB" && !prefix.is_empty()))
    });
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024_f64.powi(power as i32));
    let invalid = || Failure::new(format!("invalid {what} \"{size}\": write it as in 512MB or 8GB"));
    bytes.filter(|bytes| *bytes >= 0.0).map(|bytes| bytes as u64).ok_or_else(invalid)
}

fn size_or(what: &str, size: Option<&str>, default: usize) -> Result<usize, Failure> {
    let Some(size) = size else { return Ok(default) };
    match bytes_in(what, size)? {
        0 => Err(Failure::new(format!("invalid {what} \"{size}\": it must be more than zero"))),
        bytes => Ok(usize::try_from(bytes).unwrap_or(usize::MAX)),
    }
}

fn count_or(count: Option<NonZeroU32>, default: usize) -> usize {
    count.map_or(default, |count| count.get() as usize)
}

/// A bare number is in seconds.
fn time_in(what: &str, time: &str) -> Result<Duration, Failure> {
    let invalid = || Failure::new(format!("invalid {what} \"{time}\": write it as in 500ms, 10s or 2min"));
    let (number, unit) = time.split_at(time.find(char::is_alphabetic).unwrap_or(time.len()));
    let unit = match unit.trim() {
        "ms" => Duration::from_millis(1),
        "" | "s" => Duration::from_secs(1),
        "min" => Duration::from_secs(60),
        _ => return Err(invalid()),
    };
    number.trim().parse::<NonZeroU32>().map(|number| unit * number.get()).map_err(|_| invalid())
}

/// Lays the `name=value` pairs of a flag over those of the variables and the file.
fn assign(values: &mut BTreeMap<String, String>, pairs: Vec<String>, what: &str, flag: &str) -> Result<(), Failure> {
    for pair in pairs {
        let (name, value) = pair
            .split_once('=')
            .filter(|(name, _)| !name.is_empty())
            .ok_or_else(|| Failure::new(format!("invalid {what} \"{pair}\": write it as {flag} name=value")))?;
        values.retain(|other, _| !other.eq_ignore_ascii_case(name));
        values.insert(name.to_owned(), value.to_owned());
    }
    Ok(())
}

/// The library's errors quote the value, so they are not passed on.
fn access(name: &str, section: config::Value) -> Result<Access, Failure> {
    let invalid = |why: &str| Failure::new(format!("invalid configuration: storage.{name} {why}"));
    let mut settings: BTreeMap<String, String> =
        section.try_deserialize().map_err(|_| invalid("must be a table of plain values"))?;
    Ok(Access::new(settings.remove("url").ok_or_else(|| invalid("has no url"))?, settings))
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::new(format!("invalid configuration: {error}"))
    }
}

impl Settings {
    pub fn load(Flags { lake_flags, listen_flags, format, var }: Flags) -> Result<Self, Failure> {
        let LakeFlags {
            lake,
            config,
            read_only,
            database,
            default_schema,
            flat,
            dialect,
            catalog,
            location,
            mount,
            read_only_mount,
            memory_limit,
            workers,
            workers_ca,
            set,
            log_format,
            log_level,
        } = lake_flags;
        let ListenFlags {
            listen,
            tls_cert,
            tls_key,
            allow_plaintext,
            http,
            http_host,
            max_connections,
            max_pending_logins,
            login_timeout,
            max_message_size,
            max_sql_length,
            max_prepared_statements,
            max_long_queries,
        } = listen_flags;

        // Without `try_parsing` every variable stays text, so a database may be called 007.
        let environment = Environment::with_prefix("LAKEWIRE").prefix_separator("_").separator("__").ignore_empty(true);
        let mut variables = environment.collect()?;
        let named_file = variables.remove("config").map(|path| path.to_string());
        for key in variables.keys() {
            let section = key.split_once('.').map(|(section, _)| section).filter(|section| SECTIONS.contains(section));
            check_key(section.unwrap_or(key), &format!("variable LAKEWIRE_{}", key.replace('.', "__").to_uppercase()))?;
        }

        let mut layers = Config::builder();
        if let Some(path) = config.or(named_file) {
            let unreadable =
                |reason: String| Failure::new(format!("could not read configuration file \"{path}\": {reason}"));
            let text = fs::read_to_string(&path).map_err(|error| unreadable(error.to_string()))?;
            let file = File::from_str(&text, FileFormat::Toml);
            let table = file.collect().map_err(|error| unreadable(without_excerpt(&error)))?;
            for key in table.keys() {
                check_key(key, &format!("key \"{key}\" in {path}"))?;
            }
            layers = layers.add_source(file);
        }

        let merged = layers
            .add_source(environment)
            .set_override_option("lake", lake)?
            .set_override_option("read_only", read_only)?
            .set_override_option("database", database)?
            .set_override_option("default_schema", default_schema)?
            .set_override_option("flat", flat)?
            .set_override_option("dialect", dialect)?
            .set_override_option("catalog", catalog)?
            .set_override_option("location", (!location.is_empty()).then_some(location))?
            .set_override_option("mount", (!mount.is_empty()).then_some(mount))?
            .set_override_option("read_only_mount", (!read_only_mount.is_empty()).then_some(read_only_mount))?
            .set_override_option("memory_limit", memory_limit)?
            .set_override_option("workers", (!workers.is_empty()).then_some(workers))?
            .set_override_option("workers_ca", workers_ca)?
            .set_override_option("listen", listen)?
            .set_override_option("tls_cert", tls_cert)?
            .set_override_option("tls_key", tls_key)?
            .set_override_option("allow_plaintext", allow_plaintext)?
            .set_override_option("http", http)?
            .set_override_option("http_host", http_host)?
            .set_override_option("max_connections", max_connections)?
            .set_override_option("max_pending_logins", max_pending_logins)?
            .set_override_option("login_timeout", login_timeout)?
            .set_override_option("max_message_size", max_message_size)?
            .set_override_option("max_sql_length", max_sql_length)?
            .set_override_option("max_prepared_statements", max_prepared_statements)?
            .set_override_option("max_long_queries", max_long_queries)?
            .set_override_option("log_format", log_format)?
            .set_override_option("log_level", log_level)?
            .set_override_option("format", format)?
            .build()?;
        let mut settings: Self = merged.try_deserialize()?;
        assign(&mut settings.var, var, "variable", "--var")?;
        assign(&mut settings.set, set, "setting", "--set")?;
        Ok(settings)
    }

    /// For `run` and `migrate`. A server's clients do not see the variables.
    pub fn script_options(&self) -> Result<Options, Failure> {
        let mut options = self.engine_options()?;
        options.variables = self.var.clone().into_iter().collect();
        // The limit protects a server's other clients, and a script may be a whole dump.
        options.limits.sql_length = usize::MAX;
        Ok(options)
    }

    pub fn engine_limits(&self) -> Result<Limits, Failure> {
        let mut limits = Limits::default();
        limits.connections = count_or(self.max_connections, limits.connections);
        limits.prepared_statements = count_or(self.max_prepared_statements, limits.prepared_statements);
        limits.long_queries = count_or(self.max_long_queries, limits.long_queries);
        limits.sql_length = size_or("max_sql_length", self.max_sql_length.as_deref(), limits.sql_length)?;
        Ok(limits)
    }

    pub fn client_limits(&self) -> Result<ClientLimits, Failure> {
        Ok(ClientLimits {
            pending_logins: count_or(self.max_pending_logins, PENDING_LOGINS),
            login_time: self.login_timeout.as_deref().map_or(Ok(LOGIN_TIME), |time| time_in("login_timeout", time))?,
            message_size: size_or("max_message_size", self.max_message_size.as_deref(), MESSAGE_SIZE)?,
            portals: self.engine_limits()?.prepared_statements,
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

/// A TOML error quotes the faulty line behind a margin, and that line may hold the password.
fn without_excerpt(error: &ConfigError) -> String {
    error.to_string().lines().filter(|line| !line.contains(" |")).collect::<Vec<_>>().join(": ")
}

fn check_key(key: &str, place: &str) -> Result<(), Failure> {
    if KEYS.contains(&key) {
        Ok(())
    } else {
        Err(Failure::new(format!("unknown {place}; the settings are {}", KEYS.join(", "))))
    }
}
