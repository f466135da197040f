use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};
use uuid::Uuid;

use super::{EPOCH_DAYS, JSONB_VERSION, NUMERIC_NEGATIVE};
use crate::cast::integer_out_of_range;
use crate::decimal::Scanned;
use crate::temporal::{Interval, MICROS_PER_DAY, check_date, check_timestamp, midnight, out_of_range};
use crate::text::parse_value;
use crate::{CatalogType, Type, Typed, Zone};

/// Reads a parameter as a literal. A numeric keeps its own precision and scale.
pub fn decode(bytes: &[u8], ty: &Type) -> Result<Typed> {
    if matches!(ty, Type::Numeric(_)) {
        let (number, scale) = numeric(Reader(bytes))?;
        return number.to_literal(Some(scale));
    }
    Ok(Typed::constant(value(bytes, ty)?, ty.clone()))
}

fn malformed() -> Error {
    Error::new(SqlState::INVALID_BINARY_REPRESENTATION, "incorrect binary data format")
}

fn exactly<const N: usize>(bytes: &[u8]) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| malformed())
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(malformed)
    }

    fn word(&mut self) -> Result<u16> {
        exactly(self.take(2)?).map(u16::from_be_bytes)
    }

    fn int4(&mut self) -> Result<i32> {
        exactly(self.take(4)?).map(i32::from_be_bytes)
    }

    fn finish<T>(self, value: T) -> Result<T> {
        if self.0.is_empty() { Ok(value) } else { Err(malformed()) }
    }
}

pub(super) fn value(bytes: &[u8], ty: &Type) -> Result<ScalarValue> {
    let int2 = || exactly(bytes).map(i16::from_be_bytes);
    let int4 = || exactly(bytes).map(i32::from_be_bytes);
    let int8 = || exactly(bytes).map(i64::from_be_bytes);
    Ok(match ty {
        Type::Bool => (exactly::<1>(bytes)? != [0]).into(),
        Type::Int1 => i8::try_from(int2()?).map_err(|_| integer_out_of_range(ty))?.into(),
        Type::Int2 => int2()?.into(),
        Type::Int4 => int4()?.into(),
        Type::Catalog(CatalogType::Oid | CatalogType::Xid | CatalogType::Cid) => {
            i64::from(int4()?.cast_unsigned()).into()
        }
        Type::Catalog(CatalogType::Char) if bytes == [0] => text(&[], ty)?,
        Type::Catalog(own @ (CatalogType::Int2Vector | CatalogType::OidVector)) => value(bytes, &own.held_as())?,
        Type::Int8 => int8()?.into(),
        Type::Float4 => f32::from_be_bytes(exactly(bytes)?).into(),
        Type::Float8 => f64::from_be_bytes(exactly(bytes)?).into(),
        Type::Numeric(to) => ScalarValue::Decimal128(
            Some(numeric(Reader(bytes))?.0.to_value(*to)?),
            to.precision,
            to.scale.cast_signed(),
        ),
        Type::Bytea => ScalarValue::Binary(Some(bytes.to_vec())),
        Type::Date => ScalarValue::Date32(Some(check_date(i64::from(int4()?) + i64::from(EPOCH_DAYS))?)),
        Type::Time => match int8()? {
            micros @ 0..=MICROS_PER_DAY => ScalarValue::Time64Microsecond(Some(micros)),
            _ => return Err(out_of_range("time")),
        },
        Type::Timestamp | Type::TimestampTz => {
            ScalarValue::from(check_timestamp(int8()?.saturating_add(midnight(EPOCH_DAYS)))?).cast_to(&ty.arrow())?
        }
        Type::Interval => {
            let mut reader = Reader(bytes);
            let micros = i64::from_be_bytes(exactly(reader.take(8)?)?);
            let interval = Interval { micros, days: reader.int4()?, months: reader.int4()? };
            ScalarValue::IntervalMonthDayNano(Some(reader.finish(interval)?.to_arrow()?))
        }
        Type::Uuid => ScalarValue::Utf8View(Some(Uuid::from_bytes(exactly(bytes)?).to_string())),
        Type::Jsonb => text(bytes.strip_prefix(&[JSONB_VERSION]).ok_or_else(malformed)?, ty)?,
        Type::Array(_) if !ty.travels_as_json() => array(Reader(bytes), ty)?,
        _ => text(bytes, ty)?,
    })
}

fn text(bytes: &[u8], ty: &Type) -> Result<ScalarValue> {
    let text = str::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let invalid = || Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, "invalid byte sequence for encoding \"UTF8\"");
    parse_value(text.ok_or_else(invalid)?, ty, Zone::UTC)
}

/// Returns the number and the scale to show it with.
fn numeric(mut reader: Reader) -> Result<(Scanned, u16)> {
    let (count, weight, sign, scale) = (reader.word()?, reader.word()?.cast_signed(), reader.word()?, reader.word()?);
    let mut text = String::from(match sign {
        0 => "0",
        NUMERIC_NEGATIVE => "-0",
        0xC000 | 0xD000 | 0xF000 => return Err(Error::unsupported("a numeric that is infinite or not a number")),
        _ => return Err(malformed()),
    });
    for _ in 0..count {
        match reader.word()? {
            group @ ..10_000 => text += &format!("{group:04}"),
            _ => return Err(malformed()),
        }
    }
    let exponent = 4 * (i32::from(weight) + 1 - i32::from(count));
    reader.finish((Scanned::new(&format!("{text}e{exponent}")).ok_or_else(malformed)?, scale))
}

fn array(mut reader: Reader, ty: &Type) -> Result<ScalarValue> {
    let (element, levels) = ty.innermost();
    let (dimensions, _has_nulls, oid) = (reader.int4()?, reader.int4()?, reader.int4()?);
    let sent = Type::from_oid(oid.cast_unsigned());
    if !sent.is_some_and(|sent| sent.oid() == element.oid() || (sent.is_text() && element.is_text())) {
        return Err(Error::new(
            SqlState::DATATYPE_MISMATCH,
            format!("binary data is not an array of {}", element.base_name()),
        ));
    }
    match usize::try_from(dimensions).map_err(|_| malformed())? {
        0 => {}
        given if given == levels => {}
        given => return Err(Error::unsupported(format!("an array of {given} dimensions for type {ty}"))),
    }
    let lengths = (0..dimensions).map(|_| Ok((reader.int4()?, reader.int4()?).0)).collect::<Result<Vec<_>>>()?;
    if lengths.len() > 1 && lengths.iter().any(|length| *length < 1) {
        return Err(malformed());
    }
    let whole = dimension(&mut reader, ty, &lengths)?;
    reader.finish(whole)
}

fn dimension(reader: &mut Reader, ty: &Type, lengths: &[i32]) -> Result<ScalarValue> {
    let Type::Array(element) = ty else {
        return match reader.int4()? {
            -1 => Ok(ScalarValue::try_new_null(&ty.arrow())?),
            size => value(reader.take(size.cast_unsigned() as usize)?, ty),
        };
    };
    let (length, inner) = lengths.split_first().unwrap_or((&0, &[]));
    let elements = (0..*length).map(|_| dimension(reader, element, inner)).collect::<Result<Vec<_>>>()?;
    Ok(ScalarValue::List(ScalarValue::new_list_nullable(&elements, &element.arrow())))
}
