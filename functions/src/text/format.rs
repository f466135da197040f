//! Writes single values as PostgreSQL does, without allocating.

use std::iter::repeat_n;

use chrono::Datelike;

use crate::Zone;
use crate::temporal::{Interval, MICROS_PER_DAY, MICROS_PER_SECOND, day_of, to_date};

const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

pub(super) fn integer(value: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

fn padded(value: u64, width: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value);
    out.extend(repeat_n(b'0', width.saturating_sub(digits.len())));
    out.extend_from_slice(digits.as_bytes());
}

pub(super) fn decimal(value: i128, scale: u8, out: &mut Vec<u8>) {
    if value < 0 {
        out.push(b'-');
    }
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value.unsigned_abs()).as_bytes();
    positional(digits, digits.len() as i32 - i32::from(scale), out);
}

/// Writes `digits` with the point after the first `whole` of them, adding the zeros that this takes.
fn positional(digits: &[u8], whole: i32, out: &mut Vec<u8>) {
    let places = whole.unsigned_abs() as usize;
    if whole <= 0 {
        out.extend_from_slice(b"0.");
        out.extend(repeat_n(b'0', places));
        out.extend_from_slice(digits);
    } else if places < digits.len() {
        out.extend_from_slice(&digits[..places]);
        out.push(b'.');
        out.extend_from_slice(&digits[places..]);
    } else {
        out.extend_from_slice(digits);
        out.extend(repeat_n(b'0', places - digits.len()));
    }
}

/// The shortest digits that read back exactly. More than `max_whole` whole digits take an exponent.
pub(super) fn float<T: ryu::Float + Into<f64>>(value: T, max_whole: i32, out: &mut Vec<u8>) {
    let wide: f64 = value.into();
    if wide.is_sign_negative() && !wide.is_nan() {
        out.push(b'-');
    }
    if !wide.is_finite() || wide == 0.0 {
        let word = if wide.is_nan() {
            "NaN"
        } else if wide == 0.0 {
            "0"
        } else {
            "Infinity"
        };
        return out.extend_from_slice(word.as_bytes());
    }
    let mut buffer = ryu::Buffer::new();
    let shortest = buffer.format_finite(value).trim_start_matches('-');
    let (mantissa, exponent) = shortest.split_once('e').unwrap_or((shortest, "0"));
    let mut whole = mantissa.find('.').unwrap_or(mantissa.len()) as i32 + exponent.parse::<i32>().unwrap_or(0);
    let (mut digits, mut written, mut significant) = ([0; 24], 0, 0);
    for digit in mantissa.bytes().filter(u8::is_ascii_digit) {
        if written == 0 && digit == b'0' {
            whole -= 1;
            continue;
        }
        digits[written] = digit;
        written += 1;
        if digit != b'0' {
            significant = written;
        }
    }
    if (-3..=max_whole).contains(&whole) {
        positional(&digits[..significant], whole, out);
    } else {
        positional(&digits[..significant], 1, out);
        out.extend_from_slice(if whole > 0 { b"e+" } else { b"e-" });
        padded((whole - 1).unsigned_abs().into(), 2, out);
    }
}

/// Java's form, which Spark's casts give: `1.0`, `1.5E10`.
pub(crate) fn spark_float<T: Into<f64> + Copy + std::fmt::Display + std::fmt::UpperExp>(value: T) -> String {
    let wide: f64 = value.into();
    if !wide.is_finite() {
        return wide.to_string().replace("inf", "Infinity");
    }
    let mut text =
        if wide == 0.0 || (1e-3..1e7).contains(&wide.abs()) { value.to_string() } else { format!("{value:E}") };
    if !text.contains('.') {
        text.insert_str(text.find('E').unwrap_or(text.len()), ".0");
    }
    text
}

pub(super) fn bytea(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(b"\\x");
    out.extend(bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).map(|nibble| HEX_DIGITS[usize::from(nibble)]));
}

pub(super) fn json_string(text: &str, out: &mut Vec<u8>) {
    // Neither a string nor a vector gives the writer a way to fail.
    let _ = serde_json::to_writer(out, text);
}

/// Writes a date, then whatever `rest` writes, then the era. Other engines' tables may hold any year.
pub(super) fn date(days: i32, out: &mut Vec<u8>, rest: impl FnOnce(&mut Vec<u8>)) {
    let Ok(date) = to_date(days) else {
        return out.extend_from_slice(if days < 0 { "-infinity" } else { "infinity" }.as_bytes());
    };
    let (common_era, year) = date.year_ce();
    padded(year.into(), 4, out);
    for field in [date.month(), date.day()] {
        out.push(b'-');
        padded(field.into(), 2, out);
    }
    rest(out);
    if !common_era {
        out.extend_from_slice(b" BC");
    }
}

/// Ignores the sign.
pub(super) fn time(micros: i64, out: &mut Vec<u8>) {
    let (seconds, fraction) =
        ((micros / MICROS_PER_SECOND).unsigned_abs(), (micros % MICROS_PER_SECOND).unsigned_abs());
    padded(seconds / 3600, 2, out);
    for field in [seconds / 60 % 60, seconds % 60] {
        out.push(b':');
        padded(field, 2, out);
    }
    if fraction != 0 {
        out.push(b'.');
        padded(fraction, 6, out);
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

/// JSON's form has a `T` and always gives the minutes of the offset.
pub(super) fn timestamp(micros: i64, zone: Option<Zone>, for_json: bool, out: &mut Vec<u8>) {
    let offset = zone.map(|zone| zone.offset_at(micros));
    let local = micros.saturating_add(i64::from(offset.unwrap_or(0)) * MICROS_PER_SECOND);
    date(day_of(local), out, |out| {
        out.push(if for_json { b'T' } else { b' ' });
        time(local.rem_euclid(MICROS_PER_DAY), out);
        let Some(offset) = offset else { return };
        out.push(if offset < 0 { b'-' } else { b'+' });
        let seconds = u64::from(offset.unsigned_abs());
        padded(seconds / 3600, 2, out);
        for (field, shown) in [
            (seconds / 60 % 60, for_json || !seconds.is_multiple_of(3600)),
            (seconds % 60, !seconds.is_multiple_of(60)),
        ] {
            if shown {
                out.push(b':');
                padded(field, 2, out);
            }
        }
    });
}

/// `IntervalStyle` postgres: a positive part shows its sign only after a negative one.
pub(super) fn interval(value: Interval, out: &mut Vec<u8>) {
    let mut previous = 0;
    let mut begin_part = |amount: i64, out: &mut Vec<u8>| {
        if previous != 0 {
            out.push(b' ');
        }
        if amount < 0 || previous < 0 {
            out.push(if amount < 0 { b'-' } else { b'+' });
        }
        previous = amount;
    };
    for (amount, unit) in [(value.months / 12, " year"), (value.months % 12, " mon"), (value.days, " day")] {
        if amount != 0 {
            begin_part(amount.into(), out);
            integer(amount.unsigned_abs(), out);
            out.extend_from_slice(unit.as_bytes());
            out.extend((amount != 1).then_some(b's'));
        }
    }
    if value.micros != 0 || value == Interval::default() {
        begin_part(value.micros, out);
        time(value.micros, out);
    }
}
