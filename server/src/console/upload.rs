//! A file from the browser, on its way into `Files/`.

use axum::Json;
use axum::body::Body;
use axum::extract::Query;
use axum::http::{StatusCode, Uri};
use lakewire_error::Error;
use serde::Deserialize;
use serde_json::{Value, json};

use super::login::Caller;
use super::refusal::Refusal;
use super::{body, supervise};

#[derive(Deserialize)]
struct Target {
    path: String,
    #[serde(default)]
    overwrite: bool,
}

pub(super) async fn upload(caller: Caller, uri: Uri, body: Body) -> Result<(StatusCode, Json<Value>), Refusal> {
    let Query(Target { path, overwrite }) = Query::<Target>::try_from_uri(&uri).map_err(|_| {
        body::violation("invalid request".to_owned()).with_hint("Give path=Files/name, and perhaps overwrite=true.")
    })?;
    let mut session = caller.open_session().await?;
    let (target, content, ended) = (path.clone(), body::chunks(body), caller.login.ended.clone());
    // If the client leaves, the content ends with an error.
    let stored = caller.console.tasks.spawn(async move {
        let canceller = session.canceller();
        supervise(canceller, ended.cancelled(), Box::pin(session.upload(&target, overwrite, content))).await
    });
    let size = stored.await.map_err(Error::internal)??;
    tracing::info!("{:?} uploaded {size} bytes to {path:?}", caller.login.user);
    Ok((StatusCode::CREATED, Json(json!({ "path": path, "size": size }))))
}
