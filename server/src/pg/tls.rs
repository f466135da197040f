//! The server's certificate, and the start of an encrypted connection.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::BytesMut;
use parking_lot::Mutex;
use pgwire::api::auth::sasl::scram::ScramServerAuth;
use pgwire::tokio::TlsAcceptor;
use pgwire::tokio::server::{MaybeTls, negotiate_tls};
use rustls::client::verify_server_name;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::ParsedCertificate;
use rustls::{ServerConfig, ServerConnection};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use x509_cert::Certificate;
use x509_cert::der::Decode;

use crate::report::Failure;

/// Clients that begin with the handshake (`sslnegotiation=direct`) insist on this protocol name.
const ALPN_NAME: &[u8] = b"postgresql";
const HTTP_ALPN_NAME: &[u8] = b"http/1.1";

/// The signatures for which pgwire and clients agree on the binding's hash (RFC 5929, 4.1): RSA with SHA-1, SHA-256,
/// SHA-384 or SHA-512, and ECDSA with the last three. For any other pgwire takes SHA-256, while libpq takes another
/// hash or, as for Ed25519, has none and gives up on a server that offers binding.
const BINDABLE_SIGNATURES: [&str; 7] = [
    "1.2.840.113549.1.1.5",
    "1.2.840.113549.1.1.11",
    "1.2.840.113549.1.1.12",
    "1.2.840.113549.1.1.13",
    "1.2.840.10045.4.3.2",
    "1.2.840.10045.4.3.3",
    "1.2.840.10045.4.3.4",
];

pub(crate) struct Tls {
    certificate_file: PathBuf,
    key_file: PathBuf,
    current: Mutex<Identity>,
}

/// A certificate and its binding. A connection takes both at once, so that a reload cannot part them.
#[derive(Clone)]
struct Identity {
    acceptor: TlsAcceptor,
    http_acceptor: TlsAcceptor,
    certificate: Arc<CertificateDer<'static>>,
    scram: ScramServerAuth,
}

/// What a connection's handshake settled.
pub(super) struct Encryption {
    pub protocol: String,
    pub cipher: String,
    /// Bound to the certificate that the client was shown, if that one allows it.
    pub scram: ScramServerAuth,
}

impl Tls {
    pub fn load(certificate_file: &Path, key_file: &Path) -> Result<Self, Failure> {
        let current = Mutex::new(Identity::read(certificate_file, key_file).map_err(Failure::new)?);
        Ok(Self { certificate_file: certificate_file.to_owned(), key_file: key_file.to_owned(), current })
    }

    /// Reads the files again, for the connections that come from now on.
    pub fn reload(&self) {
        match Identity::read(&self.certificate_file, &self.key_file) {
            Ok(identity) => {
                *self.current.lock() = identity;
                tracing::info!("reloaded the TLS certificate");
            }
            Err(reason) => tracing::warn!("keeping the old TLS certificate: {reason}"),
        }
    }

    /// The handshake of HTTPS. Gives the protocol and the cipher too.
    pub async fn accept_http(&self, socket: TcpStream) -> Option<(TlsStream<TcpStream>, (String, String))> {
        let Identity { http_acceptor, scram, .. } = self.current.lock().clone();
        let accepted = http_acceptor.accept(socket).await;
        let stream = accepted.inspect_err(|error| tracing::info!("could not negotiate TLS: {error}")).ok()?;
        let Encryption { protocol, cipher, .. } = Encryption::of(stream.get_ref().1, scram)?;
        Some((stream, (protocol, cipher)))
    }

    /// Whether the certificate names this host.
    pub fn is_for(&self, host: &str) -> bool {
        let certificate = Arc::clone(&self.current.lock().certificate);
        let Ok(parsed) = ParsedCertificate::try_from(&*certificate) else { return false };
        ServerName::try_from(host).is_ok_and(|name| verify_server_name(&parsed, &name).is_ok())
    }
}

impl Identity {
    fn read(certificate_file: &Path, key_file: &Path) -> Result<Self, String> {
        let (scram, certificate, chain) = read_pem(certificate_file, "certificate", |pem| {
            let chain = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok()?;
            let own = chain.first()?.clone();
            Some((binding_to(&own, pem), Arc::new(own), chain))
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
                format!("cannot set up TLS with \"{certificate}\" and \"{key}\": {reason}")
            })?;
        config.alpn_protocols = vec![HTTP_ALPN_NAME.to_vec()];
        let http_acceptor = TlsAcceptor::from(Arc::new(config.clone()));
        config.alpn_protocols = vec![ALPN_NAME.to_vec()];
        if !scram.supports_channel_binding() {
            let name = certificate_file.display();
            tracing::warn!("channel binding is off: \"{name}\" is not signed with plain RSA or ECDSA and a usual hash");
        }
        Ok(Self { acceptor: TlsAcceptor::from(Arc::new(config)), http_acceptor, certificate, scram })
    }
}

fn read_pem<T>(file: &Path, what: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Result<T, String> {
    let name = file.display();
    let pem = fs::read(file).map_err(|error| format!("could not read TLS file \"{name}\": {error}"))?;
    parse(&pem).ok_or_else(|| format!("TLS file \"{name}\" holds no {what} in PEM form"))
}

/// `certificate` is the first one in `pem`.
fn binding_to(certificate: &CertificateDer<'_>, pem: &[u8]) -> ScramServerAuth {
    let is_bindable = Certificate::from_der(certificate.as_ref())
        .is_ok_and(|parsed| BINDABLE_SIGNATURES.contains(&parsed.signature_algorithm().oid.to_string().as_str()));
    let mut scram = ScramServerAuth::new();
    let is_bound = is_bindable && scram.configure_certificate(pem).is_ok();
    scram.set_channel_binding_supported(is_bound);
    scram
}

/// Answers a request for encryption, if the client makes one. Gives the stream and the bytes already read from it.
/// pgwire also sets `TCP_NODELAY` here.
pub(super) async fn negotiate(
    socket: TcpStream,
    tls: Option<&Tls>,
) -> Option<(MaybeTls, BytesMut, Option<Encryption>)> {
    let identity = tls.map(|tls| tls.current.lock().clone());
    let (acceptor, scram) = identity.map(|Identity { acceptor, scram, .. }| (acceptor, scram)).unzip();
    let negotiated = negotiate_tls::<()>(socket, acceptor).await;
    let framed = negotiated.inspect_err(|error| tracing::info!("could not negotiate TLS: {error}")).ok().flatten()?;
    let parts = framed.into_parts();
    let encryption = match &parts.io {
        MaybeTls::Tls(stream) => Some(Encryption::of(stream.get_ref().1, scram?)?),
        _ => None,
    };
    Some((parts.io, parts.read_buf, encryption))
}

impl Encryption {
    /// Uses OpenSSL's names, as PostgreSQL does.
    fn of(connection: &ServerConnection, scram: ScramServerAuth) -> Option<Self> {
        let protocol = connection.protocol_version()?.as_str()?.replace('_', ".");
        let suite = connection.negotiated_cipher_suite()?.suite().as_str()?;
        let cipher = match suite.strip_prefix("TLS13_") {
            Some(rest) => format!("TLS_{rest}"),
            None => [("TLS_", ""), ("WITH_", ""), ("AES_", "AES"), ("POLY1305_SHA256", "POLY1305"), ("_", "-")]
                .into_iter()
                .fold(suite.to_owned(), |name, (from, to)| name.replace(from, to)),
        };
        Some(Self { protocol, cipher, scram })
    }
}
