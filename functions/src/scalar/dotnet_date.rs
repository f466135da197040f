//! T-SQL's `FORMAT` of a date, which takes .NET's patterns. PostgreSQL's `format` begins with text, so they never meet.

use chrono::{Datelike, NaiveDateTime, Timelike};
use lakewire_error::{Error, Result};

use super::datetime::zone_of;
use super::rows::Row;
use crate::overload::Param::{Text, Timestamp, TimestampTz};
use crate::overload::{Call, Overload, function};
use crate::temporal::{DAY_NAMES, MONTH_NAMES, to_datetime};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("format", &[Timestamp, Text, Text], format).optional(1).postgres_only(),
    function("format", &[TimestampTz, Text, Text], format).optional(1).postgres_only(),
];

/// The third argument, if there is one, must name the only culture that we have.
pub(super) fn check_culture(row: Row<'_>) -> Result<()> {
    match row.optional_text(2) {
        Some(culture) if !["en-US", "en"].iter().any(|known| known.eq_ignore_ascii_case(culture)) => {
            Err(Error::unsupported(format!("the culture \"{culture}\" in format")).with_hint("Only en-US is known."))
        }
        _ => Ok(()),
    }
}

fn format(call: Call) -> Result<Typed> {
    let (zone, has_zone) = (zone_of(&call, 0), call.ty(0) == Type::TimestampTz);
    call.rows(Type::Text, move |row| {
        check_culture(row)?;
        let (at, pattern) = (row.int(0), row.text(1));
        let local = to_datetime(if matches!(pattern, "u" | "r" | "R") { at } else { zone.to_local(at) })?;
        let minutes = has_zone.then(|| zone.offset_at(at) / 60);
        expanded(pattern).map(|pattern| write(pattern, local, minutes)).transpose()
    })
}

/// One letter names a standard pattern. T-SQL gives NULL for one that does not exist.
fn expanded(pattern: &str) -> Option<&str> {
    Some(match pattern {
        "d" => "M/d/yyyy",
        "D" => "dddd, MMMM d, yyyy",
        "f" => "dddd, MMMM d, yyyy h:mm tt",
        "F" | "U" => "dddd, MMMM d, yyyy h:mm:ss tt",
        "g" => "M/d/yyyy h:mm tt",
        "G" | "" => "M/d/yyyy h:mm:ss tt",
        "m" | "M" => "MMMM d",
        "o" | "O" => "yyyy-MM-ddTHH:mm:ss.fffffffK",
        "r" | "R" => "ddd, dd MMM yyyy HH:mm:ss 'GMT'",
        "s" => "yyyy-MM-ddTHH:mm:ss",
        "t" => "h:mm tt",
        "T" => "h:mm:ss tt",
        "u" => "yyyy-MM-dd HH:mm:ssZ",
        "y" | "Y" => "MMMM yyyy",
        _ if pattern.chars().count() == 1 => return None,
        _ => pattern,
    })
}

fn write(pattern: &str, at: NaiveDateTime, offset: Option<i32>) -> Result<Option<String>> {
    let (mut out, mut rest) = (String::new(), pattern.chars().peekable());
    while let Some(letter) = rest.next() {
        match letter {
            '%' => continue,
            '\\' => out.extend(rest.next()),
            '\'' | '"' => out.extend(rest.by_ref().take_while(|quoted| *quoted != letter)),
            'd' | 'f' | 'F' | 'g' | 'h' | 'H' | 'K' | 'm' | 'M' | 's' | 't' | 'y' | 'z' => {
                let width = 1 + std::iter::from_fn(|| rest.next_if_eq(&letter)).count();
                let Some(text) = field(letter, width, at, offset)? else { return Ok(None) };
                // A fraction that is left out takes its point along.
                if letter == 'F' && text.is_empty() && out.ends_with('.') {
                    out.pop();
                }
                out.push_str(&text);
            }
            other => out.push(other),
        }
    }
    Ok(Some(out))
}

/// `None` if .NET refuses the field. `offset` is in minutes.
fn field(letter: char, width: usize, at: NaiveDateTime, offset: Option<i32>) -> Result<Option<String>> {
    let number = |value: u32| if width == 1 { value.to_string() } else { format!("{value:02}") };
    let name = |name: &str| if width == 3 { &name[..3] } else { name }.to_owned();
    let fraction = || format!("{:09}", at.nanosecond())[..width].to_owned();
    Ok(Some(match (letter, width) {
        ('d', ..=2) => number(at.day()),
        ('d', _) => name(DAY_NAMES[at.weekday().num_days_from_sunday() as usize]),
        ('M', ..=2) => number(at.month()),
        ('M', _) => name(MONTH_NAMES[at.month0() as usize]),
        ('y', ..=2) => number(at.year().unsigned_abs() % 100),
        ('y', _) => format!("{}{}", "0".repeat(width.saturating_sub(at.year().to_string().len())), at.year()),
        ('g', _) => "A.D.".to_owned(),
        ('H', _) => number(at.hour()),
        ('h', _) => number(at.hour12().1),
        ('m', _) => number(at.minute()),
        ('s', _) => number(at.second()),
        ('t', _) => ["AM", "PM"][usize::from(at.hour12().0)][..width.min(2)].to_owned(),
        ('f' | 'F', 8..) => return Ok(None),
        ('f', _) => fraction(),
        ('F', _) => fraction().trim_end_matches('0').to_owned(),
        ('K', _) if offset.is_none() => String::new(),
        _ => {
            let offset =
                offset.ok_or_else(|| Error::unsupported("an offset in the format of a value without a zone"))?;
            let (sign, hours, minutes) = (if offset < 0 { '-' } else { '+' }, offset.abs() / 60, offset.abs() % 60);
            match (letter, width) {
                ('z', ..=2) => format!("{sign}{}", number(hours.unsigned_abs())),
                _ => format!("{sign}{hours:02}:{minutes:02}"),
            }
        }
    }))
}
