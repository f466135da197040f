//! A bound on the sockets of clients that have not shown who they are.
//!
//! Turning newcomers away would let a few idle sockets lock everyone out, cancel requests included. So a newcomer
//! always gets a place, and the address that holds the most loses its oldest.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

pub(crate) struct Lobby {
    capacity: usize,
    places: Mutex<Places>,
}

#[derive(Default)]
struct Places {
    arrivals: u64,
    by_arrival: BTreeMap<u64, (IpAddr, CancellationToken)>,
}

/// Held until it is dropped or lost.
pub(crate) struct Place {
    lobby: Arc<Lobby>,
    arrival: u64,
    lost: CancellationToken,
}

impl Lobby {
    pub fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self { capacity, places: Mutex::default() })
    }

    pub fn enter(self: &Arc<Self>, address: IpAddr) -> Place {
        let mut places = self.places.lock();
        if places.by_arrival.len() >= self.capacity {
            places.make_room();
        }
        places.arrivals += 1;
        let (arrival, lost) = (places.arrivals, CancellationToken::new());
        places.by_arrival.insert(arrival, (client_at(address), lost.clone()));
        Place { lobby: Arc::clone(self), arrival, lost }
    }

    pub fn occupancy(&self) -> usize {
        self.places.lock().by_arrival.len()
    }
}

impl Places {
    fn make_room(&mut self) {
        let mut held = HashMap::<IpAddr, usize>::new();
        for (client, _) in self.by_arrival.values() {
            *held.entry(*client).or_default() += 1;
        }
        let ranks = self.by_arrival.iter().map(|(arrival, (client, _))| (Reverse(held[client]), *arrival));
        let loser = ranks.min();
        if let Some((_, lost)) = loser.and_then(|(_, arrival)| self.by_arrival.remove(&arrival)) {
            lost.cancel();
        }
    }
}

impl Place {
    /// Drops `work` and gives nothing if the place goes to a newcomer first.
    pub async fn unless_lost<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.lost.run_until_cancelled(work).await
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.lobby.places.lock().by_arrival.remove(&self.arrival);
    }
}

/// One IPv6 host can use any address of its /64.
pub(crate) fn client_at(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & (u128::MAX << 64)).into(),
        other => other,
    }
}
