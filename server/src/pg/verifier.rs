//! What is kept of a password: enough to check a SCRAM proof, and too little to make one.

use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pgwire::api::auth::sasl::scram::{SCRAM_ITERATIONS, ScramSecret, gen_salted_password};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

const STORED_PREFIX: &str = "SCRAM-SHA-256$";
const SALT_SIZE: usize = 16;
/// A role can choose its own verifier, and so how long the server would hash a password for it.
const MOST_ITERATIONS: usize = 1_000_000;

/// Read from a password, or from the text that PostgreSQL stores for one. It has no `Debug`, so no log can show it.
#[derive(Clone, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub(crate) struct Verifier {
    iterations: usize,
    salt: Vec<u8>,
    stored_key: Vec<u8>,
    server_key: Vec<u8>,
}

impl TryFrom<String> for Verifier {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.strip_prefix(STORED_PREFIX) {
            Some(fields) => Self::parse(fields)
                .ok_or("the verifier is not of the form SCRAM-SHA-256$iterations:salt$StoredKey:ServerKey"),
            None if text.is_empty() => Err("a password cannot be empty"),
            None => Ok(Self::derive(&text, rand::random::<[u8; SALT_SIZE]>().to_vec(), SCRAM_ITERATIONS)),
        }
    }
}

impl Verifier {
    fn derive(password: &str, salt: Vec<u8>, iterations: usize) -> Self {
        let salted = gen_salted_password(password, &salt, iterations);
        match ScramSecret::verifier_from_salted_password(salt, salted, iterations) {
            ScramSecret::Verifier { salt, iterations, stored_key, server_key } => {
                Self { iterations, salt, stored_key, server_key }
            }
            ScramSecret::SaltedPassword { .. } => unreachable!("pgwire was asked for a verifier"),
        }
    }

    /// It takes milliseconds of a thread.
    pub(super) fn fits(&self, password: &str) -> bool {
        if self.iterations > MOST_ITERATIONS {
            return false;
        }
        let tried = Self::derive(password, self.salt.clone(), self.iterations);
        tried.stored_key.as_slice().ct_eq(self.stored_key.as_slice()).into()
    }

    /// Unlike the configuration, the catalog never holds a password itself.
    pub(super) fn stored(text: &str) -> Option<Self> {
        Self::parse(text.strip_prefix(STORED_PREFIX)?)
    }

    fn parse(fields: &str) -> Option<Self> {
        let (hashing, keys) = fields.split_once('$')?;
        let ((iterations, salt), (stored_key, server_key)) = (hashing.split_once(':')?, keys.split_once(':')?);
        let key = |text: &str| STANDARD.decode(text).ok().filter(|key| key.len() == Sha256::output_size());
        Some(Self {
            iterations: iterations.parse::<NonZeroU32>().ok()?.get() as usize,
            salt: STANDARD.decode(salt).ok().filter(|salt| !salt.is_empty())?,
            stored_key: key(stored_key)?,
            server_key: key(server_key)?,
        })
    }

    /// One shaped like a role's that no password fits, and whose salt is the same whenever `secret` and `user` are.
    /// The salt is shown to anyone, so `secret` must not stem from a password, or guesses could be tested against it.
    pub(super) fn decoy(secret: &[u8; 32], user: &str) -> Self {
        // A role shows one salt however its name is spelled.
        let seed = Sha256::new().chain_update(secret).chain_update(user.to_lowercase()).finalize();
        let mut source = StdRng::from_seed(seed.into());
        let key = vec![0; Sha256::output_size()];
        let mut decoy =
            Self { iterations: SCRAM_ITERATIONS, salt: vec![0; SALT_SIZE], stored_key: key.clone(), server_key: key };
        for bytes in [&mut decoy.salt, &mut decoy.stored_key, &mut decoy.server_key] {
            source.fill(bytes.as_mut_slice());
        }
        decoy
    }

    pub(super) fn into_secret(self) -> ScramSecret {
        let Self { iterations, salt, stored_key, server_key } = self;
        ScramSecret::Verifier { salt, iterations, stored_key, server_key }
    }
}
