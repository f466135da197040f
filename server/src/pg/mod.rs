//! PostgreSQL's wire protocol, versions 3.0 and 3.2.
//!
//! pgwire negotiates TLS and gives the messages their bytes. The loop is ours, because results must stream and a
//! transaction must follow the client's Sync messages. One task owns a connection's socket and its `Session`.

mod cancel;
mod connection;
mod cursor;
mod encode;
mod extended;
mod simple;
mod startup;
mod tls;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use lakewire_error::Error;
use lakewire_sql::Engine;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use self::cancel::CancelKeys;
use self::connection::Connection;
pub(crate) use self::tls::Tls;
use self::wire::Wire;

const LOGIN_TIMEOUT: Duration = Duration::from_secs(60);

/// What all connections share.
pub(crate) struct Service {
    engine: Engine,
    tls: Option<Tls>,
    cancel_keys: CancelKeys,
}

impl Service {
    pub fn new(engine: Engine, tls: Option<Tls>) -> Self {
        Self { engine, tls, cancel_keys: CancelKeys::default() }
    }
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
pub(crate) async fn handle(socket: TcpStream, service: Arc<Service>, shutdown: Shutdown) {
    let deadline = Instant::now() + LOGIN_TIMEOUT;
    let negotiation = timeout_at(deadline, tls::negotiate(socket, service.tls.as_ref()));
    let negotiated = shutdown.begun.run_until_cancelled(negotiation).await;
    let Some(Ok(Some((stream, unread)))) = negotiated else { return };
    let mut wire = Wire::new(stream, unread, shutdown);
    match converse(&mut wire, &service, deadline).await {
        Ok(()) => wire.close(None).await,
        Err(Stop::Error(error) | Stop::Fatal(error)) => {
            tracing::debug!("closing a connection: {error}");
            wire.close(Some(error)).await;
        }
        Err(Stop::Gone) => tracing::debug!("a client left without closing its connection"),
    }
}

async fn converse(wire: &mut Wire, service: &Service, deadline: Instant) -> Step {
    let login = timeout_at(deadline, startup::log_in(wire, service)).await.map_err(|_| Stop::Gone)?;
    let Some(session) = login? else { return Ok(()) };
    let key = service.cancel_keys.issue(session.canceller());
    wire.send(key.message())?;
    let mut connection = Connection::new(wire, session);
    connection.serve().await
}
