//! Logging in and out, and opening a session for whoever has.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::Json;
use axum::body::Body;
use axum::extract::{ConnectInfo, FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::Session;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::timeout;

use super::refusal::{Refusal, terminating};
use super::tokens::Login;
use super::{Console, body};
use crate::http::Link;
use crate::pg::client_text;

/// In bytes, like the wire's startup packet.
const LONGEST_LOGIN: usize = 10_000;
const APPLICATION_NAME: &str = "lakewire console";

#[derive(Deserialize)]
struct Credentials {
    user: String,
    #[serde(default)]
    password: String,
}

/// The sender of a request that has a valid token.
pub(super) struct Caller {
    pub console: Arc<Console>,
    pub login: Arc<Login>,
    link: Link,
}

pub(super) async fn describe_server(State(console): State<Arc<Console>>) -> Json<Value> {
    Json(json!({ "version": env!("CARGO_PKG_VERSION"), "needs_password": console.service.passwords.is_some() }))
}

pub(super) async fn log_in(
    State(console): State<Arc<Console>>,
    ConnectInfo(link): ConnectInfo<Link>,
    body: Body,
) -> Result<Json<Value>, Refusal> {
    let service = &console.service;
    let verdict = timeout(service.limits.login_time, admit(&console, &link, body))
        .await
        .unwrap_or_else(|_| Err(Error::new(SqlState::QUERY_CANCELED, "canceling authentication due to timeout")));
    let counter = if verdict.is_ok() { &service.logins } else { &service.refused_logins };
    counter.fetch_add(1, Ordering::Relaxed);
    Ok(Json(verdict?))
}

async fn admit(console: &Console, link: &Link, body: Body) -> Result<Value> {
    let Credentials { user, password } = body::json::<Credentials>(body, LONGEST_LOGIN).await?;
    if client_text(user.as_bytes())?.is_empty() {
        return Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, "no user name specified"));
    }
    let engine = &console.service.engine;
    let verifier = match &console.service.passwords {
        Some(passwords) => Some(passwords.check(engine, link.address.ip(), &user, password).await?),
        None => None,
    };
    // Whether the user is a role is settled now, or one that is dropped later would go on as the administrator.
    let as_role = open_session(console, link, &user, false).await;
    let is_guest = as_role.is_err() && verifier.is_none();
    let session = if is_guest { open_session(console, link, &user, true).await? } else { as_role? };
    let ended = console.shutdown.overdue.child_token();
    let token = console.tokens.issue(Login { user: user.clone(), verifier, is_guest, ended, sessions: Arc::default() });
    Ok(json!({ "token": token, "user": user, "database": engine.database(), "read_only": session.is_read_only() }))
}

async fn open_session(console: &Console, link: &Link, user: &str, is_trusted: bool) -> Result<Session> {
    let mut session = console.service.engine.session(user, None)?;
    let settings = [("application_name".to_owned(), APPLICATION_NAME.to_owned())];
    session.log_in(is_trusted, &settings).await?;
    session.set_client(link.address, link.encryption().cloned());
    if let Some(address) = link.own_address {
        session.set_server_address(address);
    }
    Ok(session)
}

pub(super) async fn log_out(caller: Caller) -> StatusCode {
    caller.console.tokens.revoke(&caller.login);
    StatusCode::NO_CONTENT
}

fn not_logged_in() -> Error {
    Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, "the login is missing or has ended")
        .with_hint("Log in again.")
}

impl Caller {
    /// As if the user connected now, with the password that was given then.
    pub async fn open_session(&self) -> Result<Session> {
        let (service, login) = (&self.console.service, &self.login);
        if let Some(passwords) = &service.passwords
            && passwords.verifier_of(&service.engine, &login.user).await? != login.verifier
        {
            self.console.tokens.revoke(login);
            return Err(not_logged_in().with_detail("The role was dropped, or its password has changed or expired."));
        }
        open_session(&self.console, &self.link, &login.user, login.is_guest).await
    }
}

impl FromRequestParts<Arc<Console>> for Caller {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, console: &Arc<Console>) -> Result<Self, Refusal> {
        let credentials = parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        let bearer = credentials.and_then(|text| text.split_once(' '));
        let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer"));
        let login = bearer.and_then(|(_, token)| console.tokens.find(token)).ok_or_else(not_logged_in)?;
        let link = parts.extensions.get::<ConnectInfo<Link>>().map(|info| info.0.clone());
        let link = link.ok_or_else(|| Error::internal("a request has no connection"))?;
        if console.shutdown.begun.is_cancelled() {
            return Err(terminating().into());
        }
        if !link.admit() {
            return Err(Error::new(SqlState::TOO_MANY_CONNECTIONS, "sorry, too many clients already").into());
        }
        Ok(Self { console: Arc::clone(console), login, link })
    }
}
