//! Checks `json`, and puts `jsonb` in the form that PostgreSQL prints. Numbers stay text, so that they stay exact.

use std::collections::BTreeMap;

use lakewire_error::{Error, Result, SqlState};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::format;
use crate::decimal::Scanned;

const MAX_DEPTH: usize = 200;

pub(super) type Object<'a> = BTreeMap<String, &'a RawValue>;

pub(super) fn read<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json").with_detail(format!(
            "The input is not as expected at line {}, column {}.",
            error.line(),
            error.column()
        ))
    })
}

pub(super) fn validate(text: &str) -> Result<&RawValue> {
    read(text)
}

pub(super) fn normalize(text: &str) -> Result<String> {
    let mut out = Vec::with_capacity(text.len());
    write_normal(validate(text)?.get(), 0, &mut out)?;
    String::from_utf8(out).map_err(Error::internal)
}

/// `jsonb || jsonb`: objects merge, and anything else joins as arrays do.
pub(crate) fn concat_jsonb(left: &str, right: &str) -> Result<String> {
    let (open, close) = if left.starts_with('{') && right.starts_with('{') { ('{', '}') } else { ('[', ']') };
    let members =
        [left, right].map(|side| side.strip_prefix(open).and_then(|rest| rest.strip_suffix(close)).unwrap_or(side));
    let members: Vec<_> = members.into_iter().filter(|members| !members.is_empty()).collect();
    normalize(&format!("{open}{}{close}", members.join(",")))
}

pub(crate) fn check_json_depth(depth: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(Error::new(
            SqlState::STATEMENT_TOO_COMPLEX,
            format!("JSON value is nested more than {MAX_DEPTH} deep"),
        ));
    }
    Ok(())
}

fn write_normal(json: &str, depth: usize, out: &mut Vec<u8>) -> Result<()> {
    check_json_depth(depth)?;
    match json.as_bytes().first() {
        Some(b'{') => {
            let mut members: Vec<_> = read::<Object>(json)?.into_iter().collect();
            // The sort is stable, so keys of one length stay in byte order.
            members.sort_by_key(|(key, _)| key.len());
            write_members(members.into_iter().map(|(key, value)| (Some(key), value)), *b"{}", depth, out)?;
        }
        Some(b'[') => {
            let elements: Vec<&RawValue> = read(json)?;
            write_members(elements.into_iter().map(|value| (None, value)), *b"[]", depth, out)?;
        }
        Some(b'"') if json.contains('\\') => format::json_string(&read::<String>(json)?, out),
        _ => match Scanned::new(json).and_then(|number| number.to_parts(None).ok()) {
            Some((value, scale)) if json.len() < 38 => format::decimal(value, scale, out),
            _ => out.extend_from_slice(json.as_bytes()),
        },
    }
    Ok(())
}

fn write_members<'a>(
    members: impl Iterator<Item = (Option<String>, &'a RawValue)>,
    [open, close]: [u8; 2],
    depth: usize,
    out: &mut Vec<u8>,
) -> Result<()> {
    out.push(open);
    for (index, (key, value)) in members.enumerate() {
        if index > 0 {
            out.extend_from_slice(b", ");
        }
        if let Some(key) = key {
            format::json_string(&key, out);
            out.extend_from_slice(b": ");
        }
        write_normal(value.get(), depth + 1, out)?;
    }
    out.push(close);
    Ok(())
}
