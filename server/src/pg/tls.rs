use std::fs;
use std::path::Path;
use std::sync::Arc;

use bytes::BytesMut;
use pgwire::tokio::TlsAcceptor;
use pgwire::tokio::server::{MaybeTls, negotiate_tls};
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::TcpStream;

use crate::report::Failure;

/// Clients that begin with the handshake (`sslnegotiation=direct`) insist on this protocol name.
const ALPN_NAME: &[u8] = b"postgresql";

pub(crate) struct Tls(TlsAcceptor);

impl Tls {
    pub fn load(certificate_file: &Path, key_file: &Path) -> Result<Self, Failure> {
        let chain = read_pem(certificate_file, "certificate", |pem| {
            let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
            chain.ok().filter(|chain| !chain.is_empty())
        })?;
        let key = read_pem(key_file, "unencrypted private key", |pem| PrivateKeyDer::from_pem_slice(pem).ok())?;
        // Two providers are linked, so rustls has no default.
        let mut config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                let reason = match error {
                    rustls::Error::InconsistentKeys(_) => "the key is not the certificate's",
                    rustls::Error::InvalidCertificate(_) => "the certificate is not valid X.509, version 3",
                    _ => "the key is not a usable RSA, ECDSA or Ed25519 key",
                };
                let (certificate, key) = (certificate_file.display(), key_file.display());
                Failure::new(format!("cannot set up TLS with \"{certificate}\" and \"{key}\": {reason}"))
            })?;
        config.alpn_protocols = vec![ALPN_NAME.to_vec()];
        Ok(Self(TlsAcceptor::from(Arc::new(config))))
    }
}

fn read_pem<T>(file: &Path, what: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Result<T, Failure> {
    let name = file.display();
    let pem = fs::read(file).map_err(|error| Failure::new(format!("could not read TLS file \"{name}\": {error}")))?;
    parse(&pem).ok_or_else(|| Failure::new(format!("TLS file \"{name}\" holds no {what} in PEM form")))
}

/// Answers a request for encryption, if the client makes one. Gives the stream and the bytes already read from it.
/// pgwire also sets `TCP_NODELAY` here.
pub(super) async fn negotiate(socket: TcpStream, tls: Option<&Tls>) -> Option<(MaybeTls, BytesMut)> {
    let negotiated = negotiate_tls::<()>(socket, tls.map(|tls| tls.0.clone())).await;
    let framed = negotiated.inspect_err(|error| tracing::info!("could not negotiate TLS: {error}")).ok().flatten()?;
    let parts = framed.into_parts();
    Some((parts.io, parts.read_buf))
}
