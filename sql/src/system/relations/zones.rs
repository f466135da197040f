//! `pg_timezone_names` and `pg_timezone_abbrevs`.

use std::collections::BTreeMap;

use chrono::{DateTime, Offset, TimeZone};
use chrono_tz::{OffsetComponents, TZ_VARIANTS, Tz};
use lakewire_functions::Zone;

use super::Filling;
use crate::environment::Environment;
use crate::system::cell;

const MICROS_PER_HALF_YEAR: i64 = 182 * 86_400 * 1_000_000;

/// The abbreviation, the seconds east of Greenwich, and whether it is summer time.
fn state_at(zone: Tz, instant: i64) -> (String, i32, bool) {
    let offset =
        zone.offset_from_utc_datetime(&DateTime::from_timestamp_micros(instant).unwrap_or_default().naive_utc());
    (offset.to_string(), offset.fix().local_minus_utc(), !offset.dst_offset().is_zero())
}

fn state_row(abbreviation: String, seconds: i32, is_summer: bool, rows: &mut Filling) {
    rows.row([
        ("abbrev", Some(abbreviation)),
        ("utc_offset", Some(format!("{seconds} seconds"))),
        ("is_dst", cell(is_summer)),
    ]);
}

pub(super) fn names(env: &Environment, rows: &mut Filling) {
    for zone in &TZ_VARIANTS {
        let (abbreviation, seconds, is_summer) = state_at(*zone, env.now);
        state_row(abbreviation, seconds, is_summer, rows);
        rows.also([("name", cell(zone.name()))]);
    }
}

/// Those that some zone uses in the course of this year, and that we read with the same meaning.
pub(super) fn abbreviations(env: &Environment, rows: &mut Filling) {
    let seasons = [env.now, env.now + MICROS_PER_HALF_YEAR];
    let mut found = BTreeMap::new();
    for (name, seconds, is_summer) in TZ_VARIANTS.iter().flat_map(|zone| seasons.map(|at| state_at(*zone, at))) {
        if matches!(name.as_str(), "UTC" | "GMT") || Zone::abbreviated(&name) == Some(Zone::Fixed(seconds)) {
            // Ireland counts GMT as a shift from its standard time.
            found.entry((name, seconds)).and_modify(|always: &mut bool| *always &= is_summer).or_insert(is_summer);
        }
    }
    for ((name, seconds), is_summer) in found {
        state_row(name, seconds, is_summer, rows);
    }
}
