//! The page, which is built into the binary.

use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;

use super::Console;
use super::tokens::random_text;

const INDEX: &str = include_str!("../../console/dist/index.html");
/// Each with its path and its media type.
static FILES: [(&str, &str, &[u8]); 4] = [
    ("/console.js", "text/javascript; charset=utf-8", include_bytes!("../../console/dist/console.js")),
    ("/console.css", "text/css; charset=utf-8", include_bytes!("../../console/dist/console.css")),
    ("/icon.svg", "image/svg+xml", include_bytes!("../../console/dist/icon.svg")),
    ("/licenses.txt", "text/plain; charset=utf-8", include_bytes!("../../console/dist/licenses.txt")),
];

pub(super) fn routes() -> Router<Arc<Console>> {
    let mut routes: Router<Arc<Console>> = Router::new().route("/", get(index));
    for (path, media_type, content) in FILES {
        routes = routes.route(path, get(move || async move { ([(header::CONTENT_TYPE, media_type)], content) }));
    }
    routes
}

/// The editor makes a style element, which the nonce allows.
async fn index() -> Response {
    let nonce = random_text();
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self' 'nonce-{nonce}'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    ([(header::CONTENT_SECURITY_POLICY, policy)], Html(INDEX.replace("{{nonce}}", &nonce))).into_response()
}
