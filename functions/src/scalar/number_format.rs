//! Writes and reads numbers by a pattern such as `FM9,990.00`.

use lakewire_error::{Error, Result, SqlState};

use super::digits::Digits;
use super::math::{Rounding, numeric_of};
use super::rows::Row;
use crate::cast::{Coercion, cast};
use crate::overload::Param::{Decimal, Float, Text};
use crate::overload::{Call, Overload, function};
use crate::{Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_char", &[Decimal, Text], to_char).postgres_only(),
    function("to_char", &[Float, Text], to_char).postgres_only(),
    function("to_number", &[Text, Text], to_number).postgres_only(),
];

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

/// Floats are rounded half to even.
fn to_char(call: Call) -> Result<Typed> {
    let scale = (call.ty(0) != Type::Float8).then(|| numeric_of(&call.ty(0)).scale);
    call.compiled(Type::Text, &[1], Layout::of, move |layout, row| {
        let digits = match scale {
            Some(scale) => Digits::of_decimal(row.decimal(0), scale.into(), layout.places, Rounding::HalfAway)?,
            None if row.float(0).is_finite() => Digits::of_float(row.float(0), layout.places)?,
            None => return Err(Error::unsupported("formatting NaN or infinity by a pattern")),
        };
        Ok(layout.write(&digits))
    })
}

fn to_number(call: Call) -> Result<Typed> {
    let cx = call.cx;
    let digits = call.compiled(Type::Text, &[1], Layout::of, |layout, row| layout.read(row.text(0)))?;
    cast(digits, &Type::Numeric(Numeric::BARE), Coercion::Explicit, &cx)
}
