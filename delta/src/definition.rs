//! What a table is, apart from its rows.

use std::collections::BTreeMap;

use lakewire_error::{Error, Result, SqlState};
use serde_json::json;

use crate::Column;
use crate::action::{IdentityRanges, Metadata};
use crate::property::{IN_COMMIT_TIMESTAMPS, ROW_COLUMNS, ROW_TRACKING, TIMESTAMPS_SINCE};
use crate::schema::{HIGH_WATER_MARK, parse_columns, print_columns};

#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    /// Tells a table from another one that was made in the same folder.
    pub id: String,
    pub columns: Vec<Column>,
    pub partition_columns: Vec<String>,
    /// Paths of physical names.
    pub clustering: Vec<Vec<String>>,
    pub properties: BTreeMap<String, String>,
    pub comment: Option<String>,
    pub name: Option<String>,
    /// In milliseconds since 1970.
    pub created: Option<i64>,
}

impl Definition {
    pub fn new(columns: Vec<Column>) -> Self {
        Self {
            id: uuid::Uuid::new_v4().to_string(),
            columns,
            partition_columns: Vec::new(),
            clustering: Vec::new(),
            properties: BTreeMap::new(),
            comment: None,
            name: None,
            created: Some(chrono::Utc::now().timestamp_millis()),
        }
    }

    pub(crate) fn from_metadata(metadata: Metadata) -> Result<Self> {
        let Metadata {
            id,
            name,
            description,
            format: _,
            schema_string,
            partition_columns,
            created_time,
            configuration,
        } = metadata;
        let columns = parse_columns(&schema_string)
            .ok_or_else(|| Error::new(SqlState::DATA_CORRUPTED, "the schema in the Delta log cannot be read"))?;
        Ok(Self {
            id,
            columns,
            partition_columns,
            clustering: Vec::new(),
            properties: configuration,
            comment: description,
            name,
            created: created_time,
        })
    }

    pub(crate) fn metadata(&self) -> Metadata {
        Metadata {
            id: self.id.clone(),
            name: self.name.clone(),
            description: self.comment.clone(),
            format: json!({ "provider": "parquet", "options": {} }),
            schema_string: print_columns(&self.columns),
            partition_columns: self.partition_columns.clone(),
            created_time: self.created,
            configuration: self.properties.clone(),
        }
    }

    pub fn property(&self, key: &str) -> Option<&str> {
        self.properties.get(key).map(String::as_str)
    }

    pub fn is_on(&self, key: &str) -> bool {
        self.property(key).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    pub fn is_partition(&self, column: &Column) -> bool {
        self.partition_columns.contains(&column.name)
    }

    /// Names the hidden columns of row tracking, once and for all.
    pub(crate) fn settle_row_tracking(&mut self, previous: Option<&Self>) {
        for (key, kind) in ROW_COLUMNS.into_iter().zip(["id", "commit-version"]) {
            let fresh = || self.is_on(ROW_TRACKING).then(|| format!("_row-{kind}-col-{}", uuid::Uuid::new_v4()));
            let name = self.property(key).or(previous.and_then(|previous| previous.property(key))).map(str::to_owned);
            let name = name.or_else(fresh);
            self.properties.extend(name.map(|name| (key.to_owned(), name)));
        }
    }

    /// In-commit timestamps belong to the table's history, so a replacement or a restore leaves them as they are.
    pub(crate) fn keep_timestamps_of(&mut self, current: &Self) {
        for key in TIMESTAMPS_SINCE.into_iter().chain([IN_COMMIT_TIMESTAMPS]) {
            self.properties.remove(key);
            self.properties.extend(current.property(key).map(|value| (key.to_owned(), value.to_owned())));
        }
    }

    pub fn rename_column(&mut self, index: usize, name: &str) {
        let clustering = self.clustering_paths();
        let old = std::mem::replace(&mut self.columns[index].name, name.to_owned());
        self.partition_columns.iter_mut().filter(|own| **own == old).for_each(|own| name.clone_into(own));
        self.rename_stats_column(&[&old], Some(name));
        self.cluster_by(&clustering);
    }

    pub fn drop_column(&mut self, index: usize) -> Result<()> {
        let name = self.columns[index].name.clone();
        if self.clustering_paths().iter().any(|path| path[0] == index) {
            let message = format!("cannot drop column \"{name}\" because the table is clustered by it");
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
                .with_hint("Change that first, with ALTER TABLE ... CLUSTER BY."));
        }
        self.partition_columns.retain(|partition| *partition != name);
        self.rename_stats_column(&[&name], None);
        self.columns.remove(index);
        Ok(())
    }

    pub(crate) fn raise_high_water_marks(&mut self, used: &IdentityRanges) {
        for column in &mut self.columns {
            let (Some(identity), Some(ranges)) = (column.identity(), used.get(&column.name)) else { continue };
            let values = ranges.iter().flat_map(|&(low, high)| [low, high]).chain(identity.high_water_mark);
            if let Some(mark) = if identity.step > 0 { values.max() } else { values.min() } {
                column.metadata.insert(HIGH_WATER_MARK.to_owned(), mark.into());
            }
        }
    }

    pub(crate) fn without_high_water_marks(mut self) -> Self {
        self.columns.iter_mut().for_each(|column| drop(column.metadata.shift_remove(HIGH_WATER_MARK)));
        self
    }
}
