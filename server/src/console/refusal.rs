//! Errors, in the API's forms.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use lakewire_error::{Error, SqlState};
use serde_json::{Value, json};

use crate::pg::character_number;

/// A request that was not carried out.
pub(super) struct Refusal(pub StatusCode, pub Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error.code() {
            SqlState::INVALID_AUTHORIZATION_SPECIFICATION | SqlState::INVALID_PASSWORD => StatusCode::UNAUTHORIZED,
            SqlState::INSUFFICIENT_PRIVILEGE | SqlState::READ_ONLY_SQL_TRANSACTION => StatusCode::FORBIDDEN,
            SqlState::DUPLICATE_OBJECT | SqlState::OBJECT_IN_USE => StatusCode::CONFLICT,
            SqlState::PROGRAM_LIMIT_EXCEEDED => StatusCode::PAYLOAD_TOO_LARGE,
            SqlState::TOO_MANY_CONNECTIONS | SqlState::QUERY_CANCELED | SqlState::ADMIN_SHUTDOWN => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            SqlState::DISK_FULL => StatusCode::INSUFFICIENT_STORAGE,
            other if matches!(&other.as_str()[..2], "08" | "0A" | "22" | "42") => StatusCode::BAD_REQUEST,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self(status, error)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let Self(status, error) = self;
        let mut response = (status, Json(json!({ "error": report(&error, "") }))).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// `sql` is the text that the position refers to. The context, such as a file's line, is part of the detail.
pub(super) fn report(error: &Error, sql: &str) -> Value {
    let details: Vec<&str> = error.detail().into_iter().chain(error.context()).collect();
    let detail = (!details.is_empty()).then(|| details.join("\n"));
    let position = error.position().and_then(|at| character_number(sql, at));
    json!({
        "code": error.code().as_str(),
        "message": error.message(),
        "detail": detail,
        "hint": error.hint(),
        "position": position,
    })
}

pub(super) fn terminating() -> Error {
    Error::new(SqlState::ADMIN_SHUTDOWN, "terminating connection due to administrator command")
}
