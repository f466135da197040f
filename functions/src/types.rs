use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields, IntervalUnit, TimeUnit};
use lakewire_error::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::CatalogType;

/// A SQL type as users see it. Each has one Arrow form; several share the form of text.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    /// A quoted literal, `NULL` or a parameter that its context has not typed yet.
    Unknown,
    Bool,
    /// Delta's `byte`. Clients see a `smallint`.
    Int1,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    Numeric(Numeric),
    Text,
    Varchar(Option<u32>),
    /// Held without trailing blanks, and padded when it is printed.
    Char(u32),
    Bytea,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    /// Held as lower-case text with hyphens.
    Uuid,
    Json,
    /// Held as text in the form that PostgreSQL prints.
    Jsonb,
    Array(Box<Type>),
    Struct(Vec<(String, Type)>),
    Map(Box<Type>, Box<Type>),
    Catalog(CatalogType),
}

/// An exact number of at most 38 digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Numeric {
    pub precision: u8,
    pub scale: u8,
    /// The scale is our choice rather than the user's, so trailing zeros are not printed.
    pub trimmed: bool,
}

impl Numeric {
    pub const MAX_PRECISION: u8 = 38;
    /// `numeric` with no precision.
    pub const BARE: Self = Self { precision: Self::MAX_PRECISION, scale: 18, trimmed: true };

    pub fn whole_digits(self) -> u8 {
        self.precision - self.scale
    }
}

pub(crate) const UNKNOWN_OID: u32 = 705;
const ZONE_OF_INSTANTS: &str = "UTC";

/// The OIDs of a type and of its array type, from PostgreSQL's `pg_type.dat`, and its name there.
const CATALOG: [(Type, u32, u32, &str); 19] = [
    (Type::Bool, 16, 1000, "bool"),
    (Type::Bytea, 17, 1001, "bytea"),
    (Type::Int8, 20, 1016, "int8"),
    (Type::Int2, 21, 1005, "int2"),
    (Type::Int4, 23, 1007, "int4"),
    (Type::Text, 25, 1009, "text"),
    (Type::Json, 114, 199, "json"),
    (Type::Float4, 700, 1021, "float4"),
    (Type::Float8, 701, 1022, "float8"),
    (Type::Char(1), 1042, 1014, "bpchar"),
    (Type::Varchar(None), 1043, 1015, "varchar"),
    (Type::Date, 1082, 1182, "date"),
    (Type::Time, 1083, 1183, "time"),
    (Type::Timestamp, 1114, 1115, "timestamp"),
    (Type::TimestampTz, 1184, 1185, "timestamptz"),
    (Type::Interval, 1186, 1187, "interval"),
    (Type::Numeric(Numeric::BARE), 1700, 1231, "numeric"),
    (Type::Uuid, 2950, 2951, "uuid"),
    (Type::Jsonb, 3802, 3807, "jsonb"),
];

impl Type {
    pub const fn numeric(precision: u8, scale: u8) -> Self {
        Self::Numeric(Numeric { precision, scale, trimmed: false })
    }

    pub fn array(element: Type) -> Self {
        Self::Array(Box::new(element))
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Self::Int1 | Self::Int2 | Self::Int4 | Self::Int8)
    }

    pub fn is_float(&self) -> bool {
        matches!(self, Self::Float4 | Self::Float8)
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || self.is_float() || matches!(self, Self::Numeric(_))
    }

    pub fn is_text(&self) -> bool {
        use CatalogType::{Char, Name, NodeTree};
        matches!(self, Self::Text | Self::Varchar(_) | Self::Char(_) | Self::Catalog(Name | Char | NodeTree))
    }

    /// The type that a value takes when nothing else decides.
    #[must_use]
    pub fn or_text(&self) -> Self {
        if *self == Self::Unknown { Self::Text } else { self.clone() }
    }

    /// With text for each part that has only ever been NULL, as in `array()`.
    #[must_use]
    pub fn without_unknowns(&self) -> Self {
        match self {
            Self::Array(element) => Self::array(element.without_unknowns()),
            Self::Map(key, value) => Self::Map(key.without_unknowns().into(), value.without_unknowns().into()),
            Self::Struct(fields) => {
                Self::Struct(fields.iter().map(|(name, ty)| (name.clone(), ty.without_unknowns())).collect())
            }
            other => other.or_text(),
        }
    }

    pub fn arrow(&self) -> DataType {
        match self {
            Self::Bool => DataType::Boolean,
            Self::Int1 => DataType::Int8,
            Self::Int2 => DataType::Int16,
            Self::Int4 => DataType::Int32,
            Self::Int8 => DataType::Int64,
            Self::Float4 => DataType::Float32,
            Self::Float8 => DataType::Float64,
            Self::Numeric(numeric) => DataType::Decimal128(numeric.precision, numeric.scale.cast_signed()),
            Self::Unknown | Self::Text | Self::Varchar(_) | Self::Char(_) | Self::Uuid | Self::Json | Self::Jsonb => {
                DataType::Utf8View
            }
            Self::Catalog(own) => own.held_as().arrow(),
            Self::Bytea => DataType::Binary,
            Self::Date => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Microsecond),
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some(ZONE_OF_INSTANTS.into())),
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Array(element) => DataType::new_list(element.arrow(), true),
            Self::Struct(fields) => {
                DataType::Struct(fields.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect())
            }
            Self::Map(key, value) => {
                let pair =
                    Fields::from(vec![Field::new("key", key.arrow(), false), Field::new("value", value.arrow(), true)]);
                DataType::Map(Arc::new(Field::new("entries", DataType::Struct(pair), false)), false)
            }
        }
    }

    /// The type that holds every value of an Arrow type. Values may need an Arrow cast to reach its own form.
    pub fn from_arrow(arrow: &DataType) -> Result<Self> {
        Ok(match arrow {
            DataType::Boolean => Self::Bool,
            DataType::Int8 => Self::Int1,
            DataType::Int16 | DataType::UInt8 => Self::Int2,
            DataType::Int32 | DataType::UInt16 => Self::Int4,
            DataType::Int64 | DataType::UInt32 => Self::Int8,
            DataType::UInt64 => Self::numeric(20, 0),
            DataType::Float16 | DataType::Float32 => Self::Float4,
            DataType::Float64 => Self::Float8,
            DataType::Decimal32(precision, scale)
            | DataType::Decimal64(precision, scale)
            | DataType::Decimal128(precision, scale)
                if *scale >= 0 =>
            {
                Self::numeric(*precision, scale.cast_unsigned())
            }
            DataType::Null | DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Self::Text,
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
                Self::Bytea
            }
            DataType::Date32 | DataType::Date64 => Self::Date,
            DataType::Time32(_) | DataType::Time64(_) => Self::Time,
            DataType::Timestamp(_, None) => Self::Timestamp,
            DataType::Timestamp(_, Some(_)) => Self::TimestampTz,
            DataType::Interval(_) | DataType::Duration(_) => Self::Interval,
            DataType::Dictionary(_, values) => Self::from_arrow(values)?,
            DataType::List(element) | DataType::LargeList(element) | DataType::FixedSizeList(element, _) => {
                Self::array(Self::from_arrow(element.data_type())?)
            }
            DataType::Struct(fields) => Self::Struct(
                fields
                    .iter()
                    .map(|field| Ok((field.name().clone(), Self::from_arrow(field.data_type())?)))
                    .collect::<Result<_>>()?,
            ),
            DataType::Map(entries, _) => match Self::from_arrow(entries.data_type())? {
                Self::Struct(pair) if pair.len() == 2 => Self::Map(pair[0].1.clone().into(), pair[1].1.clone().into()),
                _ => return Err(Error::internal("a map's entries are not pairs")),
            },
            other => return Err(Error::unsupported(format!("the Arrow type {other}"))),
        })
    }

    /// Whether clients get the value as JSON, for want of a PostgreSQL type of that shape.
    pub fn travels_as_json(&self) -> bool {
        match self {
            Self::Struct(_) | Self::Map(..) => true,
            Self::Array(element) => {
                matches!(**element, Self::Catalog(CatalogType::FromZero(_))) || element.travels_as_json()
            }
            _ => false,
        }
    }

    /// The type inside all levels of arrays, and their number. Clients see those levels as dimensions.
    pub fn innermost(&self) -> (&Self, usize) {
        let (mut inner, mut levels) = (self, 0);
        while let Self::Array(element) = inner {
            (inner, levels) = (element, levels + 1);
        }
        (inner, levels)
    }

    fn catalog_entry(&self) -> (u32, u32, &'static str) {
        let announced = match self {
            Self::Catalog(own) => {
                let entry = CatalogType::ALL.iter().find(|entry| entry.0 == *own);
                return entry.map_or((25, 1009, "text"), |entry| (entry.1, entry.2, entry.3));
            }
            Self::Int1 => &Self::Int2,
            Self::Unknown => &Self::Text,
            Self::Array(_) | Self::Struct(_) | Self::Map(..) => &Self::Json,
            other => other,
        };
        let entry = CATALOG.iter().find(|entry| std::mem::discriminant(&entry.0) == std::mem::discriminant(announced));
        entry.map_or((25, 1009, "text"), |entry| (entry.1, entry.2, entry.3))
    }

    pub fn oid(&self) -> u32 {
        match self {
            Self::Array(_) if !self.travels_as_json() => self.innermost().0.catalog_entry().1,
            Self::Catalog(own @ CatalogType::FromZero(_)) => own.held_as().oid(),
            other => other.catalog_entry().0,
        }
    }

    /// Every type that has a row in `pg_type`, except the arrays. `bpchar` has no length there, so it is text.
    fn listed() -> impl Iterator<Item = (Self, u32, u32, &'static str)> {
        let system =
            CatalogType::ALL.into_iter().map(|(own, oid, array, name, _)| (Self::Catalog(own), oid, array, name));
        let ordinary = CATALOG.into_iter().map(|(ty, oid, array, name)| {
            (if matches!(ty, Self::Char(_)) { Self::Text } else { ty }, oid, array, name)
        });
        ordinary.chain(system)
    }

    /// The type of a parameter that a client declares. Only the binder can read a `regclass`, which arrives as text.
    pub fn from_oid(oid: u32) -> Option<Self> {
        if matches!(oid, 0 | UNKNOWN_OID) {
            return Some(Self::Unknown);
        }
        Self::listed().find_map(|(ty, own, array, _)| {
            let ty = if ty.reg().is_some() { Self::Text } else { ty };
            if oid == own { Some(ty) } else { (oid == array).then(|| Self::array(ty)) }
        })
    }

    /// The type that has this name in `pg_type`.
    pub fn named(name: &str) -> Option<Self> {
        match name.strip_prefix('_') {
            Some(element) if !element.starts_with('_') => Self::named(element).map(Self::array),
            _ => Self::listed().find(|entry| entry.3 == name).map(|entry| entry.0),
        }
    }

    /// The name in `pg_type`, which is also the default name of a cast's column.
    pub fn short_name(&self) -> String {
        match self {
            Self::Array(_) if !self.travels_as_json() => format!("_{}", self.innermost().0.short_name()),
            Self::Catalog(own @ CatalogType::FromZero(_)) => own.held_as().short_name(),
            other => other.catalog_entry().2.to_owned(),
        }
    }

    /// The `atttypmod` of a column of this type.
    pub fn modifier(&self) -> i32 {
        const HEADER: i32 = 4;
        match self {
            Self::Varchar(Some(length)) | Self::Char(length) => length.cast_signed() + HEADER,
            Self::Numeric(n) if !n.trimmed => ((i32::from(n.precision) << 16) | i32::from(n.scale)) + HEADER,
            Self::Array(element) if !self.travels_as_json() => element.modifier(),
            _ => -1,
        }
    }

    /// The `typlen` of this type: its size in bytes, or -1 if that varies.
    pub fn size(&self) -> i16 {
        match self {
            Self::Bool => 1,
            Self::Int1 | Self::Int2 => 2,
            Self::Int4 | Self::Float4 | Self::Date => 4,
            Self::Int8 | Self::Float8 | Self::Time | Self::Timestamp | Self::TimestampTz => 8,
            Self::Interval | Self::Uuid => 16,
            Self::Catalog(own) => CatalogType::ALL.iter().find(|entry| entry.0 == *own).map_or(-1, |entry| entry.4),
            _ => -1,
        }
    }

    /// The name with no length or precision, as in PostgreSQL's messages and `pg_typeof`.
    pub fn base_name(&self) -> String {
        match self {
            Self::Numeric(_) => "numeric".to_owned(),
            Self::Varchar(_) => "character varying".to_owned(),
            Self::Char(_) => "character".to_owned(),
            Self::Array(element) => format!("{}[]", element.base_name()),
            other => other.to_string(),
        }
    }
}

/// The name that PostgreSQL's `format_type` gives. It can be read back as SQL.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown => f.write_str("unknown"),
            Self::Bool => f.write_str("boolean"),
            Self::Int1 => f.write_str("tinyint"),
            Self::Int2 => f.write_str("smallint"),
            Self::Int4 => f.write_str("integer"),
            Self::Int8 => f.write_str("bigint"),
            Self::Float4 => f.write_str("real"),
            Self::Float8 => f.write_str("double precision"),
            Self::Numeric(Numeric { precision, scale, trimmed: false }) => write!(f, "numeric({precision},{scale})"),
            Self::Varchar(None) => f.write_str("character varying"),
            Self::Varchar(Some(length)) => write!(f, "character varying({length})"),
            Self::Char(length) => write!(f, "character({length})"),
            Self::Time => f.write_str("time without time zone"),
            Self::Timestamp => f.write_str("timestamp without time zone"),
            Self::TimestampTz => f.write_str("timestamp with time zone"),
            Self::Array(element) => write!(f, "{element}[]"),
            Self::Struct(fields) => {
                let fields: Vec<_> =
                    fields.iter().map(|(name, ty)| format!("`{}`: {ty}", name.replace('`', "``"))).collect();
                write!(f, "struct<{}>", fields.join(", "))
            }
            Self::Map(key, value) => write!(f, "map<{key}, {value}>"),
            Self::Catalog(CatalogType::Char) => f.write_str("\"char\""),
            Self::Catalog(own @ CatalogType::FromZero(_)) => own.held_as().fmt(f),
            other => f.write_str(other.catalog_entry().2),
        }
    }
}
