//! Session settings: what `SET` and `SHOW` know. A value that Lakewire would not honour is refused.

mod known;
mod value;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::scalar::ScalarValue;
use lakewire_catalog::{Isolation, Name};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::keywords::quote_name;
use lakewire_functions::{Dialect, Type, Zone};

use crate::Options;
use crate::cluster::{Distribution, Mode};
pub(crate) use known::{REPORTED, Rule, SERVER_VERSION, Setting};
use value::split_names;
pub(crate) use value::{Kind, on_or_off};

const ISOLATIONS: [(&str, Isolation); 3] = [
    ("read committed", Isolation::ReadCommitted),
    ("repeatable read", Isolation::RepeatableRead),
    ("serializable", Isolation::Serializable),
];

/// Spark's switch for the guard on short retention times in `VACUUM`.
pub(crate) const RETENTION_CHECK: &str = "spark.databricks.delta.retentionDurationCheck.enabled";

pub(crate) const ANSI: &str = "spark.sql.ansi.enabled";
const OVERWRITE_MODE: &str = "spark.sql.sources.partitionOverwriteMode";
const SPARK_ZONE: &str = "spark.sql.session.timeZone";
/// Spark's settings that have an effect.
pub(crate) const HONOURED_OF_SPARK: [&str; 4] = [RETENTION_CHECK, ANSI, OVERWRITE_MODE, SPARK_ZONE];
/// Of the settings that hold the defaults of a notebook's widgets.
pub(crate) const WIDGET_PREFIX: &str = "widget.";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Variable {
    pub ty: Type,
    pub value: ScalarValue,
    /// As SQL, which `SET VAR x = DEFAULT` evaluates anew.
    pub default: Option<(String, Dialect)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Settings {
    pub dialect: Dialect,
    pub zone: Zone,
    /// With the user's name in the place of `$user`.
    pub search_path: Vec<Name>,
    pub timeout: Option<Duration>,
    pub lock_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    pub idle_in_transaction_timeout: Option<Duration>,
    pub shows_notices: bool,
    pub shows_warnings: bool,
    pub caches_columns: bool,
    pub caches_results: bool,
    pub distribution: Distribution,
    has_workers: bool,
    /// Spark's ANSI mode is off.
    pub is_lenient: bool,
    /// `INSERT OVERWRITE` replaces only the partitions that it writes to.
    pub overwrites_dynamically: bool,
    pub variables: Arc<BTreeMap<Name, Variable>>,
    /// Of the current transaction, and of those to come.
    pub isolation: Isolation,
    pub read_only: bool,
    pub default_isolation: Isolation,
    pub default_read_only: bool,
    /// That of `SET SESSION AUTHORIZATION`, and that of `SET ROLE`. The session checks that it may take them.
    pub user: Name,
    pub role: Option<Name>,
    pub is_superuser: bool,
    /// The text of each setting that is not at its first value.
    changed: BTreeMap<Name, String>,
}

fn unrecognized(name: &str) -> Error {
    Error::new(SqlState::UNDEFINED_OBJECT, format!("unrecognized configuration parameter \"{name}\""))
}

fn invalid(name: &str, value: &str) -> Error {
    Error::invalid_parameter(format!("invalid value for parameter \"{name}\": \"{value}\""))
}

pub(crate) fn isolation_name(isolation: Isolation) -> &'static str {
    ISOLATIONS.iter().find(|(_, level)| *level == isolation).map_or("", |(name, _)| name)
}

/// The values after `SET name =`, as the one text that `set_config` would be given.
pub(crate) fn flatten(name: &str, values: &[String]) -> Result<String> {
    if name.eq_ignore_ascii_case("search_path") {
        Ok(values.iter().map(|schema| quote_name(schema)).collect::<Vec<_>>().join(", "))
    } else if values.len() == 1 || name.eq_ignore_ascii_case("DateStyle") {
        Ok(values.join(", "))
    } else {
        Err(Error::invalid_parameter(format!("SET {name} takes only one argument")))
    }
}

impl Settings {
    pub(crate) fn new(options: &Options, user: &str) -> Self {
        let mut settings = Self {
            role: None,
            is_superuser: true,
            dialect: options.dialect,
            zone: Zone::UTC,
            search_path: vec![Name::new(&options.default_schema)],
            timeout: None,
            lock_timeout: None,
            idle_timeout: None,
            idle_in_transaction_timeout: None,
            shows_notices: true,
            shows_warnings: true,
            caches_columns: true,
            caches_results: true,
            distribution: Distribution::default(),
            has_workers: options.workers.is_some(),
            is_lenient: false,
            overwrites_dynamically: false,
            variables: Arc::default(),
            isolation: Isolation::default(),
            read_only: options.read_only,
            default_isolation: Isolation::default(),
            default_read_only: options.read_only,
            user: Name::new(user),
            changed: [(Name::new("search_path"), quote_name(&options.default_schema))].into(),
        };
        settings.changed.insert(Name::new("max_connections"), options.limits.connections.to_string());
        // They were tried when the engine was opened.
        options.settings.iter().for_each(|(name, value)| drop(settings.set(name, value)));
        settings
    }

    pub(crate) fn current_user(&self) -> &Name {
        self.role.as_ref().unwrap_or(&self.user)
    }

    /// In its base unit.
    pub(crate) fn value(&self, setting: &Setting) -> String {
        let value = match setting.name {
            "dialect" => self.dialect.name(),
            "session_authorization" => self.user.as_str(),
            "role" => self.role.as_ref().map_or("none", Name::as_str),
            "is_superuser" => on_or_off(self.is_superuser),
            "transaction_isolation" => isolation_name(self.isolation),
            "default_transaction_isolation" => isolation_name(self.default_isolation),
            "transaction_read_only" => on_or_off(self.read_only),
            "default_transaction_read_only" => on_or_off(self.default_read_only),
            name => self.changed.get(&Name::new(name)).map_or(setting.first, String::as_str),
        };
        value.to_owned()
    }

    /// The setting's own spelling, and its value.
    pub(crate) fn show(&self, name: &str) -> Result<(String, String)> {
        match Setting::named(name) {
            Some(setting) => Ok((setting.name.to_owned(), setting.kind.show(self.value(setting)))),
            None => {
                Ok((name.to_owned(), self.changed.get(&Name::new(name)).ok_or_else(|| unrecognized(name))?.clone()))
            }
        }
    }

    /// What the session has put in a setting of its own, or in a widget.
    pub(crate) fn custom(&self, name: &str) -> Option<&String> {
        self.changed.get(&Name::new(name)).filter(|_| Setting::named(name).is_none())
    }

    /// With no value, the setting gets the one that it has in `defaults`.
    pub(crate) fn set_or_reset(&mut self, name: &str, value: Option<&str>, defaults: &Self) -> Result<()> {
        match value {
            Some(value) => self.set(name, value),
            None => self.set(name, &defaults.show(name).map(|(_, value)| value).unwrap_or_default()),
        }
    }

    pub(crate) fn set(&mut self, name: &str, written: &str) -> Result<()> {
        let Some(setting) = Setting::named(name) else { return self.set_custom(name, written) };
        let Setting { name, first, kind, rule, description: _ } = *setting;
        let value = kind.read(written).ok_or_else(|| invalid(name, written));
        let value = match rule {
            Rule::Fixed => {
                let message = format!("parameter \"{name}\" cannot be changed");
                return Err(Error::new(SqlState::CANT_CHANGE_RUNTIME_PARAM, message));
            }
            Rule::Honoured => self.honour(name, value?)?,
            Rule::Ignored => value?,
            Rule::Only(others) => {
                let value = value?;
                if !others.iter().chain([&first]).any(|allowed| allowed.eq_ignore_ascii_case(&value)) {
                    let detail = format!("It is always \"{first}\".");
                    return Err(Error::unsupported(format!("{name} \"{value}\"")).with_detail(detail));
                }
                if matches!(kind, Kind::Text) { first.to_owned() } else { value }
            }
        };
        self.changed.insert(Name::new(name), value);
        Ok(())
    }

    /// A name with a dot is the user's own, as in PostgreSQL. In Spark any name is.
    fn set_custom(&mut self, name: &str, value: &str) -> Result<()> {
        if !name.contains('.') && self.dialect != Dialect::Spark {
            return Err(unrecognized(name));
        }
        // An empty value is a reset.
        let is_second = |choices: [&str; 2]| match choices.iter().position(|choice| choice.eq_ignore_ascii_case(value))
        {
            None if !value.is_empty() => {
                Err(invalid(name, value).with_hint(format!("It is {}.", choices.join(" or "))))
            }
            found => Ok(found == Some(1)),
        };
        if name.eq_ignore_ascii_case(SPARK_ZONE) {
            let zone = if value.is_empty() { "UTC" } else { value };
            self.zone = Zone::parse_iso(zone)?;
            self.changed.insert(Name::new("TimeZone"), zone.to_owned());
        } else if name.eq_ignore_ascii_case(OVERWRITE_MODE) {
            self.overwrites_dynamically = is_second(["static", "dynamic"])?;
        } else if name.eq_ignore_ascii_case(ANSI) {
            self.is_lenient = is_second(["true", "false"])?;
        }
        self.changed.insert(Name::new(name), value.to_owned());
        Ok(())
    }

    /// Gives the value as it is kept.
    fn honour(&mut self, name: &str, value: String) -> Result<String> {
        let limit = value.parse::<u64>().ok().filter(|millis| *millis > 0).map(Duration::from_millis);
        let isolation = ISOLATIONS.iter().find(|(name, _)| *name == value);
        let isolation = isolation.map_or(Isolation::ReadCommitted, |(_, level)| *level);
        match name {
            "dialect" => {
                self.dialect = Dialect::named(&value)
                    .ok_or_else(|| invalid(name, &value).with_hint("The dialects are postgres and spark."))?
            }
            "search_path" => {
                let schemas = split_names(&value).ok_or_else(|| invalid(name, &value))?;
                let meant = |schema: &String| if schema == "$user" { self.user.clone() } else { Name::new(schema) };
                self.search_path = schemas.iter().filter(|schema| !schema.is_empty()).map(meant).collect();
            }
            "role" => self.role = Some(Name::new(&value)).filter(|role| !role.is("none")),
            "session_authorization" => (self.user, self.role) = (Name::new(&value), None),
            "column_cache" => self.caches_columns = value == "on",
            "result_cache" => self.caches_results = value == "on",
            "distribution" => {
                self.distribution.mode = match value.as_str() {
                    "workers" if !self.has_workers => {
                        return Err(invalid(name, &value).with_hint("Name the workers with --workers."));
                    }
                    "workers" => Mode::Workers,
                    "local" => Mode::Local,
                    _ => Mode::Auto,
                }
            }
            "distribution_threshold" => self.distribution.threshold = value.parse::<u64>().unwrap_or_default() << 10,
            "statement_timeout" => self.timeout = limit,
            "lock_timeout" => self.lock_timeout = limit,
            "idle_session_timeout" => self.idle_timeout = limit,
            "idle_in_transaction_session_timeout" => self.idle_in_transaction_timeout = limit,
            "transaction_isolation" => self.isolation = isolation,
            "default_transaction_isolation" => self.default_isolation = isolation,
            "transaction_read_only" => self.read_only = value == "on",
            "default_transaction_read_only" => self.default_read_only = value == "on",
            "client_min_messages" => {
                (self.shows_notices, self.shows_warnings) = (value != "warning" && value != "error", value != "error");
            }
            "TimeZone" => {
                // A bare number of hours lies east, although an offset in a zone's name lies west.
                let is_iso = self.dialect == Dialect::Spark || value.parse::<i8>().is_ok();
                self.zone = match value.strip_prefix('<').and_then(|rest| rest.split_once('>')) {
                    // POSIX's form, `<+05:30>-05:30`, has a label before the offset.
                    Some((_, offset)) => Zone::parse(offset),
                    None if is_iso => Zone::parse_iso(&value),
                    None => Zone::parse(&value),
                }?;
                if let Zone::Named(zone) = self.zone {
                    return Ok(zone.name().to_owned());
                }
            }
            _ => {}
        }
        Ok(value)
    }
}
