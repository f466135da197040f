//! The names of types in PostgreSQL, Spark and T-SQL.

use lakewire_catalog::Name;
use lakewire_error::{Error, Result, SqlState};
use lakewire_functions::{Dialect, Numeric, Reg, Type};
use sqlparser::ast::{ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, StructField, TimezoneInfo};

const LONGEST_TEXT: u64 = 10 * 1024 * 1024;
const BITS_OF_A_REAL: u64 = 24;
const MICROSECOND_DIGITS: u64 = 6;

/// A type as a column or a cast declares it.
#[derive(Clone, Debug)]
pub(crate) struct Declared {
    pub ty: Type,
    /// The digits of a second that `timestamp(p)` or `time(p)` keeps, if they are fewer than six.
    pub fraction_digits: Option<u8>,
}

impl Declared {
    /// Its `atttypmod`.
    pub(crate) fn modifier(&self) -> i32 {
        self.fraction_digits.map_or_else(|| self.ty.modifier(), i32::from)
    }
}

impl From<Type> for Declared {
    fn from(ty: Type) -> Self {
        Self { ty, fraction_digits: None }
    }
}

impl std::fmt::Display for Declared {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let name = self.ty.to_string();
        match self.fraction_digits.zip(name.split_once(' ')) {
            Some((digits, (kind, zone))) => write!(f, "{kind}({digits}) {zone}"),
            None => f.write_str(&name),
        }
    }
}

pub(crate) fn declared_type(data_type: &DataType, dialect: Dialect) -> Result<Declared> {
    let (digits, plain) = match data_type {
        DataType::Custom(name, digits) if name.to_string().eq_ignore_ascii_case("datetime2") && digits.len() == 1 => {
            (digits[0].parse().ok(), &DataType::TimestampNtz(None))
        }
        DataType::Time(digits, zone) => (*digits, &DataType::Time(None, *zone)),
        DataType::Timestamp(digits, zone) => (*digits, &DataType::Timestamp(None, *zone)),
        other => (None, other),
    };
    let fraction_digits =
        digits.filter(|digits| *digits < MICROSECOND_DIGITS).and_then(|digits| u8::try_from(digits).ok());
    Ok(Declared { ty: type_of(plain, dialect)?, fraction_digits })
}

pub(crate) fn is_bare_numeric(data_type: &DataType, dialect: Dialect) -> bool {
    type_of(data_type, dialect).is_ok_and(|ty| ty == Type::Numeric(Numeric::BARE))
}

pub(crate) fn type_of(data_type: &DataType, dialect: Dialect) -> Result<Type> {
    let spark = dialect == Dialect::Spark;
    Ok(match data_type {
        DataType::Bool | DataType::Boolean => Type::Bool,
        DataType::TinyInt(None) => Type::Int1,
        DataType::SmallInt(None) | DataType::Int2(None) => Type::Int2,
        DataType::Int(None) | DataType::Integer(None) | DataType::Int4(None) => Type::Int4,
        DataType::BigInt(None) | DataType::Int8(None) => Type::Int8,
        DataType::Real | DataType::Float4 => Type::Float4,
        DataType::Float(ExactNumberInfo::None) if spark => Type::Float4,
        DataType::Float(ExactNumberInfo::Precision(1..=BITS_OF_A_REAL)) => Type::Float4,
        DataType::Float(ExactNumberInfo::None | ExactNumberInfo::Precision(1..=53)) => Type::Float8,
        DataType::Double(ExactNumberInfo::None) | DataType::DoublePrecision | DataType::Float8 => Type::Float8,
        DataType::Numeric(digits) | DataType::Decimal(digits) | DataType::Dec(digits) => numeric(digits, spark)?,
        DataType::Text | DataType::String(None) => Type::Text,
        DataType::Varchar(length)
        | DataType::CharacterVarying(length)
        | DataType::CharVarying(length)
        | DataType::Nvarchar(length) => Type::Varchar(text_length(length.as_ref())?),
        DataType::Char(length) | DataType::Character(length) => Type::Char(text_length(length.as_ref())?.unwrap_or(1)),
        DataType::Bytea | DataType::Binary(None) | DataType::Varbinary(_) => Type::Bytea,
        DataType::Date => Type::Date,
        DataType::Time(None | Some(MICROSECOND_DIGITS), TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => {
            Type::Time
        }
        DataType::Timestamp(None | Some(MICROSECOND_DIGITS), zone) => match zone {
            TimezoneInfo::WithTimeZone | TimezoneInfo::Tz => Type::TimestampTz,
            TimezoneInfo::None if spark => Type::TimestampTz,
            TimezoneInfo::None | TimezoneInfo::WithoutTimeZone => Type::Timestamp,
        },
        DataType::TimestampNtz(None) | DataType::Datetime(None) => Type::Timestamp,
        DataType::Interval { fields: None, precision: None } => Type::Interval,
        DataType::Uuid => Type::Uuid,
        DataType::Regclass => Reg::Class.ty(),
        DataType::JSON => Type::Json,
        DataType::JSONB => Type::Jsonb,
        DataType::Array(ArrayElemTypeDef::AngleBracket(element) | ArrayElemTypeDef::SquareBracket(element, _)) => {
            Type::array(type_of(element, dialect)?)
        }
        DataType::Map(key, value) => Type::Map(Box::new(type_of(key, dialect)?), Box::new(type_of(value, dialect)?)),
        DataType::Struct(fields, _) if !fields.is_empty() => {
            Type::Struct(fields.iter().map(|field| struct_field(field, dialect)).collect::<Result<_>>()?)
        }
        DataType::Custom(name, modifiers) => {
            let last = name
                .0
                .last()
                .and_then(|part| part.as_ident())
                .map(|ident| ident.value.to_lowercase())
                .unwrap_or_default();
            other_name(&last, modifiers)?
        }
        other => return Err(Error::unsupported(format!("the type {}", other.to_string().to_lowercase()))),
    })
}

/// Names that sqlparser does not know, and known ones that are quoted or qualified.
fn other_name(name: &str, modifiers: &[String]) -> Result<Type> {
    let numbers: Option<Vec<u64>> = modifiers.iter().map(|modifier| modifier.parse().ok()).collect();
    let length = |length| text_length(Some(&CharacterLength::IntegerLength { length, unit: None }));
    match (name, numbers.as_deref()) {
        ("varchar", Some(&[most])) => return length(most).map(Type::Varchar),
        ("bpchar" | "nchar", Some(&[exactly])) => return Ok(Type::Char(length(exactly)?.unwrap_or(1))),
        ("numeric", Some(&[precision])) => return numeric(&ExactNumberInfo::Precision(precision), false),
        ("numeric", Some(&[precision, scale])) => {
            return numeric(&ExactNumberInfo::PrecisionAndScale(precision, scale.cast_signed()), false);
        }
        _ => {}
    }
    match (name, modifiers) {
        ("byte", []) => Ok(Type::Int1),
        ("short", []) => Ok(Type::Int2),
        // The domains of `information_schema`.
        ("sql_identifier", []) => Ok(Type::NAME),
        ("character_data" | "yes_or_no", []) => Ok(Type::Varchar(None)),
        ("cardinal_number", []) => Ok(Type::Int4),
        ("timestamp_ltz", []) => Ok(Type::TimestampTz),
        ("datetime2" | "smalldatetime", []) => Ok(Type::Timestamp),
        ("datetimeoffset", []) => Ok(Type::TimestampTz),
        ("uniqueidentifier", []) => Ok(Type::Uuid),
        ("variant", []) => Ok(Type::Jsonb),
        ("ntext", []) => Ok(Type::Text),
        ("datetime2", [digits]) if ["6", "7"].contains(&digits.as_str()) => Ok(Type::Timestamp),
        ("money" | "cidr" | "xml" | "point" | "timetz" | "datetime2", _) => {
            Err(Error::unsupported(format!("the type {name}")))
        }
        _ => Type::named(name)
            .filter(|_| modifiers.is_empty())
            .ok_or_else(|| Error::new(SqlState::UNDEFINED_OBJECT, format!("type \"{name}\" does not exist"))),
    }
}

fn numeric(digits: &ExactNumberInfo, spark: bool) -> Result<Type> {
    let (precision, scale) = match *digits {
        ExactNumberInfo::None if spark => (10, 0),
        ExactNumberInfo::None => return Ok(Type::Numeric(Numeric::BARE)),
        ExactNumberInfo::Precision(precision) => (precision, 0),
        ExactNumberInfo::PrecisionAndScale(precision, scale) => (precision, scale),
    };
    match (u8::try_from(precision), u8::try_from(scale)) {
        (Ok(precision @ 1..=Numeric::MAX_PRECISION), Ok(scale)) if scale <= precision => {
            Ok(Type::numeric(precision, scale))
        }
        (Ok(0), _) => Err(Error::invalid_parameter("numeric precision must be at least 1")),
        _ => Err(Error::unsupported(format!("the type numeric({precision},{scale})"))
            .with_detail("Delta holds at most 38 digits, with a scale from 0 to the precision.")),
    }
}

fn text_length(length: Option<&CharacterLength>) -> Result<Option<u32>> {
    match length {
        None | Some(CharacterLength::Max) => Ok(None),
        Some(CharacterLength::IntegerLength { length: length @ 1..=LONGEST_TEXT, unit: None }) => {
            Ok(u32::try_from(*length).ok())
        }
        Some(other) => Err(Error::invalid_parameter(format!("invalid length {other} for a character type"))),
    }
}

fn struct_field(field: &StructField, dialect: Dialect) -> Result<(String, Type)> {
    let name = field.field_name.as_ref().ok_or_else(|| Error::syntax("a field of a struct needs a name"))?;
    Ok((name.value.clone(), type_of(&field.field_type, dialect)?))
}

/// Text compares by code point, so only collations that do the same can be asked for.
pub(crate) fn check_collation(name: &Name) -> Result<()> {
    let is_binary = ["C", "POSIX", "default", "ucs_basic", "utf8_binary"].iter().any(|binary| name.is(binary))
        || name.folded().contains("_bin2");
    if is_binary { Ok(()) } else { Err(Error::unsupported(format!("the collation \"{name}\""))) }
}
