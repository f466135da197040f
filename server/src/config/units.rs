//! Sizes, times and counts, as settings write them.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::report::Failure;

/// Units are powers of 1024, as in PostgreSQL.
pub(super) fn bytes_in(what: &str, size: &str) -> Result<u64, Failure> {
    let (number, unit) = size.split_at(size.find(char::is_alphabetic).unwrap_or(size.len()));
    let unit = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"].iter().position(|prefix| {
        unit.strip_prefix(prefix).is_some_and(|rest| ["", "B"].contains(&rest) || (rest == "IB" && !prefix.is_empty()))
    });
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024_f64.powi(power as i32));
    let invalid = || Failure::new(format!("invalid {what} \"{size}\": write it as in 512MB or 8GB"));
    bytes.filter(|bytes| *bytes >= 0.0).map(|bytes| bytes as u64).ok_or_else(invalid)
}

pub(super) fn size_or(what: &str, size: Option<&str>, default: usize) -> Result<usize, Failure> {
    let Some(size) = size else { return Ok(default) };
    match bytes_in(what, size)? {
        0 => Err(Failure::new(format!("invalid {what} \"{size}\": it must be more than zero"))),
        bytes => Ok(usize::try_from(bytes).unwrap_or(usize::MAX)),
    }
}

pub(super) fn count_or(count: Option<NonZeroU32>, default: usize) -> usize {
    count.map_or(default, |count| count.get() as usize)
}

/// For a limit whose default is also its highest value.
pub(super) fn at_most(what: &str, value: usize, most: usize) -> Result<usize, Failure> {
    if value <= most { Ok(value) } else { Err(Failure::new(format!("invalid {what} {value}: the most is {most}"))) }
}

/// `none` lifts the limit.
pub(super) fn time_limit_or(
    what: &str,
    time: Option<&str>,
    default: Option<Duration>,
) -> Result<Option<Duration>, Failure> {
    match time {
        None => Ok(default),
        Some("none") => Ok(None),
        Some(time) => time_in(what, time).map(Some),
    }
}

/// A bare number is in seconds.
pub(super) fn time_in(what: &str, time: &str) -> Result<Duration, Failure> {
    let invalid = || Failure::new(format!("invalid {what} \"{time}\": write it as in 500ms, 10s, 2min or 8h"));
    let (number, unit) = time.split_at(time.find(char::is_alphabetic).unwrap_or(time.len()));
    let unit = match unit.trim() {
        "ms" => Duration::from_millis(1),
        "" | "s" => Duration::from_secs(1),
        "min" => Duration::from_secs(60),
        "h" => Duration::from_secs(3600),
        _ => return Err(invalid()),
    };
    number.trim().parse::<NonZeroU32>().map(|number| unit * number.get()).map_err(|_| invalid())
}
