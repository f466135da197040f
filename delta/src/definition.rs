//! What a table is, apart from its rows.

use std::collections::BTreeMap;

use lakewire_error::{Error, Result, SqlState};
use serde_json::json;

use crate::Column;
use crate::action::{IdentityRanges, Metadata};
use crate::schema::{HIGH_WATER_MARK, parse_columns, print_columns};

pub(crate) const MAPPING_MODE: &str = "delta.columnMapping.mode";
const LAST_FIELD_ID: &str = "delta.columnMapping.maxColumnId";

#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    /// Tells a table from another one that was made in the same folder.
    pub id: String,
    pub columns: Vec<Column>,
    pub partition_columns: Vec<String>,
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

    pub fn is_mapped(&self) -> bool {
        self.property(MAPPING_MODE).is_some_and(|mode| !mode.eq_ignore_ascii_case("none"))
    }

    /// Does what column mapping asks of new columns. Ids go on from those of the definition that this one replaces.
    pub(crate) fn map_new_columns(&mut self, previous: Option<&Self>) {
        if self.is_mapped() {
            let last = previous.and_then(|previous| previous.property(LAST_FIELD_ID));
            let mut last_id = last.and_then(|id| id.parse().ok()).unwrap_or(0);
            self.columns.iter_mut().for_each(|column| column.map_physically(&mut last_id));
            self.properties.insert(LAST_FIELD_ID.to_owned(), last_id.to_string());
        }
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
