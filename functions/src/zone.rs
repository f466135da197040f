use chrono::{DateTime, Datelike, NaiveDateTime, Offset, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz, TzOffset};
use lakewire_error::{Error, Result};

const MICROS_PER_SECOND: i64 = 1_000_000;
const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;
/// chrono-tz lists the changes of the clocks up to this year.
const LAST_LISTED_YEAR: i32 = 2099;

/// Minutes east of Greenwich, as PostgreSQL means these names: `IST` is Israel's, and `CST` is America's.
const ABBREVIATIONS: &[(i32, &str)] = &[
    (-600, "HST"),
    (-540, "AKST"),
    (-480, "PST AKDT"),
    (-420, "PDT MST"),
    (-360, "MDT CST"),
    (-300, "CDT EST"),
    (-240, "EDT AST"),
    (-210, "NST"),
    (-180, "ADT BRT"),
    (-150, "NDT"),
    (0, "WET"),
    (60, "BST CET MET WAT"),
    (120, "CEST MEST EET IST SAST"),
    (180, "EEST EAT IDT"),
    (300, "PKT"),
    (480, "HKT AWST"),
    (540, "JST KST"),
    (570, "ACST"),
    (600, "AEST"),
    (630, "ACDT"),
    (660, "AEDT"),
    (720, "NZST"),
    (780, "NZDT"),
];

/// A time zone. Instants and wall-clock times are both microseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Zone {
    /// Seconds east of Greenwich.
    Fixed(i32),
    Named(Tz),
}

impl Zone {
    pub const UTC: Self = Self::Fixed(0);

    /// Reads a zone as PostgreSQL does in `SET TIME ZONE` and `AT TIME ZONE`: `+02:00` and `UTC+2` lie west.
    pub fn parse(name: &str) -> Result<Self> {
        Self::parse_with(name, -1).or_else(|error| Self::abbreviated(name).ok_or(error))
    }

    /// The fixed offset of an abbreviation. In a value it outranks a zone of the same name, such as `CET`.
    pub fn abbreviated(name: &str) -> Option<Self> {
        let is_among = |names: &str| names.split(' ').any(|known| known.eq_ignore_ascii_case(name.trim()));
        ABBREVIATIONS.iter().find(|(_, names)| is_among(names)).map(|(minutes, _)| Self::Fixed(minutes * 60))
    }

    /// Reads a zone as Spark and ISO 8601 do: `+02:00` lies east.
    pub fn parse_iso(name: &str) -> Result<Self> {
        Self::parse_with(name, 1)
    }

    fn parse_with(name: &str, direction: i32) -> Result<Self> {
        let name = name.trim();
        if ["utc", "gmt", "z", "etc/utc"].iter().any(|utc| name.eq_ignore_ascii_case(utc)) {
            return Ok(Self::UTC);
        }
        if let Some(zone) = TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(name)) {
            return Ok(Self::Named(*zone));
        }
        let upper = name.to_ascii_uppercase();
        let offset = upper.strip_prefix("UTC").or_else(|| upper.strip_prefix("GMT")).unwrap_or(&upper);
        parse_offset(offset)
            .map(|seconds| Self::Fixed(seconds * direction))
            .ok_or_else(|| Error::invalid_parameter(format!("time zone \"{name}\" not recognized")))
    }

    /// Seconds east of Greenwich at `instant`.
    pub fn offset_at(self, instant: i64) -> i32 {
        match self {
            Self::Fixed(seconds) => seconds,
            Self::Named(zone) => DateTime::from_timestamp_micros(instant)
                .map_or(0, |at| offset_in(zone, at.naive_utc()).fix().local_minus_utc()),
        }
    }

    pub fn to_local(self, instant: i64) -> i64 {
        instant.saturating_add(i64::from(self.offset_at(instant)) * MICROS_PER_SECOND)
    }

    /// As in PostgreSQL (manual, B.2), a skipped time takes the offset before the change, a repeated one the offset after.
    pub fn to_instant(self, local: i64) -> i64 {
        let with_offset_at = |probe: i64| local.saturating_sub(i64::from(self.offset_at(probe)) * MICROS_PER_SECOND);
        let after = with_offset_at(local.saturating_add(MICROS_PER_DAY));
        if self.to_local(after) == local { after } else { with_offset_at(local.saturating_sub(MICROS_PER_DAY)) }
    }
}

/// Daylight saving goes by weekdays, so a date past the list takes the last listed year that has it on the same one.
pub(crate) fn offset_in(zone: Tz, utc: NaiveDateTime) -> TzOffset {
    let mut listed = (0..=LAST_LISTED_YEAR).rev().filter_map(|year| utc.with_year(year));
    let alike = if utc.year() > LAST_LISTED_YEAR { listed.find(|day| day.weekday() == utc.weekday()) } else { None };
    zone.offset_from_utc_datetime(&alike.unwrap_or(utc))
}

fn parse_offset(text: &str) -> Option<i32> {
    let (sign, digits) = match text.strip_prefix('-') {
        Some(digits) => (-1, digits),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    };
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "0"),
    };
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    (hours <= 18 && minutes < 60).then(|| sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60))
}
