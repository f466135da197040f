//! Writes and reads numbers by a pattern such as `FM9,990.00`.

use lakewire_error::{Error, Result, SqlState};

use super::math::{Rounding, numeric_of};
use super::rows::{Row, at_least_zero, count};
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Decimal, Float, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_char", &[Decimal, Text], to_char).postgres_only(),
    function("to_char", &[Float, Text], to_char).postgres_only(),
    function("to_number", &[Text, Text], to_number).postgres_only(),
    function("format_number", &[Decimal, Int], format_number),
    function("format_number", &[Float, Int], format_number),
];

/// The most digits after the point that a pattern may ask for.
const MOST_PLACES: usize = 340;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Slot {
    /// `9`, or `0`, from which on zeros are shown.
    Digit {
        keeps_zero: bool,
    },
    Point,
    Group,
    /// `MI`: a minus sign or a blank, in this very place.
    Minus,
    Literal(char),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    /// A minus sign or a blank, just before the digits.
    Default,
    /// `S` before the digits.
    Leading,
    /// `S` after the digits.
    Trailing,
    /// `PR`.
    Brackets,
    /// The pattern has a `Slot::Minus`.
    Placed,
}

struct Layout {
    slots: Vec<Slot>,
    sign: Sign,
    whole_digits: usize,
    places: usize,
    is_padded: bool,
}

/// A number that has been rounded. `whole` has no leading zeros, so it is empty below 1.
struct Digits {
    is_negative: bool,
    whole: String,
    fraction: String,
}

impl Digits {
    /// Of the first argument, which is a float if `scale` is `None`. Floats are always rounded half to even.
    fn new(row: Row<'_>, scale: Option<u8>, places: usize, rounding: Rounding) -> Result<Self> {
        if places > MOST_PLACES {
            return Err(Error::invalid_parameter(format!("cannot show more than {MOST_PLACES} decimal places")));
        }
        let (is_negative, digits) = match scale.map(usize::from) {
            Some(scale) => {
                let kept = rounding.shorten(row.decimal(0), count(scale) - count(places));
                (kept < 0, format!("{}{}", kept.unsigned_abs(), "0".repeat(places.saturating_sub(scale))))
            }
            None if row.float(0).is_finite() => {
                (row.float(0) < 0.0, format!("{:.places$}", row.float(0).abs()).replace('.', ""))
            }
            None => return Err(Error::unsupported("formatting NaN or infinity by a pattern")),
        };
        let digits = format!("{digits:0>places$}");
        let (whole, fraction) = digits.split_at(digits.len() - places);
        Ok(Self { is_negative, whole: whole.trim_start_matches('0').to_owned(), fraction: fraction.to_owned() })
    }
}

impl Layout {
    fn of(row: Row<'_>) -> Result<Self> {
        let mut layout = Self { slots: Vec::new(), sign: Sign::Default, whole_digits: 0, places: 0, is_padded: true };
        let mut rest = row.text(1).chars().peekable();
        while let Some(character) = rest.next() {
            let pair = [character, rest.peek().copied().unwrap_or(' ')].map(|letter| letter.to_ascii_uppercase());
            let has_point = layout.slots.contains(&Slot::Point);
            match pair {
                ['F', 'M'] => layout.is_padded = false,
                ['P', 'R'] => layout.sign = Sign::Brackets,
                ['M', 'I'] => {
                    layout.sign = Sign::Placed;
                    layout.slots.push(Slot::Minus);
                }
                ['P', 'L'] | ['S', 'G' | 'P'] | ['R', 'N'] | ['T', 'H'] | ['E', 'E'] | ['V' | 'B' | 'C', _] => {
                    return Err(Error::unsupported(format!("the number pattern \"{}\"", row.text(1))));
                }
                ['S', _] => {
                    layout.sign = if layout.whole_digits == 0 && !has_point { Sign::Leading } else { Sign::Trailing }
                }
                ['9' | '0', _] => {
                    *(if has_point { &mut layout.places } else { &mut layout.whole_digits }) += 1;
                    layout.slots.push(Slot::Digit { keeps_zero: character == '0' });
                }
                ['.' | 'D', _] if has_point => return Err(Error::syntax("multiple decimal points")),
                ['.' | 'D', _] => layout.slots.push(Slot::Point),
                [',' | 'G', _] => layout.slots.push(Slot::Group),
                // The C locale's currency symbol.
                ['L', _] => layout.slots.push(Slot::Literal(' ')),
                ['"', _] => layout.slots.extend(rest.by_ref().take_while(|quoted| *quoted != '"').map(Slot::Literal)),
                _ => layout.slots.push(Slot::Literal(character)),
            }
            if matches!(pair, ['F', 'M'] | ['P', 'R'] | ['M', 'I']) {
                rest.next();
            }
        }
        Ok(layout)
    }

    /// What stands just before and just after the digits.
    fn signs(&self, is_negative: bool) -> (&'static str, &'static str) {
        let blank = if self.is_padded { " " } else { "" };
        match (self.sign, is_negative) {
            (Sign::Default | Sign::Leading, true) => ("-", ""),
            (Sign::Default, false) => (blank, ""),
            (Sign::Leading, false) => ("+", ""),
            (Sign::Trailing, true) => ("", "-"),
            (Sign::Trailing, false) => ("", "+"),
            (Sign::Brackets, true) => ("<", ">"),
            (Sign::Brackets, false) => (blank, blank),
            (Sign::Placed, _) => ("", ""),
        }
    }

    /// A character for each digit slot: a blank for a leading zero, and none for a trailing zero that `FM` drops.
    fn fill(&self, digits: &Digits) -> String {
        if digits.whole.len() > self.whole_digits {
            return "#".repeat(self.whole_digits + self.places);
        }
        let digit_slots = self.slots.iter().filter(|slot| matches!(slot, Slot::Digit { .. }));
        let zeros: Vec<_> = digit_slots.map(|slot| *slot == Slot::Digit { keeps_zero: true }).collect();
        let forced_places = zeros[self.whole_digits..].iter().rposition(|keeps| *keeps).map_or(0, |last| last + 1);
        let places =
            if self.is_padded { self.places } else { digits.fraction.trim_end_matches('0').len().max(forced_places) };
        let forced =
            zeros[..self.whole_digits].iter().position(|keeps| *keeps).map_or(0, |first| self.whole_digits - first);
        // Zero itself must show a digit somewhere.
        let forced = forced.max(usize::from(places == 0)).min(self.whole_digits);
        let whole = format!("{:0>forced$}", digits.whole);
        format!("{whole:>width$}{}", &digits.fraction[..places], width = self.whole_digits)
    }

    fn write(&self, digits: &Digits) -> String {
        let (before, after) = self.signs(digits.is_negative);
        let filling = self.fill(digits);
        let mut filling = filling.chars();
        let last = self.slots.iter().rposition(|slot| matches!(slot, Slot::Digit { .. } | Slot::Point));
        let mut out = String::new();
        let mut has_begun = false;
        for (position, slot) in self.slots.iter().enumerate() {
            let shown = match *slot {
                Slot::Digit { .. } => filling.next(),
                Slot::Point => Some('.'),
                Slot::Group => Some(if has_begun { ',' } else { ' ' }),
                Slot::Minus => Some(if digits.is_negative { '-' } else { ' ' }),
                Slot::Literal(character) => Some(character),
            };
            if !has_begun && shown != Some(' ') && matches!(slot, Slot::Digit { .. } | Slot::Point) {
                has_begun = true;
                out.push_str(before);
            }
            out.extend(shown.filter(|shown| *shown != ' ' || self.is_padded || matches!(slot, Slot::Literal(_))));
            if Some(position) == last {
                out.push_str(after);
            }
        }
        out
    }

    /// The number in plain digits. PostgreSQL drops the digits that the pattern has no room for; we refuse them.
    fn read(&self, text: &str) -> Result<String> {
        let digits: String = text.chars().filter(|character| character.is_ascii_digit() || *character == '.').collect();
        let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
        let is_spent = self.slots.len() + usize::from(self.sign != Sign::Default) + 1 < text.trim().chars().count();
        if is_spent || whole.len() > self.whole_digits || fraction.len() > self.places || digits.is_empty() {
            let message = format!("number \"{text}\" does not match its pattern");
            return Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message));
        }
        Ok(if text.contains(['-', '<']) { format!("-{digits}") } else { digits })
    }
}

fn scale_of(call: &Call) -> Option<u8> {
    (call.ty(0) != Type::Float8).then(|| numeric_of(&call.ty(0)).scale)
}

fn to_char(call: Call) -> Result<Typed> {
    let scale = scale_of(&call);
    call.compiled(Type::Text, &[1], Layout::of, move |layout, row| {
        Ok(layout.write(&Digits::new(row, scale, layout.places, Rounding::HalfAway)?))
    })
}

fn to_number(call: Call) -> Result<Typed> {
    let cx = call.cx;
    let digits = call.compiled(Type::Text, &[1], Layout::of, |layout, row| layout.read(row.text(0)))?;
    cast(digits, &Type::Numeric(Numeric::BARE), Coercion::Explicit, &cx)
}

fn format_number(call: Call) -> Result<Typed> {
    let scale = scale_of(&call);
    call.rows(Type::Text, move |row| {
        if row.int(1) < 0 {
            return Ok(None);
        }
        let digits = Digits::new(row, scale, at_least_zero(row.int(1)), Rounding::HalfEven)?;
        let whole = format!("{:0>1}", digits.whole);
        let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
        let sign = if digits.is_negative { "-" } else { "" };
        let point = if digits.fraction.is_empty() { "" } else { "." };
        Ok(Some(format!("{sign}{}{point}{}", groups.join(","), digits.fraction)))
    })
}
