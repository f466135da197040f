//! `lakewire worker`: runs parts of other processes' queries until a signal.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, process};

use lakewire_sql::cluster::Worker;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tonic::service::InterceptorLayer;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Identity, Server, ServerTlsConfig};
use tonic::{Request, Status};

use super::Secret;
use super::channels::{Channels, PING_EVERY, PING_TIME};
use crate::config::Settings;
use crate::report::{self, Failure};
use crate::serve::{GRACE, listen_address, listen_on, tls_at, unavailable};
use crate::{allocator, http, signal};

const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 5433);
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);

pub(crate) async fn work(settings: &Settings) -> Result<(), Failure> {
    let (options, secret) = (settings.storage_options()?, Secret::of(settings)?);
    let address = settings.listen.as_deref().map_or(Ok(DEFAULT_ADDRESS), listen_address)?;
    let channels = Arc::new(Channels::new(settings)?);
    let mut server = Server::builder()
        .http2_keepalive_interval(Some(PING_EVERY))
        .http2_keepalive_timeout(Some(PING_TIME))
        // A cancelled query resets all its streams at once, which would otherwise count as an attack.
        .http2_max_pending_accept_reset_streams(Some(usize::from(u16::MAX)));
    let has_tls = tls_at(address, settings)?.is_some();
    if let (Some(certificate), Some(key)) = (&settings.tls_cert, &settings.tls_key) {
        if settings.workers_ca.is_none() {
            return Err(Failure::new("a worker with TLS needs --workers-ca, to trust the other workers"));
        }
        server = server
            .tls_config(tls(certificate, key)?)
            .map_err(|error| Failure::new(format!("cannot set up TLS: {error}")))?;
    }
    allocator::fit_within(options.memory_limit);
    let worker = Arc::new(Worker::open(&options, channels).await?);
    let listener = listen_on(address).map_err(|error| unavailable(address, &error, "--listen"))?;
    let stop = signal::stop_token()?;
    let mut monitoring = None;
    if let Some(at) = settings.http.as_deref().map(listen_address).transpose()? {
        let listener = listen_on(at).map_err(|error| unavailable(at, &error, "--http"))?;
        report::tell(format!("Answering /healthz and /metrics at http://{}", listener.local_addr()?));
        monitoring = Some(AbortOnDropHandle::new(tokio::spawn(http::serve_worker(listener, Arc::clone(&worker)))));
    }
    report::tell(format!("Working on {} until Ctrl-C, and listening at:", options.lake));
    // A worker is of use whether or not anyone reads its output.
    let _ = writeln!(io::stdout(), "{}://{}", if has_tls { "https" } else { "http" }, listener.local_addr()?);

    let admit = move |request: Request<()>| match secret.is_in(request.metadata()) {
        true => Ok(request),
        false => Err(Status::unauthenticated("it has another cluster secret")),
    };
    let serving = server
        .layer(InterceptorLayer::new(admit))
        .add_service(worker.service().into_worker_server())
        .serve_with_incoming_shutdown(TcpIncoming::from(listener).with_nodelay(Some(true)), stop.cancelled());
    // Neither branch is polled again.
    tokio::select! {
        served = serving => served.map_err(|error| Failure::new(format!("stopped working: {error}")))?,
        // Were the tasks dropped one by one, a stream could seem to have ended well.
        () = async { stop.cancelled().await; sleep(GRACE).await } => process::exit(0),
    }
    drop(monitoring);
    Ok(())
}

fn tls(certificate: &Path, key: &Path) -> io::Result<ServerTlsConfig> {
    Ok(ServerTlsConfig::new()
        .identity(Identity::from_pem(fs::read(certificate)?, fs::read(key)?))
        .timeout(HANDSHAKE_TIME))
}
