//! T-SQL's `FORMAT` of a number, which takes .NET's patterns and rounds half away from zero.

use lakewire_error::{Error, Result};

use super::dotnet_date::check_culture;
use crate::decimal::rescale;
use crate::overload::Param::{Decimal, Float, Int, Text};
use crate::overload::{Call, Overload, function};
use crate::{Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("format", &[Int, Text, Text], format).optional(1).postgres_only(),
    function("format", &[Decimal, Text, Text], format).optional(1).postgres_only(),
    function("format", &[Float, Text, Text], format).optional(1).postgres_only(),
];

/// `digits` times ten to the power `exponent`.
#[derive(Clone, Copy)]
struct Number {
    digits: i128,
    exponent: i64,
    is_integer: bool,
}

impl Number {
    /// .NET keeps 15 digits of a float.
    fn of_float(value: f64) -> Result<Self> {
        let text = format!("{value:.14e}").replace('.', "");
        let parts = text.split_once('e').and_then(|(digits, exponent)| digits.parse().ok().zip(exponent.parse().ok()));
        let (digits, exponent): (i128, i64) = parts.ok_or_else(|| Error::unsupported(format!("formatting {value}")))?;
        Ok(Self { digits, exponent: exponent - 14, is_integer: false })
    }

    /// The digits before the point, without leading zeros, and `places` after it, with the point moved right by `shift`.
    fn rounded(self, shift: i64, places: usize) -> Result<(String, String)> {
        let exponent = self.exponent + shift;
        let scale = places.min(usize::try_from(-exponent).unwrap_or(0)).min(Numeric::MAX_PRECISION.into());
        let to = Numeric { precision: Numeric::MAX_PRECISION, scale: scale as u8, trimmed: false };
        let digits = format!("{:0scale$}", rescale(self.digits, exponent, to)?.unsigned_abs());
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        Ok((whole.trim_start_matches('0').to_owned(), fraction.to_owned() + &"0".repeat(places - scale)))
    }
}

fn format(call: Call) -> Result<Typed> {
    let ty = call.ty(0);
    call.rows(Type::Text, move |row| {
        check_culture(row)?;
        let number = match &ty {
            Type::Int8 => Number { digits: row.int(0).into(), exponent: 0, is_integer: true },
            Type::Numeric(shape) => {
                Number { digits: row.decimal(0), exponent: -i64::from(shape.scale), is_integer: false }
            }
            _ => Number::of_float(row.float(0))?,
        };
        let pattern = row.text(1);
        match pattern.as_bytes() {
            [] => Err(Error::unsupported("an empty pattern in format")),
            [letter, digits @ ..]
                if letter.is_ascii_alphabetic() && digits.len() <= 2 && digits.iter().all(u8::is_ascii_digit) =>
            {
                standard(number, char::from(*letter), pattern[1..].parse().ok())
            }
            _ => custom(number, pattern).map(Some),
        }
    })
}

/// `None`, which T-SQL gives as NULL, if .NET has no such pattern for the number.
fn standard(number: Number, letter: char, precision: Option<usize>) -> Result<Option<String>> {
    let (zeros, width) = ("0".repeat(precision.unwrap_or(2)), precision.unwrap_or(1).max(1));
    let pattern = match letter {
        'n' | 'N' => format!("#,0.{zeros}"),
        'f' | 'F' => format!("0.{zeros}"),
        'p' | 'P' => format!("#,0.{zeros}%"),
        'c' | 'C' => format!("$#,0.{zeros};($#,0.{zeros})"),
        'd' | 'D' if number.is_integer => "0".repeat(width),
        'x' if number.is_integer && number.digits >= 0 => return Ok(Some(format!("{:0width$x}", number.digits))),
        'X' if number.is_integer && number.digits >= 0 => return Ok(Some(format!("{:0width$X}", number.digits))),
        'x' | 'X' if !number.is_integer => return Ok(None),
        'e' | 'E' | 'g' | 'G' | 'r' | 'R' | 'x' | 'X' => {
            return Err(Error::unsupported(format!("the pattern \"{letter}\" for this number in format")));
        }
        _ => return Ok(None),
    };
    custom(number, &pattern).map(Some)
}

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    Literal(char),
    /// `0`, which is always written, or `#`.
    Digit {
        is_required: bool,
    },
    Point,
    Comma,
    Percent,
}

/// The pieces for positive numbers, and maybe those for negative numbers and for zero.
fn sections(pattern: &str) -> Result<Vec<Vec<Piece>>> {
    let (mut sections, mut pieces, mut rest) = (Vec::new(), Vec::new(), pattern.chars());
    while let Some(character) = rest.next() {
        match character {
            ';' => sections.push(std::mem::take(&mut pieces)),
            '0' | '#' => pieces.push(Piece::Digit { is_required: character == '0' }),
            '.' => pieces.push(Piece::Point),
            ',' => pieces.push(Piece::Comma),
            '%' => pieces.push(Piece::Percent),
            '\\' => pieces.extend(rest.next().map(Piece::Literal)),
            '\'' | '"' => pieces.extend(rest.by_ref().take_while(|quoted| *quoted != character).map(Piece::Literal)),
            'e' | 'E' if rest.as_str().trim_start_matches(['+', '-']).starts_with('0') => {
                return Err(Error::unsupported("an exponent in a pattern of format"));
            }
            '‰' => return Err(Error::unsupported("per mille in a pattern of format")),
            other => pieces.push(Piece::Literal(other)),
        }
    }
    sections.push(pieces);
    Ok(sections)
}

fn custom(number: Number, pattern: &str) -> Result<String> {
    let sections = sections(pattern)?;
    let given = |index: usize| sections.get(index).filter(|pieces| !pieces.is_empty());
    let own = given(1).filter(|_| number.digits < 0);
    Ok(match write(number, own.unwrap_or(&sections[0]))? {
        (_, true) => write(Number { digits: 0, ..number }, given(2).unwrap_or(&sections[0]))?.0,
        (text, false) if number.digits < 0 && own.is_none() => format!("-{text}"),
        (text, false) => text,
    })
}

/// The text without a sign, and whether the number was rounded to zero.
fn write(number: Number, pieces: &[Piece]) -> Result<(String, bool)> {
    let is_digit = |piece: &Piece| matches!(piece, Piece::Digit { .. });
    let places = |pieces: &[Piece]| pieces.iter().filter(|piece| is_digit(piece)).copied().collect::<Vec<_>>();
    let is_required = |piece: &Piece| *piece == Piece::Digit { is_required: true };
    let (before, after) =
        pieces.split_at(pieces.iter().position(|piece| *piece == Piece::Point).unwrap_or(pieces.len()));
    let (whole_places, fraction_places) = (places(before), places(after));
    // A comma between digits groups them, and each one after them divides by a thousand.
    let (first, last) = (before.iter().position(is_digit), before.iter().rposition(is_digit));
    let is_grouped = first.zip(last).is_some_and(|(first, last)| before[first..last].contains(&Piece::Comma));
    let count = |pieces: &[Piece], wanted: Piece| pieces.iter().filter(|piece| **piece == wanted).count() as i64;
    let thousands = last.map_or(0, |last| count(&before[last..], Piece::Comma));
    let (whole, fraction) = number.rounded(2 * count(pieces, Piece::Percent) - 3 * thousands, fraction_places.len())?;
    let is_zero = whole.is_empty() && fraction.bytes().all(|digit| digit == b'0');

    let least_whole = whole_places.iter().position(is_required).map_or(0, |first| whole_places.len() - first);
    let whole = "0".repeat(least_whole.saturating_sub(whole.len())) + &whole;
    let least_fraction = fraction_places.iter().rposition(is_required).map_or(0, |last| last + 1);
    let mut fraction = fraction[..fraction.trim_end_matches('0').len().max(least_fraction)].chars();

    // Each place takes the digits that the places after it leave over, so the first takes all that are extra.
    let (mut out, mut written, mut places_left) = (String::new(), 0, whole_places.len());
    for (position, piece) in pieces.iter().enumerate() {
        match *piece {
            Piece::Literal(character) => out.push(character),
            Piece::Percent => out.push('%'),
            Piece::Digit { .. } if position > before.len() => out.extend(fraction.next()),
            Piece::Digit { .. } | Piece::Point if position <= before.len() => {
                places_left = places_left.saturating_sub(1);
                while whole.len() - written > places_left {
                    out.push_str(&whole[written..=written]);
                    written += 1;
                    let left = whole.len() - written;
                    out.extend((is_grouped && left > 0 && left.is_multiple_of(3)).then_some(','));
                }
                out.extend((*piece == Piece::Point && !fraction.as_str().is_empty()).then_some('.'));
            }
            _ => {}
        }
    }
    Ok((out, is_zero))
}
