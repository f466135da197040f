//! Connections to workers, from the server and from other workers.

use std::collections::HashMap;
use std::error::Error as _;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, iter};

use async_trait::async_trait;
use axum::http::{HeaderMap, Request};
use datafusion::arrow::array::RecordBatch;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    ChannelResolver, CoordinatorToWorkerMsg, ExecuteTaskRequest, GetWorkerInfoRequest, GetWorkerInfoResponse,
    MaybeEncoded, SetPlanRequest, WorkerChannel, WorkerToCoordinatorMsg,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use lakewire_sql::cluster::{lost, parcel, received};
use parking_lot::Mutex;
use tonic::Status;
use tonic::body::Body;
use tonic::metadata::MetadataMap;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tower::ServiceExt;
use url::{Host, Url};

use super::{SECRET_HEADER, Secret};
use crate::config::Settings;
use crate::report::Failure;

const CONNECT_TIME: Duration = Duration::from_secs(5);
/// A peer that is gone without a word is found out by pings.
pub(super) const PING_EVERY: Duration = Duration::from_secs(5);
pub(super) const PING_TIME: Duration = Duration::from_secs(20);
/// A task whose rows nobody takes must not fill the window that it shares with the connection's other tasks.
const STREAM_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = i32::MAX.unsigned_abs();
/// Room for a worker's longest error, even if every character of it is escaped.
const HEADER_BYTES: u32 = 64 << 10;

pub(super) struct Channels {
    secret: Secret,
    authority: Option<Certificate>,
    allows_plaintext: bool,
    /// Each connects when it is used, and again after a failure.
    open: Mutex<HashMap<Url, Channel>>,
}

impl Channels {
    pub(super) fn new(settings: &Settings) -> Result<Self, Failure> {
        // Two providers are linked, so rustls has no default of its own.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let authority = settings.workers_ca.as_ref().map(|path| {
            fs::read(path)
                .map_err(|error| Failure::new(format!("could not read certificate \"{}\": {error}", path.display())))
        });
        Ok(Self {
            secret: Secret::of(settings)?,
            authority: authority.transpose()?.map(Certificate::from_pem),
            allows_plaintext: settings.allow_plaintext == Some(true),
            open: Mutex::default(),
        })
    }

    /// Refuses an address to which the secret must not be sent.
    pub(super) fn check(&self, address: &str) -> Result<Url, String> {
        let is_plain = |url: &Url| url.path() == "/" && url.query().is_none() && !url.authority().contains('@');
        let url = Url::parse(address).ok().filter(|url| matches!(url.scheme(), "http" | "https") && is_plain(url));
        let url = url.ok_or("a worker is written http://HOST:PORT or https://HOST:PORT, with nothing else")?;
        let is_loopback = match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            other => other == Some(Host::Domain("localhost")),
        };
        match url.scheme() {
            "https" if self.authority.is_none() => Err(format!(
                "cannot trust worker {address}: name the certificate that signed its own with --workers-ca"
            )),
            "http" if !is_loopback && !self.allows_plaintext => {
                Err(format!("cannot use worker {address} without TLS: write https://, or give --allow-plaintext"))
            }
            _ => Ok(url),
        }
    }

    fn channel(&self, url: &Url) -> Result<Channel, String> {
        if let Some(channel) = self.open.lock().get(url) {
            return Ok(channel.clone());
        }
        let mut endpoint =
            Endpoint::from_shared(self.check(url.as_str())?.to_string()).map_err(|error| innermost(&error))?;
        if let Some(authority) = self.authority.clone().filter(|_| url.scheme() == "https") {
            endpoint = endpoint
                .tls_config(ClientTlsConfig::new().ca_certificate(authority))
                .map_err(|error| innermost(&error))?;
        }
        let channel = endpoint
            .connect_timeout(CONNECT_TIME)
            .http2_keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIME)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .http2_max_header_list_size(HEADER_BYTES)
            .connect_lazy();
        Ok(self.open.lock().entry(url.clone()).or_insert(channel).clone())
    }
}

fn innermost(error: &dyn std::error::Error) -> String {
    iter::successors(error.source(), |cause| (*cause).source())
        .last()
        .map_or_else(|| error.to_string(), ToString::to_string)
}

#[async_trait]
impl ChannelResolver for Channels {
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let (channel, secret) = (self.channel(url).map_err(|reason| lost(url, reason))?, self.secret.header());
        let signed = channel.map_request(move |mut request: Request<Body>| {
            let mut headers = MetadataMap::from_headers(std::mem::take(request.headers_mut()));
            headers.insert_bin(SECRET_HEADER, secret.clone());
            *request.headers_mut() = headers.into_headers();
            request
        });
        Ok(Box::new(Client { inner: create_worker_client(BoxCloneSyncChannel::new(signed)), url: url.clone() }))
    }
}

/// Packs the plans that go out, and unpacks the errors that come back.
struct Client {
    inner: Box<dyn WorkerChannel>,
    url: Url,
}

impl Client {
    fn unpack(&self) -> impl Fn(DataFusionError) -> DataFusionError + Clone + use<> {
        let url = self.url.clone();
        move |error| {
            let status = iter::successors(error.source(), |cause| (*cause).source())
                .find_map(|cause| cause.downcast_ref::<Status>());
            let failure =
                status.map(|status| lost(&url, status.source().map_or_else(|| status.message().to_owned(), innermost)));
            received(&error).or(failure).map_or(error, Into::into)
        }
    }
}

#[async_trait]
impl WorkerChannel for Client {
    async fn coordinator_channel(
        &mut self,
        headers: HeaderMap,
        mut request: SetPlanRequest,
        messages: BoxStream<'static, CoordinatorToWorkerMsg>,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<WorkerToCoordinatorMsg>>> {
        if let MaybeEncoded::Decoded(plan) = request.plan {
            request.plan = MaybeEncoded::Decoded(parcel(plan));
        }
        let unpack = self.unpack();
        let replies = self.inner.coordinator_channel(headers, request, messages, metrics, context).await;
        Ok(replies.map_err(&unpack)?.map_err(unpack).boxed())
    }

    async fn execute_task(
        &mut self,
        headers: HeaderMap,
        request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<Vec<BoxStream<'static, Result<RecordBatch>>>> {
        let unpack = self.unpack();
        let partitions = self.inner.execute_task(headers, request, metrics, context).await.map_err(&unpack)?;
        Ok(partitions.into_iter().map(|batches| batches.map_err(unpack.clone()).boxed()).collect())
    }

    async fn get_worker_info(&mut self, request: GetWorkerInfoRequest) -> Result<GetWorkerInfoResponse> {
        self.inner.get_worker_info(request).await.map_err(self.unpack())
    }
}
