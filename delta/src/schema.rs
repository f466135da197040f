//! A table's columns, as Delta stores them and as Arrow holds them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields, TimeUnit};
use datafusion::parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::variant;

const VARIANT: &str = "variant";
const VOID: &str = "void";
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
#[derive(Clone, Copy, Default)]
pub(crate) struct Form {
    /// Fields have their column-mapping names.
    pub physical: bool,
    pub with_ids: bool,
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
        self.stored.arrow(Form::default())
    }

    /// Keeps its name, nullability and metadata. No file may have the old type afterwards.
    pub fn take_type_of(&mut self, other: Self) {
        self.metadata.shift_remove(crate::widening::TYPE_CHANGES);
        self.stored = other.stored;
    }

    pub fn restart_identity(&mut self) {
        self.metadata.shift_remove(HIGH_WATER_MARK);
    }

    /// Moves the high-water mark to the last value of the sequence that is not beyond `value`, unless it is further.
    pub fn pass_identity_value(&mut self, value: i64) {
        let Some(Identity { start, step, high_water_mark, .. }) = self.identity().filter(|identity| identity.step != 0)
        else {
            return;
        };
        let steps_to = |value: i64| (i128::from(value) - i128::from(start)) / i128::from(step);
        let is_reached = (i128::from(value) - i128::from(start)) * i128::from(step.signum()) >= 0;
        if is_reached && high_water_mark.is_none_or(|mark| steps_to(mark) < steps_to(value)) {
            let mark = i128::from(start) + steps_to(value) * i128::from(step);
            self.metadata.insert(HIGH_WATER_MARK.to_owned(), (mark as i64).into());
        }
    }

    /// The conditions that an old Spark has put on it and on its fields.
    pub fn invariants(&self) -> Vec<&str> {
        let inside = self.stored.fields().into_iter().flat_map(Self::invariants);
        self.text("delta.invariants").into_iter().chain(inside).collect()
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
        Ok(match self.metadata.get(FIELD_ID).filter(|_| form.with_ids) {
            Some(id) => field.with_metadata([(PARQUET_FIELD_ID_META_KEY.to_owned(), id.to_string())].into()),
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

    /// Spark makes such a column from a bare NULL. It is in no file, and reads as text.
    pub fn is_void(&self) -> bool {
        self.stored == Stored::Primitive(VOID.to_owned())
    }

    pub fn holds_variant(&self) -> bool {
        self.holds(VARIANT)
    }

    /// The name of its type in Delta, unless that is nested.
    pub(crate) fn primitive(&self) -> Option<&str> {
        match &self.stored {
            Stored::Primitive(name) => Some(name),
            Stored::Nested(_) => None,
        }
    }

    /// Its fields, if it is a struct.
    pub fn members(&self) -> &[Column] {
        match &self.stored {
            Stored::Nested(nested) if let Nested::Struct { fields } = &**nested => fields,
            _ => &[],
        }
    }

    /// The fields of the struct at `path` inside it. As in Spark, `element`, `key` and `value` lead into collections.
    pub fn members_at(&mut self, path: &[String]) -> Option<&mut Vec<Column>> {
        let mut stored = &mut self.stored;
        for step in path.iter().map(|step| step.to_lowercase()) {
            let Stored::Nested(nested) = stored else { return None };
            stored = match (&mut **nested, step.as_str()) {
                (Nested::Struct { fields }, _) => {
                    &mut fields.iter_mut().find(|field| field.name.to_lowercase() == step)?.stored
                }
                (Nested::Array { element_type: inner, .. }, "element")
                | (Nested::Map { key_type: inner, .. }, "key")
                | (Nested::Map { value_type: inner, .. }, "value") => inner,
                _ => return None,
            };
        }
        let Stored::Nested(nested) = stored else { return None };
        if let Nested::Struct { fields } = &mut **nested { Some(fields) } else { None }
    }

    /// Visits this column, then every field inside it.
    pub(crate) fn visit(&mut self, visit: &mut impl FnMut(&mut Column)) {
        visit(self);
        self.stored.visit(visit);
    }

    /// Gives it an id and a physical name, unless it has them.
    pub(crate) fn map_physically(&mut self, last_id: &mut i64, keeps_name: bool) {
        if !self.metadata.contains_key(FIELD_ID) {
            *last_id += 1;
            let name = if keeps_name { self.name.clone() } else { format!("col-{}", uuid::Uuid::new_v4()) };
            self.metadata.insert(FIELD_ID.to_owned(), (*last_id).into());
            self.metadata.insert(PHYSICAL_NAME.to_owned(), name.into());
        }
    }

    pub(crate) fn unmap(&mut self) {
        [FIELD_ID, PHYSICAL_NAME].into_iter().for_each(|key| drop(self.metadata.shift_remove(key)));
    }

    /// Adds the fields that `other` has and it lacks, at any depth. Its own types stay, unless `widens`.
    pub fn absorb(&mut self, other: &Self, widens: bool) {
        if self.is_void() {
            self.stored = other.stored.clone();
        } else if !(widens && self.widen_to(other)) {
            self.stored.absorb(&other.stored, widens);
        }
    }
}

impl Stored {
    fn from_arrow(data_type: &DataType) -> Result<Self> {
        let nested = match data_type {
            _ if variant::is_variant(data_type) => return Ok(Self::Primitive(VARIANT.to_owned())),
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
            Self::Primitive(name) if name == VARIANT => return Ok(variant::data_type(form.written)),
            Self::Primitive(name) if name == VOID && !form.written => return Ok(DataType::Utf8View),
            Self::Primitive(name) => {
                return primitive_type(name).ok_or_else(|| Error::unsupported(format!("the Delta type {name}")));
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

    fn visit(&mut self, visit: &mut impl FnMut(&mut Column)) {
        let Self::Nested(nested) = self else { return };
        match &mut **nested {
            Nested::Struct { fields } => fields.iter_mut().for_each(|field| field.visit(visit)),
            Nested::Array { element_type, .. } => element_type.visit(visit),
            Nested::Map { key_type, value_type, .. } => {
                key_type.visit(visit);
                value_type.visit(visit);
            }
        }
    }

    fn absorb(&mut self, other: &Self, widens: bool) {
        let (Self::Nested(ours), Self::Nested(theirs)) = (self, other) else { return };
        match (&mut **ours, &**theirs) {
            (Nested::Struct { fields }, Nested::Struct { fields: others }) => {
                for other in others {
                    match fields.iter_mut().find(|field| field.name.to_lowercase() == other.name.to_lowercase()) {
                        Some(field) => field.absorb(other, widens),
                        None => fields.push(other.clone()),
                    }
                }
            }
            (Nested::Array { element_type: ours, .. }, Nested::Array { element_type: theirs, .. })
            | (Nested::Map { value_type: ours, .. }, Nested::Map { value_type: theirs, .. }) => {
                ours.absorb(theirs, widens)
            }
            _ => {}
        }
    }
}

pub(crate) fn primitive_type(name: &str) -> Option<DataType> {
    primitives().into_iter().find(|(known, _)| *known == name).map(|(_, arrow)| arrow).or_else(|| decimal(name))
}

fn decimal(name: &str) -> Option<DataType> {
    let (precision, scale) = name.strip_prefix("decimal(")?.strip_suffix(')')?.split_once(',')?;
    Some(DataType::Decimal128(precision.trim().parse().ok()?, scale.trim().parse().ok()?))
}
