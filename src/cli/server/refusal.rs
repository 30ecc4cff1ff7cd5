//! An error as HTTP has it: a status, and `{"error": "..."}`.

use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use nearkin::Error;
use serde_json::json;

#[derive(Clone)]
pub struct Refusal {
    status: StatusCode,
    pub message: String,
}

impl Refusal {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    /// For JSON that is malformed or of the wrong shape. Serde names Rust's types, which mean nothing to a client.
    pub fn unreadable(cause: impl ToString) -> Self {
        let plain_names =
            [("usize", "a whole number"), ("u64", "a whole number"), ("f32", "a number"), ("f64", "a number")];
        let mut cause = cause.to_string();
        for (rust, plain) in plain_names {
            cause = cause.replace(&format!("expected {rust}"), &format!("expected {plain}"));
        }
        Self::bad_request(format!("the query cannot be read: {cause}"))
    }

    pub fn internal(message: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, message)
    }

    pub fn no_record(id: &nearkin::Id) -> Self {
        Self::new(StatusCode::NOT_FOUND, format!("no record has the id {id}"))
    }

    /// Says which query of a list is at fault.
    pub fn about_query(self, number: usize) -> Self {
        Self { message: format!("query {number}: {}", self.message), ..self }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::BadRecord(_) | Error::BadOption(_) => Self::bad_request(error),
            Error::TimedOut => Self::new(StatusCode::SERVICE_UNAVAILABLE, error),
            _ => Self::internal(error),
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some([(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))]),
            StatusCode::SERVICE_UNAVAILABLE => Some([(RETRY_AFTER, HeaderValue::from_static("1"))]),
            _ => None,
        };
        let body = Json(json!({"error": self.message}));
        // The extension lets the log give the reason.
        (self.status, advice, Extension(self), body).into_response()
    }
}
