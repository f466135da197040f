//! Listening at an address, and the password and TLS that it calls for.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use tokio::net::{TcpListener, TcpSocket};

use crate::config::Settings;
use crate::pg::{Access, Tls};
use crate::report::Failure;

pub(super) const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 5432);
/// Room for a connection pool that opens all at once.
const BACKLOG: u32 = 1024;

pub(super) fn listen_near(address: SocketAddr) -> io::Result<TcpListener> {
    listen_on(address).or_else(|_| listen_on(SocketAddr::new(address.ip(), 0)))
}

pub(crate) fn listen_on(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows this would let another process take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    // Accepted sockets inherit it. Without it, a client whose machine is gone keeps its session for ever.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub(crate) fn unavailable(address: SocketAddr, error: &io::Error, flag: &str) -> Failure {
    Failure::new(format!("could not listen on {address}: {error}; choose another address with {flag}"))
}

pub(crate) fn listen_address(listen: &str) -> Result<SocketAddr, Failure> {
    let numeric =
        listen.strip_prefix("localhost:").map_or_else(|| listen.to_owned(), |port| format!("127.0.0.1:{port}"));
    numeric.parse().map_err(|_| {
        Failure::new(format!(
            "invalid listen address \"{listen}\": give an IP address and a port, such as {DEFAULT_ADDRESS}"
        ))
    })
}

/// Refuses settings that would leave the address open to strangers, or closed to everyone.
pub(super) fn access_at(address: SocketAddr, settings: &Settings) -> Result<Access, Failure> {
    let is_loopback = address.ip().is_loopback();
    if !is_loopback && settings.password.is_none() {
        return Err(Failure::new(format!(
            "cannot listen on {address} without a password: set LAKEWIRE_PASSWORD, or use a loopback address"
        )));
    }
    let tls = tls_at(address, settings)?;
    Ok(Access {
        password: settings.password.clone(),
        tls,
        allows_plaintext: settings.allow_plaintext.unwrap_or(is_loopback),
    })
}

/// None only where plaintext is allowed.
pub(crate) fn tls_at(address: SocketAddr, settings: &Settings) -> Result<Option<Arc<Tls>>, Failure> {
    let tls = match (&settings.tls_cert, &settings.tls_key) {
        (Some(certificate), Some(key)) => Some(Arc::new(Tls::load(certificate, key)?)),
        (None, None) => None,
        _ => return Err(Failure::new("TLS needs both --tls-cert and --tls-key")),
    };
    if tls.is_none() && !settings.allow_plaintext.unwrap_or(address.ip().is_loopback()) {
        return Err(Failure::new(format!(
            "cannot listen on {address} without TLS: give --tls-cert and --tls-key, or --allow-plaintext"
        )));
    }
    Ok(tls)
}
