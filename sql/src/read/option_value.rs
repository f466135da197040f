//! The value of an option, which arrives as text.

use datafusion::scalar::ScalarValue;
use encoding_rs::Encoding;
use lakewire_error::{Error, Result};
use lakewire_functions::text::parse_value;
use lakewire_functions::{Dialect, Type, Zone};

use super::Columns;
use super::dates::is_iso;
use crate::parse::parse_columns;

pub(super) struct Value<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

impl Value<'_> {
    fn invalid(&self, expected: &str) -> Error {
        Error::invalid_parameter(format!(
            "invalid value for option \"{}\": \"{}\"",
            self.name,
            self.text.escape_debug()
        ))
        .with_hint(format!("It must be {expected}."))
    }

    pub fn flag(&self) -> Result<bool> {
        match self.text.to_ascii_lowercase().as_str() {
            "true" | "on" | "1" => Ok(true),
            "false" | "off" | "0" => Ok(false),
            _ => Err(self.invalid("true or false")),
        }
    }

    pub fn count(&self, least: usize) -> Result<usize> {
        let count = self.text.parse::<usize>().ok().filter(|count| *count >= least);
        count.ok_or_else(|| self.invalid(&format!("a whole number, {least} or more")))
    }

    /// For an option that has only the behaviour that we always have.
    pub fn one_of(&self, built: &[&str]) -> Result<()> {
        if built.iter().any(|built| built.eq_ignore_ascii_case(self.text)) {
            return Ok(());
        }
        Err(Error::unsupported(format!("option {} => '{}'", self.name, self.text.escape_debug())))
    }

    /// A standard SQL string has no escapes, but people write `'\t'`, and in T-SQL `'0x09'`.
    fn unescaped(&self) -> String {
        let code = self.text.strip_prefix("0x").or_else(|| self.text.strip_prefix("\\u"));
        match code.and_then(|digits| u32::from_str_radix(digits, 16).ok()).and_then(char::from_u32) {
            Some(character) => character.to_string(),
            None => self.text.replace("\\t", "\t").replace("\\n", "\n").replace("\\r", "\r").replace("\\\\", "\\"),
        }
    }

    pub fn line_end(&self) -> Result<()> {
        Value { name: self.name, text: &self.unescaped() }.one_of(&["\n", "\r\n", "\r"])
    }

    pub fn separator(&self) -> Result<String> {
        let separator = self.unescaped();
        if separator.is_empty() || separator.contains(['\n', '\r']) {
            return Err(self.invalid("one or more characters, with no line end"));
        }
        Ok(separator)
    }

    pub fn character(&self) -> Result<Option<u8>> {
        match self.unescaped().as_bytes() {
            [] | [0] => Ok(None),
            [byte] if !byte.is_ascii_whitespace() => Ok(Some(*byte)),
            _ => Err(self.invalid("one ASCII character, or empty for none")),
        }
    }

    pub fn encoding(&self) -> Result<&'static Encoding> {
        Encoding::for_label_no_replacement(self.text.as_bytes())
            .ok_or_else(|| self.invalid("the name of an encoding, such as UTF-8, UTF-16 or windows-1252"))
    }

    pub fn nonempty(&self) -> Result<String> {
        if self.text.is_empty() { Err(self.invalid("at least one character")) } else { Ok(self.text.to_owned()) }
    }

    /// The meaning of one of some words, whatever its case.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(self.text));
        chosen.map(|(_, meaning)| *meaning).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|(word, _)| format!("'{word}'")).collect();
            self.invalid(&format!("one of {}", words.join(", ")))
        })
    }

    /// As Spark writes sizes: `512`, `64k`, `10g`, `1mb`.
    pub fn bytes(&self) -> Result<u64> {
        let text = self.text.trim().to_ascii_lowercase();
        let (digits, unit) = text.split_at(text.find(|next: char| !next.is_ascii_digit()).unwrap_or(text.len()));
        let unit = unit.strip_suffix('b').unwrap_or(unit).trim();
        let power = ["", "k", "m", "g", "t", "p"].iter().position(|known| *known == unit);
        let bytes =
            digits.parse::<u64>().ok().zip(power).and_then(|(count, power)| count.checked_mul(1 << (10 * power)));
        bytes.filter(|bytes| *bytes > 0).ok_or_else(|| self.invalid("a size above zero, such as 500m or 10g"))
    }

    /// Microseconds since 1970.
    pub fn instant(&self, zone: Zone) -> Result<i64> {
        match parse_value(self.text, &Type::TimestampTz, zone) {
            Ok(ScalarValue::TimestampMicrosecond(Some(micros), _)) if is_iso(self.text) => Ok(micros),
            _ => Err(self.invalid("a timestamp, such as 2024-03-01 08:30:00+01")),
        }
    }

    pub fn columns(&self) -> Result<Columns> {
        parse_columns(self.text, Dialect::default()).map_err(|error| {
            self.invalid("names and types, such as 'id BIGINT, price DECIMAL(9,2)'")
                .with_detail(format!("{}.", error.message()))
        })
    }
}
