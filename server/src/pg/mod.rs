//! PostgreSQL's wire protocol, versions 3.0 and 3.2.
//!
//! pgwire negotiates TLS and gives the messages their bytes. The loop is ours, because results must stream and a
//! transaction must follow the client's Sync messages. One task owns a connection's socket and its `Session`.

mod auth;
mod cancel;
mod connection;
mod copy;
mod cursor;
mod encode;
mod extended;
mod simple;
mod startup;
mod throttle;
mod tls;
mod verifier;
mod wire;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use lakewire_error::Error;
use lakewire_sql::Engine;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use self::auth::Passwords;
use self::cancel::CancelKeys;
use self::connection::Connection;
use self::tls::Encryption;
pub(crate) use self::tls::Tls;
pub(crate) use self::verifier::Verifier;
use self::wire::Wire;

const LOGIN_TIMEOUT: Duration = Duration::from_secs(60);

/// What a login takes.
pub(crate) struct Access {
    /// Without one, every login succeeds.
    pub password: Option<Verifier>,
    pub tls: Option<Arc<Tls>>,
    pub allows_plaintext: bool,
}

/// What all connections share.
pub(crate) struct Service {
    engine: Engine,
    passwords: Option<Passwords>,
    tls: Option<Arc<Tls>>,
    allows_plaintext: bool,
    cancel_keys: CancelKeys,
}

impl Service {
    pub fn new(engine: Engine, Access { password, tls, allows_plaintext }: Access) -> Self {
        let passwords = password.map(Passwords::new);
        Self { engine, passwords, tls, allows_plaintext, cancel_keys: CancelKeys::default() }
    }
}

/// The other end of a connection.
struct Peer {
    address: SocketAddr,
    /// Where the client reached the server.
    own_address: Option<SocketAddr>,
    encryption: Option<Encryption>,
}

pub(crate) struct Shutdown {
    /// A connection ends when it next waits for its client.
    pub begun: CancellationToken,
    /// Statements that still run are cancelled.
    pub overdue: CancellationToken,
}

impl Shutdown {
    /// Waiting on a token takes its lock, so each connection gets tokens of its own.
    pub fn for_connection(&self) -> Self {
        Self { begun: self.begun.child_token(), overdue: self.overdue.child_token() }
    }
}

/// Why a client's message was not carried out.
enum Stop {
    /// The client is told, and the connection goes on.
    Error(Error),
    /// The client is told, and the connection ends.
    Fatal(Error),
    /// There is no client left to tell.
    Gone,
}

type Step<T = ()> = Result<T, Stop>;

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// Serves one client until it leaves or the server stops.
pub(crate) async fn handle(socket: TcpStream, address: SocketAddr, service: Arc<Service>, shutdown: Shutdown) {
    let (deadline, own_address) = (Instant::now() + LOGIN_TIMEOUT, socket.local_addr().ok());
    let negotiation = timeout_at(deadline, tls::negotiate(socket, service.tls.as_deref()));
    let negotiated = shutdown.begun.run_until_cancelled(negotiation).await;
    let Some(Ok(Some((stream, unread, encryption)))) = negotiated else { return };
    // A listener on `[::]` sees its IPv4 clients at mapped addresses.
    let peer = Peer { address: SocketAddr::new(address.ip().to_canonical(), address.port()), own_address, encryption };
    let mut wire = Wire::new(stream, unread, shutdown);
    match converse(&mut wire, peer, &service, deadline).await {
        Ok(()) => wire.close(None).await,
        Err(Stop::Error(error) | Stop::Fatal(error)) => {
            tracing::debug!("closing a connection: {error}");
            wire.close(Some(error)).await;
        }
        Err(Stop::Gone) => tracing::debug!("a client left without closing its connection"),
    }
}

async fn converse(wire: &mut Wire, peer: Peer, service: &Service, deadline: Instant) -> Step {
    let login = timeout_at(deadline, startup::log_in(wire, &peer, service)).await.map_err(|_| Stop::Gone)?;
    let Some(mut session) = login? else { return Ok(()) };
    session.set_client(peer.address, peer.encryption.map(|tls| (tls.protocol, tls.cipher)));
    peer.own_address.into_iter().for_each(|address| session.set_server_address(address));
    let key = service.cancel_keys.issue(&session);
    wire.send(key.message())?;
    let mut connection = Connection::new(wire, session);
    connection.serve().await
}
