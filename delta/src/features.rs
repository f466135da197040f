//! Delta's table features: which ones we honour, and the lowest protocol that a definition needs.

use std::collections::BTreeSet;

use lakewire_error::{Error, Result};

use crate::definition::MAPPING_MODE;
use crate::{Definition, Protocol};

const FEATURE_READER: i32 = 3;
const FEATURE_WRITER: i32 = 7;

/// The features that a writer version below 7 stands for, with the first version that has each.
const LEGACY: [(&str, i32); 7] = [
    ("appendOnly", 2),
    ("invariants", 2),
    ("checkConstraints", 3),
    ("changeDataFeed", 4),
    ("generatedColumns", 4),
    ("columnMapping", 5),
    ("identityColumns", 6),
];

/// The features that readers must know, of those that we honour.
const FOR_READERS: [&str; 9] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
];

const FOR_WRITERS_ONLY: [&str; 2] = ["allowColumnDefaults", "domainMetadata"];

/// Properties that turn on something whose duties we do not perform.
const REFUSED_SWITCHES: [&str; 5] = [
    "delta.enableRowTracking",
    "delta.enableInCommitTimestamps",
    "delta.enableIcebergCompatV1",
    "delta.enableIcebergCompatV2",
    "delta.enableTypeWidening",
];

impl Protocol {
    /// The names of the table's features, also those that an older version implies.
    pub fn features(&self) -> BTreeSet<String> {
        match &self.writer_features {
            Some(features) if self.min_writer_version >= FEATURE_WRITER => features.clone(),
            _ => LEGACY
                .iter()
                .filter(|(name, since)| {
                    *since <= self.min_writer_version && (*name != "columnMapping" || self.min_reader_version >= 2)
                })
                .map(|(name, _)| (*name).to_owned())
                .collect(),
        }
    }

    pub(crate) fn check_readable(&self, definition: &Definition) -> Result<()> {
        if self.min_reader_version > FEATURE_READER {
            return Err(Error::unsupported(format!("Delta reader version {}", self.min_reader_version)));
        }
        if let Some(feature) = self.reader_features.iter().flatten().find(|name| !FOR_READERS.contains(&name.as_str()))
        {
            return Err(Error::unsupported(format!("reading a table with the Delta feature \"{feature}\"")));
        }
        if definition.property(MAPPING_MODE).is_some_and(|mode| mode.eq_ignore_ascii_case("id")) {
            return Err(Error::unsupported("column mapping by id"));
        }
        Ok(())
    }

    pub(crate) fn check_writable(&self, definition: &Definition) -> Result<()> {
        self.check_readable(definition)?;
        if self.min_writer_version > FEATURE_WRITER {
            return Err(Error::unsupported(format!("Delta writer version {}", self.min_writer_version)));
        }
        let honoured = |name: &str| {
            FOR_READERS.contains(&name)
                || FOR_WRITERS_ONLY.contains(&name)
                || LEGACY.iter().any(|(known, _)| *known == name)
        };
        let has_invariant = definition
            .columns
            .iter()
            .any(|column| column.any_field(&|field| field.metadata.contains_key("delta.invariants")));
        match self.features().into_iter().find(|name| !honoured(name) || (name == "invariants" && has_invariant)) {
            Some(feature) => {
                Err(Error::unsupported(format!("writing to a table with the Delta feature \"{feature}\"")))
            }
            None => Ok(()),
        }
    }

    /// The lowest protocol that serves `definition` and is not below `current`.
    pub(crate) fn serving(definition: &Definition, current: Option<&Self>) -> Result<Self> {
        let needed = needed_features(definition);
        let present = current.map(Self::features).unwrap_or_default();
        let asks_for =
            |key: &&&str| definition.is_on(key) && !(key.ends_with("Widening") && present.contains("typeWidening"));
        if let Some(key) = REFUSED_SWITCHES.iter().find(asks_for) {
            return Err(Error::unsupported(format!("the table property \"{key}\"")));
        }
        if let Some(current) = current.filter(|_| needed.iter().all(|name| present.contains(*name))) {
            return Ok(current.clone());
        }
        let (reader, writer) =
            current.map_or((1, 2), |current| (current.min_reader_version, current.min_writer_version.max(2)));
        let reader = reader.max(if needed.contains("columnMapping") { 2 } else { 1 });
        let since =
            |name: &&str| LEGACY.iter().find(|(known, _)| known == name).map_or(FEATURE_WRITER, |(_, since)| *since);
        let writer = needed.iter().map(since).fold(writer, i32::max);
        if writer < FEATURE_WRITER {
            return Ok(Self {
                min_reader_version: reader,
                min_writer_version: writer,
                reader_features: None,
                writer_features: None,
            });
        }
        let features: BTreeSet<_> = present.into_iter().chain(needed.into_iter().map(str::to_owned)).collect();
        let for_readers: BTreeSet<_> =
            features.iter().filter(|name| FOR_READERS.contains(&name.as_str())).cloned().collect();
        let lists_them = reader >= FEATURE_READER || !for_readers.is_empty();
        Ok(Self {
            min_reader_version: if lists_them { FEATURE_READER } else { reader },
            min_writer_version: FEATURE_WRITER,
            reader_features: lists_them.then_some(for_readers),
            writer_features: Some(features),
        })
    }
}

fn needed_features(definition: &Definition) -> BTreeSet<&'static str> {
    let columns = || definition.columns.iter();
    let marked = |key: &str| columns().any(|column| column.metadata.contains_key(key));
    [
        ("appendOnly", definition.is_on("delta.appendOnly")),
        ("invariants", columns().any(|column| !column.nullable)),
        ("checkConstraints", definition.properties.keys().any(|key| key.starts_with("delta.constraints."))),
        ("changeDataFeed", definition.is_on("delta.enableChangeDataFeed")),
        ("generatedColumns", marked("delta.generationExpression")),
        ("columnMapping", definition.is_mapped()),
        ("identityColumns", columns().any(|column| column.identity().is_some())),
        ("allowColumnDefaults", marked("CURRENT_DEFAULT")),
        ("deletionVectors", definition.is_on("delta.enableDeletionVectors")),
        ("timestampNtz", columns().any(|column| column.holds("timestamp_ntz"))),
    ]
    .into_iter()
    .filter_map(|(name, needed)| needed.then_some(name))
    .collect()
}
