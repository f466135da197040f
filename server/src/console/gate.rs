//! What every request to the console must pass, and the headers of every answer.
//!
//! A console on loopback may ask for no password, and any page in the user's browser can send requests there. `Origin`
//! gives such a page away. One that points its own name at this address (DNS rebinding) shows in `Host`.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use lakewire_error::{Error, Result, SqlState};

use super::Console;
use super::refusal::Refusal;
use crate::config::Settings;
use crate::http::Link;
use crate::pg::Tls;
use crate::report::Failure;

/// An answer keeps one that it has set itself, as the page does with its policy.
const HEADERS: [(&str, &str); 7] = [
    ("cache-control", "no-store"),
    ("content-security-policy", "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    // Under `no-referrer`, some browsers send the page's own requests with a null `Origin`.
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
];

/// The wire's rules for an address. Breaking them closes only the console, since monitoring needs no login.
pub(crate) struct Gate {
    lacks_password: bool,
    allows_plaintext: bool,
    /// Those of `--http-host`. A port is there only to match `Origin`, behind a proxy that replaces `Host`.
    hosts: Vec<Authority>,
}

impl Gate {
    pub fn new(address: SocketAddr, settings: &Settings) -> Result<Self, Failure> {
        let is_loopback = address.ip().is_loopback();
        let names = settings.http_host.as_deref().unwrap_or_default().split(',').map(str::trim);
        let hosts = names.filter(|name| !name.is_empty()).map(|name| {
            authority(name).ok_or_else(|| {
                Failure::new(format!("invalid http_host \"{name}\": give a host name, such as lake.example.com"))
            })
        });
        Ok(Self {
            lacks_password: !is_loopback && settings.password.is_none(),
            allows_plaintext: settings.allow_plaintext.unwrap_or(is_loopback),
            hosts: hosts.collect::<Result<Vec<Authority>, Failure>>()?,
        })
    }

    pub fn check_open(&self, is_encrypted: bool) -> Result<()> {
        let closed = |message: &str, hint: &str| {
            Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message).with_hint(hint))
        };
        if self.lacks_password {
            let hint = "Set LAKEWIRE_PASSWORD, or give --http a loopback address.";
            closed("cannot use the console off loopback without a password", hint)
        } else if !is_encrypted && !self.allows_plaintext {
            let hint = "Use https, for which the server needs --tls-cert and --tls-key, or give it --allow-plaintext.";
            closed("cannot use the console without TLS", hint)
        } else {
            Ok(())
        }
    }

    /// `tls` is there if the request came over it.
    fn check(&self, headers: &HeaderMap, tls: Option<&Tls>) -> Result<()> {
        self.check_open(tls.is_some())?;
        let host = headers.get(header::HOST).and_then(|host| authority(host.to_str().ok()?));
        let Some(host) = host.filter(|host| self.is_own_name(host.host(), tls)) else {
            return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, "the console does not answer to this host name")
                .with_hint("Use localhost or an IP address, or allow the name with --http-host."));
        };
        if headers.get_all(header::ORIGIN).iter().all(|origin| self.is_own_origin(origin, &host, tls.is_some())) {
            Ok(())
        } else {
            Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, "the console takes no requests from other sites"))
        }
    }

    /// Nobody can point an IP address elsewhere.
    fn is_own_name(&self, name: &str, tls: Option<&Tls>) -> bool {
        name.eq_ignore_ascii_case("localhost")
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || self.hosts.iter().any(|own| own.host().eq_ignore_ascii_case(name))
            || tls.is_some_and(|tls| tls.is_for(name))
    }

    /// A plain request may come from an https page, through a proxy that ends TLS.
    fn is_own_origin(&self, origin: &HeaderValue, host: &Authority, is_encrypted: bool) -> bool {
        let Some((scheme, place)) = origin.to_str().ok().and_then(|text| text.split_once("://")) else { return false };
        (scheme == "https" || (scheme == "http" && !is_encrypted))
            && self.hosts.iter().chain([host]).any(|own| own.as_str().eq_ignore_ascii_case(place))
    }
}

/// A host, with or without a port.
fn authority(text: &str) -> Option<Authority> {
    text.parse().ok().filter(|_| !text.contains('@'))
}

pub(super) async fn guard(
    State(console): State<Arc<Console>>,
    ConnectInfo(link): ConnectInfo<Link>,
    request: Request,
    next: Next,
) -> Response {
    let tls = console.service.tls.as_deref().filter(|_| link.encryption().is_some());
    let verdict = console.gate.check(request.headers(), tls);
    let mut response = match verdict {
        Ok(()) => next.run(request).await,
        Err(error) => Refusal(StatusCode::FORBIDDEN, error).into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
