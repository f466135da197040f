//! Delta's table properties: which ones users may set, and what their values mean.

use std::time::Duration;

use lakewire_error::{Error, Result};

use crate::Definition;

pub(crate) const APPEND_ONLY: &str = "delta.appendOnly";
pub(crate) const AUTO_COMPACT: &str = "delta.autoOptimize.autoCompact";
pub(crate) const CHANGE_FEED: &str = "delta.enableChangeDataFeed";
pub(crate) const CHECKPOINT_INTERVAL: &str = "delta.checkpointInterval";
pub(crate) const CHECKPOINT_POLICY: &str = "delta.checkpointPolicy";
pub(crate) const DELETION_VECTORS: &str = "delta.enableDeletionVectors";
pub(crate) const FEATURE_PREFIX: &str = "delta.feature.";
pub(crate) const IN_COMMIT_TIMESTAMPS: &str = "delta.enableInCommitTimestamps";
pub(crate) const INDEXED_COLUMNS: &str = "delta.dataSkippingNumIndexedCols";
pub(crate) const MAPPING_MODE: &str = "delta.columnMapping.mode";
pub(crate) const ROW_TRACKING: &str = "delta.enableRowTracking";
pub(crate) const STATS_COLUMNS: &str = "delta.dataSkippingStatsColumns";
pub(crate) const TYPE_WIDENING: &str = "delta.enableTypeWidening";
const RETENTION: &str = "delta.deletedFileRetentionDuration";
const TARGET_FILE_SIZE: &str = "delta.targetFileSize";

pub(crate) const LAST_FIELD_ID: &str = "delta.columnMapping.maxColumnId";
pub(crate) const ROW_COLUMNS: [&str; 2] =
    ["delta.rowTracking.materializedRowIdColumnName", "delta.rowTracking.materializedRowCommitVersionColumnName"];
/// The version and the time of the commit that turned in-commit timestamps on.
pub(crate) const TIMESTAMPS_SINCE: [&str; 2] =
    ["delta.inCommitTimestampEnablementVersion", "delta.inCommitTimestampEnablementTimestamp"];

const DEFAULT_RETENTION: Duration = Duration::from_secs(7 * 24 * 3600);
const DEFAULT_FILE_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy)]
enum Kind {
    Choice(&'static [&'static str]),
    Number { least: i32 },
    Interval,
    Size,
    Text,
}

const SWITCH: Kind = Kind::Choice(&["true", "false"]);

const SETTABLE: [(&str, Kind); 30] = [
    (APPEND_ONLY, SWITCH),
    (AUTO_COMPACT, Kind::Choice(&["true", "false", "auto", "legacy"])),
    (CHANGE_FEED, SWITCH),
    (CHECKPOINT_INTERVAL, Kind::Number { least: 1 }),
    (CHECKPOINT_POLICY, Kind::Choice(&["classic", "v2"])),
    (DELETION_VECTORS, SWITCH),
    (IN_COMMIT_TIMESTAMPS, SWITCH),
    (INDEXED_COLUMNS, Kind::Number { least: -1 }),
    (MAPPING_MODE, Kind::Choice(&["none", "name", "id"])),
    (RETENTION, Kind::Interval),
    (ROW_TRACKING, SWITCH),
    (STATS_COLUMNS, Kind::Text),
    (TARGET_FILE_SIZE, Kind::Size),
    (TYPE_WIDENING, SWITCH),
    ("delta.checkpoint.writeStatsAsJson", SWITCH),
    ("delta.checkpoint.writeStatsAsStruct", SWITCH),
    ("delta.enableIcebergCompatV1", SWITCH),
    ("delta.enableIcebergCompatV2", SWITCH),
    // These are for other engines' upkeep, and ask nothing of a writer.
    ("delta.autoOptimize.optimizeWrite", SWITCH),
    ("delta.enableExpiredLogCleanup", SWITCH),
    ("delta.isolationLevel", Kind::Text),
    ("delta.logRetentionDuration", Kind::Interval),
    ("delta.parquet.vorder.enabled", SWITCH),
    ("delta.randomizeFilePrefixes", SWITCH),
    ("delta.randomPrefixLength", Kind::Number { least: 1 }),
    ("delta.setTransactionRetentionDuration", Kind::Interval),
    ("delta.tuneFileSizesForRewrites", SWITCH),
    ("delta.checkpointRetentionDuration", Kind::Interval),
    ("delta.minReaderVersion", Kind::Text),
    ("delta.minWriterVersion", Kind::Text),
];

/// The key in Delta's own spelling, unless it is one of Delta's that users cannot set.
pub fn settable_property(key: &str) -> Result<String> {
    let lower = key.to_lowercase();
    let known = match lower.strip_prefix(FEATURE_PREFIX) {
        Some(feature) => crate::features::named(feature).map(|feature| format!("{FEATURE_PREFIX}{feature}")),
        None if !lower.starts_with("delta.") => Some(key.to_owned()),
        None => {
            SETTABLE.iter().find(|(known, _)| known.eq_ignore_ascii_case(key)).map(|(known, _)| (*known).to_owned())
        }
    };
    known.ok_or_else(|| Error::unsupported(format!("the table property \"{key}\"")))
}

/// Such as `interval 1 day 12 hours`. Months have no fixed length, and Delta refuses them too.
fn interval(text: &str) -> Option<Duration> {
    let text = text.to_lowercase();
    let words: Vec<_> = text.split_whitespace().skip_while(|word| *word == "interval").collect();
    let term = |term: &[&str]| {
        let unit = match term.get(1)?.trim_end_matches('s') {
            "week" => 7.0 * 86_400.0,
            "day" => 86_400.0,
            "hour" => 3600.0,
            "minute" => 60.0,
            "second" => 1.0,
            "millisecond" => 1e-3,
            "microsecond" => 1e-6,
            _ => return None,
        };
        Some(term[0].parse::<f64>().ok()? * unit)
    };
    let seconds = words.chunks(2).map(term).sum::<Option<f64>>().filter(|_| !words.is_empty())?;
    Duration::try_from_secs_f64(seconds).ok()
}

/// Such as `104857600` or `100mb`.
fn size(text: &str) -> Option<u64> {
    let text = text.trim().to_lowercase();
    let (digits, unit) = text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == unit.trim().trim_end_matches('b'))?;
    digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power)).filter(|bytes| *bytes > 0)
}

impl Definition {
    pub fn set_property(&mut self, key: &str, value: &str) -> Result<()> {
        let (key, lower) = (settable_property(key)?, value.to_lowercase());
        let kind = match SETTABLE.iter().find(|(known, _)| *known == key) {
            Some((_, kind)) => *kind,
            None if key.starts_with(FEATURE_PREFIX) => Kind::Choice(&["supported", "enabled"]),
            None => Kind::Text,
        };
        let (is_valid, value) = match kind {
            Kind::Choice(choices) => (choices.contains(&lower.as_str()), lower.as_str()),
            Kind::Number { least } => (value.parse::<i32>().is_ok_and(|number| number >= least), value),
            Kind::Interval => (interval(value).is_some(), value),
            Kind::Size => (size(value).is_some(), value),
            Kind::Text => (true, value),
        };
        if !is_valid {
            return Err(Error::invalid_parameter(format!("invalid value for table property \"{key}\": \"{value}\"")));
        }
        // Databricks scripts ask for these before they use a feature. We raise the protocol when they do.
        let requests = ["minReaderVersion", "minWriterVersion", "feature.allowColumnDefaults", "feature.timestampNtz"];
        if key.strip_prefix("delta.").is_none_or(|name| !requests.contains(&name)) {
            self.properties.insert(key, value.to_owned());
        }
        Ok(())
    }

    /// How long `VACUUM` leaves the files that the table no longer has.
    pub fn retention(&self) -> Result<Duration> {
        let invalid = || Error::invalid_parameter(format!("table property \"{RETENTION}\" is not a valid interval"));
        self.property(RETENTION).map_or(Ok(DEFAULT_RETENTION), |text| interval(text).ok_or_else(invalid))
    }

    pub(crate) fn target_file_bytes(&self) -> u64 {
        self.property(TARGET_FILE_SIZE).and_then(size).unwrap_or(DEFAULT_FILE_BYTES)
    }

    pub fn widens_types(&self) -> bool {
        self.is_on(TYPE_WIDENING)
    }

    /// The names under which files keep the id and the version of a row that was copied.
    pub(crate) fn row_columns(&self) -> Option<[&str; 2]> {
        Some([self.property(ROW_COLUMNS[0])?, self.property(ROW_COLUMNS[1])?]).filter(|_| self.is_on(ROW_TRACKING))
    }

    /// The paths that `delta.dataSkippingStatsColumns` names, if it is set.
    pub(crate) fn stats_columns(&self) -> Option<Vec<Vec<String>>> {
        let (mut paths, mut is_quoted) = (vec![vec![String::new()]], false);
        let mut letters = self.property(STATS_COLUMNS)?.chars().peekable();
        while let Some(letter) = letters.next() {
            match letter {
                '`' if !(is_quoted && letters.next_if_eq(&'`').is_some()) => is_quoted = !is_quoted,
                ',' if !is_quoted => paths.push(vec![String::new()]),
                '.' if !is_quoted => paths.last_mut()?.push(String::new()),
                _ if letter.is_whitespace() && !is_quoted => {}
                _ => paths.last_mut()?.last_mut()?.push(letter),
            }
        }
        Some(paths)
    }

    /// What was wrong in `previous` already is not this change's fault.
    pub(crate) fn check_stats_columns(&self, previous: Option<&Self>) -> Result<()> {
        let unfit = |table: &Self| {
            let is_fit = |names: &Vec<String>| {
                let path = table.path_of(names, |column, name| column.name.to_lowercase() == name.to_lowercase());
                path.is_some_and(|path| !table.is_partition(&table.columns[path[0]])) || names.concat().is_empty()
            };
            table.stats_columns().into_iter().flatten().filter(|names| !is_fit(names)).collect::<Vec<_>>()
        };
        let before = previous.map(unfit).unwrap_or_default();
        match unfit(self).into_iter().find(|names| !before.contains(names)) {
            Some(names) => Err(Error::invalid_parameter(format!(
                "table property \"{STATS_COLUMNS}\" names \"{}\", which is not a column of the data files",
                names.join(".")
            ))),
            None => Ok(()),
        }
    }

    /// Spark refuses a table in which that property names a column that is gone.
    pub fn rename_stats_column(&mut self, old: &[&str], new: Option<&str>) {
        let is_it = |path: &Vec<String>| {
            path.len() >= old.len() && path.iter().zip(old).all(|(own, old)| own.to_lowercase() == old.to_lowercase())
        };
        let Some(paths) = self.stats_columns().filter(|paths| paths.iter().any(is_it)) else { return };
        let spell = |mut path: Vec<String>| {
            if is_it(&path) {
                new?.clone_into(&mut path[old.len() - 1]);
            }
            Some(path.iter().map(|name| format!("`{}`", name.replace('`', "``"))).collect::<Vec<_>>().join("."))
        };
        let names: Vec<_> = paths.into_iter().filter_map(spell).collect();
        self.properties.remove(STATS_COLUMNS);
        self.properties.extend((!names.is_empty()).then(|| (STATS_COLUMNS.to_owned(), names.join(","))));
    }
}
