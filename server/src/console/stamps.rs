//! What the page polls to learn that a report must be drawn again.

use axum::Json;
use axum::body::Body;
use lakewire_error::{Error, Result, SqlState};
use serde::Deserialize;
use serde_json::{Value, json};

use super::body;
use super::login::Caller;
use super::refusal::{Refusal, terminating};

const MOST_QUERIES: usize = 1000;

#[derive(Deserialize)]
struct Request {
    queries: Vec<String>,
}

pub(super) async fn stamps(caller: Caller, body: Body) -> Result<Json<Value>, Refusal> {
    let Request { queries } = body::json::<Request>(body, caller.console.service.limits.message_size).await?;
    if queries.len() > MOST_QUERIES {
        let message = format!("a request cannot ask for more than {MOST_QUERIES} stamps");
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).into());
    }
    // It changes nothing, so it may be dropped half done.
    let work = caller.login.ended.run_until_cancelled(Box::pin(stamp_each(&caller, queries)));
    let stamps = caller.console.tasks.track_future(work).await.ok_or_else(terminating)??;
    Ok(Json(json!({ "stamps": stamps })))
}

async fn stamp_each(caller: &Caller, queries: Vec<String>) -> Result<Vec<String>> {
    let (mut session, mut stamps) = (caller.open_session().await?, Vec::new());
    for sql in queries {
        let stamp = session.stamp(&sql).await;
        stamps.push(format!("{stamp:016x}"));
    }
    Ok(stamps)
}
