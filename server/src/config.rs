//! Settings from flags, `LAKEWIRE_*` variables and a TOML file, in that order of precedence.

use std::fs;
use std::path::PathBuf;

use config::{Config, ConfigError, Environment, File, FileFormat, Source};
use lakewire_sql::{Dialect, Options};
use serde::Deserialize;

use crate::cli::{Flags, LakeFlags, ListenFlags};
use crate::pg::Verifier;
use crate::report::Failure;

const KEYS: [&str; 14] = [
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
    "password",
    "read_only",
    "tls_cert",
    "tls_key",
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
    location: Option<Locations>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a path or a list of paths")]
enum Locations {
    List(Vec<String>),
    CommaSeparated(String),
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::new(format!("invalid configuration: {error}"))
    }
}

impl Settings {
    pub fn load(Flags { lake_flags, listen_flags, format }: Flags) -> Result<Self, Failure> {
        let LakeFlags { lake, config, read_only, database, default_schema, flat, dialect, catalog, location } =
            lake_flags;
        let ListenFlags { listen, tls_cert, tls_key, allow_plaintext } = listen_flags;

        // Without `try_parsing` every variable stays text, so a database may be called 007.
        let environment = Environment::with_prefix("LAKEWIRE").ignore_empty(true);
        let mut variables = environment.collect()?;
        let named_file = variables.remove("config").map(|path| path.to_string());
        for key in variables.keys() {
            check_key(key, &format!("variable LAKEWIRE_{}", key.to_uppercase()))?;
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
            .set_override_option("listen", listen)?
            .set_override_option("tls_cert", tls_cert)?
            .set_override_option("tls_key", tls_key)?
            .set_override_option("allow_plaintext", allow_plaintext)?
            .set_override_option("format", format)?
            .build()?;
        Ok(merged.try_deserialize()?)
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
        options.locations = match &self.location {
            None => Vec::new(),
            Some(Locations::List(list)) => list.clone(),
            Some(Locations::CommaSeparated(list)) => {
                list.split(',').map(str::trim).filter(|path| !path.is_empty()).map(str::to_owned).collect()
            }
        };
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
