//! axum bounds neither the number of its connections nor their time. So it gets a pipe in place of each socket, and
//! the task that joins the two can cut it off.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::Listener;
use tokio::io::{DuplexStream, copy_bidirectional, duplex};
use tokio::net::TcpListener;
use tokio::time::timeout;

use crate::lobby::Lobby;

const MOST_CONNECTIONS: usize = 64;
const LIFETIME: Duration = Duration::from_secs(15);
const PIPE_SIZE: usize = 8 * 1024;

pub(super) struct Bounded {
    listener: TcpListener,
    lobby: Arc<Lobby>,
}

impl Bounded {
    pub fn new(listener: TcpListener) -> Self {
        Self { listener, lobby: Lobby::new(MOST_CONNECTIONS) }
    }
}

impl Listener for Bounded {
    type Io = DuplexStream;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (DuplexStream, SocketAddr) {
        let (mut socket, address) = Listener::accept(&mut self.listener).await;
        let place = self.lobby.enter(address.ip());
        let (mut ours, theirs) = duplex(PIPE_SIZE);
        tokio::spawn(async move {
            // However it ends, both sides see their connection close.
            let _ = place.unless_lost(timeout(LIFETIME, copy_bidirectional(&mut socket, &mut ours))).await;
        });
        (theirs, address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}
