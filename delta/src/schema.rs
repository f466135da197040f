//! A table's columns, as Delta stores them and as Arrow holds them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields, TimeUnit};
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

const PHYSICAL_NAME: &str = "delta.columnMapping.physicalName";
const FIELD_ID: &str = "delta.columnMapping.id";
const IDENTITY_START: &str = "delta.identity.start";
const IDENTITY_STEP: &str = "delta.identity.step";
const IDENTITY_EXPLICIT: &str = "delta.identity.allowExplicitInsert";
pub(crate) const HIGH_WATER_MARK: &str = "delta.identity.highWaterMark";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    #[serde(rename = "type")]
    stored: Stored,
    pub nullable: bool,
    #[serde(default)]
    pub metadata: Map<String, Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Stored {
    Primitive(String),
    Nested(Box<Nested>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "lowercase", rename_all_fields = "camelCase")]
enum Nested {
    Struct { fields: Vec<Column> },
    Array { element_type: Stored, contains_null: bool },
    Map { key_type: Stored, value_type: Stored, value_contains_null: bool },
}

/// Which of a column's Arrow forms is meant.
#[derive(Clone, Copy)]
pub(crate) struct Form {
    /// Fields have their column-mapping names.
    pub physical: bool,
    /// The types and names that other readers expect in a Parquet file, rather than those that queries use.
    pub written: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    pub start: i64,
    pub step: i64,
    pub allows_explicit: bool,
    pub high_water_mark: Option<i64>,
}

fn primitives() -> [(&'static str, DataType); 12] {
    [
        ("string", DataType::Utf8View),
        ("long", DataType::Int64),
        ("integer", DataType::Int32),
        ("short", DataType::Int16),
        ("byte", DataType::Int8),
        ("float", DataType::Float32),
        ("double", DataType::Float64),
        ("boolean", DataType::Boolean),
        ("binary", DataType::Binary),
        ("date", DataType::Date32),
        ("timestamp", DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))),
        ("timestamp_ntz", DataType::Timestamp(TimeUnit::Microsecond, None)),
    ]
}

pub(crate) fn parse_columns(schema: &str) -> Option<Vec<Column>> {
    match serde_json::from_str(schema).ok()? {
        Nested::Struct { fields } => Some(fields),
        _ => None,
    }
}

pub(crate) fn print_columns(columns: &[Column]) -> String {
    json!({ "type": "struct", "fields": columns }).to_string()
}

impl Column {
    pub fn new(name: impl Into<String>, data_type: &DataType) -> Result<Self> {
        Ok(Self { name: name.into(), stored: Stored::from_arrow(data_type)?, nullable: true, metadata: Map::new() })
    }

    /// The Arrow type in which scans give this column and the sink takes it.
    pub fn data_type(&self) -> Result<DataType> {
        self.stored.arrow(Form { physical: false, written: false })
    }

    /// Keeps its name, nullability and metadata.
    pub fn take_type_of(&mut self, other: Self) {
        self.stored = other.stored;
    }

    pub fn restart_identity(&mut self) {
        self.metadata.shift_remove(HIGH_WATER_MARK);
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.metadata.get(key)?.as_str()
    }

    pub fn identity(&self) -> Option<Identity> {
        let number = |key: &str| self.metadata.get(key)?.as_i64();
        Some(Identity {
            start: number(IDENTITY_START)?,
            step: number(IDENTITY_STEP)?,
            allows_explicit: self.metadata.get(IDENTITY_EXPLICIT) == Some(&Value::Bool(true)),
            high_water_mark: number(HIGH_WATER_MARK),
        })
    }

    pub fn set_identity(&mut self, start: i64, step: i64, allows_explicit: bool) {
        self.metadata.insert(IDENTITY_START.to_owned(), start.into());
        self.metadata.insert(IDENTITY_STEP.to_owned(), step.into());
        self.metadata.insert(IDENTITY_EXPLICIT.to_owned(), allows_explicit.into());
    }

    pub(crate) fn name_in(&self, physical: bool) -> &str {
        self.text(PHYSICAL_NAME).filter(|_| physical).unwrap_or(&self.name)
    }

    pub(crate) fn field(&self, form: Form) -> Result<Field> {
        let field = Field::new(self.name_in(form.physical), self.stored.arrow(form)?, self.nullable || !form.written);
        Ok(match self.metadata.get(FIELD_ID).filter(|_| form.physical && form.written) {
            Some(id) => field.with_metadata([("PARQUET:field_id".to_owned(), id.to_string())].into()),
            None => field,
        })
    }

    /// Whether this column or any field inside it passes `test`.
    pub(crate) fn any_field(&self, test: &impl Fn(&Column) -> bool) -> bool {
        test(self) || self.stored.fields().into_iter().any(|field| field.any_field(test))
    }

    pub(crate) fn holds(&self, primitive: &str) -> bool {
        self.any_field(&|field| field.stored.holds(primitive))
    }

    /// Gives an id and a physical name to every field that lacks them.
    pub(crate) fn map_physically(&mut self, last_id: &mut i64) {
        if !self.metadata.contains_key(FIELD_ID) {
            *last_id += 1;
            self.metadata.insert(FIELD_ID.to_owned(), (*last_id).into());
            self.metadata.insert(PHYSICAL_NAME.to_owned(), format!("col-{}", uuid::Uuid::new_v4()).into());
        }
        self.stored.map_physically(last_id);
    }
}

impl Stored {
    fn from_arrow(data_type: &DataType) -> Result<Self> {
        let nested = match data_type {
            DataType::Decimal128(precision, scale) => {
                return Ok(Self::Primitive(format!("decimal({precision},{scale})")));
            }
            DataType::List(element) => {
                Nested::Array { element_type: Self::from_arrow(element.data_type())?, contains_null: true }
            }
            DataType::Struct(fields) => Nested::Struct {
                fields: fields
                    .iter()
                    .map(|field| Column::new(field.name(), field.data_type()))
                    .collect::<Result<_>>()?,
            },
            DataType::Map(entries, _) => {
                let DataType::Struct(pair) = entries.data_type() else {
                    return Err(Error::internal("a map has no pairs"));
                };
                let (key_type, value_type) =
                    (Self::from_arrow(pair[0].data_type())?, Self::from_arrow(pair[1].data_type())?);
                Nested::Map { key_type, value_type, value_contains_null: true }
            }
            other => {
                let known = primitives().into_iter().find(|(_, arrow)| arrow == other);
                let (name, _) = known.ok_or_else(|| Error::unsupported(format!("storing values of type {other}")))?;
                return Ok(Self::Primitive(name.to_owned()));
            }
        };
        Ok(Self::Nested(Box::new(nested)))
    }

    fn arrow(&self, form: Form) -> Result<DataType> {
        let nested = match self {
            Self::Primitive(name) if form.written && name == "string" => return Ok(DataType::Utf8),
            Self::Primitive(name) => {
                let known = primitives().into_iter().find(|(known, _)| known == name).map(|(_, arrow)| arrow);
                return known
                    .or_else(|| decimal(name))
                    .ok_or_else(|| Error::unsupported(format!("the Delta type {name}")));
            }
            Self::Nested(nested) => &**nested,
        };
        let (element, entries) = if form.written { ("element", "key_value") } else { ("item", "entries") };
        Ok(match nested {
            Nested::Struct { fields } => {
                DataType::Struct(fields.iter().map(|field| field.field(form)).collect::<Result<_>>()?)
            }
            Nested::Array { element_type, contains_null } => DataType::List(Arc::new(Field::new(
                element,
                element_type.arrow(form)?,
                *contains_null || !form.written,
            ))),
            Nested::Map { key_type, value_type, value_contains_null } => {
                let key = Field::new("key", key_type.arrow(form)?, false);
                let value = Field::new("value", value_type.arrow(form)?, *value_contains_null || !form.written);
                DataType::Map(
                    Arc::new(Field::new(entries, DataType::Struct(Fields::from(vec![key, value])), false)),
                    false,
                )
            }
        })
    }

    /// The nearest named fields inside this type.
    fn fields(&self) -> Vec<&Column> {
        let Self::Nested(nested) = self else { return Vec::new() };
        match &**nested {
            Nested::Struct { fields } => fields.iter().collect(),
            Nested::Array { element_type, .. } => element_type.fields(),
            Nested::Map { key_type, value_type, .. } => [key_type.fields(), value_type.fields()].concat(),
        }
    }

    fn holds(&self, primitive: &str) -> bool {
        match self {
            Self::Primitive(name) => name == primitive,
            Self::Nested(nested) => match &**nested {
                Nested::Struct { .. } => false,
                Nested::Array { element_type, .. } => element_type.holds(primitive),
                Nested::Map { key_type, value_type, .. } => key_type.holds(primitive) || value_type.holds(primitive),
            },
        }
    }

    fn map_physically(&mut self, last_id: &mut i64) {
        let Self::Nested(nested) = self else { return };
        match &mut **nested {
            Nested::Struct { fields } => fields.iter_mut().for_each(|field| field.map_physically(last_id)),
            Nested::Array { element_type, .. } => element_type.map_physically(last_id),
            Nested::Map { key_type, value_type, .. } => {
                key_type.map_physically(last_id);
                value_type.map_physically(last_id);
            }
        }
    }
}

fn decimal(name: &str) -> Option<DataType> {
    let (precision, scale) = name.strip_prefix("decimal(")?.strip_suffix(')')?.split_once(',')?;
    Some(DataType::Decimal128(precision.trim().parse().ok()?, scale.trim().parse().ok()?))
}
