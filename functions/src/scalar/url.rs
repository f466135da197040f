//! The parts of a URL, and the encoding of HTML forms.
//!
//! Spark reads URLs with `java.net.URI`, which follows RFC 2396: it refuses much that browsers accept, and gives each
//! part exactly as it was written.

use std::net::Ipv6Addr;

use lakewire_error::{Error, Result, SqlState};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::java_regex::JavaRegex;
use super::rows::Row;
use crate::overload::Param::Text;
use crate::overload::{Call, Overload, function};
use crate::{Type, Typed};

pub(super) const FUNCTIONS: &[Overload] = &[
    function("parse_url try_parse_url", &[Text, Text, Text], parse_url).optional(1),
    function("url_encode", &[Text], |call| {
        call.rows(Type::Text, |row| Ok(utf8_percent_encode(row.text(0), ENCODED).to_string().replace(' ', "+")))
    }),
    function("url_decode", &[Text], |call| call.rows(Type::Text, url_decode)),
    function("try_url_decode", &[Text], |call| call.rows(Type::Text, |row| Ok(url_decode(row).ok()))),
];

const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'*').remove(b'-').remove(b'_').remove(b'.').remove(b' ');

/// The punctuation that a part may hold, besides that which all may.
const IN_USER: &str = "";
const IN_AUTHORITY: &str = "@";
const IN_PATH: &str = "@/";
const IN_QUERY: &str = "@/?[]";

#[derive(Default)]
struct Url<'a> {
    scheme: Option<&'a str>,
    authority: Option<&'a str>,
    user: Option<&'a str>,
    host: Option<&'a str>,
    path: Option<&'a str>,
    query: Option<&'a str>,
    fragment: Option<&'a str>,
}

impl<'a> Url<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (mut rest, fragment) = split(text, '#');
        let mut url = Self { fragment, ..Self::default() };
        if let Some((scheme, after)) = rest.split_once(':').filter(|(scheme, _)| !scheme.contains(['/', '?'])) {
            let is_scheme = scheme.starts_with(|first: char| first.is_ascii_alphabetic())
                && scheme.chars().all(|character| character.is_ascii_alphanumeric() || "+-.".contains(character));
            if !is_scheme || after.is_empty() {
                return None;
            }
            (url.scheme, rest) = (Some(scheme), after);
        }
        if !is_made_of(rest, IN_QUERY) || !is_made_of(fragment.unwrap_or(""), IN_QUERY) {
            return None;
        }
        // Such as `mailto:a@b`, which has no further parts.
        if url.scheme.is_some() && !rest.starts_with('/') {
            return Some(url);
        }
        (rest, url.query) = split(rest, '?');
        if let Some(after) = rest.strip_prefix("//") {
            let (authority, path) = after.split_at(after.find('/').unwrap_or(after.len()));
            if after.is_empty() && url.query.is_none() && fragment.is_none() {
                return None;
            }
            (url.authority, rest) = (Some(authority).filter(|authority| !authority.is_empty()), path);
            match server(authority) {
                Some((user, host)) => (url.user, url.host) = (user, Some(host)),
                None if is_made_of(authority, IN_AUTHORITY) => {}
                None => return None,
            }
        }
        url.path = Some(rest);
        is_made_of(rest, IN_PATH).then_some(url)
    }
}

fn split(text: &str, separator: char) -> (&str, Option<&str>) {
    text.split_once(separator).map_or((text, None), |(before, after)| (before, Some(after)))
}

fn has_whole_escapes(text: &str) -> bool {
    let is_escape = |after: &str| after.as_bytes().get(..2).is_some_and(|two| two.iter().all(u8::is_ascii_hexdigit));
    text.split('%').skip(1).all(is_escape)
}

fn is_made_of(text: &str, punctuation: &str) -> bool {
    let is_allowed = |character: char| match character {
        _ if !character.is_ascii() => !character.is_control() && !character.is_whitespace(),
        _ => {
            character.is_ascii_alphanumeric()
                || "_-!.~'()*%;:&=+$,".contains(character)
                || punctuation.contains(character)
        }
    };
    text.chars().all(is_allowed) && has_whole_escapes(text)
}

/// The user and the host, if the authority has the form `[user@]host[:port]`.
fn server(authority: &str) -> Option<(Option<&str>, &str)> {
    let (user, rest) = authority.split_once('@').map_or((None, authority), |(user, rest)| (Some(user), rest));
    let end = if rest.starts_with('[') { rest.find(']')? + 1 } else { rest.find(':').unwrap_or(rest.len()) };
    let (host, port) = rest.split_at(end);
    let port = if port.is_empty() { port } else { port.strip_prefix(':')? };
    let is_port = port.is_empty() || port.bytes().all(|byte| byte.is_ascii_digit()) && port.parse::<i32>().is_ok();
    (is_port && is_host(host) && is_made_of(user.unwrap_or(""), IN_USER)).then_some((user, host))
}

fn is_host(host: &str) -> bool {
    if let Some(address) = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        return split(address, '%').0.parse::<Ipv6Addr>().is_ok();
    }
    let is_label = |label: &str| {
        let is_allowed = label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        is_allowed && !label.is_empty() && !label.starts_with('-') && !label.ends_with('-')
    };
    let name = host.strip_suffix('.').unwrap_or(host);
    let ends_well = name.rsplit_once('.').is_none_or(|(_, last)| last.starts_with(|first: char| first.is_alphabetic()));
    let is_address = host.split('.').count() == 4 && host.split('.').all(|part| part.parse::<u8>().is_ok());
    name.split('.').all(is_label) && (ends_well || is_address)
}

/// Spark puts the key of a query into a regular expression, unquoted.
fn parse_url(call: Call) -> Result<Typed> {
    let gives_null = call.name == "try_parse_url";
    let pair =
        |row: Row<'_>| row.optional_text(2).map(|key| JavaRegex::new(&format!("(&|^){key}=([^&]*)"))).transpose();
    call.compiled(Type::Text, &[2], pair, move |pair, row| match Url::parse(row.text(0)) {
        _ if pair.is_some() && row.text(1) != "QUERY" => Ok(None),
        Some(url) => part(&url, row.text(1), pair.as_ref()),
        None if gives_null => Ok(None),
        None => Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("invalid URL: \"{}\"", row.text(0)))
            .with_hint("try_parse_url gives NULL for such a value.")),
    })
}

fn part(url: &Url<'_>, name: &str, pair: Option<&JavaRegex>) -> Result<Option<String>> {
    let part = match (name, pair, url.query) {
        (_, Some(pair), Some(query)) => {
            let mut value = None;
            pair.each_match(query, 1, true, |_, groups| {
                value = groups.get(2).cloned().flatten();
                Ok(())
            })?;
            value.map(|range| &query[range])
        }
        ("QUERY", _, query) => query,
        ("FILE", _, Some(query)) => return Ok(url.path.map(|path| format!("{path}?{query}"))),
        ("FILE" | "PATH", ..) => url.path,
        ("HOST", ..) => url.host,
        ("REF", ..) => url.fragment,
        ("PROTOCOL", ..) => url.scheme,
        ("AUTHORITY", ..) => url.authority,
        ("USERINFO", ..) => url.user,
        _ => None,
    };
    Ok(part.map(str::to_owned))
}

fn url_decode(row: Row<'_>) -> Result<String> {
    let text = row.text(0);
    if !has_whole_escapes(text) {
        return Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, format!("invalid URL encoding: \"{text}\""))
            .with_hint("try_url_decode gives NULL for such a value."));
    }
    Ok(percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned())
}
