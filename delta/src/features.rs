//! Delta's table features: which ones we honour, and the lowest protocol that a definition needs.

use std::collections::BTreeSet;

use lakewire_error::{Error, Result};

use crate::property::{self, FEATURE_PREFIX};
use crate::{Column, Definition, Protocol};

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
const FOR_READERS: [&str; 11] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantShredding",
    "variantShredding-preview",
    "variantType",
    "variantType-preview",
];

/// `checkpointProtection` only binds those who clean up a log, and `liquid` is the preview of `clustering`.
const FOR_WRITERS_ONLY: [&str; 7] = [
    "allowColumnDefaults",
    "checkpointProtection",
    "clustering",
    "domainMetadata",
    "inCommitTimestamp",
    "liquid",
    "rowTracking",
];

/// Features whose duties we do not perform. They have none while their property is off.
const DORMANT: [(&str, &str); 2] =
    [("icebergCompatV1", "delta.enableIcebergCompatV1"), ("icebergCompatV2", "delta.enableIcebergCompatV2")];

/// With these, the newest commits may be in a catalog and not yet in the log.
const OF_A_CATALOG: [&str; 4] =
    ["catalogManaged", "catalogOwned-preview", "coordinatedCommits-preview", "managedCommit-preview"];

/// A feature that we honour, in Delta's own spelling.
pub(crate) fn named(name: &str) -> Option<&'static str> {
    let mut honoured = FOR_READERS.into_iter().chain(FOR_WRITERS_ONLY).chain(LEGACY.map(|(name, _)| name));
    honoured.find(|known| known.eq_ignore_ascii_case(name))
}

pub(crate) fn owned_by_a_catalog(feature: &str) -> Error {
    Error::unsupported(format!("a table with the Delta feature \"{feature}\""))
        .with_detail("An outside catalog owns its commits, so its log may be behind.")
}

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

    /// Whether it has this feature, which no version before 7 implies.
    pub(crate) fn has(&self, feature: &str) -> bool {
        self.writer_features.as_ref().is_some_and(|features| features.contains(feature))
    }

    pub(crate) fn check_reader_features(&self) -> Result<()> {
        if self.min_reader_version > FEATURE_READER {
            return Err(Error::unsupported(format!("Delta reader version {}", self.min_reader_version)));
        }
        if let Some(feature) = OF_A_CATALOG.into_iter().find(|feature| self.has(feature)) {
            return Err(owned_by_a_catalog(feature));
        }
        match self.reader_features.iter().flatten().find(|name| !FOR_READERS.contains(&name.as_str())) {
            Some(feature) => Err(Error::unsupported(format!("reading a table with the Delta feature \"{feature}\""))),
            None => Ok(()),
        }
    }

    pub(crate) fn check_readable(&self, definition: &Definition) -> Result<()> {
        self.check_reader_features()?;
        definition.columns.iter().try_for_each(Column::check_type_changes)
    }

    pub(crate) fn check_writable(&self, definition: &Definition) -> Result<()> {
        self.check_readable(definition)?;
        if self.min_writer_version > FEATURE_WRITER {
            return Err(Error::unsupported(format!("Delta writer version {}", self.min_writer_version)));
        }
        let is_dormant = |name: &str| DORMANT.iter().any(|(known, key)| *known == name && !definition.is_on(key));
        match self.features().into_iter().find(|name| named(name) != Some(name) && !is_dormant(name)) {
            Some(feature) => {
                Err(Error::unsupported(format!("writing to a table with the Delta feature \"{feature}\"")))
            }
            None => Ok(()),
        }
    }

    /// The lowest protocol that serves `definition` and is not below `current`.
    pub(crate) fn serving(definition: &Definition, current: Option<&Self>) -> Result<Self> {
        let present = current.map(Self::features).unwrap_or_default();
        let mut needed = needed_features(definition);
        let has_preview = |name: &str| present.contains(&format!("{name}-preview"));
        needed.retain(|name| !(has_preview(name) || (*name == "clustering" && present.contains("liquid"))));
        if let Some((_, key)) = DORMANT.iter().find(|(_, key)| definition.is_on(key)) {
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
    let asked = definition.properties.keys().filter_map(|key| named(key.strip_prefix(FEATURE_PREFIX)?));
    let mut needed: BTreeSet<_> = [
        ("appendOnly", definition.is_on(property::APPEND_ONLY)),
        ("invariants", columns().any(|column| !column.nullable)),
        ("checkConstraints", definition.properties.keys().any(|key| key.starts_with("delta.constraints."))),
        ("changeDataFeed", definition.is_on(property::CHANGE_FEED)),
        ("generatedColumns", marked("delta.generationExpression")),
        ("columnMapping", definition.is_mapped()),
        ("identityColumns", columns().any(|column| column.identity().is_some())),
        ("allowColumnDefaults", marked("CURRENT_DEFAULT")),
        ("deletionVectors", definition.is_on(property::DELETION_VECTORS)),
        ("timestampNtz", columns().any(|column| column.holds("timestamp_ntz"))),
        ("variantType", columns().any(Column::holds_variant)),
        ("clustering", !definition.clustering.is_empty()),
        ("rowTracking", definition.is_on(property::ROW_TRACKING)),
        ("inCommitTimestamp", definition.is_on(property::IN_COMMIT_TIMESTAMPS)),
        ("typeWidening", definition.widens_types()),
        ("v2Checkpoint", definition.property(property::CHECKPOINT_POLICY) == Some("v2")),
    ]
    .into_iter()
    .filter_map(|(name, needed)| needed.then_some(name))
    .chain(asked)
    .collect();
    for (feature, foundation) in
        [("clustering", "domainMetadata"), ("rowTracking", "domainMetadata"), ("variantShredding", "variantType")]
    {
        needed.extend(needed.contains(feature).then_some(foundation));
    }
    needed
}
