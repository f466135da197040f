//! Session settings: what `SET` and `SHOW` know. A value that Lakewire would not honour is refused.

use std::collections::BTreeMap;
use std::time::Duration;

use lakewire_catalog::{Isolation, Name};
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Dialect, Zone};

use crate::Options;

pub(crate) const SERVER_VERSION: &str = concat!("15.0 (Lakewire ", env!("CARGO_PKG_VERSION"), ")");

/// The settings that clients are told of whenever they change.
pub(crate) const REPORTED: [&str; 12] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

const ISOLATIONS: [(&str, Isolation); 4] = [
    ("read committed", Isolation::ReadCommitted),
    ("repeatable read", Isolation::RepeatableRead),
    ("serializable", Isolation::Serializable),
    ("read uncommitted", Isolation::ReadCommitted),
];

#[derive(Clone, Copy)]
enum Accepts {
    Nothing,
    /// A field of [`Settings`] holds it.
    Typed,
    /// The setting changes nothing here, whatever its value.
    Anything,
    /// Only these spellings of its one value.
    Only(&'static [&'static str]),
}

const ON: &[&str] = &["on", "true", "yes", "1"];

/// Each setting, with its first value.
const KNOWN: [(&str, &str, Accepts); 31] = [
    ("application_name", "", Accepts::Anything),
    ("bytea_output", "hex", Accepts::Only(&["hex"])),
    ("check_function_bodies", "on", Accepts::Anything),
    ("client_encoding", "UTF8", Accepts::Only(&["utf8", "utf-8", "'utf-8'", "unicode", "sql_ascii"])),
    ("client_min_messages", "notice", Accepts::Typed),
    ("DateStyle", "ISO, MDY", Accepts::Only(&["iso", "iso, mdy", "iso,mdy", "mdy"])),
    ("default_transaction_isolation", "read committed", Accepts::Typed),
    ("default_transaction_read_only", "off", Accepts::Typed),
    ("dialect", "postgres", Accepts::Typed),
    ("extra_float_digits", "1", Accepts::Only(&["1", "2", "3"])),
    ("idle_in_transaction_session_timeout", "0", Accepts::Only(&["0"])),
    ("integer_datetimes", "on", Accepts::Nothing),
    ("IntervalStyle", "postgres", Accepts::Only(&["postgres"])),
    ("is_superuser", "on", Accepts::Nothing),
    ("jit", "off", Accepts::Anything),
    ("lc_collate", "C", Accepts::Nothing),
    ("lock_timeout", "0", Accepts::Anything),
    ("max_identifier_length", "63", Accepts::Nothing),
    ("row_security", "on", Accepts::Anything),
    ("search_path", "public", Accepts::Typed),
    ("server_encoding", "UTF8", Accepts::Nothing),
    ("server_version", SERVER_VERSION, Accepts::Nothing),
    ("server_version_num", "150000", Accepts::Nothing),
    ("session_authorization", "", Accepts::Nothing),
    ("standard_conforming_strings", "on", Accepts::Only(ON)),
    ("statement_timeout", "0", Accepts::Typed),
    ("synchronous_commit", "on", Accepts::Anything),
    ("TimeZone", "UTC", Accepts::Typed),
    ("transaction_isolation", "read committed", Accepts::Typed),
    ("transaction_read_only", "off", Accepts::Typed),
    ("work_mem", "4MB", Accepts::Anything),
];

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub dialect: Dialect,
    pub zone: Zone,
    pub search_path: Vec<Name>,
    pub timeout: Option<Duration>,
    pub shows_notices: bool,
    pub shows_warnings: bool,
    /// Of the current transaction, and of those to come.
    pub isolation: Isolation,
    pub read_only: bool,
    pub default_isolation: Isolation,
    pub default_read_only: bool,
    /// The text of each setting that is not at its first value.
    changed: BTreeMap<Name, String>,
}

fn known(name: &str) -> Option<&'static (&'static str, &'static str, Accepts)> {
    KNOWN.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name))
}

fn unrecognized(name: &str) -> Error {
    Error::new(SqlState::UNDEFINED_OBJECT, format!("unrecognized configuration parameter \"{name}\""))
}

pub(crate) fn isolation_name(isolation: Isolation) -> &'static str {
    ISOLATIONS.iter().find(|(_, level)| *level == isolation).map_or("", |(name, _)| name)
}

pub(crate) fn on_or_off(is_on: bool) -> &'static str {
    if is_on { "on" } else { "off" }
}

impl Settings {
    pub(crate) fn new(options: &Options, user: &str) -> Self {
        Self {
            dialect: options.dialect,
            zone: Zone::UTC,
            search_path: vec![Name::new(&options.default_schema)],
            timeout: None,
            shows_notices: true,
            shows_warnings: true,
            isolation: Isolation::default(),
            read_only: options.read_only,
            default_isolation: Isolation::default(),
            default_read_only: options.read_only,
            changed: [(Name::new("session_authorization"), user.to_owned())].into(),
        }
    }

    /// The setting's own spelling, and its value.
    pub(crate) fn show(&self, name: &str) -> Result<(String, String)> {
        let changed = self.changed.get(&Name::new(name)).cloned();
        let Some((spelling, first, _)) = known(name) else {
            return changed.map(|value| (name.to_owned(), value)).ok_or_else(|| unrecognized(name));
        };
        let value = match *spelling {
            "dialect" => self.dialect.name().to_owned(),
            "search_path" => {
                self.search_path.iter().map(|schema| quoted_if_odd(schema.as_str())).collect::<Vec<_>>().join(", ")
            }
            "transaction_isolation" => isolation_name(self.isolation).to_owned(),
            "default_transaction_isolation" => isolation_name(self.default_isolation).to_owned(),
            "transaction_read_only" => on_or_off(self.read_only).to_owned(),
            "default_transaction_read_only" => on_or_off(self.default_read_only).to_owned(),
            _ => changed.unwrap_or_else(|| (*first).to_owned()),
        };
        Ok(((*spelling).to_owned(), value))
    }

    pub(crate) fn all(&self) -> Vec<(String, String)> {
        KNOWN.iter().filter_map(|(name, ..)| self.show(name).ok()).collect()
    }

    /// Gives a setting the value that it has in `defaults`.
    pub(crate) fn reset(&mut self, name: &str, defaults: &Self) -> Result<()> {
        match defaults.show(name) {
            Ok(_) if name.eq_ignore_ascii_case("search_path") => self.search_path.clone_from(&defaults.search_path),
            Ok((_, value)) => self.set(name, &[value])?,
            Err(_) => self.set(name, &[String::new()])?,
        }
        Ok(())
    }

    pub(crate) fn set(&mut self, name: &str, values: &[String]) -> Result<()> {
        let mut value = values.join(", ");
        if name.eq_ignore_ascii_case("spark.sql.session.timeZone") {
            self.zone = Zone::parse_iso(&value)?;
            self.changed.insert(Name::new("TimeZone"), value.clone());
        }
        if name.eq_ignore_ascii_case("spark.sql.sources.partitionOverwriteMode")
            && value.eq_ignore_ascii_case("dynamic")
        {
            return Err(Error::unsupported("dynamic partition overwrite")
                .with_detail("INSERT OVERWRITE always replaces the whole table."));
        }
        match known(name) {
            // A name with a dot is the user's own, as in PostgreSQL.
            None if name.contains('.') => {}
            None => return Err(unrecognized(name)),
            Some((name, _, Accepts::Nothing)) => {
                return Err(Error::new(
                    SqlState::CANT_CHANGE_RUNTIME_PARAM,
                    format!("parameter \"{name}\" cannot be changed"),
                ));
            }
            Some((_, _, Accepts::Anything)) => {}
            Some((name, first, Accepts::Only(allowed))) => {
                let is_allowed = allowed.contains(&value.to_lowercase().as_str());
                return if is_allowed {
                    Ok(())
                } else {
                    Err(Error::unsupported(format!("{name} \"{value}\"")).with_detail(format!("It is always {first}.")))
                };
            }
            Some((name, _, Accepts::Typed)) => value = self.set_typed(name, values, value)?,
        }
        self.changed.insert(Name::new(name), value);
        Ok(())
    }

    /// Gives the value as it is shown.
    fn set_typed(&mut self, name: &str, values: &[String], value: String) -> Result<String> {
        let invalid = || Error::invalid_parameter(format!("invalid value for parameter \"{name}\": \"{value}\""));
        let lower = value.to_lowercase();
        let isolation =
            || ISOLATIONS.iter().find(|(name, _)| *name == lower).map(|(_, level)| *level).ok_or_else(invalid);
        let switch = || {
            if ON.contains(&lower.as_str()) {
                Ok(true)
            } else if ["off", "false", "no", "0"].contains(&lower.as_str()) {
                Ok(false)
            } else {
                Err(invalid())
            }
        };
        match name {
            "dialect" => {
                self.dialect =
                    Dialect::named(&value).ok_or_else(|| invalid().with_hint("The dialects are postgres and spark."))?
            }
            "search_path" => {
                self.search_path = values
                    .iter()
                    .filter(|schema| !schema.is_empty() && *schema != "$user")
                    .map(|schema| Name::new(schema))
                    .collect()
            }
            "statement_timeout" => {
                self.timeout = Some(duration(&lower).ok_or_else(invalid)?).filter(|timeout| !timeout.is_zero())
            }
            "transaction_isolation" => self.isolation = isolation()?,
            "default_transaction_isolation" => self.default_isolation = isolation()?,
            "transaction_read_only" => self.read_only = switch()?,
            "default_transaction_read_only" => self.default_read_only = switch()?,
            "client_min_messages" => {
                let levels =
                    ["debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "notice", "warning", "error"];
                levels.iter().find(|level| **level == lower).ok_or_else(invalid)?;
                (self.shows_notices, self.shows_warnings) = (lower != "warning" && lower != "error", lower != "error");
            }
            _ => {
                // A bare number of hours lies east, although an offset in a zone's name lies west.
                let is_iso = self.dialect == Dialect::Spark || value.parse::<i8>().is_ok();
                self.zone = if is_iso { Zone::parse_iso(&value) } else { Zone::parse(&value) }?;
                if let Zone::Named(zone) = self.zone {
                    return Ok(zone.name().to_owned());
                }
            }
        }
        Ok(value)
    }
}

fn quoted_if_odd(name: &str) -> String {
    if name.chars().all(|letter| letter.is_alphanumeric() || letter == '_') {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

/// A number of milliseconds, or of another unit.
fn duration(text: &str) -> Option<Duration> {
    let (count, unit) = text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
    let units = [("", 1), ("ms", 1), ("s", 1000), ("min", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
    let (_, millis) = units.into_iter().find(|(name, _)| *name == unit.trim())?;
    Some(Duration::from_millis(u64::from(count.parse::<u32>().ok()?) * millis))
}
