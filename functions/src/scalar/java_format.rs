//! Writes timestamps by Java's patterns.

use chrono::{Datelike, NaiveDateTime, Timelike};
use lakewire_error::{Error, Result};

use super::datetime::zone_of;
use super::java_pattern::{DEFAULT_PATTERN, Field, Name, Token, for_writing};
use super::rows::Row;
use crate::overload::Param::{Instant, Int, Text, Timestamp};
use crate::overload::{Call, Overload, function};
use crate::temporal::{DAY_NAMES, MICROS_PER_SECOND, MONTH_NAMES, check_timestamp, to_datetime};
use crate::zone::offset_in;
use crate::{Type, Typed, Zone};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("to_char to_varchar", &[Instant, Text], date_format).spark_only(),
    function("date_format", &[Instant, Text], date_format),
    function("date_format", &[Timestamp, Text], date_format).postgres_only(),
    function("from_unixtime", &[Int, Text], from_unixtime).optional(1),
];

fn pattern(row: Row<'_>) -> Result<Vec<Token>> {
    for_writing(row.optional_text(1).unwrap_or(DEFAULT_PATTERN))
}

fn date_format(call: Call) -> Result<Typed> {
    let zone = zone_of(&call, 0);
    call.compiled(Type::Text, &[1], pattern, move |tokens, row| write(tokens, row.int(0), zone))
}

fn from_unixtime(call: Call) -> Result<Typed> {
    let zone = call.cx.zone;
    call.compiled(Type::Text, &[1], pattern, move |tokens, row| {
        write(tokens, check_timestamp(row.int(0).saturating_mul(MICROS_PER_SECOND))?, zone)
    })
}

/// For a date or a timestamp without a zone, pass its microseconds and UTC.
pub(super) fn write(tokens: &[Token], instant: i64, zone: Zone) -> Result<String> {
    let offset = zone.offset_at(instant);
    let local = to_datetime(instant.saturating_add(i64::from(offset) * MICROS_PER_SECOND))?;
    let mut out = String::with_capacity(32);
    Moment { instant, zone, offset, local }.write(tokens, &mut out)?;
    Ok(out)
}

struct Moment {
    instant: i64,
    zone: Zone,
    offset: i32,
    local: NaiveDateTime,
}

impl Moment {
    fn write(&self, tokens: &[Token], out: &mut String) -> Result<()> {
        for token in tokens {
            match *token {
                Token::Literal(character) => out.push(character),
                Token::Number(field, width) => {
                    out.extend((field == Field::Year && self.local.year() < 0).then_some('-'));
                    padded(self.number(field, width), width, out);
                }
                Token::Name { name: Name::Zone, is_full } => out.push_str(&self.zone_name(is_full)?),
                Token::Name { name, is_full } => out.push_str(self.name(name, is_full)),
                Token::Offset { zero, .. } if self.offset == 0 => out.push_str(zero),
                Token::Offset { width, .. } => self.write_offset(width, out),
                Token::GmtOffset { is_full } => self.write_gmt_offset(is_full, out),
                Token::ZoneId => out.push_str(&self.zone.java_name()),
                Token::Optional(ref section) => self.write(section, out)?,
            }
        }
        Ok(())
    }

    fn number(&self, field: Field, width: usize) -> u32 {
        let at = self.local;
        match field {
            Field::Year => at.year().unsigned_abs(),
            Field::ShortYear => at.year().unsigned_abs() % 100,
            Field::Quarter => at.month0() / 3 + 1,
            Field::Month => at.month(),
            Field::Day => at.day(),
            Field::DayOfYear => at.ordinal(),
            Field::AlignedDay => at.day0() % 7 + 1,
            Field::Hour => at.hour(),
            Field::ClockHour => (at.hour() + 23) % 24 + 1,
            Field::HalfDayHour => at.hour() % 12,
            Field::HalfDayClockHour => at.hour12().1,
            Field::Minute => at.minute(),
            Field::Second => at.second(),
            Field::Fraction => at.nanosecond() / 10_u32.pow(9 - width as u32),
            Field::Afternoon => at.hour() / 12,
        }
    }

    fn name(&self, name: Name, is_full: bool) -> &'static str {
        let at = self.local;
        let (quarter, either) = (at.month0() as usize / 3, |short, full| if is_full { full } else { short });
        match name {
            Name::Era if at.year() > 0 => either("AD", "Anno Domini"),
            Name::Era => either("BC", "Before Christ"),
            Name::Quarter => either(
                ["Q1", "Q2", "Q3", "Q4"][quarter],
                ["1st quarter", "2nd quarter", "3rd quarter", "4th quarter"][quarter],
            ),
            Name::Month => {
                let month = MONTH_NAMES[at.month0() as usize];
                either(&month[..3], month)
            }
            Name::Weekday => {
                let day = DAY_NAMES[at.weekday().num_days_from_sunday() as usize];
                either(&day[..3], day)
            }
            Name::HalfDay | Name::Zone => ["AM", "PM"][at.hour() as usize / 12],
        }
    }

    /// Java has names of its own for the zones that the time zone database abbreviates with a number.
    fn zone_name(&self, is_full: bool) -> Result<String> {
        let name = match self.zone {
            Zone::Fixed(0) if is_full => Some("Coordinated Universal Time".to_owned()),
            Zone::Fixed(_) => Some(self.zone.java_name()),
            Zone::Named(_) if is_full => None,
            Zone::Named(zone) => Some(offset_in(zone, to_datetime(self.instant)?).to_string())
                .filter(|name| name.starts_with(char::is_alphabetic)),
        };
        name.ok_or_else(|| {
            Error::unsupported(format!("this name of time zone \"{}\" in a date pattern", self.zone.java_name()))
                .with_hint("Write VV for the zone's identifier, or XXX for its offset.")
        })
    }

    fn offset_parts(&self, out: &mut String) -> (u32, u32, u32) {
        out.push(if self.offset < 0 { '-' } else { '+' });
        let seconds = self.offset.unsigned_abs();
        (seconds / 3600, seconds / 60 % 60, seconds % 60)
    }

    fn write_offset(&self, width: usize, out: &mut String) {
        let (hours, minutes, seconds) = self.offset_parts(out);
        padded(hours, 2, out);
        for (part, is_shown) in [(minutes, width > 1 || minutes != 0), (seconds, width > 3 && seconds != 0)] {
            if is_shown {
                out.extend(matches!(width, 3 | 5).then_some(':'));
                padded(part, 2, out);
            }
        }
    }

    fn write_gmt_offset(&self, is_full: bool, out: &mut String) {
        out.push_str("GMT");
        if self.offset == 0 {
            return;
        }
        let (hours, minutes, seconds) = self.offset_parts(out);
        padded(hours, if is_full { 2 } else { 1 }, out);
        for (part, is_shown) in [(minutes, is_full || minutes + seconds != 0), (seconds, seconds != 0)] {
            if is_shown {
                out.push(':');
                padded(part, 2, out);
            }
        }
    }
}

fn padded(value: u32, width: usize, out: &mut String) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value);
    out.extend(std::iter::repeat_n('0', width.saturating_sub(digits.len())));
    out.push_str(digits);
}
