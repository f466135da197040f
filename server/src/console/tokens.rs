//! The logins that are in force, and the tokens that stand for them.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio_util::sync::CancellationToken;

use super::kept::Kept;
use crate::pg::Verifier;

const MOST_LOGINS: usize = 1000;
const LONGEST_UNUSED: Duration = Duration::from_secs(8 * 60 * 60);
const LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

pub(super) struct Login {
    pub user: String,
    /// What the password fitted, if the server asks for one.
    pub verifier: Option<Verifier>,
    /// No role had the user's name, and the server asks for no password, so it acts as the administrator.
    pub is_guest: bool,
    /// Stops its requests, and ends its sessions.
    pub ended: CancellationToken,
    pub sessions: Arc<Kept>,
}

/// By the token's hash, so that the time of a look-up tells nothing of any token.
#[derive(Default)]
pub(super) struct Tokens(Mutex<HashMap<[u8; 32], Issued>>);

struct Issued {
    login: Arc<Login>,
    made: Instant,
    used: Instant,
}

impl Issued {
    fn is_valid(&self) -> bool {
        self.made.elapsed() < LIFETIME && self.used.elapsed() < LONGEST_UNUSED
    }
}

impl Tokens {
    pub fn issue(&self, login: Login) -> String {
        let (token, now) = (random_text(), Instant::now());
        let mut issued = self.0.lock();
        issued.retain(|_, one| one.is_valid());
        if issued.len() >= MOST_LOGINS {
            make_room(&mut issued);
        }
        issued.insert(hash(&token), Issued { login: Arc::new(login), made: now, used: now });
        token
    }

    pub fn find(&self, token: &str) -> Option<Arc<Login>> {
        let mut issued = self.0.lock();
        let found = issued.get_mut(&hash(token)).filter(|one| one.is_valid() && !one.login.ended.is_cancelled())?;
        found.used = Instant::now();
        Some(Arc::clone(&found.login))
    }

    pub fn revoke(&self, login: &Login) {
        login.ended.cancel();
        self.0.lock().retain(|_, one| !std::ptr::eq(Arc::as_ptr(&one.login), login));
    }
}

/// The user who holds the most loses the one that has lain longest, so nobody can push the others out.
fn make_room(issued: &mut HashMap<[u8; 32], Issued>) {
    let mut held = HashMap::<String, usize>::new();
    for one in issued.values() {
        *held.entry(one.login.user.to_lowercase()).or_default() += 1;
    }
    let loser = issued.iter().map(|(key, one)| (Reverse(held[&one.login.user.to_lowercase()]), one.used, *key)).min();
    if let Some(lost) = loser.and_then(|(_, _, key)| issued.remove(&key)) {
        lost.login.ended.cancel();
    }
}

fn hash(token: &str) -> [u8; 32] {
    Sha256::digest(token).into()
}

/// 256 bits that nobody can guess, in hexadecimal.
pub(super) fn random_text() -> String {
    format!("{:032x}{:032x}", rand::random::<u128>(), rand::random::<u128>())
}
