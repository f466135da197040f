//! `/healthz` and `/metrics`. They ask for no login, so they tell nothing of what the lake holds.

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
use tokio::net::TcpListener;
use tokio::time::timeout;

use self::listener::Bounded;
use crate::pg::Service;

const HEALTH_TIMEOUT: Duration = Duration::from_secs(5);

/// Answers for as long as it is polled.
pub(crate) async fn serve(listener: TcpListener, service: Arc<Service>) {
    let routes: Router = Router::new()
        .route("/healthz", get(health))
        .route("/metrics", get(measure))
        .layer(map_response(closing))
        .with_state(service);
    if let Err(error) = axum::serve(Bounded::new(listener), routes).await {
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
