//! Reads settings from flags, `LAKEWIRE_*` variables and a TOML file, in that order of precedence.

use std::collections::BTreeMap;
use std::fs;

use config::{Config, ConfigError, Environment, File, FileFormat, Source};

use super::Settings;
use crate::cli::{Flags, LakeFlags, ListenFlags};
use crate::report::Failure;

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
    "max_idle_transaction_time",
    "max_login_message_size",
    "max_long_queries",
    "max_message_size",
    "max_pending_logins",
    "max_prepared_statements",
    "max_sql_length",
    "max_sql_nesting",
    "max_statement_time",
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
            max_login_message_size,
            max_message_size,
            max_sql_length,
            max_sql_nesting,
            max_statement_time,
            max_idle_transaction_time,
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
            .set_override_option("max_login_message_size", max_login_message_size)?
            .set_override_option("max_message_size", max_message_size)?
            .set_override_option("max_sql_length", max_sql_length)?
            .set_override_option("max_sql_nesting", max_sql_nesting)?
            .set_override_option("max_statement_time", max_statement_time)?
            .set_override_option("max_idle_transaction_time", max_idle_transaction_time)?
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
