//! SCRAM-SHA-256 (RFC 5802 and 7677), with the messages and codes of PostgreSQL's `auth-scram.c`.
//!
//! An unknown user, or a role with no usable password, goes through the whole exchange against a decoy, and fails as
//! a wrong password does.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use lakewire_error::{Error, Result, SqlState};
use lakewire_sql::Engine;
use pgwire::api::auth::sasl::scram::ScramServerAuth;
use pgwire::api::auth::sasl::{SCRAM_SHA_256_METHOD, SCRAM_SHA_256_PLUS_METHOD};
use pgwire::error::PgWireError;
use pgwire::messages::startup::Authentication;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use super::throttle::Throttle;
use super::verifier::Verifier;
use super::wire::Wire;
use super::{Peer, Step};
use crate::ADMINISTRATOR;

/// So that strangers cannot keep every core busy.
const HASHES_AT_ONCE: usize = 2;

pub(crate) struct Passwords {
    administrator: Verifier,
    decoy_secret: [u8; 32],
    throttle: Throttle,
    hashing: Arc<Semaphore>,
}

impl Passwords {
    pub(super) fn new(administrator: Verifier) -> Self {
        let hashing = Arc::new(Semaphore::new(HASHES_AT_ONCE));
        Self { administrator, decoy_secret: rand::random(), throttle: Throttle::default(), hashing }
    }

    /// The administrator's needs no storage, so that it can log in when that is down.
    pub async fn verifier_of(&self, engine: &Engine, user: &str) -> Result<Option<Verifier>> {
        if user.eq_ignore_ascii_case(ADMINISTRATOR) {
            return Ok(Some(self.administrator.clone()));
        }
        // The error may name places in storage, which a stranger should not learn.
        let stored = engine.verifier_of(user).await.map_err(|error| {
            tracing::warn!("could not read the roles for a login: {error}");
            Error::new(error.code(), "could not read the roles").with_hint("The server's log has the reason.")
        })?;
        Ok(stored.as_deref().and_then(Verifier::stored))
    }

    /// For a client that sends the password itself, as a browser does. Gives the verifier that it fits.
    pub async fn check(&self, engine: &Engine, address: IpAddr, user: &str, password: String) -> Result<Verifier> {
        let decoy = Verifier::decoy(&self.decoy_secret, user);
        let verifier = self.verifier_of(engine, user).await?.unwrap_or(decoy);
        let turn = Arc::clone(&self.hashing).acquire_owned().await.map_err(Error::internal)?;
        let hash = spawn_blocking(move || {
            let _turn = turn;
            verifier.fits(&password).then_some(verifier)
        });
        let fitted = hash.await.map_err(Error::internal)?;
        let verdict = self.throttle.in_turn(address, move || fitted.ok_or_else(|| wrong_password(user))).await;
        verdict.inspect_err(|error| log_refusal(address, error))
    }

    /// Succeeds if the client proves that it knows the user's password.
    pub(super) async fn authenticate(&self, wire: &mut Wire, peer: &Peer, engine: &Engine, user: &str) -> Step {
        let scram = peer.encryption.as_ref().map_or_else(ScramServerAuth::new, |tls| tls.scram.clone());
        let offered = mechanisms(&scram);
        wire.send(Authentication::SASL(offered.clone()))?;
        let opening = wire.receive_password().await?;
        let opening = opening.into_sasl_initial_response().map_err(|error| refusal(error, user))?;
        let first = match opening.data {
            Some(first) => first,
            // SASL lets a client hold its first message back until it gets an empty challenge.
            None => challenge(wire, String::new(), user).await?,
        };
        check_choice(&offered, &opening.auth_method, &first)?;

        // Made for every user, so that both kinds take the same time.
        let decoy = Verifier::decoy(&self.decoy_secret, user);
        let known = wire.unless_stopping(self.verifier_of(engine, user)).await??;
        let secret = known.unwrap_or(decoy).into_secret();
        let (salt_and_nonce, exchange) =
            scram.on_client_first_message_with_secret(&first, secret).map_err(|error| refusal(error, user))?;
        let proof = challenge(wire, salt_and_nonce, user).await?;

        let address = peer.address.ip();
        let check = || exchange.on_client_final_message(&proof).map_err(|error| refusal(error, user));
        let verdict = wire.unless_stopping(self.throttle.in_turn(address, check)).await?;
        let signature = verdict.inspect_err(|error| log_refusal(address, error))?;
        wire.send(Authentication::SASLFinal(signature.into()))
    }
}

fn log_refusal(address: IpAddr, error: &Error) {
    // The name is the client's own text, which must not be able to forge a line of the log.
    let reason: String = error.message().chars().filter(|letter| !letter.is_control()).take(200).collect();
    tracing::warn!("refused a login from {address}: {reason}");
}

fn wrong_password(user: &str) -> Error {
    Error::new(SqlState::INVALID_PASSWORD, format!("password authentication failed for user \"{user}\""))
}

/// In order of preference.
fn mechanisms(scram: &ScramServerAuth) -> Vec<String> {
    let bound = scram.supports_channel_binding().then_some(SCRAM_SHA_256_PLUS_METHOD);
    bound.into_iter().chain([SCRAM_SHA_256_METHOD]).map(str::to_owned).collect()
}

async fn challenge(wire: &mut Wire, text: String, user: &str) -> Step<Bytes> {
    wire.send(Authentication::SASLContinue(text.into()))?;
    let response = wire.receive_password().await?.into_sasl_response().map_err(|error| refusal(error, user))?;
    Ok(response.data)
}

/// pgwire reads the binding flag that opens the first message, but never sees which mechanism was chosen.
fn check_choice(offered: &[String], chosen: &str, first: &[u8]) -> Result<()> {
    let is_offered = |mechanism: &str| offered.iter().any(|offer| offer == mechanism);
    if !is_offered(chosen) {
        Err(Error::new(SqlState::PROTOCOL_VIOLATION, "client selected an invalid SASL authentication mechanism"))
    } else if first.starts_with(b"p") != (chosen == SCRAM_SHA_256_PLUS_METHOD) {
        Err(malformed(format!("The message's channel binding flag does not go with {chosen}.")))
    } else if first.starts_with(b"y") && is_offered(SCRAM_SHA_256_PLUS_METHOD) {
        Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, "SCRAM channel binding negotiation error")
            .with_detail("The server offered channel binding, but the offer did not reach the client."))
    } else {
        Ok(())
    }
}

fn refusal(error: PgWireError, user: &str) -> Error {
    match error {
        PgWireError::InvalidPassword(_) => wrong_password(user),
        PgWireError::InvalidScramMessage(reason) if reason == "Channel binding mismatch" => {
            Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, "SCRAM channel binding check failed")
        }
        _ => malformed("The message is not what this step of the exchange calls for."),
    }
}

fn malformed(detail: impl Into<String>) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, "malformed SCRAM message").with_detail(detail)
}
