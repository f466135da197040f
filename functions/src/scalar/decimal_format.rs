//! Spark's `format_number`, which lays a number out as Java's `DecimalFormat` does.

use lakewire_error::{Error, Result};

use super::digits::{Digits, grouped, shortest};
use super::math::{Rounding, numeric_of};
use super::rows::{Row, count};
use crate::overload::Param::{Any, Decimal, Float, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[function("format_number", &[Any, Any], format_number)];

/// The second argument is a number of places or a pattern. A parameter is taken as the former.
fn format_number(mut call: Call) -> Result<Typed> {
    let (cx, is_float) = (call.cx, call.ty(0).is_float());
    let is_pattern = call.ty(1).is_text() || call.args[1].as_text().is_some();
    // Spark casts neither argument.
    let is_text = call.ty(0).is_text() || cx.is_spark() && call.args[0].as_text().is_some();
    if is_text || call.ty(1).is_number() && !call.ty(1).is_integer() {
        return Err(call.undefined());
    }
    let params = [if is_float { Float } else { Decimal }, if is_pattern { Text } else { Int }];
    for (position, param) in params.into_iter().enumerate() {
        call.args[position] = param.accept(call.arg(position), &cx)?.ok_or_else(|| call.undefined())?;
    }
    let scale = (!is_float).then(|| numeric_of(&call.ty(0)).scale);
    if is_pattern {
        return call.compiled(
            Type::Text,
            &[1],
            |row| Layout::of(row.text(1)),
            move |layout, row| layout.write(row, scale),
        );
    }
    call.rows(Type::Text, move |row| {
        usize::try_from(row.int(1)).ok().map(|places| Layout::with_places(places).write(row, scale)).transpose()
    })
}

#[derive(Default)]
struct Layout {
    positive: (String, String),
    negative: (String, String),
    /// The power of ten that a percent or per mille sign multiplies by.
    shift: u8,
    least_whole: usize,
    least_places: usize,
    most_places: usize,
    group: usize,
    always_has_point: bool,
}

impl Layout {
    fn with_places(places: usize) -> Self {
        let negative = ("-".to_owned(), String::new());
        Self { negative, least_whole: 1, least_places: places, most_places: places, group: 3, ..Self::default() }
    }

    /// A pattern is `prefix digits suffix`, and maybe the same again after a semicolon, for negative numbers.
    fn of(pattern: &str) -> Result<Self> {
        if pattern.is_empty() {
            return Ok(Self::with_places(0));
        }
        let malformed = || Error::invalid_parameter(format!("invalid number pattern \"{pattern}\""));
        let (mut parts, mut at): ([String; 6], usize) = Default::default();
        let (mut layout, mut is_quoted) = (Self::default(), false);
        let mut rest = pattern.chars().peekable();
        while let Some(character) = rest.next() {
            let is_digit = !is_quoted && matches!(character, '#' | '0' | ',' | '.');
            if !is_quoted && (character == '¤' || character == 'E' && at % 3 == 1) {
                return Err(Error::unsupported(format!("the number pattern \"{pattern}\"")));
            }
            match (at % 3, is_digit) {
                (0, true) | (1, false) => at += 1,
                (2, true) => return Err(malformed()),
                _ => {}
            }
            match character {
                '\'' if rest.next_if_eq(&'\'').is_none() => is_quoted = !is_quoted,
                ';' if !is_quoted && at == 2 => at = 3,
                ';' if !is_quoted => return Err(malformed()),
                '%' | '‰' if !is_quoted && at < 3 => {
                    layout.shift = if character == '%' { 2 } else { 3 };
                    parts[at].push(character);
                }
                _ => parts[at].push(character),
            }
        }
        let [prefix, digits, suffix, negative_prefix, _, negative_suffix] = parts;
        (layout.positive, layout.negative) = ((prefix, suffix), (negative_prefix, negative_suffix));
        if at <= 3 && layout.negative.0.is_empty() || layout.negative == layout.positive {
            layout.negative = (format!("-{}", layout.positive.0), layout.positive.1.clone());
        }
        layout.with_digits(&digits).filter(|_| !is_quoted).ok_or_else(malformed)
    }

    fn with_digits(mut self, digits: &str) -> Option<Self> {
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let is_ordered = !whole.replace(',', "").contains("0#") && !fraction.contains("#0");
        if !is_ordered || whole.ends_with(',') || fraction.contains([',', '.']) {
            return None;
        }
        self.group = whole.rsplit_once(',').map_or(0, |(_, last)| last.len());
        (self.least_whole, self.least_places) = (whole.matches('0').count(), fraction.matches('0').count());
        (self.most_places, self.always_has_point) = (fraction.len(), digits.ends_with('.') || digits.starts_with('.'));
        // A pattern with a point and no zero shows the digit next to the point.
        if digits.contains('.') && digits.contains('#') && !digits.contains('0') {
            *(if whole.is_empty() { &mut self.least_places } else { &mut self.least_whole }) = 1;
        }
        Some(self)
    }

    /// Of the first argument, which is a float if `scale` is `None`.
    fn write(&self, row: Row<'_>, scale: Option<u8>) -> Result<String> {
        let exact = |digits, scale| Digits::of_decimal(digits, scale, self.most_places, Rounding::HalfEven);
        let (is_negative, digits) = match scale {
            Some(scale) => (row.decimal(0) < 0, Some(exact(row.decimal(0), i64::from(scale) - i64::from(self.shift))?)),
            None if row.float(0).is_nan() => return Ok("NaN".to_owned()),
            None => {
                let value = row.float(0) * 10_f64.powi(self.shift.into());
                let digits = shortest(value).map(|(digits, scale)| match scale <= count(self.most_places) {
                    true => exact(digits, scale),
                    false => Digits::of_float(value, self.most_places),
                });
                (value.is_sign_negative(), digits.transpose()?)
            }
        };
        let (prefix, suffix) = if is_negative { &self.negative } else { &self.positive };
        Ok(format!("{prefix}{}{suffix}", digits.map_or_else(|| "∞".to_owned(), |digits| self.lay_out(&digits))))
    }

    fn lay_out(&self, digits: &Digits) -> String {
        let fraction = &digits.fraction[..digits.fraction.trim_end_matches('0').len().max(self.least_places)];
        let least_whole = self.least_whole.max(usize::from(fraction.is_empty()));
        let whole = "0".repeat(least_whole.saturating_sub(digits.whole.len())) + &digits.whole;
        let whole = if self.group > 0 { grouped(&whole, self.group) } else { whole };
        format!("{whole}{}{fraction}", if fraction.is_empty() && !self.always_has_point { "" } else { "." })
    }
}
