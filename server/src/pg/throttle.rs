//! Slows the guessing of passwords.
//!
//! The pause comes before a proof is checked, right or wrong, so a guesser learns nothing by hanging up on a slow
//! answer. Checking and counting happen under one lock, so parallel connections share their address's turns. A success
//! forgives nothing, or a guesser could hide among the good logins of its address.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::lobby::client_at;

/// Room for typing mistakes, each of which libpq may try both with TLS and without.
const FREE_FAILURES: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// A client that has not failed for this long starts afresh.
const MEMORY: Duration = Duration::from_secs(10 * 60);
const MOST_CLIENTS: usize = 10_000;

#[derive(Default)]
pub(super) struct Throttle(Mutex<HashMap<IpAddr, Failures>>);

struct Failures {
    count: u32,
    latest: Instant,
}

impl Throttle {
    /// Runs `check` in the address's next turn. It must be quick, since it holds up all other checks.
    pub async fn in_turn<T, E>(&self, address: IpAddr, check: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let client = client_at(address);
        let (verdict, pause) = loop {
            let turn = {
                let mut clients = self.0.lock();
                let turn = clients.get(&client).map(|failures| failures.latest + failures.pause());
                match turn {
                    Some(turn) if turn > Instant::now() => turn,
                    _ => {
                        let verdict = check();
                        let pause = if verdict.is_ok() { Duration::ZERO } else { count_failure(&mut clients, client) };
                        break (verdict, pause);
                    }
                }
            };
            sleep_until(turn).await;
        };
        if !pause.is_zero() {
            tracing::warn!("logins from {address} keep failing, so the next waits {} ms", pause.as_millis());
        }
        verdict
    }
}

impl Failures {
    fn pause(&self) -> Duration {
        match self.count.checked_sub(FREE_FAILURES + 1) {
            Some(doublings) => FIRST_PAUSE.saturating_mul(2u32.saturating_pow(doublings)).min(LONGEST_PAUSE),
            None => Duration::ZERO,
        }
    }
}

/// Gives the pause that the client has earned.
fn count_failure(clients: &mut HashMap<IpAddr, Failures>, client: IpAddr) -> Duration {
    let earlier = clients.remove(&client).filter(|failures| failures.latest.elapsed() < MEMORY);
    if clients.len() >= MOST_CLIENTS
        && let Some(stalest) = clients.iter().min_by_key(|(_, failures)| failures.latest).map(|(client, _)| *client)
    {
        clients.remove(&stalest);
    }
    let count = earlier.map_or(1, |failures| failures.count.saturating_add(1));
    clients.entry(client).or_insert(Failures { count, latest: Instant::now() }).pause()
}
