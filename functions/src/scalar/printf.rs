//! Spark's `format_string`, whose specifiers are those of Java's `Formatter`.

use lakewire_error::{Error, Result};

use super::digits::{Digits, checked_places, grouped, shortest};
use super::math::Rounding;
use super::rows::{Row, at_least_zero, count};
use super::spark_math::in_spark;
use super::string::{cut, within_limit};
use crate::cast::{Coercion, cast};
use crate::decimal::digit_count;
use crate::overload::Param::{Any, Text};
use crate::overload::{Call, Overload, function};
use crate::text::spark_float;
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] =
    &[function("format_string printf", &[Text, Any], format_string).optional(1).variadic()];

/// As Java's `Formatter` gets it from Spark. Dates and timestamps are counts of days and microseconds.
#[derive(Clone, Copy)]
enum Value<'a> {
    Null,
    Bool(bool),
    /// With the number of bits in its type.
    Integer(i64, u32),
    Real(f32),
    Double(f64),
    Decimal(&'a str),
    Other(&'a str),
}

fn format_string(mut call: Call) -> Result<Typed> {
    let cx = in_spark(&call.cx);
    let types: Vec<_> = call.args.iter().map(|arg| arg.ty.clone()).collect();
    for arg in &mut call.args {
        let held = match &arg.ty {
            Type::Bool | Type::Date | Type::Timestamp | Type::TimestampTz => continue,
            ty if ty.is_integer() => Type::Int8,
            ty if ty.is_float() => Type::Float8,
            _ => Type::Text,
        };
        *arg = cast(arg.clone(), &held, Coercion::Explicit, &cx)?;
    }
    // The kernel depends on the types before the casts, so they are among its arguments.
    call.args.push(Typed::text(format!("{types:?}")));
    call.rows_with_nulls(Type::Text, move |row| {
        let values: Vec<_> = types.iter().enumerate().skip(1).map(|(position, ty)| value(row, position, ty)).collect();
        row.optional_text(0).map(|template| format(template, &values)).transpose()
    })
}

fn value<'a>(row: Row<'a>, position: usize, ty: &Type) -> Value<'a> {
    match ty {
        _ if row.is_null(position) => Value::Null,
        Type::Bool => Value::Bool(row.boolean(position)),
        Type::Int1 => Value::Integer(row.int(position), 8),
        Type::Int2 => Value::Integer(row.int(position), 16),
        Type::Int4 | Type::Date => Value::Integer(row.int(position), 32),
        Type::Int8 | Type::Timestamp | Type::TimestampTz => Value::Integer(row.int(position), 64),
        Type::Float4 => Value::Real(row.float(position) as f32),
        Type::Float8 => Value::Double(row.float(position)),
        Type::Numeric(_) => Value::Decimal(row.text(position)),
        _ => Value::Other(row.text(position)),
    }
}

fn format(template: &str, values: &[Value<'_>]) -> Result<String> {
    let (mut out, mut rest) = (String::new(), template);
    let (mut in_order, mut latest) = (0, 0);
    while let Some((plain, after)) = rest.split_once('%') {
        out.push_str(plain);
        let specifier = Specifier::parse(after).filter(Specifier::is_valid).ok_or_else(|| {
            Error::invalid_parameter(format!("invalid format specifier at \"%{}\"", cut(after, 10).0))
        })?;
        rest = &after[specifier.written.len()..];
        let text = match specifier.conversion {
            '%' => "%".to_owned(),
            'n' => "\n".to_owned(),
            'a' | 'h' | 't' => return Err(Error::unsupported(format!("the format specifier %{}", specifier.written))),
            _ => {
                if !specifier.has('<') {
                    in_order += usize::from(specifier.position.is_none());
                    latest = specifier.position.unwrap_or(in_order);
                }
                let missing = || Error::invalid_parameter(format!("no argument for \"%{}\"", specifier.written));
                specifier.write(*latest.checked_sub(1).and_then(|index| values.get(index)).ok_or_else(missing)?)?
            }
        };
        let text = if specifier.written.ends_with(char::is_uppercase) { text.to_uppercase() } else { text };
        within_limit(out.len().saturating_add(specifier.width))?;
        let padding = " ".repeat(specifier.width.saturating_sub(text.encode_utf16().count()));
        out.extend(if specifier.has('-') { [text, padding] } else { [padding, text] });
    }
    Ok(out + rest)
}

/// Java's `BigDecimal` takes an exponent if its first digit is more than six places after the point.
fn with_exponent_if_tiny(decimal: &str) -> String {
    let (sign, unsigned) = decimal.split_at(usize::from(decimal.starts_with('-')));
    let Some(tail) = unsigned.strip_prefix("0.000000").filter(|tail| !tail.is_empty()) else {
        return decimal.to_owned();
    };
    let zeros = tail.find(|digit| digit != '0').unwrap_or(tail.len() - 1);
    let (first, others) = tail[zeros..].split_at(1);
    format!("{sign}{first}{}{others}E-{}", if others.is_empty() { "" } else { "." }, zeros + 7)
}

/// `[position$][flags][width][.precision]conversion`.
struct Specifier<'a> {
    written: &'a str,
    position: Option<usize>,
    flags: &'a str,
    width: usize,
    precision: Option<usize>,
    /// In lower case.
    conversion: char,
}

impl<'a> Specifier<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let end = text.find(|character: char| character.is_ascii_alphabetic() || character == '%')?;
        let (rest, written) = (&text[..end], &text[..=end]);
        let number = |digits: &str| digits.parse::<usize>().ok().filter(|_| !digits.starts_with('+'));
        let (position, rest) = match rest.split_once('$') {
            Some((position, rest)) => (Some(number(position)?), rest),
            None => (None, rest),
        };
        let (rest, precision) = match rest.split_once('.') {
            Some((rest, precision)) => (rest, Some(number(precision)?)),
            None => (rest, None),
        };
        let width = rest.trim_start_matches(['-', '#', '+', ' ', '0', ',', '(', '<']);
        let flags = &rest[..rest.len() - width.len()];
        let width = if width.is_empty() { 0 } else { number(width)? };
        let conversion = written.chars().next_back()?.to_ascii_lowercase();
        Some(Self { written, position, flags, width, precision, conversion })
    }

    fn has(&self, flag: char) -> bool {
        self.flags.contains(flag)
    }

    fn is_valid(&self) -> bool {
        let (allowed, has_precision) = match self.conversion {
            _ if self.written.ends_with(['D', 'O', 'F', 'N']) => return false,
            's' | 'b' | 'h' | 't' => ("-<", true),
            'c' | '%' | 'n' => ("-<", false),
            'd' => ("-<0+ ,(", false),
            'x' | 'o' => ("-<0#", false),
            'f' => ("-<0+ ,(#", true),
            'e' | 'a' => ("-<0+ (#", true),
            'g' => ("-<0+ ,(", true),
            _ => return false,
        };
        let pads = usize::from(self.has('-')) + usize::from(self.has('0'));
        self.flags.chars().all(|flag| allowed.contains(flag) && self.flags.matches(flag).count() == 1)
            && (has_precision || self.precision.is_none())
            && pads <= usize::from(self.width > 0)
            && !(self.has('+') && self.has(' '))
    }

    fn write(&self, value: Value<'_>) -> Result<String> {
        let unsigned = |number: i64, bits: u32| number.cast_unsigned() & (u64::MAX >> (64 - bits));
        let text = match (self.conversion, value) {
            ('b', Value::Null) => "false".to_owned(),
            ('b' | 's', Value::Bool(truth)) => truth.to_string(),
            ('b', _) => "true".to_owned(),
            (_, Value::Null) => "null".to_owned(),
            ('s', Value::Integer(number, _)) => number.to_string(),
            ('s', Value::Real(number)) => spark_float(number),
            ('s', Value::Double(number)) => spark_float(number),
            ('s', Value::Decimal(text)) => with_exponent_if_tiny(text),
            ('s', Value::Other(text)) => text.to_owned(),
            ('c', Value::Integer(code, ..=32)) => {
                u32::try_from(code).ok().and_then(char::from_u32).ok_or_else(|| self.mismatch())?.to_string()
            }
            ('d', Value::Integer(number, _)) => {
                self.signed(number < 0, &self.whole(&number.unsigned_abs().to_string()))?
            }
            ('x', Value::Integer(number, bits)) => {
                self.filled(if self.has('#') { "0x" } else { "" }, &format!("{:x}", unsigned(number, bits)), "")?
            }
            ('o', Value::Integer(number, bits)) => {
                self.filled(if self.has('#') { "0" } else { "" }, &format!("{:o}", unsigned(number, bits)), "")?
            }
            ('e' | 'f' | 'g', Value::Real(number)) => return self.float(number.into()),
            ('e' | 'f' | 'g', Value::Double(number)) => return self.float(number),
            _ => return Err(self.mismatch()),
        };
        Ok(cut(&text, self.precision.map_or(i64::MAX, count)).0.to_owned())
    }

    fn mismatch(&self) -> Error {
        Error::invalid_parameter(format!("format specifier \"%{}\" does not suit its argument", self.written))
            .with_hint("%d takes an integer, %f a double, and %s any value. Cast a decimal to double for %f.")
    }

    fn whole(&self, digits: &str) -> String {
        let digits = if digits.is_empty() { "0" } else { digits };
        if self.has(',') { grouped(digits, 3) } else { digits.to_owned() }
    }

    fn signs(&self, is_negative: bool) -> (&'static str, &'static str) {
        match is_negative {
            true if self.has('(') => ("(", ")"),
            true => ("-", ""),
            false if self.has('+') => ("+", ""),
            false if self.has(' ') => (" ", ""),
            false => ("", ""),
        }
    }

    fn signed(&self, is_negative: bool, digits: &str) -> Result<String> {
        let (before, after) = self.signs(is_negative);
        self.filled(before, digits, after)
    }

    fn filled(&self, before: &str, digits: &str, after: &str) -> Result<String> {
        let width = if self.has('0') { within_limit(self.width)? } else { 0 };
        let zeros = "0".repeat(width.saturating_sub(before.len() + digits.len() + after.len()));
        Ok([before, zeros.as_str(), digits, after].concat())
    }

    /// Java rounds the shortest decimal form of a float, half away from zero.
    fn float(&self, number: f64) -> Result<String> {
        let Some((digits, scale)) = shortest(number.abs()) else {
            let (before, after) = self.signs(number < 0.0);
            return Ok(if number.is_nan() { "NaN".to_owned() } else { [before, "Infinity", after].concat() });
        };
        let precision = count(checked_places(self.precision.unwrap_or(6))?);
        let places = if self.conversion == 'g' { (precision - 1).max(0) } else { precision };
        // That of the first digit, once the number is rounded to `places` more.
        let dropped = (i64::from(digit_count(digits)) - 1 - places).max(0);
        let exponent = i64::from(digit_count(Rounding::HalfAway.shorten(digits, dropped)).max(1)) - 1 + dropped - scale;
        let fixed = |scale: i64, places: i64| -> Result<String> {
            let digits = Digits::of_decimal(digits, scale, at_least_zero(places), Rounding::HalfAway)?;
            let point = if places > 0 || self.has('#') { "." } else { "" };
            Ok(format!("{}{point}{}", self.whole(&digits.whole), digits.fraction))
        };
        let text = match self.conversion {
            'f' => fixed(scale, places)?,
            'g' if (-4..=places).contains(&exponent) => fixed(scale, places - exponent)?,
            _ => format!("{}e{exponent:+03}", fixed(scale + exponent, places)?),
        };
        self.signed(number.is_sign_negative(), &text)
    }
}
