//! A connection's first message: a login, or a request to cancel another connection's statement.

use std::collections::BTreeMap;

use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::Session;
use pgwire::messages::PgWireFrontendMessage;
use pgwire::messages::startup::{Authentication, NegotiateProtocolVersion, Startup};

use super::wire::Wire;
use super::{Peer, Service, Step};

/// Parameters with this prefix ask for extensions of the protocol, of which we have none.
const EXTENSION_PREFIX: &str = "_pq_.";

/// Gives no session for a cancel request, which is all that its connection carries.
pub(super) async fn log_in(wire: &mut Wire, peer: &Peer, service: &Service) -> Step<Option<Session>> {
    match wire.receive().await?.message {
        PgWireFrontendMessage::Startup(startup) => {
            if let Some(offer) = counter_offer(&startup) {
                wire.send(offer)?;
            }
            let mut parameters = startup.parameters;
            let user = parameters.remove("user").filter(|user| !user.is_empty()).ok_or_else(|| {
                Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, "no user name specified in startup packet")
            })?;
            admit(wire, peer, service, &user).await?;
            // Only now, so that a stranger learns nothing of the database's name or its settings.
            Ok(Some(open_session(service, &user, parameters).await?))
        }
        // Taken without TLS too, since libpq before version 17 never encrypts it.
        PgWireFrontendMessage::CancelRequest(request) => {
            service.cancel_keys.cancel(&request);
            Ok(None)
        }
        _ => Err(Error::new(SqlState::PROTOCOL_VIOLATION, "expected a startup packet").into()),
    }
}

async fn admit(wire: &mut Wire, peer: &Peer, service: &Service, user: &str) -> Step {
    if peer.encryption.is_none() && !service.allows_plaintext {
        let refusal = Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, "cannot log in without TLS");
        return Err(refusal.with_hint("Connect with sslmode=verify-full, or turn on SSL in the client.").into());
    }
    if let Some(passwords) = &service.passwords {
        passwords.authenticate(wire, peer, &service.engine, user).await?;
    }
    wire.send(Authentication::Ok)
}

/// Tells a client that asked for more than we speak what it gets instead. Version 3.2 differs from 3.0 only in
/// allowing longer cancel keys.
fn counter_offer(startup: &Startup) -> Option<NegotiateProtocolVersion> {
    let asked = startup.protocol_number_minor;
    let extensions: Vec<String> =
        startup.parameters.keys().filter(|name| name.starts_with(EXTENSION_PREFIX)).cloned().collect();
    let spoken = if asked < 2 { Startup::PROTOCOL_VERSION_3_0 } else { Startup::PROTOCOL_VERSION_3_2 };
    (!matches!(asked, 0 | 2) || !extensions.is_empty()).then(|| NegotiateProtocolVersion::new(spoken, extensions))
}

async fn open_session(service: &Service, user: &str, mut parameters: BTreeMap<String, String>) -> Result<Session> {
    let mut take = |name: &str| parameters.remove(name).filter(|value| !value.is_empty());
    let (database, options) = (take("database"), take("options"));
    if take("replication").is_some_and(|value| !matches!(value.to_lowercase().as_str(), "false" | "off" | "no" | "0")) {
        return Err(Error::unsupported("replication"));
    }
    let mut session = service.engine.session(user, database.as_deref())?;
    // A parameter wins over the same setting in `options`, as in PostgreSQL's `process_startup_options`.
    let mut settings = option_settings(&options.unwrap_or_default())?;
    settings.extend(parameters.into_iter().filter(|(name, _)| !name.starts_with(EXTENSION_PREFIX)));
    session.log_in(service.passwords.is_none(), &settings).await?;
    Ok(session)
}

/// Reads `-c name=value`, `-cname=value` and `--name=value`.
fn option_settings(options: &str) -> Result<Vec<(String, String)>> {
    let mut settings = Vec::new();
    let mut words = split_words(options).into_iter();
    while let Some(word) = words.next() {
        let setting = match word.strip_prefix("--").or_else(|| word.strip_prefix("-c")) {
            Some("") => words.next().unwrap_or_default(),
            Some(setting) => setting.to_owned(),
            None => return Err(Error::syntax(format!("invalid command-line argument for server process: {word}"))),
        };
        let (name, value) =
            setting.split_once('=').ok_or_else(|| Error::syntax(format!("-c {setting} requires a value")))?;
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}

/// Splits at blanks. A backslash makes the next character an ordinary one.
fn split_words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => word.extend(characters.next()),
            blank if blank.is_ascii_whitespace() => words.push(std::mem::take(&mut word)),
            other => word.push(other),
        }
    }
    words.push(word);
    words.retain(|word| !word.is_empty());
    words
}
