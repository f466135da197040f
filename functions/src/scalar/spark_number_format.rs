//! Writes and reads numbers by Spark's patterns: `[S|MI] [$] digits [. digits] [S|MI|PR]`.

use lakewire_error::{Error, Result, SqlState};

use super::conditional::convert;
use super::digits::Digits;
use super::math::{Rounding, numeric_of};
use super::radix::bytes_to_char;
use super::spark_math::{as_decimal, folded};
use crate::overload::Param::{Any, Text};
use crate::overload::{Call, Overload, function};
use crate::{Numeric, Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_char", &[Any, Text], to_char).spark_only(),
    function("to_varchar", &[Any, Text], to_char),
    function("to_number", &[Text, Text], to_number).spark_only(),
    function("try_to_number", &[Text, Text], to_number),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    /// `S`.
    Either,
    /// `MI`.
    Minus,
    /// `PR`.
    Brackets,
}

/// Digits between thousands separators.
struct Group {
    length: usize,
    /// It starts with `0`, so it is always full.
    keeps_zeros: bool,
}

struct Layout {
    leading: Option<Sign>,
    has_dollar: bool,
    groups: Vec<Group>,
    /// `None` if there is no point.
    places: Option<usize>,
    trailing: Option<Sign>,
}

impl Layout {
    fn of(pattern: &str) -> Result<Self> {
        Self::parse(&pattern.to_ascii_uppercase().replace('G', ",").replace('D', ".")).ok_or_else(|| {
            Error::invalid_parameter(format!("invalid number pattern \"{pattern}\""))
                .with_hint("A pattern is [S|MI] [$] digits [. digits] [S|MI|PR], where digits are 0, 9 and commas.")
        })
    }

    fn parse(pattern: &str) -> Option<Self> {
        let signs = [("S", Sign::Either), ("MI", Sign::Minus), ("PR", Sign::Brackets)];
        let leading = signs[..2].iter().find_map(|(mark, sign)| Some((pattern.strip_prefix(mark)?, Some(*sign))));
        let (rest, leading) = leading.unwrap_or((pattern, None));
        let trailing = signs.iter().find_map(|(mark, sign)| Some((rest.strip_suffix(mark)?, Some(*sign))));
        let (rest, trailing) = trailing.unwrap_or((rest, None));
        let (rest, has_dollar) = rest.strip_prefix('$').map_or((rest, false), |rest| (rest, true));
        let (whole, fraction) = rest.split_once('.').map_or((rest, None), |(whole, fraction)| (whole, Some(fraction)));
        let is_digits = |digits: &str| digits.bytes().all(|digit| matches!(digit, b'0' | b'9'));
        let groups = whole.split(',').filter(|_| !whole.is_empty()).map(|digits| {
            let group = Group { length: digits.len(), keeps_zeros: digits.starts_with('0') };
            (!digits.is_empty() && is_digits(digits)).then_some(group)
        });
        let groups = groups.collect::<Option<_>>()?;
        let layout = Self { leading, has_dollar, groups, places: fraction.map(str::len), trailing };
        let repeats_sign = leading.is_some() && leading == trailing;
        (is_digits(fraction.unwrap_or("")) && layout.whole_digits() + layout.scale() > 0 && !repeats_sign)
            .then_some(layout)
    }

    fn whole_digits(&self) -> usize {
        self.groups.iter().map(|group| group.length).sum()
    }

    fn scale(&self) -> usize {
        self.places.unwrap_or(0)
    }

    /// Nothing is rounded: a number with too many digits on either side of the point shows as `#`.
    fn write(&self, digits: &Digits) -> String {
        let (whole, fraction) = (digits.whole.as_str(), digits.fraction.trim_end_matches('0'));
        let (whole, fraction) =
            match (self.whole_digits().checked_sub(whole.len()), self.scale().checked_sub(fraction.len())) {
                (Some(blanks), Some(zeros)) => (" ".repeat(blanks) + whole, fraction.to_owned() + &"0".repeat(zeros)),
                _ => ("#".repeat(self.whole_digits()), "#".repeat(self.scale())),
            };
        let mark = |sign: Option<Sign>| match (sign, digits.is_negative) {
            (None, _) => "",
            (Some(Sign::Either | Sign::Minus), true) => "-",
            (Some(Sign::Brackets), true) => ">",
            (Some(Sign::Either), false) => "+",
            (Some(Sign::Minus), false) => " ",
            (Some(Sign::Brackets), false) => "  ",
        };
        let opening = if digits.is_negative && self.trailing == Some(Sign::Brackets) { "<" } else { "" };
        let mut out = [opening, mark(self.leading), if self.has_dollar { "$" } else { "" }].concat();
        // A blank goes before the signs, so that they stay next to the digits.
        let push_blank = |out: &mut String| out.insert(out.trim_end_matches(['+', '-', '<']).len(), ' ');
        let mut whole = whole.chars();
        for (index, group) in self.groups.iter().enumerate() {
            match index {
                0 => {}
                _ if out.ends_with(|last: char| last.is_ascii_digit()) => out.push(','),
                _ => push_blank(&mut out),
            }
            for digit in whole.by_ref().take(group.length) {
                match digit {
                    ' ' if group.keeps_zeros => out.push('0'),
                    ' ' => push_blank(&mut out),
                    _ => out.push(digit),
                }
            }
        }
        if self.places.is_some() {
            if out.ends_with(' ') {
                out.replace_range(out.len() - 1.., "0");
            }
            out.push(if fraction.is_empty() { ' ' } else { '.' });
            out.push_str(&fraction);
        }
        out.insert_str(out.trim_end_matches(' ').len(), mark(self.trailing));
        out
    }

    /// The digits of the number at the pattern's scale. Blanks count for nothing.
    fn read(&self, text: &str) -> Option<i128> {
        let text: String = text.split_whitespace().collect();
        let (mut rest, mut is_negative) = (text.as_str(), false);
        if self.trailing == Some(Sign::Brackets)
            && let Some(inside) = rest.strip_prefix('<')
        {
            (rest, is_negative) = (inside.strip_suffix('>')?, true);
        }
        let allowed = |sign: Option<Sign>| -> &'static [char] {
            match sign {
                Some(Sign::Either) => &['+', '-'],
                Some(Sign::Minus) => &['-'],
                _ => &[],
            }
        };
        if let Some(unsigned) = rest.strip_prefix(allowed(self.leading)) {
            (is_negative, rest) = (is_negative != rest.starts_with('-'), unsigned);
        }
        if let Some(unsigned) = rest.strip_suffix(allowed(self.trailing)) {
            (is_negative, rest) = (is_negative != rest.ends_with('-'), unsigned);
        }
        let rest = if self.has_dollar { rest.strip_prefix('$')? } else { rest };
        let (whole, fraction) = rest.split_once('.').filter(|_| self.places.is_some()).unwrap_or((rest, ""));
        let mut given = whole.rsplit(',').filter(|_| !whole.is_empty());
        let fits = self.groups.iter().rev().all(|group| {
            let length = given.next().map_or(0, str::len);
            if group.keeps_zeros { length == group.length } else { length <= group.length }
        });
        let digits = whole.replace(',', "") + fraction;
        if !fits || given.next().is_some() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
            return None;
        }
        let padding = u32::try_from(self.scale().checked_sub(fraction.len())?).ok()?;
        let value = digits.parse::<i128>().ok()?.checked_mul(10_i128.checked_pow(padding)?)?;
        Some(if is_negative { -value } else { value })
    }
}

fn to_char(mut call: Call) -> Result<Typed> {
    match call.ty(0) {
        Type::Bytea => return bytes_to_char(call),
        Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz => {
            return super::call("date_format", call.args, &call.cx);
        }
        ty if ty.or_text().is_text() => call.args[0] = convert(&call, &Type::numeric(Numeric::MAX_PRECISION, 18))?,
        _ => call.args[0] = as_decimal(&call)?,
    }
    let scale = numeric_of(&call.ty(0)).scale;
    call.compiled(
        Type::Text,
        &[1],
        |row| Layout::of(row.text(1)),
        move |layout, row| {
            Ok(layout.write(&Digits::of_decimal(row.decimal(0), scale.into(), scale.into(), Rounding::TowardZero)?))
        },
    )
}

/// The pattern gives the result's type, so it is a constant.
fn to_number(call: Call) -> Result<Typed> {
    let pattern = folded(&call, 1, "pattern")?;
    let Some(pattern) = pattern.as_text() else { return Ok(Typed::null(Type::numeric(10, 0))) };
    let layout = Layout::of(pattern)?;
    let precision = u8::try_from(layout.whole_digits() + layout.scale()).ok();
    let precision = precision.filter(|precision| *precision <= Numeric::MAX_PRECISION);
    let precision = precision.ok_or_else(|| Error::invalid_parameter("a number pattern has at most 38 digits"))?;
    let gives_null = call.name == "try_to_number";
    call.rows(Type::numeric(precision, layout.scale() as u8), move |row| match layout.read(row.text(0)) {
        None if !gives_null => Err(Error::new(
            SqlState::INVALID_TEXT_REPRESENTATION,
            format!("number \"{}\" does not match the pattern \"{}\"", row.text(0), row.text(1)),
        )
        .with_hint("try_to_number gives NULL for such a value.")),
        value => Ok(value),
    })
}
