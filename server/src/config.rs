//! Settings from flags, `LAKEWIRE_*` variables and a TOML file, in that order of precedence.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use config::{Config, ConfigError, Environment, File, FileFormat, Source};
use lakewire_sql::{Access, Dialect, Mount, Options};
use serde::Deserialize;

use crate::cli::{Flags, LakeFlags, ListenFlags};
use crate::pg::Verifier;
use crate::report::Failure;

const KEYS: [&str; 19] = [
    "allow_plaintext",
    "catalog",
    "database",
    "default_schema",
    "dialect",
    "flat",
    "format",
    "lake",
    "listen",
    "location",
    "memory_limit",
    "mount",
    "password",
    "read_only",
    "read_only_mount",
    "storage",
    "tls_cert",
    "tls_key",
    "var",
];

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
    pub format: Option<String>,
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
fn bytes_in(size: &str) -> Result<u64, Failure> {
    let (number, unit) = size.split_at(size.find(char::is_alphabetic).unwrap_or(size.len()));
    let unit = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"].iter().position(|prefix| {
        unit.strip_prefix(prefix).is_some_and(|rest| ["", "B"].contains(&rest) || (rest == "IB" && !prefix.is_empty()))
    });
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024_f64.powi(power as i32));
    let invalid = || Failure::new(format!("invalid memory limit \"{size}\": write it as in 512MB or 8GB"));
    bytes.filter(|bytes| *bytes >= 0.0).map(|bytes| bytes as u64).ok_or_else(invalid)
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
        } = lake_flags;
        let ListenFlags { listen, tls_cert, tls_key, allow_plaintext } = listen_flags;

        // Without `try_parsing` every variable stays text, so a database may be called 007.
        let environment = Environment::with_prefix("LAKEWIRE").prefix_separator("_").separator("__").ignore_empty(true);
        let mut variables = environment.collect()?;
        let named_file = variables.remove("config").map(|path| path.to_string());
        for key in variables.keys() {
            let section =
                key.split_once('.').map(|(section, _)| section).filter(|section| ["storage", "var"].contains(section));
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
            .set_override_option("listen", listen)?
            .set_override_option("tls_cert", tls_cert)?
            .set_override_option("tls_key", tls_key)?
            .set_override_option("allow_plaintext", allow_plaintext)?
            .set_override_option("format", format)?
            .build()?;
        let mut settings: Self = merged.try_deserialize()?;
        for pair in var {
            let (name, value) = pair
                .split_once('=')
                .filter(|(name, _)| !name.is_empty())
                .ok_or_else(|| Failure::new(format!("invalid variable \"{pair}\": write it as --var name=value")))?;
            settings.var.retain(|other, _| !other.eq_ignore_ascii_case(name));
            settings.var.insert(name.to_owned(), value.to_owned());
        }
        Ok(settings)
    }

    /// For `run` and `migrate`. A server's clients do not see the variables.
    pub fn script_options(&self) -> Result<Options, Failure> {
        let mut options = self.engine_options()?;
        options.variables = self.var.clone().into_iter().collect();
        Ok(options)
    }

    pub fn engine_options(&self) -> Result<Options, Failure> {
        let Some(lake) = self.lake.as_deref().filter(|lake| !lake.is_empty()) else {
            return Err(Failure::new("no lake was given: name its folder with --lake or LAKEWIRE_LAKE"));
        };
        let mut options = Options::new(lake);
        options.catalog = self.catalog.clone();
        options.database = self.database.clone();
        options.flat = self.flat;
        options.read_only = self.read_only;
        options.memory_limit = self.memory_limit.as_deref().map(bytes_in).transpose()?;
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
