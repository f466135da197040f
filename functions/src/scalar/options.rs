//! The map of options that Spark's JSON and CSV functions take, and the plain values that both formats hold.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use lakewire_error::{Error, Result, SqlState};

use super::document::{NOT_FINITE, Syntax};
use super::evaluate::{applied, constant, constant_text};
use super::rows::Output;
use super::schema::spark_schema;
use crate::cast::{Coercion, cast, try_cast};
use crate::column::span;
use crate::decimal::Scanned;
use crate::overload::Call;
use crate::text::spark_texts;
use crate::{Context, Dialect, Type, Typed, Zone, array_function};

/// Spark ignores a name that it does not know. These it knows, and we follow only the value beside each.
const FIXED: [(&str, &str); 18] = [
    ("charToEscapeQuoteEscaping", "\\"),
    ("comment", "\0"),
    ("dropFieldIfAllNull", "false"),
    ("emptyValue", "\"\""),
    ("enableDateTimeParsingFallback", "false"),
    ("escapeQuotes", "true"),
    ("inferTimestamp", "false"),
    ("lineSep", "\n"),
    ("locale", "en-US"),
    ("nanValue", "NaN"),
    ("negativeInf", "-Inf"),
    ("positiveInf", "Inf"),
    ("preferDate", "true"),
    ("readerCaseSensitive", "true"),
    ("rescuedDataColumn", ""),
    ("singleVariantColumn", ""),
    ("sortKeys", "false"),
    ("unescapedQuoteHandling", "STOP_AT_DELIMITER"),
];

#[derive(Clone, Debug)]
pub(super) struct Options {
    pairs: Vec<(String, String)>,
    zone: Zone,
}

impl Options {
    /// From the argument at `position`, which may be left out.
    pub fn of(call: &Call, position: usize) -> Result<Self> {
        let mut options = Self { pairs: Vec::new(), zone: call.cx.zone };
        let Some(given) = call.args.get(position) else { return Ok(options) };
        if !matches!(&given.ty, Type::Map(key, value) if key.is_text() && value.is_text()) {
            return Err(Error::invalid_parameter(format!("the options of {} must be a map of strings", call.name)));
        }
        let map = constant(given, &format!("the map of options of {}", call.name))?;
        let map = map.as_map();
        let (keys, values) = (map.keys().as_string_view(), map.values().as_string_view());
        let entries = span(map.offsets(), 0).filter(|entry| values.is_valid(*entry));
        options.pairs = entries.map(|entry| (keys.value(entry).to_owned(), values.value(entry).to_owned())).collect();
        for (name, usual) in FIXED {
            if options.get(name).is_some_and(|value| !value.eq_ignore_ascii_case(usual)) {
                return Err(Error::unsupported(format!("the option {name} of {}", call.name)));
            }
        }
        options.zone = options.get("timeZone").map_or(Ok(call.cx.zone), Zone::parse_java)?;
        Ok(options)
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.pairs.iter().rfind(|pair| pair.0.eq_ignore_ascii_case(name)).map(|pair| pair.1.as_str())
    }

    pub fn flag(&self, name: &str, default: bool) -> Result<bool> {
        let invalid = || Error::invalid_parameter(format!("the option {name} must be true or false"));
        self.get(name).map_or(Ok(default), |value| truth(value).ok_or_else(invalid))
    }

    /// Whether a malformed record is an error. Otherwise it has NULL for what could not be read.
    pub fn fails_fast(&self) -> Result<bool> {
        match self.get("mode").map(str::to_ascii_uppercase).as_deref() {
            Some("DROPMALFORMED") => Err(Error::invalid_parameter("a function cannot drop malformed records")
                .with_hint("Use the mode PERMISSIVE or FAILFAST.")),
            mode => Ok(mode == Some("FAILFAST")),
        }
    }

    /// Which field gets the text of a malformed record.
    pub fn corrupt_field(&self, ty: &Type) -> Result<Option<usize>> {
        let Type::Struct(fields) = ty else { return Ok(None) };
        let name = self.get("columnNameOfCorruptRecord").unwrap_or("_corrupt_record");
        match fields.iter().position(|field| field.0 == name) {
            Some(position) if fields[position].1 != Type::Text => {
                Err(Error::new(SqlState::DATATYPE_MISMATCH, format!("field \"{name}\" must be a string")))
            }
            position => Ok(position),
        }
    }

    pub fn syntax(&self) -> Result<Syntax> {
        Ok(Syntax {
            single_quotes: self.flag("allowSingleQuotes", true)?,
            bare_names: self.flag("allowUnquotedFieldNames", false)?,
            comments: self.flag("allowComments", false)?,
            leading_zeros: self.flag("allowNumericLeadingZeros", false)?,
            control_characters: self.flag("allowUnquotedControlChars", false)?,
            any_escape: self.flag("allowBackslashEscapingAnyCharacter", false)?,
            infinities: self.flag("allowNonNumericNumbers", true)?,
        })
    }

    /// A function of the first argument alone. `body` may capture only what follows from the types and the options.
    pub fn bind(
        self,
        call: &Call,
        returns: Type,
        body: impl Fn(&ArrayRef, &Self) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> Typed {
        let key = (call.ty(0), self.clone());
        let kernel = array_function(call.name, returns, move |arrays, _| body(&arrays[0], &self));
        kernel.keyed(key).call(vec![call.arg(0).expr])
    }

    /// Only instants depend on the zone, and nothing here on the clock.
    pub fn context(&self, ty: &Type) -> Context {
        let zone = if *ty == Type::TimestampTz { self.zone } else { Zone::UTC };
        Context { dialect: Dialect::Spark, zone, now: 0 }
    }

    fn pattern(&self, ty: &Type) -> Option<&str> {
        match ty {
            Type::Date => self.get("dateFormat"),
            Type::Timestamp => self.get("timestampNTZFormat"),
            Type::TimestampTz => self.get("timestampFormat"),
            _ => None,
        }
    }

    /// Values of a type that has no parts, with NULL for a text that does not suit it.
    pub fn read(&self, texts: StringViewArray, ty: &Type) -> Result<ArrayRef> {
        fn each<T: Output>(texts: &StringViewArray, ty: &Type, read: impl Fn(&str) -> Option<T>) -> Result<ArrayRef> {
            T::gather(texts.iter().map(|text| read(text?)).collect(), ty)
        }
        let cx = self.context(ty);
        match (ty, self.pattern(ty)) {
            (Type::Text, _) => Ok(Arc::new(texts)),
            (Type::Bool, _) => each(&texts, ty, truth),
            (Type::Int1, _) => each(&texts, ty, |text| text.parse::<i8>().ok().map(i64::from)),
            (Type::Int2, _) => each(&texts, ty, |text| text.parse::<i16>().ok().map(i64::from)),
            (Type::Int4, _) => each(&texts, ty, |text| text.parse::<i32>().ok().map(i64::from)),
            (Type::Int8, _) => each(&texts, ty, |text| text.parse::<i64>().ok()),
            (Type::Float4 | Type::Float8, _) => each(&texts, ty, double),
            (Type::Numeric(numeric), _) => {
                each(&texts, ty, |text| Scanned::new(&text.replace(',', ""))?.to_value(*numeric).ok())
            }
            (_, Some(pattern)) => applied([(&(Arc::new(texts) as ArrayRef), &Type::Text)], |[text]| {
                let instant = super::call("try_to_timestamp", vec![text, Typed::text(pattern)], &cx)?;
                cast(instant, ty, Coercion::Explicit, &cx)
            }),
            (_, None) => {
                let kept = texts.iter().map(|text| text.filter(|text| *ty != Type::Timestamp || !names_zone(text)));
                let texts: ArrayRef = Arc::new(kept.collect::<StringViewArray>());
                applied([(&texts, &Type::Text)], |[text]| try_cast(text, ty, &cx))
            }
        }
    }

    /// Dates and timestamps by their patterns, and other values as a cast gives them.
    pub fn write(&self, values: &ArrayRef, ty: &Type) -> Result<StringViewArray> {
        if *ty == Type::Interval {
            return Err(Error::unsupported("an interval in Spark's JSON or CSV").with_hint("Cast it to a string."));
        }
        let pattern = self.pattern(ty).or(match ty {
            Type::Timestamp => Some("yyyy-MM-dd'T'HH:mm:ss.SSS"),
            Type::TimestampTz => Some("yyyy-MM-dd'T'HH:mm:ss.SSSXXX"),
            _ => None,
        });
        let texts = match pattern {
            Some(pattern) => applied([(values, ty)], |[moment]| {
                super::call("date_format", vec![moment, Typed::text(pattern)], &self.context(ty))
            }),
            None => spark_texts(values, ty, self.zone),
        }?;
        let texts = texts.as_string_view();
        Ok(match ty {
            Type::Numeric(_) => texts.iter().map(|text| text.map(java_decimal)).collect(),
            _ => texts.clone(),
        })
    }
}

/// The type that a constant argument spells.
pub(super) fn schema_at(call: &Call, position: usize) -> Result<Type> {
    fn check(ty: &Type) -> Result<()> {
        match ty {
            Type::Varchar(_) | Type::Char(_) => {
                Err(Error::unsupported(format!("type {ty} in a schema")).with_hint("Use STRING."))
            }
            Type::Map(key, _) if **key != Type::Text => {
                Err(Error::new(SqlState::DATATYPE_MISMATCH, "the keys of a map in a schema must be strings"))
            }
            Type::Array(part) | Type::Map(_, part) => check(part),
            Type::Struct(fields) => fields.iter().try_for_each(|field| check(&field.1)),
            _ => Ok(()),
        }
    }
    let ty = spark_schema(&constant_text(&call.args[position], &format!("the schema of {}", call.name))?)?;
    check(&ty).and(Ok(ty))
}

pub(super) fn malformed(record: &str) -> Error {
    let start: String = record.chars().take(200).collect();
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("malformed record: {start}"))
        .with_hint("In the mode PERMISSIVE, a field that cannot be read is NULL.")
}

pub(super) fn truth(text: &str) -> Option<bool> {
    [false, true].into_iter().find(|truth| text.eq_ignore_ascii_case(if *truth { "true" } else { "false" }))
}

/// Java allows blanks around a number, and a letter for its type.
pub(super) fn double(text: &str) -> Option<f64> {
    let text = text.trim_ascii();
    if NOT_FINITE.contains(&text) || matches!(text, "Inf" | "-Inf") {
        return text.parse().ok();
    }
    let digits = text.strip_suffix(['d', 'D', 'f', 'F']).unwrap_or(text);
    digits.parse().ok().filter(|_| digits.ends_with(|last: char| last.is_ascii_digit() || last == '.'))
}

fn names_zone(timestamp: &str) -> bool {
    timestamp
        .split_once(':')
        .is_some_and(|(_, rest)| rest.contains(|next: char| next.is_alphabetic() || "+-".contains(next)))
}

/// Java gives an exponent to a decimal with six zeros or more after its point.
fn java_decimal(plain: &str) -> String {
    let (sign, unsigned) = plain.split_at(usize::from(plain.starts_with('-')));
    let Some(fraction) = unsigned.strip_prefix("0.").filter(|digits| digits.len() > 6 && digits.starts_with("000000"))
    else {
        return plain.to_owned();
    };
    let zeros = fraction.find(|digit| digit != '0').unwrap_or(fraction.len() - 1);
    let (first, rest) = fraction[zeros..].split_at(1);
    format!("{sign}{first}{}{rest}E-{}", if rest.is_empty() { "" } else { "." }, zeros + 1)
}
