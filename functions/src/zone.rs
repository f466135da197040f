use chrono::{DateTime, Datelike, NaiveDateTime, Offset, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz, TzOffset};
use lakewire_error::{Error, Result};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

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

/// Java's short names, each of which stands for a whole zone with its daylight saving.
const JAVA_NAMES: &[(&str, Tz)] = &[
    ("ACT", Tz::Australia__Darwin),
    ("AET", Tz::Australia__Sydney),
    ("AGT", Tz::America__Argentina__Buenos_Aires),
    ("ART", Tz::Africa__Cairo),
    ("AST", Tz::America__Anchorage),
    ("BET", Tz::America__Sao_Paulo),
    ("BST", Tz::Asia__Dhaka),
    ("CAT", Tz::Africa__Harare),
    ("CNT", Tz::America__St_Johns),
    ("CST", Tz::America__Chicago),
    ("CTT", Tz::Asia__Shanghai),
    ("EAT", Tz::Africa__Addis_Ababa),
    ("ECT", Tz::Europe__Paris),
    ("IET", Tz::America__Indiana__Indianapolis),
    ("IST", Tz::Asia__Kolkata),
    ("JST", Tz::Asia__Tokyo),
    ("MIT", Tz::Pacific__Apia),
    ("NET", Tz::Asia__Yerevan),
    ("NST", Tz::Pacific__Auckland),
    ("PLT", Tz::Asia__Karachi),
    ("PNT", Tz::America__Phoenix),
    ("PRT", Tz::America__Puerto_Rico),
    ("PST", Tz::America__Los_Angeles),
    ("SST", Tz::Pacific__Guadalcanal),
    ("VST", Tz::Asia__Ho_Chi_Minh),
];

/// A time zone. Instants and wall-clock times are both microseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Zone {
    /// Seconds east of Greenwich.
    Fixed(i32),
    Named(#[serde(serialize_with = "write_name", deserialize_with = "read_name")] Tz),
}

fn write_name<S: Serializer>(zone: &Tz, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(zone.name())
}

fn read_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Tz, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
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

    /// Reads a zone as Java does: letter case matters, and an offset needs its sign.
    pub(crate) fn parse_java(name: &str) -> Result<Self> {
        let offset = ["UTC", "GMT", "UT"].iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(name);
        let zone = match offset {
            _ if name == "Z" || offset.is_empty() && !name.is_empty() => Some(Self::UTC),
            _ if offset.starts_with(['+', '-']) => java_offset(offset).map(Self::Fixed),
            _ => JAVA_NAMES
                .iter()
                .find(|entry| entry.0 == name)
                .map(|entry| entry.1)
                .or_else(|| name.parse().ok())
                .map(Self::Named),
        };
        zone.ok_or_else(|| Error::invalid_parameter(format!("time zone \"{name}\" not recognized")))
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

    /// As in Java, and so in Spark, a repeated time is the first of the two.
    pub(crate) fn to_first_instant(self, local: i64) -> i64 {
        self.with_offset_of(local, local.saturating_sub(MICROS_PER_DAY)).unwrap_or_else(|| self.to_instant(local))
    }

    /// For a time that was worked out from `origin`: if it comes twice, it keeps the offset that `origin` has.
    pub(crate) fn to_instant_like(self, local: i64, origin: i64) -> i64 {
        self.with_offset_of(local, origin).unwrap_or_else(|| self.to_first_instant(local))
    }

    fn with_offset_of(self, local: i64, other: i64) -> Option<i64> {
        let instant = local.saturating_sub(i64::from(self.offset_at(other)) * MICROS_PER_SECOND);
        (self.to_local(instant) == local).then_some(instant)
    }

    pub(crate) fn java_name(self) -> String {
        match self {
            Self::Named(zone) => zone.name().to_owned(),
            Self::Fixed(0) => "UTC".to_owned(),
            Self::Fixed(seconds) => {
                format!(
                    "{}{:02}:{:02}",
                    if seconds < 0 { '-' } else { '+' },
                    seconds.abs() / 3600,
                    seconds.abs() / 60 % 60
                )
            }
        }
    }
}

/// Daylight saving goes by weekdays, so a date past the list takes the last listed year that has it on the same one.
pub(crate) fn offset_in(zone: Tz, utc: NaiveDateTime) -> TzOffset {
    let mut listed = (0..=LAST_LISTED_YEAR).rev().filter_map(|year| utc.with_year(year));
    let alike = if utc.year() > LAST_LISTED_YEAR { listed.find(|day| day.weekday() == utc.weekday()) } else { None };
    zone.offset_from_utc_datetime(&alike.unwrap_or(utc))
}

/// A sign, then hours and maybe minutes and seconds, with or without colons.
fn java_offset(text: &str) -> Option<i32> {
    let (sign, digits) = text.split_at_checked(1)?;
    let fields: Vec<_> = match digits.len() {
        _ if !digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') => return None,
        4 | 6 if !digits.contains(':') => (0..digits.len()).step_by(2).map(|at| &digits[at..at + 2]).collect(),
        _ => digits.split(':').collect(),
    };
    let mut seconds = 0;
    for (field, unit) in fields.iter().zip([3600, 60, 1]) {
        seconds += unit * field.parse::<i32>().ok().filter(|value| field.len() <= 2 && *value < 60)?;
    }
    (fields.len() <= 3 && seconds <= 18 * 3600).then_some(if sign == "-" { -seconds } else { seconds })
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
