//! Reading a request's body, within bounds of size and time.

use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewire_error::{Error, Result, SqlState};
use serde::de::DeserializeOwned;
use tokio::time::timeout;

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// A body that breaks off or stalls ends with an error, so it is never taken for whole.
pub(super) fn chunks(body: Body) -> BoxStream<'static, Result<Bytes>> {
    stream::try_unfold(body.into_data_stream(), next_chunk).boxed()
}

async fn next_chunk(mut data: BodyDataStream) -> Result<Option<(Bytes, BodyDataStream)>> {
    let next = timeout(LONGEST_PAUSE, data.next()).await;
    match next {
        Ok(Some(Ok(bytes))) => Ok(Some((bytes, data))),
        Ok(None) => Ok(None),
        Ok(Some(Err(_))) => Err(violation("the request ended before its body did".to_owned())),
        Err(_) => Err(violation(format!("the request paused for {} seconds", LONGEST_PAUSE.as_secs()))),
    }
}

/// `limit` is in bytes.
pub(super) async fn json<T: DeserializeOwned>(body: Body, limit: usize) -> Result<T> {
    let (mut chunks, mut text) = (chunks(body), Vec::<u8>::new());
    while let Some(bytes) = chunks.try_next().await? {
        if text.len() + bytes.len() > limit {
            let message = format!("the request is longer than the limit of {limit} bytes");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        text.extend_from_slice(&bytes);
    }
    serde_json::from_slice(&text).map_err(|error| violation(format!("invalid request: {error}")))
}

pub(super) fn violation(message: String) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, message)
}
