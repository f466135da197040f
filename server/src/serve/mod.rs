//! `lakewire serve`: accepts connections until a signal, then lets them end.

mod address;

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use lakewire_sql::Engine;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use self::address::{DEFAULT_ADDRESS, access_at, listen_near};
pub(crate) use self::address::{listen_address, listen_on, tls_at, unavailable};
use crate::config::Settings;
use crate::console::{Console, Gate};
use crate::pg::{self, Access, ClientLimits, Service, Shutdown};
use crate::report::{self, Failure};
use crate::{ADMINISTRATOR, http, signal, with_engine};

const DEMO_HTTP_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);
/// How long running statements may go on after a signal.
pub(crate) const GRACE: Duration = Duration::from_secs(5);
/// Accepting fails when file descriptors run out, and trying again at once would only spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) async fn serve(settings: &Settings) -> Result<(), Failure> {
    let options = settings.engine_options()?;
    let server = Server::bind(settings, Defaults::Serve)?;
    let stop = signal::stop_token()?;
    let lake = options.lake.clone();
    with_engine(options, async |engine| {
        server.announce(engine, &lake);
        server.run(engine, &stop).await;
        Ok(())
    })
    .await
}

/// What to do about an address that is not configured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Defaults {
    /// The wire needs its default port, and there is no HTTP.
    Serve,
    /// Both take their default ports, or else any free ones.
    Demo,
}

pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    access: Access,
    limits: ClientLimits,
    http: Option<(TcpListener, Gate)>,
    most_sessions: usize,
}

impl Server {
    pub fn bind(settings: &Settings, defaults: Defaults) -> Result<Self, Failure> {
        let wanted = settings.listen.as_deref().map_or(Ok(DEFAULT_ADDRESS), listen_address)?;
        let (access, limits) = (access_at(wanted, settings)?, settings.client_limits()?);
        if let Some(tls) = access.tls.clone() {
            signal::on_hangup(move || tls.reload())?;
        }
        let may_move = settings.listen.is_none() && defaults == Defaults::Demo;
        let bound = if may_move { listen_near(wanted) } else { listen_on(wanted) };
        let listener = bound.map_err(|error| unavailable(wanted, &error, "--listen"))?;
        let (http, most_sessions) = (bind_http(settings, defaults)?, settings.engine_limits()?.connections);
        Ok(Self { address: listener.local_addr()?, listener, access, limits, http, most_sessions })
    }

    /// Stdout gets the psql line and nothing else, so that a program can read the port from it.
    pub fn announce(&self, engine: &Engine, lake: &str) {
        if let Some((listener, gate)) = &self.http
            && let Ok(address) = listener.local_addr()
        {
            let has_tls = self.access.tls.is_some();
            let scheme = if has_tls { "https" } else { "http" };
            report::tell(match gate.check_open(has_tls) {
                Ok(()) => format!("The console, /healthz and /metrics are at {scheme}://{address}"),
                Err(reason) => format!("Answering /healthz and /metrics at http://{address}\nNote: {reason}"),
            });
        }
        report::tell(format!("Serving {lake} until Ctrl-C. Connect with:"));
        let host: IpAddr = match self.address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            host => host,
        };
        let (port, database) = (self.address.port(), shell_word(engine.database()));
        // A server is of use whether or not anyone reads its output.
        let _ = writeln!(io::stdout(), "psql -h {host} -p {port} -U {ADMINISTRATOR} {database}");
    }

    /// Returns once `stop` is cancelled and every session has been dropped.
    pub async fn run(self, engine: &Engine, stop: &CancellationToken) {
        let Self { listener, access, limits, http, most_sessions, address: _ } = self;
        let shutdown = Shutdown { begun: stop.clone(), overdue: CancellationToken::new() };
        let service = Arc::new(Service::new(engine.clone(), access, limits));
        let connections = TaskTracker::new();
        let web = http.map(|(listener, gate)| {
            let console = Console::new(Arc::clone(&service), gate, connections.clone(), shutdown.for_connection());
            AbortOnDropHandle::new(tokio::spawn(http::serve(listener, console, most_sessions)))
        });
        let schedules = {
            let (engine, stop) = (engine.clone(), stop.clone());
            tokio::spawn(async move { stop.run_until_cancelled(engine.run_schedules()).await })
        };
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok((socket, address)) => {
                    let place = service.lobby.enter(address.ip());
                    connections.spawn(pg::handle(
                        socket,
                        address,
                        place,
                        Arc::clone(&service),
                        shutdown.for_connection(),
                    ));
                }
                Err(error) => {
                    tracing::warn!("could not accept a connection: {error}");
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
        drop((listener, web));
        let _ = schedules.await;
        connections.close();
        if timeout(GRACE, connections.wait()).await.is_err() {
            shutdown.overdue.cancel();
            connections.wait().await;
        }
    }
}

fn bind_http(settings: &Settings, defaults: Defaults) -> Result<Option<(TcpListener, Gate)>, Failure> {
    let (address, bound) = match settings.http.as_deref().map(listen_address).transpose()? {
        Some(address) => (address, listen_on(address)),
        None if defaults == Defaults::Demo => (DEMO_HTTP_ADDRESS, listen_near(DEMO_HTTP_ADDRESS)),
        None => return Ok(None),
    };
    let listener = bound.map_err(|error| unavailable(address, &error, "--http"))?;
    Ok(Some((listener, Gate::new(address, settings)?)))
}

fn shell_word(text: &str) -> String {
    if text.chars().all(|character| character.is_alphanumeric() || "_-.".contains(character)) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
