//! What `--http` answers: the console, `/healthz` and `/metrics`. The last two ask for no login, so they tell nothing
//! of what the lake holds.

mod listener;
mod metrics;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use lakewire_sql::cluster::Worker;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::listener::Bounded;
pub(crate) use self::listener::Link;
use crate::console::{self, Console};
use crate::pg::{Service, Shutdown};

const HEALTH_TIMEOUT: Duration = Duration::from_secs(5);

/// Answers for as long as it is polled.
pub(crate) async fn serve(listener: TcpListener, console: Console, most_sessions: usize) {
    let (service, shutdown) = (Arc::clone(&console.service), console.shutdown.for_connection());
    let listener = Bounded::new(listener, service.tls.clone(), most_sessions, console.tasks.clone(), shutdown);
    let routes: Router = Router::new()
        .route("/healthz", get(health))
        .route("/metrics", get(measure))
        .with_state::<()>(service)
        .merge(console::routes(console));
    answer(listener, routes).await;
}

/// A worker has no console, and is healthy if it answers.
pub(crate) async fn serve_worker(listener: TcpListener, worker: Arc<Worker>) {
    let never = Shutdown { begun: CancellationToken::new(), overdue: CancellationToken::new() };
    let measure =
        async move || ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::worker_page(worker.metrics()));
    let routes = Router::new().route("/healthz", get("ok\n")).route("/metrics", get(measure));
    answer(Bounded::new(listener, None, 0, TaskTracker::new(), never), routes).await;
}

async fn answer(listener: Bounded, routes: Router) {
    let routes = routes.layer(map_response(closing));
    if let Err(error) = axum::serve(listener, routes.into_make_service_with_connect_info::<Link>()).await {
        tracing::warn!("stopped answering HTTP: {error}");
    }
}

async fn health(State(service): State<Arc<Service>>) -> (StatusCode, &'static str) {
    match timeout(HEALTH_TIMEOUT, service.engine.check_health()).await {
        Ok(Ok(())) => return (StatusCode::OK, "ok\n"),
        Ok(Err(error)) => tracing::warn!("the health check failed: {error}"),
        Err(_) => tracing::warn!("the health check took over {} seconds", HEALTH_TIMEOUT.as_secs()),
    }
    (StatusCode::SERVICE_UNAVAILABLE, "could not read the catalog\n")
}

async fn measure(State(service): State<Arc<Service>>) -> Response {
    ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::page(&service)).into_response()
}

/// A connection that was kept for another request could be cut off in the middle of it.
async fn closing(response: Response) -> Response {
    ([(header::CONNECTION, "close")], response).into_response()
}
