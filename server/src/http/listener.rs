//! axum bounds neither the number of its connections nor their time. So it gets a pipe in place of each socket, and
//! the task that joins the two can cut it off. That task also speaks TLS, to a client that begins with a handshake.
//!
//! A connection carries one request. It is a stranger's, with a short life, until that request shows a valid token.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::connect_info::Connected;
use axum::serve::{IncomingStream, Listener};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, DuplexStream, copy, duplex, sink, split};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::lobby::{Lobby, Place};
use crate::pg::{Shutdown, Tls};

const MOST_STRANGERS: usize = 64;
const STRANGERS_LIFETIME: Duration = Duration::from_secs(15);
/// Seats beyond one for each session, for the requests that need none and those that are closing.
const SPARE_SEATS: usize = 64;
/// How long a connection may last once one side has ended.
const LINGER: Duration = Duration::from_secs(30);
const PIPE_SIZE: usize = 32 * 1024;
/// No HTTP request begins with this byte.
const TLS_HANDSHAKE: u8 = 0x16;

pub(super) struct Bounded {
    listener: TcpListener,
    tls: Option<Arc<Tls>>,
    lobby: Arc<Lobby>,
    /// For the connections of those who have logged in.
    seats: Arc<Semaphore>,
    tasks: TaskTracker,
    shutdown: Shutdown,
}

/// What a request knows of its connection.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub address: SocketAddr,
    /// Where the client reached the server.
    pub own_address: Option<SocketAddr>,
    encryption: Arc<OnceLock<(String, String)>>,
    seats: Arc<Semaphore>,
    admission: Arc<Mutex<Option<oneshot::Sender<OwnedSemaphorePermit>>>>,
}

impl Link {
    /// The protocol and the cipher, if the client speaks TLS.
    pub fn encryption(&self) -> Option<&(String, String)> {
        self.encryption.get()
    }

    /// Lifts a stranger's bounds from the connection, unless too many are free of them already.
    pub fn admit(&self) -> bool {
        let Ok(seat) = Arc::clone(&self.seats).try_acquire_owned() else { return false };
        let admission = self.admission.lock().take();
        admission.is_some_and(|admission| admission.send(seat).is_ok())
    }
}

impl Connected<IncomingStream<'_, Bounded>> for Link {
    fn connect_info(stream: IncomingStream<'_, Bounded>) -> Self {
        stream.remote_addr().clone()
    }
}

impl Bounded {
    pub fn new(
        listener: TcpListener,
        tls: Option<Arc<Tls>>,
        most_sessions: usize,
        tasks: TaskTracker,
        shutdown: Shutdown,
    ) -> Self {
        let seats = Arc::new(Semaphore::new(most_sessions.saturating_add(SPARE_SEATS).min(Semaphore::MAX_PERMITS)));
        Self { listener, tls, lobby: Lobby::new(MOST_STRANGERS), seats, tasks, shutdown }
    }

    fn link(&self, address: SocketAddr, admission: Option<oneshot::Sender<OwnedSemaphorePermit>>) -> Link {
        Link {
            // A listener on `[::]` sees its IPv4 clients at mapped addresses.
            address: SocketAddr::new(address.ip().to_canonical(), address.port()),
            own_address: None,
            encryption: Arc::default(),
            seats: Arc::clone(&self.seats),
            admission: Arc::new(Mutex::new(admission)),
        }
    }
}

impl Listener for Bounded {
    type Io = DuplexStream;
    type Addr = Link;

    async fn accept(&mut self) -> (DuplexStream, Link) {
        let (socket, address) = Listener::accept(&mut self.listener).await;
        let (admission, admitted) = oneshot::channel();
        let link = Link { own_address: socket.local_addr().ok(), ..self.link(address, Some(admission)) };
        let (ours, theirs) = duplex(PIPE_SIZE);
        let (place, shutdown) = (self.lobby.enter(address.ip()), self.shutdown.for_connection());
        let traffic = carry(socket, ours, self.tls.clone(), Arc::clone(&link.encryption), shutdown.begun.clone());
        self.tasks.spawn(within_bounds(traffic, place, admitted, shutdown));
        (theirs, link)
    }

    fn local_addr(&self) -> io::Result<Link> {
        self.listener.local_addr().map(|address| self.link(address, None))
    }
}

/// However it ends, both sides see their connection close.
async fn within_bounds(
    traffic: impl Future<Output = ()>,
    place: Place,
    admitted: oneshot::Receiver<OwnedSemaphorePermit>,
    shutdown: Shutdown,
) {
    let mut traffic = Box::pin(traffic);
    let _seat = tokio::select! {
        biased;
        Ok(seat) = admitted => seat,
        () = shutdown.begun.cancelled() => return,
        // Only borrowed, so it goes on below.
        _ = place.unless_lost(timeout(STRANGERS_LIFETIME, &mut traffic)) => return,
    };
    drop(place);
    shutdown.overdue.run_until_cancelled(traffic).await;
}

async fn carry(
    socket: TcpStream,
    pipe: DuplexStream,
    tls: Option<Arc<Tls>>,
    encryption: Arc<OnceLock<(String, String)>>,
    stopping: CancellationToken,
) {
    let mut first = [0_u8];
    if socket.set_nodelay(true).is_err() || socket.peek(&mut first).await.is_err() {
        return;
    }
    let Some(tls) = tls.filter(|_| first == [TLS_HANDSHAKE]) else { return relay(socket, pipe, stopping).await };
    if let Some((stream, settled)) = tls.accept_http(socket).await {
        encryption.get_or_init(|| settled);
        relay(stream, pipe, stopping).await;
    }
}

async fn relay(client: impl AsyncRead + AsyncWrite, pipe: DuplexStream, stopping: CancellationToken) {
    let ((mut from_client, mut to_client), (mut from_axum, mut to_axum)) = (split(client), split(pipe));
    let mut inward = pin!(async move {
        let _ = copy(&mut from_client, &mut to_axum).await;
        let _ = to_axum.shutdown().await;
        // To close with input unread would reset the connection, and lose the answer to an upload that was refused.
        let _ = copy(&mut from_client, &mut sink()).await;
    });
    let mut outward = pin!(async move {
        copy(&mut from_axum, &mut to_client).await?;
        to_client.shutdown().await
    });
    // Both are only borrowed, so the other one goes on.
    tokio::select! {
        () = &mut inward => {
            let _ = timeout(LINGER, outward).await;
        }
        sent = &mut outward => if sent.is_ok() {
            stopping.run_until_cancelled(timeout(LINGER, inward)).await;
        },
    }
}
