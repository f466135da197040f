//! The table properties that users may set.

use lakewire_delta::Definition;
use lakewire_error::{Error, Result};

use crate::table::{CHECK_PREFIX, OWN_PREFIX};

const SWITCHES: [&str; 11] = [
    "delta.appendOnly",
    "delta.autoOptimize.autoCompact",
    "delta.autoOptimize.optimizeWrite",
    "delta.enableChangeDataFeed",
    "delta.enableDeletionVectors",
    "delta.enableExpiredLogCleanup",
    "delta.enableIcebergCompatV1",
    "delta.enableIcebergCompatV2",
    "delta.enableInCommitTimestamps",
    "delta.enableRowTracking",
    "delta.enableTypeWidening",
];
const NUMBERS: [&str; 2] = ["delta.checkpointInterval", "delta.dataSkippingNumIndexedCols"];
/// Properties for other engines' upkeep. They ask nothing of a writer.
const HINTS: [&str; 6] = [
    "delta.deletedFileRetentionDuration",
    "delta.isolationLevel",
    "delta.logRetentionDuration",
    "delta.setTransactionRetentionDuration",
    "delta.targetFileSize",
    "delta.tuneFileSizesForRewrites",
];
pub(super) const MAPPING_MODE: &str = "delta.columnMapping.mode";
/// Databricks scripts ask for these. We choose the protocol ourselves, by what the table uses.
const PROTOCOL_REQUESTS: [&str; 4] = [
    "delta.minReaderVersion",
    "delta.minWriterVersion",
    "delta.feature.allowColumnDefaults",
    "delta.feature.timestampNtz",
];

/// The key in Delta's own spelling, unless it is not for users to set.
pub(super) fn property_key(key: &str) -> Result<String> {
    let lower = key.to_lowercase();
    if lower.starts_with(OWN_PREFIX) || lower.starts_with(CHECK_PREFIX) {
        return Err(Error::invalid_parameter(format!("table property \"{key}\" cannot be set directly"))
            .with_hint("Add or drop a constraint instead."));
    }
    match SWITCHES
        .iter()
        .chain(&NUMBERS)
        .chain(&HINTS)
        .chain(&PROTOCOL_REQUESTS)
        .chain([&MAPPING_MODE])
        .find(|known| known.eq_ignore_ascii_case(key))
    {
        Some(known) => Ok((*known).to_owned()),
        None if lower.starts_with("delta.") => Err(Error::unsupported(format!("the table property \"{key}\""))),
        None => Ok(key.to_owned()),
    }
}

pub(super) fn set_properties(definition: &mut Definition, properties: &[(String, String)]) -> Result<()> {
    for (key, value) in properties {
        let (key, lower) = (property_key(key)?, value.to_lowercase());
        let value = match key.as_str() {
            key if PROTOCOL_REQUESTS.contains(&key) => continue,
            key if SWITCHES.contains(&key) => Some(&lower).filter(|value| *value == "true" || *value == "false"),
            key if NUMBERS.contains(&key) => Some(value).filter(|value| value.parse::<i32>().is_ok()),
            MAPPING_MODE => Some(&lower).filter(|mode| ["none", "name", "id"].contains(&mode.as_str())),
            _ => Some(value),
        }
        .ok_or_else(|| Error::invalid_parameter(format!("invalid value for table property \"{key}\": \"{value}\"")))?;
        definition.properties.insert(key, value.clone());
    }
    Ok(())
}
