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
mod socket;
mod startup;
mod throttle;
mod tls;
mod verifier;
mod wire;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use lakewire_error::{Error, SqlState};
use lakewire_sql::{Engine, Session};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use self::auth::Passwords;
use self::cancel::CancelKeys;
use self::connection::Connection;
pub(crate) use self::encode::character_number;
use self::tls::Encryption;
pub(crate) use self::tls::Tls;
pub(crate) use self::verifier::Verifier;
use self::wire::Wire;
pub(crate) use self::wire::client_text;
use crate::lobby::{Lobby, Place};

/// What a login takes.
pub(crate) struct Access {
    /// Without one, every login succeeds.
    pub password: Option<Verifier>,
    pub tls: Option<Arc<Tls>>,
    pub allows_plaintext: bool,
}

/// The limits that the protocol enforces. The engine has the others.
#[derive(Clone, Copy)]
pub(crate) struct ClientLimits {
    pub pending_logins: usize,
    pub login_time: Duration,
    /// In bytes, before login and after it.
    pub login_message_size: usize,
    pub message_size: usize,
    /// The named ones of one connection.
    pub portals: usize,
    /// How long a client may leave its output unread.
    pub stall_time: Option<Duration>,
}

/// What all connections share.
pub(crate) struct Service {
    pub engine: Engine,
    /// The sockets that have not logged in yet.
    pub lobby: Arc<Lobby>,
    pub logins: AtomicU64,
    pub refused_logins: AtomicU64,
    pub passwords: Option<Passwords>,
    pub tls: Option<Arc<Tls>>,
    pub limits: ClientLimits,
    allows_plaintext: bool,
    cancel_keys: CancelKeys,
}

impl Service {
    pub fn new(engine: Engine, Access { password, tls, allows_plaintext }: Access, limits: ClientLimits) -> Self {
        Self {
            engine,
            lobby: Lobby::new(limits.pending_logins),
            logins: AtomicU64::new(0),
            refused_logins: AtomicU64::new(0),
            passwords: password.map(Passwords::new),
            tls,
            allows_plaintext,
            limits,
            cancel_keys: CancelKeys::default(),
        }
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

/// Serves one client until it leaves or the server stops. It gives up `place` when its login ends.
pub(crate) async fn handle(
    socket: TcpStream,
    address: SocketAddr,
    place: Place,
    service: Arc<Service>,
    shutdown: Shutdown,
) {
    let (deadline, own_address) = (Instant::now() + service.limits.login_time, socket.local_addr().ok());
    let negotiation = place.unless_lost(timeout_at(deadline, tls::negotiate(socket, service.tls.as_deref())));
    let negotiated = shutdown.begun.run_until_cancelled(negotiation).await.flatten();
    let Some(Ok(Some((stream, unread, encryption)))) = negotiated else { return };
    // A listener on `[::]` sees its IPv4 clients at mapped addresses.
    let peer = Peer { address: SocketAddr::new(address.ip().to_canonical(), address.port()), own_address, encryption };
    let mut wire = Wire::new(stream, unread, service.limits, shutdown);
    let ended = match log_in(&mut wire, &peer, &service, place, deadline).await {
        Ok(Some(session)) => converse(&mut wire, peer, &service, session).await,
        Ok(None) => Ok(()),
        Err(stop) => Err(stop),
    };
    match ended {
        Ok(()) => wire.close(None).await,
        Err(Stop::Error(error) | Stop::Fatal(error)) => {
            // The message may quote what the client sent.
            tracing::debug!("closing a connection with {}", error.code());
            wire.close(Some(error)).await;
        }
        Err(Stop::Gone) => tracing::debug!("a client left without closing its connection"),
    }
}

async fn log_in(
    wire: &mut Wire,
    peer: &Peer,
    service: &Service,
    place: Place,
    deadline: Instant,
) -> Step<Option<Session>> {
    let fatal = |code: SqlState, message: &str| Stop::Fatal(Error::new(code, message));
    // Boxed, so that a connection does not carry the room for it to its end.
    let login = Box::pin(startup::log_in(wire, peer, service));
    let verdict = match place.unless_lost(timeout_at(deadline, login)).await {
        Some(Ok(verdict)) => verdict,
        Some(Err(_)) => Err(fatal(SqlState::QUERY_CANCELED, "canceling authentication due to timeout")),
        None => Err(fatal(SqlState::TOO_MANY_CONNECTIONS, "sorry, too many clients are logging in")),
    };
    let counter = match &verdict {
        Ok(Some(_)) => &service.logins,
        Err(Stop::Error(_) | Stop::Fatal(_)) => &service.refused_logins,
        Ok(None) | Err(Stop::Gone) => return verdict,
    };
    counter.fetch_add(1, Ordering::Relaxed);
    verdict
}

async fn converse(wire: &mut Wire, peer: Peer, service: &Service, mut session: Session) -> Step {
    session.set_client(peer.address, peer.encryption.map(|tls| (tls.protocol, tls.cipher)));
    peer.own_address.into_iter().for_each(|address| session.set_server_address(address));
    let key = service.cancel_keys.issue(&session);
    wire.send(key.message())?;
    let mut connection = Connection::new(wire, session, service.limits.portals);
    connection.serve().await
}
