//! The web console's server side: its page, and an API that reaches the lake through `Session`, as the wire does.
//!
//! A login is a token, and holds no session. Each request opens one, unless an earlier request left it one (`kept`).
//! Work that may commit runs in a task of its own, so a client that leaves cancels it and never drops it half done.

mod assets;
mod body;
mod events;
mod gate;
mod kept;
mod login;
mod query;
mod refusal;
mod stamps;
mod tokens;
mod upload;

use std::pin::pin;
use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post, put};
use lakewire_sql::Canceller;
use tokio_util::task::TaskTracker;

pub(crate) use self::gate::Gate;
use self::tokens::Tokens;
use crate::pg::{Service, Shutdown};

pub(crate) struct Console {
    pub service: Arc<Service>,
    /// The server waits for these before it stops.
    pub tasks: TaskTracker,
    pub shutdown: Shutdown,
    gate: Gate,
    tokens: Tokens,
}

impl Console {
    pub fn new(service: Arc<Service>, gate: Gate, tasks: TaskTracker, shutdown: Shutdown) -> Self {
        Self { service, tasks, shutdown, gate, tokens: Tokens::default() }
    }
}

pub(crate) fn routes(console: Console) -> Router {
    let console = Arc::new(console);
    assets::routes()
        .route("/api/server", get(login::describe_server))
        .route("/api/login", post(login::log_in))
        .route("/api/logout", post(login::log_out))
        .route("/api/query", post(query::query))
        .route("/api/cancel", post(query::cancel))
        .route("/api/stamps", post(stamps::stamps))
        .route("/api/files", put(upload::upload))
        .route_layer(from_fn_with_state(Arc::clone(&console), gate::guard))
        .with_state(console)
}

/// Runs a session's work to its end, cancelling it when `stop` comes.
async fn supervise<T>(canceller: Canceller, stop: impl Future<Output = ()>, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    tokio::select! {
        // A statement hears only the cancels that come after it has begun.
        biased;
        // Only borrowed, so it is never dropped half done.
        done = &mut work => return done,
        () = stop => canceller.cancel(),
    }
    work.await
}
