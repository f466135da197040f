//! T-SQL's `CONVERT`, whose style number picks one of the ways to write a date.

use chrono::{Datelike, NaiveDate, Timelike};
use datafusion::logical_expr::lit;
use datafusion::scalar::ScalarValue;
use lakewire_error::{Error, Result, SqlState};

use super::{Coercion, cast, try_cast};
use crate::overload::Call;
use crate::portable::{Step, noting};
use crate::temporal::{
    MICROS_PER_SECOND, MONTH_NAMES, TSQL_FIRST_DAY, check_timestamp, from_date, midnight, to_datetime,
};
use crate::text::parse_value;
use crate::{Context, Dialect, Type, Typed, Zone};

/// How a style writes the date, what comes between, and how it writes the time.
///
/// `Y` and `y` are the year with and without its century, `M` and `b` the month's number and name, `D` and `H` the day
/// and hour. `e` and `l` are the day and the hour of the half day, padded with a blank. `N`, `S` and `f` are minutes,
/// seconds and milliseconds, `F` is a point and the milliseconds unless they are zero, and `p` is AM or PM.
fn layout(style: i64) -> Result<[&'static str; 3]> {
    let date = |date| [date, "", ""];
    Ok(match style {
        0 | 100 => ["b e Y", " ", "l:Np"],
        1 => date("M/D/y"),
        101 => date("M/D/Y"),
        2 => date("y.M.D"),
        102 => date("Y.M.D"),
        3 => date("D/M/y"),
        103 => date("D/M/Y"),
        4 => date("D.M.y"),
        104 => date("D.M.Y"),
        5 => date("D-M-y"),
        105 => date("D-M-Y"),
        6 => date("D b y"),
        106 => date("D b Y"),
        7 => date("b D, y"),
        107 => date("b D, Y"),
        8 | 24 | 108 => ["", "", "H:N:S"],
        9 | 109 => ["b e Y", " ", "l:N:S:fp"],
        10 => date("M-D-y"),
        110 => date("M-D-Y"),
        11 => date("y/M/D"),
        111 => date("Y/M/D"),
        12 => date("yMD"),
        112 => date("YMD"),
        13 | 113 => ["D b Y", " ", "H:N:S:f"],
        14 | 114 => ["", "", "H:N:S:f"],
        20 | 120 => ["Y-M-D", " ", "H:N:S"],
        21 | 25 | 121 => ["Y-M-D", " ", "H:N:S.f"],
        22 => ["M/D/y", " ", "l:N:S p"],
        23 => date("Y-M-D"),
        126 | 127 => ["Y-M-D", "T", "H:N:SF"],
        _ => return Err(Error::unsupported(format!("style {style} of CONVERT"))),
    })
}

/// `CONVERT(to, value, style)`, or `TRY_CONVERT`, which gives NULL for a value that it cannot convert.
pub fn convert_with_style(value: Typed, to: &Type, style: Option<i64>, is_try: bool, cx: &Context) -> Result<Typed> {
    let _noting = noting(Step::Convert { to: to.clone(), style, is_try }, [&value], cx);
    let cx = &Context { dialect: Dialect::Postgres, ..*cx };
    let finish = |value, cx: &Context| {
        if is_try { try_cast(value, to, cx) } else { cast(value, to, Coercion::Explicit, cx) }
    };
    let is_moment = |ty: &Type| matches!(ty, Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz);
    let from = value.ty.or_text();
    match style {
        _ if value.is_null() => finish(value, cx),
        Some(style) if is_moment(&from) && to.is_text() => finish(written(value, style, cx)?, cx),
        _ if from.is_text() && is_moment(to) && (style.is_some() || *to != Type::TimestampTz) => {
            finish(read(value, style.unwrap_or(0), to, is_try, cx)?, cx)
        }
        Some(style) if style != 0 && from.is_text() != to.is_text() && !from.is_integer() && !to.is_integer() => {
            Err(Error::unsupported(format!("style {style} of CONVERT from {} to {}", from.base_name(), to.base_name())))
        }
        // As in Spark, a fraction is cut and any number but zero is true.
        _ if from.is_number() && (to.is_integer() || *to == Type::Bool) || from == Type::Bool && to.is_number() => {
            finish(value, &cx.as_spark())
        }
        _ if from == Type::Bool && to.is_text() => finish(cast(value, &Type::Int4, Coercion::Explicit, cx)?, cx),
        // A number is never cut to fit.
        _ if from.is_number() && to.is_text() => {
            let text = cast(value, &Type::Text, Coercion::Explicit, cx)?;
            fitted(text, to, is_try, cx)
        }
        _ => finish(value, cx),
    }
}

fn fitted(text: Typed, to: &Type, is_try: bool, cx: &Context) -> Result<Typed> {
    let text = match *to {
        Type::Varchar(Some(length)) | Type::Char(length) if is_try => {
            let args = vec![text, Typed::int8(length.into())];
            Call::new("fitting", args, cx).rows(Type::Text, move |row| {
                Ok((row.text(0).len() <= length as usize).then(|| row.text(0).to_owned()))
            })?
        }
        _ => text,
    };
    cast(text, to, Coercion::Assignment, cx)
}

fn written(value: Typed, style: i64, cx: &Context) -> Result<Typed> {
    let [date, between, time] = layout(style)?;
    let pattern = match value.ty {
        Type::Date if !date.is_empty() => date.to_owned(),
        Type::Time if !time.is_empty() => time.to_owned(),
        Type::Date | Type::Time => {
            return Err(Error::invalid_parameter(format!("style {style} does not suit type {}", value.ty.base_name())));
        }
        Type::TimestampTz if style == 127 => [date, between, time, "Z"].concat(),
        _ => [date, between, time].concat(),
    };
    let clock = if style == 127 { Context { zone: Zone::UTC, ..*cx } } else { *cx };
    let value = if value.ty == Type::Time { value } else { cast(value, &Type::Timestamp, Coercion::Explicit, &clock)? };
    Call::new("convert", vec![value, Typed::text(pattern)], cx).rows(Type::Text, |row| write(row.int(0), row.text(1)))
}

fn write(micros: i64, pattern: &str) -> Result<String> {
    let at = to_datetime(micros)?;
    let millis = micros.rem_euclid(MICROS_PER_SECOND) / 1000;
    let part = |letter: char| match letter {
        'Y' => format!("{:04}", at.year()),
        'y' => format!("{:02}", at.year() % 100),
        'M' => format!("{:02}", at.month()),
        'b' => MONTH_NAMES[at.month0() as usize][..3].to_owned(),
        'D' => format!("{:02}", at.day()),
        'e' => format!("{:2}", at.day()),
        'H' => format!("{:02}", at.hour()),
        'l' => format!("{:2}", at.hour12().1),
        'N' => format!("{:02}", at.minute()),
        'S' => format!("{:02}", at.second()),
        'f' => format!("{millis:03}"),
        'F' if millis == 0 => String::new(),
        'F' => format!(".{millis:03}"),
        'p' => if at.hour12().0 { "PM" } else { "AM" }.to_owned(),
        other => other.to_string(),
    };
    Ok(pattern.chars().map(part).collect())
}

fn read(text: Typed, style: i64, to: &Type, is_try: bool, cx: &Context) -> Result<Typed> {
    let is_ambiguous = layout(style)?[0].starts_with('D') && *to != Type::Date;
    let returns = if *to == Type::TimestampTz { Type::TimestampTz } else { Type::Timestamp };
    let (ty, zone) = (returns.clone(), cx.zone);
    // What the function captures is passed too, so that calls that differ are not merged.
    let args =
        vec![cast(text, &Type::Text, Coercion::Implicit, cx)?, Typed::int8(style), Typed::boolean(lit(is_ambiguous))];
    Call::new(if is_try { "try_convert" } else { "convert" }, args, cx).rows(returns, move |row| {
        // After a leading year, `datetime2` reads the month, and `datetime` the day. Both are our `timestamp`.
        if is_ambiguous && row.text(0).trim_ascii().split(['-', '/', '.']).next().is_some_and(is_year) {
            return Err(Error::unsupported(format!("a timestamp that begins with its year in style {style}")));
        }
        let moment = tsql_moment(row.text(0), style, &ty, zone);
        if is_try { Ok(moment.ok()) } else { moment.map(Some) }
    })
}

/// Reads text as T-SQL does, as microseconds. The style gives the order of a date's numbers, and whether its year
/// has a century. Any of the separators will do.
pub(crate) fn tsql_moment(text: &str, style: i64, ty: &Type, zone: Zone) -> Result<i64> {
    let invalid = || Error::new(SqlState::INVALID_DATETIME_FORMAT, format!("invalid date or time: \"{text}\""));
    let trimmed = text.trim_ascii();
    // The time begins with the digits before the first colon.
    let before_time = trimmed.split_once(':').map(|(start, _)| start.trim_end_matches(|it: char| it.is_ascii_digit()));
    let (date, time) = trimmed.split_at(before_time.map_or(trimmed.len(), str::len));
    let date = date.strip_suffix('T').unwrap_or(date).trim_ascii();
    let day = if date.is_empty() { TSQL_FIRST_DAY } else { day(date, style).ok_or_else(invalid)?? };
    if time.is_empty() {
        return check_timestamp(if *ty == Type::TimestampTz { zone.to_instant(midnight(day)) } else { midnight(day) });
    }
    let iso = format!("{} {}", write(midnight(day), "Y-M-D")?, with_point(time));
    match parse_value(&iso, ty, zone) {
        Ok(ScalarValue::TimestampMicrosecond(Some(micros), _)) if !time.starts_with("24") => Ok(micros),
        _ => Err(invalid()),
    }
}

fn is_year(field: &str) -> bool {
    field.len() == 4 && field.bytes().all(|byte| byte.is_ascii_digit())
}

/// A third colon is followed by a count of milliseconds.
fn with_point(time: &str) -> String {
    match time.splitn(4, ':').collect::<Vec<_>>()[..] {
        [hour, minute, second, rest] if second.bytes().all(|byte| byte.is_ascii_digit()) => {
            let (millis, rest) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
            format!("{hour}:{minute}:{second}.{millis:0>3}{rest}")
        }
        _ => time.to_owned(),
    }
}

/// `None` if the text has no date's form.
fn day(text: &str, style: i64) -> Option<Result<i32>> {
    let mut fields: Vec<_> = text.split([' ', ',', '/', '-', '.']).filter(|field| !field.is_empty()).collect();
    let is_month = |name: &str, field: &str| name.eq_ignore_ascii_case(field) || name[..3].eq_ignore_ascii_case(field);
    let named = fields
        .iter()
        .enumerate()
        .find_map(|(position, field)| Some((position, MONTH_NAMES.iter().position(|name| is_month(name, field))?)));
    let month_number = named.map(|(position, month)| {
        fields.remove(position);
        (month + 1).to_string()
    });
    if !fields.iter().all(|field| field.bytes().all(|byte| byte.is_ascii_digit())) {
        return None;
    }
    let [year, month, day] = match (month_number.as_deref(), &fields[..]) {
        (Some(month), &[year]) if year.len() == 4 => [year, month, "1"],
        (Some(month), &[year, day]) if year.len() == 4 => [year, month, day],
        (Some(month), &[day, year]) => [year, month, day],
        (None, &[year]) if year.len() == 4 => [year, "1", "1"],
        (None, &[all]) if matches!(all.len(), 6 | 8) => {
            let (year, rest) = all.split_at(all.len() - 4);
            [year, &rest[..2], &rest[2..]]
        }
        (None, &[first, second, third]) => {
            let ordered = match layout(style).ok()?[0].chars().next() {
                Some('D') if first.len() != 4 => [third, second, first],
                Some('Y' | 'y') => [first, second, third],
                _ if first.len() == 4 => [first, second, third],
                _ => [third, first, second],
            };
            let has_century = match style {
                1..=5 | 10 | 11 => Some(false),
                101..=105 | 110 | 111 => Some(true),
                _ => None,
            };
            has_century.is_none_or(|has_century| has_century == (ordered[0].len() == 4)).then_some(ordered)?
        }
        _ => return None,
    };
    let year = match (year.len(), year.parse::<i32>().ok()?) {
        (4, year) => year,
        (..=2, year @ ..50) => year + 2000,
        (..=2, year) => year + 1900,
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year, month.parse().ok()?, day.parse().ok()?).map(from_date)
}
